import itertools

import jax
import numpy as np
import pytest
from scipy import stats

import jaxpareto as jp
from tests.support import KEY, SITES, approx, check_derivatives

MODEL = jp.GaussianCopula(jp.Stable(150.0, 0.9))
RHO = np.exp(-((SITES.distances() / 150) ** 0.9))
U = np.array([10.0, 8, 10, 14, 10])


def sample(count, seed=0):
    z = np.random.default_rng(seed).multivariate_normal(np.zeros(5), RHO, count)
    return 1 / stats.norm.sf(z)


Y = np.where(np.random.default_rng(1).random((40, 5)) < 0.15, np.nan, sample(40))


def below(upper, covariance):
    law = stats.multivariate_normal(cov=covariance, seed=0, abseps=1e-6)
    return law.cdf(upper)


def by_scipy(y, u, rho):
    total = 0.0
    for row in y:
        exact, censored, z = row > u, row <= u, stats.norm.isf(1 / np.fmax(row, u))
        own, cross = rho[np.ix_(exact, exact)], rho[np.ix_(censored, exact)]
        slopes = cross @ np.linalg.inv(own)
        if exact.any():
            total += stats.multivariate_normal(cov=own).logpdf(z[exact])
            total -= np.sum(stats.norm.logpdf(z[exact]) + 2 * np.log(row[exact]))
        if censored.any():
            left = rho[np.ix_(censored, censored)] - slopes @ cross.T
            total += np.log(below(z[censored] - slopes @ z[exact], left))
    return total


@pytest.mark.parametrize("precision", ["mixed", pytest.param("double", marks=pytest.mark.slow)])
def test_the_censored_likelihood_matches_scipy_with_gaps(precision):
    options = {"pilot": MODEL, "key": KEY, "num_points": 4096, "precision": precision}
    expected = by_scipy(Y, U, RHO)
    assert jp.censored_likelihood(Y, SITES, U, **options)(MODEL) == approx(expected, abs=0.01)
    whole = jp.vecchia_likelihood(Y, SITES, U, neighbours=4, **options)
    assert whole(MODEL) == approx(expected, abs=0.01)


def test_pairs_match_scipy_with_gaps():
    pairs = map(list, itertools.combinations(range(5), 2))
    expected = sum(
        by_scipy(Y[~np.isnan(Y[:, p]).any(axis=1)][:, p], U[p], RHO[np.ix_(p, p)]) for p in pairs
    )
    loglik = jp.pairwise_likelihood(Y, SITES, U)
    assert loglik(MODEL) == approx(expected, abs=1e-5)
    z = stats.norm.isf(1 / 50)
    either = 1 - below([z, z], RHO[:2, :2])
    assert jp.extremal_coefficient(MODEL, SITES, level=50.0)[0, 1] == approx(50 * either, rel=1e-6)


@pytest.mark.slow
def test_pairs_have_the_derivatives_of_their_differences():
    loglik = jp.pairwise_likelihood(Y, SITES, U)
    check_derivatives(lambda p: loglik(jp.GaussianCopula(jp.Stable(150 * p[0], p[1]))), [1.0, 0.9])


def test_days_have_the_correlation_of_the_field():
    z = stats.norm.isf(1 / np.asarray(jp.simulate_days(KEY, MODEL, SITES, 50_000)))
    np.testing.assert_allclose(np.cov(z.T), RHO, atol=0.025)


@pytest.mark.slow
def test_events_rare_probabilities_and_predictions_are_gaussian():
    everywhere = below(np.full(5, stats.norm.ppf(1 / 20)), RHO)
    assert jp.joint_exceedance(MODEL, SITES, 20.0, at_least=5, key=KEY) == approx(
        everywhere, rel=0.03
    )
    given = {"given_sites": SITES[:1], "given_y": [200.0]}
    y = np.asarray(jp.simulate_conditional(KEY, MODEL, SITES[1:], 20_000, **given))
    z = stats.norm.isf(1 / y)
    np.testing.assert_allclose(z.mean(axis=0), RHO[0, 1:] * stats.norm.isf(1 / 200), atol=0.03)
    np.testing.assert_allclose(z.var(axis=0), 1 - RHO[0, 1:] ** 2, rtol=0.05)

    fit = jp.fit(sample(20_000), SITES, model="gaussian", margins="pareto")
    assert fit.converged and "understates rare joint events" in fit.summary()
    errors = np.subtract(*(np.array(jax.tree.leaves(one)) for one in (fit.model, MODEL)))
    assert np.all(np.abs(errors) < 3 * np.array(jax.tree.leaves(fit.standard_errors)))
    events = jp.simulate_events(KEY, fit, 20_000)
    assert events.attrs["rate"] == approx(
        1 - below(np.full(5, stats.norm.isf(0.05)), RHO), rel=0.03
    )
    assert (events > 20).to_numpy().mean() * events.attrs["rate"] == approx(0.05, rel=0.03)


def test_it_has_no_alpha_and_no_maxima():
    with pytest.raises(ValueError, match="has no alpha"):
        jp.fit(sample(500), SITES, model="gaussian", fixed={"alpha": 3})
    with pytest.raises(ValueError, match="no max-stable process"):
        jp.fit_maxima(sample(50), SITES, model="gaussian")

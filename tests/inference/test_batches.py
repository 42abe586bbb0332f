import jax
import numpy as np
import pytest
from scipy import optimize, special, stats

import jaxpareto as jp
from jaxpareto.likelihoods.stacking import common_padding
from jaxpareto.runtime import threads
from tests.support import ELLIPTICAL, KEY, LIMIT, SITES, approx, days, in_units

GRID = jp.Sites([(i / 3, j / 3) for i in range(4) for j in range(4)])
TRUTH = jp.ExtremalT(jp.Stable(4.894, 1.0), 5.0)
U = 100.0


def pairwise_by_hand(y):
    """The pairwise log-likelihood in (log range, smoothness, log alpha), from the textbook V."""
    first, second = np.triu_indices(len(GRID), 1)
    high, low = np.maximum(y[:, first], y[:, second]), np.minimum(y[:, first], y[:, second])
    day, pair = np.nonzero(high > U)
    high, low, quiet = high[day, pair], np.maximum(low[day, pair], U), (high <= U).sum(axis=0)
    distance = GRID.distances()[first, second]

    def loglik(psi):
        rho, alpha = np.exp(-((distance / np.exp(psi[0])) ** psi[1])), np.exp(psi[2])
        slope, root = np.sqrt((alpha + 1) / (1 - rho**2)), (low / high) ** (1 / alpha)
        mass = 2 * special.stdtr(alpha + 1, slope * (1 - rho)) / U
        z = slope[pair] * (root - rho[pair])
        both = stats.t.pdf(z, alpha + 1) * slope[pair] * root / (alpha * low)
        partial = np.where(low > U, both, special.stdtr(alpha + 1, z)) / high**2
        return quiet @ np.log1p(-mass) + np.log(partial).sum()

    return loglik


@pytest.fixture(scope="module")
def samples():
    """t processes with about ten exceedances a site, which barely determine alpha."""
    rng, root = np.random.default_rng(0), np.linalg.cholesky(np.exp(-GRID.distances() / 4.894))
    x = rng.normal(size=(20, 1000, 16)) @ root.T / np.sqrt(rng.chisquare(5, (20, 1000, 1)) / 5)
    return 1 / stats.t.sf(x, 5)


def fit_all(samples):
    return jp.maximize_many([jp.pairwise_likelihood(y, GRID, U) for y in samples], TRUTH)


@pytest.mark.slow
def test_fits_on_a_flat_ridge_reach_the_maximum_that_scipy_finds(samples):
    fits = fit_all(samples)
    for y, fit in zip(samples, fits, strict=True):
        loglik, (scale, smoothness, alpha) = pairwise_by_hand(y), fit.estimates.values()
        best = optimize.minimize(
            lambda psi, loglik=loglik: -loglik(psi),
            [np.log(4.894), 1, np.log(5)],
            method="Nelder-Mead",
            bounds=[(-5, 20), (0.1, 2), (-2, np.log(1000))],
            options={"xatol": 1e-3, "fatol": 1e-5},
        )
        assert fit.loglik == approx(loglik([np.log(scale), smoothness, np.log(alpha)]), abs=1e-4)
        assert fit.loglik == approx(-best.fun, abs=0.005)
        assert fit.converged == (best.x[2] < np.log(999))
    assert 0 < sum(not fit.converged for fit in fits) < len(fits) / 2


@pytest.mark.slow
def test_a_batch_does_not_depend_on_the_number_of_cores(samples, monkeypatch):
    runs = []
    for cores in (1, 3):
        monkeypatch.setattr(threads, "_cores", lambda cores=cores: cores)
        runs.append([(jax.tree.leaves(fit.model), fit.aic) for fit in fit_all(samples[:6])])
    assert runs[0] == runs[1]


def test_a_batch_reports_a_bad_option(samples):
    (failed,) = jp.maximize_many(
        [jp.pairwise_likelihood(samples[0], GRID, U)], TRUTH, max_qmc_ratio=np.nan
    )
    assert "max_qmc_ratio" in failed.problems[0]


@pytest.mark.slow
def test_pairwise_likelihoods_with_other_pairs_give_what_they_give_alone():
    logliks = [jp.pairwise_likelihood(days(1), SITES, 20.0, max_distance=h) for h in (48, None)]
    for loglik, fit in zip(logliks, jp.maximize_many(logliks, ELLIPTICAL), strict=True):
        assert fit.estimates == approx(jp.maximize(loglik, ELLIPTICAL).estimates, rel=1e-6)


def blocks(y, *groups):
    return jp.block_likelihood(y, SITES, 20.0, pilot=None, key=KEY, num_points=16, blocks=groups)


@pytest.mark.parametrize("kind", ["block", "gradient-score", "joint"])
def test_padding_changes_no_value(kind):
    y, model = days(2, 400, LIMIT), LIMIT
    gappy = np.where(np.random.default_rng(0).random((300, 5)) < 0.1, np.nan, y[:300])
    if kind == "block":
        logliks = [blocks(gappy, [0, 1], [2, 3]), blocks(y, [0, 1, 2], [2, 3, 4])]
    elif kind == "joint":
        model = jp.JointModel(LIMIT, jp.Tails(np.full(5, 100.0), np.full(5, 6.0), 0.1))
        logliks = [
            jp.joint_likelihood(100 + in_units(one), SITES, pilot=None, key=KEY, num_points=16)
            for one in (gappy, y)
        ]
    else:
        risk = jp.CustomRisk(jax.numpy.linalg.norm, 5**0.5)
        logliks = [jp.gradient_score(one, SITES, 20.0, risk=risk) for one in (gappy, y)]
    assert common_padding(logliks)(logliks[0])(model) == approx(logliks[0](model), abs=1e-3)

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxpareto as jp
from tests.support import (
    COORDS,
    DRAWS,
    ELLIPTICAL,
    KEY,
    LIMIT,
    SITES,
    approx,
    both_models,
    check_derivatives,
    correlation_at,
    days,
    elliptical,
    limit,
    paper_partial,
)


def with_gaps(y):
    return np.where(np.random.default_rng(0).uniform(size=y.shape) < 0.15, np.nan, y)


@pytest.mark.slow
@pytest.mark.parametrize("risk", ["max", "sum", jp.SiteRisk(2)], ids=["max", "sum", "site"])
def test_uncensored_days_are_the_papers_densities(risk):
    y, correlation = with_gaps(days(2, 150)), correlation_at(COORDS)
    loglik = jp.uncensored_likelihood(
        y, SITES, 20.0, risk=risk, key=KEY, counts="conditional", pilot=ELLIPTICAL
    )
    zeros = 0
    for day, value in zip(y, loglik.contributions(ELLIPTICAL), strict=True):
        seen = ~np.isnan(day)
        size, mass = {
            "max": (np.nanmax(day), jp.exponent(ELLIPTICAL, SITES, 20 + 0 * day, key=KEY)),
            "sum": (np.nansum(day), seen.sum() / 20),
        }.get(risk if isinstance(risk, str) else "", (day[2], 1 / 20))
        exact = 0
        if size > 20:
            zeros += (day == 0).any()
            exact = paper_partial(
                correlation[seen][:, seen], 2.5, day[seen], day[seen] > 0
            ) - np.log(mass)
        assert value == approx(exact, abs=0.01)
    assert zeros


@pytest.mark.slow
def test_a_simulated_constant_matches_the_exact_one():
    y, near = with_gaps(days(2, 150)), elliptical([1.2, 0.85, 2.7])
    exact = jp.uncensored_likelihood(y, SITES, 20.0, key=KEY).event_mass(near)
    for pilot in (None, ELLIPTICAL):
        loglik = jp.uncensored_likelihood(
            y, SITES, 20.0, risk=jp.CustomRisk(jnp.max, 1), key=KEY, pilot=pilot
        )
        np.testing.assert_allclose(loglik.event_mass(near), exact, rtol=0.01)


@pytest.mark.long
def test_uncensored_derivatives_with_zeros_and_a_kinked_risk():
    y = days(2, 100)
    risk = jp.CustomRisk(lambda field: jnp.maximum(field[0], field[1:].mean()), 1.0)
    options = {"pilot": ELLIPTICAL, "key": KEY, "num_points": 16, "precision": "double"}
    loglik = jp.uncensored_likelihood(y, SITES, 10.0, risk=risk, **options)
    assert np.isneginf(loglik.table).any()
    check_derivatives(lambda p: loglik(elliptical(p)), [1.0, 0.9, 2.5])


def test_brown_resnick_refuses_zeros():
    with pytest.raises(ValueError, match=r"y is zero in row .* BrownResnick rules out"):
        jp.uncensored_likelihood(days(2, 150), SITES, 20.0, key=KEY, pilot=LIMIT)


@both_models
def test_pairwise_is_the_full_likelihood_at_two_sites(model):
    y, sites, u = with_gaps(days(3, 500, model))[:, :2], SITES[:2], [15.0, 25.0]
    y[np.isnan(y).any(axis=1)] = np.nan  # a lone value is no pair
    full = jp.censored_likelihood(y, sites, u, pilot=model, key=KEY, num_points=16_384)
    pairwise = jp.pairwise_likelihood(y, sites, u)
    np.testing.assert_allclose(pairwise.contributions(model), full.contributions(model), atol=1e-4)
    assert pairwise.standard_error(model) == 0


def test_pairwise_weights_and_cut_off():
    y, near = with_gaps(days(3, 300)), SITES.distances() <= 40
    cut, weighted, rest, whole = (
        jp.pairwise_likelihood(y, SITES, 20.0, **options)(ELLIPTICAL)
        for options in ({"max_distance": 40}, {"weights": 2.0 * near}, {"weights": ~near}, {})
    )
    assert weighted == approx(2 * cut)
    assert cut + rest == approx(whole)
    with pytest.raises(ValueError, match="No pair"):
        jp.pairwise_likelihood(y, SITES, 20.0, max_distance=1)


@pytest.mark.slow
def test_pairwise_derivatives():
    loglik = jp.pairwise_likelihood(with_gaps(days(3, 300)), SITES, 20.0)
    check_derivatives(lambda p: loglik(elliptical(p)), [1.0, 0.9, 2.5])


@pytest.mark.slow
def test_gradient_score_is_its_definition_on_the_observed_sites():
    y = with_gaps(20 * np.asarray(jp.simulate_pareto(KEY, LIMIT, SITES, DRAWS, "mean"))[:12])

    @jax.jit
    def score(day):
        seen = ~jnp.isnan(day)

        def weights(v):
            return v * (1 - jnp.exp(1 - jnp.sum(jnp.where(seen, v, 0)) / 100))

        def density(v):
            return jp.log_intensity(LIMIT, SITES, jnp.where(seen, v, jnp.nan))

        v = jnp.where(seen, day, 1)
        w, rate = weights(v), jnp.diag(jax.jacfwd(weights)(v))
        slope, bend = jax.grad(density)(v), jnp.diag(jax.hessian(density)(v))
        total = jnp.sum(jnp.where(seen, 2 * w * rate * slope + w**2 * (bend + slope**2 / 2), 0))
        return jnp.where(jnp.nansum(day) > 100, total, 0)

    loglik = jp.gradient_score(y, SITES, 20.0)
    np.testing.assert_allclose(loglik.contributions(LIMIT), [-score(day) for day in y], atol=1e-8)
    check_derivatives(lambda p: loglik(limit(p)), [1.0, 0.8])
    with pytest.raises(ValueError, match="needs a BrownResnick"):
        loglik(ELLIPTICAL)

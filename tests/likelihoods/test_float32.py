"""Likelihoods and fits with JAX's 64-bit mode off, against the same with it on."""

import jax
import numpy as np
import pytest

import jaxpareto as jp
from tests.support import COORDS, ELLIPTICAL, KEY, LIMIT, days

MIXTURE = jp.ScaleMixture(jp.Stable(90.0, 0.8), 1.5, 0.7)
RULE = {"key": KEY, "num_points": 64}


def sites():
    """New ones for each mode, as JAX remembers the type that it gave an array in the other."""
    return jp.Sites(COORDS.copy())


CASES = {
    "censored": (lambda y: jp.censored_likelihood(y, sites(), 20.0, pilot=LIMIT, **RULE), LIMIT),
    "pairwise": (lambda y: jp.pairwise_likelihood(y, sites(), 20.0), ELLIPTICAL),
    "traced": (
        jax.jit(
            lambda y: jp.censored_likelihood(y, sites(), 20.0, pilot=MIXTURE, max_events=99, **RULE)
        ),
        MIXTURE,
    ),
    "mixture pairs": (lambda y: jp.pairwise_likelihood(y, sites(), 20.0), MIXTURE),
    "uncensored": (lambda y: jp.uncensored_likelihood(y, sites(), 20.0, **RULE), ELLIPTICAL),
    "score": (lambda y: jp.gradient_score(y + 1, sites(), 20.0), LIMIT),
    "maxima": (lambda y: jp.maxima_likelihood(y[:40] + 0.2, sites()), ELLIPTICAL),
}


def gappy_days():
    y = days(0, 400)
    y[::9, 2] = np.nan
    return y


@pytest.mark.parametrize(
    "name", [n if n == "pairwise" else pytest.param(n, marks=pytest.mark.slow) for n in CASES]
)
def test_values_and_gradients_are_those_of_float64(name):
    build, model = CASES[name]
    y, both = gappy_days(), jax.jit(lambda loglik, model: jax.value_and_grad(loglik)(model))
    value, slopes = both(build(y), model)
    with jax.enable_x64(False):
        narrow, narrow_slopes = both(build(y), model)
    assert narrow.dtype == np.float32
    assert float(narrow) == pytest.approx(float(value), rel=1e-5)
    scaled = np.array([jax.tree.leaves(one) for one in (narrow_slopes, slopes)])
    scaled *= np.array([jax.tree.leaves(model)])
    np.testing.assert_allclose(scaled[0], scaled[1], atol=2e-3 * np.abs(scaled[1]).max())


def test_a_fit_has_the_estimates_and_errors_of_float64_and_leaves_the_mode_off():
    y = gappy_days()
    wide = jp.maximize(jp.pairwise_likelihood(y, sites(), 20.0), ELLIPTICAL)
    with jax.enable_x64(False):
        fit = jp.maximize(jp.pairwise_likelihood(y, sites(), 20.0), ELLIPTICAL)
        value = fit.likelihood(fit.model)
        with pytest.raises(RuntimeError, match="jax_enable_x64"):
            jp.profile_interval(fit, "alpha")
    assert value.dtype == np.float32 and float(value) == pytest.approx(wide.loglik, rel=1e-5)
    np.testing.assert_allclose(fit.table(), wide.table(), rtol=1e-3)


@pytest.mark.slow
def test_a_distribution_draws_and_judges_events():
    wide = jp.distribution(ELLIPTICAL, sites(), **RULE)
    with jax.enable_x64(False):
        event = jp.distribution(ELLIPTICAL, sites(), **RULE)
        y = event.sample(50, seed=KEY)
        values = event.log_prob(y)
    assert y.dtype == values.dtype == np.float32
    np.testing.assert_allclose(values, wide.log_prob(np.asarray(y, float)), atol=1e-3)


def test_a_matrix_that_float32_cannot_factorise_is_refused():
    smooth = jp.ExtremalT(jp.Stable(60.0, 2.0), 3.0)
    with jax.enable_x64(False), pytest.raises(ValueError, match="64-bit mode"):
        jp.log_intensity(smooth, jp.Sites(np.arange(5.0)), np.ones(5))
    assert np.isfinite(jp.log_intensity(smooth, jp.Sites(np.arange(5.0)), np.ones(5)))


def test_coordinates_whose_differences_float32_would_lose_are_refused():
    with jax.enable_x64(False), pytest.raises(ValueError, match="less their mean"):
        jp.pairwise_likelihood(gappy_days(), jp.Sites(COORDS + 5e6), 20.0)

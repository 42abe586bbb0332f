"""A pilot changes a likelihood's noise, and never what it estimates."""

import functools

import jax
import numpy as np
import pytest

import jaxpareto as jp
from tests.support import ELLIPTICAL, KEY, LIMIT, SITES, check_derivatives, days, elliptical

FAMILIES = {
    "extremal-t": lambda size, smooth, alpha, _: jp.ExtremalT(jp.Stable(size, smooth), alpha),
    "brown-resnick": lambda size, smooth, *_: jp.BrownResnick(jp.PowerVariogram(size, smooth)),
    "mixture": lambda size, smooth, *rest: jp.ScaleMixture(jp.Stable(size, smooth), *rest),
}
TOO_DEPENDENT = jp.ExtremalT(jp.Stable(3000.0, 1.7), 0.7)


def random_model(rng, family, size):
    alpha = np.exp(rng.uniform(np.log(0.3), np.log(60)))
    return FAMILIES[family](size, rng.uniform(0.1, 1.98), alpha, rng.uniform(0, 3))


def days_of(model):
    if model.describes_all_days:
        return np.asarray(jp.simulate_days(KEY, model, SITES, 1000))
    events = jp.simulate_pareto(KEY, model, SITES, 1000)
    return np.asarray(events * jp.exponent(model, SITES, 1.0, key=KEY, num_points=256))


def assert_unhurt(plain, pilot, model):
    loglik, long_run = plain.refresh(pilot), plain.refine().refine().refine()
    error = loglik.standard_error(model)
    assert abs(loglik(model) - long_run(model)) < 4 * error, (pilot, model)
    # An honest error is not enough: it must also be about as small as with no pilot.
    assert error < 3 * plain.standard_error(model) + 0.15, (pilot, model)


@pytest.mark.parametrize(
    "family",
    [
        pytest.param(name, marks=pytest.mark.slow if name == "extremal-t" else pytest.mark.long)
        for name in FAMILIES
    ],
)
def test_any_pilot_gives_the_value_of_a_long_run_without_one(family):
    rng = np.random.default_rng(list(FAMILIES).index(family))
    for ratio in np.geomspace(0.01, 100, 13):
        size = np.exp(rng.uniform(np.log(20), np.log(500)))
        model, pilot = (random_model(rng, family, one) for one in (size, size * ratio))
        plain = jp.censored_likelihood(days_of(model), SITES, 20.0, pilot=None, key=KEY)
        assert_unhurt(plain.rounded(), pilot, model)


def test_a_pilot_that_is_too_dependent_does_not_lower_the_value():
    plain = jp.censored_likelihood(days(1), SITES, 20.0, pilot=None, key=KEY)
    assert_unhurt(plain, TOO_DEPENDENT, ELLIPTICAL)


def _maxima():
    z = np.asarray(jp.simulate_max_stable(KEY, ELLIPTICAL, SITES, 60))
    return jp.maxima_likelihood(z, SITES, days=np.tile(np.arange(5) // 2, (60, 1)), key=KEY)


_options = {"pilot": None, "key": KEY}
BUILDERS = {
    "block": lambda: jp.block_likelihood(days(1), SITES, 20.0, blocks=[[0, 1, 2, 4]], **_options),
    "vecchia": lambda: jp.vecchia_likelihood(days(1), SITES, 20.0, neighbours=3, **_options),
    "double": lambda: jp.censored_likelihood(days(1), SITES, 20.0, precision="double", **_options),
    "uncensored": lambda: jp.uncensored_likelihood(days(1), SITES, 20.0, risk="max", **_options),
    "min risk": lambda: jp.uncensored_likelihood(
        days(1), SITES, 5.0, risk="min", num_points=64, **_options
    ),
    "maxima": _maxima,
}


@pytest.mark.long
@pytest.mark.parametrize("kind", BUILDERS)
def test_no_kind_of_likelihood_is_hurt(kind):
    assert_unhurt(BUILDERS[kind](), TOO_DEPENDENT, ELLIPTICAL)


@pytest.mark.long
def test_a_simulated_constant_takes_a_pilot_of_the_other_family():
    assert_unhurt(BUILDERS["min risk"](), LIMIT, ELLIPTICAL)


def test_the_error_holds_the_bias_of_a_noisy_value():
    model = jp.ExtremalT(jp.Stable(400.0, 1.9), 30.0)
    plain = jp.censored_likelihood(days(1), SITES, 20.0, pilot=None, key=KEY)
    missed = plain.refresh(model).refine()(model) - plain(model)
    spread = np.std([other(model) for other in plain.replicates(16)])
    assert missed > 4 * spread
    assert plain.standard_error(model) == pytest.approx(float(missed), rel=0.3)


@pytest.mark.long
@pytest.mark.parametrize("risk", [None, jp.CustomRisk(lambda y: (y**2).sum() ** 0.5, 3.0)])
def test_derivatives_are_exact_while_the_pilot_fades(risk):
    build = jp.censored_likelihood
    if risk is not None:
        build = functools.partial(jp.uncensored_likelihood, risk=risk)
    pilot = elliptical([2.2, 1.0, 2.0] if risk is None else [1.5, 1.0, 2.2])
    options = {"pilot": pilot, "key": KEY, "num_points": 16, "precision": "double"}
    loglik = build(days(1, 300), SITES, 20.0, **options)
    check_derivatives(lambda p: loglik(elliptical(p)), [1.0, 0.9, 2.5])


def test_the_gradient_of_the_default_precision_follows_the_fading():
    pilot = elliptical([3.0, 1.0, 2.0])
    loglik = jp.censored_likelihood(days(1), SITES, 20.0, pilot=pilot, key=KEY, num_points=2)
    both = jax.jit(jax.value_and_grad(lambda size: loglik(elliptical([size, 0.9, 2.5]))))
    for size in (0.5, 1.0, 2.0):
        expected = (both(1.01 * size)[0] - both(0.99 * size)[0]) / (0.02 * size)
        assert float(both(size)[1]) == pytest.approx(float(expected), abs=0.05)

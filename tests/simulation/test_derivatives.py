"""Each simulator has the right derivative of expectations, or refuses by name."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxpareto as jp
from jaxpareto.numerics import draws
from tests.support import KEY, SITES, elliptical, limit

PAIR, POINT, N = SITES[:2], np.array([0.5, 0.9, 2.5]), 200_000
long = functools.partial(pytest.param, marks=pytest.mark.long)


def mixture(p):
    return jp.ScaleMixture(jp.Stable(150 * p[0], 0.9), p[2], p[1])


def coefficient(model, level=20.0):
    return jp.extremal_coefficient(model, PAIR, level=level)[0, 1]


def largest_share(y):
    return 2 * jnp.max(y, axis=1) / jnp.sum(y, axis=1)


def frechet_share(model):
    """For unit Frechet values F(max) has the mean theta / (theta + 1)."""
    z = jp.simulate_max_stable(KEY, model, PAIR, N // 10, method="truncated", num_points=200)
    share = jnp.mean(jnp.exp(-1 / z.max(axis=1)))
    return share / (1 - share)


def poisson_share(model):
    points, reach = jp.simulate_poisson_points(KEY, model, PAIR, N)
    return jnp.mean(points.max(axis=1) / reach) / jnp.mean(points[:, 0] / reach)


def generalized_share(model):
    x = jp.simulate_generalized_pareto(KEY, model, PAIR, N, location=1.0, shape=1.0, risk="sum")
    return jnp.mean(largest_share(x))


ESTIMATES = {
    "pareto": lambda model: jnp.mean(largest_share(jp.simulate_pareto(KEY, model, PAIR, N, "sum"))),
    "probability": lambda model: 20 * jp.joint_exceedance(model, PAIR, 20.0, key=KEY),
    "generalized": generalized_share,
    "points": poisson_share,
    "truncated": frechet_share,
}


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "family"),
    [
        ("pareto", elliptical),
        long("pareto", limit),
        long("probability", mixture),
        *(long(name, elliptical) for name in list(ESTIMATES)[1:]),
    ],
)
def test_the_derivative_of_a_simulated_extremal_coefficient(name, family):
    found = jax.jit(jax.grad(lambda p: ESTIMATES[name](family(p))))(POINT)
    steps = 1e-4 * np.eye(3)
    values = [[coefficient(family(POINT + sign * step)) for step in steps] for sign in (1, -1)]
    np.testing.assert_allclose(found, np.subtract(*values) / 2e-4, rtol=0.04, atol=1e-3)


def test_the_radius_keeps_its_quantile():
    value, slope = jax.jvp(lambda df: draws.radius(KEY, df, 50), (jnp.array(1.5),), (1.0,))
    share = stats.chi2.cdf(1.5 * np.asarray(value) ** 2, 1.5)
    up, down = (np.sqrt(stats.chi2.ppf(share, df) / df) for df in (1.501, 1.499))
    np.testing.assert_allclose(slope, (up - down) / 0.002, atol=1e-4)


@pytest.mark.long
def test_a_probability_follows_its_levels():
    def probability(level):
        return jp.joint_exceedance(elliptical(POINT), PAIR, level, key=KEY)

    level = np.array([20.0, 45.0])
    expected = jax.grad(lambda z: jp.exponent(elliptical(POINT), PAIR, z, key=KEY))(level)
    np.testing.assert_allclose(jax.jit(jax.jacfwd(probability))(level), expected, rtol=0.03)


@pytest.mark.long
def test_ordinary_days_keep_their_margins_and_move_their_dependence():
    def moments(p, simulate):
        u = 1 / simulate(p)
        return jnp.array([jnp.mean(u[:, 0] ** 0.5), jnp.mean(jnp.abs(u[:, 0] - u[:, 1]))])

    for simulate in (
        lambda p: jp.simulate_days(KEY, mixture(p), PAIR, N),
        lambda p: jp.simulate_t_process(KEY, elliptical(p), PAIR, N, margins="pareto"),
    ):
        function = jax.jit(functools.partial(moments, simulate=simulate))
        found = jax.jit(jax.jacrev(function))(POINT)
        steps = [function(POINT + step) - function(POINT - step) for step in 0.05 * np.eye(3)]
        assert np.abs(found[0]).max() < 1e-3
        np.testing.assert_allclose(found[1], np.array(steps)[:, 1] / 0.1, rtol=0.02, atol=2e-3)


GIVEN = {"given_sites": SITES[2:], "given_y": [30.0, 25.0, 3.0]}


@pytest.mark.parametrize("derivative", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize(
    ("simulate", "message"),
    [
        (lambda m: jp.simulate_pareto(KEY, m, PAIR, 4), "simulate_pareto with MaxRisk"),
        (lambda m: jp.simulate_pareto(KEY, m, PAIR, 4, "min"), "simulate_pareto with MinRisk"),
        (lambda m: jp.simulate_pareto(KEY, m, PAIR, 4, "sum", method="poisson"), "'poisson'"),
        (lambda m: jp.simulate_pareto(KEY, m, PAIR, 4, jp.SumRisk(m.alpha)), "weights"),
        (lambda m: jp.simulate_generalized_pareto(KEY, m, PAIR, 4), "MaxRisk"),
        (lambda m: jp.simulate_max_stable(KEY, m, PAIR, 4), "simulate_max_stable"),
        (lambda m: jp.simulate_max_stable(KEY, m, PAIR, 4, method="bounded"), "'bounded'"),
        (lambda m: jp.simulate_conditional(KEY, m, PAIR, 4, **GIVEN), "simulate_conditional"),
    ],
)
def test_samplers_that_reject_refuse_a_derivative(derivative, simulate, message):
    with pytest.raises(ValueError, match=f"no derivative.*{message}|{message}.*no derivative"):
        derivative(lambda p: simulate(elliptical(p)))(POINT)


@pytest.mark.long
def test_a_refusal_holds_through_jit_and_spares_the_margins():
    inner = jax.jit(lambda p: jp.simulate_pareto(KEY, elliptical(p), PAIR, 4).sum())
    with pytest.raises(ValueError, match="no derivative"):
        jax.grad(inner)(POINT)

    def draw(scale):
        return jp.simulate_generalized_pareto(KEY, elliptical(POINT), PAIR, 4, scale=scale, shape=1)

    np.testing.assert_allclose(jax.jacfwd(draw)(3.0), draw(1.0))

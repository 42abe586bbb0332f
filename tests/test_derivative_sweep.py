"""grad, jacfwd and vmap of every public kernel, against differences at seeded points.

Each kernel is a function of the model, the scale of the coordinates and a power of the data, with
gaps, zeros and open bounds among its inputs. For a fixed key a sample is smooth too.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxpareto as jp
from tests.support import COORDS, KEY, SITES, correlation_at, days, elliptical, limit

CENTRE = np.array([1.0, 0.9, 2.5, 1.1, 0.8])
STEP, NAN, INF = 1e-5, np.nan, np.inf
RULE = {"key": KEY, "num_points": 32}
DOUBLE = RULE | {"precision": "double"}
PILOT = elliptical(CENTRE)
TO_MODEL = jp.unconstrain(PILOT)[1]


def mixture(p):
    return jp.ScaleMixture(jp.Stable(150 * p[0], p[1]), p[2], p[2] / 4)


def sites(p, chosen=slice(4)):
    return jp.Sites(COORDS[chosen] * p[3])


def powered(p, values):
    """Values that move with the point, while NaN, zero and inf stay as they are."""
    values = np.asarray(values, float)
    moves = np.isfinite(values) & (values != 0)
    base = np.where(moves, values, 1)
    return jnp.where(moves, np.sign(base) * np.abs(base) ** p[4], values)


def matrix(p):
    return p[0] * correlation_at(COORDS[:3]) + p[1] * np.eye(3)


def given(p, values):
    return {"given_sites": sites(p, slice(3)), "given_y": powered(p, values)}


@functools.cache
def record():
    y = days(0, 60) * 4
    y[::7, 1] = NAN
    return y


def built(build, model=elliptical):
    """A kernel from a likelihood that is built once, from concrete data."""
    build = functools.cache(build)
    return build, lambda p: build().with_sites(COORDS * p[3])(model(p))


def joint(p):
    tails = jp.Tails(np.zeros(5), jnp.full(5, 6 * p[3]), p[4] / 8)
    return joint_likelihood()(jp.JointModel(elliptical(p), tails))


@functools.cache
def joint_likelihood():
    x = 60 * (np.maximum(days(0, 800), 1) ** 0.1 - 1)
    return jp.joint_likelihood(x, SITES, pilot=None, **DOUBLE)


def traced(build, **options):
    def kernel(p):
        loglik = build(powered(p, record() ** 1.25), sites(p, slice(5)), 20.0, **options)
        return loglik(elliptical(p))

    return kernel


def event(p):
    """Its proposals follow the data and the sites without a derivative, so those stay still."""
    law = jp.distribution(elliptical(p), SITES[:4], 5.0, **DOUBLE, pilot=PILOT)
    return law.log_prob(np.array([[50, 3, NAN, 0], [2, 30, 80, 1]]))


LIKELIHOODS = {
    "censored_likelihood": built(
        lambda: jp.censored_likelihood(record(), SITES, 20.0, pilot=PILOT, **DOUBLE)
    ),
    "uncensored_likelihood": built(
        lambda: jp.uncensored_likelihood(record(), SITES, 20.0, risk="sum", **DOUBLE)
    ),
    "block_likelihood": built(
        lambda: jp.block_likelihood(record(), SITES, 20.0, pilot=None, block_size=3, **DOUBLE),
        mixture,
    ),
    "vecchia_likelihood": built(
        lambda: jp.vecchia_likelihood(record(), SITES, 20.0, pilot=None, neighbours=2, **DOUBLE),
        limit,
    ),
    "gradient_score": built(lambda: jp.gradient_score(record() + 1, SITES, 20.0), limit),
    "maxima_likelihood": built(
        lambda: jp.maxima_likelihood(record() + 0.2, SITES, precision="double")
    ),
    "joint_likelihood": (joint_likelihood, joint),
}

KERNELS = {name: kernel for name, (_, kernel) in LIKELIHOODS.items()} | {
    "pairwise_likelihood": traced(jp.pairwise_likelihood, max_events=60),
    "distribution": event,
    "mvt_logcdf": lambda p: jp.mvt_logcdf(powered(p, [0.3, 0, INF]), matrix(p), p[2], **RULE),
    "mvn_logcdf": lambda p: jp.mvn_logcdf(
        powered(p, [0.3, INF, 2]), matrix(p), lower=powered(p, [-INF, 0, -1.5]), **RULE
    ),
    "exponent": lambda p: jp.exponent(
        elliptical(p), sites(p), powered(p, [2, NAN, INF, 5]), **RULE
    ),
    "log_partial_exponent": lambda p: jp.log_partial_exponent(
        elliptical(p), sites(p), powered(p, [30, 0, NAN, 9]), [1, 0, 0, 0], **RULE
    ),
    "log_intensity": lambda p: jp.log_intensity(
        elliptical(p), sites(p), powered(p, [3, NAN, -2, 9])
    ),
    "log_conditional_intensity": lambda p: jp.log_conditional_intensity(
        limit(p), sites(p, [3]), powered(p, [7]), **given(p, [30, NAN, 4])
    ),
    "extremal_coefficient": lambda p: (
        jp.extremal_coefficient(elliptical(p), sites(p))
        + jp.extremal_coefficient(mixture(p), sites(p), level=20 * p[4])
    ),
    "conditional_quantile": lambda p: jp.conditional_quantile(
        elliptical(p), sites(p, [3, 4]), [1e-4, 0.5, 0.9], **given(p, [30, NAN, 4])
    ),
    "joint_exceedance": lambda p: jp.joint_exceedance(
        fixed_alpha(p), sites(p), p[4] * np.array([20, 30, 40, 50]), at_least=2, key=KEY, n=16
    ),
    "simulate_days": lambda p: jnp.log(jp.simulate_days(KEY, mixture(p), sites(p), 4)),
    "simulate_t_process": lambda p: jp.simulate_t_process(
        KEY, fixed_alpha(p), sites(p), 4, margins="pareto"
    ),
    "simulate_pareto": lambda p: jp.simulate_pareto(KEY, fixed_alpha(p), sites(p), 4, "sum"),
    "simulate_generalized_pareto": lambda p: jp.simulate_generalized_pareto(
        KEY, limit(p), sites(p), 4, scale=p[2], shape=p[4] - 0.8, risk="site"
    ),
    "simulate_poisson_points": lambda p: jp.simulate_poisson_points(KEY, limit(p), sites(p), 4)[0],
    "simulate_max_stable": lambda p: jp.simulate_max_stable(
        KEY, limit(p), sites(p), 4, method="truncated", num_points=20
    ),
    "unconstrain": lambda p: jnp.array(jax.tree.leaves(TO_MODEL(p[:3]))),
}


def fixed_alpha(p):
    """A radius is drawn by rejection. Its derivative in alpha is that of its quantile, which
    tests/simulation/test_derivatives.py checks, and not that of one key's draw. The same goes
    for the ratios of levels, by which `joint_exceedance` picks its anchors."""
    return elliptical([p[0], p[1], 2.5])


def test_the_sweep_has_every_public_kernel():
    homes = "likelihoods", "numerics", "simulation", "bayes.distribution", "search.unconstrained"
    functions = {name: getattr(jp, name) for name in jp.__all__ if name.islower()}
    kernels = {
        name
        for name, function in functions.items()
        if getattr(function, "__module__", "").removeprefix("jaxpareto.").startswith(homes)
    }
    assert kernels - set(KERNELS) == {"simulate_conditional", "stack"}  # no derivative of their own


@pytest.mark.slow
@pytest.mark.parametrize("name", KERNELS)
def test_derivatives_are_those_of_differences(name):
    if name in LIKELIHOODS:
        LIKELIHOODS[name][0]()
    record()
    points = CENTRE * np.exp(np.random.default_rng(0).normal(0, 0.05, (3, len(CENTRE))))
    points[0] = CENTRE

    def scalar(p):
        values = jnp.ravel(KERNELS[name](p))
        return values @ np.linspace(1, 2, len(values))

    def modes(p):
        return *jax.value_and_grad(scalar)(p), jax.jacfwd(scalar)(p)

    shifts = STEP * np.vstack([np.zeros(5), np.eye(5), -np.eye(5)])
    results = jax.jit(jax.vmap(modes))((points[:, None] + shifts[None]).reshape(-1, 5))
    values, reverse, forward = (np.reshape(part, (3, 11, -1)) for part in results)
    differences = (values[:, 1:6, 0] - values[:, 6:, 0]) / (2 * STEP)
    assert np.isfinite(values).all() and np.abs(differences).max(axis=1).min() > 0
    tolerance = 2e-5 * np.abs(differences).max()
    np.testing.assert_allclose(reverse[:, 0], differences, atol=tolerance)
    np.testing.assert_allclose(forward[:, 0], reverse[:, 0], rtol=1e-8, atol=1e-10)

"""Shared models and data, and oracles that use nothing of the package's numerics."""

import functools
import json
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jaxpareto as jp

DATA = Path(__file__).parent / "data"
SHARED = Path(__file__).parents[2] / "shared" / "data"
needs_colorado = pytest.mark.skipif(not SHARED.is_dir(), reason="the Colorado data are absent")

KEY = jax.random.key(0)
COORDS = np.array([[0.0, 0.0], [30, 5], [10, 45], [60, 50], [45, 20]])
SITES = jp.Sites(COORDS)
NAMED = jp.Sites(COORDS, list("abcde"))
ELLIPTICAL = jp.ExtremalT(jp.Stable(150.0, 0.9), 2.5)
LIMIT = jp.BrownResnick(jp.PowerVariogram(40.0, 0.8))
PAIRWISE = {"likelihood": "pairwise"}
both_models = pytest.mark.parametrize("model", [ELLIPTICAL, LIMIT], ids=["t", "brown-resnick"])

#: Draws in every call of a simulator, so that the tests share its compilation.
DRAWS = 40_000


def approx(expected, **tolerances):
    """`pytest.approx`, which cannot take a JAX array as it is."""
    return pytest.approx(
        np.asarray(expected) if isinstance(expected, jax.Array) else expected, **tolerances
    )


def reference(name):
    return json.loads((DATA / f"{name}.json").read_text())


def elliptical(p):
    return jp.ExtremalT(jp.Stable(150 * p[0], p[1]), p[2])


def limit(p):
    return jp.BrownResnick(jp.PowerVariogram(40 * p[0], p[1]))


def check_derivatives(function, point, step=1e-4, tolerance=2e-5):
    """Compare the gradient and Hessian with central differences, under jit, vmap, jvp and grad."""
    point = np.asarray(point, float)

    def gradient(p):
        value, slope = jax.value_and_grad(function)(p)
        return slope, (value, slope)

    shifts = step * np.eye(len(point))
    stencil = np.vstack([point, point + shifts, point - shifts])
    hessian, (value, slope) = jax.jit(jax.vmap(jax.jacfwd(gradient, has_aux=True)))(stencil)
    for exact, values in ((slope[0], value), (hessian[0], slope)):
        up, down = np.split(np.asarray(values[1:]), 2)
        assert np.all(np.abs(exact).reshape(len(point), -1).max(axis=1) > 0)
        np.testing.assert_allclose(
            exact, (up - down) / (2 * step), atol=tolerance * np.abs(exact).max()
        )
    return float(value[0])


def paper_intensity(correlation, alpha, y):
    """The log of the paper's signed intensity."""
    size, t = len(y), np.sign(y) * np.abs(y) ** (1 / alpha)
    return (
        (1 - size) * (np.log(alpha) + np.log(np.pi) / 2)
        - np.linalg.slogdet(correlation)[1] / 2
        + special.gammaln((alpha + size) / 2)
        - special.gammaln((alpha + 1) / 2)
        + (1 / alpha - 1) * np.log(np.abs(y)).sum()
        - (alpha + size) / 2 * np.log(t @ np.linalg.solve(correlation, t))
    )


def paper_partial(correlation, alpha, y, exceeds):
    """log(-V_I(y)) as the paper prints it, with SciPy's t probabilities."""
    a, b = np.flatnonzero(exceeds), np.flatnonzero(~np.asarray(exceeds))
    t, own = y ** (1 / alpha), correlation[np.ix_(a, a)]
    value = paper_intensity(own, alpha, y[a])
    if not len(b):
        return value
    slope, df = np.linalg.solve(own, correlation[np.ix_(a, b)]).T, alpha + len(a)
    shape = correlation[np.ix_(b, b)] - slope @ correlation[np.ix_(a, b)]
    law = stats.multivariate_t(
        shape=shape * (t[a] @ np.linalg.solve(own, t[a])) / df, df=df, seed=0
    )
    return value + np.log(law.cdf(t[b] - slope @ t[a], maxpts=40_000))


def correlation_at(coords, model=ELLIPTICAL):
    distance = np.linalg.norm(coords[:, None] - coords, axis=-1)
    return np.exp(-((distance / model.correlation.range) ** model.correlation.smoothness))


@functools.cache
def _mass(elliptic):
    return float(jp.exponent(ELLIPTICAL if elliptic else LIMIT, SITES, 1.0, key=KEY))


def days(seed, count=2000, model=ELLIPTICAL):
    """Days at `SITES` that follow the model exactly above any threshold from 5 up."""
    y = jp.simulate_pareto(jax.random.key(seed), model, SITES, DRAWS)
    return np.array(y[:count]) * _mass(model is ELLIPTICAL)


def rainfall(seed=0, count=3000):
    """A dated table with exponential tails of scale 8 and many dry days."""
    y = jp.simulate_max_stable(jax.random.key(seed), ELLIPTICAL, SITES, DRAWS)[:count]
    x = np.maximum(-8 * np.log(-np.expm1(-1 / np.asarray(y))) - 6, 0)
    return pd.DataFrame(x, pd.date_range("1990-01-01", periods=count, name="date"), NAMED.names)


@functools.cache
def daily_fit():
    return jp.fit(jp.read_data(rainfall(count=8000), NAMED, units="mm"), margins="gpd", **PAIRWISE)


def in_units(y):
    """Generalized Pareto values of scale 6 and shape 0.1, with zeros for dry days."""
    return 60 * (np.maximum(y, 1) ** 0.1 - 1)


def assert_recovers(result, truth):
    """The truth lies inside the 99.5% confidence ellipsoid, and that ellipsoid is small."""
    assert result.converged, result.problems
    space, values = result.space, np.hstack(jax.tree.leaves(truth))
    slope = space.constrain(space.start())[1]
    error, covariance = (
        space.unconstrain(values) - space.start(),
        result.covariance / np.outer(slope, slope),
    )
    assert error @ np.linalg.solve(covariance, error) < stats.chi2.ppf(0.995, len(error)), result
    bounded = [np.isfinite(domain.lower) for domain in space.free_domains]
    assert np.sqrt(np.diag(covariance))[bounded].max() < 0.75, result
    true = dict(zip(result.estimates, values, strict=True))
    for name, (lower, upper) in result.intervals(0.999).iterrows():
        assert lower < true[name] < upper, result

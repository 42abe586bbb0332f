"""The univariate t law, with derivatives of any order in the degrees of freedom.

The substitution w**2 = df log(1 + x**2 / df) turns the t density into a Gaussian one times a
slowly varying factor, which a short Gauss-Legendre rule integrates. Unlike a continued fraction
it has no loop to differentiate through, and it holds up to the Gaussian limit.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev

from jaxpareto.numerics import normal, splines
from jaxpareto.numerics.special import expm1_ratio, log1p_ratio, log_gamma_ratio

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)

# A table over w up to the reach, at Chebyshev's points in w / (stretch + w).
_REACH, _STRETCH, _TERMS = 16.0, 5.0, 20

# It reaches x = 1e14.
_GRID = splines.TailGrid(0.0, 2.85, 128, 512)


def _log_constant(dimension: Array | int, df: Array) -> Array:
    return log_gamma_ratio(df / 2, dimension / 2) - dimension * normal.LOG_ROOT_TWO_PI


def log_density(square: Array, dimension: Array | int, df: Array) -> Array:
    """The log density of a standard t vector at a point of squared length `square`."""
    return _log_constant(dimension, df) - (df + dimension) / 2 * jnp.log1p(square / df)


def _log_tail(w: Array, df: Array) -> Array:
    """log P(T > x) for x >= 0, given as w."""
    length = 60 / (w + jnp.sqrt(w * w + 60))  # the integrand falls by exp(-30) over it
    step = length[..., None] * jnp.asarray((_NODES + 1) / 2, w.dtype)[(None,) * w.ndim]
    y = (w[..., None] + step) ** 2 / jnp.expand_dims(df, -1)
    height = jnp.exp(-step * (w[..., None] + step / 2)) * lax.rsqrt(-jnp.expm1(-y) / y)
    area = length * (height @ jnp.asarray(_WEIGHTS / 2, w.dtype))
    return _log_constant(1, df) - w * w / 2 + jnp.log(area)


def log_cdf(x: Array, df: Array) -> Array:
    """log P(T <= x) for finite `x`. Good to 1e-10 for `df` >= 1."""
    x, df = jnp.asarray(x), jnp.asarray(df)
    df = df.reshape((1,) * (x.ndim - df.ndim) + df.shape)
    w = jnp.where(x < 0, -x, x) * jnp.sqrt(log1p_ratio(x * x / df))
    tail = _log_tail(w, df)
    return jnp.where(x < 0, tail, jnp.log1p(-jnp.exp(tail)))


def tail_table(df: Array) -> Array:
    """For `tabled_log_cdf`."""
    x = jnp.asarray(_GRID.distances, df.dtype)
    return _GRID.table(_GRID.packed(_log_tail(x * jnp.sqrt(log1p_ratio(x * x / df)), df[None])))


def tabled_log_cdf(x: Array, table: Array) -> Array:
    """`log_cdf` for many `x` and one `df`, several times quicker. Good to 1e-9."""
    log_tail = _GRID.unpacked(splines.read(table, *_GRID.at(splines.size_of(x))))
    return splines.log_cdf_from_tail(x, log_tail)


def table(df: Array) -> Array:
    """The float32 numbers of `Student` in native/maxima.h, from a float64 `df`.

    Its series gives log P(T > x) + w**2 / 2 as a polynomial in the position of w in the table.
    """
    positions = chebyshev.chebpts1(_TERMS)
    w = _STRETCH / (2 * (1 + _STRETCH / _REACH) / (1 + positions) - 1)

    def series(df: Array) -> tuple[Array, Array]:
        values = _log_tail(jnp.asarray(w), df[None]) + w * w / 2
        return _log_constant(1, df)[None], np.linalg.inv(
            np.vander(positions, increasing=True)
        ) @ values

    (constant, own), slopes = jax.jvp(series, (df,), (jnp.ones_like(df),))
    parts = [np.array([_REACH, _STRETCH]), constant, slopes[0], own, slopes[1]]
    return jnp.concatenate(parts).astype(np.float32)


def quantile(p: Array, df: Array) -> Array:
    """The x with P(T <= x) = p, for 0 < p < 1 and `df` >= 1."""
    p, df = jnp.broadcast_arrays(p, df)
    target = jnp.log(jnp.where(p < 0.5, p, 1 - p))
    constant = _log_constant(1, df)

    def newton(_: int, w: Array) -> Array:
        tail = _log_tail(w, df)
        log_height = constant - w * w / 2 - jnp.log(expm1_ratio(-w * w / df)) / 2
        return w + (tail - target) * jnp.exp(tail - log_height)

    w = lax.fori_loop(0, 5, newton, -normal.quantile(target))
    return jnp.where(p < 0.5, -w, w) * jnp.sqrt(expm1_ratio(w * w / df))

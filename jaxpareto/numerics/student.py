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

from jaxpareto.numerics import normal
from jaxpareto.numerics.special import expm1_ratio, log1p_ratio, log_gamma_ratio, polynomial
from jaxpareto.runtime.compiling import precisely

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)

# A table over w up to the reach, at Chebyshev's points in w / (stretch + w).
_REACH, _STRETCH, _POSITIONS = 40.0, 4.0, chebyshev.chebpts1(24)
_TABLE_POINTS = _STRETCH / (2 * (1 + _STRETCH / _REACH) / (1 + _POSITIONS) - 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POSITIONS, 23))
_TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly(np.eye(24)[k]), (0, 23 - k)) for k in range(24)]
).T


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


@jax.custom_jvp
def _smooth_part(position: Array, df: Array) -> Array:
    """log P(T > x) + w**2 / 2, at a `position` in [-1, 1] of the table."""
    return polynomial(list(_series(df)), position)


def _series(df: Array) -> Array:
    w = jnp.asarray(_TABLE_POINTS, df.dtype)
    return _TO_POWERS @ (_TO_SERIES @ (_log_tail(w, df[None]) + w * w / 2))


@_smooth_part.defjvp
@precisely
def _smooth_part_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (position, df), powers = primals, np.arange(1, len(_TABLE_POINTS))
    series, in_df = jax.jvp(_series, (df,), (jnp.ones_like(df),))
    value, *slopes = (polynomial(list(c), position) for c in (series, powers * series[1:], in_df))
    return value, slopes[0] * tangents[0] + slopes[1] * tangents[1]


def log_cdf_of_many(x: Array, df: Array) -> Array:
    """`log_cdf` for many float64 `x` and one `df`, by interpolation. Good to 1e-8 down to -800."""
    w = jnp.where(x < 0, -x, x) * jnp.sqrt(log1p_ratio(x * x / df))
    position = jnp.minimum(w, _REACH) / (_STRETCH + jnp.minimum(w, _REACH))
    tail = _smooth_part(2 * (1 + _STRETCH / _REACH) * position - 1, df) - w * w / 2
    return jnp.where(x < 0, tail, jnp.log1p(-jnp.exp(tail)))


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

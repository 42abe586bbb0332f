"""Elementary functions that stay accurate, with their derivatives, at removable singularities."""

import math
from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxpareto.common.types import Alike, Scalar
from jaxpareto.runtime.arrays import namespace

#: Degrees of freedom that stand for infinity. A t law with this many is Gaussian to rounding
#: error, and every formula in the package is written to stay accurate there, so Gaussian and t
#: problems share one compiled kernel.
GAUSSIAN_DF = 1e18

_STIRLING = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156]


def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """Horner's rule, lowest power first, unrolled so that it fuses with its neighbours."""
    value = coefficients[-1] * x + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        value = value * x + coefficient
    return value


def _patched(
    function: Callable[[Array], Array], series: Sequence[float], radius: float, x: ArrayLike
) -> Array:
    """`function`, replaced by its Taylor `series` within `radius` of zero."""
    x = jnp.asarray(x)
    near = jnp.abs(x) < radius
    return jnp.where(
        near, polynomial(series, jnp.where(near, x, 0)), function(jnp.where(near, radius, x))
    )


def expm1_ratio(x: ArrayLike) -> Array:
    """(exp(x) - 1) / x. NumPy needs no derivative, and takes its closed form."""
    if isinstance(x, np.ndarray):
        safe = np.where(x == 0, np.finfo(x.dtype).tiny, x)
        return namespace(x).expm1(safe) / safe
    series = [1 / math.factorial(k + 1) for k in range(7)]
    return _patched(lambda x: jnp.expm1(x) / x, series, 0.02, x)


def log1p_ratio(x: ArrayLike) -> Array:
    """log(1 + x) / x."""
    return _patched(lambda x: jnp.log1p(x) / x, [(-1) ** k / (k + 1) for k in range(8)], 0.01, x)


def exp_remainder(x: ArrayLike) -> Array:
    """(exp(x) - 1 - x) / x**2."""
    series = [1 / math.factorial(k + 2) for k in range(9)]
    return _patched(lambda x: (jnp.expm1(x) - x) / (x * x), series, 0.25, x)


def stirling_remainder(a: Array) -> Array:
    """log Gamma(a) - (a - 1/2) log(a) + a - log(2 pi) / 2, for a > 0."""
    # Small arguments take eight steps of the recurrence, to where the asymptotic series is exact.
    # `gammaln` would do, but its second derivative is slow to compile.
    large = a >= 8
    small = jnp.where(large, 1, a)
    inverse = 1 / jnp.where(large, a, small + 8)
    series = inverse * polynomial(_STIRLING, inverse * inverse)
    rising = polynomial([5040, 13068, 13132, 6769, 1960, 322, 28, 1], small)  # (a + 1)...(a + 7)
    near = jnp.where(large, 1, inverse)
    steps = (small + 0.5) * jnp.log(small * near) + jnp.log(rising * near**7) + 8
    return series - jnp.where(large, 0, steps)


def log_gamma_ratio(a: Array, b: ArrayLike) -> Array:
    """log(Gamma(a + b) / (Gamma(a) a**b)), which tends to zero as `a` grows."""
    remainders = stirling_remainder(jnp.stack(jnp.broadcast_arrays(a + b, a)))
    return (a + b - 0.5) * jnp.log1p(b / a) - b + remainders[0] - remainders[1]


def box_cox(log_y: ArrayLike, shape: ArrayLike) -> Array:
    """(y**shape - 1) / shape from log(y): smooth through shape 0, with its limits at 0 and inf."""
    log_y, shape = jnp.broadcast_arrays(jnp.asarray(log_y), jnp.asarray(shape))
    end = jnp.isinf(log_y)
    bounded = end & (jnp.sign(log_y) * shape < 0)
    inner = jnp.where(end, 0, log_y)
    limit = jnp.where(bounded, -1 / jnp.where(bounded, shape, 1), log_y)
    return jnp.where(end, limit, inner * expm1_ratio(shape * inner))


def log_from_box_cox(x: ArrayLike, shape: ArrayLike) -> Array:
    """log(1 + shape x) / shape, the inverse of `box_cox`; -inf or inf past its end point."""
    x, shape = jnp.broadcast_arrays(jnp.asarray(x), jnp.asarray(shape))
    outside = (shape * x <= -1) | jnp.isinf(x)
    inner = jnp.where(outside, 0, x)
    return jnp.where(
        outside, jnp.where(x > 0, jnp.inf, -jnp.inf), inner * log1p_ratio(shape * inner)
    )


def excess_at(z: Alike, scale: Scalar, shape: Scalar) -> Alike:
    """`scale` times `box_cox`. NumPy needs no derivative, and takes its closed form."""
    xp = namespace(z, scale, shape)
    if xp is jnp:
        return xp.multiply(*xp.broadcast_arrays(scale, box_cox(z, shape)))
    safe = xp.where(shape == 0, 1e-200, shape)
    return scale * xp.expm1(safe * z) / safe


def log_pareto(excess: Alike, scale: Scalar, shape: Scalar) -> Alike:
    """The inverse of `excess_at`, which is inf past an end point."""
    xp = namespace(excess, scale, shape)
    if xp is jnp:
        return xp.asarray(log_from_box_cox(xp.divide(*xp.broadcast_arrays(excess, scale)), shape))
    safe = xp.where(shape == 0, 1e-200, shape)
    with np.errstate(divide="ignore"):
        return xp.log1p(xp.maximum(safe * excess / scale, -1)) / safe


def above(x: Array, edge: float, function: Callable[[Array], Array], otherwise: float = 0) -> Array:
    """`function` where x is above `edge`. Its slope at the edge never reaches a gradient."""
    xp = namespace(x)
    outside = x <= edge
    return xp.where(outside, otherwise, function(xp.where(outside, edge + 1, x)))

"""The standard normal law in log space, built for the inner loop of the lattice rules.

XLA's own `log_ndtr` and `ndtri` evaluate every branch of a piecewise formula. Here one polynomial
covers the whole real line for each of the two, and is interpolated from SciPy on first use.

Both polynomials end in a division. XLA copies cheap arithmetic into every kernel that needs its
result, but stores the result of a division, so a derivative evaluates each polynomial once.
"""

import functools
import math
from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev
from scipy import special

from jaxpareto.common.types import Alike
from jaxpareto.numerics.special import polynomial
from jaxpareto.runtime.arrays import namespace, special_of
from jaxpareto.runtime.primitives import primitive

LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2

#: A bound this far out cuts off no probability in either floating type.
FAR = 30.0


def _mills_target(t: np.ndarray) -> np.ndarray:
    """exp(a**2 / 2) Phi(-a) / t, where t = 4 / (4 + a)."""
    return special.erfcx((4 / t - 4) / math.sqrt(2)) / (2 * t)


def _quantile_target(t: np.ndarray) -> np.ndarray:
    """t Phi^-1(p) / (2 p - 1), where t = 2 / sqrt(4 + w) and w = -log(4 p (1 - p))."""
    w = 4 / t**2 - 4
    gap = np.sqrt(-np.expm1(-w))
    return -t * special.ndtri_exp(-w - np.log(2 + 2 * gap)) / gap


@functools.cache
def _coefficients(target: Callable, degree: int) -> list[float]:
    series = chebyshev.chebinterpolate(lambda x: target((x + 1) / 2), degree)
    return chebyshev.cheb2poly(series).tolist()


def single_coefficients() -> np.ndarray:
    """Those of both polynomials for float32, which the compiled kernels use too."""
    return np.array(_coefficients(_mills_target, 9) + _coefficients(_quantile_target, 17), "f4")


def _is_double(x: Array) -> bool:
    return x.dtype == jnp.float64


def _cdf_parts(c: Array) -> tuple[Array, Array, Array, Array]:
    """Phi(c), the m and h of Phi(c) = m exp(-h) with m of order one, and phi(c) / Phi(c)."""
    stretch = 1 + jnp.abs(c) / 4
    coefficients = _coefficients(_mills_target, 22 if _is_double(c) else 9)
    mills = polynomial(coefficients, 2 / stretch - 1) / stretch
    half_square = c * c / 2
    bell = jnp.exp(-half_square)
    negative = c < 0
    cdf = jnp.where(negative, mills * bell, 1 - mills * bell)
    mantissa = jnp.where(negative, mills, cdf)
    hazard = jnp.where(negative, 1, bell) / (math.sqrt(2 * math.pi) * mantissa)
    return cdf, mantissa, jnp.where(negative, half_square, 0), hazard


def _log_cdf_rule(results: Sequence[Array], c: Array, change: Array) -> list[Array]:
    hazard = results[1]
    return [hazard * change, -hazard * (c + hazard) * change]


@primitive(_log_cdf_rule, outputs=2)
def log_cdf_and_hazard(c: Array) -> tuple[Array, Array]:
    """log Phi(c) and its derivative phi(c) / Phi(c), for finite `c`."""
    _, mantissa, exponent, hazard = _cdf_parts(c)
    return jnp.log(mantissa) - exponent, hazard


def _quantile(p: Array, log_p: Array, log_q: Array) -> Array:
    """Phi^-1(p), given p, log(p) and log(1 - p). Good to 2e-6, or to 1e-12 in float64."""
    square = 4 - math.log(4) - log_p - log_q
    root = jnp.sqrt(square)
    x = 4 / root - 1
    coefficients = _coefficients(_quantile_target, 17)
    # Even and odd halves run side by side, which halves the chain of dependent operations.
    factor = polynomial(coefficients[::2], x * x) + x * polynomial(coefficients[1::2], x * x)
    z = (p - 0.5) * factor * square / root
    if not _is_double(p):
        return z
    lower, hazard = log_cdf_and_hazard(-jnp.abs(z))
    return z + jnp.sign(z) * (lower - jnp.minimum(log_p, log_q)) / hazard


def from_uniform(u: Array) -> Array:
    """Phi^-1(u), for numbers that are never differentiated."""
    return _quantile(u, jnp.log(u), jnp.log1p(-u)) if _is_double(u) else single_quantile(u)


def single_quantile(p: Array) -> Array:
    """Phi^-1(p) in float32, with one logarithm."""
    return _quantile(p, jnp.log(p * (1 - p)), jnp.zeros_like(p))


@primitive(lambda results, _, change: [change / log_cdf_and_hazard(results[0])[1]])
def quantile(log_p: Array) -> list[Array]:
    """The z with log Phi(z) = `log_p`, for `log_p` < 0."""
    return [_quantile(jnp.exp(log_p), log_p, jnp.log(-jnp.expm1(log_p)))]


def _draw_below_rule(results: Sequence[Array], c: Array, change: Array) -> list[Array]:
    z, _, slope, hazard = results
    c = jnp.minimum(c, FAR)
    return [
        rate * change for rate in (slope, hazard, slope * (z * slope - c), -hazard * (c + hazard))
    ]


@primitive(_draw_below_rule, outputs=4)
def draw_below(c: Array, u: Array) -> tuple[Array, Array, Array, Array]:
    """Turn a uniform `u` into a standard normal z truncated to z <= c.

    Returns z and log Phi(c), then the derivative of each in `c`. `u` is taken as a constant.
    """
    c = jnp.minimum(c, FAR)
    cdf, mantissa, exponent, hazard = _cdf_parts(c)
    p = u * cdf
    if _is_double(c):
        z = _quantile(p, jnp.log(u * mantissa) - exponent, jnp.log1p(-p))
    else:  # Only the sum of the two logarithms is used.
        z = _quantile(p, jnp.log(u * mantissa * (1 - p)), -exponent)
    slope = jnp.minimum(u * jnp.exp((z - c) * (z + c) / 2), 1)
    return z, jnp.log(mantissa) - exponent, slope, hazard


def _mirrored(c: Array, width: Array) -> tuple[Array, Array, Array]:
    """[c - width, c], mirrored if it lies mostly above zero: sign, and the two log cdfs."""
    lower = c - width
    flip = c + lower > 0
    ends = jnp.stack([jnp.where(flip, -lower, c), jnp.where(flip, -c, lower)])
    top, bottom = log_cdf_and_hazard(jnp.minimum(ends, FAR))[0]
    return jnp.where(flip, -1, 1), top, jnp.minimum(bottom - top, -jnp.finfo(c.dtype).tiny)


def log_mass_between(c: Array, width: Array) -> Array:
    """log(Phi(c) - Phi(c - width))."""
    _, top, gap = _mirrored(c, width)
    return top + jnp.log(-jnp.expm1(gap))


def draw_between(c: Array, width: Array, u: Array) -> tuple[Array, Array]:
    """A standard normal truncated to [c - width, c] from a uniform `u`, and the log mass there."""
    sign, top, gap = _mirrored(c, width)
    share = -jnp.expm1(gap)
    log_p = top + jnp.log1p(-share * jnp.where(sign > 0, 1 - u, u))
    return sign * quantile(log_p), top + jnp.log(share)


def log_tail(score: Alike) -> Alike:
    """log P(Z > score), in the namespace of its argument."""
    xp = namespace(score)
    return (
        special_of(np).log_ndtr(-score) if xp is np else log_cdf_and_hazard(xp.negative(score))[0]
    )


def score_of(log_p: Alike) -> Alike:
    """The inverse of `log_tail`."""
    return -(special_of(np).ndtri_exp(log_p) if namespace(log_p) is np else quantile(log_p))

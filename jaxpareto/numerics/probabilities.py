"""Multivariate t and Gaussian probabilities of boxes."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxpareto.common.checks import as_float, check_positive_definite, is_concrete
from jaxpareto.common.types import Key
from jaxpareto.numerics import lattice
from jaxpareto.numerics.complement import is_nearly_sure, log_complement
from jaxpareto.numerics.guide import fit_guide, prioritise
from jaxpareto.numerics.linalg import cholesky, permuted
from jaxpareto.numerics.radius import draw_radius
from jaxpareto.numerics.region import Region, integrand_of
from jaxpareto.numerics.special import GAUSSIAN_DF
from jaxpareto.numerics.sweep import log_integral
from jaxpareto.runtime.compiling import precise_jit

#: Points in one pass of the inner loop, few enough for its state to stay in cache.
BLOCK = 4096

#: The default number of points in a single probability.
SINGLE_POINTS = 4096

#: Randomisations behind an error estimate.
REPLICATES = 8


def _ordered_region(upper: Array, lower: Array | None, scale: Array, df: Array) -> Region:
    """Mirror each interval so that its upper end matters most, and put the tightest first."""
    width = None
    if lower is not None:
        mirror = upper > -lower
        upper, lower = jnp.where(mirror, -lower, upper), jnp.where(mirror, -upper, lower)
        sign = jnp.where(mirror, -1, 1)
        scale = scale * jnp.outer(sign, sign)
        width = jnp.where(jnp.isfinite(lower), upper - lower, jnp.inf)
    active = jnp.isfinite(upper)
    upper = jnp.where(active, upper, 0)
    scale = jnp.where(jnp.outer(active, active), scale, jnp.eye(len(upper), dtype=scale.dtype))
    order = prioritise(scale, upper, active, width)
    factor = cholesky(permuted(scale, order))
    width = None if width is None else width[order]
    return Region(factor, upper[order], jnp.zeros_like(upper), active[order], df, width)


def _direct(box: tuple, keys: Array, num_points: int) -> Array:
    """By separation of variables: an estimate of the log-probability for each key."""
    region = _ordered_region(*box)
    size, block, dtype = len(region.upper), min(num_points, BLOCK), region.upper.dtype
    guide = fit_guide(region)
    components = jnp.append(jnp.maximum(jnp.cumsum(region.active), 1), 0)

    def estimate(key: Key) -> Array:
        shift = lattice.random_shift(key, (size + 1,))

        def part(offset: Array) -> Array:
            rule = lattice.Lattice.along(components, shift, offset)
            # Dividing by the estimate for the whole space makes a sure event come out as sure.
            u = rule.uniform(size, block, dtype)
            whole = draw_radius(u, jnp.log(region.df), jnp.zeros_like(region.df))[1]
            inside = log_integral(integrand_of(region, guide, rule, block, dtype), rule, None)
            return jnp.stack([inside + np.log(block).item(), jax.nn.logsumexp(whole)])

        parts = lax.map(part, jnp.asarray(lattice.offsets(block, num_points // block)))
        inside, whole = jax.nn.logsumexp(parts, axis=0)
        return jnp.minimum(inside - whole, 0)

    return jnp.where(region.active.any(), lax.map(estimate, keys), 0)


def _by_complement(box: tuple, keys: Array, num_points: int) -> Array:
    upper, lower, scale, df = box
    values = lax.map(lambda key: log_complement(upper, lower, scale, df, key, num_points), keys)
    # Under vmap every box comes here, and the unused results must have finite derivatives.
    return jnp.log1p(-jnp.exp(jnp.minimum(values, -0.1)))


_is_nearly_sure = precise_jit(is_nearly_sure)


@functools.partial(precise_jit, static_argnames=["num_points", "replicates", "nearly_sure"])
def _estimates(
    box: tuple, key: Key, num_points: int, replicates: int, nearly_sure: bool | None
) -> Array:
    """One estimate for each randomisation. If the route is known, only that one is compiled."""
    upper, lower, scale, df = box
    scale = (scale + scale.T) / 2
    box = upper, lower, scale, df
    keys = jax.vmap(jax.random.fold_in, (None, 0))(key, jnp.arange(replicates))
    routes = [functools.partial(f, num_points=num_points) for f in (_direct, _by_complement)]
    if nearly_sure is None:
        values = lax.switch(is_nearly_sure(*box).astype(int), routes, box, keys)
    else:
        values = routes[nearly_sure](box, keys)
    possible = jnp.all(upper > (-jnp.inf if lower is None else lower)) & (df > 0)
    definite = jnp.isfinite(cholesky(lax.stop_gradient(scale))).all()
    return jnp.where(possible & definite & ~jnp.isnan(values), values, -jnp.inf)


def _check(upper: Array, lower: Array, scale: Array, df: Array, scale_name: str) -> None:
    if np.ndim(upper) != 1 or len(upper) == 0:
        raise ValueError(
            f"upper must be a vector, not of shape {np.shape(upper)}. Use jax.vmap for a batch."
        )
    size = len(upper)
    if size > lattice.MAX_DIMENSION:
        raise ValueError(f"upper has {size} entries; the limit is {lattice.MAX_DIMENSION}.")
    if np.shape(scale) != (size, size):
        raise ValueError(
            f"{scale_name} must have shape {(size, size)} to match upper, not {np.shape(scale)}."
        )
    if np.shape(lower) not in ((), (size,)):
        raise ValueError(f"lower must have shape {(size,)} to match upper, not {np.shape(lower)}.")
    if np.ndim(df) != 0 or (is_concrete(df) and not np.asarray(df) > 0):
        raise ValueError(f"df must be one positive number (inf for the Gaussian), not {df}.")
    for name, bound in (("upper", upper), ("lower", lower)):
        if is_concrete(bound) and np.isnan(np.asarray(bound)).any():
            raise ValueError(f"{name} holds NaN. Use inf or -inf for no bound.")
    if is_concrete(upper, lower) and (crossed := np.asarray(lower) > np.asarray(upper)).any():
        raise ValueError(f"lower is above upper at position {crossed.argmax()}.")
    check_positive_definite(scale_name, scale)


def _logcdf(
    upper: ArrayLike,
    lower: ArrayLike | None,
    scale: ArrayLike,
    df: ArrayLike,
    key: Key,
    num_points: int,
    return_error: bool,
    scale_name: str,
) -> Any:
    upper, floor, scale, df = as_float(upper, -np.inf if lower is None else lower, scale, df)
    _check(upper, floor, scale, df, scale_name)
    lower = None if lower is None else jnp.broadcast_to(floor, upper.shape)
    box = upper, lower, scale, jnp.minimum(df, GAUSSIAN_DF)
    verdict = _is_nearly_sure(*box)
    values = _estimates(
        box,
        key,
        lattice.round_points(num_points),
        REPLICATES if return_error else 1,
        bool(verdict) if is_concrete(verdict) else None,
    )
    if not return_error:
        return values[0]
    spread = jnp.std(lax.stop_gradient(values), ddof=1)
    return values[0], jnp.where(jnp.isfinite(values[0]), spread, 0)


def mvt_logcdf(
    upper: ArrayLike,
    scale: ArrayLike,
    df: ArrayLike,
    *,
    key: Key,
    lower: ArrayLike | None = None,
    num_points: int = SINGLE_POINTS,
    return_error: bool = False,
) -> Any:
    """log P(lower < T <= upper) for a centred multivariate t vector T.

    Genz's separation of variables on a randomised lattice rule, with the Genz-Bretz variable
    order and a guided proposal, all in log space. For a fixed key the result is smooth wherever
    the variable order does not change, and its derivatives are exact. A probability near one is
    found through its complement, so that `-expm1` of the result keeps its relative accuracy.

    This is the t distribution function of equations (11) and (14).

    Parameters
    ----------
    upper, lower : (D,)
        Bounds, which may be infinite. D is at most 1000.
    scale : (D, D)
        The dispersion matrix. The covariance is `scale * df / (df - 2)`.
    df
        Degrees of freedom: any positive real number, or inf for the Gaussian.
    key
        Randomises the lattice rule.
    num_points
        Rounded up to a power of two. Static under jit.
    return_error
        Also return the standard error of the result, from seven further randomisations.

    Returns
    -------
    Array or tuple of Array
        The log-probability, or it and its standard error. Traced arguments outside their domain
        give -inf.

    Examples
    --------
    >>> value = jp.mvt_logcdf([0.0, 0.0], [[1.0, 0.5], [0.5, 1.0]], 3.0, key=key)
    >>> round(float(np.exp(value)), 3)
    0.333
    """
    return _logcdf(upper, lower, scale, df, key, num_points, return_error, "scale")


def mvn_logcdf(
    upper: ArrayLike,
    cov: ArrayLike,
    *,
    key: Key,
    lower: ArrayLike | None = None,
    num_points: int = SINGLE_POINTS,
    return_error: bool = False,
) -> Any:
    """log P(lower < Z <= upper) for a centred Gaussian vector Z with covariance `cov`.

    Parameters
    ----------
    upper, key, lower, num_points, return_error
        As in `mvt_logcdf`.
    cov : (D, D)
        The covariance matrix.

    Returns
    -------
    Array or tuple of Array
        The log-probability, or it and its standard error.

    Examples
    --------
    >>> round(float(np.exp(jp.mvn_logcdf([0.0, 0.0], np.eye(2), key=key))), 3)
    0.25
    """
    return _logcdf(upper, lower, cov, np.inf, key, num_points, return_error, "cov")

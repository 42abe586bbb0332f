"""Fading a proposal out as its region moves away from the one that it was fitted to.

A proposal for a tight region puts its points where a loose one has little of its probability. The
estimate is then unbiased only through rare, huge weights, and nearly every run is far too low. So
a proposal keeps its full strength near its origin, and gives way smoothly to the plain sampler.
"""

import jax.numpy as jnp
from jax import Array

from jaxpareto.numerics.linalg import diagonal
from jaxpareto.numerics.region import Guide, Origin, Region

#: The relative changes of a region at which fading starts and ends. native/fade.h repeats them.
NEAR, FAR = 0.2, 1.0

#: The typical drift of the plain sampler.
PLAIN_DRIFT = -0.4


def strength(square: Array, near: float = NEAR, far: float = FAR) -> Array:
    """From a squared distance: 1 up to `near`, and 0 from `far` on, with two smooth derivatives."""
    left = (far - jnp.sqrt(jnp.clip(square, near**2, far**2))) / (far - near)
    fading = left**3 * (10 + left * (6 * left - 15))
    return jnp.where(square <= near**2, 1, jnp.where(square < far**2, fading, 0))


def origin_of(region: Region) -> Origin:
    """What a proposal keeps of its region."""
    spread = jnp.sqrt(jnp.sum(region.factor**2, axis=1))
    rows = jnp.column_stack([region.upper, region.slope, spread]) / diagonal(region.factor)[:, None]
    return Origin(rows, region.df)


def faded(guide: Guide, region: Region) -> Guide:
    """The proposal to use for `region`.

    Each change counts relative to the present region. A proposal that is too weak does no harm, so
    it should last longer than one that is too strong.
    """
    if guide.origin is None:
        return guide
    rows, df = origin_of(region)
    changes = jnp.sum((rows - guide.origin.rows) ** 2, axis=1) / jnp.sum(rows**2, axis=1)
    share = strength(jnp.sum(changes, where=region.active) / jnp.maximum(region.active.sum(), 1))
    # A radius with more degrees of freedom has a narrower law. Measured in its standard
    # deviations, this stretch is never larger than at the origin.
    stretch = 2 * guide.origin.df / (guide.origin.df + df)
    typical = jnp.where(guide.drift < 0, guide.drift, PLAIN_DRIFT)
    return Guide(
        share.astype(guide.shift.dtype) * guide.shift,
        share * stretch * guide.log_scale,
        1 / (share / typical + (1 - share) / PLAIN_DRIFT),
        settled=(share == 0) | (share == 1),
    )

"""The probability that a t vector leaves a box, for boxes that it almost never leaves.

Separation of variables seldom visits the few points that leave such a box, so it rounds the
probability of the box to one. Here the complement is split by the first variable that is outside:

    1 - P = sum_i P(T_i is outside, and T_k is inside for all k < i).

Each term draws T_i from its tail, and then the earlier variables in turn given it. All terms
share one Cholesky factor.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpareto.common.types import Key
from jaxpareto.numerics import lattice, normal, student
from jaxpareto.numerics.linalg import cholesky, permuted
from jaxpareto.numerics.radius import draw_radius
from jaxpareto.runtime.batching import map_terms

#: The fewest lattice points in a term.
MIN_POINTS = 32

#: Stands in for an infinite bound, in standard deviations.
_OPEN = 1e9


def _standardised(upper: Array, lower: Array | None, scale: Array) -> tuple[Array, Array]:
    """(sides, D) how far each bound is from zero, and the correlation matrix."""
    spread = jnp.sqrt(jnp.diag(scale))
    bounds = upper[None] if lower is None else jnp.stack([upper, -lower])
    finite = jnp.isfinite(bounds)
    distance = jnp.where(finite, jnp.where(finite, bounds, 0) / spread[None], bounds)
    return distance, scale / jnp.outer(spread, spread)


def is_nearly_sure(upper: Array, lower: Array | None, scale: Array, df: Array) -> Array:
    """Whether the tails of the margins add up to so little that the complement is the better route.

    Strongly correlated variables leave together, so the limit grows with their number.
    """
    distance = _standardised(*lax.stop_gradient((upper, lower, scale)))[0]
    tails = jnp.exp(student.log_cdf(-jnp.clip(distance, 0, 1e18), lax.stop_gradient(df)))
    bounded = jnp.isfinite(distance)
    limit = jnp.clip(0.003 * jnp.sum(bounded), 0.05, 0.5)
    return jnp.all(distance > 0) & (jnp.sum(jnp.where(bounded, tails, 0)) < limit)


def log_complement(
    upper: Array, lower: Array | None, scale: Array, df: Array, key: Key, num_points: int
) -> Array:
    """log(1 - P(lower < T <= upper)), for a box with zero inside it."""
    distance, correlation = _standardised(upper, lower, scale)
    order = jnp.argsort(jnp.min(lax.stop_gradient(distance), axis=0))
    distance, factor = distance[:, order], cholesky(permuted(correlation, order))
    (sides, size), dtype = distance.shape, factor.dtype
    bounded = jnp.isfinite(distance)
    distance = jnp.where(bounded, jnp.abs(jnp.where(bounded, distance, 1)), 1)
    count = min(max(4 * num_points >> (sides * size - 1).bit_length(), MIN_POINTS), num_points)
    steps = jnp.arange(size)

    def term(item: tuple[Array, Array, Array]) -> Array:
        side, i, shift = item
        rule = lattice.Lattice.along(jnp.minimum(jnp.arange(size + 2), size), shift)
        # Given that T_i is outside, the radius is close to a shrunken chi variable.
        shrink = -jnp.log(jnp.hypot(1, distance[side, i] * lax.rsqrt(df)))
        radius, log_weight = draw_radius(rule.uniform(0, count, dtype), jnp.log(df), shrink)
        level = -radius * distance[side, i]
        beyond, log_mass = normal.draw_below(level, rule.uniform(1, count, dtype))[:2]
        # The part of X_i, the Gaussian numerator of T_i, that is left for z_k and later z.
        residual = jnp.where(side == 0, -beyond, beyond)
        variance = jnp.cumsum(factor[i, ::-1] ** 2)[::-1]

        def step(carry: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], Array]:
            (partial, residual), earlier = carry, k < i
            now, later = (jnp.where(earlier, variance[j], 1) for j in (k, jnp.minimum(k + 1, i)))
            mean, spread = residual * factor[i, k] / now, jnp.sqrt(later / now)
            ends = jnp.where(bounded[:, k, None], jnp.outer(distance[:, k], radius), _OPEN)
            centre, unit = partial[k] + factor[k, k] * mean, factor[k, k] * spread
            u = rule.uniform(k + 2, count, dtype)
            room = jnp.minimum((ends - jnp.stack([centre, -centre])[:sides]) / unit, _OPEN)
            if sides == 1:
                z, log_mass = normal.draw_below(room[0], u)[:2]
            else:
                top, depth = jnp.minimum(room, normal.FAR + jnp.maximum(-room[::-1], 0))
                z, log_mass = normal.draw_between(top, top + depth, u)
            z = jnp.where(earlier, mean + spread * z, 0)
            carry = partial + jnp.outer(factor[:, k], z), residual - factor[i, k] * z
            return carry, jnp.where(earlier, log_mass, 0)

        inside = lax.scan(step, (jnp.zeros((size, count), dtype), residual), steps)[1].sum(axis=0)
        return jax.nn.logsumexp(log_weight + log_mass + inside, b=1 / count)

    side, index = jnp.divmod(jnp.arange(sides * size), size)
    shifts = lattice.random_shift(key, (sides * size, size + 2))
    terms = map_terms(term, (side, index, shifts), size * count)
    return jax.nn.logsumexp(jnp.where(bounded.ravel(), terms, jnp.finfo(dtype).min))

"""Exact draws of a t vector truncated to a region, by minimax exponential tilting.

The method is that of Botev (2017) and Botev and L'Ecuyer (2015). The event is
`factor @ z <= r * upper`, with r = R / sqrt(df) and R a chi variable. Writing R = sqrt(df - 1) - x
makes x one more truncated normal variable, in front of z, with a concave term in its log weight.
Each variable is proposed from a shifted truncated normal. The log weight is concave, so any
tangent plane bounds it, and the shifts are chosen to make that plane level. The draws are
therefore exact however far the search for the lowest plane has got.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpareto.common.types import Key
from jaxpareto.numerics import draws, normal
from jaxpareto.numerics.linalg import factorise
from jaxpareto.numerics.special import exp_remainder


class Tilt(NamedTuple):
    """A proposal for (x, z)."""

    #: (1 + n,) the shift of each variable.
    mean: Array
    #: The largest log weight.
    log_bound: Array
    #: The derivative of its plane in the log of a factor on all of `upper`, for infinite df.
    rate: Array


def _radius_term(x: Array, mode: Array) -> Array:
    """The log of the chi density at mode - x, over the normal density at x."""
    log_ratio = jnp.log1p(-x / mode)
    return -((mode * log_ratio) ** 2) * exp_remainder(log_ratio)


def fit_tilt(factor: Array, upper: Array, df: Array) -> Tilt:
    """The best proposal for the region. `upper` is inf where there is no bound; df > 1."""
    active, mode = jnp.isfinite(upper), jnp.sqrt(df - 1)
    scaled = jnp.where(active, upper / jnp.diag(factor), 0) / jnp.sqrt(df)
    # The bounds are `system @ (x, z) <= limit`, with a unit diagonal.
    rows = jnp.column_stack([scaled, factor / jnp.diag(factor)[:, None]])
    identity = jnp.eye(len(upper) + 1, dtype=factor.dtype)
    system = jnp.vstack([identity[0], jnp.where(active[:, None], rows, identity[1:])])
    limit = jnp.append(mode, jnp.where(active, scaled * mode, normal.FAR))
    gram = system @ system.T

    def plane(offset: Array) -> tuple[Array, Array, Tilt]:
        """The level tangent plane that touches each log Phi at `limit + offset`."""
        log_mass, hazard = normal.log_cdf_and_hazard(jnp.minimum(limit + offset, normal.FAR))
        x = -offset[0] - hazard[0]
        push = x * mode / (mode - x)
        force = hazard + push * identity[0]
        mean = hazard - force @ system
        height = jnp.sum(mean**2 / 2 + log_mass - hazard * (offset + mean))
        rate = hazard[1:] @ scaled * mode
        return hazard, force, Tilt(mean, height + _radius_term(x, mode) + push * x, rate)

    def newton(state: tuple) -> tuple:
        offset, _, steps = state
        (hazard, force, tilt), (hazard_rate, force_rate, _) = jax.jvp(
            plane, (offset,), (jnp.ones_like(offset),)
        )
        residual = gram @ force - offset - hazard
        diagonal = jnp.maximum(1 + hazard_rate, jnp.finfo(offset.dtype).eps)
        root = jnp.sqrt(jnp.maximum(-force_rate, 0))
        inverse = factorise(jnp.diag(diagonal) + gram * jnp.outer(root, root))[1]
        step = (residual - gram @ (root * (inverse.T @ (inverse @ (root * residual))))) / diagonal
        lengths = 0.4 ** jnp.arange(12, dtype=offset.dtype)
        trials = offset[None] + jnp.outer(lengths, step)
        heights = jnp.nan_to_num(jax.vmap(plane)(trials)[2].log_bound, nan=jnp.inf)
        gain = tilt.log_bound - heights.min()
        return jnp.where(gain > 0, trials[heights.argmin()], offset), gain, steps + 1

    start = jnp.zeros_like(limit), jnp.ones_like(mode), 0
    offset = lax.while_loop(lambda state: (state[1] > 1e-5) & (state[2] < 100), newton, start)[0]
    return plane(offset)[2]


def propose(
    key: Key, factor: Array, upper: Array, df: Array, tilt: Tilt
) -> tuple[Array, Array, Array]:
    """A batch of proposals: r (B,), z (B, n), and which are accepted.

    `upper` (B, n) and `tilt` have the batch as their first axis, so each row may have its own.
    """
    (batch, size), mode = upper.shape, jnp.sqrt(df - 1)
    u = draws.uniform(key, (size + 2, batch), upper.dtype)

    def tilted(bound: Array, mean: Array, u: Array) -> tuple[Array, Array]:
        draw, log_mass, _, _ = normal.draw_below(bound - mean, u)
        return mean + draw, log_mass - mean * (mean / 2 + draw)

    x, log_weight = tilted(mode, tilt.mean[:, 0], u[0])
    radius = (mode - x) / jnp.sqrt(df)

    def step(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        z, log_weight = state
        bound = (radius * upper[:, i] - factor[i] @ z) / factor[i, i]
        row, gain = tilted(bound, tilt.mean[:, i + 1], u[i + 1])
        return z.at[i].set(row), log_weight + gain

    z, log_weight = jnp.zeros((size, batch), upper.dtype), log_weight + _radius_term(x, mode)
    if size:
        z, log_weight = lax.fori_loop(0, size, step, (z, log_weight))
    return radius, z.T, jnp.log(u[-1]) < log_weight - tilt.log_bound

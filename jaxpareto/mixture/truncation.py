"""Draws of the radius and of a Gaussian vector together, given that the vector lies in a region.

The event is `factor @ z <= s * upper`. At one s, minimax tilting bounds the log weight of a
proposal for z. That weight is concave in z and s together, so the bound holds along its tangent in
s too. The radius is proposed from its own law times the lowest of a few such tangents, on a fine
grid.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpareto.common.types import Key, Scalar
from jaxpareto.mixture.radius import Radius
from jaxpareto.models.drawing import batch_length, draw_anchors
from jaxpareto.numerics import draws, truncated
from jaxpareto.numerics.special import GAUSSIAN_DF

_GRID, _STEP = np.linspace(-16, 32, 2048, retstep=True)

#: The quantiles of the radius at which the tangents touch.
_TOUCHING = np.array([0.05, 0.35, 0.65, 0.95])


class Law(NamedTuple):
    """The radius given `known` exact values whose quadratic form is `square` times s**2, where
    s = exp(log_scale - d)."""

    radius: Radius
    known: Scalar
    square: Scalar
    log_scale: Array


def draw(
    key: Key, law: Law, factor: Array, upper: Array, floor: Array, n: int, pull: Scalar = 0.0
) -> tuple[Array, Array, Array]:
    """d (n,), z (n, D), and whether all came. `upper` is inf where there is no bound, and `pull` is
    about what the bounds add to the quadratic form."""
    dtype, df = factor.dtype, jnp.asarray(GAUSSIAN_DF, factor.dtype)
    proposal = law.radius.proposal(law.known, jnp.log(law.square + pull + 1e-2) + 2 * law.log_scale)
    grid = jnp.asarray(_GRID, dtype)

    def scale(d: Array) -> Array:
        return jnp.exp(jnp.clip(law.log_scale - d, -60, 7))

    d, own = proposal.at(grid)
    s = scale(d)
    own += law.radius.log_density(d) + law.known * jnp.log(s) - law.square * s * s / 2

    def touch(log_weight: Array, _: None) -> tuple[Array, tuple]:
        shares = jnp.cumsum(jax.nn.softmax(log_weight))
        at = s[jnp.sum(shares[None] < _TOUCHING[:, None], axis=1)]
        tilts = jax.vmap(lambda s: truncated.fit_tilt(factor, s * upper, df))(at)
        lines = tilts.log_bound[:, None] + tilts.rate[:, None] * (s[None] / at[:, None] - 1)
        return own + lines.min(axis=0), (at, tilts, lines.argmin(axis=0))

    first = -jnp.abs(grid) - 2 * jnp.log1p(jnp.exp(-jnp.abs(grid)))
    log_weight, rounds = lax.scan(touch, first, length=2)
    at, tilts, lowest = jax.tree.map(lambda part: part[-1], rounds)
    weights, batch = jax.nn.softmax(log_weight), batch_length(len(upper), 3 * n)

    def propose(key: Key) -> tuple[tuple, Array]:
        cell_key, place_key, key = jax.random.split(key, 3)
        cell = draw_anchors(cell_key, weights, batch)
        d = proposal.at(
            grid[cell] + float(_STEP) * (draws.uniform(place_key, (batch,), dtype) - 0.5)
        )[0]
        tilt = jax.tree.map(lambda part: part[lowest[cell]], tilts)
        tilt = tilt._replace(
            log_bound=tilt.log_bound + tilt.rate * (scale(d) / at[lowest[cell]] - 1)
        )
        _, z, accepted = truncated.propose(key, factor, jnp.outer(scale(d), upper), df, tilt)
        return (d, z), accepted

    (d, z), complete = draws.collect(key, propose, n, floor)
    return d, z, complete

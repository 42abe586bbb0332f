"""The probability that k or more sites pass their levels, however rare, by importance sampling.

Each anchor site has a direction: the sum of W over the k sites that are likeliest to pass with it.
All sites rise along it, so given the radius and the rest of the field the event is a half-line,
whose probability is a normal tail. A draw takes one anchor, and a point in that tail. Its weight is
shared among the anchors by how far the point lies along each direction, so that every field counts
once.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from jaxpareto.common.types import Key
from jaxpareto.mixture.drawing import Field
from jaxpareto.mixture.marginal import LARGEST
from jaxpareto.models.drawing import batch_length, draw_anchors, kth_largest, outcome
from jaxpareto.numerics import draws, normal

#: The most directions.
MAX_ANCHORS = 512

#: Stands for the level of a site that never passes.
_NEVER = 1e15


def _directions(key: Key, field: Field, t: Array, rates: Array, k: int) -> tuple[Array, Array]:
    """(J, D) unit vectors for the standard normals behind W, and how fast each site rises."""
    ranks = jnp.log(rates) + jax.random.gumbel(key, rates.shape, t.dtype)
    anchors = jnp.argsort(-ranks)[:MAX_ANCHORS]
    rho = field.correlation[anchors]
    gaps = (t[None] - rho * t[anchors, None]) / jnp.sqrt(jnp.maximum(1 - rho**2, 1e-6))
    gaps = (
        jnp.where(t[None] < _NEVER, gaps, jnp.inf).at[jnp.arange(len(rho)), anchors].set(-jnp.inf)
    )
    chosen = jnp.argsort(jnp.argsort(gaps, axis=1), axis=1) < k
    vectors = chosen.astype(t.dtype) @ field.factor
    # Where a negative correlation would have a site fall, it is made to stand still.
    falling = jnp.maximum(-field.factor @ vectors.T, 0)
    vectors += solve_triangular(field.factor, falling, lower=True).T
    vectors /= jnp.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors, jnp.maximum(vectors @ field.factor.T, 1e-12)


def draw_chances(key: Key, field: Field, rates: Array, n: int, k: int) -> tuple[Array, Array]:
    """`Model.draw_chances`. A rate under one in `LARGEST` counts as zero."""
    (anchor_key, key), size, dtype = jax.random.split(key), len(rates), field.factor.dtype
    possible = rates >= 0.999 / LARGEST
    z, f, _ = field.marginal.latent(-jnp.log(rates))
    log_scale = jnp.min(jnp.where(possible, f, f.max()))
    t = jnp.where(possible, jnp.minimum(z * jnp.exp(f - log_scale), _NEVER), _NEVER)
    vectors, rises = _directions(anchor_key, field, t, rates, k)

    # How far each direction must go with nothing else in the field, and the probability of that.
    reach = jnp.clip(-kth_largest(-t[None] / rises, k)[0], 0.1, _NEVER)
    shares = 1 / field.marginal.to_pareto(reach, log_scale)
    shares = shares / shares.sum() + 0.2 * (reach < _NEVER / 10) / len(shares)
    shares = lax.stop_gradient(shares / shares.sum())  # the choice of an anchor has no derivative
    overlaps = vectors @ vectors.T
    proposals = field.radius.proposal(0.0, 2 * (jnp.log(reach) + log_scale))

    def probabilities(key: Key, count: int) -> Array:
        anchor_key, field_key, uniform_key = jax.random.split(key, 3)
        anchor, rows = draw_anchors(anchor_key, shares, count), jnp.arange(count)
        u = jnp.minimum(draws.uniform(uniform_key, (2, count), dtype), 1 - jnp.finfo(dtype).eps)
        d, log_weight = jax.tree.map(lambda part: part[anchor], proposals).draw(u[0])
        s = jnp.exp(jnp.minimum(log_scale - d, 7))
        normals = jax.random.normal(field_key, (count, size), dtype)
        along = normals @ vectors.T
        own = along[rows, anchor]
        passed = jnp.where(possible[None], normals @ field.factor.T - jnp.outer(s, t), -_NEVER)
        start, last = kth_largest(passed / rises[anchor] - own[:, None], k)
        below, log_mass, *_ = normal.draw_below(jnp.maximum(start, -100), u[1])
        along += overlaps[anchor] * (-below - own)[:, None]
        pull = jnp.minimum(jnp.outer(s, reach), 100)
        claims = jax.nn.log_softmax(jnp.log(shares)[None] + pull * (along - pull / 2), axis=1)
        log_weight += field.radius.log_density(d) + claims[rows, anchor] - jnp.log(shares)[anchor]
        return jnp.column_stack([jnp.exp(log_weight + log_mass), last.astype(dtype)])

    return draws.in_batches(key, probabilities, n, batch_length(size, n)), outcome(
        field.is_definite
    )

"""Exact random draws in batches, and the loop that collects accepted proposals."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from jaxpareto.common.types import Key, PyTree, Scalar
from jaxpareto.numerics import stream
from jaxpareto.numerics.special import exp_remainder


def uniform(key: Key, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Uniform numbers strictly inside (0, 1)."""
    return jax.random.uniform(key, shape, dtype, minval=jnp.finfo(dtype).tiny)


def collect(
    key: Key,
    propose: Callable[[Array], tuple[PyTree, Array]],
    count: int,
    min_acceptance: Scalar = 0.0,
) -> tuple[PyTree, Array]:
    """The first `count` accepted rows of the batches that `propose(key)` returns with their masks.

    It gives up once the acceptance rate is clearly below `min_acceptance`. That depends on the
    number of acceptances alone, so it cannot bias the rows. Returns them, and whether all came.
    """
    rows, mask = jax.eval_shape(propose, key)
    empty = jax.tree.map(lambda row: jnp.zeros((count, *row.shape[1:]), row.dtype), rows)

    def unfinished(state: tuple) -> Array:
        _, filled, rounds = state
        return (filled < count) & (rounds * (mask.size * min_acceptance) < filled + 10)

    def step(state: tuple) -> tuple:
        kept, filled, rounds = state
        rows, accepted = propose(jax.random.fold_in(key, rounds))
        place = jnp.where(accepted, filled + jnp.cumsum(accepted) - 1, count)
        kept = jax.tree.map(lambda old, new: old.at[place].set(new, mode="drop"), kept, rows)
        return kept, filled + jnp.sum(accepted), rounds + 1

    kept, filled, _ = lax.while_loop(unfinished, step, (empty, 0, 0))
    return kept, jnp.greater_equal(filled, count)


def in_batches(key: Key, draw: Callable[[Array, int], Array], count: int, batch: int) -> Array:
    """`count` rows from calls of `draw(key, rows)`, of which one at a time is in memory."""
    calls = -(-count // batch)
    rows = lax.map(lambda key: draw(key, -(-count // calls)), jax.random.split(key, calls))
    return rows.reshape(-1, *rows.shape[2:])[:count]


def propose_radius(df: Array, x: Array, u: Array, v: Array) -> tuple[Array, Array]:
    """A proposal for sqrt(chi2 / df) from a normal and two uniforms, and whether it is accepted.

    This is the method of Marsaglia and Tsang (2000) for a gamma law with one more unit of shape,
    which a power of `v` takes off again. It accepts at least 95% of proposals.
    """
    half = (df / 2).astype(x.dtype)
    mode = half + 2 / 3
    step = x / jnp.sqrt(9 * mode)
    log_cube = 3 * jnp.log1p(jnp.maximum(step, -1))
    accepted = jnp.log(u) < x * x / 2 - mode * log_cube**2 * exp_remainder(log_cube)
    return jnp.exp((log_cube + jnp.log(v) / half) / 2) * jnp.sqrt(mode / half), accepted


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def radius(key: Key, df: Array, count: int) -> Array:
    """(count,) draws of sqrt(chi2 / df). `jax.random.gamma` takes several times as long."""

    def propose(key: Key) -> tuple[Array, Array]:
        normal_key, uniform_key = jax.random.split(key)
        batch = count + count // 12 + 16
        x = stream.keyed_normal(normal_key, (batch,), jnp.float32)
        u = stream.keyed_uniform(uniform_key, (2, batch))
        return propose_radius(df, x, u[0], u[1])

    return collect(key, propose, count, 0.01)[0].astype(df.dtype)


@radius.defjvp
def _radius_jvp(count: int, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """Each draw keeps its quantile. Following an accepted proposal instead would be biased."""
    (key, df), change = primals, tangents[1]
    value = radius(key, df, count)
    gamma = jnp.maximum(value**2 * df / 2, jnp.finfo(df.dtype).tiny)
    rise = lax.random_gamma_grad(jnp.full_like(gamma, df / 2), gamma)
    return value, value * (rise / (4 * gamma) - 1 / (2 * df)) * change


def in_lanes(
    advance: Callable, blank: PyTree, n: int, lanes: int, patience: Scalar
) -> tuple[Array, Array]:
    """Build `n` random arrays, `lanes` at a time; a lane that finishes one starts the next.

    `advance(step, state)` returns the new state, whose first entry is the array so far, and
    which lanes are finished. Every array that is started is finished, so quick ones are not
    favoured. It gives up after `patience` steps.
    """
    fresh = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (lanes, *leaf.shape)), blank)

    def step(carry: tuple) -> tuple:
        fields, state, job, started, steps = carry
        state, finished = advance(steps, state)
        fields = fields.at[jnp.where(finished, job, n)].set(state[0], mode="drop")
        job = jnp.where(finished, started + jnp.cumsum(finished) - 1, job)
        state = jax.tree.map(
            lambda new, old: jnp.where(finished.reshape(-1, *[1] * (old.ndim - 1)), new, old),
            fresh,
            state,
        )
        return fields, state, job, started + jnp.sum(finished), steps + 1

    def unfinished(carry: tuple) -> Array:
        return jnp.any(carry[2] < n) & (carry[4] < patience)

    start = jnp.zeros((n, *blank[0].shape), blank[0].dtype), fresh, jnp.arange(lanes), lanes, 0
    fields, _, job, _, _ = lax.while_loop(unfinished, step, start)
    return fields, jnp.all(job >= n)

"""Steps that the samplers of all models share."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpareto.common.types import Key, Numbers
from jaxpareto.models.risks import Risk
from jaxpareto.numerics import draws, randomness
from jaxpareto.numerics.randomness import Randomness
from jaxpareto.runtime.arrays import namespace, stop_gradient
from jaxpareto.runtime.batching import chunk_length

#: A rejection sampler gives up below this acceptance rate.
MIN_ACCEPTANCE = 1e-4

#: How a draw went. A sampler returns its sample and one of these.
DONE, HOPELESS, BAD_BOUND, SINGULAR = range(4)


def outcome(
    definite: Array, complete: Numbers | bool = True, bounded: Array | bool = True
) -> Array:
    """The status of a draw."""
    xp = namespace(definite, complete, bounded)
    status = xp.where(bounded, xp.where(complete, DONE, HOPELESS), BAD_BOUND)
    return xp.where(definite, status, SINGULAR)


def batch_length(size: int, wanted: int) -> int:
    """Fields in one batch: enough for a quick matrix product, and no more than are `wanted`."""
    return min(max(chunk_length(4 * size), 128), max(wanted, 16))


def draw_anchors(random: Randomness, weights: Array, count: int) -> Array:
    """(count,) sites, drawn in proportion to `weights`."""
    xp = randomness.namespace_of(random)
    edges = xp.cumsum(weights)
    return xp.searchsorted(edges, edges[-1] * randomness.uniform(random, (count,), weights.dtype))


def kth_largest(values: Array, k: int) -> tuple[Array, Array]:
    """The k-th largest in each row of `values` (n, D), and its column."""
    size = values.shape[1]
    if isinstance(values, np.ndarray):
        largest = np.sort(values, axis=1)[:, -k]
        return largest, np.argmax(values == largest[:, None], axis=1)
    # Only float32 has a quick partial sort on a CPU.
    ranked = lax.stop_gradient(values).astype(jnp.float32)
    column = lax.top_k(*((ranked, k) if 2 * k <= size else (-ranked, size + 1 - k)))[1][:, -1]
    return values[jnp.arange(len(values)), column], column


def chances(profiles: Array, rates: Array, at_least: int) -> Array:
    """`Model.draw_chances`, from the `profiles` (n, D) of the sum risk that the `rates` weigh."""
    # The draws stay put when the rates move, which makes the derivative in the rates right.
    still = stop_gradient(rates)
    shares = profiles * rates[None] / (profiles @ still)[:, None]
    share, last = kth_largest(shares, at_least)
    return namespace(share).column_stack([still.sum() * share, last.astype(share.dtype)])


def in_pieces(random: Randomness, finish: Callable[..., Array], size: int, *rows: Array) -> Array:
    """`finish(random, *rows)`, for as many `rows` at a time as suit fields of `size` sites."""
    n = len(rows[0])
    calls = -(-n // batch_length(size, n))
    if isinstance(random, np.random.Generator):
        parts = (np.array_split(part, calls) for part in rows)
        return namespace(*rows).concatenate(list(map(finish, random.spawn(calls), *parts)))
    index = jnp.minimum(jnp.arange(calls * -(-n // calls)), n - 1).reshape(calls, -1)
    pieces = jax.random.split(random, calls), *(part[index] for part in rows)
    fields = lax.map(lambda piece: finish(*piece), pieces)
    return fields.reshape(-1, fields.shape[-1])[:n]


def with_given(value: Array, y: Array, level: Array, coincides: Array, source: Array) -> Array:
    """Draws (n, T), where each of `Places.twins` has its exact `y`, or stays below its `level`."""
    seen, below = (part[jnp.where(coincides, source, 0)][None] for part in (y, level))
    known = coincides[None] & ~jnp.isnan(seen)
    return jnp.where(known, jnp.where(seen > below, seen, jnp.minimum(value, below)), value)


def scaled(random: Randomness, profile: Array, risk: Callable[[Array], Array]) -> Array:
    """Y = R w / risk(w) for profiles w (n, D), with R standard Pareto: equation (1)."""
    size = risk(namespace(profile).maximum(profile, 0))
    return profile / (size * randomness.uniform(random, (len(profile),), profile.dtype))[:, None]


def checked_risk(risk: Risk, profile: Array) -> tuple[Array, Array]:
    """The risk of each profile, and whether it breaks the bound that the sampler relies on."""
    size = risk(profile)
    ceiling = risk.ceiling(profile.shape[1]) * jnp.max(profile, axis=1)
    return size, ~((size >= 0) & (size <= ceiling * (1 + 1e-5)))


def by_envelope(
    key: Key, draw: Callable, to_profile: Callable, weights: Array, risk: Risk, n: int, floor: Array
) -> tuple[Array, Array, Array]:
    """Propose from the linear risk that bounds this one; accept in the ratio of the two.

    `draw(key, count)` gives proposals for the linear risk with these `weights`, in any form that
    `to_profile` takes. Returns `n` of them, whether all came, and whether the bound held.
    """
    batch = batch_length(len(weights), n if risk.form == "linear" else 8 * n)
    if risk.form == "linear":  # a loop of fixed length, which reverse mode can go through

        def every(turn: Array) -> Array:
            return draw(jax.random.split(jax.random.fold_in(key, turn))[0], batch)

        rows = lax.map(every, jnp.arange(-(-n // batch)))
        return rows.reshape(-1, rows.shape[-1])[:n], jnp.array(True), jnp.array(True)

    def propose(key: Key) -> tuple[tuple, Array]:
        draw_key, test_key = jax.random.split(key)
        rows = draw(draw_key, batch)
        size, broken = checked_risk(risk, profile := to_profile(rows))
        level = draws.uniform(test_key, (batch,), profile.dtype) * (profile @ weights)
        return (rows, broken), broken | (level < size)

    (rows, broken), complete = draws.collect(key, propose, n, floor)
    return rows, complete, ~broken.any()

"""The inner loop of Genz's separation of variables, with its adjoint written by hand.

The state has one column for each point. Its first rows hold given features and the others take
the truncated normal draws, one in each step. Reverse-mode differentiation through this loop would
keep every intermediate; the adjoint keeps two numbers a step.

On a CPU a turn of the loop takes one step. On a GPU each turn costs several kernel launches, so it
takes a block of steps, written out as plain arithmetic that the compiler can fuse.

Leading batch axes are handled here and not by `vmap`, which would turn each update of a row into
a slower scatter.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpareto.common.types import PyTree
from jaxpareto.numerics import normal
from jaxpareto.numerics.lattice import Lattice
from jaxpareto.runtime.compiling import precisely
from jaxpareto.runtime.platforms import is_accelerator

#: The most steps in a block.
BLOCK_STEPS = 8


class Integrand(NamedTuple):
    """An integral over n variables, with k features at each of P points."""

    #: (..., n, k + n). Draw i is truncated above at `bound[i] @ state`, from earlier rows only.
    bound: Array
    #: (..., k + n, k + n), symmetric. A point's log weight loses `state @ tilt @ state / 2`.
    tilt: Array
    #: (..., k, P).
    features: Array
    #: (..., P). The log weight each point starts with.
    log_weight: Array
    #: (..., n, k). Interval i has length `width[i] @ features`; None if no interval has an end.
    width: Array | None
    #: (...) True where `tilt` is known to have no derivative, which saves working one out.
    settled: Array | None = None


def _row(array: Array, i: Array) -> Array:
    return lax.dynamic_index_in_dim(array, i, array.ndim - 2, allow_negative_indices=False)


def _set_row(array: Array, i: Array, row: Array) -> Array:
    axis = array.ndim - 2
    return lax.dynamic_update_slice_in_dim(array, row, i, axis, allow_negative_indices=False)


def _loop(
    size: int, first: Array | None, body: Callable, state: PyTree, reverse: bool = False
) -> PyTree:
    start = 0 if first is None else first
    if reverse:
        return lax.fori_loop(start, size, lambda i, s: body(size - 1 + start - i, s), state)
    return lax.fori_loop(start, size, body, state)


def _blocks(size: int, body: Callable, state: PyTree, reverse: bool = False) -> PyTree:
    """`body(start, steps, state)` for each block of steps. The first may be a shorter one."""
    count, extra = divmod(size, BLOCK_STEPS)

    def turn(number: Array, state: PyTree) -> PyTree:
        return body(
            extra + BLOCK_STEPS * (count - 1 - number if reverse else number), BLOCK_STEPS, state
        )

    if extra and not reverse:
        state = body(0, extra, state)
    if count:
        state = lax.fori_loop(0, count, turn, state)
    return body(0, extra, state) if extra and reverse else state


def _rows(array: Array, start: Array, count: int, axis: int = -2) -> Array:
    return lax.dynamic_slice_in_dim(
        array, start, count, array.ndim + axis, allow_negative_indices=False
    )


def _set_rows(array: Array, start: Array, rows: Sequence[Array]) -> Array:
    return _set_row(array, start, jnp.concatenate(rows, axis=-2))


def _step(integrand: Integrand, lattice: Lattice, c: Array, i: Array) -> tuple[Array, Array, tuple]:
    """Draw variable i: the draw, its log mass, and their slopes in the bound and in the width."""
    u = lattice.uniform(i, c.shape[-1], c.dtype)[..., None, :]
    if integrand.width is None:
        z, log_mass, *slopes = normal.draw_below(c, u)
        return z, log_mass, tuple(slopes)
    (z, log_mass), along = jax.linearize(
        lambda c, width: normal.draw_between(c, width, u),
        c,
        _row(integrand.width, i) @ integrand.features,
    )
    one, zero = jnp.ones_like(c), jnp.zeros_like(c)
    return z, log_mass, (*along(one, zero), *along(zero, one))


def _forward(
    integrand: Integrand, lattice: Lattice, first: Array | None, in_blocks: bool, keep_slopes: bool
) -> tuple[Array, Array, Array, tuple]:
    """The final state, tilt @ state, each point's log weight, and the slopes of each step."""
    size = integrand.bound.shape[-2]
    *batch, given, num_points = integrand.features.shape
    blank = jnp.zeros((*batch, size, num_points), integrand.features.dtype)

    def advance(start: Array, steps: int, carry: tuple) -> tuple:
        state, log_weight, slopes = carry
        bound = _rows(integrand.bound, start, steps)
        earlier, inner = bound @ state, _rows(bound, given + start, steps, -1)
        drawn: list[tuple] = []
        for i in range(steps):
            within = (inner[..., i : i + 1, j : j + 1] * step[0] for j, step in enumerate(drawn))
            c = sum(within, earlier[..., i : i + 1, :])
            drawn.append(_step(integrand, lattice, c, start + i))
            log_weight += drawn[-1][1][..., 0, :]
        z, _, new = zip(*drawn, strict=True)
        pairs = zip(slopes, zip(*new, strict=True), strict=False)
        slopes = tuple(_set_rows(old, start, rows) for old, rows in pairs)
        return _set_rows(state, given + start, z), log_weight, slopes

    kept = keep_slopes * (2 if integrand.width is None else 4)
    state = jnp.concatenate([integrand.features, blank], axis=-2)
    if in_blocks:
        state, log_weight, _ = _blocks(size, advance, (state, integrand.log_weight, ()))
        # A block that also gave its slopes would not fuse, so all are found again in one go.
        again = jax.vmap(functools.partial(_step, integrand, lattice), (-3, 0), -3)
        rows = again((integrand.bound @ state)[..., None, :], jnp.arange(size))[2]
        slopes = tuple(part[..., 0, :] for part in rows[:kept])
    else:
        carry = state, integrand.log_weight, (blank,) * kept
        state, log_weight, slopes = _loop(size, first, lambda i, own: advance(i, 1, own), carry)
    pull = integrand.tilt @ state
    # A product with a row of halves is several times quicker on a CPU than a sum over rows.
    halves = jnp.full((*batch, 1, given + size), 0.5, state.dtype)
    return state, pull, log_weight - (halves @ (state * pull))[..., 0, :], slopes


def _log_mean(log_weight: Array) -> tuple[Array, Array]:
    """The log of the mean weight, and each point's share of it."""
    top = lax.stop_gradient(jnp.max(log_weight, axis=-1, keepdims=True))
    weight = jnp.exp(log_weight - top)
    total = jnp.sum(weight, axis=-1, keepdims=True)
    return (top + jnp.log(total / weight.shape[-1]))[..., 0], weight / total


def log_integral(integrand: Integrand, lattice: Lattice, first: Array | None = None) -> Array:
    """The log mean weight.

    Steps before `first` may be skipped, so they must be unconstrained. The loop then has no fixed
    length, which rules out reverse-mode derivatives of derivatives.
    """
    return _log_integral(is_accelerator(), integrand, lattice, first)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _log_integral(
    in_blocks: bool, integrand: Integrand, lattice: Lattice, first: Array | None
) -> Array:
    return _log_mean(_forward(integrand, lattice, first, in_blocks, keep_slopes=False)[2])[0]


@functools.partial(_log_integral.defjvp, symbolic_zeros=True)
@precisely
def _log_integral_jvp(in_blocks: bool, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    integrand, lattice, first = primals
    state, pull, log_weight, slopes = _forward(integrand, lattice, first, in_blocks, True)
    value, share = _log_mean(log_weight)
    given, size = integrand.features.shape[-2], integrand.bound.shape[-2]
    columns = integrand.bound.mT
    shares = share[..., None, :]

    # Row i of `bound_bar` is the derivative of the result in bound i, at each point.
    def retreat(start: Array, steps: int, bound_bar: Array) -> list[Array]:
        own = _rows(columns, given + start, steps)
        later = own @ bound_bar - shares * _rows(pull, given + start, steps)
        inner = _rows(own, start, steps, -1)
        rows: dict[int, Array] = {}
        for i in reversed(range(steps)):
            within = (inner[..., i : i + 1, j : j + 1] * row for j, row in rows.items())
            z_bar = sum(within, later[..., i : i + 1, :])
            rows[i] = shares * _row(slopes[1], start + i) + _row(slopes[0], start + i) * z_bar
        return [rows[i] for i in range(steps)]

    def by_block(start: Array, steps: int, bound_bar: Array) -> Array:
        return _set_rows(bound_bar, start, retreat(start, steps, bound_bar))

    def by_step(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (row,) = retreat(i, 1, carry[0])
        return _set_row(carry[0], i, row), _set_row(carry[1], i, (state @ row.mT).mT)

    start = jnp.zeros_like(slopes[0]), jnp.zeros_like(integrand.bound)
    if in_blocks:
        bound_bar = _blocks(size, by_block, start[0], reverse=True)
        rows_bar = bound_bar @ state.mT
    else:
        bound_bar, rows_bar = _loop(size, first, by_step, start, reverse=True)
    features_bar = columns[..., :given, :] @ bound_bar - shares * pull[..., :given, :]
    width_bar = None
    if integrand.width is not None:
        z_bar = (columns @ bound_bar - shares * pull)[..., given:, :]
        length_bar = shares * slopes[3] + slopes[2] * z_bar
        features_bar += integrand.width.mT @ length_bar
        width_bar = length_bar @ integrand.features.mT

    def in_tilt() -> Array:
        return -(state * shares) @ state.mT / 2

    tilt_bar = (
        in_tilt()
        if integrand.settled is None or in_blocks
        else lax.cond(integrand.settled.all(), lambda: jnp.zeros_like(integrand.tilt), in_tilt)
    )
    gradient = Integrand(rows_bar, tilt_bar, features_bar, share, width_bar)
    change = jnp.zeros_like(value)
    moves = jax.tree.leaves(tangents[0]._replace(settled=None))
    for bar, tangent in zip(jax.tree.leaves(gradient), moves, strict=True):
        if not isinstance(tangent, jax.custom_derivatives.SymbolicZero):
            change += jnp.sum(bar * tangent, axis=range(value.ndim, bar.ndim))
    return value, change

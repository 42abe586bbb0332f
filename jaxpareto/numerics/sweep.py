"""The inner loop of Genz's separation of variables, with its adjoint written by hand.

The state has one column for each point. Its first rows hold given features and the others take
the truncated normal draws, one in each step. Reverse-mode differentiation through this loop would
keep every intermediate; the adjoint keeps two numbers a step.

Leading batch axes are handled here and not by `vmap`, which would turn each update of a row into
a slower scatter.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpareto.common.types import PyTree
from jaxpareto.numerics import normal
from jaxpareto.numerics.lattice import Lattice
from jaxpareto.runtime.compiling import precisely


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
    return lax.dynamic_update_index_in_dim(array, row, i, axis, allow_negative_indices=False)


def _loop(
    size: int, first: Array | None, body: Callable, state: PyTree, reverse: bool = False
) -> PyTree:
    start = 0 if first is None else first
    if reverse:
        return lax.fori_loop(start, size, lambda i, s: body(size - 1 + start - i, s), state)
    return lax.fori_loop(start, size, body, state)


def _step(integrand: Integrand, c: Array, i: Array, u: Array) -> tuple[Array, Array, tuple]:
    """Draw variable i: the draw, its log mass, and their slopes in the bound and in the width."""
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
    integrand: Integrand, lattice: Lattice, first: Array | None, keep_slopes: bool
) -> tuple[Array, Array, Array, tuple]:
    """The final state, tilt @ state, each point's log weight, and the slopes of each step."""
    size = integrand.bound.shape[-2]
    *batch, given, num_points = integrand.features.shape
    blank = jnp.zeros((*batch, size, num_points), integrand.features.dtype)

    def body(i: Array, carry: tuple) -> tuple:
        state, log_weight, slopes = carry
        u = lattice.uniform(i, num_points, blank.dtype)[..., None, :]
        z, log_mass, new = _step(integrand, _row(integrand.bound, i) @ state, i, u)
        slopes = tuple(_set_row(old, i, row) for old, row in zip(slopes, new, strict=False))
        return _set_row(state, given + i, z), log_weight + log_mass[..., 0, :], slopes

    kept = keep_slopes * (2 if integrand.width is None else 4)
    state = jnp.concatenate([integrand.features, blank], axis=-2)
    state, log_weight, slopes = _loop(
        size, first, body, (state, integrand.log_weight, (blank,) * kept)
    )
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


@jax.custom_jvp
def log_integral(integrand: Integrand, lattice: Lattice, first: Array | None = None) -> Array:
    """The log mean weight.

    Steps before `first` are skipped, so they must be unconstrained. The loop then has no fixed
    length, which rules out reverse-mode derivatives of derivatives.
    """
    return _log_mean(_forward(integrand, lattice, first, keep_slopes=False)[2])[0]


@functools.partial(log_integral.defjvp, symbolic_zeros=True)
@precisely
def _log_integral_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    integrand, lattice, first = primals
    state, pull, log_weight, slopes = _forward(integrand, lattice, first, keep_slopes=True)
    value, share = _log_mean(log_weight)
    given, size = integrand.features.shape[-2], integrand.bound.shape[-2]
    columns = integrand.bound.mT
    shares = share[..., None, :]

    # Row i of `bound_bar` is the derivative of the result in bound i, at each point.
    def body(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        bound_bar, rows_bar = carry
        z_bar = _row(columns, given + i) @ bound_bar - shares * _row(pull, given + i)
        row = shares * _row(slopes[1], i) + _row(slopes[0], i) * z_bar
        return _set_row(bound_bar, i, row), _set_row(rows_bar, i, (state @ row.mT).mT)

    start = jnp.zeros_like(slopes[0]), jnp.zeros_like(integrand.bound)
    bound_bar, rows_bar = _loop(size, first, body, start, reverse=True)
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
        if integrand.settled is None
        else lax.cond(integrand.settled.all(), lambda: jnp.zeros_like(integrand.tilt), in_tilt)
    )
    gradient = Integrand(rows_bar, tilt_bar, features_bar, share, width_bar)
    change = jnp.zeros_like(value)
    moves = jax.tree.leaves(tangents[0]._replace(settled=None))
    for bar, tangent in zip(jax.tree.leaves(gradient), moves, strict=True):
        if not isinstance(tangent, jax.custom_derivatives.SymbolicZero):
            change += jnp.sum(bar * tangent, axis=range(value.ndim, bar.ndim))
    return value, change

"""Lines of code that run in NumPy or in JAX, as their arrays are.

NumPy answers a small question before JAX could have compiled it. JAX runs the same lines under
`jit`, `vmap` and `grad`, and on any device. The few steps that the two spell differently are here.
"""

from collections.abc import Callable
from types import ModuleType
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import scipy

from jaxpareto.common.checks import is_concrete
from jaxpareto.common.types import Numbers

Tree = TypeVar("Tree")


def namespace(*arrays: object) -> ModuleType:
    """`jax.numpy` if any of the `arrays` is JAX's, and otherwise `numpy`."""
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def special_of(xp: ModuleType) -> ModuleType:
    """The special functions that go with a namespace."""
    return scipy.special if xp is np else jax.scipy.special


def untraced(tree: Tree) -> Tree:
    """The result of a compiled function as NumPy arrays, unless it is being traced."""
    return jax.tree.map(np.asarray, tree) if is_concrete(tree) else tree


def _is_numpy(tree: object) -> bool:
    return namespace(*jax.tree.leaves(tree)) is np


def stop_gradient(values: Tree) -> Tree:
    return values if _is_numpy(values) else jax.lax.stop_gradient(values)


def repeated(step: Callable[[Tree], Tree], state: Tree, count: int) -> Tree:
    """The `state` after so many steps."""
    if not _is_numpy(state):
        return jax.lax.scan(lambda own, _: (step(own), None), state, length=count)[0]
    for _ in range(count):
        state = step(state)
    return state


def while_loop(
    goes_on: Callable[[Tree], Numbers], step: Callable[[Tree], Tree], state: Tree
) -> Tree:
    if not _is_numpy(state):
        return jax.lax.while_loop(goes_on, step, state)
    while goes_on(state):
        state = step(state)
    return state


def log_sum_exp(values: Numbers) -> Numbers:
    """Along the last axis, for finite values. SciPy's checks would take most of the time."""
    if isinstance(values, jax.Array):
        return jax.nn.logsumexp(values, axis=-1)
    top = values.max(axis=-1)
    return top + np.log(np.exp(values - top[..., None]).sum(axis=-1))


def running_maximum(values: Numbers) -> Numbers:
    """Along a vector."""
    if isinstance(values, jax.Array):
        return jax.lax.cummax(values)
    return np.maximum.accumulate(values)


def by_column(function: Callable[..., Numbers], values: Numbers, *tables: Numbers) -> Numbers:
    """(n, T) from `function(column, *rows)`, for the columns of `values` and rows of `tables`."""
    if namespace(values, *tables) is jnp:
        return jax.vmap(function, (1, *[0] * len(tables)), 1)(values, *tables)
    return np.array(list(map(function, np.ascontiguousarray(values.T), *tables))).T


def replaced(
    values: Numbers, mask: Numbers, function: Callable[..., Numbers], *arguments: Numbers
) -> Numbers:
    """`values`, with `function(*arguments)` where the `mask` of their leading axes holds.

    NumPy works out only those entries, and overwrites `values`.
    """
    if namespace(values, mask, *arguments) is jnp:
        mask = mask.reshape(mask.shape + (1,) * (values.ndim - mask.ndim))
        return jnp.where(mask, function(*arguments), values)
    flat = np.flatnonzero(mask)
    chosen = np.unravel_index(flat, mask.shape)

    def entries(argument: Numbers) -> np.ndarray:
        """One index, where that serves, is several times quicker than one for each axis."""
        rest = argument.shape[mask.ndim :]
        if argument.shape[: mask.ndim] == mask.shape and np.asarray(argument).flags.c_contiguous:
            return np.take(argument.reshape(-1, *rest), flat, axis=0)
        if argument.shape[: mask.ndim] == (1,) * (mask.ndim - 1) + mask.shape[-1:]:
            return np.take(argument.reshape(-1, *rest), chosen[-1], axis=0)
        return np.broadcast_to(argument, mask.shape + rest)[chosen]

    values[chosen] = function(*map(entries, arguments))
    return values


def true_entries(mask: Numbers, size: int | None) -> tuple[tuple[Numbers, ...], Numbers]:
    """The indices at which `mask` holds, and which of them count.

    JAX needs their number in advance. It gives `size` of them, at most the size of the `mask`, of
    which the last may not count.
    """
    if size is None:
        indices = np.nonzero(mask)
        return indices, np.ones(len(indices[0]), bool)
    # One sort is less to compile than the running sums of jnp.nonzero.
    is_false, flat = jax.lax.sort_key_val(~jnp.ravel(mask), jnp.arange(mask.size))
    return jnp.unravel_index(flat[:size], mask.shape), ~is_false[:size]


def zeroed(tree: Tree, live: Numbers) -> Tree:
    """The tables in `tree`, with zeros in the rows that are not `live`."""

    def table(rows: Numbers) -> Numbers:
        xp = namespace(rows, live)
        return xp.where(live.reshape(-1, *[1] * (rows.ndim - 1)), rows, xp.zeros_like(rows))

    return jax.tree.map(table, tree)

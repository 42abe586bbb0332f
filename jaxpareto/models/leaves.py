"""What the leaves of a model may be, so that JAX, Equinox and optax all see its parameters."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxpareto.common.types import PyTree


class Number(float):
    """A Python float that Equinox's filters take for an array.

    They skip plain floats in silence. A NumPy float would be seen, but would also turn all work on
    float32 data into float64, which a Python float does not.
    """

    __slots__ = ()

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return np.float64

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(np.float64(float(self)), name)

    def __reduce_ex__(self, protocol: object) -> tuple:
        return as_leaf, (float(self),)


def as_leaf(leaf: Any) -> Any:
    """A float as a `Number`, and a function, such as an activation, as a tree with no leaves."""
    if type(leaf) is float:
        return Number(leaf)
    return jax.tree_util.Partial(leaf) if callable(leaf) else leaf


def is_network(value: object) -> bool:
    """Whether a field that is no model or correlation holds Equinox modules."""
    nodes = jax.tree.leaves(value, is_leaf=lambda node: isinstance(node, eqx.Module))
    return any(isinstance(node, eqx.Module) for node in nodes)


def weights_of(name: str, network: PyTree) -> Iterator[tuple[str, Any]]:
    """The name and the value of each leaf of the network in the field of this `name`."""
    for path, leaf in jax.tree.leaves_with_path(network):
        yield name + jax.tree_util.keystr(path), leaf


def is_floating(leaf: object) -> bool:
    return isinstance(leaf, float | np.floating) or (
        isinstance(leaf, np.ndarray | Array) and eqx.is_inexact_array(leaf)
    )

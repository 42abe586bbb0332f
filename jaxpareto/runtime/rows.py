"""Functions that give one number for each row of their inputs, and their derivatives."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxpareto.common.types import PyTree
from jaxpareto.runtime.compiling import precisely
from jaxpareto.runtime.substitution import substitute

#: From inputs and constants to one number for each row of the inputs, made from that row alone.
RowFunction = Callable[[PyTree, PyTree], Array]


class Orders(NamedTuple):
    """A `RowFunction` and its derivatives."""

    value: RowFunction
    #: The values, and the gradient of each in its own row.
    gradient: Callable[[PyTree, PyTree], tuple[Array, PyTree]]
    #: The change of those gradients along a third argument, which is shaped like the inputs.
    curvature: Callable[[PyTree, PyTree, PyTree], PyTree]

    @classmethod
    def of(cls, function: RowFunction) -> "Orders":
        """By JAX's own differentiation."""

        def gradient(inputs: PyTree, constants: PyTree) -> tuple[Array, PyTree]:
            values, pull_back = jax.vjp(lambda inputs: function(inputs, constants), inputs)
            return values, pull_back(jnp.ones_like(values))[0]

        def curvature(inputs: PyTree, constants: PyTree, direction: PyTree) -> PyTree:
            return jax.jvp(lambda own: gradient(own, constants)[1], (inputs,), (direction,))[1]

        return cls(function, gradient, curvature)


def _row_products(gradient: PyTree, direction: PyTree) -> Array:
    products = jax.tree.map(lambda a, b: jnp.sum(a * b, axis=range(1, a.ndim)), gradient, direction)
    return jax.tree.reduce(jnp.add, products)


def _first_order(gradient: Callable) -> Callable:
    """The derivative rule that finishes the backward pass at once.

    Inside a loop over chunks, reverse mode then keeps one gradient a row in place of all
    intermediates, and forward mode costs one pass however many tangents there are.
    """

    @precisely
    def rule(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
        values, slopes = gradient(*primals)
        return values, _row_products(slopes, tangents[0])

    return rule


def by_platform(on_cpu: Orders, general: Orders) -> RowFunction:
    """One function from its two forms. Derivatives past the second are those of `general`."""
    curvature = substitute(on_cpu.curvature, general.curvature, symmetric=True)

    def second_order(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
        values, slopes = gradient(*primals)
        changes = _row_products(slopes, tangents[0]), curvature(*primals, tangents[0])
        return (values, slopes), changes

    gradient = substitute(on_cpu.gradient, general.gradient, second_order)
    return substitute(on_cpu.value, general.value, _first_order(gradient))

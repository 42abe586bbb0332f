"""Functions whose derivative rule holds at every order.

JAX drops a `custom_jvp` rule when it takes a second derivative through a reverse-mode loop, and
differentiates the function's body in its place. A primitive has no body to fall back on.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.flatten_util import ravel_pytree
from jax.interpreters import ad, batching, mlir

from jaxpareto.common.checks import is_concrete
from jaxpareto.common.types import PyTree
from jaxpareto.runtime.compiling import precisely


def primitive(
    rule: Callable, outputs: int = 1, on_cpu: Callable[[Callable], Callable] | None = None
) -> Callable[[Callable], Callable]:
    """Make a primitive of a function that returns `outputs` arrays shaped like its arguments.

    The function must accept leading batch axes. `rule(results, x, dx)` gives the tangents of the
    results; only the first argument, x, is differentiated. `on_cpu` wraps the function there.
    """

    def decorate(function: Callable) -> Callable:
        operation = Primitive(f"jaxpareto_{function.__name__}")
        operation.multiple_results = True
        operation.def_abstract_eval(lambda x, *_: [x] * outputs)
        operation.def_impl(jax.jit(operation.bind))

        @precisely
        def jvp(primals: tuple, tangents: tuple) -> tuple[list, list]:
            results = operation.bind(*primals)
            return results, list(rule(results, primals[0], ad.instantiate_zeros(tangents[0])))

        def batch(axis_data: Any, arguments: tuple, axes: tuple) -> tuple[list, list[int | None]]:
            if all(axis is None for axis in axes):
                return operation.bind(*arguments), [None] * outputs
            fronts = [
                jnp.broadcast_to(value, (axis_data.size, *value.shape))
                if axis is None
                else jnp.moveaxis(value, axis, 0)
                for value, axis in zip(arguments, axes, strict=True)
            ]
            return operation.bind(*fronts), [0] * outputs

        ad.primitive_jvps[operation] = jvp
        batching.fancy_primitive_batchers[operation] = batch
        mlir.register_lowering(operation, mlir.lower_fun(function))
        if on_cpu is not None:
            mlir.register_lowering(operation, mlir.lower_fun(on_cpu(function)), platform="cpu")

        def call(*arguments: Array) -> Any:
            dtype = jnp.result_type(*arguments)
            results = operation.bind(
                *(jnp.asarray(a, dtype) for a in jnp.broadcast_arrays(*arguments))
            )
            return results[0] if outputs == 1 else tuple(results)

        call.__doc__ = function.__doc__
        return call

    return decorate


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _refusing(refusal: str, leaf: Array) -> Array:
    return leaf


@_refusing.defjvp
def _refuse(refusal: str, *_: object) -> tuple[Array, Array]:
    raise ValueError(refusal)


def without_derivative(tree: PyTree, refusal: str) -> PyTree:
    """`tree`, through which any derivative raises the `refusal`."""
    return jax.tree.map(lambda leaf: leaf if is_concrete(leaf) else _refusing(refusal, leaf), tree)


def by_jacobian(
    function: Callable[[PyTree, PyTree], PyTree], argument: PyTree, constants: PyTree
) -> PyTree:
    """`function(argument, constants)`, whose derivative is its Jacobian, found in forward mode.

    Reverse mode then has no loop to keep values from and to run backwards, which halves the code
    of a Hessian. It suits a function of few numbers, all floating, that is cheap to run.
    """

    @jax.custom_jvp
    def call(argument: PyTree, constants: PyTree) -> PyTree:
        return function(argument, constants)

    @call.defjvp
    @precisely
    def rule(primals: tuple, tangents: tuple) -> tuple[PyTree, PyTree]:
        flat, unravel = ravel_pytree(primals[0])

        def along(direction: Array) -> tuple[PyTree, PyTree]:
            return jax.jvp(lambda at: function(at, primals[1]), primals[:1], (unravel(direction),))

        values, slopes = jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(flat), dtype=flat.dtype))
        change = ravel_pytree(tangents[0])[0]
        return values, jax.tree.map(lambda slope: jnp.tensordot(change, slope, 1), slopes)

    return call(argument, constants)

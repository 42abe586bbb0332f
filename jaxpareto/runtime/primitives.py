"""Functions whose derivative rule holds at every order.

JAX drops a `custom_jvp` rule when it takes a second derivative through a reverse-mode loop, and
differentiates the function's body in its place. A primitive has no body to fall back on.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxpareto.common.types import PyTree
from jaxpareto.runtime.compiling import precise_jit, precisely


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


_substitute = Primitive("jaxpareto_substitute")
_substitute.multiple_results = True
_substitute.def_abstract_eval(lambda *_, shapes, **__: shapes)
_substitute.def_impl(lambda *flat, **own: jax.jit(partial(_substitute.bind, **own))(*flat))


def _bind(flat: Sequence[Array], quick: Callable, like: Callable, anywhere: bool) -> list[Array]:
    quick = precise_jit(quick)  # traced once, for its shapes and for its code
    shapes = tuple(quick.trace(*flat).jaxpr.out_avals)
    return _substitute.bind(*flat, quick=quick, like=like, anywhere=anywhere, shapes=shapes)


@precisely
def _substitute_jvp(primals: tuple, tangents: tuple, *, like: Callable, **_: object) -> tuple:
    moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero)]

    def of_moving(*values: Array) -> list[Array]:
        given = dict(zip(moving, values, strict=True))
        return like(*(given.get(i, primal) for i, primal in enumerate(primals)))

    return jax.jvp(of_moving, [primals[i] for i in moving], [tangents[i] for i in moving])


def _substitute_batch(axis_data: Any, flat: tuple, axes: tuple, **own: Any) -> tuple[list, list]:
    if all(axis is None for axis in axes):
        return _substitute.bind(*flat, **own), [None] * len(own["shapes"])
    quick, like = (jax.vmap(own[name], tuple(axes)) for name in ("quick", "like"))
    return _bind(flat, quick, like, own["anywhere"]), [0] * len(own["shapes"])


def _substitute_code(on_cpu: bool, *flat: Array, **own: Any) -> list[Array]:
    return precisely(own["quick" if on_cpu or own["anywhere"] else "like"])(*flat)


ad.primitive_jvps[_substitute] = _substitute_jvp
batching.fancy_primitive_batchers[_substitute] = _substitute_batch
mlir.register_lowering(_substitute, mlir.lower_fun(partial(_substitute_code, False)))
mlir.register_lowering(_substitute, mlir.lower_fun(partial(_substitute_code, True)), platform="cpu")


def substitute(quick: Callable, like: Callable, anywhere: bool = False) -> Callable:
    """`like`, with its values taken from `quick` on a CPU, or `anywhere`.

    Only `like` is ever differentiated. Neither function may close over traced values.
    """

    def call(*arguments: PyTree) -> PyTree:
        (flat, tree), results = jax.tree.flatten(arguments), []

        def flatly(function: Callable, *flat: Array) -> list[Array]:
            leaves, structure = jax.tree.flatten(function(*jax.tree.unflatten(tree, flat)))
            results.append(structure)
            return leaves

        leaves = _bind(flat, partial(flatly, quick), partial(flatly, like), anywhere)
        return jax.tree.unflatten(results[0], leaves)

    return call

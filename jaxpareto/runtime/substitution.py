"""Functions with one form for a CPU and one for everything else.

The choice is made when a program is lowered, and the general form is traced only if it is needed.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxpareto.common.types import PyTree
from jaxpareto.runtime.compiling import precise_jit, precisely
from jaxpareto.runtime.platforms import candidates, targeting

#: From so many results on, a CPU takes the members of a batch in turn.
MANY_ROWS = 32


class _Forms(NamedTuple):
    """The functions of `substitute`, from flat arguments to flat results."""

    on_cpu: Callable
    general: Callable
    rule: Callable | None
    symmetric: bool


_substitute = Primitive("jaxpareto_substitute")
_substitute.multiple_results = True
_substitute.def_abstract_eval(lambda *_, shapes, **__: shapes)
_substitute.def_impl(lambda *flat, **own: jax.jit(partial(_substitute.bind, **own))(*flat))


def _bind(flat: Sequence[Array], forms: _Forms) -> list[Array]:
    # Traced once, for its shapes and for its code.
    if "cpu" in candidates():
        forms = forms._replace(on_cpu=(traced := precise_jit(forms.on_cpu)))
    else:
        forms = forms._replace(general=(traced := precise_jit(forms.general)))
    shapes = tuple(targeting(candidates()[0], traced.trace)(*flat).jaxpr.out_avals)
    return _substitute.bind(*flat, forms=forms, shapes=shapes)


@precisely
def _jvp(primals: tuple, tangents: tuple, *, forms: _Forms, **_: object) -> tuple:
    if forms.rule is not None:
        return forms.rule(list(primals), list(map(ad.instantiate_zeros, tangents)))
    moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero)]

    def of_moving(*values: Array) -> list[Array]:
        given = dict(zip(moving, values, strict=True))
        return forms.general(*(given.get(i, primal) for i, primal in enumerate(primals)))

    return jax.jvp(of_moving, [primals[i] for i in moving], [tangents[i] for i in moving])


def _transpose(cotangents: Sequence, *flat: Any, **own: Any) -> list:
    assert own["forms"].symmetric
    known = flat[: -len(cotangents)]
    results = _substitute.bind(*known, *map(ad.instantiate_zeros, cotangents), **own)
    pairs = zip(flat[len(known) :], results, strict=True)
    return [None] * len(known) + [
        new if ad.is_undefined_primal(old) else None for old, new in pairs
    ]


def _in_turn(function: Callable, axes: tuple[int | None, ...]) -> Callable:
    """`jax.vmap`, by a loop.

    On a CPU a function of many rows gains nothing from a batch. In a loop its chunks still fit in
    cache, and it still skips padding, which under `jax.vmap` it would have to work through.
    """

    def looped(*flat: Array) -> list[Array]:
        moving = {i: jnp.moveaxis(flat[i], at, 0) for i, at in enumerate(axes) if at is not None}
        return lax.map(lambda own: function(*(own.get(i, a) for i, a in enumerate(flat))), moving)

    return looped


def _batch(axis_data: Any, flat: Sequence, axes: Sequence, **own: Any) -> tuple[list, list]:
    forms, count = own["forms"], len(own["shapes"])
    if all(axis is None for axis in axes):
        return _substitute.bind(*flat, **own), [None] * count
    flat, axes = list(flat), list(axes)
    for i in range(-count if forms.symmetric else 0, 0):  # they must stay shaped like the results
        if axes[i] is None:
            flat[i] = jnp.broadcast_to(flat[i], (axis_data.size, *flat[i].shape))
        flat[i], axes[i] = jnp.moveaxis(flat[i], axes[i] or 0, 0), 0
    has_many_rows = own["shapes"][0].size >= MANY_ROWS
    on_cpu = (_in_turn if has_many_rows else jax.vmap)(forms.on_cpu, tuple(axes))
    general = jax.vmap(forms.general, tuple(axes))
    rule = forms.rule and jax.vmap(forms.rule, (axes, axes))
    return _bind(flat, _Forms(on_cpu, general, rule, forms.symmetric)), [0] * count


def _code(platform: str, *flat: Array, forms: _Forms, **_: object) -> list[Array]:
    form = forms.on_cpu if platform == "cpu" else forms.general
    return targeting(platform, precisely(form))(*flat)


ad.primitive_jvps[_substitute] = _jvp
ad.primitive_transposes[_substitute] = _transpose
batching.fancy_primitive_batchers[_substitute] = _batch
mlir.register_lowering(_substitute, mlir.lower_fun(partial(_code, "accelerator")))
mlir.register_lowering(_substitute, mlir.lower_fun(partial(_code, "cpu")), platform="cpu")


def substitute(
    on_cpu: Callable, general: Callable, rule: Callable | None = None, symmetric: bool = False
) -> Callable:
    """`general`, with its values taken from `on_cpu` there. None may close over traced values.

    Derivatives are by `rule`, as for `jax.custom_jvp`, or else those of `general`. A `symmetric`
    function is linear in its last argument, and its own transpose there.
    """

    def call(*arguments: PyTree) -> PyTree:
        (flat, tree), results = jax.tree.flatten(arguments), []
        unflatten = partial(jax.tree.unflatten, tree)

        def flatly(function: Callable, *flat: Array) -> list[Array]:
            leaves, structure = jax.tree.flatten(function(*unflatten(flat)))
            results.append(structure)
            return leaves

        def flat_rule(*both: list[Array]) -> tuple[list[Array], ...]:
            assert rule is not None
            return tuple(map(jax.tree.leaves, rule(*map(unflatten, both))))

        forms = partial(flatly, on_cpu), partial(flatly, general), rule and flat_rule
        leaves = _bind(flat, _Forms(*forms, symmetric))
        return jax.tree.unflatten(results[0], leaves)

    return call

"""`jax.jit`, with the options of XLA's CPU compiler that suit each kind of function."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxpareto.numerics.checks import is_concrete

#: For long elementwise loops. XLA's default is 256 bits.
HOT = (("xla_cpu_prefer_vector_width", 512),)

#: For large functions that run only a few times, so that compiling is most of their cost.
QUICK = (*HOT, ("xla_cpu_use_fusion_emitters", False), ("xla_backend_optimization_level", 1))


@functools.cache
def _is_known(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda: None, compiler_options={name: value}).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


class _Tuned:
    def __init__(self, function: Callable, options: tuple, static: tuple[str, ...]) -> None:
        self._jit = functools.partial(jax.jit, function, static_argnames=static)
        self._nested, self._options = self._jit(), options

    @functools.cached_property
    def outermost(self) -> Any:
        on_cpu = jax.default_backend() == "cpu"
        known = dict(option for option in self._options if on_cpu and _is_known(*option))
        return self._jit(compiler_options=known or None)

    def __call__(self, *args: Any) -> Any:
        # Inside a jit even an operation on constants gives a tracer.
        outside = is_concrete(args) and is_concrete(jax.lax.neg(np.int32(0)))
        return (self.outermost if outside else self._nested)(*args)


def tuned_jit(options: tuple, *static: str) -> Callable[[Callable], _Tuned]:
    """A decorator like `jax.jit`, with those of the `options` that this XLA knows.

    Only an outermost jit can take options, so under a transformation it is a plain one.
    """
    return lambda function: _Tuned(function, options, static)

"""`jax.jit`, with the options of XLA's CPU compiler that suit each kind of function."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxpareto.numerics.checks import is_concrete

#: For loops over chunks that fit in cache: 512-bit vectors in place of 256, and no splitting of
#: one small operation over threads, which costs more than it saves.
CHUNKED = (
    ("xla_cpu_prefer_vector_width", 512),
    ("xla_disable_hlo_passes", "cpu-parallel-task-assigner"),
)

#: No optimisation: several times quicker to compile, and slower to run. Do not raise the level
#: to 1: with these emitters, jaxlib 0.10.2 then compiles some Hessians wrongly.
HASTY = (("xla_cpu_use_fusion_emitters", False), ("xla_backend_optimization_level", 0))


@functools.cache
def _known(options: tuple) -> dict[str, Any] | None:
    """The options, unless this backend or this version of XLA has no use for them."""
    if jax.default_backend() != "cpu":
        return None
    try:
        jax.jit(lambda: None, compiler_options=dict(options)).lower().compile()
    except jax.errors.JaxRuntimeError:
        return None
    return dict(options)


class _Tuned:
    def __init__(self, function: Callable, static: tuple[str, ...], options: tuple) -> None:
        self._jit = functools.partial(jax.jit, function, static_argnames=static)
        self._nested, self._options = self._jit(), options

    @functools.cached_property
    def outermost(self) -> Any:
        return self._jit(compiler_options=_known(self._options))

    def __call__(self, *args: Any) -> Any:
        # Inside a jit even an operation on constants gives a tracer.
        outside = is_concrete(args) and is_concrete(jax.lax.neg(np.int32(0)))
        return (self.outermost if outside else self._nested)(*args)


def tuned_jit(*static: str, options: tuple = CHUNKED) -> Callable[[Callable], _Tuned]:
    """A decorator like `jax.jit`.

    Only an outermost jit can take options, so under a transformation it is a plain one.
    """
    return lambda function: _Tuned(function, static, options)

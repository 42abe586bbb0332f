"""`jax.jit`, with the full vector width of the CPU where that can be asked for."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxpareto.numerics.checks import is_concrete

_WIDE = {"xla_cpu_prefer_vector_width": 512}


@functools.cache
def _options() -> dict[str, Any] | None:
    """`_WIDE`, unless this backend or this version of XLA has no use for it."""
    if jax.default_backend() != "cpu":
        return None
    try:
        jax.jit(lambda: None, compiler_options=_WIDE).lower().compile()
    except jax.errors.JaxRuntimeError:
        return None
    return _WIDE


class hot_jit:
    """Jit a function whose time goes into long elementwise loops.

    XLA uses 256-bit vectors by default, and 512-bit ones are about a quarter faster here. Only an
    outermost jit can ask for them, so under a transformation this is a plain `jax.jit`.
    """

    def __init__(self, function: Callable, static_argnames: tuple[str, ...] = ()) -> None:
        self._jit = functools.partial(jax.jit, function, static_argnames=static_argnames)
        self._nested = self._jit()

    @functools.cached_property
    def outermost(self) -> Any:
        return self._jit(compiler_options=_options())

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        # Inside a jit even an operation on constants gives a tracer.
        outside = is_concrete(args, kwargs) and is_concrete(jax.lax.neg(np.int32(0)))
        return (self.outermost if outside else self._nested)(*args, **kwargs)

"""`jax.jit`, with the options of XLA's CPU compiler that suit each kind of work."""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

import jax
import jaxlib
import numpy as np
from jax.extend.core import Jaxpr, jaxprs_in_params

from jaxpareto.common.checks import is_concrete
from jaxpareto.runtime.platforms import platform_of, targeting

P = ParamSpec("P")
R = TypeVar("R")

#: For loops over chunks that fit in cache: 512-bit vectors in place of 256, and no splitting of
#: one small operation over threads, which costs more than it saves.
_CHUNKED = (
    ("xla_cpu_prefer_vector_width", 512),
    ("xla_disable_hlo_passes", "cpu-parallel-task-assigner"),
)

#: With 512-bit vectors, jaxlib 0.10.2 gives wrong values for these, which a user's model may hold.
_ARCTANGENTS = ("atan", "atan2", "asin", "acos")

#: No optimisation: several times quicker to compile, and slower to run.
_UNOPTIMISED: tuple[tuple[str, int], ...] = (("xla_backend_optimization_level", 0),)
if jaxlib.__version__.startswith("0.10."):
    # Its older emitters are quicker still. Do not raise the level to 1: with these emitters,
    # jaxlib 0.10.2 then compiles some Hessians wrongly.
    _UNOPTIMISED += (("xla_cpu_use_fusion_emitters", False),)

_options: contextvars.ContextVar[tuple] = contextvars.ContextVar("options", default=_CHUNKED)


def precisely(function: Callable[P, R]) -> Callable[P, R]:
    """`function`, with its matrix products at full precision.

    By default a GPU rounds the factors of a float32 product to 10 bits. JAX reads the setting
    when it traces a product, so a derivative rule, which is traced later, needs its own.
    """

    @functools.wraps(function)
    def wrapped(*args: P.args, **options: P.kwargs) -> R:
        with jax.default_matmul_precision("highest"):
            return function(*args, **options)

    return wrapped


def precise_jit(function: Callable, **options: Any) -> jax.stages.Wrapped:
    """`jax.jit` of `precisely(function)`."""
    return jax.jit(precisely(function), **options)


@contextlib.contextmanager
def unoptimised(active: bool = True) -> Iterator[None]:
    """Compile the `tuned_jit` functions called here without optimisation, as they do little."""
    token = _options.set(_UNOPTIMISED if active else _CHUNKED)
    try:
        yield
    finally:
        _options.reset(token)


def _compiles_with(options: dict[str, Any]) -> bool:
    try:
        with jax.default_device(jax.local_devices(backend="cpu")[0]):
            jax.jit(lambda: None, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


@functools.cache
def _known(options: tuple) -> dict[str, Any]:
    """Those of the options that this version of XLA has. It refuses all if one is unknown."""
    if _compiles_with(dict(options)):
        return dict(options)
    return {name: value for name, value in options if _compiles_with({name: value})}


def _has_arctangent(jaxpr: Jaxpr) -> bool:
    return any(
        equation.primitive.name in _ARCTANGENTS
        or any(map(_has_arctangent, jaxprs_in_params(equation.params)))
        for equation in jaxpr.eqns
    )


class _Tuned:
    def __init__(self, function: Callable, static: tuple[str, ...]) -> None:
        function, jit = precisely(function), functools.partial(jax.jit, static_argnames=static)
        on_cpu = targeting("cpu", function)
        self._nested, self._accelerated = jit(function), jit(targeting("accelerator", function))
        self._outermost = functools.cache(
            lambda options: jit(on_cpu, compiler_options=_known(options))
        )
        self._is_narrow: dict[tuple, bool] = {}

    def _for(self, args: tuple, leaves: list, structure: object) -> jax.stages.Wrapped:
        """The jit with the present options, but without wide vectors where they would go wrong."""
        if platform_of(leaves) != "cpu":
            return self._accelerated
        if (options := _options.get()) is not _CHUNKED:
            return self._outermost(options)
        kind = structure, *filter(callable, leaves)
        if kind not in self._is_narrow:
            self._is_narrow[kind] = _has_arctangent(
                self._outermost(options).trace(*args).jaxpr.jaxpr
            )
        return self._outermost(_CHUNKED[1:] if self._is_narrow[kind] else options)

    def lower(self, *args: Any) -> jax.stages.Lowered:
        """Trace for these arguments. A later call reuses that, and any `compile()` of it."""
        return self._for(args, *jax.tree.flatten(args)).lower(*args)

    def __call__(self, *args: Any) -> Any:
        leaves, structure = jax.tree.flatten(args)
        # Inside a jit even an operation on constants gives a tracer.
        if is_concrete(leaves) and is_concrete(jax.lax.neg(np.int32(0))):
            return self._for(args, leaves, structure)(*args)
        return self._nested(*args)


def tuned_jit(*static: str) -> Callable[[Callable], _Tuned]:
    """A decorator like `jax.jit`.

    Only an outermost jit can take options and know its platform, so under a transformation it is a
    plain one.
    """
    return lambda function: _Tuned(function, static)

"""The platform that the code being traced will be compiled for.

It is known in the package's own outermost calls, and when a program is lowered. It is not known
while a user's function is traced, since that may later be compiled for any device.
"""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax
from jax import lax

from jaxpareto.common.types import PyTree

P = ParamSpec("P")
R = TypeVar("R")

#: "cpu", "accelerator", or None if it is not known. JAX keeps traces apart by it.
_target = jax.make_user_context(None)

PLATFORMS = ("cpu", "accelerator")


def is_accelerator() -> bool:
    """Whether the code being traced is known to be for a GPU or another accelerator."""
    return _target.value == "accelerator"


def candidates() -> tuple[str, ...]:
    """The platforms that the code being traced may be for."""
    return PLATFORMS if _target.value is None else (_target.value,)


def targeting(platform: str, function: Callable[P, R]) -> Callable[P, R]:
    """`function`, to be traced for `platform`."""

    @functools.wraps(function)
    def wrapped(*args: P.args, **options: P.kwargs) -> R:
        with _target(platform):
            return function(*args, **options)

    return wrapped


def per_platform(function: Callable[[], R]) -> R:
    """The result of `function`, traced for each candidate. Only one of the traces is compiled."""
    if len(candidates()) == 1:
        return function()
    on_cpu, elsewhere = (targeting(platform, function) for platform in PLATFORMS)
    return lax.platform_dependent(cpu=on_cpu, default=elsewhere)


def platform_of(arguments: PyTree) -> str:
    """Where JAX runs a call with these concrete arguments."""
    placed = (
        next(iter(leaf.devices()))
        for leaf in jax.tree.leaves(arguments)
        if isinstance(leaf, jax.Array) and leaf.committed
    )
    device = next(placed, jax.default_device.value or jax.devices()[0])
    return "cpu" if getattr(device, "platform", device) == "cpu" else "accelerator"

"""The fixed room that lets a likelihood be built from traced data, and what can go wrong then."""

import enum
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxpareto.common.checks import check_count, is_concrete, option_error
from jaxpareto.common.types import Numbers


class Capacity(NamedTuple):
    """The most events, and the most different sets of missing sites, that a likelihood holds."""

    events: int
    patterns: int

    @classmethod
    def of(cls, shape: tuple[int, ...], max_events: int, max_patterns: int | None) -> "Capacity":
        """What was asked for, but no more than data of this `shape` (days, D) can need."""
        days, sites = shape
        patterns = min(days, 2**sites - 2)
        if max_patterns is not None:
            patterns = min(patterns, check_count("max_patterns", max_patterns, 0))
        return cls(min(check_count("max_events", max_events), days), patterns)


class Fault(enum.IntFlag):
    """What is wrong with data that could not be refused, because they were traced."""

    EVENTS = 1
    PATTERNS = 2
    VALUES = 4
    THRESHOLD = 8

    def where(self, condition: Numbers) -> Array:
        """This fault's code if the `condition` holds, and otherwise zero."""
        return jnp.where(condition, self.value, 0).astype(jnp.int32)


def refuse_fault(code: Numbers | None, events: Numbers) -> None:
    """Raise what a concrete `code` says about a likelihood with so many `events`."""
    if code is None or not is_concrete(code, events):
        return
    fault = Fault(int(code))
    if Fault.VALUES in fault:
        raise ValueError(
            "y holds a negative or infinite value. Put it on the Pareto scale with to_pareto, and "
            "mark a missing value with NaN."
        )
    if Fault.THRESHOLD in fault:
        raise ValueError("threshold must be positive and finite.")
    if Fault.EVENTS in fault:
        raise option_error(
            f"The data have {int(events)} events, which is more than max_events. Raise max_events "
            "or the threshold.",
            "max_events",
        )
    if Fault.PATTERNS in fault:
        raise option_error(
            "The data have more different sets of missing sites than max_patterns. Raise "
            "max_patterns, or leave it out.",
            "max_patterns",
        )

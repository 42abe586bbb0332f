"""Turning data into a table of terms whose shape does not depend on their values.

The steps are those of `layout`, in JAX and for one group of all sites. Rows that are not needed
are zeros at the end of each table, which a CPU skips.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpareto.common.types import Numbers
from jaxpareto.likelihoods.capacity import Capacity, Fault
from jaxpareto.likelihoods.layout import (
    EVENTS_PER_COPY,
    MAX_TABLE,
    Layout,
    Passes,
    TermTable,
    cell_states,
    event_terms,
    exponent_terms,
    passes_of,
    pattern_usage,
)
from jaxpareto.likelihoods.sampling import MassPasses
from jaxpareto.runtime.arrays import true_entries, zeroed
from jaxpareto.runtime.compiling import precise_jit


def _mass_terms(capacity: Capacity, width: int) -> int:
    """The most terms that all masses have together."""
    return (1 + capacity.patterns) * (width - 1)


def table_size(capacity: Capacity, width: int) -> int:
    """About how many numbers the proposals of all terms take."""
    return (capacity.events + _mass_terms(capacity, width)) * width**2


def _check_size(capacity: Capacity, width: int) -> None:
    if table_size(capacity, width) > MAX_TABLE:
        raise ValueError(
            f"Room for {capacity.events} events and {capacity.patterns} sets of missing sites "
            f"takes {table_size(capacity, width) // width**2} terms of {width} sites; the limit at "
            f"that size is {MAX_TABLE // width**2}. Lower max_events, or give max_patterns, which "
            "is 0 for data with no gaps."
        )


def _number_patterns(observed: Array, most: int) -> tuple[Array, Array, Array]:
    """The (1 + most, D) patterns of observed sites, each day's number, and whether there are more.

    Pattern 0 has every site, and so have those that no day needs. An empty day counts with it.
    """
    missing = ~observed & observed.any(axis=1, keepdims=True)
    patterns = jnp.ones((1 + most, observed.shape[1]), bool)
    if not most:
        return patterns, jnp.zeros(len(observed), np.int32), missing.any()
    order = jnp.lexsort(jnp.packbits(missing, axis=1).T)
    ranked = missing[order]
    is_new = jnp.any(ranked != jnp.pad(ranked, [(1, 0), (0, 0)])[:-1], axis=1)
    numbers = jnp.cumsum(is_new, dtype=np.int32)
    index = jnp.zeros_like(numbers).at[order].set(jnp.minimum(numbers, most))
    return patterns.at[index].set(~missing), index, numbers[-1] > most


def _mass_passes(terms: TermTable, passes: Passes, most: int) -> MassPasses:
    """A minibatch keeps all of them."""
    (kept,), live = true_entries((terms.sign[passes.term] != 0) & (passes.weight > 0), most)
    none = jnp.zeros(0, np.int32)
    return MassPasses(zeroed(kept + 1, live).astype(np.int32), none, none)


@functools.partial(precise_jit, static_argnames=["capacity", "num_points", "least_copies"])
def fixed_layout(
    y: Array,
    exact: Array,
    events: Array,
    threshold: Array | None,
    capacity: Capacity,
    num_points: int,
    least_copies: int = 1,
) -> tuple[Layout, Array, Array]:
    """`build_layout`, and the code of any `Fault`.

    The terms of the mass of all sites get at least `least_copies` passes.
    """
    width = y.shape[1]
    _check_size(capacity, width)
    observed = ~jnp.isnan(y)
    state = cell_states(observed, events)
    patterns, index, has_more = _number_patterns(observed, capacity.patterns)
    fault = Fault.EVENTS.where(events.sum() > capacity.events) | Fault.PATTERNS.where(has_more)

    (days,), live = true_entries(events, capacity.events)
    terms = zeroed(event_terms(y, exact, observed, days, 0), live)
    usage = jnp.where(live, 0.0, -1.0)
    first: Numbers = jnp.full(len(patterns), -1)
    parent: Numbers = jnp.zeros(len(patterns), int)
    mass_passes = 0
    if threshold is not None:
        # Every pattern of a day has some usage, and the first is needed even if no day has it.
        uses = pattern_usage(index, len(patterns), state, live.sum())
        uses = jnp.asarray(uses).at[0].max(EVENTS_PER_COPY * least_copies)
        room = _mass_terms(capacity, width)
        of_masses, uses, first, parent = exponent_terms(patterns, threshold, uses, 0, 0, room)
        terms = jax.tree.map(lambda *parts: jnp.concatenate(parts), terms, of_masses)
        usage = jnp.append(usage, jnp.where(of_masses.sign != 0, uses, -1))
        # A term has under twice the passes that its usage asks for, and an event uses two masses.
        wanted = least_copies + (2 if capacity.patterns else 1) * capacity.events / EVENTS_PER_COPY
        mass_passes = room + (width - 1) * int(np.ceil(2 * wanted))
    passes = passes_of(terms, usage, num_points, capacity.events + mass_passes)
    layout = Layout(
        jnp.arange(width, dtype=np.int32)[None],
        jnp.ones(1),
        terms,
        passes,
        _mass_passes(terms, passes, mass_passes),
        state[:, None],
        index[:, None],
        jnp.zeros(len(patterns)),
        (first + 1).astype(np.int32),
        parent.astype(np.int32),
    )
    return layout, patterns, fault

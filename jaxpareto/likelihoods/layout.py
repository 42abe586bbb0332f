"""Turning data into tables of terms, on the host. `fixed_layout` takes the same steps in JAX.

The sites fall into groups: one for a full likelihood, many for a block likelihood. A *cell* is a
group on a day. An event cell has one term. Each pattern of gaps in a group has a *mass*, the
measure of its events, which for the max risk is V(u) and has terms of its own.
"""

from typing import NamedTuple

import numpy as np
from jax.typing import ArrayLike

from jaxpareto.common.types import Numbers
from jaxpareto.likelihoods.data import patterns_of
from jaxpareto.likelihoods.sampling import MassPasses
from jaxpareto.models.interface import ABSENT, CENSORED, EXACT
from jaxpareto.numerics import lattice
from jaxpareto.runtime.arrays import namespace, true_entries, zeroed
from jaxpareto.runtime.batching import pad_rows

UNSEEN, QUIET, EVENT = 0, 1, 2

#: An error in a mass counts once for each event that uses it. For this many events, its terms
#: get as many points as an event's.
EVENTS_PER_COPY = 128

#: At few sites a pass costs little, so V(u) of a full likelihood gets at least about so many.
MIN_MASS_PASSES = 8

#: The most numbers that the proposals of all terms may take: 2.4 GB.
MAX_TABLE = 6 * 10**8


class TermTable(NamedTuple):
    """T terms of W slots."""

    #: (T,) the row of the table of log values: a day plus one, or 0, the thresholds, for a mass.
    row: Numbers
    group: Numbers
    #: (T, W) which member of the group each slot holds.
    slots: Numbers
    #: (T, W - 1), sorted.
    role: Numbers
    #: (T,) the mass a term adds to, and the sign it does so with: 0 for the term of an event.
    mass: Numbers
    sign: Numbers


class Passes(NamedTuple):
    """Runs of the lattice rule, sorted by cost. A term of a mass may have several."""

    term: Numbers
    offset: Numbers
    #: One over the number of passes of the term, or an event's weight in a minibatch.
    weight: Numbers


class Layout(NamedTuple):
    """Everything discrete about a likelihood."""

    #: (groups, W) the sites of each group. A short group repeats its first, in absent slots.
    members: Numbers
    #: (groups,) what each group's log-likelihood is multiplied by, of either sign.
    weights: Numbers
    terms: TermTable
    passes: Passes
    of_masses: MassPasses
    #: (days, groups) UNSEEN, QUIET or EVENT, and the mass of the cell's pattern.
    cell_state: Numbers
    cell_mass: Numbers
    #: (masses,) a part that is known exactly; one plus the site whose 1 / u is a further part, or
    #: 0; and one plus the mass that it is added to, or 0.
    mass_constant: Numbers
    mass_site: Numbers
    mass_parent: Numbers


def sorted_terms(role: Numbers, anchor: Numbers, *columns: ArrayLike) -> TermTable:
    """TermTable from unsorted roles (T, W), with `columns` their row, group, mass and sign."""
    xp = namespace(role, anchor)
    rank = xp.where(xp.arange(role.shape[1])[None] == anchor[:, None], -1, role.astype(np.int8))
    slots = xp.argsort(rank, axis=1, stable=True)
    row, group, mass, sign = (xp.broadcast_to(c, len(rank)).astype(np.int32) for c in columns)
    sorted_role = xp.take_along_axis(rank, slots, axis=1)[:, 1:]
    return TermTable(row, group, slots.astype(np.int32), sorted_role, mass, sign)


def cell_states(observed: Numbers, is_event: Numbers) -> Numbers:
    """(days,) the state of a group on each day."""
    xp = namespace(observed, is_event)
    return xp.where(is_event, EVENT, xp.where(observed.any(axis=1), QUIET, UNSEEN)).astype(np.int8)


def event_terms(
    values: Numbers, exact: Numbers, observed: Numbers, days: Numbers, group: int
) -> TermTable:
    """The terms of a group on these `days`. The anchor of each is its largest exact value."""
    xp = namespace(values, days)
    role = xp.where(exact[days], EXACT, xp.where(observed[days], CENSORED, ABSENT))
    anchor = xp.where(exact[days], values[days], -1).argmax(axis=1)
    return sorted_terms(role, anchor, days + 1, group, 0, 0)


def pattern_usage(index: Numbers, count: int, state: Numbers, events: Numbers | int) -> Numbers:
    """How many `events` each of `count` patterns can expect, from the `index` of each day's."""
    xp = namespace(index)
    days = np.bincount(index, minlength=count) if xp is np else xp.bincount(index, length=count)
    return days * (xp.maximum(events, 1) / xp.maximum((state != UNSEEN).sum(), 1))


def exponent_terms(
    patterns: Numbers,
    u: Numbers,
    usage: Numbers,
    group: int,
    first_mass: int,
    size: int | None = None,
    turn: np.ndarray | None = None,
) -> tuple[TermTable, Numbers, Numbers, Numbers]:
    """The terms of V(u) for each pattern, their usage, and each mass's first slot and parent.

    Pattern 0 has every site. One with few gaps is that mass less the measure of exceeding only
    at its missing sites, which takes one small term for each of those. JAX needs the `size` of the
    table. `turn` (W,) is each site's place in the order of the split; by default its own.
    """
    xp = namespace(patterns)
    missing = patterns[:1] & ~patterns
    subtract = (missing @ (1 / u) < patterns @ (1 / u) / 2) & missing.any(axis=1)
    usage = usage + xp.where(xp.arange(len(usage)) == 0, xp.sum(usage * subtract), 0)

    anchors = xp.where(subtract[:, None], missing, patterns) & (usage > 0)[:, None]
    # Nothing lies below the first anchor of a plain sum, so its term is 1 / u.
    position = xp.arange(len(u))[None]
    order = position if turn is None else turn[None]
    earliest = xp.where(anchors, order, len(u)).argmin(axis=1)
    first = xp.where(anchors.any(axis=1) & ~subtract, earliest, -1)
    (pattern, anchor), live = true_entries(anchors & (position != first[:, None]), size)
    below = anchors[pattern] & (order < order[0, anchor][:, None])
    below |= (patterns & subtract[:, None])[pattern]
    sign = xp.where(subtract[pattern], -1, 1)
    role = xp.where(below, CENSORED, ABSENT)
    terms = sorted_terms(role, anchor, 0, group, first_mass + pattern, sign)
    return zeroed(terms, live), usage[pattern], first, xp.where(subtract, first_mass + 1, 0)


def passes_of(terms: TermTable, usage: Numbers, num_points: int, size: int | None = None) -> Passes:
    """For terms that so many events use. JAX needs the `size` of the table, and marks the terms
    that are padding by a negative `usage`."""
    xp, point_bits = namespace(usage), num_points.bit_length() - 1
    wanted = xp.ceil(xp.log2(xp.maximum(usage / EVENTS_PER_COPY, 1))).astype(int)
    copy_bits = xp.minimum(wanted, lattice.MAX_POINTS.bit_length() - 1 - point_bits)
    order = xp.argsort(-(terms.role == CENSORED).sum(axis=1), stable=True)
    copies = xp.where(usage < 0, 0, 1 << copy_bits)[order]
    ends = xp.cumsum(copies)
    number = xp.arange(ends[-1] if size is None else size)
    place = xp.minimum(xp.searchsorted(ends, number, side="right"), len(ends) - 1)
    term, turn = order[place], number - (ends - copies)[place]
    offset = turn.astype(np.uint32) << (32 - point_bits - copy_bits[term]).astype(np.uint32)
    passes = Passes(term.astype(np.int32), offset, 1 / (1 << copy_bits[term]).astype(usage.dtype))
    return zeroed(passes, number < ends[-1])


def _count_events(exact: np.ndarray, members: np.ndarray) -> int:
    by_site = np.packbits(exact, axis=0).T.copy()
    return sum(int(np.bitwise_count(np.bitwise_or.reduce(by_site[m])).sum()) for m in members)


def check_size(terms: int, width: int) -> None:
    if terms * width**2 > MAX_TABLE:
        raise ValueError(
            f"These events and patterns of gaps make at least {terms} terms of {width} sites; the "
            f"limit at that size is {MAX_TABLE // width**2}. Raise the threshold, drop sites with "
            "many gaps, or use vecchia_likelihood with few neighbours, block_likelihood with small "
            "blocks, or pairwise_likelihood."
        )


def build_layout(
    y: np.ndarray,
    exact: np.ndarray,
    groups: list[np.ndarray],
    num_points: int,
    *,
    events: np.ndarray | None = None,
    threshold: np.ndarray | None = None,
    turn: np.ndarray | None = None,
) -> tuple[Layout, np.ndarray]:
    """Lay out a likelihood. Also returns the (masses, W) pattern of each mass.

    Parameters
    ----------
    y, exact : (days, D)
        The data, and which values count as exact. The other observed ones are censored.
    events : (days,)
        Which days are events; by default a cell is one if it has an exact value.
    threshold : (D,)
        If given, the masses are V(threshold). If not, they are left at zero.
    turn : (D,)
        Each site's place in the order in which V(threshold) is split.
    """
    width = max(map(len, groups))
    members = np.array([np.append(g, np.full(width - len(g), g[0])) for g in groups], np.int32)
    usages: list[Numbers] = []
    parts, states, indices, masses = [], [], [], []
    first_mass, y, exact = 0, np.asfortranarray(y), np.asfortranarray(exact)
    check_size(_count_events(exact, members) if events is None else events.sum(), width)
    for number, sites in enumerate(members):
        real = np.arange(width) < len(groups[number])
        values = y[:, sites]
        observed, known = ~np.isnan(values) & real, exact[:, sites] & real
        is_event = known.any(axis=1) if events is None else events
        state = cell_states(observed, is_event)
        (days,) = np.nonzero(is_event)
        parts.append(event_terms(values, known, observed, days, number))
        usages.append(np.zeros(len(days)))

        patterns, index = patterns_of(observed)
        order = np.argsort(~(patterns == real).all(axis=1), kind="stable")
        patterns, index = patterns[order], np.argsort(order)[index]
        if (patterns[0] != real).any():
            patterns, index = np.vstack([real, patterns]), index + 1
        first: Numbers = np.full(len(patterns), -1)
        parent: Numbers = np.zeros(len(patterns), int)
        if threshold is not None:
            usage = pattern_usage(index, len(patterns), state, len(days))
            own_turn = None if turn is None else turn[sites].argsort().argsort()
            terms, usage, first, parent = exponent_terms(
                patterns, threshold[sites], usage, number, first_mass, turn=own_turn
            )
            if len(groups) == 1:
                least = EVENTS_PER_COPY * (MIN_MASS_PASSES // max(width - 1, 1))
                usage = np.where(terms.mass == 0, np.maximum(usage, least), usage)
            parts.append(terms)
            usages.append(usage)
        states.append(state)
        indices.append((first_mass + index).astype(np.int32))
        masses.append((patterns, np.where(first < 0, 0, sites[first] + 1), parent))
        first_mass += len(patterns)

    terms = TermTable(*map(np.concatenate, zip(*parts, strict=True)))
    check_size(len(terms.row), width)
    passes = passes_of(terms, np.concatenate(usages), num_points)
    patterns, site, parent = map(np.concatenate, zip(*masses, strict=True))
    layout = Layout(
        members,
        np.ones(len(groups)),
        TermTable(*map(pad_rows, terms)),
        Passes(*map(pad_rows, passes)),
        MassPasses.of(np.where(terms.sign != 0, terms.mass, -1)[passes.term], parent, width),
        np.column_stack(states),
        np.column_stack(indices),
        np.zeros(len(site)),
        site.astype(np.int32),
        parent.astype(np.int32),
    )
    return layout, patterns

"""Turning data into tables of terms, on the host.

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
from jaxpareto.runtime.batching import pad_rows

UNSEEN, QUIET, EVENT = 0, 1, 2

#: An error in a mass counts once for each event that uses it. For this many events, its terms
#: get as many points as an event's.
EVENTS_PER_COPY = 128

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


def sorted_terms(role: np.ndarray, anchor: np.ndarray, *columns: ArrayLike) -> TermTable:
    """TermTable from unsorted roles (T, W), with `columns` their row, group, mass and sign."""
    rank = role.astype(np.int8)
    rank[np.arange(len(rank)), anchor] = -1
    slots = np.argsort(rank, axis=1, kind="stable")
    row, group, mass, sign = (np.broadcast_to(c, len(rank)).astype(np.int32) for c in columns)
    sorted_role = np.take_along_axis(rank, slots, axis=1)[:, 1:]
    return TermTable(row, group, slots.astype(np.int32), sorted_role, mass, sign)


def _exponent_terms(
    patterns: np.ndarray, u: np.ndarray, usage: np.ndarray, group: int, first_mass: int
) -> tuple[TermTable, np.ndarray, np.ndarray, np.ndarray]:
    """The terms of V(u) for each pattern, their usage, and each mass's first slot and parent.

    Pattern 0 has every site. One with few gaps is that mass less the measure of exceeding only
    at its missing sites, which takes one small term for each of those.
    """
    whole, position = patterns[0], np.arange(len(u))
    missing = whole & ~patterns
    subtract = (missing @ (1 / u) < patterns @ (1 / u) / 2) & missing.any(axis=1)
    usage = usage.copy()
    usage[0] += usage[subtract].sum()

    anchors = np.where(subtract[:, None], missing, patterns) & (usage > 0)[:, None]
    pattern, anchor = np.nonzero(anchors)
    below = anchors[pattern] & (position < anchor[:, None])
    below |= (patterns & subtract[:, None])[pattern]
    free = ~below.any(axis=1)
    first = np.full(len(patterns), -1)
    first[pattern[free]] = anchor[free]
    pattern, anchor, role = pattern[~free], anchor[~free], np.where(below[~free], CENSORED, ABSENT)
    sign = np.where(subtract[pattern], -1, 1)
    terms = sorted_terms(role, anchor, 0, group, first_mass + pattern, sign)
    return terms, usage[pattern], first, np.where(subtract, first_mass + 1, 0)


def passes_of(terms: TermTable, usage: np.ndarray, num_points: int) -> Passes:
    """For terms that so many events use."""
    wanted = np.ceil(np.log2(np.maximum(usage / EVENTS_PER_COPY, 1))).astype(int)
    copies = np.minimum(2**wanted, lattice.MAX_POINTS // num_points)
    order = np.argsort(-(terms.role == CENSORED).sum(axis=1), kind="stable")
    term = np.repeat(order, copies[order])
    turn = np.arange(len(term)) - np.repeat(np.cumsum(copies[order]) - copies[order], copies[order])
    offset = (turn * (2**32 // (num_points * copies[term]))).astype(np.uint32)
    return Passes(term.astype(np.int32), offset, 1 / copies[term])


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
    """
    width = max(map(len, groups))
    members = np.array([np.append(g, np.full(width - len(g), g[0])) for g in groups], np.int32)
    usages: list[np.ndarray] = []
    parts, states, indices, masses = [], [], [], []
    first_mass, y, exact = 0, np.asfortranarray(y), np.asfortranarray(exact)
    check_size(_count_events(exact, members) if events is None else events.sum(), width)
    for number, sites in enumerate(members):
        real = np.arange(width) < len(groups[number])
        values = y[:, sites]
        observed, known = ~np.isnan(values) & real, exact[:, sites] & real
        is_event = known.any(axis=1) if events is None else events
        state = np.where(is_event, EVENT, np.where(observed.any(axis=1), QUIET, UNSEEN))
        (days,) = np.nonzero(is_event)
        role = np.where(known[days], EXACT, np.where(observed[days], CENSORED, ABSENT))
        anchor = np.where(known[days], values[days], -1).argmax(axis=1)
        parts.append(sorted_terms(role, anchor, days + 1, number, 0, 0))
        usages.append(np.zeros(len(days)))

        patterns, index = patterns_of(observed)
        order = np.argsort(~(patterns == real).all(axis=1), kind="stable")
        patterns, index = patterns[order], np.argsort(order)[index]
        if (patterns[0] != real).any():
            patterns, index = np.vstack([real, patterns]), index + 1
        first, parent = np.full(len(patterns), -1), np.zeros(len(patterns), int)
        if threshold is not None:
            share = max(len(days), 1) / max((state != UNSEEN).sum(), 1)
            usage = np.bincount(index, minlength=len(patterns)) * share
            terms, usage, first, parent = _exponent_terms(
                patterns, threshold[sites], usage, number, first_mass
            )
            parts.append(terms)
            usages.append(usage)
        states.append(state.astype(np.int8))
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

"""Randomising a likelihood's lattice rules, so that the errors of like events cancel.

The integrands of events with equally many censored sites are much alike, once each has its tightest
bound first. So all events take one random shift, and each takes another part of one fine lattice.
Two neighbours in the order of cost then make a rule of twice the points, four make one of four
times, and so on. Each event's own rule is still uniformly shifted, and loses no precision.
"""

import numpy as np

from jaxpareto.common.types import Numbers
from jaxpareto.likelihoods.layout import Passes, TermTable
from jaxpareto.models.interface import CENSORED
from jaxpareto.runtime.arrays import namespace

#: For reversing bits: which of them are moved up, and by how many places.
_SWAPS = (0x55555555, 1), (0x33333333, 2), (0x0F0F0F0F, 4), (0x00FF00FF, 8), (0x0000FFFF, 16)


def _reversed_bits(numbers: Numbers) -> Numbers:
    for mask, places in _SWAPS:
        numbers = (numbers & np.uint32(mask)) << places | (numbers >> places) & np.uint32(mask)
    return numbers


def with_event_offsets(terms: TermTable, passes: Passes, num_points: int) -> Passes:
    """`passes`, with a part of the fine lattice for each that is an event's."""
    xp = namespace(terms.row, passes.term)
    is_event = (terms.row[passes.term] > 0) & (passes.weight > 0)
    rank = xp.cumsum(is_event, dtype=np.uint32) - np.uint32(1)
    offset = _reversed_bits(rank) >> num_points.bit_length() - 1
    return passes._replace(offset=xp.where(is_event, offset, passes.offset))


def shared_shifts(terms: TermTable, own: Numbers) -> Numbers:
    """(T, W + 1) the shifts: a mass's terms keep their `own`, and events share the last row.

    The censored slots come last, and the radius after them. Whatever their number, the radius
    takes the first entry of that row, and they take the next ones.
    """
    xp = namespace(terms.row, own)
    size = terms.role.shape[1]
    slot = np.arange(size + 2)[None]
    entry = np.where(slot < size, np.maximum(slot - size + np.arange(size + 1)[:, None] + 1, 0), 0)
    by_count = own[-1][entry]
    censored = xp.sum(terms.role == CENSORED, axis=1)
    return xp.where((terms.row > 0)[:, None], by_count[censored], own[:-1])

"""Finding stations whose record is a copy of another's, in the same units or not.

A change of units, also with rounding, never turns the order of two days round. Two real records
always disagree about the order of some days, however close their stations are.
"""

from collections.abc import Iterator

import numpy as np

from jaxpareto.common.checks import warn
from jaxpareto.coordinates.sites import Sites

#: The most stations that are searched, pairs that are looked at in full, and copies that are named.
MAX_SITES, MAX_LOOKS, MAX_NAMED = 10_000, 300, 5

#: With fewer distinct values than these, records can be equal, or in one order, by chance.
DISTINCT = 6, 25

#: The stations that are compared with all others at once.
BLOCK = 128


def _candidates(x: np.ndarray) -> Iterator[tuple[int, int]]:
    """Pairs of columns that agree about the order of a sample of pairs of days."""
    size = 2048 if x.shape[1] <= 300 else 256
    days = np.random.default_rng(0).integers(len(x), size=(size, 2))
    signs = np.zeros((x.shape[1], size), np.float32)
    for start in range(0, len(signs), BLOCK):
        first, second = x[days, start : start + BLOCK].transpose(1, 2, 0)
        signs[start : start + BLOCK] = (first > second) * 1 - (first < second)
    told = np.abs(signs)
    for start in range(0, len(signs), BLOCK):
        agreed = signs[start : start + BLOCK] @ signs[start:].T
        alike = (agreed >= 8) & (agreed == told[start : start + BLOCK] @ told[start:].T)
        yield from map(tuple, start + np.argwhere(np.triu(alike, 1)))


def _is_copy(a: np.ndarray, b: np.ndarray) -> bool:
    both = np.isfinite(a) & np.isfinite(b)
    a, b = a[both], b[both]
    least = DISTINCT[not np.array_equal(a, b)]
    in_order = np.all(np.diff(b[np.lexsort((b, a))]) >= 0)
    return bool(in_order and min(len(np.unique(a)), len(np.unique(b))) >= least)


def warn_of_copies(x: np.ndarray, sites: Sites) -> None:
    """Name the columns of `x` (days, D) that copy an earlier one."""
    if not 1 < x.shape[1] <= MAX_SITES or not len(x):
        return
    sources: dict[int, int] = {}
    for _, (source, copy) in zip(range(MAX_LOOKS), _candidates(x), strict=False):
        if copy not in sources and _is_copy(x[:, source], x[:, copy]):
            sources[copy] = source
        if len(sources) > MAX_NAMED:
            break
    if sources:
        named = [f"{sites.label(a)} is a copy of {sites.label(b)}" for a, b in sources.items()]
        more = ", and there are more copies" if len(named) > MAX_NAMED else ""
        warn(
            f"The record at {', and that at '.join(named[:MAX_NAMED])}{more}. The values are the "
            "same, perhaps in other units, which a fit takes for perfect dependence. Drop the copy."
        )

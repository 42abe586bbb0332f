"""Ordering sites from coarse to fine, and finding their neighbours, with no matrix of distances."""

import numpy as np
import scipy

from jaxpareto.common.types import Numbers


def farthest_first(points: np.ndarray, count: int, first: int = 0) -> np.ndarray:
    """The positions of `count` of the `points` (T, m), each the farthest from those before it."""
    chosen, gap, axes = np.full(count, first), np.full(len(points), np.inf), points.T.copy()
    for turn in range(1, count):
        gap = np.minimum(gap, np.sum((axes - axes[:, chosen[turn - 1], None]) ** 2, axis=0))
        gap[chosen[turn - 1]] = -1  # no point comes twice, even among equal ones
        chosen[turn] = gap.argmax()
    return chosen


def spread_out(points: Numbers, usable: np.ndarray, count: int) -> np.ndarray:
    """(D,) at most `count` of the `usable` ones of the `points` (D, m), spread over them all."""
    (numbers,) = np.nonzero(usable)
    if len(numbers) <= count:
        return usable
    chosen = numbers[farthest_first(np.asarray(points)[numbers], count)]
    return np.isin(np.arange(len(usable)), chosen)


def coarse_to_fine(points: np.ndarray) -> np.ndarray:
    """The positions of all `points` (D, m), by `farthest_first` from the one at their centre."""
    centre = np.sum((points - points.mean(axis=0)) ** 2, axis=1).argmin()
    return farthest_first(points, len(points), int(centre))


def earlier_neighbours(points: np.ndarray, count: int) -> list[np.ndarray]:
    """For each of the `points` (D, m), the positions of the `count` nearest before it."""
    found = {place: np.arange(place) for place in range(min(count + 1, len(points)))}
    while (start := len(found)) < len(points):
        # Half or more of this tree is earlier than each point that is looked up.
        tree = scipy.spatial.KDTree(points[: 2 * start])
        waiting, reach = np.arange(start, tree.n), 2 * count + 2
        while len(waiting):
            near = tree.query(points[waiting], min(reach := 2 * reach, tree.n))[1]
            earlier = near < waiting[:, None]
            done = earlier.sum(axis=1) >= count
            for place, row, mask in zip(waiting[done], near[done], earlier[done], strict=True):
                found[place] = row[mask][:count]
            waiting = waiting[~done]
    return [found[place] for place in range(len(points))]


def usual_spacing(points: np.ndarray) -> float:
    """The median distance from each of the `points` (D, m) to its nearest neighbour."""
    return float(np.median(scipy.spatial.KDTree(points).query(points, [2])[0]))

"""The noise that a gauge has of its own, such as from being read at another hour.

Such a gauge is less like all others than its place explains. A warp could only move it away from
them, and would drag all the places around it along.
"""

import numpy as np

from jaxpareto.coordinates.sites import Sites
from jaxpareto.search.pair_search import PairSearch

#: The nearest gauges that each is compared with, and the fewest gauges among which one stands out.
NEIGHBOURS, MIN_GAUGES = 5, 8

#: A gauge has no noise within so many standard deviations of the others, and nearly all of its
#: estimate well beyond them.
CLEAR = 2.5

#: Among more gauges than this, chance alone makes some stand out further.
USUAL_GAUGES = 64


def gauge_noise(
    search: PairSearch, theta: np.ndarray, features: np.ndarray, sites: Sites
) -> np.ndarray:
    """(D,) from the plain model `theta`. It is shrunk towards zero, which most gauges get.

    Where storms are narrow in a whole part of the network, its gauges all miss the plain model.
    That is left to the warp, so only what a gauge has beyond its neighbours counts.
    """
    if len(sites) < MIN_GAUGES:
        return np.zeros(len(sites))
    first, second = search.summary.pairs.sites[features.any(axis=1)].T
    fitted, own = search.distances(theta, features)
    misses = np.zeros((len(sites), len(sites)))
    misses[first, second] = misses[second, first] = (own - fitted)[features.any(axis=1)]
    apart = np.full_like(misses, np.inf)
    apart[first, second] = apart[second, first] = sites.distances()[first, second]
    nearest = np.argsort(apart, axis=1)[:, :NEIGHBOURS]
    excess = np.median(np.take_along_axis(misses, nearest, axis=1), axis=1)
    excess -= np.median(excess[nearest], axis=1)
    clear = CLEAR + np.sqrt(2 * np.log(max(len(sites) / USUAL_GAUGES, 1)))
    least = clear * 1.48 * np.median(np.abs(excess)) + 1e-12
    return np.maximum(excess, 0) * (1 - (least / np.maximum(excess, least)) ** 4)

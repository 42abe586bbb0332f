"""The regions by whose means a model is judged."""

import numpy as np

from jaxpareto.coordinates.sites import Sites

#: Regions hold these shares of the sites, around at most so many centres. One holds them all.
SHARES, CENTRES = (1 / 8, 1 / 3), 8


def neighbourhoods(sites: Sites, shares: tuple[float, ...] = SHARES) -> np.ndarray:
    """(R, D) the weights of each, with the whole network first."""
    size, distances = len(sites), sites.distances()
    centres = [int(distances.sum(axis=1).argmin())]
    while len(centres) < min(CENTRES, size):
        centres.append(int(distances[centres].min(axis=0).argmax()))
    ranks = distances[centres].argsort(axis=1, kind="stable").argsort(axis=1)
    members = np.vstack([ranks < max(round(share * size), 2) for share in shares])
    members = np.unique(np.vstack([members, np.ones(size, bool)]), axis=0)[::-1]
    return members / members.sum(axis=1, keepdims=True)

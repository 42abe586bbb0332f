"""The directions in which a warp is searched, scaled so that its penalty is a sum of squares."""

from typing import NamedTuple

import numpy as np
import scipy

from jaxpareto.coordinates.sites import Sites
from jaxpareto.models.structures import Structure
from jaxpareto.models.warping import Knots, Warped, frame_of

MAX_MODES = 80

#: The fewest sites whose distances can change by more than one factor.
MIN_SITES = 3


def can_warp(sites: Sites) -> bool:
    return sites.located and sites.coords.shape[1] > 1 and len(sites) >= MIN_SITES


class Modes(NamedTuple):
    """Fields of velocities, the smoothest first. None shifts, turns or magnifies the whole."""

    knots: Knots
    frame: tuple[float, ...] | None
    #: (2 * knots, r)
    fields: np.ndarray

    @classmethod
    def at(cls, sites: Sites) -> "Modes":
        """The principal ways in which a random field moves the `sites`.

        Its correlation falls exponentially, over the width of the network.
        """
        if not can_warp(sites) or not np.ptp(points := np.asarray(sites.points)[:, :2], 0).any():
            raise ValueError(
                f"warp needs {MIN_SITES} or more sites with two coordinates, or with longitude and "
                "latitude."
            )
        knots = Knots.around(points)
        position, grid = np.asarray(knots.position(points)), np.indices(knots[3:]).reshape(2, -1).T
        root = np.linalg.cholesky(
            np.exp(-scipy.spatial.distance.cdist(grid, grid) / max(knots[3:]))
        )
        bells = np.einsum("ni,nj->nij", *knots.bells(position)).reshape(len(points), -1)
        root, moves = np.kron(np.eye(2), root), np.kron(np.eye(2), bells @ root)
        (x, y), one = (position - position.mean(axis=0)).T, np.ones(len(points))
        rigid = np.array([np.r_[one, 0 * x], np.r_[0 * x, one], np.r_[x, y], np.r_[-y, x]])
        others = scipy.linalg.null_space(rigid @ moves)
        _, sizes, axes = np.linalg.svd(moves @ others, full_matrices=False)
        count = min(np.sum(sizes > 1e-3 * sizes[0]), MAX_MODES)
        return cls(knots, frame_of(sites), root @ others @ axes[:count].T)

    def warp(self, base: Structure, amounts: np.ndarray) -> Warped:
        """With these `amounts` (r,) of the fields."""
        return Warped(base, self.fields @ amounts, self.knots, self.frame)

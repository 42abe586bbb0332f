"""The maximum of the generalized Pareto likelihood at all sites, by its profile in the shape."""

import numpy as np
from scipy.optimize import elementwise

from jaxpareto.margins.gpd.excesses import Excesses

#: Shapes at which the profile likelihood is first compared. Below -1 it has no maximum.
SHAPES = np.concatenate([[-0.999], np.linspace(-0.95, 1, 27), [1.3, 1.7, 2.3, 3, 4, 6]])


def profile(excesses: Excesses, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each site's best scale and log-likelihood at its `shape`."""
    top = excesses.upper.max(axis=0)
    # The end point must lie beyond the largest excess, or inside its cell.
    floor = np.maximum(-shape, 0) * excesses.lower.max(axis=0)

    def score(log_gap: np.ndarray, site: np.ndarray) -> np.ndarray:
        scale = floor[site] + top[site] * np.exp(log_gap)
        return excesses.at(site).scale_score(scale, shape[site])

    log_gap = elementwise.find_root(
        score, (-33.0, 3.0), args=(np.arange(len(top)),), tolerances={"xatol": 1e-9}
    ).x
    scale = floor + top * np.exp(np.nan_to_num(log_gap, nan=-33.0))
    return scale, excesses.loglik(scale, shape)


def best_shapes(excesses: Excesses, common: bool) -> np.ndarray:
    """(D,) from a grid, then refined between its neighbours."""
    size = excesses.real.shape[1]

    def loss(shape: np.ndarray, site: np.ndarray) -> np.ndarray:
        # Values in only two cells fit many short tails equally well. This picks the longest.
        tilt = 1e-6 * shape
        if common:
            everyone = excesses.at(np.tile(np.arange(size), len(shape)))
            return -profile(everyone, np.repeat(shape, size))[1].reshape(-1, size).sum(1) - tilt
        return -profile(excesses.at(site), shape)[1] - tilt

    sites = np.arange(1 if common else size)
    # Small problems try many shapes in one search, whose cost is then mostly its overhead.
    groups = np.array_split(SHAPES, min(1 + excesses.real.size // 10_000, len(SHAPES)))
    grid = [loss(np.repeat(some, len(sites)), np.tile(sites, len(some))) for some in groups]
    best = np.concatenate(grid).reshape(len(SHAPES), -1).argmin(axis=0)
    middle = np.clip(best, 1, len(SHAPES) - 2)
    bracket = SHAPES[middle - 1], SHAPES[middle], SHAPES[middle + 1]
    found = elementwise.find_minimum(loss, bracket, args=(sites,), tolerances={"xatol": 1e-6}).x
    return np.broadcast_to(np.where(best == middle, found, SHAPES[best]), size).copy()


def site_covariances(information: np.ndarray, common: bool) -> np.ndarray:
    """(D, 2, 2) each site's block of the inverse information."""
    information = np.where(np.isfinite(information), information, np.nan)
    own = np.where(information[:, 0, 0] > 0, information[:, 0, 0], np.nan)
    cross = information[:, 0, 1]
    left = information[:, 1, 1] - cross**2 / own
    left = np.full_like(left, left.sum()) if common else left
    variance = 1 / np.where(left > 0, left, np.nan)
    lean = np.column_stack([-cross / own, np.ones_like(own)])
    covariance = lean[:, :, None] * lean[:, None, :] * variance[:, None, None]
    covariance[:, 0, 0] += 1 / own
    return covariance

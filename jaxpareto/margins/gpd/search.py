"""The maximum of the generalized Pareto likelihood at all sites.

Newton's steps find it at most sites, and the profile in the shape at the others.
"""

import numpy as np

from jaxpareto.margins.gpd.excesses import Excesses

#: Shapes at which the profile likelihood is first compared. Below -1 it has no maximum.
SHAPES = np.concatenate([[-0.999], np.linspace(-0.95, 1, 27), [1.3, 1.7, 2.3, 3, 4, 6]])

#: From so many excesses on, a maximum at an ordinary shape is taken to be the only one.
MIN_SURE = 40


def profile(excesses: Excesses, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each site's best scale and log-likelihood at its `shape`."""
    from scipy.optimize import elementwise  # slow to import, and `newton` seldom leaves it work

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
    from scipy.optimize import elementwise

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


def newton(excesses: Excesses, shape: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """(D,) each: the scales and shapes of the maximum, or the scales at a given `shape`. They are
    NaN at a site whose likelihood may have another maximum, or that the steps do not reach."""
    count, middle = excesses.real.sum(axis=0), (excesses.lower + excesses.upper) / 2
    mean, top, is_free = middle.sum(axis=0) / count, excesses.upper.max(axis=0), shape is None
    shape = np.full(len(count), 0.05) if shape is None else shape
    scale = np.maximum(mean * (1 - np.minimum(shape, 0.5)), -1.1 * shape * top)
    with np.errstate(all="ignore"):
        for _ in range(25):
            first, second = excesses.scores(scale, shape).sum(axis=0).T
            (a, b), (_, c) = excesses.information(scale, shape).transpose(1, 2, 0)
            is_concave = (a > 0) & ((a * c > b * b) | (not is_free))
            a, b, c = (np.where(is_concave, x, k * count) for x, k in ((a, 1), (b, 1), (c, 2)))
            rise = (a * second - b * first) / (a * c - b * b) if is_free else np.zeros_like(a)
            step = np.array([(first - b * rise) / a, rise])
            size = np.abs(step).max(axis=0)
            step *= np.minimum(0.2 / (size + 1e-300), 1)
            scale, shape = scale * np.exp(step[0]), shape + step[1]
            scale = np.maximum(scale, -1.02 * shape * top)
            if not np.any(size > 1e-8):
                break
        sure = is_concave & (size <= 1e-8) & (count >= MIN_SURE) & (shape > -0.4) & (shape < 1)
        sure &= np.max(excesses.upper - excesses.lower, axis=0) < mean
        sure &= excesses.loglik(scale, shape) > 1 - count * np.log(top)  # the uniform law's
    return np.where(sure, scale, np.nan), np.where(sure, shape, np.nan)


def maximum(
    excesses: Excesses, common: bool, given: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """(D,) each: the best scales and shapes, or the best scales for any `given` shapes."""
    given = best_shapes(excesses, True) if common and given is None else given
    scale, shape = newton(excesses, given)
    if len(rest := np.flatnonzero(np.isnan(scale))):
        shape[rest] = best_shapes(excesses.at(rest), False) if given is None else given[rest]
        scale[rest] = profile(excesses.at(rest), shape[rest])[0]
    return scale, shape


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

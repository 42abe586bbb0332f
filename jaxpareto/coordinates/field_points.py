"""A few points that stand for the whole field inside a region or a circle."""

from collections.abc import Sequence

import numpy as np
import scipy

from jaxpareto.common.checks import assemble
from jaxpareto.coordinates.ordering import usual_spacing
from jaxpareto.coordinates.polygons import Region
from jaxpareto.coordinates.sites import EARTH_RADIUS_KM, Sites

#: The points of one area. Their mean has under 1/24 of a point's own variance more than the area's.
POINTS = 24

#: The cells of a region that its points are placed by, and the rounds that even them out.
CELLS, ROUNDS = 4000, 25

#: Steps of this size round a circle cover it evenly, however many are taken.
_GOLDEN = (np.sqrt(5) - 1) / 2


def _some_cells(region: Region, is_on_globe: bool) -> tuple[np.ndarray, np.ndarray]:
    """The centres (K, 2) of about `CELLS` cells, and (K,) the ground that each stands for."""
    generator = np.random.default_rng(0)
    whole = np.prod(region.boxes[:, 1] - region.boxes[:, 0], axis=1).sum()
    centres = []
    areas = []
    for points, cell_area in region.cells():
        if not len(points):
            continue
        share = np.prod(np.ptp(points, axis=0)) / whole
        count = min(len(points), int(CELLS * share) + 1)
        centres.append(generator.choice(points, count, replace=False))
        areas.append(np.full(count, cell_area * len(points) / count))
    points = np.concatenate(centres)
    return points, np.concatenate(areas) * (np.cos(np.radians(points[:, 1])) if is_on_globe else 1)


def sites_at(points: np.ndarray, gauges: Sites) -> Sites:
    """From (K, 2) longitudes and latitudes, or x and y if the `gauges` have those."""
    return (Sites(points) if gauges.frame is None else Sites.from_lonlat(*points.T)).like(gauges)


def points_in(region: Region, gauges: Sites) -> tuple[Sites, np.ndarray]:
    """Evenly spread places in a region that has the `gauges`' coordinates, and their shares of it.

    Each is moved to the middle of the ground that is nearest to it, which is Lloyd's method.
    """
    cells, areas = _some_cells(region, gauges.frame is not None)
    cells, first = np.unique(cells, axis=0, return_index=True)
    areas = areas[first]
    coords = np.asarray(sites_at(cells, gauges).coords)
    turns = (np.arange(POINTS) + 0.5) / POINTS
    centres = coords[np.searchsorted(np.cumsum(areas), turns * areas.sum())]
    for _ in range(ROUNDS):
        nearest = np.unique(scipy.spatial.KDTree(centres).query(coords)[1], return_inverse=True)[1]
        sums = np.column_stack([np.bincount(nearest, areas * axis) for axis in coords.T])
        centres = sums / np.bincount(nearest, areas)[:, None]
    chosen = np.unique(scipy.spatial.KDTree(coords).query(centres)[1])
    shares = np.bincount(scipy.spatial.KDTree(coords[chosen]).query(coords)[1], areas)
    return sites_at(cells[chosen], gauges), shares / shares.sum()


def area_of(region: Region, gauges: Sites) -> float:
    """In square km, or in the square of the unit of planar `gauges`."""
    is_on_globe = gauges.frame is not None
    scale = np.radians(EARTH_RADIUS_KM) ** 2 if is_on_globe else 1
    return float(scale * _some_cells(region, is_on_globe)[1].sum())


def resolved_areas(gauges: Sites) -> tuple[float, float]:
    """Of circles that are as wide as the usual distance between the gauges, and as all of them."""
    spacing = usual_spacing(np.asarray(gauges.coords))
    width = np.linalg.norm(np.ptp(gauges.coords, axis=0))
    return float(np.pi * spacing**2 / 4), float(np.pi * width**2 / 4)


def area_unit(gauges: Sites) -> str:
    return "square units of x and y" if gauges.frame is None else "square km"


def grid_over(region: Region, gauges: Sites, size: int) -> Sites:
    """The centres of `size` by `size` cells that cover a region, with a margin of one cell."""
    low = region.boxes[:, 0].min(axis=0)
    high = region.boxes[:, 1].max(axis=0)
    east, north = (low[None] + np.outer(np.arange(size) - 0.5, high - low) / (size - 2)).T
    return sites_at(np.reshape(np.meshgrid(east, north), (2, -1)).T, gauges)


def points_around(centre: Sites, area: float) -> Sites:
    """Places with equal shares of a circle of this `area` round a site, set like a sunflower."""
    numbers = np.arange(POINTS)
    radii = np.sqrt(area / np.pi * (numbers + 0.5) / POINTS)
    angles = 2 * np.pi * _GOLDEN * numbers
    steps = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    middle = np.asarray(centre.coords)
    if centre.frame is None:
        return Sites(middle + steps)
    own = np.asarray(Sites.from_lonlat(*centre.lonlat.T).frame)
    x, y, z = (middle + steps @ own[:, :2].T).T
    lonlat = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    return sites_at(lonlat.T, centre)


def with_nearest_covariates(sites: Sites, known: Sites, names: Sequence[str]) -> Sites:
    """`sites` with the covariates of these `names` that the nearest of the `known` places has."""
    if not names:
        return sites
    assert known.covariates is not None
    nearest = sites.distances(known).argmin(axis=1)
    return sites.with_covariates({name: known.covariates[name][nearest] for name in names})


def joined(first: Sites, others: Sequence[Sites]) -> tuple[Sites, list[np.ndarray]]:
    """The `first` sites and then all other places, once each; and where each of the `others` is.

    They have the covariates that all share.
    """
    parts = [first, *others]
    coords = np.concatenate([part.coords for part in parts])
    _, earliest, group = np.unique(coords, axis=0, return_index=True, return_inverse=True)
    kept = np.sort(earliest)
    positions = np.searchsorted(kept, earliest[group.ravel()])
    shared = set.intersection(*(set(part.covariates or ()) for part in parts))
    covariates = {
        name: np.concatenate([(part.covariates or {})[name] for part in parts])[kept]
        for name in sorted(shared)
    }
    added = (f"point {number}" for number in range(1, len(kept) - len(first) + 1))
    own = {
        "coords": coords[kept],
        "names": (*first.labels, *added),
        "covariates": covariates or None,
    }
    ends = np.cumsum([len(part) for part in parts])
    return assemble(Sites, vars(first) | own), np.split(positions, ends)[1:-1]

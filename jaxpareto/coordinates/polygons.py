"""A region: some polygons, and which points lie inside them."""

import dataclasses
import functools
from collections.abc import Iterator
from types import ModuleType

import numpy as np

#: Points along each side of the grid that measures a polygon's area: the most, and the fewest.
GRID = 300
ISLET_GRID = 20

#: An outline for a map resolves this share of its region's width.
MAP_RESOLUTION = 1 / 2000

#: Longitude and latitude in degrees, as `Sites.from_lonlat` takes them.
LONLAT = "OGC:CRS84"

#: An outer ring (K, 2), and then any holes.
Polygon = list[np.ndarray]


@functools.cache
def _shapely() -> ModuleType | None:
    try:
        import shapely
    except ImportError:
        return None
    return shapely


def inside_ring(ring: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(N,) which `points` (N, 2) a ring goes round an odd number of times."""
    inside = np.all((points >= ring.min(axis=0)) & (points <= ring.max(axis=0)), axis=1)
    if not inside.any():
        return inside
    shapely = _shapely()
    if shapely is None:  # the same answer, but each point is tried against every edge
        from matplotlib.path import Path

        inside[inside] = Path(ring).contains_points(points[inside])
    else:
        outline = shapely.polygons(np.vstack([ring, ring[:1]]))
        shapely.prepare(outline)
        inside[inside] = shapely.contains_xy(outline, points[inside])
    return inside


def crosses_itself(ring: np.ndarray) -> bool:
    """Whether a ring does so enough to change its area by 1%. Only Shapely can tell."""
    shapely = _shapely()
    if shapely is None:
        return False
    outline = shapely.polygons(np.vstack([ring, ring[:1]]))
    if outline.is_valid:
        return False
    return not np.isclose(outline.area, shapely.make_valid(outline).area, rtol=0.01, atol=0)


def _inside_polygon(polygon: Polygon, points: np.ndarray) -> np.ndarray:
    inside = inside_ring(polygon[0], points)
    for hole in polygon[1:]:
        inside &= ~inside_ring(hole, points)
    return inside


def _thinned(ring: np.ndarray, step: float) -> np.ndarray:
    """The ring with one point for each square of this size that it passes through."""
    squares = np.floor(ring / step)
    is_new = np.any(squares != np.roll(squares, 1, axis=0), axis=1)
    return ring[is_new] if is_new.sum() >= 3 else ring[:: max(len(ring) // 4, 1)]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Region:
    """The ground that lies in any of some polygons."""

    polygons: list[Polygon]
    #: The coordinate reference system, as pyproj reads it. None stands for that of the sites.
    crs: str | None = None
    #: How the mean over it is taken, as in `read_regions`.
    areal_mean: str = "auto"

    def __repr__(self) -> str:
        count = len(self.polygons)
        return f"<Region of {count} {'polygon' if count == 1 else 'polygons'}>"

    @functools.cached_property
    def boxes(self) -> np.ndarray:
        """(P, 2, 2) the lower left and the upper right corner of each polygon."""
        return np.array([[outer.min(axis=0), outer.max(axis=0)] for outer, *_ in self.polygons])

    def contains(self, points: np.ndarray) -> np.ndarray:
        """(N,) which `points` (N, 2), in the region's own coordinates, lie inside it."""
        points = np.array(points, float)
        if points.ndim != 2 or points.shape[1] != 2:
            raise ValueError(f"points must have the shape (points, 2), not {points.shape}.")
        inside = np.zeros(len(points), bool)
        for polygon, west in zip(self.polygons, self.boxes[:, 0, 0], strict=True):
            if self.crs == LONLAT:
                points[:, 0] -= 360 * np.floor((points[:, 0] - west) / 360)
            inside |= _inside_polygon(polygon, points)
        return inside

    def cells(self) -> Iterator[tuple[np.ndarray, float]]:
        """For one polygon at a time: the centres (K, 2) of a grid's cells in it, and a cell's area.

        The polygons share a fixed number of cells by their sizes. Overlaps count once.
        """
        lows = self.boxes[:, 0]
        highs = self.boxes[:, 1]
        sizes = (highs - lows).prod(axis=1)
        for number in np.flatnonzero(sizes):
            low, high = self.boxes[number]
            side = int(np.clip(2 * GRID * np.sqrt(sizes[number] / sizes.sum()), ISLET_GRID, GRID))
            points = low + (high - low) * (np.indices((side, side)).reshape(2, -1).T + 0.5) / side
            points = points[_inside_polygon(self.polygons[number], points)]
            overlaps = np.all((lows[:number] < high) & (highs[:number] > low), axis=1)
            for earlier in np.flatnonzero(overlaps):
                points = points[~_inside_polygon(self.polygons[earlier], points)]
            yield points, sizes[number] / side**2

    def outline(self) -> list[Polygon]:
        """The polygons with no more detail than a map can show."""
        step = MAP_RESOLUTION * (self.boxes[:, 1] - self.boxes[:, 0]).max()
        return [[_thinned(ring, step) for ring in polygon] for polygon in self.polygons]

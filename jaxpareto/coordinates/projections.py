"""Bringing a region from its own coordinate reference system to the coordinates of the sites."""

import re
from typing import TYPE_CHECKING

import numpy as np

from jaxpareto.common.checks import needs_extra, warn
from jaxpareto.coordinates.longitudes import unbroken
from jaxpareto.coordinates.polygons import LONLAT, Polygon, Region, crosses_itself, inside_ring
from jaxpareto.coordinates.sites import Sites

if TYPE_CHECKING:
    import pyproj

#: WGS 84, and ETRS89 and NAD83, which lie within two metres of it. These need no pyproj.
_PLAIN_DEGREES = re.compile(r"(?i).*(CRS:?8[34]|EPSG\W[\d.:/]*\b(4326|4258|4269))")

#: A straight edge bends when it is reprojected, so it is cut into pieces of at most this share of
#: its polygon's width.
EDGE_SHARE = 0.01


def _parsed(crs: str) -> "pyproj.CRS | None":
    """None if pyproj is not installed or does not know it."""
    try:
        import pyproj
    except ImportError:
        return None
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        return None


def _stated_crs(region: Region) -> str | None:
    """GeoPackages mark the lack of a system with one that is called undefined."""
    is_undefined = re.match(r'(?i)\w+\["(GCS_)?undefined', region.crs or "")
    return None if is_undefined else region.crs


def crs_name(region: Region) -> str | None:
    """How messages refer to the region's coordinate reference system, if it states one."""
    crs = _stated_crs(region)
    if crs is None:
        return None
    parsed = _parsed(crs)
    return crs[:80] if parsed is None else parsed.name


def _is_in_degrees(crs: str) -> bool:
    if _PLAIN_DEGREES.fullmatch(crs):
        return True
    parsed = _parsed(crs)
    return parsed is not None and parsed.is_geographic


def _reprojected(polygons: list[Polygon], crs: str, what: str) -> list[Polygon]:
    """The polygons in degrees of longitude and latitude."""
    try:
        import pyproj
        import shapely
    except ImportError:
        raise needs_extra(f"Reprojecting {what} to longitude and latitude", "gis") from None
    try:
        transformer = pyproj.Transformer.from_crs(crs, LONLAT, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise ValueError(
            f"The coordinate reference system (CRS) of {what}, {crs[:80]!r}, is unknown or cannot "
            "be turned into longitude and latitude. Save the regions in WGS 84."
        ) from None
    is_projected = not _is_in_degrees(crs)

    def in_degrees(ring: np.ndarray, width: float) -> np.ndarray:
        if is_projected and np.ptp(ring, axis=0).any():
            line = shapely.linestrings(np.vstack([ring, ring[:1]]))
            ring = shapely.get_coordinates(shapely.segmentize(line, EDGE_SHARE * width))
        degrees = np.column_stack(transformer.transform(ring[:, 0], ring[:, 1]))
        if not np.isfinite(degrees).all():
            raise ValueError(
                f"The coordinates of {what} do not fit the coordinate reference system (CRS) that "
                "it states. Correct that in the program that wrote it."
            )
        return degrees

    widths = [np.ptp(np.vstack(polygon), axis=0).max() for polygon in polygons]
    return [
        [in_degrees(ring, width) for ring in polygon]
        for polygon, width in zip(polygons, widths, strict=True)
    ]


def _steps_east(ring: np.ndarray) -> np.ndarray:
    """(K,) the change of longitude along each edge, the closing one last."""
    return np.diff(ring[:, 0], append=ring[0, 0])


def _without_jumps(ring: np.ndarray) -> np.ndarray:
    """A ring in degrees, each of whose edges takes the short way round the globe."""
    steps = _steps_east(ring)
    jumps = np.round(steps / 360)
    if not jumps.any():
        return ring
    closed = np.vstack([ring, ring[:1]])
    closed[1:, 0] -= 360 * np.cumsum(jumps)
    circles_pole = jumps.sum() != 0
    has_whole_turns = np.allclose(np.abs(steps[jumps != 0]), 360)
    if has_whole_turns and (circles_pole or np.ptp(closed[:, 0]) < 1e-6):
        return ring  # a band that runs from one side of the world's map to the other
    if not circles_pole:
        return closed
    pole = np.copysign(90, ring[:, 1].mean())
    return np.vstack([closed, [closed[-1, 0], pole], [closed[0, 0], pole]])


def _in_one_piece(polygon: Polygon) -> Polygon:
    """A polygon that the date line does not tear, with its holes on the same side."""
    outer, *holes = map(_without_jumps, polygon)
    middle = (outer[:, 0].min() + outer[:, 0].max()) / 2
    shifts = [360 * np.round((middle - hole[:, 0].mean()) / 360) for hole in holes]
    return [outer, *(hole + np.array([[by, 0]]) for hole, by in zip(holes, shifts, strict=True))]


def _on_globe(region: Region, sites: Sites, what: str) -> Region:
    crs = _stated_crs(region)
    polygons = region.polygons
    if crs is not None and not _PLAIN_DEGREES.fullmatch(crs):
        polygons = _reprojected(polygons, crs, what)
    rings = [ring for polygon in polygons for ring in polygon]
    reach = np.max([np.abs(ring).max(axis=0) for ring in rings], axis=0)
    if np.any(reach > np.array([360, 90]) + 1e-6):
        raise ValueError(
            f"The polygon of {what} lies outside the globe. Its coordinates must be degrees, with "
            "the longitude first. If they are metres, it must state its projection: a shapefile "
            'in its .prj file, GeoJSON in its "crs" member, and a GeoDataFrame by set_crs.'
        )
    was_in_degrees = crs is None or _is_in_degrees(crs)
    if was_in_degrees and np.ptp(unbroken(sites.lonlat[:, 0])) > 180:
        steps = np.abs(np.concatenate([_steps_east(ring) for ring in rings]))
        if np.any((steps > 180) & (steps < 359)):
            warn(
                f"An edge of {what} joins longitudes that are over 180 degrees apart. It is taken "
                "the short way round the globe. If it goes the long way, add a point in its middle."
            )
    return Region([_in_one_piece(polygon) for polygon in polygons], LONLAT)


def _check_rings(region: Region, what: str) -> None:
    for outer, *holes in region.polygons:
        if not holes:
            continue
        probes = [np.vstack([hole, hole.mean(axis=0)]) for hole in holes]
        starts = np.cumsum([0, *map(len, probes[:-1])])
        if not np.logical_or.reduceat(inside_ring(outer, np.vstack(probes)), starts).all():
            raise ValueError(
                f"A hole of {what} lies outside its outer ring. The first ring of a Polygon is its "
                "outline and the others are holes, so separate pieces need a MultiPolygon."
            )
    if any(crosses_itself(ring) for polygon in region.polygons for ring in polygon):
        warn(
            f"The outline of {what} crosses itself. Each of its loops is taken as a piece of it. "
            "Check the order of its points."
        )


def over_sites(region: Region, sites: Sites, what: str) -> Region:
    """The region in the coordinates of the `sites`: longitude and latitude, or their x and y.

    Planar sites state no projection, so they are taken to be in that of the region.
    """
    if not sites.located or (sites.frame is None and sites.coords.shape[1] != 2):
        raise ValueError("A polygon needs sites with longitude and latitude, or with x and y.")
    crs = _stated_crs(region)
    if sites.frame is not None:
        region = _on_globe(region, sites, what)
    elif crs is not None and _is_in_degrees(crs):
        raise ValueError(
            f"The coordinate reference system (CRS) of {what} is {crs_name(region)}, in degrees of "
            "longitude and latitude, but the sites have planar x and y. Give the sites by "
            "longitude and latitude, or save the regions in the projection of the sites."
        )
    _check_rings(region, what)
    return region

"""The share of a region's area that is nearest to each site."""

import numpy as np
import scipy

from jaxpareto.common.checks import warn
from jaxpareto.coordinates.polygons import Region
from jaxpareto.coordinates.projections import crs_name
from jaxpareto.coordinates.sites import Sites

#: A point is outside the network if it is this many of its widest spacings from every site.
REACH = 1.5


def _extent(points: np.ndarray) -> str:
    west, south = points.min(axis=0)
    east, north = points.max(axis=0)
    return f"({west:.7g}, {south:.7g}) to ({east:.7g}, {north:.7g})"


def _advice(region: Region, sites: Sites) -> str:
    """Why a region may have missed the sites."""
    corners = region.boxes.reshape(-1, 2)
    points = np.asarray(sites.coords) if sites.frame is None else sites.lonlat
    extents = f"It runs from {_extent(corners)}, and the sites from {_extent(points)}."
    if sites.frame is not None:
        return (
            f"{extents} Its coordinates must be degrees, with the longitude first, unless it "
            "states its projection."
        )
    projection = crs_name(region)
    if projection is not None:
        return (
            f"{extents} Its projection is {projection}, and the sites' x and y must be in the same "
            "projection and unit. Sites with longitude and latitude suit any projection."
        )
    advice = f"{extents} Its coordinates must be those of the sites: x and y."
    if np.all(np.abs(corners) <= np.array([[360, 90]])):
        advice += " If they are degrees, give the sites by longitude and latitude too."
    return advice


def area_shares(region: Region, sites: Sites, what: str) -> np.ndarray:
    """(D,) Thiessen's weights, for a region that is in the coordinates of the `sites`."""
    tree = scipy.spatial.KDTree(sites.coords)
    reach = REACH * tree.query(sites.coords, [2])[0].max()
    areas = np.zeros(len(sites))
    area_outside = 0.0
    for points, cell_area in region.cells():
        cell_areas = np.full(len(points), cell_area)
        if sites.frame is not None:
            lon, lat = np.radians(points.T)
            unit = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
            points = np.column_stack(unit) * np.linalg.norm(sites.coords[0])
            cell_areas *= np.cos(lat)
        distance, nearest = tree.query(points)
        areas += np.bincount(nearest, cell_areas, len(sites))
        area_outside += cell_areas[distance > reach].sum()
    if not areas.sum():
        raise ValueError(f"The polygon of {what} has no area.")
    share_outside = area_outside / areas.sum()
    if share_outside > 0.1:
        unit_name = " km" if sites.frame is not None else ""
        problem = (
            f"The polygon of {what} lies outside the network: {share_outside:.0%} of its area is "
            f"more than {reach:.3g}{unit_name} from every site."
        )
        if share_outside > 0.5:
            raise ValueError(f"{problem} {_advice(region, sites)}")
        warn(f"{problem} The nearest sites stand in for that part.")
    return areas / areas.sum()

"""Regions given as GeoJSON, and the share of a region's area that is nearest to each site."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from jaxpareto.common.checks import warn
from jaxpareto.coordinates.sites import Sites

#: Points along each side of the grid that measures a polygon's area.
GRID = 300

#: A point is outside the network if it is this many of its widest spacings from every site.
REACH = 1.5

#: Polygons, each an outer ring (K, 2) and then any holes.
Shape = list[list[np.ndarray]]

_NAME_KEYS = ("name", "NAME", "Name", "id", "ID")


def is_geojson(value: object) -> bool:
    is_typed = isinstance(value, Mapping) and isinstance(value.get("type"), str)
    return is_typed or hasattr(value, "__geo_interface__")


def _shape(node: Any, name: str) -> Shape:
    kind = node.get("type") if isinstance(node, Mapping) else None
    if kind == "Feature":
        return _shape(node.get("geometry"), name)
    if kind == "GeometryCollection":
        return [part for one in node.get("geometries", ()) for part in _shape(one, name)]
    if kind not in ("Polygon", "MultiPolygon"):
        raise ValueError(f"The region {name!r} must be a Polygon or a MultiPolygon, not {kind}.")
    try:
        parts = [node["coordinates"]] if kind == "Polygon" else node["coordinates"]
        shape = [[np.array(ring, float)[:, :2] for ring in part] for part in parts]
        rings = [ring for part in shape for ring in part]
        if (
            all(shape)
            and rings
            and all(np.isfinite(r).all() and r.shape[1] == 2 and len(r) > 2 for r in rings)
        ):
            return shape
    except (KeyError, TypeError, ValueError, IndexError):
        pass
    raise ValueError(
        f"The coordinates of the region {name!r} must be rings of three or more finite "
        "[x, y] points."
    )


def shapes_of(geojson: Any) -> dict[str, Shape] | Shape:
    """The shape of a polygon or a feature, or those of a collection of features by their names."""
    geojson = getattr(geojson, "__geo_interface__", geojson)
    if geojson["type"] != "FeatureCollection":
        return _shape(geojson, "polygon")
    shapes: dict[str, Shape] = {}
    for number, feature in enumerate(geojson.get("features") or ()):
        facts = dict(feature) | dict(feature.get("properties") or {})
        name = str(next((facts[key] for key in _NAME_KEYS if facts.get(key) is not None), number))
        if name in shapes:
            raise ValueError(f"Two regions are named {name!r}. Give each its own name.")
        shapes[name] = _shape(feature, name)
    if not shapes:
        raise ValueError("The FeatureCollection holds no region.")
    return shapes


def _cells(rings: list[np.ndarray]) -> tuple[np.ndarray, float]:
    """The centres (K, 2) of a fine grid's cells inside one polygon, and the area of a cell."""
    from matplotlib.path import Path

    low, size = rings[0].min(axis=0), np.ptp(rings[0], axis=0)
    points = low + size * (np.indices((GRID, GRID)).reshape(2, -1).T + 0.5) / GRID
    inside = Path(rings[0]).contains_points(points)
    for hole in rings[1:]:
        inside &= ~Path(hole).contains_points(points)
    return points[inside], size.prod() / GRID**2


def area_shares(shape: Shape, sites: Sites, name: str) -> np.ndarray:
    """(D,) Thiessen's weights: the share of the area of `shape` to which each site is nearest."""
    if not sites.located or (sites.frame is None and sites.coords.shape[1] != 2):
        raise ValueError("A polygon needs sites with longitude and latitude, or with x and y.")
    cells = list(map(_cells, shape))
    points = np.vstack([own for own, _ in cells])
    areas = np.concatenate([np.full(len(own), area) for own, area in cells])
    if not areas.sum():
        raise ValueError(f"The polygon of {name} has no area.")
    advice = "Its coordinates must be those of the sites: x and y."
    if sites.frame is not None:
        advice = "Its coordinates must be degrees, with the longitude first."
        if np.any(np.abs(points) > [360, 90]):
            raise ValueError(f"The polygon of {name} lies outside the globe. {advice}")
        lon, lat = np.radians(points.T)
        unit = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        points, areas = unit * np.linalg.norm(sites.coords[0]), areas * np.cos(lat)
    tree = scipy.spatial.KDTree(sites.coords)
    distance, nearest = tree.query(points)
    reach = REACH * tree.query(sites.coords, [2])[0].max()
    if (outside := areas[distance > reach].sum() / areas.sum()) > 0.1:
        unit_name = " km" if sites.frame is not None else ""
        problem = (
            f"The polygon of {name} lies outside the network: {outside:.0%} of its area is more "
            f"than {reach:.3g}{unit_name} from every site."
        )
        if outside > 0.5:
            raise ValueError(f"{problem} {advice}")
        warn(f"{problem} The nearest sites stand in for that part.")
    return np.bincount(nearest, areas, len(sites)) / areas.sum()

"""Features, as every GIS format has them: a geometry with properties. Each becomes a region."""

import re
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxpareto.common.checks import warn
from jaxpareto.coordinates.polygons import Polygon, Region

_NAME_KEYS = ("name", "NAME", "Name")
_ID_KEYS = ("id", "ID")
_NAME_LIKE = re.compile(r"(?i)name|naam|navn|namn|nombre|(?<![a-z])(nom|nome|nam|nm)(?![a-z])")
_OPTION = "named_by= (--named-by)"


class Feature(NamedTuple):
    #: GeoJSON's form of it, or an object that gives that as its `__geo_interface__`.
    geometry: object
    properties: Mapping[str, object]
    #: GeoJSON's "id", or a table's row label.
    identifier: object = None
    crs: str | None = None


def _text(value: object) -> str | None:
    """A property's value as a name, or None if it is missing."""
    if value is None or (pd.api.types.is_scalar(value) and pd.isna(value)):
        return None
    if isinstance(value, float) and value.is_integer():  # whole numbers in a column with gaps
        value = int(value)
    return unicodedata.normalize("NFC", str(value)).strip() or None


def _column(features: list[Feature], key: str) -> list[str | None]:
    return [_text(feature.properties.get(key)) for feature in features]


def _keys(features: list[Feature]) -> list[str]:
    return list(dict.fromkeys(key for feature in features for key in feature.properties))


def _tells_apart(names: list[str | None]) -> bool:
    return None not in names and len(set(names)) == len(names)


def _are_words(names: list[str | None]) -> bool:
    return any(character.isalpha() for name in names for character in name or "")


def _chosen_names(features: list[Feature], named_by: str) -> list[str | None]:
    keys = _keys(features)
    alike = [key for key in keys if key.casefold() == str(named_by).casefold()]
    if named_by not in keys and len(alike) != 1:
        choices = f"Their properties are {keys}." if keys else "They have no properties."
        raise ValueError(f"The regions have no property {named_by!r} for {_OPTION}. {choices}")
    return _column(features, named_by if named_by in keys else alike[0])


def _likely_names(features: list[Feature]) -> list[str | None]:
    """From the property that is likeliest to name the features."""
    identifiers = [_text(feature.identifier) for feature in features]
    usual = [_column(features, key) for key in _NAME_KEYS + _ID_KEYS]
    if any(map(any, usual)) or _are_words(identifiers):
        return [next(filter(None, row), None) for row in zip(*usual, identifiers, strict=True)]
    for key in sorted(_keys(features), key=lambda key: not _NAME_LIKE.search(key)):
        names = _column(features, key)
        is_text = all(isinstance(feature.properties.get(key), str) for feature in features)
        if _tells_apart(names) and (is_text or _NAME_LIKE.search(key)):
            return names
    return identifiers


def _given_names(features: list[Feature], named_by: str | None) -> list[str | None]:
    return _likely_names(features) if named_by is None else _chosen_names(features, named_by)


def _names(features: list[Feature], numbers: list[int], named_by: str | None) -> list[str]:
    """A name for each feature, no two alike. The `numbers` are their positions in the source."""
    given = _given_names(features, named_by)
    usable = [key for key in _keys(features) if _tells_apart(_column(features, key))]
    advice = "Give each its own name."
    if usable:
        advice = f"Give each its own name, or choose one of the properties {usable} with {_OPTION}."
    if None in given:
        feature = f"Feature {numbers[given.index(None)]} (counted from 0)"
        if named_by is not None:
            raise ValueError(f"{feature} has no value of {named_by!r} to name it. {advice}")
        if any(given):
            warn(f"{feature} has no name, so its region goes by that number. {advice}")
    names = [name or str(number) for name, number in zip(given, numbers, strict=True)]
    repeated = pd.Index(names).duplicated()
    if repeated.any():
        raise ValueError(
            f"Two regions are named {names[repeated.argmax()]!r}. {advice} If they are pieces of "
            "one region, join (dissolve) them first."
        )
    return names


def _ring(points: list) -> np.ndarray:
    """(K, 2), without any heights."""
    try:
        ring = np.array(points, float)[:, :2]
    except ValueError:  # only some of the points have a height
        ring = np.array([point[:2] for point in points], float)
    if ring.shape[1:] != (2,) or len(ring) < 3 or not np.isfinite(ring).all():
        raise ValueError("This is not a ring.")
    return ring


def _polygons(geometry: object, what: str) -> list[Polygon]:
    """Those of a geometry, which are none if it is null or empty."""
    geometry = getattr(geometry, "__geo_interface__", geometry)
    if geometry is None:
        return []
    kind = geometry.get("type") if isinstance(geometry, Mapping) else type(geometry).__name__
    kinds = ("Polygon", "MultiPolygon", "GeometryCollection")
    if not isinstance(geometry, Mapping) or kind not in kinds:
        raise ValueError(
            f"The geometry of {what} must be a Polygon or a MultiPolygon, not {kind}. Points and "
            "lines have no area to average over."
        )
    if kind == "GeometryCollection":
        members = geometry.get("geometries") or []
        if not isinstance(members, list | tuple):
            raise ValueError(f'The "geometries" of {what} must be a list.')
        # Clipping leaves stray points and lines beside the polygons, and they add no area.
        areas = [one for one in members if not isinstance(one, Mapping) or one.get("type") in kinds]
        return [polygon for member in areas or members for polygon in _polygons(member, what)]
    try:
        parts = [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]
        return [[_ring(ring) for ring in part] for part in parts if len(part)]
    except (KeyError, TypeError, ValueError, IndexError):
        raise ValueError(
            f"The coordinates of {what} must be rings of three or more finite [x, y] points."
        ) from None


def one_region(feature: Feature) -> Region:
    """The region of a feature or a geometry that stands alone, and so needs no name."""
    polygons = _polygons(feature.geometry, "the region")
    if not polygons:
        raise ValueError("The geometry of the region is null or empty. It must be a Polygon.")
    return Region(polygons, feature.crs)


def named_regions(features: list[Feature], named_by: str | None) -> dict[str, Region]:
    """A region for each feature that has a geometry, by its name."""
    if not features:
        raise ValueError("The collection holds no region, as it has no feature.")
    regions: dict[int, Region] = {}
    lacking = []
    for number, name in enumerate(_given_names(features, named_by)):
        what = f"feature {number} (counted from 0)" if name is None else f"the feature {name!r}"
        polygons = _polygons(features[number].geometry, what)
        if polygons:
            regions[number] = Region(polygons, features[number].crs)
        else:
            lacking.append(what)
    if not regions:
        raise ValueError("The collection holds no region: it has no feature with a geometry.")
    if lacking:
        more = f" and of {len(lacking) - 5} more" if len(lacking) > 5 else ""
        warn(
            f"The geometry of {', '.join(lacking[:5])}{more} is null or empty. Such a feature is "
            "left out."
        )
    names = _names([features[number] for number in regions], list(regions), named_by)
    return dict(zip(names, regions.values(), strict=True))

"""The features of GeoJSON, which needs no extra."""

import json
from collections.abc import Mapping
from typing import TypeGuard

from jaxpareto.io.features import Feature


def is_geojson(value: object) -> TypeGuard[Mapping]:
    return isinstance(value, Mapping) and isinstance(value.get("type"), str)


def parse_geojson(text: str, name: str) -> Mapping:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{name} is not valid GeoJSON: {error}.") from None
    if not is_geojson(content):
        raise ValueError(f'{name} is JSON with no "type", so it is not GeoJSON.')
    if content["type"] == "Topology":
        raise ValueError(f"{name} is TopoJSON. Save it as GeoJSON or as a GeoPackage.")
    return content


def _crs(node: object, inherited: str | None) -> str | None:
    """What the member "crs" of GeoJSON from before 2016 states, by a name, a code or a link."""
    member = node.get("crs") if isinstance(node, Mapping) else None
    if not member:
        return inherited
    properties = member.get("properties") if isinstance(member, Mapping) else None
    if not isinstance(properties, Mapping):
        return str(member)
    if "code" in properties:
        return f"EPSG:{properties['code']}"
    return str(properties.get("name") or properties.get("href") or member).strip()


def feature_of(node: Mapping, crs: str | None = None) -> Feature:
    """From a Feature, or from a bare geometry."""
    crs = _crs(node, crs)
    if node.get("type") != "Feature" and "geometry" not in node:
        geometry: object = node
    else:
        geometry = node.get("geometry")
    properties = node.get("properties") or {}
    if not isinstance(properties, Mapping):
        raise ValueError(f'The "properties" of a feature must be an object, not {properties!r}.')
    beside = {key: node[key] for key in ("name", "NAME", "Name", "ID") if key in node}
    properties = beside | {str(key): value for key, value in properties.items()}
    return Feature(geometry, properties, node.get("id"), _crs(geometry, crs))


def features_of(collection: Mapping) -> list[Feature]:
    """Those of a FeatureCollection."""
    nodes = collection.get("features") or []
    if not isinstance(nodes, list | tuple):
        raise ValueError('The "features" of a FeatureCollection must be a list.')
    crs = _crs(collection, None)
    features = []
    for number, given in enumerate(nodes):
        node = getattr(given, "__geo_interface__", given)
        if not isinstance(node, Mapping):
            found = "null" if node is None else repr(node)[:40]
            raise ValueError(
                f"Feature {number} (counted from 0) of the collection is {found}. Each must be a "
                "Feature with a geometry."
            )
        features.append(feature_of(node, crs))
    return features

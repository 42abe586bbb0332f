"""Reading regions, from the files and the objects of GIS programs."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Protocol, TypeAlias

import pandas as pd

from jaxpareto.common.checks import check_choice, option_error
from jaxpareto.common.choices import AREAL_MEANS
from jaxpareto.common.types import FilePath
from jaxpareto.coordinates.polygons import Region
from jaxpareto.io.cells import is_workbook
from jaxpareto.io.features import Feature, named_regions, one_region
from jaxpareto.io.files import File, files_of
from jaxpareto.io.geojson import feature_of, features_of, is_geojson, parse_geojson
from jaxpareto.io.layers import SIDECARS, holds_layers, layer_features, table_features
from jaxpareto.io.options import Options
from jaxpareto.io.text import text_of
from jaxpareto.io.weights import read_weights


class Geometric(Protocol):
    """A Shapely geometry, a GeoPandas table, or another object that can turn into GeoJSON."""

    @property
    def __geo_interface__(self) -> Mapping: ...


#: A polygon that stands alone, or a collection of them by name.
Outlines: TypeAlias = Region | dict[str, Region]


def _is_geometric(value: object) -> bool:
    # The class is asked first, as a GeoDataFrame would turn all of itself into GeoJSON to answer.
    has_interface = hasattr(type(value), "__geo_interface__") or hasattr(value, "__geo_interface__")
    return isinstance(value, Region) or is_geojson(value) or has_interface


def are_polygons(value: object) -> bool:
    """Whether `value` is an object that `outlines_of` takes."""
    if _is_geometric(value):
        return True
    members = list(value.values()) if isinstance(value, Mapping) else value
    return isinstance(members, list | tuple) and any(map(_is_geometric, members))


def _refuse_layer(layer: str | None, source: str) -> None:
    if layer is not None:
        raise ValueError(
            f"layer= (--layer) is for a GeoPackage or for several shapefiles, and {source} has no "
            "layers. Leave it out."
        )


def _single(member: object, name: str) -> Region:
    """The region that one entry of a dictionary stands for."""
    outlines = outlines_of(member) if _is_geometric(member) else None
    if isinstance(outlines, Region):
        return outlines
    if outlines is None or len(outlines) > 1:
        raise ValueError(f"The region {name!r} must be one Polygon or MultiPolygon.")
    return next(iter(outlines.values()))


def _features(source: object) -> Feature | list[Feature]:
    if isinstance(source, pd.DataFrame | pd.Series):
        return table_features(source)
    if isinstance(source, list | tuple):
        return features_of({"features": source})
    node = getattr(source, "__geo_interface__", source)
    if not is_geojson(node):
        raise ValueError(f"The {type(source).__name__} does not give GeoJSON.")
    return features_of(node) if node["type"] == "FeatureCollection" else feature_of(node)


def outlines_of(source: object, named_by: str | None = None) -> Outlines:
    """The regions of an object for which `are_polygons` holds."""
    is_dictionary = isinstance(source, Mapping) and not _is_geometric(source)
    if named_by is not None and (is_dictionary or isinstance(source, Region)):
        raise option_error(
            "These regions have no properties for named_by=. Leave it out.", "named_by"
        )
    if isinstance(source, Region):
        return source
    if is_dictionary and isinstance(source, Mapping):
        return {str(name): _single(member, str(name)) for name, member in source.items()}
    if isinstance(source, list | tuple) and all(isinstance(one, Region) for one in source):
        return outlines_of(dict(enumerate(source)), named_by)
    features = _features(source)
    if not isinstance(features, Feature):
        return named_regions(features, named_by)
    return one_region(features) if named_by is None else named_regions([features], named_by)


def _files(path: FilePath) -> list[File]:
    """Any one file of a shapefile stands for the whole."""
    path = Path(path)
    if path.suffix.lower() in SIDECARS:
        path = path.with_suffix(".SHP" if path.suffix.isupper() else ".shp")
    return files_of(path)


def _outlines_in(
    files: list[File], source: str, named_by: str | None, layer: str | None, encoding: str | None
) -> Outlines | None:
    """None if the `files` are one that may hold a table."""
    if any(map(holds_layers, files)):
        return named_regions(layer_features(files, source, layer, encoding), named_by)
    if len(files) != 1:
        raise ValueError(f"The regions must be in one file, and {source} holds {len(files)}.")
    file = files[0]
    if Path(file.name).suffix.lower() in (".shp", ".gpkg"):
        raise ValueError(f"{file.name} is not a shapefile or a GeoPackage. Is it whole?")
    if file.mark.startswith(b"PAR1") or is_workbook(file):
        return None
    text = text_of(file, encoding).lstrip()
    if not text.startswith("{") and not file.name.lower().endswith("json"):
        return None
    _refuse_layer(layer, source)
    return outlines_of(parse_geojson(text, file.name), named_by)


def read_polygons_or_weights(
    path: FilePath,
    labels: tuple[str, ...],
    options: Options,
    named_by: str | None = None,
    layer: str | None = None,
) -> Outlines | pd.DataFrame:
    """What `of` takes, from a file. The stations of a table are matched to the `labels`."""
    files = _files(path)
    source = Path(path).name
    outlines = _outlines_in(files, source, named_by, layer, options.encoding)
    if outlines is not None:
        return outlines
    if named_by is not None or layer is not None:
        flag = "--layer" if named_by is None else "--named-by"
        raise ValueError(
            f"{flag} is for a file of polygons, and {source} is not one. Leave it out."
        )
    return read_weights(files[0], labels, options)


def with_areal_mean(outlines: Outlines, areal_mean: str) -> Outlines:
    """The same regions, whose means are taken in this way."""
    if areal_mean == "auto":
        return outlines
    if isinstance(outlines, Region):
        return dataclasses.replace(outlines, areal_mean=areal_mean)
    return {name: dataclasses.replace(one, areal_mean=areal_mean) for name, one in outlines.items()}


def read_regions(
    source: FilePath | Mapping | Geometric,
    *,
    named_by: str | None = None,
    layer: str | None = None,
    areal_mean: str = "auto",
) -> dict[str, Region]:
    """Regions as GIS programs write them, to give as `of` to `return_level` and other answers.

    `of` takes the same sources itself, so this is needed only to choose the names, the layer,
    the kind of mean or some of the regions. Shapefiles, GeoPackages and reprojection need the `gis`
    extra.

    Parameters
    ----------
    source
        The path of GeoJSON, a shapefile, a ZIP of shapefiles or a GeoPackage; or GeoJSON as a
        dictionary, a GeoDataFrame, a GeoSeries or a Shapely geometry.
    named_by
        The property, or column, that names the regions. By default it is "name" or "id", or else
        one whose text tells the regions apart.
    layer
        The layer of a GeoPackage, or the shapefile in a ZIP, if there are several.
    areal_mean
        "thiessen" gives each point the value of its nearest site, and "field" simulates the field
        inside the region. By default that is done where the sites are too few to stand for it.

    Returns
    -------
    dict
        The regions by name; a bare geometry is named "polygon". Each keeps its own projection until
        it is laid over sites. `of` takes the dictionary, a part of it, or one region.

    Examples
    --------
    >>> box = {"type": "Polygon", "coordinates": [[[-8, 53], [-6, 53], [-6, 54], [-8, 54]]]}
    >>> basin = {"type": "Feature", "properties": {"river": "Boyne", "code": 7}, "geometry": box}
    >>> jp.read_regions({"type": "FeatureCollection", "features": [basin]}, named_by="river")
    {'Boyne': <Region of 1 polygon>}
    """
    check_choice("areal_mean", areal_mean, AREAL_MEANS)
    if isinstance(source, str | os.PathLike):
        name = Path(source).name
        outlines = _outlines_in(_files(source), name, named_by, layer, None)
        if outlines is None:
            raise ValueError(
                f"{name} is not GeoJSON, a shapefile or a GeoPackage. If it is a table of weights, "
                "give its path as of."
            )
    elif are_polygons(source):
        _refuse_layer(layer, f"a {type(source).__name__}")
        outlines = outlines_of(source, named_by)
    else:
        raise ValueError(
            "source must be a path, GeoJSON, a GeoDataFrame, a GeoSeries or a Shapely geometry, "
            f"not this {type(source).__name__}."
        )
    outlines = with_areal_mean(outlines, areal_mean)
    return {"polygon": outlines} if isinstance(outlines, Region) else outlines

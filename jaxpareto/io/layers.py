"""The features of shapefiles and GeoPackages, which pyogrio reads, and of GeoPandas tables."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from jaxpareto.common.checks import needs_extra
from jaxpareto.io.features import Feature
from jaxpareto.io.files import File

#: How a shapefile and a GeoPackage start. The index (.shx) of a shapefile starts as it does.
_MARKS = (b"\x00\x00\x27\x0a", b"SQLite f")

#: The files that go with a shapefile.
SIDECARS = (".dbf", ".shx", ".prj", ".cpg")


class _Layer(NamedTuple):
    name: str
    path: Path
    geometry_type: str


def holds_layers(file: File) -> bool:
    return file.mark.startswith(_MARKS) and not file.name.lower().endswith(".shx")


def _on_disk(files: list[File], folder: Path, source: str) -> list[Path]:
    """The paths of the files with layers. What was unpacked is written to `folder`."""
    paths = []
    for file in files:
        path = file.content
        if isinstance(path, bytes):
            path = folder / file.name
            if path.exists():
                raise ValueError(f"{source} holds two files named {file.name}. Unpack it.")
            path.write_bytes(file.read())
        if holds_layers(file):
            paths.append(path.absolute())
    return paths


def _chosen(layers: list[_Layer], wanted: str | None, source: str) -> _Layer:
    if not layers:
        raise ValueError(f"{source} has no layer with geometries.")
    if wanted is None:
        areas = [one for one in layers if not any(map(one.geometry_type.count, ("Point", "Line")))]
        matches = areas or layers
    else:
        matches = [layer for layer in layers if layer.name == wanted]
    if len(matches) == 1:
        return matches[0]
    names = [layer.name for layer in layers]
    if wanted is None:
        raise ValueError(f"{source} has the layers {names}. Choose one with layer= (--layer).")
    if matches:
        raise ValueError(f"{source} has several layers named {wanted!r}. Give one of its files.")
    raise ValueError(f"{source} has no layer {wanted!r}. Its layers are {names}.")


def _check_sidecars(path: Path) -> None:
    if path.suffix.lower() != ".shp":
        return
    if not any(path.with_suffix(suffix).exists() for suffix in (".shx", ".SHX")):
        raise ValueError(
            f"{path.name} lacks its index, {path.stem}.shx. A shapefile is several files, so keep "
            "its .shx, .dbf and .prj beside it."
        )


def layer_features(
    files: list[File], source: str, layer: str | None, encoding: str | None
) -> list[Feature]:
    """Those of one layer among the `files`, by default of the only one that can hold polygons."""
    try:
        import pyogrio
        import pyogrio.raw
        import shapely
    except ImportError:
        raise needs_extra("Reading a shapefile or a GeoPackage", "gis") from None
    errors = pyogrio.errors
    with tempfile.TemporaryDirectory() as folder:
        try:
            layers = []
            for path in _on_disk(files, Path(folder), source):
                _check_sidecars(path)
                listed = pyogrio.list_layers(path)
                layers += [_Layer(name, path, kind) for name, kind in listed if kind]
            chosen = _chosen(layers, layer, source)
            # A GeoPackage is always in UTF-8.
            encoding = encoding if chosen.path.suffix.lower() == ".shp" else None
            facts, _, shapes, columns = pyogrio.raw.read(
                chosen.path, layer=chosen.name, encoding=encoding, force_2d=True
            )
            geometries = shapely.from_wkb(shapes)
        except (errors.DataSourceError, errors.DataLayerError, shapely.GEOSException) as error:
            reason = str(error).replace(f"{folder}/", "")
            raise ValueError(f"{source} cannot be read ({reason}). Is it whole?") from None
    table = dict(zip(facts["fields"], columns, strict=True))
    return [
        Feature(geometry, {key: column[row] for key, column in table.items()}, crs=facts["crs"])
        for row, geometry in enumerate(geometries)
    ]


def table_features(table: pd.DataFrame | pd.Series) -> list[Feature]:
    """Those of a GeoDataFrame or a GeoSeries, whose named index is a property too."""
    geometries = getattr(table, "geometry", None)
    if geometries is None:
        raise ValueError("The GeoDataFrame has no column of geometries. Call its set_geometry.")
    crs = None if geometries.crs is None else geometries.crs.to_wkt()
    index = table.index
    columns = {name: index.get_level_values(name) for name in index.names if name is not None}
    if isinstance(table, pd.DataFrame):
        columns |= {name: column for name, column in table.items() if name != geometries.name}
    values = {str(name): column.tolist() for name, column in columns.items()}
    return [
        Feature(geometry, {name: column[row] for name, column in values.items()}, index[row], crs)
        for row, geometry in enumerate(geometries)
    ]

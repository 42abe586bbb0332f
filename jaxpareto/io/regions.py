"""Reading regions: GeoJSON, or a table of weights with a row a station and a column a region."""

import json
from collections.abc import Iterable
from typing import Any

import pandas as pd

from jaxpareto.common.types import FilePath
from jaxpareto.coordinates.polygons import is_geojson
from jaxpareto.io.cells import is_workbook, parquet_frame, text_cells, workbook_cells
from jaxpareto.io.files import files_of
from jaxpareto.io.options import Options
from jaxpareto.io.parsing import match_names, to_numbers, where
from jaxpareto.io.stations import id_column, id_columns, is_unheaded, with_marked
from jaxpareto.io.text import text_of


def _geojson(text: str, name: str) -> Any:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{name} is not valid GeoJSON: {error}.") from None
    if not is_geojson(content):
        raise ValueError(f'{name} is JSON with no "type", so it is not GeoJSON.')
    return content


def _has_station_heading(row: Iterable) -> bool:
    return bool(id_columns(pd.DataFrame(columns=pd.Index(list(row)).unique())))


def _weights(frame: pd.DataFrame, labels: tuple[str, ...], options: Options) -> pd.DataFrame:
    frame, name = with_marked(frame, labels), frame.attrs.get("name", "the table of weights")
    column = id_column(frame, labels)
    regions = [one for one in frame.columns if one != column and not is_unheaded(one)]
    if column is None or not regions:
        raise ValueError(f"{name} needs a column of stations, and one of weights for each region.")
    if (places := match_names(frame[column], labels)).count(-1):
        row = places.index(-1)
        raise ValueError(
            f"{where(frame, row, list(frame.columns).index(column))} names the station "
            f"{frame[column].iloc[row]!r}, which is not among the sites."
        )
    weights = to_numbers(frame[regions], options.decimal, None)
    return pd.DataFrame(weights, [labels[place] for place in places], list(map(str, regions)))


def read_regions(path: FilePath, labels: tuple[str, ...], options: Options) -> Any:
    """What `of` takes, from a file. A table's stations are matched to the `labels`."""
    if len(files := files_of(path)) != 1:
        raise ValueError(f"The regions must be in one file, and {path} holds {len(files)}.")
    if (file := files[0]).mark.startswith(b"PAR1"):
        return _weights(parquet_frame(file), labels, options)
    if is_workbook(file):
        return _weights(workbook_cells(file, _has_station_heading, options), labels, options)
    if (text := text_of(file, options.encoding)).lstrip().startswith("{"):
        return _geojson(text, file.name)
    return _weights(text_cells(text, file.name, _has_station_heading), labels, options)

"""Reading a table of weights, with a row a station and a column a region."""

from collections.abc import Iterable

import pandas as pd

from jaxpareto.io.cells import is_workbook, parquet_frame, text_cells, workbook_cells
from jaxpareto.io.files import File
from jaxpareto.io.options import Options
from jaxpareto.io.parsing import match_names, to_numbers, where
from jaxpareto.io.stations import id_column, id_columns, is_unheaded, with_marked
from jaxpareto.io.text import text_of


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


def read_weights(file: File, labels: tuple[str, ...], options: Options) -> pd.DataFrame:
    """The table in a file, with its stations matched to the `labels`."""
    if file.mark.startswith(b"PAR1"):
        frame = parquet_frame(file)
    elif is_workbook(file):
        frame = workbook_cells(file, _has_station_heading, options)
    else:
        frame = text_cells(text_of(file, options.encoding), file.name, _has_station_heading)
    return _weights(frame, labels, options)

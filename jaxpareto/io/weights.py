"""Reading a table of weights, with a row a station and a column a region."""

import re
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from jaxpareto.common.checks import warn
from jaxpareto.io.cells import is_workbook, parquet_frame, text_cells, workbook_cells
from jaxpareto.io.files import File
from jaxpareto.io.options import Options
from jaxpareto.io.parsing import match_names, to_numbers, where
from jaxpareto.io.stations import id_column, id_columns, is_unheaded, with_marked
from jaxpareto.io.text import text_of
from jaxpareto.io.totals import without_totals


def _has_station_heading(row: Iterable) -> bool:
    return bool(id_columns(pd.DataFrame(columns=pd.Index(list(row)).unique())))


def _holds_remarks(cells: pd.Series) -> bool:
    """Whether a column has words, and no number."""
    texts = [str(cell).strip() for cell in cells.dropna()]
    return any(texts) and not any(re.match(r"[-+.,\s]*\d", text) for text in texts)


def _without_summaries(
    frame: pd.DataFrame, column: Hashable, labels: tuple[str, ...]
) -> pd.DataFrame:
    """`frame` without the totals under it. A station that is called Max or Total stays."""
    is_station = np.array(match_names(frame[column], labels)) >= 0
    rows = len(without_totals(frame, []))
    return frame if is_station[rows:].any() else frame.iloc[:rows]


def _weights(frame: pd.DataFrame, labels: tuple[str, ...], options: Options) -> pd.DataFrame:
    name = frame.attrs.get("name", "the table of weights")
    frame = with_marked(frame, labels)
    column = id_column(frame, labels)
    others = [one for one in frame.columns if one != column and not is_unheaded(one)]
    if frame.columns[frame.columns.isin([column, *others])].has_duplicates:
        raise ValueError(f"Two columns of {name} have one heading. Give each region its own name.")
    remarks = [one for one in others if _holds_remarks(frame[one])]
    regions = [one for one in others if one not in remarks]
    if column is None or not regions:
        raise ValueError(f"{name} needs a column of stations, and one of weights for each region.")
    if remarks:
        warn(f"The columns {remarks} of {name} hold text, not weights. They are left out.")
    frame = _without_summaries(frame, column, labels)
    places = match_names(frame[column], labels)
    if -1 in places:
        row = places.index(-1)
        raise ValueError(
            f"{where(frame, row, list(frame.columns).index(column))} names the station "
            f"{frame[column].iloc[row]!r}, which is not among the sites."
        )
    weights = to_numbers(frame[regions], options.decimal, None)
    if not np.isfinite(weights).all():
        row, region = np.argwhere(~np.isfinite(weights))[0]
        raise ValueError(
            f"{where(frame[regions], row, region)} is missing or not finite. Use 0 to leave a "
            "station out."
        )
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

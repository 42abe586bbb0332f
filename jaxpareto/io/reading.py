"""From files, data frames and arrays to daily values at named stations."""

import dataclasses
import os
from collections.abc import Hashable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxpareto.common.checks import check_choice
from jaxpareto.common.types import Source
from jaxpareto.coordinates.sites import Sites
from jaxpareto.coordinates.timing import Timing
from jaxpareto.io.cells import check_file, read_cells
from jaxpareto.io.labelled import NETCDF_MARKS, from_xarray, open_netcdf
from jaxpareto.io.parsing import (
    find_column,
    heading_key,
    match_names,
    refuse_codes,
    to_dates,
    to_numbers,
)
from jaxpareto.io.selection import select_months
from jaxpareto.io.stations import ID_KEYS, has_coordinates, id_column, locate, station_frame
from jaxpareto.margins.ranks import dates_of

_DATE_KEYS = ("date", "datetime", "time", "timestamp", "datum", "fecha", "day")
_VALUE_KEYS = ("value", "values", "prcp", "precip", "precipitation", "rain", "rainfall", "wind")
REPEATED = ("first", "last", "max", "mean")


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class StationData:
    """Values at stations. It unpacks as `x, sites = data`, and `fit` takes it whole.

    Parameters
    ----------
    *fields
        Set by `read_data`. It is not built by hand.

    Returns
    -------
    StationData
        Values and sites that belong together.

    Examples
    --------
    >>> x, sites = jp.datasets.irish_wind().select(["DUB", "MUL"], months=[1])
    >>> x.shape, sites.names
    ((558, 2), ('DUB', 'MUL'))
    """

    #: (days, D), with the dates as index if there are any, and columns in the order of `sites`.
    values: pd.DataFrame
    sites: Sites
    #: The stations' coordinates and other columns, such as elevation.
    stations: pd.DataFrame
    units: str = ""
    #: The date of each row as it was given, and whether reading moved or dropped stations.
    given_dates: pd.DatetimeIndex | None = None
    stations_moved: bool = False

    def __iter__(self) -> Iterator[Any]:
        return iter((self.values, self.sites))

    def __repr__(self) -> str:
        rows = Timing.of(dates_of(self.values)).describe(len(self.values))
        return f"<{rows} at {len(self.sites)} stations>"

    def select(self, stations: Any = None, *, months: Iterable[int] | None = None) -> "StationData":
        """Some stations, by name, position or mask, and some months (1 to 12)."""
        sites = self.sites if stations is None else self.sites[stations]
        names = list(sites.names or ())
        values = select_months(self.values, months)[names]
        return StationData(values, sites, self.stations.loc[names], self.units)


def _date_columns(frame: pd.DataFrame) -> list:
    parts = [find_column(frame, [key]) for key in ("year", "month", "day")]
    column = find_column(frame, _DATE_KEYS[:-1] if None not in parts else _DATE_KEYS)
    if column is not None or None not in parts:
        return parts if column is None else [column]
    for column, cells in frame.iloc[:, [0, -1]].items():
        if cells.head(20).astype(str).str.match(r"\w{1,4}[-/. ]\w{1,9}[-/., ]+\d{2,4}").all():
            return [column]
    return []


def _table(source: Source, known: list, encoding: str | None, sheet: str | None) -> pd.DataFrame:
    """`source` as a frame in which dates and station ids, if any, are columns."""

    def is_header(row: list[str]) -> bool:
        keys = {heading_key(cell) for cell in row}
        named = sum(place >= 0 for place in match_names(row, known))
        return bool(keys & {*_DATE_KEYS, "year"}) or named > len(row) / 2

    if isinstance(source, str | os.PathLike):
        return read_cells(source, is_header, encoding, sheet)
    if isinstance(source, pd.Series):
        source = source.to_frame(source.name or "value")
    if not isinstance(source, pd.DataFrame):
        if len(shape := np.asarray(source).shape) != 2:
            raise ValueError(f"values must have shape (days, sites), not {shape}.")
        return pd.DataFrame(np.ma.filled(np.ma.asarray(source, float), np.nan))
    index = source.index
    if isinstance(index, pd.MultiIndex):
        return source.reset_index()
    if isinstance(index, pd.PeriodIndex):
        source = source.to_timestamp()
    dated = source.index.dtype.kind == "M" or heading_key(index.name) in _DATE_KEYS
    return source.rename_axis("date").reset_index() if dated else source


def _settle_repeats(values: pd.DataFrame | pd.Series, repeated: str | None) -> pd.DataFrame:
    if repeated is not None:
        check_choice("repeated", repeated, REPEATED)
        return values.groupby(level=list(range(values.index.nlevels)), sort=False).agg(repeated)
    if values.index.has_duplicates:
        key = values.index[values.index.duplicated()][0]
        date, station = (key[0], f" at station {key[1]!r}") if isinstance(key, tuple) else (key, "")
        raise ValueError(
            f"The date {str(date).removesuffix(' 00:00:00')} is repeated{station}. Remove one, or "
            f"choose between them with repeated= (--repeated): {', '.join(REPEATED)}."
        )
    return values


def _value_column(frame: pd.DataFrame, variable: str | None) -> Hashable:
    keys = _VALUE_KEYS if variable is None else [heading_key(variable)]
    column = (
        frame.columns[0] if frame.shape[1] == 1 and variable is None else find_column(frame, keys)
    )
    if column is None:
        raise ValueError(
            f"The long table has the columns {list(map(str, frame.columns))}. Choose the one "
            "with the values by variable= (--variable)."
        )
    return column


def _attach(
    values: pd.DataFrame, sites: Sites | pd.DataFrame | None, options: dict
) -> tuple[pd.DataFrame, Sites, pd.DataFrame, bool]:
    """Match the columns of `values` to stations, and put them in the stations' order.

    The last result says whether the columns were other than the stations in that order.
    """
    names: Any
    unnamed = isinstance(values.columns, pd.RangeIndex)
    if sites is None:
        sites = Sites.unlocated([str(label).strip() for label in values.columns])
    if isinstance(sites, Sites):
        column, names = None, sites.names
    else:
        column = id_column(sites, () if unnamed else values.columns)
        names = None if column is None else list(sites[column])
        if names is None and not unnamed:
            raise ValueError(
                "The stations have no column of names to match the values to. Add one, as id."
            )
    if unnamed or names is None:
        if values.shape[1] != len(sites):
            raise ValueError(
                f"There are {values.shape[1]} columns of values for {len(sites)} sites."
            )
        places = np.arange(len(sites))
    else:
        if (twice := pd.Index(names).duplicated()).any():
            raise ValueError(f"The station {names[twice.argmax()]!r} is listed twice. Keep one.")
        places = np.array(match_names(values.columns, names))
        if (places < 0).any():
            raise ValueError(
                "No station is named like the columns "
                f"{list(map(str, values.columns[places < 0]))[:8]}. "
                "Add them to the stations, or remove them from the values."
            )
        if (twice := pd.Index(places).duplicated()).any():
            raise ValueError(f"Two columns of values belong to {names[places[twice.argmax()]]!r}.")
    moved = not np.array_equal(places, np.arange(len(sites)))
    values, places = values.iloc[:, np.argsort(places)], np.sort(places)
    if isinstance(sites, Sites):
        sites, stations = sites[places], pd.DataFrame(sites[places].covariates, range(len(places)))
    else:
        sites, stations = locate(sites.iloc[places], column, **options)
    sites = sites.named(sites.names or values.columns)
    labels = pd.Index(sites.names, name="station")
    return values.set_axis(labels, axis=1), sites, stations.set_axis(labels), moved


def read_data(
    values: Source,
    sites: Sites | Source | None = None,
    *,
    months: Iterable[int] | None = None,
    units: str = "",
    variable: str | None = None,
    coordinates: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    na_values: Iterable = (),
    keep_codes: bool = False,
    repeated: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    sites_sheet: str | None = None,
) -> StationData:
    """Read daily values and their stations, matched by name.

    Encoding, delimiter, decimal mark, title rows and the spelling of dates are detected. What is
    ambiguous raises an error that names the option that settles it.

    Parameters
    ----------
    values
        A CSV, Excel or NetCDF file, a data frame, an xarray object or an array. A table is wide
        (a column a station) or long (date, station and value).
    sites
        A CSV or Excel file or a data frame with names and lon and lat, or x and y; or a `Sites`.
        Coordinates inside an xarray object or a long table are used if this is left out.
    months
        Keep these months only, 1 to 12.
    units
        Of the values, for labels.
    variable
        The variable of a data set, or the column of a long table.
    coordinates
        "lonlat" or "planar".
    dayfirst
        Whether 01/02/2003 is the first of February.
    decimal
        The decimal mark.
    na_values, keep_codes
        Further cells that mean missing; or accept numbers such as -9999 as real.
    repeated
        For a repeated date take the "first", "last", "max" or "mean" value.
    encoding, sheet, sites_sheet
        Of text files; and the sheets of Excel workbooks.

    Returns
    -------
    StationData
        The values, sorted by date, and their sites.

    Examples
    --------
    >>> values = pd.DataFrame({"date": ["2001-06-02", "2001-06-01"], "b": [0, 4], "a": [7, 1]})
    >>> stations = pd.DataFrame({"id": ["a", "b"], "lon": [8.5, 8.7], "lat": [47.4, 47.5]})
    >>> jp.read_data(values, stations).values.to_numpy().tolist()
    [[1.0, 4.0], [7.0, 0.0]]
    """
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if sites is not None and not isinstance(sites, Sites):
        sites = station_frame(sites, encoding, sites_sheet)
    if isinstance(values, str | os.PathLike) and check_file(Path(values)).startswith(NETCDF_MARKS):
        values = open_netcdf(Path(values))
    if hasattr(values, "dims"):
        values, own, own_units = from_xarray(values, variable)
        sites = own if sites is None and has_coordinates(own.columns) else sites
        units = units or own_units
    known = (
        list(sites[c])
        if isinstance(sites, pd.DataFrame) and (c := id_column(sites)) is not None
        else []
    )
    frame = _table(values, known, encoding, sheet)
    if (twice := frame.columns.duplicated()).any():
        raise ValueError(
            f"The values have two columns named {frame.columns[twice][0]!r}. Keep one."
        )

    when = _date_columns(frame)
    dates = to_dates(frame[when], dayfirst) if when else pd.RangeIndex(len(frame))
    counters = [column for column in frame.columns[:1] if heading_key(column) in ("", "unnamed0")]
    frame = frame.drop(columns=when + counters) if when + counters else frame
    station = find_column(frame, ID_KEYS) if when else None
    if station is not None:
        ids = frame[station].astype(str).str.strip()
        if sites is None and has_coordinates(frame.columns):
            sites = frame[~ids.duplicated()]
        frame = frame[[_value_column(frame.drop(columns=station), variable)]]
    numbers = to_numbers(frame, decimal, [na_values] if np.isscalar(na_values) else na_values)
    if not keep_codes:
        refuse_codes(frame, numbers)
    if station is None:
        table = _settle_repeats(pd.DataFrame(numbers, dates, frame.columns), repeated)
    else:
        series = pd.Series(numbers[:, 0], pd.MultiIndex.from_arrays([dates, ids]))
        table = _settle_repeats(series, repeated).unstack()
    table = select_months(table.sort_index(kind="stable"), months)
    options = {"coordinates": coordinates, "decimal": decimal}
    table, sites, stations, moved = _attach(table, sites, options)
    moved &= station is None  # a long table has no order of its own
    return StationData(
        table, sites, stations, units, pd.DatetimeIndex(dates) if when else None, moved
    )

"""From files, data frames and arrays to daily values at named stations."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxpareto.common.checks import check_choice, on_behalf
from jaxpareto.common.choices import SHIFTS
from jaxpareto.common.labels import goes_by_position
from jaxpareto.common.types import FilePath, Source
from jaxpareto.coordinates.calendars import from_seconds
from jaxpareto.coordinates.copies import warn_of_copies
from jaxpareto.coordinates.sites import Sites
from jaxpareto.io.clocks import with_settled_clock
from jaxpareto.io.dry_days import warn_of_absent_dry_days, with_dry_days
from jaxpareto.io.grids import named_by_place
from jaxpareto.io.joining import dated, join
from jaxpareto.io.missing_codes import check_stations
from jaxpareto.io.options import Options, Record
from jaxpareto.io.parsing import match_names
from jaxpareto.io.running_totals import warn_of_long_totals
from jaxpareto.io.selection import select_months
from jaxpareto.io.shifts import Shift, aligned_days
from jaxpareto.io.sources import known_names, own_stations, read_records
from jaxpareto.io.station_data import StationData, without_empty
from jaxpareto.io.stations import (
    id_column,
    locate,
    station_frame,
    with_marked,
)
from jaxpareto.io.zero_runs import without_false_zeros


def _goes_by_position(values: pd.DataFrame, headed: bool, sites: Sites | pd.DataFrame) -> bool:
    """Whether the columns have no names. Labels that only count them are names if stations have
    them."""
    if not headed:
        return True
    return goes_by_position("the columns", values.columns, known_names(sites), len(sites))


def _attach(
    values: pd.DataFrame, headed: bool, sites: Sites | pd.DataFrame | None, options: Options
) -> tuple[pd.DataFrame, Sites, pd.DataFrame, bool]:
    """Match the columns of `values` to stations, and put them in the stations' order.

    The last result says whether the columns were other than the stations in that order.
    """
    names: Any
    if sites is None:
        sites = Sites.unlocated([str(column).strip() for column in values.columns])
    unnamed = _goes_by_position(values, headed, sites)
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
                f"{list(map(str, values.columns[places < 0]))[:8]}. Add them to the stations, or "
                "remove them from the values."
            )
        if (twice := pd.Index(places).duplicated()).any():
            raise ValueError(f"Two columns of values belong to {names[places[twice.argmax()]]!r}.")
    moved = not np.array_equal(places, np.arange(len(sites)))
    values, places = values.iloc[:, np.argsort(places)], np.sort(places)
    if isinstance(sites, Sites):
        sites, stations = sites[places], pd.DataFrame(sites[places].covariates, range(len(places)))
    else:
        sites, stations = locate(sites.iloc[places], column, options)
    sites = sites.named(sites.names or values.columns)
    labels = pd.Index(sites.names, name="station")
    return values.set_axis(labels, axis=1), sites, stations.set_axis(labels), moved


def _named_by_place(
    table: pd.DataFrame, records: list[Record], places: Sites | pd.DataFrame, options: Options
) -> pd.DataFrame:
    """Stations that a file only counts, but places, take the names of the sites at those places."""
    own = own_stations(records)
    if own is None:
        return table
    if isinstance(places, pd.DataFrame):
        try:
            places = locate(places, id_column(places), options)[0]
        except ValueError:  # those that have no values need no proper coordinates
            return table
    return named_by_place(table, own, places)


def _listed(cells: Iterable | str | float) -> list:
    return list(cells) if isinstance(cells, Iterable) and not isinstance(cells, str) else [cells]


def _checked_days(
    table: pd.DataFrame, sites: Sites, options: Options, shift: Shift | None, notes: list[str]
) -> pd.DataFrame:
    """`table`, with the faults of daily records mended as the options say, or else warned of."""
    zero_runs = options.zero_runs
    if options.blanks == "dry":
        table = with_dry_days(table, notes)
        zero_runs = zero_runs or "missing"
    elif options.blanks is None:
        warn_of_absent_dry_days(table)
    if not options.keep_codes:
        warn_of_long_totals(table)
    table = without_false_zeros(table, sites, zero_runs, notes)
    return aligned_days(table, sites, shift, notes)


def read_data(
    values: Source | Sequence[FilePath],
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
    select: Mapping[str, object] | None = None,
    daily: str | None = None,
    trace: float | None = None,
    calendar: str | None = None,
    day_starts: float | None = None,
    shift: Shift | None = None,
    blanks: str | None = None,
    zero_runs: str | None = None,
    drop_flags: Iterable[str] | None = None,
) -> StationData:
    """Read daily values and their stations, matched by name.

    Encoding, delimiter, decimal mark, title rows and the spelling of dates are detected. What is
    ambiguous raises an error that names the option that settles it.

    Parameters
    ----------
    values
        A CSV, Excel, Parquet or NetCDF file, or one of GHCN, ECA&D, KNMI or DWD, packed or not; a
        list, folder or pattern of files; a pandas, Arrow, polars or xarray object; or an array. A
        table is wide (a column a station) or long (date, station and value).
    sites
        A CSV or Excel file or a data frame with names and lon and lat, or x and y; or a `Sites`.
        Coordinates that come with the values are used if this is left out.
    months
        Keep these months only, 1 to 12.
    units
        Of the values, for labels.
    variable
        The variable of a data set, or the column or element of a long table.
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
    select
        One label along each further dimension of a NetCDF variable, such as {"realization": 0}.
    daily
        For several rows a day: each day's "sum", "max", "min" or "mean"; or "keep" them.
    trace
        The number that a trace mark such as T, or a value below a limit such as <31, counts as.
    calendar
        "noleap", "360_day" or "all_leap", for a table of a climate model's days.
    day_starts
        The hour at which `daily` starts each day, by the clock of the stamps. With 9, a day runs
        from 09:00 on its date to 09:00 on the next. With -10, UTC gives the days of UTC+10.
    shift
        The days by which to move stations that are dated early or late: {"A": 1} moves all of A
        one day on, and {"A": {"1961/1990": -1}} those years one day back. "auto" moves those
        that the warning names, and "keep" moves none and gives no warning.
    blanks
        "dry" if the days that are blank or have no row had no rain, or "missing".
    zero_runs
        "missing" if the runs of zeros that are too long for a dry spell are gaps, or "dry".
    drop_flags
        Further flags whose values count as missing. An empty list accepts all the others.

    Returns
    -------
    StationData
        The values, sorted by date, and their sites. Its `summary()` says what was read.

    Examples
    --------
    >>> values = pd.DataFrame({"date": ["2001-06-02", "2001-06-01"], "b": [0, 4], "a": [7, 1]})
    >>> stations = pd.DataFrame({"id": ["a", "b"], "lon": [8.5, 8.7], "lat": [47.4, 47.5]})
    >>> jp.read_data(values, stations).values.to_numpy().tolist()
    [[1.0, 4.0], [7.0, 0.0]]
    """
    options = Options(
        variable=variable,
        select=select,
        coordinates=coordinates,
        dayfirst=dayfirst,
        calendar=calendar,
        decimal=decimal,
        na_values=_listed(na_values),
        keep_codes=keep_codes,
        trace=trace,
        repeated=repeated,
        daily=daily,
        day_starts=day_starts,
        blanks=blanks,
        zero_runs=zero_runs,
        drop_flags=None if drop_flags is None else [str(flag) for flag in _listed(drop_flags)],
        encoding=encoding,
        sheet=sheet,
    )
    if shift is not None and not isinstance(shift, Mapping):
        check_choice("shift", shift, SHIFTS)
    own = dataclasses.replace(
        options, sheet=sites_sheet, sheet_option="sites_sheet", sheet_flag="--sites-sheet"
    )
    places = sites if sites is None or isinstance(sites, Sites) else station_frame(sites, own)
    records = read_records(values, sites, options, known_names(places))
    if options.drop_flags and not any(record.has_flags for record in records):
        raise ValueError("drop_flags is given, but the values have no column of flags to apply.")
    records = [with_settled_clock(record, repeated is None) for record in records]
    places, first = own_stations(records) if places is None else places, records[0]
    notes = list(dict.fromkeys(note for record in records for note in record.notes))
    table = join(records, options, known_names(places), notes)
    if isinstance(places, pd.DataFrame):
        places = with_marked(places, table.columns)
    if not keep_codes:
        check_stations(table, first, trace)
    months = None if months is None else tuple(np.ravel(list(months)).tolist())
    table = dated(table, records, options, notes)
    if sites is not None and places is not None and len(places) > table.shape[1]:
        notes.append(
            f"{len(places) - table.shape[1]} of the {len(places)} stations have no values, and are "
            "left out."
        )
    if sites is not None and places is not None and all(one.numbered for one in records):
        table = _named_by_place(table, records, places, options)
    table, sites, stations, moved = _attach(table, first.columns is not None, places, options)
    table = select_months(_checked_days(table, sites, options, shift, notes), months)
    is_wide = len(records) == 1 and first.ids is None  # only such a table has an order of its own
    rows = None
    if len(records) == 1 and first.seconds is not None:
        codes, distinct = pd.factorize(first.seconds)
        rows = from_seconds(distinct, first.calendar)[codes]
    units = units or next((one.units for one in records if one.units), "")
    fields = table, sites, stations, units, rows, moved and is_wide, tuple(notes)
    data = without_empty(StationData(*fields, months=months))
    warn_of_copies(data.values.to_numpy(), data.sites)
    return data


def as_station_data(
    x: Source | StationData, sites: Sites | Source | None, **options: Any
) -> StationData:
    """The data of a function that has none of the options of reading."""
    if not isinstance(x, StationData):
        with on_behalf("read_data"):
            return read_data(x, sites, **options)
    if sites is not None:
        raise ValueError(
            "x already holds its sites. Leave sites out, and name any further options."
        )
    return x

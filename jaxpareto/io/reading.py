"""From files, data frames and arrays to daily values at named stations."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxpareto.common.checks import warn
from jaxpareto.common.types import FilePath, Source
from jaxpareto.coordinates.calendars import Dates, calendar_of, from_seconds, label
from jaxpareto.coordinates.sites import Sites
from jaxpareto.coordinates.timing import Timing
from jaxpareto.io.codes import check_stations
from jaxpareto.io.files import NETCDF_MARKS, are_paths, check_size, files_of
from jaxpareto.io.joining import dated, join
from jaxpareto.io.labelled import labelled_record, netcdf_record
from jaxpareto.io.options import Options, Record
from jaxpareto.io.parsing import match_names
from jaxpareto.io.selection import select_months
from jaxpareto.io.stations import id_column, id_columns, locate, station_frame, stations_in
from jaxpareto.io.tables import file_record, frame_record
from jaxpareto.margins.ranks import dates_of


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
    given_dates: Dates | None = None
    stations_moved: bool = False
    #: What reading converted or left out.
    notes: tuple[str, ...] = ()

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
        return StationData(values, sites, self.stations.loc[names], self.units, notes=self.notes)

    def summary(self) -> str:
        """What was read, in a few lines."""
        x, names, dates = self.values.to_numpy(), self.values.columns, dates_of(self.values)
        more = f" and {len(names) - 5} more" if len(names) > 5 else ""
        lines = [f"Read {repr(self).strip('<>')}: {', '.join(names[:5])}{more}"]
        if dates is None:
            lines.append("No dates: the rows are taken as consecutive days")
        else:
            calendar = f", in the {calendar_of(dates)} calendar" * bool(calendar_of(dates))
            step, present = Timing.of(dates).step, Timing.of(dates).present
            every = f"{24 * step:.3g} h" if step < 1 else "day" if step == 1 else f"{step:.4g} days"
            absent = f"; {1 - present:.1%} of those rows are absent" * (present < 0.999)
            lines.append(
                f"From {label(dates[0])} to {label(dates[-1])}{calendar}, a row every "
                f"{every}{absent}"
            )
        lines.append(f"Units: {self.units or 'not stated'}; missing: {np.isnan(x).mean():.1%}")
        if not np.isnan(x).all():
            row, column = divmod(np.nanargmax(x), len(names))
            when = f"in row {row}" if dates is None else f"on {label(dates[row])}"
            lines.append(f"Largest value: {x[row, column]:.6g}, at {names[column]} {when}")
        more_notes = [f"And {len(self.notes) - 6} more notes."] * (len(self.notes) > 6)
        return "\n".join([*lines, *self.notes[:6], *more_notes])


def _known_names(sites: Sites | pd.DataFrame | None) -> list:
    """The names that the values may give their stations."""
    if not isinstance(sites, pd.DataFrame):
        return list(getattr(sites, "names", None) or ())
    columns = id_columns(sites) or [column for column in [id_column(sites)] if column is not None]
    return list(dict.fromkeys(str(name) for column in columns for name in sites[column]))


def _records(
    values: Source | Sequence[FilePath], leave_out: object, options: Options, known: list
) -> list[Record]:
    if hasattr(values, "dims"):
        return [labelled_record(values, options, known)]
    if not are_paths(values):
        return [frame_record(values, options, known)]
    files, records = files_of(values, leave_out), []
    lists = [file for file in files if file.lists_stations]
    lists = lists if len(lists) < len(files) else []
    own = (
        pd.concat([stations_in(file, options) for file in lists])
        if lists and leave_out is None
        else None
    )
    for file in (file for file in files if file not in lists):
        read = netcdf_record if file.mark.startswith(NETCDF_MARKS) else file_record
        records.append(read(file, options, known or _known_names(own)))
        records[-1].stations = records[-1].stations if own is None else own
        check_size(
            "The sum of these files", 4 * sum(one.values.size for one in records), "Read fewer"
        )
    return records


def _own_stations(records: list[Record]) -> pd.DataFrame | None:
    """The stations as the sources themselves place them, if all do."""
    tables = list({id(one.stations): one.stations for one in records}.values())
    if any(table is None for table in tables):
        return None
    table = tables[0] if len(tables) == 1 else pd.concat(tables, ignore_index=True)
    assert table is not None
    return table[~table[id_columns(table)].astype(str).duplicated()] if id_columns(table) else table


def _goes_by_position(values: pd.DataFrame, headed: bool, sites: Sites | pd.DataFrame) -> bool:
    """Whether the columns have no names. Labels that only count them are names if stations have
    them."""
    if not headed or not isinstance(values.columns, pd.RangeIndex):
        return not headed
    places = match_names(values.columns, _known_names(sites))
    if min(places) >= 0 == values.columns.start and places != sorted(places):
        warn(
            "The columns are labelled 0, 1, ..., and the stations have those names in another "
            "order. They are matched by name. To match them by position, pass an array."
        )
    return min(places) < 0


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
) -> StationData:
    """Read daily values and their stations, matched by name.

    Encoding, delimiter, decimal mark, title rows and the spelling of dates are detected. What is
    ambiguous raises an error that names the option that settles it.

    Parameters
    ----------
    values
        A CSV, Excel, Parquet or NetCDF file, or one of GHCN, ECA&D, KNMI or DWD, packed or not; a
        list, folder or pattern of files; a data frame, an xarray object or an array. A table is
        wide (a column a station) or long (date, station and value).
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
        The number that a trace mark such as T counts as.
    calendar
        "noleap", "360_day" or "all_leap", for a table of a climate model's days.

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
        na_values=[na_values] if np.isscalar(na_values) else list(na_values),
        keep_codes=keep_codes,
        trace=trace,
        repeated=repeated,
        daily=daily,
        encoding=encoding,
        sheet=sheet,
    )
    own = dataclasses.replace(options, sheet=sites_sheet)
    places = sites if sites is None or isinstance(sites, Sites) else station_frame(sites, own)
    records = _records(values, sites, options, _known_names(places))
    places, first = _own_stations(records) if places is None else places, records[0]
    notes = list(dict.fromkeys(note for record in records for note in record.notes))
    table = join(records, options, _known_names(places))
    if not keep_codes:
        check_stations(table, first)
    table = select_months(dated(table, first, daily, notes), months)
    if sites is not None and places is not None and len(places) > table.shape[1]:
        notes.append(
            f"{len(places) - table.shape[1]} of the {len(places)} stations have no values, and are "
            "left out."
        )
    table, sites, stations, moved = _attach(table, first.columns is not None, places, options)
    is_wide = len(records) == 1 and first.ids is None  # only such a table has an order of its own
    rows = None
    if len(records) == 1 and first.seconds is not None:
        codes, distinct = pd.factorize(first.seconds)
        rows = from_seconds(distinct, first.calendar)[codes]
    units = units or next((one.units for one in records if one.units), "")
    return StationData(table, sites, stations, units, rows, moved and is_wide, tuple(notes))

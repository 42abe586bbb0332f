"""Telling what the columns of a table are: dates, stations, values or flags."""

import dataclasses
import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxpareto.common.checks import option_error, warn
from jaxpareto.common.labels import as_pandas
from jaxpareto.common.types import Table
from jaxpareto.io import services
from jaxpareto.io.cells import is_workbook, parquet_frame, text_cells, workbook_cells
from jaxpareto.io.date_columns import check_undated, date_columns
from jaxpareto.io.dates import DATE_KEYS, YEAR, looks_like_dates, read_dates
from jaxpareto.io.files import File
from jaxpareto.io.flag_meanings import VERSIONS
from jaxpareto.io.flags import (
    add_covered_days,
    day_count_columns,
    flagged_rows,
    is_flag,
    latest_versions,
    service_of,
)
from jaxpareto.io.missing_codes import refuse_codes
from jaxpareto.io.month_rows import ELEMENT, as_daily_rows
from jaxpareto.io.options import Options, Record
from jaxpareto.io.parsing import (
    NOT_DRY,
    find_columns,
    heading_key,
    match_names,
    stated_missing,
    to_numbers,
    where,
)
from jaxpareto.io.stations import COORDINATE_KEYS, has_coordinates, id_columns, is_unheaded
from jaxpareto.io.text import text_of
from jaxpareto.io.totals import without_totals

VALUE_KEYS: tuple[str, ...] = (
    "value",
    "values",
    "prcp",
    "precip",
    "precipitation",
    "rain",
    "rainfall",
    "wind",
)
VALUE_KEYS += ("peakva",)  # the peak flows of the USGS

_ABOUT = "elev|elevation|alt|altitude|height|obstime|units?|source|" + "|".join(COORDINATE_KEYS)


def _with_index(source: pd.DataFrame) -> pd.DataFrame:
    """A frame in which dates and station ids, if its index has any, are columns."""
    index = source.index
    if isinstance(index, pd.MultiIndex):
        return source.reset_index()
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if (
        index.dtype.kind == "M"
        or looks_like_dates(index)
        or heading_key(index.name) in (*DATE_KEYS, "day")
    ):
        if "date" in source.columns:  # the same dates twice, or the index is only their time
            return source
        return source.set_axis(
            pd.Index(index.to_numpy(), name="date")
            if index.dtype == object
            else index.rename("date")
        ).reset_index()
    is_named = index.name is not None and index.name not in source.columns
    return source.reset_index() if is_named and id_columns(index.to_frame().iloc[:0]) else source


def _station_column(frame: pd.DataFrame, repeats: bool, known: list) -> Hashable | None:
    """That of a long table: by the `known` names in it if dates repeat, or else by its heading."""
    named = [place >= 0 for place in match_names(frame.columns, known)]
    headed = id_columns(frame.iloc[:0, np.logical_not(named)])
    others = [column for column in frame.columns[:4] if column not in headed]
    candidates = headed + others if repeats and not any(named) else headed
    for column in candidates if known and len(headed) != 1 else []:
        if len(ids := frame[column].unique()) <= len(known) and min(match_names(ids, known)) >= 0:
            return column
    return headed[0] if headed else None


def _unheaded_station_column(frame: pd.DataFrame, seconds: np.ndarray) -> Hashable | None:
    """A column of names or long numbers, under any heading, that tells repeated dates apart."""
    times = pd.factorize(seconds)[0]
    if times.max() + 1 > 0.75 * len(times) or frame.shape[1] < 2:
        return None
    for column in frame.columns[:8]:
        codes, names = pd.factorize(frame[column])
        if not 1 < len(names) <= len(frame) / 10 or is_flag(column):
            continue
        are_names = all(re.search(r"[^\W\d]|^\d{5,}$", str(name)) for name in names)
        if are_names and pd.Index(times * len(names) + codes).duplicated().mean() < 0.05:
            return column
    return None


def _is_numeric(cells: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(cells) or bool(
        cells.iloc[:: len(cells) // 500 + 1].astype(str).str.match(r"[-+]?[.,]?\d").any()
    )


def _value_column(frame: pd.DataFrame, variable: str | None, name: str) -> Hashable:
    """That of a long table, among its columns other than dates and stations."""
    if variable is not None:
        return services.choose(list(frame.columns), variable, name)
    others = [*id_columns(frame), *find_columns(frame, _ABOUT), *filter(is_flag, frame.columns)]
    others += day_count_columns(frame) + find_columns(frame, VERSIONS)
    options = [column for column in frame.columns if column not in others] or list(frame.columns)
    options = [one for one in options if len(options) == 1 or _is_numeric(frame[one])] or options
    usual = [column for column in options if heading_key(column) in VALUE_KEYS]
    if len(usual) == 1 < len(options):
        rest = [str(column) for column in options if column not in usual]
        warn(
            f"{name} has the variables {rest} too. {usual[0]!r} is read; say which with variable= "
            "(--variable).",
            option="variable",
        )
    return services.choose(usual if len(usual) == 1 else options, None, name)


def _one_element(frame: pd.DataFrame, options: Options, name: str) -> tuple[pd.DataFrame, Options]:
    """The rows of the variable that is asked for, if a column says which each row holds."""
    columns = [one for one in find_columns(frame, ELEMENT) if not _is_numeric(frame[one])]
    if not columns:
        return frame, options
    elements, rest = sorted(frame[columns[0]].dropna().unique()), frame.drop(columns=columns[0])
    if len(elements) == 1 and find_columns(rest, re.escape(heading_key(options.variable))):
        return rest, options
    chosen = frame[columns[0]] == services.choose(elements, options.variable, name)
    return rest[chosen], dataclasses.replace(options, variable=None)


def _ids(frame: pd.DataFrame, column: Hashable) -> pd.Categorical:
    codes, distinct = pd.factorize(frame[column])
    names = pd.Categorical([str(one).strip() for one in distinct])
    if (blank := (codes < 0) | (np.asarray(names) == "")[codes]).any():
        raise ValueError(f"{where(frame[[column]], int(blank.argmax()), 0)} names no station.")
    return names[codes]


def _wide_columns(
    frame: pd.DataFrame, record: Record, options: Options, known: list
) -> pd.DataFrame:
    """The columns of a wide table that hold values."""
    variable = options.variable
    named = np.array(match_names(frame.columns, known)) >= 0
    if variable is not None:
        if (
            named.any()
            or not record.name
            or heading_key(variable) not in map(heading_key, frame.columns)
        ):
            raise option_error(
                f"variable={variable!r} chooses nothing in a table with the columns "
                f"{list(map(str, frame.columns[:8]))}, each of which is read as a station. Leave "
                "it out (--variable).",
                "variable",
            )
        record.one_station = True
        return frame[[services.choose(list(frame.columns), variable, record.name)]]
    flags = [column for column in frame.columns[~named] if is_flag(column)]
    flags = [one for one in flags if frame[one].nunique() <= 12 or not _is_numeric(frame[one])]
    counts = day_count_columns(frame.loc[:, ~named]) if frame.shape[1] - len(flags) == 2 else []
    if not 0 < len(flags + counts) < frame.shape[1]:
        return frame
    if frame.shape[1] - len(flags + counts) > 1 and options.drop_flags is None:
        warn(
            f"The columns {flags[:8]} hold flags, not values. They are left out, and not applied. "
            "To make the values with some flags missing, give drop_flags= (--drop-flags).",
            option="drop_flags",
        )
        record.notes.append(f"The columns of flags {flags[:8]} are left out.")
    return frame.drop(columns=flags + counts)


def _read_values(
    table: pd.DataFrame, cells: pd.DataFrame, record: Record, options: Options
) -> None:
    """Give the `record` the numbers in the `cells`, less those that the `table` flags."""
    is_single = cells.shape[1] == 1
    service = service_of(table, cells.columns[0])[0] if is_single else None
    codes = [] if service is None or service.missing is None else [service.missing]
    values = to_numbers(cells, options.decimal, [*options.na_values, *codes], options.trace)
    missing = np.zeros(values.shape, bool)
    if options.blanks == "dry":
        missing = stated_missing(cells, values)
    if is_single or options.drop_flags is not None:
        for place, column in enumerate(cells.columns):
            own = values[:, place]
            missing[:, place] |= flagged_rows(table, column, own, record, options.drop_flags)
    as_written = values[:, 0].copy()
    values[missing] = NOT_DRY if options.blanks == "dry" else np.nan
    if not options.keep_codes:
        refuse_codes(cells, values)
    record.values = values
    record.columns = cells.columns
    if is_single and options.blanks == "dry":
        add_covered_days(table, as_written, record)


def _units(stated: dict, columns: pd.Index, name: str) -> str:
    units = {stated.get(column, "").strip("[]()") for column in columns} - {""}
    if len(units) > 1:
        warn(
            f"The columns of {name} have different units, {sorted(units)}. They are not converted."
        )
    return units.pop() if len(units) == 1 else ""


def _check_table(frame: pd.DataFrame, options: Options, name: str) -> None:
    if options.select:
        raise ValueError(
            f"select chooses along the dimensions of a NetCDF variable. {name} has none."
        )
    twice = frame.columns[frame.columns.duplicated()]
    if len(twice):
        raise ValueError(f"The values have two columns named {twice[0]!r}. Keep one.")
    if not frame.size:
        raise ValueError(f"{name} has no values.")


def table_record(frame: pd.DataFrame, options: Options, known: list) -> Record:
    """The values of a table of cells or of numbers. `known` are the names that stations may
    have."""
    service_table = services.service_table(frame, options)
    if service_table is not None:
        frame = service_table
        options = dataclasses.replace(options, variable=None, na_values=())
    facts = frame.attrs
    name = facts.get("name", "The table")
    record = Record(
        np.empty(0), None, name=facts.get("name", ""), notes=list(facts.get("notes", ()))
    )
    frame = frame.copy(deep=False)
    frame.attrs = {"name": record.name} if record.name else {}  # pandas copies these at every step
    _check_table(frame, options, name)
    frame = as_daily_rows(without_totals(frame, record.notes), known, options.calendar)
    whole = frame
    when = date_columns(frame, known)
    if when is not None:
        frame, options = _one_element(frame, options, name)
        record.seconds, record.calendar, record.ends_period, record.offsets = read_dates(
            frame, when, options
        )
        frame = frame.drop(columns=when.all)
    if frame.shape[1] and is_unheaded(frame.columns[0]):
        frame = frame.iloc[:, 1:]
    station = None
    if record.seconds is None:
        check_undated(frame, known, record.name or "the table")
    else:
        has_repeats = pd.Index(record.seconds).has_duplicates
        station = _station_column(frame, has_repeats, known)
        if station is None and has_repeats:
            station = _unheaded_station_column(frame, record.seconds)
    if station is None:
        cells = _wide_columns(frame, record, options, known)
    else:
        record.ids = _ids(frame, station)
        latest = latest_versions(frame, record)
        if not latest.all():
            frame = frame[latest]
            record.keep_rows(latest)
        if has_coordinates(frame.columns):
            record.stations = frame[~pd.Index(record.ids.codes).duplicated()]
        cells = frame[[_value_column(frame.drop(columns=station), options.variable, name)]]
    if not cells.shape[1]:
        raise ValueError(f"{name} has no column of values.")
    _read_values(frame, cells, record, options)
    record.units = _units(facts.get("units", {}), cells.columns, name)
    if station is not None:
        services.ghcn_column(whole, cells.columns[0], record)
    record.stations = pd.DataFrame(facts["stations"]) if facts.get("stations") else record.stations
    return record


def frame_record(source: Table, options: Options, known: list, name: str = "") -> Record:
    """The values of a data frame, a series or an array."""
    if isinstance(source := as_pandas(source, date_index=False), pd.Series):
        source = source.to_frame(source.name or "value")
    if isinstance(source, pd.DataFrame):
        frame = _with_index(source).copy(deep=False)
        frame.attrs = {"name": name} if name else {}
        return table_record(frame, options, known)
    if len(shape := np.asarray(source).shape) != 2:
        raise ValueError(f"values must have shape (days, sites), not {shape}.")
    frame = pd.DataFrame(np.ma.filled(np.ma.asarray(source, float), np.nan))
    return dataclasses.replace(table_record(frame, options, known), columns=None)


def file_record(file: File, options: Options, known: list) -> Record:
    """The values of a text, Excel or Parquet file."""

    def is_header(row: list[str]) -> bool:
        keys = [heading_key(cell) for cell in row]
        if any(key in (*DATE_KEYS, "day") or re.fullmatch(YEAR, key) for key in keys):
            return True
        return (
            not looks_like_dates(pd.Series(row[:1]))
            and sum(p >= 0 for p in match_names(row, known)) > len(row) / 2
        )

    if file.mark.startswith(b"PAR1"):
        return frame_record(parquet_frame(file), options, known, file.name)
    if is_workbook(file):
        return table_record(workbook_cells(file, is_header, options), options, known)
    text = text_of(file, options.encoding)
    if (frame := services.service_cells(text, file.name, options)) is None:
        frame = text_cells(text, file.name, is_header)
    del text
    return table_record(frame, options, known)

"""Telling what the columns of a table are: dates, stations, values or flags."""

import dataclasses
import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxpareto.common.checks import warn
from jaxpareto.common.labels import as_pandas
from jaxpareto.common.types import Table
from jaxpareto.io import services
from jaxpareto.io.cells import is_workbook, parquet_frame, text_cells, workbook_cells
from jaxpareto.io.dates import DATE_KEYS, YEAR, date_columns, looks_like_dates, read_dates
from jaxpareto.io.files import File
from jaxpareto.io.missing_codes import refuse_codes
from jaxpareto.io.options import Options, Record
from jaxpareto.io.parsing import find_columns, heading_key, match_names, name_key, to_numbers, where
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

_FLAG = re.compile(
    r"(.*[\W_])?([mqs]?flags?|qc|qa|qual|quality|qualit[a\u00e4]e?t|status|attributes|remarks?|comments?)"
    r"([\W_]?(code|flag|\d+))?|.*[\W_](q|cd)|q[\W_]\w+|qn(_\w+)?|eor|\w{2,}flag"
)
_ELEMENT = "element|datatype|variable|parameter|param"
_ABOUT = "elev|elevation|alt|altitude|height|obstime|units?|source|" + "|".join(COORDINATE_KEYS)


def _is_flag(column: Hashable) -> bool:
    return bool(_FLAG.fullmatch(name_key(column)))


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


def _is_numeric(cells: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(cells) or bool(
        cells.iloc[:: len(cells) // 500 + 1].astype(str).str.match(r"[-+]?[.,]?\d").any()
    )


def _value_column(frame: pd.DataFrame, variable: str | None, name: str) -> Hashable:
    """That of a long table, among its columns other than dates and stations."""
    if variable is not None:
        return services.choose(list(frame.columns), variable, name)
    others = [*id_columns(frame), *find_columns(frame, _ABOUT), *filter(_is_flag, frame.columns)]
    options = [column for column in frame.columns if column not in others] or list(frame.columns)
    options = [one for one in options if len(options) == 1 or _is_numeric(frame[one])] or options
    usual = [column for column in options if heading_key(column) in VALUE_KEYS]
    if len(usual) == 1 < len(options):
        rest = [str(column) for column in options if column not in usual]
        warn(
            f"{name} has the variables {rest} too. {usual[0]!r} is read; say which with variable= "
            "(--variable)."
        )
    return services.choose(usual if len(usual) == 1 else options, None, name)


def _one_element(frame: pd.DataFrame, options: Options, name: str) -> tuple[pd.DataFrame, Options]:
    """The rows of the variable that is asked for, if a column says which each row holds."""
    columns = [one for one in find_columns(frame, _ELEMENT) if not _is_numeric(frame[one])]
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
    frame: pd.DataFrame, record: Record, variable: str | None, known: list
) -> pd.DataFrame:
    """The columns of a wide table that hold values."""
    named = np.array(match_names(frame.columns, known)) >= 0
    if variable is not None:
        if (
            named.any()
            or not record.name
            or heading_key(variable) not in map(heading_key, frame.columns)
        ):
            raise ValueError(
                f"variable={variable!r} chooses nothing in a table with the columns "
                f"{list(map(str, frame.columns[:8]))}, each of which is read as a station. Leave "
                "it out."
            )
        record.one_station = True
        return frame[[services.choose(list(frame.columns), variable, record.name)]]
    flags = [column for column in frame.columns[~named] if _is_flag(column)]
    flags = [one for one in flags if frame[one].nunique() <= 12 or not _is_numeric(frame[one])]
    if 0 < len(flags) < frame.shape[1]:
        warn(f"The columns {flags[:8]} hold flags, not values. They are left out, and not applied.")
        record.notes.append(f"The columns of flags {flags[:8]} are left out.")
        return frame.drop(columns=flags)
    return frame


def table_record(frame: pd.DataFrame, options: Options, known: list) -> Record:
    """The values of a table of cells or of numbers. `known` are the names that stations may
    have."""
    if (own := services.service_table(frame, options)) is not None:
        frame, options = own, dataclasses.replace(options, variable=None, na_values=())
    facts, name = frame.attrs, frame.attrs.get("name", "The table")
    record = Record(
        np.empty(0), None, name=facts.get("name", ""), notes=list(facts.get("notes", ()))
    )
    frame = frame.copy(deep=False)
    frame.attrs = {"name": record.name} if record.name else {}  # pandas copies these at every step
    if options.select:
        raise ValueError(
            f"select chooses along the dimensions of a NetCDF variable. {name} has none."
        )
    if (twice := frame.columns.duplicated()).any():
        raise ValueError(
            f"The values have two columns named {frame.columns[twice][0]!r}. Keep one."
        )
    if not frame.size:
        raise ValueError(f"{name} has no values.")

    station, frame = None, without_totals(frame, record.notes)
    whole = frame
    if (when := date_columns(frame, known)) is not None:
        frame, options = _one_element(frame, options, name)
        record.seconds, record.calendar, record.ends_period, record.offsets = read_dates(
            frame, when, options
        )
        frame = frame.drop(columns=when.all)
    if frame.shape[1] and is_unheaded(frame.columns[0]):
        frame = frame.iloc[:, 1:]
    if record.seconds is not None:
        station = _station_column(frame, pd.Index(record.seconds).has_duplicates, known)
    failed = np.zeros(len(frame), bool)
    if station is None:
        frame = _wide_columns(frame, record, options.variable, known)
    else:
        record.ids = _ids(frame, station)
        if has_coordinates(frame.columns):
            record.stations = frame[~pd.Index(record.ids.codes).duplicated()]
        column = _value_column(frame.drop(columns=station), options.variable, name)
        failed = services.failed_checks(frame, column)
        if flags := [one for one in frame.columns if _is_flag(one) and not failed.any()]:
            record.notes.append(f"The flags under {flags[:8]} are not applied.")
        frame = frame[[column]]
    if not frame.shape[1]:
        raise ValueError(f"{name} has no column of values.")
    record.values, record.columns = (
        to_numbers(frame, options.decimal, options.na_values, options.trace),
        frame.columns,
    )
    if failed.any():
        record.values[failed] = np.nan
        record.notes.append(
            f"{failed.sum()} values of {name} failed the quality checks, and count as missing."
        )
    if not options.keep_codes:
        refuse_codes(frame, record.values)
    units = {facts.get("units", {}).get(column, "").strip("[]()") for column in frame.columns} - {
        ""
    }
    if len(units) > 1:
        warn(
            f"The columns of {name} have different units, {sorted(units)}. They are not converted."
        )
    record.units = units.pop() if len(units) == 1 else ""
    if station is not None:
        services.ghcn_column(whole, frame.columns[0], record)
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

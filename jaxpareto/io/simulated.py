"""Reading back the simulated years and event sets that the package writes.

Their days are counted from the start of a season, which a reader of other tables would take for
the first of January. What carries that start gets its true dates, and the rest is refused.
"""

import csv
import io
import json
import re
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxpareto.common.checks import warn
from jaxpareto.common.choices import FIXED_YEARS
from jaxpareto.common.labels import as_pandas
from jaxpareto.coordinates.calendars import day_numbers
from jaxpareto.io.files import MAX_BYTES, File, check_size
from jaxpareto.io.netcdf_writing import EVENTS_TITLE, YEARS_TITLE
from jaxpareto.io.options import Options, Record
from jaxpareto.io.parsing import to_numbers
from jaxpareto.io.simulated_dates import DATE_HEADINGS, TIME_UNITS, YearStart
from jaxpareto.io.writing import GUARDED

if TYPE_CHECKING:
    from xarray import Dataset

_CALENDARS = {heading: calendar for calendar, heading in DATE_HEADINGS.items()}
_YEARS_CSV = re.compile(rf'"?year"?,"?day"?,.*\n1,1,|"?({"|".join(_CALENDARS)})"?,'.encode())
_EVENTS_CSV = b'"event","year","day","duration","frequency",'


def _along_time(source: "Dataset", times: np.ndarray, calendar: str) -> "Dataset":
    return source.assign_coords(time=("time", times, {"units": TIME_UNITS, "calendar": calendar}))


def _years_along_time(source: "Dataset") -> "Dataset":
    value = source["value"].variable.transpose("year", "day", ...)
    check_size("This file of simulated years", 8 * value.size, "Simulate fewer years")
    rows = value.to_numpy().reshape(-1, *value.shape[2:])
    stacked = source.drop_dims(["year", "day"])
    stacked = stacked.assign(value=(("time", *value.dims[2:]), rows, value.attrs))
    start = YearStart.stated_in(source.attrs)
    if start is None:
        return stacked
    times = start.times(source["year"].to_numpy()[:, None], source["day"].to_numpy()[None])
    return _along_time(stacked, times.ravel(), start.calendar)


def _events_along_time(source: "Dataset") -> "Dataset":
    renamed = source.rename_dims(event="time")
    start = YearStart.stated_in(source.attrs)
    if start is None:
        return renamed
    times = start.times(source["year"].to_numpy(), source["day"].to_numpy())
    return _along_time(renamed, times, start.calendar)


def with_time_axis(source: "Dataset") -> "Dataset":
    """Simulated years or events with a dimension of time. Any other data set stays as it is."""
    if not str(source.attrs.get("source")).startswith("jaxpareto"):
        return source
    title = source.attrs.get("title")
    if title == YEARS_TITLE and "value" in source and {"year", "day"} <= set(source.dims):
        return _years_along_time(source)
    if title != EVENTS_TITLE:
        return source
    warn(
        "The rows of an event set are the footprints of simulated events, not days. A fit to them "
        "would give wrong return periods. Use simulate_years for a daily record."
    )
    is_by_event = "event" in source.dims and "year" in source and "day" in source
    return _events_along_time(source) if is_by_event else source


def _labelling(headings: list) -> list[int]:
    """The positions of the columns that say which simulated day a row is, if there are such. CSV
    has them first, and Parquet has them last."""
    count = len(headings)
    for positions in [0], [count - 1], [0, 1], [count - 2, count - 1]:
        if count > len(positions):
            labels = [str(headings[position]) for position in positions]
            if labels == ["year", "day"] or (len(labels) == 1 and labels[0] in _CALENDARS):
                return positions
    return []


def _csv_frame(file: File) -> pd.DataFrame | None:
    """The table, if its first lines are those of simulated years."""
    with file.open() as content:
        head = content.readline(2**24) + content.readline(16)
    if head.startswith(_EVENTS_CSV):
        raise ValueError(
            f"{file.name} holds simulated events, and its rows are not days. Open it with "
            "pandas.read_csv, or use simulate_years for a daily record."
        )
    if not _YEARS_CSV.match(head):
        return None
    try:
        headings = next(csv.reader(io.StringIO(head.decode())))
        with file.open() as content:
            frame = pd.read_csv(content, index_col=False)
    except ValueError:  # it is someone else's table, or is damaged
        return None
    guarded = re.compile(f"^'(?={GUARDED})")
    frame.columns = pd.Index([guarded.sub("", heading) for heading in headings])
    return frame


def _parquet_frame(file: File) -> pd.DataFrame | None:
    """The table, if its columns are those of simulated years."""
    try:
        import pyarrow.parquet

        with file.open() as content:
            stored = pyarrow.parquet.ParquetFile(content)
            schema = stored.schema_arrow
            if not _labelling(schema.names):
                return None
            if 8 * stored.metadata.num_rows * len(schema) > MAX_BYTES:
                return None
            frame = stored.read().to_pandas()
    except (ImportError, OSError, ValueError):  # the reader of other tables says what is wrong
        return None
    frame.attrs = frame.attrs or json.loads((schema.metadata or {}).get(b"PANDAS_ATTRS", "{}"))
    return frame


def _seconds_of_dates(dates: pd.Series, calendar: str, name: str) -> np.ndarray:
    texts = dates.astype(str)
    parts = texts.str[:-6], texts.str[-5:-3], texts.str[-2:]
    year, month, day = (pd.to_numeric(part, "coerce").to_numpy(float) for part in parts)
    # Every year is alike, and there may be more of them than `day_numbers` takes.
    days = day_numbers(np.array(1970), month, day, calendar) + (year - 1970) * FIXED_YEARS[calendar]
    if np.isnan(days).any():
        raise ValueError(
            f"The simulated years in {name} have {texts.iloc[np.isnan(days).argmax()]!r}, which is "
            f"no date of the {calendar} calendar."
        )
    return 86400 * days.astype(np.int64)


def _days_of_each_year(year: np.ndarray, day: np.ndarray) -> np.ndarray | None:
    """Those of the first year, if the years count from 1 and all repeat them."""
    days = day[year == 1]
    if not len(days) or days[0] != 1 or np.any(np.diff(days) <= 0):
        return None
    count, place = np.divmod(np.arange(len(day)), len(days))
    return days if np.array_equal(year, count + 1) and np.array_equal(day, days[place]) else None


def _whole_years(days: np.ndarray, name: str) -> YearStart:
    """The start of years that do not state it. Only whole years leave no doubt."""
    for calendar, length in FIXED_YEARS.items():
        if np.array_equal(days, np.arange(1, length + 1)):
            return YearStart("01-01", calendar)
    raise ValueError(
        f"{name} holds simulated years of {len(days)} days, and does not say on which date they "
        'begin, so their months are not known. Write them with layout="time" or as NetCDF. If they '
        "are not simulated, give the table a column of dates."
    )


def _record(
    values: pd.DataFrame, seconds: np.ndarray | None, calendar: str | None, options: Options
) -> Record:
    for option in "variable", "select":
        if getattr(options, option):
            raise ValueError(
                f"{option} chooses nothing in a table of simulated years. Leave it out."
            )
    if calendar is not None and options.calendar not in (None, calendar):
        raise ValueError(
            f"These simulated years are in the {calendar} calendar, not in {options.calendar}. "
            "Leave calendar out."
        )
    numbers = to_numbers(values, na_values=options.na_values, trace=options.trace)
    return Record(numbers, values.columns, seconds, calendar)


def _table_record(frame: pd.DataFrame, options: Options, name: str) -> Record | None:
    facts = frame.attrs
    if frame.index.names == ["year", "day"] or frame.index.name in _CALENDARS:
        frame = frame.reset_index(allow_duplicates=True)
    positions = _labelling(list(frame.columns))
    if not positions:
        return None
    labels = frame.iloc[:, positions]
    values = frame.iloc[:, np.delete(np.arange(frame.shape[1]), positions)]
    if len(positions) == 1:
        calendar = _CALENDARS[labels.columns[0]]
        seconds = _seconds_of_dates(labels.iloc[:, 0], calendar, name)
        return _record(values, seconds, calendar, options)
    if any(kind.kind not in "iu" for kind in labels.dtypes):
        return None
    year, day = labels.to_numpy(np.int64).T
    start = YearStart.stated_in(facts)
    if start is None and {"units", "when"} <= set(facts):  # from a record with no dates
        return _record(values, None, None, options)
    if start is None:
        days = _days_of_each_year(year, day)
        if days is None or any(kind.kind != "f" for kind in values.dtypes):
            return None
        start = _whole_years(days, name)
    return _record(values, start.seconds(year, day), start.calendar, options)


def simulated_record(source: object, options: Options) -> Record | None:
    """That of simulated years in a CSV or Parquet `File`, or in a data frame; otherwise None."""
    name = ""
    if isinstance(source, File):
        name = source.name
        source = _parquet_frame(source) if source.mark.startswith(b"PAR1") else _csv_frame(source)
    else:
        source = as_pandas(source, date_index=False)
    if not isinstance(source, pd.DataFrame) or source.empty:
        return None
    record = _table_record(source, options, name or "The table")
    if record is not None:
        record.name = name
        record.units = str(source.attrs.get("units", ""))
    return record

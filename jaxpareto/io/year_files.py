"""Writing simulated years piece by piece, so that memory does not grow with their number."""

import contextlib
import gzip
import json
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxpareto.common.checks import needs_extra
from jaxpareto.common.types import FilePath
from jaxpareto.coordinates.calendars import from_seconds
from jaxpareto.coordinates.seasons import Season
from jaxpareto.coordinates.sites import Sites
from jaxpareto.io.netcdf_writing import YEARS_TITLE, netcdf_file
from jaxpareto.io.simulated_dates import DATE_HEADINGS, YearStart
from jaxpareto.io.writing import as_csv, replacing


class Layout(NamedTuple):
    """What is known of simulated years before any is drawn."""

    years: int
    season: Season
    sites: Sites
    #: The "units", and what the days are, as "when".
    facts: dict[str, str]
    #: None if the record has no dates.
    start: YearStart | None
    #: Whether the rows go by date, which needs a `start`, and not by year and day.
    by_time: bool = False

    @property
    def attributes(self) -> dict[str, str]:
        return self.facts | ({} if self.start is None else self.start.facts)

    def years_and_days(self, count: int, before: int) -> tuple[np.ndarray, np.ndarray]:
        """(rows,) each, for `count` years that come after so many others."""
        days = self.season.days
        return np.repeat(before + 1 + np.arange(count), len(days)), np.tile(days, count)

    def _index(self, count: int, before: int, as_text: bool) -> pd.Index:
        if self.start is None or not self.by_time:
            levels = before + 1 + np.arange(count), self.season.days
            return pd.MultiIndex.from_product(levels, names=["year", "day"])
        year, day = self.years_and_days(count, before)
        if as_text:
            return pd.Index(self.start.texts(year, day), name=DATE_HEADINGS[self.start.calendar])
        return from_seconds(self.start.seconds(year, day), self.start.calendar)

    def frame(self, values: np.ndarray, before: int = 0, as_text: bool = False) -> pd.DataFrame:
        """`values` (years, N, T) of the years that come after so many others. Any dates are
        `as_text` for a file."""
        index = self._index(len(values), before, as_text)
        table = pd.DataFrame(values.reshape(len(index), -1), index, self.sites.index, copy=False)
        table.attrs = self.attributes
        return table


#: Each piece is the number of years before it, and its values (years, N, T).
Pieces = Iterable[tuple[int, np.ndarray]]


def _csv(path: FilePath, layout: Layout, pieces: Pieces) -> None:
    with replacing(path) as target, contextlib.ExitStack() as stack:
        file: Any = target
        if str(path).lower().endswith(".gz"):
            file = stack.enter_context(gzip.GzipFile("", "wb", 1, target, 0))
        for before, values in pieces:
            table = layout.frame(values, before, as_text=True)
            file.write(as_csv(table, header=not before).encode())


def _parquet(path: FilePath, layout: Layout, pieces: Pieces) -> None:
    try:
        import pyarrow.parquet
    except ImportError:
        raise needs_extra("Writing Parquet", "parquet") from None
    with replacing(path) as file, contextlib.ExitStack() as stack:
        for before, values in pieces:
            frame = layout.frame(values, before, as_text=True).rename(columns=str)
            table = pyarrow.Table.from_pandas(frame)
            if not before:
                # Where pandas looks for a table's attributes, which older pyarrows leave out.
                metadata = table.schema.metadata | {b"PANDAS_ATTRS": json.dumps(layout.attributes)}
                schema = table.schema.with_metadata(metadata)
                writer = stack.enter_context(pyarrow.parquet.ParquetWriter(file, schema))
            writer.write_table(table)


def _netcdf_by_year(path: FilePath, layout: Layout, pieces: Pieces) -> None:
    facts = {"title": YEARS_TITLE} | layout.attributes
    units = facts.pop("units")
    days = layout.season.days.astype(np.int32)
    years = np.arange(1, layout.years + 1, dtype=np.int32)
    with netcdf_file(path, layout.sites, None, facts) as output:
        output.file.dimensions.update(year=len(years), day=len(days))
        output.add("year", ("year",), years, long_name="simulated year")
        output.add("day", ("day",), days, long_name="day of the season")
        field = output.new_field("value", ("year", "day"), long_name="daily value", units=units)
        for before, values in pieces:
            field[before : before + len(values)] = values
            output.check()


def _netcdf_by_time(path: FilePath, layout: Layout, pieces: Pieces, start: YearStart) -> None:
    facts = {"title": YEARS_TITLE, "first_day": start.first_day} | layout.facts
    units = facts.pop("units")
    length = len(layout.season.days)
    with netcdf_file(path, layout.sites, "time", facts) as output:
        time = output.new_time(layout.years * length, start.calendar, long_name="simulated day")
        field = output.new_field("value", ("time",), long_name="daily value", units=units)
        for before, values in pieces:
            rows = slice(before * length, (before + len(values)) * length)
            time[rows] = start.times(*layout.years_and_days(len(values), before))
            field[rows] = values.reshape(-1, *field.shape[1:])
            output.check()


def _netcdf(path: FilePath, layout: Layout, pieces: Pieces) -> None:
    if layout.start is not None and layout.by_time:
        _netcdf_by_time(path, layout, pieces, layout.start)
    else:
        _netcdf_by_year(path, layout, pieces)


def writer_for(path: FilePath) -> Callable[[FilePath, Layout, Pieces], None]:
    """By the ending of its name."""
    writers = {".csv": _csv, ".csv.gz": _csv, ".parquet": _parquet, ".nc": _netcdf}
    for ending, writer in writers.items():
        if str(path).lower().endswith(ending):
            return writer
    raise ValueError(f"The name {path} must end in .nc, .parquet, .csv or .csv.gz.")

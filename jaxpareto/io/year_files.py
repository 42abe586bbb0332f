"""Writing simulated years piece by piece, so that memory does not grow with their number."""

import contextlib
import gzip
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxpareto.common.checks import needs_extra
from jaxpareto.common.types import FilePath
from jaxpareto.coordinates.seasons import Season
from jaxpareto.coordinates.sites import Sites
from jaxpareto.io.netcdf_writing import add_variable, station_file
from jaxpareto.io.writing import as_csv, replacing


class Layout(NamedTuple):
    """What is known of simulated years before any is drawn."""

    years: int
    season: Season
    sites: Sites
    #: The "units", and what the days are, as "when" and "first_day".
    facts: dict[str, str]

    def frame(self, values: np.ndarray, before: int = 0) -> pd.DataFrame:
        """`values` (years, N, T) of the years that come after so many others."""
        levels = before + 1 + np.arange(len(values)), self.season.days
        index = pd.MultiIndex.from_product(levels, names=["year", "day"])
        table = pd.DataFrame(values.reshape(len(index), -1), index, self.sites.index, copy=False)
        table.attrs = dict(self.facts)
        return table


#: Each piece is the number of years before it, and its values (years, N, T).
Pieces = Iterable[tuple[int, np.ndarray]]


def _csv(path: FilePath, layout: Layout, pieces: Pieces) -> None:
    with replacing(path) as target, contextlib.ExitStack() as stack:
        file: Any = target
        if str(path).lower().endswith(".gz"):
            file = stack.enter_context(gzip.GzipFile("", "wb", 1, target, 0))
        for before, values in pieces:
            file.write(as_csv(layout.frame(values, before), header=not before).encode())


def _parquet(path: FilePath, layout: Layout, pieces: Pieces) -> None:
    try:
        import pyarrow.parquet
    except ImportError:
        raise needs_extra("Writing Parquet", "parquet") from None
    with replacing(path) as file, contextlib.ExitStack() as stack:
        for before, values in pieces:
            table = pyarrow.Table.from_pandas(layout.frame(values, before).rename(columns=str))
            if not before:
                writer = stack.enter_context(pyarrow.parquet.ParquetWriter(file, table.schema))
            writer.write_table(table)


def _netcdf(path: FilePath, layout: Layout, pieces: Pieces) -> None:
    facts, season = dict(layout.facts), layout.season
    units = facts.pop("units")
    with station_file(path, layout.sites, title="Simulated years", **facts) as (file, axes):
        file.dimensions.update(year=layout.years, day=len(season.days))
        years = np.arange(1, layout.years + 1, dtype=np.int32)
        add_variable(file, "year", ("year",), years, long_name="simulated year")
        add_variable(file, "day", ("day",), np.int32(season.days), long_name="day of the season")
        facts = {"long_name": "daily value", "units": units, "coordinates": axes}
        variable = add_variable(file, "value", ("year", "day", "station"), float, **facts)
        for before, values in pieces:
            variable[before : before + len(values)] = values


def writer_for(path: FilePath) -> Callable[[FilePath, Layout, Pieces], None]:
    """By the ending of its name."""
    writers = {".csv": _csv, ".csv.gz": _csv, ".parquet": _parquet, ".nc": _netcdf}
    for ending, writer in writers.items():
        if str(path).lower().endswith(ending):
            return writer
    raise ValueError(f"The name {path} must end in .nc, .parquet, .csv or .csv.gz.")

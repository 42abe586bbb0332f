"""From whatever holds the values to a record for each of its files or tables."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxpareto.common.problems import problem_in
from jaxpareto.common.types import FilePath, Source
from jaxpareto.coordinates.sites import Sites
from jaxpareto.io.files import NETCDF_MARKS, are_paths, check_size, files_of
from jaxpareto.io.grids import matched_by_place
from jaxpareto.io.labelled import labelled_record, netcdf_record
from jaxpareto.io.options import Options, Record
from jaxpareto.io.services import LacksVariable
from jaxpareto.io.simulated import simulated_record
from jaxpareto.io.stations import (
    id_column,
    id_columns,
    stations_in,
)
from jaxpareto.io.tables import file_record, frame_record


def known_names(sites: Sites | pd.DataFrame | None) -> list:
    """The names that the values may give their stations."""
    if not isinstance(sites, pd.DataFrame):
        return list(getattr(sites, "names", None) or ())
    columns = id_columns(sites) or [column for column in [id_column(sites)] if column is not None]
    return list(dict.fromkeys(str(name) for column in columns for name in sites[column]))


def _check_lacking(
    lacking: dict[str, LacksVariable], records: list[Record], options: Options
) -> None:
    """Files of other variables are passed over, but not one that has dates of its own: that is more
    likely the same variable under another name."""
    if not lacking:
        return
    dated = [one.seconds for one in records if one.seconds is not None]
    days = np.unique(np.concatenate([np.zeros(0), *dated]) // 86400)
    for error in lacking.values():
        own = np.zeros(0) if error.seconds is None else error.seconds // 86400
        if not records or np.sum(np.isin(own, days)) < len(own) / 2:
            raise ValueError(problem_in(error)) from None
    names = ", ".join(list(lacking)[:5]) + (" and others" if len(lacking) > 5 else "")
    records[0].notes.append(f"There is no {options.variable} in {names}, which is left out.")


def read_records(
    values: Source | Sequence[FilePath], leave_out: object, options: Options, known: list
) -> list[Record]:
    """The path `leave_out` is that of the stations, which may lie among the values."""
    if hasattr(values, "dims"):
        return [labelled_record(values, options, known)]
    if not are_paths(values):
        return [simulated_record(values, options) or frame_record(values, options, known)]
    files, records, lacking = files_of(values, leave_out), [], {}
    lists = [file for file in files if file.lists_stations]
    lists = lists if len(lists) < len(files) else []
    own = (
        pd.concat([stations_in(file, options) for file in lists])
        if lists and leave_out is None
        else None
    )
    for file in (file for file in files if file not in lists):
        read = netcdf_record if file.mark.startswith(NETCDF_MARKS) else file_record
        try:
            simulated = simulated_record(file, options)
            records.append(simulated or read(file, options, known or known_names(own)))
        except LacksVariable as error:
            lacking[file.name] = error
            continue
        check_size(
            "The sum of these files", 4 * sum(one.values.size for one in records), "Read fewer"
        )
    _check_lacking(lacking, records, options)
    records = matched_by_place(records)
    return records if own is None else [dataclasses.replace(one, stations=own) for one in records]


def own_stations(records: list[Record]) -> pd.DataFrame | None:
    """The stations as the sources themselves place them, if all do."""
    if any(record.stations is None for record in records):
        return None
    tables = list({id(r.stations): r.stations for r in records if r.stations is not None}.values())
    if len({tuple(id_columns(table)[:1]) for table in tables}) > 1:
        tables = [
            table.rename(columns=dict.fromkeys(id_columns(table)[:1], "id")) for table in tables
        ]
    table = tables[0] if len(tables) == 1 else pd.concat(tables, ignore_index=True)
    return table[~table[id_columns(table)].astype(str).duplicated()] if id_columns(table) else table

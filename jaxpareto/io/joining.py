"""From the records of one or many sources to one table, with a row a date and a column a
station."""

import dataclasses
import re
from pathlib import Path

import numpy as np
import pandas as pd

from jaxpareto.common.checks import option_error, warn
from jaxpareto.common.choices import REPEATED
from jaxpareto.coordinates.calendars import from_seconds, label
from jaxpareto.io.clocks import DAY
from jaxpareto.io.daily import by_day
from jaxpareto.io.files import check_size
from jaxpareto.io.options import Options, Record
from jaxpareto.io.parsing import heading_key, match_names, number_key
from jaxpareto.io.reanalyses import by_period
from jaxpareto.io.tables import VALUE_KEYS


def _file_station(name: str, known: list) -> str:
    """The station that a file is named for: the longest run of its words that is `known`."""
    stem = Path(name).stem
    words = list(re.finditer(r"[^\W_]+", stem))
    runs = [stem[a.start() : b.end()] for i, a in enumerate(words) for b in words[i:]]
    runs = [stem, *sorted(runs, key=len, reverse=True)]
    return next(
        (run for run, place in zip(runs, match_names(runs, known), strict=True) if place >= 0), stem
    )


def _named(record: Record, records: list[Record], known: list) -> Record:
    """`record`, with the name of its file in place of a heading that names a variable."""
    is_placed = record.labels is not None and record.numbered
    if record.ids is not None or record.columns is None or not record.name or is_placed:
        return record
    station, columns = _file_station(record.name, known), record.columns
    if known and not record.one_station:
        is_one = max(match_names(columns, known)) < 0 <= match_names([station], known)[0]
    else:
        other = records[-1] if record is records[0] else records[0]
        is_alike = (
            other.columns is not None
            and columns.equals(other.columns)
            and _overlap(record, other) > 0.5
        )
        is_usual = len(columns) == 1 and heading_key(columns[0]) in VALUE_KEYS
        is_one = record.one_station or (len(records) > 1 and (is_usual or is_alike))
    if not is_one:
        return record
    if len(columns) > 1:
        raise option_error(
            f"{record.name} is about one station, and has the variables {list(map(str, columns))}. "
            "Choose one with variable= (--variable).",
            "variable",
        )
    return dataclasses.replace(record, columns=pd.Index([station]))


def _overlap(a: Record, b: Record) -> float:
    if a.seconds is None or b.seconds is None:
        return 0
    return len(np.intersect1d(a.seconds, b.seconds)) / min(len(a.seconds), len(b.seconds))


def _long(record: Record) -> tuple[np.ndarray, pd.Categorical, np.ndarray]:
    """The time, station and value of each cell."""
    if record.seconds is None or record.columns is None:
        raise ValueError(
            f"{record.name} has no dates or no names, so it cannot be joined to other files."
        )
    if record.ids is not None:
        return record.seconds, record.ids, record.values[:, 0]
    names, (rows, width) = (
        pd.Categorical([str(one).strip() for one in record.columns]),
        record.values.shape,
    )
    return (
        record.seconds.repeat(width),
        names[np.tile(np.arange(width), rows)],
        record.values.ravel(),
    )


def _one_spelling(ids: pd.Categorical, rows: np.ndarray) -> tuple[np.ndarray, pd.Index]:
    """Each cell's station, and their names. Names that differ only in letter case, spaces or
    leading zeros are one station, unless they share a date."""
    names, places = ids.categories, np.arange(len(ids.categories))
    keys, counts = pd.Index([number_key(name) for name in names]), np.bincount(ids.codes)
    for key in keys[keys.duplicated()].unique():
        alike = np.flatnonzero(keys == key)
        own = [np.unique(rows[ids.codes == one]) for one in alike]
        if len(np.unique(np.concatenate(own))) == sum(map(len, own)):
            places[alike] = alike[counts[alike].argmax()]
            warn(f"{list(names[alike])} differ only in spelling, and are read as one station.")
    used, places = np.unique(places, return_inverse=True)
    return places[ids.codes], names[used]


def _repeat_error(date: object, station: str = "") -> ValueError:
    return option_error(
        f"The date {label(date)} is repeated{station}. Remove one, or choose between them with "
        f"repeated= (--repeated): {', '.join(REPEATED)}. If they are parts of one day, give their "
        "times.",
        "repeated",
    )


def _without_exact_repeats(
    keys: np.ndarray, values: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Both without the rows that repeat an earlier one's key and all its values."""
    rows = np.flatnonzero(pd.Index(keys).duplicated(keep=False))
    again = rows[pd.DataFrame(values[rows]).assign(key=keys[rows]).duplicated().to_numpy()]
    if not len(again):
        return keys, values
    notes.append(f"{len(again)} entries repeat earlier ones exactly, and are left out.")
    return np.delete(keys, again), np.delete(values, again, axis=0)


def _pivot(
    records: list[Record], repeated: str | None, notes: list[str]
) -> tuple[np.ndarray, np.ndarray, pd.Index]:
    """The times, the values and the names."""
    times, ids, values = zip(*map(_long, records), strict=True)
    (rows, seconds), values = pd.factorize(np.concatenate(times), sort=True), np.concatenate(values)
    columns, names = _one_spelling(pd.api.types.union_categoricals(ids, sort_categories=True), rows)
    days = (seconds - records[0].ends_period) // DAY
    if (
        len(np.unique(days)) < len(days)
        and not pd.Index(days[rows] * len(names) + columns).has_duplicates
    ):
        # Each station reports once a day, at an hour of its own.
        days, places = np.unique(days, return_inverse=True)
        rows, seconds = places[rows], DAY * days
    check_size(
        f"A table of {len(seconds)} dates at {len(names)} stations",
        4 * len(seconds) * len(names),
        "Read fewer",
    )
    cells, table = rows * len(names) + columns, np.full(len(seconds) * len(names), np.nan)
    if repeated is None and np.bincount(cells).max() > 1:
        cells, values = _without_exact_repeats(cells, values, notes)
    if (counts := np.bincount(cells)).max() > 1:
        if repeated is None:
            row, column = divmod(cells[np.argmax(counts[cells] > 1)], len(names))
            raise _repeat_error(
                from_seconds(seconds[[row]], records[0].calendar)[0],
                f" at station {names[column]!r}",
            )
        settled = pd.Series(values).groupby(cells).agg(repeated)
        cells, values = settled.index, settled.to_numpy()
    table[cells] = values
    return seconds, table.reshape(-1, len(names)), names


def _check_alike(records: list[Record]) -> None:
    """Refuse files whose values do not belong in one table."""
    first = records[0]
    for other in records[1:]:
        differ = other.variable != first.variable and other.variable and first.variable
        if differ and not first.one_station and _overlap(first, other) > 0.5:
            names = list(dict.fromkeys(one.variable for one in records if one.variable))
            raise option_error(
                f"The files have the variables {names}. Choose one with variable= (--variable).",
                "variable",
            )
    for fact in ("calendar", "units"):
        kinds = {
            getattr(one, fact) or "": one.name for one in records if fact == "calendar" or one.units
        }
        if len(kinds) > 1:
            found = "; ".join(f"{kind or 'the real one'} in {name}" for kind, name in kinds.items())
            raise ValueError(f"The files differ in their {fact}: {found}. Read them apart.")
    stated, unstated = ([one for one in records if bool(one.units) == has] for has in (True, False))
    if stated and unstated:
        warn(
            f"The values of {stated[0].name} are in {stated[0].units}, and {unstated[0].name} does "
            "not state its units. They are joined as they are. Check that the units are the same."
        )


def join(records: list[Record], options: Options, known: list, notes: list[str]) -> pd.DataFrame:
    """The values, indexed by their `seconds` in order, if they have any."""
    _check_alike(records)
    records = [_named(record, records, known) for record in records]
    first = records[0]
    if len(records) > 1 or first.ids is not None:
        seconds, values, names = _pivot(records, options.repeated, notes)
        table = pd.DataFrame(values, seconds, names, copy=False)
    else:
        table = pd.DataFrame(first.values, first.seconds, first.columns, copy=False)
        if first.seconds is None:
            if options.daily not in (None, "keep"):
                raise ValueError("daily needs values with dates and times.")
            return table
        if table.index.has_duplicates and options.repeated is None:
            seconds, values = _without_exact_repeats(first.seconds, first.values, notes)
            table = pd.DataFrame(values, seconds, first.columns, copy=False)
        if table.index.has_duplicates and options.repeated is None:
            raise _repeat_error(
                from_seconds(table.index[table.index.duplicated()][:1], first.calendar)[0]
            )
        table = (
            table.groupby(level=0).agg(options.repeated) if options.repeated else table.sort_index()
        )
    return table


def dated(
    table: pd.DataFrame, records: list[Record], options: Options, notes: list[str]
) -> pd.DataFrame:
    """The result of `join` with dates as its index, and by day if that is asked for."""
    changes = {day: gain for one in records for day, gain in one.clock_changes.items()}
    if (record := dataclasses.replace(records[0], clock_changes=changes)).seconds is None:
        return table
    table, record = by_period(table, record, options, notes)
    table = by_day(table, record, options, notes)
    return table.set_axis(from_seconds(table.index.to_numpy(), record.calendar))

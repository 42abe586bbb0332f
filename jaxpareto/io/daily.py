"""From several rows a day to one, which a day has only if its rows are all there."""

import numpy as np
import pandas as pd

from jaxpareto.common.checks import option_error, warn
from jaxpareto.coordinates.calendars import from_seconds, label
from jaxpareto.coordinates.timing import Timing
from jaxpareto.io.clocks import DAY, HOUR, clock_text
from jaxpareto.io.options import Options, Record
from jaxpareto.io.parsing import NOT_DRY

#: A longer step counts as a station's own where it holds for so many days in a row.
STEADY_DAYS = 5

#: Losing more than this share of the days gives a warning, and not just a note.
MAX_LOST = 0.1


def _evenly_spread(seconds: np.ndarray, day: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """(days,) whether the stamps of one station, which has so many on each day, cover it evenly."""
    starts = np.flatnonzero(np.diff(day, prepend=-1))
    ends = np.append(starts[1:], len(day)) - 1
    gaps = np.diff(seconds, append=0)
    gaps[ends] = seconds[starts] + DAY - seconds[ends]
    longest = np.full(len(counts), np.inf)
    longest[day[starts]] = np.maximum.reduceat(gaps, starts)
    return longest * np.maximum(counts, 1) <= 1.02 * DAY


def _steady_counts(counts: np.ndarray, even: np.ndarray) -> np.ndarray:
    """(days,) the rows that each day should have, by the nearest spell of days with one step. At a
    change of step a day may keep to either. It is NaN if there is no such spell."""
    spell = np.cumsum(np.diff(counts * even, prepend=-1) != 0)
    steady = pd.Series(counts, dtype=float).where(even & (np.bincount(spell)[spell] >= STEADY_DAYS))
    before, after = steady.ffill().to_numpy(), steady.bfill().to_numpy()
    least = np.fmin(before, after)
    return np.where(even & (counts == least), least, np.fmax(before, after))


def _expected(table: pd.DataFrame, day: np.ndarray, counts: pd.DataFrame) -> np.ndarray:
    """(days, D) the rows that make a whole day."""
    usual = counts.where(counts > 0).quantile(0.75, interpolation="higher").to_numpy()
    expected, found = np.tile(usual, (len(counts), 1)), counts.to_numpy()
    for column in np.flatnonzero(((found > 0) & (found != usual)).sum(axis=0) >= STEADY_DAYS):
        seen, own = table.iloc[:, column].notna().to_numpy(), found[:, column]
        steady = _steady_counts(own, _evenly_spread(table.index[seen].to_numpy(), day[seen], own))
        if np.nansum(own == steady) > np.count_nonzero(own) / 2:  # its hours are mostly regular
            expected[:, column] = steady
    return expected


def _warn_of_steps(expected: np.ndarray, counts: pd.DataFrame, record: Record, daily: str) -> None:
    if not (changes := np.argwhere(np.abs(np.diff(expected, axis=0)) > 0)).size:
        return
    row, column = changes[0]
    before, after = 24 / expected[row : row + 2, column]
    risk = "Sums are right only if each row is the whole amount since the last."
    warn(
        f"The step at station {str(counts.columns[column])!r} changes from {before:.3g} to "
        f"{after:.3g} hours on {label(from_seconds(counts.index[[row + 1]], record.calendar)[0])}. "
        f"Each day is the {daily} of the rows that it has. "
        + (risk if daily == "sum" else "Days with fewer rows miss more of their peaks.")
    )


def _of_wet_rows(table: pd.DataFrame, days: pd.Index, daily: str) -> pd.DataFrame:
    """The days of a table that has rows only for the hours in which it rained."""
    if daily not in ("sum", "max"):
        raise option_error(
            'With several rows a day, blanks="dry" needs daily="sum" or "max" (--daily).', "daily"
        )
    groups = table.groupby(DAY * days)
    return groups.agg(daily).where(groups.count() > 0).mask(groups.min() == NOT_DRY, NOT_DRY)


def _check_start(seconds: np.ndarray, start: int, options: Options) -> None:
    """An amount of several hours cannot be split between two days."""
    clocks = np.unique(seconds % DAY // 60 * 60)
    apart = np.abs((clocks - start + DAY // 2) % DAY - DAY // 2).min()
    if options.daily == "sum" and options.blanks != "dry" and apart >= HOUR:
        raise option_error(
            f"day_starts cuts the days at {clock_text(start)}, and no row is at that time. The "
            f"rows are at {', '.join(map(clock_text, clocks[:12]))}. Choose one of those hours.",
            "day_starts",
        )


def by_day(table: pd.DataFrame, record: Record, options: Options, notes: list[str]) -> pd.DataFrame:
    """`table`, indexed by seconds, with one row a day if that is asked for."""
    daily = options.daily
    start = round(HOUR * (options.day_starts or 0))
    days = (table.index - record.ends_period - start) // DAY
    if options.day_starts is not None and not days.has_duplicates:
        raise option_error(
            "day_starts needs several rows a day, and the values have one. To move whole days, "
            "give shift= (--shift).",
            "shift",
        )
    if not days.has_duplicates or daily == "keep":
        return table
    if start:
        _check_start(table.index.to_numpy(), start, options)
        day = "its date" if start > 0 else "the day before its date"
        notes.append(f"Each day starts at {clock_text(start)} on {day}.")
    if options.blanks == "dry" and daily is not None:
        return _of_wet_rows(table, days, daily)
    if daily is None:
        rows = Timing.of(from_seconds(table.index, record.calendar)).describe(len(table))
        warn(
            f"The values have several rows a day ({rows}), "
            'and each is taken as one event. For days give daily="sum" or "max" (--daily) when '
            'reading; daily="keep" leaves them as they are.',
            option="daily",
        )
        return table
    groups = table.groupby(DAY * days)
    counts = groups.count()
    expected = _expected(table, pd.factorize(days)[0], counts)
    _warn_of_steps(expected, counts, record, daily)
    notes.append(f"Each day is the {daily} of its {np.nanmax(expected, initial=0):g} rows.")
    # Clocks change at night, which a day that starts later in the morning has at its end.
    changes = {
        (DAY * day + 2 * HOUR - start) // DAY: gain for day, gain in record.clock_changes.items()
    }
    lengths = [1 - changes.get(day // DAY, 0) / DAY for day in counts.index]
    whole = counts.ge(np.floor(expected * np.array(lengths)[:, None] + 1e-9)) & (counts > 0)
    if short := int(((counts > 0) & ~whole).sum().sum()):
        notes.append(f"{short} days at a station lack some of their rows, and count as missing.")
        if short > max(MAX_LOST * np.count_nonzero(counts), 2 * counts.shape[1]):
            warn(
                f"{notes[-1]} That is {short / np.count_nonzero(counts):.0%} of all. If the hours "
                "of the rows are meant to vary, make the daily values yourself. If the hours with "
                'no row were dry, give blanks="dry" (--blanks dry).',
                option="blanks",
            )
    return groups.agg(daily).where(whole)

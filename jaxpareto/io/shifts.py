"""Gauges whose days are one early or one late.

Some observers write the morning's reading under the day before, and others under the day itself.
Such a gauge agrees better with its neighbours' next or last day than with the same day.
"""

import json
import numbers
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from jaxpareto.common.checks import option_error, warn
from jaxpareto.coordinates.calendars import Dates, label
from jaxpareto.coordinates.sites import Sites
from jaxpareto.coordinates.timing import Timing, row_numbers
from jaxpareto.io.neighbours import mean_of_present, neighbours_of
from jaxpareto.io.parsing import match_names
from jaxpareto.margins.ranks import dates_of

#: "auto", "keep", or by station the days to move it by, which may be given by period.
Shift: TypeAlias = str | Mapping[str, int | Mapping[str, int]]

#: A move must raise the correlation of the day-to-day changes with the neighbours' by about this
#: much, and by so many standard errors more, over so many days or more.
MIN_GAIN, MIN_STANDARD_ERRORS, MIN_DAYS = 0.1, 4.5, 60

#: The most stations that are searched, and the most moves that a message names.
MAX_SITES, MAX_NAMED = 2000, 4


class Move(NamedTuple):
    """The values of one station from the day `start` up to `stop` belong `days` later."""

    station: int
    days: int
    start: int
    stop: int


def _moved(series: np.ndarray, moves: list[Move]) -> np.ndarray:
    """One station's `series` after its `moves`. A day that gets two values keeps its own."""
    result = series.copy()
    for move in moves:
        result[move.start : move.stop] = np.nan
    for move in moves:
        targets = np.arange(move.start, move.stop) + move.days
        targets = targets[(targets >= 0) & (targets < len(series))]
        targets = targets[np.isnan(result[targets])]
        result[targets] = series[targets - move.days]
    return result


def _standardized(series: np.ndarray) -> np.ndarray:
    """With the mean 0 and the variance 1."""
    present = series[~np.isnan(series)]
    if not len(present):
        return series
    return (series - present.mean()) / (present.std() or 1)


def _scores(series: np.ndarray) -> np.ndarray:
    """Standardized, after a root that keeps a few storms from deciding everything."""
    series = np.where(np.isfinite(series), series, np.nan)
    return _standardized(series if np.any(series < 0) else np.sqrt(series))


def _best_stretches(gains: np.ndarray, offset: int = 0) -> Iterator[tuple[float, int, int]]:
    """The sum, start and stop of each stretch whose `gains` are clearly positive."""
    if len(gains) < MIN_DAYS:
        return
    totals = np.concatenate([[0], np.cumsum(gains)])
    stop = int(np.argmax(totals - np.minimum.accumulate(totals)))
    start = stop - int(np.argmin(totals[stop::-1]))
    stretch = gains[start:stop]
    if len(stretch) < MIN_DAYS:
        return
    if stretch.mean() < MIN_STANDARD_ERRORS * stretch.std() / np.sqrt(len(stretch)):
        return
    yield float(stretch.sum()), offset + start, offset + stop
    yield from _best_stretches(gains[:start], offset)
    yield from _best_stretches(gains[stop:], offset + stop)


def _reach(gains: np.ndarray) -> int:
    """How many of the days beside a stretch belong to it: all, unless they are clearly right."""
    totals = np.concatenate([[0], np.cumsum(gains)])
    best = int(np.argmax(totals))
    rest = gains[best:]
    return best if rest.sum() < -2 * np.linalg.norm(rest) else len(gains)


def _changes_agree(own: np.ndarray, same_day: np.ndarray, other_day: np.ndarray) -> bool:
    """Whether a station also rises and falls with the `other_day`. Snow that only melts later lags
    behind its neighbours', but it falls on the same day."""
    return bool(np.nansum(np.diff(own) * (np.diff(other_day) - np.diff(same_day))) > 0)


def _moves_of(scores: np.ndarray, sites: Sites, station: int) -> dict[Move, float]:
    """The moves that one station needs, each with its gain. `scores` is (D, days)."""
    own = scores[station]
    around = _standardized(mean_of_present(scores[neighbours_of(sites, station)]))
    moves: dict[Move, float] = {}
    for days in (1, -1):
        other_day = np.roll(around, -days)
        other_day[-1 if days > 0 else 0] = np.nan
        seen = np.flatnonzero(~np.isnan(own + around + other_day))
        if len(seen) < MIN_DAYS:
            continue
        change = np.mean((other_day - around)[seen] ** 2) or 1
        gains = ((own - around) ** 2 - (own - other_day) ** 2)[seen] / change
        for gain, start, stop in _best_stretches(gains - MIN_GAIN):
            start -= _reach(gains[:start][::-1] - MIN_GAIN / 2)
            stop += _reach(gains[stop:] - MIN_GAIN / 2)
            first = int(seen[start]) if start else 0
            last = int(seen[stop]) if stop < len(seen) else len(own)
            if _changes_agree(own[first:last], around[first:last], other_day[first:last]):
                moves[Move(station, days, first, last)] = gain
    return _apart(moves)


def _apart(moves: dict[Move, float]) -> dict[Move, float]:
    """Without any move that overlaps a better one."""
    kept: dict[Move, float] = {}
    for move in sorted(moves, key=moves.__getitem__, reverse=True):
        if all(move.stop <= other.start or other.stop <= move.start for other in kept):
            kept[move] = moves[move]
    return kept


def find_moves(series: np.ndarray, sites: Sites) -> list[Move]:
    """Those that the stations of `series` (D, days) need, the worst station's first.

    Each station is judged again once the worse ones are moved, since they are its neighbours.
    """
    scores = np.array([_scores(own) for own in series])
    gains = [sum(_moves_of(scores, sites, station).values()) for station in range(len(sites))]
    found: list[Move] = []
    for station in sorted(np.flatnonzero(gains).tolist(), key=gains.__getitem__, reverse=True):
        moves = list(_moves_of(scores, sites, station))
        scores[station] = _moved(scores[station], moves)
        found += moves
    return found


def _rows_in(period: str, dates: Dates) -> np.ndarray:
    """The rows of a period such as "1961/1990" or "1961-03-01/1975-06"."""
    end = r"(\d{4}(?:-\d\d){0,2})?"
    ends = re.fullmatch(f"{end}/{end}", str(period))
    if ends is None:
        raise ValueError(
            f'shift has the period {period!r}. Write it as "1961/1990" or "1961-03-01/1975-06-30".'
        )
    written = 10_000 * np.asarray(dates.year) + 100 * np.asarray(dates.month) + dates.day
    first = int((ends[1] or "").replace("-", "").ljust(8, "0"))
    last = int((ends[2] or "").replace("-", "").ljust(8, "9"))
    rows = np.flatnonzero((written >= first) & (written <= last))
    if not len(rows):
        raise ValueError(f"shift has the period {period!r}, in which the record has no day.")
    return rows


def _given_moves(shift: Mapping, names: pd.Index, dates: Dates, day_of_row: np.ndarray) -> list:
    moves = []
    for name, station in zip(shift, match_names(shift, names), strict=True):
        if station < 0:
            raise ValueError(f"shift names {name!r}, which is not a station of the values.")
        periods = shift[name] if isinstance(shift[name], Mapping) else {"/": shift[name]}
        for period, days in periods.items():
            if not isinstance(days, numbers.Integral) or abs(int(days)) > 31:
                raise ValueError(
                    f"shift must move {name!r} by a whole number of days up to 31, not by {days!r}."
                )
            held = day_of_row[_rows_in(period, dates)]
            moves.append(Move(station, int(days), int(held[0]), int(held[-1]) + 1))
        own = {move: 0.0 for move in moves if move.station == station}
        if len(_apart(own)) < len(own):
            raise ValueError(f"The periods that shift gives for {name!r} overlap.")
    return moves


def _period(move: Move, dates: Dates, day_of_row: np.ndarray) -> str:
    """As `shift` takes it, or "" for the whole record."""
    first, after = np.searchsorted(day_of_row, [move.start, move.stop])
    if first == 0 and after == len(dates):
        return ""
    return f"{label(dates[first])[:10]}/{label(dates[after - 1])[:10]}"


def _listed(moves: list[Move], names: pd.Index, periods: list[str]) -> str:
    parts = []
    for move, period in zip(moves[:MAX_NAMED], periods, strict=False):
        length = "one day" if abs(move.days) == 1 else f"{abs(move.days)} days"
        when = f" from {period.replace('/', ' to ')}" if period else ""
        side = "early" if move.days > 0 else "late"
        parts.append(f"{names[move.station]!r} is {length} {side}{when}")
    rest = moves[MAX_NAMED:]
    if rest:
        others = list(dict.fromkeys(names[move.station] for move in rest))
        listed = ", ".join(map(repr, others[:12])) + (" and others" if len(others) > 12 else "")
        parts.append(f"and {len(rest)} more stretches are off, at {listed}")
    return "; ".join(parts)


def _warn_of(moves: list[Move], names: pd.Index, periods: list[str]) -> None:
    name, days, period = names[moves[0].station], moves[0].days, periods[0]
    example = json.dumps({name: {period: days} if period else days}, ensure_ascii=False)
    flag = f"--shift {name}={days}" + (f"@{period}" if period else "")
    warn(
        f"Some days are dated otherwise than at the neighbouring stations: "
        f"{_listed(moves, names, periods)}. Such values agree better with the neighbours' day "
        "after or day before, which weakens the fitted dependence and lowers the levels of "
        f'totals. Move them all with shift="auto" (--shift auto), or one by one as in '
        f"shift={example} ({flag}). "
        'If the lag is real, as along a river, give shift="keep" (--shift keep).',
        option="shift",
    )


def aligned_days(
    table: pd.DataFrame, sites: Sites, shift: Shift | None, notes: list[str]
) -> pd.DataFrame:
    """`table`, moved as `shift` says. If it says nothing, what should be moved is warned of."""
    if isinstance(shift, str) and shift == "keep":
        return table
    dates = dates_of(table)
    is_daily = dates is not None and Timing.of(dates).step == 1
    can_search = is_daily and 1 < len(sites) <= MAX_SITES
    if shift is None and not can_search:
        return table
    if dates is None or not is_daily:
        raise ValueError("shift moves days, so it needs values with dates and one row a day.")
    if not isinstance(shift, Mapping) and not can_search:
        raise option_error(
            f'shift="auto" compares 2 to {MAX_SITES} stations, and there are {len(sites)}. Name '
            "those that are to be moved (--shift).",
            "shift",
        )
    day_of_row = row_numbers(dates, len(table))
    if shift is None and day_of_row[-1] > 20 * len(table):  # a few days from each of many years
        return table
    series = np.full((len(sites), day_of_row[-1] + 1), np.nan)
    series[:, day_of_row] = table.to_numpy().T
    if isinstance(shift, Mapping):
        moves = _given_moves(shift, table.columns, dates, day_of_row)
    else:
        moves = find_moves(series, sites)
    moves = [move for move in moves if move.days]
    if not moves:
        return table
    periods = [_period(move, dates, day_of_row) for move in moves]
    if shift is None:
        _warn_of(moves, table.columns, periods)
        return table
    for station in {move.station for move in moves}:
        series[station] = _moved(series[station], [m for m in moves if m.station == station])
    notes.append(f"These days are moved: {_listed(moves, table.columns, periods)}.")
    return pd.DataFrame(series[:, day_of_row].T, table.index, table.columns)

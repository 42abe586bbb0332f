"""Totals that build up through each day and then start again, as ERA5-Land's and loggers' do.

Nothing in a file says that its values are such totals, but they show it: they fall at one time of
day only. That may be any time, since users move the stamps to their local clock.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxpareto.common.checks import warn
from jaxpareto.io.clocks import DAY, HOUR
from jaxpareto.io.options import Record
from jaxpareto.io.parsing import NOT_DRY

#: Totals may fall within their days by this share of what they fall between them: by rounding, or
#: with so many rows a day or more, also by faulty readings.
MAX_FALL, MANY_ROWS, MAX_FAULTY_FALL = 0.01, 8, 0.1

#: Values seem to be running totals if two times of day have this share of their falls.
SUSPECT_SHARE = 0.45

#: A table that does not call its values accumulations must fall back so many times.
MIN_RESTARTS = 5

#: The most stations that are looked at together.
SAMPLE = 50


class Running(NamedTuple):
    """Some stations whose totals start again together."""

    stations: np.ndarray
    #: (rows,) the time of day of the last row of each total.
    ends: np.ndarray


def _flux_runs_on(values: np.ndarray, restarts: np.ndarray) -> bool:
    """Whether a net flux, which may turn round within a day, builds up from zero each day."""
    first = int(np.argmax(restarts))
    values, restarts = values[first:], restarts[first:]
    changes = np.where(restarts[:, None], values, np.diff(values, axis=0, prepend=np.nan))
    start = np.nansum(np.abs(values[restarts]))
    end = np.nansum(np.abs(values[np.append(restarts[1:], True)]))
    return bool(end > 0 and start < 0.7 * end and np.nansum(np.abs(changes)) < 3 * end)


def _restarts_at(seconds: np.ndarray, ends: np.ndarray | int) -> np.ndarray:
    """(rows,) which rows come first after the time of day at which their totals `ends`."""
    day = (seconds - 1 - ends) // DAY
    return np.diff(day, prepend=day[0] - 1) > 0


def _with_summer_time(seconds: np.ndarray, falls: np.ndarray, ends: list[int]) -> np.ndarray:
    """(rows,) at which of two `ends`, an hour apart, the totals end, by the nearest one to fall."""
    falls_at = [(falls > 0.01 * falls.mean()) & _restarts_at(seconds, end) for end in ends]
    middle = (seconds - ends[0] + DAY // 2) // DAY
    sizes = pd.DataFrame(np.where(falls_at, falls, 0).T).groupby(middle).sum()
    choice = sizes.idxmax(axis=1).where(sizes.max(axis=1) > 0).ffill().bfill()
    first_ends = ends[0] + (np.array(ends) - ends[0] + DAY // 2) % DAY - DAY // 2
    return first_ends[choice.loc[middle].to_numpy(int)]


def _clock(table: pd.DataFrame) -> np.ndarray:
    return table.index.to_numpy() % DAY // 60 * 60


def _falls(table: pd.DataFrame, skips_zeros: bool) -> np.ndarray:
    """(rows, D) how far each value is nearer to zero than the one before.

    A fall after absent rows does not count, unless those are the zeros that a table leaves out.
    """
    values = table.to_numpy()
    sizes = np.abs(np.where(np.isfinite(values), values, np.nan))
    falls = np.nan_to_num(np.maximum(-np.diff(sizes, axis=0, prepend=np.nan), 0))
    if skips_zeros:
        return falls
    steps = pd.Series(np.diff(table.index, prepend=table.index[0] - DAY))
    return falls * (steps <= steps.groupby(_clock(table)).transform("median")).to_numpy()[:, None]


def _by_clock(table: pd.DataFrame, falls: np.ndarray) -> pd.DataFrame:
    """The sums of the `falls`, by the time of day of the row before."""
    return pd.DataFrame(falls).groupby(np.roll(_clock(table), 1)).sum()


def _common_ends(table: pd.DataFrame, record: Record, skips_zeros: bool) -> np.ndarray | None:
    """`Running.ends` of all the stations of a `table`, or None if they do not run on."""
    table = table.iloc[:, :: table.shape[1] // SAMPLE + 1]
    seconds = table.index.to_numpy()
    values = np.where(np.isfinite(table.to_numpy()), table.to_numpy(), np.nan)
    falls = _falls(table, skips_zeros).sum(axis=1)
    by_clock = _by_clock(table, falls)[0].sort_values(ascending=False)
    if not by_clock.iloc[0] > 0:
        return None
    ends = np.full(len(seconds), by_clock.index[0])
    if np.nansum(np.minimum(values, 0)) < -0.01 * np.nansum(np.abs(values)):
        runs_on = record.accumulated and _flux_runs_on(values, _restarts_at(seconds, ends))
        return ends if runs_on else None
    is_hour_apart = (by_clock.index[0] - by_clock.index[1]) % DAY in (HOUR, DAY - HOUR)
    if is_hour_apart and by_clock.iloc[1] > MAX_FALL * by_clock.iloc[0]:
        by_season = _with_summer_time(seconds, falls, by_clock.index[:2].tolist())
        if np.count_nonzero(np.diff(by_season)) <= 2 + (seconds[-1] - seconds[0]) / (120 * DAY):
            ends = by_season
    restarts = _restarts_at(seconds, ends)
    allowed = MAX_FAULTY_FALL if len(by_clock) >= MANY_ROWS else MAX_FALL
    if falls[~restarts].sum() > allowed * falls[restarts].sum():
        return None
    if record.accumulated:
        return ends
    # A daily cycle that is read twice a day falls at one time too, but is never level at zero.
    has_zeros = skips_zeros or np.mean(values == 0) > 0.01
    return ends if has_zeros and np.count_nonzero(falls[restarts]) >= MIN_RESTARTS else None


def find_running(
    table: pd.DataFrame, record: Record, skips_zeros: bool
) -> tuple[list[Running], list[int]]:
    """The stations whose values are running totals, and those that only seem to be in part."""
    if record.accumulated:
        ends = _common_ends(table, record, skips_zeros)
        return [] if ends is None else [Running(np.arange(table.shape[1]), ends)], []
    falls = _falls(table, skips_zeros)
    by_clock = _by_clock(table, falls)
    totals = by_clock.sum().to_numpy()
    is_suspect = np.sort(by_clock.to_numpy(), axis=0)[-2:].sum(axis=0) > SUSPECT_SHARE * totals
    found = []
    left = np.flatnonzero(is_suspect).tolist()
    for _ in range(24):
        if not left:
            break
        leader = max(left, key=lambda station: totals[station])
        ends = _common_ends(table.iloc[:, [leader]], record, skips_zeros)
        if ends is None:
            is_suspect[leader] &= np.count_nonzero(falls[:, leader]) >= 4 * MIN_RESTARTS
            left.remove(leader)
            continue
        outside = falls[~_restarts_at(table.index.to_numpy(), ends)].sum(axis=0)
        stations = [one for one in left if outside[one] <= MAX_FAULTY_FALL * totals[one]]
        found.append(Running(np.array(stations), ends))
        is_suspect[stations] = False
        left = [one for one in left if one not in stations]
    is_suspect &= (np.mean(table.to_numpy() == 0, axis=0) > 0.01) & (len(by_clock) >= MANY_ROWS)
    return found, np.flatnonzero(is_suspect).tolist()


def amounts_of(
    table: pd.DataFrame, ends: np.ndarray, record: Record, skips_zeros: bool
) -> np.ndarray:
    """Each row's own amount since the row before. It is missing where that row is, or is faulty."""
    seconds = table.index.to_numpy()
    values = table.to_numpy()
    values = np.where(np.isfinite(values), values, np.nan)
    restarts = _restarts_at(seconds, ends)
    amounts = np.where(restarts[:, None], values, np.diff(values, axis=0, prepend=np.nan))
    steps = np.diff(seconds, prepend=seconds[0])
    spans = pd.Series(np.where(restarts, (seconds - 1 - ends) % DAY + 1, steps))
    gains = pd.Series(seconds // DAY).map(record.clock_changes).fillna(0).abs()
    usual = spans.groupby(seconds % DAY // 60).transform("median")
    if not skips_zeros:
        amounts[spans > usual + gains + 1] = np.nan
        amounts[0] = amounts[0] if spans[0] <= spans[1:].max() else np.nan
    rounding = 1e-3 * np.nanmax(values)
    if np.nanmin(values) > -rounding:  # packing can make an amount just negative
        amounts = np.where(amounts < -rounding, np.nan, np.maximum(amounts, 0))
    return np.where(np.isnan(amounts), NOT_DRY, amounts) if skips_zeros else amounts


def warn_of_long_totals(table: pd.DataFrame) -> None:
    """Of a daily table whose values build up over months, as those of storage gauges do."""
    step = table.shape[1] // SAMPLE + 1
    changes = np.diff(table.to_numpy()[:, ::step], axis=0)
    rises = np.sum(changes > 0, axis=0)
    falls = np.sum(changes < 0, axis=0)
    builds_up = (rises > 30) & (falls < 0.2 * rises) & (np.sum(changes == 0, axis=0) > 0.1 * rises)
    # The steps of a smooth covariate are alike, and those of rain are not.
    for column in np.flatnonzero(builds_up):
        gains = changes[changes[:, column] > 0, column]
        if gains.std() > 0.3 * gains.mean():
            warn(
                f"The values at {str(table.columns[column * step])!r} rise on {rises[column]} days "
                f"and fall on {falls[column]}, like a running total of a month or a year. If they "
                "are one, take the difference from each day to the next before you fit them."
            )
            return

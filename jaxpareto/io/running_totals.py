"""Totals that build up through each day and then start again, as ERA5-Land's and loggers' do.

Nothing in a file says that its values are such totals, but they show it: they fall at one time of
day only. That may be any time, since users move the stamps to their local clock.
"""

import numpy as np
import pandas as pd

from jaxpareto.common.checks import warn
from jaxpareto.io.clocks import DAY, HOUR
from jaxpareto.io.options import Record

#: Rounding may make totals fall within their days, by this share of what they fall between them.
MAX_FALL = 0.01

#: A table that does not call its values accumulations must fall back so many times.
MIN_RESTARTS = 5

#: The most stations that are looked at.
SAMPLE = 50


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


def find_ends(table: pd.DataFrame, record: Record) -> np.ndarray | None:
    """(rows,) the time of day of the last row of the totals, or None if they do not run on."""
    seconds = table.index.to_numpy()
    values = table.to_numpy()[:, :: table.shape[1] // SAMPLE + 1]
    values = np.where(np.isfinite(values), values, np.nan)
    clock = seconds % DAY // 60 * 60
    steps = np.diff(seconds, prepend=seconds[0] - DAY)
    is_next = steps <= pd.Series(steps).groupby(clock).transform("median").to_numpy()
    sizes = np.abs(values)
    falls = np.nansum(np.maximum(-np.diff(sizes, axis=0, prepend=np.nan), 0), axis=1) * is_next
    by_clock = pd.Series(falls).groupby(np.roll(clock, 1)).sum().sort_values(ascending=False)
    if not by_clock.iloc[0] > 0:
        return None
    ends = np.full(len(seconds), by_clock.index[0])
    if np.nansum(np.minimum(values, 0)) < -0.01 * np.nansum(sizes):
        runs_on = record.accumulated and _flux_runs_on(values, _restarts_at(seconds, ends))
        return ends if runs_on else None
    is_hour_apart = (by_clock.index[0] - by_clock.index[1]) % DAY in (HOUR, DAY - HOUR)
    if is_hour_apart and by_clock.iloc[1] > MAX_FALL * by_clock.iloc[0]:
        ends = _with_summer_time(seconds, falls, by_clock.index[:2].tolist())
        if np.count_nonzero(np.diff(ends)) > 2 + (seconds[-1] - seconds[0]) / (120 * DAY):
            return None
    restarts = _restarts_at(seconds, ends)
    if falls[~restarts].sum() > MAX_FALL * falls[restarts].sum():
        return None
    if record.accumulated:
        return ends
    # A daily cycle that is read twice a day falls at one time too, but is never level at zero.
    has_zeros = np.mean(values == 0) > 0.01
    return ends if has_zeros and np.count_nonzero(falls[restarts]) >= MIN_RESTARTS else None


def amounts_of(table: pd.DataFrame, ends: np.ndarray, record: Record) -> pd.DataFrame:
    """Each row's own amount since the row before. It is missing where that row is."""
    seconds = table.index.to_numpy()
    values = table.to_numpy()
    values = np.where(np.isfinite(values), values, np.nan)
    restarts = _restarts_at(seconds, ends)
    amounts = np.where(restarts[:, None], values, np.diff(values, axis=0, prepend=np.nan))
    steps = np.diff(seconds, prepend=seconds[0])
    spans = pd.Series(np.where(restarts, (seconds - 1 - ends) % DAY + 1, steps))
    gains = pd.Series(seconds // DAY).map(record.clock_changes).fillna(0).abs()
    usual = spans.groupby(seconds % DAY // 60).transform("median")
    amounts[spans > usual + gains + 1] = np.nan
    if len(spans) > 1 and spans[0] > spans[1:].max():
        amounts[0] = np.nan
    if np.nanmin(values) > -1e-4 * np.nanmax(values):  # packing can make an amount just negative
        amounts = np.maximum(amounts, 0)
    return pd.DataFrame(amounts, table.index, table.columns, copy=False)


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

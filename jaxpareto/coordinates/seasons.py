"""The days of a year that a daily record holds, and sums over days that follow each other."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxpareto.coordinates.calendars import Dates
from jaxpareto.coordinates.timing import OFF_SEASON, without_leap_days


def whole_windows(times: np.ndarray, days: int) -> np.ndarray:
    """(rows,) which of the rising day numbers `times` end `days` days in a row."""
    whole = np.zeros(len(times), bool)
    whole[days - 1 :] = times[days - 1 :] - times[: max(len(times) - days + 1, 0)] == days - 1
    return whole


def running_sums(x: np.ndarray, times: np.ndarray, days: int) -> np.ndarray:
    """Of `x` (..., rows, D), over the `days` that end on each row. A gap among them gives NaN."""
    if days == 1:
        return x
    sums = x.copy()
    for lag in range(1, days):
        sums[..., lag:, :] += x[..., :-lag, :]
    sums[..., ~whole_windows(times, days), :] = np.nan
    return sums


def in_common_year(day_of_year: np.ndarray, length: int) -> np.ndarray:
    """The days of a year of this `length`, as those of the same months in a year of 365."""
    if length != 360:
        return day_of_year - (length - 365) * (day_of_year >= 60)
    month, day = np.divmod(day_of_year - 1, 30)
    starts = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
    return np.minimum(starts[month] + day + 1, starts[month + 1])


class Season(NamedTuple):
    """The N days of a simulated year. It has no leap day."""

    #: (N,) counted on the calendar from 1, so that they jump over any days that are not held.
    days: np.ndarray
    #: (N,) their places in a year of 365 days, from 1.
    day_of_year: np.ndarray
    #: (years, N) the row of the record on each day of its own years, or else one like it.
    rows: np.ndarray
    is_own: np.ndarray
    #: How many times a year the record breaks off.
    breaks: int

    @classmethod
    def of(cls, dates: Dates) -> "Season":
        own, year = without_leap_days(dates)
        held = np.unique(own)
        gaps = np.diff(held, prepend=held[-1] - year)
        closed = gaps >= OFF_SEASON
        first = held[gaps.argmax()] if closed.any() else 1
        inside = np.ones(year, bool)
        for end, gap in zip(held[closed], gaps[closed], strict=True):
            inside[(np.arange(end - gap + 1, end) - first) % year] = False
        days = np.flatnonzero(inside)
        years, number = np.unique(np.asarray(dates.year) - (own < first), return_inverse=True)
        rows = np.full((len(years), year), np.nan)
        rows[number[::-1], (own[::-1] - first) % year] = np.arange(len(dates))[::-1]
        present = np.sum(~np.isnan(rows), axis=1)
        table = pd.DataFrame(rows[:, days]).ffill().bfill().T.ffill().bfill().T
        kept = present >= present.max() / 2
        in_year = in_common_year((days + first - 1) % year + 1, year)
        is_own = ~np.isnan(rows[kept][:, days])
        return cls(days + 1, in_year, table.to_numpy(int)[kept], is_own, int(closed.sum()))

    @classmethod
    def undated(cls, length: int, rows: int) -> "Season":
        """For a record of so many `rows`, which are taken as years of this `length`."""
        days, years = np.arange(length), max(rows // length, 1)
        each = np.arange(years * length).reshape(years, -1)
        return cls(days + 1, days % 365 + 1, each % rows, each < rows, 0)

    @property
    def months_and_days(self) -> tuple[np.ndarray, np.ndarray]:
        """(N,) each, in the real calendar."""
        dates = pd.date_range("2001-01-01", periods=365)[self.day_of_year - 1]
        return np.asarray(dates.month, int), np.asarray(dates.day, int)

    @property
    def longest(self) -> int:
        """The most days that follow each other."""
        return int(np.unique(self.days - np.arange(len(self.days)), return_counts=True)[1].max())

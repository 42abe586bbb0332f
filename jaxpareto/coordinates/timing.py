"""When the data are observed: how long a row lasts, and how many rows a year has."""

import numbers
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxpareto.common.checks import warn
from jaxpareto.common.choices import FIXED_YEARS
from jaxpareto.coordinates.calendars import calendar_of, day_of_year, to_seconds

YEAR = 365.25

#: The time steps that have a name, in days. Dates within a tenth of one are taken to have it.
_NAMED_STEPS = {"hours": 1 / 24, "days": 1.0, "weeks": 7.0, "months": YEAR / 12, "years": YEAR}

#: A stretch of the year that has no row in any year is out of season from this many days on.
OFF_SEASON = 14

#: A given number of rows a year may differ from that of the dates by this share.
_TOLERANCE = 0.03


def _in_days(dates: pd.DatetimeIndex) -> np.ndarray:
    seconds = to_seconds(dates)
    return (seconds - seconds.min()) / 86400


def without_leap_days(dates: pd.DatetimeIndex) -> tuple[np.ndarray, int]:
    """(rows,) the day of the year, with 29 February as the 28th; and the days in such a year."""
    fixed, days = FIXED_YEARS.get(calendar_of(dates) or ""), day_of_year(dates)
    if fixed is None:
        has_leap = np.asarray(dates.year) % 4 == 0 if calendar_of(dates) else dates.is_leap_year
        days = days - (has_leap & (days >= 60))
    return days, fixed or 365


def _season_length(dates: pd.DatetimeIndex, step: float) -> float:
    """The days of the year that the record covers."""
    days, year = without_leap_days(dates)
    days = np.unique(days)
    gaps = np.diff(days, append=days[0] + year)
    closed = gaps >= max(OFF_SEASON, 1.5 * step)
    length = float(np.where(closed, max(step, 1), gaps).sum())
    last_of_february = np.searchsorted(days, 59, "right") - 1
    has_leap_day = days[last_of_february] == 59 or not closed[last_of_february]
    return length + 0.25 * (has_leap_day and calendar_of(dates) not in FIXED_YEARS)


class Timing(NamedTuple):
    """What the dates of a table say. Rows without dates are taken as consecutive days."""

    #: The time from one row to the next, in days.
    step: float = 1.0
    #: The rows in a year of which none is left out; None if there are no dates.
    rows_per_year: float | None = None
    #: The share of those rows that the table has.
    present: float = 1.0

    @classmethod
    def of(cls, dates: pd.DatetimeIndex | None) -> "Timing":
        if dates is None or dates.nunique() < 2:
            return cls()
        gaps = np.diff(np.unique(_in_days(dates)))
        step = float(np.quantile(gaps, 0.1, method="lower"))
        step = next((one for one in _NAMED_STEPS.values() if abs(step / one - 1) < 0.1), step)
        rows_per_day = (
            min(1 / step, len(np.unique(to_seconds(dates) % 86400))) if step < 1 else 1 / step
        )
        in_season = gaps[gaps < max(2 * OFF_SEASON, 3 * step)]
        present = min(1 / (in_season.mean() * rows_per_day), 1)
        return cls(step, _season_length(dates, step) * rows_per_day, float(present))

    @property
    def unit(self) -> str:
        """What the rows are: "days", "hours", "weeks", "months", "years" or just "rows"."""
        return next((name for name, step in _NAMED_STEPS.items() if step == self.step), "rows")

    def describe(self, rows: int) -> str:
        """Such as "92 days", or "368 rows of 6 hours"."""
        if self.unit != "rows":
            return f"{rows} {self.unit}"
        length = f"{24 * self.step:.3g} hours" if self.step < 1 else f"{self.step:.3g} days"
        return f"{rows} rows of {length}"

    def per_year(self, given: float | None) -> float | None:
        """The rows a year: `given` as `days_per_year`, and checked, or else from the dates."""
        if given is None:
            if self.rows_per_year is not None and self.present < 0.7:
                warn(
                    f"Only {self.present:.0%} of the {self.unit} have a row. The others are taken "
                    "as missing at random. If they were left out for being dry or quiet, the "
                    "levels are too high. Fit the whole record, or make the days with no row "
                    'zero by reading it with blanks="dry" (--blanks dry).',
                    option="blanks",
                )
            return self.rows_per_year
        number = np.asarray(given).item() if np.ndim(given) == 0 else None
        if not isinstance(number, numbers.Real) or not 0 < float(number) < np.inf:
            raise ValueError(
                f"days_per_year must be a positive number, not {given!r}. Leave it out to have it "
                "taken from the dates."
            )
        if self.rows_per_year is not None:
            share = float(number) / self.rows_per_year
            if not self.present * (1 - _TOLERANCE) <= share <= 1 + _TOLERANCE:
                warn(
                    f"days_per_year is {number:g}, but the dates give {self.rows_per_year:.5g} "
                    f"{self.unit} a year. Periods in years are off by a factor of "
                    f"{max(share, 1 / share):.3g}. Leave it out to have it taken from the dates."
                )
        return float(number)


def row_numbers(dates: pd.DatetimeIndex | None, rows: int) -> np.ndarray:
    """(rows,) each row's place in time, counted in steps from the first."""
    if dates is None:
        return np.arange(rows)
    return np.round(_in_days(dates) / Timing.of(dates).step).astype(int)


def episodes(is_event: np.ndarray, run: float, dates: pd.DatetimeIndex | None) -> pd.Series:
    """The number of the episode of each event, indexed by its row and in the order of time.

    An episode ends after `run` days with no event. They are counted on the calendar if there are
    dates, so that an episode cannot span two seasons.
    """
    place, events = row_numbers(dates, len(is_event)), np.flatnonzero(is_event)
    events = events[np.argsort(place[events], kind="stable")]
    quiet = (np.diff(place[events], prepend=place[events[:1]]) - 1) * Timing.of(dates).step
    return pd.Series(np.cumsum(quiet > run - 1e-6), events)

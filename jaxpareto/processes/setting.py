"""Where and when a process runs: all about it that is not a number to be differentiated."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from jaxpareto.common.checks import check_count, option_error
from jaxpareto.coordinates.blocks import years_of
from jaxpareto.coordinates.covariates import classes_of
from jaxpareto.coordinates.seasons import Season, whole_windows
from jaxpareto.coordinates.sites import Sites
from jaxpareto.coordinates.timing import row_numbers
from jaxpareto.fitting.persistence import WHICH_MODELS, follows_days
from jaxpareto.fitting.process import FittedProcess
from jaxpareto.margins.interface import SiteLaws
from jaxpareto.processes.episodes import Classes
from jaxpareto.processes.subthreshold import MAX_DRAWS

#: The most days in one sum, and the most classes of days in the rule from rows to years.
MAX_DAYS, MAX_CLASSES = 92, 24

NO_DATES = "The values have no dates, so give the rows a year as days_per_year=."


def check_days(fitted: FittedProcess, days: int) -> int:
    """Refuse a sum over more days than the fit can stand behind."""
    days = check_count("days", days, 1, MAX_DAYS)
    if days == 1:
        return days
    if fitted.fit.persistence is None:
        raise option_error(
            f"days is {days}, but this fit takes its {fitted.row}s as independent, which would "
            f"make such totals too low. Fit the daily values with persistence=True, and "
            f"{WHICH_MODELS}.",
            "persistence",
        )
    if fitted.season is not None and days > fitted.season.longest:
        raise ValueError(
            f"days is {days}, but the record's season has only {fitted.season.longest} days in a "
            "row."
        )
    return days


def check_durations(fitted: FittedProcess, days: int | Sequence[int]) -> list[int]:
    """The same for one or more, which it gives in rising order."""
    if np.ndim(np.array(days, object)) > 1 or not np.size(np.array(days, object)):
        raise ValueError(f"days must be one or more whole numbers, not {days!r}.")
    return sorted({check_days(fitted, one) for one in np.atleast_1d(np.array(days, object))})


def over_days(days: int) -> str:
    """What a quantity's description ends with."""
    return f", in sums over {days} days" if days > 1 else ""


def windows_per_year(fitted: FittedProcess, per_year: float, days: int) -> float:
    """The sums over so many `days` that a year has. None lies across a gap between seasons."""
    if days == 1 or fitted.season is None:
        return per_year
    return max(per_year - fitted.season.breaks * (days - 1), 1)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Setting:
    """The places and the days of a question to a fit."""

    fitted: FittedProcess
    sites: Sites
    laws: SiteLaws
    #: (R, k) the covariates of the rows that are averaged over: one, or the record's.
    design: np.ndarray
    #: The rows in a year, if that is known.
    per_year: float | None
    #: The most draws behind the model's law below the thresholds.
    draws_below: int = MAX_DRAWS

    def __repr__(self) -> str:
        return f"<{self.fitted.row}s at {len(self.sites)} places>"

    @functools.cached_property
    def groups(self) -> list[np.ndarray]:
        """The rows of the design, in groups that each have one model."""
        return self.fitted.dependence.groups(self.design)

    def ends_window(self, days: int) -> np.ndarray:
        """(R,) which rows of the design end so many `days` in a row."""
        if days == 1 or len(self.design) == 1:
            return np.ones(len(self.design), bool)
        return whole_windows(row_numbers(self.fitted.data.dates, len(self.design)), days)

    @functools.cached_property
    def _class_of_row(self) -> np.ndarray:
        return classes_of(self.design, MAX_CLASSES)

    def classes(self, days: int) -> Classes | None:
        """None if all windows are alike, or if a year is one row."""
        if len(self.design) == 1 or self.per_year == 1:
            return None
        dates = self.fitted.data.dates
        if dates is None:
            years = np.arange(len(self.design)) // (self.per_year or len(self.design))
        else:
            years = years_of(dates)
        # A window is like its middle day.
        of_row = self._class_of_row[np.maximum(np.arange(len(years)) - days // 2, 0)]
        whole = self.ends_window(days)
        year_of = np.unique(years[whole], return_inverse=True)[1]
        counts = np.zeros((year_of.max() + 1, of_row.max() + 1))
        np.add.at(counts, (year_of, of_row[whole]), 1)
        lengths = counts.sum(axis=1)
        return Classes(of_row, counts / lengths[:, None], lengths / lengths.sum())

    def windows(self, days: int) -> float:
        """The sums over so many `days` that a year has."""
        if self.per_year is None:
            raise option_error(NO_DATES, "days_per_year")
        return windows_per_year(self.fitted, self.per_year, days)

    def unbroken_windows(self, days: int) -> int:
        """How many of those follow each other."""
        if self.per_year is None:
            return 365
        breaks = 0 if self.fitted.season is None else self.fitted.season.breaks
        return max(round(self.windows(days) / max(breaks, 1)), 1)

    @functools.cached_property
    def season(self) -> Season:
        """The days of a simulated year."""
        data = self.fitted.daily().data
        if not follows_days(data.dates):
            rows = data.timing.describe(len(data.x))
            raise ValueError(
                f"Years are simulated day by day, and the record has {rows}. Fit days."
            )
        if self.fitted.season is not None:
            return self.fitted.season
        length = check_count("days_per_year", round(self.windows(1)), 1, 366)
        return Season.undated(length, len(data.x))

"""The dates of simulated days, which begin in the year 1 of a climate model's calendar."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxpareto.common.checks import option_error
from jaxpareto.common.choices import FIXED_YEARS
from jaxpareto.coordinates.calendars import Dates, calendar_of, day_numbers
from jaxpareto.coordinates.seasons import Season
from jaxpareto.coordinates.timing import without_leap_days

TIME_UNITS = "days since 0001-01-01 00:00:00"

#: The heading of the dates in a table. It names the calendar, as CSV has no other place for that.
DATE_HEADINGS = {calendar: f"date_{calendar}" for calendar in FIXED_YEARS}


def _months_and_days(calendar: str) -> list[str]:
    """Every day of a year, such as "12-01"."""
    month, day = np.divmod(np.arange(12 * 31), 31)
    exists = ~np.isnan(day_numbers(np.array(1), month + 1, day + 1, calendar))
    return [f"{m + 1:02}-{d + 1:02}" for m, d in zip(month[exists], day[exists], strict=True)]


class YearStart(NamedTuple):
    """The day on which each simulated year begins."""

    #: Such as "12-01".
    first_day: str
    calendar: str = "noleap"

    @classmethod
    def of(cls, season: Season, dates: Dates) -> "YearStart":
        """That of the `season` of a record with these `dates`."""
        own = calendar_of(dates) or ""
        calendar = own if own in FIXED_YEARS else "noleap"
        day_of_year, length = without_leap_days(dates)
        year, day = np.argwhere(season.is_own)[0]
        first = (day_of_year[season.rows[year, day]] - season.days[day]) % length
        return cls(_months_and_days(calendar)[first], calendar)

    @classmethod
    def stated_in(cls, facts: Mapping) -> "YearStart | None":
        """The inverse of `facts`; None if they give no first day."""
        if "first_day" not in facts:
            return None
        start = cls(str(facts["first_day"]), str(facts.get("calendar", "noleap")))
        is_known = start.calendar in FIXED_YEARS
        if not is_known or start.first_day not in _months_and_days(start.calendar):
            raise ValueError(
                f"These simulated years are said to begin on {start.first_day!r} of the calendar "
                f"{start.calendar!r}, and there is no such day."
            )
        return start

    @property
    def facts(self) -> dict[str, str]:
        """As the attributes of a file or a table."""
        return {"first_day": self.first_day, "calendar": self.calendar}

    def times(self, year: np.ndarray, day: np.ndarray) -> np.ndarray:
        """In `TIME_UNITS`, of simulated years and their days, which are both counted from 1."""
        before = _months_and_days(self.calendar).index(self.first_day)
        return (np.asarray(year, np.int64) - 1) * FIXED_YEARS[self.calendar] + before + day - 1

    def seconds(self, year: np.ndarray, day: np.ndarray) -> np.ndarray:
        """The same, as `calendars.to_seconds` counts."""
        return 86400 * (self.times(year, day) - 1969 * FIXED_YEARS[self.calendar])

    def texts(self, year: np.ndarray, day: np.ndarray) -> list[str]:
        """The same, as "0001-12-01"."""
        names = _months_and_days(self.calendar)
        years, days = np.divmod(self.times(year, day), len(names))
        return [f"{y + 1:04}-{names[d]}" for y, d in zip(years.tolist(), days, strict=True)]


def check_layout(layout: str | None, has_dates: bool = True) -> None:
    """Refuse one that is unknown, or that needs the dates which a record lacks."""
    if layout is not None and not (isinstance(layout, str) and layout == "time"):
        raise ValueError(f'layout must be "time", or be left out, not {layout!r}.')
    if layout is not None and not has_dates:
        raise option_error(
            'layout="time" gives every day a date, and the fitted record has no dates. Fit a '
            "record with dates, or leave the layout out.",
            "layout",
        )

"""Dates in the real calendar, as a `DatetimeIndex`, or in a climate model's, as a `CFTimeIndex`."""

import datetime
import re
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from jaxpareto.common.checks import needs_extra
from jaxpareto.common.choices import FIXED_YEARS

#: Either kind has `year`, `month` and `day`.
Dates: TypeAlias = pd.DatetimeIndex

_EPOCH = "seconds since 1970-01-01"


def _libraries() -> tuple[Any, Any]:
    try:
        import cftime
        import xarray
    except ImportError:
        raise needs_extra("A climate model's calendar", "netcdf") from None
    return cftime, xarray


def calendar_of(dates: pd.Index) -> str | None:
    """The name of a model's calendar; None for any other index."""
    return getattr(dates[0], "calendar", None) if len(dates) and dates.dtype == object else None


def as_dates(index: object) -> Dates | None:
    """`index`, if it holds dates of either kind."""
    if isinstance(index, pd.Index) and calendar_of(index):
        return _libraries()[1].CFTimeIndex(index.to_numpy(), name=index.name)
    return index if isinstance(index, pd.DatetimeIndex) else None


def to_seconds(dates: Dates) -> np.ndarray:
    """Since the start of 1970 in their own calendar, by the local clock."""
    if calendar_of(dates):
        return np.round(_libraries()[0].date2num(dates.to_numpy(), _EPOCH)).astype(np.int64)
    return dates.tz_localize(None).as_unit("s").to_numpy().astype(np.int64)


def from_seconds(seconds: np.ndarray, calendar: str | None) -> Dates:
    """The inverse of `to_seconds`."""
    if calendar is None:
        return pd.DatetimeIndex(np.asarray(seconds, np.int64).astype("datetime64[s]"), name="date")
    cftime, xarray = _libraries()
    return xarray.CFTimeIndex(cftime.num2date(seconds, _EPOCH, calendar), name="date")


def day_numbers(
    year: np.ndarray, month: np.ndarray, day: np.ndarray, calendar: str | None
) -> np.ndarray:
    """Days since the start of 1970, with NaN where there is no such date."""
    parts = np.array(np.broadcast_arrays(year, month, day), float)
    valid = (parts == np.round(parts)).all(axis=0) & (np.abs(parts[0]) < 10**5)
    valid &= (parts[1] >= 1) & (parts[1] <= 12) & (parts[2] >= 1)
    year, month, day = np.where(valid, parts, 1).astype(np.int64)
    months = 12 * (year - 1970) + month - 1 + np.array([[0], [1]])
    if calendar is None:
        first, after = months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    else:
        lengths = [31, 28 + (calendar == "all_leap"), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
        starts = np.cumsum([0, *([30] * 12 if calendar == "360_day" else lengths)])
        first, after = months // 12 * starts[-1] + starts[months % 12]
    return np.where(valid & (day <= after - first), first + day - 1, np.nan)


def day_of_year(dates: Dates) -> np.ndarray:
    """From 1, on the first of January."""
    return np.asarray([one.dayofyr for one in dates] if calendar_of(dates) else dates.day_of_year)


def label(date: object) -> str:
    """A date without its time, if that is midnight."""
    return str(date).removesuffix(" 00:00:00")


def check_date(dates: Dates, date: object) -> None:
    """Refuse text that names a whole month or year of the `dates`, or that reads in two ways."""
    text = date.strip() if isinstance(date, str) else ""
    has_days = np.any(np.asarray(dates.day) != 1)
    is_month = re.fullmatch(r"\d{4}[-/.]\d\d?", text) and has_days
    is_year = re.fullmatch(r"\d{4}", text) and (has_days or np.any(np.asarray(dates.month) != 1))
    parts = re.match(r"(\d\d?)[-/. ](\d\d?)[-/. ]\d", text)
    reads_twice = parts and int(parts[1]) != int(parts[2]) and max(map(int, parts.groups())) <= 12
    if is_month or is_year or reads_twice:
        raise ValueError(f"{date!r} does not say which day is meant. Write it as 1966-11-25.")


def find_row(dates: Dates, date: object) -> int | None:
    """The row at `date`; or the only row on that day, whatever its hour, if no time is given."""
    check_date(dates, date)
    text = label(date if isinstance(date, str | datetime.date) else str(date).replace("T", " "))
    if not re.match(r"\d{4}-\d\d-\d\d", text):
        text = label(pd.Timestamp(date))
    seconds, day = to_seconds(dates), np.array(text[:10].split("-"), float)[:, None]
    calendar = calendar_of(dates)
    start = (
        86400
        * day_numbers(day[0], day[1], day[2], calendar if calendar in FIXED_YEARS else None)[0]
    )
    if calendar not in (None, *FIXED_YEARS):
        rows = np.flatnonzero([str(one).startswith(text) for one in dates])
    elif len(text) > 10:
        clock = pd.Timestamp(f"1970-01-01{text[10:]}").tz_localize(None).timestamp()
        rows = np.flatnonzero(seconds == start + clock)
    else:
        rows = np.flatnonzero((seconds >= start) & (seconds < start + 86400))
        rows = rows if len(rows) == 1 else np.flatnonzero(seconds == start)
    return int(rows[0]) if len(rows) == 1 else None


def is_date(value: object) -> bool:
    """Whether it is meant as a date of any calendar, as text is."""
    is_real = isinstance(value, str | datetime.date | np.datetime64)
    return is_real or hasattr(value, "datetime_compatible")

"""Records that leave their dry days blank, or give them no row."""

import numpy as np
import pandas as pd

from jaxpareto.common.checks import option_error, warn
from jaxpareto.coordinates.calendars import Dates, calendar_of, from_seconds, to_seconds
from jaxpareto.coordinates.seasons import Season, in_common_year
from jaxpareto.coordinates.timing import OFF_SEASON, Timing, without_leap_days
from jaxpareto.io.clocks import DAY
from jaxpareto.io.parsing import NOT_DRY
from jaxpareto.io.zero_runs import zero_runs_of
from jaxpareto.margins.ranks import dates_of

#: A year seems to lack its dry days if this share of its days is blank, in so many gaps or more.
MIN_BLANK, MIN_GAPS = 0.25, 15

_REMEDY = (
    "Taken as missing, they make storms seem more frequent than they are, and the return levels "
    'too high. If those days were dry, give blanks="dry" (--blanks dry) to make them zero. If they '
    'are really missing, give blanks="missing" (--blanks missing).'
)


def _by_year(counted: np.ndarray, years: np.ndarray) -> np.ndarray:
    """(years, D) the sums of `counted` (days, D), whose `years` rise."""
    return np.add.reduceat(counted, np.flatnonzero(np.diff(years, prepend=-1)), dtype=np.int32)


def _keeps_to_weekdays(days: np.ndarray) -> bool:
    """Whether the readings on these `days` were taken on some days of the week only."""
    counts = np.bincount(days % 7, minlength=7)
    return bool(counts.min() < 0.15 * counts.max())


def _seems_wet_only(days: np.ndarray, years: np.ndarray) -> bool:
    """Whether the `days` that have a row or a value are scattered like wet days, in these years."""
    steps = np.diff(days)
    short = steps[(np.diff(years) == 0) & (steps < 4 * OFF_SEASON)]
    has_gaps = np.sum(short > 1) >= MIN_GAPS and len(short) < (1 - MIN_BLANK) * short.sum()
    return bool(has_gaps and np.mean(short == 1) > 0.1 and not _keeps_to_weekdays(days))


def _lacks_dry_rows(values: np.ndarray, days: np.ndarray) -> bool:
    """Whether rows are absent, and none is dry at every station although the stations often are."""
    zeros = values == 0
    is_dry = zeros.any(axis=1) & ~(values > 0).any(axis=1)
    steps = np.diff(days)
    has_gaps = np.sum((steps > 1) & (steps < OFF_SEASON)) >= max(MIN_GAPS, len(days) / 50)
    return bool(has_gaps and zeros.any() and is_dry.mean() < 0.01 and not _keeps_to_weekdays(days))


def _wet_only_years(series: np.ndarray, days: np.ndarray, years: np.ndarray) -> list[int]:
    """The years in which one station has hardly a zero, and values on scattered days."""
    seen = ~np.isnan(series)
    series, days, years = series[seen], days[seen], years[seen]
    if len(series) < MIN_GAPS or series.min() < 0 or np.sum(np.diff(days) > 1) < MIN_GAPS:
        return []
    distinct, year_of = np.unique(years, return_inverse=True)
    has_no_zeros = np.bincount(year_of, series == 0) < 0.05 * np.bincount(year_of)
    chosen = has_no_zeros[year_of]
    if not chosen.any() or not _seems_wet_only(days[chosen], years[chosen]):
        return []
    # Amounts are far more often small than large, and they are recorded in steps.
    amounts = series[chosen]
    if np.mean(amounts == amounts.min()) > 0.3:  # the dry days are there, as another number
        return []
    least, middle, high = np.quantile(amounts, [0, 0.5, 0.9])
    is_skewed = middle - least < 0.7 * (high - middle)
    has_ties = len(np.unique(amounts)) < 0.99 * len(amounts)
    is_mostly_blank = np.median(np.diff(days[chosen])) > 1 or np.mean(np.diff(days[chosen])) > 2
    return distinct[has_no_zeros].tolist() if is_skewed and (has_ties or is_mostly_blank) else []


def warn_of_absent_dry_days(table: pd.DataFrame) -> None:
    """Of a table that has hardly a zero, and is blank on many scattered days."""
    dates = dates_of(table)
    if dates is None or Timing.of(dates).step != 1:
        return
    values = table.to_numpy()
    days = to_seconds(dates) // DAY
    years = np.asarray(dates.year)
    if _lacks_dry_rows(values, days):
        warn(
            f"Many days have no row, and no row is dry at every station. {_REMEDY}", option="blanks"
        )
        return
    has_gaps = np.isnan(values).sum(axis=0) + np.sum(np.diff(days) > 1) >= MIN_GAPS
    found = {}
    for column in np.flatnonzero(has_gaps):
        own = _wet_only_years(values[:, column], days, years)
        if own:
            found[str(table.columns[column])] = own
        if len(found) > 5:
            break
    if found:
        listed = [f"{name!r} ({own[0]} to {own[-1]})" for name, own in found.items()]
        more = " and more stations" if len(listed) > 5 else ""
        warn(
            f"Many scattered days are blank or have no row, and hardly any is zero, at "
            f"{', '.join(listed[:5])}{more}. {_REMEDY}",
            option="blanks",
        )


def _every_day(dates: Dates) -> Dates:
    """From the first of the `dates` to the last, but for a season that several years leave out."""
    seconds = to_seconds(dates)
    first, last = seconds[[0, -1]] // DAY
    every = from_seconds(DAY * np.arange(first, last + 1), calendar_of(dates))
    if last - first < 2 * 365:
        return every
    day_of_year, length = without_leap_days(every)
    return every[np.isin(in_common_year(day_of_year, length), Season.of(dates).day_of_year)]


def _within_record(series: np.ndarray, is_filled: np.ndarray) -> np.ndarray:
    """`series`, but missing before its first value and after its last, if that is a long wait."""
    starts, stops, lengths = zero_runs_of(series)
    seen = np.flatnonzero(~np.isnan(series))
    if not len(starts):
        return series
    is_end = (starts == seen[0]) | (stops == seen[-1] + 1)
    too_long = is_end & (lengths > lengths[~is_end].max(initial=0))
    for start, stop in zip(starts[too_long], stops[too_long], strict=True):
        series[start:stop][is_filled[start:stop]] = np.nan
    return series


def with_dry_days(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """`table` with a row for every day, and zeros where dry days were left out.

    The blanks of a year in which a station writes its zeros stay missing, as does a year that has
    no value at all.
    """
    dates = dates_of(table)
    if dates is None or Timing.of(dates).step >= 28:
        raise option_error(
            'blanks="dry" (--blanks) needs values with dates, and a row a day or more.', "blanks"
        )
    days = to_seconds(dates) // DAY
    if len(np.unique(days)) < len(days):
        raise option_error(
            'With several rows a day, blanks="dry" needs daily="sum" or "max" (--daily).', "daily"
        )
    given = table.to_numpy()
    if np.any((given < 0) & (given != NOT_DRY)):
        raise option_error(
            'blanks="dry" (--blanks) is for amounts such as rain, and some values are negative.',
            "blanks",
        )
    every = _every_day(dates)
    rows = np.searchsorted(to_seconds(every) // DAY, days)
    values = np.full((len(every), table.shape[1]), np.nan)
    values[rows] = given
    years = np.asarray(every.year)
    year_of = np.unique(years, return_inverse=True)[1]
    zeros = _by_year(values == 0, years)
    wet = _by_year(values > 0, years)
    is_dry = (zeros < 0.25 * wet)[year_of]
    if np.mean((given == 0).any(axis=1) & ~(given > 0).any(axis=1)) < 0.01:
        has_no_row = ~np.isin(np.arange(len(every)), rows)
        is_dry |= has_no_row[:, None] & (wet > 0)[year_of]
    is_filled = is_dry & np.isnan(values)
    values[is_filled] = 0
    values[values == NOT_DRY] = np.nan
    for column in range(values.shape[1]):
        values[:, column] = _within_record(values[:, column], is_filled[:, column])
    count = np.sum(is_filled & (values == 0))
    notes.append(f"{count} days at a station were blank or had no row, and count as dry.")
    if not count and np.isnan(values).any():
        warn(
            'blanks="dry" changes nothing: every station writes zeros, so its blanks are missing. '
            "Leave it out (--blanks).",
            option="blanks",
        )
    return pd.DataFrame(values, every, table.columns, copy=False)

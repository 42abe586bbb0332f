"""Series of totals from a record with gaps."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from jaxpareto.common.types import Numbers
from jaxpareto.coordinates.blocks import years_of
from jaxpareto.coordinates.calendars import Dates
from jaxpareto.coordinates.seasons import running_sums
from jaxpareto.coordinates.sites import Sites
from jaxpareto.coordinates.timing import Timing, row_numbers
from jaxpareto.fitting.warping import ranks_of
from jaxpareto.processes.independent_days import nearest_record
from jaxpareto.processes.totals import Total

#: A total is known on a day when places with this share of its weight report.
MIN_REPORTED = 0.7

#: Gaps follow the season if one month is seen less than this share as often as another. Then only
#: those years count that have the second share of each month.
EVEN_MONTHS, MIN_OF_MONTH = 0.75, 0.5


def filled(x: np.ndarray, sites: Sites) -> np.ndarray:
    """`x` (days, D) with the rank of the nearest site that reported in each gap.

    Days on which none did stay missing.
    """
    return refilled(x, sites, np.arange(len(x)), np.zeros(len(sites), bool))


def refilled(x: np.ndarray, sites: Sites, rows: np.ndarray, is_hidden: np.ndarray) -> np.ndarray:
    """Some `rows` of `filled`, as they would be if some sites (D,) had not reported on them."""
    result = np.where(is_hidden[None], np.nan, x[rows])
    has_value = due_rows(result)
    some = result[has_value]
    if not np.isnan(some).any():
        return result
    ranks = np.where(np.isnan(result), np.nan, ranks_of(x)[rows])
    shares = 1 - 1 / nearest_record(ranks, sites, sites)
    for column, share, record in zip(some.T, shares.T, x.T, strict=True):
        gaps = np.isnan(column)
        column[gaps] = np.quantile(record[~np.isnan(record)], share[gaps])
    result[has_value] = some
    return result


def series_of(
    total: Callable[[np.ndarray], Numbers],
    x: np.ndarray,
    is_known: np.ndarray,
    dates: Dates | None,
    days: int,
) -> np.ndarray:
    """(rows,) over the windows of `x` (rows, T) whose `days` are all known, and NaN elsewhere."""
    known = np.where(is_known[:, None], np.nan_to_num(x), np.nan)
    sums = running_sums(known, row_numbers(dates, len(x)), days)
    is_whole = ~np.isnan(sums[:, 0])
    series = np.full(len(x), np.nan)
    if is_whole.any():
        series[is_whole] = total(sums[is_whole])
    return series


def share_reported(total: Total, x: np.ndarray) -> np.ndarray:
    """(rows,) the share of a `total`'s weight whose places have a value in `x` (rows, T)."""
    weights = np.abs(total.weights_at(x.shape[1]))
    return ~np.isnan(x) @ weights / weights.sum()


def mostly_reported(total: Total, x: np.ndarray) -> np.ndarray:
    """(rows,) on which `filled` values may stand in for the rest of a `total` of `x` (rows, T)."""
    return share_reported(total, x) >= MIN_REPORTED - 1e-12


def due_rows(x: np.ndarray) -> np.ndarray:
    """(rows,) those that some gauge of `x` has."""
    return ~np.isnan(x).all(axis=1)


def evenly_seen(is_seen: np.ndarray, is_due: np.ndarray, dates: Dates | None) -> np.ndarray:
    """(rows,) those that are seen, less the years with a missing season if that is a habit.

    Rows are `due` if some gauge has them. They say which months a year has, and how many rows each.
    """
    if dates is None or Timing.of(dates).step > 27 or not is_seen.any():
        return is_seen
    years = years_of(dates[is_due])
    rows = pd.Series(is_seen[is_due]).groupby([years, np.asarray(dates.month)[is_due]])
    lengths = rows.size().unstack(fill_value=0).max()
    shares = (rows.sum().unstack(fill_value=0) / lengths).loc[:, lengths >= lengths.max() / 2]
    if shares.mean().min() >= EVEN_MONTHS * shares.mean().max():
        return is_seen
    is_kept = is_seen.copy()
    is_kept[is_due] &= np.isin(years, shares.index[shares.min(axis=1) >= MIN_OF_MONTH])
    return is_kept

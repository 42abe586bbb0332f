"""Choosing days: seasons, and one day from each run of extremes."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxpareto.common.checks import check_count
from jaxpareto.coordinates.calendars import as_dates
from jaxpareto.coordinates.timing import episodes


def select_months(values: pd.DataFrame, months: Iterable[int] | None) -> pd.DataFrame:
    """The rows of a dated frame that fall in `months`; all of them if that is None."""
    if months is None:
        return values
    if (dates := as_dates(getattr(values, "index", None))) is None:
        raise ValueError(
            "months needs values with dates: a data frame indexed by them, or a date column."
        )
    chosen = [check_count("Each of months", month, 1, 12) for month in np.ravel(list(months))]
    if not (kept := np.isin(dates.month, chosen)).any():
        raise ValueError(f"No day falls in the months {chosen}.")
    return values[kept]


def keep_cluster_peaks(size: np.ndarray, run: int, dates: pd.DatetimeIndex | None) -> np.ndarray:
    """(days,) False for each event that is not the largest of its cluster.

    A day is an event if its `size` is above one. A cluster ends after `run` days without one,
    counted on the calendar if there are dates, so that it cannot span two seasons.
    """
    check_count("decluster", run)
    cluster = episodes(size > 1, run, dates)
    keep = ~(size > 1)
    keep[pd.Series(size[cluster.index], cluster.index).groupby(cluster).idxmax().to_numpy(int)] = (
        True
    )
    return keep

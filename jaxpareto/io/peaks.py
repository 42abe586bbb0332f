"""Telling a table of yearly peaks, each with its own date, from a daily record."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxpareto.coordinates.calendars import label
from jaxpareto.coordinates.timing import Timing
from jaxpareto.margins.ranks import dates_of

#: The months in which a year may start, the usual ones first.
STARTS = (1, 10, 4, 7, 9, 11, 2, 3, 5, 6, 8, 12)

#: Peaks need so many years at some station to be told from a short record.
MIN_YEARS = 4


def are_peaks(values: pd.DataFrame) -> bool:
    """Whether the stations have about one value a year each, on dates that are not a year apart."""
    dates = dates_of(values)
    if dates is None or len(values) > 400 * values.shape[1]:
        return False
    seen, years = values.notna().to_numpy(), np.asarray(dates.year)
    spans = np.array([np.ptp(years[own]) + 2 if own.any() else 2 for own in seen.T])
    counts = seen.sum(axis=0)
    sparse = counts.max() >= MIN_YEARS and np.all(counts <= 1.2 * spans)
    return bool(sparse and Timing.of(dates).step < 300)


def peak_years(values: pd.DataFrame, months: Sequence[int] | None) -> np.ndarray:
    """(rows,) the year of each peak, named by its end. It starts with the first of the `months`, or
    else with a month that leaves each station one peak a year."""
    dates, (rows, columns) = dates_of(values), np.nonzero(values.notna().to_numpy())
    assert dates is not None
    each = [
        np.asarray(dates.year) + ((np.asarray(dates.month) >= start) & (start > 1))
        for start in (STARTS if months is None else months[:1])
    ]
    twice = [pd.Index(years[rows] * values.shape[1] + columns).duplicated() for years in each]
    best = min(range(len(each)), key=lambda i: (twice[i].sum(), len(np.unique(each[i][rows]))))
    if twice[best].any():
        row, column = rows[twice[best]][0], columns[twice[best]][0]
        raise ValueError(
            f"The values look like yearly peaks, but the one at station "
            f"{str(values.columns[column])!r} on {label(dates[row])} is the second of its year. "
            "Keep one a year, or give the table a column of years in place of the dates."
        )
    return each[best]

"""Blocks of time that are nearly independent, and sums over them."""

import numpy as np
import pandas as pd
from scipy import special

from jaxpareto.coordinates.calendars import Dates
from jaxpareto.coordinates.timing import row_numbers

#: A record is cut into at least this many blocks.
MIN_BLOCKS = 30

#: A block is this many times as long as the last lag at which extremes are correlated.
LAGS_PER_BLOCK = 10

#: The fewest years that are held out one by one, and the blocks that stand in for fewer.
MIN_YEARS, STAND_INS = 10, 20


def _last_lag(series: np.ndarray, most: int) -> int:
    """The lag after which five autocorrelations in a row are negligible (Politis, 2003)."""
    centred, size = series - series.mean(), len(series)
    products = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * size)) ** 2)[: most + 6]
    small = products[1:] <= 2 * np.sqrt(np.log10(size) / size) * products[0]
    return next((lag for lag in range(most) if small[lag : lag + 5].all()), most)


def time_blocks(
    exceeds: np.ndarray, dates: pd.DatetimeIndex | None, length: int | None = None
) -> np.ndarray | None:
    """(days,) the number of each row's block of `length` rows; None if a block is one row.

    By default the length follows from how long the share of sites that `exceeds` stays correlated.
    """
    order = np.argsort(row_numbers(dates, len(exceeds)), kind="stable")
    if length is None:
        longest = len(order) // MIN_BLOCKS
        length = min(LAGS_PER_BLOCK * _last_lag(exceeds.mean(axis=1)[order], longest), longest)
    if length < 2:
        return None
    return np.argsort(order) * (len(order) // length) // len(order)


def cluster_sums(effects: np.ndarray, codes: np.ndarray | None) -> np.ndarray:
    """Independent terms, whose sum of squares estimates the variance of the sum of `effects`."""
    if codes is None:
        return effects
    sums = np.zeros((codes.max() + 1, *effects.shape[1:]))
    np.add.at(sums, codes, effects[: len(codes)])
    return sums * np.sqrt(len(sums) / (len(sums) - 1))


def critical_value(level: float, sums: np.ndarray | None) -> float:
    """Standard errors on each side of an interval: Student's, if they come from `cluster_sums`.

    The degrees of freedom are Satterthwaite's, and so are few if a few clusters make the variance.
    """
    if sums is None:
        return float(special.ndtri((1 + level) / 2))
    squares = np.nan_to_num(sums.reshape(len(sums), -1)) ** 2
    uneven = np.max(np.sum(squares**2, axis=0) / (np.sum(squares, axis=0) ** 2 + 1e-300)) - 1 / len(
        sums
    )
    return float(
        special.stdtrit(min(max(2 / max(uneven, 1e-9), 4), len(sums) - 1), (1 + level) / 2)
    )


def years_of(dates: Dates) -> np.ndarray:
    """(rows,) the year of each date. It starts after the longest run of months that have no row."""
    months = np.unique(dates.month)
    first = months[np.argmax(np.diff(months, prepend=months[-1] - 12))]
    return np.asarray(dates.year) - (np.asarray(dates.month) < first)


def held_out_units(dates: Dates | None, seen: np.ndarray) -> tuple[np.ndarray, str]:
    """(rows,) the number of each row's year, and the word "years". A short record, or one with no
    dates, is cut into "blocks of time". Only rows that are `seen` count."""
    if dates is not None and len(years := np.unique(years_of(dates)[seen])) >= MIN_YEARS:
        return np.minimum(np.searchsorted(years, years_of(dates)), len(years) - 1), "years"
    order = np.argsort(row_numbers(dates, len(seen)), kind="stable")
    before = np.maximum(np.cumsum(seen[order]) - 1, 0)[np.argsort(order)]
    return before * min(STAND_INS, seen.sum()) // seen.sum(), "blocks of time"

"""Extremes that come in runs: blocks of time that are nearly independent, and episodes."""

import numpy as np
import pandas as pd

from jaxpareto.coordinates.timing import Timing, episodes, row_numbers

#: A record is cut into at least this many blocks.
MIN_BLOCKS = 30

#: A block is this many times as long as the last lag at which extremes are correlated.
LAGS_PER_BLOCK = 10

#: The fewest days from which the length of episodes is estimated.
EPISODE_DAYS = 100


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


def episode_share(
    size: np.ndarray, most: int, run: int, dates: pd.DatetimeIndex | None, probability: float
) -> tuple[float, float]:
    """The share of the days with `size` above one that start an episode, and its log's variance.

    Those days have the given `probability`, and may be rare. The share is measured on the largest
    days, `most` of them at most, and corrected for the episodes that merge by chance at each level.
    """
    days = int(np.sum(size > 0))
    count = min(max(int(np.sum(size > 1)), EPISODE_DAYS, days // 100), most, days)
    is_large = size >= np.sort(size)[-count]
    lengths = episodes(is_large, run, dates).value_counts().to_numpy()
    rows, rate = np.ceil(run / Timing.of(dates).step), is_large.sum() / days
    # Episodes start at the rate index * rate, and count if none has ended within the run.
    index = observed = 1 / lengths.mean()
    for _ in range(30):
        index = min(observed / max(1 - index * rate, 1e-3) ** rows, 1)
    variance = lengths.var() / lengths.mean() ** 2 / len(lengths)
    return index * (1 - index * probability) ** rows, variance

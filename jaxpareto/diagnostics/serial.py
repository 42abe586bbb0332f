"""Extremes that come in runs: how many of their days start an episode."""

import numpy as np
import pandas as pd

from jaxpareto.coordinates.timing import Timing, episodes

#: The fewest days from which the length of episodes is estimated.
EPISODE_DAYS = 100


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

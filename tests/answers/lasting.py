"""Summers whose storms last, simulated without the package."""

import functools

import numpy as np
import pandas as pd
from scipy import special

import jaxpareto as jp

LONLAT = np.array([[10.0, 46.0], [10.6, 46.1], [11.5, 46.0], [10.2, 46.8], [11.3, 46.9]])
SITES = jp.Sites.from_lonlat(*LONLAT.T, names=list("abcde"))
DATES = pd.date_range("1821-01-01", "2020-12-31")
DATES = DATES[DATES.month.isin([6, 7, 8])]
OPTIONS = {"model": "gaussian", "likelihood": "pairwise", "persistence": True}
RATE = 0.6


def rain(years, seed=0, rate=RATE):
    """(years, 92, 5) a Gaussian field times an autoregression. Half of the days are dry."""
    z = np.random.default_rng(seed).standard_normal((92, years, 5))
    for day in range(1, 92):
        z[day] = rate * z[day - 1] + np.sqrt(1 - rate**2) * z[day]
    z = z.swapaxes(0, 1) @ np.linalg.cholesky(np.exp(-SITES.distances() / 150)).T
    return 6 * (np.minimum(2 * special.ndtr(-z), 1) ** -0.1 - 1) / 0.1


X = pd.DataFrame(rain(200).reshape(-1, 5).round(1), DATES, SITES.names)
X = X.mask(np.random.default_rng(1).random(X.shape) < 0.005)
WARMING = pd.Series(np.linspace(0, 1, 200), range(1821, 2021), name="warming")


def sums(x, days):
    """Running sums of (years, 92, ...)."""
    return np.lib.stride_tricks.sliding_window_view(x, days, axis=1).sum(axis=-1)


@functools.cache
def fitted(**options):
    return jp.fit(jp.read_data(X, SITES, units="mm"), **OPTIONS | options)


@functools.cache
def warmed(**options):
    x = X * (1 + 0.5 * WARMING[DATES.year].to_numpy()[:, None])
    return jp.fit(x, SITES, varying=WARMING, common_slopes=True, **OPTIONS | options)

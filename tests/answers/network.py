"""Rain at scattered gauges, whose true margins are smooth and rise with the elevation."""

import functools

import numpy as np
import pandas as pd
from scipy import signal, special

import jaxpareto as jp

DATES = pd.date_range("1981", "2020-12-31")
DATES = DATES[DATES.month.isin([6, 7, 8])]
CORNER = np.array([10.0, 46.0])


def elevation(lon, lat):
    return 800 + 600 * np.sin(14 * (lon - 10)) * np.cos(11 * (lat - 46))


def size(lon, lat):
    return np.exp(0.4 * (lon - 10) + elevation(lon, lat) / 2500)


def places(points, names=None):
    lon, lat = np.transpose(points)
    return jp.Sites.from_lonlat(lon, lat, names, {"elevation": elevation(lon, lat)})


GAUGES = places(CORNER + np.random.default_rng(1).random((16, 2)), [f"g{i}" for i in range(16)])


def rain(sites, days, seed=0):
    """Half of the days are dry, and storms last."""
    root = np.linalg.cholesky(np.exp(-sites.distances() / 150))
    noise = np.random.default_rng(seed).standard_normal((days, len(sites))) @ root.T
    z = signal.lfilter([0.8], [1, -0.6], noise, axis=0)
    return 60 * (np.minimum(2 * special.ndtr(-z), 1) ** -0.1 - 1) * size(*sites.lonlat.T)


def true_levels(sites, period, days=1, weights=None):
    """Of each of the `sites`, or of their weighted sum, from 6000 summers."""
    x = rain(sites, 92 * 6000, 1)
    x = (x if weights is None else x @ weights[:, None]).reshape(6000, 92, -1)
    sums = np.lib.stride_tricks.sliding_window_view(x, days, axis=1).sum(axis=-1)
    return np.quantile(sums.max(axis=1), 1 - 1 / period, axis=0)


X = pd.DataFrame(rain(GAUGES, len(DATES)), DATES, GAUGES.names)
OPTIONS = {"model": "gaussian", "likelihood": "pairwise", "persistence": True}


@functools.cache
def fitted(tail="upper"):
    data = jp.read_data(X if tail == "upper" else -X, GAUGES, units="mm", shift="keep")
    return jp.fit(data, covariates=["elevation"], shrink_shapes=True, tail=tail, **OPTIONS)

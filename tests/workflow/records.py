"""Forty summers at ten sites, whose true places are bent."""

import functools

import numpy as np
import pandas as pd
from scipy import stats

import jaxpareto as jp

POINTS = np.random.default_rng(0).uniform(0, 300, (16, 2))
_BENT = 200 * np.exp((POINTS @ [1, 1j] - 300 - 150j) / 200)
NAMES = [f"s{i}" for i in range(16)]
PLACES, TRUE = jp.Sites(POINTS, NAMES), jp.Sites(np.column_stack([_BENT.real, _BENT.imag]), NAMES)
SITES = PLACES[:10]
DATES = pd.date_range("1981-01-01", "2020-12-31")
DATES = DATES[DATES.month.isin([6, 7, 8])]
PAIRS = {"model": "gaussian", "likelihood": "pairwise"}


def rain(places=TRUE, seed=0, days=None):
    rho, generator = np.exp(-places[:10].distances() / 200), np.random.default_rng(seed)
    z = generator.multivariate_normal(np.zeros(10), rho, days or len(DATES))
    x = np.round(stats.genpareto.isf(np.minimum(2 * stats.norm.sf(z), 1), 0.1, scale=6), 1)
    return pd.DataFrame(x, None if days else DATES, SITES.names)


X = rain().mask(np.random.default_rng(1).random((len(DATES), 10)) < 0.005)


@functools.cache
def warped():
    return jp.fit(X, SITES, warp=True, shrink_shapes=True, **PAIRS)

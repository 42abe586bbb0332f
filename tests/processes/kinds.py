"""One fit of each kind, to records whose storms last."""

import functools
import warnings

import numpy as np
import pandas as pd
from scipy import signal, special

import jaxpareto as jp

NAMES = list("abcde")
SITES = jp.Sites([[0, 0], [30, 5], [10, 40], [55, 45], [80, 10.0]], NAMES)
DATES = pd.date_range("1981-01-01", "2020-12-31")
SUMMER = np.cos(2 * np.pi * (DATES.day_of_year.to_numpy() - 200) / 365.25)[:, None]
WARMING = np.linspace(-2, 2, len(DATES))[:, None]
PAIRWISE = {"likelihood": "pairwise", "months": [6, 7, 8]}
LASTING = PAIRWISE | {"model": "gaussian", "persistence": True}


def field(memory, rows=DATES.size, seed=0):
    """A standard Gaussian field that is an autoregression in time."""
    root = np.linalg.cholesky(np.exp(-SITES.distances() / 100))
    noise = np.random.default_rng(seed).standard_normal((rows + 500, 5)) @ root.T
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)[500:]


def rain(memory=0.5, **options):
    """Half of the days are dry."""
    tails = np.minimum(2 * special.ndtr(-field(memory, **options)), 1)
    return 60 * (tails**-0.1 - 1)


def storms():
    """The same with a radius, so that extremes stay dependent."""
    radius = np.random.default_rng(1).chisquare(5, (len(DATES), 1)) / 5
    tails = np.minimum(2 * special.stdtr(5, -field(0.5) / np.sqrt(radius)), 1)
    return 60 * (tails**-0.1 - 1)


#: The values and the options of each kind.
KINDS = {
    "extremal-t": (storms, PAIRWISE | {"model": "extremal-t"}),
    "brown-resnick": (storms, PAIRWISE | {"model": "brown-resnick"}),
    "gaussian": (rain, PAIRWISE | {"model": "gaussian"}),
    "mixture": (storms, PAIRWISE | {"model": "scale-mixture", "fixed": {"beta": 0.0}}),
    "lasting": (rain, LASTING),
    "lasting mixture": (storms, LASTING | {"model": "scale-mixture", "fixed": {"beta": 0.0}}),
    "river": (lambda: np.exp(field(0.95)), LASTING | {"decluster": 2}),
    "cold": (lambda: -rain(), LASTING | {"tail": "lower"}),
    "one month": (rain, LASTING | {"months": [1]}),
    "season": (
        lambda: 5 + 12 * SUMMER + 3 * field(0.7),
        LASTING | {"months": None, "varying": "season"},
    ),
    "trend": (lambda: 20 + 3 * field(0.4) + WARMING, LASTING | {"varying": "trend"}),
    "varying dependence": (
        lambda: storms() + WARMING,
        PAIRWISE | {"model": "brown-resnick", "varying": "trend", "varying_dependence": True},
    ),
    "auto": (rain, {"model": "auto", "months": [6, 7, 8], "calibrate": False}),
}


@functools.cache
def fitted(kind):
    values, options = KINDS.get(kind, KINDS["extremal-t"])
    table = pd.DataFrame(values(), DATES, NAMES)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jp.FitWarning)
        if kind == "maxima":
            return jp.fit_maxima(table, SITES, model="brown-resnick")
        return jp.fit(table, SITES, **options)

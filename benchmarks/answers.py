"""The coverage of the intervals of a level and of a probability, for three kinds of fit. Resumable.

Each record has 40 summers at 6 sites, with rounding and gaps, and its margins are estimated.
"""

import argparse
import warnings

import jax
import numpy as np
import pandas as pd
from measure import print_header, print_row
from replicates import configure, saved
from scipy import special
from storms import record
from totals import DATES, SITES

import jaxpareto as jp

GAUGES, YEARS, PERIOD, BATCH = SITES[:6], 40, 20, 20
LIMIT = jp.BrownResnick(jp.PowerVariogram(150.0, 1.0))

#: Each kind's day-to-day correlation, the days of its sum, and its quantity.
KINDS = {"plain": (0.0, 1, "mean"), "persistent": (0.5, 3, "mean"), "maxima": (0.0, 1, "max")}


def summers(kind: str, seed: int, years: int) -> np.ndarray:
    """(years, rows, sites) rain, from a Gaussian field or from max-stable years."""
    if kind == "maxima":
        z = np.asarray(jp.simulate_max_stable(jax.random.key(seed), LIMIT, GAUGES, years))
        return (30 + 100 * (z**0.1 - 1))[:, None]
    memory = KINDS[kind][0]
    z = np.random.default_rng(seed).standard_normal((92, years, len(GAUGES)))
    for day in range(1, 92):
        z[day] = memory * z[day - 1] + np.sqrt(1 - memory**2) * z[day]
    z = z.swapaxes(0, 1) @ np.linalg.cholesky(np.exp(-GAUGES.distances() / 200)).T
    return 60 * (np.minimum(2 * special.ndtr(-z), 1) ** -0.1 - 1)


def truth(kind: str) -> tuple[float, float]:
    """The level of the `PERIOD`, and the probability that one row or window passes it."""
    _, days, of = KINDS[kind]
    series = np.vstack([getattr(summers(kind, 10**6 + k, 10**4), of)(axis=2) for k in range(10)])
    sums = np.lib.stride_tricks.sliding_window_view(series, days, 1).sum(axis=2)
    level = np.quantile(sums.max(axis=1), 1 - 1 / PERIOD)
    return float(level), float(np.mean(sums > level))


def replicate(kind: str, seed: int, level: float, probability: float) -> list[bool]:
    memory, days, of = KINDS[kind]
    key, x = jax.random.key(seed), summers(kind, seed, YEARS)
    if kind == "maxima":
        table = pd.DataFrame(x[:, 0].round(1), range(1981, 1981 + YEARS), GAUGES.names)
        fit = jp.fit_maxima(table, GAUGES, model="brown-resnick")
    else:
        table = record(seed, x, DATES, GAUGES)
        fit = jp.fit(table, GAUGES, model="gaussian", likelihood="pairwise", persistence=memory > 0)
    levels = jp.return_level(key, fit, PERIOD, of=of, days=days).iloc[0]
    if kind == "maxima":
        answer = jp.exceedance_probability(key, fit, level, n=25_000)
    else:
        answer = jp.exceedance_probability(key, fit, level, of=of, days=days, n=25_000)
    return [
        bool(levels["lower"] <= level <= levels["upper"]),
        bool(answer["lower"] <= probability <= answer["upper"]),
        bool(answer["period_lower"] <= PERIOD <= answer["period_upper"]),
    ]


def coverage(kind: str, replicates: int) -> np.ndarray:
    known = truth(kind)
    hits = []
    for first in range(0, replicates, BATCH):
        seeds = range(first, first + BATCH)

        def batch(seeds: range = seeds) -> list:
            return [replicate(kind, seed, *known) for seed in seeds]

        hits += saved(f"answers-{kind}-{first}", batch)
    return np.mean(hits, axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(KINDS))
    parser.add_argument("--replicates", type=int, default=200)
    options = parser.parse_args()
    configure()
    warnings.simplefilter("ignore")
    print_header("Fit", "Level", "Probability", "Period")
    for name in options.kinds:
        print_row(name, *(f"{share:.1%}" for share in coverage(name, options.replicates)))

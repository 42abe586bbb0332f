"""The coverage of single stations' return levels, for independent days and for runs.

Each station of a simulated table is a replicate: a Gaussian AR(1) series of days, with generalized
Pareto margins. The true level is known in closed form.
"""

import argparse
import warnings

import jax
import numpy as np
import pandas as pd
from measure import print_header, print_row
from scipy import signal, stats

import jaxpareto as jp

PERIODS = [10, 100]

#: Years, the correlation from day to day, the shape, and what else the record has.
CASES = [
    *((50, phi, shape, "") for phi in (0.0, 0.8, 0.95) for shape in (0.0, 0.2)),
    *((20, phi, 0.1, "") for phi in (0.0, 0.95)),
    *((50, phi, 0.1, extra) for extra in ("rounding and gaps", "season") for phi in (0.0, 0.95)),
]


def coverage(seed: int, years: int, phi: float, shape: float, extra: str, count: int) -> list:
    rng, days = np.random.default_rng(seed), round(365.25 * years)
    noise = rng.standard_normal((days + 200, count))
    series = signal.lfilter([np.sqrt(1 - phi**2)], [1, -phi], noise, axis=0)[200:]
    law, dates = stats.genpareto(shape, scale=8), pd.date_range("1950", periods=days)
    x, truth = law.isf(stats.norm.sf(series)), law.isf(1 / (365.25 * np.array(PERIODS)))
    if extra == "season":  # the level is that of a day in January
        x = x + 10 * np.cos(2 * np.pi * np.arange(days) / 365.25)[:, None]
        tails = jp.fit_gpd(pd.DataFrame(x, dates), varying="season")
        table, truth = tails.return_levels(PERIODS, when={"season": "01-01"}), truth + 10
    else:
        if extra:  # whole months are missing
            x = np.where(rng.random((days // 30 + 1, count)).repeat(30, 0)[:days] < 0.1, np.nan, x)
        table = jp.fit_gpd(pd.DataFrame(x.round() if extra else x, dates)).return_levels(PERIODS)
    ends = (table.loc[period] for period in PERIODS)
    return [
        100 * np.mean((one.lower < z) & (z < one.upper)) for one, z in zip(ends, truth, strict=True)
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore")
    print_header("Years", "Correlation", "Shape", "With", *(f"{one} years" for one in PERIODS))
    for number, case in enumerate(CASES):
        print_row(*case, *coverage(100 * options.seed + number, *case, options.replicates))

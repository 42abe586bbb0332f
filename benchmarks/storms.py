"""Storms that last, for docs/studies.md and docs/performance.md.

python storms.py coverage   of the intervals of multi-day levels, for a known persistence
python storms.py speed      of simulated years at 40 sites; with --mvpot, beside mvPot
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from measure import in_new_process, mvpot, print_header, print_row
from scipy import special
from totals import DATES, SITES

import jaxpareto as jp

KEY, DAYS, PERIODS = jax.random.key(0), (3, 7), np.array([2, 20])


def rain(seed: int, model: str, sites: jp.Sites, years: int, days: int = 92) -> np.ndarray:
    """(years, days, D) from two autoregressions: a wide field that lasts, and a local one.

    This is not the form that `fit` takes persistence to have, and shares no code with it.
    """
    generator, distances = np.random.default_rng(seed), sites.distances()

    def series(rate: float, correlation: np.ndarray) -> np.ndarray:
        z = generator.standard_normal((days, years, len(correlation)))
        for day in range(1, days):
            z[day] = rate * z[day - 1] + np.sqrt(1 - rate**2) * z[day]
        return z.swapaxes(0, 1) @ np.linalg.cholesky(correlation).T

    z = 0.6 * series(0.75, np.exp(-distances / 600)) + 0.8 * series(0.3, np.exp(-distances / 200))
    survival = special.ndtr(-z)
    if model == "scale-mixture":  # with a radius whose square is 1 plus an exponential number
        x = z * np.sqrt(1 - special.log_ndtr(-series(0.5, np.ones((1, 1)))))
        nodes, weights = np.polynomial.laguerre.laggauss(60)
        grid = np.linspace(-30, 30, 6001)
        table = special.ndtr(-grid[:, None] / np.sqrt(1 + nodes)) @ weights
        survival = np.exp(np.interp(x, grid, np.log(table)))
    scale = 5 + np.asarray(sites.coords)[:, 0] / 100
    return scale * (np.minimum(2 * survival, 1) ** -0.1 - 1) / 0.1


def record(seed: int, x: np.ndarray, dates: pd.DatetimeIndex, sites: jp.Sites) -> pd.DataFrame:
    """With rounding and gaps."""
    x = np.round(x.reshape(-1, len(sites))[: len(dates)], 1)
    x[np.random.default_rng(seed).random(x.shape) < 0.005] = np.nan
    return pd.DataFrame(x, dates, sites.names)


def yearly_tops(series: np.ndarray, days: int) -> np.ndarray:
    """(years,) from (years, days)."""
    return np.lib.stride_tricks.sliding_window_view(series, days, 1).sum(axis=2).max(axis=1)


def coverage(options: argparse.Namespace) -> None:
    sites, model, rows = SITES[:8], options.model, []
    means = np.vstack([rain(10**6 + k, model, sites, 10**4).mean(axis=2) for k in range(10)])
    truth = np.array([np.quantile(yearly_tops(means, days), 1 - 1 / PERIODS) for days in DAYS])
    for seed in range(options.replicates):
        x, key = record(seed, rain(seed, model, sites, 40), DATES, sites), jax.random.key(seed)
        fit = jp.fit(x, sites, model=model, likelihood="pairwise", persistence=True)
        rows.append([jp.return_level(key, fit, PERIODS, days=days) for days in DAYS])
    print_header("Model", "Days", "Years", "Mean error", "Covers", "Direct covers", "Their widths")
    ratios = np.array(rows) / truth[..., None]
    for i, j in np.ndindex(truth.shape):
        level, lower, upper = (ratios[:, i, j, own] for own in (0, [1, 4], [2, 5]))
        covers = [f"{share:.0%}" for share in np.mean((lower <= 1) & (upper >= 1), axis=0)]
        widths = ", ".join(f"{width:.0%}" for width in np.median(upper - lower, axis=0))
        print_row(model, DAYS[i], PERIODS[j], f"{level.mean() - 1:.1%}", *covers, widths)


CALLS = {
    "10,000 years to a file": lambda fit, folder: jp.simulate_years(
        KEY, fit, 10**4, path=folder / "years.nc"
    ),
    "10,000 years in memory": lambda fit, _: jp.simulate_years(KEY, fit, 10**4),
    "An event set of 10,000 years": lambda fit, _: jp.event_set(KEY, fit, 10**4),
    "An event set of 100,000 years": lambda fit, _: jp.event_set(KEY, fit, 10**5),
    "The 100-year three-day mean": lambda fit, _: jp.return_level(KEY, fit, 100, days=3),
}


def speed(options: argparse.Namespace) -> None:
    """Whole years. Each call has a new process, as memory that is freed may not be given back."""
    dates = pd.date_range("1981-01-01", periods=40 * 365)
    x = record(0, rain(0, options.model, SITES, 40, 365), dates, SITES)
    with tempfile.TemporaryDirectory() as name:
        settings = {"model": options.model, "likelihood": "pairwise", "persistence": True}
        jp.save_fit(jp.fit(x, SITES, max_distance=80.0, **settings), Path(name) / "rain.fit")
        unit = np.median(mvpot(2)[:, 0]) if options.mvpot else np.nan
        print_header(options.model, "Seconds", "mvPot calls", "Peak GB")
        for title in CALLS:
            facts = in_new_process("years", title, name)
            print_row(title, facts["call"], facts["call"] / unit, facts["gigabytes"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    studies = {one.__name__: one for one in (coverage, speed)}
    parser.add_argument("what", choices=studies)
    parser.add_argument("--model", choices=("gaussian", "scale-mixture"), default="gaussian")
    parser.add_argument("--mvpot", action="store_true")
    parser.add_argument("--replicates", type=int, default=100)
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", jp.FitWarning)
    studies[arguments.what](arguments)

"""The answers of a design study beside a known truth, for docs/studies.md and docs/performance.md.

python design.py truth         areal factors, design storms, past storms and losses; resumable
python design.py speed FIT OF  `jaxpareto study` in a new process; takes --mvpot

The truth is a Gaussian field with the correlation exp(-distance / 60), which is an autoregression
in time. Each replicate fits 40 summers at 12 gauges, with dry days, rounding and gaps.
"""

import argparse
import functools
import tempfile
import warnings

import jax
import numpy as np
import pandas as pd
from measure import mvpot, print_header, print_row
from replicates import configure, saved
from scipy import signal, special
from totals import DATES
from waiting import run

import jaxpareto as jp

RANGE, MEMORY, SUMMER = 60.0, 0.4, 92
GAUGES = np.random.default_rng(0).uniform(0, 100, (12, 2))
AREAS, DURATIONS, PERIODS = [100, 1000, 5000], [1, 3], [10, 100]
OPTIONS: dict = {"model": "gaussian", "likelihood": "pairwise", "persistence": True}
OPTIONS |= {"shrink_shapes": True}


def rain(rng: np.random.Generator, points: np.ndarray, years: int) -> np.ndarray:
    """(years, days, places). Half of the days are dry."""
    root = np.linalg.cholesky(np.exp(-jp.Sites(points).distances() / RANGE)).astype(np.float32)
    noise = rng.standard_normal((years, SUMMER, len(points)), np.float32) @ root.T
    noise[:, 0] /= np.sqrt(1 - MEMORY**2)
    z = signal.lfilter([np.sqrt(1 - MEMORY**2)], [1, -MEMORY], noise, axis=1)
    return 60 * (np.minimum(2 * special.ndtr(-z), 1) ** -0.1 - 1)


def sums(x: np.ndarray, days: int) -> np.ndarray:
    return np.lib.stride_tricks.sliding_window_view(x, days, axis=1).sum(axis=-1)


def loss(footprints: np.ndarray) -> np.ndarray:
    return np.interp(footprints, [50, 150], [0, 1]).sum(axis=1)


def true_factors() -> list:
    """By days, area and period, from 20,000 summers on a square grid in each circle."""
    rng = np.random.default_rng(1)
    steps = (np.indices((9, 9)).reshape(2, -1).T - 4) / 4.5
    circle = steps[np.hypot(*steps.T) < 1]
    circle *= np.sqrt(0.5 / np.mean(np.sum(circle**2, axis=1)))
    factors = np.empty((len(DURATIONS), len(AREAS), len(PERIODS)))
    for column, area in enumerate(AREAS):
        maxima = {days: [] for days in DURATIONS}
        for _ in range(40):
            x = rain(rng, circle * np.sqrt(area / np.pi), 500)
            both = np.concatenate([x.mean(axis=2, keepdims=True), x[..., ::8]], axis=2)
            for days in DURATIONS:
                maxima[days].append(sums(both, days).max(axis=1))
        for row, days in enumerate(DURATIONS):
            every = np.concatenate(maxima[days])
            shares = 1 - 1 / np.array(PERIODS)
            factors[row, column] = np.quantile(every[:, 0], shares) / np.quantile(
                every[:, 1:], shares
            )
    return factors.tolist()


@functools.cache
def long_run() -> dict:
    """What 100,000 summers at the gauges say."""
    rng = np.random.default_rng(2)
    maxima, windows, largest, annual = [], [], [], []
    for _ in range(50):
        x = rain(rng, GAUGES, 2000)
        threes = sums(x, 3)
        maxima.append(threes.mean(axis=2).max(axis=1))
        windows.append(threes[threes.mean(axis=2) > 50])
        # An event ends after two days on which no gauge is above 40.
        year, day = np.nonzero((x > 40).any(axis=2))
        starts = np.flatnonzero(np.diff(200 * year + day, prepend=-9) > 2)
        losses = loss(np.maximum.reduceat(x[year, day], starts))
        annual.append(np.bincount(year[starts], losses, len(x)))
        largest.append(
            pd.Series(losses).groupby(year[starts]).max().reindex(range(len(x))).fillna(0)
        )
    parts = {"maxima": maxima, "windows": windows, "largest": largest, "annual": annual}
    return {name: np.concatenate(each) for name, each in parts.items()}


def storm_ratios(storm: object) -> list[float]:
    """The design storms' mean and spread over the long run's, as the median over the gauges."""
    windows = long_run()["windows"]
    totals = windows.mean(axis=1, keepdims=True)
    near = (windows * storm.level / totals)[np.abs(totals[:, 0] / storm.level - 1) < 0.05]
    own = storm.values.sum(axis=1)
    means = own.mean(axis=0) / near.mean(axis=0)
    return [
        float(np.sqrt(np.mean((means - 1) ** 2))),
        float(own.std(axis=0).mean() / near.std(axis=0).mean()),
    ]


def fitted(seed: int) -> tuple[jp.FitResult, np.ndarray]:
    """With the values that its gauges would have shown with no gaps or rounding."""
    rng = np.random.default_rng(100 + seed)
    whole = rain(rng, GAUGES, 40).reshape(-1, len(GAUGES))
    x = np.where(rng.random(whole.shape) < 0.03, np.nan, whole.round(1))
    return jp.fit(pd.DataFrame(x, DATES), jp.Sites(GAUGES), **OPTIONS), whole


def loss_ends(key: jax.Array, fit: jp.FitResult) -> list[list[float]]:
    """The average, and the 100-year losses of the largest event and of the year, with intervals."""
    events = jp.event_set(key, fit, 10_000, levels=40.0, parameter_draws=20, progress=False)
    table = events.losses(loss, 100)
    average = [table.attrs[f"average{end}"] for end in ("", "_lower", "_upper")]
    return [average, *table.to_numpy().reshape(2, 3).tolist()]


def replicate(seed: int) -> dict:
    key = jax.random.key(seed)
    fit, whole = fitted(seed)
    truth = long_run()
    storms = jp.past_storms(key, fit, days=3, count=5, n=20_000)
    true_values = pd.Series(whole.mean(axis=1), DATES).rolling(3).sum()[storms.index]
    true_periods = [1 / max(np.mean(truth["maxima"] > value), 1e-5) for value in true_values]
    result = {
        "losses": loss_ends(key, fit),
        "past": np.column_stack([storms[["period", "lower", "upper"]], true_periods]).tolist(),
    }
    if seed < 20:
        factors = jp.areal_reduction(key, fit, PERIODS, AREAS, days=DURATIONS)
        result["factors"] = factors[["factor", "lower", "upper"]].to_numpy().tolist()
        result["storm"] = storm_ratios(jp.design_storm(key, fit, 100, days=3, n=500))
    return result


def covers(ends: np.ndarray, truth: np.ndarray | float) -> str:
    return f"{np.mean((ends[..., 1] <= truth) & (truth <= ends[..., 2])):.0%}"


def truth(options: argparse.Namespace) -> None:
    configure()
    rows = [saved(f"design-{s}", lambda s=s: replicate(s)) for s in range(options.replicates)]
    found = {name: np.array([row[name] for row in rows if name in row]) for name in rows[0]}
    factors = np.ravel(saved("design-factors", true_factors))
    misses = found["factors"][..., 0] - factors
    print_header("Days, area, period", "True factor", "Mean error", "Largest", "Covers")
    for column, cell in enumerate(pd.MultiIndex.from_product([DURATIONS, AREAS, PERIODS])):
        own = misses[:, column]
        share = covers(found["factors"][:, column], factors[column])
        print_row(cell, factors[column], own.mean(), np.abs(own).max(), share)
    print_header("Design storms: error of the gauges' means", "Spread over the truth's")
    print_row(*found["storm"].mean(axis=0))
    print_header("Rank of a past storm", "Period over the true one", "Covers")
    for rank, own in enumerate(found["past"].swapaxes(0, 1), 1):
        print_row(rank, np.median(own[:, 0] / own[:, 3]), covers(own, own[:, 3]))
    years = long_run()
    truths = {"Average": years["annual"].mean()}
    truths["Largest event, 100 years"] = np.quantile(years["largest"], 0.99)
    truths["Yearly sum, 100 years"] = np.quantile(years["annual"], 0.99)
    print_header("Loss", "Median over the truth", "Covers", "Upper over lower end")
    for (name, value), own in zip(truths.items(), found["losses"].swapaxes(0, 1), strict=True):
        width = np.median(own[:, 2] / own[:, 1])
        print_row(name, np.median(own[:, 0]) / value, covers(own, value), width)


def speed(options: argparse.Namespace) -> None:
    unit = np.median(mvpot(2)[:, 0]) if options.mvpot else np.nan
    fit, quantity = options.files
    with tempfile.TemporaryDirectory() as folder:
        spent, peak = run(f"study {fit} --of {quantity} -o study.html", folder, folder)
    print_header("Seconds", "Calls", "Peak GB")
    print_row(spent, spent / unit, peak)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("what", choices=["truth", "speed"])
    parser.add_argument("files", nargs="*", help="with their whole paths")
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--mvpot", action="store_true")
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore")
    {"truth": truth, "speed": speed}[arguments.what](arguments)

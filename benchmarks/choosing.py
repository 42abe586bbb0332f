"""Warps and model="auto", for docs/studies.md and docs/performance.md.

python choosing.py recovery    how near a learnt warp comes to a known one
python choosing.py plain       the held-out score of warp=True where there is no warp
python choosing.py persistent  what "auto" takes for extremal-t days with strong dependence
python choosing.py coverage    of the interval of a warped fit's 20-year mean
python choosing.py auto        the time of "auto" at 40 sites; with --mvpot, beside mvPot
python choosing.py thousand    the same at 1000 sites
python choosing.py large       the same for a warped pairwise fit of 300 sites
"""

import argparse
import collections
import resource
import time
import warnings
from collections.abc import Iterator

import jax
import numpy as np
import pandas as pd
from measure import mvpot, print_header, print_row
from scipy.spatial.distance import pdist
from totals import DATES, TRUTHS, rain

import jaxpareto as jp
from jaxpareto.models.warping import warped_sites

PAIRS = {"likelihood": "pairwise", "model": "gaussian"}
TRUTHS["gaussian"] = jp.GaussianCopula(jp.Stable(300.0, 0.9))


def network(size: int) -> tuple[jp.Sites, jp.Sites]:
    """Sites, and where they truly are: storms are three times as wide in the east."""
    points = np.random.default_rng(0).uniform(0, 300, (size, 2))
    bent, names = 270 * np.exp(-(points @ [1, 1j] - 150j) / 270), [f"s{i}" for i in range(size)]
    return jp.Sites(points, names), jp.Sites(np.column_stack([300 - bent.real, -bent.imag]), names)


def summers(model: str, sites: jp.Sites, count: int) -> Iterator[tuple[jax.Array, pd.DataFrame]]:
    """Keys, and records of forty summers with rounding and gaps."""
    for number, key in enumerate(jax.random.split(jax.random.key(1), count)):
        x = np.round(rain(key, model, sites, len(DATES)), 1)
        x[np.random.default_rng(number).random(x.shape) < 0.005] = np.nan
        yield jax.random.fold_in(key, 1), pd.DataFrame(x, DATES, sites.names)


def recovery(options: argparse.Namespace) -> None:
    sites, truth = network(60)
    print_header("Places", "Error of log distances: plain", "Warped")
    fits = [
        jp.fit(x.iloc[:, :30], sites[:30], warp=True, **PAIRS)
        for _, x in summers("gaussian", truth, options.replicates or 10)
    ]
    for name, some in ("Gauges", slice(30)), ("New", slice(30, 60)):
        spaces = [sites[some], *(warped_sites(fit.model, sites[some]) for fit in fits)]
        errors = [np.log(pdist(one.coords) / pdist(truth[some].coords)).std() for one in spaces]
        print_row(name, errors[0], np.mean(errors[1:]))


def plain(options: argparse.Namespace) -> None:
    sites, rows = network(12)[0], []
    for key, x in summers("gaussian", sites, options.replicates or 20):
        table = jp.cross_validate(key, x, sites, {"plain": PAIRS, "warp": PAIRS | {"warp": True}})
        is_plain = jp.fit(x, sites, warp=True, **PAIRS).warp.chosen == 0
        rows.append((is_plain, table.loc["warp", "difference"] <= table.loc["warp", "error"]))
    print_header("Replicates", "Fits with no warp", "No worse than the error")
    print_row(len(rows), *np.sum(rows, axis=0))


def persistent(options: argparse.Namespace) -> None:
    sites, taken = network(8)[0], collections.Counter()
    for key, x in summers("extremal-t", sites, options.replicates or 50):
        taken[jp.fit(x, sites, model="auto", key=key).selection["chosen"].idxmax()] += 1
    print_header(*taken)
    print_row(*taken.values())


def coverage(options: argparse.Namespace) -> None:
    (sites, truth), keys, rows = network(10), jax.random.split(jax.random.key(0), 10), []
    means = np.concatenate([rain(key, options.model, truth, 10**6).mean(axis=1) for key in keys])
    level = np.quantile(means, (1 - 1 / 20) ** (1 / 92))
    settings = PAIRS | {"model": options.model, "warp": True, "shrink_shapes": True}
    for key, x in summers(options.model, truth, options.replicates or 100):
        fit = jp.fit(x, sites, **settings)
        _, low, high, direct_low, direct_high = jp.return_level(key, fit, 20).iloc[
            0, [0, 1, 2, 4, 5]
        ]
        widths = (high - low) / level, (direct_high - direct_low) / level
        rows.append((fit.warp.chosen > 0, low <= level <= high, *widths))
    print_header("Model", "Warped", "Covers", "Width", "Direct width")
    print_row(options.model, *(f"{share:.0%}" for share in np.mean(rows, axis=0)))


def timed(options: argparse.Namespace, size: int, **settings: object) -> None:
    """With nothing compiled, and without the imports."""
    sites, truth = network(size)
    _, x = next(summers("gaussian", truth, 1))
    jax.clear_caches()
    start = time.perf_counter()
    fit = jp.fit(x, sites, **settings)
    spent, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    unit = np.median(mvpot(2)[:, 0]) if options.mvpot else np.nan
    print_header("Model", "Seconds", "mvPot calls", "Peak GB")
    print_row(fit.summary().split()[0], spent, spent / unit, peak / 2**20)


STUDIES = {one.__name__: one for one in (recovery, plain, persistent, coverage)} | {
    "auto": lambda options: timed(options, 40, model="auto"),
    "thousand": lambda options: timed(options, 1000, model="auto"),
    "large": lambda options: timed(options, 300, likelihood="pairwise", warp=True),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("what", choices=STUDIES)
    parser.add_argument("--model", choices=TRUTHS, default="extremal-t")
    parser.add_argument("--mvpot", action="store_true")
    parser.add_argument("--replicates", type=int)
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", jp.FitWarning)
    STUDIES[arguments.what](arguments)

"""Score `return_level` on winters that the fit has not seen, beside a direct fit to each total.

python unseen.py FOLDER ['{"model": "scale-mixture"}'] [--days 1 3] [--splits 4]

FOLDER holds iberia_ensemble.csv.gz and iberia_ensemble_sites.csv.
Each split fits 40 winters of the Iberian ensemble. The truth is the matching quantile of the other
140 winters' maxima, for the mean rain of 13 regions. Errors are those of the log level.
"""

import argparse
import json
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from scipy import stats

import jaxpareto as jp

PERIODS = np.array([5, 20])

#: From a record and its sites, a function of a region's stations and a duration, giving levels.
Method = Callable[[pd.DataFrame, jp.Sites], Callable[[list[str], int], np.ndarray]]


def regions(sites: jp.Sites) -> list[list[str]]:
    """The nearest eighth and third of the sites to six of them, and all sites."""
    names, nearest = np.array(sites.names), np.argsort(sites.distances(), axis=1, kind="stable")
    centres = np.random.default_rng(1).choice(len(names), 6, replace=False)
    sizes = len(names) // 8, len(names) // 3
    return [names[nearest[c, :k]].tolist() for k in sizes for c in centres] + [names.tolist()]


def winter(dates: pd.DatetimeIndex) -> pd.Index:
    return dates.year + (dates.month == 12)


def totals(x: pd.DataFrame, region: list[str], days: int) -> pd.Series:
    return x[region].mean(axis=1).rolling(f"{days}D", min_periods=days).sum().dropna()


def direct(x: pd.DataFrame, sites: jp.Sites) -> Callable[[list[str], int], np.ndarray]:
    """A generalized Pareto tail on the peaks of the total's own runs above its 95% quantile."""

    def levels(region: list[str], days: int) -> np.ndarray:
        series = totals(x, region, days)
        above = series[series > (threshold := series.quantile(0.95))]
        peaks = above.groupby((above.index.diff().days > days).cumsum()).max()
        shape, _, scale = stats.genpareto.fit(peaks - threshold, 0.05, floc=0)
        rate = len(peaks) / winter(x.index).nunique()
        return stats.genpareto.isf(-np.log1p(-1 / PERIODS) / rate, shape, threshold, scale)

    return levels


def fitted(options: dict[str, object]) -> Method:
    def method(x: pd.DataFrame, sites: jp.Sites) -> Callable[[list[str], int], np.ndarray]:
        fit = jp.fit(x, sites, **options)

        def levels(region: list[str], days: int) -> np.ndarray:
            weights = dict.fromkeys(region, 1 / len(region))
            table = jp.return_level(jax.random.key(0), fit, PERIODS, of=weights, days=days)
            return table["level"].to_numpy()

        return levels

    return method


def score(
    data: Path, methods: dict[str, Method], durations: list[int], splits: int
) -> pd.DataFrame:
    """The mean, root mean square and worst error, by duration, period and method."""
    x, sites = jp.read_data(data / "iberia_ensemble.csv.gz", data / "iberia_ensemble_sites.csv")
    part, rows = (winter(x.index) - winter(x.index).min()) // 40, []
    for split in range(splits):
        ready = {name: method(x[part == split], sites) for name, method in methods.items()}
        for days in durations:
            for region in regions(sites):
                unseen = totals(x[part != split], region, days)
                truth = unseen.groupby(winter(unseen.index)).max().quantile(1 - 1 / PERIODS)
                for name, levels in ready.items():
                    errors = np.log(levels(region, days) / truth.to_numpy())
                    rows += [(days, *pair, name) for pair in zip(PERIODS, errors, strict=True)]
    table = pd.DataFrame(rows, columns=["days", "period", "error", "method"])
    return table.groupby(["days", "period", "method"])["error"].agg(
        mean="mean", rms=lambda e: np.sqrt(np.mean(e**2)), worst=lambda e: e.abs().max()
    )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("options", nargs="?", type=json.loads, default={}, help="for jp.fit")
    parser.add_argument("--days", nargs="+", type=int, default=[1])
    parser.add_argument("--splits", type=int, default=4, choices=range(1, 5))
    args = parser.parse_args()
    print(
        score(
            args.folder, {"direct": direct, "model": fitted(args.options)}, args.days, args.splits
        ).round(3)
    )

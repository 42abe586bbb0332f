"""What the two studies of the paper share: its grid, its three estimators, and saved batches."""

import argparse
import functools
import json
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import optimize

import jaxpareto as jp

RESULTS = Path(__file__).parent / "results"
SITES = jp.Sites([(i / 3, j / 3) for i in range(4) for j in range(4)])
DAYS, BATCH = 1000, 50
ESTIMATORS = ("uncensored", "censored", "pairwise")

#: Exceedances at each site in the one large sample of a cell.
LARGE = 5000


class Cell(NamedTuple):
    """One setting of a study. Its name seeds its data."""

    name: str
    truth: jp.ExtremalT
    #: From a key and a number of days to data on the Pareto scale.
    simulate: Callable[[jax.Array, int], jax.Array]
    threshold: int


def configure() -> None:
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_compilation_cache_dir", str(RESULTS / "cache"))


def arguments(description: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--all", action="store_true", help="every cell of the table")
    parser.add_argument("--replicates", type=int, default=400, help="the paper used 1000")
    parser.add_argument("--days", type=int, default=DAYS, help="in each replicate")
    parser.add_argument("--cell", type=float, nargs="+", help="one cell, by its first columns")
    configure()
    return parser.parse_args()


def true_model(smoothness: float, theta: float, alpha: float) -> jp.ExtremalT:
    """The model whose extremal coefficient at distance 0.5 is `theta`."""

    def model(log_range: float) -> jp.ExtremalT:
        return jp.ExtremalT(jp.Stable(float(np.exp(log_range)), smoothness), alpha)

    return model(optimize.brentq(lambda x: jp.extremal_coefficient(model(x), 0.5) - theta, -8, 15))


def psi(model: jp.ExtremalT) -> list[float]:
    """(log range, smoothness, log alpha)."""
    return [np.log(model.correlation.range), model.correlation.smoothness, np.log(model.alpha)]


def _likelihood(estimator: str, y: np.ndarray, threshold: float, key: jax.Array) -> jp.Likelihood:
    if estimator == "pairwise":
        return jp.pairwise_likelihood(y, SITES, threshold)
    build = jp.censored_likelihood if estimator == "censored" else jp.uncensored_likelihood
    return build(y, SITES, threshold, pilot=None, key=key, num_points=64)


def _outcome(result: jp.FitResult) -> str:
    if result.converged:
        return "converged"
    bounds = ["running to infinity" in text or "its boundary" in text for text in result.problems]
    mild = ["barely determine" in text for text in result.problems]
    return "boundary" if any(bounds) and all(np.logical_or(bounds, mild)) else "failed"


def _keys(name: str) -> jax.Array:
    return jax.random.split(jax.random.key(zlib.crc32(name.encode())))


def _batch(cell: Cell, days: int, name: str) -> dict:
    data_key, rule_key = _keys(name)
    samples = np.asarray(cell.simulate(data_key, BATCH * days)).reshape(BATCH, days, -1)
    batch, keys = {}, jax.random.split(rule_key, BATCH)
    for estimator in ESTIMATORS:
        logliks = [
            _likelihood(estimator, y, cell.threshold, key)
            for y, key in zip(samples, keys, strict=True)
        ]
        results = jp.maximize_many(logliks, cell.truth, progress=False)
        batch[estimator] = {
            "psi": [psi(r.model) if isinstance(r, jp.FitResult) else [np.nan] * 3 for r in results],
            "outcome": [_outcome(result) for result in results],
            "problems": [result.problems for result in results],
        }
    return batch


def saved(name: str, compute: Callable[[], Any]) -> Any:
    """The result of `compute`, from disk if an earlier run finished it."""
    path = RESULTS / f"{name}.json"
    if not path.exists():
        RESULTS.mkdir(exist_ok=True)
        partial = path.with_suffix(".part")
        partial.write_text(json.dumps(compute()))
        partial.replace(path)
    return json.loads(path.read_text())


def run_cell(cell: Cell, replicates: int, days: int) -> dict:
    """Each estimator's estimates and outcomes, with the truth as start. Batches are saved."""
    stem = cell.name if days == DAYS else f"{cell.name}-{days}days"
    names = [f"{stem}-{number}" for number in range(-(-replicates // BATCH))]
    batches = [saved(name, functools.partial(_batch, cell, days, name)) for name in names]
    return {
        estimator: {
            field: np.concatenate([batch[estimator][field] for batch in batches])
            for field in ("psi", "outcome")
        }
        for estimator in ESTIMATORS
    }


def large_samples(cells: Sequence[Cell], estimator: str) -> list[dict]:
    """For each cell, from one fit to a long record: the limit of the estimate, and the trace of
    its sandwich covariance times the number of days."""

    @functools.cache
    def fits() -> list[jp.FitResult]:
        logliks, days = [], LARGE * max(cell.threshold for cell in cells)
        for cell in cells:
            data_key, rule_key = _keys(cell.name)
            y = np.asarray(cell.simulate(data_key, LARGE * cell.threshold))
            y = np.pad(y, [(0, days - len(y)), (0, 0)], constant_values=np.nan)
            logliks.append(_likelihood(estimator, y, cell.threshold, rule_key))
        # With each day as its own cluster, a full likelihood gets the sandwich too.
        return jp.maximize_many(logliks, [cell.truth for cell in cells], cluster=np.arange(days))

    def summary(number: int) -> dict:
        fit = fits()[number]
        if not fit.converged:
            raise RuntimeError(f"{cells[number].name}, {estimator}: {fit.problems}")
        slopes = np.array([fit.model.correlation.range, 1, fit.model.alpha])
        variance = fit.num_days * np.sum(np.diag(fit.covariance) / slopes**2)
        return {"psi": psi(fit.model), "variance": variance}

    return [
        saved(f"{cell.name}-large-{estimator}", functools.partial(summary, number))
        for number, cell in enumerate(cells)
    ]


def spread(estimates: np.ndarray) -> float:
    """The trace of the covariance matrix."""
    return float(np.nanvar(estimates, axis=0, ddof=1).sum())


def central_spread(estimates: np.ndarray) -> float:
    """The same from interquartile ranges, which ignores the tails. They agree for a normal law."""
    return float(
        np.sum((np.ptp(np.nanquantile(estimates, [0.25, 0.75], axis=0), axis=0) / 1.349) ** 2)
    )


def with_interval(statistic: Callable[..., float], paper: float, *samples: np.ndarray) -> str:
    """100 times the statistic, its 95% bootstrap interval, and the paper's value.

    The paper's is starred if it lies outside the interval, allowing for its rounding.
    """
    resamples = np.random.default_rng(0).integers(len(samples[0]), size=(2000, len(samples[0])))
    values = [100 * statistic(*(sample[rows] for sample in samples)) for rows in resamples]
    low, high = np.quantile(values, [0.025, 0.975])
    star = "" if low - 0.5 <= paper <= high + 0.5 else r"\*"
    return f"{100 * statistic(*samples):.0f} ({low:.0f}-{high:.0f}) | {paper}{star}"


def tally(fits: dict, outcome: str) -> str:
    return "/".join(str(np.sum(fits[name]["outcome"] == outcome)) for name in ESTIMATORS)

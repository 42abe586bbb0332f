"""The coverage of 95% intervals when the margins are estimated, as by default. Resumable."""

import argparse
import functools
import warnings
import zlib
from collections.abc import Callable

import jax
import numpy as np
import pandas as pd
from measure import print_header, print_row
from replicates import configure, saved
from scipy import special

import jaxpareto as jp
from jaxpareto.diagnostics.counts import count_problems

SITES = jp.Sites(np.random.default_rng(0).uniform(size=(12, 2)))
ELLIPTICAL = jp.ExtremalT(jp.Stable(2.0, 1.0), 2.0)
LIMIT = jp.BrownResnick(jp.PowerVariogram(0.5, 1.0))
DAYS, BATCH = 3000, 50
SCALES, SHAPE = np.linspace(5, 8, 12), 0.1

#: The event: this many sites above about this level on the Pareto scale, their 99.5% quantile.
AT_LEAST, LEVEL = 6, 200.0


def in_units(y: np.ndarray) -> np.ndarray:
    """Generalized Pareto values, with zeros for dry days."""
    return SCALES * (np.maximum(y, 1) ** SHAPE - 1) / SHAPE


def independent(key: jax.Array, days: int) -> np.ndarray:
    """Days that follow the model exactly above any threshold from 5 up."""
    mass = jp.exponent(ELLIPTICAL, SITES, 1.0, key=jax.random.key(0))
    return np.asarray(mass * jp.simulate_pareto(key, ELLIPTICAL, SITES, days))


def in_storms(key: jax.Array, days: int) -> np.ndarray:
    """The same days in spells of three on average, each with one profile and similar sizes."""
    y, generator = independent(key, days), np.random.default_rng(jax.random.key_data(key).tolist())
    spell = np.cumsum(generator.random(days) < 1 / 3)
    normal = 0.95 * generator.normal(size=days)[spell] + 0.0975**0.5 * generator.normal(size=days)
    size = y.max(axis=1, keepdims=True)
    return (y / size)[spell] * size.min() / special.ndtr(normal)[:, None]


def max_stable(key: jax.Array, days: int) -> np.ndarray:
    """Brown-Resnick days, which have no ties for an uncensored likelihood to stumble on."""
    return -1 / np.expm1(-1 / np.asarray(jp.simulate_max_stable(key, LIMIT, SITES, days)))


PAIRWISE, GPD = {"likelihood": "pairwise"}, {"margins": "gpd"}
BROWN_RESNICK = {"model": "brown-resnick"}

#: The days, the step that they are rounded to, and the options of `fit`.
CASES: dict[str, tuple[Callable, float, dict]] = {
    "pairwise, ranks": (independent, 0, PAIRWISE),
    "pairwise, gpd": (independent, 0, PAIRWISE | GPD),
    "censored, ranks": (independent, 0, {}),
    "censored, gpd": (independent, 0, GPD),
    "censored, ranks, storms": (in_storms, 0, {}),
    "censored, ranks, rounded with gaps": (independent, 1, {}),
    "blocks, ranks": (independent, 0, {"likelihood": "block", "block_size": 6}),
    "uncensored, max": (max_stable, 0, {"likelihood": "uncensored"} | BROWN_RESNICK),
    "uncensored, sum": (max_stable, 0, {"likelihood": "uncensored", "risk": "sum"} | BROWN_RESNICK),
    "gradient score": (max_stable, 0, {"likelihood": "gradient-score"}),
}


@functools.cache
def event(step: float) -> tuple[np.ndarray, float]:
    """The levels, and how often they are passed in two million days, by plain counting."""
    levels = in_units(np.full(12, LEVEL))
    levels = step * np.round(levels / step) if step else levels
    # Sizes are Pareto, so days that are ten times as large pass the levels ten times as often.
    x = in_units(10 * independent(jax.random.key(1), 2_000_000))
    x = step * np.round(x / step) if step else x
    return levels, np.mean((x > levels).sum(axis=1) >= AT_LEAST) / 10


def batch(case: str, number: int) -> list[dict]:
    simulate, step, options = CASES[case]
    key = jax.random.key(zlib.crc32(f"{case}{number}".encode()))
    x = in_units(simulate(key, BATCH * DAYS))
    if step:
        gaps = np.random.default_rng(number).random(x.shape) < 0.01
        x = np.where(gaps, np.nan, step * np.round(x / step))
    dates = pd.date_range("2000-01-01", periods=DAYS)
    rows = []
    for fit in jp.fit_many(
        [pd.DataFrame(one, dates) for one in np.split(x, BATCH)], SITES, **options
    ):
        if not fit.converged:
            rows.append({})
            continue
        values = np.array(list(fit.estimates.values()))
        row = {
            "estimates": values.tolist(),
            "errors": np.sqrt(np.diag(fit.covariance)).tolist(),
            "hessian": np.sqrt(np.diag(fit.hessian_covariance)).tolist(),
            "ends": fit.intervals().to_numpy().tolist(),
        }
        if simulate is not max_stable:
            answer = jp.exceedance_probability(
                key, fit, event(step)[0], at_least=AT_LEAST, n=20_000
            )
            row |= {"probability": answer["probability"], "alarm": bool(count_problems(fit))}
            row["ends"].append([answer["lower"], answer["upper"]])
        rows.append(row)
    return rows


def summary(case: str, rows: list[dict]) -> None:
    simulate, step, _ = CASES[case]
    good = [row for row in rows if row]
    estimates, errors, ends = (
        np.array([row[name] for row in good]) for name in ("estimates", "errors", "ends")
    )
    # On the log scale, and by quartiles, as the estimates have a long tail along a ridge.
    spread = np.ptp(np.quantile(np.log(estimates), [0.25, 0.75], axis=0), axis=0) / 1.349
    ratios = ", ".join(f"{ratio:.2f}" for ratio in np.median(errors / estimates, axis=0) / spread)
    shares = "-"
    if simulate is not max_stable:
        truth = np.append(jax.tree.leaves(ELLIPTICAL), event(step)[1])
        hits = np.sum((ends[..., 0] < truth) & (truth < ends[..., 1]), axis=0)
        shares = ", ".join(f"{100 * count / len(rows):.1f}" for count in hits)
    alarms = "-" if simulate is max_stable else sum(row["alarm"] for row in good)
    print_row(case, len(rows), shares, ratios, len(rows) - len(good), alarms)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    arguments = parser.parse_args()
    configure()
    warnings.simplefilter("ignore", jp.FitWarning)
    print_header(
        "Fit", "Replicates", "Coverage (%)", "Standard error over spread", "Not converged", "Alarms"
    )
    for case in arguments.cases:
        name = "margins-" + case.replace(", ", "-").replace(" ", "-")
        batches = [
            saved(f"{name}-{number}", functools.partial(batch, case, number))
            for number in range(-(-arguments.replicates // BATCH))
        ]
        summary(case, [row for rows in batches for row in rows])

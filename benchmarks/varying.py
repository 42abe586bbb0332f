"""The coverage of risk ratios, and of the slope of a changing range. Resumable."""

import argparse
import functools
import warnings

import jax
import numpy as np
import pandas as pd
from margins import SCALES, SHAPE, SITES
from measure import print_header, print_row
from replicates import configure, saved

import jaxpareto as jp

DAYS, BATCH, AT_LEAST = 7305, 50, 6
DATES = pd.date_range("2000-01-01", periods=DAYS)
WARMING = pd.Series(np.linspace(0, 1, 20), range(2000, 2020), name="warming")
LEVELS = SCALES * (200**SHAPE - 1) / SHAPE

#: The rises in the log scale and in the log range with a unit of warming. With None, the range is
#: constant and is fitted so.
CASES: dict[str, tuple[float, float | None]] = {
    "trend": (0.15, None),
    "none": (0.0, None),
    "steady range": (0.0, 0.0),
    "falling range": (0.15, -1.0),
}


def model_at(log_factor: float) -> jp.ExtremalT:
    return jp.ExtremalT(jp.Stable(2 * np.exp(log_factor), 1.0), 2.0)


def records(key: jax.Array, slope: float) -> np.ndarray:
    """(BATCH, DAYS, sites) on the Pareto scale, with each year from its own model."""
    years = []
    for year, warming in WARMING.items():
        model = model_at(slope * warming)
        y = jp.simulate_pareto(jax.random.fold_in(key, year), model, SITES, BATCH * 366)
        y = np.asarray(y * jp.exponent(model, SITES, 1.0, key=jax.random.key(0)))
        years.append(y.reshape(BATCH, 366, -1)[:, : np.sum(DATES.year == year)])
    return np.concatenate(years, axis=1)


def in_units(y: np.ndarray, log_scale: np.ndarray | float) -> np.ndarray:
    return np.exp(log_scale) * SCALES * (np.maximum(y, 1) ** SHAPE - 1) / SHAPE


def truths(rise: float, slope: float) -> tuple[float, float, float]:
    """The ratio, the probability without warming, and the slope. Rates are one over the level."""
    cool, warm = (
        float(jp.joint_exceedance(model, SITES, 200.0, at_least=AT_LEAST, key=jax.random.key(0)))
        for model in (model_at(0.0), model_at(slope))
    )
    level = (1 + (200**SHAPE - 1) * np.exp(-rise)) ** (1 / SHAPE)
    return warm / cool * 200 / level, cool, slope


def batch(case: str, number: int) -> list:
    (rise, slope), key = CASES[case], jax.random.key(1000 * list(CASES).index(case) + number)
    log_scale = rise * WARMING[DATES.year].to_numpy()[:, None]
    frames = [pd.DataFrame(in_units(y, log_scale), DATES) for y in records(key, slope or 0.0)]
    rows, ends = [], {"when": {"warming": 1.0}, "against": {"warming": 0.0}}
    for fit in jp.fit_many(frames, SITES, varying=WARMING, varying_dependence=slope is not None):
        if not fit.converged:
            rows.append([np.nan] * 7)
            continue
        answer = jp.risk_ratio(key, fit, LEVELS, at_least=AT_LEAST, n=10_000, **ends)
        probability = jp.exceedance_probability(
            key, fit, LEVELS, at_least=AT_LEAST, n=10_000, when=ends["against"]
        )
        change = [np.nan] * 2 if slope is None else fit.table().loc["range:warming"].iloc[2:4]
        rows.append(
            [*answer[["ratio", "lower", "upper"]], *probability[["lower", "upper"]], *change]
        )
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    arguments = parser.parse_args()
    configure()
    warnings.simplefilter("ignore", jp.FitWarning)
    print_header(
        "Case", "True ratio", "Median", "Covered (%): ratio", "Probability", "Slope", "Failed"
    )
    for case in arguments.cases:
        rows = np.concatenate(
            [
                saved(f"varying-{case.replace(' ', '-')}-{i}", functools.partial(batch, case, i))
                for i in range(-(-arguments.replicates // BATCH))
            ]
        )
        rise, slope = CASES[case]
        truth = np.array(truths(rise, slope or 0.0))
        hits = np.mean((rows[:, 1::2] < truth) & (truth < rows[:, 2::2]), axis=0)
        shares = [f"{100 * share:.1f}" for share in hits[: 2 if slope is None else 3]]
        failed = np.isnan(rows[:, 0]).sum()
        print_row(case, truth[0], np.nanmedian(rows[:, 0]), *[*shares, "-"][:3], failed)

"""The coverage of risk ratios, and the size of the test of constant dependence. Resumable."""

import argparse
import functools
import warnings

import jax
import numpy as np
import pandas as pd
from margins import ELLIPTICAL, SCALES, SHAPE, SITES, independent
from measure import print_header, print_row
from replicates import configure, saved

import jaxpareto as jp

DAYS, BATCH, AT_LEAST = 7305, 50, 6
DATES = pd.date_range("2000-01-01", periods=DAYS)
WARMING = pd.Series(np.linspace(0, 1, 20), range(2000, 2020), name="warming")
LEVELS = SCALES * (200**SHAPE - 1) / SHAPE

#: The rise in the log scale with a unit of warming, and the options of `fit`.
CASES: dict[str, tuple[float, dict]] = {
    "trend": (0.15, {}),
    "none": (0.0, {}),
    "none, dependence varies": (0.0, {"varying_dependence": True}),
}


def in_units(y: np.ndarray, log_scale: np.ndarray | float) -> np.ndarray:
    return np.exp(log_scale) * SCALES * (np.maximum(y, 1) ** SHAPE - 1) / SHAPE


def true_ratio(rise: float) -> float:
    """Equal levels on the Pareto scale make it the ratio of the sites' own chances."""
    return 200 / (1 + (200**SHAPE - 1) * np.exp(-rise)) ** (1 / SHAPE)


def batch(case: str, number: int) -> list:
    (rise, options), key = CASES[case], jax.random.key(1000 * list(CASES).index(case) + number)
    log_scale = rise * WARMING[DATES.year].to_numpy()[:, None]
    records = np.split(independent(key, BATCH * DAYS), BATCH)
    frames = [pd.DataFrame(in_units(y, log_scale), DATES) for y in records]
    rows, ends = [], {"when": {"warming": 1.0}, "against": {"warming": 0.0}}
    for fit in jp.fit_many(frames, SITES, varying=WARMING, **options):
        if not fit.converged:
            rows.append([np.nan] * 6)
            continue
        answer = jp.risk_ratio(key, fit, LEVELS, at_least=AT_LEAST, n=10_000, **ends)
        chance = jp.exceedance_probability(
            key, fit, LEVELS, at_least=AT_LEAST, n=10_000, when=ends["against"]
        )
        p_value = np.nan if fit.changes is None else fit.changes.p_value
        rows.append([*answer[["ratio", "lower", "upper"]], *chance[["lower", "upper"]], p_value])
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    arguments = parser.parse_args()
    configure()
    warnings.simplefilter("ignore", jp.FitWarning)
    chance = float(
        jp.joint_exceedance(ELLIPTICAL, SITES, 200.0, at_least=AT_LEAST, key=jax.random.key(0))
    )
    print_header(
        "Case", "True ratio", "Median", "Ratio covered", "Chance covered", "Rejections", "Failed"
    )
    for case in arguments.cases:
        names = [
            f"varying-{case.replace(', ', '-').replace(' ', '-')}-{i}"
            for i in range(-(-arguments.replicates // BATCH))
        ]
        rows = np.concatenate(
            [saved(name, functools.partial(batch, case, i)) for i, name in enumerate(names)]
        )
        truth = true_ratio(CASES[case][0])
        shares = [
            np.mean((rows[:, i] < true) & (true < rows[:, i + 1]))
            for i, true in ((1, truth), (3, chance))
        ]
        shares = [f"{100 * share:.1f}" for share in (*shares, np.mean(rows[:, 5] < 0.05))]
        print_row(case, truth, np.nanmedian(rows[:, 0]), *shares, np.isnan(rows[:, 0]).sum())

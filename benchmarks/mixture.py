"""The scale mixture's intervals and its test of beta = 0, under the defaults. Resumable."""

import argparse
import functools
import itertools
import warnings
import zlib

import jax
import numpy as np
import pandas as pd
from margins import SCALES, SHAPE, in_units
from measure import print_header, print_row
from replicates import configure, saved

import jaxpareto as jp
from jaxpareto.diagnostics.counts import count_problems

SITES = jp.Sites(np.random.default_rng(0).uniform(size=(len(SCALES), 2)))
DAYS, BATCH = 3000, 50

#: The event: this many sites above their 99.9% level.
AT_LEAST, LEVEL = 6, 1000.0


def truth(beta: float) -> jp.ScaleMixture:
    return jp.ScaleMixture(jp.Stable(1.0, 1.0), alpha=3 - 2 * beta, beta=beta)


def batch(likelihood: str, beta: float, number: int) -> list[dict]:
    key = jax.random.key(zlib.crc32(f"mixture{beta}{number}".encode()))
    x = in_units(np.asarray(jp.simulate_days(key, truth(beta), SITES, BATCH * DAYS)))
    dates, levels = pd.date_range("2000-01-01", periods=DAYS), SCALES * (LEVEL**SHAPE - 1) / SHAPE
    tables, rows = [pd.DataFrame(one, dates) for one in np.split(x, BATCH)], []
    for fit in jp.fit_many(tables, SITES, model="scale-mixture", likelihood=likelihood):
        if not fit.converged:
            rows.append({"problems": fit.problems})
            continue
        answer = jp.exceedance_probability(key, fit, levels, at_least=AT_LEAST, n=20_000)
        rows.append(
            {
                "estimates": [*fit.estimates.values(), answer["probability"]],
                "errors": np.sqrt(np.diag(fit.covariance)).tolist(),
                "ends": [*fit.intervals().to_numpy().tolist(), [answer["lower"], answer["upper"]]],
                "p": fit.boundary_test.p_value,
                "alarm": bool(count_problems(fit)),
            }
        )
    return rows


def summary(likelihood: str, beta: float, rows: list[dict]) -> None:
    good = pd.DataFrame([row for row in rows if "ends" in row])
    options = {"at_least": AT_LEAST, "key": jax.random.key(0), "n": 10**6}
    true = np.append(
        jax.tree.leaves(truth(beta)), jp.joint_exceedance(truth(beta), SITES, LEVEL, **options)
    )
    lower, upper = np.array(good["ends"].tolist()).T
    hits = np.sum((true >= lower.T) & (true <= upper.T), axis=0)
    print_row(
        likelihood,
        f"{truth(beta).alpha:g}, {beta:g}",
        len(rows),
        ", ".join(f"{100 * count / len(rows):.1f}" for count in hits),
        f"{np.median(upper[-1] / lower[-1]):.1f}, {np.max(upper[-1] / lower[-1]):.0f}",
        f"{100 * np.mean(good['p'] < 0.05):.1f}",
        len(rows) - len(good),
        good["alarm"].sum(),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    replicates = parser.parse_args().replicates
    configure()
    warnings.simplefilter("ignore", jp.FitWarning)
    widths = "Upper over lower: median, largest"
    headings = "Coverage (%)", widths, "Rejects beta = 0 (%)", "Failed", "Alarms"
    print_header("Likelihood", "Alpha, beta", "Replicates", *headings)
    for likelihood, beta in itertools.product(("censored", "pairwise"), (0.0, 1.0)):
        name = f"mixture-{likelihood}-{beta:g}"
        batches = [
            saved(f"{name}-{number}", functools.partial(batch, likelihood, beta, number))
            for number in range(-(-replicates // BATCH))
        ]
        summary(likelihood, beta, [row for rows in batches for row in rows])

"""The coverage of each estimator's 95% intervals on data simulated from its model. Resumable."""

import argparse
import zlib

import jax
import jax.numpy as jnp
import numpy as np
from measure import print_header, print_row
from replicates import configure, saved
from scipy import stats

import jaxpareto as jp

SITES = jp.Sites(np.random.default_rng(0).uniform(size=(8, 2)))
ELLIPTICAL = jp.ExtremalT(jp.Stable(2.0, 1.0), 2.0)
LIMIT = jp.BrownResnick(jp.PowerVariogram(0.5, 1.0))
DAYS = 2000

#: The model, and the options of `fit`.
CASES = {
    "censored": (ELLIPTICAL, {}),
    "censored, Brown-Resnick": (LIMIT, {}),
    "uncensored, max": (ELLIPTICAL, {"likelihood": "uncensored"}),
    "uncensored, sum": (ELLIPTICAL, {"likelihood": "uncensored", "risk": "sum"}),
    "uncensored, one site": (LIMIT, {"likelihood": "uncensored", "risk": "site"}),
    "uncensored, Euclidean norm": (
        LIMIT,
        {"likelihood": "uncensored", "risk": jp.CustomRisk(jnp.linalg.norm, 8**0.5)},
    ),
    "pairwise": (ELLIPTICAL, {"likelihood": "pairwise"}),
    "blocks of 4": (ELLIPTICAL, {"likelihood": "block", "block_size": 4}),
    "gradient score": (LIMIT, {"likelihood": "gradient-score"}),
}


def study(name: str, replicates: int) -> dict:
    model, options = CASES[name]
    key, truth = jax.random.key(zlib.crc32(name.encode())), np.array(jax.tree.leaves(model))
    y = jp.simulate_pareto(key, model, SITES, replicates * DAYS) * jp.exponent(
        model, SITES, 1.0, key=key
    )
    if options.get("likelihood") not in ("pairwise", "gradient-score"):
        options = options | {"num_points": 64}
    family = "extremal-t" if model is ELLIPTICAL else "brown-resnick"
    fits = jp.fit_many(
        np.split(np.asarray(y), replicates), SITES, model=family, margins="pareto", **options
    )
    good = [fit for fit in fits if fit.converged]
    ends = np.array([fit.intervals().to_numpy() for fit in good])
    ratios = np.median([list(fit.estimates.values()) for fit in good], axis=0) / truth
    hits = np.sum((ends[..., 0] < truth) & (truth < ends[..., 1]), axis=0)
    return {"hits": hits.tolist(), "ratios": ratios.tolist(), "failed": replicates - len(good)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    count = parser.parse_args().replicates
    configure()
    low, high = 100 * np.array(stats.binom.interval(0.99, count, 0.95)) / count
    print(
        f"A true 95% gives {low:.1f} to {high:.1f}% in 99 studies of 100. A failed fit is a miss."
    )
    print_header("Estimator", "Coverage (%)", "Median over truth", "Not converged")
    for case in CASES:
        result = saved(
            f"coverage-{case.replace(' ', '')}-{count}", lambda case=case: study(case, count)
        )
        shares = ", ".join(f"{100 * hits / count:.1f}" for hits in result["hits"])
        print_row(
            case, shares, ", ".join(f"{ratio:.2f}" for ratio in result["ratios"]), result["failed"]
        )

"""The efficiency and coverage of the Vecchia likelihood at 25 sites, with rank margins.
Resumable."""

import argparse
import functools

import jax
import numpy as np
from measure import print_header, print_row
from replicates import configure, saved

import jaxpareto as jp

SITES = jp.Sites(np.random.default_rng(0).uniform(size=(25, 2)))
TRUTH = jp.ExtremalT(jp.Stable(2.0, 1.0), 2.0)
DAYS, BATCH = 3000, 50
FITS = {
    "full": {},
    **{f"vecchia-{count}": {"likelihood": "vecchia", "neighbours": count} for count in (8, 4, 2)},
    "pairwise": {"likelihood": "pairwise"},
}


def batch(name: str, number: int) -> list:
    """For each replicate the log estimates and the intervals. All fits get the same data."""
    y = jp.simulate_pareto(jax.random.key(number), TRUTH, SITES, BATCH * DAYS)
    fits = jp.fit_many(np.split(np.asarray(y), BATCH), SITES, **FITS[name])
    return [
        [np.log(list(fit.estimates.values())).tolist(), *fit.intervals().to_numpy().T.tolist()]
        if fit.converged
        else np.full((3, 3), np.nan).tolist()
        for fit in fits
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    numbers = range(-(-parser.parse_args().replicates // BATCH))
    configure()
    print_header("Likelihood", "Efficiency (%)", "Bias", "Coverage (%)", "Not converged")
    truth, variances = np.array(jax.tree.leaves(TRUTH)), {}
    for name in FITS:
        batches = [saved(f"{name}-25-{i}", functools.partial(batch, name, i)) for i in numbers]
        estimates, lower, upper = np.concatenate(batches).swapaxes(0, 1)
        variances[name] = np.nanvar(estimates, axis=0)
        columns = (
            (100 * variances["full"] / variances[name], ".0f"),
            (np.nanmean(estimates, axis=0) - np.log(truth), ".3f"),
            (100 * np.mean((lower < truth) & (truth < upper), axis=0), ".1f"),
        )
        cells = [", ".join(format(value, form) for value in values) for values, form in columns]
        print_row(name, *cells, np.isnan(estimates[:, 0]).sum())

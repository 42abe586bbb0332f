"""Fits to block maxima: the coverage of their intervals, and the bias of Stephenson and Tawn."""

import argparse
import functools
import warnings

import jax
import numpy as np
from measure import print_header, print_row
from replicates import configure, saved

import jaxpareto as jp

SITES = jp.Sites(np.random.default_rng(0).uniform(size=(20, 2)))
MODELS = {
    "brown-resnick": jp.BrownResnick(jp.PowerVariogram(0.5, 1.0)),
    "extremal-t": jp.ExtremalT(jp.Stable(1.0, 1.0), 2.0),
}
YEARS, BATCH, AT_LEAST, PERIOD = 50, 50, 5, 20
LEVEL = -1 / np.log1p(-1 / PERIOD)


def in_units(z: np.ndarray) -> np.ndarray:
    """GEV values with the shape 0.1."""
    return np.linspace(25, 40, 20) + np.linspace(80, 120, 20) * (np.asarray(z) ** 0.1 - 1)


def batch(name: str, number: int) -> list:
    """For each replicate, the intervals of the parameters, a return level and a probability."""
    key, rows = jax.random.key(number), []
    for z in np.split(
        np.asarray(jp.simulate_max_stable(key, MODELS[name], SITES, BATCH * YEARS)), BATCH
    ):
        fit = jp.fit_maxima(in_units(z), SITES, model=name)
        level = fit.margins.return_levels(PERIOD).iloc[len(rows) % 20]
        shift = in_units(LEVEL)[len(rows) % 20]
        probability = jp.exceedance_probability(
            key, fit, in_units(LEVEL), at_least=AT_LEAST, n=10_000
        )
        ends = [level[["lower", "upper"]] - shift, probability[["lower", "upper"]]]
        rows.append([fit.converged, np.vstack([fit.intervals(), *ends]).tolist()])
    return rows


def coverage(replicates: int) -> None:
    print_header("Model", "Coverage (%): parameters, return level, joint probability", "Failed")
    for name, model in MODELS.items():
        numbers = range(-(-replicates // BATCH))
        rows = [
            r
            for i in numbers
            for r in saved(f"maxima-{name}-{i}", functools.partial(batch, name, i))
        ]
        converged, ends = map(np.array, zip(*rows, strict=True))
        years = np.asarray(jp.simulate_max_stable(jax.random.key(99), model, SITES, 500_000))
        truth = np.array(
            [*jax.tree.leaves(model), 0, np.mean((years > LEVEL).sum(axis=1) >= AT_LEAST)]
        )
        hits = np.mean((ends[..., 0] < truth) & (truth < ends[..., 1]), axis=0)
        print_row(name, ", ".join(f"{100 * share:.1f}" for share in hits), np.sum(~converged))


def bias(_: int) -> None:
    """Seasons of 92 max-stable days, whose maxima follow the model exactly, with known margins."""
    model = jp.BrownResnick(jp.PowerVariogram(0.15, 1.0))
    print_header("Sites", "Stephenson-Tawn: range, smoothness over the truth", "Pairwise")
    for count in (5, 20, 60):
        sites, key = jp.Sites(np.random.default_rng(0).uniform(size=(count, 2))), jax.random.key(0)
        years = 6000 // count
        z = np.asarray(jp.simulate_max_stable(key, model, sites, 92 * years)).reshape(years, 92, -1)
        cells = []
        for options in ({"days": z.argmax(axis=1), "key": key, "num_points": 64}, {}):
            fit = jp.maximize(jp.maxima_likelihood(z.max(axis=1) / 92, sites, **options), model)
            ratios = fit.table().iloc[:, :2].to_numpy() / np.array(jax.tree.leaves(model))[:, None]
            cells.append(", ".join(f"{value:.2f} ({error:.2f})" for value, error in ratios))
        print_row(count, *cells)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=("coverage", "bias"))
    parser.add_argument("--replicates", type=int, default=200)
    arguments = parser.parse_args()
    configure()
    warnings.simplefilter("ignore", jp.FitWarning)
    globals()[arguments.study](arguments.replicates)

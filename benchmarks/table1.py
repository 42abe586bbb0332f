"""Table 1 of Thibaud and Opitz (2015): relative efficiency under the Pareto model itself."""

import itertools

import jax
import numpy as np
from replicates import (
    ESTIMATORS,
    SITES,
    Cell,
    arguments,
    central_spread,
    large_samples,
    run_cell,
    spread,
    tally,
    true_model,
    with_interval,
)

import jaxpareto as jp

ALPHAS = (1, 2, 5, 10)

#: By smoothness and theta, for each alpha: 100 times the variance of the uncensored estimator
#: over the censored one's, and of the censored over the pairwise one's.
PAPER = {
    (0.5, 1.2): [(61, 62), (51, 59), (48, 60), (45, 58)],
    (0.5, 1.4): [(48, 55), (29, 51), (16, 52), (15, 53)],
    (0.5, 1.6): [(30, 50), (14, 39), (5, 45), (4, 39)],
    (1.0, 1.2): [(50, 45), (39, 47), (31, 42), (36, 41)],
    (1.0, 1.4): [(41, 43), (22, 37), (8, 35), (7, 44)],
    (1.0, 1.6): [(34, 36), (13, 35), (3, 31), (2, 37)],
    (1.5, 1.2): [(43, 29), (27, 28), (21, 27), (27, 21)],
    (1.5, 1.4): [(34, 27), (18, 23), (5, 19), (5, 21)],
    (1.5, 1.6): [(34, 25), (16, 22), (3, 19), (1, 25)],
}
CELLS = [(0.5, 1.2, 1), (0.5, 1.6, 5), (1.0, 1.2, 10), (1.0, 1.4, 2), (1.5, 1.4, 5), (1.5, 1.6, 1)]


def ratio(first: np.ndarray, second: np.ndarray) -> float:
    return spread(first) / spread(second)


def cell_of(smoothness: float, theta: float, alpha: float) -> Cell:
    model = true_model(smoothness, theta, alpha)

    def simulate(key: jax.Array, n: int) -> jax.Array:
        # Times V(1, ..., 1), each margin has a standard Pareto tail.
        return jp.simulate_pareto(key, model, SITES, n) * jp.exponent(model, SITES, 1.0, key=key)

    return Cell(f"table1-{smoothness}-{theta}-{alpha:g}", model, simulate, 20)


def row(settings: tuple, fits: dict, large: tuple[dict, ...]) -> str:
    smoothness, theta, alpha = settings
    entries = [smoothness, theta, f"{alpha:g}"]
    for i, paper in enumerate(PAPER[smoothness, theta][ALPHAS.index(alpha)]):
        first, second = (fits[name]["psi"] for name in ESTIMATORS[i : i + 2])
        limit = large[i]["variance"] / large[i + 1]["variance"]
        central = central_spread(first) / central_spread(second)
        entries += [with_interval(ratio, paper, first, second)]
        entries += [round(100 * limit), round(100 * central)]
    entries += [tally(fits, "boundary"), tally(fits, "failed")]
    return f"| {' | '.join(map(str, entries))} |"


if __name__ == "__main__":
    options = arguments(__doc__)
    everything = [(*pair, alpha) for pair, alpha in itertools.product(PAPER, ALPHAS)]
    chosen = [options.cell] if options.cell else everything if options.all else CELLS
    cells = [cell_of(*settings) for settings in chosen]
    limits = zip(*(large_samples(cells, name) for name in ESTIMATORS), strict=True)
    print("| kappa | theta | alpha | L1 / L2 | Paper | Large sample | Central ", end="")
    print("| L2 / pairwise | Paper | Large sample | Central | Boundary | Failed |")
    print("|---" * 13 + "|")
    for settings, cell, large in zip(chosen, cells, limits, strict=True):
        print(row(settings, run_cell(cell, options.replicates, options.days), large), flush=True)

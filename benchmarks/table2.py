"""Table 2 of Thibaud and Opitz (2015): bias and variance on exceedances of t processes."""

import itertools

import jax
import numpy as np
from replicates import (
    DAYS,
    ESTIMATORS,
    SITES,
    Cell,
    arguments,
    central_spread,
    large_samples,
    psi,
    run_cell,
    spread,
    true_model,
    with_interval,
)

import jaxpareto as jp

#: By threshold and estimator: 100 times the bias, then the variance, for alpha = 1, ..., 10.
PAPER = {
    95: {
        "uncensored": ("303 241 223 215 210 208 205 203 202 201", "9 6 5 6 7 8 10 10 10 11"),
        "censored": ("2 12 34 53 69 82 92 100 108 115", "3 6 9 11 14 16 21 21 23 25"),
        "pairwise": ("3 15 28 43 55 67 71 77 79 82", "7 14 20 27 32 37 42 44 51 48"),
    },
    98: {
        "uncensored": ("257 187 171 170 172 173 176 179 182 186", "16 10 8 9 12 13 18 20 24 26"),
        "censored": ("7 2 13 30 41 57 68 79 90 91", "7 13 22 28 34 44 53 59 70 70"),
        "pairwise": ("6 16 26 42 55 64 66 71 76 76", "18 38 55 70 86 98 107 103 114 108"),
    },
    99: {
        "uncensored": ("240 160 141 142 145 151 157 162 169 174", "25 14 12 14 18 25 30 33 43 47"),
        "censored": ("12 14 6 15 23 43 50 62 79 87", "15 26 40 57 75 97 114 115 171 205"),
        "pairwise": ("8 19 30 48 54 72 75 80 84 80", "39 70 111 140 175 208 234 220 277 237"),
    },
}


def cell_of(percent: float, alpha: float) -> Cell:
    model = true_model(1.0, 1.4, alpha)

    def simulate(key: jax.Array, n: int) -> jax.Array:
        return jp.simulate_t_process(key, model, SITES, n, margins="pareto")

    return Cell(f"table2-{percent / 100}-{alpha:g}", model, simulate, round(100 / (100 - percent)))


def row(settings: tuple, cell: Cell, name: str, fits: dict, large: dict, days: int) -> str:
    def bias(estimates: np.ndarray) -> float:
        return float(np.linalg.norm(np.nanmean(estimates, axis=0) - psi(cell.truth)))

    (percent, alpha), estimates = settings, fits["psi"]
    paper = [int(line.split()[int(alpha) - 1]) for line in PAPER[percent][name]]
    scale = days / DAYS  # variances are given for the paper's number of days
    entries = [
        *(f"{percent:g}%", f"{alpha:g}", name),
        with_interval(bias, paper[0], estimates),
        round(100 * bias(np.array([large["psi"]]))),
        with_interval(lambda rows: scale * spread(rows), paper[1], estimates),
        round(100 * large["variance"] / DAYS),
        round(100 * scale * central_spread(estimates)),
        *(np.sum(fits["outcome"] == outcome) for outcome in ("boundary", "failed")),
    ]
    return f"| {' | '.join(map(str, entries))} |"


if __name__ == "__main__":
    options = arguments(__doc__)
    grid = (PAPER, range(1, 11)) if options.all else ((95, 99), (1, 5, 10))
    chosen = [options.cell] if options.cell else list(itertools.product(*grid))
    cells = [cell_of(*settings) for settings in chosen]
    limits = {name: large_samples(cells, name) for name in ESTIMATORS}
    print("| Threshold | alpha | Estimator | Bias | Paper | Large sample ", end="")
    print("| Variance | Paper | Large sample | Central | Boundary | Failed |")
    print("|---" * 12 + "|")
    for number, (settings, cell) in enumerate(zip(chosen, cells, strict=True)):
        for name, fits in run_cell(cell, options.replicates, options.days).items():
            print(row(settings, cell, name, fits, limits[name][number], options.days), flush=True)

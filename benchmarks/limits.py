"""Runs each size limit of docs/scaling.md in a new process, for its time and memory. For Linux."""

import json
import subprocess
import sys
import time
import warnings

import jax
import numpy as np
from cases import KEY, peak_gigabytes
from measure import MODEL, print_header, print_row

import jaxpareto as jp

GENERATOR = np.random.default_rng(0)


def _sites(count: int) -> jp.Sites:
    return jp.Sites(GENERATOR.uniform(0, 70, (count, 2)))


def _days(count: int, days: int) -> tuple[np.ndarray, jp.Sites]:
    sites = _sites(count)
    return np.asarray(jp.simulate_t_process(KEY, MODEL, sites, days)), sites


def _slopes(loglik: jp.Likelihood, model: jp.Model = MODEL) -> list:
    return jax.tree.leaves(jax.value_and_grad(loglik)(model))


def _wind(**options: str) -> jp.FitResult:
    return jp.fit(jp.datasets.irish_wind(), likelihood="pairwise", **options)


def terms() -> list:
    sites = _sites(200)
    y = 20 * np.asarray(jp.simulate_pareto(KEY, MODEL, sites, 14_700))
    return _slopes(jp.censored_likelihood(y, sites, 20.0, pilot=MODEL, key=KEY))


def pairs() -> list:
    x, sites = _days(5000, 1000)
    return _slopes(jp.pairwise_likelihood(jp.to_pareto(x), sites, 20.0, max_distance=6.3))


def pairs_of_maxima() -> list:
    sites = _sites(1095)
    z = np.asarray(jp.simulate_max_stable(KEY, MODEL, sites, 50))
    return _slopes(jp.maxima_likelihood(z, sites))


def gradient_score() -> list:
    sites, model = _sites(4000), jp.BrownResnick(jp.PowerVariogram(25.0, 0.6))
    y = jp.simulate_pareto(KEY, model, sites, 2000, "mean")
    return list(
        jp.fit(y, sites, 0.5, likelihood="gradient-score", margins="pareto").estimates.values()
    )


def latent_margins() -> np.ndarray:
    run = {"num_samples": 10, "num_warmup": 0, "max_tree_depth": 3}
    posterior = jp.sample_latent_margins(KEY, *_days(300, 3000), **run)
    return posterior.margins.latent.shape


def t_probability() -> list:
    scale = (np.eye(1000) + 1) / 2
    both = jax.value_and_grad(lambda s: jp.mvt_logcdf(np.full(1000, 2.0), s, 5.0, key=KEY))(scale)
    return [np.sum(part) for part in both]


def exponent() -> jax.Array:
    return jp.exponent(MODEL, _sites(500), np.ones(500), key=KEY)


def min_risk() -> jax.Array:
    return jp.simulate_pareto(KEY, MODEL, _sites(1000), 10, "min")


def given_sites() -> jax.Array:
    gauges = _sites(1000)
    y = jp.simulate_pareto(KEY, MODEL, gauges, 1)[0]
    return jp.simulate_conditional(KEY, MODEL, _sites(1000), 100, given_sites=gauges, given_y=y)


def counts() -> np.ndarray:
    fit = jp.fit(*_days(100, 100_000), likelihood="pairwise", max_distance=10.0)
    return jp.exceedance_counts(KEY, fit)["expected"].to_numpy()


def sitewise() -> np.ndarray:
    fit, wind = _wind(), jp.datasets.irish_wind()
    day, grid = wind.values["DUB"].idxmax(), wind.sites.grid(1000)[: 10**6 - 12]
    return jp.predict(KEY, fit, day, grid, 500, joint=False).samples


def events() -> np.ndarray:
    return jp.simulate_events(KEY, _wind(varying="season"), 5 * 10**8 // 12).to_numpy()


CASES = {
    case.__name__: case
    for case in (
        *(terms, pairs, pairs_of_maxima, gradient_score, latent_margins, t_probability),
        *(exponent, min_risk, given_sites, counts, sitewise, events),
    )
}

if __name__ == "__main__":
    if sys.argv[1:2] == ["--here"]:
        jax.config.update("jax_enable_x64", True)
        warnings.simplefilter("ignore", jp.FitWarning)
        finite = bool(np.isfinite(CASES[sys.argv[2]]()).all())
        print(json.dumps([peak_gigabytes(), finite]))
        sys.exit()
    print_header("Limit", "Seconds", "Peak GB", "Finite")
    for name in sys.argv[1:] or CASES:
        start = time.perf_counter()
        done = subprocess.run([sys.executable, __file__, "--here", name], stdout=subprocess.PIPE)
        facts = ("failed", "") if done.returncode else json.loads(done.stdout.splitlines()[-1])
        print_row(name, time.perf_counter() - start, *facts)

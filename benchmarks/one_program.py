"""Simulation and fitting as one compiled program, for docs/programs.md.

python one_program.py study        64 data sets simulated and fitted, beside maximize
python one_program.py float32      the paper-size maximum with 64-bit mode off
python one_program.py simulators   each simulator under a vmap over parameters

Set JAXPARETO_VECTOR_BITS=0 for JAX alone.
"""

import argparse
import functools
import time

import jax
import jax.numpy as jnp
import numpy as np
from cases import peak_gigabytes
from climbing import climb
from measure import MODEL, mvpot, print_header, print_row, seconds, workload

import jaxpareto as jp

SITES = jp.Sites(np.random.default_rng(0).uniform(0, 70, (8, 2)))
TRUTH = jp.ExtremalT(jp.Stable(150.0, 1.0), 2.0)
SETS, DAYS, MAX_EVENTS = 64, 800, 200
STEPS = 25
FEW_DAYS = 100
BOUND = np.full(3, 30.0)


def replicate(key: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """A data set, its estimates on the scale of `unconstrain`, and their distance from the top."""
    start, to_model = _unconstrained()
    data_key, rule_key = jax.random.split(key)
    y = jp.to_pareto(jp.simulate_t_process(data_key, TRUTH, SITES, DAYS))
    loglik = jp.censored_likelihood(
        y, SITES, 20.0, pilot=TRUTH, key=rule_key, max_events=MAX_EVENTS, max_patterns=0
    )

    def scoring_step(theta: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        scores = jax.jacfwd(lambda at: loglik.contributions(to_model(at)))(theta)
        slope = scores.sum(axis=0)
        move = jnp.linalg.solve(scores.T @ scores, slope)
        return theta + 0.7 * move, jnp.sqrt(slope @ move)

    theta, distances = jax.lax.scan(scoring_step, start, length=STEPS)
    return y, theta, distances[-1]


@functools.cache
def _unconstrained() -> tuple:
    with jax.ensure_compile_time_eval():
        return jp.unconstrain(TRUTH)


def gaps(estimates: jp.Model, fit: jp.FitResult) -> np.ndarray:
    """How far the `estimates` are from those of the `fit`, in its standard errors."""
    differences = np.subtract(jax.tree.leaves(estimates), list(fit.estimates.values()))
    return np.abs(differences) / np.sqrt(np.diag(fit.covariance))


def study() -> None:
    keys = jax.random.split(jax.random.key(0), SETS)
    start = time.perf_counter()
    program = jax.jit(jax.vmap(replicate)).lower(keys).compile()
    compiled, memory = time.perf_counter(), peak_gigabytes()
    samples, thetas, distances = jax.device_get(program(keys))
    print_header("Compiling (s)", "Its peak (GB)", "Running (s)", "Peak (GB)", "Unfinished")
    running = time.perf_counter() - compiled
    print_row(compiled - start, memory, running, peak_gigabytes(), np.sum(~(distances <= 0.01)))

    logliks = [jp.censored_likelihood(y, SITES, 20.0, pilot=None, key=keys[0]) for y in samples]
    fits = jp.maximize_many(logliks, TRUTH, progress=False)
    to_model = _unconstrained()[1]
    found = [gaps(to_model(theta), fit) for theta, fit in zip(thetas, fits, strict=True)]
    print_header("Largest gap to maximize (standard errors)", "Compiling (mvPot calls)")
    print_row(np.max(found), (compiled - start) / mvpot(1)[0, 0])


def float32() -> None:
    (y, sites), key = workload(), jax.random.key(0)
    build = functools.partial(
        jp.censored_likelihood, y, sites, 20.0, pilot=MODEL, key=key, counts="conditional"
    )
    wide = build()
    fit = jp.maximize(wide, MODEL, progress=False)
    terms = np.asarray(wide.contributions(fit.model))
    with jax.enable_x64(False):
        narrow, (start, to_model) = build(), jp.unconstrain(MODEL)

        @jax.jit
        def estimate(loglik: jp.Likelihood) -> jax.Array:
            end = climb(lambda at: loglik.contributions(to_model(at)), start, -BOUND, BOUND, 0.01)
            return end.best.theta

        estimates = to_model(estimate(narrow))
        errors = np.asarray(narrow.contributions(fit.model)) - terms
    print_header("Gap (standard errors)", "Error of the sum", "Largest error of a day")
    print_row(np.max(gaps(estimates, fit)), errors.sum(), np.abs(errors).max())


def simulators() -> None:
    keys, ranges = jax.random.split(jax.random.key(0), 256), np.linspace(50, 300, 256)
    alphas = np.linspace(1, 6, 256)
    draws = {
        "simulate_t_process": lambda key, c, a: jp.simulate_t_process(
            key, jp.ExtremalT(c, a), SITES, FEW_DAYS
        ),
        "simulate_pareto": lambda key, c, a: jp.simulate_pareto(
            key, jp.ExtremalT(c, a), SITES, FEW_DAYS
        ),
        "simulate_days, of the mixture": lambda key, c, a: jp.simulate_days(
            key, jp.ScaleMixture(c, a, a / 5), SITES, FEW_DAYS
        ),
    }
    correlations = jax.vmap(lambda own: jp.Stable(own, 1.0))(ranges)
    calls = [
        functools.partial(jax.jit(jax.vmap(draw)), keys, correlations, alphas)
        for draw in draws.values()
    ]
    print_header("Simulator", f"ms for each model, at {FEW_DAYS} days and {len(SITES)} sites")
    for name, taken in zip(draws, seconds(*calls, repeats=3), strict=True):
        print_row(name, 1e3 * taken / len(keys))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("what", choices=("study", "float32", "simulators"))
    jax.config.update("jax_enable_x64", True)
    globals()[parser.parse_args().what]()

"""The cost of Hessians, minibatches and optax on the paper-size workload, for docs/training.md."""

import functools
import time
from typing import Any

import jax
import numpy as np
import optax
from measure import MODEL, print_header, print_row, seconds, workload

import jaxpareto as jp

POOR = jp.ExtremalT(jp.Stable(50.0, 1.5), 1.5)
DECAY = optax.cosine_decay_schedule(0.1, 2000)


def distance(model: jp.Model, best: jp.FitResult) -> float:
    """From the best fit, in standard errors, for the parameter that is furthest off."""
    ours, theirs, errors = map(jax.tree.leaves, (model, best.model, best.standard_errors))
    return float(np.max(np.abs(np.subtract(ours, theirs)) / errors))


def steps(loglik: jp.Likelihood, key: jax.Array) -> None:
    calls = {
        "Value": lambda loglik, model, key: loglik(model),
        "Value and gradient": lambda loglik, model, key: jax.value_and_grad(loglik)(model),
        "The same on 64 events, with their draw": lambda loglik, model, key: jax.value_and_grad(
            loglik.minibatch(key, 64)
        )(model),
        "`jax.hessian`": lambda loglik, model, key: jax.hessian(loglik)(model),
    }
    ready, first = [functools.partial(jax.jit(f), loglik, MODEL, key) for f in calls.values()], []
    for call in ready:
        start = time.perf_counter()
        jax.block_until_ready(call())
        first.append(time.perf_counter() - start)
    times = seconds(*ready)
    print_header("Call", "Times the value", "Seconds", "First call (s)")
    for name, spent, cold in zip(calls, times, first, strict=True):
        print_row(name, spent / times[0], spent, cold)


def own_loop(loglik: jp.Likelihood, key: jax.Array, best: jp.FitResult) -> None:
    theta, to_model = jp.unconstrain(POOR)
    adam = optax.adam(DECAY)

    @jax.jit
    def step(theta: jax.Array, state: Any, key: jax.Array) -> tuple:
        slope = jax.grad(lambda theta: -loglik.minibatch(key, 64)(to_model(theta)))(theta)
        change, state = adam.update(slope, state)
        return theta + change, state

    ends = []
    for run in jax.random.split(key, 5):
        state = theta, adam.init(theta)
        for own in jax.random.split(run, 2000):
            state = step(*state, own)
        ends.append(round(distance(to_model(state[0]), best), 2))
    print(f"\nAdam in a loop, in standard errors: from {distance(POOR, best):.0f} to {ends}")


def fits(logliks: dict[str, jp.Likelihood]) -> None:
    print_header("Likelihood", "Search", "Cold (s)", "Compiled (s)", "Steps", "Off", "Errors")
    for kind, loglik in logliks.items():
        results = []
        for name, options in {
            "Built in": {"hessian": "differences"},
            "Built in, exact Hessian": {"hessian": "autodiff"},
            "`optax.lbfgs()`": {"optimizer": optax.lbfgs()},
            "Adam on 64 events": {"optimizer": optax.adam(DECAY), "batch_size": 64},
        }.items():
            jax.clear_caches()
            times = []
            for _ in range(2):
                start = time.perf_counter()
                fit = jp.maximize(loglik, POOR, **options)
                times.append(time.perf_counter() - start)
            results.append(fit)
            ratios = np.sqrt(np.diag(fit.covariance) / np.diag(results[0].covariance))
            off = distance(fit.model, results[0])
            print_row(kind, name, *times, fit.steps, off, f"{np.abs(ratios - 1).max():.2%}")


def main() -> None:
    (y, sites), key = workload(), jax.random.key(0)
    build = functools.partial(jp.censored_likelihood, y, sites, 20.0, key=key, counts="conditional")
    steps(build(pilot=MODEL), key)
    own_loop(build(pilot=POOR), key, jp.maximize(build(pilot=None), MODEL))
    pairs = jp.pairwise_likelihood(y, sites, 20.0, counts="conditional")
    fits({"Censored": build(pilot=None), "Pairwise": pairs})


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main()

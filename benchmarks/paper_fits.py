"""The fits of the paper's simulation study: each estimator in each variant, on saved batches."""

import functools
import time
import zlib

import jax
import jax.numpy as jnp
import numpy as np
from climbing import climb
from jax import Array, lax
from paper_settings import DAYS, ESTIMATORS, SITES, Setting, psi
from replicates import saved

import jaxpareto as jp

BATCH = 50
MAX_ALPHA = 20

#: A full search stops so many standard errors from the maximum.
TOLERANCE = 0.02

#: "early" is where the search first comes within one standard error of the maximum. "bounded" is
#: the best point with alpha at most `MAX_ALPHA`. Each is run with both kinds of thresholds.
SEARCHES = ("early", "full", "bounded")
THRESHOLDS = ("true", "sample")

#: The box of `maximize`, on the scale of `unconstrain`. Alpha counts as infinite at 1000.
LOWER, UPPER = np.array([-50.0, -10, -50]), np.array([50, 10, np.log(1000)])
CEILING = np.append(UPPER[:2], np.log(MAX_ALPHA))

_, to_model = jp.unconstrain(jp.ExtremalT(jp.Stable(1.0, 1.0), 1.0))


def searches(loglik: jp.Likelihood, truth: Array) -> tuple[Array, Array]:
    """(searches, 3) the estimates of psi, and whether each search ended where it should."""

    def search(theta: Array, aim: tuple[Array, Array]) -> tuple[Array, tuple]:
        upper, tolerance = aim
        # A point beyond the bound goes back towards the truth, which is along the ridge.
        excess = jnp.maximum(theta[2] - upper[2], 0)
        start = theta + jnp.where(excess > 0, excess / (theta[2] - truth[2]), 0) * (truth - theta)
        tolerance = jnp.where((upper[2] < UPPER[2]) & (excess == 0), jnp.inf, tolerance)
        tuned = loglik.refresh(to_model(start))
        end = climb(
            lambda at: tuned.contributions(to_model(at)),
            jnp.minimum(start, upper),
            LOWER,
            upper,
            tolerance,
        )
        has_ended = (end.distance <= tolerance) & jnp.isfinite(end.best.value)
        return end.best.theta, (psi(to_model(end.best.theta)), has_ended)

    aims = np.stack([UPPER, UPPER, CEILING]), np.array([1, TOLERANCE, TOLERANCE])
    return lax.scan(search, truth, aims)[1]


@functools.partial(jax.jit, static_argnames=["estimator", "max_events"])
def fit_traced(
    estimator: str, y: Array, u: Array, key: Array, truth: Array, max_events: int
) -> tuple[Array, Array]:
    build = jp.censored_likelihood if estimator == "censored" else jp.uncensored_likelihood
    room = {"max_events": max_events, "max_patterns": 0}
    return searches(build(y, SITES, u, pilot=None, key=key, num_points=64, **room), truth)


fit_built = jax.jit(searches)


def fit(estimator: str, y: np.ndarray, u: np.ndarray, key: Array, truth: Array) -> tuple:
    if estimator == "pairwise":  # few of the pairs of an event exceed, so counting them pays
        return fit_built(jp.pairwise_likelihood(y, SITES, u), truth)
    events = int((y > u).any(axis=1).sum())
    return fit_traced(estimator, y, u, key, truth, max(1 << events.bit_length(), 128))


def _batch(setting: Setting, days: int, name: str) -> dict:
    start = time.process_time()
    data_key, rule_key = jax.random.split(jax.random.key(zlib.crc32(name.encode())))
    samples = setting.simulate(data_key, BATCH * days).reshape(BATCH, days, -1)
    truth, fits = jp.unconstrain(setting.truth)[0], []
    for y, key in zip(samples, jax.random.split(rule_key, BATCH), strict=True):
        true = np.full(len(SITES), 100 / (100 - setting.percent))
        levels = true, np.quantile(y, setting.percent / 100, axis=0)
        fits += [fit(estimator, y, u, key, truth) for u in levels for estimator in ESTIMATORS]
    estimates, has_ended = zip(*jax.device_get(fits), strict=True)
    shape = BATCH, len(THRESHOLDS), len(ESTIMATORS), len(SEARCHES)
    return {
        "psi": np.reshape(estimates, (*shape, 3)).tolist(),
        "has_ended": np.reshape(has_ended, shape).tolist(),
        "seconds": time.process_time() - start,
    }


def run_setting(setting: Setting, replicates: int, days: int = DAYS) -> dict[str, np.ndarray]:
    """By replicate, thresholds, estimator and search: "psi" and "has_ended". Also the processor
    "seconds" of each batch."""
    names = [f"{setting.name}-{days}-{number}" for number in range(-(-replicates // BATCH))]
    batches = [saved(name, functools.partial(_batch, setting, days, name)) for name in names]
    return {
        field: np.concatenate([np.atleast_1d(batch[field]) for batch in batches])
        for field in batches[0]
    }

"""The fits of the paper's simulation study: each estimator in each variant, on saved batches."""

import functools
import time
import zlib

import jax
import numpy as np
from paper_settings import DAYS, ESTIMATORS, SITES, Setting, psi
from replicates import saved

import jaxpareto as jp
from jaxpareto.runtime.threads import map_threads, one_blas_thread
from jaxpareto.search.ascent import Ascent, ascend
from jaxpareto.search.objective import evaluate
from jaxpareto.search.space import Space

BATCH = 50
MAX_ALPHA = 20

#: A full search stops so many standard errors from the maximum.
TOLERANCE = 0.02

#: Each is fitted with the true thresholds, and with the sample quantiles.
SEARCHES = ("full", "bounded", "early")


def likelihood(estimator: str, y: np.ndarray, u: np.ndarray, key: jax.Array) -> jp.Likelihood:
    if estimator == "pairwise":
        return jp.pairwise_likelihood(y, SITES, u).rounded()
    build = jp.censored_likelihood if estimator == "censored" else jp.uncensored_likelihood
    return build(y, SITES, u, pilot=None, key=key, num_points=64).rounded()


def searches(loglik: jp.Likelihood, truth: jp.ExtremalT) -> dict[str, dict]:
    """The search of `maximize` from the truth, without the standard errors that take most of a fit.

    "early" is where it first comes within one standard error of the maximum. "bounded" goes back
    to the best point with alpha at most `MAX_ALPHA`, if the maximum is beyond that.
    """
    space = Space.of(truth)
    lower, upper = space.limits()

    def climb(loglik: jp.Likelihood, theta: np.ndarray, top: np.ndarray, within: float) -> Ascent:
        objective = functools.partial(evaluate, loglik, space)
        return ascend(objective, objective(theta), (lower, top), within, 200)

    loglik = loglik.refresh(space.model(space.start()))
    early = climb(loglik, space.start(), upper, 1.0)
    moved = early.point.theta - space.start()
    if moved @ early.point.metric @ moved > 9:
        loglik = loglik.refresh(space.model(early.point.theta))
    bounded = full = climb(loglik, early.point.theta, upper, TOLERANCE)
    if (excess := full.point.theta[2] - np.log(MAX_ALPHA)) > 0:
        ceiling = np.append(upper[:2], np.log(MAX_ALPHA))
        share = 1 - excess / (full.point.theta[2] - space.start()[2])
        start = space.start() + share * (full.point.theta - space.start())
        bounded = climb(loglik, np.minimum(start, ceiling), ceiling, TOLERANCE)

    def summary(ascent: Ascent) -> dict:
        is_on_edge = ascent.status == "converged" and ascent.pinned.any()
        outcome = "boundary" if is_on_edge else ascent.status
        return {"psi": psi(space.model(ascent.point.theta)), "outcome": outcome}

    return dict(zip(SEARCHES, map(summary, (full, bounded, early)), strict=True))


@one_blas_thread
def _batch(setting: Setting, days: int, name: str) -> dict:
    start = time.process_time()
    data_key, rule_key = jax.random.split(jax.random.key(zlib.crc32(name.encode())))
    samples = setting.simulate(data_key, BATCH * days).reshape(BATCH, days, -1)
    level, truth = setting.percent / 100, setting.truth

    def replicate(job: tuple[np.ndarray, jax.Array]) -> dict:
        y, key = job
        thresholds = {"true": 100 / (100 - setting.percent), "sample": np.quantile(y, level, 0)}
        return {
            f"{estimator} {kind} {search}": found
            for estimator in ESTIMATORS
            for kind, u in thresholds.items()
            for search, found in searches(likelihood(estimator, y, u, key), truth).items()
        }

    jobs = list(zip(samples, jax.random.split(rule_key, BATCH), strict=True))
    return {"fits": list(map_threads(replicate, jobs)), "seconds": time.process_time() - start}


def run_setting(setting: Setting, replicates: int, days: int = DAYS) -> tuple[list[dict], float]:
    """Each replicate's estimates and outcomes, and the processor seconds that they took."""
    names = [f"{setting.name}-{days}-{number}" for number in range(-(-replicates // BATCH))]
    batches = [saved(name, functools.partial(_batch, setting, days, name)) for name in names]
    fits = [fit for batch in batches for fit in batch["fits"]]
    return fits, sum(batch["seconds"] for batch in batches)

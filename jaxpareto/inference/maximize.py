"""Maximum likelihood."""

import contextlib
import functools
from typing import Any, NamedTuple

import jax
import numpy as np
from tqdm import tqdm

from jaxpareto.common.checks import check_count, require_x64
from jaxpareto.common.reporting import progress_bar, warn_of
from jaxpareto.inference.result import FitResult
from jaxpareto.inference.uncertainty import (
    Influence,
    MarginError,
    cluster_codes,
    uncertainty,
    verdict,
)
from jaxpareto.likelihoods.base import Likelihood
from jaxpareto.likelihoods.engine import MAX_POINTS
from jaxpareto.runtime.compiling import hastily
from jaxpareto.runtime.threads import map_threads, one_blas_thread
from jaxpareto.search import objective
from jaxpareto.search.ascent import Ascent, ascend
from jaxpareto.search.objective import Point
from jaxpareto.search.space import Fixed, Space

#: The search stops this close to the maximum, in standard errors.
TOLERANCE = 0.005

#: Randomisations behind the simulation error of the estimates.
REPLICATES = 5

MAX_STEPS, MAX_QMC_RATIO = 200, 0.1


class Search(NamedTuple):
    """The starting model of one fit, and its options as `maximize` describes them."""

    model: Any
    fixed: Fixed = None
    cluster: Any = None
    max_steps: int = MAX_STEPS
    max_qmc_ratio: float = MAX_QMC_RATIO
    #: If given, the standard errors include theirs.
    margins: MarginError | None = None


def _tuned(likelihood: Likelihood, space: Space, theta: np.ndarray, hasty: bool) -> Likelihood:
    with hastily(hasty):
        return likelihood.refresh(space.model(theta))


def _climb(
    likelihood: Likelihood, space: Space, theta: np.ndarray, tolerance: float, steps: int, bar: tqdm
) -> Ascent:
    def report(point: Point) -> None:
        bar.set_postfix_str(f"log-likelihood {point.value:.2f}", refresh=False)
        bar.update()

    evaluate = functools.partial(objective.evaluate, likelihood, space)
    point = evaluate(theta)
    if not point.is_finite:
        likelihood.contributions(space.model(theta))
        raise ValueError(f"The gradient is not finite at {space.model(theta)}. Start elsewhere.")
    return ascend(evaluate, point, space.limits(), tolerance, steps, report)


def _search(
    likelihood: Likelihood, space: Space, theta: np.ndarray, max_steps: int, hasty: bool, bar: tqdm
) -> tuple[Likelihood, Ascent]:
    """Climb, tuning the likelihood again until the estimate stays near where it was tuned."""
    rough, steps = bool(likelihood.points_per_term), 0
    while True:
        tolerance, budget = (1.0, 20) if rough else (TOLERANCE, max_steps)
        ascent = _climb(likelihood, space, theta, tolerance, min(budget, max_steps - steps), bar)
        moved, theta, steps = ascent.point.theta - theta, ascent.point.theta, steps + ascent.steps
        far = likelihood.points_per_term and moved @ ascent.point.metric @ moved > 9
        if not (rough or far) or steps == max_steps:
            if rough:
                ascent = _climb(likelihood, space, theta, TOLERANCE, 0, bar)
            return likelihood, ascent._replace(steps=steps)
        rough = False
        if far:
            likelihood = _tuned(likelihood, space, theta, hasty)


def _simulation_error(
    likelihood: Likelihood, space: Space, point: Point, serial: bool
) -> tuple[np.ndarray, float]:
    """The covariance of the gradient and the spread of the value, over randomisations."""
    if not likelihood.points_per_term:
        return np.zeros_like(point.metric), 0.0
    evaluate = functools.partial(objective.evaluate, space=space, theta=point.theta)
    others = map_threads(evaluate, likelihood.replicates(REPLICATES), serial=serial)
    gradients, values = zip(*((one.gradient, one.value) for one in [point, *others]), strict=True)
    return np.atleast_2d(np.cov(np.transpose(gradients))), float(np.std(values, ddof=1))


def check_likelihood(loglik: Any) -> None:
    require_x64("Inference")
    if not isinstance(loglik, Likelihood):
        raise ValueError(
            "loglik must be a likelihood, as censored_likelihood builds, not "
            f"{type(loglik).__name__}."
        )


def maximize_quietly(
    loglik: Likelihood, search: Search, progress: bool | None, in_batch: bool = False
) -> FitResult:
    """`maximize`, with any problems left in the result and not warned of.

    `in_batch` says that many fits share what is compiled, so that all of it is worth optimising.
    """
    model, fixed, cluster, max_steps, max_qmc_ratio, margins = search
    check_likelihood(loglik)
    loglik.check(model)
    check_count("max_steps", max_steps, 0)
    if not max_qmc_ratio >= 0:
        raise ValueError(f"max_qmc_ratio must not be negative or NaN, and is {max_qmc_ratio}.")
    space, record = Space.of(model, fixed), loglik.record
    if not len(space.free):
        raise ValueError("Every parameter is fixed. For the value alone, call loglik(model).")
    codes = None if cluster is None else cluster_codes(cluster, int(record.rows), len(space.free))
    robust = loglik.is_composite or codes is not None

    theta, steps, rows = space.start(), 0, int(record.rows)
    # Lattice terms factorise small matrices; a lone gradient score gains from BLAS threads.
    blas = one_blas_thread if in_batch or loglik.points_per_term else contextlib.nullcontext()
    with progress_bar(progress, "Fitting") as bar, blas:
        while True:
            hasty = not in_batch and objective.is_small(loglik, space)
            loglik = _tuned(loglik, space, theta, hasty)
            still = None if margins is None else objective.no_change(loglik, space, theta)
            compiling = objective.compile_ahead(loglik, space, theta, still, hasty)
            loglik, ascent = _search(loglik, space, theta, max_steps, hasty, bar)
            theta, steps = ascent.point.theta, steps + ascent.steps
            bar.set_postfix_str("standard errors")
            # Large problems make one call at a time, for the sake of memory.
            serial = not hasty or loglik.mesh is not None
            noise, loglik_error = _simulation_error(loglik, space, ascent.point, serial)
            compiling.result()
            hessian, slopes = objective.information(loglik, space, theta, still, hasty, serial)
            assert ascent.point.scores is not None
            scores, through_margins = ascent.point.scores[:rows], None
            ascent = ascent._replace(point=ascent.point._replace(scores=scores))
            if margins is not None and slopes is not None:
                effects = margins.effects(slopes[: 1 + rows], scores)
                through_margins = Influence(effects, margins.blocks if codes is None else codes)
            spread = uncertainty(ascent, hessian, robust, codes, through_margins)
            qmc = np.sqrt(np.abs(np.diag(spread.inverse @ noise @ spread.inverse)))
            noisy = np.any(qmc > max_qmc_ratio * np.sqrt(np.diag(spread.covariance)))
            if not noisy or ascent.status != "converged" or 4 * loglik.points_per_term > MAX_POINTS:
                break
            loglik = loglik.refine()

    converged, problems = verdict(space, ascent, spread)
    if noisy:
        problems.append(
            f"The QMC error is above {max_qmc_ratio:.0%} of a standard error. Raise num_points, "
            "or use smaller blocks of sites."
        )
    values, slope = space.constrain(theta)
    penalty = spread.penalty if loglik.is_composite else len(theta)
    sandwich = "sandwich" if codes is None else "cluster-robust"
    return FitResult(
        model=space.build(values),
        names=space.free_names,
        covariance=spread.covariance * np.outer(slope, slope),
        covariance_kind=sandwich if robust or margins else "hessian",
        loglik=ascent.point.value,
        aic=2 * (penalty - ascent.point.value),
        converged=converged,
        problems=tuple(problems),
        qmc_errors=qmc * slope,
        loglik_error=loglik_error,
        num_points=loglik.points_per_term,
        hessian_covariance=spread.inverse * np.outer(slope, slope),
        steps=steps,
        kind=loglik.kind,
        num_events=int(record.events),
        num_days=int(record.days),
        digest=np.asarray(record.digest).tobytes().hex(),
        sites=jax.device_get(loglik.sites),
        likelihood=loglik,
        includes_margins=margins is not None,
        influence=spread.influence,
    )


def maximize(
    loglik: Likelihood,
    model: Any,
    *,
    fixed: Fixed = None,
    cluster: Any = None,
    max_steps: int = MAX_STEPS,
    max_qmc_ratio: float = MAX_QMC_RATIO,
    progress: bool | None = None,
) -> FitResult:
    """Maximise any likelihood from a starting model.

    Standard errors come from the Hessian, or from the sandwich for a composite likelihood. They
    take the margins as known; `fit` allows for their error. A fit with problems gives a
    `FitWarning` for each, and lists them in its result.

    Parameters
    ----------
    fixed
        Names of parameters to hold at their values in `model`, or a mapping from names to values.
    cluster : (days,)
        A label for each row, such as its year. Standard errors then allow any dependence between
        days with one label.
    max_qmc_ratio
        Points are added until the simulation error of each estimate is under this share of its
        standard error.
    progress
        Whether to show a progress bar; by default on a terminal and in a notebook.
    """
    search = Search(model, fixed, cluster, max_steps, max_qmc_ratio)
    result = maximize_quietly(loglik, search, progress)
    warn_of(result.problems)
    return result

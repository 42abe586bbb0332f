"""Maximum likelihood, for one likelihood or a batch."""

import dataclasses
import functools
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from tqdm import tqdm

from jaxpareto.inference import objective
from jaxpareto.inference.ascent import Ascent, ascend
from jaxpareto.inference.objective import Point
from jaxpareto.inference.result import FailedFit, FitResult, FitWarning
from jaxpareto.inference.space import Fixed, Space
from jaxpareto.inference.uncertainty import cluster_codes, uncertainty, verdict
from jaxpareto.likelihoods.base import Likelihood, pad_alike
from jaxpareto.likelihoods.engine import MAX_POINTS
from jaxpareto.numerics.checks import check_count, require_x64

#: The search stops this close to the maximum, in standard errors.
TOLERANCE = 0.005

#: Randomisations behind the simulation error of the estimates.
REPLICATES = 5


def progress_bar(progress: bool | None, label: str, total: int | None = None) -> tqdm:
    """A bar on standard error; if `progress` is None, only on a terminal or in a notebook."""
    notebook = "ipykernel" in sys.modules
    hidden = (False if notebook else None) if progress is None else not progress
    return tqdm(total=total, desc=label, disable=hidden, leave=False)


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
    likelihood: Likelihood, space: Space, theta: np.ndarray, max_steps: int, bar: tqdm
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
            likelihood = likelihood.refresh(space.model(theta))


def _simulation_error(
    likelihood: Likelihood, space: Space, point: Point
) -> tuple[np.ndarray, float]:
    """The covariance of the gradient and the spread of the value, over randomisations."""
    if not likelihood.points_per_term:
        return np.zeros_like(point.metric), 0.0
    others = [
        objective.evaluate(one, space, point.theta) for one in likelihood.replicates(REPLICATES)
    ]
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
    loglik: Likelihood,
    model: Any,
    *,
    fixed: Fixed = None,
    cluster: Any = None,
    max_steps: int = 200,
    max_qmc_ratio: float = 0.1,
    progress: bool | None = False,
    in_batch: bool = False,
) -> FitResult:
    """`maximize`, with any problems left in the result and not warned of."""
    check_likelihood(loglik)
    loglik.check(model)
    check_count("max_steps", max_steps, 0)
    space, record = Space.of(model, fixed), loglik.record
    if not len(space.free):
        raise ValueError("Every parameter is fixed. For the value alone, call loglik(model).")
    codes = None if cluster is None else cluster_codes(cluster, int(record.rows), len(space.free))
    robust = loglik.is_composite or codes is not None

    theta, steps = space.start(), 0
    with progress_bar(progress, "Fitting") as bar:
        while True:
            loglik = loglik.refresh(space.model(theta))
            information = objective.prepare_information(loglik, space, theta, in_batch)
            loglik, ascent = _search(loglik, space, theta, max_steps, bar)
            theta, steps = ascent.point.theta, steps + ascent.steps
            bar.set_postfix_str("standard errors")
            noise, loglik_error = _simulation_error(loglik, space, ascent.point)
            spread = uncertainty(ascent, information(loglik, theta), robust, codes)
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
    return FitResult(
        model=space.build(values),
        names=space.free_names,
        covariance=spread.covariance * np.outer(slope, slope),
        covariance_kind="hessian"
        if not robust
        else "sandwich"
        if codes is None
        else "cluster-robust",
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
        sites=loglik.sites,
        likelihood=loglik,
    )


def warn_of(problems: Sequence[str]) -> None:
    for problem in problems:
        warnings.warn(problem, FitWarning, stacklevel=3)


def maximize(
    loglik: Likelihood,
    model: Any,
    *,
    fixed: Fixed = None,
    cluster: Any = None,
    max_steps: int = 200,
    max_qmc_ratio: float = 0.1,
    progress: bool | None = None,
) -> FitResult:
    """Maximise any likelihood from a starting model.

    Standard errors come from the Hessian, or from the sandwich for a composite likelihood. A fit
    with problems gives a `FitWarning` for each, and lists them in its result.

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
    result = maximize_quietly(
        loglik,
        model,
        fixed=fixed,
        cluster=cluster,
        max_steps=max_steps,
        max_qmc_ratio=max_qmc_ratio,
        progress=progress,
    )
    warn_of(result.problems)
    return result


def maximize_each(
    logliks: Sequence[Likelihood], arguments: Sequence[dict], progress: bool | None
) -> list[FitResult | FailedFit]:
    """`maximize_many`, with separate keyword arguments for each likelihood."""
    for loglik in logliks:
        check_likelihood(loglik)
    results: list[FitResult | FailedFit] = []
    with progress_bar(progress, "Fits", len(logliks)) as bar:
        for loglik, own in zip(pad_alike(logliks), arguments, strict=True):
            try:
                results.append(
                    dataclasses.replace(
                        maximize_quietly(loglik, in_batch=True, **own), likelihood=None
                    )
                )
            except ValueError as error:
                results.append(FailedFit((str(error),)))
            bar.update()
    return results


def maximize_many(
    logliks: Sequence[Likelihood], model: Any, *, progress: bool | None = None, **options: Any
) -> list[FitResult | FailedFit]:
    """Maximise likelihoods of one kind on the same sites, with one compilation for all.

    They may have different numbers of days and events; build them with `pilot=None`, as each is
    tuned here. `model` is one starting model or a list of them, and `options` are those of
    `maximize`. A fit that raises becomes a `FailedFit`, and nothing warns: check `converged`.
    To save memory the results do not keep their likelihoods.
    """
    models = list(model) if isinstance(model, Sequence) else [model] * len(logliks)
    if len(models) != len(logliks):
        raise ValueError(f"There are {len(models)} starting models for {len(logliks)} likelihoods.")
    return maximize_each(logliks, [options | {"model": model} for model in models], progress)

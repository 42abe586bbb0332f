"""Maximum likelihood."""

import dataclasses
from typing import Any

import jax
import numpy as np
from scipy import special
from tqdm import tqdm

from jaxpareto.common.checks import has_x64
from jaxpareto.common.choices import MAX_STEPS
from jaxpareto.common.problems import Problem
from jaxpareto.common.progress import progress_bar
from jaxpareto.common.reporting import warn_of
from jaxpareto.common.types import Key, Labels, Numbers
from jaxpareto.inference.networks import train
from jaxpareto.inference.options import MAX_QMC_RATIO, Search
from jaxpareto.inference.result import FitResult, facts_of
from jaxpareto.inference.uncertainty import (
    BoundaryTest,
    Influence,
    MarginError,
    OtherEnd,
    Uncertainty,
    bias_problems,
    cluster_codes,
    uncertainty,
    verdict,
)
from jaxpareto.likelihoods.base import Likelihood
from jaxpareto.likelihoods.term_likelihood import MAX_POINTS
from jaxpareto.models.parameters import Parameterised
from jaxpareto.search.ascent import Ascent, ascend, distance_left
from jaxpareto.search.objective import Objective, Point
from jaxpareto.search.space import Fixed, Space
from jaxpareto.search.training import Training

#: The search stops this close to the maximum, in standard errors; and that of a large problem.
TOLERANCE, LARGE_TOLERANCE = 0.005, 0.02

#: The climb on a sketch stops sooner, as its maximum is only near that of the whole.
SKETCH_TOLERANCE = 0.1

#: The tolerance and the most steps of a search from the other end of a ridge.
OTHER_END = 0.1, 40

#: Further randomisations behind the simulation error of the estimates; and in a large problem.
REPLICATES, LARGE_REPLICATES = 5, 2

#: A likelihood is tuned again after a climb of more than so many standard errors. In a large
#: problem those are tiny, and some parameter must also move so far on its log or logit scale.
FAR, LARGE_MOVE = 3, 1.0


def _tolerance(objective: Objective) -> float:
    return LARGE_TOLERANCE if objective.is_large else TOLERANCE


def _is_far(objective: Objective, start: Point, end: Point) -> bool:
    """Whether a climb has left the place where the likelihood was tuned."""
    moved = end.theta - start.theta
    if objective.is_large and np.abs(moved).max() < LARGE_MOVE:
        return False
    # The metric overstates a move of a composite likelihood, and the first gradient does not.
    distance = distance_left(start, objective.space.limits())[0]
    return moved @ end.metric @ moved > FAR**2 and distance > FAR


def _climb(
    objective: Objective,
    point: Point,
    tolerance: float,
    steps: int,
    bar: tqdm,
    training: Training | None = None,
    past: tuple[Point, ...] = (),
) -> Ascent:
    def report(point: Point, count: int = 1) -> None:
        bar.set_postfix_str(f"log-likelihood {point.value:.2f}", refresh=False)
        bar.update(count)

    if not point.is_finite:
        model = objective.space.model(point.theta)
        objective.likelihood.contributions(model)
        raise ValueError(f"The gradient is not finite at {model}. Start elsewhere.")
    if training is not None:
        return training.ascend(objective, point, tolerance, steps, report)
    return ascend(objective, point, objective.space.limits(), tolerance, steps, report, past)


def _search(
    objective: Objective,
    theta: np.ndarray,
    max_steps: int,
    bar: tqdm,
    training: Training | None,
    past: tuple[Point, ...],
) -> Ascent:
    """Climb, tuning the likelihood again until the estimate stays near where it was tuned."""
    objective.start(theta)
    simulated = bool(objective.likelihood.points_per_term)
    rough, steps, first = simulated, 0, 20 if training is None else 200
    point = objective(theta)
    while True:
        tolerance, budget = (1.0, first) if rough else (_tolerance(objective), max_steps)
        budget = min(budget, max_steps - steps)
        ascent = _climb(objective, point, tolerance, budget, bar, training, past)
        past = ascent.history
        far = simulated and _is_far(objective, point, ascent.point)
        point, steps = ascent.point, steps + ascent.steps
        if not (rough or far) or steps == max_steps:
            if rough:
                ascent = _climb(objective, point, _tolerance(objective), 0, bar, training)
            return ascent._replace(steps=steps)
        rough = False
        if far:
            objective.tune(point.theta)
            point = objective(point.theta)


def _on_sketch(search: Search, space: Space, bar: tqdm) -> tuple[Point, ...]:
    """The last points of a climb on the search's sketch, if it has one and that converges."""
    if search.sketch is None:
        return ()
    objective = Objective(search.sketch, space, False, False, "differences")
    with objective.running:
        objective.tune(space.start())
        start = objective(space.start())
        if not start.is_finite:
            return ()
        return _climb(objective, start, SKETCH_TOLERANCE, search.budget, bar).history


def _simulation_error(objective: Objective, point: Point) -> tuple[np.ndarray, float]:
    """The covariance of the gradient and the spread of the value, over randomisations."""
    if not objective.likelihood.points_per_term:
        return np.zeros_like(point.metric), 0.0
    count = LARGE_REPLICATES if objective.is_large else REPLICATES
    points = [point, *objective.replicates(point.theta, count)]
    gradients, values = zip(*((one.gradient, one.value) for one in points), strict=True)
    return np.atleast_2d(np.cov(np.transpose(gradients))), float(np.std(values, ddof=1))


def _second_order(
    objective: Objective, point: Point, margins: MarginError, spread: Uncertainty, in_runs: bool
) -> tuple[np.ndarray, Uncertainty]:
    """The bias (p,) that estimated margins give, by the jackknife on halves, and the new `spread`.

    Their errors differ between sites, which makes the data look less dependent than they are. Each
    half of the days, with margins of its own, has about twice that bias. Where extremes come
    `in_runs`, a few storms set the margins, and how much it varies between splits adds to the
    variance.
    """
    if not (halves := margins.halves()):
        return np.zeros_like(point.gradient), spread
    rows, changes = zip(*halves, strict=True)
    scores = objective.scores_after(point.theta, changes)
    sums = np.array(
        [own[: len(kept)][kept].sum(axis=0) for kept, own in zip(rows, scores, strict=True)]
    )
    excess = np.nan_to_num(sums[::2] + sums[1::2] - point.gradient, posinf=0, neginf=0)
    biases = excess @ spread.inverse / (margins.growth - 1)
    if in_runs:
        spread = spread._replace(covariance=spread.covariance + np.cov(biases.T))
    return biases.mean(axis=0), spread


def _both_ends(
    objective: Objective, ascent: Ascent, search: Search, bar: tqdm
) -> tuple[Ascent, Point | None]:
    """The best of `ascent` and a search from the other end of a ridge, which may have a maximum at
    each. Also the best point of the end that lost, if there is one."""
    slot = objective.space.ridge_slot
    if slot is None or ascent.status != "converged":
        return ascent, None
    start, (lower, upper) = objective.space.other_end(ascent.point.theta), objective.space.limits()
    lower[slot] = upper[slot] = start[slot]
    past: tuple[Point, ...] = ()
    if search.summary is not None and (rough := search.summary(start)).is_finite:
        past = ascend(search.summary, rough, (lower, upper), *OTHER_END).history
    first = objective(past[-1].theta if past else start)
    if not first.is_finite:
        return ascent, None
    other = ascend(objective, first, (lower, upper), *OTHER_END, past=past).point
    if other.value <= ascent.point.value:
        return ascent, other
    better = _climb(objective, other, _tolerance(objective), search.budget, bar)
    better = better._replace(steps=ascent.steps + better.steps)
    # The test of the lower edge needs the best point on it.
    return better, other if start[slot] == 0 else ascent.point


def _ratio_statistic(point: Point, other: Point, slot: int, spread: Uncertainty) -> float:
    """Twice the log likelihood ratio, rescaled to the sandwich of the coordinate at `slot`."""
    ratio = max(2 * (point.value - other.value), 0)
    return float(ratio * spread.inverse[slot, slot] / spread.covariance[slot, slot])


def _boundary_test(
    space: Space, ascent: Ascent, other: Point | None, spread: Uncertainty
) -> BoundaryTest | None:
    if (slot := space.tested_slot) is None or spread.defect or ascent.status != "converged":
        return None
    if ascent.point.theta[slot] == 0:
        return BoundaryTest(space.free_names[slot], 0.0, 1.0)
    if other is None:
        return None
    statistic = _ratio_statistic(ascent.point, other, slot, spread)
    p_value = float(special.ndtr(-np.sqrt(statistic))) if statistic else 1.0
    return BoundaryTest(space.free_names[slot], statistic, p_value)


def _other_end(
    space: Space, point: Point, other: Point | None, spread: Uncertainty
) -> OtherEnd | None:
    if (slot := space.ridge_slot) is None or other is None or spread.defect:
        return None
    values = space.constrain(other.theta)[0][space.free]
    # A narrow sandwich tells only of the estimate's own end, so it must not raise the ratio.
    plain = max(2 * (point.value - other.value), 0)
    return OtherEnd(values, min(_ratio_statistic(point, other, slot, spread), plain) ** 0.5)


def _notes(space: Space, values: np.ndarray, covariance: np.ndarray) -> tuple[str, ...]:
    if space.chart is None:
        return ()
    errors = np.sqrt(np.diag(covariance))[list(space.chart_slots)]
    return tuple(space.chart.notes(values[list(space.chart_places)], errors))


def check_likelihood(loglik: object) -> None:
    if not isinstance(loglik, Likelihood):
        raise ValueError(
            "loglik must be a likelihood, as censored_likelihood builds, not "
            f"{type(loglik).__name__}."
        )
    loglik.require_single("A fit or a posterior")
    if loglik.is_minibatch:
        raise ValueError(
            "A minibatch is good for a step of an optimiser, and not for a fit or a posterior. "
            "Give the whole likelihood; maximize draws minibatches itself with batch_size."
        )


def _widened(leaf: Numbers) -> np.ndarray:
    array = np.asarray(leaf)
    return array.astype(float) if array.dtype == np.float32 else array


def _in_float64(
    loglik: Likelihood, search: Search, progress: bool | None, in_batch: bool
) -> FitResult:
    """A fit with 64-bit mode off. It is turned on meanwhile, for the sake of standard errors."""
    with jax.enable_x64(True):
        result = maximize_quietly(jax.tree.map(_widened, loglik), search, progress, in_batch)
        tuned = jax.device_get(result.likelihood)
    return dataclasses.replace(result, likelihood=jax.device_put(tuned))


def maximize_quietly(
    loglik: Likelihood, search: Search, progress: bool | None, in_batch: bool = False
) -> FitResult:
    """`maximize`, with any problems left in the result and not warned of."""
    model, fixed, cluster, _, max_qmc_ratio, margins, with_data, hessian_by, *_ = search
    check_likelihood(loglik)
    if not has_x64():
        return _in_float64(loglik, search, progress, in_batch)
    loglik.check(model)
    search.check()
    space, record = Space.of(model, fixed, "search"), loglik.record
    if not record.events:
        raise ValueError(
            "This likelihood has no events, so it has no maximum. Lower the threshold."
        )
    if not len(space.free):
        raise ValueError("Every parameter is fixed. For the value alone, call loglik(model).")
    if any(domain.weight for domain in space.free_domains):
        return train(loglik, search, space, progress)
    training, max_steps = search.optimizer and search.training(space), search.budget
    codes = None if cluster is None else cluster_codes(cluster, int(record.rows), len(space.free))
    robust = loglik.is_composite or codes is not None

    theta, steps, rows = space.start(), 0, int(record.rows)
    with progress_bar(progress, "Fitting") as bar:
        past = _on_sketch(search, space, bar)
        if past:
            theta = past[-1].theta
        while True:
            objective = Objective(
                loglik, space, with_data or margins is not None, in_batch, hessian_by
            )
            with objective.running:
                ascent = _search(objective, theta, max_steps, bar, training, past)
                past = ()
                ascent, other = _both_ends(objective, ascent, search, bar)
                loglik = objective.likelihood
                theta = ascent.point.theta
                steps = steps + ascent.steps
                bar.set_postfix_str("standard errors")
                noise, loglik_error = _simulation_error(objective, ascent.point)
                hessian, slopes = objective.information(ascent.point)
            scores, through_margins = ascent.point.scores[:rows], None
            ascent = ascent._replace(point=ascent.point._replace(scores=scores))
            if margins is not None and slopes is not None:
                effects = margins.effects(slopes, scores)
                through_margins = Influence(effects, margins.blocks if codes is None else codes)
            del slopes
            spread = uncertainty(
                space, ascent, hessian, robust, codes, through_margins, loglik.is_composite
            )
            noise = spread.inverse @ noise @ spread.inverse
            noisy = np.any(
                np.sqrt(np.abs(np.diag(noise)))
                > max_qmc_ratio * np.sqrt(np.diag(spread.covariance))
            )
            if not noisy or ascent.status != "converged" or 4 * loglik.points_per_term > MAX_POINTS:
                break
            loglik = loglik.refine()
    bias = None
    if margins is not None:
        in_runs = codes is None and margins.blocks is not None
        with objective.running:
            bias, spread = _second_order(objective, ascent.point, margins, spread, in_runs)

    converged, problems = verdict(space, ascent, spread)
    if bias is not None:
        problems += bias_problems(space, bias, spread)
    if training is not None and ascent.status == "iterations":
        text = (
            f"The optimiser stopped about {training.distance:.2g} standard errors from the "
            "maximum. If more steps do not help, try another learning rate, or one that decays."
        )
        problems.append(Problem(text, "optimiser-stopped", option="optimizer"))
    if noisy:
        text = (
            "The estimates depend too much on the random numbers: their QMC error is above "
            f"{max_qmc_ratio:.0%} of a standard error. Use a likelihood over fewer sites at a "
            "time, such as the pairwise one."
        )
        problems.append(Problem(text, "noisy-estimates", option="likelihood"))
    values, jacobian = space.constrain(theta)[0], space.jacobian(theta)

    def natural(matrix: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(matrix), np.nan, jacobian @ np.nan_to_num(matrix) @ jacobian.T)

    penalty = spread.penalty if loglik.is_composite else len(theta)
    sandwich = "sandwich" if codes is None else "cluster-robust"
    return FitResult(
        model=space.build(values),
        names=space.free_names,
        covariance=natural(spread.covariance),
        covariance_kind=sandwich if robust or margins else "hessian",
        loglik=ascent.point.value,
        aic=float(2 * (penalty - ascent.point.value)),
        converged=converged,
        problems=tuple(problems),
        qmc_errors=np.sqrt(np.abs(np.diag(natural(noise)))),
        loglik_error=loglik_error,
        hessian_covariance=natural(spread.inverse),
        steps=steps,
        likelihood=loglik.with_rows(rows).placed(),
        includes_margins=margins is not None,
        influence=spread.influence,
        bias=bias,
        notes=_notes(space, values, natural(spread.covariance)),
        boundary_test=_boundary_test(space, ascent, other, spread),
        other_end=_other_end(space, ascent.point, other, spread),
        **facts_of(loglik),
    )


def maximize(
    loglik: Likelihood,
    model: Parameterised,
    *,
    fixed: Fixed = None,
    cluster: Labels | None = None,
    max_steps: int = MAX_STEPS,
    max_qmc_ratio: float = MAX_QMC_RATIO,
    hessian: str = "auto",
    optimizer: Any = None,
    batch_size: int | None = None,
    key: Key | None = None,
    progress: bool | None = None,
) -> FitResult:
    """Maximise any likelihood from a starting model.

    Standard errors come from the Hessian, or from the sandwich for a composite likelihood. They
    take the margins as known; `fit` allows for their error. A fit with problems gives a
    `FitWarning` for each, and lists them in its result. The work is done in float64, even if
    JAX's 64-bit mode is off.

    Parameters
    ----------
    loglik
        A likelihood.
    model
        The starting values.
    fixed
        Names of parameters to hold at their values in `model`, or a mapping from names to values.
    cluster : (days,)
        A label for each row, such as its year. Standard errors then allow any dependence between
        days with one label.
    max_steps
        The most steps of the search: by default 200, or 2000 with an `optimizer`.
    max_qmc_ratio
        Points are added until the simulation error of each estimate is under this share of its
        standard error.
    hessian
        "autodiff" for exact second derivatives, or "differences" for central differences of the
        exact gradient. "auto" takes differences on a CPU, where they are quicker.
    optimizer
        Any optax optimiser, in place of the built-in search. It minimises minus the log-likelihood
        of an average event, with the parameters on log and logit scales. Once it is within 0.05
        standard errors of the maximum, or 1 with minibatches, the built-in search finishes. A
        model that holds a network needs one, takes all `max_steps`, and gets no standard errors.
    batch_size
        The events in each step of an `optimizer`; by default all. See `Likelihood.minibatch`.
    key
        Draws the minibatches. By default a fixed seed.
    progress
        Whether to show a progress bar; by default on a terminal and in a notebook.

    Returns
    -------
    FitResult
        The estimates, their covariance and the verdict.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> y = jp.to_pareto(wind.values)
    >>> model = jp.BrownResnick(jp.PowerVariogram(range=200.0, smoothness=0.75))
    >>> loglik = jp.pairwise_likelihood(y, wind.sites, 20.0)
    >>> jp.maximize(loglik, model).covariance_kind
    'sandwich'
    """
    if key is not None and batch_size is None:
        raise ValueError("key draws minibatches, so it needs batch_size.")
    method = {"hessian": hessian, "optimizer": optimizer, "batch_size": batch_size, "key": key}
    search = Search(model, fixed, cluster, max_steps, max_qmc_ratio)._replace(**method)
    result = maximize_quietly(loglik, search, progress)
    warn_of(result.problems)
    return result

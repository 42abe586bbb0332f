"""The covariance of an estimate, and the verdict on the search that found it."""

from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from jaxpareto.common.problems import Problem, as_problem
from jaxpareto.common.types import Labels
from jaxpareto.coordinates.blocks import cluster_sums
from jaxpareto.search.ascent import Ascent, whitener
from jaxpareto.search.space import Space

#: A standard error above this on the log or logit scale leaves a parameter undetermined.
VAGUE = 3.0

#: A bias from the margins of more than so many standard errors is too large to allow for in full.
LARGE_BIAS = 3.0

#: The least curvature across an edge that is believed, as a share of what is expected there.
LEAST_BEND = 0.5

#: The factor by which a chart's precision is raised at a time, while a variance is above its cap.
TIGHTENING = 1.1


class Influence(NamedTuple):
    """What each day adds to the error of an estimate, to first order."""

    #: (days, p) on the unconstrained scale.
    effects: np.ndarray
    #: (days,) days with the same number may depend on each other; None if all are independent.
    clusters: np.ndarray | None


class MarginError(Protocol):
    """Margins that were estimated from the same days as the likelihood's."""

    @property
    def blocks(self) -> np.ndarray | None:
        """The clusters of days to use if none are given."""

    def effects(self, slopes: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """(days, p) what each day adds to the gradient by moving the margins.

        `slopes` (1 + days and any padding, D, p) are the gradient's derivatives in
        `Likelihood.shifted`, and `scores` (days, p) its terms.
        """

    @property
    def growth(self) -> float:
        """The bias from the margins of half of the days, over that from the margins of all."""

    def halves(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Pairs of halves of the days, if any: which rows each has, and the change for
        `Likelihood.shifted` that gives them margins of their own."""


class BoundaryTest(NamedTuple):
    """The likelihood ratio test that a parameter is zero, where its domain ends."""

    name: str
    #: Twice the log ratio, divided by as much as the sandwich exceeds the inverse Hessian.
    statistic: float
    #: From an even mixture of zero and chi-squared with one degree of freedom.
    p_value: float

    def __str__(self) -> str:
        return (
            f"Test of {self.name} = 0, allowing for the boundary: statistic {self.statistic:.1f}, "
            f"p = {self.p_value:.2g}. A small p is evidence that {self.name} is above 0."
        )


class OtherEnd(NamedTuple):
    """The best estimates at the other end of a ridge."""

    #: (p,) on the natural scale.
    values: np.ndarray
    #: How much worse they fit, in standard errors: the root of the rescaled likelihood ratio.
    distance: float


class Uncertainty(NamedTuple):
    """On the unconstrained scale, with NaN for parameters that have none."""

    inverse: np.ndarray
    covariance: np.ndarray
    #: The effective number of parameters, tr(H^-1 J).
    penalty: float
    #: "", "unidentified" or "indefinite".
    defect: str
    influence: Influence


def cluster_codes(cluster: Labels, rows: int, parameters: int) -> np.ndarray:
    """(days,) the number of each day's cluster."""
    if np.shape(cluster) != (rows,):
        raise ValueError(f"cluster must have one label for each of the {rows} days.")
    codes = pd.factorize(pd.Series(cluster))[0]
    if (codes < 0).any():
        raise ValueError(f"cluster has no label in row {codes.argmin()}.")
    if codes.max() < parameters:
        raise ValueError(
            f"There are {codes.max() + 1} clusters for {parameters} parameters. Use more, and "
            "smaller, clusters."
        )
    return codes


def _bends(curvature: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues of `curvature` in a whitened `basis`, in rising order, and their axes."""
    basis = basis[:, basis.any(axis=0)]
    values, vectors = np.linalg.eigh(basis.T @ curvature @ basis)
    return values, basis @ vectors


def _bent_across_edges(ascent: Ascent, curvature: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """`curvature`, raised in the directions in which an edge of a chart leaves it too slight.

    The gradient does not vanish on an edge. Where the ridge is curved, it adds a term to the
    Hessian that says nothing of the estimate's precision, and often cancels the rest. Along the
    edge the gradient does vanish, so the curvature there, in units of the scores, sets a floor.
    """
    metric, along = ascent.point.metric, ~ascent.pinned
    if not np.any(inner & ascent.pinned):
        return curvature
    bends_along, _ = _bends(curvature, whitener(metric, along))
    if not len(bends_along) or bends_along[0] <= 0:
        return curvature
    bends, axes = _bends(curvature, whitener(metric, inner))
    lifts, duals = np.maximum(LEAST_BEND * bends_along[0] - bends, 0), metric @ axes
    return curvature + (duals * lifts) @ duals.T


def _turns_sharply(ascent: Ascent, curvature: np.ndarray, inner: np.ndarray) -> bool:
    """Whether a true likelihood, on an upper edge, bends far less than its scores say it should.

    The ridge is then so sharply curved that no straight line from the edge follows it.
    """
    if not np.any(inner & ascent.pinned & (ascent.point.gradient > 0)):
        return False
    bends, _ = _bends(curvature, whitener(ascent.point.metric, inner))
    return bool(np.any(bends < LEAST_BEND))


def _definite(
    ascent: Ascent, hessian: np.ndarray, trials: list[np.ndarray], inner: np.ndarray
) -> tuple[np.ndarray, str]:
    """The first precision among `trials` that makes minus the Hessian definite, and any defect."""

    def has_full_rank(matrix: np.ndarray) -> bool:
        return np.count_nonzero(whitener(matrix, inner).any(axis=0)) == inner.sum()

    if not has_full_rank(ascent.point.metric):
        return trials[0], "unidentified"
    for added in trials:
        if has_full_rank(hessian + np.diag(added)):
            return added, ""
    return trials[-1], "indefinite"


def uncertainty(
    space: Space,
    ascent: Ascent,
    hessian: np.ndarray,
    robust: bool,
    codes: np.ndarray | None,
    margins: Influence | None = None,
    is_composite: bool = True,
) -> Uncertainty:
    """From minus the Hessian; as a sandwich if `robust`, over clusters if there are `codes`.

    `margins` is what the days add to the gradient through estimated margins. The edge of a chart
    does not make its coordinate known, and its box caps that coordinate's variance. Where the
    curvature cannot say how far inside an edge the truth may lie, the slope does.
    """
    least = space.on_chart("precision", 0.0)
    inner = ~ascent.pinned | (least > 0)
    curvature = np.nan_to_num(hessian) + np.diag(least)
    trials = [least, least + inner * ascent.pinned * ascent.point.gradient**2, 25 * least]
    if not is_composite and _turns_sharply(ascent, curvature, inner):
        del trials[0]
    hessian = _bent_across_edges(ascent, curvature, inner) - np.diag(least)
    precision, defect = _definite(ascent, hessian, trials, inner)

    scores = ascent.point.scores.reshape(-1, len(inner))
    pulls = Influence(scores, codes)
    if margins is not None:
        pulls = Influence(scores + margins.effects, margins.clusters)
    while True:
        root = whitener(hessian + np.diag(precision), inner)
        covariance = inverse = root @ root.T
        influence = Influence(pulls.effects @ inverse, pulls.clusters)
        if robust or margins is not None:
            sums = cluster_sums(*influence)
            covariance = sums.T @ sums + (inverse * precision) @ inverse
        too_wide = least * np.nan_to_num(np.diag(covariance), posinf=0) > 1
        if defect or not too_wide.any():
            break
        precision = np.where(too_wide, TIGHTENING * precision, precision)

    known, sums = np.outer(inner, inner) & (not defect), cluster_sums(scores, codes)
    penalty = np.sum(inverse * (sums.T @ sums + np.diag(precision))) + np.sum(~inner)
    return Uncertainty(
        inverse,
        np.where(known, covariance, np.nan),
        np.nan if defect else penalty,
        defect,
        influence,
    )


def search_problems(space: Space, ascent: Ascent) -> list[Problem]:
    """Why a search does not count as converged, if it does not."""
    theta, problems = ascent.point.theta[: len(space.free)], []
    values, top = space.constrain(theta)[0][space.free], space.limits()[1]
    for i in np.flatnonzero(ascent.pinned[: len(theta)] & (space.on_chart("precision", 0.0) == 0)):
        name, domain = space.free_names[i], space.free_domains[i]
        end = domain.upper if theta[i] >= top[i] else domain.lower
        where = "is running to infinity" if np.isinf(end) else f"reached its boundary, {end:g}"
        advice = as_problem(domain.advice or Problem("Hold it with fixed=.", option="fixed"))
        text = (
            f"{name} {where} (stopped at {values[i]:.5g}), so it has no standard error and "
            f"the others take it as known. {advice}"
        )
        problems.append(Problem(text, "boundary", option=advice.option))
    if ascent.status == "iterations":
        text = (
            f"The search did not converge in {ascent.steps} steps. Raise max_steps=, or start "
            "again from this result's model."
        )
        problems.append(Problem(text, "step-limit", option="max_steps"))
    if ascent.status == "stalled":
        text = (
            "The search did not converge: it found no step that raises the likelihood. That "
            "happens when some sites are almost perfectly dependent, or when the model expects an "
            "exceedance on every day. Add a Nugget, raise the threshold, or fix a parameter."
        )
        problems.append(Problem(text, "search-stalled"))
    return problems


def bias_problems(space: Space, bias: np.ndarray, spread: Uncertainty) -> list[Problem]:
    """Whether the errors of the margins move the estimates by far more than their scatter."""
    is_biased = np.abs(bias) > LARGE_BIAS * np.sqrt(np.diag(spread.covariance))
    if not is_biased.any():
        return []
    text = (
        f"The errors of the margins move {', '.join(np.array(space.free_names)[is_biased])} by "
        f"more than {LARGE_BIAS:g} standard errors, as they do where many sites lie close "
        "together. The intervals allow for only a part of that, and may miss the truth. Ranks "
        'have more of this error than margins="gpd".'
    )
    return [Problem(text, "biased-by-margins", option="margins")]


def verdict(space: Space, ascent: Ascent, spread: Uncertainty) -> tuple[bool, list[Problem]]:
    """Whether the fit converged, and what to tell the user."""
    problems, errors = search_problems(space, ascent), np.sqrt(np.diag(spread.covariance))
    converged, inner = not (problems or spread.defect), space.on_chart("precision", 0.0) == 0
    for i in np.flatnonzero(
        inner & ~ascent.pinned & (errors > VAGUE) & np.isfinite(space.limits()[1])
    ):
        name = space.free_names[i]
        advice = as_problem(space.free_domains[i].advice)
        text = f"The data barely determine {name}. {advice}".strip()
        problems.append(Problem(text, "barely-determined", option=advice.option))
    if spread.defect == "unidentified":
        text = (
            "The data cannot tell the parameters apart (the Hessian is singular), so there are no "
            "standard errors. Hold one with fixed=, or add sites at other distances."
        )
        problems.append(Problem(text, "unidentified", option="fixed"))
    if spread.defect == "indefinite":
        text = (
            "The search stopped at a point that is not a maximum (the Hessian is indefinite), so "
            "there are no standard errors. Start from another model, or hold a parameter with "
            "fixed=."
        )
        problems.append(Problem(text, "not-a-maximum", option="fixed"))
    return converged, problems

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

#: The share of the scores' information below which a curvature on an edge is not believed.
LEAST_BEND = 0.5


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


def _root(
    space: Space, ascent: Ascent, hessian: np.ndarray, is_composite: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, str]:
    """Which parameters have errors, the precision that a chart adds, a root of the inverse of minus
    the Hessian with that, and any defect.

    The edge of a chart does not make its coordinate known. If the surface bends up there, its slope
    says how far inside the truth may lie. So it does at an upper edge, where a ridge is sharply
    curved, if a true likelihood bends down far less than its days' scores say that it should.
    """
    precision, gradient = space.on_chart("precision", 0.0), ascent.point.gradient
    inner = ~ascent.pinned | (precision > 0)
    on_edge = inner & ascent.pinned
    trials = [precision, precision + on_edge * gradient**2, 25 * precision]
    if not is_composite and np.any(on_edge & (gradient > 0)):
        basis = whitener(ascent.point.metric, inner)
        basis = basis[:, basis.any(axis=0)]
        shares = np.linalg.eigvalsh(basis.T @ (np.nan_to_num(hessian) + np.diag(precision)) @ basis)
        if np.any(shares < LEAST_BEND):
            del trials[0]
    for added in trials:
        root = whitener(np.nan_to_num(hessian) + np.diag(added), inner)
        if definite := np.count_nonzero(root.any(axis=0)) == inner.sum():
            break
    if np.count_nonzero(whitener(ascent.point.metric, inner).any(axis=0)) < inner.sum():
        return inner, added, root, "unidentified"
    return inner, added, root, "" if definite else "indefinite"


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

    `margins` is what the days add to the gradient through estimated margins.
    """
    inner, precision, root, defect = _root(space, ascent, hessian, is_composite)
    inverse, scores = root @ root.T, ascent.point.scores.reshape(-1, len(inner))
    influence = Influence(scores @ inverse, codes)
    if margins is not None:
        influence = Influence((scores + margins.effects) @ inverse, margins.clusters)
    covariance = inverse
    if robust or margins is not None:
        sums = cluster_sums(*influence)
        covariance = sums.T @ sums + (inverse * precision) @ inverse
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

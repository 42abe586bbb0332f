"""The covariance of an estimate, and the verdict on the search that found it."""

from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy import special

from jaxpareto.common.types import Labels
from jaxpareto.search.ascent import Ascent, whitener
from jaxpareto.search.space import Space

#: A standard error above this on the log or logit scale leaves a parameter undetermined.
VAGUE = 3.0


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

        `slopes` (1 + days, D, p) are the gradient's derivatives in `Likelihood.shifted`, and
        `scores` (days, p) its terms.
        """


class Uncertainty(NamedTuple):
    """On the unconstrained scale, with NaN for parameters that have none."""

    inverse: np.ndarray
    covariance: np.ndarray
    #: The effective number of parameters, tr(H^-1 J).
    penalty: float
    #: "", "unidentified" or "indefinite".
    defect: str
    influence: Influence


def cluster_sums(effects: np.ndarray, codes: np.ndarray | None) -> np.ndarray:
    """Independent terms, whose sum of squares estimates the variance of the sum of `effects`."""
    if codes is None:
        return effects
    sums = np.zeros((codes.max() + 1, *effects.shape[1:]))
    np.add.at(sums, codes, effects[: len(codes)])
    return sums * np.sqrt(len(sums) / (len(sums) - 1))


def critical_value(level: float, codes: np.ndarray | None) -> float:
    """Standard errors on each side of an interval: Student's, if they come from clusters."""
    tail = (1 + level) / 2
    return float(special.ndtri(tail) if codes is None else special.stdtrit(int(codes.max()), tail))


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


def uncertainty(
    ascent: Ascent,
    hessian: np.ndarray,
    robust: bool,
    codes: np.ndarray | None,
    margins: Influence | None = None,
) -> Uncertainty:
    """From minus the Hessian; as a sandwich if `robust`, over clusters if there are `codes`.

    `margins` is what the days add to the gradient through estimated margins.
    """
    inner, scores, middle = ~ascent.pinned, ascent.point.scores, ascent.point.metric
    if codes is not None:
        sums = cluster_sums(scores, codes)
        middle = sums.T @ sums
    defect = ""
    root = whitener(np.nan_to_num(hessian), inner)
    if np.count_nonzero(whitener(ascent.point.metric, inner).any(axis=0)) < inner.sum():
        defect = "unidentified"
    elif np.count_nonzero(root.any(axis=0)) < inner.sum():
        defect = "indefinite"
    inverse = root @ root.T
    covariance = inverse @ middle @ inverse if robust else inverse
    influence = Influence(scores.reshape(-1, len(inner)) @ inverse, codes)
    if margins is not None:
        influence = Influence((scores + margins.effects) @ inverse, margins.clusters)
        sums = cluster_sums(*influence)
        covariance = sums.T @ sums
    known = np.outer(inner, inner) & (not defect)
    penalty = np.nan if defect else np.sum(inverse * middle) + ascent.pinned.sum()
    return Uncertainty(
        inverse, np.where(known, covariance, np.nan), float(penalty), defect, influence
    )


def verdict(space: Space, ascent: Ascent, spread: Uncertainty) -> tuple[bool, list[str]]:
    """Whether the fit converged, and what to tell the user."""
    theta, problems = ascent.point.theta, []
    values = space.constrain(theta)[0][space.free]
    errors, top = np.sqrt(np.diag(spread.covariance)), space.limits()[1]
    for i, (name, domain) in enumerate(zip(space.free_names, space.free_domains, strict=True)):
        if ascent.pinned[i]:
            end = domain.upper if theta[i] >= top[i] else domain.lower
            where = "is running to infinity" if np.isinf(end) else f"reached its boundary, {end:g}"
            problems.append(
                f"{name} {where} (stopped at {values[i]:.5g}), so it has no standard error and "
                f"the others take it as known. {domain.advice or 'Hold it with fixed=.'}"
            )
        elif errors[i] > VAGUE and np.isfinite(top[i]):
            problems.append(f"The data barely determine {name}. {domain.advice}".strip())
    if ascent.status == "iterations":
        problems.append(
            f"The search did not converge in {ascent.steps} steps. Raise max_steps, or start "
            "again from this result's model."
        )
    if ascent.status == "stalled":
        problems.append(
            "The search did not converge: no step uphill was found, as happens where the model "
            "turns singular or V(u) reaches 1. Add a Nugget, raise the threshold, or fix a "
            "parameter."
        )
    if spread.defect == "unidentified":
        problems.append(
            "The Hessian is singular, so there are no standard errors: the data cannot tell the "
            "parameters apart. Hold one with fixed=, or add sites at other distances."
        )
    if spread.defect == "indefinite":
        problems.append(
            "The Hessian is indefinite, so this is not a maximum and there are no standard "
            "errors. Start from another model, or hold a parameter with fixed=."
        )
    return ascent.status == "converged" and not (ascent.pinned.any() or spread.defect), problems

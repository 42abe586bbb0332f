"""How each day moves the estimated margins, and through them anything computed from the data.

To first order the error of an estimate is a sum of one *effect* for each day. With ranks, a day
moves the estimate of log y at a level L by (1 - L [its y > L]) / n. With generalized Pareto tails
that holds up to the threshold, and above it the day also moves the scale and the shape.
"""

import dataclasses

import numpy as np

from jaxpareto.margins.formulas import log_pareto_slopes
from jaxpareto.margins.gpd.excesses import Excesses
from jaxpareto.margins.gpd.semiparametric import Margins
from jaxpareto.margins.regression import matrix_power
from jaxpareto.margins.shrinking import pooled


def tail_effects(margins: Margins, x: np.ndarray) -> np.ndarray:
    """(days, D, 3) the effects on each site's log exceedance rate, log scale and shape.

    They are those of maximum likelihood on `x`, with one shape or shrunk ones as in the margins.
    """
    threshold, (scale, shape) = np.asarray(margins.threshold), margins.excess_parameters
    exceeds, seen = x > threshold, ~np.isnan(x)
    days = exceeds.any(axis=1)
    excesses = Excesses.of(x[days], threshold, margins.steps)
    scores = np.nan_to_num(excesses.scores(scale, shape), posinf=0, neginf=0)
    scores -= excesses.real[..., None] * scores.sum(0) / np.maximum(exceeds.sum(0), 1)[:, None]
    spread = np.einsum("tdi,tdj->dij", scores, scores) + 1e-9 * np.eye(2)
    information = np.nan_to_num(excesses.packed().information(scale, shape), posinf=0, neginf=0)
    regular = (np.linalg.eigvalsh(information)[:, 0] > 0) & (shape > -0.5)
    information = np.where(regular[:, None, None], information, spread)
    # The scores have long tails, so their own spread is mostly too small. The information sets
    # the size of the effects, and the scores how they go together over sites and days.
    scores = np.einsum(
        "dij,tdj->tdi", matrix_power(information, 0.5) @ matrix_power(spread, -0.5), scores
    )

    own, ratio = information[:, 0, 0], information[:, 0, 1] / information[:, 0, 0]
    partial_score = scores[..., 1] - ratio * scores[..., 0]
    left = information[:, 1, 1] - ratio**2 * own
    if np.ptp(shape) == 0:
        partial_score, left = partial_score.sum(axis=1, keepdims=True), left.sum()
    effects = np.zeros((*x.shape, 3))
    effects[..., 0] = exceeds / np.maximum(exceeds.sum(axis=0), 1) - seen / seen.sum(axis=0)
    effects[days, :, 2] = partial_score / np.maximum(left, 1e-9)
    if margins.own_share is not None:
        effects[..., 2] = pooled(effects[..., 2], margins.own_share, exceeds.sum(axis=0))
    effects[days, :, 1] = scores[..., 0] / own - ratio * effects[days, :, 2]
    return effects


def tail_bias(margins: Margins, x: np.ndarray) -> np.ndarray:
    """(D, 3) the mean of the errors in `tail_effects`: maximum likelihood makes a tail too short.

    That of the scale is relative. It is the expansion of Giles, Feng and Godwin (2016), which fails
    for shapes near -1/3.
    """
    shape, count = margins.excess_parameters[1], np.sum(x > np.asarray(margins.threshold), axis=0)
    count = np.full(len(count), count.sum()) if np.ptp(shape) == 0 else np.maximum(count, 1)
    shape = np.maximum(shape, -0.2)
    parts = [0 * shape, 3 + 5 * shape + 4 * shape**2, -(1 + shape) * (3 + shape)]
    return np.column_stack(parts) / (count * (1 + 3 * shape))[:, None]


def in_runs(errors: np.ndarray, count: np.ndarray) -> np.ndarray:
    """(D,) how much runs add to the variance of the rate of `count` exceedances, by the terms
    `errors` (G, D, 3). They add as much to the bias."""
    return np.maximum(count * np.sum(errors[..., 0] ** 2, axis=0), 1)


def _rank_effects(y: np.ndarray, levels: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """(days,) for one site."""
    seen, order = ~np.isnan(y), np.argsort(levels)
    levels, totals = levels[order], np.append(0, np.cumsum((slopes * levels)[order]))
    # A tie counts half, as in the ranks.
    below = sum(totals[np.searchsorted(levels, y[seen], side)] for side in ("left", "right")) / 2
    effects = np.zeros(len(y))
    effects[seen] = (np.mean(below) - below) / seen.sum()
    return effects


@dataclasses.dataclass(frozen=True)
class EstimatedMargins:
    """Data `y` (days, D) that were put on the Pareto scale by ranks, or by `margins` from `x`."""

    x: np.ndarray
    y: np.ndarray
    margins: Margins | None

    def effects(self, levels: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """(days, p) the effects on p sums that depend on values on the Pareto scale.

        `levels` (R, D) are those values, and `slopes` (R, D, p) the derivatives in their logs.
        """
        total = np.zeros((len(self.y), slopes.shape[-1]))
        if self.margins is not None:
            u, shape = self.margins.pareto_threshold, self.margins.excess_parameters[1]
            rates = log_pareto_slopes(np.log(np.maximum(levels / u, 1)), shape)
            weights = np.einsum("rdk,rdp->dkp", rates, slopes)
            total += np.tensordot(tail_effects(self.margins, self.x)[..., 1:], weights, 2)
            levels = np.minimum(levels, u)
        for site, column in enumerate(self.y.T):
            for k, part in enumerate(slopes[:, site].T):
                total[:, k] += _rank_effects(column, levels[:, site], part)
        return total

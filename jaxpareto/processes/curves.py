"""The one estimator: how often a total passes each level, from any weighted sample.

A level is the mean of the sample's quantiles over a narrow band of probabilities. So it is
continuous in the draws, and its derivative is the mean derivative of the draws near that level.
The probability of a level is the inverse of the same curve. Where a total moves in steps, as a
count does, both are read from the sample as it is.
"""

from typing import NamedTuple

import numpy as np

from jaxpareto.common.types import Numbers, Scalar
from jaxpareto.runtime.arrays import namespace, running_maximum, stop_gradient

#: The log odds at which the curve is tabulated, and the nodes on each side that a band holds.
SPACING, HALF_BAND = 0.1, 3
LOG_ODDS = SPACING * np.arange(-360, 101)

#: A band's bias is read from the curvature over so many nodes on each side.
CURVATURE_NODES = 10

#: The sample itself is used where ties fill this share of a band, or where the curve is further
#: from it than this, in log odds.
MAX_TIES, MAX_GAP = 0.2, 0.15


def log_odds(probability: Scalar) -> Numbers:
    xp = namespace(probability)
    probability = xp.clip(probability, 1e-17, 1 - 1e-5)
    return xp.log(probability) - xp.log1p(-probability)


def _band_means(heights: Numbers, edges: Numbers) -> Numbers:
    """Around each of the `LOG_ODDS`, of steps that have these `heights` up to their `edges`."""
    xp = namespace(heights, edges)
    margin = HALF_BAND * SPACING
    edges = xp.concatenate([xp.full(1, -40.0), edges[:-1], xp.full(1, 12.0)])
    # From the common end, so that the largest values add no rounding to the others.
    integrals = xp.concatenate([xp.cumsum((heights * xp.diff(edges))[::-1])[::-1], xp.zeros(1)])
    before, after = (xp.interp(LOG_ODDS + side * margin, edges, integrals) for side in (-1, 1))
    return (before - after) / (2 * margin)


def _without_bias(means: Numbers) -> Numbers:
    xp = namespace(means)
    nodes = np.arange(len(means))

    def beside(steps: int) -> tuple[Numbers, Numbers]:
        return means[np.maximum(nodes - steps, 0)], means[np.minimum(nodes + steps, nodes[-1])]

    curvature = (sum(beside(CURVATURE_NODES)) - 2 * means) / (CURVATURE_NODES * SPACING) ** 2
    higher, lower = beside(HALF_BAND)
    slope = xp.abs(higher - lower) / (2 * HALF_BAND * SPACING)
    levels = means - xp.clip(curvature, -slope, slope) * (HALF_BAND * SPACING) ** 2 / 6
    return running_maximum(levels[::-1])[::-1]


def _with_slope_of(smooth: Numbers, exact: Numbers, is_stepped: Numbers) -> Numbers:
    """`exact` where a total is stepped, but with the derivative of the `smooth` curve."""
    xp = namespace(smooth, exact)
    return xp.where(is_stepped, stop_gradient(exact) + (smooth - stop_gradient(smooth)), smooth)


class Curve(NamedTuple):
    """The law of one total."""

    #: (n,) the rows from the top down, their totals, and the probability down to each.
    order: Numbers
    totals: Numbers
    cumulative: Numbers
    #: At each of the `LOG_ODDS`, the level and the share of ties around it.
    levels: Numbers
    ties: Numbers

    @classmethod
    def of(cls, totals: Numbers, weights: Numbers) -> "Curve":
        """From (n,) of each."""
        xp = namespace(totals, weights)
        order = xp.argsort(-totals)
        totals = totals[order]
        cumulative = xp.cumsum(weights[order])
        # The weights sum to one only on average. Common levels make up for it, and rare ones stay.
        share = cumulative / cumulative[-1]
        cumulative = running_maximum(cumulative - (cumulative[-1] - 1) * share**2)
        edges = log_odds(cumulative)
        is_tie = xp.diff(totals, prepend=xp.inf) == 0
        ties = _band_means(1.0 * is_tie, stop_gradient(edges))
        return cls(order, totals, cumulative, _without_bias(_band_means(totals, edges)), ties)

    def rank(self, probability: Scalar) -> Numbers:
        """The place from the top of the row that has this `probability`."""
        xp = namespace(self.totals, probability)
        return xp.minimum(xp.searchsorted(self.cumulative, probability), len(self.totals) - 1)

    def _counted(self, level: Scalar) -> Numbers:
        xp = namespace(self.totals, level)
        above = xp.searchsorted(-self.totals, -xp.asarray(level))
        return xp.where(above > 0, self.cumulative[above - 1], 0)

    def _is_stepped(self, odds: Numbers, level: Numbers) -> Numbers:
        xp = namespace(odds, level)
        is_off = xp.abs(log_odds(self._counted(level)) - odds) > MAX_GAP
        return is_off | (xp.interp(odds, LOG_ODDS, self.ties) > MAX_TIES)

    def level(self, probability: Scalar) -> Numbers:
        """What a row passes with this `probability`."""
        xp = namespace(self.totals, probability)
        odds = log_odds(xp.asarray(probability))
        smooth = xp.interp(odds, LOG_ODDS, self.levels)
        exact = self.totals[self.rank(probability)]
        return _with_slope_of(smooth, exact, self._is_stepped(odds, smooth))

    def probability(self, level: Scalar) -> Numbers:
        """That a row is above `level`."""
        xp = namespace(self.totals, level)
        level = xp.asarray(level, float)
        odds = xp.interp(level, self.levels[::-1], LOG_ODDS[::-1])
        exact = self._counted(level)
        is_stepped = self._is_stepped(odds, level) | (exact == 0)
        return _with_slope_of(1 / (1 + xp.exp(-odds)), xp.minimum(exact, 1), is_stepped)


def passing(totals: Numbers, low: Numbers, high: Numbers) -> Numbers:
    """The share of the levels from `low` to `high` that the `totals` are above."""
    xp = namespace(totals, low, high)
    is_wide = high > low
    return xp.where(
        is_wide, xp.clip((totals - low) / xp.where(is_wide, high - low, 1), 0, 1), totals > low
    )

"""What a total's own series says of the probabilities that a process gives it.

The process turns each high value on record into a *rarity*, which is minus the log of its
probability. If the process is right, the rarities above a threshold are exponential. They are
fitted as generalized Pareto, with a scale of their own and a shape that the whole network gives.
Only probabilities enter, so that serves any total. The mean of a region also gets a tail in its own
units, with the shape that the network's means have. The refined probability lies between the
process's and those of the tails.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import special

from jaxpareto.common.types import Scalar
from jaxpareto.coordinates.blocks import cluster_sums, held_out_units
from jaxpareto.coordinates.calendars import Dates
from jaxpareto.margins.formulas import excess_at
from jaxpareto.margins.gpd.excesses import Excesses
from jaxpareto.margins.gpd.search import maximum
from jaxpareto.processes.curves import LOG_ODDS, MAX_TIES, Curve, log_odds
from jaxpareto.processes.totals import Total, WeightedSum

#: The share of the windows that the tail is fitted to, and the fewest storms among them.
TAIL_SHARE, MIN_STORMS = 0.1, 15

#: No value counts as rarer than the largest of a record that is so many times as long.
RAREST = 100

#: The share of the windows that the tail in a mean's own units is fitted to, and its part in all
#: that the series says.
SHARE_IN_UNITS, PART_IN_UNITS = 0.05, 0.5

#: The weight of the own tail at levels that so many windows on record are expected to pass. The
#: corrected process knows well where levels start, and the record has more say in how they grow.
WINDOWS_PASSING, WEIGHTS = (0.3, 2, 8), (0.9, 0.82, 0.55)

#: A series of so many storms gets half of those weights.
HALF_WEIGHT_STORMS = 20

#: The weight rises, up to the last number, where the two are more standard errors apart than this.
CLEAR, MAX_WEIGHT = 2.0, 0.92

#: The log probabilities at which a refinement is tabulated.
LOG_PROBABILITIES = np.arange(-24, -0.9, 0.25)


def storm_rows(series: np.ndarray, dates: Dates | None, share: float) -> float:
    """How many of the `share` of highest rows count as one, by their numbers from year to year."""
    is_seen = ~np.isnan(series)
    is_above = series > np.quantile(series[is_seen], 1 - share)
    count = max(is_above.sum(), 1)
    surprise = is_above - is_seen * count / is_seen.sum()
    terms = cluster_sums(surprise, held_out_units(dates, is_seen)[0])
    return max(float(terms @ terms / count), 1.0)


def _fitted(excesses: np.ndarray, shape: float | None) -> tuple[float, float]:
    """The generalized Pareto scale and shape, or the scale for a given `shape`."""
    exact = Excesses.of(excesses[:, None], np.zeros(1), np.zeros(1))
    scale, found = maximum(exact, False, None if shape is None else np.full(1, shape))
    return scale.item(), found.item()


def _split(seen: np.ndarray, share: float) -> tuple[float, np.ndarray]:
    """A threshold, and about this `share` of the values, which are above it.

    It lies halfway between two values on record, so that rounding changes no count.
    """
    below = np.quantile(seen, 1 - share, method="lower")
    high = seen[seen > below]
    return (below + high.min(initial=seen.max())) / 2, high


class Shapes(NamedTuple):
    """What the network says of the tail of one total."""

    of_rarities: float
    #: That in its own units, and how far it is such a mean as the network's regions, from 0 to 1.
    in_units: float = 0.0
    likeness: float = 0.0


class OwnTail(NamedTuple):
    """The high values of one series, as a process sees them."""

    #: The share of the series above the threshold, and the process's probability of that.
    rate: float
    expected: float
    #: Of the values above it, beyond the threshold's.
    rarities: np.ndarray
    #: The independent storms that those are worth.
    storms: float
    #: The values of the series, and the process's law of them.
    seen: np.ndarray
    curve: Curve

    @classmethod
    def of(cls, series: np.ndarray, dates: Dates | None, curve: Curve) -> Self | None:
        """None for a series that is too short, or a total that moves in steps."""
        seen = series[~np.isnan(series)]
        if len(seen) * TAIL_SHARE < MIN_STORMS:
            return None
        share = min(TAIL_SHARE, np.mean(seen > seen.min()) / 2)
        threshold, high = _split(seen, share)
        storms = len(high) / storm_rows(series, dates, share)
        is_on_record = (log_odds(1 / len(seen)) < LOG_ODDS) & (log_odds(share) > LOG_ODDS)
        if storms < MIN_STORMS or np.any(curve.ties[is_on_record] > MAX_TIES):
            return None
        least = 1 / (RAREST * len(seen))
        expected = float(curve.probability(threshold))
        rarities = np.log(max(expected, least) / np.maximum(curve.probability(high), least))
        if expected <= least or np.median(rarities) <= 0:
            return None
        return cls(len(high) / len(seen), expected, np.maximum(rarities, 1e-9), storms, seen, curve)

    def own_shape(self) -> float:
        """Zero if the process is right. Maximum likelihood makes it a little too low."""
        return _fitted(self.rarities, None)[1] + 1 / self.storms

    def _excesses(self) -> tuple[float, np.ndarray]:
        """A higher threshold in the total's own units, and the excesses over it."""
        threshold, high = _split(self.seen, self.rate * SHARE_IN_UNITS / TAIL_SHARE)
        if len(high) < MIN_STORMS:  # the largest values are tied
            threshold, high = _split(self.seen, self.rate)
        return threshold, high - threshold

    def shape_in_units(self) -> float:
        return _fitted(self._excesses()[1], None)[1]

    def windows_passing(self, log_probabilities: np.ndarray) -> np.ndarray:
        """How many of the record's are expected to pass the levels of those probabilities."""
        return len(self.rarities) * np.exp(log_probabilities) / self.rate

    def _gaps_in_units(self, shape: float, log_probabilities: np.ndarray) -> np.ndarray:
        """NaN below its threshold."""
        threshold, excesses = self._excesses()
        scale = _fitted(excesses, shape)[0]
        rarity = np.log(len(excesses) / len(self.seen)) - log_probabilities
        levels = threshold + excess_at(rarity, np.full(1, scale), np.full(1, shape))
        gaps = log_probabilities - np.log(np.maximum(self.curve.probability(levels), 1e-300))
        # A level may lie beyond the end of the process's tail.
        return np.where(rarity > 0, np.minimum(gaps, 1 + rarity), np.nan)

    def gaps(self, shapes: Shapes, log_probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By how much the process overstates the rarity of the levels that the series gives those
        probabilities, and the standard error of that."""
        shape = shapes.of_rarities
        scale = _fitted(self.rarities, shape)[0]
        rarity = np.maximum(np.log(self.rate) - log_probabilities, 0)
        beyond = np.asarray(excess_at(rarity, np.full(1, scale), np.full(1, shape)))
        gaps = np.log(self.rate / self.expected) + beyond - rarity
        if shapes.likeness:
            other = self._gaps_in_units(shapes.in_units, log_probabilities)
            gaps += PART_IN_UNITS * shapes.likeness * np.nan_to_num(other - gaps)
        of_rate = scale + shape * beyond
        of_shape = beyond * (rarity / 2 - 1)
        return gaps, np.sqrt((of_rate**2 + beyond**2 + of_shape**2) / self.storms)


class Refinement(NamedTuple):
    """A rising map between the refined probabilities of a total's levels and the process's."""

    #: The log odds of each.
    refined: np.ndarray
    of_process: np.ndarray

    @classmethod
    def of(cls, tail: OwnTail, shapes: Shapes) -> Self:
        gaps, errors = tail.gaps(shapes, LOG_PROBABILITIES)
        passing = np.log(tail.windows_passing(LOG_PROBABILITIES))
        weights = np.interp(passing, np.log(WINDOWS_PASSING), WEIGHTS)
        weights *= tail.storms / (tail.storms + HALF_WEIGHT_STORMS)
        # Only levels within the record can show that the process is wrong about this total.
        is_seen = passing > np.log(WINDOWS_PASSING[1])
        apart = np.interp(passing, passing[is_seen], np.abs(gaps / errors)[is_seen])
        weights += (MAX_WEIGHT - weights) * (1 - (CLEAR / np.maximum(apart, CLEAR)) ** 2)
        refined = np.asarray(log_odds(np.exp(LOG_PROBABILITIES)))
        steps = np.maximum(np.diff(refined - weights * gaps), (1 - MAX_WEIGHT) * np.diff(refined))
        last = refined[-1] - weights[-1] * gaps[-1]
        return cls(refined, last - np.append(np.cumsum(steps[::-1])[::-1], 0))

    def to_process(self, probability: Scalar) -> np.ndarray:
        """The process's probability of the level that has this refined one."""
        return _mapped(probability, self.refined, self.of_process)

    def from_process(self, probability: Scalar) -> np.ndarray:
        return _mapped(probability, self.of_process, self.refined)


def shapes_for(total: Total, places: int, of_rarities: float, in_units: float) -> Shapes:
    """For a `total` of so many `places`, from the shapes of a mean of very many."""
    breadth = total.breadth(places)
    is_mean = isinstance(total, WeightedSum) and total.weights_at(places).min() >= 0
    if not is_mean or np.isnan(in_units):
        return Shapes(breadth * of_rarities)
    return Shapes(breadth * of_rarities, in_units, min(2 * breadth, 1))


def _mapped(probability: Scalar, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    odds = special.logit(np.minimum(probability, 1))
    return special.expit(odds + np.interp(odds, source, target - source))

"""The one rule from rows to years.

A year has N windows, of one day or several, and each passes a level with the probability p. A storm
may fill several of them, so that they count as N theta independent ones:

    P(the year passes the level) = 1 - (1 - p)**(N theta(p)).

Theta is the extremal index. It is 1 for independent rows, and a fit to maxima has N = 1. Where the
margins vary, the product runs over classes of like days, and is averaged over the record's years.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from jaxpareto.common.types import Numbers, Scalar
from jaxpareto.processes.curves import Curve, passing
from jaxpareto.runtime.arrays import namespace, running_maximum

#: Between the levels of these rising probabilities, the index and the classes' shares are measured.
NODES = special.expit(
    [
        -21,
        -17,
        -14,
        -12,
        -10,
        -8.5,
        -7,
        -6,
        -5,
        -4.25,
        -3.5,
        -2.75,
        -2,
        -1.25,
        -0.5,
        0.25,
        1,
        2,
        3,
        5,
    ]
)

#: The probabilities at which the rule is tabulated for days that are all alike.
_GRID = special.expit(np.arange(-24, 8.1, 0.25))


def log_hazard(probability: Scalar) -> Numbers:
    """The log of -log(1 - p), which is in proportion to the number of independent windows."""
    xp = namespace(probability)
    return xp.log(-xp.log1p(-xp.clip(probability, 1e-100, 1 - 1e-12)))


def _slope(probability: Numbers) -> Numbers:
    """That of `log_hazard`."""
    xp = namespace(probability)
    return xp.exp(-log_hazard(probability)) / xp.maximum(1 - probability, 1e-4)


def _probability(log_hazard: Numbers) -> Numbers:
    xp = namespace(log_hazard)
    return -xp.expm1(-xp.exp(log_hazard))


def _bands(totals: Numbers, weights: Numbers) -> tuple[Numbers, Numbers]:
    """(G, 1) the lower and the upper level of the band between each two `NODES`."""
    levels = Curve.of(totals, weights).level(NODES)[:, None]
    return levels[1:], levels[:-1]


class Clustering(NamedTuple):
    """The extremal index of one total, at rising probabilities."""

    log_hazards: Numbers
    log_index: Numbers
    #: The variance of its log.
    log_variance: Numbers

    @classmethod
    def none(cls) -> "Clustering":
        return cls(np.zeros(1), np.zeros(1), np.zeros(1))

    @classmethod
    def of_stretches(cls, totals: Numbers, weights: Numbers, chosen: Numbers) -> "Clustering":
        """From stretches (n, W) of windows in a row, which are weighted for one `chosen` window.

        If that passes a level with K windows of its stretch, itself included, it stands for 1 / K
        of them. That gives the probability that a stretch passes the level. Where most stretches
        do, it is better to count them.
        """
        xp = namespace(totals, weights)
        width = totals.shape[1]
        own = totals[np.arange(len(totals)), chosen]
        ranked = xp.minimum(xp.sort(totals, axis=1)[:, ::-1], own[:, None])
        steps = np.diff(1 / np.arange(1, width + 1), prepend=0)
        low, high = _bands(own, weights)
        passes = passing(own[None], low, high) * weights[None]
        parts = xp.stack(
            [passing(ranked, *band) @ steps for band in zip(low[:, 0], high[:, 0], strict=True)]
        )
        parts = parts * weights[None]
        probability = passes.sum(axis=1) + 1e-100
        shares = weights / weights.sum()
        whole = passing(totals.max(axis=1)[None], low, high)
        counted = (whole @ shares)[:, None]
        trust = counted**3
        terms = (1 - trust) * width * parts + trust * (whole - counted) * shares[None]
        of_stretch = xp.clip(terms.sum(axis=1) + (trust * counted)[:, 0], 1e-100, 0.9999)
        log_hazards = log_hazard(probability)
        log_index = log_hazard(of_stretch) - np.log(width) - log_hazards
        errors = terms * _slope(of_stretch)[:, None] - passes * _slope(probability)[:, None]
        variance = len(weights) * xp.var(errors, axis=1)
        return cls(running_maximum(log_hazards), xp.clip(log_index, -np.log(width), 0), variance)

    @classmethod
    def of_runs(
        cls, totals: Numbers, is_seen: np.ndarray, run: int, probabilities: np.ndarray
    ) -> "Clustering":
        """From a record (rows,), in which so many quiet rows as the `run` end an episode."""
        xp = namespace(totals)
        weights = is_seen / is_seen.sum()
        totals = xp.where(is_seen, totals, totals.min())
        curve = Curve.of(totals, xp.asarray(weights))
        low = curve.level(1.3 * probabilities)[:, None]
        high = curve.level(probabilities / 1.3)[:, None]
        before = xp.concatenate([xp.full(run, totals.min()), totals])
        earlier = xp.stack([before[lag : lag + len(totals)] for lag in range(run)]).max(axis=0)
        passes = passing(totals[None], low, high)
        starts = xp.maximum(passes - passing(earlier[None], low, high), 0)
        probability = passes @ weights + 1e-100
        observed = (starts @ weights + 1e-100) / probability
        # Episodes start at the rate index * probability, and count if none ended within the run.
        index = observed
        for _ in range(12):
            index = xp.minimum(observed / xp.maximum(1 - index * probability, 1e-3) ** run, 1)
        variance = (1 - observed) / xp.maximum(starts.sum(axis=1), 1)
        return cls(running_maximum(log_hazard(probability)), xp.log(index), variance)

    def _at(self, log_hazards: Numbers, table: Numbers) -> Numbers:
        return namespace(log_hazards, table).interp(log_hazards, self.log_hazards, table)

    def extremal_index(self, probability: Scalar) -> Numbers:
        log_index = self._at(log_hazard(probability), self.log_index)
        return namespace(log_index).exp(log_index)

    def variance(self, probability: Scalar) -> Numbers:
        return self._at(log_hazard(probability), self.log_variance)


class Classes(NamedTuple):
    """The windows of a question, in C classes of like covariates."""

    #: (R,) the class of the window that ends on each row of the design.
    of_row: np.ndarray
    #: (Y, C) the share of each class in each year of the record, and (Y,) the years' weights.
    shares: np.ndarray
    weights: np.ndarray

    def probabilities(self, totals: Numbers, weights: Numbers, rows: Numbers) -> Numbers:
        """(G, C) that a window of each class passes each of some falling levels, from a sample."""
        xp = namespace(totals, weights)
        overall = self.weights @ self.shares
        is_member = xp.asarray(self.of_row)[rows][:, None] == np.arange(len(overall))[None]
        passes = passing(totals[None], *_bands(totals, weights)) * weights[None]
        return passes @ (1.0 * is_member) / np.maximum(overall, 1e-12)[None]


class Episodes(NamedTuple):
    """The rule for one total, as a table that can be read both ways."""

    #: The `log_hazard` of a window and of a year, both rising.
    of_window: Numbers
    of_year: Numbers
    #: The episodes for each window that passes, and the variance of their log.
    share: Numbers
    log_variance: Numbers
    #: Whether a storm can fill more than one window.
    clusters: bool

    @classmethod
    def of(
        cls,
        windows: float,
        clustering: Clustering,
        classes: Classes | None = None,
        by_class: Numbers | None = None,
    ) -> "Episodes":
        """For a year of so many `windows`, and the `Classes.probabilities` of any `classes`."""
        if classes is None or by_class is None:
            classes = Classes(np.zeros(1, int), np.ones((1, 1)), np.ones(1))
            by_class = _GRID[:, None]
        xp = namespace(by_class, clustering.log_index)
        by_class = xp.clip(by_class, 1e-100, 1 - 1e-12)
        overall = classes.weights @ classes.shares
        probability = by_class @ overall
        index = clustering.extremal_index(by_class)
        hazards = windows * (-xp.log1p(-by_class) * index) @ classes.shares.T
        yearly = -xp.expm1(-hazards) @ classes.weights
        of_window = running_maximum(log_hazard(probability))
        # Years that are sure to pass still keep their order.
        of_year = xp.where(yearly < 1 - 1e-9, log_hazard(yearly), xp.log(hazards.min(axis=1)))
        share = (by_class * index) @ overall / probability
        variance = clustering.variance(probability)
        clusters = len(clustering.log_index) > 1
        return cls(of_window, running_maximum(of_year), share, variance, clusters)

    def _at(self, probability: Scalar, table: Numbers) -> Numbers:
        return namespace(probability, table).interp(log_hazard(probability), self.of_window, table)

    def period(self, probability: Scalar) -> Numbers:
        """The return period in years of the level that a window passes with this `probability`."""
        xp = namespace(probability, self.of_year)
        of_year = log_hazard(probability) + self._at(probability, self.of_year - self.of_window)
        return xp.where(xp.asarray(probability) > 0, 1 / _probability(of_year), np.inf)

    def probability(self, period: Scalar) -> Numbers:
        """The inverse of `period`."""
        xp = namespace(period, self.of_year)
        of_year = log_hazard(1 / period)
        return _probability(
            of_year - xp.interp(of_year, self.of_year, self.of_year - self.of_window)
        )

    def episodes_per_window(self, probability: Scalar) -> Numbers:
        """For each window that passes a level of this `probability`."""
        return self._at(probability, self.share)

    def variance(self, probability: Scalar) -> Numbers:
        """That of the log of `episodes_per_window`."""
        return self._at(probability, self.log_variance)

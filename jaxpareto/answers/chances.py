"""The probability that a question asks for, and how it changes with the margins and the model.

It is read from a weighted sample. A count of places on one row has a far quieter sampler.
"""

import abc
import dataclasses
import functools
import math

import numpy as np

from jaxpareto.answers.question import Question, Version, class_key
from jaxpareto.answers.samples import Samples
from jaxpareto.common.types import Key
from jaxpareto.coordinates.covariates import MAX_CLASSES
from jaxpareto.models.interface import Model
from jaxpareto.processes.curves import Curve
from jaxpareto.processes.drawing import design_of
from jaxpareto.processes.episodes import Clustering, Episodes
from jaxpareto.processes.refinement import Refinement
from jaxpareto.processes.regions import Regions

#: The most numbers in each of the simulations behind a count's interval, and the fewest draws.
INTERVAL_NUMBERS, MIN_DRAWS = 10**7, 2000

#: The rows near a level have up to this many times its probability, or its inverse; and are few.
NEAR_FACTOR, MAX_NEAR = 1.5, 500

#: The most numbers of a sample that are moved for an end of an interval, and the fewest rows.
MOVED_NUMBERS, MIN_MOVED = 10**6, 10_000

#: The rise in a log return period over which a place's effect on a total is measured.
RARER_STEP = 0.2


class Chance(abc.ABC):
    """One probability, with all that its interval needs."""

    #: The rows and the levels at which the errors of the margins act on it.
    question: Question
    #: Its value, its simulation error, and its value in each draw from any posterior.
    value: float
    error: float
    means: np.ndarray
    #: (R, T) how often each place passes those levels.
    rates: np.ndarray

    @abc.abstractmethod
    def under(self, model: Model) -> float:
        """With another `model`, always from the same random numbers."""

    @abc.abstractmethod
    def after(self, change: np.ndarray) -> float:
        """If the places' coefficients are off by `change` (T, 3, k)."""

    @property
    @abc.abstractmethod
    def shares(self) -> np.ndarray:
        """(R, T) the derivatives of its log in the log `rates`."""

    @abc.abstractmethod
    def episodes(self) -> Episodes:
        """The rule that gives it a return period."""

    @property
    @abc.abstractmethod
    def refinement(self) -> Refinement | None:
        """What the record's own series adds to it. `value` is the process's, before that."""

    @property
    @abc.abstractmethod
    def breadth(self) -> float:
        """As `Total.breadth`."""

    @property
    def has_own_series(self) -> bool:
        """Whether any `refinement` is by the quantity itself, and not by one that stands for it."""
        return True

    def refined_error(self) -> float:
        """The simulation error that a `refinement` adds, as a share of the value."""
        return 0.0

    def in_other_times(self) -> list[float]:
        """As `under` the fit's own model, but with draws of the error of the law of time."""
        return []


class CountChance(Chance):
    """That `count` or more places pass their levels on one row."""

    def __init__(self, key: Key, question: Question, count: int) -> None:
        self.question = question
        self._key = key
        self._count = count
        self.rates = question.laws.rates(question.design, question.levels)
        versions = question.versions(key)
        each = [
            self._simulate(version, version.laws.rates(question.design, question.levels))
            for version in versions
        ]
        self.means = np.array([parts.sum() for parts, _ in each])
        self.value = float(self.means.mean())
        self.error = float(np.sqrt(sum(variance for _, variance in each))) / len(each)
        # All else is worked out around the estimate, with one set of random numbers.
        n = min(question.effort.n, max(INTERVAL_NUMBERS // len(question.sites), MIN_DRAWS))
        self._centre = versions[0]._replace(model=question.fitted.dependence.model, n=n)
        is_centre = not question.has_draws and n == versions[0].n
        self._known = each[0][0] if is_centre else None

    def _simulate(self, version: Version, rates: np.ndarray) -> tuple[np.ndarray, float]:
        """(C, T) the `Draws.parts` of each class of rows, and the variance of their sum."""
        question = self.question
        parts = np.zeros((len(question.classes), len(question.sites)))
        variance = 0.0
        n = version.n
        if len(question.classes) > 1:  # the classes share the draws, unless there are few
            n = max(n // MAX_CLASSES, min(n, math.isqrt(n * MIN_DRAWS // 2)))
        for number, rows in enumerate(question.classes):
            own = rates[rows].mean(axis=0)
            if np.count_nonzero(own) < self._count:
                continue
            model = question.model_on(version.model, rows)
            key = class_key(version.key, number)
            draws = question.rows.at_least(key, model, question.sites, own, self._count, n)
            share = len(rows) / len(rates)
            parts[number] = share * draws.parts
            variance += share**2 * draws.variance
        return parts, variance

    @functools.cached_property
    def _parts(self) -> np.ndarray:
        return self._simulate(self._centre, self.rates)[0] if self._known is None else self._known

    def _at(self, rates: np.ndarray) -> float:
        return float(self._simulate(self._centre, rates)[0].sum())

    def under(self, model: Model) -> float:
        return float(self._simulate(self._centre._replace(model=model), self.rates)[0].sum())

    def after(self, change: np.ndarray) -> float:
        question = self.question
        moved = self._at(question.laws.perturbed(change).rates(question.design, question.levels))
        centre = self._parts.sum()
        return moved * (self.value / centre if len(self.means) == 1 and centre else 1)

    @functools.cached_property
    def shares(self) -> np.ndarray:
        shares = np.zeros_like(self.rates)
        total = self._parts.sum()
        if not total:
            return shares
        for parts, rows in zip(self._parts, self.question.classes, strict=True):
            shares[rows] = self.rates[rows] * (parts / (self.rates[rows].sum(axis=0) + 1e-300))
        # Only for days of a Pareto process is the mean in proportion to the rates.
        return shares / total * np.log2(total / (self._at(self.rates / 2) or total / 2))

    @functools.cached_property
    def _as_total(self) -> Samples | None:
        """The same event as a total that is above zero; None if it never happens."""
        question = self.question
        if np.sum(question.levels < np.inf) < self._count:
            return None
        total = question.quantity.as_total(question.levels, question.laws.lines.typical.scale)
        # A refinement takes on the noise of this sample. Episodes alone need fewer draws.
        is_refined = question.fitted.dependence.calibration is not None
        n = question.effort.n if is_refined else max(question.effort.n // 4, 20)
        effort = question.effort._replace(n=n, parameter_draws=0)
        as_total = dataclasses.replace(question, regions=Regions({"": total}), effort=effort)
        return Samples.of(self._key, as_total)

    def episodes(self) -> Episodes:
        if self._as_total is None:
            return Episodes.of(self.question.per_year or 1, Clustering.none())
        return self._as_total.episodes("")

    @property
    def refinement(self) -> Refinement | None:
        if self.question.fitted.dependence.calibration is None or self._as_total is None:
            return None
        return self._as_total.refinement("")

    def refined_error(self) -> float:
        assert self._as_total is not None
        sampled = TotalChance(self._as_total, "", 0.0)
        return sampled.error / sampled.value if sampled.value else 0.0

    @property
    def breadth(self) -> float:
        return 1 - 1 / self._count


class TotalChance(Chance):
    """That the total of this `name` is above a `level`, by its `curve` in the `samples`.

    The margins' errors act through the rows whose total is near the level, since only those can
    cross it.
    """

    def __init__(self, samples: Samples, name: str, level: float) -> None:
        self.samples = samples
        self.name = name
        self.curve = samples.curve(name)
        self.level = level
        self.total = samples.totals[name]
        self._central = float(self.curve.probability(level))
        self.means = self._central * self._by_draws()
        self.value = float(self.means.mean())
        self.error = self._simulation_error()

        asked = samples.question
        sample = samples.sample
        # Some windows near the level, and how fast the log probability falls with the level.
        near, self.hazard = self._rows_near()
        self.near = np.asarray(sample.values)[near]
        self._near_total = self.total.among(near)
        self.near_weights = sample.weights[near] / sample.weights[near].sum()
        design = design_of(asked.setting, np.asarray(sample.rows)[near], asked.days)
        levels = np.maximum(self.near.reshape(len(design), -1), asked.laws.lowest(design))
        self.question = dataclasses.replace(asked, design=design, levels=levels)
        self.rates = asked.laws.rates(design, levels) * (self.value > 0)

    def _by_draws(self) -> np.ndarray:
        """The probability in each draw from any posterior, over that at its centre."""
        draws = [curves[self.name].probability(self.level) for curves in self.samples.in_draws]
        if not draws:
            return np.ones(1)
        centre = self.at_centre().probability(self.level)
        return np.divide(draws, centre) if centre else np.ones(1)

    def at_centre(self) -> Curve:
        """The total's curve in the smaller sample that the draws are set against."""
        return self.samples.under(self.samples.question.fitted.dependence.model)[self.name]

    def _simulation_error(self) -> float:
        """The quiet rows have the weight that the others leave."""
        sample = self.samples.sample
        is_above = (self.curve.totals > self.level).astype(float)
        is_quiet = sample.is_quiet[self.curve.order]
        of_quiet = is_above[is_quiet].mean() if is_quiet.any() else self._central**2
        terms = (sample.weights[self.curve.order] * (is_above - of_quiet))[~is_quiet]
        return float(np.sqrt(len(terms) * terms.var()))

    def _rows_near(self) -> tuple[np.ndarray, float]:
        """Some rows near the level, and how fast the log probability falls with the level there.

        A total that moves in steps needs a wider band, to hold more than one value.
        """
        has_weight = self.samples.sample.weights[self.curve.order] > 0
        order, totals, cumulative = (np.asarray(part)[has_weight] for part in self.curve[:3])
        for factor in NEAR_FACTOR ** (2.0 ** np.arange(5)):
            ends = np.searchsorted(cumulative, [self._central / factor, self._central * factor])
            first = min(ends[0], len(order) - 1)
            last = min(max(ends[1], first + 20), len(order) - 1)
            gap = totals[first] - totals[last]
            if gap > 0:
                break
        rows = order[first : last + 1 : (last - first) // MAX_NEAR + 1]
        return rows, np.log(cumulative[last] / cumulative[first]) / gap if gap else 0.0

    @property
    def is_on_quiet_rows(self) -> bool:
        """Whether the rows that reach the level are mostly those on which no place is extreme."""
        sample = self.samples.sample
        rows = self.curve.order[self.curve.totals >= self.level]
        return bool(sample.weights[rows] @ sample.is_quiet[rows] > sample.weights[rows].sum() / 2)

    def under(self, model: Model) -> float:
        if self.near[0].size == 1:  # one place on one day, where the dependence has no say
            return self._central
        return float(self.samples.under(model)[self.name].probability(self.level))

    def in_other_times(self) -> list[float]:
        others = self.samples.in_other_times
        return [float(curves[self.name].probability(self.level)) for curves in others]

    def _moved(self, windows: np.ndarray, design: np.ndarray, change: np.ndarray) -> np.ndarray:
        """(n, T) the sums of `windows` (n, days, T) after a `change` in the margins."""
        days = self.question.laws.perturbed(change).moved(design, windows.reshape(len(design), -1))
        return days.reshape(windows.shape).sum(axis=1)

    def after(self, change: np.ndarray) -> float:
        sample = self.samples.sample
        asked = self.samples.question
        rows = np.arange(len(sample.weights))
        most = max(MOVED_NUMBERS // self.near[0].size, MIN_MOVED)
        if len(rows) > most:
            rows = np.sort(np.random.default_rng(0).choice(rows, most, replace=False))
        windows = np.asarray(sample.values)[rows]
        weights = np.asarray(sample.weights)[rows]
        total = self.total.among(rows)
        design = design_of(asked.setting, np.asarray(sample.rows)[rows], asked.days)
        before = float(weights @ (total(self.samples.sums[rows]) > self.level))
        after = float(weights @ (total(self._moved(windows, design, change)) > self.level))
        return after * (self.value / before if before else len(sample.weights) / len(rows))

    def level_after(self, change: np.ndarray) -> float:
        """How far the level that has this probability moves with such a `change`."""
        moved = self._near_total(self._moved(self.near, self.question.design, change))
        return float(self.near_weights @ (moved - self._near_total(self.near.sum(axis=1))))

    @functools.cached_property
    def shares(self) -> np.ndarray:
        laws = self.question.laws
        design = self.question.design
        sums = self.near.sum(axis=1)
        slopes = np.zeros_like(self.near)
        for step in (RARER_STEP, -RARER_STEP):
            moved = laws.moved(design, self.near.reshape(len(design), -1), step)
            rises = moved.reshape(self.near.shape) - self.near
            for day in range(rises.shape[1]):
                slopes[:, day] += self._near_total.gains(sums, sums + rises[:, day]) / (2 * step)
        slopes *= self.near_weights[:, None, None] * self.hazard * (self.value > 0)
        return slopes.reshape(len(design), -1)

    def episodes(self) -> Episodes:
        return self.samples.episodes(self.name)

    @property
    def refinement(self) -> Refinement | None:
        return self.samples.refinement(self.name)

    @property
    def breadth(self) -> float:
        return self.total.breadth(len(self.question.sites))

    @property
    def has_own_series(self) -> bool:
        return self.total.at_gauges is self.total

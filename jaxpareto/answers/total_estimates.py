"""The probability that a total passes a level, and the level that has a given probability.

Both take their intervals from `Estimate`. The margins' errors act through the rows whose total is
near the level, since only those can cross it.
"""

import dataclasses
import functools

import numpy as np

from jaxpareto.answers.curves import Curves, Survival
from jaxpareto.answers.estimator import Estimate, log_errors, with_draws
from jaxpareto.models.interface import Model

#: The rise in a log return period over which a place's effect on a total is measured.
STEP = 0.2

#: Stands in for a probability of zero, where the rows nearest to the level are wanted.
TINY = 1e-300


class TotalEstimate(Estimate):
    """The probability that the total of this `name` is above a `level`.

    Its question has the rows near the level as its design, and their values as its levels.
    """

    def __init__(self, curves: Curves, name: str, survival: Survival, level: float) -> None:
        self.curves, self._name, self.total = curves, name, curves.totals[name]
        self.survival, self.level, self.asked = survival, level, curves.question
        question = self.asked
        self._dependence, self._central = question.process.dependence, survival.probability(level)
        self.means = self._central * self._by_draws()
        self.value, self.error = float(self.means.mean()), survival.error(level)

        near, self._hazard = survival.window(max(self._central, TINY))
        (self._near, design), weights = curves.sample.some(near), curves.sample.rows.weights[near]
        self._weights = weights / weights.sum()
        levels = np.maximum(self._near, question.laws.lowest(design))
        self.question = dataclasses.replace(question, design=design, levels=levels)
        self.rates = self._rates(question.laws) * (self.value > 0)

    def _by_draws(self) -> np.ndarray:
        """The probability in each draw from any posterior, over that at its centre."""
        draws = [one[self._name].probability(self.level) for one in self.curves.in_draws]
        model = self._dependence.model
        centre = self.curves.under(model)[self._name].probability(self.level) if draws else 0
        return np.divide(draws, centre) if centre else np.ones(1)

    def _at(self, rates: np.ndarray, model: Model | None = None) -> float:
        assert model is not None
        if len(self.asked.sites) == self.asked.days == 1:  # the dependence has no say
            return self._central
        return self.curves.under(model)[self._name].probability(self.level)

    @functools.cached_property
    def shares(self) -> np.ndarray:
        laws, design = self.question.laws, self.question.design
        up, down = (
            self.total.gains(self._near, laws.moved(design, self._near, step))
            for step in (STEP, -STEP)
        )
        weights = np.repeat(self._weights, self.asked.days)[:, None]
        return (up - down) / (2 * STEP) * weights * self._hazard * (self.value > 0)

    def other_errors(self) -> np.ndarray:
        others = [one[self._name].probability(self.level) for one in self.curves.in_other_times]
        if not others:
            return super().other_errors()
        own = log_errors(self._at(self.rates, self._dependence.model), others)
        return np.append(super().other_errors(), own)

    def after(self, change: np.ndarray) -> float:
        rows, design = self.curves.sample
        values = self.total(self.question.laws.perturbed(change).moved(design, rows.values))
        scale = self.value / self._central if self._central else 1
        return float(rows.weights @ (values > self.level)) * scale

    def level_interval(self, probability: float) -> tuple[float, float]:
        """The ends of the interval of the level, which was found for this `probability`."""
        laws, design, before = self.question.laws, self.question.design, self.total(self._near)

        def linear() -> list[float]:
            return [
                self.level
                + self.survival.level(probability / factor)
                - self.survival.level(probability)
                + self._weights
                @ (self.total(laws.perturbed(change).moved(design, self._near)) - before)
                for change, factor in self.ends()
            ]

        draws = np.array([one[self._name].level(probability) for one in self.curves.in_draws])
        if len(draws):  # their simulation error is mostly that of the centre's smaller sample
            centre = self.curves.under(self._dependence.model)[self._name].level(probability)
            draws += self.survival.level(probability) - centre
        return with_draws(self.question, self.level, draws, linear, np.inf)

    def level_error(self) -> float:
        """The simulation error of the level."""
        high, low = (self.survival.level(self._central + side * self.error) for side in (-1, 1))
        return (high - low) / 2


def at_level(curves: Curves, name: str, level: float) -> TotalEstimate:
    return TotalEstimate(curves, name, Survival(curves.totals[name], curves.sample.rows), level)


def at_probability(
    curves: Curves, name: str, survival: Survival, probability: float
) -> TotalEstimate:
    """At the level that has this `probability`, on average over any posterior."""
    estimate = TotalEstimate(curves, name, survival, survival.level(probability))
    if len(estimate.means) > 1 and estimate.value:
        level = survival.level(probability * survival.probability(estimate.level) / estimate.value)
        return TotalEstimate(curves, name, survival, level)
    return estimate

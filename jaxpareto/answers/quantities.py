"""What a question asks of the places that pass their levels on one row."""

import abc
import dataclasses

import numpy as np

from jaxpareto.answers.events import Draws, Rows
from jaxpareto.common.checks import check_count
from jaxpareto.common.types import Key
from jaxpareto.coordinates.sites import Sites
from jaxpareto.models.interface import Model

#: A value counts as having only just passed its level up to this size.
JUST = 2.0


class Quantity(abc.ABC):
    """A number from 0 to 1 for each row, whose mean an estimator gives."""

    @abc.abstractmethod
    def value(self, passes: np.ndarray) -> np.ndarray:
        """(n,) from which places pass their levels (n, T). It is zero if none does, and does not
        fall when one more does."""

    def check(self, places: int) -> None:
        """Raise if it has no meaning for so many places."""
        return

    def draws(
        self, rows: Rows, key: Key, model: Model, sites: Sites, rates: np.ndarray, n: int
    ) -> Draws:
        """Its mean, from weighted events. A subclass may know a quicker way."""
        if not rates.any():
            return Draws(np.zeros(len(rates)), 0.0)
        sizes, probability, log_variance = rows.events(key, model, sites, rates, n)
        values, shares = np.asarray(self.value(sizes > 1), float), np.zeros(len(rates))
        for place, own in enumerate(sizes.T):  # what is lost if those that just pass no longer do
            near = (own > 1) & (own < JUST)
            without = (sizes[near] > 1) & (np.arange(len(rates)) != place)
            shares[place] = np.sum(values[near] - self.value(without))
        shares = shares if shares.sum() > 0 else rates
        mean = probability * values.mean()
        variance = probability**2 * values.var() / n + mean**2 * log_variance
        return Draws(mean * shares / shares.sum(), variance)


@dataclasses.dataclass(frozen=True)
class AtLeast(Quantity):
    """Whether `count` or more places pass."""

    count: int

    def value(self, passes: np.ndarray) -> np.ndarray:
        return passes.sum(axis=1) >= self.count

    def check(self, places: int) -> None:
        check_count("at_least", self.count, 1, places)

    def draws(
        self, rows: Rows, key: Key, model: Model, sites: Sites, rates: np.ndarray, n: int
    ) -> Draws:
        if np.count_nonzero(rates) < self.count:
            return Draws(np.zeros(len(rates)), 0.0)
        return rows.at_least(key, model, sites, rates, self.count, n)

"""Weighted events from a model, and what else depends on whether a row is a day or a year.

A *rate* is how often one place passes its level. Given those, a model needs to know nothing of the
margins.
"""

import abc
import dataclasses
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np

from jaxpareto.answers.direct import Direct
from jaxpareto.answers.totals import Total
from jaxpareto.common.types import Key
from jaxpareto.coordinates.calendars import Dates
from jaxpareto.coordinates.sites import Sites
from jaxpareto.fitting.process import FittedProcess
from jaxpareto.margins.interface import SiteLaws
from jaxpareto.models.interface import Model
from jaxpareto.models.risks import MaxRisk, Risk
from jaxpareto.simulation.pareto import simulate_signed

#: Stands in for a rate of zero, in units of the largest rate.
NEVER = 1e-9


class WeightedEvents(NamedTuple):
    """Rows on which some place passes its level. All other rows have no weight."""

    #: (n, T) how many times as rare as its level each value is. Above one, it passes.
    sizes: np.ndarray
    #: What the events weigh together, and the variance of its log from the simulation.
    probability: float
    log_variance: float


class WeightedRows(NamedTuple):
    """Rows that stand for all that can happen. A sum of weights is the probability of its rows."""

    #: (n, T) in the data's units, and (n,).
    values: np.ndarray
    weights: np.ndarray
    #: (n,) which rows are taken from the record, as no place is extreme on them.
    is_quiet: np.ndarray


#: From a key, a model, laws, a number of draws and the rarest level of interest to typical rows.
WeightedSampler = Callable[[Key, Model, SiteLaws, int, float], WeightedRows]


class Draws(NamedTuple):
    """A simulated mean."""

    #: (T,) its parts. Each is also the mean's derivative in the log rate of one place, up to one
    #: factor for all places.
    parts: np.ndarray
    variance: float

    @classmethod
    def by_last(cls, values: np.ndarray, last: np.ndarray, places: int) -> "Draws":
        """From `values` (n,), and for each the place that is the `last` to pass."""
        count = len(values)
        return cls(np.bincount(last.astype(int), values, places) / count, values.var() / count)


class Calendar(NamedTuple):
    """How long the rows are."""

    #: The rows in each unit of time that return periods are given in.
    rows_in: dict[str, float]
    #: The name of the mean number of events in a year, if there is one.
    count_name: str | None = None


#: From a key, a model, laws and a number to so many typical rows (n, T) in the data's units.
FieldSampler = Callable[[Key, Model, SiteLaws, int], np.ndarray]


@dataclasses.dataclass(frozen=True)
class Rows(abc.ABC):
    """The days or the years of a process."""

    process: FittedProcess

    #: What a simulated row is called.
    name: ClassVar[str]

    @abc.abstractmethod
    def events(
        self, key: Key, model: Model, sites: Sites, rates: np.ndarray, n: int
    ) -> WeightedEvents:
        """`n` of them. Rare levels cost no more than common ones."""

    @abc.abstractmethod
    def at_least(
        self, key: Key, model: Model, sites: Sites, rates: np.ndarray, count: int, n: int
    ) -> Draws:
        """The probability that `count` or more places pass, with far less noise than `events`."""

    @abc.abstractmethod
    def field_sampler(self, sites: Sites, risk: str | Risk) -> FieldSampler:
        """For the rows that `risk` makes events."""

    @abc.abstractmethod
    def weighted_sampler(self, sites: Sites) -> WeightedSampler:
        """For all rows, with many draws of the rare ones."""

    @abc.abstractmethod
    def event_rate(self, key: Key, model: Model, laws: SiteLaws, risk: str | Risk, n: int) -> float:
        """The probability that a row is one of those of `field_sampler`."""

    @abc.abstractmethod
    def direct(
        self, series: np.ndarray, dates: Dates | None, per_year: float | None, days: int
    ) -> Direct:
        """A tail for one `series` of sums over so many `days`, with no spatial model."""

    @abc.abstractmethod
    def calendar(self, days_per_year: float | None) -> Calendar: ...

    def check(self, probability: float) -> None:
        """Refuse a probability that the model cannot stand behind."""
        return

    def check_total(self, total: Total) -> None:
        """Refuse a quantity that has no meaning for such rows."""
        return

    def remedies(self, is_wide: bool) -> list[str]:
        """What a fit may need if it misses the record's total of one place, or of several."""
        warp = ["warp=True"] if is_wide and self.process.fit.warp is None else []
        return [*warp, "the daily values, if you have them"]

    def problems(self) -> tuple[str, ...]:
        """What the record says against the model's joint extremes."""
        return ()


def storms(key: Key, model: Model, sites: Sites, rates: np.ndarray, n: int) -> WeightedEvents:
    """Single storms that pass some level. Their `probability` is how many there are in a row.

    Each place is passed at its own rate, so that number is the sum of the rates over the mean
    number of places that a storm passes.
    """
    levels = 1 / np.maximum(rates, NEVER * rates.max())
    levels = np.minimum(levels, model.largest_value)
    sizes = simulate_signed(key, model, sites, n, MaxRisk(levels)) / levels * (rates > 0)
    counts = np.maximum(np.sum(sizes > 1, axis=1), 1)
    return WeightedEvents(sizes, rates.sum() / counts.mean(), counts.var() / counts.mean() ** 2 / n)

"""What depends on whether a row is a day or a year, beside the process itself.

A *rate* is how often one place passes its level. Given those, a model needs to know nothing of the
margins.
"""

import abc
import dataclasses
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from jaxpareto.answers.direct import Direct
from jaxpareto.common.types import Key
from jaxpareto.coordinates.calendars import Dates
from jaxpareto.coordinates.sites import Sites
from jaxpareto.fitting.process import FittedProcess
from jaxpareto.margins.interface import SiteLaws
from jaxpareto.models.interface import Model
from jaxpareto.models.risks import Risk


class Draws(NamedTuple):
    """A simulated mean."""

    #: (T,) its parts. Each is also the mean's derivative in the log rate of one place, up to one
    #: factor for all places.
    parts: np.ndarray
    variance: float

    @classmethod
    def by_last(cls, values: np.ndarray, last: np.ndarray, places: int, reach: int = 0) -> "Draws":
        """From `values` (n,), and for each the place that is the `last` to pass.

        The values lie round a circle, on which those up to `reach` apart may be correlated.
        """
        count = len(values)
        centred = values - values.mean()
        lags = range(1, min(reach, count // 4) + 1)
        together = sum(centred @ np.roll(centred, lag) for lag in lags)
        variance = (centred @ centred + 2 * max(together, 0)) / count**2
        return cls(np.bincount(last.astype(int), values, places) / count, variance)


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

    fitted: FittedProcess

    #: What a simulated row is called.
    name: ClassVar[str]
    #: Whether the values of one row happen together, so that their mean has a meaning.
    has_means: ClassVar[bool]

    @abc.abstractmethod
    def at_least(
        self, key: Key, model: Model, sites: Sites, rates: np.ndarray, count: int, n: int
    ) -> Draws:
        """The probability that `count` or more places pass, with less noise than a sample."""

    @abc.abstractmethod
    def field_sampler(self, sites: Sites, risk: str | Risk) -> FieldSampler:
        """For the rows that `risk` makes events."""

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

    @abc.abstractmethod
    def storms(self, is_high: np.ndarray, days: int) -> pd.Series:
        """The number of the storm of each window of so many `days` that `is_high`, by its row."""

    def check(self, probability: float) -> None:
        """Refuse a probability that the model cannot stand behind."""
        return

    def remedies(self, is_wide: bool) -> dict[str, str]:
        """By option, what a fit may need if it misses the record's total of one place or more."""
        warp = {"warp": "warp=True"} if is_wide and self.fitted.fit.warp is None else {}
        return warp | {"": "the daily values, if you have them"}

    def problems(self) -> tuple[str, ...]:
        """What the record says against the model's joint extremes."""
        return ()

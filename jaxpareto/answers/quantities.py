"""What a question asks of the places that pass their levels on one row."""

import abc
import dataclasses
from typing import Self

import numpy as np

from jaxpareto.common.checks import check_count
from jaxpareto.processes.totals import Excess

#: Steps of this size round a circle cover it evenly, however many are taken.
_STEP = np.sqrt(2) - 1


class Quantity(abc.ABC):
    """A number from 0 to 1 for each row, whose mean an estimator gives."""

    @abc.abstractmethod
    def value(self, passes: np.ndarray) -> np.ndarray:
        """(n,) from which places pass their levels (n, T). It is zero if none does, and does not
        fall when one more does."""

    def check(self, places: int) -> None:
        """Raise if it has no meaning for so many places."""
        return

    def as_total(self, levels: np.ndarray, scales: np.ndarray) -> Excess:
        """A total whose probability of being above zero is the mean of this quantity."""
        return Reaches("the quantity", 1, levels, scales, 1, self, levels < np.inf)


@dataclasses.dataclass(frozen=True)
class AtLeast(Quantity):
    """Whether `count` or more places pass."""

    count: int

    def value(self, passes: np.ndarray) -> np.ndarray:
        return passes.sum(axis=1) >= self.count

    def check(self, places: int) -> None:
        check_count("at_least", self.count, 1, places)

    def as_total(self, levels: np.ndarray, scales: np.ndarray) -> Excess:
        finite = np.sum(levels < np.inf)
        if finite < self.count or np.any(levels == -np.inf):
            raise ValueError(
                f"at_least is {self.count}, but only {finite} sites have a finite level."
            )
        description = f"{self.count} or more sites past their levels"
        return Excess(description, 1, levels, scales, self.count)


@dataclasses.dataclass(frozen=True, eq=False)
class Reaches(Excess):
    """How far all levels could rise before a `quantity` falls to the mark of its row.

    The rows' marks are spread evenly from 0 to 1.
    """

    quantity: Quantity
    #: Which of the question's places have a level, and the numbers of the rows in their sample.
    has_level: np.ndarray
    rows: np.ndarray | None = None

    def among(self, rows: np.ndarray) -> Self:
        return dataclasses.replace(self, rows=rows)

    def __call__(self, values: np.ndarray) -> np.ndarray:  # type: ignore[override]
        excesses = self.excesses(values)
        ranked = -np.sort(-excesses, axis=1)
        each = np.arange(len(values))
        marks = (1 + (each if self.rows is None else self.rows)) * _STEP % 1
        passes = np.zeros((len(values), len(self.has_level)), bool)
        places = ranked.shape[1]
        low = np.zeros(len(values), int)
        high = np.full(len(values), places)
        for _ in range(places.bit_length()):
            middle = np.minimum((low + high) // 2, places - 1)
            passes[:, self.has_level] = excesses >= ranked[each, middle, None]
            is_enough = self.quantity.value(passes) > marks
            high = np.where(is_enough, middle, high)
            low = np.where(is_enough, low, middle + 1)
        never = np.minimum(ranked[:, -1], 0) - 1
        return np.where(high < places, ranked[each, np.minimum(high, places - 1)], never)

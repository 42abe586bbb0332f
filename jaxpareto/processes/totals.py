"""Quantities of a field: one number for each row, from the values at all places.

Over several days, the values are each place's sums.
"""

import abc
import dataclasses
from collections.abc import Callable
from typing import Self

import jax
import numpy as np

from jaxpareto.common.checks import is_concrete
from jaxpareto.common.types import Numbers
from jaxpareto.runtime.arrays import namespace

#: A function is asked about against the fit's tail if this share of its movement goes that way.
CLEAR_MOVEMENT = 0.9

#: The most places that are raised one at a time, to see which way a function moves.
MAX_PROBED = 50


@dataclasses.dataclass(frozen=True, eq=False)
class Total(abc.ABC):
    """A function of values as the fit holds them, whose large values are the extreme ones."""

    description: str
    #: The user's own quantity is this, 1 or -1, times the total.
    side: int

    @abc.abstractmethod
    def __call__(self, values: Numbers) -> Numbers:
        """(n,) from (n, T)."""

    @property
    def suits_maxima(self) -> bool:
        """Whether its value for a year's maxima is what a user would take it for."""
        return True

    @property
    def at_gauges(self) -> "Total":
        """The total that stands for it on record."""
        return self

    def weights_at(self, places: int) -> np.ndarray:
        """(T,) how much each place counts, as far as that is known. Draws are aimed at these."""
        return np.ones(places)

    def breadth(self, places: int) -> float:
        """How much it hangs on places being extreme together: 0 for one, and near 1 for many."""
        weights = np.abs(self.weights_at(places))
        return float(1 - weights @ weights / weights.sum() ** 2)

    def used(self, places: int) -> np.ndarray:
        """(T,) which places it depends on."""
        return self.weights_at(places) != 0

    def only(self, used: np.ndarray) -> Self:
        """The same as a function of the places with these numbers, which hold all that it uses."""
        return self

    def among(self, rows: np.ndarray) -> Self:
        """The same as a function of the rows of a sample that have these numbers."""
        return self

    def gains(self, values: np.ndarray, raised: np.ndarray) -> np.ndarray:
        """(n, T) how much it rises when one place at a time takes its `raised` value."""
        gains = np.zeros_like(values)
        before = self(values)
        for place in np.flatnonzero((raised != values).any(axis=0)):
            moved = values.copy()
            moved[:, place] = raised[:, place]
            gains[:, place] = self(moved) - before
        return gains


@dataclasses.dataclass(frozen=True, eq=False)
class WeightedSum(Total):
    weights: Numbers

    def __call__(self, values: Numbers) -> Numbers:
        return values @ self.weights

    @property
    def suits_maxima(self) -> bool:
        if not is_concrete(self.weights):
            return False
        return np.count_nonzero(self.weights) == 1 and bool(np.sum(self.weights) > 0)

    def weights_at(self, places: int) -> np.ndarray:
        return np.asarray(self.weights)

    def only(self, used: np.ndarray) -> Self:
        return dataclasses.replace(self, weights=self.weights[used])

    def gains(self, values: np.ndarray, raised: np.ndarray) -> np.ndarray:
        return (raised - values) * np.asarray(self.weights)


@dataclasses.dataclass(frozen=True, eq=False)
class FieldMean(WeightedSum):
    """That of points all over a region. On record, the gauges' Thiessen mean stands for it."""

    thiessen: WeightedSum

    @property
    def at_gauges(self) -> WeightedSum:
        return self.thiessen

    def breadth(self, places: int) -> float:
        return self.thiessen.breadth(places)

    def used(self, places: int) -> np.ndarray:
        return super().used(places) | self.thiessen.used(places)

    def only(self, used: np.ndarray) -> Self:
        return dataclasses.replace(super().only(used), thiessen=self.thiessen.only(used))


@dataclasses.dataclass(frozen=True, eq=False)
class Extreme(Total):
    """The most extreme of the places, or else the least."""

    is_most: bool

    def __call__(self, values: Numbers) -> Numbers:
        return values.max(axis=1) if self.is_most else values.min(axis=1)

    @property
    def suits_maxima(self) -> bool:
        return self.is_most

    def breadth(self, places: int) -> float:
        return 0.0 if self.is_most else super().breadth(places)

    def gains(self, values: np.ndarray, raised: np.ndarray) -> np.ndarray:
        return (raised - values) * (values == self(values)[:, None])


@dataclasses.dataclass(frozen=True, eq=False)
class Function(Total):
    """A user's own, which takes the fit's values times `sign`."""

    function: Callable[[Numbers], Numbers]
    sign: int

    @classmethod
    def of(cls, function: Callable, sign: int, ladder: Numbers) -> "Function":
        """On the side to which it moves as the rows of the `ladder` (K, T) grow more extreme.

        One that moves both ways, as the difference of two places does, keeps the fit's tail.
        """
        xp = namespace(ladder)
        plain = cls("the function", sign, function, sign)
        places = ladder.shape[1]
        is_raised = np.eye(places, dtype=bool)[:: places // MAX_PROBED + 1]
        one_raised = xp.where(is_raised, ladder[-1:], ladder[:1])
        results = plain(xp.concatenate([ladder, one_raised]))
        steps = results[1 : len(ladder)] - results[: len(ladder) - 1]
        moves = namespace(results).concatenate([steps, results[len(ladder) :] - results[0]])
        falls = -moves.clip(max=0).sum() > CLEAR_MOVEMENT * abs(moves).sum()
        side = sign * (1 - 2 * falls)
        return dataclasses.replace(plain, side=int(side) if is_concrete(side) else side)

    def __call__(self, values: Numbers) -> Numbers:
        try:
            result = self.function(self.sign * values)
        except jax.errors.TracerArrayConversionError:
            raise ValueError(
                "Under jit, vmap or grad, the function given as of must be written with jax.numpy."
            ) from None
        result = np.asarray(result, float) if is_concrete(result) else result
        if result.shape != values.shape[:1]:
            raise ValueError(
                f"The function given as of must turn an array of shape {values.shape} into one "
                f"number a row, of shape {values.shape[:1]}, and it gave the shape {result.shape}. "
                "Sum or average with axis=1."
            )
        if is_concrete(result, values) and not np.isfinite(result).all():
            first = np.isfinite(result).argmin()
            row = np.array2string(self.sign * np.asarray(values[first]), precision=4, threshold=8)
            raise ValueError(
                f"The function given as of gave {result[first]} for the values {row}. It "
                "must be finite for all values, also far beyond those on record."
            )
        return self.side * result


@dataclasses.dataclass(frozen=True, eq=False)
class Excess(Total):
    """Above zero if `count` or more places are above their `levels`, in units of their `scales`."""

    levels: np.ndarray
    scales: np.ndarray
    count: int

    def excesses(self, values: np.ndarray) -> np.ndarray:
        return (values - self.levels) / self.scales

    def __call__(self, values: Numbers) -> Numbers:
        return np.partition(self.excesses(np.asarray(values)), -self.count, axis=1)[:, -self.count]

    def weights_at(self, places: int) -> np.ndarray:
        return 1.0 * (self.levels < np.inf)

    def breadth(self, places: int) -> float:
        return 1 - 1 / self.count

    def only(self, used: np.ndarray) -> Self:
        return dataclasses.replace(self, levels=self.levels[used], scales=self.scales[used])

    def gains(self, values: np.ndarray, raised: np.ndarray) -> np.ndarray:
        decides = self.excesses(values) == self(values)[:, None]
        return (raised - values) / self.scales * decides

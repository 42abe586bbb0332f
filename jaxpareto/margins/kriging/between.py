"""How the errors of the margins at some places follow from those at the gauges.

A *change* is an error in the coefficients, (places, 3, k), and *slopes* are the derivatives of
anything in such a change. A place with no gauge also has an error of its *own*, which would remain
if the gauges' margins were exact.
"""

import abc
import dataclasses
import functools
from typing import Self

import numpy as np

from jaxpareto.margins.kriging.fields import Kriged, Points, SpatialField
from jaxpareto.margins.kriging.summaries import Summaries
from jaxpareto.margins.lines import Lines


def lines_only(lines: Lines, used: np.ndarray) -> Lines:
    return type(lines)(lines.coefficients[used], lines.rate[used])


@dataclasses.dataclass(frozen=True, eq=False)
class Between(abc.ABC):
    """At T places."""

    lines: Lines
    #: (T,) the gauge whose margins each place has, or -1.
    gauge_at: np.ndarray
    #: (T, D) the weight of each gauge in all that is only averaged. Each row sums to one.
    weights: np.ndarray

    @abc.abstractmethod
    def from_gauges(self, change: np.ndarray) -> np.ndarray:
        """(..., T, 3, k) what a `change` (..., D, 3, k) at the gauges does at the places."""

    @abc.abstractmethod
    def to_gauges(self, slopes: np.ndarray) -> np.ndarray:
        """(D, 3, k) the same `slopes` (T, 3, k), in a change at the gauges."""

    @abc.abstractmethod
    def own_change(self, slopes: np.ndarray) -> np.ndarray:
        """(T, 3, k) the covariance of all places' own errors, times `slopes`."""

    @abc.abstractmethod
    def own_change_alone(self, slopes: np.ndarray) -> np.ndarray:
        """The same for each place by itself."""

    @abc.abstractmethod
    def own_draws(self, generator: np.random.Generator, count: int) -> np.ndarray:
        """(count, T, 3, k) draws of all places' own errors."""

    def only(self, used: np.ndarray) -> Self:
        """At the places with these numbers."""
        return dataclasses.replace(
            self,
            lines=lines_only(self.lines, used),
            gauge_at=self.gauge_at[used],
            weights=self.weights[used],
        )


@dataclasses.dataclass(frozen=True, eq=False)
class Weighted(Between):
    """Places that are gauges, or that lie on trend surfaces. Their `weights` serve for all."""

    #: The standard error of a log rate, which all places with no gauge share.
    error: float = 0.0

    def from_gauges(self, change: np.ndarray) -> np.ndarray:
        return np.moveaxis(np.tensordot(self.weights, change, (1, -3)), 0, -3)

    def to_gauges(self, slopes: np.ndarray) -> np.ndarray:
        return np.tensordot(self.weights.T, slopes, 1)

    @property
    def _own(self) -> np.ndarray:
        """One standard error. It raises all rates of a GEV law by one factor."""
        change = np.zeros_like(self.lines.coefficients)
        change[:, 0, 0] = self.lines.typical.scale
        change[:, 1, 0] = self.lines.typical.shape
        return change * self.error * (self.gauge_at < 0)[:, None, None]

    def own_change(self, slopes: np.ndarray) -> np.ndarray:
        return self._own * np.vdot(self._own, slopes)

    def own_change_alone(self, slopes: np.ndarray) -> np.ndarray:
        return self._own * np.sum(self._own * slopes, axis=(1, 2), keepdims=True)

    def own_draws(self, generator: np.random.Generator, count: int) -> np.ndarray:
        return np.multiply.outer(generator.standard_normal(count), self._own)


@dataclasses.dataclass(frozen=True, eq=False)
class ByKriging(Between):
    """Places whose summaries are each kriged with weights of their own."""

    points: Points
    #: (T,) the gauge that is left out at each place, if they are.
    left_out: np.ndarray | None
    summaries: Summaries
    #: A field for each summary, and (D, 3 k, 3 k) the inverse of the gauges' `Summaries.moves`.
    fields: list[SpatialField]
    to_summaries: np.ndarray

    def only(self, used: np.ndarray) -> Self:
        left_out = None if self.left_out is None else self.left_out[used]
        points = self.points.only(used)
        return dataclasses.replace(super().only(used), points=points, left_out=left_out)

    @functools.cached_property
    def _moves(self) -> np.ndarray:
        return self.summaries.moves(self.lines)

    @functools.cached_property
    def _kriged(self) -> list[Kriged]:
        each = [field.at(self.points, self.left_out) for field in self.fields]
        gauged = np.flatnonzero(self.gauge_at >= 0)
        for kriged in each:
            kriged.weights[gauged] = self.weights[gauged]
            kriged.own[gauged] = 0
        return each

    def _in_summaries(self, slopes: np.ndarray) -> np.ndarray:
        """(3 k, T)."""
        return np.einsum("tfc,tc->ft", self._moves, slopes.reshape(len(slopes), -1))

    def _as_change(self, of_summaries: list[np.ndarray]) -> np.ndarray:
        *leading, count = np.shape(of_summaries[0])
        by_place = np.reshape(of_summaries, (len(of_summaries), -1, count)).T
        return (
            (np.ascontiguousarray(by_place) @ self._moves)
            .swapaxes(0, 1)
            .reshape(*leading, count, 3, -1)
        )

    def from_gauges(self, change: np.ndarray) -> np.ndarray:
        flat = change.reshape(*change.shape[:-2], -1)
        at_gauges = np.einsum("...dc,dcf->f...d", flat, self.to_summaries)
        pairs = zip(at_gauges, self._kriged, strict=True)
        return self._as_change([own @ kriged.weights.T for own, kriged in pairs])

    def to_gauges(self, slopes: np.ndarray) -> np.ndarray:
        pairs = zip(self._in_summaries(slopes), self._kriged, strict=True)
        at_gauges = np.array([own @ kriged.weights for own, kriged in pairs])
        flat = np.einsum("dcf,fd->dc", self.to_summaries, at_gauges)
        return flat.reshape(len(flat), 3, -1)

    def own_change(self, slopes: np.ndarray) -> np.ndarray:
        is_ungauged = self.gauge_at < 0
        each = zip(self.fields, self._kriged, self._in_summaries(slopes), strict=True)
        return self._as_change(
            [
                field.error_times(self.points, kriged.weights, own * is_ungauged) * is_ungauged
                for field, kriged, own in each
            ]
        )

    def own_change_alone(self, slopes: np.ndarray) -> np.ndarray:
        pairs = zip(self._in_summaries(slopes), self._kriged, strict=True)
        return self._as_change([own * kriged.own for own, kriged in pairs])

    def own_draws(self, generator: np.random.Generator, count: int) -> np.ndarray:
        is_ungauged = self.gauge_at[None] < 0
        return self._as_change(
            [
                field.error_draws(self.points, kriged.weights, generator, count) * is_ungauged
                for field, kriged in zip(self.fields, self._kriged, strict=True)
            ]
        )

"""Margins whose three parameters are linear in covariates: what tails and maxima share."""

from typing import NamedTuple

import numpy as np

from jaxpareto.common.types import Numbers
from jaxpareto.margins.formulas import excess_at, log_pareto, log_pareto_slopes
from jaxpareto.runtime.arrays import namespace

#: A log return period that stands for the end point of a tail.
FAR = 50.0

#: A rise in log return periods: for all rows, or (R, 1) for each.
Rarer = float | np.ndarray


class DayTails(NamedTuple):
    """The tails on some days, each (..., D)."""

    threshold: np.ndarray
    scale: np.ndarray
    shape: np.ndarray

    def log_pareto(self, x: Numbers) -> np.ndarray:
        """Minus the log of the probability that a value above the threshold is above `x` too."""
        xp = namespace(x, *self)
        finite = xp.where(xp.isinf(x), self.threshold, x)
        return xp.where(xp.isinf(x), x, log_pareto(finite - self.threshold, *self[1:]))

    def level(self, z: np.ndarray) -> np.ndarray:
        """The inverse of `log_pareto`."""
        xp = namespace(z, *self)
        z = xp.minimum(z, 700 / xp.maximum(self.shape, 1))
        return self.threshold + excess_at(z, self.scale, self.shape)


class Lines(NamedTuple):
    """The tails of some sites as functions of a standardised design."""

    #: (D, 3, k) of the threshold, the log scale and the shape.
    coefficients: np.ndarray
    #: (D,) the rate of passing the threshold.
    rate: np.ndarray
    #: Fits that were saved in formats 3 and 4 have this, and keep it. Nothing reads it.
    from_zero: np.ndarray | None = None

    def at(self, design: Numbers) -> DayTails:
        """For rows (..., k)."""
        xp = namespace(design, self.coefficients)
        coefficients = xp.asarray(self.coefficients)
        threshold, log_scale, shape = (xp.dot(design, coefficients[:, row].T) for row in range(3))
        return DayTails(threshold, xp.exp(log_scale), shape)

    @property
    def typical(self) -> DayTails:
        """At the record's mean covariates."""
        return self.at(np.eye(self.coefficients.shape[-1])[0])

    def carried(self, x: Numbers, source: DayTails, target: DayTails) -> np.ndarray:
        """`x` (..., D) with the same probability on other days, if it is above the threshold."""
        xp = namespace(x, *source, *target)
        return target.level(source.log_pareto(xp.maximum(x, source.threshold)))

    def rates(self, design: np.ndarray, levels: np.ndarray, change: np.ndarray) -> np.ndarray:
        """(R, D) the probabilities of passing `levels`, after a `change` in the coefficients.

        An error in the threshold is one in the rate: the tail above it is fitted wherever it is.
        """
        day, moves = self.at(design), np.einsum("rk,dmk->mrd", design, change)
        moved = DayTails(day.threshold, day.scale * np.exp(moves[1]), day.shape + moves[2])
        return np.minimum(self.rate * np.exp(moves[0] / day.scale - moved.log_pareto(levels)), 1)

    def moved(
        self, design: np.ndarray, x: np.ndarray, change: np.ndarray, rarer: Rarer = 0.0
    ) -> np.ndarray:
        """The values `x` (R, D) of the rows `design`, after a `change` as in `rates`, and with
        their log return periods raised by `rarer`. Those up to the threshold stay."""
        day, moves = self.at(design), np.einsum("rk,dmk->mrd", design, change)
        after = DayTails(day.threshold, day.scale * np.exp(moves[1]), day.shape + moves[2])
        z = np.minimum(day.log_pareto(np.maximum(x, day.threshold)), FAR)
        return np.where(x > day.threshold, after.level(z + moves[0] / day.scale + rarer), x)

    def slopes(self, design: np.ndarray, levels: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(D, 3, k) of the log `rates` times `weights` (R, D). Past an end point, those far out."""
        day = self.at(design)
        own = -log_pareto_slopes(np.nan_to_num(day.log_pareto(levels), posinf=10), day.shape)
        each = np.concatenate([1 / day.scale[..., None], own], axis=-1) * weights[..., None]
        return np.einsum("rdm,rk->dmk", each, design)

    def as_change(self, differences: np.ndarray) -> np.ndarray:
        """The `change` of `rates` that stands for small `differences` (..., D, 3, k) in the
        coefficients themselves."""
        change = differences.copy()
        typical = self.typical
        change[..., 1, :] -= (typical.shape / typical.scale)[:, None] * differences[..., 0, :]
        return change

    def sampling_covariance(self) -> np.ndarray:
        """(D, 3, 3) that of such a change for one exceedance, at the sites' median shape."""
        shape = np.clip(np.median(self.typical.shape), -0.3, 0.5)
        covariance = np.zeros((len(self.rate), 3, 3))
        covariance[:, 0, 0] = self.typical.scale**2
        covariance[:, 1:, 1:] = (1 + shape) * np.array([[2, -1], [-1, 1 + shape]])
        return covariance

    def size_rate(self) -> float:
        """That of a level which is passed every year or two, and is above all thresholds."""
        return float(min(np.median(self.rate) / 15, self.rate.min() / 2))

"""Margins whose three parameters are linear in covariates: what tails and maxima share."""

import dataclasses
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from jaxpareto.common.problems import Problem
from jaxpareto.common.reporting import Tabular
from jaxpareto.common.types import Numbers
from jaxpareto.coordinates.covariates import Covariates, When
from jaxpareto.coordinates.sites import Sites
from jaxpareto.margins.formulas import excess_at, log_pareto, log_pareto_slopes
from jaxpareto.margins.interpolation import inverse_distance_weights
from jaxpareto.runtime.arrays import namespace

#: A log return period that stands for the end point of a tail.
FAR = 50.0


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
        threshold, log_scale, shape = xp.einsum("...k,dmk->m...d", design, self.coefficients)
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
        self, design: np.ndarray, x: np.ndarray, change: np.ndarray, rarer: float = 0.0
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


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class LinearMargins(Tabular):
    """Fitted `Lines` with their errors. `scale` and `shape` are those at the covariates' means."""

    sites: Sites
    covariates: Covariates
    lines: Lines
    #: (rows, D) the data, and (D,) the step of each site's record.
    x: np.ndarray
    resolution: np.ndarray
    #: (3, k) which coefficients were estimated, and which of those the sites share.
    free: np.ndarray
    shared: np.ndarray
    #: (G, D, 3, k) independent terms of the coefficients' error, and (rows,) the term of each row.
    errors: np.ndarray
    clusters: np.ndarray
    #: (D,) False where the usual standard errors do not hold.
    valid: np.ndarray
    loglik: float
    problems: tuple[Problem, ...]
    #: (D,) with `shrink_shapes`, the share of its own deviation that each shape keeps.
    own_share: np.ndarray | None = dataclasses.field(default=None, kw_only=True)

    #: The name of the first parameter, and of the whole.
    first: ClassVar[str]
    title: ClassVar[str]

    scale = property(lambda self: self.lines.typical.scale)
    shape = property(lambda self: self.lines.typical.shape)

    def _design(self, when: When) -> np.ndarray:
        """(k,) for a date or some covariates' values, with the others at their means."""
        return self.covariates.design(self.covariates.rows(when)[0]).mean(axis=0)

    def weights(self, sites: Sites) -> np.ndarray:
        """(T, D) the weight of each gauge at other places, by inverse squared distance."""
        if sites is self.sites:
            return np.eye(len(sites))
        if not self.sites.located:
            raise ValueError("Margins at new places need gauges with coordinates.")
        return inverse_distance_weights(sites.distances(self.sites))

    def lines_at(self, sites: Sites) -> Lines:
        """At other places."""
        weights = self.weights(sites)
        return type(self.lines)(*(np.tensordot(weights, part, 1) for part in self.lines[:2]))

    @property
    def _parts(self) -> tuple[str, ...]:
        return self.first, "log_scale", "shape"

    def coefficients(self) -> pd.DataFrame:
        """Each site's "estimate" and "std. error" of each part's coefficient on each covariate."""
        units, names = self.covariates.to_own_units, ["constant", *self.covariates.names]
        errors = np.sqrt(np.sum((self.errors @ units) ** 2, axis=0))
        errors[~self.valid, 1:] = np.nan
        labels = [self.sites.index, self._parts, names]
        codes = np.indices(errors.shape).reshape(3, -1)  # in order, as pandas wants for lookups
        table = pd.DataFrame(
            {"estimate": (self.lines.coefficients @ units).ravel(), "std. error": errors.ravel()},
            pd.MultiIndex(labels, codes, names=["site", "part", "covariate"]),
        )
        return table[np.tile(self.free.ravel(), len(self.sites))]

    def table(self) -> pd.DataFrame:
        """A row a site: the tails at the mean covariates, and then the slopes."""
        table = pd.DataFrame(
            np.transpose(self.lines.typical), self.sites.index, [self.first, "scale", "shape"]
        )
        slopes = self.lines.coefficients @ self.covariates.to_own_units
        for part, column in np.argwhere(self.free[:, 1:]):
            table[f"{self._parts[part]}:{self.covariates.names[column]}"] = slopes[
                :, part, 1 + column
            ]
        return table if self.own_share is None else table.assign(own_share=self.own_share)

    def _layout(self) -> tuple[list[str], pd.DataFrame, list[str]]:
        names = ", ".join(self.covariates.names)
        heading, notes = self.title, []
        if names:
            heading += f" that vary with {names}"
            notes.append(
                "The first columns hold for a day or year with average covariates, and the others "
                "are slopes. coefficients() gives their standard errors."
            )
        return [heading], self.table(), notes + [f"Warning: {problem}" for problem in self.problems]

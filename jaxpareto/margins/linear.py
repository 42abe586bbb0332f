"""Fitted margins that are linear in covariates, with their errors and their tables."""

import abc
import dataclasses
import functools
from typing import ClassVar

import numpy as np
import pandas as pd

from jaxpareto.common.problems import Problem
from jaxpareto.common.reporting import Tabular
from jaxpareto.coordinates.covariates import Covariates, When
from jaxpareto.coordinates.sites import Sites
from jaxpareto.margins.kriging.between import Between
from jaxpareto.margins.kriging.gauges import Kriging
from jaxpareto.margins.lines import Lines


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class LinearMargins(Tabular, abc.ABC):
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
    #: The covariates of the `sites` that other places are kriged with.
    site_covariates: tuple[str, ...] = dataclasses.field(default=(), kw_only=True)

    #: The name of the first parameter, and of the whole.
    first: ClassVar[str]
    title: ClassVar[str]

    scale = property(lambda self: self.lines.typical.scale)
    shape = property(lambda self: self.lines.typical.shape)

    def _design(self, when: When) -> np.ndarray:
        """(k,) for a date or some covariates' values, with the others at their means."""
        return self.covariates.design(self.covariates.rows(when)[0]).mean(axis=0)

    @abc.abstractmethod
    def _origin(self) -> float:
        """As `Kriging.origin`."""

    @functools.cached_property
    def _kriging(self) -> Kriging:
        counts = np.sum(~np.isnan(self.x), axis=0) * self.lines.rate
        shares = np.tile(1.0 * (self.free & ~self.shared)[2], (len(counts), 1))
        if self.own_share is not None:
            shares[:, 0] = self.own_share
        design = self.covariates.design()
        return Kriging(
            self.sites, self.site_covariates, self.lines, design, self._origin(), counts, shares
        )

    def _between(self, sites: Sites) -> Between:
        """At places that carry their covariates."""
        if sites is self.sites:
            return self._kriging.at_gauges(np.arange(len(sites)))
        return self._kriging.at(sites)

    def weights(self, sites: Sites) -> np.ndarray:
        """(T, D) roughly how much each gauge counts at other places."""
        return self._between(sites).weights

    def lines_at(self, sites: Sites) -> Lines:
        """At other places."""
        return self._between(sites).lines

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

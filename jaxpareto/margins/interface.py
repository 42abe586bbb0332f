"""All that answers know of margins, whether ranks, tails, latent fields or GEV laws.

Each is a law at every place whose three parameters are linear in a *design*, the standardised
covariates of a row. Margins that do not vary have a design of one column.
"""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from jaxpareto.common.problems import Problem
from jaxpareto.common.types import Key, Table
from jaxpareto.coordinates.covariates import Covariates
from jaxpareto.coordinates.sites import Sites
from jaxpareto.margins.interpolation import MIN_WEIGHT
from jaxpareto.margins.kriging.between import Between, lines_only
from jaxpareto.margins.kriging.gauges import Kriging
from jaxpareto.margins.kriging.reach import doubts
from jaxpareto.margins.lines import Lines, Rarer
from jaxpareto.margins.rounding import as_recorded, cell_edges


class MarginErrors(NamedTuple):
    """How wrong the coefficients (D, 3, k) of the gauges may be."""

    #: (G, D, 3, k) independent terms, and (rows,) the term of each row; None if each is its own.
    terms: np.ndarray
    clusters: np.ndarray | None
    #: Their mean.
    bias: np.ndarray


class Gauges(NamedTuple):
    """The record that some laws were estimated from."""

    sites: Sites
    #: (rows, D) as it was written down, and (D,) the steps that it was written in.
    x: np.ndarray
    steps: np.ndarray
    problems: tuple[str, ...]
    #: Only intervals need these, so they are worked out when they are first asked for.
    errors: Callable[[], MarginErrors]
    kriging: Kriging


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class SiteLaws(abc.ABC):
    """The laws at T places, which are the D `gauges` or are kriged between them."""

    sites: Sites
    covariates: Covariates
    lines: Lines
    gauges: Gauges
    #: How the places follow from the gauges; None at the gauges themselves.
    between: Between | None = dataclasses.field(default=None, kw_only=True)
    #: (T, 3, k) an error in the coefficients, which `rates` takes into account.
    change: np.ndarray | None = dataclasses.field(default=None, kw_only=True)

    @abc.abstractmethod
    def at(self, sites: Sites) -> Self:
        """The gauges' laws, carried to other places, which have their covariates with them."""

    @abc.abstractmethod
    def left_out(self) -> Self:
        """The laws that each gauge would get from the others."""

    def unpooled(self) -> "SiteLaws":
        """Those that each gauge has from its own record."""
        return self

    @abc.abstractmethod
    def ordinary(self) -> np.ndarray:
        """(T,) the mean value of an ordinary row."""

    @abc.abstractmethod
    def refitted(self, record: Table, sites: Sites) -> "SiteLaws":
        """Laws of the same form, fitted to the `record` of other places."""

    @abc.abstractmethod
    def lowest(self, design: np.ndarray) -> np.ndarray:
        """(R, T) the values above which the laws hold on the rows `design` (R, k)."""

    @abc.abstractmethod
    def on_rows(self, values: np.ndarray, design: np.ndarray) -> np.ndarray:
        """`values` (..., T) of the typical row, as they would be on the rows `design` (..., k)."""

    @abc.abstractmethod
    def interpolation_problems(self) -> list[Problem]:
        """What speaks against carrying these laws to places with no gauge."""

    @property
    def has_draws(self) -> bool:
        """Whether they hold a posterior."""
        return False

    def drawn(self, key: Key, count: int, joint: bool) -> list[Self]:
        """Copies from their posterior. Unless `joint`, all places share their random numbers."""
        return [self] * count

    def summed_over(self, days: int) -> Self:
        """For a question about sums over so many `days`."""
        return self

    def perturbed(self, change: np.ndarray) -> Self:
        """A copy in which the coefficients are off by `change` (T, 3, k)."""
        return dataclasses.replace(self, change=change)

    def only(self, used: np.ndarray, sites: Sites | None = None) -> Self:
        """The laws at the places with these numbers, which any other `sites` then have."""
        if len(used) == len(self.sites) and sites is None:
            return self
        sites = self.sites[used] if sites is None else sites
        between = self.between.only(used) if self.between else self.gauges.kriging.at_gauges(used)
        lines = lines_only(self.lines, used)
        return dataclasses.replace(self, sites=sites, lines=lines, between=between)

    def moved(self, design: np.ndarray, values: np.ndarray, rarer: Rarer = 0.0) -> np.ndarray:
        """`values` (R, T) of the rows `design`, as they are with any error of these laws, and with
        their log return periods raised by `rarer`."""
        return self.lines.moved(design, values, self._change, rarer)

    @property
    def _change(self) -> np.ndarray:
        return np.zeros_like(self.lines.coefficients) if self.change is None else self.change

    def from_gauges(self, change: np.ndarray) -> np.ndarray:
        """(T, 3, k) what a `change` (D, 3, k) in the gauges' coefficients does at the places."""
        return change if self.between is None else self.between.from_gauges(change)

    def to_gauges(self, slopes: np.ndarray) -> np.ndarray:
        """(D, 3, k) derivatives in the gauges' coefficients, from `slopes` in the places'."""
        return slopes if self.between is None else self.between.to_gauges(slopes)

    def own_change(self, slopes: np.ndarray) -> np.ndarray:
        """(T, 3, k) the covariance of the errors that come from having no gauge, times `slopes`."""
        return np.zeros_like(slopes) if self.between is None else self.between.own_change(slopes)

    def own_draws(self, generator: np.random.Generator, count: int) -> np.ndarray:
        """(count, T, 3, k) draws of those errors."""
        if self.between is None:
            return np.zeros((count, *self.lines.coefficients.shape))
        return self.between.own_draws(generator, count)

    def rates(self, design: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """(R, T) how often each place passes its level on each of the rows `design` (R, k)."""
        return self.lines.rates(design, levels, self._change)

    def slopes(self, design: np.ndarray, levels: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """(T, 3, k) the derivatives of the log `rates` times `shares` (R, T)."""
        return self.lines.slopes(design, levels, shares)

    @property
    def gauge_at(self) -> np.ndarray:
        """(T,) the gauge that stands at each place, or -1."""
        return np.arange(len(self.sites)) if self.between is None else self.between.gauge_at

    def problems(self, used: np.ndarray) -> list[Problem]:
        """What is wrong with the laws at the `used` places (T,)."""
        behind = used
        if self.between is not None:
            behind = np.any(np.abs(self.between.weights[used]) > MIN_WEIGHT, axis=0)
        problems = self.gauges.sites.concerning(self.gauges.problems, behind)
        ungauged = used & (self.gauge_at < 0)
        if not ungauged.any():
            return problems
        found = doubts(self.gauges.kriging, self.sites[ungauged])
        return problems + self.interpolation_problems() + [doubt.problem for doubt in found]

    def before_rounding(self, levels: np.ndarray) -> np.ndarray:
        """(T,) what must be exceeded for the record of a place to show more than its level."""
        gauged, edges = self.gauge_at >= 0, levels.copy()
        columns = self.gauge_at[gauged]
        x, steps = self.gauges.x[:, columns], self.gauges.steps[columns]
        edges[gauged] = cell_edges(x, steps, levels[gauged])
        return edges

    def as_recorded(self, values: np.ndarray, above: np.ndarray | None = None) -> np.ndarray:
        """Round `values` (..., T) in place, at the places whose gauge rounds. Those that are not
        `above` some levels (T,) are known to be rounded already."""
        x, steps = self.gauges.x, self.gauges.steps
        for place in np.flatnonzero((self.gauge_at >= 0) & (steps[self.gauge_at] > 0)):
            gauge, own = self.gauge_at[place], values[..., place]
            some: Any = ... if above is None else own > above[place]
            own[some] = as_recorded(own[some], x[:, gauge], steps[gauge])
        return values

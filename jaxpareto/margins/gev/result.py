"""Generalized extreme value laws for block maxima.

With z(x) = log(1 + shape (x - location) / scale) / shape, the log of a unit Frechet value,
P(X <= x) = exp(-exp(-z)). That z is the one of the generalized Pareto tails.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from jaxpareto.common.checks import check_probability, option_error
from jaxpareto.common.reporting import warn_of
from jaxpareto.common.types import Numbers, Table
from jaxpareto.coordinates.covariates import When
from jaxpareto.coordinates.longitudes import beside
from jaxpareto.coordinates.sites import Sites, check_sites
from jaxpareto.margins.formulas import log_pareto_slopes
from jaxpareto.margins.gev.likelihood import profile_ends
from jaxpareto.margins.interpolation import MIN_WEIGHT
from jaxpareto.margins.kriging.between import Between, Weighted
from jaxpareto.margins.kriging.reach import doubts
from jaxpareto.margins.linear import LinearMargins
from jaxpareto.margins.lines import FAR, DayTails, Lines, Rarer
from jaxpareto.margins.regression import Pattern

#: The inverse of the information of one maximum at a shape of zero, for the location in units of
#: the scale, the log scale and the shape.
_INVERSE_INFORMATION = [[1.249, 0.338, -0.258], [0.338, 0.653, -0.147], [-0.258, -0.147, 0.477]]

#: The location of rain or wind is about so many scales above zero.
SCALES_TO_ORIGIN = 3


class GEV(NamedTuple):
    """The laws of some sites."""

    location: np.ndarray
    scale: np.ndarray
    shape: np.ndarray


class GEVLines(Lines):
    """`Lines` with a location in the threshold's place. A rate is that of storms above a level."""

    def carried(self, x: Numbers, source: DayTails, target: DayTails) -> np.ndarray:
        return target.level(source.log_pareto(x))

    def rates(self, design: np.ndarray, levels: np.ndarray, change: np.ndarray) -> np.ndarray:
        moved = self._replace(coefficients=self.coefficients + change)
        return np.exp(
            -np.maximum(moved.at(design).log_pareto(levels), -3)
        )  # then sure to be passed

    def moved(
        self, design: np.ndarray, x: np.ndarray, change: np.ndarray, rarer: Rarer = 0.0
    ) -> np.ndarray:
        after = self._replace(coefficients=self.coefficients + change).at(design)
        return after.level(np.clip(self.at(design).log_pareto(x), -FAR, FAR) + rarer)

    def derivatives(self, design: np.ndarray, log_z: np.ndarray) -> np.ndarray:
        """(R, D, 3) of finite `log_z`, at fixed values, in the three parameters."""
        year = self.at(design)
        shift = -np.exp(-year.shape * log_z) / year.scale
        return np.concatenate([shift[..., None], log_pareto_slopes(log_z, year.shape)], axis=-1)

    def slopes(self, design: np.ndarray, levels: np.ndarray, weights: np.ndarray) -> np.ndarray:
        log_z = np.nan_to_num(self.at(design).log_pareto(levels), posinf=10, neginf=-3)
        return np.einsum(
            "rdm,rk->dmk", -self.derivatives(design, log_z) * weights[..., None], design
        )

    def as_change(self, differences: np.ndarray) -> np.ndarray:
        return differences

    def sampling_covariance(self) -> np.ndarray:
        units = np.ones((len(self.rate), 3))
        units[:, 0] = self.typical.scale
        return units[:, :, None] * units[:, None] * np.array([_INVERSE_INFORMATION])

    def size_rate(self) -> float:
        return 0.5


def surface_design(
    sites: Sites, names: Sequence[str], gauges: np.ndarray | None = None
) -> np.ndarray:
    """(D, s) some of the sites' covariates and coordinates, with any longitudes on the side of the
    date line that the design of the `gauges` has."""
    known = dict(sites.covariates or {})
    if sites.located:
        axes = ("x", "y") if sites.frame is None else ("lon", "lat")
        known |= zip(
            axes, np.transpose(sites.coords if sites.frame is None else sites.lonlat), strict=False
        )
    if lacking := [name for name in names if name not in known]:
        raise option_error(
            f"The trend surfaces need {lacking[0]!r} at every site, and these have {list(known)}. "
            "Give Sites(covariates=), or covariates=.",
            "covariates",
        )
    table = np.column_stack([known[name] for name in names])
    return table if sites.frame is None else beside(table, names, gauges)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class GEVFit(LinearMargins):
    """Fitted GEV laws. `location`, `scale` and `shape` have one entry a site."""

    #: What the trend surfaces are linear in; nothing if each site has its own law.
    surfaces: tuple[str, ...]

    first, title = "location", "Generalized extreme value laws"
    location = property(lambda self: self.lines.typical.threshold)
    location_se = property(lambda self: self._standard_errors[0])
    scale_se = property(lambda self: self._standard_errors[1] * self.scale)
    shape_se = property(lambda self: self._standard_errors[2])

    @property
    def _standard_errors(self) -> np.ndarray:
        return np.where(self.valid, np.linalg.norm(self.errors[..., 0], axis=0).T, np.nan)

    def table(self) -> pd.DataFrame:
        table = super().table()
        for place, name in enumerate(("location_se", "scale_se", "shape_se")):
            table.insert(1 + 2 * place, name, getattr(self, name))
        return table.assign(years=(~np.isnan(self.x)).sum(axis=0), valid=self.valid)

    def _origin(self) -> float:
        lowest = self.location.argmin()
        return float(self.location[lowest] - SCALES_TO_ORIGIN * self.scale[lowest])

    def _misfit(self, lines: Lines) -> float:
        """The standard error of a log rate, by how well `lines` give the gauges' median maxima."""
        predicted = lines.typical.level(-np.log(np.log(2)))
        errors = (np.nanmedian(self.x, axis=0) - predicted) / self.scale
        noise = 1 / (np.log(2) ** 2 * (~np.isnan(self.x)).sum(axis=0))
        return float(max(np.mean(errors**2 - noise), 0) ** 0.5)

    def _between(self, sites: Sites) -> Between:
        """The gauges lie on any trend surfaces, so a regression on them gives those exactly."""
        if not self.surfaces or sites is self.sites:
            return super()._between(sites)
        own = surface_design(self.sites, self.surfaces)
        new = surface_design(sites.like(self.sites), self.surfaces, own)
        own, new = ((one - own.mean(axis=0)) / own.std(axis=0) for one in (own, new))
        weights = 1 / len(own) + new @ np.linalg.pinv(own)
        lines = GEVLines(np.tensordot(weights, self.lines.coefficients, 1), np.ones(len(sites)))
        return Weighted(lines, self._kriging.gauge_at(sites), weights, self._misfit(self.lines))

    def places(self, sites: Sites | None, covariates: Table | None) -> Sites:
        """The gauges, or other `sites` with their `covariates`."""
        if sites is None:
            return self.sites
        check_sites(sites)
        if sites is self.sites and covariates is None:
            return sites
        self._kriging.check_located()
        return (sites if covariates is None else sites.with_covariates(covariates)).like(self.sites)

    def when(self, when: When = None) -> GEV:
        """The gauges' laws at values of the covariates. Those left out take their means."""
        return self.at(self.sites, when=when)

    def at(self, sites: Sites, covariates: Table | None = None, *, when: When = None) -> GEV:
        """The laws at other places: on any trend surfaces, or else by kriging."""
        places = self.places(sites, covariates)
        between = self._between(places)
        self._warn_of_reach(places, between)
        return GEV(*between.lines.at(self._design(when)))

    def _warn_of_reach(self, places: Sites, between: Between) -> None:
        ungauged = between.gauge_at < 0
        if ungauged.any():
            warn_of([doubt.problem for doubt in doubts(self._kriging, places[ungauged])])

    def log_frechet(self, x: Table, design: np.ndarray) -> np.ndarray:
        """z for `x` (rows, D). A rounded value takes the middle of its cell's probability."""
        year, x = self.lines.at(design), np.asarray(x, float)
        ends = [year.log_pareto(x + side * self.resolution) for side in (-0.5, 0.5)]
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            middle = -np.log(np.log(2) - np.logaddexp(*-np.exp(-np.array(ends))))
        log_z = np.where(self.resolution > 0, middle, ends[0])
        if np.isinf(log_z).any():
            row, site = np.argwhere(np.isinf(log_z))[0]
            end = np.broadcast_to(year.threshold - year.scale / (year.shape + 1e-300), x.shape)[
                row, site
            ]
            raise option_error(
                f"The value {x[row, site]:.6g} at {self.sites.label(site)}, in row {row}, is past "
                f"the end point of its GEV law, {end:.6g}. Fit the law to these years, or give "
                f'margins="ranks" to fit_maxima.',
                "margins",
            )
        return log_z

    def to_frechet(self, x: Table, *, when: When = None) -> np.ndarray:
        """`x` (years, D) on the unit Frechet scale. By default its rows are the fitted years."""
        x = np.atleast_2d(self.sites.columns("x", x))
        own = when is None and len(x) == len(self.x)
        return np.exp(self.log_frechet(x, self.covariates.design() if own else self._design(when)))

    def return_levels(
        self,
        periods: float | Sequence[float],
        *,
        when: When = None,
        sites: Sites | None = None,
        covariates: Table | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The levels that a year's maximum passes with probability 1 / `periods`, with intervals.

        Those are from the profile likelihood. If sites share anything, and at other `sites`, they
        are by the delta method, which allows for dependence between the sites and for the error of
        having no gauge. Covariates that `when` leaves out take their means.
        """
        check_probability("level", level)
        places, design, tables = self.places(sites, covariates), self._design(when), {}
        between = self._between(places)
        lines = between.lines
        errors = between.from_gauges(self.errors) @ design
        critical = special.ndtri((1 + level) / 2)
        year: DayTails = lines.at(design)
        for period in np.atleast_1d(periods).tolist():
            if not 1 < period < np.inf:
                raise ValueError(f"A return period must be above 1 year and finite, not {period}.")
            log_z = np.full(len(places), -np.log(-np.log1p(-1 / period)))
            value, slopes = year.level(log_z), GEVLines(*lines).derivatives(design, log_z)
            slopes = slopes / slopes[:, :1]
            in_lines = slopes[..., None] * design
            own = np.sum(between.own_change_alone(in_lines) * in_lines, axis=(1, 2))
            error = np.sqrt(np.sum(np.sum(errors * slopes, axis=-1) ** 2, axis=0) + own)
            is_pooled = (
                self.surfaces or self.own_share is not None or np.any(self.free & self.shared)
            )
            if places is self.sites and not is_pooled:
                rows, pattern = self.covariates.design(), Pattern(self.free, self.shared)
                problem = self.x, self.resolution, rows, design, pattern, lines.coefficients
                ends = profile_ends(*problem, log_z[0], error, critical)
            else:
                excess = np.maximum(value - year.threshold, 0) + year.scale
                ends = value + excess * np.expm1(np.outer([-critical, critical], error / excess))
            tables[period] = pd.DataFrame(
                {"level": value, "lower": ends[0], "upper": ends[1]}, places.index
            )
        is_behind = np.abs(between.weights).max(axis=0) > MIN_WEIGHT
        warn_of(self.sites.concerning(self.problems, is_behind))
        self._warn_of_reach(places, between)
        return pd.concat(tables, names=["period"])

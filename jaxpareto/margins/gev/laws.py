"""The laws of block maxima behind the interface of `SiteLaws`."""

import dataclasses
from typing import NoReturn, Self

import numpy as np

from jaxpareto.common.problems import Problem
from jaxpareto.common.types import Table
from jaxpareto.coordinates.sites import Sites
from jaxpareto.margins.gev.fit import fit_laws
from jaxpareto.margins.gev.result import GEVFit
from jaxpareto.margins.interface import Gauges, MarginErrors, SiteLaws
from jaxpareto.margins.interpolation import MAX_MEDIAN_ERROR
from jaxpareto.margins.regression import Pattern


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class MaximaLaws(SiteLaws):
    """GEV laws. A rate is that of the storms in a year that pass a level."""

    fitted: GEVFit

    @classmethod
    def of(cls, fitted: GEVFit) -> "MaximaLaws":
        errors = MarginErrors(fitted.errors, fitted.clusters, np.zeros_like(fitted.errors[0]))
        gauges = Gauges(
            fitted.sites,
            fitted.x,
            fitted.resolution,
            fitted.problems,
            lambda: errors,
            fitted._kriging,
        )
        return cls(fitted.sites, fitted.covariates, fitted.lines, gauges, fitted)

    def at(self, sites: Sites) -> Self:
        between = self.fitted._between(sites)
        return dataclasses.replace(self, sites=sites, lines=between.lines, between=between)

    def left_out(self) -> Self:
        """Trend surfaces are not fitted again, as one gauge has little say in them."""
        if self.fitted.surfaces:
            between = self.fitted._between(self.fitted.sites[:])
            between = dataclasses.replace(between, gauge_at=np.full(len(between.gauge_at), -1))
        else:
            between = self.gauges.kriging.left_out
        return dataclasses.replace(self, lines=between.lines, between=between)

    def unpooled(self) -> "MaximaLaws":
        laws = self.fitted
        if not laws.surfaces:
            return self
        shared = np.ones_like(laws.shared)
        shared[:2, 0] = False
        pattern = Pattern(laws.free, shared)
        return self.of(fit_laws(laws.x, laws.sites, laws.resolution, laws.covariates, pattern))

    def ordinary(self) -> np.ndarray:
        return self.lines.typical.threshold

    def refitted(self, record: Table, sites: Sites) -> NoReturn:
        raise ValueError(
            "record has no meaning for block maxima: it holds the days of new places. For their "
            "yearly maxima, use fit_gev."
        )

    def lowest(self, design: np.ndarray) -> np.ndarray:
        return np.full((len(design), len(self.sites)), -np.inf)

    def on_rows(self, values: np.ndarray, design: np.ndarray) -> np.ndarray:
        return self.lines.carried(values, self.lines.typical, self.lines.at(design))

    def interpolation_problems(self) -> list[Problem]:
        error = self.fitted._misfit(self.left_out().lines)
        if error <= MAX_MEDIAN_ERROR:
            return []
        option = "surfaces" if self.fitted.surfaces else "covariates"
        text = (
            "The GEV laws do not carry over to new places: probabilities there are wrong by a "
            f"factor of about {np.exp(min(error, 20)):.2g}. Fit again with the covariates that "
            f"matter as the {option}= of fit_maxima."
        )
        return [Problem(text, "poor-interpolation", option=option)]

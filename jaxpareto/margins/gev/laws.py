"""The laws of block maxima behind the interface of `SiteLaws`."""

import dataclasses
from typing import NoReturn, Self

import numpy as np

from jaxpareto.common.problems import Problem
from jaxpareto.common.types import Table
from jaxpareto.coordinates.sites import Sites
from jaxpareto.margins.gev.result import GEVFit
from jaxpareto.margins.interface import Gauges, MarginErrors, SiteLaws
from jaxpareto.margins.interpolation import MAX_MEDIAN_ERROR, inverse_distance_weights


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class MaximaLaws(SiteLaws):
    """GEV laws. A rate is that of the storms in a year that pass a level."""

    fitted: GEVFit

    @classmethod
    def of(cls, fitted: GEVFit) -> "MaximaLaws":
        errors = MarginErrors(fitted.errors, fitted.clusters, np.zeros_like(fitted.errors[0]))
        gauges = Gauges(fitted.sites, fitted.x, fitted.resolution, fitted.problems, lambda: errors)
        return cls(fitted.sites, fitted.covariates, fitted.lines, gauges, fitted)

    def at(self, sites: Sites, covariates: Table | None) -> Self:
        places = self.fitted.places(sites, covariates).like(self.fitted.sites)
        lines, weights = self.fitted.lines_at(places), self.fitted.weights(places)
        return dataclasses.replace(self, sites=places, lines=lines, weights=weights)

    def refitted(self, record: Table, sites: Sites) -> NoReturn:
        raise ValueError(
            "record has no meaning for block maxima: it holds the days of new places. For their "
            "yearly maxima, use fit_gev."
        )

    def lowest(self, design: np.ndarray) -> np.ndarray:
        return np.full((len(design), len(self.sites)), -np.inf)

    def on_rows(self, values: np.ndarray, design: np.ndarray) -> np.ndarray:
        return self.lines.carried(values, self.lines.typical, self.lines.at(design))

    def interpolation_error(self) -> float:
        """It is judged by how well the gauges' median maxima are predicted."""
        laws = self.fitted
        predicted = laws.lines.typical.level(-np.log(np.log(2)))
        if not laws.surfaces:
            apart = laws.sites.distances() + np.diag(np.full(len(laws.sites), np.inf))
            predicted = inverse_distance_weights(apart) @ predicted
        errors = (np.nanmedian(laws.x, axis=0) - predicted) / laws.scale
        noise = 1 / (np.log(2) ** 2 * (~np.isnan(laws.x)).sum(axis=0))
        return float(max(np.mean(errors**2 - noise), 0) ** 0.5)

    def interpolation_problems(self) -> list[Problem]:
        if (error := self.interpolation_error()) <= MAX_MEDIAN_ERROR:
            return []
        text = (
            "The GEV laws do not carry over to new places: probabilities there are wrong by a "
            f"factor of about {np.exp(min(error, 20)):.2g}. Fit again with the covariates that "
            "matter as the surfaces= of fit_maxima."
        )
        return [Problem(text, "poor-interpolation", option="surfaces")]

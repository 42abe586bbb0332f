"""A fit or a posterior as one process in the data's units: the only place that asks which kind of
fit it is."""

import abc
import dataclasses
import functools
from typing import ClassVar, cast

import numpy as np

from jaxpareto.bayes.posterior import Posterior
from jaxpareto.coordinates.covariates import Covariates
from jaxpareto.coordinates.seasons import Season
from jaxpareto.coordinates.sites import Sites
from jaxpareto.fitting.dependence import Dependence, DependenceErrors
from jaxpareto.fitting.margin_error import blocks_of
from jaxpareto.fitting.standardize import tails_of
from jaxpareto.inference.observations import Observations
from jaxpareto.inference.result import FitResult
from jaxpareto.margins.gev.fit import fit_laws
from jaxpareto.margins.gev.laws import MaximaLaws
from jaxpareto.margins.gpd.laws import KnownLaws, TailLaws, VaryingLaws
from jaxpareto.margins.gpd.semiparametric import Margins
from jaxpareto.margins.gpd.tails import Tails
from jaxpareto.margins.gpd.varying import VaryingTails
from jaxpareto.margins.interface import SiteLaws
from jaxpareto.margins.mirroring import sign_of
from jaxpareto.margins.regression import pattern_of
from jaxpareto.margins.rounding import steps_of
from jaxpareto.models.varying import site_covariates


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class FittedProcess(abc.ABC):
    """Dependence, margins, and what a row is."""

    fit: FitResult | Posterior
    dependence: Dependence
    #: With all rows alike: the values as they would be with any covariates at their means.
    data: Observations

    #: "day" or "year".
    row: ClassVar[str]

    @staticmethod
    def of(fit: object) -> "FittedProcess":
        if not isinstance(fit, FitResult | Posterior) or fit.data is None or fit.model is None:
            raise ValueError(
                "This needs a dependence model with its data: the result of fit, of "
                "sample_posterior on that result, or of sample_joint_posterior."
            )
        dependence, data = Dependence.of(fit), fit.data.upright
        if data.of_maxima:
            return MaximaProcess(fit, dependence, data)
        if data.tails is not None:
            return VaryingProcess(fit, dependence, data.stationary, data.tails)
        return DailyProcess(fit, dependence, data)

    @property
    def sites(self) -> Sites:
        return self.fit.sites

    @property
    def sign(self) -> int:
        """The user's values times this are those of `data` and `laws`, whose extremes are high."""
        return sign_of(cast(Observations, self.fit.data).tail)

    @functools.cached_property
    def season(self) -> Season | None:
        """The days of the year that a dated record holds."""
        return None if self.data.dates is None else Season.of(self.data.dates)

    @functools.cached_property
    def dependence_errors(self) -> DependenceErrors:
        return self.dependence.errors()

    @property
    @abc.abstractmethod
    def laws(self) -> SiteLaws:
        """The margins at the gauges. Ranks cannot reach beyond the sample, so they get a law."""

    @property
    def site_covariates(self) -> list[str]:
        """What it takes of a new place, for the dependence or for the margins."""
        names = *site_covariates(self.dependence.model), *self.laws.gauges.kriging.names
        return list(dict.fromkeys(names))

    def daily(self) -> "DailyProcess":
        """The process, if its rows are days."""
        raise ValueError(
            "This is about single days and their thresholds, and a fit to block maxima knows "
            "neither: a year's maxima may come from different storms. Fit the daily values with "
            "fit, or check this fit with plots.madogram."
        )

    def yearly(self) -> "MaximaProcess":
        """The process, if its rows are block maxima."""
        raise ValueError("This needs a fit to block maxima, as fit_maxima gives.")


class DailyProcess(FittedProcess):
    """From `fit`, or from a posterior of days."""

    row = "day"

    def daily(self) -> "DailyProcess":
        return self

    @property
    def covariates(self) -> Covariates:
        """Those of the days."""
        return Covariates.none(len(self.data.x), self.data.dates)

    def _clusters(self) -> np.ndarray | None:
        """Those of the dependence's errors, so that the two can be added day by day."""
        influence = self.fit.influence
        if influence is not None and (self.fit.includes_margins or influence.clusters is not None):
            return influence.clusters
        return blocks_of(self.data)

    @functools.cached_property
    def laws(self) -> TailLaws:
        data, kind = self.data, TailLaws
        margins, problems = data.margins, data.problems
        if data.method == "pareto":
            kind = KnownLaws
            margins = Margins.of(data.x, self.sites, data.threshold, Tails(1.0, 1.0, 1.0))
        elif margins is None:
            tails = tails_of(data, self.sites)
            margins, problems = tails.margins, tails.problems
        return kind.of(margins, data.x, data.dates, data.quantile, problems, self._clusters)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class VaryingProcess(DailyProcess):
    """The same with `varying`."""

    tails: VaryingTails

    @property
    def covariates(self) -> Covariates:
        return self.tails.covariates

    @functools.cached_property
    def laws(self) -> VaryingLaws:
        return VaryingLaws.of_tails(self.tails)


class MaximaProcess(FittedProcess):
    """From `fit_maxima`, or from a posterior of it."""

    row = "year"

    def yearly(self) -> "MaximaProcess":
        return self

    @functools.cached_property
    def laws(self) -> MaximaLaws:
        if (fitted := self.data.maxima) is None:
            x, covariates = self.data.x, Covariates.none(len(self.data.x), self.data.dates)
            pattern = pattern_of(covariates, False, False, False)
            fitted = fit_laws(x, self.sites, steps_of(x, self.sites, "auto"), covariates, pattern)
        return MaximaLaws.of(fitted)

"""Daily margins behind the interface of `SiteLaws`."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Self

import numpy as np
from scipy import special

from jaxpareto.common.checks import generator_from
from jaxpareto.common.problems import Problem
from jaxpareto.common.types import Key, Table
from jaxpareto.coordinates.blocks import cluster_sums, time_blocks
from jaxpareto.coordinates.calendars import Dates
from jaxpareto.coordinates.covariates import Covariates
from jaxpareto.coordinates.sites import Sites
from jaxpareto.margins.gpd.body import Body
from jaxpareto.margins.gpd.fit import fit_gpd_quietly
from jaxpareto.margins.gpd.influence import in_runs, tail_bias, tail_effects
from jaxpareto.margins.gpd.latent import krige, spaced
from jaxpareto.margins.gpd.semiparametric import (
    Margins,
    kriging_of,
    left_out_table,
    lines_of,
    margins_between,
    margins_left_out,
)
from jaxpareto.margins.gpd.varying import VaryingTails
from jaxpareto.margins.gpd.varying_fit import fit_like
from jaxpareto.margins.interface import Gauges, MarginErrors, SiteLaws
from jaxpareto.margins.interpolation import MAX_ERROR, MAX_MEDIAN_ERROR
from jaxpareto.margins.kriging.between import Between
from jaxpareto.margins.lines import DayTails, Rarer
from jaxpareto.margins.ranks import dates_of, raw_table


def _errors_of(margins: Margins, x: np.ndarray, clusters: np.ndarray | None) -> MarginErrors:
    terms, bias = cluster_sums(tail_effects(margins, x), clusters), tail_bias(margins, x)
    if clusters is not None:
        bias *= np.median(in_runs(terms, np.sum(x > np.asarray(margins.threshold), axis=0)))
    terms[..., 0] *= margins.excess_parameters[0]  # from the log rate to the threshold
    return MarginErrors(terms[..., None], clusters, bias[..., None])


def _kriging_noise(key: Key, count: int, sites: int) -> np.ndarray:
    """(count, 2, sites) standard normals, stratified over the draws, as there are few."""
    generator, shape = generator_from(key), (count, 2, sites)
    strata = generator.random(shape).argsort(axis=0)
    return special.ndtri((strata + generator.uniform(1e-9, 1 - 1e-9, shape)) / count)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class TailLaws(SiteLaws):
    """Laws that are empirical below a threshold and generalized Pareto above it, on every day."""

    #: The laws of the typical day, at these places and at the gauges.
    typical: Margins
    at_gauges: Margins
    quantile: float
    #: Whether `moved` always takes the values below the threshold along. Sums hold many of them,
    #: and a place with no gauge has all its values wrong together.
    body_moves: bool = dataclasses.field(default=False, kw_only=True)

    @classmethod
    def of(
        cls,
        margins: Margins,
        x: np.ndarray,
        dates: Dates | None,
        quantile: float,
        problems: tuple[str, ...],
        clusters: Callable[[], np.ndarray | None],
    ) -> Self:
        """From `margins` that were fitted to `x`, whose days may depend within `clusters()`."""
        errors = functools.cache(lambda: cls._errors(margins, x, clusters))
        gauges = Gauges(margins.sites, x, margins.steps, problems, errors, kriging_of(margins))
        covariates = Covariates.none(len(x), dates)
        return cls(margins.sites, covariates, lines_of(margins), gauges, margins, margins, quantile)

    @staticmethod
    def _errors(margins: Margins, x: np.ndarray, clusters: Callable) -> MarginErrors:
        return _errors_of(margins, x, clusters())

    def _with(self, margins: Margins) -> Self:
        return dataclasses.replace(self, typical=margins, lines=lines_of(margins))

    def _placed(self, margins: Margins, between: Between) -> Self:
        return dataclasses.replace(
            self._with(margins),
            sites=margins.sites,
            between=between,
            body_moves=bool(np.any(between.gauge_at < 0)),
        )

    def at(self, sites: Sites) -> Self:
        kriging = self.gauges.kriging
        between = kriging.at(sites)
        margins = margins_between(self.at_gauges, sites, between, kriging.origin)
        return self._placed(margins, between)

    def left_out(self) -> Self:
        kriging = self.gauges.kriging
        return self._placed(margins_left_out(self.at_gauges, kriging), kriging.left_out)

    def ordinary(self) -> np.ndarray:
        body = np.asarray(self.typical.body)
        return np.mean(body, axis=1, where=np.isfinite(body))

    def only(self, used: np.ndarray, sites: Sites | None = None) -> Self:
        laws = super().only(used, sites)
        if laws is self:
            return self
        return dataclasses.replace(laws, typical=self.typical.only(used, laws.sites))

    def refitted(self, record: Table, sites: Sites) -> "TailLaws":
        x, dates = raw_table(record, sites)[0], dates_of(record)
        shrinks = self.at_gauges.own_share is not None
        tails = fit_gpd_quietly(x, self.quantile, sites=sites, shrink_shapes=shrinks)
        blocks = functools.partial(time_blocks, x > tails.threshold, dates)
        return TailLaws.of(tails.margins, x, dates, self.quantile, tails.problems, blocks)

    def summed_over(self, days: int) -> Self:
        moves = days > 1 or bool(np.any(self.gauge_at < 0))
        return self if moves == self.body_moves else dataclasses.replace(self, body_moves=moves)

    def moved(self, design: np.ndarray, values: np.ndarray, rarer: Rarer = 0.0) -> np.ndarray:
        moved = super().moved(design, values, rarer)
        day = self.lines.at(design)
        is_above = values > day.threshold
        # On a day with no exceedance, the values below the threshold are all that can be wrong.
        stays = is_above if self.body_moves else is_above.any(axis=1, keepdims=True)
        if stays.all():
            return moved
        floor = np.asarray(self.typical.body)[:, 0]
        step = design @ self._change[:, 0].T + rarer * day.scale
        share = np.clip((values - floor) / np.maximum(day.threshold - floor, 1e-300), 0, 1)
        return moved + np.where(stays, 0, share * step)

    def lowest(self, design: np.ndarray) -> np.ndarray:
        return self.lines.at(design).threshold

    def on_rows(self, values: np.ndarray, design: np.ndarray) -> np.ndarray:
        return values

    def to_typical(self, values: np.ndarray, design: np.ndarray) -> np.ndarray:
        """The inverse of `on_rows`, for what the gauges record."""
        return values

    def record_on_pareto(self) -> np.ndarray:
        """(days, D) the gauges' own values on the Pareto scale."""
        return np.asarray(self.at_gauges.to_pareto(self.gauges.x))

    def interpolation_problems(self) -> list[Problem]:
        margins = self.at_gauges
        table = left_out_table(margins, margins_left_out(margins, self.gauges.kriging))
        errors = table["error"].abs().to_numpy()
        if np.median(errors) <= MAX_MEDIAN_ERROR and errors.max() <= MAX_ERROR:
            return []
        remedy = "other covariates" if self.gauges.kriging.names else "covariates such as elevation"
        text = (
            f"Margins do not interpolate between these gauges: with each left out in turn, "
            f"{np.sum(errors > MAX_MEDIAN_ERROR)} of {len(errors)} have their probabilities wrong "
            f"by more than a factor of 2. The threshold at {margins.sites.label(errors.argmax())} "
            f"is {errors.max():.2g} times its scale away from what the others give. Values "
            "at new places are as doubtful. Give their own data as record= (--record), fit again "
            f"with {remedy}, or divide each station by its size, such as its catchment area, "
            "before the fit."
        )
        return [Problem(text, "poor-interpolation", option="covariates")]

    @property
    def has_draws(self) -> bool:
        return self.at_gauges.latent is not None

    def drawn(self, key: Key, count: int, joint: bool) -> list[Self]:
        if (latent := self.at_gauges.latent) is None:
            return [self] * count
        latent = latent.thinned(spaced(count, len(latent.shape)))
        if self.between is not None:
            noise = _kriging_noise(key, count, len(self.sites) if joint else 1)
            latent = krige(latent, self.gauges.sites, self.sites, None, noise)
        margins = dataclasses.replace(self.typical, latent=latent)
        return [self._with(margins.draw(number)) for number in range(count)]


class KnownLaws(TailLaws):
    """Those of data that were given on the Pareto scale, which are the same everywhere."""

    @staticmethod
    def _errors(margins: Margins, x: np.ndarray, clusters: Callable) -> MarginErrors:
        none = np.zeros((1, len(margins.sites), 3, 1))
        return MarginErrors(none, None, none[0])

    def interpolation_problems(self) -> list[Problem]:
        return []


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class VaryingLaws(TailLaws):
    """Tails that vary with covariates."""

    tails: VaryingTails
    body: Body

    @classmethod
    def of_tails(cls, tails: VaryingTails) -> "VaryingLaws":
        errors = functools.cache(lambda: MarginErrors(tails.errors, tails.clusters, tails.bias()))
        gauges = Gauges(
            tails.sites, tails.x, tails.resolution, tails.problems, errors, tails._kriging
        )
        typical = tails.margins, tails.margins, tails.quantile
        return cls(tails.sites, tails.covariates, tails.lines, gauges, *typical, tails, tails.body)

    def _placed(self, margins: Margins, between: Between) -> Self:
        body = self.tails.body.mixed(between.weights)
        body = body._replace(lowest=np.minimum(body.lowest, margins.body[:, 0]))
        placed = super()._placed(margins, between)
        return dataclasses.replace(placed, lines=between.lines, body=body)

    def only(self, used: np.ndarray, sites: Sites | None = None) -> Self:
        laws = super().only(used, sites)
        if laws is self:
            return self
        return dataclasses.replace(laws, body=Body(*(part[used] for part in self.body)))

    def refitted(self, record: Table, sites: Sites) -> "VaryingLaws":
        x = raw_table(record, sites)[0]
        return self.of_tails(fit_like(self.tails, x, sites, dates_of(record)))

    def on_rows(self, values: np.ndarray, design: np.ndarray) -> np.ndarray:
        typical = DayTails(np.asarray(self.typical.threshold), *self.typical.excess_parameters)
        day = self.lines.at(design)
        on_typical = typical.threshold, np.eye(design.shape[-1])[0]
        below = self.body.carried(values, on_typical, (day.threshold, design))
        below = np.maximum(below, np.minimum(self.body.lowest, day.threshold))
        return np.where(values > typical.threshold, self.lines.carried(values, typical, day), below)

    def record_on_pareto(self) -> np.ndarray:
        """The dry days are put in a random order, which is the same at all gauges."""
        tails = self.tails
        design = tails.covariates.design()
        threshold = tails.lines.at(design).threshold
        ties = np.random.default_rng(0).random((len(design), 1))
        shares = np.minimum(tails.body.shares(tails.x, threshold, design, ties), 1 - 1e-9)
        below = 1 / (1 - shares * (1 - tails.lines.rate))
        return np.where(tails.x <= threshold, below, self.at_gauges.to_pareto(tails.stationary))

    def to_typical(self, values: np.ndarray, design: np.ndarray) -> np.ndarray:
        return self.tails.to_stationary(values, design)

"""Design storms: fields in which a quantity has its T-year level."""

import dataclasses
from collections.abc import Mapping

import jax
import numpy as np
import pandas as pd

from jaxpareto.answers.question import MEAN_DRAWS, Effort, Question, places_of
from jaxpareto.answers.samples import Samples
from jaxpareto.answers.storm_draws import Target, storms_at
from jaxpareto.answers.yearly import (
    chance_at,
    checked_periods,
    process_probabilities,
    question_in_years,
    top_of,
)
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.checks import check_count
from jaxpareto.common.choices import LEVEL_DRAWS
from jaxpareto.common.labels import as_pandas
from jaxpareto.common.numerals import rounded
from jaxpareto.common.problems import Problem
from jaxpareto.common.reporting import Tabular, warn_of
from jaxpareto.common.types import FilePath, Key, Table
from jaxpareto.coordinates.covariates import When
from jaxpareto.coordinates.field_points import joined
from jaxpareto.coordinates.polygons import Polygon
from jaxpareto.coordinates.sites import Sites
from jaxpareto.fitting.process import FittedProcess
from jaxpareto.inference.result import FitResult
from jaxpareto.io.storm_files import write_storms
from jaxpareto.processes.regions import Of, require_quantity
from jaxpareto.processes.setting import Setting, check_days

#: The most places, and the most numbers in the storms of one answer.
MAX_PLACES, MAX_NUMBERS = 5000, 3 * 10**7

#: The most numbers in the sample that gives the level, and its fewest draws.
LEVEL_NUMBERS, MIN_DRAWS = 10**7, 5000


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class DesignStorm(Tabular):
    """The result of `design_storm`."""

    #: (n, days, places) equally likely storms, and (days, places) the one nearest to their mean.
    values: np.ndarray
    typical: np.ndarray
    sites: Sites
    #: What the quantity is in each, and its return period in years.
    level: float
    period: float
    #: The quantity and any climate in words, and the units of the values.
    of: str
    when: str
    units: str
    #: The outline of the region, if the quantity is the mean over a polygon.
    outline: list[Polygon]

    def table(self) -> pd.DataFrame:
        """For each place, its sum over the days in the typical storm; and the mean of all storms,
        with the range that holds 90% of them."""
        sums = self.values.sum(axis=1)
        lower, upper = np.quantile(sums, [0.05, 0.95], axis=0)
        columns = {"typical": self.typical.sum(axis=0), "mean": sums.mean(axis=0)}
        return pd.DataFrame(columns | {"5%": lower, "95%": upper}, self.sites.index)

    @property
    def description(self) -> str:
        """What the storms have in common, as a sentence."""
        when = f", {self.when}" if self.when else ""
        return (
            f"In each storm, {self.of.replace(' days', ' days,')} has its "
            f"{rounded(self.period)}-year level of {rounded(self.level, 4)}{when}."
        )

    def to_netcdf(self, path: FilePath) -> None:
        """Write CF NetCDF, with the "typical" storm and all "storms" by day and place."""
        facts = {"comment": self.description, "return_period": self.period, "level": self.level}
        write_storms(path, self.values, self.typical, self.sites, self.units, facts)

    def _layout(self) -> tuple[list[str], pd.DataFrame, list[str]]:
        units = f", in {self.units}" if self.units else ""
        heading = f"{len(self.values)} design storms at {len(self.sites)} places{units}"
        return [heading, self.description], self.table(), []


def _names_gauges(of: Of, gauges: Sites, sites: Sites) -> bool:
    """Whether `of` names gauges that are not among the `sites`."""
    of = as_pandas(of)
    names = [of] if isinstance(of, str) else []
    if isinstance(of, Mapping | pd.Series | pd.DataFrame):
        names = list(map(str, of.keys() if isinstance(of, Mapping) else of.index))
    are_gauges = bool(names) and set(names) <= set(gauges.names or ())
    return are_gauges and not set(names) <= set(sites.names or ())


def _level_and_period(
    key: Key, question: Question, name: str, period: float | None, level: float | None
) -> tuple[Samples, float, float]:
    """Whichever of the two is not given. The level is as the fit holds it."""
    if period is not None:
        periods = checked_periods(period)
        if np.ndim(period):
            raise ValueError(f"period must be one number of years, not {period!r}.")
        samples = Samples.of(key, question, top_of(question, periods))
        probability = process_probabilities(samples, name, periods).item()
        return samples, chance_at(samples, name, probability).level, float(period)
    if not isinstance(level, int | float | np.number) or not np.isfinite(level):
        raise ValueError(f"level must be one finite number, not {level!r}.")
    samples = Samples.of(key, question)
    held = samples.totals[name].side * float(level)
    probability = samples.curve(name).probability(held)
    refinement = samples.refinement(name)
    if refinement is not None:
        probability = refinement.from_process(probability)
    return samples, held, float(samples.episodes(name).period(probability))


def _typical(storms: np.ndarray, target: Target) -> np.ndarray:
    """The storm that is nearest to the mean of all, by place and by day, and has the level."""
    misses = np.abs(target.of(storms) - target.level)
    is_off = misses > 1e-6 * (abs(target.level) + storms.std())
    if is_off.mean() > 0.05:
        text = (
            f"{is_off.mean():.0%} of the storms are only near the level, as "
            f"{target.total.description} jumps over it, or does not rise with the sites' values."
        )
        warn_of([Problem(text, "inexact-storms", option="of")])
    deviations = storms - storms.mean(axis=0)
    distances = np.sum(deviations**2, axis=(1, 2)) + np.sum(deviations.sum(axis=1) ** 2, axis=1)
    return storms[np.lexsort((distances, misses * is_off))[0]]


def design_storm(
    key: Key,
    fit: FitResult | Posterior,
    period: float | None = None,
    *,
    level: float | None = None,
    of: Of = "mean",
    days: int = 1,
    sites: Sites | None = None,
    covariates: Table | None = None,
    when: When = None,
    days_per_year: float | None = None,
    n: int = 200,
) -> DesignStorm:
    """Storms in which a quantity has the level that `return_level` gives it for a `period`.

    A rare level costs no more than a common one. The storms come from the fitted model, or from the
    centre of a posterior, and their spread is that of the weather and not the error of the fit.

    Parameters
    ----------
    key
        A JAX random key.
    fit, days, covariates, when, days_per_year
        As in `return_level`, for a fit to days.
    period, level
        One of the two: the return period in years, or the level itself.
    of
        One quantity, as in `return_level`. With `sites` it is a quantity of those places, unless it
        names gauges.
    sites
        The places of the storms, such as `sites.grid(30)`; by default the gauges.
    n
        The number of storms.

    Returns
    -------
    DesignStorm
        `values` (n, days, places) are equally likely storms, and `typical` (days, places) is the
        one that is nearest to their mean. It has the `level`, the `period` and the `sites`, gives a
        `table()`, and writes itself by `to_netcdf`.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise")
    >>> storm = jp.design_storm(key, fit, 100, of="mean")
    >>> storm.values.shape, bool(np.isclose(storm.typical.mean(), storm.level))
    ((200, 1, 4), True)
    """
    if (period is None) == (level is None):
        raise ValueError("Give either the period of the storm in years, or its level.")
    require_quantity(of)
    fitted = FittedProcess.of(fit).daily()
    days = check_days(fitted, days)
    shown = places_of(fitted, sites, covariates)
    check_count("The number of places", len(shown), 1, MAX_PLACES)
    n = check_count("n", n, 1, max(MAX_NUMBERS // (days * len(shown)), 1))
    is_of_gauges = sites is None or _names_gauges(of, fitted.sites, shown)
    where = None if is_of_gauges else shown
    question = Question.of(fitted, Effort(1, MEAN_DRAWS), sites=where, when=when, of=of, days=days)
    question = question_in_years(question, days_per_year)
    regions = question.regions
    assert regions is not None
    name, total = regions.one("A design storm")
    used = np.flatnonzero(total.used(len(question.sites)))
    draws = int(np.clip(LEVEL_NUMBERS // (days * len(used)), MIN_DRAWS, LEVEL_DRAWS))
    question = dataclasses.replace(question, effort=Effort(draws, MEAN_DRAWS))
    samples, held, period = _level_and_period(key, question, name, period, level)
    target = Target(samples.totals[name], used, samples.curve(name), held)
    if not 1e-12 < target.probability(held) < 0.5:
        side = "never reaches" if target.probability(held) < 0.5 else "is on most days beyond"
        raise ValueError(
            f"Under this fit, {question.describe(total)} {side} the level "
            f"{total.side * held:.6g}, so that has no design storm."
        )
    samples.record(name).warn_if_unchecked()

    setting = question.setting
    columns = np.arange(len(shown))
    if sites is not None and is_of_gauges:
        places, (columns,) = joined(question.sites[used], [shown])
        laws = fitted.laws.at(places)
        warn_of(laws.problems(np.isin(np.arange(len(places)), columns)))
        setting = Setting(fitted, places, laws, question.design, question.per_year)
        target = target._replace(used=np.arange(len(used)))
    storms = storms_at(jax.random.fold_in(key, 2), setting, target, days, n)
    values, typical = (
        fitted.sign * one[..., columns] for one in (storms, _typical(storms, target))
    )
    climate = "" if when is None else question.description
    words = question.describe(total), climate, fitted.data.units
    outline = regions.shapes.get(name, [])
    return DesignStorm(values, typical, shown, total.side * held, period, *words, outline)

"""What is settled about the margins before a model is fitted: season, threshold and covariates."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxpareto.common.checks import option_error
from jaxpareto.common.choices import QUANTILE
from jaxpareto.common.numerals import rounded
from jaxpareto.common.problems import Problem, problem_in
from jaxpareto.common.types import Key
from jaxpareto.fitting.rate_changes import rate_changes, rate_problems
from jaxpareto.fitting.settings import Settings
from jaxpareto.fitting.setup import observed
from jaxpareto.fitting.standardize import has_own_shapes
from jaxpareto.inference.observations import Observations
from jaxpareto.io.station_data import StationData
from jaxpareto.margins.gpd.fit import choose_quantile, choose_varying_quantile
from jaxpareto.margins.gpd.thresholds import chosen_quantile, quantile_reason
from jaxpareto.margins.gpd.varying import VaryingTails
from jaxpareto.margins.mirroring import sign_of
from jaxpareto.margins.rounding import steps_of
from jaxpareto.workflow.auto_covariates import candidates_of, supported_covariates

#: A record of nearly the whole year, and of so many years, gets a season of two or three waves.
MIN_DAYS_A_YEAR, YEARS_FOR_WAVES = 300, {"season3": 30, "season2": 12}


class MarginChoice(NamedTuple):
    """The settings with their season and their quantile, and what to say of those."""

    settings: Settings
    #: The table of the quantiles that were tried.
    quantiles: pd.DataFrame | None = None
    #: If the season was added, the record with it taken out.
    deseasoned: StationData | None = None
    notes: tuple[str, ...] = ()
    problems: tuple[Problem, ...] = ()
    has_tried_season: bool = False
    #: Any covariates of the gauges that were found to help.
    covariates: tuple[str, ...] = ()

    def applied_to(self, settings: Settings) -> Settings:
        """The user's own `settings`, with these choices."""
        varying = settings.varying if self.deseasoned is None else self.settings.varying
        return dataclasses.replace(
            settings,
            quantile=self.settings.quantile,
            chooses_quantile=False,
            varying=varying,
            covariates=self.covariates or settings.covariates,
        )


def can_choose_quantile(settings: Settings) -> bool:
    return isinstance(settings.margins, str) and settings.margins != "pareto"


def _seasons_for(data: Observations) -> list[str]:
    """The finest that the record can bear comes first."""
    timing = data.timing
    assert timing.rows_per_year is not None
    years = np.median(np.sum(~np.isnan(data.x), axis=0)) / timing.rows_per_year
    is_whole = timing.rows_per_year * timing.step >= MIN_DAYS_A_YEAR
    finer = [name for name, least in YEARS_FOR_WAVES.items() if is_whole and years >= least]
    return [*finer, "season"]


def _ranked(key: Key, source: StationData, settings: Settings) -> Observations:
    plain = dataclasses.replace(settings, margins="ranks", covariates=None, shrink_shapes=False)
    return observed(key, source, plain, False)


def _with_season(
    key: Key, source: StationData, settings: Settings, data: Observations
) -> tuple[MarginChoice, Observations]:
    """With the season if the exceedances of the `data` follow it, and if it can be fitted."""
    factors = rate_changes(data)
    if "season" not in factors:
        return MarginChoice(settings), data
    for season in _seasons_for(data):
        seasonal = dataclasses.replace(settings, varying=season)
        try:
            found = _ranked(key, source, seasonal)
        except ValueError as error:
            cause = problem_in(error).text
            continue
        values = source.values.copy()
        values[:] = sign_of(settings.tail) * found.stationary.x
        factor = factors.pop("season")
        note = (
            f"The rate of exceedances changes by a factor of {rounded(factor, 2)} through "
            f'the year, so "auto" took varying="{season}".'
        )
        deseasoned = dataclasses.replace(source, values=values)
        problems = rate_problems(factors, (season,))
        return MarginChoice(seasonal, None, deseasoned, (note,), problems, True), found
    note = f'"auto" tried the season and had to leave it out, so all days count alike. {cause}'
    del factors["season"]
    return MarginChoice(settings, None, None, (note,), rate_problems(factors), True), data


def _quantiles(source: StationData, settings: Settings, data: Observations) -> pd.DataFrame:
    if settings.varying is not None:
        assert isinstance(data.tails, VaryingTails)
        return choose_varying_quantile(data.tails)
    steps = steps_of(data.x, source.sites, settings.resolution)
    return choose_quantile(data.x, source.sites, data.dates, steps, float(QUANTILE))


def _can_fit(key: Key, source: StationData, settings: Settings) -> bool:
    try:
        _ranked(key, source, settings)
    except ValueError:
        return False
    return True


def chosen_margins(
    key: Key, source: StationData, settings: Settings, tries_covariates: bool = False
) -> MarginChoice:
    """For `aligned` data and settings."""
    candidates = candidates_of(source) if tries_covariates else {}
    tries_season = (
        settings.is_auto
        and settings.tries_season
        and settings.varying is None
        and has_own_shapes(settings.margins)
    )
    if not tries_season and not settings.chooses_quantile and not candidates:
        return MarginChoice(settings)
    if not can_choose_quantile(settings):
        raise option_error(
            'quantile="auto" needs margins that are fitted here. Give the quantile as a number.',
            "quantile",
        )
    choice = MarginChoice(settings)
    data = _ranked(key, source, settings)
    if tries_season:
        choice, data = _with_season(key, source, settings, data)
    if candidates:
        names, note = supported_covariates(data, source.sites, candidates)
        choice = choice._replace(covariates=names, notes=(*choice.notes, note))
    if not settings.chooses_quantile:
        return choice
    table = _quantiles(source, choice.settings, data)
    settled = dataclasses.replace(
        choice.settings, quantile=chosen_quantile(table), chooses_quantile=False
    )
    if (
        settled.quantile > table.index[0]
        and settled.varying is not None
        and not _can_fit(key, source, settled)
    ):
        # A varying threshold is less steady the higher it is, and may fall to the dry days.
        is_first = table.index == table.index[0]
        table = table.assign(enough=is_first, chosen=is_first)
        settled = dataclasses.replace(settled, quantile=chosen_quantile(table))
    notes = (*choice.notes, quantile_reason(table))
    return choice._replace(settings=settled, quantiles=table, notes=notes)

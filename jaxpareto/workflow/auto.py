"""The choice that model="auto" makes."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxpareto.common.checks import option_error
from jaxpareto.common.choices import Unsaid, UnsaidNumber
from jaxpareto.common.problems import problem_in
from jaxpareto.common.types import Key, Source
from jaxpareto.coordinates.calendars import Dates
from jaxpareto.coordinates.seasons import whole_windows
from jaxpareto.coordinates.sites import Sites
from jaxpareto.coordinates.timing import row_numbers
from jaxpareto.fitting.persistence import MIN_FOLLOWED, check_days_follow, follows_days
from jaxpareto.fitting.settings import Settings
from jaxpareto.fitting.setup import aligned
from jaxpareto.fitting.standardize import has_own_shapes
from jaxpareto.fitting.warping import MAX_SITES as MAX_WARPED
from jaxpareto.inference.result import FitResult
from jaxpareto.io.station_data import StationData
from jaxpareto.likelihoods.kinds import DEFAULT_COUNTS, KINDS, PAIRWISE
from jaxpareto.margins.ranks import dates_of
from jaxpareto.mixture.persistence import LAGS
from jaxpareto.search.warp_modes import can_warp
from jaxpareto.workflow.auto_margins import MarginChoice, can_choose_quantile, chosen_margins
from jaxpareto.workflow.calibrating import calibrated
from jaxpareto.workflow.cross_validation import FOLDS, LEVELS, scored, warn_of_failures
from jaxpareto.workflow.large_networks import MAX_COMPARED, can_thin, with_fewer_pairs

#: The scale mixture with beta = 0, whose extremes tend to the extremal-t's. With persistence, it
#: takes the place of the Pareto processes.
T_MIXTURE = "extremal-t mixture"

#: The safest far beyond the record comes first: the one whose dependence fades least.
CANDIDATES = ("extremal-t", "brown-resnick", T_MIXTURE, "scale-mixture", "gaussian")

#: Its return levels count a storm once. So many quiet days end one, unless `decluster` is given.
GAP = 2

#: Two 1000-year levels are alike within this share of the rise from the 100-year one.
ALIKE = 0.05


class Choice(NamedTuple):
    """The settings of a fit, and what any that were "auto" were chosen from."""

    settings: Settings
    table: pd.DataFrame | None = None
    margins: MarginChoice | None = None

    def completed(self, key: Key, fit: FitResult) -> FitResult:
        """The `fit` of these settings, with what was chosen and with any calibration."""
        fit = self._attached(fit)
        if not self.settings.calibrate and not self.calibrates_if_it_can:
            return fit
        try:
            return calibrated(jax.random.fold_in(key, 4), fit)
        except ValueError as error:
            if self.settings.calibrate or problem_in(error).option != "calibrate":
                raise
            note = "The record is too short for a calibration, so answers are the model's own."
            return dataclasses.replace(fit, notes=(*fit.notes, note))

    @property
    def calibrates_if_it_can(self) -> bool:
        return self.table is not None and self.settings.calibrate is None

    def _attached(self, fit: FitResult) -> FitResult:
        if self.margins is not None:
            problems = fit.problems
            if self.margins.has_tried_season:
                problems = tuple(one for one in problems if one.code != "rate-changes")
            fit = dataclasses.replace(
                fit,
                quantile_choice=self.margins.quantiles,
                notes=fit.notes + self.margins.notes,
                problems=problems + self.margins.problems,
            )
        if self.table is None:
            return fit
        assert fit.data is not None
        notes = (*fit.notes, reason(self.table))
        data = dataclasses.replace(fit.data, episode_gap=GAP)
        return dataclasses.replace(fit, selection=self.table, notes=notes, data=data)


def reason(table: pd.DataFrame) -> str:
    """What was chosen and why, and how far the near-best part at a long period."""
    name, near = table.index[table["chosen"]][0], table[table["near best"]]
    start, where = f'"auto" chose the {name} model.', f"on held-out {table.attrs['held out']}"
    if len(near) == 1:
        return f"{start} It answers best {where}, by more than the error of each difference."
    others, levels = " and ".join(near.index.drop(name)), near[LEVELS[-1]]
    region = "all sites"
    if table.attrs.get("stations") == MAX_COMPARED:
        region = f"the {MAX_COMPARED} sites at which they were compared"
    season = ", with the season taken out," if table.attrs.get("deseasoned") else ""
    return (
        f"{start} Other candidates answer about as well {where} ({others}), but none of them is "
        f"safer far beyond the record. Across these models, the {LEVELS[-1]} of {region}{season} "
        f"runs from {levels.min():.4g} to {levels.max():.4g}."
    )


def with_defaults(settings: Settings, sites: Sites) -> Settings:
    """`settings`, with the defaults of "auto" for what they leave open."""
    shrinks, warps = settings.shrink_shapes, settings.warp
    return dataclasses.replace(
        settings,
        likelihood=PAIRWISE.name
        if isinstance(settings.likelihood, Unsaid)
        else settings.likelihood,
        warp=can_warp(sites) and len(sites) <= MAX_WARPED if warps is None else warps,
        shrink_shapes=has_own_shapes(settings.margins) if shrinks is None else shrinks,
        chooses_quantile=settings.chooses_quantile
        or (isinstance(settings.quantile, UnsaidNumber) and can_choose_quantile(settings)),
    )


def _suits(name: str, settings: Settings, sites: Sites) -> bool:
    """Whether a candidate has all that the settings ask for."""
    if name in (("extremal-t", "brown-resnick") if settings.persistence else (T_MIXTURE,)):
        return False
    held = set(settings.fixed) if isinstance(settings.fixed, Mapping) else set()
    own = {"extremal-t": {"alpha"}, T_MIXTURE: {"alpha"}, "scale-mixture": {"alpha", "beta"}}
    has = own.get(name, set())
    needs_correlation = settings.correlation not in (None, "stable") or settings.range_covariates
    if name == "brown-resnick" and (needs_correlation or not sites.located):
        return False
    return held & {"alpha", "beta"} <= has


def _candidate(name: str, settings: Settings) -> Settings:
    if name != T_MIXTURE:
        return dataclasses.replace(settings, model=name)
    fixed = settings.fixed or {}
    fixed = {**fixed, "beta": 0.0} if isinstance(fixed, Mapping) else fixed
    return dataclasses.replace(settings, model="scale-mixture", fixed=fixed)


def _can_last(settings: Settings, dates: Dates | None) -> bool:
    """Whether the record is of days that follow each other, and the likelihood is of all days."""
    kind, counts = KINDS[settings.likelihood], settings.options.get("counts", DEFAULT_COUNTS)
    if dates is None or not follows_days(dates) or kind.risk or counts != DEFAULT_COUNTS:
        return False
    followed = whole_windows(row_numbers(dates, len(dates)), LAGS + 1).sum()
    return bool(followed * (1 - settings.quantile) >= MIN_FOLLOWED)


def _has_become_gaussian(table: pd.DataFrame, name: str) -> bool:
    """Whether a mixture gives the levels of the Gaussian model, which is near the best too."""
    if "mixture" not in name or not table["near best"].get("gaussian"):
        return False
    (own, far), (_, other) = table.loc[[name, "gaussian"], LEVELS].to_numpy()
    return bool(abs(far - other) < ALIKE * abs(far - own))


def safest(table: pd.DataFrame) -> str:
    """The first of the `CANDIDATES` that is near the best, and if possible has converged."""
    near = [name for name in CANDIDATES if table["near best"].get(name)]
    near = [name for name in near if not _has_become_gaussian(table, name)]
    return next((name for name in near if table.loc[name, "converged"]), near[0])


def chosen(
    x: Source | StationData,
    sites: Sites | Source | None,
    settings: Settings,
    key: Key,
    progress: bool | None,
) -> Choice:
    """The `settings` themselves, unless their model or their quantile is "auto"."""
    if settings.calibrate and settings.options.get("counts") == "conditional":
        raise option_error(
            'A calibration needs all days, and counts="conditional" is for a table of events '
            "alone. Give all days, and leave it out.",
            "counts",
        )
    if not settings.is_auto and not settings.chooses_quantile:
        return Choice(settings)
    # The likelihood is settled first, as it decides which options and how many sites are allowed.
    first = with_defaults(settings, Sites(np.zeros(1))) if settings.is_auto else settings
    source, in_order, _ = aligned(x, sites, first)
    tries_covariates = (
        settings.is_auto and settings.covariates is None and has_own_shapes(settings.margins)
    )
    margins = chosen_margins(key, source, in_order, tries_covariates)
    if settings.is_auto:
        settings = with_defaults(settings, source.sites)
    settings = margins.applied_to(settings)
    if not settings.is_auto:
        return Choice(settings, None, margins)

    dates = dates_of(source.values)
    if settings.persistence is None:
        settings = dataclasses.replace(settings, persistence=_can_last(settings, dates))
    elif settings.persistence:
        check_days_follow(dates)
    names = [name for name in CANDIDATES if _suits(name, settings, source.sites)]
    tried = settings
    if has_own_shapes(settings.margins):  # the candidates are scored at the gauges
        tried = dataclasses.replace(tried, covariates=None)
    if margins.deseasoned is not None:  # far quicker than fitting the season in every fold
        x, sites = margins.deseasoned, None
        tried = dataclasses.replace(tried, varying=None, resolution=0, cluster=None)
    each = {name: _candidate(name, tried) for name in names}
    most = MAX_COMPARED if can_thin(settings, source.sites) else None
    table = scored(jax.random.fold_in(key, 3), x, sites, each, FOLDS, progress, most)
    warn_of_failures(table)
    name = safest(table)
    table.insert(4, "chosen", table.index == name)
    if margins.deseasoned is not None:
        table.attrs["deseasoned"] = True
    settings, notes = with_fewer_pairs(_candidate(name, settings), source)
    return Choice(settings, table, margins._replace(notes=margins.notes + notes))

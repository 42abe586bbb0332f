"""The choice that model="auto" makes."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxpareto.common.types import Key, Source
from jaxpareto.coordinates.sites import Sites
from jaxpareto.fitting.settings import Settings, Unsaid
from jaxpareto.fitting.setup import aligned
from jaxpareto.fitting.standardize import has_own_shapes
from jaxpareto.inference.result import FitResult
from jaxpareto.io.station_data import StationData
from jaxpareto.likelihoods.kinds import PAIRWISE
from jaxpareto.search.warp_modes import can_warp
from jaxpareto.workflow.cross_validation import FOLDS, LEVELS, scored, warn_of_failures

#: The safest far beyond the record comes first: the one whose dependence fades least.
CANDIDATES = ("extremal-t", "brown-resnick", "scale-mixture", "gaussian")

#: Its return levels count a storm once. So many quiet days end one, unless `decluster` is given.
GAP = 2


class Choice(NamedTuple):
    """The settings of a fit, and for "auto" the table that they were chosen from."""

    settings: Settings
    table: pd.DataFrame | None = None

    def attached(self, fit: FitResult) -> FitResult:
        if self.table is None:
            return fit
        assert fit.data is not None
        notes, data = (
            (*fit.notes, reason(self.table)),
            dataclasses.replace(fit.data, episode_gap=GAP),
        )
        return dataclasses.replace(fit, selection=self.table, notes=notes, data=data)


def reason(table: pd.DataFrame) -> str:
    """What was chosen and why, and how far the near-best part at a long period."""
    name, near = table.index[table["chosen"]][0], table[table["near best"]]
    start = f'"auto" chose the {name} model, as'
    where = f"on held-out {table.attrs['held out']}"
    if len(near) == 1:
        return f"{start} it answers best {where}, by more than the error of each difference."
    others, levels = " and ".join(near.index.drop(name)), near[LEVELS[-1]]
    return (
        f"{start} it is the safest far beyond the record of those that answer about equally well "
        f"{where} (with {others}). Their {LEVELS[-1]}s of all sites run from {levels.min():.3g} to "
        f"{levels.max():.3g}."
    )


def with_defaults(settings: Settings, sites: Sites) -> Settings:
    """`settings`, with the defaults of "auto" for what they leave open."""
    shrinks, warps = settings.shrink_shapes, settings.warp
    return dataclasses.replace(
        settings,
        likelihood=PAIRWISE.name
        if isinstance(settings.likelihood, Unsaid)
        else settings.likelihood,
        warp=can_warp(sites) if warps is None else warps,
        shrink_shapes=has_own_shapes(settings.margins) if shrinks is None else shrinks,
    )


def _suits(name: str, settings: Settings, sites: Sites) -> bool:
    """Whether a candidate has all that the settings ask for."""
    held = set(settings.fixed) if isinstance(settings.fixed, Mapping) else set()
    has = {"extremal-t": {"alpha"}, "scale-mixture": {"alpha", "beta"}}.get(name, set())
    needs_correlation = settings.correlation not in (None, "stable") or settings.range_covariates
    if name == "brown-resnick" and (needs_correlation or not sites.located):
        return False
    return held & {"alpha", "beta"} <= has


def safest(table: pd.DataFrame) -> str:
    """The first of the `CANDIDATES` that is near the best, and if possible has converged."""
    near = [name for name in CANDIDATES if table["near best"].get(name)]
    return next((name for name in near if table.loc[name, "converged"]), near[0])


def chosen(
    x: Source | StationData,
    sites: Sites | Source | None,
    settings: Settings,
    key: Key,
    progress: bool | None,
) -> Choice:
    """The `settings` themselves, unless their model is "auto"."""
    if not settings.is_auto:
        return Choice(settings)
    # The likelihood is settled first, as it decides which options and how many sites are allowed.
    places = aligned(x, sites, with_defaults(settings, Sites(np.zeros(1))))[0].sites
    settings = with_defaults(settings, places)
    names = [name for name in CANDIDATES if _suits(name, settings, places)]
    each = {name: dataclasses.replace(settings, model=name) for name in names}
    table = scored(jax.random.fold_in(key, 3), x, sites, each, FOLDS, progress)
    warn_of_failures(table)
    table.insert(4, "chosen", table.index == (name := safest(table)))
    return Choice(each[name], table)

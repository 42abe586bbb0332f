"""Fits to a record that lacks some years, which need estimates and no standard errors."""

import dataclasses
import threading

import numpy as np

from jaxpareto.common.types import Key
from jaxpareto.fitting.settings import Settings
from jaxpareto.fitting.setup import (
    drops_days,
    family_of,
    likelihood_options,
    observed,
    pair_record,
    prepared_from,
    start_of,
)
from jaxpareto.fitting.standardize import tails_of
from jaxpareto.fitting.warping import PairFit, search_pairs
from jaxpareto.inference.maximize import maximize_quietly
from jaxpareto.inference.observations import Observations
from jaxpareto.inference.result import FitResult
from jaxpareto.inference.uncertainty import search_problems
from jaxpareto.io.station_data import StationData
from jaxpareto.likelihoods.base import check_counts
from jaxpareto.likelihoods.kinds import PAIRWISE
from jaxpareto.models.interface import Model, check_model
from jaxpareto.models.varying import centred_on

#: The settings that the data on the Pareto scale depend on.
_OF_MARGINS = (
    *("quantile", "margins", "covariates", "resolution", "varying", "common_slopes"),
    *("varying_shape", "varying_dependence", "decluster", "shrink_shapes"),
)


def _same(a: object, b: object) -> bool:
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return np.array_equal(a, b)
    return a is b or (isinstance(a, str | float | int) and type(a) is type(b) and a == b)


def _needs_every_day(settings: Settings) -> bool:
    """Whether a summary of the pairs cannot stand in for its likelihood."""
    return bool(
        settings.likelihood != PAIRWISE.name
        or isinstance(settings.model, Model)
        or settings.varying_dependence
        or settings.optimizer
    )


@dataclasses.dataclass(eq=False)
class Fold:
    """One such record. Candidates with the same margins share them."""

    source: StationData
    key: Key
    _known: list[tuple[Settings, Observations, Observations]] = dataclasses.field(
        default_factory=list
    )
    _lock: threading.Lock = dataclasses.field(default_factory=threading.Lock)

    def _data(self, settings: Settings) -> tuple[Observations, Observations]:
        """With high extremes, and with the user's signs."""
        for known, *found in self._known:
            if all(_same(getattr(known, name), getattr(settings, name)) for name in _OF_MARGINS):
                return found[0], found[1]
        data = observed(self.key, self.source, settings, False)
        self._known.append((settings, data, signed := data.of_tail(settings.tail)))
        if data.method == "ranks" and settings.varying is None:
            tails_of(signed.upright, self.source.sites)  # once, before the threads need them
        return self._known[-1][1:]

    def fit(self, settings: Settings, first: PairFit | None) -> tuple[FitResult, PairFit | None]:
        """The fit, and what that of another fold may start from, as this one does from `first`."""
        settings = dataclasses.replace(settings, standard_errors="known-margins", cluster=None)
        with self._lock:
            (data, signed), sites = self._data(settings), self.source.sites
        if _needs_every_day(settings) or drops_days(settings.decluster, family_of(settings)):
            prepared = prepared_from(data, sites, settings, self.key, False)
            fit = maximize_quietly(prepared.likelihood, prepared.search, False)
            return dataclasses.replace(prepared.split(fit), data=signed), None

        record = pair_record(data, sites, likelihood_options(sites, settings))
        if first is None:
            model, fixed = start_of(settings, data.y, sites, data.threshold)
            check_model(model := centred_on(model, sites), sites)
            check_counts(model, PAIRWISE.name, record.counts)
            pairs = search_pairs(record, model, fixed, bool(settings.warp), False)
        else:
            pairs = first.refitted(record)
        space = pairs.space
        ascent = pairs.ascent
        problems, none = search_problems(space, ascent), np.full((len(space.free),) * 2, np.nan)
        if first is None and not problems:
            first = pairs
        fit = FitResult(
            model=pairs.model,
            names=space.free_names,
            covariance=none,
            covariance_kind="none",
            loglik=ascent.point.value,
            aic=np.nan,
            converged=not problems,
            problems=tuple(problems),
            qmc_errors=np.zeros(len(none)),
            loglik_error=0.0,
            num_points=0,
            hessian_covariance=none,
            steps=ascent.steps,
            kind=PAIRWISE.name,
            num_events=int(np.sum(np.any(data.y > data.threshold, axis=1))),
            num_days=int(np.sum(~np.isnan(data.y).all(axis=1))),
            digest="",
            sites=sites,
            data=signed,
        )
        return fit, first

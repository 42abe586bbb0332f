"""From the arguments of `fit` to a likelihood and a starting model."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxpareto.common.checks import check_choice, check_probability, option_error, require_x64
from jaxpareto.common.choices import AUTO, STANDARD_ERRORS
from jaxpareto.common.types import Key, Source, Table
from jaxpareto.coordinates.sites import Sites
from jaxpareto.coordinates.timing import row_numbers
from jaxpareto.elliptical.processes import BrownResnick, ExtremalT
from jaxpareto.fitting.align_inputs import check_site_order, cluster_labels, dated_covariates
from jaxpareto.fitting.margin_error import FitMarginError
from jaxpareto.fitting.persistence import check_persistence, fit_persistence
from jaxpareto.fitting.rate_changes import rate_changes, rate_problems
from jaxpareto.fitting.settings import Settings
from jaxpareto.fitting.standardize import observe, with_columns_named, with_covariates
from jaxpareto.fitting.varying_dependence import split, with_changes
from jaxpareto.fitting.warping import PairRecord, ranks_of, search_pairs, summary_points
from jaxpareto.inference.observations import Observations
from jaxpareto.inference.options import Search
from jaxpareto.inference.result import FitResult
from jaxpareto.inference.warp import WarpFit
from jaxpareto.io.peaks import are_peaks
from jaxpareto.io.reading import as_station_data
from jaxpareto.io.selection import keep_cluster_peaks
from jaxpareto.io.station_data import StationData, warn_of_empty, without_empty
from jaxpareto.likelihoods.base import Likelihood
from jaxpareto.likelihoods.censored import block_likelihood, censored_likelihood
from jaxpareto.likelihoods.data import has_risk, risk_of
from jaxpareto.likelihoods.kinds import BLOCK, DEFAULT_COUNTS, GRADIENT_SCORE, KINDS, PAIRWISE
from jaxpareto.likelihoods.pairwise import pairwise_likelihood
from jaxpareto.likelihoods.score import gradient_score
from jaxpareto.likelihoods.uncensored import uncensored_likelihood
from jaxpareto.likelihoods.vecchia import sketch, vecchia_likelihood
from jaxpareto.margins.gpd.varying import VaryingTails
from jaxpareto.margins.mirroring import for_tail, sign_of
from jaxpareto.models.interface import Model
from jaxpareto.models.risks import Risk, as_risk
from jaxpareto.models.varying import Varying, centred_on, site_covariates
from jaxpareto.models.warping import structure_of, with_structure
from jaxpareto.search.space import Fixed, Space
from jaxpareto.search.starting import FAMILIES, starting_model

LIKELIHOODS: dict[str, Callable[..., Likelihood]] = {
    "censored": censored_likelihood,
    "uncensored": uncensored_likelihood,
    "pairwise": pairwise_likelihood,
    "block": block_likelihood,
    "vecchia": vecchia_likelihood,
    "gradient-score": gradient_score,
}

#: Declustering must leave this many episodes.
MIN_EPISODES = 5


class Prepared(NamedTuple):
    """A fit that is ready to run."""

    likelihood: Likelihood
    search: Search
    data: Observations
    #: What the likelihood was built with.
    options: dict[str, Any]
    notes: tuple[str, ...]
    tail: str
    warp: WarpFit | None
    persistence: bool
    #: What takes any slopes of the dependence out of the fitted model.
    split: Callable[[FitResult], FitResult] = lambda result: result

    def completed(self, result: FitResult) -> FitResult:
        """The result of its search, with the data and options."""
        result = self.split(result._with_warp(self.warp))
        problems = result.problems + self.data.problems + rate_problems(rate_changes(self.data))
        if self.persistence:
            fitted = fit_persistence(result.model, self.data, result.sites)
            result = dataclasses.replace(result, persistence=fitted)
        return dataclasses.replace(
            result,
            problems=problems,
            notes=result.notes + self.notes,
            data=self.data.of_tail(self.tail),
            options=self.options,
        )


def build_likelihood(y: Table, sites: Sites, key: Key, options: Mapping[str, Any]) -> Likelihood:
    """An untuned likelihood from the `options` of a fit."""
    rest = dict(options)
    kind = KINDS[rest.pop("likelihood")]
    if "num_points" in kind.options:
        rest = {"pilot": None, "key": key, "num_points": kind.points_at(len(sites))} | rest
    return LIKELIHOODS[kind.name](y, sites, **rest)


def family_of(settings: Settings) -> object:
    """The model of some settings, or the class that its name stands for."""
    return FAMILIES.get(settings.model) if isinstance(settings.model, str) else settings.model


def drops_days(decluster: int | None, model: object) -> bool:
    """Whether only the peaks of episodes are fitted. A model of all days needs them all."""
    return decluster is not None and not getattr(model, "describes_all_days", False)


def likelihood_options(sites: Sites, settings: Settings) -> dict[str, Any]:
    """The arguments of the likelihood's builder, but for the threshold."""
    kind = KINDS[settings.likelihood]
    if unknown := sorted(set(settings.options) - set(kind.options)):
        raise ValueError(
            f"{unknown[0]} is not an option of fit or of the {kind.title}, whose options are "
            f"{', '.join(kind.options)}."
        )
    options: dict[str, Any] = {"likelihood": kind.name, **settings.options}
    if kind.risk:
        risk = options.get("risk", kind.risk)
        options["risk"] = as_risk(risk, sites) if isinstance(risk, Risk) else risk
    if kind.counts and drops_days(settings.decluster, family_of(settings)):
        # Dropping days changes how often events occur, so their number is taken as given.
        options.setdefault("counts", "conditional")
    return options


def risk_in(options: Mapping[str, Any], sites: Sites) -> Risk:
    """What makes a day an event, by the options of a fit."""
    return as_risk(options.get("risk", "max"), sites)


def threshold_of(data: Observations, risk: Risk) -> np.ndarray | float:
    """That of each site for the max, and otherwise the quantile of the risk where it is known."""
    if risk.form == "max":
        return data.threshold
    return float(np.quantile(risk_of(risk, data.y)[has_risk(risk, data.y)], data.quantile))


def declustered(data: Observations, risk: Risk, threshold: np.ndarray | float) -> np.ndarray:
    """y, with the events that are not the peak of their episode marked as missing."""
    if data.decluster is None:
        return data.y
    size = risk_of(risk, data.y / threshold)
    kept = keep_cluster_peaks(size, data.decluster, data.dates)
    events, peaks = np.sum(size > 1), np.sum(kept & (size > 1))
    if peaks < min(MIN_EPISODES, events):
        gaps = np.diff(np.sort(row_numbers(data.dates, len(size))[size > 1]))
        quiet = (gaps.max() - 1) * data.timing.step
        raise option_error(
            f"decluster={data.decluster} merges the {events} events into {peaks}, and a fit needs "
            f"{MIN_EPISODES}. The longest quiet spell between events is {quiet:g} days. Use a "
            "smaller decluster, or a higher quantile.",
            "decluster",
        )
    return np.where(kept[:, None], data.y, np.nan)


def start_of(settings: Settings, y: np.ndarray, sites: Sites, u: np.ndarray) -> tuple[Model, Fixed]:
    """The starting model, and what to hold fixed in it."""
    model, fixed = settings.model, settings.fixed
    correlation, nugget, anisotropic = settings.correlation, settings.nugget, settings.anisotropic
    if isinstance(model, Model):
        given = {"correlation": correlation, "nugget": nugget, "anisotropic": anisotropic}
        for name in (
            k for k, v in (given | {"range_covariates": settings.range_covariates}).items() if v
        ):
            raise ValueError(f"{name} cannot be given with a model object. Build it in.")
        return model, fixed
    if model is None:
        model = BrownResnick if settings.likelihood == GRADIENT_SCORE.name else ExtremalT
    by_class: dict[type, str] = {cls: name for name, cls in reversed(FAMILIES.items())}
    family = by_class.get(model, "") if isinstance(model, type) else model
    check_choice("model, unless it is a model object,", family, [*FAMILIES, AUTO])
    if fixed and not isinstance(fixed, Mapping):
        raise ValueError("fixed must map names to values, unless model is a model object.")
    values: dict = {"alpha": 1.0} if family == "schlather" else {}
    values.update(fixed if isinstance(fixed, Mapping) else {})
    start = starting_model(
        y,
        sites,
        u,
        family,
        correlation=correlation or "stable",
        nugget=nugget,
        anisotropic=anisotropic,
        alpha=values.get("alpha"),
    )
    if settings.range_covariates:
        structure = Varying(structure_of(start), settings.range_covariates)
        start = with_structure(start, structure)
    return start, values


def with_range_covariates(source: StationData, settings: Settings) -> StationData:
    """`source`, whose sites carry what a `Varying` range needs from the stations' table."""
    names = [
        *np.atleast_1d(settings.range_covariates or []).tolist(),
        *site_covariates(settings.model),
    ]
    return with_columns_named(source, names)


def aligned(
    x: Source | StationData, sites: Sites | Source | None, settings: Settings
) -> tuple[StationData, Settings, bool]:
    """The chosen months and stations; settings in their order; and whether the rows were sorted."""
    require_x64("fit")
    check_probability("quantile", settings.quantile)
    check_choice("likelihood", settings.likelihood, LIKELIHOODS)
    check_choice("standard_errors", settings.standard_errors, STANDARD_ERRORS)
    if are_peaks((whole := as_station_data(x, sites)).values):
        raise ValueError(
            "Each station has about one value a year, so these are yearly peaks and not days. Fit "
            "them with fit_maxima (--maxima)."
        )
    if (kind := KINDS[settings.likelihood]) is not BLOCK:
        kind.check(len(whole.sites))
    source, rows = whole.select(months=settings.months), None if whole is x else whole.given_dates
    if whole is not x:
        check_site_order(whole, settings)
    source = without_empty(source)
    if settings.covariates is not None and settings.margins != "latent":
        source, names = with_covariates(source, settings.covariates)
        settings = dataclasses.replace(settings, covariates=names or None)
    source = with_range_covariates(source, settings)
    cluster = cluster_labels(settings.cluster, x, whole, source)
    varying = dated_covariates(settings.varying, x, whole)
    settings = dataclasses.replace(settings, cluster=cluster, varying=varying)
    likelihood_options(source.sites, settings)
    return source, settings, rows is not None and not rows.unique().is_monotonic_increasing


def observed(key: Key, source: StationData, settings: Settings, bar: bool | None) -> Observations:
    """`observe`, for either tail."""
    sign = sign_of(settings.tail)
    own = dataclasses.replace(settings, margins=for_tail(settings.margins, sign))
    return observe(key, source.signed(sign), own, bar)


def pair_record(data: Observations, sites: Sites, options: Mapping[str, Any]) -> PairRecord:
    """All days of `data` for a search over pairs, which has one threshold for all sites."""
    u = float(np.exp(np.mean(np.log(data.threshold))))
    y, is_given = data.y * (u / data.threshold), data.method == "pareto"
    counts = options.get("counts", DEFAULT_COUNTS) if data.decluster is None else DEFAULT_COUNTS

    def rescaled(rows: np.ndarray) -> np.ndarray:
        return y[rows] if is_given else ranks_of(y[rows])

    return PairRecord(y, u, data.dates, sites, options, counts, rescaled)


def prepare(
    x: Source | StationData,
    sites: Sites | Source | None,
    settings: Settings,
    key: Key,
    progress: bool | None,
) -> Prepared:
    """Read the data, fit their margins, and build the likelihood and its start."""
    source, settings, was_sorted = aligned(x, sites, settings)
    notes, (margin_key, _) = warn_of_empty(source), jax.random.split(key)
    data = observed(margin_key, source, settings, progress)
    data = dataclasses.replace(data, was_sorted=was_sorted)
    return prepared_from(data, source.sites, settings, key, progress)._replace(notes=notes)


def prepared_from(
    data: Observations, sites: Sites, settings: Settings, key: Key, progress: bool | None
) -> Prepared:
    """The rest of `prepare`, from data on the Pareto scale."""
    kind, options = KINDS[settings.likelihood], likelihood_options(sites, settings)
    risk, rule_key, warp = risk_in(options, sites), jax.random.split(key)[1], None
    options["threshold"] = threshold = threshold_of(data, risk)
    peaks = declustered(data, risk, threshold)
    y = peaks if drops_days(settings.decluster, family_of(settings)) else data.y
    loglik = build_likelihood(y, sites, rule_key, options).shard(settings.mesh)
    model, fixed = start_of(settings, y, sites, data.threshold)
    model = centred_on(model, sites)
    if settings.persistence:
        check_persistence(model, data.dates)
    summary = None
    if settings.warp:
        loglik.check(model)
        record = pair_record(data, sites, options)
        warped = search_pairs(record, model, fixed, True, progress=progress)
        model = warped.model
        warp = warped.warp
        if kind is PAIRWISE and Space.of(model, fixed, "search").ridge_slot is not None:
            summary = summary_points(record, model, fixed)
    estimated = data.method != "pareto"
    full = estimated and settings.standard_errors == "full"
    margins = FitMarginError(
        data.stationary, y, threshold, risk if kind.risk else None, kind is GRADIENT_SCORE
    )
    search = settings.search(model, fixed, key)._replace(
        cluster=settings.cluster, margins=margins if full else None, with_data=estimated
    )
    rest = data, options, (), settings.tail, warp, bool(settings.persistence)
    if settings.varying_dependence:
        assert isinstance(data.tails, VaryingTails)  # observe has refused it otherwise

        def of_class(number: int, days: np.ndarray) -> Likelihood:
            # A site with no value in this class gets a quiet row of its own, which is not counted.
            empty = np.flatnonzero(np.isnan(y[days]).all(axis=0))
            rows = np.vstack(
                [y[days], np.where(empty[:, None] == np.arange(y.shape[1]), 1, np.nan)]
            )
            return build_likelihood(rows, sites, jax.random.fold_in(rule_key, number), options)

        wanted, covariates = settings.varying_dependence, data.tails.covariates
        has_data = ~np.isnan(data.y).all(axis=1)
        loglik, search = with_changes(loglik, search, wanted, covariates, has_data, of_class)
        return Prepared(loglik, search, *rest, lambda fit: split(fit, covariates))
    if settings.optimizer is None:
        search = search._replace(sketch=sketch(y, threshold, loglik, rule_key), summary=summary)
    return Prepared(loglik, search, *rest)


def key_or_default(key: Key | None) -> Array:
    return jax.random.key(0) if key is None else key

"""From the arguments of `fit` to a likelihood and a starting model."""

import dataclasses
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh

from jaxpareto.analysis.aligning import check_site_order, cluster_labels
from jaxpareto.analysis.margin_error import FitMarginError
from jaxpareto.analysis.observing import observe
from jaxpareto.common.checks import check_choice, check_probability, require_x64
from jaxpareto.coordinates.sites import Sites
from jaxpareto.coordinates.timing import row_numbers
from jaxpareto.elliptical.processes import BrownResnick, ExtremalT, Model
from jaxpareto.inference.maximize import Search
from jaxpareto.inference.result import FitResult, Observations
from jaxpareto.io.reading import StationData, read_data
from jaxpareto.io.selection import keep_cluster_peaks
from jaxpareto.likelihoods.base import Likelihood
from jaxpareto.likelihoods.censored import block_likelihood, censored_likelihood
from jaxpareto.likelihoods.data import has_risk, risk_of
from jaxpareto.likelihoods.engine import check_size
from jaxpareto.likelihoods.pairwise import pairwise_likelihood
from jaxpareto.likelihoods.score import gradient_score
from jaxpareto.likelihoods.uncensored import uncensored_likelihood
from jaxpareto.models.risks import Risk, as_risk
from jaxpareto.search.space import Fixed
from jaxpareto.search.starting import FAMILIES, starting_model

LIKELIHOODS: dict[str, Callable[..., Likelihood]] = {
    "censored": censored_likelihood,
    "uncensored": uncensored_likelihood,
    "pairwise": pairwise_likelihood,
    "block": block_likelihood,
    "gradient-score": gradient_score,
}

#: Lattice points that `fit` starts with. It adds more if the estimates need them.
NUM_POINTS = 128

STANDARD_ERRORS = ("full", "known-margins")

#: Declustering must leave this many episodes.
MIN_EPISODES = 5


@dataclasses.dataclass(frozen=True)
class Request:
    """The arguments of `fit`, which has their defaults and their meaning."""

    x: Any
    sites: Any
    quantile: float
    model: Any
    correlation: str | None
    nugget: bool
    anisotropic: bool
    likelihood: str | None
    margins: Any
    covariates: Any
    resolution: Any
    standard_errors: str
    fixed: Fixed
    cluster: Any
    months: Iterable[int] | None
    decluster: int | None
    key: Array | None
    mesh: Mesh | None
    progress: bool | None
    options: dict[str, Any]


class Prepared(NamedTuple):
    """A fit that is ready to run."""

    likelihood: Likelihood
    search: Search
    data: Observations
    #: What the likelihood was built with.
    options: dict[str, Any]

    def completed(self, result: FitResult) -> FitResult:
        """The result of its search, with the data and options."""
        problems = result.problems + self.data.problems
        return dataclasses.replace(result, problems=problems, data=self.data, options=self.options)


def build_likelihood(y: Any, sites: Sites, key: Array, options: Mapping[str, Any]) -> Likelihood:
    """An untuned likelihood from the `options` of a fit."""
    rest = dict(options)
    builder = LIKELIHOODS[rest.pop("likelihood")]
    if "key" in inspect.signature(builder).parameters:
        rest = {"pilot": None, "key": key, "num_points": NUM_POINTS} | rest
    return builder(y, sites, **rest)


def _options(likelihood: str, sites: Sites, given: dict[str, Any]) -> dict[str, Any]:
    """The arguments of the likelihood's builder, but for the threshold."""
    accepted = inspect.signature(LIKELIHOODS[likelihood]).parameters
    allowed = [name for name in list(accepted)[3:] if name not in ("pilot", "key")]
    if unknown := sorted(set(given) - set(allowed)):
        raise ValueError(
            f"{unknown[0]} is not an option of fit or of the {likelihood} likelihood, whose "
            f"options are {', '.join(allowed)}."
        )
    options = {"likelihood": likelihood, **given}
    if "risk" in accepted:
        risk = options.setdefault("risk", accepted["risk"].default)
        options["risk"] = as_risk(risk, sites) if isinstance(risk, Risk) else risk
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
        raise ValueError(
            f"decluster={data.decluster} merges the {events} events into {peaks}, and a fit needs "
            f"{MIN_EPISODES}. The longest quiet spell between events is {quiet:g} days. Use a "
            "smaller decluster, or a higher quantile."
        )
    return np.where(kept[:, None], data.y, np.nan)


def _start(request: Request, y: np.ndarray, sites: Sites, threshold: Any) -> tuple[Model, Fixed]:
    """The starting model, and what to hold fixed in it."""
    model, fixed = request.model, request.fixed
    names = ("correlation", "nugget", "anisotropic")
    shape = {name: value for name in names if (value := getattr(request, name))}
    if isinstance(model, Model):
        if shape:
            name = next(iter(shape))
            raise ValueError(f"{name} cannot be given with a model object. Build it in.")
        return model, fixed
    if model is None:
        model = BrownResnick if request.likelihood == "gradient-score" else ExtremalT
    by_class: dict[Any, str] = {ExtremalT: "extremal-t", BrownResnick: "brown-resnick"}
    family = by_class.get(model, "") if isinstance(model, type) else model
    check_choice("model, unless it is a model object,", family, FAMILIES)
    values: dict[str, Any] = {"alpha": 1.0} if family == "schlather" else {}
    if isinstance(fixed, Mapping):
        values.update(fixed)
    elif fixed:
        raise ValueError("fixed must map names to values, unless model is a model object.")
    return starting_model(y, sites, threshold, family, alpha=values.get("alpha"), **shape), values


def _source(request: Request, likelihood: str) -> StationData:
    source = request.x
    if not isinstance(source, StationData):
        source = read_data(source, request.sites)
    elif request.sites is not None:
        raise ValueError("x already holds its sites. Leave sites out, and name quantile=.")
    if likelihood in ("censored", "uncensored"):
        check_size(len(source.sites))
    return source


def prepare(request: Request) -> Prepared:
    """Check the request, fit its margins, and build its likelihood and its start."""
    require_x64("fit")
    check_probability("quantile", request.quantile)
    kind = "censored" if request.likelihood is None else request.likelihood
    check_choice("likelihood", kind, LIKELIHOODS)
    given = {name: value for name, value in request.options.items() if value is not None}
    limits = {name: given.pop(name) for name in ("max_steps", "max_qmc_ratio") if name in given}

    check_choice("standard_errors", request.standard_errors, STANDARD_ERRORS)

    whole = _source(request, kind)
    source, was_read = whole.select(months=request.months), whole is not request.x
    sites, margins = source.sites, "ranks" if request.margins is None else request.margins
    cluster = cluster_labels(request.cluster, request.x, whole, source)
    if was_read:
        by_site = {"covariates": request.covariates, "resolution": request.resolution}
        check_site_order(whole, margins=margins, **by_site, **given)
    options = _options(kind, sites, given)
    margin_key, rule_key = jax.random.split(key_or_default(request.key))
    data = observe(
        margin_key,
        source,
        request.quantile,
        margins,
        request.covariates,
        request.resolution,
        request.progress,
    )
    rows = whole.given_dates
    was_sorted = was_read and rows is not None and not rows.unique().is_monotonic_increasing
    data = dataclasses.replace(data, decluster=request.decluster, was_sorted=was_sorted)
    risk = risk_in(options, sites)
    options["threshold"] = threshold = threshold_of(data, risk)
    y = declustered(data, risk, threshold)
    if request.decluster is not None and kind != "gradient-score":
        # Dropping days changes how often events occur, so their number is taken as given.
        options.setdefault("counts", "conditional")
    loglik = build_likelihood(y, sites, rule_key, options).shard(request.mesh)
    model, fixed = _start(request, y, sites, data.threshold)
    margin_error = None
    if request.standard_errors == "full" and data.method != "pareto":
        uncensored = risk if "risk" in options else None
        margin_error = FitMarginError(data, y, threshold, uncensored, kind == "gradient-score")
    search = Search(model, fixed, cluster, margins=margin_error, **limits)
    return Prepared(loglik, search, data, options)


def key_or_default(key: Array | None) -> Array:
    return jax.random.key(0) if key is None else key

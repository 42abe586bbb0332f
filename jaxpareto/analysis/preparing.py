"""From the arguments of `fit` to a likelihood and a starting model."""

import dataclasses
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh

from jaxpareto.analysis.observing import observe
from jaxpareto.inference.maximize import Search
from jaxpareto.inference.result import FitResult, Observations
from jaxpareto.inference.space import Fixed
from jaxpareto.inference.starting import FAMILIES, starting_model
from jaxpareto.io.reading import StationData, read_data
from jaxpareto.io.selection import keep_cluster_peaks
from jaxpareto.likelihoods.base import Likelihood
from jaxpareto.likelihoods.censored import block_likelihood, censored_likelihood
from jaxpareto.likelihoods.data import risk_of
from jaxpareto.likelihoods.engine import check_size
from jaxpareto.likelihoods.pairwise import pairwise_likelihood
from jaxpareto.likelihoods.score import gradient_score
from jaxpareto.likelihoods.uncensored import uncensored_likelihood
from jaxpareto.models.processes import BrownResnick, ExtremalT, Model
from jaxpareto.models.risks import as_risk
from jaxpareto.models.sites import Sites
from jaxpareto.numerics.checks import check_choice, check_probability, require_x64

LIKELIHOODS: dict[str, Callable[..., Likelihood]] = {
    "censored": censored_likelihood,
    "uncensored": uncensored_likelihood,
    "pairwise": pairwise_likelihood,
    "block": block_likelihood,
    "gradient-score": gradient_score,
}

#: Lattice points that `fit` starts with. It adds more if the estimates need them.
NUM_POINTS = 128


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
        return dataclasses.replace(result, data=self.data, options=self.options)


def build_likelihood(y: Any, sites: Sites, key: Array, options: Mapping[str, Any]) -> Likelihood:
    """An untuned likelihood from the `options` of a fit."""
    rest = dict(options)
    builder = LIKELIHOODS[rest.pop("likelihood")]
    if "key" in inspect.signature(builder).parameters:
        rest = {"pilot": None, "key": key, "num_points": NUM_POINTS} | rest
    return builder(y, sites, **rest)


def _options(likelihood: str, data: Observations, given: dict[str, Any]) -> dict[str, Any]:
    """The arguments of the likelihood's builder."""
    accepted = inspect.signature(LIKELIHOODS[likelihood]).parameters
    allowed = [name for name in list(accepted)[3:] if name not in ("pilot", "key")]
    if unknown := sorted(set(given) - set(allowed)):
        raise ValueError(
            f"{unknown[0]} is not an option of fit or of the {likelihood} likelihood, whose "
            f"options are {', '.join(allowed)}."
        )
    options = {"likelihood": likelihood, "threshold": data.threshold, **given}
    if "risk" in accepted:
        risk = as_risk(options.setdefault("risk", accepted["risk"].default), data.y.shape[1])
        if risk.form != "max":
            options["threshold"] = float(np.quantile(risk_of(risk, data.y), data.quantile))
    return options


def _clusters(cluster: Any, data: Observations) -> Any:
    if not isinstance(cluster, str):
        return cluster
    check_choice("cluster, unless it has a label for each day,", cluster, ("year", "month"))
    if data.dates is None:
        raise ValueError(f"cluster={cluster!r} needs values with dates.")
    return data.dates.year if cluster == "year" else 12 * data.dates.year + data.dates.month


def _declustered(data: Observations, options: Mapping[str, Any], run: int) -> np.ndarray:
    """y, with the events that are not the peak of their run marked as missing."""
    risk = as_risk(options.get("risk", "max"), data.y.shape[1])
    peaks = keep_cluster_peaks(risk_of(risk, data.y / options["threshold"]), run, data.dates)
    return np.where(peaks[:, None], data.y, np.nan)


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
    return source.select(months=request.months)


def prepare(request: Request) -> Prepared:
    """Check the request, fit its margins, and build its likelihood and its start."""
    require_x64("fit")
    check_probability("quantile", request.quantile)
    kind = "censored" if request.likelihood is None else request.likelihood
    check_choice("likelihood", kind, LIKELIHOODS)
    given = {name: value for name, value in request.options.items() if value is not None}
    limits = {name: given.pop(name) for name in ("max_steps", "max_qmc_ratio") if name in given}

    source = _source(request, kind)
    margins = "ranks" if request.margins is None else request.margins
    margin_key, rule_key = jax.random.split(key_or_default(request.key))
    data = observe(
        margin_key, source, request.quantile, margins, request.covariates, request.progress
    )
    options, y = _options(kind, data, given), data.y
    if request.decluster is not None:
        y = _declustered(data, options, request.decluster)
        if kind != "gradient-score":
            # Dropping days changes how often events occur, so their number is taken as given.
            options.setdefault("counts", "conditional")
    loglik = build_likelihood(y, source.sites, rule_key, options).shard(request.mesh)
    model, fixed = _start(request, y, source.sites, data.threshold)
    search = Search(model, fixed, _clusters(request.cluster, data), **limits)
    return Prepared(loglik, search, data, options)


def key_or_default(key: Array | None) -> Array:
    return jax.random.key(0) if key is None else key

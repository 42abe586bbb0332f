"""Fitting a model to raw data."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array
from jax.sharding import Mesh

from jaxpareto.analysis.observing import observe
from jaxpareto.inference.maximize import maximize_each, maximize_quietly, warn_of
from jaxpareto.inference.result import FailedFit, FitResult, Observations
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


def build_likelihood(y: Any, sites: Sites, key: Array, options: Mapping[str, Any]) -> Likelihood:
    """An untuned likelihood from the `options` of a fit."""
    rest = dict(options)
    builder = LIKELIHOODS[rest.pop("likelihood")]
    if "key" in inspect.signature(builder).parameters:
        rest = {"pilot": None, "key": key, "num_points": NUM_POINTS} | rest
    return builder(y, sites, **rest)


def _risk_of_days(y: np.ndarray, options: Mapping[str, Any]) -> np.ndarray:
    """(days,) above one on the days that are events."""
    return risk_of(as_risk(options.get("risk", "max"), y.shape[1]), y / options["threshold"])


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


def _start(
    model: Any, y: np.ndarray, data: Observations, sites: Sites, fixed: Fixed, shape: dict
) -> tuple[Model, Fixed]:
    """The starting model, and what to hold fixed in it."""
    if isinstance(model, Model):
        if shape:
            raise ValueError(
                f"{next(iter(shape))} cannot be given with a model object. Build it in."
            )
        return model, fixed
    by_class: dict[Any, str] = {ExtremalT: "extremal-t", BrownResnick: "brown-resnick"}
    family = by_class.get(model, "") if isinstance(model, type) else model
    check_choice("model, unless it is a model object,", family, FAMILIES)
    if fixed and not isinstance(fixed, Mapping):
        raise ValueError("fixed must map names to values, unless model is a model object.")
    values = ({"alpha": 1.0} if family == "schlather" else {}) | dict(fixed or {})  # type: ignore[arg-type]
    return starting_model(
        y, sites, data.threshold, family, alpha=values.get("alpha"), **shape
    ), values


class _Prepared(NamedTuple):
    likelihood: Likelihood
    #: The keyword arguments of `maximize`, and the fields to add to its result.
    arguments: dict[str, Any]
    extras: dict[str, Any]


def _prepare(x: Any, sites: Any, quantile: float, key: Array | None, settings: dict) -> _Prepared:
    require_x64("fit")
    check_probability("quantile", quantile)
    given = {name: value for name, value in settings.items() if value is not None}
    likelihood = given.pop("likelihood", "censored")
    check_choice("likelihood", likelihood, LIKELIHOODS)
    model = given.pop("model", "brown-resnick" if likelihood == "gradient-score" else "extremal-t")
    shape = {
        name: value
        for name in ("correlation", "nugget", "anisotropic")
        if (value := given.pop(name, None))
    }
    search = {
        name: given.pop(name)
        for name in ("max_steps", "max_qmc_ratio", "progress")
        if name in given
    }
    fixed, cluster, run, mesh = (
        given.pop(name, None) for name in ("fixed", "cluster", "decluster", "mesh")
    )
    margins = given.pop("margins", "ranks"), given.pop("covariates", None)

    if isinstance(x, StationData) and sites is not None:
        raise ValueError("x already holds its sites. Leave sites out, and name quantile=.")
    source = x if isinstance(x, StationData) else read_data(x, sites)
    if likelihood in ("censored", "uncensored"):
        check_size(len(source.sites))
    source = source.select(months=given.pop("months", None))
    margin_key, rule_key = jax.random.split(jax.random.key(0) if key is None else key)
    data = observe(margin_key, source, quantile, *margins, search.get("progress"))
    options, y = _options(likelihood, data, given), data.y
    if run is not None:
        # Dropping days changes how often events occur, so their number is taken as given.
        y = np.where(
            keep_cluster_peaks(_risk_of_days(y, options), run, data.dates)[:, None], y, np.nan
        )
        options |= (
            {} if likelihood == "gradient-score" else {"counts": given.get("counts", "conditional")}
        )
    loglik = build_likelihood(y, source.sites, rule_key, options).shard(mesh)
    start, fixed = _start(model, y, data, source.sites, fixed, shape)
    arguments = (
        {"progress": None}
        | search
        | {"model": start, "fixed": fixed, "cluster": _clusters(cluster, data)}
    )
    return _Prepared(loglik, arguments, {"data": data, "options": options})


def fit(
    x: Any,
    sites: Any = None,
    quantile: float = 0.95,
    *,
    model: Any = None,
    correlation: str | None = None,
    nugget: bool = False,
    anisotropic: bool = False,
    likelihood: str = "censored",
    margins: Any = "ranks",
    covariates: Any = None,
    fixed: Fixed = None,
    cluster: Any = None,
    months: Iterable[int] | None = None,
    decluster: int | None = None,
    key: Array | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
    **options: Any,
) -> FitResult:
    """Fit a Pareto process to raw data, with standard errors.

    A fit with problems gives a `FitWarning` for each, and lists them in its result.

    Parameters
    ----------
    x, sites
        Values (days, D), with NaN for missing, and their `Sites`; or anything else that
        `read_data` takes or returns. With no sites, a free correlation matrix is fitted.
    quantile
        Values up to this quantile of their site are censored. For a risk other than the max,
        events are the days whose risk is above this quantile of its own.
    model
        "extremal-t" (the default), "schlather" or "brown-resnick", with starting values taken
        from the data; or a model object to start from.
    correlation, nugget, anisotropic
        Shape a model that is given by name; see `starting_model`.
    likelihood
        "censored", "uncensored", "pairwise", "block" or "gradient-score".
    margins
        "ranks", "gpd", "latent", "pareto" if `x` is already on that scale, or a `Margins`.
    covariates
        For latent margins: names of columns of the stations' table, or a (D, q) table.
    fixed
        Maps names of parameters to values. With a model object, names alone will do.
    cluster
        "year", "month" or a label for each day, for standard errors that allow days in a
        cluster to be dependent.
    months
        Keep these months only, 1 to 12.
    decluster
        Keep only the peak of each run of events; a run ends after this many quiet days.
    key
        By default a fixed seed.
    mesh
        Devices to share the days between.
    **options
        For the likelihood, such as `counts`, `num_points`, `block_size`, `max_distance` and
        `risk`; and `max_steps` and `max_qmc_ratio` for `maximize`.
    """
    settings = options | {
        "model": model,
        "correlation": correlation,
        "nugget": nugget,
        "anisotropic": anisotropic,
        "likelihood": likelihood,
        "margins": margins,
        "covariates": covariates,
        "fixed": fixed,
        "cluster": cluster,
        "months": months,
        "decluster": decluster,
        "mesh": mesh,
        "progress": progress,
    }
    prepared = _prepare(x, sites, quantile, key, settings)
    result = maximize_quietly(prepared.likelihood, **prepared.arguments)
    warn_of(result.problems)
    return dataclasses.replace(result, **prepared.extras)


def _fit_all(
    jobs: Iterable[Callable[[], _Prepared]], progress: bool | None
) -> list[FitResult | FailedFit]:
    results: list[Any] = []
    for job in jobs:
        try:
            results.append(job())
        except ValueError as error:
            results.append(FailedFit((str(error),)))
    ready = [(i, one) for i, one in enumerate(results) if isinstance(one, _Prepared)]
    fits = maximize_each(
        [one.likelihood for _, one in ready],
        [one.arguments | {"progress": False} for _, one in ready],
        progress,
    )
    for (i, one), result in zip(ready, fits, strict=True):
        results[i] = (
            dataclasses.replace(result, **one.extras) if isinstance(result, FitResult) else result
        )
    return results


def fit_many(
    xs: Sequence[Any],
    sites: Any = None,
    quantile: float = 0.95,
    *,
    key: Array | None = None,
    progress: bool | None = None,
    **options: Any,
) -> list[FitResult | FailedFit]:
    """`fit` each of several data sets on the same sites, with one compilation for all.

    They may differ in days and events. A fit that raises becomes a `FailedFit`, and nothing
    warns: check `converged`. To save memory the results do not keep their likelihoods.
    """
    keys = jax.random.split(jax.random.key(0) if key is None else key, len(xs))
    jobs = (
        functools.partial(_prepare, x, sites, quantile, k, options)
        for x, k in zip(xs, keys, strict=True)
    )
    return _fit_all(jobs, progress)


def threshold_stability(
    x: Any,
    sites: Any = None,
    quantiles: Sequence[float] = (0.9, 0.93, 0.95, 0.97, 0.98),
    *,
    key: Array | None = None,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """The estimates of `fit`, with 95% intervals, at each of several `quantiles`.

    They level off where the threshold is high enough. A fit that raises has NaN in its rows and
    its error under "problems"; if all do, the first error is raised.
    """
    jobs = (functools.partial(_prepare, x, sites, quantile, key, options) for quantile in quantiles)
    results = _fit_all(jobs, progress)
    fitted = [result for result in results if isinstance(result, FitResult)]
    if not fitted:
        raise ValueError(results[0].problems[0] if results else "quantiles is empty.")
    tables = {}
    for quantile, result in zip(quantiles, results, strict=True):
        table = pd.DataFrame(
            np.nan, list(fitted[0].names), ["estimate", "lower", "upper", "events"]
        )
        if isinstance(result, FitResult):
            table = result.intervals().assign(
                estimate=pd.Series(result.estimates), events=result.num_events
            )[table.columns]
        tables[quantile] = table.assign(
            converged=result.converged, problems=" ".join(result.problems)
        )
    return pd.concat(tables, names=["quantile", "parameter"])

"""Fitting a model to raw data."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, Unpack

import jax
import numpy as np
import pandas as pd
from jax.sharding import Mesh

from jaxpareto.common.choices import MAX_STEPS, QUANTILE
from jaxpareto.common.reporting import warn_of
from jaxpareto.common.types import Key, Labels, Resolution, Source, Table
from jaxpareto.coordinates.covariates import Series
from jaxpareto.coordinates.sites import Sites
from jaxpareto.fitting.settings import Settings
from jaxpareto.fitting.setup import Prepared, key_or_default, prepare
from jaxpareto.inference.batches import maximize_each
from jaxpareto.inference.maximize import maximize_quietly
from jaxpareto.inference.options import MAX_QMC_RATIO
from jaxpareto.inference.result import FailedFit, FitResult, failed_with
from jaxpareto.io.station_data import StationData
from jaxpareto.likelihoods.kinds import LikelihoodOptions
from jaxpareto.margins.gpd.semiparametric import Margins
from jaxpareto.models.interface import Model
from jaxpareto.search.space import Fixed
from jaxpareto.workflow.auto import Choice, chosen


def fit(
    x: Source | StationData,
    sites: Sites | Source | None = None,
    quantile: float | str = QUANTILE,
    *,
    tail: str = "upper",
    model: Model | type[Model] | str | None = None,
    correlation: str | None = None,
    nugget: bool = False,
    anisotropic: bool = False,
    warp: bool | None = None,
    persistence: bool | None = None,
    calibrate: bool | None = None,
    likelihood: str = Settings.likelihood,
    margins: str | Margins = Settings.margins,
    covariates: Table | str | None = None,
    shrink_shapes: bool | None = None,
    resolution: Resolution = Settings.resolution,
    varying: Series | Literal[False] | None = None,
    common_slopes: bool | str | Sequence[str] = False,
    varying_shape: bool = False,
    varying_dependence: bool | str | Sequence[str] = False,
    range_covariates: str | Sequence[str] | None = None,
    standard_errors: str = Settings.standard_errors,
    fixed: Fixed = None,
    cluster: Labels | str | None = None,
    months: Iterable[int] | None = None,
    decluster: int | None = None,
    key: Key | None = None,
    mesh: Mesh | None = None,
    max_steps: int = MAX_STEPS,
    max_qmc_ratio: float = MAX_QMC_RATIO,
    hessian: str = "auto",
    optimizer: Any = None,
    batch_size: int | None = None,
    progress: bool | None = None,
    **options: Unpack[LikelihoodOptions],
) -> FitResult:
    """Fit a model of spatial extremes to raw data, with standard errors.

    A fit with problems gives a `FitWarning` for each, and lists them in its result.

    Parameters
    ----------
    x, sites
        Values (days, D), with NaN for missing, and their `Sites`; or anything else that
        `read_data` takes or returns. With no sites, a free correlation matrix is fitted.
    quantile
        Values up to this quantile of their site are censored. For a risk other than the max,
        events are the days whose risk is above this quantile of its own. "auto" takes the lowest of
        a few from 0.95 up above which the tails keep their shape; see `plots.quantile_choice`.
    tail
        "lower" for cold, low flow or still wind: the extremes are then the values below each
        site's 1 - `quantile`. All results keep the signs of `x`.
    model
        "extremal-t" (the default), "schlather", "brown-resnick", "scale-mixture" or "gaussian",
        with starting values taken from the data; or a model object to start from. "auto" chooses
        one by `cross_validate`, and keeps that table as the result's `selection`. Unless you say
        otherwise, it has `warp`, `shrink_shapes`, `calibrate`, quantile="auto", the pairwise
        likelihood and, for days with dates, `persistence` and any clear season.
    correlation, nugget, anisotropic
        Shape a model that is given by name; see `starting_model`.
    warp
        True to learn a smooth map of space too, so that dependence can differ from place to place.
        It is left out again unless it fits held-out years clearly better.
    persistence
        True to fit the dependence between days too, for totals over several `days` and for
        `simulate_years`. It needs "scale-mixture" or "gaussian", and changes no other estimate.
    calibrate
        True to correct the fit against the record's regional means. Every answer then uses the
        corrected process, a gauged quantity's own series refines its answer, and intervals hold
        the error of the model itself. The estimates stay as they are.
    likelihood
        "censored", "uncensored", "pairwise", "block", "vecchia" or "gradient-score".
    margins
        "ranks", "gpd", "latent", "pareto" if `x` is already on that scale, or a `Margins`.
    covariates
        What the margins are kriged with at new places, such as elevation: names of covariates of
        the sites or of columns of their table, or a (D, q) table. "auto" takes those that help to
        predict a gauge from the others, unless this is given; [] gives it none.
    shrink_shapes
        True to let the tails' shapes borrow strength from each other, as in `fit_gpd`.
    resolution
        The step in which the values are recorded, as in `fit_gpd`. Ranks do not use it, but the
        tails behind their answers do.
    varying, common_slopes, varying_shape
        Covariates of the days, such as ["season", "trend"], that the margins vary with; see
        `fit_gpd`. Answers then take `when`. False keeps model="auto" from adding the season.
    varying_dependence
        True to let the range vary with them too, or the names of the parameters that do. The
        result's `changes` has their slopes, and a test of whether they are needed.
    range_covariates
        Covariates of the sites, such as elevation, that make the correlation `Varying`.
    standard_errors
        "full" includes the error of estimated margins and, unless `cluster` is given, allows for
        extremes that come in runs. "known-margins" does neither, as in `maximize`.
    fixed
        Maps names of parameters to values. With a model object, names alone will do.
    cluster
        "year", "month", a label for each row of `x` as given, or a series indexed by date: for
        standard errors that allow days in a cluster to be dependent.
    months
        Keep these months only, 1 to 12.
    decluster
        Keep only the peak of each run of events; a run ends after this many quiet days.
        Probabilities then come with the rate of such episodes too. A scale mixture keeps all days.
    key
        By default a fixed seed.
    mesh
        Devices to share the days between.
    max_steps, max_qmc_ratio, hessian, optimizer, batch_size
        As in `maximize`.
    progress
        Whether to show a progress bar; by default on a terminal and in a notebook.
    **options
        For the likelihood: `counts`, `num_points`, `precision`, `block_size`, `blocks`, `weights`,
        `neighbours`, `max_distance` and `risk`.

    Returns
    -------
    FitResult
        The estimates, their covariance and the verdict.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise")
    >>> list(fit.intervals().index), fit.includes_margins
    (['range', 'smoothness'], True)
    """
    settings = Settings.of(
        quantile,
        tail=tail,
        model=model,
        correlation=correlation,
        nugget=nugget,
        anisotropic=anisotropic,
        warp=warp,
        persistence=persistence,
        calibrate=calibrate,
        shrink_shapes=shrink_shapes,
        likelihood=likelihood,
        margins=margins,
        covariates=covariates,
        resolution=resolution,
        varying=varying,
        common_slopes=common_slopes,
        varying_shape=varying_shape,
        varying_dependence=varying_dependence,
        range_covariates=range_covariates,
        standard_errors=standard_errors,
        fixed=fixed,
        cluster=cluster,
        months=months,
        decluster=decluster,
        mesh=mesh,
        max_steps=max_steps,
        max_qmc_ratio=max_qmc_ratio,
        hessian=hessian,
        optimizer=optimizer,
        batch_size=batch_size,
        **options,
    )
    key = key_or_default(key)
    return fit_with(x, sites, chosen(x, sites, settings, key, progress), key, progress)


def fit_with(
    x: Source | StationData,
    sites: Sites | Source | None,
    choice: Choice,
    key: Key,
    progress: bool | None,
) -> FitResult:
    """`fit`, once its model is chosen."""
    prepared = prepare(x, sites, choice.settings, key, progress)
    result = prepared.completed(maximize_quietly(prepared.likelihood, prepared.search, progress))
    result = choice.completed(key, result)
    warn_of(result.problems)
    return result


def _fit_all(jobs: Sequence[tuple], progress: bool | None) -> list[FitResult | FailedFit]:
    """Each job is the data, the sites, the settings and the key of one fit."""
    results: dict[int, FitResult | FailedFit] = {}
    ready: dict[int, Prepared] = {}
    choices: dict[int, Choice] = {}
    for i, (x, sites, settings, key) in enumerate(jobs):
        try:
            choices[i] = chosen(x, sites, settings, key, progress)
            ready[i] = prepare(x, sites, choices[i].settings, key, progress)
        except ValueError as error:
            results[i] = failed_with(error)
    # A data set that lacks a station cannot share a compilation with the others.
    for labels in dict.fromkeys(one.likelihood.sites.labels for one in ready.values()):
        batch = {i: one for i, one in ready.items() if one.likelihood.sites.labels == labels}
        fits = maximize_each([(one.likelihood, one.search) for one in batch.values()], progress)
        for (i, one), result in zip(batch.items(), fits, strict=True):
            results[i] = result
            if isinstance(result, FitResult):
                try:
                    results[i] = choices[i].completed(jobs[i][3], one.completed(result))
                except ValueError as error:
                    results[i] = failed_with(error)
    return [results[i] for i in range(len(jobs))]


def fit_many(
    xs: Sequence,
    sites: Sites | Source | None = None,
    quantile: float | str = QUANTILE,
    *,
    key: Key | None = None,
    progress: bool | None = None,
    **options: Any,
) -> list[FitResult | FailedFit]:
    """`fit` each of several data sets on the same sites, with one compilation for all.

    They may differ in days and events. A fit that raises becomes a `FailedFit`, and nothing
    warns: check `converged`. On a CPU the fits share out the cores. To save memory the results do
    not keep their likelihoods.

    Parameters
    ----------
    xs
        The data sets, each as `x` in `fit`.
    sites
        As in `fit`.
    quantile
        Sets each site's threshold.
    key
        By default a fixed seed.
    progress
        Whether to show a progress bar; by default on a terminal and in a notebook.
    **options
        Those of `fit`.

    Returns
    -------
    list
        A `FitResult` or a `FailedFit` for each, in order.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fits = jp.fit_many([wind, wind], model="brown-resnick", likelihood="pairwise")
    >>> [fit.converged for fit in fits]
    [True, True]
    """
    keys = jax.random.split(key_or_default(key), len(xs))
    settings = Settings.of(quantile, **options)
    return _fit_all([(x, sites, settings, own) for x, own in zip(xs, keys, strict=True)], progress)


def threshold_stability(
    x: Source | StationData,
    sites: Sites | Source | None = None,
    quantiles: Sequence[float] = (0.9, 0.93, 0.95, 0.97, 0.98),
    *,
    key: Key | None = None,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """The estimates of `fit`, with 95% intervals, at each of several `quantiles`.

    They level off where the threshold is high enough. A fit that raises has NaN in its rows and
    its error under "problems"; if all do, the first error is raised.

    Parameters
    ----------
    x, sites
        As in `fit`.
    quantiles
        The thresholds to try.
    key
        By default a fixed seed.
    progress
        Whether to show a progress bar; by default on a terminal and in a notebook.
    **options
        Those of `fit`.

    Returns
    -------
    DataFrame
        A row for each quantile and parameter.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> options = {"model": "brown-resnick", "likelihood": "pairwise"}
    >>> jp.threshold_stability(wind, quantiles=[0.95, 0.96], **options)["estimate"].shape
    (4,)
    """
    each = [Settings.of(quantile, **options) for quantile in quantiles]
    if any(settings.is_auto for settings in each):
        raise ValueError('This follows the parameters of one model, so name it in place of "auto".')
    if any(settings.chooses_quantile or settings.calibrate for settings in each):
        raise ValueError(
            "This follows the estimates over the quantiles that you give, so it takes neither "
            'quantile="auto" nor calibrate.'
        )
    return stability(x, sites, each, key_or_default(key), progress)


def stability(
    x: Source | StationData,
    sites: Sites | Source | None,
    each: Sequence[Settings],
    key: Key,
    progress: bool | None,
) -> pd.DataFrame:
    """`threshold_stability`, from settings that differ in their quantile."""
    results = _fit_all([(x, sites, settings, key) for settings in each], progress)
    fitted = [result for result in results if isinstance(result, FitResult)]
    if not fitted:
        raise ValueError(results[0].problems[0] if results else "quantiles is empty.")
    tables = {}
    for settings, result in zip(each, results, strict=True):
        table = pd.DataFrame(
            np.nan, list(fitted[0].names), ["estimate", "lower", "upper", "events"]
        )
        if isinstance(result, FitResult):
            table = result.intervals().assign(
                estimate=pd.Series(result.estimates), events=result.num_events
            )[table.columns]
        tables[settings.quantile] = table.assign(
            converged=result.converged, problems=" ".join(result.problems)
        )
    return pd.concat(tables, names=["quantile", "parameter"])

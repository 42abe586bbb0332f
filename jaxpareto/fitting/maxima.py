"""Fitting GEV margins and a max-stable process to block maxima."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax.sharding import Mesh

from jaxpareto.common.checks import check_choice, check_switch, on_behalf, option_error, require_x64
from jaxpareto.common.choices import MAX_STEPS, STANDARD_ERRORS
from jaxpareto.common.labels import Positions, as_pandas
from jaxpareto.common.reporting import warn_of
from jaxpareto.common.types import Key, Resolution, Source, Table
from jaxpareto.coordinates.covariates import Covariates, Series
from jaxpareto.coordinates.sites import Sites
from jaxpareto.fitting.align_inputs import dated_covariates
from jaxpareto.fitting.maxima_error import MaximaError, frechet_ranks
from jaxpareto.fitting.settings import Settings
from jaxpareto.fitting.setup import family_of, key_or_default, start_of, with_range_covariates
from jaxpareto.fitting.standardize import with_columns_named, with_covariates
from jaxpareto.fitting.warping import PairRecord, ranks_of, search_pairs
from jaxpareto.inference.maximize import maximize_quietly
from jaxpareto.inference.observations import Observations
from jaxpareto.inference.result import FitResult
from jaxpareto.io.maxima import MIN_SHARE, as_maxima, as_stations
from jaxpareto.io.station_data import StationData, warn_of_empty
from jaxpareto.likelihoods.maxima import maxima_likelihood
from jaxpareto.likelihoods.pair_summary import MAXIMA
from jaxpareto.margins.gev.fit import Surfaces, check_years, fit_laws, surface_terms
from jaxpareto.margins.gev.result import GEVFit
from jaxpareto.margins.mirroring import for_tail, sign_of, with_sign
from jaxpareto.margins.ranks import dates_of, raw_table
from jaxpareto.margins.regression import pattern_of, refuse_slopes
from jaxpareto.margins.rounding import steps_of
from jaxpareto.models.interface import Model, require_pareto
from jaxpareto.models.varying import centred_on
from jaxpareto.search.space import Fixed

MARGINS, LIKELIHOODS = ("gev", "ranks"), ("pairwise", "stephenson-tawn")


def _laws(data: StationData, settings: Settings, common_shape: bool, surfaces: Surfaces) -> GEVFit:
    axes = ("x", "y") if data.sites.frame is None else ("lon", "lat")
    if surfaces and settings.covariates is not None:
        raise option_error(
            "covariates are for kriging, and surfaces take its place. Give only one.", "covariates"
        )
    data, names = with_covariates(data, settings.covariates)
    on_surfaces = [name for name in surface_terms(surfaces)[0] if name not in axes]
    sites = with_columns_named(data, on_surfaces).sites
    x, dates = raw_table(data.values, sites)[0], dates_of(data.values)
    if settings.varying is None:
        refuse_slopes(common_slopes=settings.common_slopes, varying_shape=settings.varying_shape)
        covariates = Covariates.none(len(x), dates)
    else:
        varying = dated_covariates(settings.varying, None, data)
        covariates = Covariates.of(varying, dates, ~np.isnan(x).all(axis=1))
    pattern = pattern_of(covariates, settings.common_slopes, settings.varying_shape, common_shape)
    laws = fit_laws(
        x,
        sites,
        steps_of(x, sites, settings.resolution),
        covariates,
        pattern,
        surfaces,
        bool(settings.shrink_shapes),
    )
    return dataclasses.replace(laws, site_covariates=names) if names else laws


def fit_gev(
    x: Source | StationData,
    sites: Sites | Source | None = None,
    *,
    common_shape: bool = False,
    shrink_shapes: bool = False,
    surfaces: Surfaces = None,
    covariates: Table | str | None = None,
    resolution: Resolution = "auto",
    varying: Series | None = None,
    common_slopes: bool | str | Sequence[str] = False,
    varying_shape: bool = False,
    tail: str = "upper",
) -> GEVFit:
    """Fit generalized extreme value laws to the block maxima `x` (years, D), at all sites at once.

    Parameters
    ----------
    x, sites
        As in `fit`; NaN is a missing year. A frame may be indexed by year. Of dated values with
        many rows a year, the `block_maxima` are taken.
    common_shape
        One shape for all sites.
    surfaces
        Names among the sites' covariates and coordinates ("x" and "y", or "lon" and "lat"). The
        location and the log scale are then linear in them, and the sites share all else. Or a
        mapping from "location", "scale" and "shape" to such names.
    covariates
        What the laws are kriged with at other places, as in `fit`. `surfaces` takes their place.
    shrink_shapes, resolution, varying, common_slopes, varying_shape
        As in `fit_gpd`, with the location in the place of the threshold.
    tail
        "lower" for each year's lowest value. All results keep the signs of `x`.

    Returns
    -------
    GEVFit
        With `location`, `scale` and `shape`, each (D,) and each with its `_se`; `return_levels()`,
        `at(sites)`, `when(values)`, `coefficients()` and `to_frechet(x)`.

    Examples
    --------
    >>> laws = jp.fit_gev(np.random.default_rng(0).gumbel(30, 8, (5000, 2)))
    >>> laws.location.round().tolist(), list(laws.return_levels(100))
    ([30.0, 30.0], ['level', 'lower', 'upper'])
    """
    settings = Settings(
        covariates=covariates,
        resolution=resolution,
        varying=varying,
        common_slopes=common_slopes,
        varying_shape=varying_shape,
        shrink_shapes=shrink_shapes,
    )
    data, sign = as_stations(x, sites), sign_of(tail)
    with on_behalf("block_maxima"):
        data = as_maxima(data, None, tail=tail).signed(sign)
    warn_of_empty(data)
    laws = _laws(data, settings, common_shape, surfaces)
    warn_of(laws.problems)
    return with_sign(laws, sign)


def _given_laws(laws: GEVFit, data: StationData) -> np.ndarray:
    """The data on the Frechet scale of laws that the user gave, which must have been fitted to
    them."""
    if laws.sites.labels != data.sites.labels:
        raise ValueError("margins must be for the same sites as x, in the same order.")
    z = laws.to_frechet(data.values.to_numpy())
    if not np.array_equal(laws.x, data.values.to_numpy(), equal_nan=True):
        raise ValueError(
            "margins must have been fitted to these maxima, for their errors to count."
        )
    return z


def fit_maxima(
    x: Source | StationData,
    sites: Sites | Source | None = None,
    *,
    model: Model | type[Model] | str = "extremal-t",
    margins: str | GEVFit = "gev",
    correlation: str | None = None,
    nugget: bool = False,
    anisotropic: bool = False,
    range_covariates: str | Sequence[str] | None = None,
    warp: bool = False,
    likelihood: str = "pairwise",
    max_distance: float | None = None,
    days: Table | None = None,
    months: Iterable[int] | None = None,
    min_share: float = MIN_SHARE,
    common_shape: bool = False,
    shrink_shapes: bool = False,
    surfaces: Surfaces = None,
    covariates: Table | str | None = None,
    resolution: Resolution = "auto",
    varying: Series | None = None,
    common_slopes: bool | str | Sequence[str] = False,
    varying_shape: bool = False,
    tail: str = "upper",
    standard_errors: str = "full",
    fixed: Fixed = None,
    key: Key | None = None,
    mesh: Mesh | None = None,
    max_steps: int = MAX_STEPS,
    hessian: str = "auto",
    optimizer: Any = None,
    batch_size: int | None = None,
    progress: bool | None = None,
) -> FitResult:
    """Fit a max-stable process to block maxima, with standard errors that include the margins.

    Parameters
    ----------
    x, sites
        As in `fit_gev`.
    model
        "extremal-t", "schlather" or "brown-resnick", or a model object to start from.
    margins
        "gev", "ranks", or the result of `fit_gev` on these maxima. Answers always use GEV laws.
    correlation, nugget, anisotropic, range_covariates, warp
        As in `fit`.
    likelihood
        "pairwise", or "stephenson-tawn", which needs the days; see `maxima_likelihood`.
    max_distance
        Pairs further apart than this are left out.
    days : (years, D)
        The days of the maxima, as dates or numbers. Daily values bring their own.
    months, min_share
        For daily values, as in `block_maxima`.
    common_shape, shrink_shapes, surfaces, covariates, resolution
        As in `fit_gev`.
    varying, common_slopes, varying_shape, tail
        As in `fit_gev`.
    standard_errors, fixed, key, mesh, max_steps, hessian, optimizer, batch_size, progress
        As in `fit`.

    Returns
    -------
    FitResult
        Whose `margins` are any GEV laws, and whose `aic` is the CLIC for pairs.

    Examples
    --------
    >>> fit = jp.fit_maxima(jp.datasets.irish_wind(), model="brown-resnick", common_shape=True)
    >>> fit.criterion, fit.num_days, fit.margins.location.shape
    ('CLIC', 18, (12,))
    """
    require_x64("fit_maxima")
    check_choice("likelihood", likelihood, LIKELIHOODS)
    check_choice("standard_errors", standard_errors, STANDARD_ERRORS)
    settings = Settings(
        model=model,
        correlation=correlation,
        nugget=nugget,
        anisotropic=anisotropic,
        covariates=covariates,
        resolution=resolution,
        varying=varying,
        common_slopes=common_slopes,
        varying_shape=varying_shape,
        range_covariates=range_covariates,
        fixed=fixed,
        max_steps=max_steps,
        hessian=hessian,
        optimizer=optimizer,
        batch_size=batch_size,
        shrink_shapes=shrink_shapes,
    )
    check_switch("warp", warp)
    if isinstance(model, str) and model == "auto":
        raise option_error(
            'model="auto" chooses by totals of single days, which maxima do not have. Fit '
            "each model, and rank them with compare.",
            "model",
        )
    refusal = "This model describes days, and is no max-stable process. Use fit."
    require_pareto(family_of(settings), refusal)
    margins = for_tail(margins, sign := sign_of(tail))
    data = with_range_covariates(
        as_maxima(x, sites, months, min_share, tail).signed(sign), settings
    )
    x, laws, notes = raw_table(data.values, data.sites)[0], None, warn_of_empty(data)
    check_years(x)
    if isinstance(margins, GEVFit):
        if (
            common_shape
            or shrink_shapes
            or surfaces
            or varying is not None
            or covariates is not None
        ):
            raise ValueError("margins is already fitted. Give its options to fit_gev.")
        laws, z, margins = margins, _given_laws(margins, data), "gev"
    else:
        check_choice("margins, unless it is a result of fit_gev,", margins, MARGINS)
        shaped = common_shape or surfaces or common_slopes or varying_shape or varying is not None
        if (
            margins == "gev"
            or shaped
            or shrink_shapes
            or covariates is not None
            or not (isinstance(resolution, str) and resolution == "auto")
        ):
            laws = _laws(data, settings, common_shape, surfaces)
        z = laws.to_frechet(x) if laws and (margins == "gev" or varying is not None) else x
        z = frechet_ranks(z) if margins == "ranks" else z

    if likelihood == "pairwise":
        if days is not None:
            raise option_error('days are used only by likelihood="stephenson-tawn".', "likelihood")
    elif (days := getattr(data, "days", None) if days is None else days) is None:
        raise option_error(
            "The Stephenson-Tawn likelihood needs daily values, or the maxima's days=.", "days"
        )
    else:
        days = as_pandas(days, date_index=False)
        frame = pd.DataFrame(days)
        if not isinstance(days, pd.DataFrame | dict):
            frame.columns = Positions(frame.shape[1])
        codes = pd.factorize(frame.to_numpy().ravel())[0].reshape(frame.shape)
        days = np.asarray(data.sites.columns("days", pd.DataFrame(codes, columns=frame.columns)))
        days = np.where(days < 0, np.nan, days)
    options: dict = {"max_distance": max_distance, "days": days}
    loglik = maxima_likelihood(
        z, data.sites, key=jax.random.fold_in(key_or_default(key), 0), **options
    )
    start, fixed = start_of(settings, -1 / np.expm1(-1 / z), data.sites, np.full(z.shape[1], 4.0))
    error = (
        MaximaError(z, laws if margins == "gev" else None) if standard_errors == "full" else None
    )
    start, dates, learnt = centred_on(start, data.sites), dates_of(data.values), None
    if warp:
        record = PairRecord(
            z,
            0.0,
            dates,
            data.sites,
            options,
            MAXIMA,
            lambda rows: -1 / np.log1p(-1 / ranks_of(z[rows])),
        )
        warped = search_pairs(record, start, fixed, True, progress=progress)
        start = warped.model
        learnt = warped.warp
    search = settings.search(start, fixed, key_or_default(key))
    result = maximize_quietly(loglik.shard(mesh), search._replace(margins=error), progress)

    zeros = np.zeros(z.shape[1])
    problems = laws.problems if laws and margins == "gev" else ()
    seen = Observations(x, z, zeros, 0.0, margins, None, dates, data.units)
    seen = dataclasses.replace(
        seen, problems=problems, of_maxima=True, maxima=laws, shrink_shapes=bool(shrink_shapes)
    )
    result = dataclasses.replace(
        result._with_warp(learnt),
        problems=result.problems + problems,
        notes=result.notes + notes,
        data=seen.of_tail(tail),
        options=options,
    )
    warn_of(result.problems)
    return result

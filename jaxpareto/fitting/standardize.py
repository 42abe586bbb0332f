"""Putting raw data on the Pareto scale, by the chosen kind of margins."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from jaxpareto.bayes.hierarchical import LATENT_RUN, latent_posterior
from jaxpareto.common.checks import check_choice, option_error
from jaxpareto.common.choices import MARGINS
from jaxpareto.common.problems import Problem
from jaxpareto.common.types import Key, Table
from jaxpareto.coordinates.covariates import Covariates
from jaxpareto.coordinates.site_covariates import are_names, with_any_of, with_given
from jaxpareto.coordinates.sites import Sites
from jaxpareto.fitting.settings import Settings
from jaxpareto.inference.observations import Observations
from jaxpareto.inference.uncertainty import cluster_codes
from jaxpareto.io.parsing import find_column, heading_key
from jaxpareto.io.station_data import StationData
from jaxpareto.margins.gpd.fit import GPDFit, fit_gpd_quietly, kriged_with
from jaxpareto.margins.gpd.semiparametric import Margins
from jaxpareto.margins.gpd.varying import VaryingTails
from jaxpareto.margins.gpd.varying_fit import fit_varying
from jaxpareto.margins.ranks import dates_of, pareto_level, raw_table, to_pareto
from jaxpareto.margins.regression import Pattern, pattern_of, refuse_slopes
from jaxpareto.margins.rounding import steps_of


def named_columns(stations: pd.DataFrame, names: Any) -> Any:
    """The columns of a stations' table with these `names`; anything but names is passed on."""
    if not are_names(names):
        return names
    names = [names] if isinstance(names, str) else list(names)
    columns = [find_column(stations, [heading_key(name)]) for name in names]
    if None in columns:
        raise ValueError(
            f"The covariate {names[columns.index(None)]!r} is not among the stations' columns, "
            f"{list(map(str, stations.columns))}."
        )
    return stations[columns].set_axis(names, axis=1) if names else None


def with_margins(
    data: Observations, margins: Margins, problems: tuple[Problem, ...]
) -> Observations:
    """`data`, put on the Pareto scale by `margins`."""
    y = np.asarray(margins.to_pareto(data.x))
    text = 'lies at the end point of its fitted tail. Use margins="ranks", or a lower quantile.'
    margins.sites.refuse("x", y, lambda y: y > 1e6 * len(y), Problem(text, option="margins"))
    return dataclasses.replace(
        data,
        y=y,
        threshold=margins.pareto_threshold,
        margins=margins,
        resolution=margins.steps,
        problems=problems,
    )


def refitted(data: Observations, x: np.ndarray) -> Observations:
    """Other days `x` with margins of the same kind, fitted anew. Tails keep their thresholds, and
    latent ones are replaced by a tail at each site with a common shape."""
    new, old = dataclasses.replace(data, x=x, y=x, dates=None), data.margins
    if old is None:
        return dataclasses.replace(new, y=to_pareto(x)) if data.method == "ranks" else new
    common = bool(np.ptp(old.excess_parameters[1]) == 0)
    tails = fit_gpd_quietly(
        x, data.quantile, common, old.threshold, old.sites, old.steps, old.own_share is not None
    )
    return with_margins(new, tails.margins, ())


def _with_tails(data: Observations, tails: VaryingTails) -> Observations:
    """`data`, put on the Pareto scale by way of their values on a typical day."""
    typical = dataclasses.replace(data, x=tails.stationary, y=to_pareto(tails.stationary))
    if data.method == "gpd":
        typical = with_margins(typical, tails.margins, tails.problems)
    return dataclasses.replace(typical, x=data.x, resolution=tails.resolution, tails=tails)


def resampled(data: Observations, rows: np.ndarray) -> Observations:
    """Some `rows` of the data, with all that was fitted of their margins fitted again."""
    if (old := data.tails) is None:
        return refitted(data, data.x[rows])
    x, pattern = data.x[rows], Pattern(old.free, old.shared)
    covariates, singly = old.covariates.subset(rows), np.arange(len(rows))
    tails = fit_varying(
        x, old.sites, old.quantile, old.resolution, covariates, pattern, singly, data.shrink_shapes
    )
    return _with_tails(dataclasses.replace(data, x=x, dates=None), tails)


def _with_varying(data: Observations, sites: Sites, settings: Settings) -> Observations:
    if not isinstance(settings.margins, str) or data.method not in ("ranks", "gpd"):
        raise ValueError('varying fits margins of its own, so they must be "ranks" or "gpd".')
    x, steps = data.x, steps_of(data.x, sites, settings.resolution)
    covariates = Covariates.of(settings.varying, data.dates, ~np.isnan(x).all(axis=1))
    pattern = pattern_of(covariates, settings.common_slopes, settings.varying_shape, False)
    codes = None if settings.cluster is None else cluster_codes(settings.cluster, len(x), 1)
    tails = fit_varying(
        x, sites, data.quantile, steps, covariates, pattern, codes, data.shrink_shapes
    )
    return _with_tails(data, dataclasses.replace(tails, site_covariates=data.site_covariates))


def _given_margins(margins: Margins, sites: Sites, names: tuple[str, ...]) -> Margins:
    """At the fit's `sites`. They keep any covariates of their own, unless the fit `names` some."""
    if not names and margins.site_covariates:
        names = margins.site_covariates
        sites = with_any_of(sites, names, margins.sites.covariates)
    return dataclasses.replace(margins, sites=sites, site_covariates=names)


def with_columns_named(source: StationData, names: Iterable[str]) -> StationData:
    """`source`, whose sites carry these covariates, from the stations' table if they lack them."""
    lacking = [name for name in names if name not in (source.sites.covariates or ())]
    if not lacking:
        return source
    table = named_columns(source.stations, lacking)
    return dataclasses.replace(source, sites=source.sites.with_covariates(table))


def with_covariates(
    source: StationData, covariates: Table | str | None
) -> tuple[StationData, tuple[str, ...]]:
    """`source`, whose sites carry the `covariates` of a fit, and the names of those."""
    if are_names(covariates):
        source = with_columns_named(source, np.array(covariates, str).ravel().tolist())
    sites, names = with_given(source.sites, covariates)
    return dataclasses.replace(source, sites=sites), names


def has_own_shapes(margins: str | Margins) -> bool:
    """Whether a fit with these `margins` fits a shape to each site."""
    return isinstance(margins, str) and margins in ("ranks", "gpd")


def observe(
    key: Key, source: StationData, settings: Settings, progress: bool | None
) -> Observations:
    """The data of a fit, with each site's threshold at its `settings.quantile`.

    Any clusters and covariates in the `settings` must be in the order of the rows.
    """
    sites, quantile, margins = source.sites, float(settings.quantile), settings.margins
    covariates, resolution = settings.covariates, settings.resolution
    if not isinstance(margins, Margins):
        check_choice("margins, unless it is a Margins,", margins, MARGINS)
    method = margins if isinstance(margins, str) else "latent" if margins.latent else "gpd"
    if covariates is not None and (
        method == "pareto" or (method == "latent" and margins != method)
    ):
        raise option_error(
            "covariates carry the margins to new places, and these margins are already known "
            "there. Leave it out.",
            "covariates",
        )
    detect = isinstance(resolution, str) and resolution == "auto"
    if not detect and (method == "pareto" or isinstance(margins, Margins)):
        raise ValueError("resolution is used only for margins that are fitted here. Leave it out.")
    x = source.values.to_numpy() if method == "pareto" else raw_table(source.values, sites)[0]
    u = np.full(len(sites), pareto_level(quantile))
    steps = None if detect else steps_of(x, sites, resolution)
    dates = dates_of(source.values)
    data = Observations(
        x, x, u, quantile, method, None, dates, source.units, steps, settings.decluster
    )
    if method != "latent":
        data = dataclasses.replace(data, site_covariates=with_given(sites, covariates)[1])
    if settings.shrink_shapes:
        if not has_own_shapes(margins):
            raise option_error(
                'shrink_shapes needs margins="ranks" or "gpd". Leave it out.', "margins"
            )
        data = dataclasses.replace(data, shrink_shapes=True)
    if settings.varying is not None:
        return _with_varying(data, sites, settings)
    refuse_slopes(
        common_slopes=settings.common_slopes,
        varying_shape=settings.varying_shape,
        varying_dependence=settings.varying_dependence,
    )
    if method in ("ranks", "pareto"):
        return dataclasses.replace(data, y=to_pareto(x) if method == "ranks" else x)

    if isinstance(margins, Margins):
        if margins.sites.names not in (None, sites.names) or len(margins.sites) != len(sites):
            raise ValueError("margins must be for the same sites as x, in the same order.")
        return with_margins(data, _given_margins(margins, sites, data.site_covariates), ())
    if method == "gpd":
        tails = tails_of(data, sites)
        return with_margins(data, tails.margins, tails.problems)
    table = covariates
    if are_names(covariates):
        source, names = with_covariates(source, covariates)
        table = {name: (source.sites.covariates or {})[name] for name in names} or None
    run = dataclasses.replace(LATENT_RUN, progress=progress)
    latent = latent_posterior(key, x, sites, quantile, table, resolution, run)
    assert latent.margins is not None
    advice = "Sample them with sample_latent_margins, and give its margins to fit."
    problems = tuple(
        Problem(f"In the latent margins: {problem} {advice}", "latent-margins", option="margins")
        for problem in latent.problems
    )
    return with_margins(data, latent.margins, problems)


def tails_of(data: Observations, sites: Sites) -> GPDFit:
    """Generalized Pareto tails at each site of a fit. They are fitted once for all its answers."""
    kept = data._kept
    if kept.gpd_fit is None or kept.gpd_fit.margins.sites is not sites:
        resolution = "auto" if data.resolution is None else data.resolution
        tails = fit_gpd_quietly(
            data.x,
            data.quantile,
            sites=sites,
            resolution=resolution,
            shrink_shapes=data.shrink_shapes,
        )
        kept.gpd_fit = kriged_with(tails, data.site_covariates)
    return kept.gpd_fit

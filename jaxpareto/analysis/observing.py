"""Putting raw data on the Pareto scale, by the chosen kind of margins."""

import dataclasses
from typing import Any

import numpy as np
from jax import Array

from jaxpareto.inference.gpd import fit_gpd_quietly
from jaxpareto.inference.hierarchical import sample_latent_margins
from jaxpareto.inference.posterior import Posterior
from jaxpareto.inference.result import FitResult, Observations
from jaxpareto.io.parsing import find_column, heading_key
from jaxpareto.io.reading import StationData
from jaxpareto.margins.ranks import dates_of, raw_table, to_pareto
from jaxpareto.margins.semiparametric import Margins
from jaxpareto.margins.tails import Tails
from jaxpareto.numerics.checks import check_choice

MARGINS = ("ranks", "gpd", "latent", "pareto")


def named_columns(stations: Any, names: Any) -> Any:
    """The columns of a stations' table with these `names`; anything but names is passed on."""
    names = [names] if isinstance(names, str) else names
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        return names
    columns = [find_column(stations, [heading_key(name)]) for name in names]
    if None in columns:
        raise ValueError(
            f"The covariate {names[columns.index(None)]!r} is not among the stations' columns, "
            f"{list(map(str, stations.columns))}."
        )
    return stations[columns].set_axis(names, axis=1) if names else None


def observe(
    key: Array,
    source: StationData,
    quantile: float,
    margins: Any,
    covariates: Any,
    progress: bool | None,
) -> Observations:
    """The data of a fit. `margins` is a method's name or a `Margins`."""
    sites = source.sites
    if not isinstance(margins, Margins):
        check_choice("margins, unless it is a Margins,", margins, MARGINS)
    method = margins if isinstance(margins, str) else "latent" if margins.latent else "gpd"
    if covariates is not None and not (isinstance(margins, str) and method == "latent"):
        raise ValueError('covariates are used only by margins="latent".')
    x = source.values.to_numpy() if method == "pareto" else raw_table(source.values, sites)[0]
    u = np.full(len(sites), round(1 / (1 - quantile), 9))
    data = Observations(x, x, u, quantile, method, None, dates_of(source.values), source.units)
    if method in ("ranks", "pareto"):
        return dataclasses.replace(data, y=to_pareto(x) if method == "ranks" else x)

    if isinstance(margins, Margins):
        if margins.sites.names not in (None, sites.names) or len(margins.sites) != len(sites):
            raise ValueError("margins must be for the same sites as x, in the same order.")
        margins = dataclasses.replace(margins, sites=sites)
    elif method == "gpd":
        margins = fit_gpd_quietly(x, quantile, sites=sites).margins
    else:
        table = named_columns(source.stations, covariates)
        margins = sample_latent_margins(
            key, x, sites, quantile, covariates=table, progress=progress
        ).margins
    y = np.asarray(margins.to_pareto(x))
    problem = 'lies at the end point of its fitted tail. Use margins="ranks", or a lower quantile.'
    sites.refuse("x", y, lambda y: y > 1e6 * len(y), problem)
    return dataclasses.replace(data, y=y, threshold=margins.pareto_threshold, margins=margins)


def observations_of(fit: Any) -> Observations:
    """The data of a fit or posterior that has some, and a dependence model."""
    if not isinstance(fit, FitResult | Posterior) or fit.data is None or fit.model is None:
        raise ValueError(
            "This needs a dependence model with its data: the result of fit, of sample_posterior "
            "on that result, or of sample_joint_posterior."
        )
    return fit.data


def margins_of(fit: FitResult | Posterior) -> Margins:
    """The margins that take a fit to real units. Ranks cannot, so those fits get GPD tails."""
    data = observations_of(fit)
    if data.margins is not None:
        return data.margins
    if data.method == "pareto":
        return Margins.of(data.x, fit.sites, data.threshold, Tails(1.0, 1.0, 1.0))
    return fit_gpd_quietly(data.x, data.quantile, sites=fit.sites).margins

"""Figures of fits to block maxima."""

from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes

from jaxpareto.common.types import Table
from jaxpareto.coordinates.covariates import When
from jaxpareto.coordinates.sites import Sites
from jaxpareto.diagnostics.dependence import madogram_coefficients
from jaxpareto.fitting.process import FittedProcess
from jaxpareto.inference.result import FitResult
from jaxpareto.margins.gev.result import GEVFit
from jaxpareto.margins.mirroring import upright, with_sign
from jaxpareto.models.warping import warped_sites
from jaxpareto.plots.checks import MAX_PAIRS, distance_label, with_curves
from jaxpareto.plots.maps import field, plane
from jaxpareto.plots.style import DATA, axes, with_units


def madogram(fit: FitResult, *others: FitResult, ax: Axes | None = None) -> Axes:
    """Each pair's extremal coefficient by the F-madogram, means over distance, and a fit's curve.

    Parameters
    ----------
    fit
        The result of `fit_maxima`, at sites with coordinates.
    *others
        Further fits.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> fit = jp.fit_maxima(jp.datasets.irish_wind(), model="brown-resnick", common_shape=True)
    >>> jp.plots.madogram(fit).get_xlabel()
    'Distance (km)'
    """
    data = FittedProcess.of(fit).yearly().data
    if not fit.sites.located:
        raise ValueError("This figure needs the result of fit_maxima, at sites with coordinates.")
    some = slice(None, None, -(-len(fit.sites) // 300))
    distance, estimate = madogram_coefficients(
        data.y[:, some], warped_sites(fit.model, fit.sites[some])
    )
    ax, shown = (
        axes(ax, distance_label(fit), "Extremal coefficient"),
        -(-len(distance) // MAX_PAIRS),
    )
    ax.plot(
        distance[::shown],
        estimate[::shown],
        ".",
        color="#9a9a9a",
        markersize=3,
        label="Pairs, by F-madogram",
    )
    bins = np.array_split(np.argsort(distance), min(max(len(distance) // 10, 1), 15))
    means = np.array([[distance[one].mean(), estimate[one].mean()] for one in bins])
    ax.plot(*means.T, "o", color=DATA, markersize=4, label="Their means", zorder=3)
    with_curves(ax, (fit, *others), distance.max()).set_ylim(1, np.clip(estimate.max(), 2, 2.4))
    return ax


def return_levels(
    fit: FitResult | GEVFit,
    period: float = 100.0,
    *,
    sites: Sites | None = None,
    covariates: Table | None = None,
    when: When = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """A map of the level that a year's maximum passes once in `period` years.

    Parameters
    ----------
    fit
        The result of `fit_maxima` or `fit_gev`.
    period
        In years.
    sites, covariates
        Other places, such as a grid, with what the trend surfaces need; by default the gauges.
    when
        Values of any covariates that the margins vary with; by default their means.
    ax
        The axes to draw on; by default those of a new figure.
    **style
        For matplotlib: `cmap`, `norm`, `vmax`.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> laws = jp.fit_gev(jp.datasets.irish_wind(), surfaces=["lon", "lat"])
    >>> len(jp.plots.return_levels(laws, 50, sites=laws.sites.grid(20)).collections)
    1
    """
    if isinstance(upright(fit)[0], GEVFit):
        units, laws = "", cast(GEVFit, fit)
    else:
        process = FittedProcess.of(fit).yearly()
        units, laws = process.data.units, with_sign(process.laws.fitted, process.sign)
    places = laws.sites[:] if sites is None else sites  # a copy, as a map needs no profiles
    levels = laws.return_levels(period, when=when, sites=places, covariates=covariates)["level"]
    label = with_units(f"{period:g}-year level", units)
    ax = field(places, levels.to_numpy(), label=label, ax=ax, **style)
    if sites is not None:
        gauges = plane(laws.sites, places)
        ax.plot(*np.transpose(gauges), "^", color=DATA, markersize=3)
    return ax

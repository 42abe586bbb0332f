"""Figures of the diagnostics."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.types import Table
from jaxpareto.diagnostics.dependence import ChiCurve, empirical_extremal_coefficients
from jaxpareto.fitting.process import FittedProcess
from jaxpareto.inference.result import FitResult, model_name
from jaxpareto.likelihoods.intensities import extremal_coefficient, pair_coefficients
from jaxpareto.margins.ranks import pareto_level
from jaxpareto.models.warping import warp_of, warped_sites
from jaxpareto.plots.style import BAND, DATA, MODEL, SECOND, axes, line_style, plain, with_units

#: More pairs than this are thinned evenly, to keep the figure legible.
MAX_PAIRS = 1500


def _pairs(ax: Axes, position: Table, table: pd.DataFrame, **style: Any) -> None:
    some = slice(None, None, -(-len(table) // MAX_PAIRS))
    position, table = np.asarray(position)[some], table.iloc[some]
    ax.vlines(position, table["lower"], table["upper"], color=BAND, linewidth=0.6, zorder=1)
    ax.plot(position, table["estimate"], linestyle="", markersize=3, **style)


def extremal_coefficients(
    fit: FitResult | Posterior,
    *others: FitResult | Posterior,
    held_out: pd.DataFrame | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The empirical extremal coefficients of a fit's data, with 95% intervals, and its curve.

    `others` are further fits to draw the curves of, and `held_out` is a table from
    `empirical_extremal_coefficients` for other stations. An anisotropic model has a band from its
    strongest to its weakest direction. Without coordinates, estimates go against fitted values.
    If the first fit has a warp, the distances are those of its warped space.

    Parameters
    ----------
    fit
        The result of `fit`, or a posterior that holds its data.
    *others
        Further fits.
    held_out
        Coefficients of other stations.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise")
    >>> jp.plots.extremal_coefficients(fit).get_xlabel()
    'Distance (km)'
    """
    if fit.data is None:
        raise ValueError("This figure needs a fit that holds its data, as those from fit do.")
    sites = FittedProcess.of(fit).daily().sites
    level = pareto_level(fit.data.quantile)
    table = empirical_extremal_coefficients(fit.data.y, sites, level)
    if not sites.located:
        ax = axes(ax, "Fitted extremal coefficient", "Empirical extremal coefficient")
        a, b = ([sites.position(name) for name in table[end]] for end in ("site_a", "site_b"))
        _pairs(
            ax,
            np.asarray(extremal_coefficient(fit.model, sites, level=level))[a, b],
            table,
            marker="o",
            color=DATA,
        )
        ax.plot([1, 2], [1, 2], color=MODEL)
        return ax

    if warp_of(fit.model) is not None:
        if held_out is not None:
            raise ValueError(
                "held_out has true distances, and this fit's are warped. Leave it out."
            )
        table = empirical_extremal_coefficients(fit.data.y, warped_sites(fit.model, sites), level)
    ax = axes(ax, distance_label(fit), "Extremal coefficient")
    _pairs(ax, table["distance"], table, marker="o", color=DATA, label="Pairs of stations")
    reach = table["distance"].max()
    if held_out is not None:
        _pairs(
            ax,
            held_out["distance"],
            held_out,
            marker="x",
            color=SECOND,
            label="Held-out pairs",
            zorder=1.5,
        )
        reach = max(reach, held_out["distance"].max())
    return with_curves(ax, (fit, *others), reach, level)


def distance_label(fit: FitResult | Posterior) -> str:
    unit = "km" if fit.sites.frame is not None else "coordinate units"
    return f"{'Distance' if warp_of(fit.model) is None else 'Warped distance'} ({unit})"


def with_curves(ax: Axes, fits: Sequence, reach: float, level: float | None = None) -> Axes:
    """Add each fit's extremal coefficient, up to the distance `reach`."""
    distance, angle = reach * np.linspace(0.01, 1, 150) ** 2, np.linspace(0, np.pi, 36)[:, None]
    for number, one in enumerate(fits):
        curves = np.asarray(extremal_coefficient(one.model, distance, angle=angle, level=level))
        colour, dashes = line_style(number)
        ax.fill_between(
            distance, curves.min(0), curves.max(0), color=colour, alpha=0.25, linewidth=0
        )
        ax.plot(
            distance, curves.mean(0), dashes, color=colour, linewidth=2, label=model_name(one.model)
        )
    ax.set(xlim=(0, 1.02 * reach), ylim=(1, 2))
    ax.legend(loc="lower right", frameon=False)
    return ax


def chi(curve: ChiCurve, *fits: FitResult | Posterior, ax: Axes | None = None) -> Axes:
    """The result of `chi_curve`, with each fit's own curve. That of a Pareto process is level.

    Parameters
    ----------
    curve
        From `chi_curve`.
    *fits
        Fits at the same sites.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> y = jp.to_pareto(wind.values)
    >>> jp.plots.chi(jp.chi_curve(y, wind.sites, key=key)).get_xlabel()
    'Quantile u'
    """
    ax, table = axes(ax, "Quantile u", "\u03c7(u), nearest neighbours"), curve.table
    ax.fill_between(table.index, table["lower"], table["upper"], color=BAND, label="95% interval")
    ax.plot(table.index, table["chi"], "o-", color=DATA, label=f"Data (\u03b7 = {curve.eta:.2f})")
    if not fits:
        label = "Constant, as in a Pareto process"
        ax.axhline(table["chi"].iloc[0], linestyle="--", color=MODEL, label=label)
    for number, fit in enumerate(fits):
        if curve.pairs is None or len(curve.pairs) != len(fit.sites):
            raise ValueError("The fits must be at the sites that the curve was made from.")
        pairs, (colour, dashes) = fit.sites.places[curve.pairs], line_style(number)
        own = [2 - np.mean(pair_coefficients(fit.model, pairs, 1 / (1 - q))) for q in table.index]
        ax.plot(table.index, own, dashes, color=colour, linewidth=2, label=model_name(fit.model))
    ax.set(xscale="logit", ylim=(0, 1))
    ax.set_xticks(table.index[::2], [f"{q:.3f}" for q in table.index[::2]])
    ax.xaxis.set_minor_locator(ticker.NullLocator())
    ax.legend(frameon=False)
    return ax


def stability(
    table: pd.DataFrame, name: str | int, *, units: str = "", ax: Axes | None = None
) -> Axes:
    """Estimates against the threshold, with 95% intervals.

    `name` is a parameter in a table from `threshold_stability`, or a site in one from
    `gpd_stability`, whose shape is then drawn. Open marks did not converge, or are not valid.

    Parameters
    ----------
    table
        From `threshold_stability` or `gpd_stability`.
    name
        A parameter or a site.
    units
        Of the values, for labels.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> jp.plots.stability(jp.gpd_stability(wind.values, [0.9, 0.95]), "DUB").get_ylabel()
    'Shape at DUB'
    """
    if name not in table.index.levels[1]:
        raise ValueError(f"name must be one of {list(table.index.levels[1])}, not {name!r}.")
    rows = table.xs(name, level=1)
    label = with_units(str(name), units) if units or name == "range" else str(name)
    if "shape" in rows:
        half, label = 1.96 * rows["shape_se"], f"Shape at {name}"
        rows = rows.assign(estimate=rows["shape"], converged=rows["valid"])
        rows = rows.assign(lower=rows["shape"] - half, upper=rows["shape"] + half)
    ax = axes(ax, "Threshold quantile", label.replace("data units", "coordinate units"))
    ax.vlines(rows.index, rows["lower"], rows["upper"], color=MODEL)
    ax.plot(rows.index, rows["estimate"], color=BAND, zorder=1)
    faces = np.where(rows["converged"], DATA, "white")
    ax.scatter(rows.index, rows["estimate"], c=faces, edgecolors=DATA, zorder=3)
    if rows["lower"].min() > 0 and rows["upper"].max() > 10 * rows["lower"].min():
        ax.set_yscale("log")
    return ax


def qq(table: pd.DataFrame, site: Hashable, *, units: str = "", ax: Axes | None = None) -> Axes:
    """One site's exceedances against its fitted tail, from a table of `marginal_qq`.

    Parameters
    ----------
    table
        From `marginal_qq`.
    site
        Its name.
    units
        Of the values, for labels.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> table = jp.marginal_qq(jp.fit_gpd(wind.values).margins, wind.values)
    >>> jp.plots.qq(table, "DUB", units="knots").get_xlabel()
    'Fitted (knots)'
    """
    if site not in table.index.levels[0]:
        raise ValueError(f"There is no site {site!r} in this table.")
    rows, ax = table.loc[site], axes(ax, with_units("Fitted", units), with_units("Observed", units))
    ax.fill_between(rows["fitted"], rows["lower"], rows["upper"], color=BAND, label="95% band")
    ax.plot(rows["fitted"], rows["fitted"], color=MODEL)
    ax.plot(rows["fitted"], rows["observed"], "o", color=DATA, markersize=3)
    low, high = (end(rows[["fitted", "observed"]].to_numpy()) for end in (np.min, np.max))
    ax.set(title=plain(site), ylim=(low - (high - low) / 20, high + (high - low) / 4))
    return ax


def coverage(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each held-out station's coverage, from a table of `prediction_coverage`.

    Parameters
    ----------
    table
        From `prediction_coverage`.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise")
    >>> other = jp.datasets.irish_wind().select(["CLO"])
    >>> table = jp.prediction_coverage(key, fit, *other, n=100)
    >>> jp.plots.coverage(table).get_xlabel()
    'Held-out station'
    """
    ax = axes(ax, "Held-out station", "Values inside their interval (%)")
    place = np.arange(len(table))
    ax.axhline(100 * table.attrs.get("level", 0.95), linestyle="--", color=MODEL, label="Nominal")
    ax.plot(place, 100 * table["coverage"], "o", color=DATA, label="All values")
    ax.plot(place, 100 * table["coverage_above"], "x", color=SECOND, label="Above threshold")
    size = "small" if len(table) < 25 else "xx-small"
    ax.set_xticks(place, map(plain, table.index), rotation=90, fontsize=size)
    ax.set_ylim(min(50, 100 * table[["coverage", "coverage_above"]].min().min() - 15), 101)
    ax.legend(frameon=False, loc="lower center", ncols=3, fontsize="small")
    return ax

"""Figures of tails that vary with covariates."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxpareto.common.checks import option_error
from jaxpareto.common.choices import FIXED_YEARS
from jaxpareto.coordinates.calendars import Dates, calendar_of, day_of_year
from jaxpareto.inference.result import FitResult
from jaxpareto.margins.gpd.varying import VaryingTails
from jaxpareto.margins.mirroring import upright
from jaxpareto.plots.style import BAND, DATA, MODEL, SECOND, axes, plain, with_units

#: The second line is the level that one exceedance in this many passes.
RARER = 20


def _tails(
    source: FitResult | VaryingTails, site: Hashable
) -> tuple[VaryingTails, Dates, int, str, int]:
    data = source.data if isinstance(source, FitResult) else None
    tails, sign = upright(source if data is None else data.linear_margins)
    if not isinstance(tails, VaryingTails) or tails.covariates.dates is None:
        raise option_error(
            "This figure needs dated values that were fitted with varying=.", "varying"
        )
    if str(site) not in tails.sites.labels:
        raise ValueError(f"There is no site named {str(site)!r}.")
    units = "" if data is None else data.units
    return tails, tails.covariates.dates, tails.sites.labels.index(str(site)), units, sign


def _draw(
    ax: Axes,
    tails: VaryingTails,
    site: int,
    sign: int,
    time: np.ndarray,
    groups: np.ndarray,
    rows: np.ndarray,
) -> Axes:
    """The values against `time`, and the fitted lines for the mean `rows` of each of the
    `groups`."""
    design, x = tails.covariates.design(), tails.x[:, site]
    above = x > tails.lines.at(design).threshold[:, site]
    for chosen, colour in ((~above, BAND), (above, DATA)):
        ax.plot(time[chosen], sign * x[chosen], ".", color=colour, markersize=2, rasterized=True)
    members = [groups == group for group in np.unique(groups)]
    means = np.array([rows[one].mean(axis=0) for one in members])
    at, day = np.array([time[one].mean() for one in members]), tails.lines.at(means)
    half = 1.96 * np.linalg.norm(tails.errors[:, site, 0] @ means.T, axis=0)
    threshold, rare = sign * day.threshold[:, site], sign * day.level(np.log(RARER))[:, site]
    shares = 100 * tails.quantile, 100 - 100 * (1 - tails.quantile) / RARER
    shares = shares if sign > 0 else (100 - shares[0], 100 - shares[1])
    labels = f"Threshold, {shares[0]:.4g}%", f"{shares[1]:.4g}% level"
    breaks = np.flatnonzero(np.diff(np.unique(groups)) > 2) + 1  # as between two seasons
    for run in np.split(np.arange(len(at)), breaks):
        ends = threshold[run] - half[run], threshold[run] + half[run]
        ax.fill_between(at[run], *ends, color=MODEL, alpha=0.3, linewidth=0, zorder=3)
        lines = ax.plot(at[run], threshold[run], color=MODEL, zorder=3)
        lines += ax.plot(at[run], rare[run], "--", color=SECOND, zorder=3)
    low, high = np.nanquantile(x, 0.3), max(np.nanmax(x), np.max(sign * rare))
    ax.set(
        title=plain(tails.sites.labels[site]),
        ylim=sorted([sign * low, sign * (high + (high - low) / 6)]),
    )
    corner: Any = "upper center" if sign > 0 else "lower center"
    ax.legend(lines, labels, frameon=False, ncols=2, fontsize="small", loc=corner)
    return ax


def season(fit: FitResult | VaryingTails, site: Hashable, *, ax: Axes | None = None) -> Axes:
    """One site's values through the year, with its threshold, a 95% band, and a rarer level.

    Parameters
    ----------
    fit
        The result of `fit` or `fit_gpd` with `varying`.
    site
        Its name.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> tails = jp.fit_gpd(jp.datasets.irish_wind().values, varying="season")
    >>> jp.plots.season(tails, "DUB").get_xlabel()
    'Month'
    """
    tails, dates, column, units, sign = _tails(fit, site)
    ax, days = axes(ax, "Month", with_units("Value", units)), day_of_year(dates)
    length = FIXED_YEARS.get(calendar_of(dates) or "", 365)
    ax.set_xticks((np.arange(12) + 0.5) * length / 12, list("JFMAMJJASOND"))
    ax.set_xlim(days.min() - 1, days.max() + 1)
    return _draw(
        ax, tails, column, sign, days, np.minimum(days, length) // 5, tails.covariates.design()
    )


def trend(fit: FitResult | VaryingTails, site: Hashable, *, ax: Axes | None = None) -> Axes:
    """One site's values over the years, with the lines of `season` at each year's covariates.

    Parameters
    ----------
    fit, site, ax
        As in `season`.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> tails = jp.fit_gpd(jp.datasets.irish_wind().values, varying=["season", "trend"])
    >>> jp.plots.trend(tails, "DUB").get_xlabel()
    'Year'
    """
    tails, dates, column, units, sign = _tails(fit, site)
    ax, years = axes(ax, "Year", with_units("Value", units)), np.asarray(dates.year)
    ax.locator_params("x", integer=True, nbins=5)
    time, own = years + (day_of_year(dates) - 0.5) / 366, tails.covariates
    if own.seasonal:  # a part of a year must not bring its season into the line
        values = np.where(np.isin(own.names, own.seasonal), own.values.mean(axis=0), own.values)
        return _draw(ax, tails, column, sign, time, years, own.design(values))
    return _draw(ax, tails, column, sign, time, years, own.design())

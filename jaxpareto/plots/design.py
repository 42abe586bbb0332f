"""Figures of a design study."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes

from jaxpareto.answers.design_storms import DesignStorm
from jaxpareto.common.checks import check_count
from jaxpareto.common.numerals import rounded
from jaxpareto.coordinates.calendars import label
from jaxpareto.coordinates.longitudes import unbroken
from jaxpareto.plots.levels import facts_of, rows_of_region
from jaxpareto.plots.maps import field, plane
from jaxpareto.plots.style import (
    BAND,
    DATA,
    MODEL,
    SECOND,
    axes,
    log_axis,
    set_title,
    with_units,
)

#: The most storms in one figure.
MAX_STORMS = 30


def _curves_by_period(ax: Axes, rows: pd.DataFrame, column: str) -> None:
    """From `rows` by some number and period. Only the longest period shows its interval."""
    periods = np.sort(rows.index.unique("period"))
    colours = colormaps["YlGnBu"](np.linspace(1, 0.4, len(periods)))
    for period, colour in zip(periods[::-1], colours, strict=True):
        own = rows.xs(period, level="period").sort_index()
        ax.plot(own.index, own[column], "o-", color=colour, ms=4, label=f"{period:g} years")
        if period == periods[-1]:
            band: dict = {"color": colour, "alpha": 0.15, "linewidth": 0}
            ax.fill_between(own.index, own["lower"], own["upper"], label="Its 95% interval", **band)


def _legend_above(ax: Axes) -> None:
    """In room that is made for it over the curves."""
    lines = -(-len(ax.get_legend_handles_labels()[0]) // 2)
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, top + min(0.085 * lines, 0.6) * (top - bottom))
    ax.legend(frameon=False, fontsize="small", ncols=2, loc="upper left")


def duration_curves(
    table: pd.DataFrame, region: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Depth against duration, with a curve for each return period.

    Parameters
    ----------
    table
        From `return_level`, for a list of `days`.
    region
        Which one, if the table has several.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="gaussian", likelihood="pairwise", persistence=True)
    >>> jp.plots.duration_curves(jp.return_level(key, fit, [2, 50], days=[1, 3])).get_xlabel()
    'Duration (days)'
    """
    facts = facts_of(table, "return_level", "map")
    name, rows = rows_of_region(table, region)
    if "days" not in rows.index.names:
        raise ValueError("These curves need a list of durations, such as days=[1, 3, 7].")
    ax = axes(ax, "Duration (days)", with_units("Level", facts["units"]))
    _curves_by_period(ax, rows, "level")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    set_title(ax, facts["of"][name], facts["when"])
    _legend_above(ax)
    return ax


def areal_reduction(
    table: pd.DataFrame, days: int | None = None, *, ax: Axes | None = None
) -> Axes:
    """The factor against the area, for each period. Areas that the gauges cannot resolve are grey.

    Parameters
    ----------
    table
        From `areal_reduction`.
    days
        Which duration, if the table has several; by default the shortest.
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
    >>> jp.plots.areal_reduction(jp.areal_reduction(key, fit, 20, [5000, 15_000])).get_ylabel()
    'Areal reduction factor'
    """
    facts = facts_of(table, "areal_reduction", "resolved")
    durations = table.index.unique("days") if "days" in table.index.names else [facts["days"]]
    durations = np.ravel(durations).tolist()
    days = durations[0] if days is None else days
    if days not in durations:
        raise ValueError(f"days must be one of {durations}, not {days!r}.")
    rows = table.xs(days, level="days") if "days" in table.index.names else table
    ax = axes(ax, f"Area ({facts['area_units']})", "Areal reduction factor")
    _curves_by_period(ax, rows, "factor")
    log_axis(ax)
    left, right = ax.get_xlim()
    least, most = facts["resolved"]
    spans = [(start, end) for start, end in [(left, least), (most, right)] if start < end]
    for number, (start, end) in enumerate(spans):
        name = None if number else "Not resolved by the gauges"
        ax.axvspan(start, end, color=BAND, alpha=0.5, linewidth=0, zorder=0, label=name)
    ax.set_xlim(left, right)
    length = "One day" if days == 1 else f"{days} days"
    set_title(ax, f"{length}, in circles round {facts['around']}", facts["when"])
    _legend_above(ax)
    return ax


def past_storms(table: pd.DataFrame, region: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The return period of each storm with its 95% interval. An open mark has missing gauges.

    Parameters
    ----------
    table
        From `past_storms`. The first 30 are drawn.
    region
        Which one, if the table has several.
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
    >>> len(jp.plots.past_storms(jp.past_storms(key, fit, count=3)).get_yticks())
    3
    """
    facts = facts_of(table, "past_storms", "areal_mean")
    if "reported" not in table:
        raise ValueError("This figure needs the table that past_storms gives.")
    name, rows = rows_of_region(table, region)
    rows = rows.iloc[:MAX_STORMS]
    ax = axes(ax, "Return period (years)", "")
    periods = rows[["period", "lower", "upper"]]
    # An interval may have no upper end, or one far beyond all that matters.
    sure = periods[["period", "lower"]].to_numpy()
    right = min(1.3 * periods["upper"].max(), 30 * sure[np.isfinite(sure)].max(initial=1))
    period, lower, upper = periods.clip(upper=right).to_numpy().T
    heights = np.arange(len(rows))
    ax.hlines(heights, lower, upper, color=MODEL, alpha=0.5, linewidth=2.5)
    colours = np.where(rows["reported"] < 1, "white", MODEL)
    ax.scatter(period, heights, c=colours, edgecolors=MODEL, zorder=3, clip_on=False)
    units = f" {facts['units']}" if facts["units"] else ""
    names = [f"{label(date)}: {rounded(value)}{units}" for date, value in rows["value"].items()]
    ax.set_yticks(heights, [name.replace("$", r"\$") for name in names], fontsize="small")
    log_axis(ax)
    ax.set(xlim=(1, right), ylim=(len(rows) - 0.5, -0.5))
    set_title(ax, facts["of"][name], facts["when"], width=36)
    return ax


def design_storm(
    storm: DesignStorm, day: int | None = None, *, ax: Axes | None = None, **style: Any
) -> Axes:
    """A map of the typical storm, with the outline of any region.

    Parameters
    ----------
    storm
        From `design_storm`.
    day
        One of its days, from 1; by default their sum.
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
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise")
    >>> jp.plots.design_storm(jp.design_storm(key, fit, 100)).get_title()
    'A typical 100-year storm'
    """
    if not isinstance(storm, DesignStorm):
        raise ValueError("This figure needs the result of design_storm.")
    days = len(storm.typical)
    values = storm.typical.sum(axis=0)
    what = "Value" if days == 1 else f"Sum over {days} days"
    if day is not None:
        values = storm.typical[check_count("day", day, 1, days) - 1]
        what = f"Day {day} of {days}"
    ax = field(storm.sites, values, label=with_units(what, storm.units), ax=ax, **style)
    for ring in (ring for polygon in storm.outline for ring in polygon):
        east, north = np.vstack([ring, ring[:1]]).T
        if storm.sites.frame is not None:
            east = unbroken(east, plane(storm.sites)[:, 0])
        ax.plot(east, north, color=SECOND, linewidth=1.8)
    set_title(ax, f"A typical {rounded(storm.period)}-year storm", storm.when)
    return ax


def losses(table: pd.DataFrame, *, label: str = "Loss", ax: Axes | None = None) -> Axes:
    """The loss of a year's largest event and of all its events, against the return period.

    Parameters
    ----------
    table
        From the `losses` of an event set, for several periods.
    label
        Of the vertical axis, with its unit.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="gaussian", likelihood="pairwise", persistence=True)
    >>> events = jp.event_set(key, fit, 1000, parameter_draws=10)
    >>> table = events.losses(lambda x: np.maximum(x[:, 0] - 26, 0), [5, 20, 50])
    >>> jp.plots.losses(table).get_ylabel()
    'Loss'
    """
    facts = facts_of(table, "losses", "average")
    rows = table.sort_index()
    ax = axes(ax, "Return period (years)", label)
    highest = rows.to_numpy()[np.isfinite(rows.to_numpy())].max()
    curves = [("annual", "All events of a year", MODEL), ("event", "Its largest event", SECOND)]
    for column, name, colour in curves:
        ax.plot(rows.index, rows[column], "o-", color=colour, ms=4, label=name)
        upper = rows[f"{column}_upper"].clip(upper=2 * highest)
        ax.fill_between(rows.index, rows[f"{column}_lower"], upper, color=colour, alpha=0.15, lw=0)
    ax.axhline(facts["average"], color=DATA, linestyle=":", label="Average of a year")
    log_axis(ax)
    ax.set_ylim(0, 1.05 * highest or 1)
    ax.set_title("With 95% intervals", fontsize="medium")
    ax.legend(frameon=False, fontsize="small", loc="upper left")
    return ax

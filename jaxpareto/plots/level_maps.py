"""Maps of return levels, and their check at gauges that were left out."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.axes import Axes

from jaxpareto.coordinates.longitudes import unbroken
from jaxpareto.plots.maps import map_axes
from jaxpareto.plots.style import BAND, DATA, axes, line_style, plain, with_units

if TYPE_CHECKING:
    import xarray

#: The gauges that are named in a figure of those that were left out.
NAMED_GAUGES = 3


def _one(levels: "xarray.Dataset", name: str, value: float | None) -> "xarray.Dataset":
    """At one `value` of a coordinate; by default the largest period, or the shortest duration."""
    known = np.atleast_1d(levels[name].values).tolist() if name in levels.coords else [1]
    if value is None:
        value = max(known) if name == "period" else min(known)
    if value not in known:
        listed = ", ".join(f"{one:g}" for one in known)
        raise ValueError(f"{name} must be one that the map has ({listed}), not {value!r}.")
    return levels.sel({name: value}) if name in levels.dims else levels


def _axes_of(levels: "xarray.Dataset") -> tuple["xarray.DataArray", "xarray.DataArray"]:
    """The eastward and the northward coordinate."""
    for pair in ("lon", "lat"), ("longitude", "latitude"), ("x", "y"), levels["level"].dims[::-1]:
        if len(pair) == 2 and all(name in levels.coords for name in pair):
            return levels[pair[0]], levels[pair[1]]
    raise ValueError("A map needs cells with the coordinates lon and lat, or x and y.")


def _draw(
    ax: Axes, levels: "xarray.Dataset", values: "xarray.DataArray", label: str, style: dict
) -> None:
    east, north = _axes_of(levels)
    on_globe = "lon" in f"{east.name} {east.attrs.get('standard_name')}"
    x, y = (part.broadcast_like(values).transpose(*values.dims).values for part in (east, north))
    is_shown = np.isfinite(values.values)
    map_axes(ax, on_globe, np.column_stack([x[is_shown], y[is_shown]]))
    if values.ndim == 2:
        drawn: Any = ax.pcolormesh(x, y, values.values, rasterized=True, **style)
    else:
        drawn = ax.scatter(x, y, c=values.values, s=40, edgecolors=DATA, linewidths=0.3, **style)
    ax.figure.colorbar(drawn, ax=ax, label=plain(label))
    if not on_globe:
        ax.ticklabel_format(style="plain", useOffset=False)
        ax.tick_params("x", labelrotation=30)
    if not on_globe and "units" in east.attrs:
        ax.set(xlabel=f"x ({east.attrs['units']})", ylabel=f"y ({north.attrs.get('units', '')})")
    if values.ndim == 2 and "extrapolated" in levels and levels["extrapolated"].any():
        flags = levels["extrapolated"].transpose(*values.dims).values
        ax.contourf(x, y, flags, [0.5, 1.5], colors="none", hatches=["////"]).set_hatch_linewidth(
            0.4
        )
    for set_limits, own in (ax.set_xlim, x[is_shown]), (ax.set_ylim, y[is_shown]):
        margin = (0.02 if values.ndim == 2 else 0.08) * np.ptp(own) or 1
        set_limits(own.min() - margin, own.max() + margin)
    if "gauges_x" in levels.attrs:
        gauges = np.asarray(levels.attrs["gauges_x"])
        gauges = unbroken(gauges, x.ravel()) if on_globe else gauges
        ax.plot(gauges, levels.attrs["gauges_y"], "^", color="white", mec=DATA, ms=4, mew=0.6)


def level_map(
    levels: "xarray.Dataset",
    period: float | None = None,
    *,
    days: int | None = None,
    ax: tuple[Axes, Axes] | None = None,
    **style: Any,
) -> tuple[Axes, Axes]:
    """A map of one return level, beside a map of half the width of its 95% interval.

    Triangles are the gauges. Hatched cells are far from them, or beyond their covariates.

    Parameters
    ----------
    levels
        From `return_level_map` or `cell_return_levels`.
    period
        One of its periods; by default the longest.
    days
        One of its durations; by default the shortest.
    ax
        Two axes to draw on; by default those of a new figure.
    **style
        For matplotlib, on the map of the level: `cmap`, `norm`, `vmax`.

    Returns
    -------
    tuple
        The two axes.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise")
    >>> levels = jp.return_level_map(key, fit, [10, 100], wind.sites.grid(20))
    >>> jp.plots.level_map(levels)[0].get_title()
    '100-year level'
    """
    levels = _one(_one(levels, "period", period), "days", days).compute()
    if levels["level"].ndim > 2:
        raise ValueError(f"A map has two dimensions. Select along one of {levels['level'].dims}.")
    if not np.isfinite(levels["level"]).any():
        raise ValueError("No cell has a level to draw.")
    if ax is None:
        ax = tuple(pyplot.subplots(1, 2, figsize=(10, 4.2), layout="compressed")[1])
    assert ax is not None
    units = levels["level"].attrs.get("units", "")
    colours = "YlGnBu_r" if levels.attrs.get("tail") == "lower" else "YlGnBu"
    _draw(ax[0], levels, levels["level"], with_units("Level", units), {"cmap": colours} | style)
    half = (levels["upper"] - levels["lower"]) / 2
    _draw(ax[1], levels, half, with_units("Half the width", units), {"cmap": "YlOrBr"})
    duration = int(levels["days"]) if "days" in levels.coords else 1
    sums = f" of {duration} days" if duration > 1 else ""
    low = " low" if levels.attrs.get("tail") == "lower" else ""
    ax[0].set_title(f"{float(levels['period']):g}-year{low} level{sums}")
    if levels.attrs.get("when"):
        when = textwrap.fill(f"The levels are {levels.attrs['when']}.", 45)
        ax[0].set_xlabel(f"{ax[0].get_xlabel()}\n{plain(when)}")
    ax[1].set_title("Its 95% interval")
    return ax[0], ax[1]


def gauges_left_out(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The level that each gauge gets from the others, with its interval, against its own.

    The bars should cross the line. The gauges that are furthest from it are named.

    Parameters
    ----------
    table
        From `leave_gauges_out`.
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
    >>> jp.plots.gauges_left_out(jp.leave_gauges_out(key, fit)).get_xlabel()
    "The gauge's own level (knots)"
    """
    units = table.attrs.get("units", "")
    labels = "The gauge's own level", "Level from the other gauges"
    ax = axes(ax, *(with_units(label, units) for label in labels))
    ends = table["own"].min(), table["own"].max()
    ax.plot(ends, ends, color=BAND, zorder=0)
    for number, (period, rows) in enumerate(table.groupby("period")):
        colour = line_style(number)[0]
        ax.vlines(rows["own"], rows["lower"], rows["upper"], colour, linewidth=0.6, alpha=0.5)
        marker = "osD^"[number % 4]
        ax.plot(rows["own"], rows["level"], marker, color=colour, ms=4, label=f"{period:g} years")
    misses = (rows["level"] - rows["own"]).abs() / (rows["upper"] - rows["lower"])
    for (gauge, _), row in rows.loc[misses.nlargest(NAMED_GAUGES).index].iterrows():
        place = row["own"], row["level"]
        ax.annotate(plain(gauge), place, (4, -9), textcoords="offset points", fontsize="x-small")
    ax.legend(frameon=False, fontsize="small")
    return ax

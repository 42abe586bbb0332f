"""Figures of the results of `return_level`."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import cm, colors, patches, patheffects
from matplotlib.axes import Axes
from matplotlib.path import Path

from jaxpareto.coordinates.longitudes import unbroken
from jaxpareto.plots.maps import map_axes
from jaxpareto.plots.style import DATA, MODEL, SECOND, axes, log_axis, plain, set_title, with_units


def facts_of(table: pd.DataFrame, source: str, sign: str) -> dict:
    """The `attrs` of a table from the function `source`, whose tables have that entry `sign`."""
    if not isinstance(table, pd.DataFrame) or sign not in table.attrs:
        raise ValueError(f"This figure needs the table that {source} gives.")
    return table.attrs


def rows_of_region(table: pd.DataFrame, region: str | None) -> tuple[str, pd.DataFrame]:
    """The name and the rows of one region, which need not be named if it is the only one."""
    names = list(table.attrs["of"])
    name = names[0] if region is None and len(names) == 1 else str(region)
    if name not in names:
        raise ValueError(f"region must be one of {names}, not {region!r}.")
    return name, table.loc[name] if "region" in table.index.names else table


def _of_duration(table: pd.DataFrame, days: int | None) -> pd.DataFrame:
    """A table from `return_level`, as it would be for one number of `days`."""
    facts = facts_of(table, "return_level", "map")
    by_days = facts.get("by_days", {facts["days"]: {}} if np.isscalar(facts["days"]) else {})
    has_days = "days" in table.index.names
    durations = table.index.unique("days").tolist() if has_days else list(by_days)
    days = durations[0] if days is None and len(durations) == 1 else days
    if days not in durations:
        raise ValueError(f"days must be one of {durations}, not {days!r}.")
    rows = table.xs(days, level="days") if has_days else table.copy()
    rows.attrs = facts | by_days[days]
    return rows


def return_curve(
    table: pd.DataFrame,
    region: str | None = None,
    *,
    days: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Levels against their periods: the model's with its band, the direct fit, and the record.

    Each year's most extreme value is at the period that its rank gives, by Gringorten's rule.

    Parameters
    ----------
    table
        From `return_level`, for several periods.
    region, days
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
    >>> table = jp.return_level(key, fit, [1.2, 2, 5, 20, 100], of={"DUB": 0.6, "MUL": 0.4})
    >>> jp.plots.return_curve(table).get_xlabel()
    'Return period (years)'
    """
    table = _of_duration(table, days)
    facts = table.attrs
    name, rows = rows_of_region(table, region)
    rows = rows.sort_index()
    periods, is_high = rows.index.to_numpy(float), facts["tail"] == "upper"
    if len(periods) < 2:
        raise ValueError("A curve needs several periods, such as [1.2, 2, 5, 10, 20, 50, 100].")
    ax = axes(ax, "Return period (years)", with_units("Level", facts["units"]))
    band: dict = {"color": MODEL, "alpha": 0.2, "linewidth": 0, "label": "Its 95% interval"}
    label = "Best estimate" if facts.get("calibrated") else "Model"
    ax.plot(periods, rows["level"], color=MODEL, linewidth=2, label=label)
    ax.fill_between(periods, rows["lower"], rows["upper"], **band)
    if "uncorrected" in rows:
        ax.plot(periods, rows["uncorrected"], "-.", color=MODEL, lw=1, label="Uncorrected model")
    if record := facts["record"][name]:
        ranks = np.arange(len(record), 0, -1)
        label = "Yearly maxima" if is_high else "Yearly minima"
        ax.plot((len(record) + 0.12) / (ranks - 0.44), record, "o", color=DATA, ms=3.5, label=label)
    # The direct interval can be far wider than all else, so it does not set the scale.
    log_axis(ax)
    if rows["direct"].notna().any():
        ax.plot(periods, rows["direct"], "--", color=SECOND, linewidth=2, label="Direct fit")
        ax.set_ylim(ax.get_ylim())
    if rows["direct_lower"].notna().any():
        ends = ax.plot(periods, rows[["direct_lower", "direct_upper"]], ":", color=SECOND)
        ends[0].set_label("Its 95% interval")
    set_title(ax, facts["of"][name], facts["when"])
    ax.legend(frameon=False, fontsize="small", loc="upper left" if is_high else "lower left")
    return ax


def _outline(shape: list[list[np.ndarray]]) -> Path:
    """Holes run the other way round than outer rings, which is how they are left empty."""
    rings = []
    for part in shape:
        for number, ring in enumerate(part):
            x, y = ring.T
            is_anticlockwise = x @ np.roll(y, -1) > y @ np.roll(x, -1)
            ring = ring if is_anticlockwise == (number == 0) else ring[::-1]
            rings.append(Path(np.vstack([ring, ring[:1]]), closed=True))
    return Path.make_compound_path(*rings)


def regional_levels(
    table: pd.DataFrame,
    period: float | None = None,
    *,
    days: int | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """A map of each region's return level. A region with no polygon is a disc at its centre.

    Parameters
    ----------
    table
        From `return_level`, for a table of weights or a collection of polygons.
    period
        One of its periods; by default the longest.
    days
        Which duration, if the table has several.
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
    >>> regions = pd.DataFrame({"north": [0.5, 0.5], "coast": [1, 0]}, ["DUB", "MUL"])
    >>> len(jp.plots.regional_levels(jp.return_level(key, fit, 50, of=regions)).texts)
    2
    """
    table = _of_duration(table, days)
    facts = table.attrs
    if not (known := facts["map"]) or np.shape(known["sites"])[1] != 2:
        raise ValueError("A map needs a table of regions as of, and sites with two coordinates.")
    periods = table.index.unique("period")
    if (period := periods.max() if period is None else period) not in periods:
        raise ValueError(f"period must be one of {periods.tolist()}, not {period}.")
    levels, sites = table["level"].xs(period, level="period"), np.array(known["sites"])

    def placed(points: list) -> np.ndarray:
        x, y = np.transpose(points)
        return np.column_stack([unbroken(x, unbroken(sites[:, 0])) if known["lonlat"] else x, y])

    ax, gauges = map_axes(ax, known["lonlat"], placed(known["sites"])), placed(known["sites"])
    ends = {end: style.pop(end, None) for end in ("vmin", "vmax")}
    defaults: dict[str, Any] = {"cmap": "YlGnBu", "norm": colors.Normalize(**ends)}
    scale = cm.ScalarMappable(**defaults | style)
    scale.set_array(levels.to_numpy())
    halo = [patheffects.withStroke(linewidth=2.5, foreground="white")]
    for (name, level), colour in zip(levels.items(), scale.to_rgba(levels.to_numpy()), strict=True):
        centre = np.average(gauges, axis=0, weights=known["weights"][name])
        if shape := [list(map(placed, part)) for part in known["outlines"].get(name, ())]:
            ax.add_patch(patches.PathPatch(_outline(shape), facecolor=colour, edgecolor=DATA))
            largest = max((part[0] for part in shape), key=lambda ring: np.ptp(ring, axis=0).prod())
            centre = (largest.min(axis=0) + largest.max(axis=0)) / 2
        else:
            ax.plot(*centre, "o", color=colour, markeredgecolor=DATA, markersize=34)
        text = plain(f"{name}\n{level:.3g}")
        ax.text(
            centre[0],
            centre[1],
            text,
            ha="center",
            va="center",
            size="small",
            path_effects=halo,
            zorder=4,
        )
    ax.plot(*gauges.T, "^", color=DATA, markerfacecolor="white", markersize=4)
    ax.margins(0.1)
    label = plain(with_units(f"{period:g}-year level", facts["units"]))
    ax.figure.colorbar(scale, ax=ax, label=label)
    return ax

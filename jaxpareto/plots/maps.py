"""Maps of fields."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from jaxpareto.answers.prediction import Prediction
from jaxpareto.common.checks import check_choice
from jaxpareto.common.types import PerSite
from jaxpareto.coordinates import calendars
from jaxpareto.coordinates.longitudes import unbroken
from jaxpareto.coordinates.sites import Sites
from jaxpareto.plots.style import DATA, axes, plain, with_units


def plane(sites: Sites, beside: Sites | None = None) -> np.ndarray:
    """(D, 2) where a map has the sites: in one piece across the date line, and `beside` others."""
    if not sites.located or (sites.frame is None and sites.coords.shape[1] != 2):
        raise ValueError(
            "A map needs sites with longitude and latitude, or two planar coordinates."
        )
    if sites.frame is None:
        return np.asarray(sites.coords)
    (lon, lat), others = sites.lonlat.T, None if beside is None else plane(beside)[:, 0]
    return np.column_stack([unbroken(lon, others), lat]).round(9)


def map_axes(ax: Axes | None, on_globe: bool, xy: np.ndarray) -> Axes:
    """Labelled axes on which distances around the points `xy` (D, 2) are true."""
    if on_globe:
        ax = axes(ax, "Longitude (\u00b0E)", "Latitude (\u00b0N)")
    else:
        ax = axes(ax, "x (coordinate units)", "y (coordinate units)")
    ax.set_aspect(1 / np.cos(np.radians(np.unique(xy[:, 1]).mean())) if on_globe else 1)
    width, height = np.ptp(xy, axis=0)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(2 if width < height else 4, steps=[1, 2, 5]))
    return ax


def field(
    sites: Sites, values: PerSite, *, label: str = "", ax: Axes | None = None, **style: Any
) -> Axes:
    """A map of one value a site: cells if the sites form a grid, and otherwise dots.

    `label` names the colour bar, with its unit. `style` goes to matplotlib: `cmap`, `norm`, `vmax`.

    Parameters
    ----------
    sites
        The D places.
    values : (D,)
        One for each site.
    label
        Of the colour bar.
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
    >>> sites = jp.Sites([[0.0, 0.0], [30.0, 0.0], [0.0, 40.0]])
    >>> jp.plots.field(sites, [1.0, 5.0, 2.0], label="Rain (mm)").get_aspect()
    1.0
    """
    xy, values = plane(sites), np.asarray(sites.per_site("values", values))
    ax = map_axes(ax, sites.frame is not None, xy)
    (xs, column), (ys, row) = (np.unique(part, return_inverse=True) for part in xy.T)
    style = {"cmap": "YlGnBu"} | style
    if len(xs) * len(ys) == len(xy) and min(len(xs), len(ys)) > 1:
        cells = np.empty((len(ys), len(xs)))
        cells[row, column] = values
        drawn: Any = ax.pcolormesh(xs, ys, cells, rasterized=True, **style)
    else:
        drawn = ax.scatter(
            xy[:, 0], xy[:, 1], c=values, s=70, edgecolors=DATA, linewidths=0.5, **style
        )
    ax.figure.colorbar(drawn, ax=ax, label=plain(label))
    return ax


def prediction(
    result: Prediction, statistic: str = "mean", *, ax: Axes | None = None, **style: Any
) -> Axes:
    """A map of the conditional "mean" or "std" of one day's `predict`, with the gauges.

    On the map of the mean, each gauge has the colour of its value.

    Parameters
    ----------
    result
        From `predict`, for one day.
    statistic
        "mean" or "std".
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
    >>> storm = jp.predict(key, fit, wind.values["DUB"].idxmax(), wind.sites.grid(5), joint=False)
    >>> len(jp.plots.prediction(storm, "std").collections)
    2
    """
    check_choice("statistic", statistic, ("mean", "std"))
    if result.samples.ndim != 2:
        raise ValueError("A map shows one day; give predict one day's values.")
    values, seen = getattr(result, statistic), ~np.isnan(result.given)
    if statistic == "mean" and "norm" not in style:
        both = np.append(values, result.given[seen])
        style = {"vmin": both.min(), "vmax": both.max()} | style
    name = "Conditional mean" if statistic == "mean" else "Conditional standard deviation"
    style = {"cmap": "YlGnBu" if statistic == "mean" else "YlOrBr"} | style
    ax = field(result.sites, values, label=with_units(name, result.units), ax=ax, **style)
    xy = plane(result.given_sites, result.sites)[seen]
    colours = {"c": result.given[seen], **style} if statistic == "mean" else {"c": "white"}
    ax.scatter(
        xy[:, 0],
        xy[:, 1],
        marker="^",
        s=36,
        edgecolors=DATA,
        linewidths=0.7,
        **colours,
    )
    if result.dates is not None:
        ax.set_title(calendars.label(result.dates[0]))
    return ax

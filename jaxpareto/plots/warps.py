"""Figures of dependence that differs from place to place."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxpareto.bayes.posterior import Posterior
from jaxpareto.coordinates.places import Places
from jaxpareto.fitting.process import FittedProcess
from jaxpareto.inference.result import FitResult
from jaxpareto.likelihoods.intensities import pair_coefficients
from jaxpareto.margins.ranks import pareto_level
from jaxpareto.models.varying import at_centre
from jaxpareto.models.warping import warp_of
from jaxpareto.plots.maps import field, plane
from jaxpareto.plots.style import DATA, MODEL, SECOND, axes, plain

#: The lines along the longer side of a warped grid, and the most letters that name the gauges.
LINES, MAX_LETTERS = 17, 80


def warped_grid(fit: FitResult | Posterior, *, ax: Axes | None = None) -> Axes:
    """A square grid over the gauges, as it lies in the warped space.

    Cells are large where dependence falls off quickly, and small where storms are wide.

    Parameters
    ----------
    fit
        The result of `fit` or `fit_maxima`, or a posterior. With no warp, the grid stays square.
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise", warp=True)
    >>> jp.plots.warped_grid(fit).get_xlabel()
    'Warped distance east (km)'
    """
    process = FittedProcess.of(fit)
    sites, warp = process.sites, warp_of(process.dependence.model)
    plane(sites)
    points = np.asarray(sites.points)[:, :2]
    step = np.ptp(points, axis=0).max() / (LINES - 3)
    counts = np.ceil(np.ptp(points, axis=0) / step).astype(int) + 2
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    ticks = [
        at + step * np.linspace(-n / 2, n / 2, 6 * n + 1)
        for at, n in zip(centre, counts, strict=True)
    ]
    grid = np.stack(np.meshgrid(*ticks), axis=-1)
    if warp is not None:
        grid, points = np.asarray(warp.moved(grid)), np.asarray(warp.moved(points))
    unit = "coordinate units" if sites.frame is None else "km"
    ax = axes(ax, f"Warped distance east ({unit})", f"Warped distance north ({unit})")
    for lines in grid[::6].T, grid[:, ::6].transpose(2, 0, 1):
        ax.plot(*lines, color=MODEL, linewidth=0.6, alpha=0.6)
    ax.plot(*points.T, "o", color=DATA, markersize=4)
    if sites.names is not None and sum(map(len, sites.names)) <= MAX_LETTERS:
        for name, point in zip(sites.names, points, strict=True):
            ax.annotate(plain(name), point, (3, 3), textcoords="offset points", fontsize=7)
    ax.set_aspect(1)
    return ax


def dependence_map(
    fit: FitResult | Posterior, site: Hashable, *, ax: Axes | None = None, **style: Any
) -> Axes:
    """A map of the probability that a place passes its threshold when one gauge does.

    For maxima it is the limit of that at high levels. A range that varies with covariates is taken
    at their centre.

    Parameters
    ----------
    fit
        The result of `fit` or `fit_maxima`, or a posterior.
    site
        The name of the gauge.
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
    >>> jp.plots.dependence_map(fit, "DUB").get_title()
    'Around DUB'
    """
    process = FittedProcess.of(fit)
    sites, model = process.sites, at_centre(process.dependence.model)
    number, grid = sites.named(sites.labels).position(site), sites.grid(60).like(sites)
    ends = np.stack(np.broadcast_arrays(sites.points[number][None], grid.points), axis=1)
    level = pareto_level(max(process.data.quantile, 0.6))
    together = 2 - np.asarray(pair_coefficients(model, Places(ends), level))
    limits = {} if "norm" in style else {"vmin": 0, "vmax": 1}
    ax = field(grid, together, label="Probability of being extreme too", ax=ax, **limits | style)
    xy = plane(sites, grid)
    ax.plot(*xy.T, "^", color="white", markeredgecolor=DATA, markersize=5)
    ax.plot(*xy[number], "*", color=SECOND, markeredgecolor=DATA, markersize=14)
    ax.set_title(plain(f"Around {site}"))
    return ax

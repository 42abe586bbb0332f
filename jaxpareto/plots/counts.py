"""The figure of the counts of joint exceedances."""

import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jaxpareto.plots.style import BAND, DATA, MODEL, SECOND, axes

_STYLES = (MODEL, "o"), (SECOND, "s"), (DATA, "^"), ("#1b7837", "D"), ("#762a83", "v")


def exceedance_counts(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The days seen with k or more stations above each level, against a fit's line and band.

    Parameters
    ----------
    table
        From `exceedance_counts`, or some of its rows.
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
    >>> jp.plots.exceedance_counts(jp.exceedance_counts(key, fit)).get_ylabel()
    'Days'
    """
    ax = axes(ax, "Stations above their level, at least", "Days")
    handles: list = []
    for number, (quantile, rows) in enumerate(table.groupby("quantile")):
        (colour, marker), k = _STYLES[number % len(_STYLES)], rows["at_least"]
        ax.fill_between(k, rows["lower"], rows["upper"], color=colour, alpha=0.2, linewidth=0)
        ax.plot(k, rows["expected"], color=colour)
        label = f"Seen, {100 * quantile:.6g}% level"
        handles += ax.plot(k, rows["seen"], marker, color=colour, markersize=4, label=label)
    handles += [Line2D([], [], color="grey", label="Expected"), Patch(color=BAND, label="95% band")]
    ax.set_yscale("symlog", linthresh=1, linscale=0.4)
    ax.set_ylim(-0.15, 3 * max(table[["seen", "upper"]].max().max(), 1))
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.legend(handles=handles, frameon=False, fontsize="small", ncols=2, loc="upper right")
    return ax

"""The figure of quantile="auto"."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxpareto.common.checks import option_error
from jaxpareto.plots.style import BAND, DATA, MODEL, SECOND, axes


def quantile_choice(fit: Any, *, ax: Axes | None = None) -> Axes:
    """The stations' mean shape above each threshold that was tried, with its 95% interval.

    Above a threshold that is high enough, the shape stays level.

    Parameters
    ----------
    fit
        The result of `fit` or `fit_gpd` with quantile="auto".
    ax
        The axes to draw on; by default those of a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> tails = jp.fit_gpd(jp.datasets.irish_wind().values, "auto")
    >>> jp.plots.quantile_choice(tails).get_ylabel()
    'Mean shape of the tails'
    """
    table = getattr(fit, "quantile_choice", None)
    if table is None:
        raise option_error('This figure needs a fit with quantile="auto".', "quantile")
    ax = axes(ax, "Quantile, and the exceedances of a station", "Mean shape of the tails")
    places = -np.log1p(-table.index.to_numpy(float))
    is_chosen = table["chosen"].to_numpy(bool)
    is_enough = table["enough"].to_numpy(bool)
    ax.axhline(table["shape"][is_chosen].item(), color=BAND, zorder=0)
    kinds: list[tuple[np.ndarray, str, dict]] = [
        (is_chosen, "Chosen", {"color": MODEL, "marker": "D"}),
        (is_enough & ~is_chosen, "Other candidates", {"color": DATA, "marker": "o"}),
        (~is_enough, "Too high to take", {"color": SECOND, "marker": "o", "mfc": "white"}),
    ]
    for rows, label, style in kinds:
        if rows.any():
            shapes, errors = table.loc[rows, ["shape", "error"]].to_numpy().T
            ax.errorbar(places[rows], shapes, 1.96 * errors, ls="", capsize=3, label=label, **style)
    ax.set_xticks(places, [f"{one:g}\n{count}" for one, count in table["exceedances"].items()])
    ax.legend(frameon=False, fontsize="small")
    return ax

"""The figure of how long storms last."""

import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from jaxpareto.common.checks import check_choice
from jaxpareto.plots.style import DATA, MODEL, axes, with_units

CHECKS = ("lags", "spells", "levels")


def time_check(table: pd.DataFrame, check: str = "levels", *, ax: Axes | None = None) -> Axes:
    """One check of how storms last: the record, against the model's line and band.

    Parameters
    ----------
    table
        From `time_check`.
    check
        "lags", "spells" or "levels".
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
    >>> jp.plots.time_check(jp.time_check(key, fit), "lags").get_xlabel()
    'Days after an extreme day'
    """
    check_choice("check", check, CHECKS)
    if not isinstance(table, pd.DataFrame) or table.index.names != ["check", "days"]:
        raise ValueError("This figure needs the table that time_check gives.")
    if check not in table.index:
        raise ValueError(f"The record is too short for the check {check!r}.")
    labels = {
        "lags": ("Days after an extreme day", "Probability of another at that gauge"),
        "spells": ("Extreme days in a row, at least", "Spells at an average gauge"),
        "levels": (
            "Days summed",
            with_units("5-year level of the mean", table.attrs.get("units", "")),
        ),
    }
    ax, rows = axes(ax, *labels[check]), table.loc[check]
    ax.plot(rows.index, rows["seen"], "o", color=DATA, markersize=4, label="Record", zorder=3)
    ax.plot(rows.index, rows["expected"], color=MODEL, label="Model")
    band: dict = {"color": MODEL, "alpha": 0.2, "linewidth": 0, "label": "Its 95% band"}
    ax.fill_between(rows.index, rows["lower"], rows["upper"], **band)
    if check == "spells":
        ax.set_yscale("symlog", linthresh=0.1, linscale=0.4)
        ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    if check != "levels":
        ax.set_ylim(bottom=-0.02 if check == "spells" else 0)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.legend(frameon=False, fontsize="small")
    return ax

"""What the figures share. The colours differ in lightness, so they survive printing in grey."""

import textwrap

from matplotlib import pyplot, ticker
from matplotlib.axes import Axes

DATA, MODEL, SECOND, BAND = "#1f1f1f", "#0b62a4", "#e08214", "#d0d0d0"


def axes(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    """`ax`, or those of a new figure, labelled."""
    ax = pyplot.subplots(figsize=(5.4, 4.0), layout="compressed")[1] if ax is None else ax
    ax.set(xlabel=plain(xlabel), ylabel=plain(ylabel))
    return ax


def log_axis(ax: Axes) -> None:
    """Make the horizontal axis logarithmic, with plain numbers."""
    ax.set_xscale("log")
    left, right = ax.dataLim.intervalx
    if 0 < left < right < 20 * left:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def set_title(ax: Axes, *parts: str, width: int = 48) -> None:
    """From those of the `parts` that are not empty, each on lines of its own."""
    title = ",\n".join(textwrap.fill(part, width) for part in parts if part)
    ax.set_title(plain(title[0].upper() + title[1:]), fontsize="medium")


def line_style(number: int) -> tuple[str, str]:
    """The colour and dashes of the curve of one of several fits."""
    return (MODEL, SECOND, "#1b7837")[number % 3], ("-", "--", "-.", ":")[number % 4]


def plain(text: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def with_units(label: str, units: str) -> str:
    return f"{label} ({units or 'data units'})"

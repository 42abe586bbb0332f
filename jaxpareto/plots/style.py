"""What the figures share. The colours differ in lightness, so they survive printing in grey."""

from matplotlib import pyplot
from matplotlib.axes import Axes

DATA, MODEL, SECOND, BAND = "#1f1f1f", "#0b62a4", "#e08214", "#d0d0d0"


def axes(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    """`ax`, or those of a new figure, labelled."""
    ax = pyplot.subplots(figsize=(5.4, 4.0), layout="compressed")[1] if ax is None else ax
    ax.set(xlabel=plain(xlabel), ylabel=plain(ylabel))
    return ax


def line_style(number: int) -> tuple[str, str]:
    """The colour and dashes of the curve of one of several fits."""
    return (MODEL, SECOND, "#1b7837")[number % 3], ("-", "--", "-.", ":")[number % 4]


def plain(text: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def with_units(label: str, units: str) -> str:
    return f"{label} ({units or 'data units'})"

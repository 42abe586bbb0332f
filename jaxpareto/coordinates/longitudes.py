"""Longitudes as numbers that do not jump inside a network, wherever on the globe it is."""

from collections.abc import Iterable

import numpy as np

from jaxpareto.common.types import Numbers

_HEADINGS = ("lon", "long", "lng", "longitude")


def unbroken(lon: np.ndarray, reference: np.ndarray | None = None) -> np.ndarray:
    """`lon`, moved by whole turns to lie around the `reference`, or else around each other."""
    if reference is None:
        reference = min(
            lon, (lon + 180) % 360 - 180, lon % 360, key=lambda one: np.ptp(one).round()
        )
    middle = (np.min(reference) + np.max(reference)) / 2
    return lon - 360 * np.round((lon - middle) / 360)


def beside(table: Numbers, names: Iterable, reference: Numbers | None = None) -> np.ndarray:
    """`table` (D, q) with those of its columns `unbroken` whose `names` say longitude."""
    table = np.array(table)
    for column, name in enumerate(names):
        if str(name).lower() in _HEADINGS and np.abs(table[:, column]).max() <= 540:
            own = None if reference is None else np.asarray(reference)[:, column]
            table[:, column] = unbroken(table[:, column], own)
    return table

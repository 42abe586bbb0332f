"""The gauges against which each gauge's record is checked."""

import numpy as np

from jaxpareto.coordinates.sites import Sites

#: The number of neighbours of a gauge.
COUNT = 6


def neighbours_of(sites: Sites, station: int) -> np.ndarray:
    """The nearest other stations. Those with no coordinates are near if their columns are."""
    if sites.located:
        coords = np.asarray(sites.coords)
        distances = np.linalg.norm(coords - coords[station], axis=1)
    else:
        distances = np.abs(np.arange(len(sites)) - float(station))
    distances[station] = np.inf
    return np.argsort(distances, kind="stable")[: min(COUNT, len(sites) - 1)]


def mean_of_present(values: np.ndarray) -> np.ndarray:
    """Over the first axis, and NaN where nothing is present."""
    present = ~np.isnan(values)
    counts = present.sum(axis=0)
    totals = np.where(present, values, 0).sum(axis=0)
    return np.where(counts > 0, totals / np.maximum(counts, 1), np.nan)

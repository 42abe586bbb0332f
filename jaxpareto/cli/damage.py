"""The loss of a portfolio, from what is at each place and one damage curve."""

from collections.abc import Callable, Mapping

import numpy as np

from jaxpareto.coordinates.sites import Sites
from jaxpareto.processes.regions import Of, regions_of
from jaxpareto.processes.totals import WeightedSum


def exposures(of: Of, sites: Sites) -> np.ndarray:
    """(T,) the value at each place. A polygon spreads a value of one over its ground."""
    _, total = regions_of(of, sites, 1).one("A loss")
    if not isinstance(total, WeightedSum) or np.min(total.weights) < 0:
        raise ValueError(
            "A loss needs the value at each place, which is not negative. Give a file or A=X,B=Y, "
            "a station, a polygon or mean."
        )
    return np.asarray(total.weights)


def damage_loss(curve: Mapping[float, float], values: np.ndarray) -> Callable:
    """From footprints to losses. The share that is lost runs straight between the points of the
    `curve`, and stays as it is beyond them."""
    intensities, shares = np.transpose(sorted(curve.items()))
    return lambda footprints: np.interp(footprints, intensities, shares) @ values

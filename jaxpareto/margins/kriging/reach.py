"""Which places lie beyond what the gauges can tell of."""

from typing import NamedTuple

import numpy as np
import scipy

from jaxpareto.common.numerals import rounded
from jaxpareto.common.problems import Problem
from jaxpareto.coordinates.ordering import usual_spacing
from jaxpareto.coordinates.sites import Sites
from jaxpareto.margins.kriging.gauges import Kriging

#: A place is far if the nearest gauge is more than so many of their usual spacings away, and more
#: than this share of the network's width.
FAR_SPACINGS, FAR_SHARE = 3.0, 0.25

#: A covariate may pass the gauges' by this share of their range.
COVARIATE_MARGIN = 0.1


class Doubt(NamedTuple):
    """One reason, and (T,) the places that it holds for."""

    problem: Problem
    places: np.ndarray


def _subject(sites: Sites, chosen: np.ndarray) -> str:
    if chosen.sum() > 1:
        return f"{chosen.sum():,} of the {len(sites):,} places are"
    if sites.names is None:
        return "The place is" if len(sites) == 1 else "One of the places is"
    return f"The place {sites.names[chosen.argmax()]!r} is"


def _far(gauges: Sites, sites: Sites) -> list[Doubt]:
    tree = scipy.spatial.KDTree(gauges.coords)
    spacing = usual_spacing(np.asarray(gauges.coords)) if len(gauges) > 1 else 0
    width = np.linalg.norm(np.ptp(gauges.coords, axis=0))
    limit = max(FAR_SPACINGS * spacing, FAR_SHARE * width)
    distance = tree.query(sites.coords)[0]
    is_far = distance > limit
    if not is_far.any():
        return []
    unit = "" if gauges.frame is None else " km"
    text = (
        f"{_subject(sites, is_far)} far from all gauges: up to {rounded(distance.max())}{unit}, "
        f"where they reach about {rounded(limit)}{unit}. Such a place gets little more than the "
        "network's average margins, and its interval holds only if its climate is like the "
        "network's. Check the coordinates, or add gauges near it."
    )
    return [Doubt(Problem(text, "far-from-gauges"), is_far)]


def _beyond(name: str, known: np.ndarray, sites: Sites) -> list[Doubt]:
    if sites.covariates is None or name not in sites.covariates:
        text = (
            f"The margins were fitted with the covariate {name!r}, which these places lack. They "
            "are kriged without it, which is less sure. Give it with the sites, or as covariates=."
        )
        return [Doubt(Problem(text, "lacks-covariate"), np.zeros(len(sites), bool))]
    values = np.asarray(sites.covariates[name])
    excess = np.maximum(known.min() - values, values - known.max())
    is_beyond = excess > COVARIATE_MARGIN * np.ptp(known)
    if not is_beyond.any():
        return []
    text = (
        f"{_subject(sites, is_beyond)} beyond the gauges in {name!r}, which reaches "
        f"{rounded(values[excess.argmax()], 4)} there and runs from {rounded(known.min(), 4)} to "
        f"{rounded(known.max(), 4)} at the gauges. Their trend is carried on for as far again, "
        "and nothing has tested that. Check that the units are those of the gauges."
    )
    return [Doubt(Problem(text, "beyond-covariates"), is_beyond)]


def doubts(kriging: Kriging, sites: Sites) -> list[Doubt]:
    """About the margins at `sites` that have no gauge."""
    found = _far(kriging.sites, sites)
    for name in kriging.names:
        assert kriging.sites.covariates is not None
        found += _beyond(name, np.asarray(kriging.sites.covariates[name]), sites)
    return found

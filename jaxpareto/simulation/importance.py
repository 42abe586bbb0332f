"""Weighted days that reach far into the tail, so that a rare level costs what a common one does.

Each day has an anchor site, whose value is spread evenly on the log scale between its lowest level
and a top, with the usual Pareto tail beyond. The other sites are drawn given that value. A day
could have come from any site that is above its lowest level, so its weight is shared among those.
"""

import jax
import numpy as np

from jaxpareto.common.checks import generator_from
from jaxpareto.common.types import Key
from jaxpareto.coordinates.sites import Sites
from jaxpareto.models.interface import Model
from jaxpareto.simulation.common import draw
from jaxpareto.simulation.on_host import anchored_days


def weighted_days(
    key: Key, model: Model, sites: Sites, lowest: np.ndarray, top: float, n: int
) -> tuple[np.ndarray, np.ndarray]:
    """(n, D) signed days on which some site is above its `lowest` (D,), and (n,) their weights.

    A sum of weights estimates the probability of its days. inf keeps a site from being an anchor.
    """
    level_key, field_key = jax.random.split(key)
    (able,), top = np.nonzero(lowest < np.inf), min(top, model.largest_value / 1e4)
    anchors = able[np.arange(n) % len(able)]
    tops = np.maximum(lowest, top)
    span = np.log(np.maximum(top / lowest, 1))
    # Each site's values are stratified: the draws take the sites in turn.
    counts = np.bincount(anchors, minlength=len(lowest))
    share = (np.arange(n) // len(able) + generator_from(level_key).random(n)) / counts[anchors]
    beyond = share * (span[anchors] + 1) - span[anchors]
    values = tops[anchors] * np.where(
        beyond < 0, np.exp(beyond), 1 / (1 - np.clip(beyond, 0, 1 - 1e-12))
    )
    values, own = np.minimum(values, model.largest_value), np.ones(n)
    if (y := anchored_days(field_key, model, sites, anchors, values)) is None:
        data = sites.places, anchors, values
        drawn = np.asarray(draw(type(model).draw_anchored, field_key, model, data, n))
        y, own = drawn[:, :-1], drawn[:, -1]
    pull = np.where(y >= lowest * (1 - 1e-9), np.minimum(y, tops), 0) @ (counts / (span + 1))
    return y, own / pull

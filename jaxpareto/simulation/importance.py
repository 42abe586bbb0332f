"""Weighted days that reach far into the tail, so that a rare level costs what a common one does.

Each day has an anchor site, whose value is spread evenly on the log scale between its lowest level
and a top, with the usual Pareto tail beyond. The other sites are drawn given that value. A day
could have come from any site that is above its lowest level, so its weight is shared among those.
A site's share fades to nothing at that level, so that the weights are continuous in the model.
"""

import numpy as np

from jaxpareto.common.types import Numbers
from jaxpareto.coordinates.sites import Sites
from jaxpareto.models.interface import Model
from jaxpareto.numerics import randomness
from jaxpareto.numerics.randomness import Randomness
from jaxpareto.simulation.common import draw, if_own_sampler

#: A site has its whole share from this much above its lowest level, in proportion.
FADE = 0.3


def weighted_days(
    random: Randomness,
    model: Model,
    sites: Sites,
    lowest: Numbers,
    top: float,
    n: int,
    among: tuple[int, ...] = (),
) -> tuple[Numbers, Numbers]:
    """(n, D) signed days on which some site is above its `lowest` (D,), and (n,) their weights.

    A sum of weights estimates the probability of its days. In a NumPy array, inf keeps a site from
    being an anchor. So does not being `among` some sites, if those are given.
    """
    xp = randomness.namespace_of(random)
    for_levels, for_fields = randomness.split(random)
    able = np.array(among) if among else np.arange(len(sites))
    if isinstance(lowest, np.ndarray):
        able = able[lowest[able] < np.inf]
    anchors = able[np.arange(n) % len(able)]
    counts = np.bincount(anchors, minlength=len(sites))
    top = min(top, model.largest_value / 1e4)
    tops = xp.maximum(lowest, top)
    span = xp.log(xp.maximum(top / lowest, 1))
    # Each site's values are stratified: the draws take the sites in turn.
    share = (np.arange(n) // len(able) + randomness.uniform(for_levels, (n,))) / counts[anchors]
    beyond = share * (span[anchors] + 1) - span[anchors]
    factors = xp.where(beyond < 0, xp.exp(beyond), 1 / (1 - xp.clip(beyond, 0, 1 - 1e-12)))
    values = xp.minimum(tops[anchors] * factors, model.largest_value)
    data = sites.places, anchors, values
    refusal = if_own_sampler(model, "A weighted sample")
    drawn = draw(type(model).draw_anchored, for_fields, model, data, n, refusal=refusal)
    y, own_weights = drawn[:, :-1], drawn[:, -1]

    def fading(y: Numbers, lowest: Numbers) -> Numbers:
        return xp.clip((y / lowest - 1) / FADE, 0, 1)

    claims = (fading(y, lowest[None]) * xp.minimum(y, tops[None])) @ (counts / (span + 1))
    return y, own_weights * fading(values, lowest[anchors]) / xp.maximum(claims, 1e-100)

"""Vecchia's approximation to the censored likelihood, for thousands of sites."""

import collections

import numpy as np

from jaxpareto.common.checks import check_count
from jaxpareto.common.types import Key, PerSite, Table
from jaxpareto.coordinates.ordering import coarse_to_fine, earlier_neighbours
from jaxpareto.coordinates.sites import Sites, check_sites
from jaxpareto.likelihoods.base import Likelihood
from jaxpareto.likelihoods.building import Request
from jaxpareto.likelihoods.censored import over_blocks
from jaxpareto.likelihoods.kinds import CENSORED, DEFAULT_COUNTS, MANY_SITES, PRECISION, VECCHIA
from jaxpareto.likelihoods.term_likelihood import TermLikelihood
from jaxpareto.models.interface import Model

#: A sketch has the terms of the first so many sites, and those of about as many of the rest.
SKETCHED = 300


def signed_blocks(
    points: np.ndarray, neighbours: int, every: int = 1
) -> tuple[list[np.ndarray], np.ndarray]:
    """The blocks N(j) with j, and N(j), and their weights. Those that cancel are left out.

    After the first `SKETCHED` sites, one in `every` so many stands for them all.
    """
    order = coarse_to_fine(points)
    weights: collections.Counter[tuple] = collections.Counter()
    for place, near in enumerate(earlier_neighbours(points[order], neighbours)):
        weight = 1 if place < SKETCHED else every * (place % every == 0)
        weights[tuple(np.sort(order[np.append(near, place)]))] += weight
        weights[tuple(np.sort(order[near]))] -= weight
    kept = {block: weight for block, weight in weights.items() if block and weight}
    return list(map(np.array, kept)), np.array(list(kept.values()), float)


def vecchia_likelihood(
    y: Table,
    sites: Sites,
    threshold: PerSite,
    *,
    neighbours: int = 8,
    pilot: Model | None,
    key: Key,
    counts: str = DEFAULT_COUNTS,
    num_points: int = VECCHIA.first_points,
    precision: str = PRECISION,
) -> TermLikelihood:
    """The censored likelihood, with each site given only its nearest earlier neighbours.

    The sites are ordered from the centre, each the farthest from those before it. With N(j) the
    neighbours of j, and L2 the censored likelihood with its counts, it is the composite
    likelihood::

        sum_j log L2(N(j) and j) - log L2(N(j)).

    Time and memory grow in proportion to the number of sites.

    Parameters
    ----------
    y : (days, D)
        Data on the standard Pareto scale; NaN is missing. D is 2 to 10,000.
    sites
        The D places, with coordinates.
    threshold
        On the Pareto scale: one number, or one for each site.
    neighbours
        The size of N(j). From D - 1 on, this is the full likelihood.
    pilot, counts, num_points, precision
        As in `censored_likelihood`.
    key
        A JAX random key.

    Returns
    -------
    Likelihood
        To call on a model, or to give to `maximize`.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(months=[1, 2])
    >>> y = jp.to_pareto(wind.values)
    >>> jp.vecchia_likelihood(y, wind.sites, 20.0, neighbours=4, pilot=None, key=key).is_composite
    True
    """
    check_sites(sites)
    VECCHIA.check(len(sites), str(counts))
    if not sites.located:
        raise ValueError(
            "The Vecchia likelihood needs sites with coordinates, to find neighbours. Without them "
            "give block_likelihood blocks of your own."
        )
    count = min(check_count("neighbours", neighbours), len(sites) - 1)
    check_count("neighbours", count, 0, CENSORED.max_sites - 1)
    blocks = signed_blocks(np.asarray(sites.points, float), count)
    request = Request.of_concrete(y, sites, threshold, pilot, key)
    return over_blocks(VECCHIA, request, *blocks, counts, num_points, precision)


def sketch(y: Table, threshold: PerSite, whole: Likelihood, key: Key) -> TermLikelihood | None:
    """For a Vecchia likelihood of many sites, a far smaller one with about the same maximum."""
    sites = whole.sites
    if whole.kind != VECCHIA.name or len(sites) < MANY_SITES:
        return None
    assert isinstance(whole, TermLikelihood)
    neighbours = whole.layout.members.shape[1] - 1
    every = len(sites) // SKETCHED
    blocks, weights = signed_blocks(np.asarray(sites.points, float), neighbours, every)
    request = Request.of_concrete(y, sites, threshold, None, key)
    rule = whole.counts, whole.num_points, whole.precision
    return over_blocks(VECCHIA, request, blocks, weights, *rule).shard(whole.mesh)

"""The censored likelihood, over all sites or over blocks of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxpareto.common.checks import check_count
from jaxpareto.common.types import Key, Labels, Numbers, PerSite, Table
from jaxpareto.coordinates.ordering import coarse_to_fine
from jaxpareto.coordinates.sites import Sites, check_sites
from jaxpareto.likelihoods import kinds
from jaxpareto.likelihoods.building import Request, build
from jaxpareto.likelihoods.capacity import Capacity
from jaxpareto.likelihoods.data import Record
from jaxpareto.likelihoods.fixed_layout import fixed_layout
from jaxpareto.likelihoods.kinds import DEFAULT_COUNTS, NUM_POINTS, PRECISION
from jaxpareto.likelihoods.layout import build_layout
from jaxpareto.likelihoods.term_likelihood import TermLikelihood, check_rule
from jaxpareto.models.interface import Model
from jaxpareto.runtime.arrays import namespace


def log_levels(y: Numbers, u: Numbers) -> Numbers:
    """`TermLikelihood.table`, for data that are censored at `u`."""
    xp = namespace(y, u)
    return xp.log(xp.vstack([u, xp.where(y > u[None], y, u[None])]))


def _turns(sites: Sites) -> np.ndarray | None:
    """(D,) the place of each site in the order from coarse to fine.

    Split in that order, V(u) has large terms of few sites and small terms of many, which takes
    about a third off its variance.
    """
    return coarse_to_fine(np.asarray(sites.points, float)).argsort() if sites.located else None


def over_blocks(
    kind: kinds.Kind,
    request: Request,
    blocks: list[np.ndarray],
    weights: np.ndarray,
    counts: str,
    num_points: int,
    precision: str,
) -> TermLikelihood:
    """The weighted sum over `blocks` of sites. One plain block is the full likelihood."""
    plain = bool(np.all(weights == 1))
    kind = kinds.CENSORED if len(blocks) == 1 and plain else kind
    kind.check(max(map(len, blocks)), str(counts))
    num_points = check_rule(num_points, precision)
    used = np.unique(np.concatenate(blocks))

    def events_of(y: Numbers, u: Numbers) -> Numbers:
        return namespace(y, u).any((y > u[None])[:, used], axis=1)

    def assemble(y: Any, u: Any, capacity: Capacity | None) -> TermLikelihood:
        exceeds, is_event, fault = y > u[None], events_of(y, u), None
        if capacity is None:
            turn = _turns(request.sites) if len(blocks) == 1 else None
            layout = build_layout(y, exceeds, blocks, num_points, threshold=u, turn=turn)[0]
            layout = layout._replace(weights=weights)
        else:
            layout, _, fault = fixed_layout(y, exceeds, is_event, u, capacity, num_points)
        definition = kind.name, counts, u, layout.members, "" if plain else weights
        record = Record.of(namespace(y, u).maximum(y, u[None]), is_event, *definition)
        fields = request.sites, record, kind.name, layout, log_levels(y, u)
        return TermLikelihood(*fields, counts, num_points, precision, fault=fault)

    return build(request, events_of, assemble)


def censored_likelihood(
    y: Table,
    sites: Sites,
    threshold: PerSite,
    *,
    pilot: Model | None,
    key: Key,
    counts: str = DEFAULT_COUNTS,
    num_points: int = NUM_POINTS,
    precision: str = PRECISION,
    max_events: int | None = None,
    max_patterns: int | None = None,
    groups: Labels | None = None,
) -> TermLikelihood:
    """The paper's censored likelihood L2: values at or below their threshold count as just that.

    For n days, of which N are events with the exceedances I_k, as in section 3.1::

        L2 = (1 - V(u))**(n - N) prod_k -V_{I_k}(max(y_k, u)).

    Parameters
    ----------
    y : (days, D)
        Data on the standard Pareto scale; NaN is missing. D is 2 to 200.
    sites
        The D places.
    threshold
        One number, or one for each site. A day is an event if some y is above its threshold.
    pilot
        The model at which variable orders and proposals are tuned. The likelihood is valid at
        any model, and most precise near this one. Far from it the proposals fade out, and the
        likelihood is as precise as with no pilot. None leaves it untuned, for `maximize`.
    key
        Randomises the lattice rules, once.
    counts
        The law of the number of events: "binomial" or "poisson" if `y` holds all days, or
        "conditional" to take the number as given.
    num_points
        Lattice points for each event, rounded up to a power of two. V(u) gets more.
    precision
        "mixed" does the work at each point in float32 and all else in float64, which adds noise
        of about 1e-6 an event. "double" is smooth to rounding error, and slower.
    max_events
        The most events that there may be. The likelihood's shape then depends on that of `y`
        alone, and it can be built under jit, vmap and grad, from traced data, thresholds, sites,
        pilots and keys. If traced data have more, its value is -inf and its `overflowed` is true.
    max_patterns
        With `max_events`, the most different sets of missing sites; by default any number. 0
        says that there are no gaps, which saves memory, and time on a GPU.
    groups : (days,)
        A label for each day, such as its year. The result is then a `stack`, with a likelihood
        for each label in sorted order, or in the order of pandas' categories. A series is matched
        to a data frame by its index. `max_events` and `max_patterns` count for each of them.

    Returns
    -------
    Likelihood
        To call on a model, or to give to `maximize`.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> y = jp.to_pareto(wind.values)
    >>> model = jp.BrownResnick(jp.PowerVariogram(range=200.0, smoothness=0.75))
    >>> loglik = jp.censored_likelihood(y, wind.sites, 20.0, pilot=model, key=key)
    >>> loglik.contributions(model).shape
    (1066,)
    """
    check_sites(sites)
    whole = [np.arange(len(sites))], np.ones(1)
    request = Request(y, sites, threshold, pilot, key, max_events, max_patterns, groups)
    return over_blocks(kinds.CENSORED, request, *whole, counts, num_points, precision)


def _bisect(points: np.ndarray, members: np.ndarray, count: int) -> list[np.ndarray]:
    """Split `members` into `count` compact groups of near-equal size, across their long axis."""
    if count == 1:
        return [np.sort(members)]
    centred = points[members] - points[members].mean(axis=0)
    axis = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    members = members[np.argsort(centred @ axis, kind="stable")]
    half = count // 2
    cut = round(len(members) * half / count)
    return _bisect(points, members[:cut], half) + _bisect(points, members[cut:], count - half)


def _groups(sites: Sites, block_size: int, blocks: Sequence | None) -> list[np.ndarray]:
    size = len(sites)
    if blocks is None:
        count = min(-(-size // check_count("block_size", block_size, 2)), max(size // 2, 1))
        return _bisect(np.asarray(sites.points), np.arange(size), count)
    groups = []
    for number, block in enumerate(blocks):
        entries = np.atleast_1d(block)
        if entries.dtype.kind in "UO":
            entries = np.array([sites.position(name) for name in entries])
        distinct = entries.dtype.kind in "iu" and len(np.unique(entries)) == len(entries) >= 2
        if not distinct or entries.min() < 0 or entries.max() >= size:
            raise ValueError(
                f"blocks[{number}] must list two or more distinct sites, by name or by position "
                f"from 0 to {size - 1}, not {block!r}."
            )
        groups.append(entries)
    if not groups:
        raise ValueError("blocks is empty. Leave it out to have the sites grouped for you.")
    return groups


def block_likelihood(
    y: Table,
    sites: Sites,
    threshold: PerSite,
    *,
    pilot: Model | None,
    key: Key,
    block_size: int = 10,
    blocks: Sequence | None = None,
    weights: Table | None = None,
    counts: str = DEFAULT_COUNTS,
    num_points: int = NUM_POINTS,
    precision: str = PRECISION,
) -> TermLikelihood:
    """The sum of censored likelihoods over blocks of sites: a composite likelihood.

    It is sum_b w_b log L2(block b), as section 3.3 suggests for many sites.

    Parameters
    ----------
    y : (days, D)
        Data on the standard Pareto scale; NaN is missing.
    sites
        The D places.
    threshold
        On the Pareto scale: one number, or one for each site.
    pilot, counts, num_points, precision
        As in `censored_likelihood`.
    key
        A JAX random key.
    block_size
        Nearby sites are grouped into disjoint blocks of about this many.
    blocks
        Your own blocks in their place: lists of site positions or names, which may overlap.
    weights : (blocks,)
        The w_b, of either sign; by default one. A negative one conditions on its block.

    Returns
    -------
    Likelihood
        To call on a model, or to give to `maximize`.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> y = jp.to_pareto(wind.values)
    >>> options = {"blocks": [[0, 1, 2], [1, 2, 3], [1, 2]], "weights": [1, 1, -1]}
    >>> jp.block_likelihood(y, wind.sites, 20.0, pilot=None, key=key, **options).is_composite
    True
    """
    check_sites(sites)
    groups = _groups(sites, block_size, blocks)
    signs = np.ones(len(groups)) if weights is None else np.array(weights, float)
    if signs.shape != (len(groups),) or not np.isfinite(signs).all() or not np.any(signs > 0):
        raise ValueError(
            f"weights must be {len(groups)} finite numbers, one a block, some positive."
        )
    request = Request.of_concrete(y, sites, threshold, pilot, key)
    return over_blocks(kinds.BLOCK, request, groups, signs, counts, num_points, precision)

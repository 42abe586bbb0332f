"""Learning a warp with the dependence, by a pairwise likelihood with a penalty.

The penalty is chosen by years and gauges that are held out together, so a warp counts only if it
helps between the gauges. The uncertainty is from a jackknife over years, in which the margins are
ranked anew.
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxpareto.common.progress import progress_bar
from jaxpareto.coordinates.blocks import held_out_units
from jaxpareto.coordinates.calendars import Dates
from jaxpareto.coordinates.ordering import farthest_first
from jaxpareto.coordinates.sites import Sites
from jaxpareto.inference.warp import WarpFit
from jaxpareto.likelihoods.pair_summary import Pairs, PairSummary
from jaxpareto.likelihoods.pairwise import pair_weights, sampled_pairs
from jaxpareto.models.interface import Model
from jaxpareto.models.parameters import refuse_networks
from jaxpareto.models.warping import structure_of, unwarped, warp_of, warped_sites
from jaxpareto.runtime.threads import map_threads, one_blas_thread
from jaxpareto.search.ascent import Ascent, whitener
from jaxpareto.search.gauge_noise import gauge_noise
from jaxpareto.search.objective import Point
from jaxpareto.search.pair_search import PairSearch
from jaxpareto.search.space import Fixed, Space
from jaxpareto.search.warp_modes import Modes

#: The most sites that a warp is learnt at.
MAX_SITES = 2000

#: The most groups of years, and the folds that they are dealt to.
GROUPS, FOLDS = 20, 4

#: A smaller network cannot spare three gauges for each fold, and holds out years alone.
MIN_GAUGES = 3 * FOLDS

#: Each penalty is this many times weaker than the last, and there are at most so many.
FACTOR, MAX_PENALTIES = 5.0, 7

#: Some warp must beat the plain model by this many standard errors, and the chosen one must have
#: this share of the largest gain.
CLEAR, ENOUGH = 2.0, 0.9


def _pairs(sites: Sites, options: Mapping[str, Any]) -> Pairs:
    """Those of a pairwise likelihood, or a sample of too many."""
    own = options if options.get("likelihood", "pairwise") == "pairwise" else {}
    table = sampled_pairs(sites, pair_weights(sites, own.get("weights"), own.get("max_distance")))
    return Pairs(np.argwhere(table > 0), table[table > 0])


def ranks_of(y: np.ndarray) -> np.ndarray:
    """Each column on the Pareto scale by its ranks. It may be empty."""
    return 1 / (1 - pd.DataFrame(y).rank().to_numpy() / (np.sum(~np.isnan(y), axis=0) + 1))


@dataclasses.dataclass(frozen=True, eq=False)
class PairRecord:
    """Values on the Pareto or the Frechet scale, for searches over their pairs."""

    #: (rows, D), scaled so that all sites have the threshold `u`.
    y: np.ndarray
    u: float
    dates: Dates | None
    sites: Sites
    #: The options of the fit's likelihood, and its counts or `MAXIMA`.
    options: Mapping[str, Any]
    counts: str
    #: Puts some of the rows on their scale again, as if there were no others.
    rescaled: Callable[[np.ndarray], np.ndarray]

    @functools.cached_property
    def summary(self) -> PairSummary:
        return PairSummary.of(self.y, self.u, _pairs(self.sites, self.options), self.counts)

    @functools.cached_property
    def units(self) -> tuple[np.ndarray, str]:
        """(rows,) the group of each, and what the groups are made of."""
        units, name = held_out_units(self.dates, ~np.isnan(self.y).all(axis=1))
        return units % GROUPS, name

    @functools.cached_property
    def features(self) -> np.ndarray:
        """(G, Q, F) of each group."""
        groups = self.units[0]
        each = (self.summary.features(self.y[groups == one]) for one in range(groups.max() + 1))
        return np.array([one.astype(np.float32) for one in each])

    def without(self, groups: np.ndarray | slice) -> np.ndarray:
        """(Q, F) the features of all other groups."""
        return self.features.sum(axis=0, dtype=float) - self.features[groups].sum(0, dtype=float)


def search_at_warp(record: PairRecord, model: Model, fixed: Fixed) -> PairSearch:
    """For the other parameters of a `model`. To move the sites once is far quicker than to warp."""
    sites = record.sites
    if warp_of(model) is not None:
        sites = sites.moved(warped_sites(model, sites))
    return PairSearch(record.summary, Space.of(unwarped(model), fixed, "search"), sites, None)


def summary_points(record: PairRecord, model: Model, fixed: Fixed) -> Callable[[np.ndarray], Point]:
    """The pairwise likelihood of the whole `record` by its summary, with any warp as it is."""
    search = search_at_warp(record, model, fixed)
    return functools.partial(search.point, features=record.without(slice(0)), penalty=0.0)


def _gains(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sum of each row of `scores` less that of the first, and its standard error."""
    changes = scores - scores[0]
    return changes.sum(axis=1), np.sqrt(changes.shape[1]) * changes.std(axis=1, ddof=1)


def _chosen(gains: np.ndarray, errors: np.ndarray) -> int:
    """The smoothest warp that has nearly all the gain, as it must serve new places too."""
    return int(np.argmax(gains >= ENOUGH * gains.max())) if np.any(gains > CLEAR * errors) else 0


def _pairs_by_fold(record: PairRecord) -> list[tuple[np.ndarray, np.ndarray]]:
    """(Q, 1) each: the pairs that a fold is fitted to, and those of the gauges that it lacks."""
    pairs = record.summary.pairs.sites
    count = len(record.sites)
    if count < MIN_GAUGES:
        return [(np.ones((len(pairs), 1), bool),) * 2] * FOLDS
    fold_of = np.empty(count, int)
    fold_of[farthest_first(np.asarray(record.sites.coords), count)] = np.arange(count) % FOLDS
    held = [np.any(fold_of[pairs] == fold, axis=1, keepdims=True) for fold in range(FOLDS)]
    return [(~own, own) for own in held]


def _held_out(
    search: PairSearch, record: PairRecord, plain: np.ndarray, first: float, progress: bool | None
) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """The penalties from infinity and then `first` down, until they stop helping; each group's
    log-likelihood (penalties, G) under fits that lack it; and the mean vector of those fits."""
    assert search.modes is not None
    folds = [slice(fold, None, FOLDS) for fold in range(FOLDS)]
    fitted, scored = zip(*_pairs_by_fold(record), strict=True)
    training = [record.without(fold) * own for fold, own in zip(folds, fitted, strict=True)]
    thetas = [plain] * FOLDS
    penalties, scores, means = np.append(np.inf, first / FACTOR ** np.arange(MAX_PENALTIES)), [], []
    for penalty in progress_bar(progress, "Warping space", items=penalties):
        values = np.zeros(len(record.features))
        for number, (fold, features) in enumerate(zip(folds, training, strict=True)):
            theta = thetas[number]
            if penalty == first:
                theta = np.append(theta, np.zeros(search.modes.fields.shape[1]))
            thetas[number] = search.climb(theta, features, min(penalty, first), True).point.theta
            values[fold] = search.values(thetas[number], record.features[fold] * scored[number])
        scores.append(values)
        means.append(np.mean(thetas, axis=0))
        gains = _gains(np.array(scores))[0]
        if len(scores) > 2 and gains[-2] > min(gains[-1], ENOUGH * gains[-1]):
            break
    return penalties[: len(scores)], np.array(scores), means


def _error_draws(
    search: PairSearch, record: PairRecord, best: Ascent, penalty: float
) -> tuple[np.ndarray, np.ndarray]:
    """(G, r) draws of the error of the amounts, and (G, p) how the other parameters follow.

    The jackknife gives their spread. The penalty also holds them back from the truth, by about as
    much as a prior of that strength would.
    """
    (groups, _), theta, count = record.units, best.point.theta, len(search.space.free)

    def amounts_without(group: int) -> np.ndarray:
        features = record.summary.features(record.rescaled(groups != group))
        return search.climb(theta, features, penalty, True).point.theta[count:]

    each = np.array(list(map_threads(amounts_without, np.unique(groups).tolist())))
    draws = (each - each.mean(axis=0)) * np.sqrt(len(each) - 1)

    metric, is_own = best.point.metric, np.arange(len(theta)) < count
    root = whitener(metric, ~best.pinned)
    inverse = (root @ root.T)[count:, count:]
    # Pairs overlap, so the spread is this many times what independent ones would give.
    excess = np.mean(np.sum(draws * (draws @ np.linalg.pinv(inverse)), axis=1))
    excess /= max(len(inverse) - penalty * np.trace(inverse), 1)
    draws += np.random.default_rng(0).normal(size=draws.shape) @ inverse * np.sqrt(excess * penalty)
    root = whitener(metric, is_own & ~best.pinned)
    return draws, -draws @ (metric @ root @ root.T)[count:, :count]


@dataclasses.dataclass(frozen=True, eq=False)
class PairFit:
    """An estimate from the pairs, with its search and what any warp was learnt with."""

    model: Model
    ascent: Ascent
    space: Space
    warp: WarpFit | None = None
    #: These are None and zero unless the model is warped.
    modes: Modes | None = None
    penalty: float = 0.0
    #: If some gauges have a noise of their own: that of each, and the search that allowed for it.
    noise: np.ndarray | None = None
    with_noise: Ascent | None = None

    @one_blas_thread
    def refitted(self, record: PairRecord) -> "PairFit":
        """To a `record` much like its own, from where it stands. The penalty and noise are kept."""
        features = record.without(slice(0))
        exact = PairSearch(record.summary, self.space, record.sites, self.modes)
        start = self.ascent.point.theta
        if self.with_noise is not None:
            search = PairSearch(record.summary, self.space, record.sites, self.modes, self.noise)
            warped = search.climb(self.with_noise.point.theta, features, self.penalty, True)
            count = len(self.space.free)
            start = np.append(start[:count], warped.point.theta[count:])
        best = exact.climb(start, features, self.penalty, holds_warp=self.with_noise is not None)
        return PairFit(exact.model(best.point.theta), best, self.space)


@one_blas_thread
def search_pairs(
    record: PairRecord,
    model: Model,
    fixed: Fixed,
    warp: bool,
    with_errors: bool = True,
    progress: bool | None = False,
) -> PairFit:
    """The estimate from a starting `model`, with a `warp` if asked and needed."""
    refuse_networks(model, "warp")
    if warp and len(record.sites) > MAX_SITES:
        raise ValueError(f"warp takes up to {MAX_SITES} sites, not {len(record.sites)}.")
    structure_of(model := unwarped(model))
    space, modes = Space.of(model, fixed, "search"), Modes.at(record.sites) if warp else None
    exact = PairSearch(record.summary, space, record.sites, modes)
    features = record.without(slice(0))
    best = exact.climb(space.start(), features)
    if modes is None:
        return PairFit(exact.model(best.point.theta), best, space)

    plain = best.point.theta
    noise = gauge_noise(exact, plain, features, record.sites)
    search = PairSearch(record.summary, space, record.sites, modes, noise) if noise.any() else exact
    count, size = len(space.free), modes.fields.shape[1]
    metric = search.point(np.append(plain, np.zeros(size)), features, 0).metric
    first = np.linalg.eigvalsh(metric[count:, count:])[-1]
    penalties, scores, means = _held_out(search, record, plain, first, progress)
    gains, errors = _gains(scores)
    chosen = _chosen(gains, errors)
    draws, moves, used = np.zeros((0, size)), np.zeros((0, count)), 0.0
    if chosen:
        best = search.climb(means[chosen], features, penalties[chosen])
        sizes = np.linalg.eigvalsh(best.point.metric[count:, count:])
        used = float(np.sum(1 - penalties[chosen] / sizes))
        if with_errors:
            draws, moves = _error_draws(search, record, best, penalties[chosen])
    with_noise = None
    if chosen and noise.any():  # the model has no noise, and its parameters must do without
        with_noise = best
        best = exact.climb(best.point.theta, features, penalties[chosen], holds_warp=True)
    facts = penalties, gains, errors, chosen, used, record.units[1]
    noisy = tuple(np.array(record.sites.labels)[noise > 0].tolist())
    result = WarpFit(*facts, draws @ modes.fields.T, moves, space.free_names, noisy)
    fit = PairFit(exact.model(best.point.theta), best, space, result)
    if not chosen:
        return fit
    return dataclasses.replace(
        fit, modes=modes, penalty=penalties[chosen], noise=noise, with_noise=with_noise
    )

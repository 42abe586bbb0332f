"""The return levels of very many single places.

A place's *plain* level is the one that its margins give if rows are independent, and it has a
closed form. Storms that last, and sums over several days, multiply its height by a factor that
changes little from place to place. The estimator finds that factor at a few *anchors*. A regression
on the shapes of their margins, and on how long their storms last, carries it to the rest. Intervals
go the same way.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from jaxpareto.answers.estimator import COVERAGE
from jaxpareto.answers.levels import negative_problems
from jaxpareto.answers.question import Question
from jaxpareto.answers.samples import Samples
from jaxpareto.answers.yearly import chance_at, level_with_ends, top_of
from jaxpareto.common.progress import progress_bar
from jaxpareto.common.reporting import warn_of
from jaxpareto.common.types import Key
from jaxpareto.coordinates.blocks import critical_value
from jaxpareto.coordinates.ordering import farthest_first
from jaxpareto.margins.averaging import RowClasses
from jaxpareto.margins.interface import SiteLaws
from jaxpareto.processes.lasting_days import day_to_day
from jaxpareto.processes.regions import Regions
from jaxpareto.processes.totals import WeightedSum
from jaxpareto.runtime.threads import map_threads, one_blas_thread

#: The anchors of the levels, and the quantiles of the plain error at those of the intervals.
ANCHORS, ERROR_QUANTILES = 16, (0.15, 0.5, 0.85)

#: The places times gauges that are worked on at once.
CHUNK = 100_000

#: The terms that stand for the gauges' errors in a large map.
FEW_TERMS = 48

#: What keeps the regression on standardised features from following the anchors' noise.
RIDGE = 0.1

#: From the numbers of some places to the laws there.
LawsAt = Callable[[np.ndarray], SiteLaws]


def _fewer_terms(terms: np.ndarray, most: int) -> np.ndarray:
    """At `most` so many with nearly the covariance of the `terms` (G, ...).

    Two thirds span their main directions, and the others are random sums of what is left.
    """
    if len(terms) <= most:
        return terms
    generator = np.random.default_rng(0)
    flat = terms.reshape(len(terms), -1)
    scaled = flat / (np.linalg.norm(flat, axis=0) + 1e-300)
    basis = np.linalg.qr(
        scaled @ (scaled.T @ generator.normal(size=(len(flat), most - most // 3)))
    )[0]
    main = basis.T @ flat
    signs = generator.choice([-1, 1], (most // 3, len(flat))) / np.sqrt(most // 3)
    return np.vstack([main, signs @ flat - signs @ basis @ main]).reshape(-1, *terms.shape[1:])


class _Plain(NamedTuple):
    """What the margins say of T places, for P periods."""

    #: (P, T) the levels' heights above the origin, and the logs of the factors from those down and
    #: up to the ends of their intervals.
    height: np.ndarray
    down: np.ndarray
    up: np.ndarray
    #: (3, T) the heights of an ordinary value and of the threshold, and the scale.
    lower: np.ndarray
    #: (1, T) the correlation from day to day.
    memory: np.ndarray

    @classmethod
    def of(
        cls,
        laws: SiteLaws,
        rows: RowClasses,
        rates: np.ndarray,
        terms: np.ndarray,
        memory: np.ndarray,
    ) -> Self:
        """`terms` (G, D, 3, k) are those of the gauges' errors."""
        assert laws.between is not None
        origin = laws.gauges.kriging.origin
        lines = laws.lines
        day = lines.at(rows.design)
        scale = rows.shares @ day.scale
        errors = laws.from_gauges(terms)
        bias = laws.from_gauges(laws.gauges.errors().bias)
        heights = np.empty((3, len(rates), len(scale)))
        for column, rate in enumerate(rates):
            level = rows.level(lines, np.minimum(rate, 3 * lines.rate))
            slopes = rows.level_slopes(lines, level)
            change = np.einsum("gtmk,gt->tmk", errors, np.einsum("gtmk,tmk->gt", errors, slopes))
            change += laws.between.own_change_alone(slopes)
            error = np.sqrt(np.sum(change * slopes, axis=(1, 2), keepdims=True)) + 1e-300
            change *= critical_value(COVERAGE, None) / error
            shortens = np.sum(bias * slopes, axis=(1, 2), keepdims=True) < 0
            ends = [
                rows.level_after(lines, level, one) for one in (-change, change - bias * shortens)
            ]
            heights[:, column] = np.maximum(np.array([level, *ends]) - origin, scale / 10)
        down, up = np.abs(np.log(heights[1:] / heights[0]))
        lower = laws.ordinary() - origin, rows.shares @ day.threshold - origin, scale
        return cls(heights[0], down, up, np.array(lower), memory[None])

    def features(self, period: int) -> np.ndarray:
        """(T, 4) standardised, and all that a factor depends on."""
        shares = np.vstack([self.lower / self.height[period], self.memory]).T
        return (shares - shares.mean(axis=0)) / (shares.std(axis=0) + 1e-4)


def _plain(
    question: Question, laws_at: LawsAt, count: int, periods: np.ndarray, progress: bool | None
) -> _Plain:
    assert question.per_year is not None
    rows = RowClasses.of(question.design)
    rates = -np.log1p(-1 / periods) / question.per_year
    size = max(CHUNK // len(question.fitted.sites), 100)
    chunks = np.array_split(np.arange(count), -(-count // size))

    terms = laws_at(chunks[0][:1]).gauges.errors().terms
    terms = _fewer_terms(terms, FEW_TERMS if len(chunks) > 1 else max(CHUNK // count, FEW_TERMS))

    def of_chunk(places: np.ndarray) -> _Plain:
        laws = laws_at(places)
        memory = day_to_day(question.fitted.dependence, laws.sites)
        return _Plain.of(laws, rows, rates, terms, memory)

    # The first fits what all share, before any thread needs it.
    first = of_chunk(chunks[0])
    others = map_threads(of_chunk, chunks[1:])
    parts = [first, *progress_bar(progress, "Kriging", len(chunks) - 1, others)]
    return _Plain(*(np.concatenate(each, axis=1) for each in zip(*parts, strict=True)))


def _estimated(
    key: Key, question: Question, laws: SiteLaws, periods: np.ndarray, days: int, with_ends: bool
) -> np.ndarray:
    """(3, P) the heights of one place's levels, and of the ends of their intervals or NaN."""
    total = WeightedSum("the place", question.fitted.sign, np.ones(1))
    question = dataclasses.replace(
        question,
        sites=laws.sites,
        laws=laws.summed_over(days),
        levels=np.full(1, np.inf),
        regions=Regions({"": total}),
        days=days,
    )
    samples = Samples.of(key, question, top_of(question, periods))
    episodes = samples.episodes("")
    levels = np.full((3, len(periods)), np.nan)
    for column, probability in enumerate(episodes.probability(periods)):
        chance = chance_at(samples, "", probability)
        levels[0, column] = chance.level
        if with_ends:
            variance = float(episodes.variance(probability))
            levels[:, column] = level_with_ends(key, chance, probability, variance)[:3]
    heights = levels - days * laws.gauges.kriging.origin
    return np.maximum(heights, 1e-3 * laws.lines.typical.scale)


def _anchors(plain: _Plain) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of some places whose margins differ most, and which of them get intervals."""
    count = plain.height.shape[1]
    with_ends = np.argsort(plain.down[-1] + plain.up[-1])[
        (np.array(ERROR_QUANTILES) * count).astype(int)
    ]
    spread = farthest_first(plain.features(-1), min(ANCHORS, count), with_ends[1])
    anchors = np.union1d(spread, with_ends)
    return anchors, np.isin(anchors, with_ends)


def _carried(plain: _Plain, anchors: np.ndarray, heights: np.ndarray, period: int) -> np.ndarray:
    """(3, T) for one period, from the `heights` (A, 3) at the anchors."""
    if len(anchors) == plain.height.shape[1] and not np.isnan(heights).any():
        return heights.T
    features = plain.features(period)
    factors = np.log(heights[:, 0] / plain.height[period, anchors])
    centred = features - features[anchors].mean(axis=0)
    own = centred[anchors]
    slopes = np.linalg.solve(own.T @ own + RIDGE * np.eye(own.shape[1]), factors @ own)
    height = plain.height[period] * np.exp(factors.mean() + centred @ slopes)

    # The estimator's interval adds the errors of time and of the model itself. For a sum, the
    # tails count for less, which takes away a share.
    halves = np.array([plain.down[period], plain.up[period]]) + 1e-9
    at_anchors = np.abs(np.log(heights[:, 1:] / heights[:, :1])).T
    added = np.nanmedian(at_anchors**2 - halves[:, anchors] ** 2, axis=1, keepdims=True)
    kept = np.nanmedian(at_anchors / halves[:, anchors], axis=1, keepdims=True)
    down, up = np.where(added > 0, np.sqrt(halves**2 + np.abs(added)), kept * halves)
    return height * np.exp([np.zeros_like(down), -down, up])


@one_blas_thread
def place_levels(
    key: Key,
    question: Question,
    laws_at: LawsAt,
    count: int,
    periods: np.ndarray,
    durations: Sequence[int],
    progress: bool | None = False,
) -> np.ndarray:
    """(3, durations, periods, places) the levels and the two ends of their intervals.

    The `question` says when, and gives the rows of a year. The levels have the user's signs.
    """
    plain = _plain(question, laws_at, count, periods, progress)
    anchors, have_ends = _anchors(plain)
    laws = [laws_at(anchors[[number]]) for number in range(len(anchors))]
    origin = laws[0].gauges.kriging.origin
    levels = np.empty((3, len(durations), len(periods), count))
    for row, days in enumerate(progress_bar(progress, "Simulating", items=durations)):
        pairs = zip(laws, have_ends, strict=True)
        heights = np.array(
            [_estimated(key, question, own, periods, days, ends) for own, ends in pairs]
        )
        for column in range(len(periods)):
            levels[:, row, column] = _carried(plain, anchors, heights[..., column], column)
        levels[:, row] += days * origin
    order = np.argsort(periods)
    lower = np.maximum.accumulate(levels[1][:, order], axis=1)
    levels[1][:, order] = np.minimum(lower, levels[0][:, order])
    warn_of(negative_problems(question, "these places", levels[0]))
    return levels if question.fitted.sign > 0 else -levels[[0, 2, 1]]

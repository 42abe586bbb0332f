"""The one estimator of intervals: for a probability, for its level, and for the ratio of two.

The delta method gives the variance of the log answer, with the covariance of margins and
dependence, and the direction in which the margins' errors move it most. An answer is far from
linear in the tails, so it is worked out again at the two points of that direction that lie on the
confidence ellipsoid. Posterior draws widen the interval to hold their quantiles.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxpareto.answers.chances import Chance, CountChance, TotalChance
from jaxpareto.answers.quantities import AtLeast
from jaxpareto.answers.question import Question
from jaxpareto.answers.samples import Samples
from jaxpareto.common.types import Key
from jaxpareto.coordinates.blocks import cluster_sums, critical_value
from jaxpareto.fitting.dependence import DependenceErrors
from jaxpareto.models.interface import Model
from jaxpareto.processes.drawing import top_for
from jaxpareto.runtime.threads import map_threads, one_blas_thread
from jaxpareto.search.space import Space

COVERAGE = 0.95

#: Of the model's error for a wide region, the share that a single place has, and the share that is
#: left once a total's own series has refined its answer.
SINGLE_MISFIT, REFINED_MISFIT = 0.5, 0.3

#: A calibration ties the dependence to the record's totals, however little the likelihood knows of
#: it. So its parameters give a log probability at most this error.
MAX_CALIBRATED = 0.25

#: Those totals err with the margins, and by more. The answer takes on a part of that, which makes
#: its sampling error so many times the model's.
CALIBRATED_SAMPLING = 1.2


def _log_gradient(
    values: Callable[[list[Model]], list[float]], space: Space, covariance: np.ndarray
) -> np.ndarray:
    """Of the log `values`, by differences over about a standard error, which outweigh their noise.

    Where a chart ends on one side, the step to the other side is twice as long.
    """
    theta, box = space.start(), space.box()
    variances, axes = np.linalg.eigh(covariance[: len(theta), : len(theta)])
    moves, changes = np.zeros_like(axes), np.zeros(len(theta))
    models: list[Model] = []
    for i in (used := np.flatnonzero(variances > 1e-14)):
        steps = np.outer([-1, 1], min(np.sqrt(variances[i]), 0.5) * axes[:, i])
        cut = np.any(np.abs(np.clip(theta + steps, *box) - theta - steps) > np.abs(steps).max() / 4)
        ends = np.clip(theta + (1 + cut) * steps, *box)
        models += map(space.model, ends)
        moves[i] = ends[1] - ends[0]
    for i, (low, high) in zip(used, np.array(values(models)).reshape(-1, 2), strict=True):
        changes[i] = np.log(high / low) if low > 0 < high else 0
    return np.linalg.lstsq(moves, changes, rcond=1e-9)[0]


def log_errors(centre: float, others: Sequence[float]) -> np.ndarray:
    """Terms whose squares add up to the mean square of the log of the `others` over `centre`."""
    changes = [np.log(one / centre) if one > 0 < centre else 0 for one in others]
    return np.array(changes) / np.sqrt(len(others))


def chance_of(key: Key, question: Question) -> Chance:
    """That of a question with `levels`."""
    if question.regions is None:
        assert isinstance(question.quantity, AtLeast)
        return CountChance(key, question, question.quantity.count)
    top = top_for(question.setting, question.levels)
    return TotalChance(Samples.of(key, question, top), "", 0.0)


class Estimate:
    """The mean `value` of a question's quantity, its simulation `error` and its `interval`.

    A question with `of` comes with the `chance` of one of its totals.
    """

    def __init__(self, key: Key, question: Question, chance: Chance | None = None) -> None:
        self.chance = chance or chance_of(key, question)
        self.asked = question
        self.question = self.chance.question
        self.value = self.chance.value
        self.error = self.chance.error
        #: What its log owes to the error of the level that is asked about, if that was measured.
        self.error_of_level = 0.0
        self._dependence = question.fitted.dependence

    @property
    def rates(self) -> np.ndarray:
        """(R, T) how often each place passes the question's `levels`."""
        return self.asked.laws.rates(self.asked.design, self.asked.levels)

    @one_blas_thread
    def _under(self, models: list[Model]) -> list[float]:
        return list(map_threads(self.chance.under, models))

    def margin_slopes(self, shares: np.ndarray) -> np.ndarray:
        """(T, 3, k) of the log rates times `shares` (R, T), in the places' coefficients."""
        return self.question.laws.slopes(self.question.design, self.question.levels, shares)

    def dependence_slopes(self, errors: DependenceErrors) -> np.ndarray:
        """Of the log mean, in the parameters of the dependence."""

        def under(models: list[Model]) -> list[float]:
            return self._under(list(map(self._dependence.corrected, models)))

        own = _log_gradient(under, errors.space, errors.covariance)
        if self._dependence.calibration is not None:
            spread = np.sqrt(own @ errors.covariance[: len(own), : len(own)] @ own)
            own *= MAX_CALIBRATED / max(spread, MAX_CALIBRATED)
        weights = self.chance.shares.sum(axis=1)
        row = weights @ self.question.design / (weights.sum() or 1)
        return self._dependence.with_slopes(own, row, errors.space)

    def other_errors(self) -> np.ndarray:
        """(G,) independent terms of the error of the log mean, from any warp or persistence."""
        warps = self._dependence.other_warps
        times = self.chance.in_other_times()
        if not warps and not times:
            return np.zeros(1)
        centre, *warped = self._under([self._dependence.model, *warps])
        return np.concatenate([log_errors(centre, others) for others in (warped, times) if others])

    def model_error(self) -> float:
        """The standard error that a wrong model gives the log mean, if the fit has measured it."""
        calibration = self._dependence.calibration
        if calibration is None:
            return 0.0
        share = max(self.chance.breadth, SINGLE_MISFIT)
        if self.chance.refinement is not None and self.chance.has_own_series:
            share *= REFINED_MISFIT
        return share * calibration.misfit(self.question.days, self.value)

    def lengthening(self) -> np.ndarray:
        """(T, 3, k) the change of one standard error that raises each place's own rate most."""
        laws = self.question.laws
        errors = laws.gauges.errors().terms
        slopes = self.margin_slopes(
            np.ones_like(self.chance.rates) * np.isfinite(self.question.levels)
        )
        terms = np.einsum("gdmk,dmk->gd", errors, laws.to_gauges(slopes))
        terms /= np.linalg.norm(terms, axis=0) + 1e-300
        own = laws.own_change(slopes)
        own_error = np.sqrt(np.abs(np.vdot(own, slopes))) + 1e-300
        return laws.from_gauges(np.einsum("gdmk,gd->dmk", errors, terms)) + own / own_error

    def interval(self) -> tuple[float, float]:
        """The ends that hold the errors of margins, dependence and simulation."""

        def linear() -> list[float]:
            return [self.chance.after(change) * factor for change, factor in self.ends()]

        return with_draws(self.question, self.value, self.chance.means, linear, 1.0)

    def level_interval(self, probability: float) -> tuple[float, float]:
        """The same for the level of a total, which was found for this `probability`."""
        chance = self.chance
        assert isinstance(chance, TotalChance)
        centre = float(chance.curve.level(probability))

        def linear() -> list[float]:
            down, up = (
                np.array(
                    [chance.curve.level(probability / factor) - centre, chance.level_after(change)]
                )
                for change, factor in self.ends()
            )
            # In a very heavy tail each fall is most of the height above an ordinary row, and the
            # two cannot be added. The end then keeps half of what they leave one after the other.
            height = max(centre - float(chance.curve.level(0.5)), 1e-300)
            left = np.prod(np.clip(1 + down / height, 0, 1)) / 2
            fall = max(down.sum(), (left - 1) * height) if probability < 0.05 else down.sum()
            return [chance.level + fall, chance.level + up.sum()]

        draws = np.array(
            [curves[chance.name].level(probability) for curves in chance.samples.in_draws]
        )
        if len(draws):  # their simulation error is mostly that of the centre's smaller sample
            draws += centre - chance.at_centre().level(probability)
        return with_draws(self.question, chance.level, draws, linear, np.inf)

    def ends(self) -> list[tuple[np.ndarray, float]]:
        """For each end of the interval, the change in the margins, and a factor for all else."""
        change, factor, critical, bias, _ = _spread([self], [1])
        laws = self.question.laws
        # A place past its end point has no slope, yet the end point may lie higher.
        past = self.chance.rates.max(axis=0) == 0
        up = change
        if past.any():
            up = np.where(past[:, None, None], critical * self.lengthening(), change)
        # Maximum likelihood makes a tail too short, which lowers all rates but the highest.
        short = laws.from_gauges(laws.gauges.errors().bias)
        lowers = np.sum(short * self.margin_slopes(self.chance.rates + 1e-200), axis=(1, 2)) < 0
        return [
            (-change, np.exp(-max(bias, 0)) / factor),
            (up - short * lowers[:, None, None], factor * np.exp(max(-bias, 0))),
        ]


class _Spread(NamedTuple):
    """How far an interval reaches."""

    #: (T, 3, k) the change in the margins at its upper end, and a factor for all other errors.
    change: np.ndarray
    factor: float
    #: Standard errors on each side, and what estimated margins add to the log of the answer.
    critical: float
    bias: float
    #: The standard error of that log.
    error: float


def _spread(estimates: Sequence[Estimate], signs: Sequence[float], apart: float = 1.0) -> _Spread:
    """For the sum of the logs of some `estimates` at the same places, each times its sign.

    Nearly equal quantities share the errors of simulation and of the model itself, which count only
    as far as the quantities are `apart`.
    """
    question, pairs = estimates[0].question, list(zip(signs, estimates, strict=True))
    laws = question.laws
    margins = laws.gauges.errors()
    dependence = question.fitted.dependence_errors
    slopes = np.sum([sign * one.margin_slopes(one.chance.shares) for sign, one in pairs], axis=0)
    terms = of_margins = np.tensordot(margins.terms, laws.to_gauges(slopes), 3)
    gradient = np.sum([sign * one.dependence_slopes(dependence) for sign, one in pairs], axis=0)
    rest = gradient @ dependence.covariance @ gradient
    if dependence.effects is not None and question.has_own_margins:
        own = cluster_sums(dependence.effects @ gradient, margins.clusters)
        terms, rest = terms + own * np.sqrt(rest / (own @ own + 1e-300)), 0
    rest += sum((apart * sign * one.error / (one.value or 1)) ** 2 for sign, one in pairs)
    rest += np.sum(sum(sign * one.other_errors() for sign, one in pairs) ** 2)
    rest += sum(apart * sign * one.model_error() for sign, one in pairs) ** 2
    rest += sum(sign * one.error_of_level for sign, one in pairs) ** 2
    if question.fitted.dependence.calibration is not None:
        rest += (CALIBRATED_SAMPLING**2 - 1) * (terms @ terms)
    own_change = laws.own_change(slopes)
    ungauged = max(float(np.vdot(own_change, slopes)), 0)
    spread = np.sqrt(terms @ terms + ungauged + rest + 1e-300)
    critical = critical_value(COVERAGE, None if margins.clusters is None else terms)
    # Student's law is for the part of the error that the record's blocks measure.
    critical += (critical_value(COVERAGE, None) - critical) * ungauged / spread**2
    factor = np.exp(min(critical * (spread - (of_margins @ terms + ungauged) / spread), 700))
    change = laws.from_gauges(np.tensordot(terms, margins.terms, 1)) + own_change
    bias = float(gradient @ dependence.bias)
    return _Spread(critical * change / spread, factor, critical, bias, spread)


def with_draws(
    question: Question, value: float, draws: np.ndarray, linear: Callable, highest: float
) -> tuple[float, float]:
    """The ends that hold a `value`, its posterior `draws` and, unless those hold all errors, its
    `linear()` interval."""
    ends = [value]
    if len(draws) > 1:
        tails = [(1 - COVERAGE) / 2, (1 + COVERAGE) / 2]
        ends += list(np.quantile(np.minimum(draws, 1e300), tails))
    if len(draws) < 2 or not question.fitted.dependence.draws_hold_margins:
        ends += linear()
    return float(min(ends)), float(min(max(ends), highest))


def _ratio(top: float, bottom: float, neither: float) -> float:
    return top / bottom if bottom else np.inf if top else neither


def ratio_interval(first: Estimate, second: Estimate) -> tuple[float, float]:
    """The ends of the interval of the first mean over the second. One of them may be zero."""
    if not first.value:
        low, high = ratio_interval(second, first)
        return 1 / high, 1 / low if low else np.inf

    def linear() -> tuple[float, float]:
        change, factor, critical, *_ = _spread([first, second], [1, -1])

        def after(move: np.ndarray, neither: float) -> float:
            return _ratio(first.chance.after(move), second.chance.after(move), neither)

        if second.value:
            return after(-change, 0.0) / factor, after(change, np.inf) * factor
        # Longer tails bring the event within reach, and a smaller effect lowers the ratio.
        longer = critical * second.lengthening()
        return min(after(longer, np.inf), after(longer - change, np.inf)) / factor, np.inf

    value = _ratio(first.value, second.value, np.inf)
    draws = np.array(
        [_ratio(*pair, value) for pair in zip(first.chance.means, second.chance.means, strict=True)]
    )
    return with_draws(first.question, value, draws, linear, np.inf)


def level_ratio_reach(first: Estimate, second: Estimate, apart: float) -> float:
    """Half the width of the interval of the log of one level over another, from the same sample."""
    signs = []
    for sign, estimate in (1, first), (-1, second):
        chance = estimate.chance
        assert isinstance(chance, TotalChance)
        signs.append(sign / (chance.hazard * abs(chance.level)) if chance.hazard else 0.0)
    spread = _spread([first, second], signs, apart)
    return spread.critical * spread.error


def times_factor(ends: np.ndarray, factor: float, log_variance: float) -> np.ndarray:
    """A value and the ends of its interval, times an independent estimate of a `factor`."""
    if not ends[0]:
        return factor * ends
    with np.errstate(divide="ignore"):
        apart = np.log(ends / ends[0])
    half = np.hypot(apart, critical_value(COVERAGE, None) * np.sqrt(log_variance))
    return factor * ends[0] * np.exp(np.sign(apart) * half)

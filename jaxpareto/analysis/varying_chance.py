"""The chance of a joint exceedance on given days, and the ratio of two such, with intervals.

As in `probability_error`, the delta method finds the direction in which the tails' errors move the
answer most, and the answer is evaluated again there.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxpareto.analysis.conditions import Condition
from jaxpareto.analysis.probability_error import LEVEL, dependence_error, log_gradient
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.coordinates.blocks import cluster_sums, critical_value
from jaxpareto.coordinates.sites import Sites
from jaxpareto.inference.result import FitResult
from jaxpareto.margins.lines import LinearMargins, Lines
from jaxpareto.models.interface import Model

#: From a class's number, a model and each site's own chance, to draws whose mean is the joint
#: chance, and for each the site that is the last to pass.
Draws = Callable[[int, Model, np.ndarray], tuple[np.ndarray, np.ndarray]]


class Where(NamedTuple):
    """The places of an answer, and the margins that theirs come from."""

    source: LinearMargins
    sites: Sites
    #: Whether that source is the fit's own, so that its errors go with those of the dependence.
    is_own: bool
    #: (T,) the standard deviation that interpolation gives each log rate.
    doubt: np.ndarray


@dataclasses.dataclass(frozen=True)
class Chance:
    """The chance of passing `levels` at `places`, averaged over the days of a `condition`."""

    model: Model
    condition: Condition
    places: Where
    levels: np.ndarray
    draws: Draws
    #: Whether the chance is in proportion to the sites' own, as for a Pareto process.
    proportional: bool

    @property
    def tails(self) -> LinearMargins:
        return self.places.source

    @functools.cached_property
    def lines(self) -> Lines:
        return self.tails.lines_at(self.places.sites)

    @functools.cached_property
    def weights(self) -> np.ndarray:
        return self.tails.weights(self.places.sites)

    def rates(self, change: np.ndarray | None = None) -> np.ndarray:
        """(R, T) each target's own chance on each day, after a `change` (D, 3, k) at the gauges."""
        change = 0 * self.tails.lines.coefficients if change is None else change
        moves = np.tensordot(self.weights, change, 1)
        return self.lines.rates(self.condition.design, self.levels, moves)

    def parts(self, model: Model, rates: np.ndarray) -> tuple[np.ndarray, float]:
        """(C, T) the chance by class and by the last site to pass, and its simulation variance."""
        rows, variance = [], 0.0
        for number, days in enumerate(self.condition.members):
            own, weight = self.condition.model(model, days), len(days) / len(rates)
            values, last = self.draws(number, own, rates[days].mean(axis=0))
            rows.append(weight * np.bincount(last, values, rates.shape[1]) / len(values))
            variance += weight**2 * values.var() / len(values)
        return np.array(rows), variance

    def after(self, change: np.ndarray) -> float:
        return self.parts(self.model, self.rates(change))[0].sum()

    @functools.cached_property
    def _centre(self) -> tuple[np.ndarray, float]:
        return self.parts(self.model, self.rates())

    @property
    def probability(self) -> float:
        return float(self._centre[0].sum())

    @property
    def error(self) -> float:
        return self._centre[1] ** 0.5

    @functools.cached_property
    def shares(self) -> np.ndarray:
        """(R, T) the derivatives of the log chance in the log `rates`."""
        rates, labels = self.rates(), self.condition.labels
        totals = np.array([rates[days].sum(axis=0) for days in self.condition.members])
        shares = rates * (self._centre[0] / (totals + 1e-300))[labels] / (self.probability or 1)
        if self.probability and not self.proportional:
            halved = self.parts(self.model, rates / 2)[0].sum() or self.probability / 2
            shares *= np.log2(self.probability / halved)
        return shares

    def tail_slopes(self, shares: np.ndarray) -> np.ndarray:
        """(D, 3, k) the derivatives of the log rates times `shares`, in the gauges'
        coefficients."""
        own = self.lines.slopes(self.condition.design, self.levels, shares)
        return np.tensordot(self.weights.T, own, 1)

    def lengthening(self) -> np.ndarray:
        """(D, 3, k) the change of one standard error that raises each site's own chance most."""
        slopes = self.tail_slopes(
            np.ones((len(self.condition.design), 1)) * np.isfinite(self.levels)
        )
        terms = np.einsum("gdmk,dmk->gd", self.tails.errors, slopes)
        terms /= np.linalg.norm(terms, axis=0) + 1e-300
        return np.einsum("gdmk,gd->dmk", self.tails.errors, terms)


class Spread(NamedTuple):
    """How far an interval reaches."""

    #: (D, 3, k) the change in the tails at its upper end, and a factor for all other errors.
    change: np.ndarray
    factor: float
    #: Standard errors on each side, and what estimated margins add to the log of the answer.
    reach: float
    bias: float


def _total(chance: Chance, rates: np.ndarray, model: Model) -> float:
    return chance.parts(model, rates)[0].sum()


def _dependence(
    fit: FitResult | Posterior, chances: Sequence[Chance], signs: Sequence[int]
) -> tuple[np.ndarray, np.ndarray, float]:
    """The gradient in the dependence's parameters and any slopes, their covariance, and the
    bias."""
    (space, covariance), changes = dependence_error(fit), chances[0].condition.changes
    terms = []
    for chance, sign in zip(chances, signs, strict=True):
        own = log_gradient(functools.partial(_total, chance, chance.rates()), space, covariance)
        if changes is not None:
            weights = chance.shares.sum(axis=1)
            mean = weights @ chance.condition.design[:, 1:] / (weights.sum() or 1)
            slots = [space.free_names.index(name) for name in changes.parameters]
            own = np.append(own, np.outer(own[slots], mean))
        terms.append(sign * own)
    gradient, bias = np.sum(terms, axis=0), getattr(fit, "bias", None)
    shift = 0.0 if bias is None else float(gradient[: len(bias)] @ bias)
    return gradient, covariance if changes is None else changes.covariance, shift


def spread_of(
    fit: FitResult | Posterior, chances: Sequence[Chance], signs: Sequence[int]
) -> Spread:
    """For the sum of the logs of some `chances`, each with its sign."""
    tails, places, pairs = (
        chances[0].tails,
        chances[0].places,
        list(zip(chances, signs, strict=True)),
    )
    slopes = sum(sign * chance.tail_slopes(chance.shares) for chance, sign in pairs)
    terms = of_tails = np.tensordot(tails.errors, slopes, 3)
    gradient, covariance, bias = _dependence(fit, chances, signs)
    rest, changes = gradient @ covariance @ gradient, chances[0].condition.changes
    if fit.includes_margins and fit.influence is not None and places.is_own:
        effects = np.hstack(
            [fit.influence.effects, *([] if changes is None else [changes.effects])]
        )
        own = cluster_sums(effects @ gradient, tails.clusters)
        terms, rest = terms + own * np.sqrt(rest / (own @ own + 1e-300)), 0
    rest += sum((chance.error / (chance.probability or 1)) ** 2 for chance in chances)
    rest += sum(sign * np.sum(chance.shares @ places.doubt) for chance, sign in pairs) ** 2
    spread, reach = np.sqrt(terms @ terms + rest + 1e-300), critical_value(LEVEL, terms)
    factor = np.exp(min(reach * (spread - of_tails @ terms / spread), 700))
    return Spread(reach * np.tensordot(terms, tails.errors, 1) / spread, factor, reach, bias)


def chance_interval(fit: FitResult | Posterior, chance: Chance) -> tuple[float, float]:
    """The ends of the interval of one chance."""
    change, factor, reach, bias = spread_of(fit, [chance], [1])
    # A site past its end point has no slope, yet the end point may lie higher.
    past = (chance.rates().max(axis=0) == 0) @ chance.weights > 0.5
    up = np.where(past[:, None, None], reach * chance.lengthening(), change)
    short = np.zeros_like(up)
    short[..., 0] = chance.tails.bias()
    up -= (
        short * (np.sum(short * chance.tail_slopes(chance.rates()), axis=(1, 2)) < 0)[:, None, None]
    )
    lower = chance.after(-change) / factor * np.exp(-max(bias, 0))
    upper = chance.after(up) * factor * np.exp(max(-bias, 0))
    return min(lower, chance.probability), float(np.clip(upper, chance.probability, 1))


def ratio_interval(
    fit: FitResult | Posterior, first: Chance, second: Chance
) -> tuple[float, float]:
    """The ends of the interval of the first chance over the second. One of them may be zero."""
    if not first.probability:
        low, high = ratio_interval(fit, second, first)
        return 1 / high, 1 / low if low else np.inf
    change, factor, reach, _ = spread_of(fit, [first, second], [1, -1])

    def ratio(move: np.ndarray, neither: float) -> float:
        top, bottom = first.after(move), second.after(move)
        return top / bottom if bottom else np.inf if top else neither

    if not second.probability:
        # Longer tails bring the event within reach, and a smaller effect lowers the ratio.
        longer = reach * second.lengthening()
        return min(ratio(longer, np.inf), ratio(longer - change, np.inf)) / factor, np.inf
    centre = first.probability / second.probability
    return min(ratio(-change, 0.0) / factor, centre), max(ratio(change, np.inf) * factor, centre)

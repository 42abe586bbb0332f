"""The interval of an exceedance probability, from the errors of the dependence and of the tails.

The delta method gives the variance of log P, with the covariance of the two parts, and the
direction in which the tails move P most. P is far from linear in them, so it is evaluated again at
the two points of that direction that lie on the confidence ellipsoid.
"""

import dataclasses
from collections.abc import Callable

import jax
import numpy as np

from jaxpareto.analysis.margin_error import blocks_of
from jaxpareto.analysis.observing import observations_of
from jaxpareto.analysis.targets import Targets
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.reporting import warn_of
from jaxpareto.coordinates.blocks import cluster_sums, critical_value, time_blocks
from jaxpareto.inference.result import FitResult
from jaxpareto.margins.excesses import log_pareto, log_pareto_slopes
from jaxpareto.margins.influence import in_runs, tail_bias, tail_effects
from jaxpareto.margins.interpolation import inverse_distance_weights
from jaxpareto.models.interface import Model
from jaxpareto.search.space import Space

LEVEL = 0.95

#: From a model and each site's probability of passing its level, to the parts (T,) of P. Each is
#: also the derivative of P in the log of that site's probability, up to one factor for all sites.
Parts = Callable[[Model, np.ndarray], np.ndarray]


def dependence_error(fit: FitResult | Posterior) -> tuple[Space, np.ndarray]:
    """The free parameters, and their covariance on the unconstrained scale."""
    if isinstance(fit, Posterior):
        fixed = [name for name in Space.of(fit.model).names if name not in fit.samples]
        space = Space.of(fit.model, fixed, "search")
        count = fit.diverging.size
        values = np.hstack([leaf.reshape(count, -1) for leaf in jax.tree.leaves(fit.draws)])
        thetas = np.apply_along_axis(space.unconstrain, 1, values)
        return space, np.atleast_2d(np.cov(np.clip(thetas, -700, 700).T))
    space = fit.space_for("search")
    if (unknown := np.isnan(np.diag(fit.covariance))).any():
        names = ", ".join(np.array(fit.names)[unknown])
        warn_of([f"The fit has no standard error for {names}, which the interval takes as known."])
    return space, space.from_natural(fit.covariance)


def log_gradient(
    value: Callable[[Model], float], space: Space, covariance: np.ndarray
) -> np.ndarray:
    """Of log `value`, by differences over about a standard error, which outweigh its noise.

    Where a chart ends on one side, the step to the other side is twice as long.
    """
    (variances, axes), theta = np.linalg.eigh(covariance), space.start()
    box = space.box()
    moves, changes = np.zeros_like(axes), np.zeros(len(theta))
    for i in np.flatnonzero(variances > 1e-14):
        steps = np.outer([-1, 1], min(np.sqrt(variances[i]), 0.5) * axes[:, i])
        cut = np.any(np.abs(np.clip(theta + steps, *box) - theta - steps) > np.abs(steps).max() / 4)
        ends = np.clip(theta + (1 + cut) * steps, *box)
        low, high = (value(space.model(end)) for end in ends)
        moves[i], changes[i] = ends[1] - ends[0], np.log(high / low) if low > 0 < high else 0
    return np.linalg.lstsq(moves, changes, rcond=1e-9)[0]


@dataclasses.dataclass(frozen=True)
class _Tails:
    """The targets' tails, and independent terms (G, D, 3) of the error of those they come from."""

    places: Targets
    levels: np.ndarray
    errors: np.ndarray
    #: (T, D) the weight of each of those at each target; None if they are the same.
    weights: np.ndarray | None
    #: (T, 3) the mean error of the targets' tails.
    bias: np.ndarray

    def _log_pareto(self, change: np.ndarray) -> np.ndarray:
        scale, shape = self.places.targets.excess_parameters
        excess = np.maximum(self.levels - self.places.targets.threshold, 0)
        z = log_pareto(
            np.nan_to_num(excess, posinf=0), scale * np.exp(change[1]), shape + change[2]
        )
        return np.where(np.isinf(excess), np.inf, z)

    def rates(self, change: np.ndarray) -> np.ndarray:
        """(T,) after a `change` (T, 3) in log exceedance rate, log scale and shape."""
        log_rate = change[:, 0] - self._log_pareto(change.T)
        return np.exp(log_rate) / self.places.targets.pareto_threshold

    def _slopes(self) -> np.ndarray:
        """(T, 3) of the log rates. Past an end point, those far out in the tail."""
        z = np.nan_to_num(self._log_pareto(np.zeros(3)), posinf=10)
        slopes = log_pareto_slopes(z, self.places.targets.excess_parameters[1])
        return np.column_stack([np.ones_like(z), -slopes])

    def error_terms(self, shares: np.ndarray) -> np.ndarray:
        """(G,) of the sum of the log rates times `shares`."""
        pull = shares[:, None] * self._slopes()
        return np.tensordot(self.errors, pull if self.weights is None else self.weights.T @ pull, 2)

    def along(self, terms: np.ndarray) -> np.ndarray:
        """(T, 3) the covariance with a quantity that has these error `terms`."""
        change = np.tensordot(terms, self.errors, 1)
        return change if self.weights is None else self.weights @ change

    def is_shortened(self) -> np.ndarray:
        """(T,) whether the bias lowers each rate, as it does but for the lowest levels."""
        return np.sum(self.bias * self._slopes(), axis=1) < 0

    def own_upper(self) -> np.ndarray:
        """(T, 3) the change of one standard error that lengthens each tail most."""
        covariance = np.einsum("gdi,gdj->dij", self.errors, self.errors)
        if self.weights is not None:
            covariance = np.tensordot(self.weights, covariance, 1)
        pull = np.einsum("dij,dj->di", covariance, self._slopes())
        return pull / np.sqrt(np.sum(pull * self._slopes(), axis=1, keepdims=True) + 1e-300)


def _tails(
    fit: FitResult | Posterior, places: Targets, levels: np.ndarray
) -> tuple[_Tails, np.ndarray | None]:
    """The tails with their errors, and the clusters of days that those are summed over."""
    data, source = observations_of(fit), places.source
    if source is not places.gauges:
        clusters = time_blocks(places.x > source.threshold, None)
    elif fit.influence is not None and (fit.includes_margins or fit.influence.clusters is not None):
        clusters = fit.influence.clusters
    else:
        clusters = blocks_of(data)
    if data.method == "pareto" and source is places.gauges:
        errors, clusters = np.zeros((1, len(source.sites), 3)), None
        bias = errors[0]
    else:
        errors = cluster_sums(tail_effects(source, places.x), clusters)
        bias = tail_bias(source, places.x)
        if clusters is not None:  # runs add as much to the bias as to the variance of the rate
            count = np.sum(places.x > np.asarray(source.threshold), axis=0)
            bias *= np.median(in_runs(errors, count))
    weights = None
    if places.interpolated:
        weights = inverse_distance_weights(places.targets.sites.distances(source.sites))
        bias = weights @ bias
    return _Tails(places, levels, errors, weights, bias), clusters


def probability_interval(
    fit: FitResult | Posterior, places: Targets, levels: np.ndarray, parts: Parts, noise: float
) -> tuple[float, float, float]:
    """P by `parts`, and the ends of its interval. `noise` is a further variance of log P."""
    tails, clusters = _tails(fit, places, levels)
    rates = tails.rates(np.zeros((len(levels), 3)))
    shares = parts(fit.model, rates)
    probability = shares.sum()
    shares /= probability or 1
    between = shares[places.twins < 0].sum()
    if fit.model.describes_all_days and probability:  # P is not in proportion to the rates
        elasticity = np.log2(probability / (parts(fit.model, rates / 2).sum() or probability / 2))
        shares, between = elasticity * shares, elasticity * between

    space, covariance = dependence_error(fit)
    gradient = log_gradient(lambda model: parts(model, rates).sum(), space, covariance)
    of_tails, of_dependence = tails.error_terms(shares), gradient @ covariance @ gradient
    terms = of_tails
    if fit.includes_margins and fit.influence is not None and places.source is places.gauges:
        own = cluster_sums(*fit.influence) @ gradient
        terms, of_dependence = terms + own * np.sqrt(of_dependence / (own @ own + 1e-300)), 0
    if between and observations_of(fit).method != "pareto":
        noise += between**2 * np.mean(places.gauges.leave_one_out()["error"] ** 2)

    spread = np.sqrt(terms @ terms + of_dependence + noise + 1e-300)
    reach = critical_value(LEVEL, None if clusters is None else terms)
    change = reach * tails.along(terms) / spread
    linear = np.exp(min(reach * (spread - of_tails @ terms / spread), 700))
    # A site past its end point has no slope, yet the end point may lie higher.
    up = np.where(rates[:, None] > 0, change, reach * tails.own_upper())
    up = up - tails.bias * tails.is_shortened()[:, None]
    lower, upper = (parts(fit.model, tails.rates(move)).sum() for move in (-change, up))
    bias = 0 if isinstance(fit, Posterior) or fit.bias is None else gradient @ fit.bias
    lower, upper = lower * np.exp(-max(bias, 0)), upper * np.exp(max(-bias, 0))
    return (
        probability,
        min(lower / linear, probability),
        float(np.clip(upper * linear, probability, 1)),
    )

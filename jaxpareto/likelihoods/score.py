"""The gradient score of de Fondeville and Davison (2018), for Brown-Resnick models.

It compares derivatives of the log intensity in the data, so no normalising constant and no
integral is needed. In l = log(y) that intensity is Gaussian, exp(-l' Q l / 2 + b' l), with a
precision Q of rank D - 1.
"""

import dataclasses
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpareto.common.types import Key, Numbers, PerSite, Table
from jaxpareto.coordinates.sites import Sites, check_sites
from jaxpareto.elliptical.anchoring import anchored_dispersion
from jaxpareto.elliptical.processes import Elliptical, elliptical
from jaxpareto.likelihoods.base import Likelihood
from jaxpareto.likelihoods.data import Record, check_data, check_events, risk_of
from jaxpareto.likelihoods.kinds import GRADIENT_SCORE
from jaxpareto.likelihoods.sampling import sample_rows
from jaxpareto.models.interface import Model
from jaxpareto.models.risks import Risk, as_risk
from jaxpareto.numerics.linalg import invert_definite
from jaxpareto.runtime.batching import map_chunks


class _Events(NamedTuple):
    day: Numbers
    #: (E, D) log values, zero where missing, and which are not missing.
    log_y: Numbers
    seen: Numbers
    #: (E, m) one plus each missing site, then zeros.
    missing: Numbers


def _weights(risk: Risk, log_threshold: Array, events: _Events) -> tuple[Array, Array]:
    """The weight of site d is y_d v, with v = 1 - exp(1 - risk). This gives the (E, D) arrays
    v**2 and 2 v (v + dv / dl_d), both zero where missing."""
    scaled = jnp.exp(events.log_y - log_threshold[None])
    seen = ~jnp.any(events.seen, axis=1, keepdims=True) | events.seen  # padding stays smooth
    size, pull_back = jax.vjp(lambda scaled: risk.on_observed(scaled, seen), scaled)
    rates, fade = pull_back(jnp.ones_like(size))[0], jnp.exp(1 - size)[:, None]
    slope_weight = 2 * (1 - fade) * (1 - fade + fade * rates * scaled)
    return (1 - fade) ** 2 * events.seen, events.seen * slope_weight


def _without(precision: Array, missing: Numbers, slope: Array) -> tuple[Array, Array]:
    """What integrating out the missing sites takes from the slope and from the diagonal of Q."""
    real = jnp.greater(missing, 0)
    rows = jnp.where(real[:, None], precision[missing - 1], 0)
    corner = jnp.where(jnp.outer(real, real), rows[:, missing - 1], jnp.eye(len(real)))
    solved = invert_definite(corner) @ rows
    return slope[missing - 1] @ solved, jnp.sum(rows * solved, axis=0)


@jax.checkpoint
def _scores(shared: tuple, events: _Events) -> Array:
    precision, linear, risk, log_threshold = shared
    curvature_weight, slope_weight = _weights(risk, log_threshold, events)
    slope, diagonal = linear[None] - events.log_y @ precision, jnp.diag(precision)[None]
    if events.missing.shape[1]:
        lost_slope, lost = jax.vmap(_without, (None, 0, 0))(precision, events.missing, slope)
        slope, diagonal = slope - lost_slope, diagonal - lost
    slope -= 1  # the Jacobian from l to y
    curvature = slope**2 / 2 - slope - diagonal
    return -jnp.sum(slope_weight * slope + curvature_weight * curvature, axis=1)


class GradientScore(Likelihood):
    """Minus the gradient score, so that larger is better."""

    events: _Events
    #: (days,) zeros, which give the result its length.
    blank: Numbers
    risk: Risk
    log_threshold: Numbers
    #: (E,) the weight of each event in a minibatch.
    weight: Numbers | None = None

    def _sampled(self, key: Key, size: int) -> Self:
        rows, weight = sample_rows(key, jnp.any(self.events.seen, axis=1), size)
        events = jax.tree.map(lambda leaf: leaf[rows], self.events)
        return dataclasses.replace(self, events=events, weight=weight)

    def shifted(self, change: Array) -> Self:
        events = self.events
        events = events._replace(log_y=events.log_y + events.seen * change[events.day + 1])
        return dataclasses.replace(
            self, events=events, log_threshold=self.log_threshold + change[0]
        )

    def check(self, model: Any) -> None:
        super().check(model)
        if elliptical(model, "The gradient score").has_zeros:
            raise ValueError(
                "The gradient score needs a BrownResnick model: ExtremalT has mass on the "
                "boundary. For ExtremalT at many sites use block_likelihood."
            )

    def explain(self, model: Model) -> None:
        model.explain(self.sites.places)

    def by_day(self, model: Elliptical) -> Array:
        gamma, alpha = model.at(self.sites.places)
        inner = invert_definite(anchored_dispersion(gamma, alpha))
        edge, pull = -jnp.sum(inner, axis=0), inner @ gamma[0, 1:]
        precision = jnp.block([[-jnp.sum(edge)[None, None], edge[None]], [edge[:, None], inner]])
        linear = jnp.append(jnp.sum(pull) - 1, -pull)
        chunk = max(2**21 // (len(gamma) * (1 + self.events.missing.shape[1])), 1)
        shared = precision, linear, self.risk, self.log_threshold
        values = map_chunks(_scores, shared, self.events, chunk, self.mesh)
        if self.weight is not None:
            values *= self.weight
        return jnp.asarray(self.blank).at[self.events.day].add(values)


def gradient_score(
    y: Table, sites: Sites, threshold: PerSite, *, risk: str | Risk = GRADIENT_SCORE.risk
) -> Likelihood:
    """Minus the gradient score: an objective for Brown-Resnick models at up to 4000 sites.

    It is used like a composite likelihood. Nothing is censored, so like `uncensored_likelihood`
    it is biased if the model fails for the small values of an event.

    With g_d the derivative of log lambda(y) in y_d, an event has the score sum_d (2 w_d g_d dw_d /
    dy_d + w_d**2 (dg_d / dy_d + g_d**2 / 2)), for weights w that vanish at the threshold.

    Parameters
    ----------
    y : (days, D)
        Data on the standard Pareto scale; NaN is missing.
    sites
        The D places.
    threshold
        On the Pareto scale: one number, or one for each site.
    risk
        A day is an event if risk(y / threshold) > 1, with missing sites left out.

    Returns
    -------
    Likelihood
        To call on a model, or to give to `maximize`.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> y = jp.to_pareto(wind.values)
    >>> jp.gradient_score(y, wind.sites, 20.0).is_composite
    True
    """
    check_sites(sites)
    GRADIENT_SCORE.check(len(sites))
    risk = as_risk(risk, sites)
    y, u = check_data(y, sites, threshold)
    size = risk_of(risk, y / u)
    is_event = size > 1
    check_events(is_event, y)
    problem = "is zero, which BrownResnick rules out."
    sites.refuse("y", y, lambda y: (y == 0) & is_event[:, None], problem)

    seen = ~np.isnan(y[is_event])
    order = np.argsort(seen, axis=1, kind="stable")[:, : (~seen).sum(axis=1).max()]
    missing = np.where(np.take_along_axis(seen, order, axis=1), 0, order + 1)
    events = _Events(
        np.flatnonzero(is_event), np.log(np.where(seen, y[is_event], 1)), seen, missing
    )
    record = Record.of(y, is_event, "gradient-score", size)
    blank = np.zeros(len(y))
    return GradientScore(sites, record, "gradient-score", events, blank, risk, np.log(u)).placed()

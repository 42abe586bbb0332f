"""Draws of the mixture: ordinary days, and days on which a risk is passed."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxpareto.common.types import Key, Numbers
from jaxpareto.mixture import truncation
from jaxpareto.mixture.marginal import Marginal
from jaxpareto.mixture.radius import Radius
from jaxpareto.models.drawing import batch_length, checked_risk, draw_anchors, in_pieces, outcome
from jaxpareto.models.risks import Risk
from jaxpareto.numerics import draws, randomness
from jaxpareto.numerics.guide import prioritise
from jaxpareto.numerics.linalg import jittered_cholesky, root_of
from jaxpareto.numerics.randomness import Randomness
from jaxpareto.runtime.arrays import namespace

#: The density of d given one exact value is at most this many times that of its proposal.
MAX_WEIGHT = 2.5


class Field(NamedTuple):
    """The mixture at D sites, ready to draw from."""

    correlation: Array
    factor: Array
    radius: Radius
    marginal: Marginal

    @classmethod
    def of(cls, correlation: Array, radius: Radius, marginal: Marginal) -> "Field":
        return cls(correlation, root_of(correlation), radius, marginal)

    @property
    def is_definite(self) -> Array:
        return namespace(self.factor).isfinite(self.factor.diagonal()).all()

    def gaussian(self, random: Randomness, count: int) -> Array:
        """(count, D) draws of W."""
        normals = randomness.normal(random, (count, len(self.factor)), self.factor.dtype)
        return namespace(normals).matmul(normals, self.factor.T)


def draw_days(random: Randomness, field: Field, n: int) -> tuple[Array, Array]:
    """`Model.draw_days`: R = (1 + beta E / alpha)**(1 / beta), for an exponential E."""

    def days(random: Randomness, count: int) -> Array:
        for_field, for_radius = randomness.split(random)
        exponential = randomness.exponential(for_radius, (count, 1), field.factor.dtype)
        d = field.radius.at_exponential(exponential)
        return field.marginal.to_pareto(field.gaussian(for_field, count), d)

    batch = batch_length(len(field.factor), n)
    return randomness.in_batches(random, days, n, batch), outcome(field.is_definite)


def radius_given(radius: Radius, z: Array, f: Array, h: Array, u: Numbers) -> tuple[Array, Array]:
    """Proposals for d given X = z exp(f), and the logs of their weights, whose mean is one."""
    xp = namespace(z)
    d, log_weight = radius.proposal(1.0, xp.log(z * z + 1e-2) + 2 * f).draw(xp.asarray(u))
    log_s = xp.minimum(f - d, 7)
    return d, log_weight + radius.log_density(d) + log_s - z * z * xp.expm1(2 * log_s) / 2 - h


def _given(
    random: Randomness, field: Field, anchor: Array, own: Array, u: Numbers | None
) -> tuple[Array, Array]:
    """Days on which each `anchor` has its `own` value, and their log weights. The radius comes
    from the uniform `u`, and is one without it."""
    xp = randomness.namespace_of(random)
    z, f, h = field.marginal.latent(xp.log(own))
    rows = xp.arange(len(own))
    d, log_weight = (f, h) if u is None else radius_given(field.radius, z, f, h, u)
    w = field.gaussian(random, len(own))
    w += field.correlation[anchor] * (z * xp.exp(f - d) - w[rows, anchor])[:, None]
    is_anchor = xp.arange(w.shape[1])[None] == anchor[:, None]
    return xp.where(is_anchor, own[:, None], field.marginal.to_pareto(w, d[:, None])), log_weight


def draw_anchored(
    random: Randomness, field: Field, anchors: Array, values: Array, has_radius: bool = True
) -> tuple[Array, Array]:
    """`Model.draw_anchored`."""
    xp = randomness.namespace_of(random)

    def piece(random: Randomness, anchors: Array, values: Array) -> Array:
        for_field, for_radius = randomness.split(random)
        u = randomness.uniform(for_radius, values.shape, values.dtype) if has_radius else None
        y, log_weight = _given(for_field, field, anchors, values, u)
        return xp.column_stack([y, xp.exp(log_weight)])

    return in_pieces(random, piece, len(field.factor), anchors, values), outcome(field.is_definite)


def _all_above(key: Key, field: Field, levels: Array, floor: Array, n: int) -> tuple[Array, Array]:
    """Days on which every site is above its level, by minimax tilting of -W."""
    z, f, _ = field.marginal.latent(jnp.log(levels))
    t = z * jnp.exp(f - f.max())
    order = prioritise(field.correlation, -t, jnp.ones(len(t), bool))
    factor = jittered_cholesky(field.correlation[order][:, order])
    law = truncation.Law(field.radius, 0.0, 0.0, f.max())
    d, white, complete = truncation.draw(key, law, factor, -t[order], floor, n, t.max() ** 2)
    y = field.marginal.to_pareto(-(white @ factor.T)[:, jnp.argsort(order)], d[:, None])
    return jnp.maximum(y, levels[None]), outcome(field.is_definite, complete)


def draw_events(key: Key, field: Field, risk: Risk, floor: Array, n: int) -> tuple[Array, Array]:
    """`Model.draw_events`. A day that passes the risk has some site above a level of its own.

    One such site is drawn with its value, then the radius and the other sites given that. A day
    with N of them can arise in N ways, so it is kept with the probability 1 / N.
    """
    size, dtype = len(field.factor), field.factor.dtype
    rates = risk.envelope(size).astype(dtype)
    if risk.form == "min":
        return _all_above(key, field, 1 / (size * rates), floor, n)
    if risk.form != "max":
        rates *= jnp.count_nonzero(rates) if risk.form == "linear" else 1
    rates, batch = jnp.minimum(rates, 1), batch_length(size, 8 * n)

    def propose(key: Key) -> tuple[tuple, Array]:
        site_key, field_key, uniform_key = jax.random.split(key, 3)
        anchor, u = (
            draw_anchors(site_key, rates, batch),
            draws.uniform(uniform_key, (3, batch), dtype),
        )
        y, log_weight = _given(field_key, field, anchor, 1 / (rates[anchor] * u[0]), u[1])
        value, broken = checked_risk(risk, y)
        ways = jnp.sum(y * rates[None] >= 1, axis=1)
        kept = (value >= 1) & (jnp.log(u[2] * ways * MAX_WEIGHT) < log_weight)
        return (y, broken), broken | kept

    (y, broken), complete = draws.collect(key, propose, n, floor)
    return y, outcome(field.is_definite, complete, ~broken.any())

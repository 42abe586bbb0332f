"""The elliptical process at some sites, given what was seen at others."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpareto.common.checks import as_float
from jaxpareto.common.types import Key, Scalar
from jaxpareto.coordinates.places import Places
from jaxpareto.elliptical import terms
from jaxpareto.elliptical.anchoring import joint_dispersion
from jaxpareto.elliptical.fields import Field, log_size
from jaxpareto.elliptical.terms import AnchoredTerm
from jaxpareto.models.drawing import batch_length, in_pieces, outcome, with_given
from jaxpareto.models.interface import ABSENT, CENSORED, EXACT
from jaxpareto.numerics import draws, student, truncated
from jaxpareto.numerics.guide import in_best_order

#: A semivariogram and alpha.
Law = tuple[Callable[[Places, Places], Array], Scalar]


class _Conditioned(NamedTuple):
    """One day's law at all N sites, given sites first."""

    term: AnchoredTerm
    #: (d,) the given site in each slot.
    slots: Array
    whitened: terms.Whitened
    #: (N,) the semivariogram from the anchor.
    own: Array
    #: (d - 1, N) the regression of x on the whitened given values.
    loadings: Array
    #: (N,) the variance of the Gaussian residual that this leaves.
    variance: Array
    valid: Array


def _prepare(cross: Array, alpha: Array, y: Array, level: Array) -> _Conditioned:
    """From the semivariogram (d, N) between the given sites and all sites.

    Where `level` is -inf, a negative `y` is an exact value of the signed process.
    """
    role = jnp.where(jnp.isnan(y), ABSENT, jnp.where(y > level, EXACT, CENSORED))
    log_y = jnp.log(jnp.abs(jnp.where(role == EXACT, y, level)))
    anchor = jnp.argmax(jnp.where(role == EXACT, y, -1))
    term, slots = terms.anchored(cross[:, : len(y)], alpha, log_y, role, anchor)
    term = term._replace(negative=y[slots[1:]] < 0)
    if len(y) > 1:
        order = in_best_order(terms.condition(term)[1])[0]
        term, slots = term.reordered(order), slots[jnp.append(0, order + 1)]
    whitened, own = terms.whiten(terms.split(term)[1]), cross[anchor]
    dispersion = joint_dispersion(term.gamma[1:, :1], own[None], cross[slots[1:]], alpha)
    loadings = whitened.inverse @ jnp.where(term.role[:, None] != ABSENT, dispersion, 0)
    variance = jnp.maximum(joint_dispersion(own, own, 0, alpha) - jnp.sum(loadings**2, axis=0), 0)
    valid = jnp.any(role == EXACT) & ~jnp.any((y < jnp.minimum(level, 0)) | jnp.isinf(y))
    valid &= jnp.isfinite(terms.condition(term)[0]) & jnp.isfinite(loadings).all()
    return _Conditioned(term, slots, whitened, own, loadings, variance, valid)


def _to_targets(
    day: _Conditioned, latent: Array, y: Array, level: Array, places: Places, signed: bool = False
) -> Array:
    """(B, D) values at the targets from x (B, N). An exact given value is returned as it is."""
    coincides, source = places.coincident(len(y))
    latent, alpha = latent[:, source], day.term.alpha
    size = jnp.exp(day.term.log_y[0] + log_size(latent, alpha))
    value = jnp.where(latent < -alpha, -size if signed else 0, size)
    return with_given(value, y, level, coincides, source)


def _cross(law: Law, places: Places, count: int, *values: Array) -> tuple[Array, ...]:
    cross = law[0](places[:count, None], places[None])
    return as_float(cross, law[1], *values)


def draw_given(
    key: Key,
    law: Law,
    places: Places,
    y: Array,
    level: Array,
    floor: Array,
    n: int,
    joint: bool,
    signed: bool,
) -> tuple[Array, Array]:
    """`Model.draw_given`: censored values by minimax tilting, and then equation (13)."""
    count, size = y.shape[1], len(places)
    cross, alpha, y, level = _cross(law, places, count, y, level)
    dtype, definite = cross.dtype, jnp.array(True)
    if joint:
        # A twin would make the matrix singular. It gets noise, and its value is never read.
        noise = jnp.append(jnp.zeros(count), places.coincident(count)[0]).astype(dtype)
        field = Field.of(law[0](places[:, None], places[None]).astype(dtype), alpha, noise)
        definite = field.is_definite

    def one_day(item: tuple[Array, Array]) -> tuple[Array, Array]:
        (censored_key, field_key), y = jax.random.split(item[0]), item[1]
        day = _prepare(cross, alpha, y, level)
        region, white = terms.condition(day.term)[1], day.whitened.white
        upper = jnp.where(region.active, region.upper, jnp.inf)
        tilt = truncated.fit_tilt(region.factor, upper, region.df)
        batch = batch_length(count, 3 * n)

        def propose(key: Key) -> tuple[tuple, Array]:
            wide = jax.tree.map(lambda a: jnp.broadcast_to(a, (batch, *a.shape)), (upper, tilt))
            radius, z, accepted = truncated.propose(key, region.factor, wide[0], region.df, wide[1])
            return (radius, z), accepted

        rate = jnp.where(day.valid, floor, 1e3)
        (radius, z), complete = draws.collect(censored_key, propose, n, rate)
        # Back from the conditional radius to that of the anchored law.
        radius *= jnp.sqrt(region.df / (alpha + 1 + white @ white))
        given = jnp.where(region.active[None], z, white[None] * radius[:, None])

        def finish(key: Key, given: Array, radius: Array) -> Array:
            # Targets that are drawn one by one share a normal, which keeps their maps smooth.
            normals = jax.random.normal(key, (len(radius), size if joint else 1), dtype)
            if joint:
                residual = field.residual(jnp.full(len(radius), day.slots[0]), normals)
                given -= residual[:, day.slots[1:]] @ day.whitened.inverse.T
            else:
                residual = normals * jnp.sqrt(day.variance)[None]
            latent = (residual + given @ day.loadings) / radius[:, None] - day.own[None]
            return _to_targets(day, latent, y, level, places, signed)

        fields = in_pieces(field_key, finish, size, given, radius)
        return fields, outcome(definite & day.valid, complete)

    return lax.map(one_day, (jax.random.split(key, len(y)), y))


def quantiles(law: Law, places: Places, y: Array, level: Array, q: Array) -> Array:
    """(days, Q, D) the quantiles `q` of the t law in equation (13), on the Pareto scale."""
    cross, alpha, y, level, q = _cross(law, places, y.shape[1], y, level, q)

    def one_day(y: Array) -> Array:
        day = _prepare(cross, alpha, y, level)
        white = day.whitened.white
        df = alpha + 1 + jnp.sum(day.term.role == EXACT, dtype=white.dtype)
        # The root has no derivative at the given sites, where nothing is left to vary.
        varies = day.variance > 0
        variance = jnp.where(varies, day.variance, 1) * (alpha + 1 + white @ white) / df
        spread = jnp.where(varies, jnp.sqrt(variance), 0)
        latent = (white @ day.loadings - day.own)[None] + jnp.outer(student.quantile(q, df), spread)
        valid = day.valid & ~jnp.any(y == 0) & jnp.all((q > 0) & (q < 1))
        return jnp.where(valid, _to_targets(day, latent, y, level, places), -jnp.inf)

    return lax.map(one_day, y)

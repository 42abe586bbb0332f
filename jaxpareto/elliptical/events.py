"""Exact draws of the elliptical Pareto process: a site, and then the law given that site."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpareto.common.types import Key, Numbers
from jaxpareto.elliptical import spectral
from jaxpareto.elliptical.anchoring import anchored_dispersion
from jaxpareto.elliptical.fields import Field
from jaxpareto.models.drawing import (
    batch_length,
    by_envelope,
    chances,
    draw_anchors,
    in_pieces,
    outcome,
    scaled,
)
from jaxpareto.models.risks import Risk
from jaxpareto.numerics import draws, randomness, truncated
from jaxpareto.numerics.guide import prioritise
from jaxpareto.numerics.randomness import Randomness
from jaxpareto.numerics.special import box_cox, excess_at
from jaxpareto.runtime.arrays import stop_gradient

#: The min risk splits the log value at its first site into strata of this width, and an open one.
_STRATUM, _STRATA = 0.4, 64


def _by_envelope(key: Key, field: Field, risk: Risk, n: int, floor: Array) -> tuple:
    weights = risk.envelope(len(field.gamma)).astype(field.gamma.dtype)

    def draw(key: Key, count: int) -> Array:
        return spectral.draw_anchored(key, field, weights, count)[1]

    return by_envelope(key, draw, field.profile, weights, risk, n, floor)


def draw_above(
    random: Randomness, field: Field, weights: Array, floor: Array, n: int, signed: bool
) -> tuple[Array, Array]:
    """Events of the max risk, whose thresholds are one over the `weights`.

    A profile is accepted if it is largest at its anchor, which x alone decides.
    """
    xp = randomness.namespace_of(random)
    batch = batch_length(len(weights), 8 * n)
    level = excess_at(-xp.log(weights), 1.0, 1 / field.alpha)
    slope = weights ** (1 / field.alpha)

    def propose(random: Randomness) -> tuple[Array, Array]:
        anchor, latent = spectral.draw_anchored(random, field, weights, batch)
        ceiling = (level[None] - level[anchor][:, None]) * slope[anchor][:, None]
        is_anchor = xp.arange(len(weights))[None] == anchor[:, None]
        return latent, xp.all((latent <= ceiling) | is_anchor, axis=1)

    def finish(random: Randomness, latent: Numbers) -> Array:
        profile = field.signed_profile(latent) if signed else field.profile(latent)
        return scaled(random, profile, lambda values: xp.max(values * weights[None], axis=1))

    # At least one proposal in D is accepted, so the floor only has to stop a broken model.
    floor = xp.minimum(xp.where(field.is_definite, floor, 1e3), 0.05 / len(weights))
    for_profiles, for_sizes = randomness.split(random)
    latent, complete = randomness.collect(for_profiles, propose, n, floor)
    return randomness.finished(for_sizes, finish, latent), outcome(field.is_definite, complete)


def _by_tilting(key: Key, field: Field, risk: Risk, n: int, floor: Array) -> tuple:
    """The min risk: all sites exceed, however rare that is.

    Site 0 exceeds by a log factor E, and then x must lie above a bound that falls with E. Each
    stratum of E proposes from the t law truncated at its lowest bound.
    """
    gamma, alpha, dtype = field.gamma, field.alpha, field.gamma.dtype
    log_u = -jnp.log(risk.envelope(len(gamma)).astype(dtype))
    batch = batch_length(len(gamma), 4 * n)

    def room(excess: Array, order: Array) -> Array:
        """The upper bound of -(x - location), with sites 1, 2, ... in `order`."""
        ratio = (log_u[1:] - log_u[0])[order][None] - excess[:, None]
        return -box_cox(ratio, 1 / alpha) - gamma[:1, 1:][:, order]

    natural = jnp.arange(len(gamma) - 1)
    typical = room(jnp.ones(1, dtype), natural)[0]
    order = prioritise(anchored_dispersion(gamma, alpha), typical, jnp.ones(len(natural), bool))
    slots = jnp.append(0, order + 1)
    factor = Field.of(gamma[slots][:, slots], alpha).factor

    starts = _STRATUM * jnp.arange(_STRATA + 1, dtype=dtype)
    uppers = jnp.vstack([room(starts[1:], order), jnp.full(len(order), jnp.inf, dtype)])
    shares = -jnp.expm1(starts - jnp.append(starts[1:], jnp.inf))
    tilts = lax.map(lambda upper: truncated.fit_tilt(factor, upper, alpha + 1), uppers)
    edges = jnp.cumsum(jax.nn.softmax(tilts.log_bound + jnp.log(shares) - starts))

    def propose(key: Key) -> tuple[Array, Array]:
        stratum_key, field_key = jax.random.split(key)
        pick, within = draws.uniform(stratum_key, (2, batch), dtype)
        stratum = jnp.searchsorted(edges, pick * edges[-1])
        excess = starts[stratum] - jnp.log1p(-within * shares[stratum])
        tilt = jax.tree.map(lambda leaf: leaf[stratum], tilts)
        radius, z, accepted = truncated.propose(field_key, factor, uppers[stratum], alpha + 1, tilt)
        fall = z @ factor.T / radius[:, None]
        return fall, accepted & jnp.all(fall <= room(excess, order), axis=1)

    fall, complete = draws.collect(key, propose, n, floor)
    latent = jnp.pad(-fall, [(0, 0), (1, 0)])[:, jnp.argsort(slots)] - gamma[:1]
    return latent, complete, True


def draw_events(
    key: Key, field: Field, risk: Risk, floor: Array, n: int, signed: bool
) -> tuple[Array, Array]:
    """`Model.draw_events`, by the quickest exact sampler for this form of risk."""
    size = len(field.gamma)
    form = risk.form if size > 1 else ""
    if form == "max":
        weights = randomness.namespace_of(key).asarray(risk.envelope(size), field.gamma.dtype)
        return draw_above(key, field, weights, floor, n, signed)
    profile_key, size_key = jax.random.split(key)
    floor = jnp.where(field.is_definite, floor, 1e3)  # a broken model stops at once
    sampler = _by_tilting if form == "min" else _by_envelope
    latent, *checks = sampler(profile_key, field, risk, n, floor)
    profile = field.signed_profile(latent) if signed else field.profile(latent)
    return scaled(size_key, profile, risk), outcome(field.is_definite, *checks)


def draw_given_anchors(
    random: Randomness, field: Field, anchors: Array, values: Array
) -> tuple[Array, Array]:
    """`Model.draw_anchored`."""
    xp = randomness.namespace_of(random)

    def piece(random: Randomness, anchors: Array, values: Array) -> Array:
        for_normals, for_radii = randomness.split(random)
        profile = field.signed_profile(spectral.draw_latent(for_normals, for_radii, field, anchors))
        return xp.column_stack([values[:, None] * profile, xp.ones_like(values)])

    return in_pieces(random, piece, len(field.gamma), anchors, values), outcome(field.is_definite)


def draw_chances(
    random: Randomness, field: Field, rates: Array, n: int, at_least: int
) -> tuple[Array, Array]:
    """`Model.draw_chances`."""
    rates = rates.astype(field.gamma.dtype)
    for_sites, for_fields = randomness.split(random)

    def piece(random: Randomness, anchors: Array) -> Array:
        for_normals, for_radii = randomness.split(random)
        profile = field.profile(spectral.draw_latent(for_normals, for_radii, field, anchors))
        return chances(profile, rates, at_least)

    anchors = draw_anchors(for_sites, stop_gradient(rates), n)
    return in_pieces(for_fields, piece, len(rates), anchors), outcome(field.is_definite)

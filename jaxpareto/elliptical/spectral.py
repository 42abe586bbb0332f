"""Spectral functions: random profiles w with mean one, whose Poisson multiples make the process."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from jaxpareto.common.types import Key
from jaxpareto.elliptical.fields import Field
from jaxpareto.models.drawing import draw_anchors
from jaxpareto.numerics import randomness
from jaxpareto.numerics.randomness import Randomness
from jaxpareto.numerics.special import above


def draw_anchored(
    random: Randomness, field: Field, weights: Array, count: int
) -> tuple[Array, Array]:
    """Anchors (B,) drawn in proportion to `weights`, and x (B, D) given each."""
    for_sites, for_normals, for_radii = randomness.split(random, 3)
    anchor = draw_anchors(for_sites, weights, count)
    return anchor, draw_latent(for_normals, for_radii, field, anchor)


def draw_latent(
    for_normals: Randomness, for_radii: Randomness, field: Field, anchor: Array
) -> Array:
    """(B, D) x given each `anchor` (B,)."""
    normals = randomness.normal(for_normals, (len(anchor), len(field.gamma)), field.gamma.dtype)
    radius = randomness.radius(for_radii, field.alpha + 1, len(anchor))
    return field.latent(anchor, field.residual(anchor, normals), radius)


def log_bound(alpha: Array, size: int, elliptical: bool) -> Array:
    """log b, for the bound b = 2 sqrt(pi) Gamma((D + alpha) / 2) / (Gamma((alpha + 1) / 2)
    Gamma(D / 2)) on the spectral functions of equation (15)."""
    if not elliptical:
        return jnp.full_like(alpha, math.log(size))
    constant = math.log(2 * math.sqrt(math.pi)) - math.lgamma(size / 2)
    return constant + gammaln((size + alpha) / 2) - gammaln((alpha + 1) / 2)


def draw_bounded(key: Key, field: Field, elliptical: bool, count: int) -> Array:
    """(B, D) spectral functions over their bound b, so at most one.

    For extremal-t these are (A U)_+**alpha with U uniform on the sphere: equation (15).
    Brown-Resnick has no such form, and takes the functions that sum to D.
    """
    size, dtype = len(field.gamma), field.gamma.dtype
    if elliptical:
        normals = jax.random.normal(key, (count, size), dtype)
        length = jnp.linalg.norm(normals, axis=1, keepdims=True)
        return above(field.gaussian(normals) / length, 0, lambda x: x**field.alpha)
    profile = field.profile(draw_anchored(key, field, jnp.ones(size, dtype), count)[1])
    return profile / jnp.sum(profile, axis=1, keepdims=True)


def draw_gaussian(key: Key, field: Field, elliptical: bool, count: int) -> Array:
    """(B, D) the unbounded spectral functions m W_+**alpha of equation (10), or exp(W - gamma)."""
    normals = jax.random.normal(key, (count, len(field.gamma)), field.gamma.dtype)
    if not elliptical:
        return jnp.exp(field.increments(normals) - field.gamma[:1])
    alpha = field.alpha
    log_m = math.log(math.pi) / 2 + (1 - alpha / 2) * math.log(2) - gammaln((alpha + 1) / 2)
    return above(field.gaussian(normals), 0, lambda w: jnp.exp(log_m + alpha * jnp.log(w)))

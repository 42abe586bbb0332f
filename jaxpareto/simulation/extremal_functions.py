"""Max-stable fields by the extremal functions of Dombry, Engelke and Oesting (2016).

Site j takes the Poisson points whose value there, 1 / arrival, is above the running maximum, and
keeps the first that is below that maximum at all earlier sites. Laid end to end, the sites'
intervals of arrival times carry one unit Poisson process, so a field is a walk along that line.

Most proposals fail at a close neighbour. With many sites, a window of proposals is therefore
drawn at a few neighbours only, and the first that passes is completed by kriging.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpareto.common.types import Key
from jaxpareto.coordinates.places import Places
from jaxpareto.elliptical.anchoring import anchored_dispersion
from jaxpareto.elliptical.fields import Field
from jaxpareto.elliptical.processes import Elliptical
from jaxpareto.models.drawing import batch_length, outcome
from jaxpareto.numerics import draws, stream
from jaxpareto.numerics.linalg import factorise
from jaxpareto.runtime import native

#: From this many sites on, proposals are screened, at this many neighbours.
SCREEN_FROM, NEIGHBOURS = 100, 8


class _Screen(NamedTuple):
    """For each anchor, the earlier sites most like it, and the dispersion of x there.

    Where there are too few earlier sites, the anchor stands in, with zeros in the factors.
    """

    sites: Array
    factor: Array
    inverse: Array

    @classmethod
    def of(cls, field: Field) -> "_Screen":
        def one(anchor: Array) -> _Screen:
            earlier = jnp.arange(len(field.gamma)) < anchor
            near = lax.top_k(jnp.where(earlier, -field.gamma[anchor], -jnp.inf), NEIGHBOURS)[1]
            real = earlier[near]
            slots = jnp.append(anchor, jnp.where(real, near, anchor))
            dispersion = anchored_dispersion(field.gamma[slots[:, None], slots[None]], field.alpha)
            jitter = 1e3 * jnp.finfo(dispersion.dtype).eps * jnp.diag(dispersion)
            factor, inverse = factorise(dispersion + jnp.diag(jnp.where(real, jitter, 1)))
            return cls(slots[1:], factor * real[None], inverse * real[None])

        return lax.map(one, jnp.arange(len(field.gamma)))

    def passes(
        self, field: Field, anchors: Array, white: Array, radius: Array, room: Array
    ) -> Array:
        """Whether each proposal (B, K) stays below `room` (B, K, m) at its anchor's neighbours."""
        near = self.sites[anchors]
        residual = (self.factor[anchors] @ white[..., None])[..., 0]
        latent = residual / radius[..., None] - field.gamma[anchors[..., None], near]
        return jnp.all((_profile(field, latent) < room) | (near == anchors[..., None]), axis=-1)

    def krige(self, field: Field, anchor: Array, residual: Array, white: Array) -> Array:
        """Move fresh residuals (B, D) onto the whitened values (B, m) that were screened."""
        near, inverse, own = self.sites[anchor], self.inverse[anchor], field.gamma[anchor]
        seen = jnp.take_along_axis(residual, near, axis=1)
        weights = (white[..., None] - inverse @ seen[..., None]).mT @ inverse
        moment = (weights @ jnp.take_along_axis(own, near, axis=1)[..., None])[:, 0]
        shift = own * (weights.sum(axis=2) - moment / field.alpha) + moment
        return residual + (shift - (weights @ field.gamma[near])[:, 0]) / (1 + 1 / field.alpha)


def _profile(field: Field, latent: Array) -> Array:
    """`Field.profile`, in the precision of the normals."""
    single = field._replace(alpha=field.alpha.astype(jnp.float32))
    return single.profile(latent.astype(jnp.float32)).astype(latent.dtype)


def _running_sum(values: Array) -> Array:
    """`cumsum` along rows. For short ones a matrix product is quicker."""
    size = values.shape[1]
    if size == 1 or size >= SCREEN_FROM:
        return jnp.cumsum(values, axis=1)
    return values @ jnp.tri(size, dtype=values.dtype).T


def _walk(n: int, lanes: int, field: Field, seeds: Array, patience: Array) -> tuple[Array, Array]:
    """(n, D) fields, and whether all were finished."""
    size, dtype = len(field.gamma), field.gamma.dtype
    screen = _Screen.of(field) if size >= SCREEN_FROM else None
    window = 1 if screen is None else min(size // 12, 128)
    index, lane, shape = jnp.arange(size)[None], jnp.arange(lanes), (lanes, window)

    def advance(step: Array, state: tuple) -> tuple[tuple, Array]:
        top, site, arrival = state
        # Flat, as XLA does not vectorise over a last axis of length one.
        u = stream.uniform(seeds[0], step, (3, lanes * window))
        x = stream.normal(seeds[1], step, (lanes * window,), jnp.float32)
        radius, usable = draws.propose_radius(field.alpha + 1, x, u[0], u[1])
        # A proposal whose radius was rejected takes no room on the line, and never passes.
        gaps = jnp.where(usable, -jnp.log1p(-u[2]), 0).astype(dtype)
        radius, usable, gaps = (part.reshape(shape) for part in (radius, usable, gaps))
        position = arrival[:, None] + _running_sum(gaps)
        lengths = 1 / jnp.maximum(top.astype(jnp.float32), 1e-30)
        ends = _running_sum(jnp.where(index >= site[:, None], lengths, 0))
        reached = jnp.sum(ends[:, None] <= position[..., None], axis=2, dtype=site.dtype)
        anchors = jnp.minimum(reached, size - 1)
        before = jnp.take_along_axis(ends, jnp.maximum(anchors - 1, 0), axis=1)
        arrivals = position - jnp.where(anchors > 0, before, 0)

        if screen is not None:
            white = stream.normal(seeds[2], step, (*shape, NEIGHBOURS), dtype)
            room = arrivals[..., None] * top[lane[:, None, None], screen.sites[anchors]]
            usable &= screen.passes(field, anchors, white, radius, room)
            pick = jnp.argmax((usable | (reached == size)).at[:, -1].set(True), axis=1)
        anchor, arrival, radius, usable, reached = (
            part[:, 0] if screen is None else part[lane, pick]
            for part in (anchors, arrivals, radius, usable, reached)
        )
        residual = field.residual(anchor, stream.normal(seeds[3], step, (lanes, size), dtype))
        if screen is not None:
            residual = screen.krige(field, anchor, residual, white[lane, pick])
        value = _profile(field, field.latent(anchor, residual, radius)) * (1 / arrival)[:, None]

        new = jnp.all((value < top) | (index >= anchor[:, None]), axis=1)
        kept = usable & new & (reached < size)
        top = jnp.where(kept[:, None], jnp.maximum(top, value), top)
        return (top, anchor + kept, jnp.where(kept, 0, arrival)), reached + kept == size

    blank = jnp.zeros(size, dtype), jnp.zeros((), jnp.int32), jnp.zeros((), dtype)
    return draws.in_lanes(advance, blank, n, lanes, patience)


def _by_kernel(n: int, lanes: int, field: Field, seeds: Array, patience: Array) -> tuple:
    """`_walk` without a screen, by native/walk.h."""
    floats = [jnp.pad(matrix.ravel(), (0, 16)) for matrix in (field.root.T, field.gamma)]
    *floats, patience = (part.astype(np.float32) for part in (*floats, field.alpha, patience))
    shapes = [((n, len(field.gamma)), np.float32), ((), np.bool_)]
    fields, complete = native.run("max_stable", [*floats, seeds, patience], shapes, lanes=lanes)
    return fields.astype(field.gamma.dtype), complete


def extremal_functions(model: Elliptical, key: Key, places: Places, n: int) -> tuple[Array, Array]:
    """(n, D) fields, and how the draw went."""
    field, size = Field.of(*model.at(places)), len(places)
    lanes = min(batch_length(4 * size, n), max(n // 4, 1))
    seeds = jax.vmap(stream.seed_from)(jax.random.split(key, 4))
    walk = _by_kernel if size < SCREEN_FROM and native.may_run() else _walk
    patience = jnp.where(field.is_definite & model.in_domain(), 1000.0 * size * (1 + n / lanes), 0)
    fields, complete = walk(n, lanes, field, seeds, patience)
    return fields, outcome(field.is_definite, complete)

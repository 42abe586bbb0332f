"""A smooth map of space, after which distance explains the dependence."""

import dataclasses
import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpareto.common.checks import is_concrete
from jaxpareto.common.types import Numbers, PyTree
from jaxpareto.coordinates.places import Places
from jaxpareto.coordinates.sites import Sites
from jaxpareto.models.parameters import Domain
from jaxpareto.models.structures import Structure
from jaxpareto.runtime.compiling import tuned_jit, unoptimised

#: The width of each knot's bell and the highest speed, both in the knots' spacing; and the steps.
#: The slope of a velocity is at most 2 * 1.4 * MAX_SPEED. As that is below STEPS, no step can fold.
WIDTH, MAX_SPEED, STEPS = 0.6, 3.5, 10


class Knots(NamedTuple):
    """A regular grid in the plane of the first two coordinates."""

    west: float
    south: float
    spacing: float
    columns: int
    rows: int

    @classmethod
    def around(cls, points: np.ndarray) -> "Knots":
        """Somewhat more knots than `points` (D, 2), and a ring beyond them."""
        low, extent = points.min(axis=0), np.ptp(points, axis=0)
        spacing = extent.max() / np.clip(math.ceil(2.2 * math.sqrt(len(points))), 6, 14)
        counts = np.ceil(extent / spacing - 1e-9).astype(int) + 3
        west, south = (low + extent / 2 - spacing * (counts - 1) / 2).tolist()
        return cls(west, south, float(spacing), *counts.tolist())

    def position(self, points: Numbers) -> Numbers:
        """(..., 2) in units of the spacing, from the first knot."""
        corner = np.reshape([self.west, self.south], (1,) * (points.ndim - 1) + (2,))
        return (points - corner.astype(points.dtype)) / self.spacing

    def bells(self, position: Numbers) -> tuple[Array, Array]:
        """(n, columns) and (n, rows), whose products weigh the knots at a `position` (n, 2)."""
        gaps = (
            position[:, axis, None] - jnp.arange(count, dtype=position.dtype)[None]
            for axis, count in enumerate((self.columns, self.rows))
        )
        east, north = (jnp.exp(-((gap / WIDTH) ** 2) / 2) / WIDTH / math.tau**0.5 for gap in gaps)
        return east, north


def drifted(knots: Knots, velocities: Numbers, coords: Numbers) -> Array:
    """`coords` (..., m) after their drift."""
    coords = jnp.asarray(coords)
    start = jnp.asarray(knots.position(coords[..., :2].reshape(-1, 2)))
    speeds = MAX_SPEED * jnp.tanh(jnp.asarray(velocities, start.dtype) / MAX_SPEED)
    speeds = speeds.reshape(2, knots.columns, knots.rows) / STEPS

    def step(position: Array, _: None) -> tuple[Array, None]:
        east, north = knots.bells(position)
        drift = jnp.einsum("ni,cij,nj->nc", east, speeds, north, precision="highest")
        return position + drift, None

    shift = (lax.scan(step, start, length=STEPS)[0] - start) * knots.spacing
    return coords.at[..., :2].add(shift.reshape(*coords.shape[:-1], 2))


class Warped(Structure):
    """`base` at places that have drifted along a smooth field of velocities.

    Each small step of the drift is one to one, so the whole never folds. Far from the knots, places
    stay where they are. `fit(warp=True)` makes it.
    """

    base: Structure
    #: (2 * columns * rows,) eastward and then northward, at each knot.
    velocities: Numbers = eqx.field(metadata={"domain": Domain(vector=True, held=True)})
    knots: Knots = eqx.field(static=True)
    #: That of the gauges, if they are on the globe, as the knots lie along its axes.
    frame: tuple[float, ...] | None = eqx.field(static=True)

    @property
    def is_correlation(self) -> bool:
        return self.base.is_correlation

    def check_sites(self, sites: Sites) -> None:
        self.base.check_sites(sites)
        if not is_concrete(sites.frame):
            return
        own, theirs = self.frame or (), frame_of(sites) or ()
        if sites.coords.shape[1] < 2 or len(own) != len(theirs) or not np.allclose(own, theirs):
            raise ValueError(
                "A warp lies along the axes of the gauges that it was learnt from, and these sites "
                "have others. Give them as sites.like(fit.sites)."
            )

    def moved(self, coords: Numbers) -> Array:
        """Where `coords` (..., m) are in the warped space."""
        return drifted(self.knots, self.velocities, coords)

    def between(self, a: Places, b: Places) -> Array:
        first, second = self.moved(a.coords), self.moved(b.coords)
        # Rounding must not part a place from itself.
        second = jnp.where(jnp.all(a.coords == b.coords, axis=-1, keepdims=True), first, second)
        return self.base.between(a.moved(first), b.moved(second))


def frame_of(sites: Sites) -> tuple[float, ...] | None:
    return None if sites.frame is None else tuple(np.ravel(sites.frame).tolist())


def _is_warped(node: object) -> bool:
    return isinstance(node, Warped)


def warp_of(model: PyTree) -> Warped | None:
    """That of a model, if it has one."""
    return next(filter(_is_warped, jax.tree.leaves(model, is_leaf=_is_warped)), None)


def unwarped(model: PyTree) -> PyTree:
    """`model` as it is in the warped space."""
    return jax.tree.map(lambda a: a.base if _is_warped(a) else a, model, is_leaf=_is_warped)


def structure_of(model: PyTree) -> Structure:
    """The one correlation function or variogram of a model."""
    parts = [getattr(model, field.name) for field in dataclasses.fields(model)]
    if len(found := [part for part in parts if isinstance(part, Structure)]) != 1:
        raise ValueError(
            f"This needs a model with one correlation function or variogram, and "
            f"{type(model).__name__} has {len(found)}."
        )
    return found[0]


def with_structure(model: PyTree, structure: Structure) -> PyTree:
    """`model` with another one, unchecked."""
    return jax.tree.map(
        lambda part: structure if isinstance(part, Structure) else part,
        model,
        is_leaf=lambda part: isinstance(part, Structure),
    )


@tuned_jit()
def _moved(warp: Warped, coords: Numbers) -> Array:
    return warp.moved(coords)


def warped_sites(model: PyTree, sites: Sites) -> Sites:
    """`sites` in the space in which `model` measures distance."""
    if (warp := warp_of(model)) is None:
        return sites
    warp.check_sites(sites)
    with unoptimised():
        return Sites(np.asarray(_moved(warp, sites.points)), sites.names)

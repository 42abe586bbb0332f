"""Smooth functions as tables, for formulas that are needed at millions of points.

A function is worked out at a few nodes. A spline of degree 7 carries those values to a finer grid,
and a cubic spline on that grid is read with four numbers. Both steps are linear in the values, so
derivatives in a function's parameters pass through its table.
"""

import dataclasses
import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpareto.runtime.arrays import namespace


@dataclasses.dataclass(frozen=True)
class Grid:
    """Evenly spaced `nodes` from `start` to `stop`, and the `cells` of the cubic spline."""

    start: float
    stop: float
    nodes: int
    cells: int

    @property
    def points(self) -> np.ndarray:
        return np.linspace(self.start, self.stop, self.nodes)

    @functools.cached_property
    def _matrix(self) -> np.ndarray:
        """(cells + 3, nodes) from values to the coefficients of uniform B-splines."""
        from scipy.interpolate import BSpline, make_interp_spline  # slow to import

        smooth = make_interp_spline(np.linspace(0, self.cells, self.nodes), np.eye(self.nodes), 7)
        knots, ends = np.arange(-3.0, self.cells + 4), [0, self.cells]
        cubic, at = BSpline(knots, np.eye(self.cells + 3), 3), knots[3:-3]
        conditions = [np.vstack([spline(at), spline(ends, 1)]) for spline in (cubic, smooth)]
        return np.linalg.solve(*conditions)

    def table(self, values: Array, axis: int = -1) -> Array:
        """`values` at the `points` along one `axis`, as coefficients along that axis."""
        xp = namespace(values)
        own = xp.moveaxis(values, axis, -1) @ self._matrix.T.astype(values.dtype)
        return xp.moveaxis(own, -1, axis)

    def locate(self, x: Array) -> tuple[Array, list[Array]]:
        """The first of the four coefficients that count at `x`, and their weights.

        Beyond the grid its last polynomial runs on.
        """
        position = (x - self.start) * (self.cells / (self.stop - self.start))
        cell = jnp.clip(position.astype(np.int32), 0, self.cells - 1)
        t = position - cell
        s = 1 - t
        return cell, [s**3 / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - s * s * (1 - s / 2), t**3 / 6]


def read(table: Array, first: Array, weights: list[Array]) -> Array:
    """The sum of a flat `table` from `first` on, times the `weights` of `Grid.locate`."""
    parts = [w * table.at[first + k].get(mode="promise_in_bounds") for k, w in enumerate(weights)]
    return functools.reduce(jnp.add, parts)


@dataclasses.dataclass(frozen=True)
class TailGrid(Grid):
    """For the log of a tail or a density at x >= 0, which may fall like log(x) or like x**2.

    On the scales that it gives to both, each of those is nearly a straight line.
    """

    @property
    def distances(self) -> np.ndarray:
        """The x of the nodes."""
        return np.expm1(2 * np.expm1(self.points))

    def at(self, x: Array) -> tuple[Array, list[Array]]:
        """`locate`, for an x that stops at the last node."""
        return self.locate(jnp.minimum(jnp.log(1 + jnp.log(1 + x) / 2), self.stop))

    @staticmethod
    def packed(log_value: Array) -> Array:
        return namespace(log_value).log(8 - log_value)

    @staticmethod
    def unpacked(value: Array) -> Array:
        return 8 - jnp.exp(value)


def log_cdf_from_tail(x: Array, log_tail: Array) -> Array:
    """log P(X <= x) for a symmetric law, from log P(X > |x|)."""
    return jnp.where(x < 0, log_tail, jnp.log(1 - jnp.exp(log_tail)))


def size_of(x: Array) -> Array:
    """|x|, with the slope of the side that `log_cdf_from_tail` takes at zero."""
    return jnp.where(x < 0, -x, x)

"""The mixture at two sites.

Given the value at an anchor, the other site is its regression on that, plus a residual with a
symmetric law. That law depends on the anchor's level and on nothing else of the pair. So it is
found by quadrature over the radius on a grid, once for all pairs and days, and read from a table.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpareto.mixture.marginal import LARGEST, Marginal
from jaxpareto.mixture.radius import Radius
from jaxpareto.models.interface import EXACT, TermBatch
from jaxpareto.numerics import normal, splines
from jaxpareto.runtime.arrays import log_sum_exp, namespace

# The trapezoidal rule in v, for t = 2.2 sinh(v); and Gauss and Legendre's for an angle.
_V, _STEP = np.linspace(-2.7, 2.7, 36, retstep=True)
_T, _LOG_WEIGHTS = 2.2 * np.sinh(_V), np.log(2.2 * np.cosh(_V) * _STEP)
_ANGLES, _ANGLE_WEIGHTS = np.polynomial.legendre.leggauss(16)

# Values are placed by log(log(y)), from just above the median. Residuals reach 1e7.
_ENDS = math.log(math.log(2.001)), math.log(math.log(LARGEST))
_VALUES, _ANCHORS = splines.Grid(*_ENDS, 128, 512), splines.Grid(*_ENDS, 22, 88)
_RESIDUALS = splines.TailGrid(0.0, 2.2, 72, 256)

#: The residual's tail and its density, and the tail of the length of the pair.
_TAIL, _DENSITY, _LENGTH = range(3)


def _laws(radius: Radius, anchors: Array, residuals: Array) -> Array:
    """(3, A, R) the logs of the three laws, for `anchors` z exp(f) and `residuals` times exp(f).

    The `anchors` (3, A) are their z, f and h.
    """
    xp = namespace(anchors)
    z, f, h = anchors[..., None, None]
    residual = residuals[None, :, None]
    square = z * z + residual * residual
    d, log_weight = radius.nodes(2.0, (xp.log(square) + 2 * f)[..., 0], xp.asarray(_T, z.dtype))
    log_s = xp.minimum(f - d, 7)
    s = xp.exp(log_s)
    log_weight += _LOG_WEIGHTS[None, None].astype(d.dtype) + log_s
    given = log_weight + radius.log_density(d) - z * z * (s * s - 1) / 2 - h
    tail = given + normal.log_tail(residual * s)
    density = given + log_s - (residual * s) ** 2 / 2 - normal.LOG_ROOT_TWO_PI
    by_parts = log_weight + log_s + xp.log(square) - square * s * s / 2 + radius.log_survival(d)
    logs = log_sum_exp(xp.stack([tail, density, by_parts]))
    at_one = -square * xp.exp(xp.minimum(2 * f, 60)) / 2  # from R = 1, where the parts end
    return xp.stack([*logs[:_LENGTH], xp.logaddexp(logs[_LENGTH], at_one[..., 0])])


def pair_laws(radius: Radius) -> tuple[tuple[Array, Array, Array], Array]:
    """The `values` and the `laws` of `PairTables`."""
    xp, dtype = namespace(*radius), radius.alpha.dtype
    points = xp.asarray(np.exp(np.append(_ANCHORS.points, _VALUES.points)), dtype)
    latent = xp.stack(Marginal.of(radius).latent(points))
    anchors, (z, f, h) = xp.split(latent, [_ANCHORS.nodes], axis=1)
    laws = _laws(radius, anchors, xp.asarray(_RESIDUALS.distances, dtype))
    # Near zero the tail is the half that symmetry leaves, which takes out the rule's error.
    laws -= np.array([1, 1, 0], dtype)[:, None, None] * (laws[:1, :, :1] + math.log(2))
    laws = _ANCHORS.table(_RESIDUALS.table(_RESIDUALS.packed(laws)), axis=1)
    z, f, jacobian = _VALUES.table(xp.stack([z, f, f - h + z * z / 2]))
    return (z, f, jacobian), laws


class PairTables(NamedTuple):
    """What the terms of a pairwise likelihood share."""

    #: (pairs,) one minus the correlation.
    apart: Array
    #: The tables of z, f and the log Jacobian of a value; and (3, anchors, residuals) of the laws.
    values: tuple[Array, Array, Array]
    laws: Array

    def read(self, law: Array | int, position: Array, residual: Array) -> Array:
        """The log of a `law` at a `residual` >= 0, for an anchor at the `position` log(log(y))."""
        (row, by_row), (column, by_column) = _ANCHORS.locate(position), _RESIDUALS.at(residual)
        _, rows, columns = self.laws.shape
        first, flat = (law * rows + row) * columns + column, self.laws.ravel()
        parts = [
            w * splines.read(flat, first + k * columns, by_column) for k, w in enumerate(by_row)
        ]
        return _RESIDUALS.unpacked(parts[0] + parts[1] + parts[2] + parts[3])


def first_mass(log_u: Array, z: Array, residual: Array, length: Callable[[Array], Array]) -> Array:
    """(n,) log P(X_1 > t_1, X_1 / t_1 > X_2 / t_2), for positive t.

    By Owen's formula it is 1 / (2 u_1) plus the integral of P(R |W| > t_1 / cos a) / (2 pi) over
    the angle a, from zero to where the tangent is the `residual` of t_2 over the `z` of t_1.
    `length` gives the log of that probability from the residuals (n, K) of the angles.
    """
    end = jnp.arcsinh(residual / z)  # in v, where tan a = sinh v
    v = jnp.outer(jnp.abs(end), jnp.asarray((_ANGLES + 1) / 2, z.dtype))
    heights = jnp.exp(length(z[:, None] * jnp.sinh(v))) / jnp.cosh(v)
    mass = jnp.exp(-log_u) / 2 + end * (heights @ _ANGLE_WEIGHTS.astype(z.dtype)) / (4 * math.pi)
    return jnp.log(jnp.maximum(mass, 1e-30))


def usable_values(terms: TermBatch) -> tuple[Array, Array]:
    """Which terms have all levels above the median and within reach, and their log values."""
    usable = jnp.all((terms.log_y > math.log(2)) & (terms.log_y <= math.log(LARGEST)), axis=1)
    return usable, jnp.where(usable[:, None], terms.log_y, 3.0)


def with_masses(terms: TermBatch, usable: Array, events: Array, masses: Callable) -> Array:
    """The `events`, and the `masses()` of integrated terms, which most chunks have none of."""
    integrated = jnp.asarray(terms.integrated) & usable
    own = lax.cond(integrated.any(), masses, lambda: jnp.zeros_like(events))
    return jnp.where(usable, jnp.where(integrated, own, events), jnp.nan)


def log_pair_terms(tables: PairTables, terms: TermBatch) -> Array:
    """`Model.log_pair_terms`. NaN unless all levels are above the median."""
    (usable, log_y), apart = usable_values(terms), tables.apart[terms.group]
    position, both = jnp.log(log_y.T), terms.role[:, 0] == EXACT
    z, f, jacobian = (splines.read(one, *_VALUES.locate(position)) for one in tables.values)
    spread = jnp.sqrt(apart * (2 - apart))
    residual = (z[1] * jnp.exp(jnp.minimum(f[1] - f[0], 60)) - z[0] + apart * z[0]) / spread
    law = tables.read(jnp.where(both, _DENSITY, _TAIL), position[0], splines.size_of(residual))
    density = law + jacobian[1] - f[0] - 2 * log_y[:, 1] - jnp.log(spread)
    below = splines.log_cdf_from_tail(residual, jnp.where(both, -1, law))
    events = jnp.where(both, density + normal.LOG_ROOT_TWO_PI, below) - 2 * log_y[:, 0]

    def masses() -> Array:
        def length(residuals: Array) -> Array:
            return tables.read(_LENGTH, position[0][:, None], residuals)

        return first_mass(log_y[:, 0], z[0], residual, length)

    return with_masses(terms, usable & jnp.isfinite(residual), events, masses)

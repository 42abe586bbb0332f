"""The law of X = R W at one site, as a map from the standard Pareto scale and back.

With z the normal score of y, the quantile is x = z exp(f) and the density there is
phi(z) exp(h - f). Both f and h are smooth in |z|, so they are found at a few scores and
interpolated. The scores are fixed, which keeps the result smooth in alpha and beta.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from numpy.polynomial import chebyshev

from jaxpareto.common.types import Alike, Numbers
from jaxpareto.mixture.radius import Radius
from jaxpareto.numerics import normal
from jaxpareto.runtime.arrays import log_sum_exp, namespace, repeated, stop_gradient, while_loop

#: The largest value on the Pareto scale, and a normal score just beyond it.
LARGEST, _TOP = 1e15, 8.0

# One series covers asinh |z| up to the join, and one the rest. A radius that is often near zero
# puts a kink at z = 0, which would spoil a single series in the tail too.
_JOIN, _END = 0.6, math.asinh(_TOP)
_NODES = chebyshev.chebpts1(32)
_SCORES = np.sinh(np.append(_JOIN * (_NODES + 1) / 2, _JOIN + (_END - _JOIN) * (_NODES + 1) / 2))
_INTERPOLATION = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))

#: The normal scores at which f is tabulated for draws.
TABULATED = np.sinh(np.linspace(1e-4, _END, 2048))
_EVEN_CELLS = 8192

# The trapezoidal rule in v, for t = 6 sinh(v).
_V, _STEP = np.linspace(-2.0, 2.0, 80, retstep=True)
_GRID, _LOG_WEIGHTS = 6 * np.sinh(_V), np.log(6 * np.cosh(_V) * _STEP) - normal.LOG_ROOT_TWO_PI

#: The search for f uses one in so many of those nodes, until its last steps.
_ROUGH = 2


def _series(stretched: Array, coefficients: Array) -> Array:
    """(2, n) f and h where asinh |z| is `stretched` (n,), from `Marginal.coefficients`."""
    xp = namespace(stretched, coefficients)
    upper = stretched > _JOIN
    position = 2 * xp.where(upper, (stretched - _JOIN) / (_END - _JOIN), stretched / _JOIN) - 1
    basis = position[None]
    while len(basis) < len(_NODES):  # T(n + k) = 2 T(n) T(k) - T(n - k)
        earlier = xp.concatenate(
            [basis[-2::-1] if len(basis) > 1 else basis[:0], 1 + 0 * basis[:1]]
        )
        basis = xp.concatenate([basis, 2 * basis[-1:] * basis - earlier])
    both = coefficients[:, :1] + coefficients[:, 1:] @ basis[:-1]
    return xp.where(upper[None], both[1::2], both[::2])


def _nodes(radius: Radius, z: Array, f: Array, every: int) -> tuple[Array, Array]:
    """The quadrature's d and log weights, at `every` so many of its nodes."""
    xp = namespace(z)
    d, log_slope = radius.nodes(1.0, 2 * (xp.log(z) + f), xp.asarray(_GRID[::every], z.dtype))
    return d, log_slope + (_LOG_WEIGHTS[None, ::every] + math.log(every)).astype(z.dtype)


def _newton(radius: Radius, z: Array, f: Array, nodes: tuple[Array, Array]) -> tuple[Array, Array]:
    """A better f, and h at the given one. By parts, with v = x exp(-d),

    P(X > x) = Phi(-x) + int v phi(v) exp(-E(d)) dd,   x g(x) = int v phi(v) E'(d) exp(-E(d)) dd.
    """
    xp = namespace(z)
    (d, log_weights), log_x = nodes, xp.log(z) + f
    log_v = xp.minimum(log_x[:, None] - d, 5)
    kernel = log_v - xp.exp(2 * log_v) / 2 + log_weights
    laws = xp.stack([radius.log_survival(d), radius.log_density(d)])
    beyond, density = log_sum_exp(kernel[None] + laws)
    own = normal.log_tail(xp.exp(xp.minimum(log_x, 5)))
    score = normal.score_of(xp.logaddexp(own, beyond))
    h = density - xp.log(score) + score**2 / 2 + normal.LOG_ROOT_TWO_PI
    return f + xp.log(z / score) * xp.exp(-h), h


def _score(log_y: Array) -> Array:
    return normal.score_of(-namespace(log_y).clip(log_y, 1 / LARGEST, math.log(LARGEST)))


def _on_even_grid(x: Any, knots: Any, values: Any) -> Any:
    """`interp` for many `x`. On an even grid, a cell is found with no search."""
    xp = namespace(x, knots)
    step = (knots[-1] - knots[0]) / _EVEN_CELLS
    even = xp.interp(knots[0] + step * xp.arange(_EVEN_CELLS + 2, dtype=x.dtype), knots, values)
    position = xp.clip((x - knots[0]) / step, 0, _EVEN_CELLS)
    cell = position.astype(int)
    return even[cell] + (position - cell.astype(x.dtype)) * xp.diff(even)[cell]


def scores_of(w: Alike, d: Numbers, stretch: Numbers) -> Alike:
    """The normal scores of X = w exp(d), from f at the `TABULATED` scores."""
    xp = namespace(w, d, stretch)
    log_x = xp.log(xp.abs(w) + xp.finfo(w.dtype).tiny) + d
    knots = stretch + xp.asarray(np.log(TABULATED), stretch.dtype)
    log_z = log_x - (xp.interp if w.size < _EVEN_CELLS else _on_even_grid)(log_x, knots, stretch)
    return xp.copysign(xp.exp(xp.minimum(log_z, math.log(_TOP))), w)


class Marginal(NamedTuple):
    """(4, K) the Chebyshev coefficients of f below and above the join, and then of h."""

    coefficients: Array

    @classmethod
    def of(cls, radius: Radius) -> "Marginal":
        xp = namespace(*radius)
        dtype, still = radius.alpha.dtype, stop_gradient(radius)
        z = xp.asarray(_SCORES, dtype)

        def search(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
            f = _newton(still, z, state[0], _nodes(still, z, state[0], _ROUGH))[0]
            return f, xp.max(xp.abs(f - state[0])), state[2] + 1

        start = xp.zeros_like(z), xp.ones((), dtype), 0
        f = while_loop(lambda state: (state[1] > 1e-3) & (state[2] < 60), search, start)[0]
        # Two more steps carry the first three derivatives of the root, and a third gives its h.
        fixed = _nodes(still, z, f, 1)
        f, h = repeated(lambda state: _newton(radius, z, state[0], fixed), (f, f), 3)
        return cls(xp.stack([f, h]).reshape(4, -1) @ _INTERPOLATION.T.astype(dtype))

    def latent(self, log_y: Array) -> tuple[Array, Array, Array]:
        """z, f and h for a vector of log values, which are kept within (1, `LARGEST`]."""
        xp = namespace(log_y)
        z = _score(log_y)
        f, h = _series(xp.arcsinh(xp.abs(z)), self.coefficients)
        return z, f, h

    def stretch(self) -> Array:
        """f at the `TABULATED` scores."""
        xp = namespace(self.coefficients)
        stretched = xp.asarray(np.arcsinh(TABULATED), self.coefficients.dtype)
        return _series(stretched, self.coefficients)[0]

    def to_pareto(self, w: Array, d: Array) -> Array:
        """y for X = w exp(d), of any shape."""
        xp = namespace(w)
        return xp.exp(-normal.log_tail(scores_of(w, d, self.stretch().astype(w.dtype))))


class NormalMarginal(Marginal):
    """The law of W alone, for which f and h are zero. It needs no coefficients."""

    def latent(self, log_y: Array) -> tuple[Array, Array, Array]:
        z = _score(log_y)
        zeros = namespace(z).zeros_like(z)
        return z, zeros, zeros

    def to_pareto(self, w: Array, d: Array) -> Array:
        xp = namespace(w)
        return xp.exp(-normal.log_tail(xp.clip(w, -_TOP, _TOP)))

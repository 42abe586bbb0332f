"""GEV and generalized Pareto laws for a batch of cells, by Newton's method in JAX.

A law's parameters are any location, the log of the scale, and the shape. The values are in units in
which the search can start from a location of zero and a scale of one.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpareto.margins.formulas import excess_at, log_density, log_pareto
from jaxpareto.runtime.compiling import precise_jit

#: The most steps, the longest in any parameter, and the gain below which a search has ended.
MAX_STEPS, LONGEST, TOLERANCE = 60, 0.3, 1e-7

#: The shapes between which a law has the usual standard errors, and a mean.
SHAPES = -0.5, 1.0


class Laws(NamedTuple):
    """Of C cells with p parameters each."""

    #: (C, p), and (C, p, p) their covariance.
    parameters: Array
    covariance: Array
    #: (C,)
    has_converged: Array


def _loglik(parameters: Array, values: Array) -> Array:
    """Of one cell, whose `values` (K,) are NaN where it has none."""
    is_maximum = len(parameters) == 3
    is_seen = ~jnp.isnan(values)
    log_scale, shape = parameters[-2:]
    excess = jnp.where(is_seen, values - (parameters[0] if is_maximum else 0), 0)
    z = log_pareto(excess * jnp.exp(-log_scale), 1.0, shape)
    terms = log_density(z, log_scale, shape) - (jnp.exp(-z) if is_maximum else 0)
    value = jnp.sum(jnp.where(is_seen, terms, 0))
    return jnp.where(jnp.isfinite(value) & (shape > -1), value, -jnp.inf)


def _inverse(matrix: Array) -> tuple[Array, Array]:
    """That of a small symmetric matrix, and whether it is positive definite.

    It is Gauss-Jordan elimination, written out so that a batch needs no call to LAPACK.
    """
    size = len(matrix)
    rows = jnp.hstack([matrix, jnp.eye(size)])
    is_definite = jnp.array(True)
    for place in range(size):
        is_definite &= rows[place, place] > 0
        pivot = rows[place] / rows[place, place]
        rows = (rows - rows[:, place, None] * pivot[None]).at[place].set(pivot)
    return rows[:, size:], is_definite


class _Search(NamedTuple):
    """The best point so far, with its gradient and information; and the next step's damping."""

    parameters: Array
    value: Array
    gradient: Array
    information: Array
    damping: Array

    def gain_left(self) -> Array:
        inverse, is_definite = _inverse(self.information)
        return jnp.where(is_definite, self.gradient @ inverse @ self.gradient, jnp.inf)


def _at(parameters: Array, values: Array, damping: Array) -> _Search:
    def gradient_twice(parameters: Array) -> tuple[Array, tuple[Array, Array]]:
        value, gradient = jax.value_and_grad(_loglik)(parameters, values)
        return gradient, (value, gradient)

    hessian, (value, gradient) = jax.jacfwd(gradient_twice, has_aux=True)(parameters)
    return _Search(parameters, value, gradient, -hessian, damping)


def _step(search: _Search, values: Array) -> _Search:
    """One of Levenberg and Marquardt."""
    ridge = search.damping * jnp.sum(~jnp.isnan(values)) * jnp.eye(len(search.parameters))
    inverse, is_definite = _inverse(search.information + ridge)
    step = inverse @ search.gradient
    step *= jnp.minimum(LONGEST / (jnp.abs(step).max() + 1e-300), 1)
    trial = _at(search.parameters + step, values, search.damping / 10)
    is_better = (trial.value > search.value) & (is_definite | jnp.isinf(search.value))
    stays = search._replace(damping=jnp.maximum(10 * search.damping, 0.1))
    return jax.tree.map(functools.partial(jnp.where, is_better), trial, stays)


@functools.partial(precise_jit, static_argnames="count")
def _steps(values: Array, starts: Array, damping: Array, count: int) -> tuple[Laws, Array]:
    """So many steps, of which the first only looks at the `starts`."""

    def of_cell(values: Array, start: Array, damping: Array) -> tuple[Laws, Array]:
        size = len(start)
        search = _Search(start, jnp.array(-jnp.inf), jnp.zeros(size), jnp.eye(size), 10 * damping)
        search = jax.lax.fori_loop(0, count, lambda _, search: _step(search, values), search)
        has_converged = jnp.isfinite(search.value) & (search.gain_left() < TOLERANCE)
        laws = Laws(search.parameters, _inverse(search.information)[0], has_converged)
        return laws, search.damping

    return jax.vmap(of_cell)(values, starts, damping)


#: The cells of a batch, and the steps after which those that have converged are taken out.
BATCH, STEPS_AT_ONCE = 256, 5


def fitted_laws(values: np.ndarray, starts: np.ndarray) -> Laws:
    """For `values` (C, K), from `starts` (C, p) under which all of them are possible."""
    count, size = starts.shape
    found = starts.copy(), np.full((count, size, size), np.nan), np.zeros(count, bool)
    damping = np.zeros(count)
    waiting = np.arange(count)
    for _ in range(MAX_STEPS // STEPS_AT_ONCE):
        for start in range(0, len(waiting), BATCH):
            cells = np.resize(waiting[start : start + BATCH], BATCH)
            laws, damping[cells] = _steps(
                values[cells], found[0][cells], damping[cells], STEPS_AT_ONCE
            )
            for whole, part in zip(found, laws, strict=True):
                whole[cells] = part
        waiting = waiting[~found[2][waiting]]
    return Laws(*found)  # type: ignore[arg-type]


@precise_jit
def heights_with_errors(laws: Laws, rarities: Array, of_rarity: Array) -> tuple[Array, Array]:
    """(C, P) each: the levels at these `rarities`, and their standard errors.

    `of_rarity` (C,) is the variance of a cell's rarities, which comes from the rate of its peaks.
    """

    def level(parameters: Array, rarity: Array) -> Array:
        location = parameters[0] if len(parameters) == 3 else 0
        return location + excess_at(rarity, jnp.exp(parameters[-2]), parameters[-1])

    def of_cell(law: Laws, rarities: Array, of_rarity: Array) -> tuple[Array, Array]:
        each = jax.vmap(jax.value_and_grad(level, (0, 1)), (None, 0))
        levels, (slopes, in_rarity) = each(law.parameters, rarities)
        variance = jnp.sum(slopes @ law.covariance * slopes, axis=1) + in_rarity**2 * of_rarity
        return levels, jnp.sqrt(variance)

    return jax.vmap(of_cell)(laws, rarities, of_rarity)

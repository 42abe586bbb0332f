"""Cholesky factors and their inverses, with derivatives made of matrix products alone.

On a CPU, jaxlib splits a batched LAPACK call over the thread pool that is running it and waits.
With as many such calls at once as there are threads, as in a Hessian on two cores, it waits for
ever. These functions give LAPACK one matrix at a time, and the package factorises through them
alone. A matrix that is not positive definite gives NaN.
"""

import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpareto.common.types import Alike, Numbers
from jaxpareto.runtime.arrays import namespace
from jaxpareto.runtime.compiling import precisely
from jaxpareto.runtime.primitives import primitive

#: The most rows of a matrix that is permuted by products.
SMALL_MATRIX = 9


def _one_at_a_time(function: Callable) -> Callable:
    def looped(matrices: Array) -> list[Array]:
        flat = matrices.reshape(math.prod(matrices.shape[:-2]), *matrices.shape[-2:])
        results = function(flat[0]) if len(flat) == 1 else lax.map(function, flat)
        return [result.reshape(matrices.shape) for result in results]

    return looped


def _invert(lower: Array) -> Array:
    identity = jnp.broadcast_to(jnp.eye(lower.shape[-1], dtype=lower.dtype), lower.shape)
    return lax.linalg.triangular_solve(lower, identity, left_side=True, lower=True)


def _invert_rule(results: Sequence[Array], _: Array, change: Array) -> list[Array]:
    return [-results[0] @ jnp.tril(change) @ results[0]]


@primitive(_invert_rule, on_cpu=_one_at_a_time)
def invert_lower(lower: Array) -> list[Array]:
    """The inverse of a lower triangular matrix."""
    return [_invert(lower)]


def _factorise_rule(results: Sequence[Array], _: Array, change: Array) -> list[Array]:
    factor, inverse = results
    size, dtype = factor.shape[-1], factor.dtype
    half = jnp.broadcast_to(
        jnp.tri(size, dtype=dtype) - jnp.eye(size, dtype=dtype) / 2, factor.shape
    )
    inner = half * (inverse @ change @ inverse.mT)
    return [factor @ inner, -inner @ inverse]


@primitive(_factorise_rule, outputs=2, on_cpu=_one_at_a_time)
def factorise(matrix: Array) -> list[Array]:
    """The lower Cholesky factor of a symmetric matrix, and its inverse."""
    factor = lax.linalg.cholesky(matrix, symmetrize_input=False)
    return [factor, _invert(factor)]


def _cholesky_rule(results: Sequence[Array], matrix: Array, change: Array) -> list[Array]:
    return _factorise_rule([results[0], invert_lower(results[0])], matrix, change)[:1]


@primitive(_cholesky_rule, on_cpu=_one_at_a_time)
def cholesky(matrix: Array) -> list[Array]:
    """The factor alone."""
    return [lax.linalg.cholesky(matrix, symmetrize_input=False)]


@jax.custom_jvp
def jittered_cholesky(dispersion: Array) -> Array:
    """A Cholesky factor, with the least jitter that a very smooth field needs to have one."""
    rounding = jnp.finfo(dispersion.dtype).eps * jnp.max(jnp.diag(dispersion), initial=0)
    places = jnp.diag_indices(len(dispersion))

    def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        matrix = dispersion.at[places].add(state[1] * rounding)
        return cholesky(matrix), jnp.maximum(30 * state[1], 30)

    def failed(state: tuple[Array, Array]) -> Array:
        return jnp.isnan(jnp.diag(state[0])).any() & (state[1] < 1e3 * len(dispersion))

    start = jnp.full_like(dispersion, jnp.nan), jnp.zeros_like(rounding)
    return lax.while_loop(failed, attempt, start)[0]


@jittered_cholesky.defjvp
@precisely
def _jittered_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    factor = jittered_cholesky(primals[0])
    return factor, _cholesky_rule([factor], primals[0], tangents[0])[0]


def root_of(dispersion: Alike) -> Alike:
    """A Cholesky factor to draw with, in the namespace of the matrix. NumPy adds no jitter."""
    xp = namespace(dispersion)
    if xp is jnp:
        return xp.asarray(jittered_cholesky(dispersion))
    try:
        return xp.linalg.cholesky(dispersion)
    except np.linalg.LinAlgError:
        return xp.full_like(dispersion, np.nan)


def diagonal(matrix: Array) -> Array:
    """As a masked sum, which with its derivative is less to compile than a gather."""
    return jnp.sum(jnp.where(jnp.eye(len(matrix), dtype=bool), matrix, 0), axis=1)


def permuted(matrix: Array, order: Array) -> Array:
    """`matrix` with its rows and its columns in this `order`.

    A small one is multiplied by a permutation matrix, whose derivative is less to compile.
    """
    if len(order) > SMALL_MATRIX:
        return matrix[order][:, order]
    permutation = jax.nn.one_hot(order, len(order), dtype=matrix.dtype)
    return permutation @ matrix @ permutation.T


def solve_lower(factor: Numbers, right: Numbers) -> Numbers:
    """The inverse of a lower triangular `factor`, times a matrix."""
    if isinstance(factor, Array):
        return invert_lower(factor) @ right
    return np.linalg.solve(factor, right)


@jax.custom_jvp
def invert_definite(matrix: Array) -> Array:
    """The inverse of a symmetric positive definite matrix."""
    inverse = factorise(matrix)[1]
    return inverse.T @ inverse


@invert_definite.defjvp
@precisely
def _invert_definite_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    inverse = invert_definite(primals[0])
    return inverse, -inverse @ tangents[0] @ inverse

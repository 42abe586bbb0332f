"""Cholesky factors and their inverses, with derivatives made of matrix products alone.

On a CPU, jaxlib splits a batched LAPACK call over the thread pool that is running it and waits.
With as many such calls at once as there are threads, as in a Hessian on two cores, it waits for
ever. These functions give LAPACK one matrix at a time under `vmap`, and the package factorises
through them alone.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap


def one_at_a_time(function: Callable[[Array], Any], matrix: Array) -> Any:
    """`function(matrix)`, which under `vmap` is a loop on a CPU and a batch elsewhere."""
    return lax.platform_dependent(matrix, cpu=sequential_vmap(function), default=function)


def _invert(lower: Array) -> Array:
    identity = jnp.eye(len(lower), dtype=lower.dtype)
    return lax.linalg.triangular_solve(lower, identity, left_side=True, lower=True)


def _factorise(matrix: Array) -> tuple[Array, Array]:
    factor = lax.linalg.cholesky(matrix, symmetrize_input=False)
    return factor, _invert(factor)


@jax.custom_jvp
def invert_lower(lower: Array) -> Array:
    """The inverse of a lower triangular matrix."""
    return one_at_a_time(_invert, lower)


@invert_lower.defjvp
def _invert_lower_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    inverse = invert_lower(primals[0])
    return inverse, -inverse @ jnp.tril(tangents[0]) @ inverse


@jax.custom_jvp
def factorise(matrix: Array) -> tuple[Array, Array]:
    """The lower Cholesky factor of a symmetric matrix, and its inverse. NaN if there is none."""
    return one_at_a_time(_factorise, matrix)


@factorise.defjvp
def _factorise_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    factor, inverse = factorise(primals[0])
    half = jnp.tri(len(factor), dtype=factor.dtype) - jnp.eye(len(factor), dtype=factor.dtype) / 2
    change = half * (inverse @ tangents[0] @ inverse.T)
    return (factor, inverse), (factor @ change, -change @ inverse)


@jax.custom_jvp
def invert_definite(matrix: Array) -> Array:
    """The inverse of a symmetric positive definite matrix."""
    inverse = factorise(matrix)[1]
    return inverse.T @ inverse


@invert_definite.defjvp
def _invert_definite_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    inverse = invert_definite(primals[0])
    return inverse, -inverse @ tangents[0] @ inverse

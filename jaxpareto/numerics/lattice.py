"""Randomly shifted rank-1 lattice rules with the tent transform.

Point k of a rule of N = 2**m points is frac(k g / N + shift). The arithmetic is on unsigned
32-bit integers, whose overflow takes the fractional part, so no table of points is stored. A rule
of R N points is R copies of the rule of N points, each moved by an `offset` along g.
"""

import functools
from importlib import resources
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from jaxpareto.common.checks import check_count
from jaxpareto.common.types import Key, Numbers

MAX_DIMENSION = 1000
MAX_POINTS = 2**24


@functools.cache
def generating_vector() -> np.ndarray:
    """The vector g. Its bits past the 20 that were optimised are arbitrary."""
    with resources.files(__package__).joinpath("lattice.txt").open() as file:
        low = np.loadtxt(file, dtype=np.uint32).ravel()
    return low | (np.roll(low, 1) >> 8 << 20)


def round_points(num_points: int) -> int:
    """Check a number of points, and round it up to a power of two."""
    return 1 << (check_count("num_points", num_points, 2, MAX_POINTS) - 1).bit_length()


def offsets(num_points: int, copies: int) -> np.ndarray:
    """Where `copies` rules of `num_points` start, so that together they are one finer rule."""
    return np.arange(copies, dtype=np.uint32) * np.uint32(2**32 // (num_points * copies))


def random_shift(key: Key, shape: tuple[int, ...]) -> Array:
    """Independent uniform shifts."""
    return jax.random.bits(key, shape, jnp.uint32)


class Lattice(NamedTuple):
    """The generator and the shift of each coordinate, both (..., coordinates)."""

    generator: Array
    shift: Array

    @classmethod
    def along(cls, components: Numbers, shift: Array, offset: ArrayLike = 0) -> "Lattice":
        """The rule whose coordinates use the given `components` of g; the first are the best."""
        generator = jnp.asarray(generating_vector())[components]
        return cls(generator, shift + jnp.asarray(offset, jnp.uint32) * generator)

    def uniform(self, coordinate: ArrayLike, num_points: int, dtype: DTypeLike) -> Array:
        """One coordinate of all points, strictly inside (0, 1)."""
        steps = jnp.arange(num_points, dtype=jnp.uint32) * np.uint32(2**32 // num_points)
        generator, shift = (
            lax.dynamic_index_in_dim(part, coordinate, part.ndim - 1, allow_negative_indices=False)
            for part in self
        )
        position = steps.reshape((1,) * (shift.ndim - 1) + (-1,)) * generator + shift
        folded = jnp.minimum(position, ~position)
        bits = 31 if dtype == jnp.float64 else 23
        return ((folded >> (31 - bits)).astype(jnp.int32).astype(dtype) + 0.5) * 2.0**-bits

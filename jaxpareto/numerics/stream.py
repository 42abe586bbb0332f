"""Random numbers for an inner loop that does little else.

On a CPU, JAX runs its Threefry generator as a loop over whole arrays, and its float64 normals
call a scalar logarithm. Here the same generator is unrolled into one kernel, keyed by a JAX key
and counted by the step of the loop, and normals are made in float32. They are good to 1e-6, and
reach 6.7 standard deviations.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jaxpareto.common.types import Key
from jaxpareto.numerics.normal import single_quantile
from jaxpareto.numerics.special import polynomial

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


def threefry(seed: Array, left: Array, right: Array) -> tuple[Array, Array]:
    """Threefry-2x32 with 20 rounds (Salmon and others, 2011) on the counter (left, right)."""
    words = seed[0], seed[1], seed[0] ^ seed[1] ^ np.uint32(0x1BD11BDA)
    left, right = left + words[0], right + words[1]
    for group in range(1, 6):
        for turn in _ROTATIONS[(group - 1) % 2]:
            left += right
            right = (right << turn | right >> (32 - turn)) ^ left
        left, right = left + words[group % 3], right + words[(group + 1) % 3] + np.uint32(group)
    return left, right


def seed_from(key: Key) -> Array:
    return jax.random.bits(key, (2,), jnp.uint32)


def _bits(seed: Array, step: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    index = jnp.arange(math.prod(shape), dtype=jnp.uint32)
    return threefry(seed, index, jnp.full_like(index, step))


def _unit(bits: Array) -> Array:
    return jnp.minimum((bits.astype(jnp.float32) + 0.5) * 2.0**-32, 1 - 2.0**-24)


def uniform(seed: Array, step: Array, shape: tuple[int, ...]) -> Array:
    """Float32 uniform numbers inside (0, 1), with steps of 2**-32 near zero."""
    return _unit(_bits(seed, step, shape)[0]).reshape(shape)


def _cosine(turn: Array) -> Array:
    """cos(2 pi turn / 2**32), folded to where a short sine series is exact in float32."""
    angle = (2**30 - jnp.minimum(turn, ~turn).astype(jnp.int32)).astype(jnp.float32)
    angle *= math.pi * 2.0**-31
    return angle * polynomial([(-1) ** k / math.factorial(2 * k + 1) for k in range(6)], angle**2)


def normal(seed: Array, step: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Standard normal numbers, by the method of Box and Muller."""
    count = math.prod(shape)
    length_bits, turn = _bits(seed, step, (-(-count // 2),))
    length = jnp.sqrt(-2 * jnp.log((length_bits.astype(jnp.float32) + 0.5) * 2.0**-32))
    # As a loop, this keeps XLA from running the generator again wherever a normal is used.
    pair = lax.map(lambda phase: length * _cosine(turn + phase), np.array([0, 2**30], np.uint32))
    return pair.ravel()[:count].astype(dtype).reshape(shape)


def _keyed_bits(key: Key, count: int) -> tuple[Array, Array]:
    words, index = jax.random.key_data(key), jnp.arange(count, dtype=jnp.uint32)
    return threefry(words if len(words) == 2 else seed_from(key), 0 * index, index)


def keyed_uniform(key: Key, shape: tuple[int, ...]) -> Array:
    """Float32 uniform numbers inside (0, 1), from a key alone."""
    return _unit(_keyed_bits(key, math.prod(shape))[0]).reshape(shape)


def keyed_normal(key: Key, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Standard normal numbers by inversion, from a key alone. They reach 6.3 standard
    deviations."""
    bits = _keyed_bits(key, math.prod(shape))[0]
    tail = (jnp.minimum(bits, ~bits).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-32
    sign = 1 - 2 * (bits >> 31).astype(jnp.int32).astype(jnp.float32)
    return (single_quantile(tail) / sign).astype(dtype).reshape(shape)

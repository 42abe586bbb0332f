"""Random numbers from a JAX key, as JAX's arrays, or from a NumPy generator, as NumPy's.

A sampler that draws through these is written once for both. Either way, like parameters give like
draws from one key or generator, which derivatives and intervals rely on.
"""

from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from scipy import special

from jaxpareto.common.types import Key, Numbers, Scalar
from jaxpareto.numerics import draws, stream

Randomness: TypeAlias = Key | np.random.Generator

#: The normal scores at which the quantiles of a radius are tabulated.
_SCORES = np.linspace(-6.5, 6.5, 1301)

#: About the most numbers that NumPy finishes at a time.
_PIECE = 2**16


def namespace_of(random: Randomness) -> ModuleType:
    return np if isinstance(random, np.random.Generator) else jnp


def key_from(random: Randomness) -> Key:
    """For a sampler that is always compiled."""
    if isinstance(random, np.random.Generator):
        return jax.random.wrap_key_data(
            jax.device_put(random.integers(2**32, size=2, dtype=np.uint32))
        )
    return random


def split(random: Randomness, count: int = 2) -> Sequence[Randomness]:
    if isinstance(random, np.random.Generator):
        return random.spawn(count)
    return list(jax.random.split(random, count))


def uniform(random: Randomness, shape: tuple[int, ...], dtype: DTypeLike = float) -> Numbers:
    """Numbers strictly inside (0, 1)."""
    if isinstance(random, np.random.Generator):
        return np.maximum(random.random(shape), 1e-300)
    return draws.uniform(random, shape, dtype)


def normal(random: Randomness, shape: tuple[int, ...], dtype: DTypeLike = float) -> Numbers:
    if isinstance(random, np.random.Generator):
        return random.standard_normal(shape)
    return stream.keyed_normal(random, shape, dtype)


def exponential(random: Randomness, shape: tuple[int, ...], dtype: DTypeLike = float) -> Any:
    if isinstance(random, np.random.Generator):
        return random.standard_exponential(shape)
    return jax.random.exponential(random, shape, dtype)


def choice(random: Randomness, options: Numbers, count: int) -> Numbers:
    """`count` of the rows of `options`, each as likely as any other."""
    if isinstance(random, np.random.Generator):
        return np.asarray(options)[random.integers(len(options), size=count)]
    return jnp.asarray(options)[jax.random.randint(random, (count,), 0, len(options))]


def radius(random: Randomness, df: Numbers, count: int) -> Numbers:
    """(count,) draws of sqrt(chi2 / df)."""
    if not isinstance(random, np.random.Generator):
        return draws.radius(random, df, count)
    if df > 1e12:
        return np.ones(count)
    quantiles = np.sqrt(special.chdtri(df, special.ndtr(-_SCORES)) / df)
    position = (random.standard_normal(count) - _SCORES[0]) / (_SCORES[1] - _SCORES[0])
    below = np.clip(position.astype(int), 0, len(_SCORES) - 2)
    return quantiles[below] + np.clip(position - below, 0, 1) * np.diff(quantiles)[below]


def in_batches(
    random: Randomness, draw: Callable[[Randomness, int], Array], count: int, batch: int
) -> Array:
    """`draws.in_batches`. NumPy is given only what fits in memory, and draws it at once."""
    if isinstance(random, np.random.Generator):
        return draw(random, count)
    return draws.in_batches(random, draw, count, batch)


def collect(
    random: Randomness,
    propose: Callable[[Randomness], tuple[Numbers, Array]],
    count: int,
    min_acceptance: Scalar,
) -> tuple[Numbers, Numbers]:
    """`draws.collect`, for proposals that are one array."""
    if not isinstance(random, np.random.Generator):
        return draws.collect(random, propose, count, min_acceptance)
    rows, accepted = propose(random.spawn(1)[0])
    kept = np.zeros((count, *rows.shape[1:]))
    filled = tried = 0
    while True:
        new = rows[accepted][: count - filled]
        kept[filled : filled + len(new)] = new
        filled += len(new)
        tried += len(rows)
        if filled == count or tried * min_acceptance >= filled + 10:
            return kept, np.array(filled == count)
        rows, accepted = propose(random.spawn(1)[0])


def finished(
    random: Randomness, finish: Callable[[Randomness, Numbers], Array], rows: Numbers
) -> Array:
    """`finish(random, rows)`, which keeps their shape. NumPy overwrites them, a piece at a time."""
    if not isinstance(random, np.random.Generator):
        return finish(random, rows)
    for piece in np.array_split(rows, rows.size // _PIECE + 1):
        piece[:] = finish(random, piece)
    return namespace_of(random).asarray(rows)

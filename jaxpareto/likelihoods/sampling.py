"""Drawing a minibatch from a table of terms, with shapes that do not depend on the draw."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpareto.common.types import Key, Numbers
from jaxpareto.runtime.batching import resized, round_length


def sample_rows(key: Key, eligible: Numbers, size: int) -> tuple[Array, Array]:
    """`size` of the `eligible` rows, or as many as the table has, with their weights.

    A weighted sum over them has the sum over all as its mean. They are spread evenly over the
    table, which keeps any order that it has. If there are too few, the rest have no weight.
    """
    size = min(size, len(eligible))
    ranks, stratum = jnp.cumsum(eligible), jnp.arange(size)
    total = ranks[-1]
    drawn = (stratum + jax.random.uniform(key, (size,))) * (total / size)
    rank = jnp.minimum(jnp.where(total > size, drawn.astype(int), stratum), total - 1)
    weight = jnp.where(total > size, total / size, stratum < total)
    return jnp.searchsorted(ranks, rank + 1), weight


def sample_days(key: Key, row: Numbers, days: int, size: int, most: int) -> tuple[Array, Array]:
    """The terms of `size` days, in their order, and their weights. Any further ones have none.

    `row` is each term's day plus one, or 0 for a term that is never drawn. A day has at `most` so
    many. They stay together because those of opposite sign nearly cancel.
    """
    is_event = jnp.zeros(1 + days, bool).at[row].set(True).at[0].set(False)
    drawn, weight = sample_rows(key, is_event, size)
    weights = jnp.zeros(1 + days).at[drawn].add(weight)[row]
    (terms,) = jnp.nonzero(weights > 0, size=min(size * most, len(weights)))
    return terms, jnp.where(jnp.arange(len(terms)) < jnp.count_nonzero(weights), weights[terms], 0)


class MassPasses(NamedTuple):
    """One plus the number of each pass that belongs to a mass, and then zeros.

    A likelihood is not linear in a mass, so a minibatch has all of a mass's passes or none.
    """

    #: Those of the masses that others build on, or that have many passes.
    kept: Numbers
    #: The others, a mass after a mass, and how many of its own come before each.
    optional: Numbers
    place: Numbers

    @classmethod
    def of(cls, mass: np.ndarray, parent: np.ndarray, width: int) -> "MassPasses":
        """From each pass's mass, or -1; and `Layout.mass_parent`."""
        (passes,) = np.nonzero(mass >= 0)
        own = mass[passes]
        is_kept = (np.bincount(own)[own] > width) | np.isin(own + 1, parent)
        optional = passes[~is_kept][np.argsort(own[~is_kept], kind="stable")]
        place = np.arange(len(optional)) - np.searchsorted(mass[optional], mass[optional])
        return cls(*(part.astype(np.int32) for part in (passes[is_kept] + 1, optional + 1, place)))

    def rounded(self) -> "MassPasses":
        return MassPasses(*(resized(a, round_length(max(len(a), 256), 2**16)) for a in self))

    def sample(self, key: Key, share: float, width: int) -> tuple[Array, Array]:
        """One plus each chosen pass, or zero, and what its mass then counts for.

        About this `share` of the optional masses are chosen: those that start in a random window.
        """
        kept = jnp.asarray(self.kept)
        if not len(self.optional):
            return kept, jnp.ones(len(kept))
        window = int(np.ceil(share * len(self.optional)))
        offset, total = jnp.arange(window + width - 1), jnp.count_nonzero(self.optional)
        index = (jax.random.randint(key, (), 0, total) + offset) % jnp.maximum(total, 1)
        start, length = offset - jnp.asarray(self.place)[index], jnp.minimum(window, total)
        chosen = jnp.where((start >= 0) & (start < length), jnp.asarray(self.optional)[index], 0)
        scale = jnp.full(len(chosen), total / jnp.maximum(length, 1))
        return jnp.append(kept, chosen), jnp.append(jnp.ones(len(kept)), scale)

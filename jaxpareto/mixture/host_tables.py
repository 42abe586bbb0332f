"""The tables of a mixture's radius, worked out in NumPy for a search on the host.

They depend on alpha and beta alone, and are most of what a likelihood of the mixture takes to
compile. A search knows those two numbers before each call, so it hands the tables in, together with
their slopes. The program then has the value and the first derivative, and no second one.
"""

import functools
from typing import NamedTuple

import jax
import numpy as np

from jaxpareto.common.types import PyTree
from jaxpareto.mixture.marginal import Marginal
from jaxpareto.mixture.pairs import pair_laws
from jaxpareto.mixture.radius import Radius

#: The steps of the differences: this share of alpha, and of alpha plus beta.
STEP = 1e-6


class HostTables(NamedTuple):
    """A `Marginal`, or what `pair_laws` gives."""

    origin: Radius
    values: PyTree
    by_alpha: PyTree
    by_beta: PyTree

    def at(self, radius: Radius) -> PyTree:
        """For a traced `radius` whose value is that of the origin."""
        alpha = radius.alpha - self.origin.alpha
        beta = radius.beta - self.origin.beta
        return jax.tree.map(
            lambda value, by_alpha, by_beta: value + alpha * by_alpha + beta * by_beta, *self[1:]
        )


def _radius(alpha: float, beta: float) -> Radius:
    return jax.tree.map(np.asarray, Radius._make([alpha, beta]))


@functools.lru_cache(16)
def host_marginal(alpha: float, beta: float) -> Marginal:
    """The samples behind one answer ask for the same few again and again."""
    return Marginal.of(_radius(alpha, beta))


@functools.lru_cache(16)
def host_tables(alpha: float, beta: float, for_pairs: bool, holds_beta: bool) -> HostTables:
    """They hold NaN where the two are out of their domain. A beta that is held gets no slope."""

    def tables(alpha: float, beta: float) -> PyTree:
        radius = _radius(alpha, beta)
        return pair_laws(radius) if for_pairs else Marginal.of(radius)

    def slopes(moved: PyTree, step: float) -> PyTree:
        return jax.tree.map(lambda after, before: (after - before) / step, moved, values)

    # Beta multiplies the log of the radius, which is about 1 / alpha or less.
    alpha_step = STEP * alpha
    beta_step = STEP * (beta + alpha)
    with np.errstate(all="ignore"):
        values = tables(alpha, beta)
        by_alpha = slopes(tables(alpha + alpha_step, beta), alpha_step)
        by_beta = slopes(values if holds_beta else tables(alpha, beta + beta_step), beta_step)
    return HostTables(_radius(alpha, beta), values, by_alpha, by_beta)

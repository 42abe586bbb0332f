"""The elliptical models at two sites on one day."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxpareto.elliptical.anchoring import pair_spread
from jaxpareto.models.interface import EXACT, TermBatch
from jaxpareto.numerics import normal, student


class PairTables(NamedTuple):
    """What the terms of a pairwise likelihood share."""

    #: (pairs,) each.
    gamma: Array
    log_spread: Array
    precision: Array
    alpha: Array
    #: The t law with alpha + 1 degrees of freedom, or None where that is the normal law.
    tail: Array | None

    @classmethod
    def of(cls, gamma: Array, alpha: Array, is_finite: bool) -> "PairTables":
        spread = pair_spread(gamma, alpha)
        tail = student.tail_table(alpha + 1) if is_finite else None
        return cls(gamma, jnp.log(spread), 1 / spread, alpha, tail)


def log_pair_terms(tables: PairTables, terms: TermBatch) -> Array:
    """Equation (14) for two sites: -V_1 = T(x) / y_1**2, and -V_12 its derivative in y_2.

    T is the t law with alpha + 1 degrees of freedom, and x the standardised anchored value. An
    integrated term is one of equation (11).
    """
    gamma, log_spread, precision = (part[terms.group] for part in tables[:3])
    alpha, (anchor, other) = tables.alpha, terms.log_y.T
    ratio = other - anchor
    if tables.tail is None:
        x = (ratio + gamma) * precision
        log_cdf = normal.log_cdf_and_hazard(jnp.minimum(x, normal.FAR))[0]
        density = -x * x / 2 - normal.LOG_ROOT_TWO_PI
    else:
        x = (alpha * jnp.expm1(ratio / alpha) + gamma) * precision
        log_cdf = student.tabled_log_cdf(x, tables.tail)
        density = student.log_density(x * x, 1, alpha + 1) + ratio / alpha
    value = jnp.where(terms.role[:, 0] == EXACT, density - other - log_spread, log_cdf)
    return jnp.where(jnp.isfinite(x), value - jnp.where(terms.integrated, 1, 2) * anchor, jnp.nan)

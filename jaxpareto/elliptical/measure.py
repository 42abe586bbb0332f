"""The exponent measure of the elliptical models: its intensity, V and the derivatives of V."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpareto.common.checks import as_float
from jaxpareto.common.types import Key
from jaxpareto.elliptical import terms
from jaxpareto.elliptical.anchoring import is_elliptical, pair_spread
from jaxpareto.elliptical.terms import AnchoredTerm
from jaxpareto.models.interface import ABSENT, CENSORED, EXACT, Day
from jaxpareto.numerics import lattice, student
from jaxpareto.numerics.guide import fit_guide, in_best_order, typical_drift
from jaxpareto.numerics.probabilities import BLOCK
from jaxpareto.numerics.sweep import log_integral
from jaxpareto.runtime.batching import map_terms


def _integrate(term: AnchoredTerm, key: Key, num_points: int) -> Array:
    if len(term.role) == 0:
        return terms.condition(term)[0]
    order, region = in_best_order(terms.condition(term)[1])
    guide, block = fit_guide(region, typical_drift(region)), min(num_points, BLOCK)
    log_factor, in_x = terms.split(term.reordered(order))
    shift = lattice.random_shift(key, (len(order) + 2,))

    def part(offset: Array) -> Array:
        log_density, integrand, rule = terms.prepare(
            in_x, guide, shift, offset, block, term.gamma.dtype
        )
        return log_density + log_integral(integrand, rule)

    parts = lax.map(part, jnp.asarray(lattice.offsets(block, num_points // block)))
    return log_factor + jax.nn.logsumexp(parts, b=1 / len(parts))


def log_intensity(gamma: Array, alpha: Array, y: Array) -> Array:
    """log lambda(y), the signed intensity of section 3.2, with NaN for a missing site."""
    seen = ~jnp.isnan(y)
    size = jnp.where(seen, jnp.abs(y), 1)
    anchor = jnp.argmax(jnp.where(seen, size, -1))
    term, order = terms.anchored(
        gamma, alpha, jnp.log(size), jnp.where(seen, EXACT, ABSENT), anchor
    )
    # The signed intensity is even, so signs count relative to the anchor's.
    flipped = seen & ((y < 0) != (y[anchor] < 0))
    value = terms.condition(term._replace(negative=flipped[order[1:]]))[0]
    possible = seen.any() & jnp.all(size > 0) & (is_elliptical(alpha) | (y[anchor] > 0))
    return jnp.where(possible, value, -jnp.inf)


def log_conditional(gamma: Array, alpha: Array, y: Array, given: Array) -> Array:
    """log lambda(given, y) - log lambda(given): equation (13)."""
    count = len(given)
    marginal = log_intensity(gamma[:count, :count], alpha, given)
    joint = log_intensity(gamma, alpha, jnp.concatenate([given, y]))
    return jnp.where(jnp.isfinite(marginal), joint - marginal, -jnp.inf)


def log_partial(gamma: Array, alpha: Array, day: Day) -> Array:
    """log(-V_I(y)) = log lambda(y_I) + log P(Y_C <= y_C | Y_I = y_I): equation (14)."""
    (gamma, alpha, y), exact = as_float(gamma, alpha, day.y), day.exact
    role = jnp.where(exact, EXACT, jnp.where(day.observed, CENSORED, ABSENT))
    log_y = jnp.where(y > 0, jnp.log(jnp.where(y > 0, y, 1)), -jnp.inf)
    term = terms.anchored(gamma, alpha, log_y, role, jnp.argmax(jnp.where(exact, y, -1)))[0]
    return _integrate(term, day.key, day.num_points)


def exponent(gamma: Array, alpha: Array, day: Day) -> Array:
    """V(z) = sum_j Lambda(y_j > z_j, y_i <= z_i for i < j), which equals equation (11)."""
    (gamma, alpha, z), sites = as_float(gamma, alpha, day.y), jnp.arange(len(day.y))

    def first_exceedance(site: Array) -> Array:
        role = jnp.where(
            site == sites, EXACT, jnp.where(day.observed & (sites < site), CENSORED, ABSENT)
        )
        term = terms.anchored(gamma, alpha, jnp.log(z), role, site)[0]._replace(integrated=True)
        log_mass = _integrate(term, jax.random.fold_in(day.key, site), day.num_points)
        return jnp.where(day.observed[site], jnp.exp(log_mass), 0)

    return jnp.sum(map_terms(first_exceedance, sites, len(sites) * day.num_points))


def pair_coefficient(gamma: Array, alpha: Array) -> Array:
    """V(1, 1) = 2 T(gamma / spread): equation (11) for two sites."""
    apart = gamma != 0
    gamma = jnp.where(apart, gamma, jnp.minimum(alpha, 1))
    value = 2 * jnp.exp(student.log_cdf(gamma / pair_spread(gamma, alpha), alpha + 1))
    return jnp.where(apart, value, 1)


def log_maxima_pair(gamma: Array, alpha: Array, log_z: Array) -> Array:
    """The log density of two max-stable values `log_z` (2, ...): (V_1 V_2 - V_12) exp(-V).

    Each -V_i is as in `pairs.log_pair_terms`, and V = -z_1 V_1 - z_2 V_2 is equation (11).
    """
    ratio, spread = log_z[::-1] - log_z, pair_spread(gamma, alpha)
    x = (alpha * jnp.expm1(ratio / alpha) + gamma[None]) / spread[None]
    log_cdf, density = student.log_cdf(x, alpha + 1), student.log_density(x[0] ** 2, 1, alpha + 1)
    together = density + ratio[0] / alpha + log_z[1] - jnp.log(spread)
    value = jnp.logaddexp(log_cdf[0] + log_cdf[1], together)
    return value - jnp.sum(2 * log_z + jnp.exp(log_cdf - log_z), axis=0)

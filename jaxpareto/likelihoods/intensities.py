"""Intensities, the exponent function and its derivatives, as pure functions of a model.

In all of them NaN marks a missing site, which is marginalised out, and values may have leading
batch axes. Traced arguments outside their domain make the logarithms -inf and the exponent
function +inf, so that a log-likelihood built from them is -inf.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxpareto.common.checks import as_float, is_concrete
from jaxpareto.coordinates.sites import Sites, check_sites
from jaxpareto.elliptical import terms
from jaxpareto.elliptical.processes import (
    Model,
    check_definite,
    check_model,
    is_elliptical,
    pair_spread,
)
from jaxpareto.elliptical.terms import ABSENT, CENSORED, EXACT, Term
from jaxpareto.numerics import lattice, student
from jaxpareto.numerics.probabilities import BLOCK
from jaxpareto.runtime.compiling import precise_jit

#: The most sites in one call of `exponent` or `log_partial_exponent`.
MAX_SITES = 500


def _integrate(term: Term, key: Array, num_points: int) -> Array:
    if len(term.role) == 0:
        return terms.condition(term)[0]
    order, guide = terms.plan(term)
    term, block = term.reordered(order), min(num_points, BLOCK)
    shift = lattice.random_shift(key, (len(order) + 2,))
    term, guide, shift = jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], (term, guide, shift))
    parts = lax.map(
        lambda at: terms.log_values(term, guide, shift, at[None], block, term.gamma.dtype)[0],
        jnp.asarray(lattice.offsets(block, num_points // block)),
    )
    return jax.nn.logsumexp(parts, b=1 / len(parts))


def _log_intensity(gamma: Array, alpha: Array, y: Array) -> Array:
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


def _log_conditional(gamma: Array, alpha: Array, y: Array, given: Array) -> Array:
    count = len(given)
    marginal = _log_intensity(gamma[:count, :count], alpha, given)
    joint = _log_intensity(gamma, alpha, jnp.concatenate([given, y]))
    return jnp.where(jnp.isfinite(marginal), joint - marginal, -jnp.inf)


def _log_partial(
    gamma: Array, alpha: Array, y: Array, exceeds: Array, *, key: Array, num_points: int
) -> Array:
    seen = ~jnp.isnan(y)
    exact = seen & (exceeds != 0)
    role = jnp.where(exact, EXACT, jnp.where(seen & (y < jnp.inf), CENSORED, ABSENT))
    log_y = jnp.where(y > 0, jnp.log(jnp.where((role != ABSENT) & (y > 0), y, 1)), -jnp.inf)
    term = terms.anchored(gamma, alpha, log_y, role, jnp.argmax(jnp.where(exact, y, -1)))[0]
    possible = exact.any() & ~jnp.any((y < 0) | (exact & ((y == 0) | (y == jnp.inf))))
    return jnp.where(possible, _integrate(term, key, num_points), -jnp.inf)


def _exponent(gamma: Array, alpha: Array, z: Array, *, key: Array, num_points: int) -> Array:
    seen = (z > 0) & (z < jnp.inf)
    level, sites = jnp.where(seen, z, 1), jnp.arange(len(z))

    def first_exceedance(site: Array) -> Array:
        earlier = seen & (sites < site)
        role = jnp.where(site == sites, EXACT, jnp.where(earlier, CENSORED, ABSENT))
        term = terms.anchored(gamma, alpha, jnp.log(level), role, site)[0]._replace(integrated=True)
        log_mass = _integrate(term, jax.random.fold_in(key, site), num_points)
        return jnp.where(seen[site], jnp.exp(log_mass), 0)

    total = jnp.sum(lax.map(jax.checkpoint(first_exceedance), sites))
    return jnp.where(jnp.any(z <= 0), jnp.inf, total)


def _impossible(kernel: Callable) -> float:
    return np.inf if kernel is _exponent else -np.inf


@functools.partial(precise_jit, static_argnames=["kernel", "num_points"])
def _evaluate(
    kernel: Callable, model: Model, points: Array, values: tuple, key: Any, num_points: int | None
) -> Array:
    """Apply `kernel` over the batch axes of `values`."""
    gamma, alpha, *values = as_float(*model.at(points), *values)  # type: ignore[assignment]
    options = {} if key is None else {"key": key, "num_points": num_points}
    batch = jnp.broadcast_shapes(*(value.shape[:-1] for value in values))
    rows = [jnp.broadcast_to(v, (*batch, v.shape[-1])).reshape(-1, v.shape[-1]) for v in values]

    def one(row: list[Array]) -> Array:
        return kernel(gamma, alpha, *row, **options)

    result = lax.map(one, rows).reshape(batch) if batch else one(list(values))
    return jnp.where(model.in_domain() & ~jnp.isnan(result), result, _impossible(kernel))


def _run(
    kernel: Callable, model: Model, points: Any, *values: Any, key: Any = None, num_points: int = 2
) -> Array:
    if key is not None and len(points) > MAX_SITES:
        raise ValueError(f"There are {len(points)} sites; this kernel takes at most {MAX_SITES}.")
    result = _evaluate(kernel, model, points, values, key, lattice.round_points(num_points))
    if is_concrete(result) and (np.asarray(result) == _impossible(kernel)).any():
        check_definite(model, points)
    return result


def _density_values(name: str, y: Any, model: Model, sites: Sites) -> Any:
    y = sites.columns(name, y)
    sites.refuse(name, y, np.isinf, "is infinite. Mark a missing value with NaN.")
    sites.refuse(name, y, lambda y: y == 0, "is zero. Use log_partial_exponent on the boundary.")
    if not model.elliptical:
        sites.refuse(name, y, lambda y: y < 0, "is negative, which BrownResnick rules out.")
    if is_concrete(y) and np.isnan(y).all(axis=-1).any():
        raise ValueError(f"{name} is missing at every site.")
    return y


def log_intensity(model: Model, sites: Sites, y: ArrayLike) -> Array:
    """The log density lambda(y) of the exponent measure at `y` (..., D).

    For `ExtremalT` this is the paper's intensity on all of R^D, so `y` may be negative; the
    negative part is what the process maps to zero.
    """
    check_model(model, sites)
    return _run(_log_intensity, model, sites.points, _density_values("y", y, model, sites))


def log_conditional_intensity(
    model: Model, sites: Sites, y: ArrayLike, *, given_sites: Sites, given_y: ArrayLike
) -> Array:
    """The log density of `y` (..., D) at `sites`, given `given_y` (..., d) at `given_sites`."""
    check_model(model, sites)
    check_sites(given_sites, "given_sites")
    y = _density_values("y", y, model, sites)
    given_y = _density_values("given_y", given_y, model, given_sites)
    if is_concrete(sites, given_sites) and (same := sites.distances(given_sites) == 0).any():
        raise ValueError(
            f"{sites.label(same.any(axis=1).argmax())} is also a given site, so its value has "
            "no density. Leave it out of sites."
        )
    points = jnp.concatenate([given_sites.points, sites.like(given_sites).points])
    return _run(_log_conditional, model, points, y, given_y)


def log_partial_exponent(
    model: Model,
    sites: Sites,
    y: ArrayLike,
    exceeds: ArrayLike,
    *,
    key: Array,
    num_points: int = 4096,
) -> Array:
    """log(-V_I(y)), the derivative of the exponent function in the components I.

    Parameters
    ----------
    y : (..., D)
        Values in I, and elsewhere the levels that the process stays below. Level zero gives the
        density on that face of the boundary.
    exceeds : (..., D)
        The boolean mask of I, with at least one site.
    key, num_points
        The randomisation and size of the lattice rule.
    """
    check_model(model, sites)
    y, exceeds = sites.columns("y", y), sites.columns("exceeds", exceeds)
    sites.refuse("exceeds", exceeds, lambda e: (e != 0) & (e != 1), "is not true or false.")
    sites.refuse("y", y, lambda y: y < 0, "is negative.")
    if is_concrete(y, exceeds):
        exact = np.where(exceeds, y, np.nan)
        sites.refuse("y", exact, lambda y: (y == 0) | (y == np.inf), "is 0 or inf, yet exceeds.")
        if np.isnan(exact).all(axis=-1).any():
            raise ValueError("exceeds must mark at least one observed site. For none use exponent.")
    return _run(_log_partial, model, sites.points, y, exceeds, key=key, num_points=num_points)


def exponent(
    model: Model, sites: Sites, z: ArrayLike, *, key: Array, num_points: int = 4096
) -> Array:
    """The exponent function V(z) = -log P(Z <= z) of the max-stable process.

    `z` is (..., D), or one level for all sites; V(1) is the extremal coefficient of the sites.
    `key` and `num_points` set the lattice rule of each of its D terms.
    """
    check_model(model, sites)
    z = sites.per_site("z", z) if np.ndim(z) == 0 else sites.columns("z", z)
    sites.refuse("z", z, lambda z: z < 0, "is negative.")
    return _run(_exponent, model, sites.points, z, key=key, num_points=num_points)


@precise_jit
def _pair_coefficient(model: Model, a: Array, b: Array) -> Array:
    gamma, alpha = as_float(model.semivariogram(a, b), model.tail_index)
    apart = gamma != 0
    gamma = jnp.where(apart, gamma, jnp.minimum(alpha, 1))
    value = 2 * jnp.exp(student.log_cdf(gamma / pair_spread(gamma, alpha), alpha + 1))
    return jnp.where(model.in_domain() & ~jnp.isnan(value), jnp.where(apart, value, 1), jnp.inf)


def extremal_coefficient(
    model: Model, distance: ArrayLike | Sites, *, angle: ArrayLike = 0.0
) -> Array:
    """The extremal coefficient of two sites: 1 for complete dependence, 2 for independence.

    Parameters
    ----------
    distance
        Distances of any shape, or `Sites` for the (D, D) matrix of all their pairs.
    angle
        The direction of the distances in radians, which matters for an `Anisotropic` model.
    """
    if isinstance(distance, Sites):
        check_model(model, distance)
        return _pair_coefficient(model, distance.points[:, None], distance.points[None])
    check_model(model, Sites(np.zeros((1, 2))))
    distance, angle = jnp.broadcast_arrays(*as_float(distance, angle))
    usable = (distance >= 0) & (distance < jnp.inf)
    if is_concrete(usable) and not usable.all():
        raise ValueError("distance must be finite and not negative.")
    lag = distance[..., None] * jnp.stack([jnp.cos(angle), jnp.sin(angle)], axis=-1)
    return jnp.where(usable, _pair_coefficient(model, lag, jnp.zeros_like(lag)), jnp.inf)

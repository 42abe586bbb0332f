"""Intensities, the exponent function and its derivatives, as pure functions of a model.

In all of them NaN marks a missing site, which is marginalised out, and values may have leading
batch axes. Traced arguments outside their domain make the logarithms -inf and the exponent
function +inf, so that a log-likelihood built from them is -inf.
"""

import functools
from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxpareto.common.checks import as_float, is_concrete
from jaxpareto.common.types import Key, Numbers, Table
from jaxpareto.coordinates.places import Places
from jaxpareto.coordinates.sites import Sites, check_sites
from jaxpareto.elliptical import measure
from jaxpareto.elliptical.processes import Elliptical, elliptical
from jaxpareto.models.interface import Day, Model, check_model
from jaxpareto.models.varying import at_centre
from jaxpareto.models.warping import unwarped
from jaxpareto.numerics import lattice
from jaxpareto.numerics.probabilities import SINGLE_POINTS
from jaxpareto.runtime.compiling import precise_jit, tuned_jit, unoptimised

#: The most sites in one call of `exponent` or `log_partial_exponent`.
MAX_INTEGRATED = 500


def _log_intensity(model: Elliptical, places: Places, y: Array) -> Array:
    return measure.log_intensity(*as_float(*model.at(places), y))


def _log_conditional(model: Elliptical, places: Places, y: Array, given: Array) -> Array:
    return measure.log_conditional(*as_float(*model.at(places), y, given))


def _log_partial(
    model: Model, places: Places, y: Array, exceeds: Array, key: Key, count: int
) -> Array:
    exact, seen = ~jnp.isnan(y) & (exceeds != 0), y < jnp.inf
    possible = exact.any() & ~jnp.any((y < 0) | (exact & ((y == 0) | ~seen)))
    value = model.log_density(Day(places, jnp.where(seen, y, 1), exact, seen, key, count))
    return jnp.where(possible, value, -jnp.inf)


def _exponent(model: Model, places: Places, z: Array, key: Key, count: int) -> Array:
    seen = (z > 0) & (z < jnp.inf)
    value = model.event_mass(Day(places, jnp.where(seen, z, 1), seen, seen, key, count))
    return jnp.where(jnp.any(z <= 0), jnp.inf, value)


def _impossible(kernel: Callable) -> float:
    return np.inf if kernel is _exponent else -np.inf


@functools.partial(precise_jit, static_argnames=["kernel", "num_points"])
def _evaluate(
    kernel: Callable, model: Model, places: Places, values: tuple, key: Key | None, num_points: int
) -> Array:
    """Apply `kernel` over the batch axes of `values`."""
    values, rule = as_float(*values), () if key is None else (key, num_points)
    batch = jnp.broadcast_shapes(*(value.shape[:-1] for value in values))
    rows = [jnp.broadcast_to(v, (*batch, v.shape[-1])).reshape(-1, v.shape[-1]) for v in values]

    def one(row: Sequence[Array]) -> Array:
        return kernel(model, places, *row, *rule)

    result = lax.map(one, rows).reshape(batch) if batch else one(values)
    return jnp.where(model.in_domain() & ~jnp.isnan(result), result, _impossible(kernel))


def _run(
    kernel: Callable,
    model: Model,
    places: Places,
    *values: Numbers,
    key: Key | None = None,
    num_points: int = 2,
) -> Array:
    if key is not None and len(places) > MAX_INTEGRATED:
        raise ValueError(
            f"There are {len(places)} sites; this kernel takes at most {MAX_INTEGRATED}."
        )
    result = _evaluate(kernel, model, places, values, key, lattice.round_points(num_points))
    if is_concrete(result) and (np.asarray(result) == _impossible(kernel)).any():
        model.explain(places)
    return result


def _density_values(name: str, y: Table, model: Model, sites: Sites) -> Numbers:
    y = sites.columns(name, y)
    sites.refuse(name, y, np.isinf, "is infinite. Mark a missing value with NaN.")
    sites.refuse(name, y, lambda y: y == 0, "is zero. Use log_partial_exponent on the boundary.")
    if not elliptical(model, "An intensity").has_zeros:
        sites.refuse(name, y, lambda y: y < 0, "is negative, which BrownResnick rules out.")
    if is_concrete(y) and np.isnan(y).all(axis=-1).any():
        raise ValueError(f"{name} is missing at every site.")
    return y


def log_intensity(model: Model, sites: Sites, y: ArrayLike) -> Array:
    """The log density lambda(y) of the exponent measure at `y` (..., D).

    For `ExtremalT` this is the paper's intensity on all of R^D, so `y` may be negative; the
    negative part is what the process maps to zero.

    With t = sign(y) abs(y)**(1 / alpha) and the correlation matrix S, as in section 3.2::

        lambda(y) = c |S|**(-1/2) prod_j |y_j|**(1 / alpha - 1) (t' S^-1 t)**(-(alpha + D) / 2),
        c = (alpha sqrt(pi))**(1 - D) Gamma((alpha + D) / 2) / Gamma((alpha + 1) / 2).

    Parameters
    ----------
    model
        An `ExtremalT` or a `BrownResnick`.
    sites
        The D places.
    y : (..., D)
        Values on the Pareto scale; NaN is missing.

    Returns
    -------
    Array
        One value for each row, of shape (...).

    Examples
    --------
    >>> model = jp.ExtremalT(jp.Stable(range=100.0, smoothness=1.0), alpha=5.0)
    >>> sites = jp.Sites([[0.0, 0.0], [30.0, 0.0], [0.0, 40.0]])
    >>> round(float(jp.log_intensity(model, sites[:1], [2.0])), 3)  # 1 / y**2 at one site
    -1.386
    """
    check_model(model, sites)
    return _run(_log_intensity, model, sites.places, _density_values("y", y, model, sites))


def log_conditional_intensity(
    model: Model, sites: Sites, y: ArrayLike, *, given_sites: Sites, given_y: ArrayLike
) -> Array:
    """The log density of `y` (..., D) at `sites`, given `given_y` (..., d) at `given_sites`.

    This is equation (13): lambda(y | y_0) = lambda(y, y_0) / lambda(y_0), the density of a t vector
    with d + alpha degrees of freedom raised to the power alpha.

    Parameters
    ----------
    model
        An `ExtremalT` or a `BrownResnick`.
    sites
        The D places.
    y : (..., D)
        Values on the Pareto scale.
    given_sites
        The d places that are given.
    given_y : (..., d)
        Their values; NaN is missing.

    Returns
    -------
    Array
        One value for each row, of shape (...).

    Examples
    --------
    >>> model = jp.ExtremalT(jp.Stable(range=100.0, smoothness=1.0), alpha=5.0)
    >>> sites = jp.Sites([[0.0, 0.0], [30.0, 0.0], [0.0, 40.0]])
    >>> given = {"given_sites": sites[:2], "given_y": [30.0, 25.0]}
    >>> jp.log_conditional_intensity(model, sites[2], [[20.0], [40.0]], **given).shape
    (2,)
    """
    check_model(model, sites)
    check_sites(given_sites, "given_sites")
    y = _density_values("y", y, model, sites)
    given_y = _density_values("given_y", given_y, model, given_sites)
    if is_concrete(sites, given_sites) and (same := sites.distances(given_sites) == 0).any():
        raise ValueError(
            f"{sites.label(same.any(axis=1).argmax())} is also a given site, so its value has "
            "no density. Leave it out of sites."
        )
    places = given_sites.places.joined(sites.like(given_sites).places)
    return _run(_log_conditional, model, places, y, given_y)


def log_partial_exponent(
    model: Model,
    sites: Sites,
    y: ArrayLike,
    exceeds: ArrayLike,
    *,
    key: Key,
    num_points: int = SINGLE_POINTS,
) -> Array:
    """log(-V_I(y)), the derivative of the exponent function in the components I.

    This is equation (14): -V_I(y) = lambda(y_I) P(Y_C <= y_C | Y_I = y_I), for the other sites C.
    The probability is that of a t vector with len(I) + alpha degrees of freedom.

    Parameters
    ----------
    model
        An `ExtremalT`, a `BrownResnick` or another `Model`.
    sites
        The D places.
    y : (..., D)
        Values in I, and elsewhere the levels that the process stays below. Level zero gives the
        density on that face of the boundary.
    exceeds : (..., D)
        The boolean mask of I, with at least one site.
    key, num_points
        The randomisation and size of the lattice rule.

    Returns
    -------
    Array
        One value for each row, of shape (...).

    Examples
    --------
    >>> model = jp.ExtremalT(jp.Stable(range=100.0, smoothness=1.0), alpha=5.0)
    >>> sites = jp.Sites([[0.0, 0.0], [30.0, 0.0], [0.0, 40.0]])
    >>> value = jp.log_partial_exponent(model, sites[:2], [1.0, 1.0], [True, False], key=key)
    >>> round(2 * float(np.exp(value)), 2)  # V(1, 1), by equation (11)
    1.62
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
    return _run(_log_partial, model, sites.places, y, exceeds, key=key, num_points=num_points)


def exponent(
    model: Model, sites: Sites, z: ArrayLike, *, key: Key, num_points: int = SINGLE_POINTS
) -> Array:
    """The exponent function V(z) = -log P(Z <= z) of the max-stable process.

    `z` is (..., D), or one level for all sites; V(1) is the extremal coefficient of the sites.
    `key` and `num_points` set the lattice rule of each of its D terms.

    This is equation (11): V(z) = sum_j P(Y <= z | Y_j = z_j) / z_j, with a t probability in each
    term. It is computed by an equal sum that has less noise.

    Parameters
    ----------
    model
        An `ExtremalT`, a `BrownResnick` or another `Model`.
    sites
        The D places.
    z : (..., D)
        Levels on the Pareto scale. NaN or inf leaves a site out.
    key
        A JAX random key.
    num_points
        The size of each lattice rule.

    Returns
    -------
    Array
        One value for each row, of shape (...).

    Examples
    --------
    >>> model = jp.ExtremalT(jp.Stable(range=100.0, smoothness=1.0), alpha=5.0)
    >>> sites = jp.Sites([[0.0, 0.0], [30.0, 0.0], [0.0, 40.0]])
    >>> round(float(jp.exponent(model, sites[:2], 1.0, key=key)), 2)
    1.62
    """
    check_model(model, sites)
    z = sites.per_site("z", z) if np.ndim(z) == 0 else sites.columns("z", z)
    sites.refuse("z", z, lambda z: z < 0, "is negative.")
    return _run(_exponent, model, sites.places, z, key=key, num_points=num_points)


def pair_coefficients(model: Model, pairs: Places, level: ArrayLike) -> Array:
    """The extremal coefficients of `pairs` (..., 2) at one `level`."""
    with unoptimised(np.size(pairs.values) < 10**5):
        return _pair_coefficients(model, pairs, level)


@tuned_jit()
def _pair_coefficients(model: Model, pairs: Places, level: ArrayLike) -> Array:
    *shape, _, width = pairs.values.shape
    flat = Places(pairs.values.reshape(-1, 2, width), pairs.covariate_names)
    value = model.pair_coefficients(flat, *as_float(level)).reshape(shape)
    return jnp.where(model.in_domain() & ~jnp.isnan(value), value, jnp.inf)


def extremal_coefficient(
    model: Model, distance: ArrayLike | Sites, *, angle: ArrayLike = 0.0, level: float | None = None
) -> Array:
    """The extremal coefficient of two sites: 1 for complete dependence, 2 for independence.

    It is V(1, 1) in equation (11): 2 T(sqrt((alpha + 1) (1 - rho) / (1 + rho))) for the correlation
    rho, where T is the t law with alpha + 1 degrees of freedom.

    Parameters
    ----------
    model
        An `ExtremalT`, a `BrownResnick` or another `Model`.
    distance
        Distances of any shape, or `Sites` for the (D, D) matrix of all their pairs. Distances alone
        take a `Varying` range at its centre, and are measured in any warped space.
    angle
        The direction of the distances in radians, which matters for an `Anisotropic` model.
    level
        On the Pareto scale, for a `ScaleMixture`, whose coefficient changes with it: it is `level`
        times the probability that either site is above `level`.

    Returns
    -------
    Array
        Shaped like `distance`, or (D, D).

    Examples
    --------
    >>> model = jp.ExtremalT(jp.Stable(range=100.0, smoothness=1.0), alpha=5.0)
    >>> jp.extremal_coefficient(model, np.array([0.0, 30.0])).round(2).tolist()
    [1.0, 1.62]
    """
    model = model if isinstance(distance, Sites) else at_centre(unwarped(model))
    check_model(model, distance if isinstance(distance, Sites) else Sites(np.zeros((1, 2))))
    if not model.describes_all_days:
        level = 1.0
    elif level is None or (is_concrete(level) and not 2 < level <= model.largest_value):
        raise ValueError(
            f"The extremal coefficient of {type(model).__name__} changes with the level. Give "
            f"level=, from above 2 to {model.largest_value:g}; 20 is the 95% quantile."
        )
    if isinstance(distance, Sites):
        pairs = distance.places[np.moveaxis(np.indices((len(distance),) * 2), 0, -1)]
        return pair_coefficients(model, pairs, level)
    distance, angle = jnp.broadcast_arrays(*as_float(distance, angle))
    usable = (distance >= 0) & (distance < jnp.inf)
    if is_concrete(usable) and not usable.all():
        raise ValueError("distance must be finite and not negative.")
    lag = distance[..., None] * jnp.stack([jnp.cos(angle), jnp.sin(angle)], axis=-1)
    pairs = Places(jnp.stack([lag, jnp.zeros_like(lag)], axis=-2))
    return jnp.where(usable, pair_coefficients(model, pairs, level), jnp.inf)

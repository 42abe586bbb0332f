"""Processes on other scales: the generalized Pareto process, and the t process."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh
from jax.typing import ArrayLike

from jaxpareto.common.checks import check_choice
from jaxpareto.common.types import Key
from jaxpareto.coordinates.places import Places
from jaxpareto.coordinates.sites import Sites, check_sites
from jaxpareto.elliptical.fields import Field
from jaxpareto.elliptical.processes import Elliptical, ExtremalT
from jaxpareto.models.drawing import MIN_ACCEPTANCE, batch_length, outcome
from jaxpareto.models.interface import Model
from jaxpareto.models.risks import Risk
from jaxpareto.numerics import draws, student
from jaxpareto.numerics.special import above, box_cox
from jaxpareto.simulation.common import check_request, draw
from jaxpareto.simulation.pareto import simulate_pareto


def simulate_generalized_pareto(
    key: Key,
    model: Model,
    sites: Sites,
    n: int,
    *,
    location: ArrayLike = 0.0,
    scale: ArrayLike = 1.0,
    shape: ArrayLike = 0.0,
    risk: str | Risk = "max",
    method: str = "anchored",
    min_acceptance: float = MIN_ACCEPTANCE,
    mesh: Mesh | None = None,
) -> Array:
    """(n, D) draws of location + scale (Y**shape - 1) / shape, for a standard Pareto process Y.

    Each parameter is one number or one a site, and the result is smooth through shape 0. Where Y
    is zero, as it can be for `ExtremalT`, the value is the lower end point, which is -inf unless
    the shape is positive.

    This is equation (2).

    Parameters
    ----------
    key
        A JAX random key.
    model
        An `ExtremalT`, a `BrownResnick` or another `Model`.
    sites
        The D places.
    n
        The number of draws.
    location
        mu.
    scale
        sigma, which is positive.
    shape
        xi.
    risk, method, min_acceptance
        As in `simulate_pareto`.
    mesh
        Devices to share the draws between. The sample depends on their number.

    Returns
    -------
    Array of shape (n, D)
        In the units of `location` and `scale`.

    Examples
    --------
    >>> model = jp.ExtremalT(jp.Stable(range=100.0, smoothness=1.0), alpha=5.0)
    >>> sites = jp.Sites([[0.0, 0.0], [30.0, 0.0], [0.0, 40.0]])
    >>> jp.simulate_generalized_pareto(key, model, sites, 1000, scale=8.0, shape=0.1).shape
    (1000, 3)
    """
    check_sites(sites)
    named = {"location": location, "scale": scale, "shape": shape}
    for name, value in named.items():
        sites.refuse(name, sites.per_site(name, value), lambda a: ~np.isfinite(a), "is not finite.")
    sites.levels("scale", scale)
    y = simulate_pareto(
        key, model, sites, n, risk, method=method, min_acceptance=min_acceptance, mesh=mesh
    )
    location, scale, shape = (
        jnp.asarray(sites.per_site(name, value), y.dtype)[None] for name, value in named.items()
    )
    value = location + scale * box_cox(above(y, 0, jnp.log, -np.inf), shape)
    return jnp.where((y >= 0) & (scale > 0), value, -jnp.inf)


def _t_process(model: Elliptical, key: Key, places: Places, n: int, pareto: bool) -> tuple:
    field = Field.of(*model.at(places))
    alpha, dtype = field.alpha, field.gamma.dtype

    def batch(key: Key, rows: int) -> Array:
        normal_key, radius_key = jax.random.split(key)
        gaussian = field.gaussian(jax.random.normal(normal_key, (rows, len(places)), dtype))
        value = gaussian / draws.radius(radius_key, alpha, rows)[:, None]
        return jnp.exp(-student.log_cdf(-value, alpha)) if pareto else value

    return draws.in_batches(key, batch, n, batch_length(len(places), n)), outcome(field.is_definite)


def simulate_t_process(
    key: Key, model: Model, sites: Sites, n: int, *, margins: str = "t", mesh: Mesh | None = None
) -> Array:
    """(n, D) draws of the t process whose extremes tend to an `ExtremalT` model.

    It has the model's correlation, and alpha degrees of freedom. `margins` is "t", or "pareto"
    for the exact transform to the standard Pareto scale.

    It is elliptical, X = R A U as in equation (9).

    Parameters
    ----------
    key
        A JAX random key.
    model
        An `ExtremalT`.
    sites
        The D places.
    n
        The number of draws.
    margins
        "t" or "pareto".
    mesh
        Devices to share the draws between. The sample depends on their number.

    Returns
    -------
    Array of shape (n, D)
        Ordinary days, not only extreme ones.

    Examples
    --------
    >>> model = jp.ExtremalT(jp.Stable(range=100.0, smoothness=1.0), alpha=5.0)
    >>> sites = jp.Sites([[0.0, 0.0], [30.0, 0.0], [0.0, 40.0]])
    >>> bool(jp.simulate_t_process(key, model, sites, 1000, margins="pareto").min() >= 1)
    True
    """
    check_choice("margins", margins, ("t", "pareto"))
    n = check_request(model, sites, n)
    if not isinstance(model, ExtremalT):
        raise ValueError("A t process needs an ExtremalT model, whose alpha is finite.")
    return draw(_t_process, key, model, (sites.places,), n, mesh=mesh, options=(margins != "t",))

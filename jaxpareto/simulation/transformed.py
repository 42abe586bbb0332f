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
from jaxpareto.numerics.special import box_cox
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
    the shape is positive. `options` go to `simulate_pareto`.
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
    value = location + scale * box_cox(jnp.log(jnp.maximum(y, 0)), shape)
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
    """
    check_choice("margins", margins, ("t", "pareto"))
    n = check_request(model, sites, n)
    if not isinstance(model, ExtremalT):
        raise ValueError("A t process needs an ExtremalT model, whose alpha is finite.")
    return draw(_t_process, key, model, (sites.places,), n, mesh=mesh, options=(margins != "t",))

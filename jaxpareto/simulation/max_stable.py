"""Simulation of max-stable processes."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import Mesh

from jaxpareto.common.checks import check_choice, check_count, check_probability
from jaxpareto.common.types import Key
from jaxpareto.coordinates.places import Places
from jaxpareto.coordinates.sites import Sites
from jaxpareto.elliptical import spectral
from jaxpareto.elliptical.fields import Field
from jaxpareto.elliptical.processes import Elliptical, elliptical
from jaxpareto.models.drawing import MIN_ACCEPTANCE, batch_length, outcome
from jaxpareto.models.interface import Model
from jaxpareto.numerics import draws
from jaxpareto.simulation.common import check_request, draw, rejects
from jaxpareto.simulation.extremal_functions import extremal_functions


def _is_final(top: Array, reach: Array) -> Array:
    """Whether no later point can matter. It takes the minimum over sites, not the maximum."""
    return jnp.min(top, axis=1) >= reach


def _bounded(
    model: Elliptical, key: Key, places: Places, floor: Array, n: int
) -> tuple[Array, Array]:
    """The paper's method: add points b w / Q in order until none can change the maximum."""
    field = Field.of(*model.at(places))
    size, dtype, window = len(places), field.gamma.dtype, 16
    lanes = min(batch_length(window * size, n), n)
    bound = jnp.exp(spectral.log_bound(field.alpha, size, model.has_zeros))

    def advance(step: Array, state: tuple) -> tuple[tuple, Array]:
        gap_key, field_key = jax.random.split(jax.random.fold_in(key, step))
        gaps = -jnp.log(draws.uniform(gap_key, (lanes, window), dtype))
        arrivals = state[1][:, None] + jnp.cumsum(gaps, axis=1)
        profile = spectral.draw_bounded(field_key, field, model.has_zeros, lanes * window)
        values = profile.reshape(lanes, window, size) * (bound / arrivals)[..., None]
        top = jnp.maximum(state[0], jnp.max(values, axis=1))
        return (top, arrivals[:, -1]), _is_final(top, bound / arrivals[:, -1])

    # A field takes at least b points on average, so the verdict needs no trial.
    patience = jnp.where(field.is_definite & (bound * floor <= 1), jnp.inf, 0)
    blank = jnp.zeros(size, dtype), jnp.zeros((), dtype)
    patience = jnp.where(model.in_domain(), patience, 0)
    fields, complete = draws.in_lanes(advance, blank, n, lanes, patience)
    return fields, outcome(field.is_definite, complete)


def _truncated(model: Elliptical, key: Key, places: Places, n: int, num_points: int) -> tuple:
    field = Field.of(*model.at(places))
    dtype = field.gamma.dtype

    def batch(key: Key, rows: int) -> Array:
        def add(state: tuple, key: Key) -> tuple[tuple, None]:
            gap_key, field_key = jax.random.split(key)
            arrival = state[1] - jnp.log(draws.uniform(gap_key, (rows, 1), dtype))
            value = spectral.draw_gaussian(field_key, field, model.has_zeros, rows) / arrival
            return (jnp.maximum(state[0], value), arrival), None

        start = jnp.zeros((rows, len(places)), dtype), jnp.zeros((rows, 1), dtype)
        return lax.scan(add, start, jax.random.split(key, num_points))[0][0]

    return draws.in_batches(key, batch, n, batch_length(len(places), n)), outcome(field.is_definite)


def simulate_max_stable(
    key: Key,
    model: Model,
    sites: Sites,
    n: int,
    *,
    method: str = "extremal-functions",
    num_points: int = 1000,
    min_acceptance: float = MIN_ACCEPTANCE,
    mesh: Mesh | None = None,
) -> Array:
    """(n, D) draws of the max-stable process, with unit Frechet margins.

    It is Z = max_i P_i, over the points of equation (10) or (15).

    Parameters
    ----------
    key
        A JAX random key.
    model
        An `ExtremalT` or a `BrownResnick`.
    sites
        The D places.
    n
        The number of draws.
    method
        "extremal-functions" is exact, at about D proposals a field. "bounded" is the paper's
        exact method, at more than b points a field. "truncated" is an APPROXIMATION from the
        first `num_points` points: its values are too small, the more so for large alpha or a
        large variogram.
    num_points
        For "truncated".
    min_acceptance
        "bounded" refuses if 1 / b is below this. Under jit the sample is then all -inf.
    mesh
        Devices to share the draws between. The sample depends on their number.

    Returns
    -------
    Array of shape (n, D)
        Positive values.

    Examples
    --------
    >>> model = jp.ExtremalT(jp.Stable(range=100.0, smoothness=1.0), alpha=5.0)
    >>> sites = jp.Sites([[0.0, 0.0], [30.0, 0.0], [0.0, 40.0]])
    >>> jp.simulate_max_stable(key, model, sites, 1000).shape
    (1000, 3)
    """
    check_choice("method", method, ("extremal-functions", "bounded", "truncated"))
    check_probability("min_acceptance", min_acceptance)
    n, places = check_request(elliptical(model, "simulate_max_stable"), sites, n), sites.places
    if method == "truncated":
        options = (check_count("num_points", num_points),)
        return draw(_truncated, key, model, (places,), n, mesh=mesh, options=options)
    remedy = 'Use method="truncated", which is approximate, and can be differentiated.'
    refusal = rejects(f"simulate_max_stable with method={method!r}", remedy)
    if method == "bounded":
        advice = 'The bound b is too large here; use method="extremal-functions".'
        return draw(
            _bounded,
            key,
            model,
            (places, min_acceptance),
            n,
            mesh=mesh,
            hopeless=advice,
            refusal=refusal,
        )
    return draw(extremal_functions, key, model, (places,), n, mesh=mesh, refusal=refusal)

"""The mixture at some sites, given what was seen at others.

The radius and the censored values are drawn together, and the Gaussian field is kriged from them.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpareto.common.types import Key
from jaxpareto.coordinates.places import Places
from jaxpareto.mixture import truncation
from jaxpareto.mixture.marginal import LARGEST, Marginal
from jaxpareto.mixture.radius import Radius
from jaxpareto.models.drawing import in_pieces, outcome, with_given
from jaxpareto.models.interface import ABSENT, CENSORED, EXACT
from jaxpareto.numerics.guide import prioritise
from jaxpareto.numerics.linalg import factorise, jittered_cholesky


def _whiten(correlation: Array, role: Array, x: Array) -> tuple[Array, Array, Array, Array]:
    """For sites sorted by role: the Cholesky factor of the censored ones given the exact ones, the
    inverse factor of all, the whitened exact values, and the bounds on the censored ones."""
    present, exact, censored = role != ABSENT, role == EXACT, role == CENSORED
    identity = jnp.eye(len(x), dtype=x.dtype)
    factor, inverse = factorise(jnp.where(jnp.outer(present, present), correlation, identity))
    white = jnp.where(exact, inverse @ jnp.where(exact, x, 0), 0)
    upper = jnp.where(censored, x - factor @ white, jnp.inf)
    return jnp.where(jnp.outer(censored, censored), factor, identity), inverse, white, upper


def draw_given(
    key: Key,
    between: Callable[[Places, Places], Array],
    radius: Radius,
    marginal: Marginal,
    places: Places,
    y: Array,
    level: Array,
    floor: Array,
    n: int,
    joint: bool,
) -> tuple[Array, Array]:
    """`Model.draw_given`, where `between` is one minus the correlation."""
    count, size, dtype = y.shape[1], len(places), y.dtype
    cross = 1 - between(places[:count, None], places[None]).astype(dtype)
    (coincides, source), definite = places.coincident(count), jnp.array(True)
    if joint:
        # A twin would make the matrix singular. It gets noise, and its value is never read.
        noise = jnp.diag(jnp.append(jnp.zeros(count), coincides))
        root = jittered_cholesky((1 - between(places[:, None], places[None]) + noise).astype(dtype))
        definite = jnp.isfinite(jnp.diag(root)).all()

    def one_day(item: tuple[Array, Array]) -> tuple[Array, Array]:
        (censored_key, field_key), y = jax.random.split(item[0]), item[1]
        role = jnp.where(jnp.isnan(y), ABSENT, jnp.where(y > level, EXACT, CENSORED))
        known = jnp.where(role == ABSENT, 2, jnp.maximum(y, level))
        z, f, _ = marginal.latent(jnp.log(known))
        log_scale = jnp.max(jnp.where(role == EXACT, f, 0))
        x, slots = z * jnp.exp(f - log_scale), jnp.argsort(role, stable=True)
        factor, _, _, upper = _whiten(cross[slots][:, slots], role[slots], x[slots])
        active = role[slots] == CENSORED
        slots = slots[prioritise(factor @ factor.T, jnp.where(active, upper, 0), active)]
        factor, inverse, white, upper = _whiten(cross[slots][:, slots], role[slots], x[slots])
        loadings = inverse @ jnp.where(role[slots, None] != ABSENT, cross[slots], 0)
        spread = jnp.sqrt(jnp.maximum(1 - jnp.sum(loadings**2, axis=0), 0))
        valid = jnp.any(role == EXACT) & jnp.all((known > 1) & (known <= LARGEST))
        valid &= jnp.isfinite(loadings).all()

        law = truncation.Law(radius, jnp.sum(role == EXACT, dtype=dtype), white @ white, log_scale)
        rate = jnp.where(valid, floor, 1e3)
        d, drawn, complete = truncation.draw(censored_key, law, factor, upper, rate, n)
        given = jnp.where(active[None], drawn, jnp.outer(jnp.exp(log_scale - d), white))

        def finish(key: Key, given: Array, d: Array) -> Array:
            # Targets that are drawn one by one share a normal, which keeps their maps smooth.
            normals = jax.random.normal(key, (len(d), size if joint else 1), dtype)
            residual = normals @ root.T if joint else normals * spread[None]
            if joint:
                given -= residual[:, slots] @ inverse.T
            value = marginal.to_pareto((residual + given @ loadings)[:, source], d[:, None])
            return with_given(value, y, level, coincides, source)

        return in_pieces(field_key, finish, size, given, d), outcome(definite & valid, complete)

    return lax.map(one_day, (jax.random.split(key, len(y)), y))

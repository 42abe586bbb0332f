"""Steps that models share when their terms are probabilities for the lattice sweep."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from jaxpareto.common.types import Key, Numbers, PyTree
from jaxpareto.models.interface import ABSENT, CENSORED, EXACT, Day, Model, Rule, TermBatch
from jaxpareto.numerics import lattice
from jaxpareto.numerics.lattice import Lattice
from jaxpareto.numerics.probabilities import BLOCK
from jaxpareto.numerics.region import FEATURES, Guide, Region
from jaxpareto.numerics.sweep import log_integral
from jaxpareto.runtime.batching import with_eager_gradient


def lattice_for(region: Region, integrated: Numbers | bool, shift: Array, offset: Array) -> Lattice:
    """The rule of a term: its variables, then the radius, then the anchor's excess.

    The best coordinates go to the excess, if there is one, then to the radius.
    """
    lead = jnp.asarray(integrated, int)
    components = jnp.append(lead + jnp.maximum(jnp.cumsum(region.active), 1), jnp.stack([lead, 0]))
    return Lattice.along(components, shift, offset)


def crowded(u: Array, guide: Guide, radius: Array | float = 1.0) -> tuple[Array, Array]:
    """Weighted draws of log(u_j / y_j) in an integrated term, and their log weights.

    The ratio is uniform. It is drawn more often near one, where the region is largest, and the more
    so the larger the `radius`, since that closes the region sooner.
    """
    typical = jnp.where(guide.drift < 0, guide.drift, -0.4)
    crowding = 1 + radius * (-0.8 / typical - 1).astype(u.dtype)
    return -jnp.log1p((1 - u) / (crowding * u)), jnp.log(crowding / (1 - u + crowding * u) ** 2)


def log_terms(
    prepare: Callable, batch: PyTree, floats: int, rule: Rule, num_points: int, dtype: DTypeLike
) -> Array:
    """(B,) the log values of a `batch` of terms, a named tuple with a `role`.

    Only its first `floats` fields are differentiated. `prepare(term, guide, shift, offset,
    num_points, dtype)` gives a log factor, an integrand and its lattice rule.
    """
    (count, size), guide = batch.role.shape, rule.guide
    if guide is None:
        plain = jnp.zeros((count, size, FEATURES + size), dtype)
        guide = Guide(plain, plain[:, 0, 0], plain[:, 0, 0])

    @with_eager_gradient
    def log_values(numbers: tuple, constants: tuple) -> Array:
        flags, guide, shift, offset, first = constants
        one = functools.partial(prepare, num_points=num_points, dtype=dtype)
        log_factor, integrand, points = jax.vmap(one)(
            type(batch)(*numbers, *flags), guide, shift, offset
        )
        return log_factor + log_integral(integrand, points, first)

    steps = jnp.where(rule.live, jnp.sum(batch.role == CENSORED, axis=1), 0)
    constants = batch[floats:], guide, rule.shift, rule.offset, size - steps.max()
    return log_values(batch[:floats], constants)


def _log_term(model: Model, day: Day, role: Array, anchor: Array, key: Key, mass: bool) -> Array:
    """One term by the model's methods for batches, tuned where it stands."""
    tables = model.tabulate(day.places[None])
    order = jnp.argsort(jnp.where(jnp.arange(len(role)) == anchor, -1, role), stable=True)
    # An absent copy of the anchor leaves even a lone site with a second slot.
    slots, role = jnp.append(anchor, order), jnp.append(ABSENT, role[order[1:]])

    def batch(slots: Array) -> TermBatch:
        log_y = jnp.log(jnp.maximum(day.y[slots], jnp.finfo(day.y.dtype).tiny))
        term = TermBatch(jnp.array(0), slots, log_y, role, jnp.array(mass))
        return jax.tree.map(lambda leaf: leaf[None], term)

    order, guide = lax.stop_gradient(model.plan(lax.stop_gradient(tables), batch(slots)))
    terms, block = batch(slots[jnp.append(0, order[0] + 1)]), min(day.num_points, BLOCK)
    shift = lattice.random_shift(key, (1, len(slots) + 1))

    def part(offset: Array) -> Array:
        rule = Rule(guide, shift, offset[None], jnp.ones(1, bool))
        return model.log_terms(tables, terms, rule, block, day.y.dtype)[0]

    parts = lax.map(part, jnp.asarray(lattice.offsets(block, day.num_points // block)))
    return jax.nn.logsumexp(parts, b=1 / len(parts))


def log_density(model: Model, day: Day) -> Array:
    """`Model.log_density` from the model's `log_terms`."""
    role = jnp.where(day.exact, EXACT, jnp.where(day.observed, CENSORED, ABSENT))
    return _log_term(model, day, role, jnp.argmax(jnp.where(day.exact, day.y, -1)), day.key, False)


def event_mass(model: Model, day: Day) -> Array:
    """`Model.event_mass` from the model's `log_terms`, split by the first site that exceeds."""
    sites = jnp.arange(len(day.y))

    def first_exceedance(site: Array) -> Array:
        role = jnp.where(day.observed & (sites < site), CENSORED, ABSENT)
        log_mass = _log_term(model, day, role, site, jax.random.fold_in(day.key, site), True)
        return jnp.where(day.observed[site], jnp.exp(log_mass), 0)

    return jnp.sum(lax.map(first_exceedance, sites))

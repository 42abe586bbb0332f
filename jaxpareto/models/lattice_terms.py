"""Steps that models share when their terms are probabilities for the lattice sweep."""

import functools
from collections.abc import Callable
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jaxpareto.common.types import Numbers, PyTree
from jaxpareto.models import compiled
from jaxpareto.models.interface import ABSENT, CENSORED, EXACT, Day, Model, Rule, TermBatch
from jaxpareto.numerics import lattice
from jaxpareto.numerics.fading import PLAIN_DRIFT, origin_of
from jaxpareto.numerics.guide import fit_guide, in_best_order, typical_drift
from jaxpareto.numerics.lattice import Lattice
from jaxpareto.numerics.probabilities import BLOCK
from jaxpareto.numerics.region import FEATURES, Guide, Region
from jaxpareto.numerics.sweep import log_integral
from jaxpareto.runtime.batching import chunk_length, map_chunks
from jaxpareto.runtime.platforms import is_accelerator
from jaxpareto.runtime.rows import Orders, by_platform
from jaxpareto.runtime.substitution import substitute

#: From so many sites on, the rounding of float32 is far below the error of the lattice rule.
MANY_SITES = 32


class Term(NamedTuple):
    """A term with n slots after its anchor, on the scale of a model's Gaussian field."""

    #: (n + 1, n + 1) how far apart the slots are, as a semivariogram.
    matrix: Array
    #: (n,) each slot's value or level relative to the anchor's, and (K,) what else the law needs.
    latent: Array
    numbers: Array
    role: Array
    integrated: Numbers | bool


class Law(NamedTuple):
    """What a model makes of a `Term`."""

    #: That of its twin in native/laws.h.
    name: str
    #: From a term to a tuple whose second entry is the `Region` of its censored slots.
    given: Callable
    #: From a term, guide, shift, offset, num_points and dtype to a log factor, an integrand and its
    #: lattice rule. The term is the exponential of the first times the mean weight of the second.
    prepare: Callable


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
    typical = jnp.where(guide.drift < 0, guide.drift, PLAIN_DRIFT)
    crowding = 1 + radius * (-0.8 / typical - 1).astype(u.dtype)
    return -jnp.log1p((1 - u) / (crowding * u)), jnp.log(crowding / (1 - u + crowding * u) ** 2)


def chunk_of(size: int, num_points: int) -> int:
    """How many terms with `size` slots after the anchor JAX works on at once."""
    return chunk_length((FEATURES + size) * max(num_points, 4 * size, 256))


def batch_of(size: int) -> int:
    """How many such terms `plan` and `log_terms` should be given at once."""
    return (1 if is_accelerator() else 16) * chunk_length((size + 1) ** 2)


def _terms(floats: compiled.Floats, flags: compiled.Flags) -> Term:
    return Term(jax.vmap(compiled.unpacked)(floats[0], flags[0]), *floats[1:], *flags[1:3])


def _chunked(function: Callable, num_points: int) -> Callable:
    """A function of floats, constants that start with the flags and any more rows, by chunks."""

    def chunked(*rows: tuple) -> PyTree:
        length = chunk_of(rows[0][1].shape[1], num_points)
        return map_chunks(lambda _, part: function(*part), None, rows, length, None, _is_live)

    return chunked


def _is_live(rows: tuple) -> Array:
    return rows[1][0][3]


def plan(law: Law, matrices: Array, values: tuple, batch: TermBatch) -> tuple[Array, Guide]:
    """`Model.plan`, from each group's matrix and the terms' `latent` and `numbers`."""
    by_kernel = compiled.serves(np.float32) and matrices.dtype == np.float64
    dtype = np.float32 if by_kernel else matrices.dtype

    def one(term: Term) -> tuple[Array, Guide]:
        order, region = in_best_order(law.given(term)[1])
        guide = fit_guide(region, typical_drift(region))._replace(origin=origin_of(region))
        return order.astype(np.int32), jax.tree.map(lambda part: part.astype(dtype), guide)

    def kernel(floats: compiled.Floats, constants: tuple) -> tuple[Array, Guide]:
        return compiled.plan(law.name, floats, constants[0])

    general = _chunked(lambda floats, constants: jax.vmap(one)(_terms(floats, constants[0])), 0)
    # Padding has the anchor's site in every slot, and nothing to plan.
    flags = batch.slots, batch.role, batch.integrated, jnp.any(batch.slots != 0, axis=1)
    floats = compiled.packed(matrices, batch.group), *values
    return substitute(kernel if by_kernel else general, general)(floats, (flags,))


def _in_jax(law: Law, num_points: int, dtype: DTypeLike, skip: bool) -> Orders:
    """The terms' log values. To `skip` the slots that no term needs leaves the sweep with no fixed
    length, which rules out reverse mode through its derivatives."""

    def log_values(floats: compiled.Floats, constants: tuple) -> Array:
        flags, guide, shift, offset = constants
        role, live, (count, size) = flags[1], flags[3], flags[1].shape
        if guide is None:
            plain = jnp.zeros((count, size, FEATURES + size), dtype)
            guide = Guide(plain, plain[:, 0, 0], plain[:, 0, 0])
        prepare = functools.partial(law.prepare, num_points=num_points, dtype=dtype)
        log_factor, integrand, points = jax.vmap(prepare)(
            _terms(floats, flags), guide, shift, offset
        )
        first = size - jnp.where(live, jnp.sum(role == CENSORED, axis=1), 0).max()
        return jnp.where(
            live, log_factor + log_integral(integrand, points, first if skip else None), 0
        )

    def with_own_guides(order: Callable) -> Callable:
        def run(floats: compiled.Floats, constants: tuple, *direction: tuple) -> PyTree:
            flags, guide, shift, offset, plans = constants
            own = jax.tree.map(lambda leaf: leaf[plans], guide)
            return _chunked(order, num_points)(floats, (flags, own, shift, offset), *direction)

        return run

    return Orders(*(with_own_guides(cast(Callable, order)) for order in Orders.of(log_values)))


def log_terms(
    law: Law,
    matrices: Array,
    values: tuple,
    batch: TermBatch,
    rule: Rule,
    num_points: int,
    dtype: DTypeLike,
) -> Array:
    """(B,) the log values of terms, from each group's matrix and their `latent` and `numbers`."""
    on_cpu, general = (_in_jax(law, num_points, dtype, skip) for skip in (True, False))
    if compiled.serves(dtype) and matrices.dtype == np.float64:
        on_cpu = compiled.orders(law.name, num_points, len(matrices) == 1)
    floats = compiled.packed(matrices, batch.group), *values
    plans = jnp.arange(len(rule.live)) if rule.plans is None else rule.plans
    constants = (batch.slots, batch.role, batch.integrated, rule.live), *rule[:3], plans
    return by_platform(on_cpu, general)(floats, constants)


class _OwnTerms(NamedTuple):
    """B terms of one day with D sites."""

    #: (B,) the anchor of each, and (B, D) the role of each site in it.
    anchor: Array
    role: Array
    #: (B, D + 2) the shifts of their lattice rules, and (B,) whether each is wanted.
    shift: Array
    live: Array


def _log_own_terms(
    shared: tuple[Model, PyTree, Array],
    own: _OwnTerms,
    integrated: bool,
    num_points: int,
    dtype: DTypeLike,
) -> Array:
    """(B,) terms by the model's methods for batches, tuned where they stand.

    They share a model, its tables and the day's values.
    """
    model, tables, y = shared
    count, size = own.role.shape
    log_y = jnp.log(jnp.maximum(y, jnp.finfo(y.dtype).tiny))
    # An absent copy of the anchor leaves even a lone site with a second slot.
    role = jnp.where(jnp.arange(size)[None] == own.anchor[:, None], ABSENT, own.role)
    slots = jnp.column_stack([own.anchor, jnp.argsort(role, axis=1, stable=True)])
    role = jnp.sort(role, axis=1)

    def batch(slots: Array) -> TermBatch:
        group = jnp.zeros_like(own.anchor)
        return TermBatch(group, slots, log_y[slots], role, jnp.full(count, integrated))

    order, guide = lax.stop_gradient(model.plan(*lax.stop_gradient((tables, batch(slots)))))
    terms = batch(jnp.take_along_axis(slots, jnp.pad(order + 1, [(0, 0), (1, 0)]), axis=1))
    block = min(num_points, BLOCK)

    def part(offset: Array) -> Array:
        rule = Rule(guide, own.shift, jnp.full(count, offset), own.live)
        return model.log_terms(tables, terms, rule, block, dtype)

    parts = lax.map(part, jnp.asarray(lattice.offsets(block, num_points // block)))
    return jax.nn.logsumexp(parts, axis=0, b=1 / len(parts))


def log_density(model: Model, day: Day) -> Array:
    """`Model.log_density` from the model's `log_terms`."""
    role = jnp.where(day.exact, EXACT, jnp.where(day.observed, CENSORED, ABSENT))
    anchor = jnp.argmax(jnp.where(day.exact, day.y, -1))
    shift = lattice.random_shift(day.key, (1, len(day.y) + 2))
    own = _OwnTerms(anchor[None], role[None], shift, jnp.ones(1, bool))
    shared = model, model.tabulate(day.places[None]), day.y
    return _log_own_terms(shared, own, False, day.num_points, day.y.dtype)[0]


def event_mass(model: Model, day: Day) -> Array:
    """`Model.event_mass` from the model's `log_terms`, split by the first site that exceeds.

    The terms of many sites are worked out side by side, and in float32 at each lattice point.
    """
    size = len(day.y)
    has_many = size >= MANY_SITES
    dtype = np.float32 if has_many else day.y.dtype
    length = functools.partial(batch_of, size) if has_many else 1
    sites = jnp.arange(size)

    def masses(shared: tuple, rows: tuple[Array, Array, Array]) -> Array:
        model, tables, y, observed = shared
        anchor, shift, live = rows
        role = jnp.where(observed[None] & (sites[None] < anchor[:, None]), CENSORED, ABSENT)
        own = _OwnTerms(anchor, role, shift, live)
        log_mass = _log_own_terms((model, tables, y), own, True, day.num_points, dtype)
        return jnp.where(live, jnp.exp(log_mass), 0)

    shared = model, model.tabulate(day.places[None]), day.y, day.observed
    rows = sites, lattice.random_shift(day.key, (size, size + 2)), day.observed
    return jnp.sum(map_chunks(masses, shared, rows, length, forget=has_many))

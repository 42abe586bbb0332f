"""The censored log density of single events, for data that may be traced.

A likelihood sorts its data into terms once, on the host. Here they are sorted at each call.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpareto.common.types import Key
from jaxpareto.coordinates.sites import Sites
from jaxpareto.likelihoods.kinds import CENSORED as KIND
from jaxpareto.likelihoods.layout import EVENTS_PER_COPY, Layout, Passes, TermTable
from jaxpareto.likelihoods.term_likelihood import TermLikelihood
from jaxpareto.models.interface import ABSENT, CENSORED, EXACT, Model
from jaxpareto.numerics import lattice
from jaxpareto.runtime.compiling import tuned_jit

#: The fewest passes for each term of V(u), whose error counts once for each event.
MIN_COPIES = 8

#: The model, the one to tune at, the sites, and the number of points and the precision.
_Problem = tuple[Model, Model, Sites, tuple[int, str]]


def _log_terms(
    problem: _Problem, key: Key, table: Array, row: Array, role: Array, anchor: Array, copies: int
) -> Array:
    """(T,) the terms with these `role`s (T, D), at a `row` of the `table` of `TermLikelihood`."""
    (model, pilot, sites, rule), (count, size) = problem, role.shape
    rank = jnp.where(jnp.arange(size)[None] == anchor[:, None], -1, role).astype(np.int8)
    slots, zero = jnp.argsort(rank, axis=1, stable=True).astype(np.int32), jnp.zeros_like(row)
    terms = TermTable(row, zero, slots, jnp.sort(rank, axis=1)[:, 1:], zero, 1 * (row == 0))
    passes = Passes(
        np.repeat(np.arange(count), copies),
        np.tile(lattice.offsets(rule[0], copies), count),
        np.ones(count * copies),
    )
    unused: Any = None
    layout = Layout(jnp.arange(size)[None], unused, terms, passes, *[unused] * 6)
    shift = lattice.random_shift(key, (count, size + 1))
    plain = TermLikelihood(sites, unused, KIND.name, layout, table, "binomial", *rule, shift)
    tuned = lax.stop_gradient(plain).refresh(lax.stop_gradient(pilot))
    values = dataclasses.replace(tuned, sites=sites, table=table).log_passes(model)
    return jax.nn.logsumexp(values.reshape(count, copies), axis=1, b=1 / copies)


def _log_mass(problem: _Problem, key: Key, log_u: Array, seen: Array, copies: int) -> Array:
    """log V(u) on the sites that are `seen`, split by the first of them to exceed."""
    site = jnp.arange(len(seen))
    role = jnp.where(seen[None] & (site[None] < site[:, None]), CENSORED, ABSENT)
    values = _log_terms(problem, key, log_u[None], jnp.zeros_like(site), role, site, copies)
    return jax.nn.logsumexp(jnp.where(role.any(axis=1), values, -log_u), where=seen)


@tuned_jit("rule", "has_gaps")
def log_densities(
    model: Model,
    pilot: Model,
    sites: Sites,
    threshold: Array,
    y: Array,
    key: Key,
    rule: tuple[int, str],
    has_gaps: bool,
) -> Array:
    """(N,) log(-V_I(y) / V(u)) for the rows of `y` (N, D), and -inf for any that is no event."""
    model, pilot = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), (model, pilot))
    problem, (event_key, mass_key, gap_key) = (model, pilot, sites, rule), jax.random.split(key, 3)
    possible = ~jnp.any((y < 0) | jnp.isinf(y), axis=1) & jnp.any(y > threshold[None], axis=1)
    exact, seen = (y > threshold[None]) & possible[:, None], ~jnp.isnan(y) | ~possible[:, None]
    table = jnp.log(jnp.vstack([threshold, jnp.where(exact, y, threshold[None])]))
    role = jnp.where(exact, EXACT, jnp.where(seen, CENSORED, ABSENT))
    anchor = jnp.argmax(jnp.where(exact, y, -1), axis=1)
    values = _log_terms(problem, event_key, table, 1 + jnp.arange(len(y)), role, anchor, 1)

    wanted = lattice.round_points(max(len(y) // EVENTS_PER_COPY, MIN_COPIES))
    copies = min(wanted, lattice.MAX_POINTS // rule[0])
    log_mass = _log_mass(problem, mass_key, table[0], jnp.ones(len(sites), bool), copies)
    if has_gaps:
        whole = log_mass

        @jax.checkpoint
        def of_row(row: tuple[Array, Array]) -> Array:
            return lax.cond(
                row[1].all(), lambda: whole, lambda: _log_mass(problem, row[0], table[0], row[1], 1)
            )

        log_mass = lax.map(of_row, (jax.random.split(gap_key, len(y)), seen))
    values -= log_mass
    return jnp.where(possible & model.in_domain() & (values < jnp.inf), values, -jnp.inf)

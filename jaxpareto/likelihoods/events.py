"""The censored log density of single events, for data that may be traced."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpareto.common.types import Key
from jaxpareto.coordinates.sites import Sites
from jaxpareto.likelihoods.capacity import Capacity
from jaxpareto.likelihoods.censored import log_levels
from jaxpareto.likelihoods.data import Record
from jaxpareto.likelihoods.fixed_layout import fixed_layout, table_size
from jaxpareto.likelihoods.kinds import CENSORED
from jaxpareto.likelihoods.term_likelihood import TermLikelihood
from jaxpareto.models.interface import Model
from jaxpareto.runtime.compiling import tuned_jit

#: The fewest passes for each term of V(u), whose error counts once for each event.
MIN_COPIES = 8

#: If room for gaps on every day takes more numbers than this, days with gaps are taken one by one.
MAX_WITH_GAPS = 2**24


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
    possible = ~jnp.any((y < 0) | jnp.isinf(y), axis=1) & jnp.any(y > threshold[None], axis=1)
    y = jnp.where(possible[:, None], y, jnp.nan)

    def in_one_table(y: Array, key: Key, capacity: Capacity, copies: int) -> Array:
        exceeds = y > threshold[None]
        is_event = exceeds.any(axis=1)
        layout, _, fault = fixed_layout(y, exceeds, is_event, threshold, capacity, rule[0], copies)
        fields = sites, Record.of(y, is_event), CENSORED.name, layout, log_levels(y, threshold)
        plain = TermLikelihood(*fields, "conditional", *rule, fault=fault).reseed(key)
        return plain.tuned(pilot).by_day(model)

    capacity = Capacity.of(y.shape, len(y), None if has_gaps else 0)
    if not capacity.patterns or table_size(capacity, len(sites)) <= MAX_WITH_GAPS:
        values = in_one_table(y, key, capacity, MIN_COPIES)
    else:
        has_gap = possible & jnp.isnan(y).any(axis=1)

        @jax.checkpoint
        def of_day(day: tuple[Array, Array, Array]) -> Array:
            row, key, is_wanted = day
            return lax.cond(
                is_wanted,
                lambda: in_one_table(row[None], key, Capacity(1, 1), 1)[0],
                lambda: jnp.zeros(()),
            )

        complete = jnp.where(has_gap[:, None], jnp.nan, y)
        values = in_one_table(complete, key, capacity._replace(patterns=0), MIN_COPIES)
        values += lax.map(of_day, (y, jax.random.split(key, len(y)), has_gap))
    return jnp.where(possible & model.in_domain() & (values < jnp.inf), values, -jnp.inf)

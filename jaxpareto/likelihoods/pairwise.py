"""The censored pairwise likelihood."""

import dataclasses
import functools
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxpareto.common.checks import is_concrete
from jaxpareto.common.labels import as_pandas, only_count
from jaxpareto.common.types import Key, Labels, Numbers, PerSite, Table
from jaxpareto.coordinates.sites import Sites, check_sites
from jaxpareto.likelihoods.base import Likelihood, check_counts, count_terms, refuse_mass
from jaxpareto.likelihoods.building import Request, build
from jaxpareto.likelihoods.capacity import Capacity, Fault
from jaxpareto.likelihoods.censored import log_levels
from jaxpareto.likelihoods.data import Record, patterns_of
from jaxpareto.likelihoods.kinds import DEFAULT_COUNTS, PAIRWISE
from jaxpareto.likelihoods.sampling import sample_days
from jaxpareto.models.interface import CENSORED, EXACT, Model, TermBatch, require_pareto
from jaxpareto.runtime.arrays import namespace, true_entries, zeroed
from jaxpareto.runtime.batching import chunk_length, map_chunks, pad_rows, resized, round_length

#: The most (day, pair) entries with an exceedance. Each takes about 100 bytes in a fit.
MAX_ENTRIES = 3 * 10**7

#: The pairs that stand for all those of a large network.
SAMPLED_PAIRS = 20_000

#: Beyond this many entries, reverse mode works each chunk out again in place of keeping it.
MAX_KEPT = 2**12


class _Entries(NamedTuple):
    """The two terms of each pair's V(u) side by side, then each day's pairs with an exceedance.

    The anchor of an event is its larger exceedance.
    """

    #: A day plus one, or 0 for a term of V(u).
    row: Numbers
    pair: Numbers
    weight: Numbers
    #: (E, 2) which of the pair's sites is the anchor, and which the other.
    slots: Numbers
    #: (E, 2) their log values; the other's log threshold, unless `both` exceed.
    log_y: Numbers
    both: Numbers


class PairwiseLikelihood(Likelihood):
    """The weighted sum of the censored likelihoods of pairs of sites."""

    #: (Q, 2) the pairs, and (Q,) their weights.
    pairs: Numbers
    weights: Numbers
    entries: _Entries
    #: (patterns, D) observed sites, with an empty pattern first, and (days,) each day's.
    patterns: Numbers
    pattern: Numbers
    counts: str = eqx.field(static=True)

    def check(self, model: Model) -> None:
        super().check(model)
        check_counts(model, self.kind, self.counts)

    def _values(self, model: Model) -> tuple[Array, Array]:
        """V(u) of each pair, and log(-V_I) of each entry."""

        def chunk(shared: tuple, part: _Entries) -> Array:
            role = jnp.where(part.both, EXACT, CENSORED)[:, None]
            terms = TermBatch(part.pair, part.slots, part.log_y, role, part.row == 0)
            return shared[0].log_pair_terms(shared[1], terms)

        shared = model, model.tabulate_pairs(self.sites.places[self.pairs])
        length = functools.partial(chunk_length, 128)
        forget = len(self.entries.row) > MAX_KEPT
        values = map_chunks(
            chunk, shared, self.entries, length, self.mesh, lambda e: e.weight > 0, forget
        )
        mass = jnp.exp(values[: 2 * len(self.pairs)]).reshape(-1, 2).sum(axis=1)
        return jnp.where(self.weights > 0, mass, 0), values  # padded pairs have no terms

    def shifted(self, change: Array) -> Self:
        entries = self.entries
        own = change[entries.row[:, None], self.pairs[entries.pair[:, None], entries.slots]]
        return dataclasses.replace(self, entries=entries._replace(log_y=entries.log_y + own))

    def _sampled(self, key: Key, size: int) -> Self:
        entries, masses = self.entries, 2 * len(self.pairs)
        events, weight = sample_days(key, entries.row, len(self.pattern), size, len(self.pairs))
        own = jax.tree.map(lambda leaf: jnp.concatenate([leaf[:masses], leaf[events]]), entries)
        # The first rows of a padded table may be events, which are drawn like the others.
        weight = own.weight * jnp.append(own.row[:masses] == 0, weight)
        return dataclasses.replace(self, entries=own._replace(weight=weight))

    def with_rows(self, rows: int) -> Self:
        return dataclasses.replace(self, pattern=resized(self.pattern, rows))

    def rounded(self) -> Self:
        padded = dataclasses.replace(self, patterns=pad_rows(self.patterns))
        return padded.with_rows(round_length(len(self.pattern), 2**19 // len(self.sites))).placed()

    def by_day(self, model: Model) -> Array:
        (mass, values), entries = self._values(model), self.entries
        quiet, event = count_terms(self.counts, mass)
        # Every observed pair starts as quiet, and each entry then turns its own into an event.
        size, seen = len(self.sites), self.patterns.astype(mass.dtype)
        table = jnp.zeros((size, size)).at[self.pairs[:, 0], self.pairs[:, 1]]
        calm = jnp.sum((seen @ table.set(self.weights * quiet)) * seen, axis=1)
        changes = entries.weight * (values + (event - quiet)[entries.pair])
        return (
            calm[self.pattern]
            + jax.ops.segment_sum(changes, entries.row, 1 + len(self.pattern))[1:]
        )

    def explain(self, model: Model) -> None:
        log_y = np.asarray(self.entries.log_y)[np.asarray(self.entries.weight) > 0]
        if log_y.max() > np.log(model.largest_value):
            raise ValueError(f"The largest y {model.too_large}")
        if log_y.min() <= np.log(2):
            require_pareto(
                model,
                f"The pairwise likelihood of {type(model).__name__} needs thresholds above the "
                "median, which is 2 on the Pareto scale.",
            )
        mass, values = map(np.asarray, jax.jit(PairwiseLikelihood._values)(self, model))
        if (bad := ~np.isfinite(values) & np.asarray(self.entries.weight > 0)).any():
            a, b = np.asarray(self.pairs)[np.asarray(self.entries.pair)[bad.argmax()]]
            raise ValueError(
                f"The model is not positive definite at {self.sites.label(a)} and "
                f"{self.sites.label(b)}, or their values are impossible under it."
            )
        refuse_mass(self.counts, mass)


def _in_site_order(weights: pd.DataFrame, sites: Sites) -> np.ndarray:
    """A matrix with both of its axes matched to the sites."""
    rows = weights.index
    if isinstance(rows, pd.RangeIndex) and len(rows) == weights.shape[1]:
        # Rows with no labels are in the order of the columns, as are those of a symmetric table.
        values = weights.to_numpy(float, na_value=np.nan)
        if only_count(rows, sites.labels) or np.allclose(values, values.T, equal_nan=True):
            rows = weights.columns
    by_column = np.asarray(sites.columns("weights", weights))
    return np.asarray(sites.columns("weights", pd.DataFrame(by_column.T, columns=rows))).T


def pair_weights(sites: Sites, weights: Table, max_distance: float | None) -> np.ndarray:
    """(D, D) weights, above the diagonal."""
    if not is_concrete(weights):
        raise ValueError("weights must be concrete, as they decide which pairs take part.")
    size = len(sites)
    if isinstance(weights := as_pandas(weights), pd.DataFrame):
        weights = _in_site_order(weights, sites)
    table = np.ones((size, size)) if weights is None else np.array(weights, float)
    if table.shape == (size, size):
        np.fill_diagonal(table, 0)
    if table.shape != (size, size) or not (np.isfinite(table) & (table >= 0)).all():
        raise ValueError(
            f"weights must be a {(size, size)} matrix of finite numbers, none negative."
        )
    if not np.allclose(table, table.T):
        raise ValueError("weights must be symmetric.")
    if max_distance is not None:
        if not sites.located:
            raise ValueError("max_distance needs sites with coordinates.")
        if not is_concrete(sites):
            raise ValueError("max_distance needs concrete sites. For traced ones give weights.")
        table = table * (sites.distances() <= max_distance)
    if not table.any():
        raise ValueError("No pair of sites has any weight. Raise max_distance or the weights.")
    return np.triu(table, 1)


def sampled_pairs(sites: Sites, table: np.ndarray, count: int = SAMPLED_PAIRS) -> np.ndarray:
    """A `table` of `pair_weights` with at most `count` pairs.

    They are the nearest, and a random share of the rest that is weighted to stand for them all.
    """
    places = np.flatnonzero(table)
    if len(places) <= count:
        return table
    near, far = np.split(places[np.argsort(sites.distances().flat[places])], [count // 4])
    drawn = np.random.default_rng(0).choice(far, count - len(near), replace=False)
    sampled = np.zeros(table.shape)
    sampled.flat[near] = table.flat[near]
    sampled.flat[drawn] = table.flat[drawn] * (len(far) / len(drawn))
    return sampled


def _exceeding_pairs(y: Any, u: Numbers, pairs: np.ndarray) -> Numbers:
    """(days, Q) whether a pair is observed, with an exceedance."""
    return (y > u[None])[:, pairs].any(axis=2) & ~namespace(y).isnan(y)[:, pairs].any(axis=2)


def _entry_places(
    y: Any, u: Numbers, pairs: np.ndarray, is_event: Numbers, capacity: Capacity | None
) -> tuple[Numbers, Numbers, Numbers]:
    """The day and the pair of each entry, and which of them count."""
    if capacity is not None:
        (days,), live = true_entries(is_event, capacity.events)
        exceeding = _exceeding_pairs(y[days], u, pairs) & live[:, None]
        (rows, pair), live = true_entries(exceeding, exceeding.size)
        return days[rows], pair, live
    days, parts = np.flatnonzero(is_event), []
    for some in np.array_split(days, 1 + len(days) * len(pairs) // 10**7):
        rows, pair = np.nonzero(_exceeding_pairs(y[some], u, pairs))
        parts.append((some[rows].astype(np.int32), pair.astype(np.int32)))
    day, pair = map(np.concatenate, zip(*parts, strict=True))
    return day, pair, np.ones(len(day), bool)


def _entries(
    y: Any, u: Any, pairs: Any, weights: Any, is_event: Numbers, capacity: Capacity | None
) -> _Entries:
    xp = np if capacity is None else jnp
    y, u, pairs, weights = map(xp.asarray, (y, u, pairs, weights))
    day, pair, live = _entry_places(y, u, pairs, is_event, capacity)
    log_u, log_y = xp.split(log_levels(y, u), [1])
    over, values = (part[day[:, None], pairs[pair]] for part in (y > u[None], log_y))
    swap = xp.where(over, values, -np.inf).argmax(axis=1)
    order = xp.array([[0, 1], [1, 0]], np.int8)
    values = xp.where(swap[:, None] == 1, values[:, ::-1], values)
    numbers = (day + 1).astype(np.int32), pair.astype(np.int32)
    events = _Entries(*numbers, weights[pair], order[swap], values, over.all(axis=1))

    pair, side = np.divmod(np.arange(2 * len(pairs), dtype=np.int32), 2)
    levels = log_u[0][pairs[pair[:, None], order[side]]]
    masses = _Entries(np.zeros_like(pair), pair, weights[pair], order[side], levels, pair < 0)
    if capacity is None:
        return jax.tree.map(lambda *parts: pad_rows(np.concatenate(parts), 2**16), masses, events)
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), masses, zeroed(events, live))


_fixed_entries = jax.jit(_entries, static_argnames="capacity")


def _check_size(most: int, count: int, remedy: str) -> None:
    if most > MAX_ENTRIES:
        raise ValueError(
            f"The {count} pairs have {most} exceedances between them; the limit is "
            f"{MAX_ENTRIES}. Set max_distance, or {remedy}."
        )


def pairwise_likelihood(
    y: Table,
    sites: Sites,
    threshold: PerSite,
    *,
    weights: Table | None = None,
    max_distance: float | None = None,
    counts: str = DEFAULT_COUNTS,
    max_events: int | None = None,
    groups: Labels | None = None,
) -> PairwiseLikelihood:
    """The censored likelihood summed over pairs of sites: composite, and free of simulation error.

    It is sum_{i < j} w_ij log L2(sites i and j), with equations (11) and (14) in closed form.

    Parameters
    ----------
    y : (days, D)
        Data on the standard Pareto scale; NaN is missing.
    sites
        The D places.
    threshold
        On the Pareto scale: one number, or one for each site.
    weights : (D, D)
        A symmetric matrix of weights for the pairs.
    max_distance
        Pairs further apart than this are left out.
    counts, max_events, groups
        As in `censored_likelihood`.

    Returns
    -------
    Likelihood
        To call on a model, or to give to `maximize`.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> y = jp.to_pareto(wind.values)
    >>> model = jp.BrownResnick(jp.PowerVariogram(range=200.0, smoothness=0.75))
    >>> loglik = jp.pairwise_likelihood(y, wind.sites, 20.0)
    >>> jax.tree.structure(jax.grad(loglik)(model)) == jax.tree.structure(model)
    True
    """
    check_sites(sites)
    PAIRWISE.check(len(sites), str(counts))
    table = pair_weights(sites, weights, max_distance)
    pairs, used = np.argwhere(table > 0).astype(np.int32), table[table > 0]
    is_pair = (table + table.T > 0).astype(np.float32)

    def events_of(y: Any, u: Numbers) -> Numbers:
        has_partner = ~namespace(y).isnan(y) @ is_pair > 0
        return ((y > u[None]) & has_partner).any(axis=1)

    def assemble(y: Any, u: Any, capacity: Capacity | None) -> PairwiseLikelihood:
        xp, is_event, fault = namespace(y, u), events_of(y, u), None
        if capacity is None:
            _check_size((y > u).sum(axis=0)[pairs].sum(), len(pairs), "use block_likelihood")
            entries = _entries(y, u, pairs, used, is_event, None)
            patterns, pattern = patterns_of(~np.isnan(y))
        else:
            _check_size(capacity.events * len(pairs), len(pairs), "lower max_events")
            entries = _fixed_entries(y, u, pairs, used, is_event, capacity)
            patterns, pattern = ~xp.isnan(y), np.arange(len(y))
            fault = Fault.EVENTS.where(is_event.sum() > capacity.events)
        record = Record.of(xp.maximum(y, u[None]), is_event, "pairwise", counts, u, pairs, used)
        patterns = xp.vstack([np.zeros(len(sites), bool), patterns])
        fields = sites, record, "pairwise", pairs, used, entries, patterns, pattern + 1, counts
        return PairwiseLikelihood(*fields, fault=fault)

    request = Request(y, sites, threshold, None, None, max_events, None, groups)
    return build(request, events_of, assemble)

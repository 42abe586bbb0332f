"""The censored pairwise likelihood."""

import dataclasses
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpareto.common.checks import check_choice
from jaxpareto.coordinates.sites import Sites, check_sites
from jaxpareto.elliptical.processes import Model, pair_spread
from jaxpareto.likelihoods.base import Likelihood, count_terms, refuse_mass
from jaxpareto.likelihoods.data import COUNTS, Record, check_data, check_events, patterns_of
from jaxpareto.numerics import student
from jaxpareto.runtime.batching import chunk_length, map_chunks, pad_rows, with_eager_gradient

MAX_SITES = 5000

#: The most (day, pair) entries with an exceedance. Each takes about 100 bytes in a fit.
MAX_ENTRIES = 3 * 10**7


class _Entries(NamedTuple):
    """The two terms of each pair's V(u) side by side, then each day's pairs with an exceedance.

    The anchor of an event is its larger exceedance.
    """

    #: A day plus one, or 0 for a term of V(u).
    row: Any
    pair: Any
    weight: Any
    log_anchor: Any
    #: The other site's log value if it exceeds too, and its log threshold if not.
    log_other: Any
    both: Any
    #: Whether the anchor is the pair's second site.
    swapped: Any


@with_eager_gradient
def _log_partials(floats: tuple[Array, ...], both: Array) -> Array:
    gamma, alpha, log_anchor, log_other = floats
    ratio, spread = log_other - log_anchor, pair_spread(gamma, alpha)
    x = (alpha * jnp.expm1(ratio / alpha) + gamma) / spread
    jacobian = ratio / alpha - log_other - jnp.log(spread)
    density = student.log_density(x * x, 1, alpha + 1) + jacobian
    return jnp.where(both, density, student.log_cdf(x, alpha + 1)) - 2 * log_anchor


class PairwiseLikelihood(Likelihood):
    """The weighted sum of the censored likelihoods of pairs of sites."""

    #: (Q, 2) the pairs, and (Q,) their weights.
    pairs: Any
    weights: Any
    entries: _Entries
    #: (patterns, D) observed sites, with an empty pattern first, and (days,) each day's.
    patterns: Any
    pattern: Any
    counts: str = eqx.field(static=True)

    def _values(self, model: Model) -> tuple[Array, Array, Array]:
        """gamma and V(u) of each pair, and log(-V_I) of each entry."""
        points, entries = self.sites.points[self.pairs], self.entries
        gamma = model.semivariogram(points[:, 0], points[:, 1])

        def chunk(shared: tuple, entries: _Entries) -> Array:
            floats = shared[0][entries.pair], jnp.full(len(entries.pair), shared[1])
            return _log_partials((*floats, entries.log_anchor, entries.log_other), entries.both)

        shared, length = (gamma, model.tail_index), chunk_length(128)
        values = map_chunks(chunk, shared, entries, length, self.mesh, lambda part: part.weight > 0)
        count = 2 * len(gamma)
        mass = jnp.exp(values[:count] + entries.log_anchor[:count]).reshape(-1, 2).sum(axis=1)
        return gamma, jnp.where(self.weights > 0, mass, 0), values  # padded pairs have no terms

    def shifted(self, change: Array) -> Self:
        entries, side = self.entries, self.entries.swapped.astype(int)
        anchor, other = (change[entries.row, self.pairs[entries.pair, k]] for k in (side, 1 - side))
        entries = entries._replace(
            log_anchor=entries.log_anchor + anchor, log_other=entries.log_other + other
        )
        return dataclasses.replace(self, entries=entries)

    def by_day(self, model: Model) -> Array:
        (_, mass, values), entries = self._values(model), self.entries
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
        gamma, mass, _ = jax.jit(PairwiseLikelihood._values)(self, model)
        valid = np.asarray(((gamma > 0) & (gamma < 2 * model.tail_index)) | (self.weights == 0))
        if not valid.all():
            a, b = map(self.sites.label, np.asarray(self.pairs)[valid.argmin()])
            raise ValueError(f"The model is not positive definite at {a} and {b}.")
        refuse_mass(self.counts, mass)


def _pair_weights(sites: Sites, weights: Any, max_distance: float | None) -> np.ndarray:
    """(D, D) weights, above the diagonal."""
    size = len(sites)
    if hasattr(weights, "iloc"):
        weights = sites.columns(
            "weights", weights.T.reindex(columns=sites.names or weights.index).T
        )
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
        table = table * (sites.distances() <= max_distance)
    if not table.any():
        raise ValueError("No pair of sites has any weight. Raise max_distance or the weights.")
    return np.triu(table, 1)


def _entries(y: np.ndarray, u: np.ndarray, pairs: np.ndarray, weights: np.ndarray) -> _Entries:
    exceeds, seen = y > u, ~np.isnan(y)
    log_y, parts = np.log(np.where(exceeds, y, u)), []
    days = np.flatnonzero(exceeds.any(axis=1))
    for some in np.array_split(days, 1 + len(days) * len(pairs) // 10**7):
        rows, pair = np.nonzero(exceeds[some][:, pairs].any(2) & seen[some][:, pairs].all(2))
        parts.append((some[rows].astype(np.int32), pair.astype(np.int32)))
    day, pair = map(np.concatenate, zip(*parts, strict=True))
    over, values = exceeds[day[:, None], pairs[pair]], log_y[day[:, None], pairs[pair]]
    swap = np.where(over, values, -np.inf).argmax(axis=1) == 1
    values[swap] = values[swap, ::-1]
    events = day + 1, pair, weights[pair], values[:, 0], values[:, 1], over.all(axis=1), swap
    (pair, side), log_u = np.divmod(np.arange(2 * len(pairs), dtype=np.int32), 2), np.log(u)[pairs]
    masses = (
        0 * pair,
        pair,
        weights[pair],
        log_u.ravel(),
        log_u[:, ::-1].ravel(),
        pair < 0,
        side > 0,
    )
    return _Entries(
        *(pad_rows(np.append(*part), 2**16) for part in zip(masses, events, strict=True))
    )


def pairwise_likelihood(
    y: Any,
    sites: Sites,
    threshold: Any,
    *,
    weights: Any = None,
    max_distance: float | None = None,
    counts: str = "binomial",
) -> PairwiseLikelihood:
    """The censored likelihood summed over pairs of sites: composite, and free of simulation error.

    Parameters
    ----------
    weights : (D, D)
        A symmetric matrix of weights for the pairs.
    max_distance
        Pairs further apart than this are left out.

    The other parameters are those of `censored_likelihood`, and apply to each pair.
    """
    check_sites(sites)
    check_choice("counts", counts, COUNTS)
    if len(sites) > MAX_SITES:
        raise ValueError(
            f"A pairwise likelihood takes at most {MAX_SITES} sites, not {len(sites)}. Use "
            "block_likelihood."
        )
    y, u = check_data(y, sites, threshold)
    table = _pair_weights(sites, weights, max_distance)
    pairs, used = np.argwhere(table > 0).astype(np.int32), table[table > 0]
    if (most := (y > u).sum(axis=0)[pairs].sum()) > MAX_ENTRIES:
        raise ValueError(
            f"The {len(pairs)} pairs have {most} exceedances between them; the limit is "
            f"{MAX_ENTRIES}. Set max_distance, or use block_likelihood."
        )
    check_events(y > u, y)
    entries = _entries(y, u, pairs, used)
    is_event = np.bincount(entries.row, minlength=1 + len(y))[1:] > 0
    check_events(is_event, y)
    patterns, pattern = patterns_of(~np.isnan(y))
    record = Record.of(np.maximum(y, u), is_event, "pairwise", counts, u, pairs, used)
    patterns = np.vstack([np.zeros(len(sites), bool), patterns])
    return PairwiseLikelihood(
        sites, record, "pairwise", pairs, used, entries, patterns, pattern + 1, counts
    ).placed()

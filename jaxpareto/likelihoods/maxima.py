"""Likelihoods of a max-stable process for block maxima."""

import dataclasses
import functools
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpareto.common.types import Key, Numbers, Table
from jaxpareto.coordinates.sites import Sites, check_sites
from jaxpareto.elliptical.measure import log_maxima_pair
from jaxpareto.elliptical.processes import Elliptical, elliptical
from jaxpareto.likelihoods.base import Likelihood
from jaxpareto.likelihoods.data import Record, check_data
from jaxpareto.likelihoods.kinds import MAXIMA, NUM_POINTS, PRECISION, STEPHENSON_TAWN
from jaxpareto.likelihoods.layout import (
    Layout,
    Passes,
    TermTable,
    check_size,
    passes_of,
    sorted_terms,
)
from jaxpareto.likelihoods.pairwise import MAX_ENTRIES, pair_weights
from jaxpareto.likelihoods.sampling import MassPasses, sample_rows
from jaxpareto.likelihoods.term_likelihood import PRECISIONS, TermLikelihood, check_rule
from jaxpareto.models import compiled
from jaxpareto.models.interface import ABSENT, CENSORED, EXACT, Model, check_model
from jaxpareto.numerics import student
from jaxpareto.runtime import native
from jaxpareto.runtime.batching import chunk_length, map_chunks, pad_rows
from jaxpareto.runtime.rows import Orders, by_platform

_WHAT = "A likelihood of maxima"


def _in_jax(floats: compiled.Floats, constants: tuple) -> Array:
    """(years,) from each year's gamma (Q,), alpha and log values, and which of those are seen."""
    pairs, weights = constants[1:]

    def year(gamma: Array, alpha: Array, log_z: Array, seen: Array) -> Array:
        terms = log_maxima_pair(gamma, alpha, log_z[pairs.T])
        return jnp.where(seen[pairs].all(axis=1) & (weights > 0), terms, 0) @ weights

    return jax.vmap(year)(*floats, constants[0])


def _by_kernel(gradient: bool, floats: tuple, constants: tuple) -> Any:
    """The same by native/maxima.h, for one alpha in all years. If asked, with its gradient."""
    results = native.row_results(floats, gradient)
    arrays = *floats, *constants, student.table(floats[1][0] + 1)
    values, *slopes = native.run("maxima", arrays, results, gradient=gradient)
    return (values, tuple(slopes)) if gradient else values


_IN_JAX = Orders.of(_in_jax)
_KERNELS = _IN_JAX._replace(
    value=functools.partial(_by_kernel, False), gradient=functools.partial(_by_kernel, True)
)


class PairwiseMaxima(Likelihood):
    """The weighted sum of the log densities of pairs of maxima."""

    #: (Q, 2) the pairs, and (Q,) their weights.
    pairs: Numbers
    weights: Numbers
    #: (years, D) the log values, zero where they are not `seen`.
    log_z: Numbers
    seen: Numbers
    precision: str = eqx.field(static=True)
    #: The years of a minibatch, and their weights.
    sample: tuple[Array, Array] | None = None

    def _sampled(self, key: Key, size: int) -> Self:
        return dataclasses.replace(self, sample=sample_rows(key, jnp.any(self.seen, axis=1), size))

    def check(self, model: Model) -> None:
        super().check(elliptical(model, _WHAT))

    def shifted(self, change: Array) -> Self:
        return dataclasses.replace(self, log_z=self.log_z + change[1:])

    def by_day(self, model: Elliptical) -> Array:
        gamma = model.pair_semivariogram(self.sites.places[self.pairs])
        gamma = jnp.where(self.weights > 0, gamma, jnp.minimum(model.tail_index, 1))  # for padding
        by_kernel = functools.partial(compiled.serves, PRECISIONS[self.precision])

        def length() -> int:
            return chunk_length(len(gamma) // 4 + 1 if by_kernel() else 64 * len(gamma))

        def chunk(shared: tuple, rows: tuple[Array, Array]) -> Array:
            own = [jnp.broadcast_to(part, (len(rows[0]), *part.shape)) for part in shared[:2]]
            function = by_platform(_KERNELS if by_kernel() else _IN_JAX, _IN_JAX)
            return function((*own, rows[0]), (rows[1], *shared[2:]))

        shared = gamma, jnp.asarray(model.tail_index, float), self.pairs, self.weights
        years, weight = self.sample or (slice(None), 1)
        values = map_chunks(chunk, shared, (self.log_z[years], self.seen[years]), length, self.mesh)
        return jnp.zeros(len(self.seen)).at[years].add(weight * values)

    def explain(self, model: Elliptical) -> None:
        gamma = np.asarray(model.pair_semivariogram(self.sites.places[np.asarray(self.pairs)]))
        if (bad := ~(gamma > 0)).any():
            a, b = map(self.sites.label, np.asarray(self.pairs)[bad.argmax()])
            raise ValueError(f"The model is not positive definite at {a} and {b}.")


class StephensonTawn(TermLikelihood):
    """Each year has a term for each storm, and one for each site's part of V, which has a sign."""

    def check(self, model: Model) -> None:
        check_model(elliptical(model, _WHAT), self.sites)

    def with_rows(self, rows: int) -> Self:
        return self

    def rounded(self) -> Self:
        return self

    @property
    def _terms_per_event(self) -> int:
        return 2 * len(self.sites)

    def by_day(self, model: Model) -> Array:
        terms, passes, log_value = self.layout.terms, self.layout.passes, self.log_passes(model)
        row, sign = terms.row[passes.term], terms.sign[passes.term]
        anchor = jnp.asarray(self.table)[row, terms.slots[passes.term, 0]]
        value = jnp.where(
            sign == 0, log_value, -jnp.exp(jnp.where(sign == 0, 0, log_value + anchor))
        )
        value = jnp.where(passes.weight > 0, passes.weight * value, 0)
        return jax.ops.segment_sum(value, row, len(self.table))[1:]

    def explain(self, model: Model) -> None:
        model.explain(self.sites.places)


def _storms(z: np.ndarray, days: np.ndarray, num_points: int) -> Layout:
    seen, size = ~np.isnan(z), z.shape[1]
    check_size(2 * seen.sum(), size)
    year, site = np.nonzero(seen)
    together = days[year] == days[year, site][:, None]
    leads = np.where(together & seen[year], z[year], -1).argmax(axis=1) == site
    exact = np.vstack([together[leads], np.eye(size, dtype=bool)[site]])
    year, site = np.append(year[leads], year), np.append(site[leads], site)
    role = np.where(seen[year], np.where(exact, EXACT, CENSORED), ABSENT)
    terms = sorted_terms(role, site, year + 1, 0, 0, np.arange(len(year)) >= leads.sum())
    passes, none = passes_of(terms, np.zeros(len(year)), num_points), np.zeros(0)
    tables = TermTable(*map(pad_rows, terms)), Passes(*map(pad_rows, passes))
    no_masses = MassPasses(*[np.zeros(0, np.int32)] * 3)
    return Layout(
        np.arange(size)[None], np.ones(1), *tables, no_masses, none, none, none, none, none
    )


def maxima_likelihood(
    z: Table,
    sites: Sites,
    *,
    weights: Table | None = None,
    max_distance: float | None = None,
    days: Table | None = None,
    pilot: Model | None = None,
    key: Key | None = None,
    num_points: int = NUM_POINTS,
    precision: str = PRECISION,
) -> Likelihood:
    """The likelihood of an extremal-t or Brown-Resnick max-stable process, for block maxima.

    By default it is the pairwise likelihood, sum_{i < j} w_ij log((V_i V_j - V_ij) exp(-V)). Given
    the `days` it is that of Stephenson and Tawn (2005), for the sites I of each storm::

        exp(-V(z)) prod_I -V_I(z).

    That takes storms never to fall on one day, which biases it at many sites.

    Parameters
    ----------
    z : (years, D)
        Maxima on the unit Frechet scale; NaN is missing.
    sites
        The D places.
    weights, max_distance
        As in `pairwise_likelihood`.
    days : (years, D)
        Numbers that are equal within a year where the maxima fell on one day. D is at most 200.
    pilot, key, num_points
        With `days`, as in `censored_likelihood`.
    precision
        As in `censored_likelihood`.

    Returns
    -------
    Likelihood
        To call on a model, or to give to `maximize`.

    Examples
    --------
    >>> model = jp.BrownResnick(jp.PowerVariogram(range=50.0, smoothness=1.0))
    >>> sites = jp.Sites([[0.0, 0.0], [30.0, 0.0], [0.0, 40.0]])
    >>> loglik = jp.maxima_likelihood(jp.simulate_max_stable(key, model, sites, 50), sites)
    >>> jax.tree.structure(jax.grad(loglik)(model)) == jax.tree.structure(model)
    True
    """
    check_sites(sites)
    kind = MAXIMA if days is None else STEPHENSON_TAWN
    kind.check(len(sites))
    num_points = check_rule(num_points, precision)
    sites.refuse(
        "z", sites.columns("z", z), lambda z: z <= 0, "is not positive, as Frechet values are."
    )
    z = check_data(z, sites, 1.0)[0]
    seen = ~np.isnan(z)
    log_z, years = np.log(np.where(seen, z, 1)), seen.any(axis=1)
    if days is None:
        table = pair_weights(sites, weights, max_distance)
        pairs, used = np.argwhere(table > 0).astype(np.int32), table[table > 0]
        if len(pairs) * len(z) > MAX_ENTRIES:
            raise ValueError(
                f"There are {len(pairs)} pairs in {len(z)} years, and the limit on their product "
                f"is {MAX_ENTRIES}. Set max_distance."
            )
        record = Record.of(z, years, kind.name, pairs, used)
        return PairwiseMaxima(
            sites, record, kind.name, pairs, used, log_z, seen, precision
        ).placed()
    if weights is not None or max_distance is not None or key is None:
        raise ValueError(
            "With days the likelihood needs a key, and takes no weights or max_distance."
        )
    days = np.asarray(sites.columns("days", days), float)
    if days.shape != z.shape:
        raise ValueError(f"days must have the shape of the maxima, {z.shape}, not {days.shape}.")
    sites.refuse(
        "days", days, lambda d: seen & ~np.isfinite(d), "is missing, but its maximum is not."
    )
    record, layout = (
        Record.of(z, years, kind.name, np.nan_to_num(days)),
        _storms(z, days, num_points),
    )
    fields = sites, record, kind.name, layout, np.pad(log_z, [(1, 0), (0, 0)]), "", num_points
    return StephensonTawn(*fields, precision).prepared(pilot, key)

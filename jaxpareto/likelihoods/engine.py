"""The likelihood that is a table of terms: censored, uncensored and block likelihoods all are."""

import dataclasses
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpareto.common.checks import check_count, generator_from, is_concrete
from jaxpareto.coordinates.sites import Sites
from jaxpareto.elliptical import terms as kernel
from jaxpareto.elliptical.processes import Model, check_definite
from jaxpareto.elliptical.terms import CENSORED, Term
from jaxpareto.likelihoods.base import Likelihood, count_terms, refuse_mass
from jaxpareto.likelihoods.layout import EVENT, QUIET, Layout, Passes, Terms
from jaxpareto.numerics.lattice import round_points
from jaxpareto.numerics.region import FEATURES, Guide
from jaxpareto.runtime.batching import chunk_length, map_chunks, with_eager_gradient
from jaxpareto.runtime.compiling import precise_jit, tuned_jit

#: The most points a term may have.
MAX_POINTS = 2**16

#: The most sites in a full likelihood or in one block.
MAX_SITES = 200

PRECISIONS = {"mixed": np.float32, "double": np.float64}


def check_points(num_points: int) -> int:
    """`num_points`, rounded up to a power of two."""
    return round_points(check_count("num_points", num_points, 2, MAX_POINTS))


def check_size(size: int) -> None:
    """Refuse more sites than one term can hold."""
    if size > MAX_SITES:
        raise ValueError(
            f"A full likelihood, or one block, takes at most {MAX_SITES} sites, not {size}. Use "
            "block_likelihood, pairwise_likelihood or gradient_score "
            '(in fit: likelihood="block", "pairwise" or "gradient-score").'
        )


def _log_values(table: Array, members: Array, terms: Terms) -> Array:
    """(..., W) the log values in the slots of terms."""
    return table[terms.row[..., None], members[terms.group[..., None], terms.slots]]


def _gather(gamma: Array, alpha: Array, log_y: Array, terms: Terms) -> Term:
    """One term's numbers."""
    slots = terms.slots
    return Term(
        gamma[terms.group, slots].T[slots],  # symmetric, and whole rows are quick to gather
        alpha,
        log_y,
        terms.role,
        terms.row == 0,
    )


@tuned_jit("dtype", "mesh")
def _plan(shared: tuple, terms: Terms, dtype: Any, mesh: Any) -> tuple[Array, Guide]:
    """New slots and a proposal for each term."""

    def one(shared: tuple, terms: Terms) -> tuple[Array, Guide]:
        gamma, alpha, table, members = shared
        order, guide = kernel.plan(_gather(gamma, alpha, _log_values(table, members, terms), terms))
        slots = terms.slots[jnp.append(0, order + 1)]
        return slots, jax.tree.map(lambda part: part.astype(dtype), guide)

    chunk = chunk_length(8 * max(terms.slots.shape[1], 32) ** 2)
    return map_chunks(
        jax.vmap(one, (None, 0)), shared, terms, chunk, mesh, lambda t: (t.row != 0) | (t.sign != 0)
    )


@tuned_jit()
def _structure(model: Model, sites: Sites, members: Array) -> tuple[Array, Array]:
    return model.at(sites.points[members])


class TermLikelihood(Likelihood):
    """A sum of terms, each a density times a t probability, and of terms for the counts."""

    layout: Layout
    #: (1 + days, D) the log thresholds, then each day's log values or censoring levels.
    table: Any
    counts: str = eqx.field(static=True)
    num_points: int = eqx.field(static=True)
    precision: str = eqx.field(static=True)
    #: (T, W + 1) the random shifts of the lattice rule.
    shift: Any = None
    #: The proposals, or None before any pilot model has been given.
    guide: Guide | None = None

    @property
    def points_per_term(self) -> int:
        return self.num_points

    @property
    def rigid_shape(self) -> tuple[int, ...]:
        return self.layout.members.shape[1:]

    def shifted(self, change: Array) -> Self:
        return dataclasses.replace(self, table=self.table + change)

    def _shared(self, model: Model) -> tuple:
        members = self.layout.members
        return *_structure(model, self.sites, members), self.table, members

    def refresh(self, pilot: Model) -> Self:
        self.check(pilot)
        terms = self.layout.terms
        slots, guide = _plan(self._shared(pilot), terms, PRECISIONS[self.precision], self.mesh)
        layout = self.layout._replace(terms=terms._replace(slots=slots))
        return dataclasses.replace(self, layout=layout, guide=guide)

    def _randomised(self, generator: np.random.Generator) -> Self:
        count, width = self.layout.terms.slots.shape
        shift = generator.integers(2**32, size=(count, width + 1), dtype=np.uint32)
        return dataclasses.replace(self, shift=shift)

    def reseed(self, key: Array) -> Self:
        return self._randomised(generator_from(key)).placed()

    def replicates(self, count: int) -> list[Self]:
        parent = np.random.default_rng(np.asarray(self.shift)[0])
        return [self._randomised(generator).placed() for generator in parent.spawn(count)]

    def refine(self) -> Self:
        passes = self.layout.passes
        layout = self.layout._replace(passes=passes._replace(offset=np.asarray(passes.offset) // 4))
        num_points = check_points(4 * self.num_points)
        return dataclasses.replace(self, layout=layout, num_points=num_points).placed()

    def prepared(self, pilot: Model | None, key: Array) -> Self:
        """Randomised by `key`, and tuned and checked at `pilot` if there is one."""
        likelihood = self.reseed(key)
        if pilot is None:
            return likelihood
        if not is_concrete(pilot):
            raise ValueError("pilot must be a concrete model. Build the likelihood outside jit.")
        likelihood = likelihood.refresh(pilot)
        likelihood.contributions(pilot)
        return likelihood

    def _log_passes(self, model: Model) -> Array:
        """The log value of each pass."""
        dtype, size = PRECISIONS[self.precision], self.layout.terms.role.shape[1]

        @with_eager_gradient
        def log_values(floats: tuple, constants: tuple) -> Array:
            flags, guide, shift, offset, first = constants
            term = Term(*floats, *flags)
            return kernel.log_values(term, guide, shift, offset, self.num_points, dtype, first)

        def chunk(shared: tuple, rows: tuple[Passes, Array]) -> Array:
            (gamma, alpha, by_term), (passes, log_y) = shared, rows
            terms, guide, shift = jax.tree.map(lambda leaf: leaf[passes.term], by_term)
            if guide is None:
                plain = jnp.zeros((len(shift), size, FEATURES + size), dtype)
                guide = Guide(plain, plain[:, 0, 0], plain[:, 0, 0])
            term = jax.vmap(_gather, (None, None, 0, 0))(gamma, alpha, log_y, terms)
            steps = jnp.where(passes.weight > 0, jnp.sum(terms.role == CENSORED, axis=1), 0)
            return log_values(term[:3], (term[3:], guide, shift, passes.offset, size - steps.max()))

        gamma, alpha, table, members = self._shared(model)
        terms, passes = self.layout.terms, self.layout.passes
        # Gathered outside the loop, or each chunk would carry a derivative for the whole table.
        rows = passes, _log_values(table, members, terms)[passes.term]
        shared = gamma, alpha, (terms, self.guide, self.shift)
        length = chunk_length((FEATURES + size) * max(self.num_points, 4 * size, 256))
        return map_chunks(chunk, shared, rows, length, self.mesh, lambda rows: rows[0].weight > 0)

    def _totals(self, model: Model) -> tuple[Array, Array]:
        """Each day's sum of event terms, and the masses."""
        layout, log_value = self.layout, self._log_passes(model)
        terms, passes = layout.terms, layout.passes
        row, sign = terms.row[passes.term], terms.sign[passes.term]
        of_event = jnp.where((passes.weight > 0) & (row > 0), log_value, 0)
        by_day = jax.ops.segment_sum(of_event, row, len(self.table))[1:]
        of_mass = sign * passes.weight * jnp.exp(jnp.where(sign != 0, log_value, 0))
        known = layout.mass_constant + jnp.append(0, jnp.exp(-self.table[0]))[layout.mass_site]
        mass = known + jax.ops.segment_sum(
            of_mass, terms.mass[passes.term], len(layout.mass_constant)
        )
        return by_day, mass + jnp.append(0, mass)[layout.mass_parent]

    def by_day(self, model: Model) -> Array:
        events, mass = self._totals(model)
        state, index = self.layout.cell_state, self.layout.cell_mass
        quiet, event = count_terms(self.counts, mass)
        counts = jnp.where(state == QUIET, quiet[index], jnp.where(state == EVENT, event[index], 0))
        too_likely = (self.counts == "binomial") & jnp.any((mass[index] >= 1) & (state > 0))
        return jnp.where(too_likely, -jnp.inf, events + jnp.sum(counts, axis=1))

    def event_mass(self, model: Model) -> Array:
        """(days, groups) the measure of the events on each day's observed sites, such as V(u)."""
        self.check(model)
        return _masses(self, model)

    def explain(self, model: Model) -> None:
        for members in np.asarray(self.layout.members):
            check_definite(model, self.sites.points[np.unique(members)])
        if not model.elliptical and np.isneginf(self.table).any():
            row, site = np.argwhere(np.isneginf(self.table))[0]
            raise ValueError(
                f"y is zero in row {row - 1} at {self.sites.label(site)}, which BrownResnick "
                "rules out. Use ExtremalT, or a censored likelihood."
            )
        refuse_mass(self.counts, self.event_mass(model))


@precise_jit
def _masses(likelihood: TermLikelihood, model: Model) -> Array:
    mass = likelihood._totals(model)[1][likelihood.layout.cell_mass]
    return jnp.where(model.in_domain() & ~jnp.isnan(mass), mass, jnp.inf)

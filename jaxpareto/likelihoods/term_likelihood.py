"""The likelihood that is a table of terms: censored, uncensored and block likelihoods all are."""

import dataclasses
import functools
import itertools
from collections.abc import Callable
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from jaxpareto.common.checks import (
    check_choice,
    check_count,
    check_key,
    generator_from,
    is_concrete,
    require_x64,
)
from jaxpareto.common.types import Key, Numbers, PyTree
from jaxpareto.likelihoods.base import Likelihood, check_counts, count_terms, refuse_mass
from jaxpareto.likelihoods.kinds import PRECISION
from jaxpareto.likelihoods.layout import EVENT, QUIET, Layout, Passes, TermTable
from jaxpareto.likelihoods.sampling import sample_days
from jaxpareto.likelihoods.shared_lattice import shared_shifts, with_event_offsets
from jaxpareto.models import compiled
from jaxpareto.models.interface import Model, Rule, TermBatch
from jaxpareto.models.lattice_terms import batch_of, chunk_of
from jaxpareto.numerics.lattice import random_shift, round_points
from jaxpareto.runtime.arrays import untraced
from jaxpareto.runtime.batching import map_chunks, pad_rows, resized, round_length
from jaxpareto.runtime.compiling import precise_jit, tuned_jit

#: The most points a term may have.
MAX_POINTS = 2**16

#: Reverse mode keeps 20 bytes an entry of the terms' matrices. Beyond this many it works twice.
MAX_KEPT = 2**24

#: Beyond this many entries the proposals are stored in 16 bits. Any proposal gives a right value.
MAX_WIDE = 2**27

#: The most cells whose counts are worked out at once.
CELLS = 2**20

PRECISIONS = {"mixed": np.float32, "double": np.float64}


def check_rule(num_points: int, precision: str = PRECISION) -> int:
    """Check the options of a lattice rule, and round `num_points` up to a power of two."""
    check_choice("precision", precision, PRECISIONS)
    if PRECISIONS[precision] == np.float64:
        require_x64('precision="double"')
    return round_points(check_count("num_points", num_points, 2, MAX_POINTS))


#: Gives random 32-bit integers of a shape.
RandomBits = Callable[[tuple[int, ...]], Numbers]


def _host_bits(generator: np.random.Generator) -> RandomBits:
    return lambda shape: generator.integers(2**32, size=shape, dtype=np.uint32)


def _keyed_bits(key: Key) -> RandomBits:
    draws = itertools.count()
    return lambda shape: random_shift(jax.random.fold_in(key, next(draws)), shape)


def _batch(terms: TermTable, log_y: Array) -> TermBatch:
    return TermBatch(terms.group, terms.slots, log_y, terms.role, terms.row == 0)


def _length(model: Model, size: int, num_points: int) -> int:
    return batch_of(size) if model._sweeps else chunk_of(size, num_points)


def _narrowed(numbers: Array) -> Array:
    """In 16 bits. They are kept as integers, which XLA moves about without widening them."""
    return lax.bitcast_convert_type(numbers.astype(jnp.bfloat16), np.uint16)


def _widened(stored: Array, dtype: DTypeLike) -> Array:
    """Part of a proposal, which may have been `_narrowed`."""
    if stored.dtype != np.uint16:
        return stored
    return lax.bitcast_convert_type(stored, jnp.bfloat16).astype(dtype)


@tuned_jit()
def _plan(likelihood: "TermLikelihood", model: Model) -> tuple[Array, PyTree]:
    """New slots and a proposal for each term."""

    def chunk(shared: tuple, rows: tuple[TermTable, Array]) -> tuple[Array, PyTree]:
        order, guide = shared[0].plan(shared[1], _batch(*rows))
        slots = jnp.take_along_axis(rows[0].slots, jnp.pad(order + 1, [(0, 0), (1, 0)]), axis=1)
        if is_huge and model._sweeps:
            return slots, jax.tree.map(_narrowed, guide)
        return slots, jax.tree.map(lambda part: part.astype(dtype), guide)

    terms = likelihood.layout.terms
    tables, log_y = likelihood._numbers(model, terms)
    is_huge = terms.slots.size * terms.slots.shape[1] > MAX_WIDE
    dtype = PRECISIONS[likelihood.precision]
    length = functools.partial(_length, model, terms.role.shape[1], 0)
    return map_chunks(
        chunk,
        (model, tables),
        (terms, log_y),
        length,
        likelihood.mesh,
        lambda r: (r[0].row | r[0].sign) != 0,
    )


class TermLikelihood(Likelihood):
    """A sum of terms, each a density times a t probability, and of terms for the counts."""

    layout: Layout
    #: (1 + days, D) the log thresholds, then each day's log values or censoring levels.
    table: Numbers
    counts: str = eqx.field(static=True)
    num_points: int = eqx.field(static=True)
    precision: str = eqx.field(static=True)
    #: (T, W + 1) the random shifts of the lattice rule.
    shift: Numbers | None = None
    #: The proposals, or None before any pilot model has been given.
    guide: PyTree = None
    #: (masses,) in a minibatch, what the counts of each mass are multiplied by.
    mass_weight: Numbers | None = None

    @property
    def points_per_term(self) -> int:
        return self.num_points

    def _runs_in_kernels(self, model: Model) -> bool:
        return getattr(model, "_sweeps", False) and compiled.serves(PRECISIONS[self.precision])

    @property
    def rigid_shape(self) -> tuple[int, ...]:
        return self.layout.members.shape[1:]

    def check(self, model: Model) -> None:
        super().check(model)
        check_counts(model, self.kind, self.counts)

    def shifted(self, change: Array) -> Self:
        return dataclasses.replace(self, table=self.table + change)

    def with_rows(self, rows: int) -> Self:
        state, mass = (resized(a, rows) for a in (self.layout.cell_state, self.layout.cell_mass))
        layout = self.layout._replace(cell_state=state, cell_mass=mass)
        return dataclasses.replace(self, layout=layout, table=resized(self.table, 1 + rows))

    def rounded(self) -> Self:
        layout, (groups, width) = self.layout, self.layout.members.shape
        pad = functools.partial(pad_rows, coarse=max(2**22 // width**2, 1024))
        terms, passes, shift, guide = jax.tree.map(pad, (*layout[2:4], self.shift, self.guide))
        layout = layout._replace(terms=terms, passes=passes, of_masses=layout.of_masses.rounded())
        if len(layout.mass_site) > groups and type(self) is TermLikelihood:  # there are gaps
            layout = Layout(*layout[:-3], *map(pad, layout[-3:]))
        padded = dataclasses.replace(self, layout=layout, shift=shift, guide=guide)
        rows = round_length(len(self.table) - 1, 2**19 // len(self.sites))
        return padded.with_rows(rows).placed()

    @property
    def _terms_per_event(self) -> int:
        return len(self.layout.members)

    def _sampled(self, key: Key, size: int) -> Self:
        layout, (event_key, mass_key) = self.layout, jax.random.split(key)
        terms, passes, masses = layout.terms, layout.passes, len(layout.mass_site)
        row, days = jnp.where(passes.weight > 0, terms.row[passes.term], 0), len(self.table) - 1
        events, weight = sample_days(event_key, row, days, size, self._terms_per_event)
        share, width = len(events) / len(row), layout.members.shape[1]
        drawn, scale = layout.of_masses.sample(mass_key, share, width)
        weight = jnp.append(weight, jnp.where(drawn > 0, passes.weight[drawn - 1], 0))
        chosen = jnp.append(events, jnp.maximum(drawn - 1, 0))

        def mass_of(numbers: Numbers) -> Array:
            return jnp.where(numbers > 0, terms.mass[passes.term[numbers - 1]], masses)

        mass_weight = jnp.ones(masses).at[mass_of(layout.of_masses.optional)].set(0, mode="drop")
        own = jax.tree.map(lambda leaf: leaf[passes.term[chosen]], (terms, self.shift, self.guide))
        passes_now = Passes(jnp.arange(len(chosen)), passes.offset[chosen], weight)
        return dataclasses.replace(
            self,
            layout=layout._replace(terms=own[0], passes=passes_now),
            shift=own[1],
            guide=own[2],
            mass_weight=mass_weight.at[mass_of(drawn)].set(scale, mode="drop"),
        )

    def _numbers(self, model: Model, terms: TermTable) -> tuple[PyTree, Array]:
        """The model's tables, and the log values (T, W) in the slots of each of some `terms`."""
        members = jnp.asarray(self.layout.members)
        sites = members[terms.group[:, None], terms.slots]
        log_y = jnp.ravel(self.table)[terms.row[:, None] * self.table.shape[1] + sites]
        return model.tabulate(self.sites.places[members]), log_y

    def refresh(self, pilot: Model) -> Self:
        self.require_single("refresh")
        self.check(pilot)
        return self.tuned(pilot)

    def tuned(self, pilot: Model) -> Self:
        """`refresh`, with no checks. The tuning has no derivative in the data or in `pilot`."""
        # Only what the plan depends on goes in, so that tuning again compiles nothing.
        fields = self.sites, self.record, self.kind, self.layout, self.table, "", 0, self.precision
        plain = TermLikelihood(*fields, mesh=self.mesh)
        if not is_concrete(plain, pilot):
            plain, pilot = lax.stop_gradient((plain, pilot))
        slots, guide = _plan(plain, pilot)
        terms = self.layout.terms
        layout = self.layout._replace(terms=terms._replace(slots=slots))
        return dataclasses.replace(self, layout=layout, guide=guide)

    def _randomised(self, bits: RandomBits) -> Self:
        terms, passes = untraced((self.layout.terms, self.layout.passes))
        count, width = terms.slots.shape
        shift = shared_shifts(terms, bits((count + 1, width + 1)))
        layout = self.layout._replace(passes=with_event_offsets(terms, passes, self.num_points))
        return dataclasses.replace(self, layout=layout, shift=shift)

    def reseed(self, key: Key) -> Self:
        self.require_single("reseed")
        if self.fault is None:
            return self._randomised(_host_bits(generator_from(key))).placed()
        return self._randomised(_keyed_bits(check_key(key))).placed()

    def replicates(self, count: int) -> list[Self]:
        parent = np.random.default_rng(np.asarray(self.shift)[0])
        return [self._randomised(_host_bits(child)).placed() for child in parent.spawn(count)]

    def refine(self) -> Self:
        passes = self.layout.passes
        layout = self.layout._replace(passes=passes._replace(offset=untraced(passes.offset) // 4))
        num_points = check_rule(4 * self.num_points)
        return dataclasses.replace(self, layout=layout, num_points=num_points).placed()

    def prepared(self, pilot: Model | None, key: Key | None) -> Self:
        """Randomised by `key`, and tuned and checked at `pilot` if there is one."""
        likelihood = self.reseed(check_key(key))
        if pilot is None:
            return likelihood
        if self.fault is None and not is_concrete(pilot):
            raise ValueError(
                "pilot must be a concrete model. Build the likelihood outside jit, or give "
                "max_events."
            )
        likelihood = likelihood.refresh(pilot)
        if is_concrete(likelihood):
            likelihood.contributions(pilot)
        return likelihood

    def log_passes(self, model: Model) -> Array:
        """The log value of each pass."""
        terms = self.layout.terms
        passes = self.layout.passes
        tables, log_y = self._numbers(model, jax.tree.map(lambda leaf: leaf[passes.term], terms))
        dtype = PRECISIONS[self.precision]

        def chunk(shared: tuple, rows: tuple[Passes, Array]) -> Array:
            (model, tables, guide, by_term), (passes, log_y) = shared, rows
            terms, shift = jax.tree.map(lambda leaf: leaf[passes.term], by_term)
            rule = Rule(guide, shift, passes.offset, passes.weight > 0, passes.term)
            is_narrow = any(leaf.dtype == np.uint16 for leaf in jax.tree.leaves(guide))
            if is_narrow or not model._sweeps:
                own = jax.tree.map(lambda leaf: _widened(leaf[passes.term], dtype), guide)
                rule = rule._replace(guide=own, plans=None)
            return model.log_terms(tables, _batch(terms, log_y), rule, self.num_points, dtype)

        # The values are gathered outside the loop, or each chunk would carry the derivative of all.
        shared = model, tables, self.guide, (terms, self.shift)
        rows = passes, log_y
        length = functools.partial(_length, model, terms.role.shape[1], self.num_points)
        forget = len(passes.term) * terms.slots.shape[1] ** 2 > MAX_KEPT
        return map_chunks(chunk, shared, rows, length, self.mesh, lambda r: r[0].weight > 0, forget)

    def _totals(self, model: Model) -> tuple[Array, Array]:
        """Each day's sum of event terms, and the masses."""
        layout, log_value = self.layout, self.log_passes(model)
        terms, passes = layout.terms, layout.passes
        row, sign = terms.row[passes.term], terms.sign[passes.term]
        of_event = jnp.where((passes.weight > 0) & (row > 0), log_value, 0)
        of_event *= passes.weight * layout.weights[terms.group[passes.term]]
        by_day = jax.ops.segment_sum(of_event, row, len(self.table))[1:]
        of_mass = sign * passes.weight * jnp.exp(jnp.where(sign != 0, log_value, 0))
        known = layout.mass_constant + jnp.append(0, jnp.exp(-self.table[0]))[layout.mass_site]
        mass = known + jax.ops.segment_sum(
            of_mass, terms.mass[passes.term], len(layout.mass_constant)
        )
        return by_day, mass + jnp.append(0, mass)[layout.mass_parent]

    def by_day(self, model: Model) -> Array:
        events, mass = self._totals(model)
        weight = 1 if self.mass_weight is None else self.mass_weight
        mass = jnp.where(weight > 0, mass, 0)
        quiet, event = (weight * term for term in count_terms(self.counts, mass))

        def of_days(shared: tuple, days: Array) -> tuple[Array, Array]:
            """Their terms for the counts, and whether each has a mass of one or more."""
            quiet, event, mass, weights, cells = shared
            state, index = (jnp.asarray(table)[days] for table in cells)
            terms = jnp.where(state == EVENT, event[index], 0)
            terms = jnp.where(state == QUIET, quiet[index], terms)
            return terms @ weights, jnp.any((mass[index] >= 1) & (state > 0), axis=1)

        cells = self.layout.cell_state, self.layout.cell_mass
        shared = quiet, event, mass, self.layout.weights, cells
        length = max(CELLS // len(self.layout.weights), 1)
        counts, is_certain = map_chunks(
            of_days, shared, np.arange(len(events)), length, forget=True
        )
        too_likely = (self.counts == "binomial") & is_certain.any()
        return jnp.where(too_likely, -jnp.inf, events + counts)

    def event_mass(self, model: Model) -> Array:
        """(days, groups) the measure of the events on each day's observed sites, such as V(u)."""
        self.check(model)
        if self.is_minibatch:
            raise ValueError("A minibatch lacks some masses. Ask the whole likelihood.")
        return _masses(self, model)

    def explain(self, model: Model) -> None:
        for members in np.asarray(self.layout.members)[:2000]:
            model.explain(self.sites.places[members])
        large = np.log(model.largest_value)
        self.sites.refuse("y", np.asarray(self.table)[1:], lambda v: v > large, model.too_large)
        if not model.has_zeros and np.isneginf(self.table).any():
            row, site = np.argwhere(np.isneginf(self.table))[0]
            raise ValueError(
                f"y is zero in row {row - 1} at {self.sites.label(site)}, which "
                f"{type(model).__name__} rules out. Use ExtremalT, or a censored likelihood."
            )
        refuse_mass(self.counts, self.event_mass(model))


@precise_jit
def _masses(likelihood: TermLikelihood, model: Model) -> Array:
    mass = likelihood._totals(model)[1][likelihood.layout.cell_mass]
    is_sound = model.in_domain() & (likelihood.fault is None or likelihood.fault == 0)
    return jnp.where(is_sound & ~jnp.isnan(mass), mass, jnp.inf)

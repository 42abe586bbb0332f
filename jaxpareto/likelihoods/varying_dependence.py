"""A likelihood whose model changes with the covariates of each day."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh

from jaxpareto.common.types import Key, Numbers
from jaxpareto.coordinates.sites import Sites
from jaxpareto.likelihoods.base import Likelihood
from jaxpareto.models.interface import Model
from jaxpareto.models.parameters import Domain, Parameterised, parameter
from jaxpareto.runtime.arrays import namespace


def _moved(value: Numbers, domain: Domain, change: Numbers) -> Numbers:
    """`value` after a `change` on its log, logit or own scale."""
    xp = namespace(value, change)
    low, high = np.isfinite([domain.lower, domain.upper])
    if low and high:
        rise = (value - domain.lower) * xp.exp(change)
        return domain.lower + (domain.upper - domain.lower) * rise / (rise + domain.upper - value)
    if low or high:
        end = domain.lower if low else domain.upper
        return end + (value - end) * xp.exp(change if low else -change)
    return xp.add(value, change)


class Changing(Parameterised):
    """A model in which some parameters are linear in the covariates, on the scale of the search."""

    typical: Model
    #: For each such parameter in turn, its slope in each standardised covariate.
    change: Numbers = parameter(vector=True)
    #: Which of the model's leaves they are.
    leaves: tuple[int, ...] = eqx.field(static=True, default=())

    def on(self, covariates: Numbers) -> Model:
        """The model on a day with these standardised `covariates` (q,)."""
        (values, tree), entries = jax.tree.flatten(self.typical), list(self.typical.parameters())
        changes = self.change.reshape(len(self.leaves), -1) @ covariates
        for leaf, change in zip(self.leaves, changes, strict=True):
            values[leaf] = _moved(values[leaf], entries[leaf][2], change)
        return jax.tree.unflatten(tree, values)


class ChangingLikelihood(Likelihood):
    """The sum of a likelihood for each class of days with like covariates, on a `Changing` model.

    The days are followed by an empty row a class, through which `shifted` moves its thresholds.
    """

    #: The classes' likelihoods, stacked.
    parts: Likelihood
    #: (C, q) the classes' mean covariates, (C, R) one plus each of their days or else zero.
    covariates: Numbers
    days: Numbers
    rows: int = eqx.field(static=True)

    @staticmethod
    def stacked(parts: list[Likelihood]) -> Likelihood:
        return jax.tree.map(lambda *leaves: np.stack(leaves), *parts)

    def _part(self, number: int) -> Likelihood:
        return jax.tree.map(lambda leaf: np.asarray(leaf)[number], self.parts)

    def _with(self, parts: Sequence[Likelihood]) -> Self:
        return dataclasses.replace(self, parts=self.stacked(list(parts))).placed()

    def _each(self, change: Callable[[Likelihood, int], Likelihood]) -> Self:
        return self._with([change(self._part(number), number) for number in range(len(self.days))])

    @property
    def points_per_term(self) -> int:
        return self.parts.points_per_term

    def check(self, model: Changing) -> None:
        self._part(0).check(model.typical)

    def by_day(self, model: Changing) -> Array:
        values = lax.map(lambda one: one[0].by_day(model.on(one[1])), (self.parts, self.covariates))
        return jnp.zeros(1 + self.rows + len(self.days)).at[self.days].add(values)[1:]

    def explain(self, model: Changing) -> None:
        for number, covariates in enumerate(self.covariates):
            self._part(number).explain(model.on(covariates))

    def shifted(self, change: Array) -> Self:
        own = change[jnp.pad(self.days, [(0, 0), (1, 0)])].at[:, 0].add(change[1 + self.rows :])
        parts = jax.vmap(type(self.parts).shifted)(self.parts, own)
        return dataclasses.replace(self, parts=parts)

    def _sampled(self, key: Key, size: int) -> Self:
        count = len(self.days)
        draw = jax.vmap(lambda part, key: part._sampled(key, -(-size // count)))
        return dataclasses.replace(self, parts=draw(self.parts, jax.random.split(key, count)))

    def _at(self, sites: Sites) -> Self:
        parts = jax.vmap(lambda part: part._at(sites))(self.parts)
        return dataclasses.replace(super()._at(sites), parts=parts)

    def refresh(self, pilot: Changing) -> Self:
        return self._each(lambda part, number: part.refresh(pilot.on(self.covariates[number])))

    def replicates(self, count: int) -> list[Self]:
        each = [self._part(number).replicates(count) for number in range(len(self.days))]
        return [self._with(parts) for parts in zip(*each, strict=True)]

    def refine(self) -> Self:
        return self._each(lambda part, _: part.refine())

    def shard(self, mesh: Mesh | None) -> Self:
        return dataclasses.replace(super().shard(mesh), parts=self.parts.shard(mesh))

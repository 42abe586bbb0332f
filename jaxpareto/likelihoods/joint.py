"""The likelihood of margins and dependence together."""

import dataclasses
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from jaxpareto.common.checks import is_concrete
from jaxpareto.common.choices import QUANTILE
from jaxpareto.common.reporting import warn_of
from jaxpareto.common.types import Key, Numbers, Resolution, Table
from jaxpareto.coordinates.sites import Sites, check_sites
from jaxpareto.likelihoods.base import Likelihood
from jaxpareto.likelihoods.censored import censored_likelihood
from jaxpareto.likelihoods.data import Record
from jaxpareto.likelihoods.kinds import DEFAULT_COUNTS, NUM_POINTS, PRECISION
from jaxpareto.likelihoods.term_likelihood import TermLikelihood
from jaxpareto.margins.gpd.fit import fit_gpd_quietly
from jaxpareto.margins.gpd.tails import Tails
from jaxpareto.margins.ranks import raw_table
from jaxpareto.models.interface import Model
from jaxpareto.models.parameters import Parameterised


class JointModel(Parameterised):
    """A generalized Pareto process: a dependence model, and `Tails` at its sites.

    Parameters
    ----------
    dependence
        A `Model`.
    tails
        The margins.

    Returns
    -------
    JointModel
        An immutable pytree, for `joint_likelihood`.

    Examples
    --------
    >>> model = jp.BrownResnick(jp.PowerVariogram(range=200.0, smoothness=0.75))
    >>> jp.JointModel(model, jp.Tails(np.zeros(4), np.ones(4), 0.1)).tails.shape
    0.1
    """

    dependence: Model
    tails: Tails


class JointLikelihood(Likelihood):
    """The censored likelihood of the transformed data, times the Jacobian of the transform."""

    censored: TermLikelihood
    #: (1 + days, D) the thresholds, then each day's values, raised to their threshold.
    levels: Numbers
    #: (days, D) which values are above it.
    exceeds: Numbers
    #: (D,) the step of each site's record.
    steps: Numbers

    @property
    def points_per_term(self) -> int:
        return self.censored.points_per_term

    def check(self, model: Any) -> None:
        if not isinstance(model, JointModel) or not isinstance(model.tails, Tails):
            raise ValueError(f"model must be a JointModel(dependence, tails), not {model!r}.")
        self.censored.check(model.dependence)
        model.tails.check()
        for path, value, _ in model.tails.parameters():
            self.sites.per_site(path[-1], value)

    def _transformed(self, tails: Tails) -> tuple[TermLikelihood, Array]:
        """The censored likelihood on the scale of `tails`, and each day's log Jacobian."""
        threshold, half = self.levels[:1], self.exceeds * self.steps[None] / 2
        values = jnp.where(self.exceeds, self.levels[1:], threshold)
        log_y = tails.log_pareto(jnp.vstack([threshold, values]))
        possible = jnp.all(jnp.isfinite(log_y)) & jnp.all(log_y[0] > 0)
        log_y = jnp.where(possible, log_y, self.censored.table)
        density = tails.log_cell_density(jnp.maximum(values - half, threshold), values + half)
        slopes = density + 2 * log_y[1:]
        jacobian = jnp.where(
            possible, jnp.sum(jnp.where(self.exceeds, slopes, 0), axis=1), -jnp.inf
        )
        censored = dataclasses.replace(self.censored, table=log_y)
        return censored, jacobian

    def by_day(self, model: JointModel) -> Array:
        censored, jacobian = self._transformed(model.tails)
        return censored.by_day(model.dependence) + jacobian

    def explain(self, model: JointModel) -> None:
        log_y = np.asarray(model.tails.log_pareto(self.levels))
        self.sites.refuse("x", log_y[1:], np.isposinf, "lies beyond the end point of its tail.")
        self.sites.refuse(
            "The threshold", log_y[0], lambda log_u: log_u <= 0, "is not above the location."
        )
        self._transformed(model.tails)[0].explain(model.dependence)

    def _with(self, censored: TermLikelihood) -> Self:
        return dataclasses.replace(self, censored=censored)

    def _sampled(self, key: Key, size: int) -> Self:
        return self._with(self.censored._sampled(key, size))

    def _at(self, sites: Sites) -> Self:
        return super()._at(sites)._with(self.censored._at(sites))

    def refresh(self, pilot: JointModel) -> Self:
        self.check(pilot)
        return self._with(self._transformed(pilot.tails)[0].refresh(pilot.dependence))

    def reseed(self, key: Key) -> Self:
        return self._with(self.censored.reseed(key))

    def replicates(self, count: int) -> list[Self]:
        return [self._with(other) for other in self.censored.replicates(count)]

    def refine(self) -> Self:
        return self._with(self.censored.refine())

    def shard(self, mesh: Mesh | None) -> Self:
        return super().shard(mesh)._with(self.censored.shard(mesh))


def joint_likelihood(
    x: Table,
    sites: Sites,
    quantile: float = QUANTILE,
    *,
    pilot: JointModel | None,
    key: Key,
    counts: str = DEFAULT_COUNTS,
    num_points: int = NUM_POINTS,
    precision: str = PRECISION,
    resolution: Resolution = "auto",
) -> JointLikelihood:
    """The censored likelihood of `x` (days, D) in its own units, called on a `JointModel`.

    Values at or below their site's `quantile` are censored. `fit_gpd(x, quantile).margins.tails`
    are good starting tails. `resolution` is that of `fit_gpd`: a rounded value counts by its cell
    in the margins, and by the cell's middle in the dependence.

    It is L2 for the values that equation (8) puts on the Pareto scale, times the Jacobian.

    Parameters
    ----------
    x : (days, D)
        Values in the data's units; NaN is missing.
    sites
        The D places.
    quantile
        Sets each site's threshold.
    pilot, counts, num_points, precision
        As in `censored_likelihood`.
    key
        A JAX random key.
    resolution
        As in `fit_gpd`.

    Returns
    -------
    Likelihood
        To call on a `JointModel`, or to give to `maximize`.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> jp.joint_likelihood(wind.values, wind.sites, pilot=None, key=key).kind
    'joint'
    """
    check_sites(sites)
    x = raw_table(x, sites)[0]
    first = fit_gpd_quietly(x, quantile, True, sites=sites, resolution=resolution)
    warn_of(first.problems)
    margins = first.margins
    exceeds, u = x > margins.threshold, margins.pareto_threshold
    y = np.where(
        exceeds, np.maximum(margins.to_pareto(x), u * (1 + 1e-9)), np.where(np.isnan(x), x, 1)
    )
    censored = censored_likelihood(
        y, sites, u, pilot=None, key=key, counts=counts, num_points=num_points, precision=precision
    )
    levels = np.vstack([margins.threshold, np.where(exceeds, x, margins.threshold)])
    record = Record.of(np.maximum(x, margins.threshold), exceeds.any(axis=1), "joint", counts)
    likelihood = JointLikelihood(
        sites, record, "joint", censored, levels, exceeds, margins.steps
    ).placed()
    if pilot is not None and is_concrete(pilot):
        likelihood = likelihood.refresh(pilot)
        likelihood.contributions(pilot)
    return likelihood

"""The interface that all likelihoods share."""

import abc
import dataclasses
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from jaxpareto.common.checks import check_count, check_key, is_concrete, option_error
from jaxpareto.common.problems import Problem
from jaxpareto.common.types import Key, Numbers, Table
from jaxpareto.coordinates.sites import Sites
from jaxpareto.likelihoods.capacity import Fault, refuse_fault
from jaxpareto.likelihoods.data import Record
from jaxpareto.likelihoods.kinds import KINDS
from jaxpareto.models.interface import Model, batch_shape_of, check_model, require_pareto
from jaxpareto.runtime.batching import flat_mesh
from jaxpareto.runtime.compiling import tuned_jit


class Likelihood(eqx.Module):
    """A log-likelihood: a deterministic, smooth function of a model.

    It is a pytree, so it can be passed to a jitted function as an argument. Likelihoods of one
    shape then share a compilation. Padding its arrays with zeros changes nothing, as long as
    `rigid_shape` stays the same. A stack of likelihoods, as `stack`, `groups` and `jax.vmap` make
    them, gives a value for each.

    Parameters
    ----------
    *fields
        Set by a builder such as `censored_likelihood`. It is not built by hand.

    Returns
    -------
    Likelihood
        A function of a model.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> y = jp.to_pareto(wind.values)
    >>> model = jp.BrownResnick(jp.PowerVariogram(range=200.0, smoothness=0.75))
    >>> loglik = jp.pairwise_likelihood(y, wind.sites, 20.0)
    >>> bool(np.isclose(loglik(model), loglik.contributions(model).sum()))
    True
    """

    sites: Sites
    record: Record
    #: The name of its `Kind`.
    kind: str = eqx.field(static=True)
    mesh: Mesh | None = eqx.field(static=True, default=None, kw_only=True)

    is_minibatch: bool = eqx.field(static=True, default=False, kw_only=True)
    #: The code of any `Fault`, if it was built with a `Capacity`.
    fault: Any = eqx.field(default=None, kw_only=True)

    # Identity, not content, so that jax.jit(loglik) can look it up.
    __hash__ = object.__hash__
    __eq__ = object.__eq__

    def __repr__(self) -> str:
        size = self.sites.coords.shape[-2]
        if not is_concrete(self.record):
            return f"<{self.kind} likelihood: traced data at {size} sites>"
        events = f"{np.sum(self.record.events)} events at {size} sites"
        if self.batch_shape:
            return f"<stack of {np.prod(self.batch_shape)} {self.kind} likelihoods: {events}>"
        return f"<{self.kind} likelihood: {events}>"

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes of a stack; () for one likelihood."""
        return np.shape(self.record.rows)

    @property
    def num_events(self) -> Array:
        """The events in its data, with any that `max_events` had no room for."""
        return jnp.asarray(self.record.events)

    @property
    def overflowed(self) -> Array:
        """Whether its data exceed `max_events` or `max_patterns`, which makes its value -inf."""
        code = jnp.zeros(self.batch_shape, int) if self.fault is None else self.fault
        return code & (Fault.EVENTS | Fault.PATTERNS).value != 0

    def unstack(self) -> list[Self]:
        """The likelihoods along the first axis of a stack."""
        if not self.batch_shape:
            raise ValueError("This is one likelihood, and not a stack.")
        return [_member(self, number) for number in range(self.batch_shape[0])]

    def require_single(self, what: str) -> None:
        """Refuse a stack."""
        if self.batch_shape:
            raise ValueError(
                f"{what} takes one likelihood at a time, and this is a stack. Take its "
                "members with unstack()."
            )

    def refuse_faults(self) -> None:
        """Raise if concrete data did not fit in, or were impossible. A stack names its worst."""
        if self.fault is not None and is_concrete(self.fault):
            refuse_fault(np.bitwise_or.reduce(np.ravel(self.fault)), np.max(self.record.events))

    @property
    def is_composite(self) -> bool:
        """Whether it is not a true likelihood, so that standard errors need the sandwich."""
        return KINDS[self.kind].composite

    @property
    def points_per_term(self) -> int:
        """The size of its lattice rule; 0 if it has no simulation error."""
        return 0

    @abc.abstractmethod
    def by_day(self, model: Any) -> Array:
        """The contributions, unchecked: NaN where the model is singular."""

    def check(self, model: Any) -> None:
        """Raise if `model` is of no use with these data, as far as can be seen cheaply."""
        self.require_single("This")
        self.refuse_faults()
        check_model(model, self.sites)

    def explain(self, model: Any) -> None:
        """Raise the reason why the value at a concrete `model` is not finite, if it is known."""

    def contributions(self, model: Any) -> Array:
        """(..., days) the term of each row of the data. They sum to the log-likelihood.

        A stack takes one model, or a stack with a model for each. Its shorter members end in zeros.
        """
        if self.batch_shape:
            return self._stacked_contributions(model)
        self.check(model)
        values = guarded_contributions(self, model)
        if is_concrete(values) and not np.isfinite(values).all():
            self.explain(model)
            raise ValueError(
                f"The likelihood is zero or beyond floating point at {model}. Use parameters "
                "that suit the data and the unit of the coordinates."
            )
        return values

    def _stacked_contributions(self, model: Any) -> Array:
        shape = batch_shape_of(model)
        if shape not in ((), self.batch_shape):
            raise ValueError(
                f"The likelihoods have the batch shape {self.batch_shape}, and the models {shape}. "
                "Give one model, or one for each likelihood."
            )
        values = jax.vmap(Likelihood.contributions, (0, 0 if shape else None))(self, model)
        if is_concrete(values) and not np.isfinite(values).all():
            number = np.argwhere(~np.isfinite(values))[0, 0]
            try:
                _member(self, number).contributions(_member(model, number) if shape else model)
            except ValueError as error:
                raise ValueError(f"In likelihood {number} of the stack: {error}") from None
        return values

    def __call__(self, model: Any) -> Array:
        """The log-likelihood. A traced model outside its domain gives -inf."""
        return jnp.sum(self.contributions(model), axis=-1)

    def minibatch(self, key: Key, size: int) -> Self:
        """A likelihood of `size` random events, whose mean over keys is this one.

        Its shape depends on `size` alone, so `key` may be traced. For maxima, `size` counts years.
        """
        if self.is_minibatch:
            raise ValueError("This is already a minibatch. Draw from the whole likelihood.")
        self.require_single("minibatch")
        return _minibatch(self, check_key(key), check_count("size", size))

    def _sampled(self, key: Key, size: int) -> Self:
        raise ValueError(f"{type(self).__name__} has no minibatches.")

    def with_sites(self, sites: Sites | Table) -> Self:
        """The same data at other coordinates, which may be traced.

        `sites` are `Sites`, matched by name if both sets have names, or an array (D, m) of planar
        coordinates like `sites.points`. Blocks, pairs and neighbours stay as they were, and so do
        any covariates that `sites` lack.
        """
        self.require_single("with_sites")
        return self._at(self.sites.moved(sites))

    def _at(self, sites: Sites) -> Self:
        return dataclasses.replace(self, sites=sites)

    def shifted(self, change: Array) -> Self:
        """The likelihood with `change` (1 + days, D) added to the logs of its data.

        Row 0 moves the thresholds. The others move each day's values, or their censoring levels.
        Which values are censored, and which days are events, stays as it is.
        """
        raise NotImplementedError(f"A {self.kind} likelihood has no data on the Pareto scale.")

    def with_rows(self, rows: int) -> Self:
        """The same likelihood with empty days added, or taken off again, if it allows that."""
        return self

    def rounded(self) -> Self:
        """The same likelihood, padded so that other data of about its size share compiled code."""
        return self

    def placed(self) -> Self:
        """The same likelihood with its tables on the device, so that no call copies them there."""
        return jax.device_put(self)

    def _runs_in_kernels(self, model: Any) -> bool:
        """Whether, on a CPU, nearly all its work for this `model` is done by the C++ kernels."""
        return False

    @property
    def rigid_shape(self) -> tuple[int, ...]:
        """The sizes that cannot be padded."""
        return ()

    def refresh(self, pilot: Any) -> Self:
        """The same likelihood, with variable orders and proposals tuned at `pilot`."""
        return self

    def reseed(self, key: Key) -> Self:
        """The same likelihood, with another randomisation."""
        return self

    def prepared(self, pilot: Any, key: Key | None) -> Self:
        """Ready for use: randomised by `key`, and tuned at `pilot`, if it has any use for them."""
        return self.placed()

    def refine(self) -> Self:
        """The same likelihood, with four times the points."""
        return self

    def shard(self, mesh: Mesh | None) -> Self:
        """The same likelihood, with its days shared out over the devices of `mesh`."""
        return dataclasses.replace(self, mesh=flat_mesh(mesh))

    def replicates(self, count: int) -> list[Self]:
        """Independent randomisations of this likelihood, which depend only on its own."""
        return [self] * count

    def standard_error(self, model: Any, replicates: int = 16) -> float:
        """The root mean square simulation error of the value at `model`.

        It holds the spread over fresh randomisations, and the bias. The log of a noisy estimate is
        too low, which a run that is tuned at `model` itself brings to light.
        """
        self.require_single("standard_error")
        if not is_concrete(self, model):
            raise ValueError("standard_error needs concrete values. Call it outside jit and vmap.")
        count = check_count("replicates", replicates, 2)
        if not self.points_per_term:
            self.contributions(model)
            return 0.0
        own, tuned = (
            np.array([other(model) for other in one.replicates(count)])
            for one in (self, self.refresh(model))
        )
        gap = own - tuned
        # Within two of its own standard errors, the gap is taken for noise.
        shortfall = np.sqrt(max(gap.mean() ** 2 - 4 * gap.var(ddof=1) / count, 0))
        return float(np.hypot(own.std(ddof=1), shortfall + tuned.var(ddof=1) / 2))


def _member(stacked: Any, number: int) -> Any:
    return jax.tree.map(lambda leaf: leaf[number], stacked)


@tuned_jit("size")
def _minibatch(likelihood: Likelihood, key: Key, size: int) -> Likelihood:
    return dataclasses.replace(likelihood._sampled(key, size), is_minibatch=True)


@tuned_jit()
def guarded_contributions(likelihood: Likelihood, model: Any) -> Array:
    """The contributions in JAX's widest floating type.

    All are -inf if the model is outside its domain or singular, or the data have a fault.
    """
    model = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), model)
    values = likelihood.by_day(model)
    is_sound = model.in_domain() & jnp.all(values < jnp.inf)
    if likelihood.fault is not None:
        is_sound &= likelihood.fault == 0
    return jnp.where(is_sound, values, -jnp.inf)


def count_terms(counts: str, mass: Array) -> tuple[Array, Array]:
    """What a quiet day and what an event add to the log-likelihood, given the events' `mass`."""
    zero = jnp.zeros_like(mass)
    if counts == "binomial":
        return jnp.log1p(-mass), zero
    if counts == "poisson":
        return -mass, -mass
    return zero, -jnp.log(jnp.where(mass == 0, 1, mass))


def check_counts(model: Model, kind: str, counts: str) -> None:
    """Refuse a likelihood that only a Pareto process has."""
    if KINDS[kind].risk or counts != "binomial":
        text = (
            f"{type(model).__name__} describes all days, so it needs a censored, block, Vecchia or "
            f'pairwise likelihood with counts="binomial", not the {KINDS[kind].title} with '
            f"{counts} counts."
        )
        require_pareto(model, Problem(text, option="counts"))


def refuse_mass(counts: str, mass: Numbers, name: str = "V(u)") -> None:
    """Raise if the probability of an event, which binomial counts need, is not below one."""
    if counts == "binomial" and np.max(mass) >= 1:
        raise option_error(
            f"{name} = {np.max(mass):.3g} >= 1 at this model, so it cannot be the probability "
            'of an event. Raise the threshold, or use counts="conditional" or "poisson".',
            "counts",
        )

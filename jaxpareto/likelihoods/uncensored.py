"""The uncensored likelihood, for any risk functional."""

import dataclasses
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpareto.common.types import Key, Labels, Numbers, PerSite, Table
from jaxpareto.coordinates.sites import Sites, check_sites
from jaxpareto.elliptical import terms
from jaxpareto.elliptical.anchoring import is_elliptical
from jaxpareto.elliptical.fields import Field, log_size
from jaxpareto.elliptical.processes import elliptical
from jaxpareto.likelihoods.building import Request, build
from jaxpareto.likelihoods.capacity import Capacity
from jaxpareto.likelihoods.data import Record, risk_of
from jaxpareto.likelihoods.fixed_layout import fixed_layout
from jaxpareto.likelihoods.kinds import NUM_POINTS, PRECISION, UNCENSORED
from jaxpareto.likelihoods.layout import build_layout
from jaxpareto.likelihoods.term_likelihood import RandomBits, TermLikelihood, check_rule
from jaxpareto.models.interface import Model
from jaxpareto.models.risks import Risk, as_risk
from jaxpareto.numerics import normal
from jaxpareto.numerics.fading import strength
from jaxpareto.numerics.lattice import Lattice
from jaxpareto.numerics.radius import draw_radius
from jaxpareto.runtime.arrays import namespace, untraced
from jaxpareto.runtime.compiling import precise_jit

#: Profiles drawn for each site, for each lattice point that an event gets.
PROFILES_PER_POINT = 16

#: So many of the pilot's profiles tell how far a model is from it, by the root mean square of their
#: log weights. Between the two values of `FADING` the pilot gives way to the model.
TRIAL_PROFILES, FADING = 256, (0.5, 1.0)

#: The semivariogram (D, D) and alpha.
Structure = tuple[Array, Array]


def _log_intensities(gamma: Array, alpha: Array, anchor: Array, signed: Array) -> Array:
    """The signed intensity at each of the profiles (B, D), which are one at `anchor`."""
    role = jnp.full(len(gamma), terms.EXACT)

    def one(profile: Array) -> Array:
        term, order = terms.anchored(gamma, alpha, profile[0], role, anchor)
        return terms.condition(term._replace(negative=profile[1][order[1:]] > 0))[0]

    return jax.vmap(one)(signed)


@precise_jit
def _structure(model: Model, sites: Sites) -> Structure:
    return elliptical(model, "A risk that is neither linear nor the max").at(sites.places)


def _profiles(field: Field, anchor: Array, shift: Array, count: int) -> tuple[Array, Array]:
    """(count, 2, D) the logs of profiles that are one at `anchor` and which of their values are
    negative; and their log weights."""
    size = len(field.gamma)
    lattice = Lattice.along(jnp.arange(size + 1), shift)
    u = jax.vmap(lambda i: lattice.uniform(i, count, field.gamma.dtype))(jnp.arange(size + 1))
    radius, log_weight = draw_radius(u[0], jnp.log(field.alpha + 1), jnp.zeros(()))
    anchors = jnp.full(count, anchor)
    latent = field.latent(
        anchors, field.residual(anchors, normal.quantile(jnp.log(u[1:].T))), radius
    )
    return jnp.stack([log_size(latent, field.alpha), latent < -field.alpha], axis=1), log_weight


def _pilot_share(pilot: Structure, model: Structure, shift: Array) -> Array:
    """How much the pilot's profiles count: in full while their weights are even."""
    anchor = jnp.zeros((), int)
    signed = _profiles(Field.differentiable(*pilot), anchor, shift, TRIAL_PROFILES)[0]
    ratio = _log_intensities(*model, anchor, signed) - _log_intensities(*pilot, anchor, signed)
    return strength(jnp.mean(jnp.where(jnp.abs(ratio) < 100, ratio, 100) ** 2), *FADING)


class SampledLikelihood(TermLikelihood):
    """An uncensored likelihood whose normalising constant is a mean over simulated profiles.

    The constant is the sum over anchors j of the mean of risk(w) / sum(w), for profiles w given j.
    Near a pilot the profiles stay put and only their importance weights move, so the constant is
    smooth even if the risk is not. Elsewhere they move with the model, and a risk with kinks
    leaves small kinks.
    """

    risk: Risk = eqx.field(kw_only=True)
    #: (masses, D) the observed sites of each mass.
    patterns: Numbers = eqx.field(kw_only=True)
    #: (D, D + 1) the lattice shifts of each anchor's profiles.
    profile_shift: Numbers | None = None
    pilot: Structure | None = None

    def tuned(self, pilot: Model) -> Self:
        structure = lax.stop_gradient(_structure(pilot, self.sites))
        return dataclasses.replace(super().tuned(pilot), pilot=structure)

    def _randomised(self, bits: RandomBits) -> Self:
        size = len(self.sites)
        shift = bits((size, size + 1))
        return dataclasses.replace(super()._randomised(bits), profile_shift=shift)

    def _masses(self, model: Structure, pilot: Structure | None) -> Array:
        """From the profiles of the `pilot`, or else from the model's own."""
        field, threshold = Field.differentiable(*(pilot or model)), jnp.exp(self.table[:1])

        @jax.checkpoint
        def given(item: tuple[Array, Array]) -> Array:
            anchor = item[0]
            signed, log_weight = _profiles(field, *item, PROFILES_PER_POINT * self.num_points)
            if pilot is not None:
                log_weight += _log_intensities(*model, anchor, signed)
                log_weight -= _log_intensities(*pilot, anchor, signed)
            profile = jnp.where(signed[:, 1] > 0, 0, jnp.exp(signed[:, 0])) / threshold
            weight = jax.nn.softmax(log_weight) / (jnp.sum(profile, axis=1) * threshold[0, anchor])
            return lax.map(
                lambda seen: self.risk.on_observed(profile, seen[None]) @ weight, self.patterns
            )

        return lax.map(given, (jnp.arange(len(self.sites)), self.profile_shift)).sum(axis=0)

    def _totals(self, model: Model) -> tuple[Array, Array]:
        own = _structure(model, self.sites)
        masses = self._masses(own, None)
        if self.pilot is not None:

            def usable(condition: Array, pilot: Structure) -> Structure:
                """A pilot that counts for nothing must still give finite derivatives."""
                return jax.tree.map(
                    lambda a, b: jnp.where(condition, a, b), pilot, lax.stop_gradient(own)
                )

            # Only the extremal-t model has negative values, so neither can stand in for the other.
            alike = is_elliptical(self.pilot[1]) == is_elliptical(own[1])
            shift = jnp.asarray(self.profile_shift)[0]
            share = alike * _pilot_share(usable(alike, self.pilot), own, shift)
            masses += share * (self._masses(own, usable(share > 0, self.pilot)) - masses)
        return super()._totals(model)[0], masses


def uncensored_likelihood(
    y: Table,
    sites: Sites,
    threshold: PerSite,
    *,
    risk: str | Risk = UNCENSORED.risk,
    key: Key,
    pilot: Model | None = None,
    counts: str | None = None,
    num_points: int = NUM_POINTS,
    precision: str = PRECISION,
    max_events: int | None = None,
    max_patterns: int | None = None,
    groups: Labels | None = None,
) -> TermLikelihood:
    """The paper's likelihood L1, which uses every value of an event as it is.

    It is efficient if the model holds down to the smallest values, and badly biased if not. Zeros
    get the density on their face of the boundary.

    It is equation (12), prod_k lambda(y_k) / kappa, where kappa is the measure of the events.

    Parameters
    ----------
    y : (days, D)
        Data on the standard Pareto scale; NaN is missing.
    sites
        The D places.
    threshold
        On the Pareto scale: one number, or one for each site.
    risk
        A day is an event if risk(y / threshold) > 1, with missing sites left out. "sum" and
        "mean" give the spectral likelihood of Engelke and others, and "site" or a `SiteRisk`
        their likelihood of increments. For a risk that is neither linear nor the max, the
        normalising constant is simulated.
    key
        A JAX random key.
    pilot
        A model to tune at. Near it, a simulated constant is smooth even if the risk has kinks.
    counts
        By default "binomial" for the max risk, and otherwise "conditional".
    num_points, precision, max_events, max_patterns, groups
        As in `censored_likelihood`.

    Returns
    -------
    Likelihood
        To call on a model, or to give to `maximize`.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> y = jp.to_pareto(wind.values)
    >>> jp.uncensored_likelihood(y, wind.sites, 80.0, risk="sum", key=key).counts
    'conditional'
    """
    check_sites(sites)
    risk = as_risk(risk, sites)
    counts = counts or ("binomial" if risk.form == "max" else "conditional")
    UNCENSORED.check(len(sites), counts)
    num_points = check_rule(num_points, precision)

    def events_of(y: Numbers, u: Numbers) -> Numbers:
        return risk_of(risk, y / u[None]) > 1

    def assemble(y: Any, u: Any, capacity: Capacity | None) -> TermLikelihood:
        size = risk_of(risk, y / u[None])
        envelope = untraced(risk.envelope(len(sites)))
        xp, is_event, fault = namespace(y, u, size, envelope), size > 1, None
        weights = envelope / u
        levels = 1 / weights if risk.form == "max" else None
        if capacity is None:
            everyone = [np.arange(len(sites))]
            layout, patterns = build_layout(
                y, y > 0, everyone, num_points, events=is_event, threshold=levels
            )
        else:
            layout, patterns, fault = fixed_layout(y, y > 0, is_event, levels, capacity, num_points)
        if risk.form == "linear":
            layout = layout._replace(mass_constant=patterns @ weights)
        values = xp.where(is_event[:, None] & ~xp.isnan(y), y, 1)
        values = xp.vstack([u if levels is None else levels, values])
        table = xp.where(values > 0, xp.log(xp.where(values > 0, values, 1)), -np.inf)
        record = Record.of(y, is_event, "uncensored", counts, size)
        fields = sites, record, "uncensored", layout, table, counts, num_points, precision
        if risk.form in ("max", "linear"):
            return TermLikelihood(*fields, fault=fault)
        return SampledLikelihood(*fields, fault=fault, risk=risk, patterns=patterns)

    request = Request(y, sites, threshold, pilot, key, max_events, max_patterns, groups)
    return build(request, events_of, assemble)

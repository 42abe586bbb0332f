"""Exact simulation of Pareto processes, for any risk functional."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import Mesh

from jaxpareto.common.checks import check_choice, check_probability
from jaxpareto.coordinates.sites import Sites, check_sites
from jaxpareto.elliptical import spectral
from jaxpareto.elliptical.fields import Field
from jaxpareto.elliptical.processes import Model, anchored_dispersion
from jaxpareto.models.risks import Risk, as_risk
from jaxpareto.numerics import draws, truncated
from jaxpareto.numerics.guide import prioritise
from jaxpareto.numerics.special import box_cox
from jaxpareto.simulation.common import (
    MAX_SITES,
    MIN_ACCEPTANCE,
    batch_length,
    check_request,
    draw,
    outcome,
    structure,
)

#: The most sites for the min risk, whose proposal takes a few hundred Cholesky factors.
MAX_SITES_MIN = 1000

#: The min risk splits the log value at its first site into strata of this width, and an open one.
_STRATUM, _STRATA = 0.4, 64

_TOO_RARE = "Events of this risk are too rare; tighten its bound, or lower min_acceptance."


def _scaled(key: Array, profile: Array, risk: Risk) -> Array:
    """Give each profile an independent standard Pareto risk."""
    size = risk(jnp.maximum(profile, 0)) * draws.uniform(key, (len(profile),), profile.dtype)
    return profile / size[:, None]


def _trusted(risk: Risk, profile: Array) -> tuple[Array, Array]:
    """The risk of each profile, and whether it breaks the bound that the sampler relies on."""
    size = risk(profile)
    ceiling = risk.ceiling(profile.shape[1]) * jnp.max(profile, axis=1)
    return size, ~((size >= 0) & (size <= ceiling * (1 + 1e-5)))


def _by_envelope(key: Array, field: Field, risk: Risk, n: int, floor: Array) -> tuple:
    """Propose from the linear risk that bounds this one; accept in the ratio of the two."""
    weights = risk.envelope(len(field.gamma)).astype(field.gamma.dtype)
    batch = batch_length(len(weights), n if risk.form == "linear" else 8 * n)

    def propose(key: Array) -> tuple[tuple, Array]:
        draw_key, test_key = jax.random.split(key)
        latent = spectral.draw_anchored(draw_key, field, weights, batch)[1]
        if risk.form == "linear":
            return (latent, jnp.zeros(batch, bool)), jnp.ones(batch, bool)
        profile = field.profile(latent)
        size, broken = _trusted(risk, profile)
        level = draws.uniform(test_key, (batch,), profile.dtype) * (profile @ weights)
        return (latent, broken), broken | (level < size)

    (latent, broken), complete = draws.collect(key, propose, n, floor)
    return latent, complete, ~broken.any()


def _by_largest(key: Array, field: Field, risk: Risk, n: int, floor: Array) -> tuple:
    """The max risk: accept a profile if it is largest at its anchor, which x alone decides."""
    weights = risk.envelope(len(field.gamma)).astype(field.gamma.dtype)
    batch = batch_length(len(weights), 8 * n)
    level = box_cox(-jnp.log(weights), 1 / field.alpha)
    slope = weights ** (1 / field.alpha)

    def propose(key: Array) -> tuple[Array, Array]:
        anchor, latent = spectral.draw_anchored(key, field, weights, batch)
        ceiling = (level[None] - level[anchor][:, None]) * slope[anchor][:, None]
        is_anchor = jnp.arange(len(weights))[None] == anchor[:, None]
        return latent, jnp.all((latent <= ceiling) | is_anchor, axis=1)

    # At least one proposal in D is accepted, so the floor only has to stop a broken model.
    latent, complete = draws.collect(key, propose, n, jnp.minimum(floor, 0.05 / len(weights)))
    return latent, complete, True


def _by_tilting(key: Array, field: Field, risk: Risk, n: int, floor: Array) -> tuple:
    """The min risk: all sites exceed, however rare that is.

    Site 0 exceeds by a log factor E, and then x must lie above a bound that falls with E. Each
    stratum of E proposes from the t law truncated at its lowest bound.
    """
    gamma, alpha, dtype = field.gamma, field.alpha, field.gamma.dtype
    log_u = -jnp.log(risk.envelope(len(gamma)).astype(dtype))
    batch = batch_length(len(gamma), 4 * n)

    def room(excess: Array, order: Array) -> Array:
        """The upper bound of -(x - location), with sites 1, 2, ... in `order`."""
        ratio = (log_u[1:] - log_u[0])[order][None] - excess[:, None]
        return -box_cox(ratio, 1 / alpha) - gamma[:1, 1:][:, order]

    natural = jnp.arange(len(gamma) - 1)
    typical = room(jnp.ones(1, dtype), natural)[0]
    order = prioritise(anchored_dispersion(gamma, alpha), typical, jnp.ones(len(natural), bool))
    slots = jnp.append(0, order + 1)
    factor = Field.of(gamma[slots][:, slots], alpha).factor

    starts = _STRATUM * jnp.arange(_STRATA + 1, dtype=dtype)
    uppers = jnp.vstack([room(starts[1:], order), jnp.full(len(order), jnp.inf, dtype)])
    shares = -jnp.expm1(starts - jnp.append(starts[1:], jnp.inf))
    tilts = lax.map(lambda upper: truncated.fit_tilt(factor, upper, alpha + 1), uppers)
    edges = jnp.cumsum(jax.nn.softmax(tilts.log_bound + jnp.log(shares) - starts))

    def propose(key: Array) -> tuple[Array, Array]:
        stratum_key, field_key = jax.random.split(key)
        pick, within = draws.uniform(stratum_key, (2, batch), dtype)
        stratum = jnp.searchsorted(edges, pick * edges[-1])
        excess = starts[stratum] - jnp.log1p(-within * shares[stratum])
        tilt = jax.tree.map(lambda leaf: leaf[stratum], tilts)
        radius, z, accepted = truncated.propose(field_key, factor, uppers[stratum], alpha + 1, tilt)
        fall = z @ factor.T / radius[:, None]
        return fall, accepted & jnp.all(fall <= room(excess, order), axis=1)

    fall, complete = draws.collect(key, propose, n, floor)
    latent = jnp.pad(-fall, [(0, 0), (1, 0)])[:, jnp.argsort(slots)] - gamma[:1]
    return latent, complete, True


def _anchored(
    key: Array, model: Model, points: Array, risk: Risk, floor: Array, n: int, signed: bool
) -> tuple:
    field = Field.of(*structure(model, points))
    samplers = {"max": _by_largest, "min": _by_tilting} if len(points) > 1 else {}
    profile_key, size_key = jax.random.split(key)
    floor = jnp.where(field.is_definite, floor, 1e3)  # a broken model stops at once
    latent, *checks = samplers.get(risk.form, _by_envelope)(profile_key, field, risk, n, floor)
    profile = field.signed_profile(latent) if signed else field.profile(latent)
    return _scaled(size_key, profile, risk), outcome(field.is_definite, *checks)


def _bounded(
    key: Array, model: Model, points: Array, risk: Risk, floor: Array, n: int, as_points: bool
) -> tuple:
    """The paper's two samplers: R w over the risk's ceiling, kept if its risk reaches one."""
    field = Field.of(*structure(model, points))
    size, dtype = len(points), field.gamma.dtype
    batch, ceiling = batch_length(size, 1000 * n), risk.ceiling(size).astype(dtype)

    def propose(key: Array) -> tuple[tuple, Array]:
        field_key, size_key, order_key = jax.random.split(key, 3)
        profile = spectral.draw_bounded(field_key, field, model.elliptical, batch)
        u = draws.uniform(size_key, (batch + 1,), dtype)
        if as_points:
            # One Poisson process, with the threshold at the reach of the first point left out.
            # Its points come sorted, so they are shuffled before any can be cut off.
            arrivals = jnp.cumsum(-jnp.log(u))
            u = jax.random.permutation(order_key, arrivals[:-1] / arrivals[-1])
        y = profile / (ceiling * u[:batch, None])
        value, broken = _trusted(risk, y)
        return (y, broken), broken | (value >= 1)

    (y, broken), complete = draws.collect(key, propose, n, floor)
    return y, outcome(field.is_definite, complete, ~broken.any() | ~field.is_definite)


def _checked(model: Model, sites: Sites, n: int, risk: str | Risk) -> tuple[Risk, int]:
    check_sites(sites)
    risk = as_risk(risk, sites)
    return risk, check_request(model, sites, n, MAX_SITES_MIN if risk.form == "min" else MAX_SITES)


def simulate_signed(key: Array, model: Model, sites: Sites, n: int, risk: str | Risk) -> Array:
    """`simulate_pareto`, with negative values in place of its zeros, which gives them an order."""
    risk, n = _checked(model, sites, n, risk)
    data = sites.points, risk, MIN_ACCEPTANCE
    return draw(_anchored, key, model, data, n, options=(True,), hopeless=_TOO_RARE)


def simulate_pareto(
    key: Array,
    model: Model,
    sites: Sites,
    n: int,
    risk: str | Risk = "max",
    *,
    method: str = "anchored",
    min_acceptance: float = MIN_ACCEPTANCE,
    mesh: Mesh | None = None,
) -> Array:
    """(n, D) exact draws of the standard Pareto process, whose risk is standard Pareto.

    Parameters
    ----------
    risk
        "max", "min", "sum", "mean", "site" (the first), or a risk object.
    method
        "anchored" draws a site and then the law given that site. It rejects nothing for a linear
        risk and needs at most D proposals a draw for the max. "rejection" and "poisson" are the
        paper's sampler and its point construction, which need about b / V(1) proposals a draw.
    min_acceptance
        The acceptance rate below which it gives up. That raises an error; under jit, where it
        cannot, the sample is all -inf.
    mesh
        Devices to share the draws between. The sample depends on their number.
    """
    check_choice("method", method, ("anchored", "rejection", "poisson"))
    check_probability("min_acceptance", min_acceptance)
    risk, n = _checked(model, sites, n, risk)
    data = sites.points, risk, min_acceptance
    if method == "anchored":
        return draw(_anchored, key, model, data, n, mesh=mesh, options=(False,), hopeless=_TOO_RARE)
    advice = 'The bound b grows fast with alpha and the number of sites; use method="anchored".'
    options = (method == "poisson",)
    return draw(_bounded, key, model, data, n, mesh=mesh, options=options, hopeless=advice)


def _points(key: Array, model: Model, points: Array, n: int) -> tuple[Array, Array]:
    field = Field.of(*structure(model, points))
    field_key, arrival_key = jax.random.split(key)
    profile = draws.in_batches(
        field_key,
        lambda key, rows: spectral.draw_bounded(key, field, model.elliptical, rows),
        n,
        batch_length(len(points), n),
    )
    arrivals = jnp.cumsum(jax.random.exponential(arrival_key, (n, 1), profile.dtype), axis=0)
    reach = jnp.exp(spectral.log_bound(field.alpha, len(points), model.elliptical)) / arrivals
    return jnp.hstack([reach, reach * profile]), outcome(field.is_definite)


def simulate_poisson_points(key: Array, model: Model, sites: Sites, n: int) -> tuple[Array, Array]:
    """The first `n` points P_i of the Poisson process whose maximum is the max-stable field.

    Returns
    -------
    points : (n, D)
        In the order of their arrival times Q_i. Those with risk above any fixed level are draws
        of the Pareto process, times that level.
    reach : (n,)
        b / Q_i. No later point exceeds it anywhere, so all points above `reach[-1]` are here.
    """
    both = draw(_points, key, model, (sites.points,), check_request(model, sites, n))
    return both[:, 1:], both[:, 0]

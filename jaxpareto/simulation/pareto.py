"""Exact simulation of Pareto processes, for any risk functional."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import Mesh

from jaxpareto.common.checks import check_choice, check_probability
from jaxpareto.common.types import Key, Numbers
from jaxpareto.coordinates.places import Places
from jaxpareto.coordinates.sites import Sites, check_sites
from jaxpareto.elliptical import spectral
from jaxpareto.elliptical.fields import Field
from jaxpareto.elliptical.processes import Elliptical, elliptical
from jaxpareto.models.drawing import MIN_ACCEPTANCE, batch_length, checked_risk, outcome
from jaxpareto.models.interface import Model, require_pareto
from jaxpareto.models.risks import Risk, as_risk
from jaxpareto.numerics import draws
from jaxpareto.numerics.randomness import Randomness, key_from, namespace_of
from jaxpareto.runtime.primitives import without_derivative
from jaxpareto.simulation.common import MAX_FIELD, check_request, draw, if_own_sampler, rejects

#: The most sites for the min risk, whose proposal takes a few hundred Cholesky factors.
MAX_SITES_MIN = 1000

_TOO_RARE = "Events of this risk are too rare; tighten its bound, or lower min_acceptance."


def _bounded(
    model: Elliptical, key: Key, places: Places, risk: Risk, floor: Array, n: int, as_points: bool
) -> tuple:
    """The paper's two samplers: R w over the risk's ceiling, kept if its risk reaches one."""
    field = Field.of(*model.at(places))
    size, dtype = len(places), field.gamma.dtype
    batch, ceiling = batch_length(size, 1000 * n), risk.ceiling(size).astype(dtype)

    def propose(key: Key) -> tuple[tuple, Array]:
        field_key, size_key, order_key = jax.random.split(key, 3)
        profile = spectral.draw_bounded(field_key, field, model.has_zeros, batch)
        u = draws.uniform(size_key, (batch + 1,), dtype)
        if as_points:
            # One Poisson process, with the threshold at the reach of the first point left out.
            # Its points come sorted, so they are shuffled before any can be cut off.
            arrivals = jnp.cumsum(-jnp.log(u))
            u = jax.random.permutation(order_key, arrivals[:-1] / arrivals[-1])
        y = profile / (ceiling * u[:batch, None])
        value, broken = checked_risk(risk, y)
        return (y, broken), broken | (value >= 1)

    (y, broken), complete = draws.collect(key, propose, n, floor)
    return y, outcome(field.is_definite, complete, ~broken.any() | ~field.is_definite)


def _checked(model: Model, sites: Sites, n: int, risk: str | Risk) -> tuple[Risk, int]:
    check_sites(sites)
    risk = as_risk(risk, sites)
    return risk, check_request(model, sites, n, MAX_SITES_MIN if risk.form == "min" else MAX_FIELD)


def _refusal(what: str) -> str:
    advice = (
        'Use simulate_pareto with risk="sum", which rejects nothing: its draws with a risk above 1 '
        "are events of any smaller risk. For a probability, use joint_exceedance."
    )
    return rejects(what, advice)


def draw_events(
    random: Randomness, model: Model, sites: Sites, n: int, risk: str | Risk, signed: bool = False
) -> Array:
    """The events of any model, also of one that is no Pareto process."""
    risk, n = _checked(model, sites, n, risk)
    data, refusal = (sites.places, risk, MIN_ACCEPTANCE), _refusal("A sample of events")
    sampler = type(model).draw_events
    return draw(
        sampler, random, model, data, n, options=(signed,), hopeless=_TOO_RARE, refusal=refusal
    )


def simulate_signed(
    random: Randomness, model: Model, sites: Sites, n: int, risk: str | Risk
) -> Numbers:
    """`draw_events`, with negative values in place of its zeros, which gives them an order."""
    risk, n = _checked(model, sites, n, risk)
    runs_anywhere = risk.form == "max" and len(sites) > 1
    y = draw_events(random if runs_anywhere else key_from(random), model, sites, n, risk, True)
    return namespace_of(random).asarray(y)


def simulate_pareto(
    key: Key,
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

    It is equation (1): Y = R w, for a profile w of risk one and an independent R with P(R > r) = 1
    / r. The draws can be differentiated in the model for a sum, a mean or a site as the risk.

    Parameters
    ----------
    key
        A JAX random key.
    model
        An `ExtremalT`, a `BrownResnick` or another `Model`.
    sites
        The D places.
    n
        The number of draws.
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

    Returns
    -------
    Array of shape (n, D)
        Fields whose risk is at least one.

    Examples
    --------
    >>> model = jp.ExtremalT(jp.Stable(range=100.0, smoothness=1.0), alpha=5.0)
    >>> sites = jp.Sites([[0.0, 0.0], [30.0, 0.0], [0.0, 40.0]])
    >>> bool(jp.simulate_pareto(key, model, sites, 1000).max(axis=1).min() >= 1)
    True
    """
    check_choice("method", method, ("anchored", "rejection", "poisson"))
    check_probability("min_acceptance", min_acceptance)
    risk, n = _checked(model, sites, n, risk)
    require_pareto(
        model,
        f"{type(model).__name__} is no Pareto process. Use simulate_days, or simulate_events on "
        "a fit.",
    )
    refusal = _refusal(f"simulate_pareto with {type(risk).__name__} and method={method!r}")
    if method == "anchored" and risk.form == "linear":
        refusal = if_own_sampler(model, "simulate_pareto")
        risk = without_derivative(
            risk, "simulate_pareto has no derivative in the weights of its risk, which pick a site."
        )
    data = sites.places, risk, min_acceptance
    if method == "anchored":
        return draw(
            type(model).draw_events,
            key,
            model,
            data,
            n,
            mesh=mesh,
            options=(False,),
            hopeless=_TOO_RARE,
            refusal=refusal,
        )
    elliptical(model, f"method={method!r}")
    advice = 'The bound b grows fast with alpha and the number of sites; use method="anchored".'
    options = (method == "poisson",)
    return draw(
        _bounded, key, model, data, n, mesh=mesh, options=options, hopeless=advice, refusal=refusal
    )


def _points(model: Elliptical, key: Key, places: Places, n: int) -> tuple[Array, Array]:
    field = Field.of(*model.at(places))
    field_key, arrival_key = jax.random.split(key)
    profile = draws.in_batches(
        field_key,
        lambda key, rows: spectral.draw_bounded(key, field, model.has_zeros, rows),
        n,
        batch_length(len(places), n),
    )
    arrivals = jnp.cumsum(jax.random.exponential(arrival_key, (n, 1), profile.dtype), axis=0)
    reach = jnp.exp(spectral.log_bound(field.alpha, len(places), model.has_zeros)) / arrivals
    return jnp.hstack([reach, reach * profile]), outcome(field.is_definite)


def simulate_poisson_points(key: Key, model: Model, sites: Sites, n: int) -> tuple[Array, Array]:
    """The first `n` points P_i of the Poisson process whose maximum is the max-stable field.

    This is equation (15): P_i = b max(A U_i, 0)**alpha / Q_i, with A a root of the correlation
    matrix and U_i uniform on the sphere.

    Parameters
    ----------
    key
        A JAX random key.
    model
        An `ExtremalT` or a `BrownResnick`.
    sites
        The D places.
    n
        The number of points.

    Returns
    -------
    points : (n, D)
        In the order of their arrival times Q_i. Those with risk above any fixed level are draws
        of the Pareto process, times that level.
    reach : (n,)
        b / Q_i. No later point exceeds it anywhere, so all points above `reach[-1]` are here.

    Examples
    --------
    >>> model = jp.ExtremalT(jp.Stable(range=100.0, smoothness=1.0), alpha=5.0)
    >>> sites = jp.Sites([[0.0, 0.0], [30.0, 0.0], [0.0, 40.0]])
    >>> points, reach = jp.simulate_poisson_points(key, model, sites, 100)
    >>> bool(np.all(points.max(axis=1) <= reach))
    True
    """
    n = check_request(elliptical(model, "simulate_poisson_points"), sites, n)
    both = draw(_points, key, model, (sites.places,), n)
    return both[:, 1:], both[:, 0]

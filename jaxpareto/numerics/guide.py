"""Choosing the variable order and the importance proposal for a region."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxpareto.numerics import normal
from jaxpareto.numerics.linalg import cholesky, diagonal, factorise, invert_lower, permuted
from jaxpareto.numerics.region import FEATURES, Guide, Region

SWEEPS = 10
DAMPING = 0.6

#: The fitted factors are raised to this power. A lattice rule gains more from smooth weights than
#: from even ones: on the benchmark workload this cuts the error by a fifth.
STRENGTH = 0.7

#: Steps of a long elimination between two of the matrices that its gradient keeps.
SEGMENT = 32


def _moments(c: Array, width: Array | None) -> tuple[Array, Array, Array]:
    """Of a standard normal on [c - width, c]: minus the mean, the variance, and the elasticity
    of the mass in the width."""
    hazard = normal.log_cdf_and_hazard(c)[1]
    # Far out the exact formula cancels, and its limit takes over.
    variance = jnp.where(c < -15, 1 / (6 + c * c), 1 - hazard * (c + hazard))
    if width is None:
        return hazard, variance, jnp.zeros_like(c)
    closed = jnp.isfinite(width)
    width = jnp.where(closed, width, 1)
    log_mass = normal.log_mass_between(c, width) + normal.LOG_ROOT_TWO_PI
    top, bottom = jnp.exp(-c * c / 2 - log_mass), jnp.exp(-((c - width) ** 2) / 2 - log_mass)
    pull = jnp.clip(top - bottom, -c, width - c)
    # The harmonic sum of the one-sided and the uniform variance never cancels.
    return (
        jnp.where(closed, pull, hazard),
        jnp.where(closed, 1 / (1 / variance + 12 / width**2), variance),
        jnp.where(closed, jnp.minimum(width * bottom, 1), 0),
    )


def prioritise(dispersion: Array, upper: Array, active: Array, width: Array | None = None) -> Array:
    """The Genz-Bretz order: inactive variables as they come, then the tightest bound at each step.

    Each bound is judged with the variables before it at their truncated means.
    """
    dispersion, upper, width = lax.stop_gradient((dispersion, upper, width))

    def step(carry: tuple, _: None) -> tuple[tuple, Array]:
        remaining, room, waiting = carry
        spread = jnp.sqrt(jnp.maximum(diagonal(remaining), jnp.finfo(room.dtype).tiny))
        c = room / spread
        mass = c if width is None else normal.log_mass_between(c, jnp.minimum(width / spread, 1e12))
        rank = jnp.where(active, jnp.nan_to_num(mass), -jnp.inf)
        pick = jnp.argmin(jnp.where(waiting, rank, jnp.inf))
        column = jnp.where(active[pick], remaining[pick] / spread[pick], 0)
        pull = _moments(c[pick], None if width is None else width[pick] / spread[pick])[0]
        waiting &= jnp.arange(len(room)) != pick
        return (remaining - jnp.outer(column, column), room + column * pull, waiting), pick

    return lax.scan(step, (dispersion, upper, jnp.ones_like(active)), length=len(upper))[1]


def typical_drift(region: Region) -> Array:
    """A typical log(u_j / y_j) in an integrated term: near zero if some site is much like j.

    The region's probability falls as the anchor rises, at a rate that is a soft maximum of the
    rates of its bounds.
    """
    spread = jnp.sqrt(jnp.sum(region.factor**2, axis=1))
    rates = region.slope / (spread * jnp.exp(jnp.arcsinh(region.upper / spread)))
    return -0.8 / (1 + 1.6 * (1e-4 + jnp.sum(rates**4)) ** 0.25)


def in_best_order(region: Region) -> tuple[Array, Region]:
    """The order of `prioritise` at the typical drift, and the region in that order."""
    dispersion, upper = region.factor @ region.factor.T, region.upper
    order = prioritise(dispersion, upper + typical_drift(region) * region.slope, region.active)
    factor = cholesky(permuted(dispersion, order))
    return order, region._replace(factor=factor, upper=upper[order], slope=region.slope[order])


def _propagate(region: Region, drift: Array | float) -> tuple[Array, Array, Array]:
    """Expectation propagation: a factor exp(-precision s**2 / 2 + pull s) for the room s that each
    bound leaves, and the typical radius inside the region."""
    constraints = region.constraints()
    upper, loadings = constraints[:, 1] + drift * constraints[:, 2], constraints[:, FEATURES:]
    identity = jnp.eye(len(upper), dtype=upper.dtype)
    closed = None if region.width is None else jnp.isfinite(region.width)

    def sweep(carry: tuple, _: None) -> tuple[tuple, None]:
        precision, pull, power, _radius = carry
        half = factorise(identity + loadings.T @ (precision[:, None] * loadings))[1] @ loadings.T
        covariance = half.T @ half
        gain = upper - covariance @ (precision * upper)
        # With z integrated out, log r has its mode where a quadratic in r vanishes.
        curvature = 1 + jnp.maximum(upper @ (precision * gain), 0) / region.df
        linear, constant = gain @ pull / region.df, 1 + power / region.df
        root_term = jnp.sqrt(linear**2 + 4 * curvature * constant)
        radius = (linear + root_term) / (2 * curvature)
        # Any smaller, and the proposal's tail is too light for the weights to have a variance.
        radius = jnp.maximum(radius, lax.rsqrt(1.5 * curvature))
        radius_variance = 1 / (region.df * (curvature + constant / radius**2))
        mean = gain * radius + covariance @ pull
        variance = jnp.where(region.active, diagonal(covariance) + gain**2 * radius_variance, 1)

        cavity = jnp.maximum(1 / variance - precision, 1e-6 / variance)
        spread, centre = lax.rsqrt(cavity), (mean / variance - pull) / cavity
        width = None
        if region.width is not None and closed is not None:
            length = jnp.where(closed, region.width, 1) / diagonal(region.factor)
            width = jnp.where(closed, length * radius / spread, jnp.inf)
        push, shrink, elasticity = _moments(jnp.minimum(centre / spread, normal.FAR), width)
        new_precision = cavity * (1 / shrink - 1)
        new_pull = new_precision * centre + push / (spread * shrink)
        precision += DAMPING * jnp.where(region.active, new_precision - precision, 0)
        pull += DAMPING * jnp.where(region.active, new_pull - pull, 0)
        return (precision, pull, jnp.sum(elasticity), radius), None

    zero = jnp.zeros_like(upper)
    start = zero, zero, zero[0], zero[0] + 1
    precision, pull, _, radius = lax.scan(sweep, start, length=SWEEPS)[0]
    return precision, pull, radius


def _scan_back(step: Callable, start: Array, items: tuple[Array, ...]) -> Array:
    """The outputs of a reverse scan whose `step` passes its carry on when its item is zero.

    A gradient would keep the carry of every step, which is over 16 GB at 1000 variables. A long
    scan is therefore cut into segments, each of which is run again on the way back.
    """
    size = len(items[0])

    def scan(carry: Array, items: tuple[Array, ...]) -> tuple[Array, Array]:
        return lax.scan(step, carry, items, reverse=True)

    def cut(item: Array) -> Array:
        blank = jnp.zeros((-size % SEGMENT, *item.shape[1:]), item.dtype)
        return jnp.concatenate([item, blank]).reshape(-1, SEGMENT, *item.shape[1:])

    if size <= 2 * SEGMENT:
        return scan(start, items)[1]
    outputs = lax.scan(jax.checkpoint(scan), start, tuple(map(cut, items)), reverse=True)[1]
    return outputs.reshape(-1, *outputs.shape[2:])[:size]


def fit_guide(region: Region, drift: Array | float = 0.0) -> Guide:
    """The proposal: each variable's mean given the later bounds, at a typical `drift`."""
    precision, pull, radius = _propagate(region, drift)
    constraints = region.constraints()
    size = len(constraints)
    places = jnp.eye(FEATURES + size, dtype=constraints.dtype)

    # `form` is the quadratic form of the later bounds, with the later variables integrated out.
    def eliminate(form: Array, item: tuple) -> tuple[Array, Array]:
        row, place, row_precision, row_pull = item
        coupling = form @ place
        mean = -coupling * (1 - place) / (1 + coupling @ place)
        linear = jnp.outer(row, places[0]) * row_pull
        form += STRENGTH * (row_precision * jnp.outer(row, row) - linear - linear.T)
        coupling = form @ place
        form -= jnp.outer(coupling, coupling) / (1 + coupling @ place)
        return form * jnp.outer(1 - place, 1 - place), mean

    items = constraints, places[FEATURES:], precision, pull
    means = _scan_back(eliminate, jnp.zeros_like(places), items)
    # The means are linear in the earlier z; the sampler wants them in the earlier draws.
    shift = invert_lower((places[FEATURES:] - means)[:, FEATURES:]) @ means
    guide = Guide(shift, jnp.log(radius), jnp.asarray(drift, shift.dtype))
    usable = jnp.isfinite(shift).all() & jnp.isfinite(guide.log_scale)
    return jax.tree.map(lambda part: jnp.where(usable, part, 0), guide)

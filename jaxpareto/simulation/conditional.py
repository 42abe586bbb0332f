"""The process at some sites, given what was seen at others."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh
from jax.typing import ArrayLike

from jaxpareto.common.checks import as_float, check_probability, is_concrete
from jaxpareto.coordinates.sites import Sites, check_sites
from jaxpareto.elliptical import terms
from jaxpareto.elliptical.fields import Field, log_size
from jaxpareto.elliptical.processes import Model, check_definite, check_model, joint_dispersion
from jaxpareto.elliptical.terms import ABSENT, CENSORED, EXACT, Term
from jaxpareto.numerics import draws, student, truncated
from jaxpareto.runtime.compiling import precise_jit
from jaxpareto.simulation.common import (
    MAX_SITES,
    MIN_ACCEPTANCE,
    batch_length,
    check_request,
    draw,
    outcome,
    structure,
)

#: The most sites that can be given, and the most targets when each is drawn on its own.
MAX_GIVEN, MAX_SITEWISE = 1000, 10**6


class _Day(NamedTuple):
    """One day's law at all N sites, given sites first."""

    term: Term
    #: (d,) the given site in each slot.
    slots: Array
    whitened: terms.Whitened
    #: (N,) the semivariogram from the anchor.
    own: Array
    #: (d - 1, N) the regression of x on the whitened given values.
    loadings: Array
    #: (N,) the variance of the Gaussian residual that this leaves.
    variance: Array
    valid: Array


def _prepare(cross: Array, alpha: Array, y: Array, level: Array) -> _Day:
    """From the semivariogram (d, N) between the given sites and all sites.

    Where `level` is -inf, a negative `y` is an exact value of the signed process.
    """
    role = jnp.where(jnp.isnan(y), ABSENT, jnp.where(y > level, EXACT, CENSORED))
    log_y = jnp.log(jnp.abs(jnp.where(role == EXACT, y, level)))
    anchor = jnp.argmax(jnp.where(role == EXACT, y, -1))
    term, slots = terms.anchored(cross[:, : len(y)], alpha, log_y, role, anchor)
    term = term._replace(negative=y[slots[1:]] < 0)
    if len(y) > 1:
        order = terms.prioritised(term)[0]
        term, slots = term.reordered(order), slots[jnp.append(0, order + 1)]
    whitened, own = terms.whiten(term), cross[anchor]
    dispersion = joint_dispersion(term.gamma[1:, :1], own[None], cross[slots[1:]], alpha)
    loadings = whitened.inverse @ jnp.where(term.role[:, None] != ABSENT, dispersion, 0)
    variance = jnp.maximum(joint_dispersion(own, own, 0, alpha) - jnp.sum(loadings**2, axis=0), 0)
    valid = jnp.any(role == EXACT) & ~jnp.any((y < jnp.minimum(level, 0)) | jnp.isinf(y))
    valid &= jnp.isfinite(terms.condition(term)[0]) & jnp.isfinite(loadings).all()
    return _Day(term, slots, whitened, own, loadings, variance, valid)


def _twins(points: Array, count: int) -> tuple[Array, Array]:
    """Which targets are also given sites, and the site to read each target's value from."""
    same = jnp.all(points[count:, None] == points[None, :count], axis=-1)
    return same.any(axis=1), jnp.where(
        same.any(axis=1), same.argmax(axis=1), jnp.arange(count, len(points))
    )


def _to_targets(
    day: _Day, latent: Array, y: Array, level: Array, points: Array, signed: bool = False
) -> Array:
    """(B, D) values at the targets from x (B, N). An exact given value is returned as it is."""
    twin, source = _twins(points, len(y))
    latent, alpha = latent[:, source], day.term.alpha
    size = jnp.exp(day.term.log_y[0] + log_size(latent, alpha))
    value = jnp.where(latent < -alpha, -size if signed else 0, size)
    seen, below = (part[jnp.where(twin, source, 0)][None] for part in (y, level))
    twin = twin[None] & ~jnp.isnan(seen)
    return jnp.where(twin, jnp.where(seen > below, seen, jnp.minimum(value, below)), value)


def _cross(model: Model, points: Array, count: int, *values: Array) -> tuple[Array, ...]:
    cross = model.semivariogram(points[:count, None], points[None])
    return as_float(cross, model.tail_index, *values)


def _sample(
    key: Array,
    model: Model,
    points: Array,
    y: Array,
    level: Array,
    floor: Array,
    n: int,
    joint: bool,
    signed: bool,
) -> tuple[Array, Array]:
    count, size = y.shape[1], len(points)
    cross, alpha, y, level = _cross(model, points, count, y, level)
    dtype, definite = cross.dtype, jnp.array(True)
    if joint:
        # A twin would make the matrix singular. It gets noise, and its value is never read.
        noise = jnp.append(jnp.zeros(count), _twins(points, count)[0]).astype(dtype)
        field = Field.of(structure(model, points)[0].astype(dtype), alpha, noise)
        definite = field.is_definite

    def one_day(item: tuple[Array, Array]) -> tuple[Array, Array]:
        (censored_key, field_key), y = jax.random.split(item[0]), item[1]
        day = _prepare(cross, alpha, y, level)
        region, white = terms.condition(day.term)[1], day.whitened.white
        upper = jnp.where(region.active, region.upper, jnp.inf)
        tilt = truncated.fit_tilt(region.factor, upper, region.df)
        batch = batch_length(count, 3 * n)

        def propose(key: Array) -> tuple[tuple, Array]:
            wide = jax.tree.map(lambda a: jnp.broadcast_to(a, (batch, *a.shape)), (upper, tilt))
            radius, z, accepted = truncated.propose(key, region.factor, wide[0], region.df, wide[1])
            return (radius, z), accepted

        rate = jnp.where(day.valid, floor, 1e3)
        (radius, z), complete = draws.collect(censored_key, propose, n, rate)
        # Back from the conditional radius to that of the anchored law.
        radius *= jnp.sqrt(region.df / (alpha + 1 + white @ white))
        given = jnp.where(region.active[None], z, white[None] * radius[:, None])

        def finish(item: tuple[Array, Array, Array]) -> Array:
            key, given, radius = item
            # Targets that are drawn one by one share a normal, which keeps their maps smooth.
            normals = jax.random.normal(key, (len(radius), size if joint else 1), dtype)
            if joint:
                residual = field.residual(jnp.full(len(radius), day.slots[0]), normals)
                given -= residual[:, day.slots[1:]] @ day.whitened.inverse.T
            else:
                residual = normals * jnp.sqrt(day.variance)[None]
            latent = (residual + given @ day.loadings) / radius[:, None] - day.own[None]
            return _to_targets(day, latent, y, level, points, signed)

        calls = -(-n // batch_length(size, n))
        rows = jnp.minimum(jnp.arange(calls * -(-n // calls)), n - 1).reshape(calls, -1)
        fields = lax.map(finish, (jax.random.split(field_key, calls), given[rows], radius[rows]))
        return fields.reshape(-1, size - count)[:n], outcome(definite & day.valid, complete)

    return lax.map(one_day, (jax.random.split(key, len(y)), y))


def _check_given(
    model: Model, sites: Sites, given_sites: Sites, given_y: Any, threshold: Any
) -> tuple[Any, Any, Any]:
    """All points with the given ones first, `given_y`, and the censoring levels."""
    check_model(model, given_sites)
    if len(given_sites) > MAX_GIVEN:
        raise ValueError(f"There are {len(given_sites)} given sites; the limit is {MAX_GIVEN}.")
    y = given_sites.columns("given_y", given_y)
    if y.ndim > 2 or len(y) == 0:
        raise ValueError(f"given_y must have shape (sites,) or (days, sites), not {y.shape}.")
    given_sites.refuse("given_y", y, np.isinf, "is infinite. Mark a missing value with NaN.")
    given_sites.refuse("given_y", y, lambda y: y < 0, "is negative.")
    if threshold is not None:
        level = given_sites.levels("threshold", threshold)
    else:
        level = np.zeros(len(given_sites), np.float32)
        if not model.elliptical:
            given_sites.refuse(
                "given_y", y, lambda y: y == 0, "is 0, which BrownResnick rules out."
            )
    if is_concrete(y, level) and not (exact := np.atleast_2d(y > level).any(axis=1)).all():
        raise ValueError(
            f"Row {exact.argmin()} of given_y has no value above the threshold. The model "
            "describes extreme events only, so it needs at least one."
        )
    # Both sets go through the same arithmetic, so that a shared place stays exactly shared.
    both = [given_sites.points, sites.like(given_sites).points]
    return (np if is_concrete(both) else jnp).concatenate(both), y, level


def _draw(
    key: Array, model: Model, data: tuple, n: int, mesh: Mesh | None, joint: bool, signed: bool
) -> Array:
    points, y, level, min_acceptance = data
    data, options = (
        (points, y.reshape(-1, y.shape[-1]), level, min_acceptance),
        (bool(joint), signed),
    )
    advice = "The censored values are too unlikely under this model; give fewer sites."
    sample = draw(_sample, key, model, data, n, mesh=mesh, axis=1, options=options, hopeless=advice)
    return sample if y.ndim == 2 else sample[0]


def simulate_conditional(
    key: Array,
    model: Model,
    sites: Sites,
    n: int,
    *,
    given_sites: Sites,
    given_y: ArrayLike,
    threshold: ArrayLike | None = None,
    joint: bool = True,
    min_acceptance: float = MIN_ACCEPTANCE,
    mesh: Mesh | None = None,
) -> Array:
    """Exact draws at `sites`, given `given_y` at `given_sites`.

    A target that is also a given site returns its value there, or a draw if that value is
    censored or missing.

    Parameters
    ----------
    given_y : (d,) or (days, d)
        On the standard Pareto scale; NaN is missing. Each day needs one value that is exact.
    threshold
        One number, or one for each given site. A value at or below it is censored: known only
        to lie below it. By default all positive values are exact.
    joint
        If False, each target has its right law but a row is not a field. That is enough
        for maps of means and quantiles, and lifts the limit from 12000 sites to a million.
    min_acceptance
        The acceptance rate for the censored values below which it gives up. That raises an
        error; under jit that day's sample is all -inf.
    mesh
        Devices to share the draws between. The sample depends on their number.

    Returns
    -------
    (n, D), or (days, n, D).
    """
    check_sites(given_sites, "given_sites")
    n = check_request(model, sites, n, MAX_SITES if joint else MAX_SITEWISE, len(given_sites))
    points, y, level = _check_given(model, sites, given_sites, given_y, threshold)
    return _draw(key, model, (points, y, level, min_acceptance), n, mesh, joint, signed=False)


def simulate_signed_conditional(
    key: Array,
    model: Model,
    sites: Sites,
    n: int,
    given_sites: Sites,
    given_y: np.ndarray,
    threshold: np.ndarray | None,
    joint: bool,
) -> Array:
    """`simulate_conditional` for the signed process, whose negative values stand for its zeros."""
    n = check_request(model, sites, n, MAX_SITES if joint else MAX_SITEWISE, len(given_sites))
    points, _, level = _check_given(model, sites, given_sites, np.abs(given_y), threshold)
    level = level - np.inf if threshold is None else level
    return _draw(key, model, (points, given_y, level, MIN_ACCEPTANCE), n, None, joint, signed=True)


@precise_jit
def _quantiles(model: Model, points: Array, y: Array, level: Array, q: Array) -> Array:
    cross, alpha, y, level, q = _cross(model, points, y.shape[1], y, level, q)

    def one_day(y: Array) -> Array:
        day = _prepare(cross, alpha, y, level)
        white = day.whitened.white
        df = alpha + 1 + jnp.sum(day.term.role == EXACT, dtype=white.dtype)
        spread = jnp.sqrt(day.variance * (alpha + 1 + white @ white) / df)
        latent = (white @ day.loadings - day.own)[None] + jnp.outer(student.quantile(q, df), spread)
        valid = day.valid & model.in_domain() & ~jnp.any(y == 0) & jnp.all((q > 0) & (q < 1))
        return jnp.where(valid, _to_targets(day, latent, y, level, points), -jnp.inf)

    return lax.map(one_day, y)


def conditional_quantile(
    model: Model, sites: Sites, q: ArrayLike, *, given_sites: Sites, given_y: ArrayLike
) -> Array:
    """Quantiles at each of `sites`, in closed form, given exact or missing `given_y`.

    `q` is one probability or a vector of Q, and `given_y` is (d,) or (days, d). The result has
    shape (days, Q, D), without the axes that the arguments lack. For censored values, take
    quantiles of `simulate_conditional`.
    """
    check_sites(given_sites, "given_sites")
    check_request(model, sites, 1, MAX_SITEWISE)
    check_probability("q", q)
    points, y, level = _check_given(model, sites, given_sites, given_y, None)
    given_sites.refuse("given_y", y, lambda y: y == 0, "is 0. Use simulate_conditional for that.")
    q = jnp.asarray(q)
    values = _quantiles(model, points, y.reshape(-1, y.shape[-1]), level, q.ravel())
    if is_concrete(values) and np.isneginf(values).any():
        check_definite(model, given_sites.points)
    return values.reshape(*y.shape[:-1], *q.shape, len(sites))

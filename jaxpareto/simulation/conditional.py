"""The process at some sites, given what was seen at others."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh
from jax.typing import ArrayLike

from jaxpareto.common.checks import check_probability, is_concrete
from jaxpareto.common.types import Key, Numbers, PerSite, PyTree, Table
from jaxpareto.coordinates.places import Places
from jaxpareto.coordinates.sites import Sites, check_sites
from jaxpareto.elliptical import conditioning
from jaxpareto.elliptical.processes import Elliptical, elliptical
from jaxpareto.models.drawing import MIN_ACCEPTANCE
from jaxpareto.models.interface import Model, check_model
from jaxpareto.runtime.compiling import precise_jit
from jaxpareto.simulation.common import MAX_FIELD, check_request, draw, rejects

#: The most sites that can be given, and the most targets when each is drawn on its own.
MAX_GIVEN, MAX_SITEWISE = 1000, 10**6


def _check_given(
    model: Model, sites: Sites, given_sites: Sites, given_y: Table, threshold: PerSite
) -> tuple[Places, Numbers, Numbers]:
    """All places with the given ones first, `given_y`, and the censoring levels."""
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
    given_sites.refuse("given_y", y, lambda y: y > model.largest_value, model.too_large)
    if model.describes_all_days and is_concrete(y, level):
        known = np.maximum(y, level)
        given_sites.refuse("given_y", known, lambda y: y <= 1, "is not above 1, nor censored.")
    if threshold is None and not model.has_zeros:
        given_sites.refuse("given_y", y, lambda y: y == 0, "is 0, which BrownResnick rules out.")
    if is_concrete(y, level) and not (exact := np.atleast_2d(y > level).any(axis=1)).all():
        raise ValueError(
            f"Row {exact.argmin()} of given_y has no value above the threshold. The model "
            "describes extreme events only, so it needs at least one."
        )
    # Both sets go through the same arithmetic, so that a shared place stays exactly shared.
    return given_sites.places.joined(sites.like(given_sites).places), y, level


def _draw(
    key: Key, model: Model, data: tuple, n: int, mesh: Mesh | None, joint: bool, signed: bool
) -> Array:
    places, y, level, min_acceptance = data
    data = places, y.reshape(-1, y.shape[-1]), level, min_acceptance
    options = bool(joint), signed
    advice = "The censored values are too unlikely under this model; give fewer sites."
    sample = draw(
        type(model).draw_given,
        key,
        model,
        data,
        n,
        mesh=mesh,
        axis=1,
        options=options,
        hopeless=advice,
        refusal=rejects("simulate_conditional", "conditional_quantile can be differentiated."),
    )
    return sample if y.ndim == 2 else sample[0]


def simulate_conditional(
    key: Key,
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

    The law is that of equation (13).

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
    given_sites
        The d places that are given.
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
    Array
        (n, D), or (days, n, D).

    Examples
    --------
    >>> model = jp.ExtremalT(jp.Stable(range=100.0, smoothness=1.0), alpha=5.0)
    >>> sites = jp.Sites([[0.0, 0.0], [30.0, 0.0], [0.0, 40.0]])
    >>> given = {"given_sites": sites[:2], "given_y": [30.0, 25.0]}
    >>> jp.simulate_conditional(key, model, sites[2], 1000, **given).shape
    (1000, 1)
    """
    check_sites(given_sites, "given_sites")
    n = check_request(model, sites, n, MAX_FIELD if joint else MAX_SITEWISE, len(given_sites))
    places, y, level = _check_given(model, sites, given_sites, given_y, threshold)
    return _draw(key, model, (places, y, level, min_acceptance), n, mesh, joint, signed=False)


def simulate_signed_conditional(
    key: Key,
    model: Model,
    sites: Sites,
    n: int,
    given_sites: Sites,
    given_y: np.ndarray,
    threshold: np.ndarray | None,
    joint: bool,
) -> Array:
    """`simulate_conditional` for the signed process, whose negative values stand for its zeros."""
    n = check_request(model, sites, n, MAX_FIELD if joint else MAX_SITEWISE, len(given_sites))
    places, _, level = _check_given(model, sites, given_sites, np.abs(given_y), threshold)
    level = level - np.inf if threshold is None else level
    return _draw(key, model, (places, given_y, level, MIN_ACCEPTANCE), n, None, joint, signed=True)


@precise_jit
def _quantiles(model: Elliptical, *data: PyTree) -> Array:
    values = conditioning.quantiles((model.semivariogram, model.tail_index), *data)
    return jnp.where(model.in_domain(), values, -jnp.inf)


def conditional_quantile(
    model: Model, sites: Sites, q: ArrayLike, *, given_sites: Sites, given_y: ArrayLike
) -> Array:
    """Quantiles at each of `sites`, in closed form, given exact or missing `given_y`.

    `q` is one probability or a vector of Q, and `given_y` is (d,) or (days, d). The result has
    shape (days, Q, D), without the axes that the arguments lack. For censored values, take
    quantiles of `simulate_conditional`.

    They are those of the t law in equation (13), raised to the power alpha.

    Parameters
    ----------
    model
        An `ExtremalT` or a `BrownResnick`.
    sites
        The D places.
    q
        One probability, or Q.
    given_sites
        The d places that are given.
    given_y : (d,) or (days, d)
        On the standard Pareto scale.

    Returns
    -------
    Array
        (days, Q, D), without the axes that the arguments lack.

    Examples
    --------
    >>> model = jp.ExtremalT(jp.Stable(range=100.0, smoothness=1.0), alpha=5.0)
    >>> sites = jp.Sites([[0.0, 0.0], [30.0, 0.0], [0.0, 40.0]])
    >>> given = {"given_sites": sites[:2], "given_y": [30.0, 25.0]}
    >>> jp.conditional_quantile(model, sites[2], [0.1, 0.9], **given).shape
    (2, 1)
    """
    check_sites(given_sites, "given_sites")
    check_request(elliptical(model, "conditional_quantile"), sites, 1, MAX_SITEWISE)
    check_probability("q", q)
    places, y, level = _check_given(model, sites, given_sites, given_y, None)
    given_sites.refuse("given_y", y, lambda y: y == 0, "is 0. Use simulate_conditional for that.")
    q = jnp.asarray(q)
    values = _quantiles(model, places, y.reshape(-1, y.shape[-1]), level, q.ravel())
    if is_concrete(values) and np.isneginf(values).any():
        model.explain(given_sites.places)
    return values.reshape(*y.shape[:-1], *q.shape, len(sites))

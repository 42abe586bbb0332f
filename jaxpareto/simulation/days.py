"""Ordinary days, and the probability that many sites pass their levels on one."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from jaxpareto.common.checks import as_float, check_count, is_concrete, warn
from jaxpareto.common.types import Key, Numbers, PerSite
from jaxpareto.coordinates.sites import Sites
from jaxpareto.models.interface import Model
from jaxpareto.numerics.randomness import Randomness
from jaxpareto.simulation.common import check_request, draw, if_own_sampler

#: A probability whose simulation error is above this share of it gives a warning.
MAX_RELATIVE_ERROR = 0.1


def simulate_days(
    key: Key, model: Model, sites: Sites, n: int, *, mesh: Mesh | None = None
) -> Array:
    """(n, D) independent ordinary days with standard Pareto margins, most with no exceedance.

    Parameters
    ----------
    key
        A JAX random key.
    model
        A `ScaleMixture`. A Pareto process describes events alone; see `simulate_pareto`.
    sites
        The D places.
    n
        The number of days.
    mesh
        Devices to share the draws between. The sample depends on their number.

    Returns
    -------
    Array of shape (n, D)
        With P(y > u) = 1 / u at each site.

    Examples
    --------
    >>> mix = jp.ScaleMixture(jp.Stable(range=90.0, smoothness=0.8), alpha=0.5, beta=1.3)
    >>> sites = jp.Sites([[0.0, 0.0], [30.0, 0.0], [0.0, 40.0]])
    >>> round(float(np.mean(jp.simulate_days(key, mix, sites, 100_000) > 20)), 2)
    0.05
    """
    n = check_request(model, sites, n)
    refusal = if_own_sampler(model, "simulate_days")
    return draw(type(model).draw_days, key, model, (sites.places,), n, mesh=mesh, refusal=refusal)


def simulate_probabilities(
    random: Randomness, model: Model, sites: Sites, n: int, rates: Numbers, at_least: int
) -> Array:
    """(n, 2) by `Model.draw_chances`."""
    data, refusal = (sites.places, rates), if_own_sampler(model, "joint_exceedance")
    return draw(
        type(model).draw_chances, random, model, data, n, options=(at_least,), refusal=refusal
    )


def warn_if_noisy(probability: float, error: float) -> None:
    """Warn of a simulated probability that has too large an `error`."""
    if error > MAX_RELATIVE_ERROR * probability:
        warn(
            f"The simulation error is {error / probability:.0%} of the probability, and may itself "
            "be too small. Raise n=.",
            option="n",
        )


def joint_exceedance(
    model: Model,
    sites: Sites,
    level: PerSite,
    *,
    at_least: int = 1,
    key: Key,
    n: int = 200_000,
    return_error: bool = False,
) -> Any:
    """The daily probability that `at_least` so many sites are above `level`, on the Pareto scale.

    Nothing is counted, so a rare event costs no more than a common one. For a Pareto process the
    size of each simulated profile is integrated exactly, as in equation (5). For a `ScaleMixture`
    the field is integrated exactly along one direction, with importance sampling of the rest.

    Parameters
    ----------
    model
        An `ExtremalT`, a `BrownResnick`, a `ScaleMixture` or another `Model`.
    sites
        The D places.
    level
        One number above 1, or one for each site. inf leaves a site out.
    at_least
        The number of sites. Static under jit.
    key
        A JAX random key.
    n
        The number of draws. A simulation error above a tenth of the result gives a `DataWarning`.
    return_error
        Also return that error.

    Returns
    -------
    Array or tuple of Array
        The probability, or it and its standard error. Traced arguments outside their domain give
        -inf.

    Examples
    --------
    >>> mix = jp.ScaleMixture(jp.Exponential(range=30.0), alpha=1.0, beta=1.0)
    >>> sites = jp.Sites([[10.1], [23.7]])
    >>> f"{jp.joint_exceedance(mix, sites, 1e5, at_least=2, key=key):.1e}"
    '1.8e-06'
    """
    n, at_least = check_request(model, sites, n), check_count("at_least", at_least, 1, len(sites))
    level = sites.per_site("level", level)
    sites.refuse(
        "level", level, lambda u: ~(u > 1), "is not above 1, as all of the Pareto scale is."
    )
    sites.refuse(
        "level", level, lambda u: (u > model.largest_value) & (u < np.inf), model.too_large
    )
    (level,) = as_float(level)
    enough = jnp.sum(level < jnp.inf) >= at_least
    rates = 1 / jnp.where(enough, level, 20)
    values = simulate_probabilities(key, model, sites, n, rates, at_least)[:, 0]
    probability, error = jnp.mean(values) * enough, jnp.std(values) / n**0.5 * enough
    # A probability near one may come out just above it by chance.
    possible = probability <= 1 + 5 * error + 1e-6
    if is_concrete(probability):
        if not possible and probability > 1:
            raise ValueError(
                f"This level is too low for a Pareto process, which gives it the probability "
                f"{probability:.3g}."
            )
        warn_if_noisy(float(probability), float(error))
    sound = jnp.all(level > 1) & (probability >= 0) & possible
    probability = jnp.where(sound, jnp.minimum(probability, 1), -jnp.inf)
    return (probability, jnp.where(sound, error, 0)) if return_error else probability

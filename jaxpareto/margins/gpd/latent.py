"""Gaussian-process priors for the location and log scale of the tails, and kriging from them."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpareto.common.types import Numbers, Scalar, Table
from jaxpareto.coordinates.longitudes import beside
from jaxpareto.coordinates.ordering import farthest_first
from jaxpareto.coordinates.site_covariates import covariate_table
from jaxpareto.coordinates.sites import Sites
from jaxpareto.margins.gpd.tails import Tails
from jaxpareto.margins.interpolation import kriging_weights_without_self
from jaxpareto.numerics.linalg import factorise
from jaxpareto.runtime.compiling import precise_jit

#: The most draws times sites cubed for which kriging errors have their exact joint law.
JOINT_WORK = 5 * 10**10


class LatentDraws(NamedTuple):
    """Posterior draws of the two latent fields: index 0 is location, index 1 is log scale.

    Field k is `centre[k]`, plus a linear trend in the standardised covariates with coefficients
    from N(0, `trend_sd[k]`**2), plus a Gaussian process with covariance sd**2 exp(-h / range).
    """

    #: (S, 2, D) the fields at the gauges, and (S,) the common shape.
    fields: Numbers
    shape: Numbers
    #: (S, 2) each.
    sd: Numbers
    range: Numbers
    #: (2,) each.
    centre: Numbers
    trend_sd: Numbers
    #: (D, q) the covariates at the gauges, as given, and (q,) their names.
    covariates: Numbers
    covariate_names: np.ndarray

    def thinned(self, indices: np.ndarray) -> "LatentDraws":
        """Only some of the draws."""
        kept = {name: getattr(self, name)[indices] for name in ("fields", "shape", "sd", "range")}
        return self._replace(**kept)

    def tails(self, draw: int) -> Tails:
        """The tails at the gauges in one draw."""
        return Tails(self.fields[draw, 0], jnp.exp(self.fields[draw, 1]), self.shape[draw])


def design(covariates: Numbers, reference: Numbers) -> Array:
    """An intercept, and the covariates standardised by their values at the gauges."""
    scaled = (covariates - reference.mean(axis=0)[None]) / reference.std(axis=0)[None]
    return jnp.column_stack([jnp.ones(len(covariates)), scaled])


def covariance(
    distance: Numbers, a: Numbers, b: Numbers, sd: Numbers, scale: Numbers, trend_sd: Numbers
) -> Array:
    """Of one field between two sets of sites with designs `a` and `b`, its trend integrated out."""
    return sd**2 * (jnp.exp(-distance / scale) + 1e-9 * (distance == 0)) + trend_sd**2 * a @ b.T


@precise_jit
def _krige(
    latent: LatentDraws,
    within: Array,
    across: Array,
    covariates: Array,
    noise: Array,
    knots: tuple[Array, Array] | None,
) -> Array:
    """(S, 2, T) fields, from the distances `within` the gauges (D, D) and `across` (T, D).

    `knots` are the positions (m,) of some targets, and their distances (T, m) to all.
    """
    gauges, targets = (design(c, latent.covariates) for c in (latent.covariates, covariates))

    def one(values: Array, noise: Array, centre: Numbers, *scales: Numbers) -> Array:
        inverse = factorise(covariance(within, gauges, gauges, *scales))[1]
        loadings = covariance(across, targets, gauges, *scales) @ inverse.T
        total = scales[0] ** 2 + scales[2] ** 2 * jnp.sum(targets**2, axis=1)
        variance = total - jnp.sum(loadings**2, axis=1)
        mean = centre + loadings @ (inverse @ (values - centre))
        if knots is not None:
            # The errors at the knots are drawn jointly, and kriged to the other targets.
            place, distance = knots
            errors = covariance(distance, targets, targets[place], *scales)
            errors -= loadings @ loadings[place].T
            jitter = 1e-10 * jnp.max(total) * jnp.eye(len(place))
            shared = errors @ factorise(errors[place] + jitter)[1].T
            mean += shared @ noise[place]
            variance = (variance - jnp.sum(shared**2, axis=1)).at[place].set(0)
        return mean + jnp.sqrt(jnp.maximum(variance, 0)) * noise

    def draw(item: tuple) -> Array:
        values, noise, sd, scale = item
        return jax.vmap(one)(values, noise, latent.centre, sd, scale, latent.trend_sd)

    return jax.lax.map(draw, (latent.fields, noise, latent.sd, latent.range))


def krige(
    latent: LatentDraws, gauges: Sites, sites: Sites, covariates: Table, noise: Scalar
) -> LatentDraws:
    """The draws at other `sites`: the kriging mean, plus an error made from `noise`.

    Standard normals (S, 2, T) give the errors their joint law. Beyond `JOINT_WORK` that holds for
    a spread of the sites, and what those leave unexplained at the others is independent. `noise`
    that is the same for all sites, one number or (S, 2, 1), counts standard deviations.
    """
    table = covariate_table(covariates, sites, latent.covariate_names)[0]
    table = beside(table, latent.covariate_names, latent.covariates)
    draws, knots = len(latent.shape), None
    if np.shape(noise)[2:] > (1,):
        count = min(max(math.isqrt(JOINT_WORK // (draws * len(sites))), 32), len(sites))
        place = farthest_first(np.asarray(sites.coords), count)
        knots = place, sites.distances(sites[place])
    noise = jnp.broadcast_to(noise, (draws, 2, len(sites)))
    numbers = latent._replace(covariate_names=np.zeros(0))
    fields = _krige(numbers, gauges.distances(), sites.distances(gauges), table, noise, knots)
    return latent._replace(fields=fields, covariates=table)


def left_out_fields(latent: LatentDraws, gauges: Sites) -> np.ndarray:
    """(2, D) the posterior mean of the fields, kriged at each gauge from the others."""
    trend, fields = design(latent.covariates, latent.covariates), []
    for k, centre in enumerate(latent.centre):
        scales = np.median(latent.sd[:, k]), np.median(latent.range[:, k]), latent.trend_sd[k]
        matrix = np.asarray(covariance(gauges.distances(), trend, trend, *scales))
        mean = np.mean(np.asarray(latent.fields)[:, k], axis=0)
        weights = kriging_weights_without_self(np.linalg.inv(matrix))
        fields.append(centre + weights @ (mean - centre))
    return np.array(fields)


def spaced(count: int, total: int) -> np.ndarray:
    """The positions of `count` draws, spread evenly among `total`."""
    return ((np.arange(count) + 0.5) * total / count).astype(int)

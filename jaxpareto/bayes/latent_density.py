"""The log posterior of latent margins, alone and together with the dependence.

The sampler does not see the two fields directly. Given their hyperparameters, a Gaussian
approximation to the likelihood says where they should lie, and the sampler moves their whitened
distance from there. This removes the funnel of a hierarchical model whether the data are weak or
strong, and changes only the coordinates: the posterior is exact.
"""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.scipy.linalg import block_diag

from jaxpareto.bayes import nuts
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.bayes.priors import Prior
from jaxpareto.common.checks import option_error
from jaxpareto.common.types import Numbers, Resolution, Table
from jaxpareto.coordinates.site_covariates import covariate_table
from jaxpareto.coordinates.sites import Sites, check_sites
from jaxpareto.inference.observations import Observations
from jaxpareto.likelihoods.base import guarded_contributions
from jaxpareto.likelihoods.joint import JointLikelihood, JointModel
from jaxpareto.margins.gpd.fit import fit_gpd_quietly
from jaxpareto.margins.gpd.latent import LatentDraws, covariance, design
from jaxpareto.margins.gpd.semiparametric import Margins
from jaxpareto.margins.gpd.tails import Tails, independence_loglik
from jaxpareto.margins.ranks import dates_of, raw_table
from jaxpareto.numerics.linalg import cholesky, factorise

MAX_GAUGES = 300

#: The prior standard deviation of the shape, whose mean is zero.
SHAPE_SD = 0.3


def _tails(effects: Array) -> Tails:
    """From the locations, the log scales and the shape, in one vector."""
    fields = effects[:-1].reshape(2, -1)
    return Tails(fields[0], jnp.exp(fields[1]), effects[-1])


class LatentDensity(eqx.Module):
    """The log posterior of a vector: four standardised hyperparameters, then 2 D + 1 residuals."""

    distance: Numbers
    design: Numbers
    #: (2,) each, as in `LatentDraws`, and (2, 2) the prior means of log sd and log range.
    centre: Numbers
    trend_sd: Numbers
    hyper_mean: Numbers
    #: The maximum of the independence likelihood, and its information there.
    estimate: Numbers
    information: Numbers
    #: The arguments of `independence_loglik`.
    data: tuple

    @property
    def size(self) -> int:
        return 4 + len(self.estimate)

    def unpack(self, vector: Array) -> tuple[Array, Array, Array]:
        """The effects, the (2, 2) sd and range of the fields, and the log prior of `vector`."""
        hyper = jnp.exp(self.hyper_mean + vector[:4].reshape(2, 2))
        roots = [
            cholesky(covariance(self.distance, self.design, self.design, *scales))
            for scales in zip(hyper[0], hyper[1], self.trend_sd, strict=True)
        ]
        root = block_diag(*roots, jnp.full((1, 1), SHAPE_SD))
        mean = jnp.append(jnp.repeat(self.centre, len(self.distance)), 0)
        weighted = root.T @ self.information
        inverse = factorise(jnp.eye(len(root)) + weighted @ root)[1]
        white = (inverse @ (weighted @ (self.estimate - mean)) + vector[4:]) @ inverse
        log_prior = (
            jnp.sum(jnp.log(jnp.diag(inverse))) - (white @ white + vector[:4] @ vector[:4]) / 2
        )
        return mean + root @ white, hyper, log_prior

    def __call__(self, vector: Array) -> Array:
        effects, _, log_prior = self.unpack(vector)
        return log_prior + independence_loglik(_tails(effects), *self.data)


class JointDensity(eqx.Module):
    """The log posterior of the latent vector followed by the dependence parameters."""

    latent: LatentDensity
    likelihood: JointLikelihood
    prior: Prior

    def model(self, vector: Array) -> tuple[JointModel, Array]:
        theta = vector[-len(self.prior.mean) :]
        effects, _, log_prior = self.latent.unpack(vector[: -len(theta)])
        model = JointModel(self.prior.space.model(theta), _tails(effects))
        return model, log_prior + self.prior(theta)

    def __call__(self, vector: Array) -> Array:
        model, log_prior = self.model(vector)
        return log_prior + jnp.sum(guarded_contributions(self.likelihood, model))


@jax.jit
def _information(effects: Array, data: tuple) -> Array:
    return -jax.hessian(lambda effects: independence_loglik(_tails(effects), *data))(effects)


@jax.jit
def _unpack_all(latent: LatentDensity, vectors: Array) -> tuple[Array, Array]:
    return jax.lax.map(lambda vector: latent.unpack(vector)[:2], vectors)


@dataclasses.dataclass(frozen=True)
class LatentProblem:
    """The data of a latent model, with its density and a first fit of its margins."""

    x: np.ndarray
    dates: pd.DatetimeIndex | None
    quantile: float
    margins: Margins
    covariates: tuple[np.ndarray, np.ndarray]
    density: LatentDensity

    @classmethod
    def of(
        cls, x: Table, sites: Sites, quantile: float, covariates: Table, resolution: Resolution
    ) -> "LatentProblem":
        check_sites(sites)
        if not sites.located or not 2 <= len(sites) <= MAX_GAUGES:
            raise option_error(
                f"The latent model needs 2 to {MAX_GAUGES} sites with coordinates. For others use "
                'fit_gpd, or margins="gpd".',
                "margins",
            )
        dates, x = dates_of(x), raw_table(x, sites)[0]
        table, names = covariate_table(covariates, sites)
        if (constant := table.std(axis=0) == 0).any():
            raise ValueError(f"The covariate {names[constant.argmax()]!s} is constant. Drop it.")
        first = fit_gpd_quietly(x, quantile, True, sites=sites, resolution=resolution)
        if not first.valid.all():
            raise ValueError(
                "The common shape is below -1/2, where the latent model is unreliable."
            )
        tails, threshold, distance = first.margins.tails, first.threshold, sites.distances()
        peaks = -np.sort(-np.where(x > threshold, x, np.nan), axis=0)[: first.exceedances.max()]
        half = first.resolution / 2
        cells = np.array([np.maximum(peaks - half, threshold), peaks + half])
        data = threshold, cells, (first.observations - first.exceedances).astype(float)
        fields = np.stack([tails.location, np.log(tails.scale)])
        estimate = np.append(fields, first.shape[0])

        # Priors take their unit from the data, so that nothing depends on mm or inches.
        unit = np.array([max(first.scale.mean(), threshold.std()), 0.5])
        hyper_mean = np.log([unit / 2, np.full(2, np.median(distance[distance > 0]))])
        information = np.asarray(_information(estimate, data))
        density = LatentDensity(
            distance,
            design(table, table),
            fields.mean(1),
            4 * unit,
            hyper_mean,
            estimate,
            information,
            data,
        )
        return cls(x, dates, quantile, first.margins, (table, names), density)

    def posterior(self, chains: nuts.Chains, draws: Any = None, samples: Any = None) -> Posterior:
        size, sites, shape = self.density.size, self.margins.sites, chains.diverging.shape
        vectors = chains.positions[..., :size].reshape(-1, size)
        effects, hyper = map(np.asarray, _unpack_all(self.density, vectors))
        fields = effects[:, :-1].reshape(len(effects), 2, -1)
        latent = LatentDraws(
            fields,
            effects[:, -1],
            hyper[:, 0],
            hyper[:, 1],
            self.density.centre,
            self.density.trend_sd,
            *self.covariates,
        )
        named = {"shape": latent.shape}
        for k, field in enumerate(("location", "log_scale")):
            named |= {f"{field}_sd": latent.sd[:, k], f"{field}_range": latent.range[:, k]}
        for k, field in enumerate(("location", "log_scale")):
            for j, label in enumerate(sites.index):
                named[f"{field}[{label}]"] = fields[:, k, j]
        margins = dataclasses.replace(
            self.margins, tails=_tails(effects.mean(axis=0)), latent=latent
        )
        y = np.asarray(margins.to_pareto(self.x))
        data = Observations(
            self.x,
            y,
            margins.pareto_threshold,
            self.quantile,
            "latent",
            margins,
            self.dates,
            resolution=margins.steps,
        )
        named = (samples or {}) | {name: values.reshape(shape) for name, values in named.items()}
        return Posterior.of(draws, named, chains, sites, data, includes_margins=True)

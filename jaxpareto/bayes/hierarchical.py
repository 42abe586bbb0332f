"""The latent model for the margins, alone and together with the dependence.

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
from jaxpareto.bayes.priors import Prior, Priors
from jaxpareto.common.reporting import warn_of
from jaxpareto.common.types import Key, Numbers, Resolution, Table
from jaxpareto.coordinates.sites import Sites, check_sites
from jaxpareto.inference.maximize import Search, maximize_quietly
from jaxpareto.inference.observations import Observations
from jaxpareto.likelihoods.base import guarded_contributions
from jaxpareto.likelihoods.joint import JointLikelihood, JointModel, joint_likelihood
from jaxpareto.margins.gpd import fit_gpd_quietly
from jaxpareto.margins.latent import LatentDraws, covariance, covariate_table, design
from jaxpareto.margins.ranks import QUANTILE, dates_of, raw_table
from jaxpareto.margins.semiparametric import Margins
from jaxpareto.margins.tails import Tails, independence_loglik
from jaxpareto.models.interface import Model
from jaxpareto.numerics.linalg import cholesky, factorise
from jaxpareto.search.objective import evaluate
from jaxpareto.search.space import Fixed
from jaxpareto.search.starting import starting_model

MAX_GAUGES = 300

#: The prior standard deviation of the shape, whose mean is zero.
SHAPE_SD = 0.3

#: How long the latent margins are sampled by default.
LATENT_RUN = nuts.Settings(1000, 4, 100, 0.85, None)


def _tails(effects: Array) -> Tails:
    """From the locations, the log scales and the shape, in one vector."""
    fields = effects[:-1].reshape(2, -1)
    return Tails(fields[0], jnp.exp(fields[1]), effects[-1])


class _Latent(eqx.Module):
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


class _Joint(eqx.Module):
    """The log posterior of the latent vector followed by the dependence parameters."""

    latent: _Latent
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
def _unpack_all(latent: _Latent, vectors: Array) -> tuple[Array, Array]:
    return jax.lax.map(lambda vector: latent.unpack(vector)[:2], vectors)


@dataclasses.dataclass(frozen=True)
class _Problem:
    """The data of a latent model, with its density and a first fit of its margins."""

    x: np.ndarray
    dates: pd.DatetimeIndex | None
    quantile: float
    margins: Margins
    covariates: tuple[np.ndarray, np.ndarray]
    density: _Latent

    @classmethod
    def of(
        cls, x: Table, sites: Sites, quantile: float, covariates: Table, resolution: Resolution
    ) -> "_Problem":
        check_sites(sites)
        if not sites.located or not 2 <= len(sites) <= MAX_GAUGES:
            raise ValueError(
                f"The latent model needs 2 to {MAX_GAUGES} sites with coordinates. For others use "
                'fit_gpd, or margins="gpd".'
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
        density = _Latent(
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


def latent_posterior(
    key: Key,
    x: Table,
    sites: Sites,
    quantile: float,
    covariates: Table,
    resolution: Resolution,
    settings: nuts.Settings,
) -> Posterior:
    """`sample_latent_margins`, with any problems left in the result and not warned of."""
    problem = _Problem.of(x, sites, quantile, covariates, resolution)
    density, metric = problem.density, np.eye(problem.density.size)
    mode = nuts.find_mode(density, np.zeros(len(metric)), metric)
    return problem.posterior(nuts.sample(key, density, mode, metric, settings))


def sample_latent_margins(
    key: Key,
    x: Table,
    sites: Sites,
    quantile: float = QUANTILE,
    *,
    covariates: Table | None = None,
    num_samples: int = LATENT_RUN.num_samples,
    num_chains: int = LATENT_RUN.num_chains,
    num_warmup: int = LATENT_RUN.num_warmup,
    target_acceptance: float = LATENT_RUN.target_acceptance,
    max_tree_depth: int = nuts.MAX_TREE_DEPTH,
    resolution: Resolution = "auto",
    progress: bool | None = None,
) -> Posterior:
    """Sample the latent model for the tails of `x` (days, D); the result's `margins` hold it.

    Location and log scale are Gaussian processes with linear trends in the covariates, and the
    shape is common. As in the paper, sites are independent given these, so intervals are too
    narrow where sites exceed together; `sample_joint_posterior` allows for that.

    Parameters
    ----------
    key
        A JAX random key.
    x : (days, D)
        Values in the data's units; NaN is missing.
    sites
        The D places.
    quantile
        Sets each site's threshold.
    covariates : (D, q)
        A data frame, a mapping from names to vectors, or an array; elevation, say.
    num_samples, num_chains, num_warmup, target_acceptance, max_tree_depth
        As in `sample_posterior`.
    resolution
        As in `fit_gpd`.
    progress
        Whether to show a progress bar; by default on a terminal and in a notebook.

    Returns
    -------
    Posterior
        The draws and their diagnostics.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> run = {"num_samples": 10, "num_warmup": 0, "num_chains": 2}  # far too few
    >>> jp.sample_latent_margins(key, *wind, **run).margins
    <latent margins: 4 sites>
    """
    settings = nuts.Settings(
        num_samples, num_chains, num_warmup, target_acceptance, progress, max_tree_depth
    )
    posterior = latent_posterior(key, x, sites, quantile, covariates, resolution, settings)
    warn_of(posterior.problems)
    return posterior


def sample_joint_posterior(
    key: Key,
    x: Table,
    sites: Sites,
    quantile: float = QUANTILE,
    *,
    model: Model | None = None,
    covariates: Table | None = None,
    priors: Priors | None = None,
    fixed: Fixed = None,
    num_points: int = 64,
    num_samples: int = 500,
    num_chains: int = 4,
    num_warmup: int = 50,
    target_acceptance: float = 0.8,
    max_tree_depth: int = nuts.MAX_TREE_DEPTH,
    resolution: Resolution = "auto",
    progress: bool | None = None,
) -> Posterior:
    """Sample latent margins and dependence together, through `joint_likelihood`.

    `model` gives the family and starting values; by default extremal-t with a stable correlation.
    `priors` and `fixed` concern its parameters. `num_points` is raised if its simulation error is
    not small beside the posterior's width.

    Parameters
    ----------
    key
        A JAX random key.
    x : (days, D)
        Values in the data's units; NaN is missing.
    sites
        The D places.
    quantile
        Sets each site's threshold.
    model
        The family and the starting values.
    covariates
        As in `sample_latent_margins`.
    priors, num_samples, num_chains, num_warmup, target_acceptance, max_tree_depth
        As in `sample_posterior`.
    fixed
        As in `maximize`.
    num_points
        Lattice points for each event, at first.
    resolution
        As in `fit_gpd`.
    progress
        Whether to show a progress bar; by default on a terminal and in a notebook.

    Returns
    -------
    Posterior
        The draws and their diagnostics.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> model = jp.BrownResnick(jp.PowerVariogram(range=200.0, smoothness=0.75))
    >>> run = {"num_samples": 10, "num_warmup": 0, "num_chains": 2}  # far too few
    >>> joint = jp.sample_joint_posterior(key, *wind, model=model, num_points=16, **run)
    >>> {"range", "shape"} < set(joint.samples)
    True
    """
    settings = nuts.Settings(
        num_samples, num_chains, num_warmup, target_acceptance, progress, max_tree_depth
    )
    problem = _Problem.of(x, sites, quantile, covariates, resolution)
    rule_key, key = jax.random.split(key)
    likelihood = joint_likelihood(
        problem.x,
        sites,
        quantile,
        pilot=None,
        key=rule_key,
        num_points=num_points,
        resolution=problem.margins.steps,
    )
    if model is None:
        y = problem.margins.to_pareto(problem.x)
        model = starting_model(y, sites, problem.margins.pareto_threshold)
    first = maximize_quietly(likelihood.censored, Search(model, fixed), progress)
    space = first.space_for("sampler")
    prior, size = Prior.of(space, sites, priors), problem.density.size
    curvature = evaluate(first.likelihood, space, space.start()).metric + np.diag(prior.sd**-2)
    metric = np.asarray(block_diag(np.eye(size), curvature))

    likelihood = dataclasses.replace(likelihood, censored=first.likelihood)
    density = _Joint(problem.density, likelihood, prior)
    mode = nuts.find_mode(density, np.append(np.zeros(size), space.start()), metric)
    pilot = jax.jit(_Joint.model)(density, mode)[0]
    density = _Joint(problem.density, likelihood.refresh(pilot), prior)
    chains = nuts.sample(key, density, mode, metric, settings)
    posterior = problem.posterior(chains, *space.draws(chains.positions[..., size:]))
    warn_of(posterior.problems)
    return posterior

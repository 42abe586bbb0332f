"""Sampling the latent model for the margins, alone and together with the dependence."""

import dataclasses

import jax
import numpy as np
from jax.scipy.linalg import block_diag

from jaxpareto.bayes import nuts
from jaxpareto.bayes.latent_density import JointDensity, LatentProblem
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.bayes.priors import Prior, Priors
from jaxpareto.common.choices import QUANTILE
from jaxpareto.common.reporting import warn_of
from jaxpareto.common.types import Key, Resolution, Table
from jaxpareto.coordinates.sites import Sites
from jaxpareto.inference.maximize import maximize_quietly
from jaxpareto.inference.options import Search
from jaxpareto.likelihoods.joint import joint_likelihood
from jaxpareto.models.interface import Model
from jaxpareto.models.parameters import refuse_networks
from jaxpareto.search.objective import evaluate
from jaxpareto.search.space import Fixed
from jaxpareto.search.starting import starting_model

#: How long the latent margins are sampled by default.
LATENT_RUN = nuts.Settings(1000, 4, 100, 0.85, None)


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
    problem = LatentProblem.of(x, sites, quantile, covariates, resolution)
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
    problem = LatentProblem.of(x, sites, quantile, covariates, resolution)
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
    refuse_networks(model, "A posterior")
    first = maximize_quietly(likelihood.censored, Search(model, fixed), progress)
    space = first.space_for("sampler")
    prior, size = Prior.of(space, sites, priors), problem.density.size
    curvature = evaluate(first.likelihood, space, space.start()).metric + np.diag(prior.sd**-2)
    metric = np.asarray(block_diag(np.eye(size), curvature))

    likelihood = dataclasses.replace(likelihood, censored=first.likelihood)
    density = JointDensity(problem.density, likelihood, prior)
    mode = nuts.find_mode(density, np.append(np.zeros(size), space.start()), metric)
    pilot = jax.jit(JointDensity.model)(density, mode)[0]
    density = JointDensity(problem.density, likelihood.refresh(pilot), prior)
    chains = nuts.sample(key, density, mode, metric, settings)
    posterior = problem.posterior(chains, *space.draws(chains.positions[..., size:]))
    warn_of(posterior.problems)
    return posterior

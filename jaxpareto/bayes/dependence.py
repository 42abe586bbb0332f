"""The posterior of the dependence parameters."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpareto.bayes import nuts
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.bayes.priors import Prior, Priors
from jaxpareto.common.checks import require_x64
from jaxpareto.common.problems import Problem
from jaxpareto.common.reporting import warn_of
from jaxpareto.common.types import Key, Labels, Numbers
from jaxpareto.inference.maximize import maximize_quietly
from jaxpareto.inference.options import Search
from jaxpareto.inference.result import FitResult, likelihood_of
from jaxpareto.likelihoods.base import Likelihood, guarded_contributions
from jaxpareto.models.parameters import Parameterised, refuse_networks
from jaxpareto.search.objective import evaluate
from jaxpareto.search.space import Fixed, Space


class _Stretch(NamedTuple):
    """The map from a vector of a search to `centre + matrix @ (theta - centre)`, within a box."""

    space: Space
    centre: Numbers
    matrix: Numbers
    box: tuple[Numbers, Numbers]


class _Density(eqx.Module):
    """The prior, and the likelihood at the stretched parameters."""

    likelihood: Likelihood
    prior: Prior
    stretch: _Stretch | None

    def model(self, theta: Numbers) -> Parameterised:
        if self.stretch is None:
            return self.prior.space.model(theta)
        space, centre, matrix, box = self.stretch
        theta = space.charted(theta, self.prior.space.constrain(theta)[0])
        return space.model((centre + matrix @ (theta - centre)).clip(*box))

    def __call__(self, theta: Array) -> Array:
        return jnp.sum(guarded_contributions(self.likelihood, self.model(theta))) + self.prior(
            theta
        )


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values**exponent) @ vectors.T


def _adjustment(fit: FitResult) -> tuple[_Stretch, np.ndarray]:
    """The stretch C of Ribatet, Cooley and Davison (2012), and the curvature C' H C it gives.

    That curvature is the inverse of the sandwich covariance, with the square of any bias added.
    """
    if not fit.converged:
        raise ValueError(
            "The curvature adjustment needs a proper maximum of the likelihood. "
            + " ".join(fit.problems)
        )
    space = fit.space_for("search")
    naive, robust = map(space.from_natural, (fit.hessian_covariance, fit.covariance))
    robust += 0 if fit.bias is None else np.outer(fit.bias, fit.bias)
    box = space.box()
    stretch = _Stretch(space, space.start(), _power(naive, 0.5) @ _power(robust, -0.5), box)
    return stretch, np.linalg.inv(robust)


def sample_posterior(
    key: Key,
    loglik: Likelihood | FitResult,
    model: Parameterised | None = None,
    *,
    num_samples: int = 1000,
    num_chains: int = 4,
    num_warmup: int = 100,
    priors: Priors | None = None,
    fixed: Fixed = None,
    cluster: Labels | None = None,
    target_acceptance: float = 0.8,
    max_tree_depth: int = nuts.MAX_TREE_DEPTH,
    progress: bool | None = None,
) -> Posterior:
    """Sample a model's parameters by NUTS.

    For a fit with estimated margins, a composite likelihood, or any with `cluster`, the curvature
    is adjusted so that the posterior is as wide as the sandwich. The summary says if the margins
    are taken as known. Poor diagnostics give a `FitWarning`.

    Parameters
    ----------
    key
        A JAX random key.
    loglik, model
        A likelihood and a starting model. Or the result of a fit alone, whose margins, fixed
        parameters and clusters then carry over.
    num_samples, num_warmup
        For each chain.
    num_chains
        The number of chains.
    priors
        Maps a parameter's name to its log density on the natural scale: a function, or an object
        with `log_prob`. Others are normal on their log or logit scale; see the manual.
    fixed, cluster
        As in `maximize`.
    target_acceptance
        Higher gives shorter steps, and fewer divergences.
    max_tree_depth
        A trajectory is cut off after 2**max_tree_depth - 1 steps. The summary counts those.
    progress
        Whether to show a progress bar; by default on a terminal and in a notebook.

    Returns
    -------
    Posterior
        The draws and their diagnostics.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise")
    >>> posterior = jp.sample_posterior(key, fit, num_samples=20, num_warmup=5)  # far too few
    >>> list(posterior.samples)
    ['range', 'smoothness']
    """
    require_x64("sample_posterior")
    settings = nuts.Settings(
        num_samples, num_chains, num_warmup, target_acceptance, progress, max_tree_depth
    )
    if not isinstance(loglik, FitResult):
        if model is None:
            raise ValueError("A likelihood needs a starting model. Give it as model.")
        refuse_networks(model, "A posterior")
        fit = maximize_quietly(loglik, Search(model, fixed, cluster), progress)
    elif any(option is not None for option in (model, fixed, cluster)):
        raise ValueError("A fit brings its own model, fixed parameters and clusters; give none.")
    else:
        fit = loglik
    space, likelihood = fit.space_for("sampler"), likelihood_of(fit)
    prior, centre = Prior.of(space, fit.sites, priors), space.start()
    # With no proper maximum, a full likelihood still has a posterior given the margins.
    robust = likelihood.is_composite or fit.covariance_kind == "cluster-robust"
    adjusted = robust or (fit.includes_margins and fit.converged)
    stretch, metric = _adjustment(fit) if adjusted else (None, None)
    if metric is None or space.chart is not None:
        metric = evaluate(likelihood, space, centre).metric
    metric = metric + np.diag(prior.sd**-2)

    density = _Density(likelihood, prior, stretch)
    mode = nuts.find_mode(density, centre, metric)
    density = _Density(likelihood.refresh(density.model(mode)), prior, stretch)
    chains = nuts.sample(key, density, mode, metric, settings, serial=likelihood.mesh is not None)
    margins = adjusted and fit.includes_margins
    draws = space.draws(chains.positions)
    posterior = Posterior.of(*draws, chains, fit.sites, fit.data, margins, fit.influence)
    posterior = dataclasses.replace(posterior, warp=fit.warp, persistence=fit.persistence)
    warn_of(posterior.all_problems)
    if fit.calibration is not None:
        text = (
            "The posterior is that of the likelihood, and lacks the fit's calibration. Take return "
            "levels and probabilities from the fit itself."
        )
        warn_of([Problem(text, "not-calibrated", option="calibrate")])
    return posterior

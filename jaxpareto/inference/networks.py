"""Fitting a model that holds a network, which gives estimates and no errors."""

import numpy as np

from jaxpareto.common.checks import option_error
from jaxpareto.common.problems import Problem
from jaxpareto.common.progress import progress_bar
from jaxpareto.inference.options import MAX_QMC_RATIO, Search
from jaxpareto.inference.result import FitResult, facts_of
from jaxpareto.likelihoods.base import Likelihood
from jaxpareto.search.space import Space

#: Steps between two tunings of the likelihood.
BLOCK = 50


def _refuse_options(search: Search, weights: int) -> None:
    if search.optimizer is None:
        raise option_error(
            f"This model holds a network with {weights} weights, and the built-in search needs "
            "parameters that the data determine one by one. Give an optax optimiser, such as "
            "optimizer=optax.adam(0.01), or hold the network by naming its field in fixed=.",
            "optimizer",
        )
    given = {
        "cluster": search.cluster is not None,
        "hessian": search.hessian != "auto",
        "max_qmc_ratio": search.max_qmc_ratio != MAX_QMC_RATIO,
    }
    for name in filter(given.get, given):
        raise ValueError(f"{name} is for standard errors, and a model with a network has none.")


def train(loglik: Likelihood, search: Search, space: Space, progress: bool | None) -> FitResult:
    """Take all the steps of the search's optimiser."""
    weights = sum(domain.weight for domain in space.free_domains)
    _refuse_options(search, weights)
    training, model = search.training(space), space.model(space.start())
    value = float((loglik := loglik.refresh(model))(model))
    with progress_bar(progress, "Training", search.budget) as bar:
        for done in range(0, search.budget, BLOCK):
            count = min(BLOCK, search.budget - done)
            model = space.model(training.advance(loglik, count))
            value = float((loglik := loglik.refresh(model))(model))
            bar.set_postfix_str(f"log-likelihood {value:.2f}", refresh=False)
            bar.update(count)
    names = tuple(space.names[i] for i in space.free if not space.domains[i].weight)
    unknown = np.full((len(names), len(names)), np.nan)
    problem = Problem(
        f"The model holds a network with {weights} weights, and many sets of weights fit alike. So "
        "this fit has no standard errors, no AIC and no test of convergence, and the intervals of "
        "its answers take the dependence as known. Judge it on days that it has not seen.",
        "network",
    )
    return FitResult(
        model=model,
        names=names,
        covariance=unknown,
        covariance_kind="none",
        loglik=value,
        aic=np.nan,
        converged=False,
        problems=(problem,),
        qmc_errors=np.diag(unknown),
        loglik_error=loglik.standard_error(model, 5),
        hessian_covariance=unknown,
        steps=search.budget,
        likelihood=loglik,
        **facts_of(loglik),
    )

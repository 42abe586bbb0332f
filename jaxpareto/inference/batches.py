"""Many maximum likelihood fits with one compilation."""

import dataclasses
import itertools
from collections.abc import Sequence

from jaxpareto.common.choices import MAX_STEPS
from jaxpareto.common.progress import progress_bar
from jaxpareto.common.types import Labels
from jaxpareto.inference.maximize import check_likelihood, maximize_quietly
from jaxpareto.inference.options import MAX_QMC_RATIO, Search
from jaxpareto.inference.result import FailedFit, FitResult, failed_with
from jaxpareto.likelihoods.base import Likelihood
from jaxpareto.likelihoods.stacking import common_padding
from jaxpareto.models.parameters import Parameterised
from jaxpareto.runtime.threads import map_threads
from jaxpareto.search.space import Fixed

Job = tuple[Likelihood, Search]

#: Up to so many fits are compiled as single ones are, as optimising would cost more than it saves.
FEW = 4


def maximize_each(jobs: Sequence[Job], progress: bool | None) -> list[FitResult | FailedFit]:
    """`maximize_many`, with a search of its own for each likelihood."""
    logliks = [loglik for loglik, _ in jobs]
    for loglik in logliks:
        check_likelihood(loglik)
    pad = common_padding(logliks)

    def run(job: Job) -> FitResult | FailedFit:
        try:
            result = maximize_quietly(pad(job[0]), job[1], progress=False, in_batch=len(jobs) > FEW)
        except ValueError as error:
            return failed_with(error)
        return dataclasses.replace(result, likelihood=None)

    # The first fit runs alone, so that the others find everything compiled.
    rest = map_threads(run, jobs[1:], serial=any(loglik.mesh is not None for loglik in logliks))
    results = []
    with progress_bar(progress, "Fits", len(jobs)) as bar:
        for result in itertools.chain(map(run, jobs[:1]), rest):
            results.append(result)
            bar.update()
    return results


def maximize_many(
    logliks: Sequence[Likelihood],
    model: Parameterised | Sequence[Parameterised],
    *,
    fixed: Fixed = None,
    cluster: Labels | None = None,
    max_steps: int = MAX_STEPS,
    max_qmc_ratio: float = MAX_QMC_RATIO,
    hessian: str = "auto",
    progress: bool | None = None,
) -> list[FitResult | FailedFit]:
    """Maximise likelihoods of one kind on the same sites, with one compilation for all.

    They may have different numbers of days and events; build them with `pilot=None`, as each is
    tuned here. `model` is one starting model or a list of them. A fit that raises becomes a
    `FailedFit`, and nothing warns: check `converged`.
    On a CPU the fits share out the cores. To save memory the results do not keep their likelihoods.

    Parameters
    ----------
    logliks
        The likelihoods.
    model
        One starting model, or one for each.
    fixed, cluster, max_qmc_ratio, hessian
        As in `maximize`.
    max_steps
        The most steps of the search.
    progress
        Whether to show a progress bar; by default on a terminal and in a notebook.

    Returns
    -------
    list
        A `FitResult` or a `FailedFit` for each, in order.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> y = jp.to_pareto(wind.values)
    >>> model = jp.BrownResnick(jp.PowerVariogram(range=200.0, smoothness=0.75))
    >>> loglik = jp.pairwise_likelihood(y, wind.sites, 20.0)
    >>> [fit.converged for fit in jp.maximize_many([loglik, loglik], model)]
    [True, True]
    """
    models = list(model) if isinstance(model, Sequence) else [model] * len(logliks)
    if len(models) != len(logliks):
        raise ValueError(f"There are {len(models)} starting models for {len(logliks)} likelihoods.")
    searches = [
        Search(model, fixed, cluster, max_steps, max_qmc_ratio, hessian=hessian) for model in models
    ]
    return maximize_each(list(zip(logliks, searches, strict=True)), progress)

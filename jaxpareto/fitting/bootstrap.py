"""The bootstrap: from the fitted model, or from blocks of the real days."""

import dataclasses

import jax
import pandas as pd

from jaxpareto.common.checks import check_choice, check_count, check_probability
from jaxpareto.common.problems import Problem
from jaxpareto.common.reporting import Tabular, warn_of
from jaxpareto.common.types import Key
from jaxpareto.fitting.process import FittedProcess
from jaxpareto.fitting.replicates import of_days, of_years
from jaxpareto.inference.batches import maximize_each
from jaxpareto.inference.options import Search
from jaxpareto.inference.result import FailedFit, FitResult, failed_with
from jaxpareto.models.parameters import refuse_networks
from jaxpareto.models.warping import warp_of


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Bootstrap(Tabular):
    """Estimates from data sets like that of a fit."""

    #: A row for each replicate that gave estimates, on a boundary or not.
    estimates: pd.DataFrame
    #: Every replicate's result, failures too.
    fits: list[FitResult | FailedFit]
    description: str = "Bootstrap"

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """Means, standard errors and percentile intervals."""
        check_probability("level", level)
        ends = self.estimates.quantile([(1 - level) / 2, (1 + level) / 2]).T
        ends.columns = [f"{level:.0%} lower", f"{level:.0%} upper"]
        return pd.DataFrame(
            {"mean": self.estimates.mean(), "std. error": self.estimates.std()}
        ).join(ends)

    def _layout(self) -> tuple[list[str], pd.DataFrame, list[str]]:
        doubtful = sum(not fit.converged for fit in self.fits)
        heading = f"{self.description}: {len(self.fits)} replicates, {doubtful} not converged"
        return [heading], self.table(), []


def bootstrap(
    key: Key,
    fit: FitResult,
    replicates: int = 200,
    *,
    method: str = "parametric",
    block_length: int | None = None,
    progress: bool | None = None,
) -> Bootstrap:
    """Refit the result of `fit` to many data sets like its own.

    Replicates that do not converge are counted, and warned of.

    Parameters
    ----------
    key
        A JAX random key.
    fit
        The result of `fit`; or of `fit_maxima`, whose years then take the place of days.
    replicates
        The number of data sets.
    method
        "parametric" simulates independent days from the model, with the gaps of the data, on the
        Pareto scale: the error of the margins is left out. "days" resamples blocks of the real
        days and fits the margins again. Tails keep their thresholds, and latent margins are
        replaced by a tail at each site with a common shape. Slopes in `varying` are fitted again.
    block_length
        The rows in a block, for "days". By default the blocks are the fit's clusters, or else as
        long as the runs of extremes call for.
    progress
        Whether to show a progress bar; by default on a terminal and in a notebook.

    Returns
    -------
    Bootstrap
        With `estimates`, a row for each replicate; `fits`; and `table()`.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise")
    >>> jp.bootstrap(key, fit, replicates=2, method="days").estimates.shape
    (2, 2)
    """
    if not isinstance(fit, FitResult) or fit.data is None or fit.options is None:
        raise ValueError("bootstrap needs the result of fit, which holds its data and options.")
    if fit.changes is not None:
        raise ValueError(
            "bootstrap needs a fit without varying_dependence: each replicate would sort its days "
            "into other classes, and be compiled anew. The fit's table() has intervals."
        )
    refuse_networks(fit.model, "bootstrap")
    check_choice("method", method, ("parametric", "days"))
    setup_key, *keys = jax.random.split(key, 1 + check_count("replicates", replicates, 2))
    kind = {"day": of_days, "year": of_years}[FittedProcess.of(fit).row]
    build, description = kind(
        setup_key, fit, fit.data.upright, fit.options, method == "parametric", block_length
    )
    if warp_of(fit.model) is not None:
        description += ", with the warp held as it is"
    logliks, failures = [], []
    for own in keys:
        try:
            logliks.append(build(*jax.random.split(own)))
        except ValueError as error:
            failures.append(failed_with(error))
    search = Search(fit.model, [name for name in fit.estimates if name not in fit.names])
    fits = maximize_each([(loglik, search) for loglik in logliks], progress) + failures
    bad = [one.problems[0] for one in fits if not one.converged]
    if bad:
        text = f"{len(bad)} of {len(keys)} replicates did not converge. The first: {bad[0]}"
        warn_of([Problem(text, "replicates-failed", option=bad[0].option)])
    estimates = [one.estimates for one in fits if isinstance(one, FitResult)]
    return Bootstrap(pd.DataFrame(estimates, columns=list(fit.names)), fits, description)

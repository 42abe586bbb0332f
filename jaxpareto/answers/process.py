"""`process`: a fit as a JAX object."""

from jaxpareto.answers.question import Effort, Question
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.types import Table
from jaxpareto.coordinates.covariates import When
from jaxpareto.coordinates.sites import Sites
from jaxpareto.inference.result import FitResult
from jaxpareto.processes.process import Process


def process(
    fit: FitResult | Posterior,
    *,
    sites: Sites | None = None,
    covariates: Table | None = None,
    record: Table | None = None,
    when: When = None,
    days_per_year: float | None = None,
) -> Process:
    """The fit as a pytree, whose answers work under `jit`, `vmap` and `grad`, on any device.

    It is the process that `return_level` and `simulate_years` draw from. Its methods give plain
    arrays, with no intervals and no checks against the record. A posterior gives its centre.

    Parameters
    ----------
    fit
        The result of `fit` or `fit_maxima`, or a posterior that holds its data.
    sites, covariates, record, when, days_per_year
        As in `exceedance_probability`.

    Returns
    -------
    Process
        With the methods `sample(key, n, days, sites)`, `probability(key, level, of, days)`,
        `level(key, period, of, days)` and `years(key, years)`. Its `model` is the dependence, and
        its `margins` have a `threshold`, `scale` and `shape` for each place.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> process = jp.process(jp.fit(wind, model="brown-resnick", likelihood="pairwise"))
    >>> round(float(process.level(key, 100.0, of={"DUB": 0.6, "MUL": 0.4})))
    29
    """
    question = Question.of(
        fit, Effort(1, 0), sites=sites, covariates=covariates, record=record, when=when
    )
    return Process.of(question.over_years(days_per_year).setting)

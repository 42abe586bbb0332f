"""Extreme events under a fit, in the data's own units."""

import itertools

import jax
import numpy as np
import pandas as pd

from jaxpareto.answers.question import FIELD_DRAWS, Effort, Question, class_key
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.checks import check_choice, generator_from
from jaxpareto.common.types import Key, Table
from jaxpareto.coordinates.covariates import When
from jaxpareto.coordinates.sites import Sites
from jaxpareto.inference.result import FitResult
from jaxpareto.models.risks import Risk
from jaxpareto.runtime.chunks import interleaved, rewrite

#: About the numbers that are drawn for the rate of events, and the fewest and the most draws.
RATE_NUMBERS, RATE_DRAWS = 4 * 10**6, (1000, 100_000)


def _rate(key: Key, question: Question, risk: str | Risk) -> float:
    """The probability that a row is an event, on average over the days and any posterior."""
    groups, rate = question.fitted.dependence.groups(question.design), 0.0
    versions = question.versions(jax.random.fold_in(key, len(groups)))
    n = int(np.clip(RATE_NUMBERS // len(question.sites), *RATE_DRAWS)) // len(versions)
    for rows, one in itertools.product(groups, versions):
        model, share = question.model_on(one.model, rows), len(rows) / len(question.design)
        rate += share * question.rows.event_rate(
            one.key, model, one.laws, risk, max(n, 2 * len(question.sites))
        )
    return rate / len(versions)


def simulate_events(
    key: Key,
    fit: FitResult | Posterior,
    n: int,
    *,
    sites: Sites | None = None,
    covariates: Table | None = None,
    record: Table | None = None,
    when: When = None,
    risk: str | Risk = "max",
    parameter_draws: int = FIELD_DRAWS,
) -> pd.DataFrame:
    """(n, D) extreme events in the data's units, at the gauges or at other `sites`.

    The model gives the values above the threshold. Those below it keep the model's order, and come
    from what the gauges record below their thresholds on days with an event. Where a gauge rounds,
    so do its events. Margins that do not interpolate to `sites` give a `FitWarning`. A fit to
    maxima gives the maxima of whole years.

    Parameters
    ----------
    key
        A JAX random key.
    fit
        The result of `fit`, or a posterior that holds its data.
    n
        The number of draws.
    sites
        Other places; by default the gauges.
    covariates
        At `sites`, if latent margins or a `Varying` range were fitted with any.
    record : (days, D)
        Data at `sites`, of any days. Their margins are then fitted to it, and not interpolated.
    when
        As in `exceedance_probability`. Each event falls on a random one of those days, which
        `attrs["when"]` describes.
    risk
        Events in which some site ("max"), every site ("min") or the mean on the Pareto scale
        ("mean") is above the fit's threshold; or a risk object, for risk(y) >= 1. For a fit with
        tail="lower", "max" is still some site and "min" every site, below the threshold.
    parameter_draws
        If the fit holds a posterior, the events are spread over this many draws from it. Zero
        uses its centre.

    Returns
    -------
    DataFrame
        (n, D), in the data's units. `attrs["rate"]` is the model's probability that a row of the
        data is such an event at these places, so that each event stands for `rate / n` of the rows.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise")
    >>> list(jp.simulate_events(key, fit, 1000).columns)
    ['DUB', 'MUL', 'BIR', 'KIL']
    """
    if not isinstance(risk, Risk):
        check_choice("risk, unless it is a risk object,", risk, ("max", "min", "mean"))
    question = Question.of(
        fit,
        Effort(n, parameter_draws),
        sites=sites,
        covariates=covariates,
        record=record,
        when=when,
    )
    sample, laws = question.rows.field_sampler(question.sites, risk), question.laws

    def typical_events(number: int, rows: np.ndarray) -> np.ndarray:
        versions = question.versions(class_key(key, number))
        return interleaved(
            [
                sample(one.key, question.model_on(one.model, rows), one.laws, one.n)
                for one in versions
            ],
            n,
        )

    design = question.design
    chosen = generator_from(key).integers(len(design), size=n)
    first, *others = question.fitted.dependence.groups(design)
    events = typical_events(0, first)
    for number, rows in enumerate(others, 1):
        np.copyto(events, typical_events(number, rows), where=np.isin(chosen, rows)[:, None])
    events = rewrite(events, lambda values, rows: laws.on_rows(values, design[chosen[rows]]))
    index = pd.RangeIndex(n, name=question.rows.name)
    events = laws.as_recorded(events)
    events *= question.fitted.sign
    table = pd.DataFrame(events, index, question.sites.index, copy=False)
    table.attrs["rate"] = _rate(key, question, risk)
    table.attrs |= {"when": question.description} if question.description else {}
    return table

"""How much likelier an event at many places is under one condition than under another."""

import numpy as np
import pandas as pd

from jaxpareto.analysis.conditions import Condition, with_site_covariates
from jaxpareto.analysis.counts import count_problems
from jaxpareto.analysis.probability import chance_on, check_chance, why_zero
from jaxpareto.analysis.scenarios import check_answer
from jaxpareto.analysis.targets import Targets
from jaxpareto.analysis.varying_chance import ratio_interval
from jaxpareto.analysis.years import is_maxima, yearly_chance
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.checks import check_count
from jaxpareto.common.reporting import warn_of
from jaxpareto.common.types import Key, PerSite, Table
from jaxpareto.coordinates.covariates import When
from jaxpareto.coordinates.sites import Sites
from jaxpareto.inference.result import FitResult


def risk_ratio(
    key: Key,
    fit: FitResult | Posterior,
    levels: PerSite,
    *,
    at_least: int = 1,
    when: When,
    against: When,
    sites: Sites | None = None,
    covariates: Table | None = None,
    record: Table | None = None,
    n: int = 100_000,
) -> pd.Series:
    """How many times likelier it is that `at_least` so many sites are above their `levels`.

    A level past the end point of a fitted tail can make the ratio infinite, or zero. A `FitWarning`
    then says where, and the other end of the interval still says what the data rule out.

    Parameters
    ----------
    key
        A JAX random key.
    fit
        The result of `fit` or `fit_maxima` with `varying`, or a posterior from it.
    levels, at_least, sites, covariates, record, n
        As in `exceedance_probability`.
    when, against
        The two conditions, each as `when` there. Covariates that they leave out, such as the
        season, are averaged over the record's days.

    Returns
    -------
    Series
        "ratio", and the "lower" and "upper" ends of a 95% interval that holds the errors of margins
        and dependence. Then the chances for one row, "probability" and "probability_against".

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise", varying="season")
    >>> seasons = {"when": {"season": "01-15"}, "against": {"season": "04-15"}}
    >>> bool(jp.risk_ratio(key, fit, 23.0, at_least=2, **seasons)["lower"] > 1)
    True
    """
    both = [{} if one is None else one for one in (when, against)]
    if maxima := is_maxima(fit):
        first, second = (
            yearly_chance(key, fit, levels, at_least, sites, covariates, one, n, {"record": record})
            for one in both
        )
    else:
        sites, covariates = with_site_covariates(fit, sites, covariates)
        check_count("at_least", at_least, 1, len(check_answer(fit, sites, n)))
        conditions = list(filter(None, (Condition.of(fit, one) for one in both)))
        places = Targets.of(fit, sites, covariates, record, levels)
        first, second = (
            chance_on(key, fit, one, places, levels, at_least, n) for one in conditions
        )
    zero = [one for one in (first, second) if not one.probability]
    reasons = [
        f"{one.condition.description} "
        f"{why_zero(one.places.sites, one.levels, one.rates().max(0), at_least)}"
        for one in zero
    ]
    if len(zero) == 2:
        raise ValueError(f"There is no ratio, as both probabilities are 0: {reasons[0]}.")
    for one in (first, second):
        check_chance(one.probability, one.error)
    if np.isfinite(first.levels).sum() > 1 and not maxima:
        warn_of(count_problems(fit))
    ratio = first.probability / second.probability if second.probability else np.inf
    warn_of([f"The ratio is {'infinite' if ratio else 0}: {reason}." for reason in reasons])
    lower, upper = ratio_interval(fit, first, second)
    answer = {"ratio": ratio, "lower": lower, "upper": upper, "probability": first.probability}
    name = (
        f"{first.condition.description}, against {second.condition.description.removeprefix('at ')}"
    )
    return pd.Series(answer | {"probability_against": second.probability}, name=name)

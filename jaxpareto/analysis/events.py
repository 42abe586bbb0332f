"""Extreme events under a fit, in the data's own units: draws and probabilities."""

from typing import Any

import numpy as np
import pandas as pd
from jax import Array

from jaxpareto.analysis.scenarios import PARAMETER_DRAWS, scenarios
from jaxpareto.inference.posterior import Posterior
from jaxpareto.inference.reporting import site_index
from jaxpareto.inference.result import FitResult
from jaxpareto.models.risks import MaxRisk, MinRisk, Risk, SumRisk
from jaxpareto.models.sites import Sites
from jaxpareto.numerics.checks import check_choice, check_count
from jaxpareto.simulation.pareto import simulate_pareto


def simulate_events(
    key: Array,
    fit: FitResult | Posterior,
    n: int,
    *,
    sites: Sites | None = None,
    covariates: Any = None,
    risk: str | Risk = "max",
    parameter_draws: int = PARAMETER_DRAWS,
) -> pd.DataFrame:
    """(n, D) extreme events in the data's units, at the gauges or at other `sites`.

    The model describes the values above the threshold; those below it are only indicative.

    Parameters
    ----------
    covariates
        At `sites`, if latent margins were fitted with any.
    risk
        Events in which some site ("max"), every site ("min") or the mean on the Pareto scale
        ("mean") is above the fit's threshold; or a risk object, for risk(y) >= 1.
    parameter_draws
        If the fit holds a posterior, the events are spread over this many draws from it. Zero
        uses its centre.
    """
    if not isinstance(risk, Risk):
        check_choice("risk, unless it is a risk object,", risk, ("max", "min", "mean"))
    parts = []
    for one in scenarios(key, fit, sites, covariates, n, parameter_draws):
        u, places = one.targets.pareto_threshold, one.targets.sites
        named = {"max": MaxRisk(u), "min": MinRisk(u), "mean": SumRisk(1 / (len(u) * u))}
        y = simulate_pareto(
            one.key, one.model, places, one.size, named[risk] if isinstance(risk, str) else risk
        )
        parts.append(np.asarray(one.targets.from_pareto(y)))
    events = np.stack(parts, axis=1).reshape(-1, len(places))[:n]
    return pd.DataFrame(events, pd.RangeIndex(n, name="event"), site_index(places))


def exceedance_probability(
    key: Array,
    fit: FitResult | Posterior,
    levels: Any,
    *,
    at_least: int = 1,
    sites: Sites | None = None,
    covariates: Any = None,
    days_per_year: float | None = None,
    n: int = 100_000,
    parameter_draws: int = 50,
) -> pd.Series:
    """The probability that on a given day `at_least` so many sites are above their `levels`.

    Parameters
    ----------
    levels
        In the data's units: one number or one a site, none below the site's threshold. inf
        leaves a site out.
    days_per_year
        The rows that a year gives, 92 for June to August; for the return period in years.
    n
        Simulated profiles. The size of each event is integrated exactly, so rare levels cost no
        more than common ones.

    Returns
    -------
    "probability", its simulation "error", "return_period_days", "return_period_years" if it can
    be had, and with a posterior the "lower" and "upper" ends of a 95% interval.
    """
    means, errors = [], []
    for one in scenarios(key, fit, sites, covariates, n, parameter_draws):
        places = one.targets.sites
        x = np.asarray(places.per_site("levels", levels), float)
        check_count("at_least", at_least, 1, len(places))
        problem = "is missing or below the threshold, where the model does not hold."
        places.refuse("levels", x, lambda x, low=one.targets.threshold: ~(x >= low), problem)
        rates = np.exp(-np.maximum(np.asarray(one.targets.tails.log_pareto(x)), 0))
        values = np.zeros(2)
        if rates.any():
            y = (
                np.asarray(simulate_pareto(one.key, one.model, places, one.size, SumRisk(rates)))
                * rates
            )
            values = rates.sum() * np.partition(y, -at_least, axis=1)[:, -at_least] / y.sum(axis=1)
        means.append(values.mean())
        errors.append(values.var() / len(values))
    probability = np.mean(means)
    if probability >= 1:
        raise ValueError(
            "These levels are too low: the tail approximation gives a probability above 1."
        )
    answer = {"probability": probability, "error": np.sqrt(np.sum(errors)) / len(errors)}
    if len(means) > 1:
        answer["lower"], answer["upper"] = np.quantile(means, [0.025, 0.975])
    answer["return_period_days"] = 1 / probability if probability else np.inf
    if days_per_year is not None:
        answer["return_period_years"] = answer["return_period_days"] / days_per_year
    return pd.Series(answer)

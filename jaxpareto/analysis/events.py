"""Extreme events under a fit, in the data's own units."""

import jax
import numpy as np
import pandas as pd

from jaxpareto.analysis.below import BelowThreshold
from jaxpareto.analysis.conditions import Condition, with_site_covariates
from jaxpareto.analysis.observing import observations_of
from jaxpareto.analysis.pieces import interleaved, rewrite
from jaxpareto.analysis.scenarios import PARAMETER_DRAWS, check_answer, scenarios
from jaxpareto.analysis.targets import Targets
from jaxpareto.analysis.years import is_maxima, simulate_years
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.checks import check_choice, generator_from
from jaxpareto.common.types import Key, Table
from jaxpareto.coordinates.covariates import When
from jaxpareto.coordinates.sites import Sites
from jaxpareto.inference.result import FitResult
from jaxpareto.models.risks import MaxRisk, MinRisk, Risk, SumRisk
from jaxpareto.simulation.pareto import simulate_signed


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
    parameter_draws: int = PARAMETER_DRAWS,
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
        ("mean") is above the fit's threshold; or a risk object, for risk(y) >= 1.
    parameter_draws
        If the fit holds a posterior, the events are spread over this many draws from it. Zero
        uses its centre.

    Returns
    -------
    DataFrame
        (n, D), in the data's units.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise")
    >>> list(jp.simulate_events(key, fit, 1000).columns)
    ['DUB', 'MUL', 'BIR', 'KIL']
    """
    if not isinstance(risk, Risk):
        check_choice("risk, unless it is a risk object,", risk, ("max", "min", "mean"))
    if is_maxima(fit):
        unused = {"record": record, "risk": None if risk == "max" else risk}
        return simulate_years(key, fit, n, sites, covariates, when, unused)
    sites, covariates = with_site_covariates(fit, sites, covariates)
    where, condition = check_answer(fit, sites, n), Condition.of(fit, when)
    places = Targets.of(fit, sites, covariates, record)
    below = BelowThreshold.of(fit.model, places.gauges, observations_of(fit).x).at(where)

    def typical_events(key: Key, days: np.ndarray) -> np.ndarray:
        parts = []
        for one in scenarios(key, fit, places, n, parameter_draws):
            u, where = one.targets.pareto_threshold, one.targets.sites
            named = {"max": MaxRisk(u), "min": MinRisk(u), "mean": SumRisk(1 / (len(u) * u))}
            model = one.model if condition is None else condition.model(one.model, days)
            y = simulate_signed(
                one.key, model, where, one.size, named[risk] if isinstance(risk, str) else risk
            )
            parts.append(below.in_units(y, one.targets))
        return interleaved(parts, n)

    if condition is None:
        events = typical_events(key, np.zeros(0, int))
    else:
        design, events = condition.design, np.zeros((n, len(where)))
        chosen = generator_from(key).integers(len(design), size=n)
        for number, days in enumerate(condition.with_own_model):
            own = np.isin(chosen, days)[:, None]
            np.copyto(events, typical_events(jax.random.fold_in(key, number), days), where=own)
        events = rewrite(events, lambda values, rows: places.on_days(values, design[chosen[rows]]))
    index = pd.RangeIndex(n, name="event")
    table = pd.DataFrame(places.as_recorded(events), index, where.index, copy=False)
    table.attrs |= {} if condition is None else {"when": condition.description}
    return table

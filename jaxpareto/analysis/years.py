"""Answers from a fit to block maxima: simulated years, and the chance of a year like this."""

import jax
import numpy as np
import pandas as pd
from scipy import special

from jaxpareto.analysis.conditions import Condition
from jaxpareto.analysis.pieces import rewrite
from jaxpareto.analysis.scenarios import MAX_NUMBERS
from jaxpareto.analysis.targets import MAX_MEDIAN_ERROR, gauges_behind, levels_at
from jaxpareto.analysis.varying_chance import Chance, Where
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.checks import check_count, generator_from, require_x64
from jaxpareto.common.reporting import warn_of
from jaxpareto.common.types import Key, PerSite, Table
from jaxpareto.coordinates.covariates import Covariates, When
from jaxpareto.coordinates.sites import Sites
from jaxpareto.inference.result import FitResult
from jaxpareto.margins.gev import GEVFit
from jaxpareto.margins.gev_fit import fit_laws
from jaxpareto.margins.interpolation import inverse_distance_weights
from jaxpareto.margins.rounding import as_recorded, cell_edges, steps_of
from jaxpareto.margins.varying_fit import pattern_of
from jaxpareto.models.interface import Model
from jaxpareto.models.risks import SumRisk
from jaxpareto.simulation.common import check_request
from jaxpareto.simulation.max_stable import simulate_max_stable
from jaxpareto.simulation.pareto import simulate_pareto

#: The most numbers in the simulation behind a chance.
MAX_STORMS = 4 * 10**6


def is_maxima(fit: object) -> bool:
    """Whether it is a fit, or a posterior, for block maxima."""
    return getattr(getattr(fit, "data", None), "of_maxima", False)


def laws_of(fit: FitResult | Posterior) -> GEVFit:
    """The GEV laws of a fit to maxima. Ranks cannot reach beyond the sample, so they get some."""
    if fit.data is None or not fit.data.of_maxima:
        raise ValueError("This needs a fit to block maxima, as fit_maxima gives.")
    if fit.data.maxima is not None:
        return fit.data.maxima
    x, covariates = fit.data.x, Covariates((), np.zeros((len(fit.data.x), 0)), fit.data.dates, ())
    pattern = pattern_of(covariates, False, False, False)
    return fit_laws(x, fit.sites, steps_of(x, fit.sites, "auto"), covariates, pattern)


def _doubt(laws: GEVFit) -> float:
    """How wrong log rates are at a place with no gauge, judged by the gauges' median maxima."""
    predicted = laws.lines.typical.level(-np.log(np.log(2)))
    if not laws.surfaces:
        apart = laws.sites.distances() + np.diag(np.full(len(laws.sites), np.inf))
        predicted = inverse_distance_weights(apart) @ predicted
    errors = (np.nanmedian(laws.x, axis=0) - predicted) / laws.scale
    noise = 1 / (np.log(2) ** 2 * (~np.isnan(laws.x)).sum(axis=0))
    return max(np.mean(errors**2 - noise), 0) ** 0.5


def _request(
    fit: FitResult | Posterior,
    sites: Sites | None,
    covariates: Table | None,
    when: When,
    n: int,
    unused: dict,
    levels: PerSite = 0.0,
) -> tuple[GEVFit, Where, np.ndarray, Condition]:
    """The laws, the places, (T,) the gauge at each place or -1, and the years."""
    require_x64("This function")
    for name, value in unused.items():
        if value is not None:
            raise ValueError(f"{name} has no meaning for block maxima, whose rows are whole years.")
    laws = laws_of(fit)
    places = laws.places(sites, covariates)
    check_request(fit.model, fit.sites if sites is None else places, n)
    same = np.eye(len(places), dtype=bool) if sites is None else places.distances(laws.sites) == 0
    twins = np.where(same.any(axis=1), same.argmax(axis=1), -1)
    used = np.isfinite(levels_at(places, levels))
    doubt = (twins < 0) * (_doubt(laws) if (twins < 0)[used].any() else 0.0)
    warn_of(laws.sites.concerning(laws.problems, gauges_behind(laws.sites, sites, used)))
    if doubt.max() > MAX_MEDIAN_ERROR:
        warn_of(
            [
                "The GEV laws do not carry over to new places: probabilities there are wrong by a "
                f"factor of about {np.exp(min(doubt.max(), 20)):.2g}. Fit again with the "
                "covariates that matter as the surfaces= of fit_maxima."
            ]
        )
    rows, description = laws.covariates.rows(when)
    condition = Condition(laws.covariates.design(rows), description, None)
    return laws, Where(laws, places, True, doubt), twins, condition


def simulate_years(
    key: Key,
    fit: FitResult | Posterior,
    n: int,
    sites: Sites | None,
    covariates: Table | None,
    when: When,
    unused: dict,
) -> pd.DataFrame:
    """`simulate_events` for maxima."""
    laws, where, twins, condition = _request(fit, sites, covariates, when, n, unused)
    if n * len(twins) > MAX_NUMBERS:
        raise ValueError(
            f"{n} years at {len(twins)} sites are over the limit of {MAX_NUMBERS} numbers."
        )
    z = simulate_max_stable(key, fit.model, fit.sites if sites is None else where.sites, n)
    design, lines = condition.design, laws.lines_at(where.sites)
    chosen = generator_from(key).choice(len(design), n)
    values = rewrite(
        np.array(z, float), lambda part, rows: lines.at(design[chosen[rows]]).level(np.log(part))
    )
    for target in np.flatnonzero(twins >= 0):
        gauge = twins[target]
        values[:, target] = as_recorded(values[:, target], laws.x[:, gauge], laws.resolution[gauge])
    table = pd.DataFrame(values, pd.RangeIndex(n, name="year"), where.sites.index, copy=False)
    table.attrs |= {"when": condition.description} if condition.description else {}
    return table


def _draws(
    key: Key, model: Model, sites: Sites, rates: np.ndarray, at_least: int, n: int
) -> tuple[np.ndarray, np.ndarray]:
    """Draws whose mean is the chance that so many sites pass levels which storms do at `rates`.

    Only storms in which the sum of y / level is above one can matter, and a year has a Poisson
    number of those. A draw is the chance of as many as it took, so rare levels cost no more.
    """
    if np.count_nonzero(rates) < at_least:
        return np.zeros(n), np.zeros(n, int)
    weights, total = rates / rates.max(), rates.sum()
    storms = np.asarray(simulate_pareto(key, model, sites, n, SumRisk(weights))) * weights
    hits, values = np.packbits(storms > 1, axis=1), np.zeros(n)
    waiting, passed = np.arange(n), np.zeros_like(hits)
    for earlier in range(int(total + 7 * np.sqrt(total)) + 8):
        passed |= hits[(waiting + earlier) % n]
        done = np.bitwise_count(passed).sum(axis=1) >= at_least
        values[waiting[done]] = special.pdtrc(earlier, total)
        waiting, passed = waiting[~done], passed[~done]
    return values, np.argpartition(-storms, at_least - 1, axis=1)[:, at_least - 1]


def yearly_chance(
    key: Key,
    fit: FitResult | Posterior,
    levels: PerSite,
    at_least: int,
    sites: Sites | None,
    covariates: Table | None,
    when: When,
    n: int,
    unused: dict,
) -> Chance:
    """That of `exceedance_probability` for maxima."""
    laws, where, twins, condition = _request(fit, sites, covariates, when, n, unused, levels)
    check_count("at_least", at_least, 1, len(twins))
    true, gauges = levels_at(where.sites, levels), twins[twins >= 0]
    true[twins >= 0] = cell_edges(laws.x[:, gauges], laws.resolution[gauges], true[twins >= 0])
    size = max(min(n, MAX_STORMS // len(twins)) // len(condition.members), 2000)
    places = fit.sites if sites is None else where.sites

    def draws(number: int, model: Model, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _draws(jax.random.fold_in(key, number), model, places, rates, at_least, size)

    return Chance(fit.model, condition, where, true, draws, proportional=False)

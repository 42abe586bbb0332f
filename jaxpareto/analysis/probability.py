"""How often many places are above their levels at once."""

import jax
import numpy as np
import pandas as pd

from jaxpareto.analysis.conditions import MAX_CLASSES, Condition, with_site_covariates
from jaxpareto.analysis.counts import count_problems
from jaxpareto.analysis.observing import observations_of
from jaxpareto.analysis.probability_error import LEVEL, probability_interval
from jaxpareto.analysis.scenarios import check_answer, scenarios
from jaxpareto.analysis.targets import Targets, levels_at
from jaxpareto.analysis.varying_chance import Chance, Where, chance_interval
from jaxpareto.analysis.years import is_maxima, yearly_chance
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.checks import check_count
from jaxpareto.common.reporting import warn_of
from jaxpareto.common.types import Key, PerSite, Table
from jaxpareto.coordinates.blocks import critical_value
from jaxpareto.coordinates.covariates import When
from jaxpareto.coordinates.sites import Sites
from jaxpareto.diagnostics.serial import episode_share
from jaxpareto.inference.observations import Observations
from jaxpareto.inference.result import FitResult
from jaxpareto.margins.semiparametric import Margins
from jaxpareto.models.interface import Model
from jaxpareto.simulation.days import simulate_chances, warn_if_noisy

#: The most numbers in each of the simulations behind an interval.
INTERVAL_NUMBERS = 10**7


def _true_levels(
    levels: PerSite, places: Targets, condition: Condition | None = None
) -> np.ndarray:
    """(T,) checked, and moved to the edge of their cell where a gauge rounds."""
    sites, threshold = places.targets.sites, np.asarray(places.targets.threshold)
    if condition is not None:
        threshold = places.lines.at(condition.design).threshold.max(axis=0)
    on_some = " on some of these days" * (condition is not None and len(condition.design) > 1)
    given = levels_at(sites, levels)
    true = places.true_levels(given)
    if (low := true < threshold - 1e-9 * np.abs(threshold)).any():
        site = low.argmax()
        raise ValueError(
            f"The level {given[site]:.6g} at {sites.label(site)} is below the threshold "
            f"there{on_some}, {threshold[site]:.6g}, where the model does not hold. Raise it, "
            "leave the site out with inf, or fit with a lower quantile."
        )
    return true


def _rates(targets: Margins, levels: np.ndarray) -> np.ndarray:
    """(T,) each site's own probability of passing its level."""
    return np.exp(-np.maximum(np.asarray(targets.tails.log_pareto(levels)), 0))


def _draws(
    key: Key, model: Model, sites: Sites, rates: np.ndarray, at_least: int, n: int
) -> tuple[np.ndarray, np.ndarray]:
    """Draws whose mean is the probability, and for each the site that is the last to pass."""
    if np.count_nonzero(rates) < at_least:
        return np.zeros(n), np.zeros(n, int)
    values, last = np.asarray(simulate_chances(key, model, sites, n, rates, at_least)).T
    return values, last.astype(int)


def chance_on(
    key: Key,
    fit: FitResult | Posterior,
    condition: Condition,
    places: Targets,
    levels: PerSite,
    at_least: int,
    n: int,
) -> Chance:
    """For a fit that varies. The draws are shared out between the classes of days."""
    sites, count = places.targets.sites, len(condition.members)
    size = max(min(n, INTERVAL_NUMBERS // len(sites)) // (MAX_CLASSES if count > 1 else 1), 2000)

    def draws(number: int, model: Model, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _draws(jax.random.fold_in(key, number), model, sites, rates, at_least, size)

    doubt = (places.twins < 0).astype(float)
    if doubt.any():
        doubt *= np.mean(places.gauges.leave_one_out()["error"] ** 2) ** 0.5
    assert places.varying is not None
    where = Where(places.varying, sites, places.source is places.gauges, doubt)
    true = _true_levels(levels, places, condition)
    return Chance(fit.model, condition, where, true, draws, not fit.model.describes_all_days)


def check_chance(probability: float, error: float) -> None:
    """Refuse a probability that is none, and warn of a noisy one."""
    if probability >= 1:
        raise ValueError(
            f"These levels are too low: the tail approximation gives a probability of "
            f"{probability:.3g}."
        )
    warn_if_noisy(probability, error)


def why_zero(sites: Sites, levels: np.ndarray, rates: np.ndarray, at_least: int) -> str:
    """The reason for a probability of zero, given each site's own."""
    if (used := np.isfinite(levels).sum()) < at_least:
        return f"at_least is {at_least}, but only {used} sites have a finite level"
    if np.count_nonzero(rates) >= at_least:
        return "no simulated event reaches these levels. Raise n="
    beyond = np.flatnonzero((rates == 0) & np.isfinite(levels))
    labels = ", ".join(map(sites.label, beyond[:5]))
    return f"the level is past the end point of the fitted tail at {labels}. See the interval"


def _steady_chance(
    key: Key,
    fit: FitResult | Posterior,
    places: Targets,
    true: np.ndarray,
    at_least: int,
    n: int,
    parameter_draws: int,
) -> tuple[float, float, float, float]:
    """For a fit that does not vary: the probability, its simulation error and its interval."""
    means, errors, where = [], [], places.targets.sites
    for one in scenarios(key, fit, places, n, parameter_draws):
        values = _draws(one.key, one.model, where, _rates(one.targets, true), at_least, one.size)[0]
        means.append(values.mean())
        errors.append(values.var() / len(values))
    probability, error = float(np.mean(means)), np.sqrt(np.sum(errors)) / len(errors)
    check_chance(probability, error)

    ends = [np.quantile(means, [(1 - LEVEL) / 2, (1 + LEVEL) / 2])]
    if not (len(means) > 1 and isinstance(fit, Posterior) and fit.samples_margins):
        own_key = jax.random.fold_in(key, 1)
        size = min(n, max(INTERVAL_NUMBERS // len(where), 2000))

        def parts(model: Model, rates: np.ndarray) -> np.ndarray:
            values, last = _draws(own_key, model, where, rates, at_least, size)
            return np.bincount(last, values, len(rates)) / size

        noise = (error / (probability or 1)) ** 2
        centre, *interval = probability_interval(fit, places, true, parts, noise)
        ends.append(
            np.multiply(interval, probability / centre if len(means) == 1 and centre else 1)
        )
    return probability, error, min(np.min(ends), probability), min(np.max(ends), 1)


def _episode_share(
    data: Observations, places: Targets, rates: np.ndarray, at_least: int, probability: float
) -> tuple[float, float]:
    """From the days that come nearest to the event at the gauges, or to one like it."""
    assert data.decluster is not None
    wanted, count = rates[rates > 0], data.y.shape[1]
    if places.targets is not places.gauges or len(wanted) < at_least:
        at_least = int(np.clip(round((at_least - 1) * count / len(rates)) + 1, 1, count))
        rates = np.full(count, np.median(wanted) if len(wanted) else 1e-12)
    size = np.sort(np.nan_to_num(data.y) * rates, axis=1)[:, -at_least]
    events = (data.y > data.threshold).any(axis=1).sum()
    return episode_share(size, events, data.decluster, data.dates, probability)


def _periods(
    prefix: str, rates: np.ndarray, step: float, per_year: float | None
) -> dict[str, float]:
    """From a rate a row, with the lower and the upper end of its interval."""
    with np.errstate(divide="ignore"):
        rows = 1 / rates[[0, 2, 1]]
    units = {"days": rows * step} | ({} if per_year is None else {"years": rows / per_year})
    return {
        f"{prefix}return_period_{unit}{end}": value
        for unit, values in units.items()
        for end, value in zip(("", "_lower", "_upper"), values, strict=True)
    }


def _in_a_year(fit: FitResult | Posterior, chance: Chance, at_least: int) -> pd.Series:
    warn_if_noisy(chance.probability, chance.error)
    if not chance.probability:
        reason = why_zero(chance.places.sites, chance.levels, chance.rates().max(axis=0), at_least)
        warn_of([f"The probability is 0, as {reason}."])
    rate = np.array([chance.probability, *chance_interval(fit, chance)])
    answer = {"probability": rate[0], "error": chance.error, "lower": rate[1], "upper": rate[2]}
    periods = {name: value for name, value in _periods("", rate, 1, 1).items() if "years" in name}
    return pd.Series(answer | periods, name=chance.condition.description or None)


def exceedance_probability(
    key: Key,
    fit: FitResult | Posterior,
    levels: PerSite,
    *,
    at_least: int = 1,
    sites: Sites | None = None,
    covariates: Table | None = None,
    record: Table | None = None,
    when: When = None,
    days_per_year: float | None = None,
    n: int = 100_000,
    parameter_draws: int = 50,
) -> pd.Series:
    """The probability that on a given day `at_least` so many sites are above their `levels`.

    A fit that badly misses its `exceedance_counts` gives a `FitWarning`. For a fit to maxima it is
    the chance that they do so in one year, on the same day or not.

    Parameters
    ----------
    key
        A JAX random key.
    fit
        The result of `fit`, or a posterior that holds its data.
    levels
        In the data's units: one number, one a site, or a dictionary by station, none below the
        site's threshold. inf leaves a site out, as does leaving it out of the dictionary. Where a
        gauge rounds, it is the rounded value that has to be above the level.
    at_least
        The number of sites.
    sites
        Other places; by default the gauges.
    covariates, record, parameter_draws
        As in `simulate_events`.
    when
        For a fit with `varying`: a date, or values of its covariates by name, with "season" as
        "07-15" and "trend" as a year. The others are averaged over the record's days, and the
        result's `name` says so.
    days_per_year
        The rows that a year gives, 92 for June to August. By default it is taken from the dates.
    n
        Draws, as in `joint_exceedance`. Rare levels cost no more than common ones.

    Returns
    -------
    Series
        "probability" for one row of the data, its simulation "error", and the "lower" and "upper"
        ends of a 95% interval that holds the errors of margins and dependence. Then the mean time
        from one such row to the next, as "return_period_days" and "return_period_years", and their
        number, "exceedance_days_per_year" (or hours, weeks or rows, if that is what the rows are).
        A fit with `decluster` also counts each run of them once: "episode_return_period_days",
        "episode_return_period_years" and "episodes_per_year". Each period has a "_lower" and an
        "_upper" end. What is in years needs dates or `days_per_year`.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise")
    >>> answer = jp.exceedance_probability(key, fit, {"DUB": 28.0, "MUL": 22.0}, at_least=2)
    >>> bool(answer["lower"] < answer["probability"] < answer["upper"])
    True
    """
    if is_maxima(fit):
        unused = {"record": record, "days_per_year": days_per_year}
        return _in_a_year(
            fit,
            yearly_chance(key, fit, levels, at_least, sites, covariates, when, n, unused),
            at_least,
        )
    sites, covariates = with_site_covariates(fit, sites, covariates)
    where, condition = check_answer(fit, sites, n), Condition.of(fit, when)
    check_count("at_least", at_least, 1, len(where))
    data, timing = observations_of(fit), observations_of(fit).timing
    per_year = timing.per_year(days_per_year)
    places = Targets.of(fit, sites, covariates, record, levels)
    true = _true_levels(levels, places, condition)
    if (used := np.isfinite(true).sum()) < at_least:
        warn_of([f"at_least is {at_least}, but only {used} sites have a finite level."])

    if condition is None:
        rates = _rates(places.targets, true)
        probability, error, *ends = _steady_chance(
            key, fit, places, true, at_least, n, parameter_draws
        )
    else:
        chance = chance_on(key, fit, condition, places, levels, at_least, n)
        probability, error, rates = chance.probability, chance.error, chance.rates().mean(axis=0)
        check_chance(probability, error)
        ends = list(chance_interval(fit, chance))
    if used > 1:
        warn_of(count_problems(fit))
    if not probability and used >= at_least:
        warn_of(
            [f"The probability is 0, as {why_zero(places.targets.sites, true, rates, at_least)}."]
        )

    rate = np.array([probability, *ends])
    answer = {"probability": probability, "error": error, "lower": rate[1], "upper": rate[2]}
    answer |= _periods("", rate, timing.step, per_year)
    if per_year is not None:
        answer[f"exceedance_{timing.unit}_per_year"] = probability * per_year
    if data.decluster is not None:
        share, variance = _episode_share(data, places, rates, at_least, probability)
        if probability:
            with np.errstate(divide="ignore"):
                apart = np.log(rate / probability)
            half = np.hypot(apart, critical_value(LEVEL, None) * np.sqrt(variance))
            rate = probability * np.exp(np.sign(apart) * half)
        answer |= _periods("episode_", share * rate, timing.step, per_year)
        if per_year is not None:
            answer["episodes_per_year"] = share * probability * per_year
    return pd.Series(answer, name=condition and condition.description)

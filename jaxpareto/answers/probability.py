"""How often many places are above their levels at once, and how much that differs between times."""

import numpy as np
import pandas as pd

from jaxpareto.answers.estimator import Estimate, ratio_interval, times_factor
from jaxpareto.answers.events import Calendar
from jaxpareto.answers.quantities import AtLeast
from jaxpareto.answers.question import MEAN_DRAWS, Effort, Question
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.reporting import warn_of
from jaxpareto.common.types import Key, PerSite, Table
from jaxpareto.coordinates.covariates import NO_USE_FOR_WHEN, When
from jaxpareto.coordinates.sites import Sites
from jaxpareto.diagnostics.serial import episode_share
from jaxpareto.inference.result import FitResult
from jaxpareto.simulation.days import warn_if_noisy


def _checked(key: Key, question: Question) -> Estimate:
    estimate = Estimate(key, question)
    question.rows.check(estimate.value)
    warn_if_noisy(estimate.value, estimate.error)
    return estimate


def _warn_of_counts(question: Question) -> None:
    """The joint extremes on record have a bearing only on an answer about several places."""
    if np.isfinite(question.levels).sum() > 1:
        warn_of(question.rows.problems())


def _why_zero(estimate: Estimate, at_least: int) -> str:
    used, rates = np.isfinite(estimate.question.levels), estimate.rates.max(axis=0)
    if used.sum() < at_least:
        return f"at_least is {at_least}, but only {used.sum()} sites have a finite level"
    if np.count_nonzero(rates) >= at_least:
        return "no simulated event reaches these levels. Raise n="
    labels = ", ".join(map(estimate.question.sites.label, np.flatnonzero((rates == 0) & used)[:5]))
    return f"the level is past the end point of the fitted tail at {labels}. See the interval"


def _periods(prefix: str, ends: np.ndarray, calendar: Calendar) -> dict[str, float]:
    """From a probability, with the lower and the upper end of its interval."""
    with np.errstate(divide="ignore"):
        rows = 1 / ends[[0, 2, 1]]
    return {
        f"{prefix}return_period_{unit}{end}": value / count
        for unit, count in calendar.rows_in.items()
        for end, value in zip(("", "_lower", "_upper"), rows, strict=True)
    }


def _episode_share(estimate: Estimate, at_least: int, run: int) -> tuple[float, float]:
    """From the days that come nearest to the event at the gauges, or to one like it."""
    question, rates = estimate.question, estimate.rates.mean(axis=0)
    data, wanted = question.process.data, rates[rates > 0]
    if question.laws is not question.process.laws or len(wanted) < at_least:
        count = data.y.shape[1]
        at_least = int(np.clip(round((at_least - 1) * count / len(rates)) + 1, 1, count))
        rates = np.full(count, np.median(wanted) if len(wanted) else 1e-12)
    size = np.sort(np.nan_to_num(data.y) * rates, axis=1)[:, -at_least]
    events = (data.y > data.threshold).any(axis=1).sum()
    return episode_share(size, events, run, data.dates, estimate.value)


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
    parameter_draws: int = MEAN_DRAWS,
) -> pd.Series:
    """The probability that on a given day `at_least` so many sites are above their `levels`.

    A fit that badly misses its `exceedance_counts` gives a `FitWarning`. For a fit to maxima it is
    the probability that they do so in one year, on the same day or not.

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
    question = Question.of(
        fit,
        Effort(n, parameter_draws),
        sites=sites,
        covariates=covariates,
        record=record,
        when=when,
        levels=levels,
        quantity=AtLeast(at_least),
    )
    calendar, estimate = question.rows.calendar(days_per_year), _checked(key, question)
    _warn_of_counts(question)
    if not estimate.value:
        warn_of([f"The probability is 0, as {_why_zero(estimate, at_least)}."])

    ends = np.array([estimate.value, *estimate.interval()])
    answer = {"probability": ends[0], "error": estimate.error, "lower": ends[1], "upper": ends[2]}
    answer |= _periods("", ends, calendar)
    if calendar.count_name:
        answer[calendar.count_name] = ends[0] * calendar.rows_in["years"]
    if (run := question.process.data.decluster) is not None:
        ends = times_factor(ends, *_episode_share(estimate, at_least, run))
        answer |= _periods("episode_", ends, calendar)
        if calendar.count_name:
            answer["episodes_per_year"] = ends[0] * calendar.rows_in["years"]
    return pd.Series(answer, name=question.description or None)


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
    parameter_draws: int = MEAN_DRAWS,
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
    levels, at_least, sites, covariates, record, n, parameter_draws
        As in `exceedance_probability`.
    when, against
        The two conditions, each as `when` there. Covariates that they leave out, such as the
        season, are averaged over the record's days.

    Returns
    -------
    Series
        "ratio", and the "lower" and "upper" ends of a 95% interval that holds the errors of margins
        and dependence. Then the probabilities for one row, "probability" and "probability_against".

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise", varying="season")
    >>> seasons = {"when": {"season": "01-15"}, "against": {"season": "04-15"}}
    >>> bool(jp.risk_ratio(key, fit, 23.0, at_least=2, **seasons)["lower"] > 1)
    True
    """
    question = Question.of(
        fit,
        Effort(n, parameter_draws),
        sites=sites,
        covariates=covariates,
        record=record,
        when=when,
        levels=levels,
        quantity=AtLeast(at_least),
    )
    if not question.laws.covariates.names:
        raise ValueError(NO_USE_FOR_WHEN)
    first, second = (_checked(key, one) for one in (question, question.on(against)))
    reasons = [
        f"{one.question.description} {_why_zero(one, at_least)}"
        for one in (first, second)
        if not one.value
    ]
    if len(reasons) == 2:
        raise ValueError(f"There is no ratio, as both probabilities are 0: {reasons[0]}.")
    _warn_of_counts(question)
    ratio = first.value / second.value if second.value else np.inf
    warn_of([f"The ratio is {'infinite' if ratio else 0}: {reason}." for reason in reasons])
    lower, upper = ratio_interval(first, second)
    answer = {"ratio": ratio, "lower": lower, "upper": upper, "probability": first.value}
    name = f"{question.description}, against {second.question.description.removeprefix('at ')}"
    return pd.Series(answer | {"probability_against": second.value}, name=name)

"""How often many places are above their levels at once, and how much that differs between times."""

import datetime
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxpareto.answers.chances import TotalChance
from jaxpareto.answers.estimator import Estimate, ratio_interval
from jaxpareto.answers.events import Calendar
from jaxpareto.answers.past_values import PastValues
from jaxpareto.answers.periods import in_years, refined_ends, waiting_times
from jaxpareto.answers.quantities import AtLeast
from jaxpareto.answers.question import MEAN_DRAWS, Effort, Question
from jaxpareto.answers.record import OwnRecord, distance_apart
from jaxpareto.answers.samples import Samples
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.numerals import rounded, with_interval
from jaxpareto.common.problems import Problem
from jaxpareto.common.reporting import warn_of
from jaxpareto.common.types import Key, PerSite, Table
from jaxpareto.coordinates.calendars import is_date
from jaxpareto.coordinates.covariates import NO_USE_FOR_WHEN, When
from jaxpareto.coordinates.sites import Sites
from jaxpareto.inference.result import FitResult
from jaxpareto.processes.regions import Of, Regions
from jaxpareto.simulation.days import warn_if_noisy


def _question(
    fit: object, effort: Effort, levels: PerSite, at_least: int, of: Of, days: int, where: dict
) -> Question:
    where = where | {"days": days}
    if is_date(levels) and (of is None or where["sites"] is not None):
        raise ValueError(
            f"levels is {levels!r}, which is taken for the date of a storm. That needs a quantity "
            'of the gauges: give of, such as "mean", and leave sites out.'
        )
    if of is None:
        return Question.of(fit, effort, levels=levels, quantity=AtLeast(at_least), **where)
    if at_least != 1:
        raise ValueError("at_least counts sites, and of makes them one number. Give only one.")
    return Question.of(fit, effort, of=of, **where)


def _by_region(regions: Regions, levels: PerSite) -> dict[str, float]:
    """One finite level for each total."""
    given = levels.to_dict() if isinstance(levels, pd.Series) else levels
    if regions.is_table and isinstance(given, Mapping):
        each = {str(name): level for name, level in given.items()}
    else:
        each = dict.fromkeys(regions.totals, given)
    if set(each) != set(regions.totals) or not all(map(_is_number, each.values())):
        names = list(regions.totals)
        several = f", or one for each of the regions {names}" if regions.is_table else ""
        raise ValueError(f"With of, levels must be one finite number{several}, not {levels!r}.")
    return {name: float(each[name]) for name in regions.totals}


def _is_number(value: Any) -> bool:
    return np.ndim(value) == 0 and np.asarray(value).dtype.kind in "fiu" and np.isfinite(value)


def _of_totals(key: Key, question: Question, levels: PerSite) -> Iterator[tuple[str, Estimate]]:
    """At the `levels`, or at what the totals were in the storm of a date."""
    assert question.regions is not None
    each = {} if is_date(levels) else _by_region(question.regions, levels)
    for samples in Samples.each(key, question):
        for name, total in samples.totals.items():
            if is_date(levels):
                past = PastValues(key, samples, name)
                yield name, past.estimate(past.worst_with(levels))
            else:
                chance = TotalChance(samples, name, total.side * each[name])
                yield name, Estimate(key, question, chance)


def _estimates(key: Key, question: Question, levels: PerSite) -> Iterator[tuple[str, Estimate]]:
    """One for each of the question's totals, or else that of its own quantity."""
    if np.isfinite(question.levels).any() or question.regions is None:
        estimate = Estimate(key, question)
        if question.regions is None:
            question.rows.check(estimate.value)
        estimates = iter([("", estimate)])
    else:
        estimates = _of_totals(key, question, levels)
    for name, estimate in estimates:
        if estimate.value > 1 + 5 * estimate.error + 1e-9:
            question.rows.check(estimate.value)
        estimate.value = min(estimate.value, 1.0)
        warn_if_noisy(estimate.value, estimate.error)
        yield name, estimate


def _delivered(answers: dict[str, dict], question: Question, name: str | None) -> Any:
    """A series, or for a table of regions a data frame with a row for each."""
    side = question.fitted.sign
    if question.regions is not None and not np.isfinite(question.levels).any():
        side = next(iter(question.regions.totals.values())).side
    if question.regions is None or not question.regions.is_table:
        result = pd.Series(*answers.values(), name=name)
    else:
        in_order = {region: answers[region] for region in question.regions.totals}
        result = pd.DataFrame.from_dict(in_order, orient="index").rename_axis("region")
        result.attrs["when"] = name or ""
    result.attrs["tail"] = "upper" if side > 0 else "lower"
    if question.regions is not None and question.regions.shapes:
        result.attrs["areal_mean"] = question.regions.areal_means
    return result


def _warn_of_counts(question: Question) -> None:
    """The joint extremes on record have a bearing only on an answer about several places."""
    if np.isfinite(np.atleast_2d(question.levels)[0]).sum() > 1:
        warn_of(question.rows.problems())


def _why_zero(estimate: Estimate, at_least: int) -> str:
    if isinstance(estimate.chance, TotalChance):
        what = estimate.asked.describe(estimate.chance.total)
        return f"{what} never reaches this level under the fitted tails"
    used, rates = np.isfinite(estimate.question.levels), estimate.rates.max(axis=0)
    if used.sum() < at_least:
        return f"at_least is {at_least}, but only {used.sum()} sites have a finite level"
    if np.count_nonzero(rates) >= at_least:
        return "no simulated event reaches these levels. Ask for more draws"
    labels = ", ".join(map(estimate.question.sites.label, np.flatnonzero((rates == 0) & used)[:5]))
    return f"the level is past the end point of the fitted tail at {labels}. See the interval"


def _beside(ends: np.ndarray, level: float, own: OwnRecord) -> dict[str, float]:
    """The direct estimate, with a warning if the model's `ends` disagree with it."""
    direct = np.full(3, np.nan) if own.direct is None else own.direct.probability(level)
    logs = np.log(np.maximum([ends, direct], 1e-300))
    if distance_apart(logs[0], logs[1], direct[0] * len(own.question.fitted.data.x) >= 1) > 1:
        figures = (
            f"The model's probability is {rounded(ends[0])}, and its own series gives "
            f"{with_interval(*direct, digits=3)}."
        )
        warn_of([own.disagreement(figures)])
    return dict(zip(("direct", "direct_lower", "direct_upper"), direct, strict=True))


def _answer(estimate: Estimate, calendar: Calendar) -> dict[str, float]:
    ends = refined_ends(estimate)
    chance = estimate.chance
    error = estimate.error
    if chance.refinement is not None:
        error *= ends[0] / estimate.value if estimate.value else 1
        error = float(np.hypot(error, ends[0] * chance.refined_error()))
    answer = {"probability": ends[0], "error": error, "lower": ends[1], "upper": ends[2]}
    if isinstance(chance, TotalChance):
        record = chance.samples.record(chance.name)
        record.warn_if_unchecked()
        answer |= _beside(ends, chance.level, record)
    answer |= waiting_times("", ends, calendar)
    if calendar.count_name:
        answer[calendar.count_name] = ends[0] * calendar.rows_in["years"]
    return answer | in_years(estimate, ends, calendar)


def _ratio(first: Estimate, second: Estimate, at_least: int) -> dict[str, float]:
    reasons = [
        f"{one.question.description} {_why_zero(one, at_least)}"
        for one in (first, second)
        if not one.value
    ]
    if len(reasons) == 2:
        raise ValueError(f"There is no ratio, as both probabilities are 0: {reasons[0]}.")
    ratio = first.value / second.value if second.value else np.inf
    value = "infinite" if ratio else 0
    warn_of([Problem(f"The ratio is {value}: {why}.", "zero-probability") for why in reasons])
    lower, upper = ratio_interval(first, second)
    answer = {"ratio": ratio, "lower": lower, "upper": upper, "probability": first.value}
    return answer | {"probability_against": second.value}


def exceedance_probability(
    key: Key,
    fit: FitResult | Posterior,
    levels: PerSite | str | datetime.date,
    *,
    at_least: int = 1,
    of: Of = None,
    days: int = 1,
    sites: Sites | None = None,
    covariates: Table | None = None,
    record: Table | None = None,
    when: When = None,
    days_per_year: float | None = None,
    n: int = 100_000,
    parameter_draws: int = MEAN_DRAWS,
) -> Any:
    """The probability that on a given day `at_least` so many sites are above their `levels`.

    With `of`, it is the probability that a quantity such as a basin's mean is above one level. For
    a fit with tail="lower", read "below" for "above" throughout.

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
        site's threshold unless the fit is "auto". inf leaves a site out, as does leaving it out of
        the dictionary. Where a gauge rounds, it is the rounded value that has to be above the
        level. With `of` it may be a date of the record, such as "1966-11-05". The level is then
        the quantity's value in the worst window that holds that day, and is given as "level".
    at_least
        The number of sites.
    of
        A quantity, as in `return_level`. `levels` is then one number, or one a region, and may be
        below the thresholds. The values count as they are before any rounding.
    days
        As in `return_level`. The levels are then for sums, and a row is the window that ends on a
        given day. One storm fills several windows, so quote the "period".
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
        "period" is the return period in years that `return_level` would invert: a year sees the
        event with the probability 1 / period. "probability" is for one row of the data, with its
        simulation "error", and the "lower" and "upper" ends of a 95% interval that holds the errors
        of margins and dependence. The mean time from one such row to the next is
        "return_period_days" and "return_period_years", and their number is
        "exceedance_days_per_year" (or hours, weeks or rows, if that is what the rows are). With
        `persistence` or `decluster`, each run of them also counts once:
        "episode_return_period_days", "episode_return_period_years" and "episodes_per_year". Each
        period has a "_lower" and an "_upper" end. What is in years needs dates or `days_per_year`.
        With `of` it also has "direct", "direct_lower" and "direct_upper", and a table of regions
        gives a data frame. `attrs["tail"]` is "lower" if passing the level means falling below it,
        and `attrs["no_direct"]` says why any direct estimate is missing.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise")
    >>> answer = jp.exceedance_probability(key, fit, {"DUB": 28.0, "MUL": 22.0}, at_least=2)
    >>> bool(answer["lower"] < answer["probability"] < answer["upper"])
    True
    """
    where = {"sites": sites, "covariates": covariates, "record": record, "when": when}
    question = _question(fit, Effort(n, parameter_draws), levels, at_least, of, days, where)
    if question.regions is None:
        _warn_of_counts(question)
    question = question.over_years(days_per_year)
    assert question.calendar is not None
    answers = {}
    no_direct = {}
    for name, estimate in _estimates(key, question, levels):
        if not estimate.value:
            text = f"The probability is 0, as {_why_zero(estimate, at_least)}."
            warn_of([Problem(text, "zero-probability")])
        answers[name] = _answer(estimate, question.calendar)
        chance = estimate.chance
        if isinstance(chance, TotalChance) and is_date(levels):
            answers[name]["level"] = chance.total.side * chance.level
        if isinstance(chance, TotalChance) and np.isnan(answers[name]["direct"]):
            no_direct[name] = chance.samples.record(chance.name).why_no_direct()
    result = _delivered(answers, question, question.description or None)
    result.attrs["no_direct"] = no_direct
    return result


def risk_ratio(
    key: Key,
    fit: FitResult | Posterior,
    levels: PerSite | str | datetime.date,
    *,
    at_least: int = 1,
    of: Of = None,
    days: int = 1,
    when: When,
    against: When,
    sites: Sites | None = None,
    covariates: Table | None = None,
    record: Table | None = None,
    n: int = 100_000,
    parameter_draws: int = MEAN_DRAWS,
) -> Any:
    """How many times likelier it is that `at_least` so many sites are above their `levels`.

    A level past the end point of a fitted tail can make the ratio infinite, or zero. A `FitWarning`
    then says where, and the other end of the interval still says what the data rule out.

    Parameters
    ----------
    key
        A JAX random key.
    fit
        The result of `fit` or `fit_maxima` with `varying`, or a posterior from it.
    levels, at_least, of, days, sites, covariates, record, n, parameter_draws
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
    where = {"sites": sites, "covariates": covariates, "record": record, "when": when}
    question = _question(fit, Effort(n, parameter_draws), levels, at_least, of, days, where)
    if not question.laws.covariates.names:
        raise ValueError(NO_USE_FOR_WHEN)
    other = question.on(against)
    answers: dict[str, dict] = {}
    pairs = zip(*(_estimates(key, one, levels) for one in (question, other)), strict=True)
    for (region, first), (_, second) in pairs:
        if not answers:
            _warn_of_counts(first.question)
        answers[region] = _ratio(first, second, at_least)
    name = f"{question.description}, against {other.description.removeprefix('at ')}"
    return _delivered(answers, question, name)

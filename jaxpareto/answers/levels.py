"""The return level of a basin's rain, a region's wind or a portfolio's loss."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxpareto.answers.question import MEAN_DRAWS, Effort, Question
from jaxpareto.answers.record import OwnRecord, distance_apart
from jaxpareto.answers.samples import Samples
from jaxpareto.answers.yearly import (
    CHECKED_PERIOD,
    chance_at,
    checked_periods,
    level_with_ends,
    period_index,
    process_probabilities,
    question_in_years,
    top_of,
)
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.choices import LEVEL_DRAWS
from jaxpareto.common.numerals import rounded, with_interval
from jaxpareto.common.problems import Problem
from jaxpareto.common.reporting import warn_of
from jaxpareto.common.types import Key, Numbers, Table
from jaxpareto.coordinates.covariates import When
from jaxpareto.coordinates.sites import Sites
from jaxpareto.fitting.process import FittedProcess
from jaxpareto.inference.result import FitResult
from jaxpareto.margins.mirroring import mirrored_table
from jaxpareto.processes.regions import Of, Regions, require_quantity
from jaxpareto.processes.setting import check_durations
from jaxpareto.processes.totals import Function, Total

#: A simulation error above this share of the interval's width gives a warning.
MAX_ERROR = 0.1

COLUMNS = ["level", "lower", "upper", "direct", "direct_lower", "direct_upper", "error"]


def _uncorrected(
    key: Key, question: Question, shorter: Sequence[int], periods: np.ndarray
) -> dict[tuple[str, int], Numbers]:
    """The levels of each total and duration under the fit as it was before its calibration."""
    fitted = FittedProcess.of(question.fitted.dependence.uncorrected())
    before = dataclasses.replace(question, fitted=fitted)
    levels = {}
    for samples in Samples.each(key, before, top_of(question, periods), shorter):
        for name in samples.totals:
            probabilities = samples.episodes(name).probability(periods)
            levels[name, samples.question.days] = samples.curve(name).level(probabilities)
    return levels


def _disagreement(table: pd.DataFrame, record: OwnRecord) -> list[Problem]:
    years = 0 if record.direct is None else record.years
    rows = zip(table.index, table.to_numpy(), strict=True)
    apart = [
        period for period, row in rows if distance_apart(row[:3], row[3:6], period <= years) > 1
    ]
    if not apart:
        return []
    period = max((period for period in apart if period <= years), default=apart[0])
    model, *direct = record.total.side * table.loc[period, ["level", *COLUMNS[3:6]]]
    return [
        record.disagreement(
            f"The model's {period:g}-year level is {rounded(model, 4)}, and a tail fitted to its "
            f"own series gives {with_interval(*direct)}."
        )
    ]


def negative_problems(
    question: Question, what: str, levels: np.ndarray, series: np.ndarray | None = None
) -> list[Problem]:
    """For low `levels` and any `series` of them, as the fit holds them: with the other sign."""
    record = question.laws.gauges.x if series is None else series
    if question.fitted.sign > 0 or not np.nanmax(record) <= 0 < np.max(levels):
        return []
    text = (
        f"A level of {what} is negative, and {'the' if series is None else 'its'} record never is. "
        "If it cannot be, fit the logarithms of the values."
    )
    return [Problem(text, "negative-level")]


def _problems(table: pd.DataFrame, record: OwnRecord, is_quiet: bool) -> list[Problem]:
    what = record.description
    problems = []
    if is_quiet:
        text = (
            f"The most extreme values of {what} come on days when no site is extreme, and the "
            "model knows those only from the record. If it falls as the sites grow more extreme, "
            "give its negative."
        )
        problems.append(Problem(text, "quiet-days", option="of"))
    is_noisy = table["error"] > MAX_ERROR * (table["upper"] - table["lower"])
    if is_noisy.any() and (table["error"] > 0.01 * table["level"].abs()).any():
        text = f"The simulation error of {what} is large beside its interval. Raise n=."
        problems.append(Problem(text, "noisy-answer", option="n"))
    problems += _disagreement(table, record)
    if record.question.fitted.sign == record.total.side and (
        record.series is not None or not isinstance(record.total, Function)
    ):
        levels = table["level"].to_numpy()
        problems += negative_problems(record.question, what, levels, record.series)
    return problems


def _tables(
    key: Key, samples: Samples, periods: np.ndarray
) -> Iterator[tuple[str, pd.DataFrame, list[Problem]]]:
    """The levels of each total by period, before any change of sign, and their problems."""
    records = {name: samples.record(name) for name in samples.totals}
    known = {name: one.direct for name, one in records.items() if one.direct is not None}
    some, beside = list(known.values()), dict.fromkeys(records, np.full((len(periods), 3), np.nan))
    if some:  # they are fitted together, which is far quicker
        beside |= zip(known, some[0].levels(some, periods), strict=True)
    for name, record in records.items():
        episodes = samples.episodes(name)
        log_variances = episodes.variance(episodes.probability(periods))
        rows = np.empty((len(periods), 4))
        for row, probability in enumerate(process_probabilities(samples, name, periods)):
            chance = chance_at(samples, name, probability)
            rows[row] = level_with_ends(key, chance, probability, float(log_variances[row]))
        # A longer period has no lower level, so what bounds a shorter one bounds it too.
        rows[:, 1] = np.minimum(np.maximum.accumulate(rows[:, 1]), rows[:, 0])
        table = pd.DataFrame(np.hstack([rows[:, :3], beside[name], rows[:, 3:]]), periods, COLUMNS)
        yield name, table, _problems(table, record, chance.is_on_quiet_rows)


def _places(question: Question, regions: Regions) -> dict:
    """What a map needs, as plain lists: the sites, each region's weights, and any outlines."""
    has_points = "field" in regions.areal_means.values()
    sites = question.fitted.sites if has_points else question.sites
    if not regions.is_table or not sites.located:
        return {}
    points = sites.coords if sites.frame is None else sites.lonlat
    weights = {
        name: np.abs(total.at_gauges.weights_at(len(question.sites)))[: len(sites)]
        for name, total in regions.totals.items()
    }
    return {
        "lonlat": sites.frame is not None,
        "sites": np.asarray(points).tolist(),
        "weights": {name: own.tolist() for name, own in weights.items()},
        "outlines": {
            name: [[ring.tolist() for ring in part] for part in shape]
            for name, shape in regions.shapes.items()
        },
    }


class _Answer(NamedTuple):
    """That of one total over one duration, in the user's own signs."""

    table: pd.DataFrame
    description: str
    yearly_maxima: list[float]
    #: Why there is no direct estimate, if there is none.
    no_direct: str


def _answers(
    key: Key,
    question: Question,
    shorter: Sequence[int],
    periods: np.ndarray,
    with_uncorrected: bool,
) -> tuple[dict[tuple[str, int], _Answer], list[Problem]]:
    """By the name of each total and the number of days."""
    with_uncorrected &= question.fitted.dependence.calibration is not None
    uncorrected = _uncorrected(key, question, shorter, periods) if with_uncorrected else {}
    answers = {}
    problems = []
    for samples in Samples.each(key, question, top_of(question, periods), shorter):
        days = samples.question.days
        for name, whole, found in _tables(key, samples, np.union1d(periods, CHECKED_PERIOD)):
            record = samples.record(name)
            record.warn_if_unchecked()
            sign = record.total.side
            table = mirrored_table(whole.loc[periods], sign, COLUMNS[:6])
            if with_uncorrected:
                table = table.assign(uncorrected=sign * uncorrected[name, days])
            maxima = [sign * top for top in record.yearly_maxima()]
            no_direct = record.why_no_direct() if table["direct"].isna().any() else ""
            table = table.set_axis(period_index(periods))
            answers[name, days] = _Answer(table, record.description, maxima, no_direct)
            problems += found
    return answers, problems


def _rising_with_days(tables: list[pd.DataFrame], total: Total, question: Question) -> None:
    """Where no value is negative, a longer duration cannot have a lower level.

    One sample gives that already. What each duration's own series adds to it may not.
    """
    has_negatives = np.nanmin(question.fitted.sign * question.laws.gauges.x) < 0
    has_differences = total.weights_at(len(question.sites)).min() < 0
    if has_negatives or has_differences or isinstance(total, Function):
        return
    for shorter, longer in itertools.pairwise(tables):
        longer[COLUMNS[:3]] = np.maximum(longer[COLUMNS[:3]], shorter[COLUMNS[:3]])


def _facts(answers: dict[str, _Answer], days: int) -> dict:
    """The `attrs` that differ between durations."""
    return {
        "of": {name: answer.description for name, answer in answers.items()},
        "days": days,
        "no_direct": {name: one.no_direct for name, one in answers.items() if one.no_direct},
        "record": {name: answer.yearly_maxima for name, answer in answers.items()},
    }


def level_table(
    key: Key,
    fit: FitResult | Posterior,
    periods: float | Sequence[float],
    of: Of,
    days: int | Sequence[int],
    effort: Effort,
    *,
    days_per_year: float | None,
    with_uncorrected: bool = True,
    **where: Any,
) -> pd.DataFrame:
    """That of `return_level`. Its column "uncorrected" takes a second sample."""
    wanted = checked_periods(periods)
    require_quantity(of)
    fitted = FittedProcess.of(fit)
    *shorter, longest = durations = check_durations(fitted, days)
    question = Question.of(fitted, effort, of=of, days=longest, **where)
    question = question_in_years(question, days_per_year)
    regions = question.regions
    assert regions is not None
    answers, problems = _answers(key, question, shorter, wanted, with_uncorrected)
    warn_of(problems)
    for name, total in regions.totals.items():
        _rising_with_days([answers[name, one].table for one in durations], total, question)
    tables = {row: answers[row].table for row in itertools.product(regions.totals, durations)}
    result = pd.concat(tables, names=["region", "days"])
    result = result if regions.is_table else result.droplevel("region")
    by_days = {
        one: _facts({name: answers[name, one] for name in regions.totals}, one) for one in durations
    }
    facts = by_days[durations[0]]
    if np.ndim(days):
        plain = {name: total.description for name, total in regions.totals.items()}
        reasons = {name: why for one in by_days.values() for name, why in one["no_direct"].items()}
        facts = {"of": plain, "days": durations, "no_direct": reasons, "by_days": by_days}
    else:
        result = result.droplevel("days")
    result.attrs = facts | {
        "units": "" if callable(of) else fitted.data.units,
        "tail": "upper" if next(iter(regions.totals.values())).side > 0 else "lower",
        "when": question.description,
        "problems": problems,
        "calibrated": fitted.dependence.calibration is not None,
        "areal_mean": regions.areal_means,
        "map": _places(question, regions),
    }
    return result


def return_level(
    key: Key,
    fit: FitResult | Posterior,
    periods: float | Sequence[float],
    *,
    of: Of = "mean",
    days: int | Sequence[int] = 1,
    sites: Sites | None = None,
    covariates: Table | None = None,
    record: Table | None = None,
    when: When = None,
    days_per_year: float | None = None,
    n: int = LEVEL_DRAWS,
    parameter_draws: int = MEAN_DRAWS,
) -> pd.DataFrame:
    """The level that a quantity's largest value in a year passes with the probability 1 / period.

    Beside the model's level stands the direct one, from a tail that is fitted to the quantity's
    own series. A `FitWarning` says where the two disagree, and which to believe. For a fit with
    tail="lower" it is the level that a year's lowest value falls below. A function is asked about
    on the side to which it moves as the sites grow extreme, so a loss from cold has high levels.

    Parameters
    ----------
    key
        A JAX random key.
    fit
        The result of `fit` or `fit_maxima`, or a posterior that holds its data.
    periods
        In years, each above 1. A year is the season that the record holds.
    of
        A station's name; "mean", "max" or "min" of the sites; weights by station, for their
        weighted sum; a data frame of weights with a column a region, or its file; polygons, for the
        mean by area, as `read_regions` takes or gives them; or a function from an array (n, D) in
        the data's units to (n,). A fit to maxima takes a station, "max", or a function of a year's
        maxima.
    days
        Each site's values are first summed over so many days in a row, within one season. Above 1
        it needs a fit with `persistence`. A list gives depth by duration, from one sample.
    sites, covariates, record, when, days_per_year, parameter_draws
        As in `exceedance_probability`.
    n
        Draws. A long period needs no more of them than a short one.

    Returns
    -------
    DataFrame
        A row for each period; and first for each region and each number of days, if those are a
        table and a list. "level" has the "lower" and "upper"
        ends of a 95% interval that holds the errors of margins and dependence, and its simulation
        "error". "direct", "direct_lower" and "direct_upper" are NaN where the record does not give
        the series, and `attrs["no_direct"]` then says why. For a fit with `calibrate`, the level
        is the best estimate from model and record, its interval also holds the error of the model
        itself, and "uncorrected" is the model's level before both.
        `attrs["problems"]` has the warnings of disagreement, and `attrs["tail"]` says whether the
        levels are those of the quantity's "upper" or "lower" tail. `attrs["areal_mean"]` says for
        each polygon whether its mean is that of the "field" or by "thiessen" weights.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise")
    >>> levels = jp.return_level(key, fit, [10, 100], of={"DUB": 0.6, "MUL": 0.4})
    >>> levels[["level", "direct"]].round().to_numpy().tolist()
    [[26.0, 26.0], [29.0, 30.0]]
    """
    where: dict = {"sites": sites, "covariates": covariates, "record": record, "when": when}
    effort = Effort(n, parameter_draws)
    return level_table(key, fit, periods, of, days, effort, days_per_year=days_per_year, **where)

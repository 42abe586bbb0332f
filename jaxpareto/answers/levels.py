"""The return level of a basin's rain, a region's wind or a portfolio's loss."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from jaxpareto.answers.chances import TotalChance
from jaxpareto.answers.estimator import Estimate
from jaxpareto.answers.question import MEAN_DRAWS, Effort, Question
from jaxpareto.answers.record import OwnRecord, distance_apart
from jaxpareto.answers.samples import Samples
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.checks import option_error
from jaxpareto.common.choices import LEVEL_DRAWS
from jaxpareto.common.numerals import rounded, with_interval
from jaxpareto.common.problems import Problem
from jaxpareto.common.reporting import warn_of
from jaxpareto.common.types import Key, Table
from jaxpareto.coordinates.covariates import When
from jaxpareto.coordinates.sites import Sites
from jaxpareto.fitting.process import FittedProcess
from jaxpareto.inference.result import FitResult
from jaxpareto.margins.mirroring import mirrored_table
from jaxpareto.processes.process import check_periods
from jaxpareto.processes.regions import Of, Regions
from jaxpareto.processes.setting import NO_DATES
from jaxpareto.processes.totals import Function

#: The record can check a model best at a short period, so this one is always compared.
CHECKED_PERIOD = 5.0

#: Values are drawn up to this many times as rare as the longest period.
DRAW_BEYOND_PERIOD = 30

#: A simulation error above this share of the interval's width gives a warning.
MAX_ERROR = 0.1

COLUMNS = ["level", "lower", "upper", "direct", "direct_lower", "direct_upper", "error"]


def checked_periods(periods: float | Sequence[float]) -> np.ndarray:
    try:
        values = np.atleast_1d(np.asarray(periods, float))
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 1 or not len(values):
        raise ValueError(f"periods must be one or more numbers of years, not {periods!r}.")
    check_periods(values)
    return values


def period_index(periods: np.ndarray) -> pd.Index:
    return pd.Index(periods.astype(int) if np.all(periods % 1 == 0) else periods, name="period")


def question_in_years(question: Question, days_per_year: float | None) -> Question:
    """The same with the rows of a year, which must be known."""
    question = question.over_years(days_per_year)
    if question.per_year is None:
        raise option_error(NO_DATES, "days_per_year")
    return question


def chance_at(samples: Samples, name: str, probability: float) -> TotalChance:
    """That of the level which has this `probability`, on average over any posterior."""
    curve = samples.curve(name)
    chance = TotalChance(samples, name, float(curve.level(probability)))
    if len(chance.means) == 1 or not chance.value:
        return chance
    level = curve.level(probability * curve.probability(chance.level) / chance.value)
    return TotalChance(samples, name, float(level))


def _uncorrected(key: Key, question: Question, top: float, periods: np.ndarray) -> dict:
    """The levels of each total under the fit as it was before its calibration."""
    fitted = FittedProcess.of(question.fitted.dependence.uncorrected())
    samples = Samples(key, dataclasses.replace(question, fitted=fitted), top)
    return {
        name: samples.curve(name).level(samples.episodes(name).probability(periods))
        for name in samples.totals
    }


def level_with_ends(
    key: Key, chance: TotalChance, probability: float, log_variance: float
) -> list[float]:
    """The level of a `probability` with the ends of its interval, and its simulation error."""
    estimate = Estimate(key, chance.samples.question, chance)
    estimate.error = float(np.hypot(chance.error, chance.value * log_variance**0.5))
    high, low = chance.curve.level(probability + estimate.error * np.array([-1, 1]))
    return [chance.level, *estimate.level_interval(probability), (high - low) / 2]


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
    key: Key, samples: Samples, records: dict[str, OwnRecord], periods: np.ndarray
) -> Iterator[tuple[str, pd.DataFrame, list[Problem]]]:
    """The levels of each total by period, before any change of sign, and their problems."""
    known = {name: one.direct for name, one in records.items() if one.direct is not None}
    some, beside = list(known.values()), dict.fromkeys(records, np.full((len(periods), 3), np.nan))
    if some:  # they are fitted together, which is far quicker
        beside |= zip(known, some[0].levels(some, periods), strict=True)
    for name, record in records.items():
        episodes = samples.episodes(name)
        refinement = samples.refinement(name)
        rows = np.empty((len(periods), 4))
        for row, probability in enumerate(episodes.probability(periods)):
            log_variance = float(episodes.variance(probability))
            if refinement is not None:
                probability = refinement.to_process(probability)
            chance = chance_at(samples, name, probability)
            rows[row] = level_with_ends(key, chance, probability, log_variance)
        # A longer period has no lower level, so what bounds a shorter one bounds it too.
        rows[:, 1] = np.minimum(np.maximum.accumulate(rows[:, 1]), rows[:, 0])
        table = pd.DataFrame(np.hstack([rows[:, :3], beside[name], rows[:, 3:]]), periods, COLUMNS)
        yield name, table, _problems(table, record, chance.is_on_quiet_rows)


def _places(question: Question, regions: Regions) -> dict:
    """What a map needs, as plain lists: the sites, each region's weights, and any outlines."""
    sites = question.sites
    if not regions.is_table or not sites.located:
        return {}
    points = sites.coords if sites.frame is None else sites.lonlat
    weights = {name: np.abs(one.weights_at(len(sites))) for name, one in regions.totals.items()}
    return {
        "lonlat": sites.frame is not None,
        "sites": np.asarray(points).tolist(),
        "weights": {name: own.tolist() for name, own in weights.items()},
        "outlines": {
            name: [[ring.tolist() for ring in part] for part in shape]
            for name, shape in regions.shapes.items()
        },
    }


def return_level(
    key: Key,
    fit: FitResult | Posterior,
    periods: float | Sequence[float],
    *,
    of: Of = "mean",
    days: int = 1,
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
        it needs a fit with `persistence`.
    sites, covariates, record, when, days_per_year, parameter_draws
        As in `exceedance_probability`.
    n
        Draws. A long period needs no more of them than a short one.

    Returns
    -------
    DataFrame
        A row for each period, or for each region and period. "level" has the "lower" and "upper"
        ends of a 95% interval that holds the errors of margins and dependence, and its simulation
        "error". "direct", "direct_lower" and "direct_upper" are NaN where the record does not give
        the series, and `attrs["no_direct"]` then says why. For a fit with `calibrate`, the level
        is the best estimate from model and record, its interval also holds the error of the model
        itself, and "uncorrected" is the model's level before both.
        `attrs["problems"]` has the warnings of disagreement, and `attrs["tail"]` says whether the
        levels are those of the quantity's "upper" or "lower" tail.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise")
    >>> levels = jp.return_level(key, fit, [10, 100], of={"DUB": 0.6, "MUL": 0.4})
    >>> levels[["level", "direct"]].round().to_numpy().tolist()
    [[26.0, 26.0], [29.0, 30.0]]
    """
    wanted = checked_periods(periods)
    if of is None:
        raise ValueError('of must say which quantity is meant, such as "mean" or a station.')
    where: dict = {"sites": sites, "covariates": covariates, "record": record}
    question = Question.of(fit, Effort(n, parameter_draws), when=when, of=of, days=days, **where)
    question = question_in_years(question, days_per_year)
    assert question.per_year is not None
    every = np.union1d(wanted, CHECKED_PERIOD)
    top = DRAW_BEYOND_PERIOD * question.per_year * every[-1]
    samples = Samples(key, question, top)
    is_calibrated = question.fitted.dependence.calibration is not None
    uncorrected = _uncorrected(key, question, top, wanted) if is_calibrated else {}
    records = {name: OwnRecord(samples.question, total) for name, total in samples.totals.items()}
    sign = next(iter(samples.totals.values())).side
    tables = {}
    problems = []
    for name, table, found in _tables(key, samples, records, every):
        records[name].warn_if_unchecked()
        tables[name] = mirrored_table(table.loc[wanted], sign, COLUMNS[:6])
        if is_calibrated:
            tables[name] = tables[name].assign(uncorrected=sign * uncorrected[name])
        problems += found
    warn_of(problems)
    assert question.regions is not None
    index = period_index(wanted)
    result = pd.concat(
        {name: one.set_axis(index) for name, one in tables.items()}, names=["region"]
    )
    result = result if question.regions.is_table else result.droplevel("region")
    result.attrs = {
        "of": {name: record.description for name, record in records.items()},
        "units": "" if callable(of) else question.fitted.data.units,
        "tail": "upper" if sign > 0 else "lower",
        "when": question.description,
        "days": question.days,
        "problems": problems,
        "no_direct": {
            name: records[name].why_no_direct()
            for name, table in tables.items()
            if table["direct"].isna().any()
        },
        "record": {
            name: [sign * top for top in one.yearly_maxima()] for name, one in records.items()
        },
        "map": _places(question, question.regions),
    }
    return result

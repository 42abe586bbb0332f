"""The return level of a basin's rain, a region's wind or a portfolio's loss."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from jaxpareto.answers.curves import Curves, Survival
from jaxpareto.answers.question import MEAN_DRAWS, Effort, Question
from jaxpareto.answers.record import OwnRecord, distance_apart, with_interval
from jaxpareto.answers.total_estimates import at_probability
from jaxpareto.answers.totals import Of, Regions
from jaxpareto.answers.windows import curves_of, episodes_of
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.choices import LEVEL_DRAWS
from jaxpareto.common.reporting import warn_of
from jaxpareto.common.types import Key, Table
from jaxpareto.coordinates.covariates import When
from jaxpareto.coordinates.sites import Sites
from jaxpareto.inference.result import FitResult
from jaxpareto.margins.mirroring import mirrored_table

MAX_PERIOD = 10**6

#: The record can check a model best at a short period, so this one is always compared.
CHECKED_PERIOD = 5.0

#: Values are drawn up to this many times as rare as the longest period.
BEYOND = 30

#: A simulation error above this share of the interval's width gives a warning.
MAX_ERROR = 0.1

COLUMNS = ["level", "lower", "upper", "direct", "direct_lower", "direct_upper", "error"]


def _checked(periods: float | Sequence[float]) -> np.ndarray:
    try:
        values = np.atleast_1d(np.asarray(periods, float))
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 1 or not len(values):
        raise ValueError(f"periods must be one or more numbers of years, not {periods!r}.")
    for period in values[~((values > 1) & (values <= MAX_PERIOD))]:
        raise ValueError(
            f"A return period must be above 1 year and at most {MAX_PERIOD:,}, not {period:g}. Its "
            "level is the one that a year passes with the probability 1 / period."
        )
    return values


def _level(
    curves: Curves, name: str, survival: Survival, probability: float, log_variance: float
) -> list[float]:
    """The level of a `probability` with the ends of its interval, and its simulation error."""
    estimate = at_probability(curves, name, survival, probability)
    error = estimate.level_error()
    estimate.error = float(np.hypot(estimate.error, estimate.value * log_variance**0.5))
    return [estimate.level, *estimate.level_interval(probability), error]


def _problems(table: pd.DataFrame, record: OwnRecord, is_quiet: bool) -> list[str]:
    what, sign, problems = record.total.description, record.question.process.sign, []
    if is_quiet:
        problems.append(
            f"The most extreme values of {what} come on days when no site is extreme, and the "
            "model knows those only from the record. If it falls as the sites grow more extreme, "
            "give its negative."
        )
    if (table["error"] > MAX_ERROR * (table["upper"] - table["lower"])).any() and (
        table["error"] > 0.01 * table["level"].abs()
    ).any():
        problems.append(f"The simulation error of {what} is large beside its interval. Raise n=.")
    years = 0 if record.direct is None else record.years
    gaps = pd.Series(
        [
            distance_apart(row[:3], row[3:6], period <= years)
            for period, row in zip(table.index, table.to_numpy(), strict=True)
        ],
        table.index,
    )
    if gaps.max() > 1:
        apart = gaps.index[gaps > 1]
        period = max(apart[apart <= years], default=apart[0])
        model, *direct = sign * table.loc[period, ["level", *COLUMNS[3:6]]]
        problems.append(
            f"The model and the record disagree about {what}. The model's {period:g}-year level is "
            f"{model:.4g}, and a tail fitted to its own series gives {with_interval(*direct)}. "
            f"{record.advice()}"
        )
    if (
        sign < 0
        and record.series is not None
        and np.nanmax(record.series) <= 0 < table["level"].max()
    ):
        problems.append(
            f"A level of {what} is negative, and its record never is. If it cannot be, fit the "
            "logarithms of the values."
        )
    return problems


def _tables(
    curves: Curves, records: dict[str, OwnRecord], periods: np.ndarray
) -> Iterator[tuple[str, pd.DataFrame, list[str]]]:
    """The levels of each total by period, before any change of sign, and their problems."""
    known = {name: one.direct for name, one in records.items() if one.direct is not None}
    some, beside = list(known.values()), dict.fromkeys(records, np.full((len(periods), 3), np.nan))
    if some:  # they are fitted together, which is far quicker
        beside |= zip(known, some[0].levels(some, periods), strict=True)
    episodes = episodes_of(curves)
    for name, record in records.items():
        survival, per_year = Survival(record.total, curves.sample.rows), record.per_year
        each = [
            episodes.at_period(name, period, per_year) if episodes else record.at_period(period)
            for period in periods
        ]
        rows = np.array([_level(curves, name, survival, *one) for one in each])
        table = pd.DataFrame(np.hstack([rows[:, :3], beside[name], rows[:, 3:]]), periods, COLUMNS)
        yield name, table, _problems(table, record, survival.is_quiet_above(rows[-1, 0]))


def _places(question: Question, regions: Regions) -> dict:
    """What a map needs, as plain lists: the sites, each region's weights, and any outlines."""
    sites = question.sites
    if not regions.is_table or not sites.located:
        return {}
    points = sites.coords if sites.frame is None else sites.lonlat
    weights = {
        name: np.abs(getattr(one.of_sums, "weights", 1)) for name, one in regions.totals.items()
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
    tail="lower" it is the level that a year's lowest value falls below.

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
        the series: at places with no gauge, with too many gaps, and with `when`.
        `attrs["problems"]` has the warnings of disagreement.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise")
    >>> levels = jp.return_level(key, fit, [10, 100], of={"DUB": 0.6, "MUL": 0.4})
    >>> levels[["level", "direct"]].round().to_numpy().tolist()
    [[26.0, 26.0], [29.0, 30.0]]
    """
    wanted = _checked(periods)
    if of is None:
        raise ValueError('of must say which quantity is meant, such as "mean" or a station.')
    where: dict = {"sites": sites, "covariates": covariates, "record": record}
    question = Question.of(fit, Effort(n, parameter_draws), when=when, of=of, days=days, **where)
    if (per_year := question.rows.calendar(days_per_year).rows_in.get("years")) is None:
        raise ValueError("The values have no dates, so give the rows a year as days_per_year=.")
    every, sign = np.union1d(wanted, CHECKED_PERIOD), question.process.sign
    curves = curves_of(key, question, BEYOND * per_year * every[-1])
    records = {
        name: OwnRecord(curves.question, one, per_year) for name, one in curves.totals.items()
    }
    tables, problems = {}, []
    for name, table, found in _tables(curves, records, every):
        records[name].warn_if_unchecked()
        tables[name] = mirrored_table(table.loc[wanted], sign, COLUMNS[:6])
        problems += found
    warn_of(problems)
    assert question.regions is not None
    index = pd.Index(wanted.astype(int) if np.all(wanted % 1 == 0) else wanted, name="period")
    result = pd.concat(
        {name: one.set_axis(index) for name, one in tables.items()}, names=["region"]
    )
    result = result if question.regions.is_table else result.droplevel("region")
    result.attrs = {
        "of": {name: total.description for name, total in curves.totals.items()},
        "units": question.process.data.units,
        "tail": "upper" if sign > 0 else "lower",
        "when": question.description,
        "days": question.days,
        "problems": problems,
        "record": {
            name: [sign * top for top in one.yearly_maxima()] for name, one in records.items()
        },
        "map": _places(question, question.regions),
    }
    return result

"""The worst storms on record, and how rare each was."""

import numpy as np
import pandas as pd

from jaxpareto.answers.past_values import PastValues
from jaxpareto.answers.periods import in_years, refined_ends
from jaxpareto.answers.question import MEAN_DRAWS, Effort, Question
from jaxpareto.answers.samples import Samples
from jaxpareto.answers.yearly import question_in_years
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.checks import check_count
from jaxpareto.common.choices import LEVEL_DRAWS
from jaxpareto.common.numerals import rounded
from jaxpareto.common.problems import Problem
from jaxpareto.common.reporting import warn_of
from jaxpareto.common.types import Key
from jaxpareto.coordinates.covariates import When
from jaxpareto.inference.result import FitResult
from jaxpareto.processes.regions import Of, require_quantity

MAX_COUNT = 500


def _table(past: PastValues, count: int) -> pd.DataFrame:
    calendar = past.question.calendar
    assert calendar is not None
    rows = past.worst(count)
    periods = np.empty((len(rows), 3))
    for number, row in enumerate(rows):
        estimate = past.estimate(row)
        answer = in_years(estimate, refined_ends(estimate), calendar)
        periods[number] = [answer[name] for name in ("period", "period_lower", "period_upper")]
    dates = past.record.dates
    index = pd.Index(rows, name="row") if dates is None else dates[rows].rename("date")
    table = pd.DataFrame(periods, index, ["period", "lower", "upper"])
    table.insert(0, "value", past.record.total.side * past.values[rows])
    return table.assign(reported=past.reported[rows].round(6))


def _beyond_the_model(table: pd.DataFrame, description: str) -> list[Problem]:
    beyond = table["value"][np.isinf(table["period"])]
    if beyond.empty:
        return []
    text = (
        f"The period is infinite where {description} was {rounded(beyond.iloc[-1], 4)}, as the "
        "fitted tails never reach that. Check that value, and go by the interval's lower end."
    )
    return [Problem(text, "zero-probability")]


def past_storms(
    key: Key,
    fit: FitResult | Posterior,
    *,
    of: Of = "mean",
    days: int = 1,
    count: int = 10,
    when: When = None,
    days_per_year: float | None = None,
    n: int = 2 * LEVEL_DRAWS,
    parameter_draws: int = MEAN_DRAWS,
) -> pd.DataFrame:
    """The worst storms of the fit's record for a quantity, each with its return period.

    A gauge that was missing gets the rank of the nearest one that reported, and the interval allows
    for the error of that. So it does for a polygon whose gauges are too few to stand for it.

    Parameters
    ----------
    key
        A JAX random key.
    fit, of, days, days_per_year, n, parameter_draws
        As in `return_level`.
    count
        How many storms. Each counts once, by its worst window.
    when
        For a fit with `varying`: the climate in which the periods are to hold, as in
        `exceedance_probability`. By default it is that of the whole record.

    Returns
    -------
    DataFrame
        A row for each storm, the worst first, by the date of its window's last day; and first by
        region, for a table of them. "value" has the return "period" in years that `return_level`
        would invert, with the "lower" and "upper" ends of its 95% interval. "reported" is the share
        of the quantity's weight whose gauges had a value.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise")
    >>> storms = jp.past_storms(key, fit, of="DUB", count=3)
    >>> bool(storms["value"].iloc[0] == wind.values["DUB"].max())
    True
    """
    count = check_count("count", count, 1, MAX_COUNT)
    require_quantity(of)
    question = Question.of(fit, Effort(n, parameter_draws), when=when, of=of, days=days)
    question = question_in_years(question, days_per_year)
    regions = question.regions
    assert regions is not None
    tables = {}
    for samples in Samples.each(key, question):
        for name in samples.totals:
            tables[name] = _table(PastValues(key, samples, name), count)
            samples.record(name).warn_if_unchecked()
    descriptions = {name: question.describe(total) for name, total in regions.totals.items()}
    problems = [
        one for name in tables for one in _beyond_the_model(tables[name], descriptions[name])
    ]
    warn_of(problems)
    if regions.is_table:
        result = pd.concat({name: tables[name] for name in regions.totals}, names=["region"])
    else:
        (result,) = tables.values()
    result.attrs = {
        "of": descriptions,
        "units": "" if callable(of) else question.fitted.data.units,
        "tail": "upper" if next(iter(regions.totals.values())).side > 0 else "lower",
        "when": question.description,
        "days": question.days,
        "problems": problems,
        "areal_mean": regions.areal_means,
    }
    return result

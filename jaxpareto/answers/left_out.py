"""How good the levels between the gauges are, by leaving each gauge out."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxpareto.answers.place_levels import place_levels
from jaxpareto.answers.question import Effort, Question
from jaxpareto.answers.yearly import checked_periods, period_index, question_in_years
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.choices import LEVEL_DRAWS
from jaxpareto.common.types import Key
from jaxpareto.coordinates.covariates import When
from jaxpareto.inference.result import FitResult

COLUMNS = ["level", "lower", "upper", "own", "own_lower", "own_upper"]


def _is_held(table: pd.DataFrame) -> pd.Series:
    """Whether the gap between the two levels is one that their errors together allow."""
    is_high = table["level"] > table["own"]
    room = np.hypot(
        table["level"] - table["lower"].where(is_high, table["upper"]),
        table["own"] - table["own_upper"].where(is_high, table["own_lower"]),
    )
    return (table["level"] - table["own"]).abs() <= room


def _scores(table: pd.DataFrame) -> dict[str, dict]:
    """By period."""
    errors = table["level"] - table["own"]
    each = pd.DataFrame({"rms": errors**2, "mean": errors, "covers": _is_held(table)})
    scores = each.groupby("period", sort=False).mean()
    return scores.assign(rms=np.sqrt(scores["rms"])).to_dict()


def leave_gauges_out(
    key: Key,
    fit: FitResult | Posterior,
    periods: float | Sequence[float] = (2, 20),
    *,
    days: int = 1,
    when: When = None,
    days_per_year: float | None = None,
    n: int = LEVEL_DRAWS,
) -> pd.DataFrame:
    """Each gauge's return levels as the other gauges give them, beside those of its own record.

    It shows how far a map of this network can be trusted. The smoothness of the kriging and the
    dependence are those of the whole network, which flatters a very small one.

    Parameters
    ----------
    key
        A JAX random key.
    fit, periods, days, when, days_per_year, n
        As in `return_level`.

    Returns
    -------
    DataFrame
        A row for each gauge and period. "level", "lower" and "upper" are what a map would say there
        without that gauge, and "own", "own_lower" and "own_upper" come from its own margins.
        `attrs["scores"]` has, by period, the "rms" and the "mean" of the errors in the data's
        units, and under "covers" the share of gauges at which the two intervals agree.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise")
    >>> jp.leave_gauges_out(key, fit, [2, 20]).shape
    (8, 6)
    """
    wanted = checked_periods(periods)
    question = Question.of(fit, Effort(n, 0), when=when, days=days)
    question = question_in_years(question, days_per_year)
    sites = question.sites
    own = question.laws.unpooled()
    own = dataclasses.replace(own, between=own.gauges.kriging.at_gauges(np.arange(len(sites))))
    levels = [
        place_levels(key, question, laws.only, len(sites), wanted, [question.days])[:, 0]
        for laws in (question.laws.left_out(), own)
    ]
    labels = [sites.index, period_index(wanted)]
    index = pd.MultiIndex.from_product(labels, names=["gauge", "period"])
    table = pd.DataFrame(np.concatenate(levels).T.reshape(-1, len(COLUMNS)), index, COLUMNS)
    table.attrs = {
        "units": question.fitted.data.units,
        "tail": "upper" if question.fitted.sign > 0 else "lower",
        "when": question.description,
        "days": question.days,
        "scores": _scores(table),
    }
    return table

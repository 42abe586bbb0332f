"""From return periods in years to the levels of a total in its samples."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxpareto.answers.chances import TotalChance
from jaxpareto.answers.estimator import Estimate
from jaxpareto.answers.question import Question
from jaxpareto.answers.samples import Samples
from jaxpareto.common.checks import option_error
from jaxpareto.common.types import Key
from jaxpareto.processes.process import check_periods
from jaxpareto.processes.setting import NO_DATES

#: The record can check a model best at a short period, so this one is always compared.
CHECKED_PERIOD = 5.0

#: Values are drawn up to this many times as rare as the longest period.
DRAW_BEYOND_PERIOD = 30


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


def top_of(question: Question, periods: np.ndarray) -> float:
    """The largest value on the Pareto scale that gets many draws, for levels of these `periods`."""
    assert question.per_year is not None
    return DRAW_BEYOND_PERIOD * question.per_year * max(periods.max(), CHECKED_PERIOD)


def process_probabilities(samples: Samples, name: str, periods: np.ndarray) -> np.ndarray:
    """Those that the process gives the levels of these `periods`, after any refinement."""
    probabilities = np.asarray(samples.episodes(name).probability(periods))
    refinement = samples.refinement(name)
    return probabilities if refinement is None else refinement.to_process(probabilities)


def level_with_ends(
    key: Key, chance: TotalChance, probability: float, log_variance: float
) -> list[float]:
    """The level of a `probability` with the ends of its interval, and its simulation error."""
    estimate = Estimate(key, chance.samples.question, chance)
    estimate.error = float(np.hypot(chance.error, chance.value * log_variance**0.5))
    high, low = chance.curve.level(probability + estimate.error * np.array([-1, 1]))
    return [chance.level, *estimate.level_interval(probability), (high - low) / 2]

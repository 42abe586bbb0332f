"""From the estimate of a probability to return periods."""

import numpy as np

from jaxpareto.answers.estimator import Estimate, times_factor
from jaxpareto.answers.events import Calendar


def refined_ends(estimate: Estimate) -> np.ndarray:
    """The probability and the lower and the upper end of its interval, after any refinement."""
    ends = np.array([estimate.value, *estimate.interval()])
    refinement = estimate.chance.refinement
    return ends if refinement is None else refinement.from_process(ends)


def waiting_times(prefix: str, ends: np.ndarray, calendar: Calendar) -> dict[str, float]:
    """From a probability, with the lower and the upper end of its interval."""
    with np.errstate(divide="ignore", over="ignore"):
        rows = 1 / ends[[0, 2, 1]]
    return {
        f"{prefix}return_period_{unit}{end}": value / count
        for unit, count in calendar.rows_in.items()
        for end, value in zip(("", "_lower", "_upper"), rows, strict=True)
    }


def in_years(estimate: Estimate, ends: np.ndarray, calendar: Calendar) -> dict[str, float]:
    """What the rule from rows to years makes of a probability and the ends of its interval."""
    question = estimate.asked
    episodes = estimate.chance.episodes()
    ends = np.minimum(times_factor(ends, 1, float(episodes.variance(ends[0]))), 1)
    answer: dict[str, float] = {}
    if episodes.clusters:
        starts = ends * episodes.episodes_per_window(ends[0])
        answer |= waiting_times("episode_", starts, calendar)
        if calendar.count_name:
            answer["episodes_per_year"] = starts[0] * calendar.rows_in["years"]
    if question.per_year is not None:
        periods = episodes.period(ends[[0, 2, 1]])
        answer |= zip(("period", "period_lower", "period_upper"), periods, strict=True)
    return answer

"""Noticing that exceedances follow the season, or a trend."""

import numpy as np

from jaxpareto.common.problems import Problem
from jaxpareto.coordinates.blocks import cluster_sums
from jaxpareto.coordinates.timing import YEAR, row_numbers
from jaxpareto.fitting.varying_dependence import wald_test
from jaxpareto.inference.observations import Observations

#: Exceedances are clearly seasonal, or trending, if their fitted rate changes by these factors and
#: the p-value is below the last number.
SEASON_FACTOR, TREND_FACTOR, CLEAR = 2.0, 1.5, 1e-3


def rate_changes(data: Observations) -> dict[str, float]:
    """The factor by which the rate changes with the "season" and the "trend", if that is clear."""
    if data.dates is None or data.tails is not None or data.method == "pareto":
        return {}
    seen = (~np.isnan(data.y)).sum(axis=1)
    time = row_numbers(data.dates, len(seen)) * data.timing.step / YEAR
    # Whole years are the independent units, as a wet or a stormy one is no trend.
    blocks = np.unique(np.floor(time * (1 if time.max() >= 8 else 12)), return_inverse=True)[1]
    if time.max() < 1.9 or data.timing.step > 100:
        return {}
    count = np.sum(data.y > data.threshold, axis=1)
    angle = 2 * np.pi * time
    design = np.column_stack([np.ones_like(time), np.cos(angle), np.sin(angle), time - time.mean()])
    slopes = np.array([np.log(count.sum() / seen.sum()), 0, 0, 0])
    for _ in range(12):  # a Poisson regression
        mean = seen * np.exp(np.minimum(design @ slopes, 0))
        inverse = np.linalg.pinv(design.T @ (design * mean[:, None]), 1e-9)
        slopes = slopes + inverse @ design.T @ (count - mean)
    errors = cluster_sums(design * (count - mean)[:, None], blocks) @ inverse
    factors = {}
    for name, own, least in (("season", [1, 2], SEASON_FACTOR), ("trend", [3], TREND_FACTOR)):
        factor = np.exp(min(np.ptp(design[:, own] @ slopes[own]), 20))
        p_value = wald_test(slopes[own], (errors.T @ errors)[np.ix_(own, own)], len(errors))[1]
        if factor > least and p_value < CLEAR:
            factors[name] = float(factor)
    return factors


def rate_problems(factors: dict[str, float], present: tuple[str, ...] = ()) -> tuple[Problem, ...]:
    """What to say of those `rate_changes` that are not among the covariates that are `present`."""
    spans = {"season": "through the year", "trend": "over the record"}
    words = [f"by a factor of {factor:.2g} {spans[name]}" for name, factor in factors.items()]
    if not words:
        return ()
    names = [*present, *factors]
    text = (
        f"The rate of exceedances changes {', and '.join(words)}. That looks like dependence "
        f"between the stations. Give varying={names} (--varying {','.join(names)})."
    )
    return (Problem(text, "rate-changes", option="varying"),)

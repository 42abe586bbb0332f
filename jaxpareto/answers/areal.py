"""Areal reduction: how much lower the return level of an area's mean is than that of a point."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxpareto.answers.estimator import Estimate, level_ratio_reach
from jaxpareto.answers.question import Effort, Question, needed_covariates
from jaxpareto.answers.samples import Samples
from jaxpareto.answers.yearly import (
    chance_at,
    checked_periods,
    period_index,
    question_in_years,
    top_of,
)
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.choices import LEVEL_DRAWS
from jaxpareto.common.numerals import rounded
from jaxpareto.common.problems import Problem
from jaxpareto.common.reporting import warn_of
from jaxpareto.common.types import Key
from jaxpareto.coordinates.covariates import When
from jaxpareto.coordinates.field_points import (
    area_unit,
    joined,
    points_around,
    resolved_areas,
    sites_at,
    with_nearest_covariates,
)
from jaxpareto.coordinates.sites import Sites
from jaxpareto.fitting.process import FittedProcess
from jaxpareto.inference.result import FitResult
from jaxpareto.processes.regions import Regions
from jaxpareto.processes.setting import check_durations
from jaxpareto.processes.totals import Total, WeightedSum

MAX_AREAS = 20

#: A circle may be this many times as wide as the network. Beyond the width itself it is doubtful.
MAX_WIDTHS = 4

#: The log factor from which an area and a point share no error of simulation or of the model.
WHOLLY_APART = 0.3

#: A factor whose interval spans more than this gives a warning.
MAX_SPAN = 3

_POINT = "point"


def _checked_areas(areas: float | Sequence[float], gauges: Sites) -> np.ndarray:
    if not gauges.located or (gauges.frame is None and gauges.coords.shape[1] != 2):
        raise ValueError("Areas need gauges with longitude and latitude, or with x and y.")
    try:
        values = np.atleast_1d(np.asarray(areas, float))
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 1 or not 0 < len(values) <= MAX_AREAS or not np.all(values > 0):
        raise ValueError(f"areas must be from 1 to {MAX_AREAS} positive numbers, not {areas!r}.")
    largest = MAX_WIDTHS**2 * resolved_areas(gauges)[1]
    if values.max() > largest:
        raise ValueError(
            f"An area of {values.max():g} is far wider than the network, and the limit is "
            f"{rounded(largest)}. Give areas in {area_unit(gauges)}."
        )
    return np.unique(values)


def _centre(around: str | Sequence[float] | Sites | None, gauges: Sites) -> Sites:
    """One site. By default it is the gauge that is nearest to the middle of all."""
    if around is None:
        coords = np.asarray(gauges.coords)
        return gauges[np.linalg.norm(coords - coords.mean(axis=0), axis=1).argmin()]
    if isinstance(around, str | int | np.integer) and str(around) in gauges.labels:
        return gauges[gauges.labels.index(str(around))]
    if isinstance(around, Sites) and len(around) == 1:
        return around.like(gauges)
    if isinstance(around, Sites):
        raise ValueError(f"around must be one place, and it holds {len(around)}.")
    if np.shape(around) != (2,):
        raise ValueError(
            f"around must be one of the stations, or the two coordinates of a place, not "
            f"{around!r}."
        )
    return sites_at(np.array([around], float), gauges)


def _of_circles(question: Question, areas: np.ndarray) -> Question:
    """For the one place of a `question` and circles round it, all of which have its margins."""
    centre = question.sites
    names = needed_covariates(question.fitted)
    circles = [with_nearest_covariates(points_around(centre, one), centre, names) for one in areas]
    places, positions = joined(centre, circles)
    members = {_POINT: np.zeros(1, int)} | dict(zip(map(str, areas), positions, strict=True))
    totals: dict[str, Total] = {
        name: WeightedSum(
            "the circle", question.fitted.sign, np.bincount(own, minlength=len(places)) / len(own)
        )
        for name, own in members.items()
    }
    return dataclasses.replace(
        question,
        sites=places,
        laws=question.laws.only(np.zeros(len(places), int), places),
        levels=np.full(len(places), np.inf),
        regions=Regions(totals),
        is_about_record=False,
    )


def _factors(key: Key, samples: Samples, areas: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """(areas, periods, 3) with the ends of their intervals."""
    sign = samples.question.fitted.sign

    def estimates(name: str) -> list[tuple[float, Estimate]]:
        probabilities = samples.episodes(name).probability(periods)
        chances = [chance_at(samples, name, one) for one in probabilities]
        return [(sign * one.level, Estimate(key, samples.question, one)) for one in chances]

    at_point = estimates(_POINT)
    factors = np.empty((len(areas), len(periods), 3))
    for row, area in enumerate(areas):
        for column, (level, estimate) in enumerate(estimates(str(area))):
            point_level, point_estimate = at_point[column]
            if min(level, point_level) <= 0:
                raise ValueError(
                    f"A {periods[column]:g}-year level is {min(level, point_level):.3g}, and a "
                    "factor needs levels above zero. Use return_level with polygons."
                )
            log_factor = np.log(level / point_level)
            apart = min(np.sqrt(abs(log_factor) / WHOLLY_APART), 1)
            reach = level_ratio_reach(estimate, point_estimate, apart)
            factors[row, column] = np.exp(log_factor + reach * np.array([0, -1, 1]))
    # A mean is never more extreme than its places, which all have one law.
    return np.minimum(factors, 1) if sign > 0 else np.maximum(factors, 1)


def _unresolved(areas: np.ndarray, gauges: Sites) -> list[Problem]:
    least, most = resolved_areas(gauges)
    texts = []
    if areas.min() < least:
        texts.append(
            f"The gauges cannot resolve areas under {rounded(least)} {area_unit(gauges)}, which "
            "are narrower than the usual distance between them. Such factors rest on the model's "
            "correlation at distances that it has not seen, and may be far less sure than stated."
        )
    if areas.max() > most:
        texts.append(
            f"Areas over {rounded(most)} {area_unit(gauges)} are wider than the network, so their "
            "factors rest on distances that the model has not seen."
        )
    return [Problem(text, "unresolved-area") for text in texts]


def areal_reduction(
    key: Key,
    fit: FitResult | Posterior,
    periods: float | Sequence[float],
    areas: float | Sequence[float],
    *,
    around: str | Sequence[float] | Sites | None = None,
    days: int | Sequence[int] = 1,
    when: When = None,
    days_per_year: float | None = None,
    n: int = LEVEL_DRAWS,
) -> pd.DataFrame:
    """The return level of the mean over a circle, divided by that of a point.

    All of the circle gets the climate of its centre, so the factor shows how far storms reach, and
    not how the climate changes. The data must have a true zero, as rain and wind do. For a fit with
    tail="lower" the factors are above 1.

    Parameters
    ----------
    key
        A JAX random key.
    fit, periods, days, when, days_per_year, n
        As in `return_level`, for a fit to days.
    areas
        In square km, or in the square of the unit of planar sites.
    around
        The centre: a station, a longitude and latitude (or x and y), or `Sites` with one place. By
        default it is the gauge in the middle of the network.

    Returns
    -------
    DataFrame
        A row for each area and period, and first for each number of days if that is a list. The
        "factor" has the "lower" and "upper" ends of a 95% interval. "resolved" is false, and a
        `FitWarning` says so, for a circle that is narrower than the usual distance between the
        gauges or wider than the network. `attrs["resolved"]` has those two areas.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise")
    >>> table = jp.areal_reduction(key, fit, 20, [5000, 15_000], around="MUL")
    >>> table["factor"].is_monotonic_decreasing
    True
    """
    wanted = np.unique(checked_periods(periods))
    fitted = FittedProcess.of(fit).daily()
    gauges = fitted.sites
    sizes = _checked_areas(areas, gauges)
    if np.nanmin(fitted.sign * fitted.laws.gauges.x) < 0:
        raise ValueError(
            "The record has negative values, so a ratio of its levels depends on where its zero "
            "is. Use return_level with polygons."
        )
    *shorter, longest = durations = check_durations(fitted, days)
    centre = _centre(around, gauges)
    lacking = [name for name in fitted.site_covariates if name not in (centre.covariates or ())]
    centre = with_nearest_covariates(centre, gauges, lacking)
    question = Question.of(fitted, Effort(n, 0), sites=centre, when=when, days=longest)
    question = _of_circles(question_in_years(question, days_per_year), sizes)
    every = Samples.each(key, question, top_of(question, wanted), shorter)
    factors = np.array([_factors(key, samples, sizes, wanted) for samples in every])

    labels = pd.Index(durations, name="days"), period_index(sizes).rename("area")
    index = pd.MultiIndex.from_product([*labels, period_index(wanted)])
    result = pd.DataFrame(factors.reshape(-1, 3), index, ["factor", "lower", "upper"])
    least, most = resolved_areas(gauges)
    result["resolved"] = index.get_level_values("area").map(lambda area: least <= area <= most)
    problems = _unresolved(sizes, gauges)
    if (result["upper"] > MAX_SPAN * result["lower"]).any():
        text = (
            "Some levels are so near zero that their ratio says little, as its interval shows. Use "
            "return_level with polygons."
        )
        problems.append(Problem(text, "negative-level"))
    warn_of([*problems, *question.rows.problems()])
    result = result if np.ndim(days) else result.droplevel("days")
    coordinates = np.ravel(centre.coords if centre.frame is None else centre.lonlat)
    result.attrs = {
        "around": centre.names[0] if centre.names else "({:.6g}, {:.6g})".format(*coordinates),
        "area_units": area_unit(gauges),
        "resolved": [least, most],
        "days": durations if np.ndim(days) else longest,
        "when": question.description,
        "problems": problems,
    }
    return result

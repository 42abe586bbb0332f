"""Draws of how a fit may be wrong, for simulated years that are to carry its uncertainty.

They have the errors that the intervals of levels have: those of the margins and the dependence,
which go together; of any kriging, warp and persistence; and of a calibrated model itself.
"""

from typing import NamedTuple

import numpy as np

from jaxpareto.answers.estimator import CALIBRATED_SAMPLING, SINGLE_MISFIT
from jaxpareto.answers.question import Question
from jaxpareto.common.checks import generator_from
from jaxpareto.common.types import Key
from jaxpareto.coordinates.blocks import cluster_sums
from jaxpareto.margins.interface import MarginErrors
from jaxpareto.models.interface import Model

#: The largest standard error of any direction of the dependence, on the scale of the search.
MAX_SPREAD = 1.0

#: The return period at which a calibrated model's own error is read.
MISFIT_PERIOD = 20


class FitError(NamedTuple):
    """One draw."""

    model: Model
    #: (T, 3, k) in the coefficients of the places' margins.
    change: np.ndarray


def _centred(draws: np.ndarray) -> np.ndarray:
    """With a mean of zero, so that a few of them do not move the answers of all together."""
    count = len(draws)
    return (draws - draws.mean(axis=0)) * np.sqrt(count / (count - 1)) if count > 1 else draws


def _power(matrix: np.ndarray, exponent: float, most: float = np.inf) -> np.ndarray:
    values, axes = np.linalg.eigh(matrix)
    is_held = values > 1e-12 * values.max(initial=0)
    return axes[:, is_held] * np.minimum(values[is_held] ** exponent, most) @ axes[:, is_held].T


def _models(
    generator: np.random.Generator, question: Question, margins: MarginErrors, normals: np.ndarray
) -> list[Model]:
    """One for each row of the `normals` (count, G) that the margins' terms are drawn with."""
    dependence = question.fitted.dependence
    space, covariance, bias, effects = question.fitted.dependence_errors
    size = len(space.start())
    scores = _centred(generator.standard_normal((len(normals), size)))
    if effects is not None and question.has_own_margins:
        terms = cluster_sums(effects[:, :size], margins.clusters)
        scores = normals @ terms @ _power(terms.T @ terms, -0.5)
    steps = scores @ _power(covariance[:size, :size], 0.5, MAX_SPREAD) - bias[None, :size]
    models = []
    for number, step in enumerate(steps):
        model = dependence.corrected(space.model(np.clip(space.start() + step, *space.limits())))
        others = dependence.warps_of(model) or [model]
        models.append(others[number % len(others)])
    return models


def _of_model_itself(generator: np.random.Generator, question: Question, count: int) -> np.ndarray:
    """(count, T, 3, k) changes that make the extremes of all places commoner or rarer together."""
    lines = question.laws.lines
    changes = np.zeros((count, *lines.coefficients.shape))
    calibration = question.fitted.dependence.calibration
    if calibration is not None:
        probability = 1 / (MISFIT_PERIOD * (question.per_year or 365))
        error = SINGLE_MISFIT * calibration.misfit(question.days, probability)
        log_factors = error * _centred(generator.standard_normal(count))
        changes[:, :, 0, 0] = np.outer(log_factors, lines.typical.scale)
    return changes


def fit_errors(key: Key, question: Question, models: list[Model]) -> list[FitError]:
    """One for each of the `models`, which are kept if they are draws from a posterior."""
    generator = generator_from(key)
    laws = question.laws
    dependence = question.fitted.dependence
    margins = laws.gauges.errors()
    normals = _centred(generator.standard_normal((len(models), len(margins.terms))))
    changes = np.zeros((len(models), *laws.lines.coefficients.shape))
    if not dependence.draws_hold_margins:
        size = 1 if dependence.calibration is None else CALIBRATED_SAMPLING
        changes += laws.from_gauges(
            size * np.tensordot(normals, margins.terms, 1) - margins.bias[None]
        )
        changes += _centred(laws.own_draws(generator, len(models)))
    changes += _of_model_itself(generator, question, len(models))
    if not dependence.has_draws:
        models = _models(generator, question, margins, normals)
    return list(map(FitError, models, changes))

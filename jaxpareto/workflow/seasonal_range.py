"""How the width of storms follows the season, as that of summer showers and autumn fronts does."""

import numpy as np

from jaxpareto.coordinates.covariates import classes_of
from jaxpareto.fitting.process import FittedProcess
from jaxpareto.fitting.setup import pair_record
from jaxpareto.fitting.warping import search_at_warp
from jaxpareto.inference.result import FitResult
from jaxpareto.models.warping import unwarped
from jaxpareto.search.space import Space

#: The year is cut into about so many parts, which each have at least so many events.
PARTS, MIN_EVENTS = 24, 25

#: The most that the log range of a part may be from that of the whole year.
MAX_CHANGE = 2.5


def range_slopes(fit: FitResult) -> np.ndarray | None:
    """(q,) of the log range in the fit's covariates; None if it has no season, or none shows.

    The range alone is fitted to the pairs of each part of the year. The waves of the season are
    then fitted to those estimates, and drawn towards zero by as much as they are noise.
    """
    fitted = FittedProcess.of(fit)
    covariates = fitted.laws.covariates
    if not covariates.seasonal or fit.changes is not None or "range" not in fit.names:
        return None
    is_wave = np.isin(covariates.names, covariates.seasonal)
    design = covariates.design()[:, np.append(True, is_wave)]
    data = fitted.data
    count = min(PARTS, np.any(data.y > data.threshold, axis=1).sum() // MIN_EVENTS)
    if count < design.shape[1] + 4:
        return None
    parts = classes_of(design[:, :3], count)
    record = pair_record(data, fit.sites, fit.options or {})
    names = Space.of(unwarped(fit.model)).names
    search = search_at_warp(record, fit.model, [name for name in names if name != "range"])
    space = search.space
    rows = []
    changes = []
    for part in np.unique(parts):
        best = search.climb(space.start(), record.summary.features(record.y[parts == part]))
        rows.append(design[parts == part].mean(axis=0))
        changes.append((best.point.theta - space.start()).item())
    seen = np.clip(changes, -MAX_CHANGE, MAX_CHANGE)
    coefficients = np.linalg.lstsq(np.array(rows), seen)[0]
    explained = np.var(rows @ coefficients) / is_wave.sum()
    noise = np.var(seen - rows @ coefficients) / (len(seen) - design.shape[1])
    if explained <= 2 * noise:
        return None
    slopes = np.zeros(len(is_wave))
    slopes[is_wave] = coefficients[1:] * (1 - noise / explained)
    return slopes

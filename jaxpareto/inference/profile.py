"""Profile likelihood intervals."""

import functools

import numpy as np
import scipy

from jaxpareto.common.checks import check_probability, require_x64
from jaxpareto.inference.maximize import TOLERANCE
from jaxpareto.inference.result import FitResult, likelihood_of
from jaxpareto.likelihoods.base import Likelihood
from jaxpareto.search import objective
from jaxpareto.search.ascent import ascend
from jaxpareto.search.space import Space


def _best_on_ridge(likelihood: Likelihood, space: Space) -> float:
    """The largest value over a search's `space`, from both ends of any ridge; -inf if none is
    finite."""
    evaluate, starts = functools.partial(objective.evaluate, likelihood, space), [space.start()]
    if space.ridge_slot is not None:
        starts.append(space.other_end(starts[0]))
    points = [point for point in map(evaluate, starts) if point.is_finite]
    climbs = [ascend(evaluate, point, space.limits(), 2 * TOLERANCE, 100) for point in points]
    return max((climb.point.value for climb in climbs), default=-np.inf)


def profile_interval(result: FitResult, name: str, level: float = 0.95) -> tuple[float, float]:
    """The profile likelihood interval of one parameter.

    With sandwich standard errors the likelihood ratio is rescaled to match them, and the interval
    allows for the fit's `bias`. An end that the profile never reaches is the end of the parameter's
    domain.

    Parameters
    ----------
    result
        A fit that still holds its likelihood.
    name
        One of its `names`.
    level
        The coverage of the intervals.

    Returns
    -------
    tuple of float
        The lower and upper end.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise")
    >>> lower, upper = jp.profile_interval(fit, "range")
    >>> lower < fit.estimates["range"] < upper
    True
    """
    require_x64("profile_interval")
    check_probability("level", level)
    if name not in result.names:
        raise ValueError(f"name must be one of {', '.join(result.names)}, not {name!r}.")
    likelihood, index, space = likelihood_of(result), result.names.index(name), result.space
    variance, scale = result.covariance[index, index], 1.0
    if result.covariance_kind != "hessian":
        scale = variance / max(result.hessian_covariance[index, index], 1e-300)
    if np.isnan(scale):
        raise ValueError(f"{name} has no sandwich variance to rescale its profile by.")
    best, limits, target = space.start(), space.limits(), result.critical_value(level, name)
    likelihood = likelihood.rounded()
    evaluate = functools.partial(objective.evaluate, likelihood, space)
    slope, domain = space.constrain(best)[1], space.free_domains[index]
    column = np.nan_to_num(result.covariance[index] / (slope * slope[index]))
    path = column / column[index] if column[index] else np.eye(len(best))[index]

    search = result.space_for("search")
    if search.chart is not None:  # a narrow sandwich at one end of a ridge says little of the rest
        scale = max(scale, 1.0)
    bias = 0.0 if result.bias is None or index in search.chart_slots else result.bias[index]

    def profile(shift: float) -> float:
        start = np.clip(best + shift * path, *limits)
        if search.chart is not None and len(best) > 1:
            value = space.constrain(start)[0][space.free[index]]
            fixed = dict.fromkeys(space.held_names) | {name: value}
            return _best_on_ridge(likelihood, Space.of(result.model, fixed, "search"))
        held = np.arange(len(best)) == index
        box = np.where(held, start, limits[0]), np.where(held, start, limits[1])
        point = evaluate(start)
        if not point.is_finite:
            return -np.inf
        return ascend(evaluate, point, box, 2 * TOLERANCE, 100).point.value

    @functools.cache
    def excess(shift: float) -> float:
        """The root of the likelihood ratio statistic, less its critical value."""
        if np.isinf(value := profile(shift)):
            return 10.0
        return np.sqrt(2 * max(result.loglik - value, 0) / scale) - target

    def end(side: int) -> float:
        room = abs(limits[side > 0][index] - best[index])
        near, far = 0.0, min(1.2 * target * (np.sqrt(column[index]) or 0.5), room)
        while excess(side * far) < 0:
            if far >= room or far > 1e12:
                return domain.upper if side > 0 else domain.lower
            near, far = far, min(2 * far, room)
        shift = scipy.optimize.brentq(lambda size: excess(side * size), near, far, xtol=2e-3 * far)
        shift += max(-side * bias, 0)
        moved = best + side * shift * (np.arange(len(best)) == index)
        return float(space.constrain(moved)[0][space.free[index]])

    return end(-1), end(1)

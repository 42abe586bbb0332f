"""Fitting the dependence between days to the joint exceedances at short lags.

At each lag, the model must match the record's correlations of exceedances between all pairs of
gauges, summed along each band of patterns. That gives as many equations as there are bands.
"""

from collections.abc import Callable

import numpy as np
import scipy
from scipy import special

from jaxpareto.common.checks import option_error
from jaxpareto.coordinates.blocks import held_out_units
from jaxpareto.coordinates.calendars import Dates
from jaxpareto.coordinates.ordering import spread_out
from jaxpareto.coordinates.sites import Sites
from jaxpareto.coordinates.timing import Timing, row_numbers
from jaxpareto.inference.observations import Observations
from jaxpareto.mixture.marginal import TABULATED
from jaxpareto.mixture.model import Mixture
from jaxpareto.mixture.persistence import FIRST_PARTIAL, LAGS, Persistence, partial_of
from jaxpareto.mixture.series import Scaling, Series, correlation_between
from jaxpareto.runtime.threads import one_blas_thread

#: The most gauges that are used, and the most wide patterns.
MAX_GAUGES, MAX_PATTERNS = 100, 6

#: The fewest exceedances that have a value at each lag after them.
MIN_FOLLOWED = 20

#: The years are dealt to so many groups, and so many halves of those are fitted again.
GROUPS, HALVES = 16, 8

#: The arcsines of the field's correlations, and the radius's normal scores, in the table of pairs.
_ANGLES, _NODES = np.linspace(-0.495, 0.495, 199) * np.pi, np.linspace(-4.5, 5.5, 61)

WHICH_MODELS = 'model="auto", model="scale-mixture" or model="gaussian"'


def follows_days(dates: Dates | None) -> bool:
    """Whether the rows are days, as those with no dates are taken to be."""
    return Timing.of(dates).step == 1


def check_persistence(model: object, dates: Dates | None) -> None:
    """Refuse a model or a record that cannot have it."""
    if not isinstance(model, Mixture):
        raise option_error(
            f"{type(model).__name__} cannot have persistence, as it does not describe the days "
            f"between extreme events. Use {WHICH_MODELS}.",
            "model",
        )
    check_days_follow(dates)


def check_days_follow(dates: Dates | None) -> None:
    if dates is not None and not follows_days(dates):
        rows = Timing.of(dates).describe(len(dates))
        raise option_error(
            f"Persistence is between days, and the record has {rows}. Give daily values. "
            "read_data makes them from shorter steps with daily= (--daily).",
            "daily",
        )


def _lagged_sums(exceeds: np.ndarray, dates: Dates | None) -> tuple[np.ndarray, np.ndarray]:
    """(GROUPS, 1 + LAGS, D, D) each: sums of products of the standardised `exceeds`, in which NaN
    is missing, and how many there are."""
    seen, times = ~np.isnan(exceeds), row_numbers(dates, len(exceeds))
    scaled = (exceeds - np.nanmean(exceeds, axis=0)) / (np.nanstd(exceeds, axis=0) + 1e-300)
    groups = held_out_units(dates, seen.any(axis=1))[0] % GROUPS
    both = np.array([np.nan_to_num(scaled), seen])
    sums = np.zeros((2, GROUPS, LAGS + 1, *2 * exceeds.shape[1:]))
    for lag in range(LAGS + 1):
        _, first, later = np.intersect1d(times + lag, times, return_indices=True)
        if (count := np.sum((exceeds[first] == 1) & seen[later])) < MIN_FOLLOWED:
            raise option_error(
                f"Persistence needs days that follow each other, and only {count} exceedances have "
                f"a value {lag} days later. Give all days of the record, or persistence=False.",
                "persistence",
            )
        for group in range(GROUPS):
            own = groups[first] == group
            sums[:, group, lag] = both[:, first[own]].mT @ both[:, later[own]]
    sums = sums + sums.mT
    return sums[0], sums[1]


def _exceedance_correlations(scaling: Scaling | None, rate: float) -> Callable:
    """From the correlations of the field (D, D) and of the radius's score on two days, to those of
    the exceedances, which have this `rate`. It integrates Plackett's formula."""
    score = -special.ndtri(rate)
    nodes, levels = np.zeros(1), np.array([score])
    if scaling is not None:
        stretch = np.interp(abs(score), TABULATED, scaling.stretch)
        nodes, levels = _NODES, score * np.exp(np.minimum(stretch - scaling.log_radius(_NODES), 9))
    a, b = levels[:, None, None], levels[None, :, None]
    slopes = np.exp((2 * a * b * np.sin(_ANGLES) - a * a - b * b) / (2 * np.cos(_ANGLES) ** 2))
    joint = scipy.integrate.cumulative_trapezoid(slopes / (2 * np.pi), _ANGLES, initial=0)
    joint += special.ndtr(-a) * special.ndtr(-b) - joint[..., [len(_ANGLES) // 2]]
    weights = special.softmax(-(nodes**2) / 2)
    rate = weights @ special.ndtr(-levels)

    def correlations(field: np.ndarray, radius: float) -> np.ndarray:
        given = special.softmax(-((nodes - radius * nodes[:, None]) ** 2) / (2 - 2 * radius**2), 1)
        table = np.tensordot(weights[:, None] * given, joint, 2)
        return (np.interp(field, np.sin(_ANGLES), table) - rate**2) / (rate * (1 - rate))

    return correlations


def _matched(
    seen: np.ndarray, counts: np.ndarray, expected: Callable, projections: np.ndarray
) -> np.ndarray:
    """(B,) the bands' correlations at one lag, by damped Newton steps."""
    size = len(projections)
    weighted = (projections * counts / counts.mean()).reshape(size, -1)
    # A band with next to no variance has no equation of its own, and follows the others.
    alike = 0.003 * (np.eye(size) - 1 / size)

    def misfit(values: np.ndarray) -> np.ndarray:
        return np.append(weighted @ (expected(values) - seen).ravel(), alike @ values)

    values = np.full(size, 0.4)
    for _ in range(30):
        now = misfit(values)
        slopes = np.transpose([now - misfit(values - 1e-3 * one) for one in np.eye(size)]) / 1e-3
        step = np.clip(np.linalg.lstsq(slopes, now)[0], -0.25, 0.25)
        values, before = np.clip(values - step, *FIRST_PARTIAL), values
        if np.abs(values - before).max() < 1e-3:
            break
    return values


@one_blas_thread
def fit_persistence(model: Mixture, data: Observations, sites: Sites) -> Persistence:
    """Of a `model` that was fitted to these `data`, which have high extremes."""
    used = np.flatnonzero(spread_out(sites.coords, np.ones(len(sites), bool), MAX_GAUGES))
    y, gauges = data.y[:, used], sites[used]
    exceeds = np.where(np.isnan(y), np.nan, y > data.threshold[used])
    sums, counts = _lagged_sums(exceeds, data.dates)

    count = min(MAX_PATTERNS, max(len(used) // 2, 1))
    patterns = np.linalg.eigh(correlation_between(model, gauges, gauges))[1][:, : -count - 1 : -1]
    bands = np.minimum(np.arange(count), 1)
    none = np.zeros((bands[-1] + 2, LAGS))
    series = Series.of(model, Persistence(gauges, patterns, bands, none, none[None]), gauges)
    each = [patterns[:, bands == band] @ patterns[:, bands == band].T for band in np.unique(bands)]
    projections = np.array([*each, np.eye(len(used)) - sum(each)])
    from_field = _exceedance_correlations(series.scaling, float(np.nanmean(exceeds)))

    def expected(values: np.ndarray) -> np.ndarray:
        return from_field(np.tensordot(values, series.in_space, 1), values[0])

    scales = np.tensordot(projections, expected(np.full(len(none), FIRST_PARTIAL[1])), 2)
    projections /= np.maximum(scales, 1e-9)[:, None, None]

    def fitted(groups: np.ndarray) -> np.ndarray:
        total, number = sums[groups].sum(axis=0), counts[groups].sum(axis=0) + 1e-9
        seen = total / number / (np.trace(total[0]) / np.trace(number[0]) + 1e-300)
        lags = zip(seen[1:], number[1:], strict=True)
        return partial_of(np.transpose([_matched(*lag, expected, projections) for lag in lags]))

    halves = [fitted(signs > 0) for signs in scipy.linalg.hadamard(GROUPS)[-HALVES:]]
    return Persistence(gauges, patterns, bands, fitted(np.ones(GROUPS, bool)), np.array(halves))

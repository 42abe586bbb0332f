"""Correcting a fit, so that the means of its regions pass high levels as often as on record.

A likelihood is ruled by the many days just above the threshold, which are more widely shared than
rare ones. Here a few parameters are moved by Gauss-Newton steps, until the process gives the
record's largest means the probabilities that their ranks do.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from jaxpareto.common.checks import option_error
from jaxpareto.common.types import Key
from jaxpareto.coordinates.calendars import Dates
from jaxpareto.fitting.process import FittedProcess
from jaxpareto.inference.calibration import MISFIT_NODES, Calibration, Check
from jaxpareto.inference.result import FitResult
from jaxpareto.processes.curves import Curve
from jaxpareto.processes.lasting_days import LastingDays
from jaxpareto.processes.process import Process
from jaxpareto.processes.refinement import OwnTail, Shapes, storm_rows
from jaxpareto.processes.totals import WeightedSum
from jaxpareto.runtime.threads import map_threads, one_blas_thread
from jaxpareto.workflow.network import MIN_ROWS, Means, Network
from jaxpareto.workflow.seasonal_range import range_slopes

#: The parameters that may be moved, if they were estimated, each with the move that is thought
#: ordinary on its log or logit scale. The last is that of the correlation from day to day.
ORDINARY = {"range": 0.7, "smoothness": 0.3, "alpha": 0.5}
ORDINARY_LASTING = 0.15

#: The levels that are matched are those of about so many storms on record, and of at most this
#: share of the windows.
STORMS, MAX_SHARE = np.geomspace(8, 128, 9), 0.05

#: The error of the record's own log probabilities, on average over the regions, and the most that
#: they may be from a right model's by chance.
RECORD_ERROR, BY_CHANCE = 0.06, 0.08

#: The most steps. Then, in ordinary moves: the one that slopes are taken from, the longest step,
#: and one that is too short to be worth taking.
STEPS, PROBE, LONGEST, SHORTEST = 4, 0.4, 1.5, 0.1

#: How far the shape of the rarities is thought to be from zero, and the most that it may be.
ORDINARY_SHAPE, MAX_SHAPE = 0.2, 0.3

#: Where no region has a tail of its own, the log of a probability is thought to be off by this
#: share of itself.
UNKNOWN_MISFIT = 0.1


class _Targets(NamedTuple):
    """(R, L) each: high levels of some means, and the share of the windows above them."""

    levels: np.ndarray
    shares: np.ndarray

    @classmethod
    def of(cls, means: Means, dates: Dates | None) -> Self:
        rows = np.median([storm_rows(series, dates, 0.01) for series in means.series])
        lengths = np.sum(~np.isnan(means.series), axis=1)
        shares = np.minimum(np.outer(rows / lengths, STORMS), MAX_SHARE)
        pairs = zip(means.series, shares, strict=True)
        levels = [np.nanquantile(series, 1 - own, method="hazen") for series, own in pairs]
        return cls(np.array(levels), shares)

    def misses(self, curves: list[Curve]) -> np.ndarray:
        """(R,) the log of how many times too often the `curves` pass those levels."""
        pairs = zip(curves, self.levels, strict=True)
        found = np.array([curve.probability(levels) for curve, levels in pairs])
        return np.log(np.clip(found / self.shares, 0.01, 100)).mean(axis=1)


def _best_moves(misses: Callable[[np.ndarray], np.ndarray], count: int) -> np.ndarray:
    """The least squares of the `misses` and of the moves, with Broyden's update of the slopes."""
    moves = np.zeros(count)
    now, *probes = map_threads(misses, [moves, *(PROBE * np.eye(count))])
    slopes = (np.reshape(probes, (count, len(now))) - now).T / PROBE
    weight = 1 / (len(now) * RECORD_ERROR**2)
    for _ in range(STEPS):
        curvature = weight * slopes.T @ slopes + np.eye(count)
        step = -np.linalg.solve(curvature, weight * now @ slopes + moves)
        length = np.abs(step).max(initial=0)
        if length < SHORTEST:
            break
        step /= max(length / LONGEST, 1)
        after = misses(moves + step)
        slopes += np.outer(after - now - slopes @ step, step) / (step @ step)
        if weight * (after @ after - now @ now) + step @ (2 * moves + step) < 0:
            moves = moves + step
            now = after
    return moves


def _share_needed(misses: list[np.ndarray]) -> float:
    """Of the best moves: none for `misses` that chance explains, and nearly all for clear ones."""
    size = np.sqrt(np.mean([own.mean() ** 2 for own in misses]))
    return float(1 - (BY_CHANCE / max(size, BY_CHANCE)) ** 4)


def _growth(
    means: Means, curves: list[Curve], dates: Dates | None
) -> tuple[float, float, np.ndarray]:
    """The two shapes and the `misfit` of a `Check`."""
    found = [OwnTail.of(own, dates, curve) for own, curve in zip(means.series, curves, strict=True)]
    tails = [tail for tail in found if tail is not None]
    if not tails:
        return 0.0, np.nan, -UNKNOWN_MISFIT * MISFIT_NODES
    weights = means.weights[[tail is not None for tail in found]]
    breadths = np.array([WeightedSum("", 1, own).breadth(len(own)) for own in weights])
    shape = breadths @ [tail.own_shape() for tail in tails] / (breadths @ breadths)
    # The regions have the same storms, so together they are worth little more than one.
    variance = 1 / np.median([tail.storms for tail in tails])
    shape = float(np.clip(shape / (1 + variance / ORDINARY_SHAPE**2), -MAX_SHAPE, MAX_SHAPE))
    in_units = float(np.mean([tail.shape_in_units() for tail in tails]))
    pairs = zip(tails, breadths, strict=True)
    gaps = [tail.gaps(Shapes(shape * breadth), MISFIT_NODES)[0] for tail, breadth in pairs]
    misfit = np.sqrt(np.mean(np.square(gaps), axis=0))
    return shape, in_units, np.maximum.accumulate(misfit[::-1])[::-1]


def _corrected(process: Process, fit: FitResult, calibration: Calibration) -> Process:
    process = dataclasses.replace(process, model=calibration.applied(fit.model))
    if fit.persistence is None:
        return process
    time = LastingDays.like(calibration.applied_in_time(fit.persistence))
    return dataclasses.replace(process, time=time)


@one_blas_thread
def calibrated(key: Key, fit: FitResult) -> FitResult:
    """`fit` with its `calibration`."""
    names = tuple(name for name in ORDINARY if name in fit.names)
    start = Calibration(names, np.zeros(len(names)), 0.0, range_slopes(fit))
    fitted = FittedProcess.of(dataclasses.replace(fit, calibration=start))
    dates = fitted.data.dates
    network = Network.of(fitted)
    if not network.means:
        raise option_error(
            f"A calibration needs a region with {MIN_ROWS} rows on which most of its gauges "
            "report, and the record has none. Give calibrate=False.",
            "calibrate",
        )
    targets = [_Targets.of(means, dates) for means in network.means]
    centre = network.process(fitted)
    units = [ORDINARY[name] for name in names]
    if len(network.means) > 1:
        units.append(ORDINARY_LASTING)

    def moved(moves: np.ndarray) -> Calibration:
        changes = np.append(moves * units, 0)
        return start._replace(changes=changes[: len(names)], lasting=float(changes[len(names)]))

    known: dict[bytes, list[list[Curve]]] = {}

    def curves(moves: np.ndarray) -> list[list[Curve]]:
        if moves.tobytes() not in known:
            process = _corrected(centre, fit, moved(moves))
            known[moves.tobytes()] = [network.curves(key, process, one) for one in network.means]
        return known[moves.tobytes()]

    def misses(moves: np.ndarray) -> list[np.ndarray]:
        return list(map(_Targets.misses, targets, curves(moves)))

    best = np.zeros(len(units))
    share = _share_needed(misses(best))
    if share:
        best = share * _best_moves(lambda moves: np.concatenate(misses(moves)), len(units))
    checks = []
    each = zip(network.means, curves(best), misses(np.zeros(len(units))), misses(best), strict=True)
    for means, own, before, after in each:
        factors = np.exp([before.mean(), after.mean()]).tolist()
        growth = _growth(means, own, dates)
        checks.append(Check(means.days, len(own), factors[0], factors[1], *growth))
    return dataclasses.replace(fit, calibration=moved(best)._replace(checks=tuple(checks)))

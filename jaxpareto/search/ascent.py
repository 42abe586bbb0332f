"""L-BFGS, preconditioned by the information and kept inside a box.

The loop runs on the host, so the objective is compiled once and can report progress. Steps and
the stopping rule are measured in standard errors, which makes them independent of units.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxpareto.search.objective import Point

#: The longest step in any unconstrained coordinate that has a bound.
MAX_STEP = 2.5

#: Past steps that correct the metric.
MEMORY = 4


#: The lower and upper ends of the box.
Limits = tuple[np.ndarray, np.ndarray]


class Ascent(NamedTuple):
    point: Point
    #: "converged", "stalled" or "iterations".
    status: str
    #: (p,) which parameters are held on a limit.
    pinned: np.ndarray
    steps: int
    #: The last few points, which tell a further climb how the surface bends.
    history: tuple[Point, ...] = ()


def whitener(metric: np.ndarray, movable: np.ndarray) -> np.ndarray:
    """W with W' metric W = I in the directions that are movable and identified; zero in others."""
    spread = np.sqrt(np.abs(np.diag(metric)))
    is_known = movable & (spread > 1e-150)  # the products of smaller ones would overflow
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=is_known)
    values, vectors = np.linalg.eigh(metric * np.outer(scale, scale))
    return scale[:, None] * vectors * np.where(values > 1e-11, np.maximum(values, 1e-11) ** -0.5, 0)


def _pinned(point: Point, limits: Limits) -> tuple[np.ndarray, np.ndarray]:
    """The parameters that a Newton step would push past their limit, and a whitener of the rest."""
    pinned = limits[0] == limits[1]
    while True:
        basis = whitener(point.metric, ~pinned)
        step = basis @ (basis.T @ point.gradient)
        outward = np.where(step > 0, point.theta >= limits[1], point.theta <= limits[0]) & ~pinned
        if not outward.any():
            return pinned, basis
        pinned = pinned | outward


def distance_left(point: Point, limits: Limits) -> tuple[float, np.ndarray]:
    """How many standard errors the maximum is away, and which parameters are held on a limit."""
    pinned, basis = _pinned(point, limits)
    return float(np.linalg.norm(basis.T @ point.gradient)), pinned


def _direction(history: list[Point], basis: np.ndarray) -> np.ndarray:
    """L-BFGS in the coordinates that the latest metric whitens."""
    gradient = history[-1].gradient @ basis
    moves = np.diff([point.theta for point in history], axis=0) @ np.linalg.pinv(basis).T
    turns = -np.diff([point.gradient for point in history], axis=0) @ basis
    if not (bends := np.sum(moves * turns, axis=1) > 0).any():
        return basis @ gradient
    moves, turns = moves[bends], turns[bends]
    # SciPy has these updates too, but importing them takes longer than a small fit's search.
    inverse = np.eye(len(gradient)) * (moves[-1] @ turns[-1] / (turns[-1] @ turns[-1]))
    for move, turn in zip(moves, turns, strict=True):
        own = move / (move @ turn)
        inverse -= np.outer(own, turn @ inverse)
        inverse += np.outer(move - inverse @ turn, own)
    return basis @ (inverse @ gradient)


def _search(evaluate: Callable, point: Point, step: np.ndarray, limits: Limits) -> Point | None:
    """A better point along `step`, which is lengthened while the slope does not fall off.

    Within rounding noise of the value, the slope decides.
    """
    room = np.abs(np.where(step > 0, limits[1], limits[0]) - point.theta)
    room = np.where(np.isfinite(room), np.minimum(room, MAX_STEP), room)
    longest = np.min(room[step != 0] / np.abs(step[step != 0]), initial=1e12) * (1 + 1e-9)
    length, before = min(longest, 1), point.gradient @ step
    if not length * before > 0:
        return None
    noise, best = 5e-4 + 2e-8 * abs(point.value), None
    for _ in range(16):
        trial = evaluate(np.clip(point.theta + length * step, *limits))
        after = trial.gradient @ step if trial.is_finite else np.nan
        gain = trial.value - (best or point).value if trial.is_finite else -np.inf
        if gain > noise or (gain > -noise and after > -0.8 * before):
            if after < 0.9 * before or length >= longest:
                return trial
            best, length = trial, min(6 * length, longest)
        elif best is not None:
            break
        else:
            length *= np.clip(before / (before - after), 0.1, 0.6) if after < 0 else 0.2
            longest = length
    return best


def ascend(
    evaluate: Callable[[np.ndarray], Point],
    point: Point,
    limits: Limits,
    tolerance: float,
    max_steps: int,
    report: Callable[[Point], None] = lambda point: None,
    past: tuple[Point, ...] = (),
) -> Ascent:
    """Climb from `point` until the gradient is within `tolerance` in the metric's units.

    `past` is the history of a climb that ended there, on this surface or on one much like it.
    """
    history = [
        one._replace(gradient=one.gradient - past[-1].gradient + point.gradient)
        for one in past[:-1]
    ]
    history.append(point)
    held = _pinned(point, limits)[0]
    steps = 0
    while True:
        pinned, basis = _pinned(point, limits)
        if np.linalg.norm(basis.T @ point.gradient) < tolerance:
            return Ascent(point, "converged", pinned, steps, tuple(history))
        if steps == max_steps:
            return Ascent(point, "iterations", pinned, steps)
        if not np.array_equal(pinned, held):
            history, held = [point], pinned
        trial = _search(evaluate, point, _direction(history, basis), limits)
        if trial is None:
            if len(history) == 1:
                return Ascent(point, "stalled", pinned, steps)
            history = [point]
            continue
        # L-BFGS needs the surface to bend down along each step that it remembers.
        bends = (trial.theta - point.theta) @ (point.gradient - trial.gradient) > 0
        history = [*history[-MEMORY:], trial] if bends else [trial]
        point, steps = trial, steps + 1
        report(point)

"""A search for the maximum of a likelihood that runs inside one compiled program.

It is L-BFGS in a box, started at each step from the outer product of the days' gradients, which
also measures how many standard errors are left to go.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

MEMORY, LONGEST_STEP, MAX_TRIALS = 4, 2.5, 150

#: A fall of the log-likelihood by less than this may be rounding.
NOISE = 5e-4


class Point(NamedTuple):
    theta: Array
    value: Array
    gradient: Array
    metric: Array


class Climb(NamedTuple):
    """The state of a search."""

    best: Point
    #: The next place to try.
    trial: Array
    #: (MEMORY, p) the last steps, and how the gradient fell along them. Unused rows are zero.
    moves: Array
    falls: Array
    #: From `best` to the maximum, in standard errors.
    distance: Array
    trials: Array


def _evaluate(contributions: Callable, theta: Array) -> Point:
    scores, values = jax.jacfwd(lambda at: (contributions(at),) * 2, has_aux=True)(theta)
    return Point(theta, values.sum(), scores.sum(axis=0), scores.T @ scores)


def _inverse(metric: Array, is_free: Array) -> Array:
    """The inverse of the free coordinates' metric, by elimination, and zero in the others."""
    size, is_kept = len(metric), jnp.outer(is_free, is_free)
    identity = jnp.eye(size)
    table = jnp.hstack([jnp.where(is_kept, metric * (1 + 1e-10 * identity), identity), identity])
    for i in range(size):
        row = table[i] / table[i, i]
        table = (table - jnp.outer(table[:, i], row)).at[i].set(row)
    return jnp.where(is_kept, table[:, size:], 0)


def _corrected(inverse: Array, moves: Array, falls: Array) -> Array:
    """`inverse` after the updates of BFGS."""
    bends = jnp.sum(moves * falls, axis=1)
    inverse *= jnp.where(bends[-1] > 0, bends[-1] / (falls[-1] @ inverse @ falls[-1]), 1)

    def update(inverse: Array, past: tuple) -> tuple[Array, None]:
        move, fall, bend = past
        scaled = jnp.where(bend > 0, move / bend, 0)
        across = jnp.eye(len(move)) - jnp.outer(scaled, fall)
        return across @ inverse @ across.T + jnp.outer(scaled, move), None

    return lax.scan(update, inverse, (moves, falls, bends))[0]


def climb(
    contributions: Callable, start: Array, lower: Array, upper: Array, tolerance: Array | float
) -> Climb:
    """Maximise the sum of `contributions(theta)`, until the maximum is within `tolerance`."""

    def is_outward(theta: Array, step: Array) -> Array:
        return jnp.where(step > 0, theta >= upper, theta <= lower)

    def advance(state: Climb) -> Climb:
        old, new = state.best, _evaluate(contributions, state.trial)
        move, is_first = new.theta - old.theta, state.trials == 0
        before, after = old.gradient @ move, new.gradient @ move
        gain = jnp.where(jnp.isfinite(new.metric).all(), new.value - old.value, -jnp.inf)
        is_better = is_first | (gain > NOISE) | ((gain > -NOISE) & (after > -0.8 * before))
        best = jax.tree.map(lambda a, b: jnp.where(is_better, a, b), new, old)

        full = _inverse(best.metric, jnp.ones(len(start), bool))
        is_free = ~is_outward(best.theta, full @ best.gradient)
        inverse = _inverse(best.metric, is_free)
        is_remembered = (before > after) & ~is_first & (is_free | (move == 0)).all()
        moves, falls = (
            jnp.where(is_better, is_remembered * jnp.vstack([past[1:], latest]), past)
            for past, latest in ((state.moves, move), (state.falls, old.gradient - new.gradient))
        )
        step = is_free * (_corrected(inverse, is_free * moves, is_free * falls) @ best.gradient)
        # Where the slope has hardly fallen, the next step is a longer one.
        step *= jnp.where(~is_first & (after > before), 4, 1)
        shrink = jnp.where(after < 0, jnp.clip(before / (before - after), 0.1, 0.6), 0.2)
        step = jnp.where(is_better, step, shrink * move)
        room = jnp.minimum(jnp.abs(jnp.where(step > 0, upper, lower) - best.theta), LONGEST_STEP)
        length = jnp.min(jnp.where(room > 0, room / jnp.abs(step), 1), initial=1) * (1 + 1e-9)
        trial = jnp.clip(best.theta + length * step, lower, upper)
        distance = jnp.sqrt(jnp.abs(best.gradient @ inverse @ best.gradient))
        return Climb(best, trial, moves, falls, distance, state.trials + 1)

    def is_unfinished(state: Climb) -> Array:
        is_far = (state.trials == 0) | (state.distance > tolerance)
        return is_far & (state.trials < MAX_TRIALS) & jnp.isfinite(tolerance)

    size = len(start)
    nowhere = Point(start, jnp.zeros(()), jnp.zeros(size), jnp.eye(size))
    past = jnp.zeros((MEMORY, size))
    state = Climb(nowhere, start, past, past, jnp.zeros(()), jnp.zeros((), int))
    return lax.while_loop(is_unfinished, advance, state)

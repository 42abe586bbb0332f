"""A likelihood as a function of the unconstrained vector, with two compiled functions in all."""

from concurrent.futures import Future
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpareto.likelihoods.base import Likelihood, guarded_contributions
from jaxpareto.runtime.compiling import hastily, tuned_jit
from jaxpareto.runtime.threads import in_background, map_threads
from jaxpareto.search.space import Space

#: Tangents that go through the likelihood together.
TANGENTS = 32

#: Below this many operations in a Hessian, roughly, optimising its code costs more than it saves.
SMALL_HESSIAN = 3 * 10**7


class Point(NamedTuple):
    """What an optimiser knows at one place."""

    theta: np.ndarray
    value: float
    gradient: np.ndarray
    #: (p, p) positive semidefinite, and of the size of minus the Hessian.
    metric: np.ndarray
    #: (days, p) the gradient of each day's term, where there are such terms.
    scores: np.ndarray | None = None

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.value) and np.isfinite(self.metric).all())


@tuned_jit()
def _scores(
    likelihood: Likelihood, space: Space, theta: Array, basis: Array
) -> tuple[Array, Array]:
    def along(direction: Array) -> tuple[Array, Array]:
        return jax.jvp(
            lambda theta: guarded_contributions(likelihood, space.model(theta)),
            (theta,),
            (direction,),
        )

    values, scores = jax.vmap(along, out_axes=(None, 1))(basis)
    return jnp.sum(values), scores


@tuned_jit()
def _curvature(
    likelihood: Likelihood, space: Space, theta: Array, direction: Array, still: Array | None
) -> tuple[Array, Array | None]:
    """The derivative along `direction` of the gradient in theta, and of that in the log data.

    `still` is zeros (1 + days, D), or None to leave the data out.
    """

    def value(theta: Array, change: Array | None) -> Array:
        moved = likelihood if change is None else likelihood.shifted(change)
        return jnp.sum(guarded_contributions(moved, space.model(theta)))

    return jax.jvp(lambda theta: jax.grad(value, (0, 1))(theta, still), (theta,), (direction,))[1]


def _bases(size: int) -> np.ndarray:
    """(calls, tangents, size) the unit vectors, in equal groups that end in zeros."""
    calls = -(-size // TANGENTS)
    return np.eye(calls * -(-size // calls), size).reshape(calls, -1, size)


def evaluate(likelihood: Likelihood, space: Space, theta: np.ndarray) -> Point:
    """The value, and each day's gradient, whose outer products estimate the information."""
    parts = [_scores(likelihood, space, theta, basis) for basis in _bases(len(theta))]
    scores = np.hstack([part[1] for part in parts])[:, : len(theta)]
    with np.errstate(all="ignore"):
        return Point(theta, float(parts[0][0]), scores.sum(axis=0), scores.T @ scores, scores)


def is_small(likelihood: Likelihood, space: Space) -> bool:
    """Whether what one fit runs only a few times is best compiled `hastily`."""
    work = int(likelihood.record.events) * len(likelihood.sites) * len(space.free)
    return work * (likelihood.points_per_term or 10 * len(likelihood.sites)) <= SMALL_HESSIAN


def no_change(likelihood: Likelihood, space: Space, theta: np.ndarray) -> np.ndarray:
    """Zeros for `Likelihood.shifted`, with any rows of padding."""
    days = _scores.lower(likelihood, space, theta, _bases(len(theta))[0]).out_info[1].shape[0]
    return np.zeros((1 + days, len(likelihood.sites)))


def compile_ahead(
    likelihood: Likelihood, space: Space, theta: np.ndarray, still: np.ndarray | None, hasty: bool
) -> Future:
    """Compile `evaluate`, and start compiling `information`, which goes on during the search."""
    # Tracing holds the interpreter and compiling does not, so each overlaps with the other.
    scores = _scores.lower(likelihood, space, theta, _bases(len(theta))[0])
    with hastily(hasty):
        curvature = in_background(lambda: _curvature.lower(likelihood, space, theta, theta, still))
    scores.compile()
    return in_background(lambda: curvature.result().compile())


def information(
    likelihood: Likelihood,
    space: Space,
    theta: np.ndarray,
    still: np.ndarray | None,
    hasty: bool,
    serial: bool,
) -> tuple[np.ndarray, np.ndarray | None]:
    """Minus the Hessian and, given `still`, the derivatives (1 + days, D, p) of the gradient in
    the log data. The p directions run side by side unless `serial`."""

    def column(direction: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        return jax.device_get(_curvature(likelihood, space, theta, direction, still))

    with hastily(hasty):
        columns = map_threads(column, list(np.eye(len(theta))), serial=serial)
        rows, slopes = zip(*columns, strict=True)
    hessian = np.array(rows)
    return -(hessian + hessian.T) / 2, None if still is None else np.stack(slopes, axis=-1)

"""A likelihood as a function of the unconstrained vector, with two compiled functions in all."""

import concurrent.futures
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpareto.inference.space import Space
from jaxpareto.likelihoods.base import Likelihood, guarded_contributions
from jaxpareto.numerics.compiling import HASTY, tuned_jit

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


def _curvature(likelihood: Likelihood, space: Space, theta: Array, direction: Array) -> Array:
    gradient = jax.grad(
        lambda theta: jnp.sum(guarded_contributions(likelihood, space.model(theta)))
    )
    return jax.jvp(gradient, (theta,), (direction,))[1]


_optimised, _hasty = tuned_jit()(_curvature), tuned_jit(options=HASTY)(_curvature)


def evaluate(likelihood: Likelihood, space: Space, theta: np.ndarray) -> Point:
    """The value, and each day's gradient, whose outer products estimate the information."""
    size = len(theta)
    calls = -(-size // TANGENTS)
    basis = np.eye(calls * -(-size // calls), size).reshape(calls, -1, size)
    parts = [_scores(likelihood, space, theta, part) for part in basis]
    scores = np.hstack([part[1] for part in parts])[:, :size]
    with np.errstate(all="ignore"):
        return Point(theta, float(parts[0][0]), scores.sum(axis=0), scores.T @ scores, scores)


def prepare_information(
    likelihood: Likelihood, space: Space, theta: np.ndarray, reused: bool
) -> Callable[[Likelihood, np.ndarray], np.ndarray]:
    """A function for minus the Hessian, which compiles in the background until it is called.

    `reused` says that many fits will share the compilation.
    """
    work = int(likelihood.record.events) * len(likelihood.sites) * len(theta)
    work *= likelihood.points_per_term or 10 * len(likelihood.sites)
    column = (_optimised if reused or work > SMALL_HESSIAN else _hasty).outermost

    def prepare() -> None:
        with jax.enable_x64():  # the caller may have set it for its own thread only
            column.lower(likelihood, space, theta, theta).compile()

    pool = concurrent.futures.ThreadPoolExecutor(1)
    pool.submit(prepare)
    pool.shutdown(wait=False)

    def information(likelihood: Likelihood, theta: np.ndarray) -> np.ndarray:
        pool.shutdown()
        hessian = np.array([column(likelihood, space, theta, unit) for unit in np.eye(len(theta))])
        return -(hessian + hessian.T) / 2

    return information

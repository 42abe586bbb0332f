"""A likelihood as a function of the unconstrained vector, with two compiled functions in all."""

import concurrent.futures
import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpareto.inference.space import Space
from jaxpareto.likelihoods.base import Likelihood, guarded_contributions
from jaxpareto.numerics.compiling import HOT, QUICK, tuned_jit

#: Tangents that go through the likelihood together.
TANGENTS = 32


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


@tuned_jit(HOT)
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


@tuned_jit(QUICK)
def _curvature(likelihood: Likelihood, space: Space, theta: Array, direction: Array) -> Array:
    gradient = jax.grad(
        lambda theta: jnp.sum(guarded_contributions(likelihood, space.model(theta)))
    )
    return jax.jvp(gradient, (theta,), (direction,))[1]


def evaluate(likelihood: Likelihood, space: Space, theta: np.ndarray) -> Point:
    """The value, and each day's gradient, whose outer products estimate the information."""
    size = len(theta)
    calls = -(-size // TANGENTS)
    basis = np.eye(calls * -(-size // calls), size).reshape(calls, -1, size)
    parts = [_scores(likelihood, space, theta, part) for part in basis]
    scores = np.hstack([part[1] for part in parts])[:, :size]
    with np.errstate(all="ignore"):
        return Point(theta, float(parts[0][0]), scores.sum(axis=0), scores.T @ scores, scores)


def information(likelihood: Likelihood, space: Space, theta: np.ndarray) -> np.ndarray:
    """Minus the Hessian, by automatic differentiation, one column at a time."""
    hessian = np.array([_curvature(likelihood, space, theta, unit) for unit in np.eye(len(theta))])
    return -(hessian + hessian.T) / 2


@contextlib.contextmanager
def hessian_compiling(likelihood: Likelihood, space: Space, theta: np.ndarray) -> Iterator[None]:
    """Compile for `information` in the background, while the body searches for the maximum."""

    def prepare() -> None:
        with jax.enable_x64():  # the caller may have set it for its own thread only
            _curvature.outermost.lower(likelihood, space, theta, theta).compile()

    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        pool.submit(prepare)
        yield

"""A likelihood as a function of the unconstrained vector, with two compiled functions in all."""

import contextlib
import functools
import operator
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpareto.common.types import PyTree
from jaxpareto.likelihoods.base import Likelihood, guarded_contributions
from jaxpareto.likelihoods.kinds import PAIRWISE
from jaxpareto.runtime.compiling import tuned_jit, unoptimised
from jaxpareto.runtime.platforms import platform_of
from jaxpareto.runtime.threads import in_background, map_threads, one_blas_thread
from jaxpareto.search.space import Space
from jaxpareto.search.stencils import Difference, Stencil

#: Tangents that go through the likelihood together.
TANGENTS = 32

#: Below this many operations in a Hessian, roughly, optimising its code costs more than it saves.
#: The second number is for pairs whose terms are read from tables.
SMALL_HESSIAN, SMALL_TABLE_HESSIAN = 3 * 10**7, 10**8

#: Above this many, one value of the likelihood takes seconds, and a fit asks for as few as it can.
LARGE_HESSIAN = 10**9

#: A gradient in the parameters, and any (1 + days, D) in the data; or the change of those.
Gradients = tuple[np.ndarray, np.ndarray | None]


class Point(NamedTuple):
    """What an optimiser knows at one place."""

    theta: np.ndarray
    value: float
    gradient: np.ndarray
    #: (p, p) positive semidefinite, and of the size of minus the Hessian.
    metric: np.ndarray
    #: (days, p) the gradient of each day's term, or no rows if there are no such terms.
    scores: np.ndarray = np.zeros((0, 0))

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.value) and np.isfinite(self.metric).all())


def _contributions(likelihood: Likelihood, space: Space, theta: Array, tables: PyTree) -> Array:
    return guarded_contributions(likelihood, space.model(theta)._with_host_tables(tables))


@tuned_jit()
def _scores(
    likelihood: Likelihood, space: Space, theta: Array, basis: Array, tables: PyTree
) -> tuple[Array, Array]:
    def along(direction: Array) -> tuple[Array, Array]:
        return jax.jvp(
            lambda theta: _contributions(likelihood, space, theta, tables), (theta,), (direction,)
        )

    values, scores = jax.vmap(along, out_axes=(None, 1))(basis)
    return jnp.sum(values), scores


@tuned_jit()
def _gradient(
    likelihood: Likelihood, space: Space, theta: Array, still: Array | None, tables: PyTree
) -> tuple[Array, Array | None]:
    """The gradient in theta, which is NaN outside the domain, and that in the log data.

    `still` is zeros (1 + days, D), or None to leave the data out.
    """

    def value(theta: Array, change: Array | None) -> Array:
        moved = likelihood if change is None else likelihood.shifted(change)
        return jnp.sum(_contributions(moved, space, theta, tables))

    total, (gradient, slopes) = jax.value_and_grad(value, (0, 1))(theta, still)
    return jnp.where(jnp.isfinite(total), gradient, jnp.nan), slopes


@tuned_jit()
def _curvature(
    likelihood: Likelihood, space: Space, theta: Array, still: Array | None, direction: Array
) -> tuple[Array, Array | None]:
    """The derivative of `_gradient` along a `direction`."""
    return jax.jvp(
        lambda at: _gradient(likelihood, space, at, still, None), (theta,), (direction,)
    )[1]


@tuned_jit()
def _shifted(likelihood: Likelihood, change: Array) -> Likelihood:
    return likelihood.shifted(change)


def _bases(size: int) -> np.ndarray:
    """(calls, tangents, size) the unit vectors, in equal groups that end in zeros."""
    calls = -(-size // TANGENTS)
    return np.eye(calls * -(-size // calls), size).reshape(calls, -1, size)


def evaluate(
    likelihood: Likelihood, space: Space, theta: np.ndarray, tables: PyTree = None
) -> Point:
    """The value, and each day's gradient, whose outer products estimate the information."""
    parts = [_scores(likelihood, space, theta, basis, tables) for basis in _bases(len(theta))]
    scores = np.hstack([part[1] for part in parts])[:, : len(theta)]
    with np.errstate(all="ignore"):
        metric = scores.T @ scores + np.diag(space.on_chart("precision", 0.0))
        return Point(theta, float(parts[0][0]), scores.sum(axis=0), metric, scores)


class Objective:
    """A likelihood over a space, which decides how its programs are compiled and scheduled.

    `with_data` asks for the derivatives in the data too. `in_batch` says that many fits share what
    is compiled, so that all of it is worth optimising. `hessian` is among `HESSIANS`.
    """

    def __init__(
        self, likelihood: Likelihood, space: Space, with_data: bool, in_batch: bool, hessian: str
    ) -> None:
        self.space, self._with_data = space, with_data
        points, sites = likelihood.points_per_term, len(likelihood.sites)
        work = int(likelihood.record.events) * sites * len(space.free) * (points or 10 * sites)
        self.is_large = not in_batch and work > LARGE_HESSIAN
        # Padding copies the tables, to save a compilation that a large fit would not notice.
        self.likelihood = likelihood if self.is_large else likelihood.rounded()
        self._small = not in_batch and work <= SMALL_HESSIAN
        on_cpu = platform_of(self.likelihood) == "cpu"
        # Where the CPU kernels do the work, what XLA compiles around them need not be quick.
        self._plain = (
            self._small and on_cpu and likelihood._runs_in_kernels(space.model(space.start()))
        )
        self._exact = hessian == "autodiff" or (hessian == "auto" and not on_cpu)
        # Fits that share a compilation gain more from compiled tables, which are quicker to run.
        self._has_host_tables = on_cpu and not in_batch and not self._exact
        # Reading those tables for each pair is hardly quicker for being optimised.
        if likelihood.kind == PAIRWISE.name and work <= SMALL_TABLE_HESSIAN:
            self._plain = self._tables(space.start()) is not None
            self._small |= self._plain
        # Large problems make one call at a time, for the sake of memory.
        self._serial = not self._small or likelihood.mesh is not None
        #: Lattice terms factorise small matrices; a lone gradient score gains from BLAS threads.
        self.running = one_blas_thread if in_batch or points else contextlib.nullcontext()

    def __call__(self, theta: np.ndarray) -> Point:
        return self._of(self.likelihood, theta)

    def _of(self, likelihood: Likelihood, theta: np.ndarray) -> Point:
        with unoptimised(self._plain):
            return evaluate(likelihood, self.space, theta, self._tables(theta))

    def _tables(self, theta: np.ndarray) -> PyTree:
        if not self._has_host_tables:
            return None
        for_pairs = self.likelihood.kind == PAIRWISE.name
        return self.space.model(theta)._host_tables(for_pairs, self.space.held_names)

    def tune(self, theta: np.ndarray) -> None:
        """Set the likelihood's variable orders and proposals at `theta`."""
        with unoptimised(self._small):
            self.likelihood = self.likelihood.refresh(self.space.model(theta))

    def start(self, theta: np.ndarray) -> None:
        """Tune, compile the value, and start compiling `information`, which goes on meanwhile."""
        self.tune(theta)
        problem, tables = (self.likelihood, self.space, theta), self._tables(theta)
        # Tracing holds the interpreter and compiling does not, so each overlaps with the other.
        with unoptimised(self._plain):
            scores = _scores.lower(*problem, _bases(len(theta))[0], tables)
        shape = 1 + scores.out_info[1].shape[0], len(self.likelihood.sites)
        dtype = np.float32 if self.is_large else float  # for the slopes in the data, to save memory
        self._still = np.zeros(shape, dtype) if self._with_data else None
        with unoptimised(self._small):
            second = _curvature if self._exact else _gradient
            rest = (self._still, theta) if self._exact else (self._still, tables)
            lowered = in_background(lambda: second.lower(*problem, *rest))
        scores.compile()
        self._compiling = in_background(lambda: lowered.result().compile())

    def replicates(self, theta: np.ndarray, count: int) -> list[Point]:
        """The point at `theta` under further randomisations."""
        others = self.likelihood.replicates(count)
        at_theta = functools.partial(self._of, theta=theta)
        return list(map_threads(at_theta, others, serial=self._serial))

    def scores_after(self, theta: np.ndarray, changes: Sequence[np.ndarray]) -> list[np.ndarray]:
        """(days, p) the scores after each of some `changes`, as in `Likelihood.shifted`."""
        assert self._still is not None
        padding = [(0, len(self._still) - len(changes[0])), (0, 0)]

        def scores(change: np.ndarray) -> np.ndarray:
            # A compiled call would copy all the tables that it leaves as they are.
            shifted = type(self.likelihood).shifted if self.is_large else _shifted
            with unoptimised(self._small):
                moved = shifted(self.likelihood, jnp.asarray(np.pad(change, padding)))
            return self._of(moved, theta).scores

        return list(map_threads(scores, changes, serial=self._serial))

    def _exact_columns(self, stencil: Stencil) -> Iterator[Gradients]:
        """The change of the gradients over each step, by autodiff."""

        def column(step: np.ndarray) -> Gradients:
            problem = self.likelihood, self.space, stencil.estimate, self._still
            return jax.device_get(_curvature(*problem, step))

        return map_threads(column, list(stencil.steps.T), serial=self._serial)

    def _gradients(self, theta: np.ndarray) -> Gradients:
        problem = self.likelihood, self.space, theta, self._still
        return jax.device_get(_gradient(*problem, self._tables(theta)))

    def _differenced_columns(self, stencil: Stencil) -> Iterator[Gradients]:
        """The same by differences. A large problem has small errors, and so short steps."""
        differences = [stencil.difference(step, self.is_large) for step in stencil.steps.T]
        shared = []
        if any(difference.at_estimate for difference in differences):
            shared.append(self._gradients(stencil.estimate))

        def column(difference: Difference) -> Gradients:
            weights = difference.weights + (difference.at_estimate,) * len(shared)
            gradients = [*map(self._gradients, difference.places), *shared]
            return jax.tree.map(lambda *parts: sum(map(operator.mul, weights, parts)), *gradients)

        return map_threads(column, differences, serial=self._serial)

    def information(self, point: Point) -> tuple[np.ndarray, np.ndarray | None]:
        """Minus the Hessian, and the derivatives (1 + days, D, p) of the gradient in the data."""
        stencil = Stencil.of(self.space, point.theta, point.metric)
        steps = stencil.steps
        columns = self._exact_columns if self._exact else self._differenced_columns
        self._compiling.result()
        rows = np.zeros(steps.shape)
        in_data = None
        if self._still is not None:
            in_data = np.zeros((*self._still.shape, len(steps)), self._still.dtype)
        with unoptimised(self._small):
            for number, (rows[number], slopes) in enumerate(columns(stencil)):
                if in_data is not None:
                    in_data[..., number] = slopes
                del slopes
        inverse = np.linalg.inv(steps)
        hessian = rows.T @ inverse
        if in_data is not None:
            for some_days in np.array_split(in_data, 16):  # in place, as it may be gigabytes
                some_days[:] = np.nan_to_num(some_days) @ inverse
        return -(hessian + hessian.T) / 2, in_data

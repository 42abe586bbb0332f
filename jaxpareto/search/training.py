"""A search by an optax optimiser, whose steps run on the device in blocks.

It minimises minus the log-likelihood of an average event, in the coordinates of the built-in
search. Between blocks the host reports progress, and sees how far the maximum still is.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxpareto.common.checks import check_count
from jaxpareto.common.types import Key, PyTree
from jaxpareto.likelihoods.base import Likelihood, guarded_contributions
from jaxpareto.runtime.compiling import tuned_jit
from jaxpareto.search.ascent import Ascent, Limits, ascend, distance_left
from jaxpareto.search.objective import Objective, Point
from jaxpareto.search.space import Space

#: Steps in a block, and how close to the maximum counts as there, in standard errors.
WHOLE_DATA, MINIBATCHES = (5, 0.05), (50, 1.0)

#: The most steps of the built-in search from there.
LAST_STEPS = 50


class _Progress(NamedTuple):
    theta: Array
    #: The last place with a finite value.
    sound: Array
    state: PyTree
    key: Key


@tuned_jit("optimizer", "batch_size")
def _steps(
    optimizer: Any,
    batch_size: int | None,
    likelihood: Likelihood,
    space: Space,
    limits: Limits,
    progress: _Progress,
    count: Array,
) -> tuple[_Progress, Array]:
    """The progress after `count` steps, and the mean of the places on the way."""
    lower, upper = limits

    def step(_: Array, carry: tuple[_Progress, Array]) -> tuple[_Progress, Array]:
        (theta, sound, state, key), total = carry
        key, own = jax.random.split(key)
        batch = likelihood if batch_size is None else likelihood.minibatch(own, batch_size)

        def loss(theta: Array) -> Array:
            inside = jnp.where(theta < lower, lower, jnp.where(theta > upper, upper, theta))
            values = guarded_contributions(batch, space.model(inside))
            return -jnp.sum(values) / likelihood.record.events

        value, slope = jax.value_and_grad(loss)(theta)
        slope = jnp.where(jnp.where(slope < 0, theta >= upper, theta <= lower), 0, slope)

        def advance() -> _Progress:
            change, new = optimizer.update(
                slope, state, theta, value=value, grad=slope, value_fn=loss
            )
            moved = jnp.where(jnp.isfinite(change).all(), theta + change, theta)
            return _Progress(jnp.clip(moved, lower, upper), theta, new, key)

        def retreat() -> _Progress:
            return _Progress((theta + sound) / 2, sound, state, key)

        new = lax.cond(jnp.isfinite(value) & jnp.isfinite(slope).all(), advance, retreat)
        return new, total + new.sound

    progress, total = lax.fori_loop(0, count, step, (progress, jnp.zeros_like(progress.theta)))
    return progress, total / count


def check_optimizer(optimizer: Any, batch_size: int | None) -> None:
    """Refuse anything but an optax optimiser or None, and minibatches without one."""
    if optimizer is None and batch_size is not None:
        raise ValueError("batch_size needs an optax optimizer, such as optimizer=optax.adam(0.05).")
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise ValueError(
            "optimizer must be an optax optimiser, such as optax.lbfgs() or optax.adam(0.05), not "
            f"{optimizer!r}."
        )
    if batch_size is not None:
        check_count("batch_size", batch_size)


class Training:
    """One run of an optimiser. Its state, and so any schedule, goes on from call to call."""

    def __init__(self, optimizer: Any, batch_size: int | None, space: Space, key: Key) -> None:
        import optax

        self._method = optax.with_extra_args_support(optimizer), batch_size
        self._space, self._limits, theta = space, space.limits(), jnp.asarray(space.start())
        # No leaf may be weakly typed, or the second block would be compiled anew.
        state = jax.tree.map(lambda a: jnp.asarray(a, jnp.result_type(a)), optimizer.init(theta))
        self._progress = _Progress(theta, theta, state, key)
        self._block, self._tolerance = WHOLE_DATA if batch_size is None else MINIBATCHES
        self._means: list[np.ndarray] = []
        #: How far from the maximum the optimiser itself has stopped, in standard errors.
        self.distance = np.inf

    def advance(self, likelihood: Likelihood, count: int) -> np.ndarray:
        """Take `count` steps, and give the last place with a finite value."""
        problem = likelihood, self._space, self._limits
        self._progress, mean = _steps(*self._method, *problem, self._progress, np.int64(count))
        self._means.append(np.asarray(mean))
        return np.asarray(self._progress.sound)

    def _best(self, objective: Objective, theta: np.ndarray) -> Point:
        """`theta`, or with minibatches the mean of the later half of the path if that is higher."""
        places = [theta]
        if self._method[1] is not None:
            places.append(np.mean(self._means[len(self._means) // 2 :], axis=0))
        return max(map(objective, places), key=lambda at: at.value if at.is_finite else -np.inf)

    def ascend(
        self,
        objective: Objective,
        point: Point,
        tolerance: float,
        max_steps: int,
        report: Callable[[Point, int], None],
    ) -> Ascent:
        """As `ascent.ascend`, which finishes the climb once the optimiser is near the maximum.

        On a ridge, standard errors from a tenth of one away can be off by a fifth.
        """
        steps = 0
        while True:
            self.distance, pinned = distance_left(point, self._limits)
            if self.distance < max(tolerance, self._tolerance):
                last = ascend(objective, point, self._limits, tolerance, LAST_STEPS)
                return last._replace(steps=steps)
            if steps == max_steps:
                return Ascent(point, "iterations", pinned, steps)
            count = min(self._block, max_steps - steps)
            reached = self._best(objective, self.advance(objective.likelihood, count))
            point, steps = reached if reached.is_finite else point, steps + count
            report(point, count)

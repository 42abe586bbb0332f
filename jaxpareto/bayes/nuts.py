"""The No-U-Turn sampler of TensorFlow Probability, started and preconditioned at the mode.

This is the only module that uses TensorFlow Probability, which is imported on first use because
that takes seconds.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy import special

from jaxpareto.bayes.tfp import tfp
from jaxpareto.common.checks import check_count, check_probability
from jaxpareto.common.progress import progress_bar
from jaxpareto.common.types import Key
from jaxpareto.runtime.compiling import tuned_jit
from jaxpareto.runtime.threads import map_threads, one_blas_thread
from jaxpareto.search.ascent import ascend
from jaxpareto.search.objective import Point

#: A log density, as a callable pytree.
Density = Callable[[Array], Array]

#: A trajectory is cut off after 2**depth - 1 steps.
MAX_TREE_DEPTH = 7

#: Steps that a chain takes between two reports of progress.
STRIDE = 10


@dataclasses.dataclass(frozen=True)
class Settings:
    """How long to sample. `num_samples` and `num_warmup` are for each chain."""

    num_samples: int
    num_chains: int
    num_warmup: int
    target_acceptance: float
    progress: bool | None
    max_tree_depth: int = MAX_TREE_DEPTH

    def __post_init__(self) -> None:
        check_count("num_samples", self.num_samples, 8)
        check_count("num_chains", self.num_chains)
        check_count("num_warmup", self.num_warmup, 0)
        check_count("max_tree_depth", self.max_tree_depth, 1, 15)
        check_probability("target_acceptance", self.target_acceptance)


@tuned_jit()
def _value_and_gradient(density: Density, position: Array) -> tuple[Array, Array]:
    return jax.value_and_grad(density)(position)


def find_mode(density: Density, start: np.ndarray, metric: np.ndarray) -> np.ndarray:
    """Climb the log `density`, a callable pytree, with a rough guess at its curvature."""

    def evaluate(position: np.ndarray) -> Point:
        value, gradient = _value_and_gradient(density, position)
        return Point(position, float(value + 0 * gradient.sum()), np.asarray(gradient), metric)

    point = evaluate(start)
    if not point.is_finite:
        raise ValueError("The posterior density is zero at the starting values. Check the priors.")
    return ascend(evaluate, point, (start - 1e6, start + 1e6), 0.05, 150).point.theta


def _precondition(density: Density, mode: np.ndarray, metric: np.ndarray) -> np.ndarray:
    """A root of the covariance of the Gaussian approximation at `mode`.

    Differences of the gradient over about a standard deviation suit a sampler better than the
    Hessian at one point, and need no further compilation.
    """
    root = np.linalg.inv(np.linalg.cholesky(metric)).T
    for length in (0.1, 0.7):
        slopes = [
            [_value_and_gradient(density, mode + side * length * column)[1] for column in root.T]
            for side in (-1, 1)
        ]
        curvature = (np.array(slopes[0]) - np.array(slopes[1])) @ root / (2 * length)
        if not np.isfinite(curvature).all():
            break
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        root = root @ vectors / np.sqrt(np.maximum(np.abs(values), 0.01))
    return root


@tuned_jit("depth")
def _transition(
    density: Density, mode: Array, root: Array, state: tuple, step_size: Array, key: Key, depth: int
) -> tuple[tuple, tuple]:
    """One NUTS step in whitened coordinates. `state` is a position, its value and its gradient."""

    def target(position: Array) -> Array:
        value = density(mode + root @ position)
        return jnp.where(jnp.isnan(value), -jnp.inf, value)

    position, value, gradient = state
    kernel = functools.partial(tfp().mcmc.NoUTurnSampler, step_size=step_size, max_tree_depth=depth)
    # Starting from a stand-in spares compiling the density a second time.
    previous = kernel(jnp.sum).bootstrap_results(position)
    previous = previous._replace(target_log_prob=value, grads_target_log_prob=[gradient])
    position, result = kernel(target).one_step(position, previous, seed=key)
    state = position, result.target_log_prob, result.grads_target_log_prob[0]
    return state, (jnp.exp(result.log_accept_ratio), result.has_divergence, result.leapfrogs_taken)


class Chains(NamedTuple):
    #: (chains, draws, p).
    positions: np.ndarray
    #: (chains, draws) each.
    diverging: np.ndarray
    leapfrogs: np.ndarray
    max_tree_depth: int


def _start(
    key: Key, density: Density, mode: np.ndarray, root: np.ndarray, count: int
) -> list[tuple]:
    """A state for each chain: a draw of the Gaussian approximation, moved to a finite density."""
    states = []
    for position in np.asarray(jax.random.normal(key, (count, len(mode)))):
        for shrink in (1.0, 0.5, 0.1, 0.0):
            value, gradient = _value_and_gradient(density, mode + root @ (shrink * position))
            if np.isfinite(value):
                break
        states.append((shrink * position, np.asarray(value), np.asarray(gradient) @ root))
    return states


def sample(
    key: Key,
    density: Density,
    mode: np.ndarray,
    metric: np.ndarray,
    settings: Settings,
    serial: bool = False,
) -> Chains:
    """Run the chains, side by side unless `serial`, with one step size that warm-up tunes.

    `metric` is a rough guess at the curvature of the log `density` at its `mode`.
    """
    count, warmup, depth = settings.num_chains, settings.num_warmup, settings.max_tree_depth
    root, total = _precondition(density, mode, metric), warmup + settings.num_samples
    start_key, key = jax.random.split(key)
    states = _start(start_key, density, mode, root, count)
    keys = np.asarray(jax.random.key_data(jax.random.split(key, (total, count))))[..., :2]
    log_step = np.log(0.9 * len(mode) ** -0.25)

    def walk(turns: range, chain: int) -> list[np.ndarray]:
        """A row for each turn: acceptance, divergence, leapfrog steps, and then the position."""
        rows = []
        for key in keys[turns, chain]:
            move = _transition(density, mode, root, states[chain], np.exp(log_step), key, depth)
            states[chain], facts = jax.device_get(move)
            rows.append(np.append(facts, states[chain][0]))
        return rows

    def advance(turns: range) -> np.ndarray:
        # The first turn compiles, which threads would each do again.
        alone = serial or turns.start == 0
        rows = list(map_threads(functools.partial(walk, turns), range(count), serial=alone))
        bar.update(len(turns))
        return np.array(rows)

    lenient = jax.numpy_rank_promotion("allow")  # TensorFlow Probability relies on it
    with progress_bar(settings.progress, "Sampling", total) as bar, lenient, one_blas_thread:
        history = []
        for turn in range(warmup):
            accepted = np.nan_to_num(advance(range(turn, turn + 1))[..., 0])
            error = accepted.mean() - settings.target_acceptance
            history.append(log_step + 2 * error / (turn + 2) ** 0.6)
            log_step = history[-1] if turn < warmup - 1 else np.mean(history[warmup // 2 :])
        strides = (range(turn, min(turn + STRIDE, total)) for turn in range(warmup, total, STRIDE))
        kept = np.concatenate([advance(turns) for turns in strides], axis=1)
    return Chains(mode + kept[..., 3:] @ root.T, kept[..., 1] > 0, kept[..., 2].astype(int), depth)


@jax.jit
def _convergence(scores: Array, folded: Array) -> tuple[Array, Array]:
    mcmc = tfp().mcmc
    r_hat = jnp.sqrt(jnp.maximum(*map(mcmc.potential_scale_reduction, (scores, folded))))
    return r_hat, mcmc.effective_sample_size(
        scores, filter_threshold=None, filter_beyond_positive_pairs=True, cross_chain_dims=1
    )


def convergence(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rank-normalised split R-hat and bulk effective sample size of (chains, draws, p) values."""
    half = values.shape[1] // 2
    split = np.concatenate([values[:, :half], values[:, -half:]]).swapaxes(0, 1)

    def normal_scores(draws: np.ndarray) -> np.ndarray:
        flat = pd.DataFrame(draws.reshape(-1, draws.shape[-1]))
        return special.ndtri((flat.rank().to_numpy() - 0.375) / (len(flat) + 0.25)).reshape(
            draws.shape
        )

    folded = np.abs(split - np.median(split, axis=(0, 1)))
    with jax.numpy_rank_promotion("allow"):
        r_hat, size = _convergence(normal_scores(split), normal_scores(folded))
    # Negative autocorrelation can make the estimate absurdly large, or negative.
    total = 2 * half * len(values)
    cap = total * np.log10(total)
    return np.asarray(r_hat), np.where(size < 0, cap, np.minimum(size, cap))

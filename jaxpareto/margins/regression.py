"""Regressions at all sites at once, in which some coefficients may be common to the sites.

A `design` is (K, D, k): K entries at each of D sites, with k columns. Coefficients are (D, m, k),
for m parameters that are each linear in the columns.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from jaxpareto.common.checks import option_error
from jaxpareto.coordinates.covariates import SEASONAL, Covariates

MAX_STEPS = 200


def matrix_power(matrices: np.ndarray, exponent: float) -> np.ndarray:
    """Of symmetric matrices, with their eigenvalues kept positive."""
    values, vectors = np.linalg.eigh(matrices)
    values = np.maximum(values, 1e-9 * values[..., -1:] + 1e-300)
    return (vectors * values[..., None, :] ** exponent) @ vectors.mT


class Pattern(NamedTuple):
    """(m, k) each: which coefficients are estimated, and which of those all sites share."""

    free: np.ndarray
    shared: np.ndarray

    def solve(self, information: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """The step (..., D, m k) for each site's `information` (D, m k, m k) and its `scores`."""
        own, common = (np.flatnonzero(self.free & side) for side in (~self.shared, self.shared))
        inverse = np.linalg.pinv(information[:, own[:, None], own], hermitian=True)
        steps = np.zeros_like(scores)
        steps[..., own] = np.einsum("dij,...dj->...di", inverse, scores[..., own])
        if len(common):
            cross = information[:, own[:, None], common]
            lean = inverse @ cross
            left = np.sum(information[:, common[:, None], common] - cross.mT @ lean, axis=0)
            pull = scores[..., common].sum(-2) - np.einsum(
                "dij,...di->...j", lean, scores[..., own]
            )
            step = pull @ np.linalg.pinv(left, hermitian=True)
            steps[..., common] = step[..., None, :]
            steps[..., own] -= np.einsum("dij,...j->...di", lean, step)
        return steps

    def together(self, reduce: Callable, values: np.ndarray) -> np.ndarray:
        """`values` (D,), reduced over all sites if they share anything."""
        return np.full(len(values), reduce(values)) if (self.free & self.shared).any() else values


def quantile_regression(
    x: np.ndarray, design: np.ndarray, quantile: float, pattern: Pattern
) -> np.ndarray:
    """(D, k) the coefficients for `x` (days, D), with NaN for missing, and one `design` (days, k).

    It is the primal-dual interior point method of Portnoy and Koenker (1997).
    """
    seen, count = ~np.isnan(x.T), design.shape[1]
    products = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
    coefficients = np.zeros((len(seen), count))
    coefficients[:, 0] = np.nanquantile(x, quantile, axis=0)
    residual, spread = np.nan_to_num(x.T - coefficients[:, :1]), np.nanstd(x, axis=0)[:, None]
    share = np.full(seen.shape, 1 - quantile)  # ends at 1 above the line, and at 0 below it
    under, over = (np.maximum(side * residual, 0) + spread / 10 for side in (-1, 1))

    def reach(*shrinking: np.ndarray) -> np.ndarray:
        fastest = np.max([np.max(rate, axis=1) for rate in shrinking], axis=0)
        return 0.99 / np.maximum(pattern.together(np.max, fastest), 0.99)[:, None]

    for _ in range(MAX_STEPS):
        gap = np.sum(share * under + (1 - share) * over, axis=1, where=seen) / seen.sum(axis=1)
        if np.all(gap < 1e-7 * spread[:, 0]):
            break
        target = np.maximum(0.1 * pattern.together(np.mean, gap)[:, None], 1e-8 * spread.min())
        low, high = 1 / share, 1 / (1 - share)
        weight, pull = seen / (under * low + over * high), over - under + target * (low - high)
        information = (weight @ products).reshape(-1, count, count)
        step = pattern.solve(information, (weight * pull) @ design)
        move = weight * (pull - step @ design.T)
        fall, rise = move * low, move * high
        to_under = seen * (target * low - under * (1 + fall))
        to_over = seen * (target * high - over * (1 - rise))
        share += reach(-fall, rise) * move
        length = reach(-to_under / under, -to_over / over)
        under, over = under + length * to_under, over + length * to_over
        coefficients += length * step
    return coefficients


class Entries(Protocol):
    """Observations (K, D), whose law has m parameters (m, K, D) of order one."""

    def loglik(self, parameters: np.ndarray) -> np.ndarray:
        """(D,) the log-likelihood; -inf or NaN outside the law's support."""

    def scores(self, parameters: np.ndarray) -> np.ndarray:
        """(K, D, m) each entry's derivatives; zero for one that is not observed."""


class Regression(NamedTuple):
    """Maximum likelihood for parameters that are linear in a design."""

    entries: Entries
    design: np.ndarray
    pattern: Pattern

    def parameters(self, coefficients: np.ndarray) -> np.ndarray:
        return np.einsum("tdk,dmk->mtd", self.design, coefficients)

    def loglik(self, coefficients: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = self.entries.loglik(self.parameters(coefficients))
        return np.where(values < np.inf, values, -np.inf)

    def _expanded(self, scores: np.ndarray) -> np.ndarray:
        scores = np.nan_to_num(scores, posinf=0, neginf=0)
        return (scores[..., None] * self.design[:, :, None]).reshape(*scores.shape[:2], -1)

    def scores(self, coefficients: np.ndarray) -> np.ndarray:
        """(K, D, m k)."""
        return self._expanded(self.entries.scores(self.parameters(coefficients)))

    def information(self, coefficients: np.ndarray) -> np.ndarray:
        """(D, m k, m k) minus the Hessian, by differences of the scores."""
        parameters, rows = self.parameters(coefficients), []
        for step in 1e-5 * np.eye(len(parameters))[..., None, None]:
            with np.errstate(invalid="ignore"):
                change = self.entries.scores(parameters - step) - self.entries.scores(
                    parameters + step
                )
            rows.append(
                self.design.transpose(1, 2, 0) @ self._expanded(change).swapaxes(0, 1) / 2e-5
            )
        matrix = np.concatenate(rows, axis=1) * np.outer(self.pattern.free, self.pattern.free)
        return (matrix + matrix.mT) / 2

    def maximise(self, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients, by Newton's method from a possible `start`, and (D,) which
        converged."""
        best, value, together = start.copy(), self.loglik(start), self.pattern.together
        stuck = np.zeros(len(start), bool)
        for _ in range(MAX_STEPS):
            sizes, axes = np.linalg.eigh(self.information(best))
            score = self.scores(best).sum(axis=0)
            step = self.pattern.solve((axes * np.abs(sizes)[:, None]) @ axes.mT, score)
            converged = together(np.sum, np.sum(step * score, axis=1)) < 1e-8
            waiting, longest = ~(converged | stuck), together(np.max, np.abs(step).max(axis=1))
            if not waiting.any():
                break
            step = step.reshape(best.shape) / np.maximum(2 * longest, 1)[:, None, None]
            for halving in range(25):
                trial = self.loglik(best + step / 2**halving)
                better = waiting & (together(np.sum, trial) > together(np.sum, value))
                best[better], value[better] = (best + step / 2**halving)[better], trial[better]
                if not (waiting := waiting & ~better).any():
                    break
            stuck |= waiting
        return best, converged

    def effects(self, coefficients: np.ndarray) -> np.ndarray:
        """(K, D, m, k) what each entry adds to the coefficients' errors.

        As in `tail_effects`, the information sets their size, and the scores how they go together.
        """
        scores = self.scores(coefficients) * self.pattern.free.ravel()
        information, spread = (
            self.information(coefficients),
            np.einsum("tdi,tdj->dij", scores, scores),
        )
        sizes = np.linalg.eigvalsh(information)
        irregular = sizes[:, 0] < -1e-9 * sizes[:, -1]
        information = np.where(irregular[:, None, None], spread, information)
        scaling = matrix_power(information, 0.5) @ matrix_power(spread, -0.5)
        steps = self.pattern.solve(information, np.einsum("dij,tdj->tdi", scaling, scores))
        return steps.reshape(len(scores), *coefficients.shape)


def shared_columns(names: tuple[str, ...], common_slopes: bool | str | Sequence[str]) -> np.ndarray:
    """(1 + q,) which columns of a design the sites share, from True, False or names."""
    if isinstance(common_slopes, bool | np.bool_):
        return np.append(False, np.full(len(names), common_slopes))
    wanted = set(np.atleast_1d(common_slopes).tolist())
    if "season" in wanted and "season" not in names:
        wanted = wanted - {"season"} | {"cos", "sin"} | set(SEASONAL) & set(names)
    if unknown := wanted - set(names):
        raise ValueError(
            f"common_slopes names {unknown.pop()!r}, but the covariates are {list(names)}."
        )
    return np.array([False, *(name in wanted for name in names)])


def pattern_of(
    covariates: Covariates,
    common_slopes: bool | str | Sequence[str],
    varying_shape: bool,
    common_shape: bool,
) -> Pattern:
    """For a location, a log scale and a shape."""
    shared = np.tile(shared_columns(covariates.names, common_slopes), (3, 1))
    free = np.ones_like(shared)
    free[2, 1:], shared[2] = varying_shape, shared[2] | common_shape
    return Pattern(free, shared)


def refuse_slopes(**options: object) -> None:
    """Refuse options that are of use only with covariates."""
    for name, value in options.items():
        if value:
            raise option_error(f"{name} needs covariates. Give them as varying=.", "varying")

"""Maximising a `PairSummary`, with or without a penalised warp.

JAX differentiates the three steps: the warp of the sites, the separation of each pair, and the
model's table. The chain rule joins them here, which keeps each compiled program small.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array
from numpy.polynomial import chebyshev

from jaxpareto.common.types import Numbers, PyTree
from jaxpareto.coordinates.places import Places
from jaxpareto.coordinates.sites import Sites
from jaxpareto.likelihoods.pair_summary import PairSummary, table, without_structure
from jaxpareto.models.interface import Model
from jaxpareto.models.warping import Knots, drifted, structure_of, with_structure
from jaxpareto.runtime.compiling import tuned_jit, unoptimised
from jaxpareto.search.ascent import Ascent, ascend
from jaxpareto.search.objective import Point
from jaxpareto.search.space import Space
from jaxpareto.search.warp_modes import Modes

#: The separations of the table.
SEPARATIONS = 20

#: A search stops this close to the maximum, in standard errors that take the pairs as independent.
TOLERANCE, ROUGH, MAX_STEPS = 0.2, 1.0, 100

_NODES = chebyshev.chebpts1(SEPARATIONS)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, SEPARATIONS - 1))
_SLOPES = chebyshev.chebvander(_NODES, SEPARATIONS - 2) @ chebyshev.chebder(_TO_SERIES)


class _Layout(NamedTuple):
    """How a flat vector becomes a pytree. Building modules outside a jit would cost the most."""

    tree: jax.tree_util.PyTreeDef
    shapes: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, tree: PyTree) -> "_Layout":
        leaves, structure = jax.tree.flatten(tree)
        return cls(structure, tuple(map(np.shape, leaves)))

    def build(self, values: Numbers) -> PyTree:
        ends = np.cumsum([0, *map(math.prod, self.shapes)])
        parts = zip(ends, ends[1:], self.shapes, strict=False)
        return self.tree.unflatten([values[a:b].reshape(shape) for a, b, shape in parts])


def _with_slopes(function: Callable) -> Callable:
    """Compiled, and with its derivatives (..., n) in a first argument (n,) before its value."""
    return tuned_jit()(jax.jacfwd(lambda *args: (function(*args),) * 2, has_aux=True))


@functools.cache
def _positions(knots: Knots) -> Callable:
    """(D, m) where the sites go."""
    return _with_slopes(lambda amounts, fields, coords: drifted(knots, fields @ amounts, coords))


@functools.cache
def _separations(layout: _Layout, covariates: tuple[str, ...]) -> Callable:
    """(Q,) their logs, from the parameters and then a shift in the plane of each end of a pair."""

    def logs(values: Array, ends: Array) -> Array:
        shifts = jnp.pad(values[-4:].reshape(2, 2), [(0, 0), (0, ends.shape[-1])])
        places = Places(ends + shifts[None, :, : ends.shape[-1]], covariates)
        return jnp.log(layout.build(values).between(places[:, 0], places[:, 1]))

    return _with_slopes(logs)


@functools.cache
def _table(layout: _Layout, counts: str) -> Callable:
    def terms(values: Array, tables: PyTree, *nodes: Array) -> Array:
        return table(layout.build(values)._with_host_tables(tables), counts, *nodes)

    return _with_slopes(terms)


def _numbers(tree: PyTree) -> np.ndarray:
    return np.concatenate([[], *map(np.ravel, jax.tree.leaves(tree))]).astype(int)


class _Terms(NamedTuple):
    """All that a vector of parameters gives before it meets any data."""

    #: (Q, M) the weights of the table's separations for each pair.
    weights: np.ndarray
    #: (M, F) the table, and (1 + s, M, F) its slopes in the log separation and s other parameters.
    table: np.ndarray
    slopes: np.ndarray
    #: (Q, p + r) and (s, p + r): the derivatives of those in the vector.
    of_pairs: np.ndarray
    of_others: np.ndarray
    #: (Q,) the log separations, and the ends of the table's.
    logs: np.ndarray
    span: tuple[float, float]


class PairSearch:
    """The vector is that of the `space`, and then the amounts of any `modes`.

    Each gauge's `noise` (D,) is added to the `distances` of all its pairs.
    """

    def __init__(
        self,
        summary: PairSummary,
        space: Space,
        sites: Sites,
        modes: Modes | None,
        noise: np.ndarray | None = None,
    ) -> None:
        self.summary, self.space, self.modes, places = summary, space, modes, sites.places
        self._coords, self._covariates = np.split(places.values, [places.coords.shape[1]], axis=1)
        numbers = space.build(np.arange(len(space.values)))
        structure, rest = structure_of(numbers), without_structure(numbers)
        #: Which of all parameters belong to the structure, and which do not.
        self._inner, self._outer = _numbers(structure), _numbers(rest)
        self._separations = _separations(_Layout.of(structure), places.covariate_names)
        self._rest = _Layout.of(rest)
        self._compiled_table = _table(self._rest, summary.counts)
        self._widest = 0.0 if structure.is_correlation else np.inf
        self._is_correlation = structure.is_correlation
        self._noise = None if noise is None else noise[summary.pairs.sites].sum(axis=1)
        self._limits, self._precision = space.limits(), space.on_chart("precision", 0.0)
        self._table = functools.lru_cache(16)(self._new_table)
        self._known = functools.lru_cache(8)(self._new_terms)

    def model(self, theta: np.ndarray) -> Model:
        """Warped, if `theta` has any amounts."""
        own, amounts = np.split(theta, [len(self.space.free)])
        model = self.space.model(own)
        if self.modes is None or not amounts.any():
            return model
        return with_structure(model, self.modes.warp(structure_of(model), amounts))

    def _new_table(self, values: tuple[float, ...], low: float, high: float) -> tuple:
        separations = np.exp(low + (high - low) * (_NODES + 1) / 2)
        nodes = separations, self.summary.levels, self.summary.log_u
        tables = self._rest.build(np.array(values))._host_tables(True, self.space.held_names)
        with unoptimised():
            others, terms = jax.device_get(self._compiled_table(np.array(values), tables, *nodes))
        by_separation = _SLOPES @ terms * 2 / (high - low)
        return terms, np.concatenate([[by_separation], np.moveaxis(others, -1, 0)])

    def _terms(self, theta: np.ndarray) -> _Terms | None:
        """None if the model is singular."""
        return self._known(theta.tobytes())

    def _new_terms(self, vector: bytes) -> _Terms | None:
        space, pairs, coords = self.space, self.summary.pairs.sites, self._coords
        own, amounts = np.split(np.frombuffer(vector), [len(space.free)])
        values, natural = space.constrain(own)[0], np.zeros((len(space.values), len(vector) // 8))
        natural[space.free, : len(own)] = space.jacobian(own)
        if len(amounts):
            assert self.modes is not None
            positions = _positions(self.modes.knots)(amounts, self.modes.fields, coords)
            moves, coords = jax.device_get(positions)
        ends, inner = np.hstack([coords, self._covariates])[pairs], self._inner
        slopes, logs = jax.device_get(
            self._separations(np.append(values[inner], np.zeros(4)), ends)
        )
        if not (np.isfinite(logs).all() and np.isfinite(slopes).all()):
            return None
        if self._noise is not None:
            before = np.exp(logs)
            after = before + self._noise
            if self._is_correlation:
                after = 1 - (1 - before) * np.exp(-self._noise)
            kept = np.exp(-self._noise) if self._is_correlation else 1
            slopes = slopes * (kept * before / after)[:, None]
            logs = np.log(after)
        of_pairs = slopes[:, :-4] @ natural[inner]
        if len(amounts):
            columns = (2 * pairs[:, :, None] + np.arange(2)).ravel()
            entries = slopes[:, -4:].ravel(), columns, 4 * np.arange(len(pairs) + 1)
            by_site = scipy.sparse.csr_array(entries, (len(pairs), 2 * len(coords)))
            of_pairs[:, len(own) :] = by_site @ moves[:, :2].reshape(2 * len(coords), -1)

        # Whole ends let many vectors share a table.
        low, high = (
            np.floor(logs.min() - 0.01),
            max(min(np.ceil(logs.max()), self._widest), logs.max()),
        )
        terms, slopes = self._table(tuple(values[self._outer]), low, high)
        if not np.isfinite(slopes).all():
            return None
        weights = chebyshev.chebvander(2 * (logs - low) / (high - low) - 1, SEPARATIONS - 1)
        return _Terms(
            weights @ _TO_SERIES, terms, slopes, of_pairs, natural[self._outer], logs, (low, high)
        )

    def distances(self, theta: np.ndarray, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(Q,) each: how unlike the model takes the two sites of each pair to be, and what that
        pair's own days say. It is the semivariogram, or minus the log of the correlation."""
        terms = self._terms(theta)
        assert terms is not None
        grid = np.linspace(-1, 1, 201)
        at_grid = chebyshev.chebvander(grid, SEPARATIONS - 1) @ _TO_SERIES @ terms.table
        own = np.linspace(*terms.span, len(grid))[np.argmax(features @ at_grid.T, axis=1)]
        separations = np.exp([terms.logs, own])
        if self._is_correlation:
            separations = -np.log1p(-np.minimum(separations, 0.95))
        return separations[0], separations[1]

    def values(self, theta: np.ndarray, features: np.ndarray) -> np.ndarray:
        """The log-likelihood of each of several sets of `features` (G, Q, F)."""
        if (terms := self._terms(theta)) is None:
            return np.full(len(features), -np.inf)
        each = terms.weights @ terms.table
        return np.array([np.vdot(one.astype(float), each) for one in features])

    def point(self, theta: np.ndarray, features: np.ndarray, penalty: float) -> Point:
        """With `penalty` times half the sum of the squared amounts taken off."""
        if (terms := self._terms(theta)) is None:
            return Point(theta, -np.inf, 0 * theta, np.eye(len(theta)))
        slopes, of_pairs, of_others = terms[2:5]
        of_others = np.vstack([0 * theta, of_others])

        def sums(tables: np.ndarray) -> np.ndarray:
            """(..., Q) over each pair's days, for `tables` (..., M, F)."""
            at_nodes = (features @ tables.reshape(-1, tables.shape[-1]).T).reshape(
                len(features), *tables.shape[:-1]
            )
            return np.einsum("q...m,qm->...q", at_nodes, terms.weights)

        first, second = sums(slopes), sums(slopes[0] * slopes)
        totals = terms.weights.T @ features
        gradient = first[0] @ of_pairs + first.sum(axis=1) @ of_others
        # The metric is the sum of the outer products of the terms' gradients.
        cross = of_others.T @ (second @ of_pairs)
        metric = (of_pairs.T * np.maximum(second[0], 0)) @ of_pairs + cross + cross.T
        metric += of_others.T @ np.einsum("imf,jmf,mf->ij", slopes, slopes, totals) @ of_others
        count = len(self._precision)
        ridge = np.append(np.zeros(count), np.full(len(theta) - count, penalty))
        precision = np.append(self._precision, ridge[count:])
        value = np.vdot(totals, terms.table) - ridge @ theta**2 / 2
        return Point(theta, float(value), gradient - ridge * theta, metric + np.diag(precision))

    def climb(
        self,
        theta: np.ndarray,
        features: np.ndarray,
        penalty: float = 0.0,
        is_rough: bool = False,
        holds_warp: bool = False,
    ) -> Ascent:
        """From `theta`, which has amounts only if the warp is to be searched.

        A rough search stops sooner, and holds all but the structure, which keeps its table.
        """
        evaluate = functools.partial(self.point, features=features, penalty=penalty)
        if not (start := evaluate(theta)).is_finite:
            raise ValueError(
                f"The pairwise likelihood is zero at {self.model(theta)}. Start from another "
                "model, or raise the threshold."
            )
        held = np.isin(self.space.free, self._outer) & is_rough
        lower, upper = np.where(held, theta[: len(held)], self._limits)
        far = np.full(len(theta) - len(lower), 100.0)
        amounts = theta[len(lower) :]
        ends = (amounts, amounts) if holds_warp else (-far, far)
        limits = np.append(lower, ends[0]), np.append(upper, ends[1])
        return ascend(evaluate, start, limits, ROUGH if is_rough else TOLERANCE, MAX_STEPS)

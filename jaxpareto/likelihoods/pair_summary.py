"""A pairwise likelihood in a few numbers a pair, for searches that need thousands of its values.

A pair's term is smooth in its two values, so it is close to a polynomial through a few levels. The
days then enter only through each pair's sums of the products of those polynomials' weights, its
*features*. A model enters through one small table: its terms at those levels and at a few
separations, where a *separation* is what `Structure.between` gives.
"""

import dataclasses
import functools
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev

from jaxpareto.coordinates.places import Places
from jaxpareto.elliptical.measure import log_maxima_pair
from jaxpareto.elliptical.processes import elliptical
from jaxpareto.likelihoods.base import count_terms
from jaxpareto.models.interface import CENSORED, EXACT, Model, TermBatch
from jaxpareto.models.structures import Structure
from jaxpareto.models.warping import structure_of, with_structure

#: The levels of the polynomials.
LEVELS = 12

#: Stands in the place of a kind of counts, for block maxima.
MAXIMA = "maxima"

_NODES = chebyshev.chebpts1(LEVELS)
_TO_WEIGHTS = np.linalg.inv(chebyshev.chebvander(_NODES, LEVELS - 1))
_LARGER, _SMALLER = np.tril_indices(LEVELS)


class _Given(Structure):
    """The separation of two places on a line is their distance."""

    correlation: bool = eqx.field(static=True)

    @property
    def is_correlation(self) -> bool:
        return self.correlation

    def between(self, a: Places, b: Places) -> Array:
        return jnp.abs(a.coords - b.coords)[..., 0]


def without_structure(model: Model) -> Model:
    """`model` with only the parameters that `table` needs."""
    return with_structure(model, _Given(structure_of(model).is_correlation))


def table(model: Model, counts: str, separations: Array, log_y: Array, log_u: Array) -> Array:
    """(M, F) the term of each feature, for a model `without_structure` and M `separations`.

    The features are: both sites at two of the levels `log_y`; one site at a level, and the other
    below `log_u`; and both below it.
    """
    count, below = len(separations), jnp.full(LEVELS + 1, log_u)
    places = Places(jnp.stack([jnp.zeros(count), separations], axis=1)[..., None])
    both = jnp.stack([log_y[_LARGER], log_y[_SMALLER]], axis=1)
    if counts == MAXIMA:
        law = elliptical(model, "A likelihood of maxima")
        gamma = jnp.repeat(law.pair_semivariogram(places), len(both))
        alpha, log_z = jnp.asarray(law.tail_index, float), jnp.tile(both.T, (1, count))
        terms = log_maxima_pair(gamma, alpha, log_z).reshape(count, -1)
        return jnp.pad(terms, [(0, 0), (0, LEVELS + 1)])
    values = jnp.vstack([both, jnp.column_stack([jnp.append(log_y, log_u), below])])
    pair, feature = np.divmod(np.arange(count * len(values)), len(values))
    role, is_mass = np.where(feature < len(both), EXACT, CENSORED), feature == len(values) - 1
    slots = np.tile([0, 1], (len(pair), 1))
    batch = TermBatch(pair, slots, values[feature], role[:, None], is_mass)
    terms = model.log_pair_terms(model.tabulate_pairs(places), batch).reshape(count, -1)
    quiet, event = count_terms(counts, 2 * jnp.exp(terms[:, -1:]))
    return jnp.hstack([terms[:, :-1] + event, quiet])


class Pairs(NamedTuple):
    """(Q, 2) sites, the lower number first, and (Q,) their weights."""

    sites: np.ndarray
    weights: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class PairSummary:
    """How the values of some `pairs` become features."""

    pairs: Pairs
    #: Values are scaled to this one threshold, which is -inf for maxima.
    log_u: float
    #: The log values that the levels span.
    span: tuple[float, float]
    #: As in `pairwise_likelihood`, or `MAXIMA`.
    counts: str

    @classmethod
    def of(cls, y: np.ndarray, u: float, pairs: Pairs, counts: str) -> "PairSummary":
        """For values like `y`. The few that are far rarer than its record is long are cut off."""
        top = np.log(min(np.nanmax(y), 4 * len(y) + 2 * u))
        if counts == MAXIMA:
            return cls(pairs, -np.inf, (float(np.log(max(np.nanmin(y), 0.1))), top), counts)
        return cls(pairs, float(np.log(u)), (float(np.log(u)), top), counts)

    @property
    def levels(self) -> np.ndarray:
        """(K,) their log values."""
        return self.span[0] + (self.span[1] - self.span[0]) * (_NODES + 1) / 2

    @functools.cached_property
    def _partners(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each site, its pairs and the other site of each."""
        ends = self.pairs.sites.ravel()
        order = np.argsort(ends, kind="stable")
        places = np.split(order, np.cumsum(np.bincount(ends))[:-1])
        return [(own // 2, ends[own ^ 1]) for own in places]

    def features(self, y: np.ndarray) -> np.ndarray:
        """(Q, F) for the rows `y` (rows, D), times the weights of the pairs."""
        with np.errstate(divide="ignore"):
            log_y = np.log(y)
        exceeds, below = log_y > self.log_u, (log_y <= self.log_u).astype(np.float32)
        position = 2 * (np.clip(log_y[exceeds], *self.span) - self.span[0]) / np.ptp(self.span) - 1
        # Each value has the number of its row of weights: 0 if it is missing, and 1 if censored.
        weights = np.zeros((2 + len(position), LEVELS + 1))
        weights[1, -1], number = 1, below.astype(np.int32)
        weights[2:, :-1] = chebyshev.chebvander(position, LEVELS - 1) @ _TO_WEIGHTS
        number[exceeds] = 2 + np.arange(len(position))

        found = np.zeros((len(self.pairs.sites), len(_LARGER) + LEVELS + 1))
        for site, (own, others) in enumerate(self._partners):
            rows = number[exceeds[:, site]]
            theirs = weights[rows[:, others]].reshape(len(rows), len(others) * (LEVELS + 1))
            sums = (weights[rows[:, site], :-1].T @ theirs).reshape(LEVELS, len(others), LEVELS + 1)
            # The other site of the pair counts these days too.
            both = (sums[_LARGER, :, _SMALLER] + sums[_SMALLER, :, _LARGER]).T
            both /= np.where(_LARGER == _SMALLER, 4, 2)
            found[own, :-1] += np.hstack([both, sums[..., -1].T])
        found[:, -1] = (below.T @ below)[tuple(self.pairs.sites.T)]
        return found * self.pairs.weights[:, None]

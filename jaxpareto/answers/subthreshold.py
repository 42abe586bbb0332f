"""The values that an event has below the threshold.

The model says of them only that they are below it: the extremal-t process is even exactly zero
there with a positive probability. They are therefore replaced, in their order, by what the gauges
record below their thresholds on days with an event. Zeros take their order from the signed process.
"""

import weakref
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxpareto.coordinates.sites import Sites
from jaxpareto.fitting.process import DailyProcess
from jaxpareto.margins.gpd.semiparametric import Margins
from jaxpareto.margins.interpolation import inverse_distance_weights
from jaxpareto.models.interface import Model
from jaxpareto.models.risks import MaxRisk
from jaxpareto.runtime.chunks import rewrite
from jaxpareto.simulation.importance import weighted_days
from jaxpareto.simulation.pareto import simulate_signed

#: The probabilities at which the model's law and the record's are matched.
_GRID = np.linspace(0, 1, 101)

#: The most gauges that are looked at.
MAX_GAUGES = 1000

_known: weakref.WeakKeyDictionary = weakref.WeakKeyDictionary()


def _depth(ratio: np.ndarray, alpha: float) -> np.ndarray:
    """A signed y / u on the scale on which the model is a t process, with the threshold at 0."""
    with np.errstate(divide="ignore"):
        depth = alpha * np.expm1(np.log(np.abs(ratio)) / alpha)
    return np.where(ratio < 0, -2 * alpha - depth, depth)


def _model_quantiles(model: Model, sites: Sites, u: np.ndarray) -> np.ndarray:
    """(D, K) of the depth below the threshold, in events with an exceedance at some site."""
    key, count = jax.random.key(0), int(np.clip(10**6 // len(u), max(2000, len(u)), 25_000))
    if type(model).draw_anchored is Model.draw_anchored:  # it may have only its own `draw_events`
        y, weights = simulate_signed(key, model, sites, count, MaxRisk(u)), np.ones(count)
    else:
        y, weights = weighted_days(key, model, sites, u, 1.0, count)
    depths = _depth(np.minimum(y / u, 1), float(model.tail_index))
    rows = []
    for depth in depths.T:
        below = np.append(depth[depth < 0], 0), np.append(weights[depth < 0], 1e-9 * weights.mean())
        rows.append(np.quantile(below[0], _GRID, weights=below[1], method="inverted_cdf"))
    return np.array(rows)


def _match(values: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Carry `values` (n, T) from each site's `source` quantiles (T, K) to its `target` ones."""
    each = zip(np.ascontiguousarray(values.T), source, target, strict=True)
    return np.array([np.interp(*site) for site in each]).T


class BelowThreshold(NamedTuple):
    """An increasing map at each site, from the model's values to the record's."""

    sites: Sites
    alpha: float
    #: (D, K) the model's quantiles, as depths.
    model: np.ndarray
    #: (D, K) the record's, as shares of all the site's values below its threshold.
    record: np.ndarray

    @classmethod
    def of(cls, process: DailyProcess) -> "BelowThreshold":
        """At the gauges, on the typical day. It is worked out once for each fit."""
        if process.fit not in _known:
            _known[process.fit] = cls._fitted(process)
        return _known[process.fit]

    @classmethod
    def _fitted(cls, process: DailyProcess) -> "BelowThreshold":
        model, gauges, x = process.dependence.model, process.laws.typical, process.data.x
        some = slice(None, None, -(-x.shape[1] // MAX_GAUGES))
        x, u = x[(x > gauges.threshold)[:, some].any(axis=1)], gauges.pareto_threshold
        shares = (1 - 1 / np.asarray(gauges.to_pareto(x))) / (1 - 1 / u)
        record = [
            np.quantile(np.append(column[below], 1), _GRID)
            for column, below in zip(shares.T[some], (x <= gauges.threshold).T[some], strict=True)
        ]
        sites = gauges.sites[some]
        depths = _model_quantiles(model, sites, u[some])
        return cls(sites, float(model.tail_index), depths, np.array(record))

    def at(self, sites: Sites) -> "BelowThreshold":
        """The maps at other places, averaged over the gauges by inverse squared distance."""
        weights = inverse_distance_weights(sites.distances(self.sites))
        return BelowThreshold(sites, self.alpha, weights @ self.model, weights @ self.record)

    def to_record(self, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Signed values `y` (..., D) with those up to `u` put on the record's Pareto scale."""
        depth = _depth(np.minimum(y / u, 1), self.alpha).reshape(-1, len(u))
        share = _match(depth, self.model, self.record).reshape(y.shape)
        return np.where(y > u, y, 1 / (1 - np.minimum(share, 1 - 1e-9) * (1 - 1 / u)))

    def in_units(self, signed: Array | np.ndarray, margins: Margins) -> np.ndarray:
        """Signed draws (..., D) in the units of the record."""
        u = margins.pareto_threshold
        return rewrite(
            np.array(signed, float),
            lambda y, _: np.asarray(margins.from_pareto(self.to_record(y, u))),
        )

    def to_model(self, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The inverse of `to_record`. Tied values, such as dry days, go to their middle."""
        share = np.nan_to_num((1 - 1 / y) / (1 - 1 / u)).reshape(-1, len(u))
        grid = np.broadcast_to(_GRID, self.model.shape)
        middle = np.mean([_match(share + side, self.record, grid) for side in (-1e-9, 1e-9)], 0)
        root = _match(middle, grid, self.model).reshape(y.shape) / self.alpha
        size = np.exp(self.alpha * np.log1p(np.where(root < -1, -2 - root, root)))
        return np.where(y <= u, u * np.copysign(size, root + 1), y)

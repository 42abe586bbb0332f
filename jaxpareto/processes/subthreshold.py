"""The values that an event has below the threshold.

The model says of them only that they are below it: the extremal-t process is even exactly zero
there with a positive probability. They are therefore replaced, in their order, by what the gauges
record below their thresholds on days with an event. Zeros take their order from the signed process.
"""

from typing import NamedTuple

import numpy as np

from jaxpareto.common.types import Numbers, Scalar
from jaxpareto.coordinates.sites import Sites
from jaxpareto.fitting.process import DailyProcess
from jaxpareto.margins.gpd.semiparametric import Margins
from jaxpareto.margins.interpolation import inverse_distance_weights
from jaxpareto.models.interface import Model
from jaxpareto.models.risks import MaxRisk
from jaxpareto.runtime.arrays import by_column, namespace
from jaxpareto.runtime.chunks import rewrite
from jaxpareto.simulation.importance import weighted_days
from jaxpareto.simulation.pareto import simulate_signed

#: The probabilities at which the model's law and the record's are matched.
_GRID = np.linspace(0, 1, 101)

#: The most gauges that are looked at.
MAX_GAUGES = 1000

#: The most draws that the model's law is taken from.
MAX_DRAWS = 50_000


def _depth(ratio: Numbers, alpha: Scalar) -> Numbers:
    """A signed y / u on the scale on which the model is a t process, with the threshold at 0."""
    xp = namespace(ratio, alpha)
    depth = alpha * xp.expm1(xp.log(xp.abs(ratio) + 1e-150) / alpha)
    return xp.where(xp.signbit(ratio), -2 * alpha - depth, depth)


def _model_quantiles(model: Model, sites: Sites, u: np.ndarray, max_draws: int) -> np.ndarray:
    """(D, K) of the depth below the threshold, in events with an exceedance at some site."""
    random = np.random.default_rng(0)
    count = int(np.clip(10**6 // len(u), max(2000, len(u)), max_draws))
    if type(model).draw_anchored is Model.draw_anchored:  # it may have only its own `draw_events`
        y = simulate_signed(random, model, sites, count, MaxRisk(u))
        weights: Numbers = np.ones(count)
    else:
        y, weights = weighted_days(random, model, sites, u, 1.0, count)
    depths = _depth(np.minimum(y / u, 1), float(model.tail_index))
    rows = []
    for depth in depths.T:
        below = np.append(depth[depth < 0], 0), np.append(weights[depth < 0], 1e-9 * weights.mean())
        rows.append(np.quantile(below[0], _GRID, weights=below[1], method="inverted_cdf"))
    return np.array(rows)


def _quantiles(process: DailyProcess, some: slice, max_draws: int) -> tuple[np.ndarray, np.ndarray]:
    """The model's and the record's, at `some` of the gauges."""
    gauges = process.laws.typical
    u = gauges.pareto_threshold
    is_event = (process.data.x > gauges.threshold)[:, some].any(axis=1)
    x = process.data.x[is_event]
    shares = (1 - 1 / process.laws.record_on_pareto()[is_event]) / (1 - 1 / u)
    record = [
        np.quantile(np.append(column[below], 1), _GRID)
        for column, below in zip(shares.T[some], (x <= gauges.threshold).T[some], strict=True)
    ]
    model = _model_quantiles(process.dependence.model, gauges.sites[some], u[some], max_draws)
    return model, np.array(record)


def _match(values: Numbers, source: Numbers, target: Numbers) -> Numbers:
    """Carry `values` (n, T) from each site's `source` quantiles (T, K) to its `target` ones."""
    return by_column(namespace(values, source, target).interp, values, source, target)


def to_record(y: Numbers, u: Numbers, alpha: Scalar, depths: Numbers, shares: Numbers) -> Numbers:
    """Signed values `y` (n, T), with those up to `u` (T,) put on the record's Pareto scale."""
    xp = namespace(y, u)
    share = _match(_depth(xp.minimum(y / u[None], 1), alpha), depths, shares)
    return xp.where(y > u[None], y, 1 / (1 - xp.minimum(share, 1 - 1e-9) * (1 - 1 / u[None])))


class BelowThreshold(NamedTuple):
    """An increasing map at each site, from the model's values to the record's."""

    sites: Sites
    alpha: float
    #: (D, K) the model's quantiles, as depths.
    model: np.ndarray
    #: (D, K) the record's, as shares of all the site's values below its threshold.
    record: np.ndarray

    @classmethod
    def of(cls, process: DailyProcess, max_draws: int = MAX_DRAWS) -> "BelowThreshold":
        """At the gauges, on the typical day. With all its draws, a fit works it out once."""
        some = slice(None, None, -(-len(process.sites) // MAX_GAUGES))
        kept = process.fit._verdicts
        quantiles = kept.quantiles_below or _quantiles(process, some, max_draws)
        if max_draws == MAX_DRAWS:
            kept.quantiles_below = quantiles
        alpha = float(process.dependence.model.tail_index)
        return cls(process.laws.typical.sites[some], alpha, *quantiles)

    def at(self, sites: Sites) -> "BelowThreshold":
        """The maps at other places, averaged over the gauges by inverse squared distance."""
        weights = inverse_distance_weights(sites.distances(self.sites))
        return BelowThreshold(sites, self.alpha, weights @ self.model, weights @ self.record)

    def in_units(self, signed: Numbers, margins: Margins) -> np.ndarray:
        """Signed draws (..., D) in the units of the record."""
        u = margins.pareto_threshold
        return rewrite(
            np.array(signed, float),
            lambda y, _: np.asarray(
                margins.from_pareto(to_record(y, u, self.alpha, self.model, self.record))
            ),
        )

    def to_model(self, y: np.ndarray, u: np.ndarray) -> np.ndarray:
        """The inverse of `to_record`. Tied values, such as dry days, go to their middle."""
        share = np.nan_to_num((1 - 1 / y) / (1 - 1 / u)).reshape(-1, len(u))
        grid = np.broadcast_to(_GRID, self.model.shape)
        middle = np.mean([_match(share + side, self.record, grid) for side in (-1e-9, 1e-9)], 0)
        root = _match(middle, grid, self.model).reshape(y.shape) / self.alpha
        size = np.exp(self.alpha * np.log1p(np.where(root < -1, -2 - root, root)))
        return np.where(y <= u, u * np.copysign(size, root + 1), y)

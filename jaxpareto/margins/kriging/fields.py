"""One number that varies over space, and is known at the gauges up to a sampling error.

It is a constant, a slope in each covariate, a Gaussian field and a nugget. The field has a Matern
3/2 covariance in distance and in the covariates. Its sizes maximise a penalised likelihood.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
import scipy

from jaxpareto.coordinates.ordering import farthest_first, usual_spacing
from jaxpareto.margins.interpolation import kriging_weights_without_self

#: The most gauges that the sizes are estimated from, and the most that are kriged from.
MAX_ESTIMATED, MAX_KRIGED = 250, 1500

#: What is thought ordinary: the standard deviations of the field and of the nugget, in units of the
#: spread of the values; the range, in widths of the network; and the range in a covariate, in its
#: standard deviations. The log of each has a normal prior with a standard deviation of one.
FIELD_SD, NUGGET_SD, RANGE, COVARIATE_RANGE = 0.7, 0.25, 0.35, 3.0

#: The prior variances of the constant and of each slope, in the same units.
CONSTANT_VARIANCE, SLOPE_VARIANCE = 1000.0, 0.5

#: Places share a nugget over this share of the usual distance between gauges. So the mean of a
#: small area is as unsure as a point, and that of a large one is not.
NUGGET_REACH = 0.25

#: The most covariances that are held at once.
MAX_BLOCK = 2_000_000


class Points(NamedTuple):
    """(n, m) coordinates in widths of the network, and (n, q) standardised covariates."""

    coords: np.ndarray
    covariates: np.ndarray

    def only(self, used: np.ndarray | slice) -> "Points":
        return Points(self.coords[used], self.covariates[used])

    def squares(self, other: "Points") -> np.ndarray:
        """(1 + q, n, n') the squared distances, and then the squared gaps in each covariate."""
        distances = scipy.spatial.distance.cdist(self.coords, other.coords, "sqeuclidean")
        gaps = self.covariates.T[:, :, None] - other.covariates.T[:, None, :]
        return np.concatenate([distances[None], gaps**2])

    def trend(self, other: "Points") -> np.ndarray:
        """(n, n') the covariance that the unknown constant and slopes give."""
        return CONSTANT_VARIANCE + SLOPE_VARIANCE * self.covariates @ other.covariates.T

    def spread_out(self, most: int) -> np.ndarray:
        """The numbers of at most so many."""
        if len(self.coords) <= most:
            return np.arange(len(self.coords))
        return np.sort(farthest_first(self.coords, most))


class Sizes(NamedTuple):
    """The variances of the field and of the nugget, and the (1 + q,) ranges."""

    field: float
    nugget: float
    ranges: np.ndarray

    @classmethod
    def from_logs(cls, logs: np.ndarray) -> Self:
        """From those of the two standard deviations and of the ranges."""
        return cls(np.exp(2 * logs[0]), np.exp(2 * logs[1]), np.exp(logs[2:]))

    def scaled_distance(self, squares: np.ndarray) -> np.ndarray:
        return np.sqrt(np.tensordot(3 / self.ranges**2, squares, 1))

    def of_field(self, distance: np.ndarray) -> np.ndarray:
        """The covariance of the field at a `scaled_distance`."""
        return self.field * (1 + distance) * np.exp(-distance)

    def covariance(self, first: Points, second: Points) -> np.ndarray:
        """(n, n') without the nugget."""
        return self.of_field(self.scaled_distance(first.squares(second))) + first.trend(second)


def _best_sizes(points: Points, values: np.ndarray, noise: np.ndarray) -> Sizes:
    """For standardised `values`."""
    squares = points.squares(points)
    trend = points.trend(points)
    ordinary = np.log([FIELD_SD, NUGGET_SD, RANGE, *[COVARIATE_RANGE] * (len(squares) - 1)])

    def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
        sizes = Sizes.from_logs(logs)
        distance = sizes.scaled_distance(squares)
        field = sizes.of_field(distance)
        matrix = field + trend + np.diag(sizes.nugget + noise)
        precision = np.linalg.inv(matrix)
        pull = precision @ values
        value = values @ pull + np.linalg.slogdet(matrix)[1] + np.sum((logs - ordinary) ** 2)
        in_matrix = (precision - np.outer(pull, pull)) / 2
        of_ranges = np.tensordot(squares, in_matrix * field / (1 + distance), 2)
        of_sds = np.vdot(in_matrix, field), np.trace(in_matrix) * sizes.nugget
        gradient = np.append(2 * np.array(of_sds), 3 * of_ranges / sizes.ranges**2)
        return value / 2, gradient + logs - ordinary

    bounds = np.column_stack([ordinary - 4, ordinary + 4])
    best = scipy.optimize.minimize(loss, ordinary, jac=True, method="L-BFGS-B", bounds=bounds)
    return Sizes.from_logs(best.x)


def _times(
    covariance: Callable[[Points, Points], np.ndarray],
    rows: Points,
    columns: Points,
    vector: np.ndarray,
) -> np.ndarray:
    """Their `covariance` times a `vector`, a block at a time."""
    step = max(MAX_BLOCK // len(vector), 1)
    blocks = (slice(start, start + step) for start in range(0, len(rows.coords), step))
    return np.concatenate([covariance(rows.only(block), columns) @ vector for block in blocks])


class Kriged(NamedTuple):
    """How one field is known at T places."""

    #: (T, D) the weight of each gauge.
    weights: np.ndarray
    #: (T,) the variances of the error: that if the gauges' values were exact, and what their
    #: sampling errors would add if they were independent.
    own: np.ndarray
    sampling: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class SpatialField:
    """From its `values` (D,) at the gauges, whose sampling errors have the variances `noise`."""

    gauges: Points
    values: np.ndarray
    noise: np.ndarray

    @property
    def is_constant(self) -> bool:
        """Whether all gauges share one value, which all other places then have too."""
        return bool(np.ptp(self.values) < 1e-9)

    @property
    def _variance(self) -> float:
        """The unit of the `Sizes`."""
        return float(max(self.values.var(), self.noise.mean()))

    @property
    def _centred(self) -> np.ndarray:
        return self.values - self.values.mean()

    @functools.cached_property
    def sizes(self) -> Sizes:
        used = self.gauges.spread_out(MAX_ESTIMATED)
        values = self._centred[used] / np.sqrt(self._variance)
        return _best_sizes(self.gauges.only(used), values, self.noise[used] / self._variance)

    @functools.cached_property
    def _used(self) -> np.ndarray:
        return self.gauges.spread_out(MAX_KRIGED)

    @functools.cached_property
    def _exact(self) -> np.ndarray:
        """The covariance of the true values at the gauges that are used."""
        within = self._across(self.gauges.only(self._used))
        return within + self.sizes.nugget * np.eye(len(within))

    @functools.cached_property
    def _precision(self) -> np.ndarray:
        return np.linalg.inv(self._exact + np.diag(self.noise[self._used] / self._variance))

    def _across(self, places: Points) -> np.ndarray:
        return self.sizes.covariance(places, self.gauges.only(self._used))

    def mean(self, places: Points) -> np.ndarray:
        """(T,) the best guess."""
        if self.is_constant:
            return np.full(len(places.coords), self.values[0])
        pull = self._precision @ self._centred[self._used]
        gauges = self.gauges.only(self._used)
        return self.values.mean() + _times(self.sizes.covariance, places, gauges, pull)

    def mean_from(self, weights: np.ndarray) -> np.ndarray:
        """The same from the `Kriged.weights`."""
        return self.values.mean() + weights @ self._centred

    @functools.cached_property
    def _nugget_reach(self) -> float:
        return NUGGET_REACH * usual_spacing(self.gauges.coords)

    def _among(self, first: Points, second: Points) -> np.ndarray:
        """The covariance of the true values at places with no gauge."""
        distances = scipy.spatial.distance.cdist(first.coords, second.coords)
        shared = np.exp(-((distances / self._nugget_reach) ** 2))
        return self.sizes.covariance(first, second) + self.sizes.nugget * shared

    def at(self, places: Points, left_out: np.ndarray | None = None) -> Kriged:
        """With `left_out` (T,), each place is that of this gauge, which is then not used."""
        count = len(places.coords)
        if self.is_constant:
            weights = np.full((count, len(self.values)), 1 / len(self.values))
            return Kriged(weights, np.zeros(count), weights**2 @ self.noise)
        across = self._across(places)
        of_used = across @ self._precision
        if left_out is not None:
            is_used = np.isin(left_out, self._used)
            rows = np.searchsorted(self._used, left_out[is_used])
            of_used[is_used] = kriging_weights_without_self(self._precision)[rows]
        weights = np.zeros((count, len(self.values)))
        weights[:, self._used] = of_used
        slopes = SLOPE_VARIANCE * np.sum(places.covariates**2, axis=1)
        prior = self.sizes.field + self.sizes.nugget + CONSTANT_VARIANCE + slopes
        whole = self._variance * (prior - np.einsum("td,td->t", of_used, across))
        sampling = weights**2 @ self.noise
        return Kriged(weights, np.maximum(whole - sampling, 0), sampling)

    def error_times(self, places: Points, weights: np.ndarray, vector: np.ndarray) -> np.ndarray:
        """(T,) the covariance of the errors that are `Kriged.own`, times a `vector` (T,)."""
        if self.is_constant or not vector.any():
            return np.zeros_like(vector)
        weights = weights[:, self._used]
        across = self._across(places)
        at_gauges = vector @ weights
        product = _times(self._among, places, places, vector)
        product += weights @ (self._exact @ at_gauges - vector @ across) - across @ at_gauges
        return self._variance * product

    def error_draws(
        self, places: Points, weights: np.ndarray, generator: np.random.Generator, count: int
    ) -> np.ndarray:
        """(count, T) draws of those errors: a field at the places, less its kriging."""
        if self.is_constant:
            return np.zeros((count, len(weights)))
        across = self._across(places)
        matrix = np.block([[self._exact, across.T], [across, self._among(places, places)]])
        root = np.linalg.cholesky(matrix + 1e-7 * np.eye(len(matrix)))
        draws = generator.standard_normal((count, len(root))) @ root.T
        at_gauges, at_places = np.split(draws, [len(self._used)], axis=1)
        return np.sqrt(self._variance) * (at_places - at_gauges @ weights[:, self._used].T)

    def left_out_scores(self) -> np.ndarray:
        """(D,) the log density that the other gauges give to the value of each."""
        kriged = self.at(self.gauges, np.arange(len(self.values)))
        variance = kriged.own + kriged.sampling + self.noise + 1e-18
        misses = self.values - self.mean_from(kriged.weights)
        return -(np.log(variance) + misses**2 / variance) / 2

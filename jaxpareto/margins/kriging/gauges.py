"""The margins at the gauges, as kriging sees them."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from jaxpareto.coordinates.site_covariates import refuse_no_data
from jaxpareto.coordinates.sites import Sites
from jaxpareto.margins.averaging import RowClasses
from jaxpareto.margins.kriging.between import Between, ByKriging, Weighted, lines_only
from jaxpareto.margins.kriging.fields import Points, SpatialField
from jaxpareto.margins.kriging.summaries import Summaries
from jaxpareto.margins.lines import Lines
from jaxpareto.runtime.threads import one_blas_thread

#: A covariate is cut off so many of its widths over the gauges beyond them.
MAX_BEYOND = 1.0

#: The fewest gauges that can speak for a covariate, and the log density that it must gain them.
MIN_GAUGES, MIN_GAIN = 8, 0.5


@dataclasses.dataclass(frozen=True, eq=False)
class Kriging:
    """Nothing is fitted until a place with no gauge is asked about."""

    #: The gauges, which carry the covariates of these `names`.
    sites: Sites
    names: tuple[str, ...]
    lines: Lines
    #: (R, k) the rows of the record.
    design: np.ndarray
    #: What the heights of levels are measured from.
    origin: float
    #: (D,) the values behind each tail, and (D, k) the share of its variance that each of the
    #: shape's coefficients keeps, where the gauges pool them.
    counts: np.ndarray
    own_shares: np.ndarray

    @functools.cached_property
    def _covariance(self) -> np.ndarray:
        """(D, k, 3, 3) roughly that of the gauges' changes.

        It goes by the counts alone. A gauge's own standard errors rise with its estimates, and as
        weights they would pull all places towards the gauges whose tails came out short.
        """
        whole = self.lines.sampling_covariance()[:, None] / self.counts[:, None, None, None]
        of_shape = whole[..., 2:] * whole[..., 2:, :] / whole[..., 2:, 2:]
        return whole - (1 - self.own_shares[..., None, None]) * of_shape

    @functools.cached_property
    def _summaries(self) -> Summaries:
        return Summaries(self.origin, self.lines.size_rate(), RowClasses.of(self.design))

    @functools.cached_property
    def _to_summaries(self) -> np.ndarray:
        return np.linalg.inv(self._summaries.moves(self.lines))

    def _points(self, sites: Sites) -> Points:
        coords = np.asarray(self.sites.coords, float)
        width = np.linalg.norm(np.ptp(coords, axis=0)) or 1.0
        columns = np.zeros((len(self.names), len(sites)))
        for column, name in zip(columns, self.names, strict=True):
            assert self.sites.covariates is not None and sites.covariates is not None
            for some in (self.sites, sites):
                refuse_no_data(some, name)
            known = np.asarray(self.sites.covariates[name], float)
            beyond = MAX_BEYOND * np.ptp(known)
            values = np.clip(sites.covariates[name], known.min() - beyond, known.max() + beyond)
            column[:] = (values - known.mean()) / (known.std() or 1.0)
        return Points((np.asarray(sites.coords, float) - coords.mean(axis=0)) / width, columns.T)

    @functools.cached_property
    def fields(self) -> list[SpatialField]:
        """One for each summary, with the size first."""
        count = len(self.sites)
        values = self._summaries.of(self.lines).reshape(count, -1)
        slopes = self._to_summaries.reshape(count, 3, -1, values.shape[1])
        noise = np.einsum("dikf,dkij,djkf->fd", slopes, self._covariance, slopes)
        points = self._points(self.sites)
        pairs = zip(values.T, np.maximum(noise, 0), strict=True)
        return [SpatialField(points, *pair) for pair in pairs]

    def lacking(self, sites: Sites) -> list[str]:
        """Its covariates that the `sites` do not have."""
        return [name for name in self.names if name not in (sites.covariates or ())]

    @functools.cached_property
    def _by_names(self) -> dict[tuple[str, ...], "Kriging"]:
        return {}

    def with_names(self, names: Sequence[str]) -> "Kriging":
        """The same with other covariates."""
        names = tuple(names)
        if names == self.names:
            return self
        return self._by_names.setdefault(names, dataclasses.replace(self, names=names))

    def check_located(self) -> None:
        if not self.sites.located:
            raise ValueError("Margins at new places need gauges with coordinates.")

    def gauge_at(self, sites: Sites) -> np.ndarray:
        """(T,) the gauge that stands at each of the `sites`, or -1."""
        self.check_located()
        same = sites.distances(self.sites) == 0
        return np.where(same.any(axis=1), same.argmax(axis=1), -1)

    def at_gauges(self, used: np.ndarray) -> Weighted:
        """At those with these numbers."""
        weights = 1.0 * (used[:, None] == np.arange(len(self.sites)))
        return Weighted(lines_only(self.lines, used), used, weights)

    @one_blas_thread
    def at(self, sites: Sites) -> Between:
        """With those of its covariates that the `sites` have. A gauge keeps its own margins."""
        gauge_at = self.gauge_at(sites)
        if np.all(gauge_at >= 0):
            return self.at_gauges(gauge_at)
        lacking = self.lacking(sites)
        kriging = self.with_names([name for name in self.names if name not in lacking])
        return kriging._between(kriging._points(sites), gauge_at, None)

    @functools.cached_property
    @one_blas_thread
    def left_out(self) -> Between:
        """At each gauge, from the others."""
        if not self.sites.located or len(self.sites) < 2:
            raise ValueError("This check needs at least two gauges with coordinates.")
        numbers = np.arange(len(self.sites))
        return self._between(self._points(self.sites), np.full(len(numbers), -1), numbers)

    def _between(
        self, points: Points, gauge_at: np.ndarray, left_out: np.ndarray | None
    ) -> ByKriging:
        if left_out is None:
            means = [field.mean(points) for field in self.fields]
        else:
            means = [field.mean_from(field.at(points, left_out).weights) for field in self.fields]
        is_gauged = gauge_at >= 0
        own = self.at_gauges(gauge_at[is_gauged])
        weights = np.maximum(self.fields[0].at(points, left_out).weights, 0)
        weights[is_gauged] = own.weights
        weights /= weights.sum(axis=1, keepdims=True)
        values = np.transpose(means).reshape(len(gauge_at), 3, -1)
        rate = np.exp(weights @ np.log(self.lines.rate))
        lines = self._summaries.lines(values, rate, type(self.lines))
        lines.coefficients[is_gauged] = own.lines.coefficients
        fitted = self._summaries, self.fields, self._to_summaries
        return ByKriging(lines, gauge_at, weights, points, left_out, *fitted)

    @one_blas_thread
    def supported(self) -> tuple[str, ...]:
        """Those of its covariates that help to predict the size of a gauge from the others.

        They are added one at a time, the best first.
        """

        def score(names: tuple[str, ...]) -> float:
            return float(self.with_names(names).fields[0].left_out_scores().sum())

        chosen: tuple[str, ...] = ()
        while len(self.sites) >= MIN_GAUGES * (len(chosen) + 1) and len(chosen) < len(self.names):
            best = max(((*chosen, name) for name in self.names if name not in chosen), key=score)
            if score(best) < score(chosen) + MIN_GAIN:
                break
            chosen = best
        return chosen

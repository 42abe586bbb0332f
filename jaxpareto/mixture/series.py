"""Days of a mixture that follow each other, as normal scores at some places."""

import dataclasses
import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxpareto.common.checks import is_concrete
from jaxpareto.common.types import Numbers
from jaxpareto.coordinates.places import Places
from jaxpareto.coordinates.sites import Sites
from jaxpareto.mixture.gaussian import GaussianCopula
from jaxpareto.mixture.marginal import scores_of
from jaxpareto.mixture.model import Mixture
from jaxpareto.mixture.persistence import Persistence, correlations_of
from jaxpareto.mixture.radius import Radius
from jaxpareto.numerics import normal, randomness
from jaxpareto.numerics.linalg import root_of, solve_lower
from jaxpareto.numerics.randomness import Randomness
from jaxpareto.runtime.arrays import namespace, untraced
from jaxpareto.runtime.compiling import tuned_jit, unoptimised

#: The longest lag between two days of a series.
LONGEST_LAG = 400

#: The local rest has no variance along the wide patterns, and gets this much to have a factor,
#: or the second amount if its correlations are so smooth that rounding needs it.
LOCAL_JITTER = 1e-9, 1e-6


@tuned_jit()
def _correlations(model: Mixture, a: Places, b: Places) -> Array:
    return 1 - model._law(a[:, None], b[None])[0]


def correlation_between(model: Mixture, a: Sites, b: Sites) -> Numbers:
    """(A, B) that of the Gaussian field, on one day."""
    with unoptimised(len(a) * len(b) < 10**5):
        return untraced(_correlations(model, a.places, b.places))


class Scaling(NamedTuple):
    """A mixture's radius, and the law of its product with the field."""

    radius: Radius
    #: As `Marginal.stretch` gives it.
    stretch: Numbers

    @classmethod
    def of(cls, model: Mixture) -> "Scaling | None":
        """None for the Gaussian copula, which has no radius."""
        if isinstance(model, GaussianCopula):
            return None
        xp = np if is_concrete(model._radius) else jnp
        radius = Radius(*(xp.asarray(number, float) for number in model._radius))
        return cls(radius, model._marginal(radius).stretch())

    def log_radius(self, score: Numbers) -> Numbers:
        return self.radius.at_exponential(-normal.log_tail(score))


def _loadings(patterns: Numbers, among_gauges: Numbers, with_gauges: Numbers) -> Numbers:
    among = patterns.T @ among_gauges @ patterns
    return solve_lower(root_of(among + 1e-10 * np.eye(len(among))), (with_gauges @ patterns).T).T


def wide_loadings(model: Mixture, persistence: Persistence, sites: Sites) -> Numbers:
    """(T, M) how much the field at the `sites` takes of each of the gauges' patterns."""
    gauges, patterns, *_ = persistence
    among_gauges = correlation_between(model, gauges, gauges)
    return _loadings(patterns, among_gauges, correlation_between(model, sites, gauges))


def _are_alike(a: Sites, b: Sites) -> bool:
    return is_concrete(a, b) and np.array_equal(a.places.values, b.places.values)


class Noise(NamedTuple):
    """Series of unit variance: (rows, M) for the parts of the field, and (rows,) for the radius."""

    parts: Numbers
    radius: Numbers


@dataclasses.dataclass(frozen=True, eq=False)
class Series:
    """A mixture with persistence at T places. Its law there does not depend on any others."""

    #: (T, M) the field is these times its M parts, and (M,) the rising band of each part.
    loadings: Numbers
    bands: np.ndarray
    #: (B, LONGEST_LAG + 1) each band's correlations by lag.
    by_lag: Numbers
    scaling: Scaling | None

    @classmethod
    def of(
        cls, model: Mixture, persistence: Persistence, sites: Sites, by_lag: Numbers | None = None
    ) -> "Series":
        """With the correlations in time of the `persistence`, unless they are given `by_lag`."""
        gauges, patterns, bands, partial, _ = persistence
        correlation = correlation_between(model, sites, sites)
        if _are_alike(sites, gauges):
            wide = _loadings(patterns, correlation, correlation)
        else:
            wide = wide_loadings(model, persistence, sites)
        xp = namespace(wide)
        rest = correlation - wide @ wide.T
        local = root_of(rest + LOCAL_JITTER[0] * xp.eye(len(sites)))
        if is_concrete(local) and not np.isfinite(local).all():
            local = root_of(rest + LOCAL_JITTER[1] * xp.eye(len(sites)))
        if is_concrete(local) and not np.isfinite(local).all():
            model.explain(gauges.places.joined(sites.places))
            raise ValueError("The correlations of the model are not valid at these sites.")
        bands = np.append(bands, np.full(len(sites), len(partial) - 1))
        by_lag = correlations_of(partial, LONGEST_LAG) if by_lag is None else by_lag
        return cls(xp.hstack([wide, local]), bands, by_lag, Scaling.of(model))

    @functools.cached_property
    def in_space(self) -> Numbers:
        """(B, T, T) what each band adds to the correlations between the places."""
        parts = [self.loadings[:, self.bands == band] for band in range(len(self.by_lag))]
        return namespace(self.loadings).stack([part @ part.T for part in parts])

    def in_time(self, days: np.ndarray) -> Numbers:
        """(B, L, L) each band's correlations between the `days` with these numbers."""
        return self.by_lag[:, np.abs(days[:, None] - days)]

    def noise(self, random: Randomness, n: int, days: np.ndarray) -> Noise:
        """For `n` independent stretches of these `days`, one after the other."""
        xp = randomness.namespace_of(random)
        factors = [root_of(band + 1e-10 * np.eye(len(days))) for band in self.in_time(days)]
        for_radius, *for_bands = randomness.split(random, 1 + len(factors))

        def correlated(random: Randomness, factor: Numbers, count: int) -> Numbers:
            return (randomness.normal(random, (count * n, len(days))) @ factor.T).reshape(count, -1)

        sizes = np.bincount(self.bands, minlength=len(factors)).tolist()
        bands = zip(for_bands, factors, sizes, strict=True)
        parts = xp.concatenate([correlated(*band) for band in bands if band[2]])
        return Noise(parts.T, correlated(for_radius, factors[0], 1)[0])

    def field(self, parts: Numbers) -> Numbers:
        """(rows, T) Gaussian values, from the `Noise.parts`."""
        return parts @ self.loadings.T

    def scores(self, field: Numbers, radius_score: Numbers) -> Numbers:
        """(rows, T) the normal scores of the mixture's values, from the (rows,) of its radius."""
        if self.scaling is None:
            return field
        log_radius = self.scaling.log_radius(radius_score)[:, None]
        return scores_of(field, log_radius, self.scaling.stretch)

    def days(self, parts: Numbers, radius_score: Numbers) -> Numbers:
        """The `scores` of the days that have this `Noise`."""
        return self.scores(self.field(parts), radius_score)

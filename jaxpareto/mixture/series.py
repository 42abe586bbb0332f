"""Days of a mixture that follow each other, as normal scores at some places.

This is NumPy, as the work is random numbers and matrix products of many different shapes.
"""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
import scipy
from jax import Array
from scipy import special

from jaxpareto.common.checks import as_float
from jaxpareto.coordinates.places import Places
from jaxpareto.coordinates.sites import Sites
from jaxpareto.mixture.gaussian import GaussianCopula
from jaxpareto.mixture.model import Mixture
from jaxpareto.mixture.persistence import Persistence, correlations_of
from jaxpareto.mixture.radius import Radius
from jaxpareto.runtime.compiling import tuned_jit, unoptimised

#: The normal scores at which the law of one site is tabulated.
SCORES = np.sinh(np.linspace(1e-4, np.arcsinh(7.9), 512))


@tuned_jit()
def _correlations(model: Mixture, a: Places, b: Places) -> Array:
    return 1 - model._law(a[:, None], b[None])[0]


def correlation_between(model: Mixture, a: Sites, b: Sites) -> np.ndarray:
    """(A, B) that of the Gaussian field, on one day."""
    with unoptimised(len(a) * len(b) < 10**5):
        return np.asarray(_correlations(model, a.places, b.places))


@tuned_jit()
def _stretch(model: Mixture, log_y: Array) -> Array:
    return model._marginal(Radius(*as_float(*model._radius))).latent(log_y)[1]


class Scaling(NamedTuple):
    """A mixture's radius, and the law of its product with the field."""

    alpha: float
    beta: float
    #: The logs of the quantiles at the `SCORES`, over those scores.
    stretch: np.ndarray

    @classmethod
    def of(cls, model: Mixture) -> "Scaling | None":
        """None for the Gaussian copula, which has no radius."""
        if isinstance(model, GaussianCopula):
            return None
        with unoptimised():
            stretch = _stretch(model, -special.log_ndtr(-SCORES))
        return cls(float(model._radius[0]), float(model._radius[1]), np.asarray(stretch))

    def log_radius(self, score: np.ndarray) -> np.ndarray:
        size = -special.log_ndtr(-score) / self.alpha
        return np.log1p(self.beta * size) / self.beta if self.beta > 1e-12 else size

    def scores(self, field: np.ndarray, radius_score: np.ndarray) -> np.ndarray:
        """(n, T) from the `field` (n, T), and the normal score (n,) of each day's radius."""
        log_x = np.log(np.abs(field) + 1e-300)
        log_x += self.log_radius(radius_score)[:, None]
        log_x -= np.interp(log_x, self.stretch + np.log(SCORES), self.stretch)
        return np.copysign(np.exp(np.minimum(log_x, np.log(SCORES[-1]))), field)


class Noise(NamedTuple):
    """Series of unit variance: (rows, M) for the parts of the field, and (rows,) for the radius."""

    parts: np.ndarray
    radius: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class Series:
    """A mixture with persistence at T places. Its law there does not depend on any others."""

    #: (T, M) the field is these times its M parts, and (M,) the rising band of each part.
    loadings: np.ndarray
    bands: np.ndarray
    partial: np.ndarray
    scaling: Scaling | None

    @classmethod
    def of(cls, model: Mixture, persistence: Persistence, sites: Sites) -> "Series":
        gauges, patterns, bands, partial, _ = persistence
        among = patterns.T @ correlation_between(model, gauges, gauges) @ patterns
        along = correlation_between(model, sites, gauges) @ patterns
        factor = np.linalg.cholesky(among + 1e-10 * np.eye(len(among)))
        wide = scipy.linalg.solve_triangular(factor, along.T, lower=True).T
        variances, axes = np.linalg.eigh(correlation_between(model, sites, sites) - wide @ wide.T)
        if not variances[0] > -1e-6 * len(sites):
            model.explain(gauges.places.joined(sites.places))
            raise ValueError("The correlations of the model are not valid at these sites.")
        # The symmetric root changes smoothly with the model, so that like models give like days.
        local = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
        bands = np.append(bands, np.full(len(sites), len(partial) - 1))
        return cls(np.hstack([wide, local]), bands, partial, Scaling.of(model))

    @functools.cached_property
    def in_space(self) -> np.ndarray:
        """(B, T, T) what each band adds to the correlations between the places."""
        each = [self.loadings[:, self.bands == band] for band in range(len(self.partial))]
        return np.array([own @ own.T for own in each])

    def in_time(self, days: np.ndarray) -> np.ndarray:
        """(B, L, L) each band's correlations between the `days` with these numbers."""
        return correlations_of(self.partial, int(np.ptp(days)))[:, np.abs(days[:, None] - days)]

    def noise(self, generator: np.random.Generator, n: int, days: np.ndarray) -> Noise:
        """For `n` independent stretches of these `days`, one after the other."""
        factors = np.linalg.cholesky(self.in_time(days) + 1e-10 * np.eye(len(days)))
        radius = generator.standard_normal((n, len(days))) @ factors[0].T
        parts = generator.standard_normal((len(self.bands) * n, len(days)))
        ends = n * np.searchsorted(self.bands, np.arange(1, len(factors)))
        for own, factor in zip(np.split(parts, ends), factors, strict=True):
            own[:] = own @ factor.T
        return Noise(parts.reshape(len(self.bands), -1).T, radius.ravel())

    def field(self, noise: Noise) -> np.ndarray:
        """(rows, T) Gaussian values."""
        return noise.parts @ self.loadings.T

    def scores(self, field: np.ndarray, radius_score: np.ndarray) -> np.ndarray:
        """(rows, T) the normal scores of the mixture's values."""
        return field if self.scaling is None else self.scaling.scores(field, radius_score)

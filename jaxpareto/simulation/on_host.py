"""The samplers that answers need most, in NumPy, for samples that are quicker drawn than compiled.

Each has the law of its twin in `elliptical` or `mixture`, with other random numbers. As there, like
models give like draws for one key, which the intervals of answers rely on.
"""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np
from jax import Array
from scipy import special

from jaxpareto.common.checks import generator_from, is_concrete
from jaxpareto.common.types import Key
from jaxpareto.coordinates.places import Places
from jaxpareto.coordinates.sites import Sites
from jaxpareto.elliptical.anchoring import anchored_dispersion
from jaxpareto.elliptical.processes import BrownResnick, ExtremalT
from jaxpareto.mixture.gaussian import GaussianCopula
from jaxpareto.mixture.series import correlation_between
from jaxpareto.models.interface import Model, check_model
from jaxpareto.runtime.compiling import tuned_jit, unoptimised
from jaxpareto.runtime.platforms import platform_of

#: The most sites and numbers for which NumPy is used, and the numbers that it works on at a time.
MAX_SITES, MAX_NUMBERS, PIECE = 200, 10**7, 2**16


@tuned_jit()
def _semivariogram(model: ExtremalT | BrownResnick, places: Places) -> Array:
    return model.at(places)[0]


def _factor(matrix: np.ndarray) -> np.ndarray | None:
    """None for a matrix that is nearly singular, which the compiled samplers see to."""
    try:
        factor = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return None
    return factor if np.isfinite(factor).all() else None


def _suits(key: Key, model: Model, sites: Sites, n: int, kinds: tuple[type, ...]) -> bool:
    if type(model) not in kinds or not is_concrete(key, model, sites):
        return False
    check_model(model, sites)
    is_small = len(sites) <= MAX_SITES and 0 < n * len(sites) <= MAX_NUMBERS
    return is_small and platform_of((key, model)) == "cpu"


def _radii(generator: np.random.Generator, df: float, count: int) -> np.ndarray:
    """sqrt(chi2 / df), by Marsaglia and Tsang's method. Each draw keeps its own random numbers."""
    mode, cubes = df / 2 + 2 / 3, np.full(count, np.nan)
    power = generator.standard_exponential(count) * 2 / df
    while np.isnan(cubes).any():
        x, bar = generator.standard_normal(count), generator.standard_exponential(count)
        cube = np.maximum(1 + x / np.sqrt(9 * mode), 1e-100) ** 3
        accepted = -bar < x * x / 2 + mode * (1 - cube + np.log(cube))
        np.copyto(cubes, cube, where=accepted & np.isnan(cubes))
    return np.sqrt(cubes * np.exp(-power) * mode * 2 / df)


def _pieces(count: int, size: int) -> Iterator[slice]:
    step = max(PIECE // size, 1)
    return (slice(start, start + step) for start in range(0, count, step))


class HostField(NamedTuple):
    """The twin of `elliptical.fields.Field`."""

    generator: np.random.Generator
    gamma: np.ndarray
    alpha: float
    root: np.ndarray
    is_finite: bool

    @classmethod
    def of(cls, key: Key, model: Model, sites: Sites, n: int) -> "HostField | None":
        """None if `n` draws of this model are left to the compiled samplers."""
        if not _suits(key, model, sites, n, (ExtremalT, BrownResnick)):
            return None
        with unoptimised():
            gamma, alpha = np.asarray(_semivariogram(model, sites.places)), float(model.tail_index)
        if (factor := _factor(np.asarray(anchored_dispersion(cast(Array, gamma), alpha)))) is None:
            return None
        root = np.hstack([-gamma[:, :1] / np.sqrt(alpha + 1), np.pad(factor, [(1, 0), (0, 0)])])
        return cls(generator_from(key), gamma, alpha, root, model.has_zeros)

    def _anchors(self, weights: np.ndarray, count: int) -> np.ndarray:
        edges = np.cumsum(weights)
        return np.searchsorted(edges, edges[-1] * (1 - self.generator.random(count)))

    def _latents(self, anchors: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """x given each anchor, for some rows at a time."""
        count, alpha = len(anchors), self.alpha
        own = self.generator.spawn(1)[0]
        radii = _radii(own, alpha + 1, count) if self.is_finite else np.ones(count)
        for rows in _pieces(count, len(self.gamma)):
            anchor, radius = anchors[rows], radii[rows, None]
            normals = self.generator.standard_normal((len(anchor), len(self.gamma)))
            x = normals @ self.root.T
            at_anchor = np.take_along_axis(x, anchor[:, None], axis=1)
            level = at_anchor / alpha + normals[:, :1] / np.sqrt(alpha + 1)
            x -= at_anchor
            x += self.gamma[anchor] * (level - radius)
            x *= 1 / radius
            yield rows, x

    def _signed_profile(self, x: np.ndarray) -> np.ndarray:
        if not self.is_finite:
            return np.exp(x)
        base = 1 + x / self.alpha
        with np.errstate(divide="ignore", over="ignore"):
            return np.copysign(np.exp(self.alpha * np.log(np.abs(base))), base)

    def anchored(self, anchors: np.ndarray, values: np.ndarray) -> np.ndarray:
        """(n, D) signed days given that each of the `anchors` has its one of the `values`."""
        y = np.empty((len(anchors), len(self.gamma)))
        for rows, x in self._latents(anchors):
            y[rows] = values[rows, None] * self._signed_profile(x)
        return y

    def above(self, levels: np.ndarray, n: int) -> np.ndarray:
        """(n, D) signed days on which some site is above its level: the anchor is highest there."""
        parts: list[np.ndarray] = []
        log_u, size = np.log(levels / levels.min()), len(levels)
        ratio = log_u - log_u[:, None]
        ceilings = ratio * special.exprel(ratio / self.alpha) + np.diag(np.full(size, np.inf))
        while sum(map(len, parts)) < n:
            anchors = self._anchors(1 / levels, min(4 * n, 8 * PIECE // size))
            sizes = levels[anchors] / (1 - self.generator.random(len(anchors)))
            for rows, x in self._latents(anchors):
                kept = np.all(x <= ceilings[anchors[rows]], axis=1)
                parts.append(sizes[rows][kept, None] * self._signed_profile(x[kept]))
        return np.concatenate(parts)[:n]

    def probabilities(self, rates: np.ndarray, at_least: int, n: int) -> np.ndarray:
        """(n, 2) as `Model.draw_chances` gives them."""
        drawn, weights = np.empty((n, 2)), rates / rates.max()
        for rows, x in self._latents(self._anchors(weights, n)):
            y = np.maximum(self._signed_profile(x), 0) * weights
            kth = np.sort(y, axis=1)[:, -at_least]
            drawn[rows, 0] = rates.sum() * kth / y.sum(axis=1)
            drawn[rows, 1] = np.argmax(y == kth[:, None], axis=1)
        return drawn


def anchored_days(
    key: Key, model: Model, sites: Sites, anchors: np.ndarray, values: np.ndarray
) -> np.ndarray | None:
    """Those of `Model.draw_anchored`, whose weights are all one here; or None."""
    if (field := HostField.of(key, model, sites, len(anchors))) is not None:
        return field.anchored(anchors, values)
    if not _suits(key, model, sites, len(anchors), (GaussianCopula,)):
        return None
    assert isinstance(model, GaussianCopula)
    if (factor := _factor(correlation := correlation_between(model, sites, sites))) is None:
        return None
    rows, z = (
        np.arange(len(anchors)),
        generator_from(key).standard_normal((len(anchors), len(sites))),
    )
    z = z @ factor.T
    z += correlation[anchors] * (-special.ndtri(1 / values) - z[rows, anchors])[:, None]
    y = 1 / special.ndtr(-np.minimum(z, 8))
    y[rows, anchors] = values
    return y

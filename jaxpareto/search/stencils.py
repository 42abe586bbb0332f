"""Where to take a gradient, and with which weights, for a Hessian by differences."""

from typing import NamedTuple, Self

import numpy as np

from jaxpareto.search.space import Space

#: The steps in standard errors, and at most on a log or logit scale.
DIFFERENCE, MAX_DIFFERENCE = 0.3, 0.01


class Difference(NamedTuple):
    """The change of a function over one step, as a weighted sum of its values."""

    #: The weight of its value at the estimate, which all steps share.
    at_estimate: float
    places: tuple[np.ndarray, ...]
    weights: tuple[float, ...]


class Stencil(NamedTuple):
    """Steps along the metric's axes, so that a ridge's small curvature is as precise as any."""

    estimate: np.ndarray
    #: (p, p) in columns.
    steps: np.ndarray
    #: The ends of the domain.
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, space: Space, estimate: np.ndarray, metric: np.ndarray) -> Self:
        scale = 1 / np.sqrt(np.where(np.diag(metric) > 1e-200, np.diag(metric), 1))
        reach = np.where(np.isfinite(space.limits()).any(axis=0), MAX_DIFFERENCE, scale / 10)
        reach[list(space.chart_slots)] /= 10  # on its edge the differences are one-sided
        scale = np.minimum(scale, reach / DIFFERENCE)
        values, axes = np.linalg.eigh(metric * np.outer(scale, scale))
        steps = DIFFERENCE * scale[:, None] * axes / np.sqrt(np.maximum(values, 1e-6))
        steps /= np.maximum(np.max(np.abs(steps) / reach[:, None], axis=0), 1)
        return cls(estimate, steps, *space.box())

    @property
    def centre(self) -> np.ndarray:
        """The place nearest to the estimate from which every step can be taken both ways."""
        room = np.abs(self.steps).max(axis=1)
        return np.clip(self.estimate, self.lower + room, self.upper - room)

    def _is_inside(self, place: np.ndarray) -> bool:
        return bool(np.all((self.lower <= place) & (place <= self.upper)))

    def difference(self, step: np.ndarray, is_short: bool) -> Difference:
        """Over a `step`, which `is_short` if the curvature is the same all along it."""
        estimate = self.estimate
        centre = self.centre
        if not np.array_equal(centre, estimate):
            # The curvature changes so fast near an edge that it must be taken on the edge itself.
            for side in (1, -1):
                places = estimate + side * step, estimate + 2 * side * step
                if self._is_inside(places[1]):
                    return Difference(-1.5 * side, places, (2.0 * side, -0.5 * side))
        elif is_short:
            return Difference(-1.0, (estimate + step,), (1.0,))
        return Difference(0.0, (centre + step, centre - step), (0.5, -0.5))

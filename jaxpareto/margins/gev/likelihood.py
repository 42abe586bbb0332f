"""The GEV likelihood of maxima that are exact or rounded, and the profile of a return level."""

from typing import NamedTuple

import numpy as np
from scipy import special

from jaxpareto.margins.formulas import log_density, log_pareto, log_pareto_slopes
from jaxpareto.margins.regression import Pattern, Regression

#: An end of a profile interval that is this many standard errors away counts as infinite.
FAR = 1e4


class Maxima(NamedTuple):
    """`Entries` (K, D) with a location, a log scale and a shape. Exact values have equal ends."""

    lower: np.ndarray
    upper: np.ndarray
    real: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, steps: np.ndarray) -> "Maxima":
        return cls(np.nan_to_num(x - steps / 2), np.nan_to_num(x + steps / 2), ~np.isnan(x))

    def _ends(self, parameters: np.ndarray) -> np.ndarray:
        """(2, K, D) z at both ends."""
        excess = np.array([self.lower, self.upper]) - parameters[0]
        return log_pareto(excess * self.real, np.exp(parameters[1]), parameters[2])

    def loglik(self, parameters: np.ndarray) -> np.ndarray:
        z, width = self._ends(parameters), self.upper - self.lower
        rate = np.exp(-z)
        exact = log_density(z[0], *parameters[1:3]) - rate[0]
        cells = np.log(-np.expm1(rate[1] - rate[0]) / width) - rate[1]
        terms = np.where(parameters[2] > -1, np.where(width > 0, cells, exact), -np.inf)
        return np.sum(terms, axis=0, where=self.real)

    def scores(self, parameters: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            z, shape = self._ends(parameters), parameters[2]
            rate, shift = np.exp(-z), -np.exp(-shape * z - parameters[1])
            slopes = np.concatenate([shift[..., None], log_pareto_slopes(z, shape)], axis=-1)
            exact = (rate[0] - 1 - shape)[..., None] * slopes[0]
            exact -= np.stack([0 * shape, 1 + 0 * shape, z[0]], axis=-1)
            pull = np.nan_to_num(
                (rate * np.exp(rate[1] - rate))[..., None] * slopes, posinf=0, neginf=0
            )
            cells = (pull[1] - pull[0]) / -np.expm1(rate[1] - rate[0])[..., None]
        scores = np.where((self.upper > self.lower)[..., None], cells, exact)
        return np.where(self.real[..., None], scores, 0)


class _AtLevel(NamedTuple):
    """`Entries` whose return level is held, so that the location's constant follows.

    The last two of their five parameters are the constants of the log scale and of the shape.
    """

    maxima: Maxima
    level: np.ndarray
    log_z: float

    def height(self, log_scale: np.ndarray, shape: np.ndarray) -> np.ndarray:
        return np.exp(log_scale) * self.log_z * special.exprel(shape * self.log_z)

    def _own(self, parameters: np.ndarray) -> np.ndarray:
        location = self.level - self.height(*parameters[3:]) + 0 * parameters[0]
        return parameters[:3] + np.array([location, *parameters[3:]])

    def loglik(self, parameters: np.ndarray) -> np.ndarray:
        return self.maxima.loglik(self._own(parameters))

    def scores(self, parameters: np.ndarray) -> np.ndarray:
        scores, (log_scale, shape) = self.maxima.scores(self._own(parameters)), parameters[3:]
        slopes = log_pareto_slopes(self.log_z + 0 * shape, shape)
        slopes *= np.exp(log_scale + shape * self.log_z)[..., None]
        return np.concatenate([scores, scores[..., 1:] + scores[..., :1] * slopes], axis=-1)


def profile_ends(
    x: np.ndarray,
    steps: np.ndarray,
    rows: np.ndarray,
    design: np.ndarray,
    pattern: Pattern,
    best: np.ndarray,
    log_z: float,
    error: np.ndarray,
    critical: float,
) -> np.ndarray:
    """(2, D) the return levels at which the root of the likelihood ratio statistic is `reach`.

    `best` (D, 3, k) are the coefficients on the `rows` (years, k) of the design, and the level is
    that of `log_z` in the year `design` (k,). `error` is about its standard error.
    """
    (location, log_scale, shape), count = np.transpose(best @ design), len(design)
    unit = np.exp(log_scale)
    maxima = Maxima.of((x - location) / unit, steps / unit)
    centred = np.broadcast_to(
        np.column_stack([rows[:, 0], rows[:, 1:] - design[1:]])[:, None], (*x.shape, count)
    )
    free = np.vstack([pattern.free & (np.arange(count) > 0), [np.arange(count) == 0] * 2])
    first = np.pad(best, [(0, 0), (0, 2), (0, 0)]) * free
    first[:, 0], first[:, 4, 0] = first[:, 0] / unit[:, None], shape

    def held_at(level: np.ndarray) -> Regression:
        return Regression(_AtLevel(maxima, level, log_z), centred, Pattern(free, free & False))

    height = _AtLevel(maxima, 0 * shape, log_z).height
    centre, ends = height(0 * shape, shape), []
    top, error = (
        held_at(centre).loglik(first),
        np.clip(np.nan_to_num(error / unit, nan=1), 0.02, 50),
    )
    for side in (-1, 1):
        now, inside, outside = first, np.zeros((2, len(unit))), np.full((2, len(unit)), np.inf)
        distance, moving = np.ones(len(unit)), np.ones(len(unit), bool)
        for _ in range(40):
            level = centre + side * error * np.sinh(distance / 2) * 2
            regression, starts = (
                held_at(level),
                np.array([now, now, now, now * (np.arange(5) != 4)[:, None]]),
            )
            starts[1, :, 3, 0] += 0.3
            starts[2, :, 4, 0] += 0.1 * side
            starts[3, :, 2] = 0  # Gumbel's law has no end point
            pick = np.argmax([regression.loglik(start) for start in starts], axis=0)
            now = regression.maximise(starts[pick, np.arange(len(unit))])[0]
            root = np.sqrt(2 * np.clip(top - regression.loglik(now), 0, 50))
            inside, outside = (
                np.where(here, [distance, root], old)
                for here, old in ((root < critical, inside), (root >= critical, outside))
            )
            moving &= (np.abs(root - critical) > 2e-3) & (outside[0] - inside[0] > 1e-4)
            if not (moving := moving & (distance < 2 * np.log(FAR))).any():
                break
            with np.errstate(invalid="ignore"):
                share = np.clip((critical - inside[1]) / (outside[1] - inside[1]), 0.05, 0.95)
                between = inside[0] + share * (outside[0] - inside[0])
            distance = np.where(
                moving, np.where(np.isinf(outside[0]), distance + 1, between), distance
            )
        endless = np.isinf(outside[0]) & (root < critical - 2e-3)
        ends.append(np.where(endless, side * np.inf, location + unit * level))
    return np.array(ends)

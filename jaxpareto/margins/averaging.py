"""The level of a single place over many rows, whose covariates may differ."""

from typing import NamedTuple, Self

import numpy as np

from jaxpareto.coordinates.covariates import classes_of
from jaxpareto.margins.lines import DayTails, Lines

#: The most classes of rows, and the most steps towards a level.
MAX_CLASSES, MAX_STEPS = 16, 30


class RowClasses(NamedTuple):
    """(C, k) the mean row of each class of like ones, and (C,) its share of all rows."""

    design: np.ndarray
    shares: np.ndarray

    @classmethod
    def of(cls, design: np.ndarray) -> Self:
        if design.shape[1] == 1:
            return cls(design[:1], np.ones(1))
        labels = classes_of(design, MAX_CLASSES)
        means = [design[labels == label].mean(axis=0) for label in range(labels.max() + 1)]
        return cls(np.array(means), np.bincount(labels) / len(labels))

    def _parts(self, day: DayTails, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(C, T) what each class adds to the probability of `level`, over the threshold's; and
        (T,) how fast the log of their sum falls with the level."""
        parts = self.shares[:, None] * np.exp(-np.maximum(day.log_pareto(level), -3))
        scales = np.maximum(day.scale + day.shape * (level - day.threshold), 1e-3 * day.scale)
        return parts, np.sum(parts / scales, axis=0) / (parts.sum(axis=0) + 1e-300)

    def level(self, lines: Lines, rate: float | np.ndarray) -> np.ndarray:
        """(T,) what the rows pass at this mean `rate`."""
        day = lines.at(self.design)
        rarity = np.log(lines.rate / rate)
        each = day.level(rarity[None])
        low = each.min(axis=0)
        high = each.max(axis=0)
        level = high
        for _ in range(MAX_STEPS if len(each) > 1 else 0):
            parts, hazard = self._parts(day, level)
            gap = np.log(parts.sum(axis=0) + 1e-300) + rarity
            low = np.where(gap > 0, level, low)
            high = np.where(gap > 0, high, level)
            step = level + gap / (hazard + 1e-300)
            level = np.where((low <= step) & (step <= high), step, (low + high) / 2)
            if np.abs(gap).max() < 1e-3:
                break
        return level

    def level_after(self, lines: Lines, level: np.ndarray, change: np.ndarray) -> np.ndarray:
        """(T,) where such a `level` goes with a `change` (T, 3, k) in the coefficients."""
        parts = self._parts(lines.at(self.design), level)[0] + 1e-300
        return np.average(lines.moved(self.design, level[None], change), 0, parts)

    def level_slopes(self, lines: Lines, level: np.ndarray) -> np.ndarray:
        """(T, 3, k) the derivatives of such a `level` in a change of the coefficients."""
        parts, hazard = self._parts(lines.at(self.design), level)
        return lines.slopes(self.design, level, parts / (parts.sum(axis=0) * hazard + 1e-300))

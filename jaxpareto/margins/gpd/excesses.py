"""The generalized Pareto likelihood of excesses that are exact, or known to lie in a cell.

With the z of `log_pareto`, an exact excess e has the log density -log(scale) - (1 + shape) z(e),
and one in (a, b] the probability exp(-z(a)) - exp(-z(b)).
"""

from typing import NamedTuple

import numpy as np

from jaxpareto.margins.formulas import log_density, log_pareto, log_pareto_slopes


class Excesses(NamedTuple):
    """(K, D) each. An exact excess has equal ends, and an entry that is not `real` has zeros."""

    lower: np.ndarray
    upper: np.ndarray
    real: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, threshold: np.ndarray, steps: np.ndarray) -> "Excesses":
        """A row for each row of `x` (days, D)."""
        real = x > threshold
        lower, upper = (np.where(real, x - threshold + side * steps, 0) for side in (-0.5, 0.5))
        return cls(np.maximum(lower, 0), upper, real)

    def packed(self) -> "Excesses":
        """In as few rows as can hold them."""
        order = np.argsort(~self.real, axis=0, kind="stable")[: self.real.sum(axis=0).max()]
        return Excesses(*(np.take_along_axis(part, order, axis=0) for part in self))

    def at(self, sites: np.ndarray) -> "Excesses":
        return Excesses(*(part[:, sites] for part in self))

    def loglik(self, scale: np.ndarray, shape: np.ndarray) -> np.ndarray:
        """(D,) the log-likelihood. A cell counts by its mean density."""
        z, width = log_pareto(self.lower, scale, shape), self.upper - self.lower
        terms = log_density(z, np.log(scale), shape)
        if width.any():
            with np.errstate(divide="ignore", invalid="ignore"):
                cells = np.log(-np.expm1(z - log_pareto(self.upper, scale, shape)) / width) - z
            terms = np.where(width > 0, cells, terms)
        return np.sum(terms, axis=0, where=self.real)

    def scale_score(self, scale: np.ndarray, shape: np.ndarray) -> np.ndarray:
        """(D,) the first of `scores`, summed. The search for the scale needs no more."""
        room, width = scale + shape * self.lower, self.upper - self.lower
        terms = (1 + shape) * self.lower / room - 1
        if width.any():
            with np.errstate(all="ignore"):
                gap = log_pareto(width, room, shape)
                lost = scale * width / (room * (room + shape * width) * np.expm1(gap))
            cells = self.lower / room - np.where(np.isfinite(gap), lost, 0)
            terms = np.where(width > 0, cells, terms)
        return np.sum(terms, axis=0, where=self.real)

    def scores(self, scale: np.ndarray, shape: np.ndarray) -> np.ndarray:
        """(K, D, 2) each entry's derivatives in log(scale) and shape; NaN past an end point."""
        with np.errstate(all="ignore"):
            z, top = (log_pareto(end, scale, shape) for end in (self.lower, self.upper))
            slopes = log_pareto_slopes(z, shape)
            exact = -(1 + shape)[..., None] * slopes - np.stack([np.ones_like(z), z], axis=-1)
            lost = (log_pareto_slopes(top, shape) - slopes) / np.expm1(top - z)[..., None]
        cells = np.where(np.isfinite(top)[..., None], lost, 0) - slopes
        scores = np.where((self.upper > self.lower)[..., None], cells, exact)
        return np.where(self.real[..., None], scores, 0)

    def information(self, scale: np.ndarray, shape: np.ndarray) -> np.ndarray:
        """(D, 2, 2) minus the Hessian in log(scale) and shape, by differences of the scores."""
        step = 1e-5

        def total(change: np.ndarray) -> np.ndarray:
            return self.scores(scale * np.exp(change[0]), shape + change[1]).sum(axis=0)

        with np.errstate(invalid="ignore"):
            rows = np.stack([total(-change) - total(change) for change in step * np.eye(2)], 1)
            return (rows + rows.mT) / (4 * step)

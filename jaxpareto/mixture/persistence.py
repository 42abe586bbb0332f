"""How the Gaussian field of a mixture carries over from one day to the next.

The field is split into its leading principal components at the gauges, which are wide patterns,
and a local rest. Each part is a stationary autoregression, so that one day's law stays as it is.
A mixture's radius, through its normal score, lasts as the widest pattern does.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxpareto.coordinates.sites import Sites

#: The order of the autoregressions, and so the longest lag that is fitted.
LAGS = 7

#: The range of the first partial autocorrelation, and the most that a later one may be.
FIRST_PARTIAL, LATER_PARTIAL = (-0.5, 0.995), 0.6


def _next_order(weights: np.ndarray, partial: np.ndarray) -> np.ndarray:
    """One step of the Durbin-Levinson recursion, for the `weights` (B, p) of the last p days."""
    return np.column_stack([weights - partial[:, None] * weights[:, ::-1], partial])


def _foreseen(weights: np.ndarray, correlations: list[np.ndarray]) -> np.ndarray:
    return sum(
        (w * one for w, one in zip(weights.T, correlations[::-1], strict=False)), np.zeros(1)
    )


def correlations_of(partial: np.ndarray, longest: int) -> np.ndarray:
    """(B, longest + 1) at the lags from 0 on, for the `partial` autocorrelations (B, p)."""
    known, weights, unexplained = [np.ones(len(partial))], partial[:, :0], 1.0
    for lag in range(longest):
        known.append(_foreseen(weights, known))
        if lag < partial.shape[1]:
            known[-1] = known[-1] + partial[:, lag] * unexplained
            weights = _next_order(weights, partial[:, lag])
            unexplained = unexplained * (1 - partial[:, lag] ** 2)
    return np.column_stack(known)


def partial_of(correlations: np.ndarray) -> np.ndarray:
    """(B, p) those that come nearest to `correlations` (B, p) at the lags from 1 on."""
    partial, weights = correlations[:, :0], correlations[:, :0]
    for lag, wanted in enumerate(correlations.T):
        foreseen = _foreseen(weights, list(correlations_of(partial, lag).T))
        own = (wanted - foreseen) / np.prod(1 - partial**2, axis=1)
        own = np.clip(own, *((-LATER_PARTIAL, LATER_PARTIAL) if lag else FIRST_PARTIAL))
        partial, weights = np.column_stack([partial, own]), _next_order(weights, own)
    return partial


class Persistence(NamedTuple):
    """The dependence between days of a fit."""

    #: The gauges that it was fitted at, and (D, K) their weights in the wide patterns.
    sites: Sites
    patterns: np.ndarray
    #: (K,) the band of each pattern. The local rest has the last band.
    bands: np.ndarray
    #: (B, LAGS) each band's partial autocorrelations, and (G, B, LAGS) those of half the years.
    partial: np.ndarray
    halves: np.ndarray

    def table(self) -> pd.DataFrame:
        """The correlation of each part of the Gaussian field with itself some days later."""
        names = ["widest", "regional", "local"] if len(self.partial) > 2 else ["widest", "local"]
        lags = pd.RangeIndex(1, LAGS + 1, name="days later")
        return pd.DataFrame(correlations_of(self.partial, LAGS)[:, 1:].T, lags, names)

    def alternatives(self) -> list["Persistence"]:
        """Others, that differ from this one as it may from the truth."""
        return [self._replace(partial=one) for one in self.halves]

    def __str__(self) -> str:
        widest, *_, local = self.partial[:, 0]
        return (
            f"Storms last: from one day to the next, the widest pattern has a correlation of "
            f"{widest:.2f}, and local ones have {local:.2f}."
        )

"""What estimating the margins adds to the error of a fit to block maxima."""

import dataclasses

import numpy as np
import pandas as pd

from jaxpareto.margins.gev.result import GEVFit, GEVLines


def frechet_ranks(x: np.ndarray) -> np.ndarray:
    """-1 / log(rank / (n + 1)) in each column, with tied ranks averaged."""
    frame = pd.DataFrame(x)
    return -1 / np.log(frame.rank().to_numpy() / (frame.count().to_numpy() + 1))


@dataclasses.dataclass(frozen=True)
class MaximaError:
    """The `MarginError` of values `z` (years, D) on the Frechet scale, by `laws` or else by
    ranks."""

    z: np.ndarray
    laws: GEVFit | None

    #: Each year is a cluster, which gives the intervals Student's law.
    blocks = property(lambda self: np.arange(len(self.z)))
    growth = property(lambda self: 2.0)

    def halves(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return []

    def effects(self, slopes: np.ndarray, scores: np.ndarray) -> np.ndarray:
        seen, z = ~np.isnan(self.z), np.nan_to_num(self.z, nan=1)
        slopes = slopes[1 : 1 + len(z)] * seen[..., None]
        if self.laws is not None:
            design = self.laws.covariates.design()
            moves = GEVLines(*self.laws.lines).derivatives(design, np.log(z))
            pull = np.einsum("tdp,tdm,tk->dmkp", slopes, moves, design)
            return np.tensordot(self.laws.errors, pull, 3)
        # A year moves the distribution function F at each value, and log z by z / F times that.
        total, slopes = np.zeros_like(scores), slopes * (z * np.exp(1 / z))[..., None]
        for own, values, pull in zip(seen.T, z.T, slopes.swapaxes(0, 1), strict=True):
            below = (np.sign(values - values[own, None]) + 1) / 2 @ pull
            total[own] += (below - below.mean(axis=0)) / (own.sum() + 1)
        return total

"""What estimating the margins adds to the error of a fit.

The estimate solves sum_t s_t = 0, where each score s_t uses values on the Pareto scale. A day that
moves the margins moves all those values, and takes some across the threshold. Automatic
differentiation at fixed censoring misses the crossings, but they need no estimate of their own:
the mean score is zero at every threshold, so their effect equals that of moving the threshold, and
the censoring levels, along with the values.
"""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxpareto.coordinates.blocks import time_blocks
from jaxpareto.fitting.standardize import refitted
from jaxpareto.inference.observations import Observations
from jaxpareto.likelihoods.data import risk_of
from jaxpareto.margins.gpd.influence import EstimatedMargins
from jaxpareto.models.risks import Risk

#: The times that the days are halved, for the bias; and for its variance too.
SPLITS, SPLITS_IN_RUNS = 2, 5


def blocks_of(data: Observations, length: int | None = None) -> np.ndarray | None:
    """Blocks of time within which the days of a fit may depend on each other."""
    return time_blocks(data.y > data.threshold, data.dates, length)


@dataclasses.dataclass(frozen=True)
class FitMarginError:
    """The `MarginError` of a fit."""

    data: Observations
    #: The values that the likelihood has, which declustering thins, and its thresholds.
    y: np.ndarray
    threshold: np.ndarray | float
    #: What makes an event if the likelihood is not censored.
    risk: Risk | None
    #: Whether an event's score falls to zero at the threshold, so that crossing changes nothing.
    fades: bool

    @functools.cached_property
    def blocks(self) -> np.ndarray | None:
        return blocks_of(self.data)

    def effects(self, slopes: np.ndarray, scores: np.ndarray) -> np.ndarray:
        u, y = np.broadcast_to(self.threshold, self.y.shape[1]), np.nan_to_num(self.y, nan=1)
        slopes = slopes[: 1 + len(y)]
        if self.risk is None:
            levels = np.vstack([u, np.maximum(y, u)])
        elif self.risk.form == "max":
            levels = np.vstack([u / np.asarray(self.risk.envelope(len(u))), y])
        else:
            levels, slopes = y, slopes[1:]
            if not self.fades:
                edge, jumps = self._crossings(self.risk, u, scores)
                levels, slopes = np.vstack([levels, edge]), np.vstack([slopes, jumps])
        used = slopes.any(axis=(1, 2))
        margins = EstimatedMargins(self.data.x, self.data.y, self.data.margins)
        return margins.effects(levels[used], slopes[used])

    @property
    def growth(self) -> float:
        if self.data.margins is not None:
            return 2.0
        # The log of the i-th largest of k ranks has variance 1 / i, so the bias is like log(k) / k.
        count = max(np.median(np.sum(self.data.y > self.data.threshold, axis=0)), 16)
        return 2 - 2 * np.log(2) / (np.log(count) + np.euler_gamma)

    def halves(self) -> list[tuple[np.ndarray, np.ndarray]]:
        if self.risk is not None:
            return []
        codes = np.arange(len(self.y)) if self.blocks is None else self.blocks
        generator, count = np.random.default_rng(0), codes.max() + 1
        splits = SPLITS if self.blocks is None else SPLITS_IN_RUNS
        sides = [generator.permutation(count)[codes] % 2 == 0 for _ in range(splits)]
        try:
            return [(rows, self._own_margins(rows)) for side in sides for rows in (side, ~side)]
        except ValueError:  # too few values for margins
            return []

    def _own_margins(self, rows: np.ndarray) -> np.ndarray:
        """(1 + days, D) the change in the log thresholds and values, for margins from `rows`."""
        data, exceeds = self.data, self.data.y > self.data.threshold
        if not exceeds[rows].any(axis=0).all():
            raise ValueError("A site has no exceedance.")
        rates = [np.sum(exceeds[r], 0) / np.sum(~np.isnan(data.y[r]), 0) for r in (rows, ...)]
        change = np.tile(np.log(rates[1] / rates[0]), (1 + len(rows), 1))
        own = refitted(data, data.x[rows]).y
        with np.errstate(invalid="ignore", divide="ignore"):
            change[1:][rows] = np.where(exceeds[rows], np.log(own / data.y[rows]), change[0])
        return change

    def _crossings(self, risk: Risk, u: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, ...]:
        """Levels and slopes for the days that cross the threshold of a risk other than the max.

        An event's profile is independent of its size, so each event stands for one on the
        threshold. A site takes it across in proportion to its share of the risk.
        """
        size = risk_of(risk, self.y / u)
        events = size > 1
        edge = np.nan_to_num(self.y[events]) / size[events, None]
        seen = jnp.asarray(~np.isnan(self.y[events]))
        rates = jax.grad(lambda scaled: risk.on_observed(scaled, seen).sum())(edge / u)
        jumps = scores[events] - scores[events].mean(axis=0)
        return edge, (np.asarray(rates) * edge / u)[..., None] * jumps[:, None]

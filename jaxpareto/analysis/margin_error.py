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

from jaxpareto.diagnostics.serial import time_blocks
from jaxpareto.inference.result import Observations
from jaxpareto.likelihoods.data import risk_of
from jaxpareto.margins.influence import EstimatedMargins
from jaxpareto.models.risks import Risk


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

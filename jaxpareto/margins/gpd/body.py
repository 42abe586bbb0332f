"""How the values below a varying threshold follow the covariates.

A value lies a *depth* below its day's threshold, in units of that day's *spread*. The depths have
one law on all days. Amounts, such as rain, have many values at their lowest, and their spread is
the distance from there to the threshold. The share of those dry days is a logistic regression.
For all other values the log of the spread is linear in the covariates. None of this depends on the
data's zero or units.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import special

from jaxpareto.common.types import Numbers
from jaxpareto.runtime.arrays import by_column, namespace, special_of

#: The positions at which the depths are tabulated. A day's log return period rises in proportion
#: to its position, from that of the last dry day at 0 to that of the threshold at 1.
POSITIONS = np.linspace(0, 1, 401)

#: A value is dry within this share of the way from the lowest to the threshold. A site records
#: amounts if that holds for the second share of its days.
DRY_WITHIN, MIN_DRY = 1e-3, 0.05

#: The log odds of a dry day where there are none.
NEVER = -30.0


def _regression(design: np.ndarray, values: np.ndarray, is_share: bool) -> np.ndarray:
    """(k,) of the log odds of `values` that are 0 or 1, or else of the log of their mean."""
    mean = values.mean()
    coefficients = np.zeros(design.shape[1])
    coefficients[0] = special.logit(np.clip(mean, 1e-6, 1 - 1e-6)) if is_share else np.log(mean)
    ridge = np.diag(np.append(1e-6, np.ones(design.shape[1] - 1)))
    for _ in range(50):
        linear = design @ coefficients
        if is_share:
            share = special.expit(linear)
            residual = values - share
            weight = share * (1 - share)
        else:
            residual = values * np.exp(-linear) - 1
            weight = np.ones(len(values))
        score = residual @ design - ridge @ coefficients
        step = np.linalg.solve((design.T * weight) @ design + ridge, score)
        coefficients += step / max(np.abs(step).max(), 1)
        if np.abs(step).max() < 1e-7:
            break
    return coefficients


def _depth_table(depths: np.ndarray, wet: np.ndarray, rate: float) -> np.ndarray:
    """At the `POSITIONS`, from the `depths` on record and each day's probability of being `wet`."""
    wet = np.quantile(wet, (np.arange(50) + 0.5) / 50)[:, None]
    below = np.sum(wet * (1 - (rate / wet) ** POSITIONS), axis=0)
    shares = np.maximum(below / below[-1], below[1] / below[-1] / 4)
    table = np.quantile(depths, 1 - shares)
    table[-1] = 0
    return table


class Body(NamedTuple):
    """At T places. Its methods take the thresholds (..., T) of the rows `design` (..., k)."""

    #: (T,) the lowest value, whether the values are amounts (1 or 0), and the rate of exceedances.
    lowest: np.ndarray
    is_amount: np.ndarray
    rate: np.ndarray
    #: (T, k) of the log odds that a day below the threshold is dry, and of the log spread.
    dry: np.ndarray
    log_spread: np.ndarray
    #: (T, K) at the `POSITIONS`.
    depths: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, threshold: np.ndarray, design: np.ndarray, rate: np.ndarray) -> Self:
        """From a record `x` and its `threshold`, each (days, D)."""
        sites = [_site(*own, design) for own in zip(x.T, threshold.T, rate, strict=True)]
        return cls(*map(np.array, zip(*sites, strict=True)))

    def mixed(self, weights: np.ndarray) -> Self:
        """At places where the sites have these `weights` (T, D)."""
        is_amount = weights @ self.is_amount > 0.5
        # The two kinds of site have spreads of their own kind, which cannot be averaged.
        weights = weights * (is_amount[:, None] == (self.is_amount > 0.5))
        weights = weights / weights.sum(axis=1, keepdims=True)
        return type(self)(*(weights @ part for part in self))

    def _spread(self, threshold: Numbers, design: Numbers) -> Numbers:
        xp = namespace(threshold, design, self.lowest)
        own = xp.exp(design @ self.log_spread.T)
        lowest, is_amount = (xp.broadcast_to(part, own.shape) for part in self[:2])
        return xp.where(is_amount > 0.5, xp.maximum(threshold - lowest, 1e-100), own)

    def _dry_share(self, design: Numbers) -> Numbers:
        share = special_of(namespace(design, self.dry)).expit(design @ self.dry.T)
        return 0.999 * share * (1 - self.rate[None])

    def values(self, shares: Numbers, threshold: Numbers, design: Numbers) -> Numbers:
        """(n, T) what has these `shares` of its day's values below the threshold under it."""
        xp = namespace(shares, threshold, design, self.dry)
        wet = 1 - self._dry_share(design)
        above = 1 - xp.clip(shares, 0, 1) * (1 - self.rate[None])
        position = xp.log(wet / above) / xp.log(wet / self.rate[None])
        scaled = xp.clip(position, 0, 1 - 1e-12) * (len(POSITIONS) - 1)
        cell = scaled.astype(int)
        flat = cell + len(POSITIONS) * np.arange(len(self.rate))[None]
        table = xp.asarray(self.depths).ravel()
        depth = table[flat] + (scaled - cell) * (table[flat + 1] - table[flat])
        values = xp.maximum(threshold - depth * self._spread(threshold, design), self.lowest[None])
        is_dry = (position <= 0) & (self.is_amount[None] > 0.5)
        return xp.minimum(xp.where(is_dry, self.lowest[None], values), threshold)

    def shares(
        self, x: np.ndarray, threshold: np.ndarray, design: np.ndarray, ties: np.ndarray
    ) -> np.ndarray:
        """The inverse of `values`. A dry day has the share `ties` (n, 1) of the others under it."""
        depth = (threshold - x) / self._spread(threshold, design)
        positions = np.broadcast_to(POSITIONS, self.depths.shape)
        position = by_column(np.interp, -depth, -self.depths, positions)
        dry = self._dry_share(design)
        below = 1 - (1 - dry) * (self.rate / (1 - dry)) ** position
        is_dry = (depth > 1 - DRY_WITHIN) & (self.is_amount > 0.5)
        return np.where(is_dry, ties * dry, below) / (1 - self.rate)

    def carried(
        self,
        x: np.ndarray,
        source: tuple[np.ndarray, np.ndarray],
        target: tuple[np.ndarray, np.ndarray],
    ) -> np.ndarray:
        """`x` at its own depth on other days, so that a dry day stays dry.

        `source` and `target` each hold thresholds and a design.
        """
        depth = (source[0] - x) / self._spread(*source)
        moved = target[0] - depth * self._spread(*target)
        is_dry = (depth > 1 - 1e-9) & (self.is_amount > 0.5)
        return np.minimum(np.where(is_dry, x, moved), target[0])


def _site(x: np.ndarray, threshold: np.ndarray, rate: float, design: np.ndarray) -> Body:
    """That of one site, whose arrays lack their first axis."""
    is_below = x <= threshold
    x = x[is_below]
    threshold = threshold[is_below]
    design = design[is_below]
    bottom = np.quantile(x, 0.01)
    is_dry = x <= bottom + DRY_WITHIN * (threshold.mean() - bottom)
    lowest = np.median(x[is_dry])
    is_amount = MIN_DRY < is_dry.mean() < 1 and threshold.min() > lowest
    dry, log_spread = np.zeros((2, design.shape[1]))
    if is_amount:
        dry = _regression(design, 1.0 * is_dry, True)
        depths = ((threshold - x) / (threshold - lowest))[~is_dry]
    else:
        dry[0] = NEVER
        lowest = x.min()
        unit = np.mean(threshold - x)
        log_spread = _regression(design, (threshold - x) / unit, False)
        log_spread[0] += np.log(unit)
        depths = (threshold - x) * np.exp(-design @ log_spread)
    wet = 1 - 0.999 * special.expit(design @ dry) * (1 - rate)
    table = _depth_table(depths, wet, rate)
    return Body(np.array(lowest), np.array(1.0 * is_amount), np.array(rate), dry, log_spread, table)

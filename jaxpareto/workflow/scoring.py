"""A proper score of what users ask: the tails of regional means, and counts of joint exceedances.

A fit gives each quantity's levels at a few small probabilities, and each level gets its quantile
loss on the days that the fit has not seen.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxpareto.common.types import Key, Numbers
from jaxpareto.coordinates.sites import Sites
from jaxpareto.fitting.process import FittedProcess
from jaxpareto.inference.result import FitResult
from jaxpareto.processes.curves import Curve
from jaxpareto.processes.episodes import Clustering, Episodes
from jaxpareto.processes.gaps import filled
from jaxpareto.processes.process import Process, sample_on_host
from jaxpareto.processes.setting import Setting
from jaxpareto.processes.time import Aim
from jaxpareto.processes.totals import Function, Total, WeightedSum
from jaxpareto.workflow.neighbourhoods import neighbourhoods

#: The levels are those that the whole record is expected to pass on so many days.
DAYS = np.array([100, 30, 10, 3])

#: Sites are counted if they are above these quantiles of their own.
COUNTED = (0.98, 0.995)

#: The periods at which the candidates are set side by side.
LONG_PERIODS = (100, 1000)

#: The most numbers in one sample, and the fewest and the most draws.
NUMBERS, DRAWS = 10**6, (4000, 25_000)

#: The draws behind a fit's values below the threshold, which matter little to its high levels.
DRAWS_BELOW = 10_000


def _counter(x: np.ndarray, quantile: float) -> Callable[[Numbers], Numbers]:
    """Its levels lie halfway between recorded values, so that rounding changes no count."""
    below = np.nanquantile(x, quantile, axis=0, method="lower")
    levels = (below + np.min(x, axis=0, where=x > below, initial=np.inf)) / 2
    return lambda values: np.sum(values > levels, axis=1)


class Forecast(NamedTuple):
    """What one fit says."""

    #: (quantities, levels)
    levels: np.ndarray
    #: The mean of all sites at the `LONG_PERIODS`.
    far: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class Score:
    """The quantities of one record, whose extremes are high."""

    totals: list[Total]
    probabilities: np.ndarray
    #: (quantities, rows) what was seen, and (rows,) which rows have a value at half the sites.
    seen: np.ndarray
    counted: np.ndarray
    per_year: float

    @classmethod
    def of(cls, x: np.ndarray, sites: Sites, per_year: float) -> "Score":
        totals: list[Total] = [WeightedSum("", 1, weights) for weights in neighbourhoods(sites)]
        totals += [Function("", 1, _counter(x, quantile), 1) for quantile in COUNTED]
        reported = np.mean(~np.isnan(x), axis=1)
        counted = reported >= min(0.5, np.median(reported[reported > 0]))
        values = filled(x, sites)[counted]
        probabilities = np.minimum(DAYS / len(values), 0.2)
        return cls(totals, probabilities, np.array([t(values) for t in totals]), counted, per_year)

    def forecast(self, key: Key, fit: FitResult) -> Forecast:
        """Over all days of the fit's record, if its margins or its dependence vary."""
        fitted = FittedProcess.of(fit)
        covariates = fitted.laws.covariates
        design = covariates.design(covariates.rows(None)[0])
        setting = Setting(fitted, fit.sites, fitted.laws, design, self.per_year, DRAWS_BELOW)
        process = Process.of(setting)
        far = Episodes.of(self.per_year, Clustering.none()).probability(np.array(LONG_PERIODS))
        n = int(np.clip(NUMBERS // len(fit.sites), *DRAWS))
        sample = sample_on_host(
            key, process, n, Aim(top=float(10 / min(far[-1], self.probabilities[-1])))
        )
        sums = sample.sums
        curves = [Curve.of(total(sums), sample.weights) for total in self.totals]
        levels = np.array([curve.level(self.probabilities) for curve in curves])
        return Forecast(levels, fitted.sign * np.asarray(curves[0].level(far)))

    def losses(self, levels: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """What each of some `rows` (a mask) adds to the score of the `levels`.

        Over all rows, the record's own quantiles would get the score 1.
        """
        own = np.quantile(self.seen, 1 - self.probabilities, axis=1, method="inverted_cdf").T

        def excess(levels: np.ndarray, seen: np.ndarray) -> np.ndarray:
            return np.maximum(seen[:, None] - levels[..., None], 0)

        least = excess(own, self.seen).sum(axis=-1)
        # Each level then adds about as much noise. A count that cannot rise says nothing.
        weights = np.sqrt(self.probabilities) * (least > 0)
        loss = excess(levels, self.seen[:, rows[self.counted]])
        loss += (self.probabilities * (levels - own))[..., None]
        return np.tensordot(weights / weights.sum() / np.where(least > 0, least, 1), loss, 2)

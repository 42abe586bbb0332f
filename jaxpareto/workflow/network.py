"""The means of a network's regions, as the record has them and as a process gives them."""

import dataclasses
from typing import NamedTuple, Self

import numpy as np

from jaxpareto.common.types import Key
from jaxpareto.coordinates.ordering import spread_out
from jaxpareto.fitting.process import FittedProcess
from jaxpareto.processes.curves import Curve
from jaxpareto.processes.gaps import due_rows, evenly_seen, filled, mostly_reported, series_of
from jaxpareto.processes.process import Process, sample_on_host
from jaxpareto.processes.setting import Setting
from jaxpareto.processes.time import Aim
from jaxpareto.processes.totals import WeightedSum
from jaxpareto.workflow.neighbourhoods import neighbourhoods

#: The most gauges that take part.
MAX_GAUGES = 64

#: The shares of those that the regions hold, and the days that they are summed over.
SHARES, DURATIONS = (1 / 8, 1 / 3, 2 / 3), (1, 3, 7)

#: The fewest rows of a series, and the draws of a sample.
MIN_ROWS, DRAWS = 500, 10_000


class Means(NamedTuple):
    """Those over one number of days."""

    days: int
    #: (R, T) the regions' weights, and (R, rows) their series, with NaN for gaps.
    weights: np.ndarray
    series: np.ndarray


def _gauges_used(fitted: FittedProcess) -> np.ndarray:
    """The numbers of some that are spread over the network, from those with the longer records."""
    lengths = np.sum(~np.isnan(fitted.data.x), axis=0)
    is_long = lengths >= min(np.median(lengths) / 2, np.sort(lengths)[-2])
    return np.flatnonzero(spread_out(fitted.sites.coords, is_long, MAX_GAUGES))


@dataclasses.dataclass(frozen=True, eq=False)
class Network:
    """Of one fit."""

    #: The numbers of the gauges that take part.
    used: np.ndarray
    means: list[Means]

    @classmethod
    def of(cls, fitted: FittedProcess) -> Self:
        used = _gauges_used(fitted)
        sites = fitted.sites[used]
        x = fitted.laws.gauges.x[:, used]
        whole = filled(x, sites)
        dates = fitted.data.dates
        weights = neighbourhoods(sites, SHARES)
        totals = [WeightedSum("", 1, own) for own in weights]
        is_due = due_rows(x)
        known = [evenly_seen(mostly_reported(total, x), is_due, dates) for total in totals]
        means = []
        for days in DURATIONS[:1] if fitted.fit.persistence is None else DURATIONS:
            pairs = zip(totals, known, strict=True)
            series = np.array([series_of(total, whole, own, dates, days) for total, own in pairs])
            is_long = np.sum(~np.isnan(series), axis=1) >= MIN_ROWS
            if is_long.any():
                means.append(Means(days, weights[is_long], series[is_long]))
        return cls(used, means)

    def process(self, fitted: FittedProcess) -> Process:
        """At these gauges, over the record's days."""
        laws = fitted.laws.only(self.used)
        design = laws.covariates.design(laws.covariates.rows(None)[0])
        return Process.of(Setting(fitted, laws.sites, laws, design, None))

    def curves(self, key: Key, process: Process, means: Means) -> list[Curve]:
        """The law of each of some `means`. One `key` gives curves that change smoothly."""
        whole = (tuple(np.ones(len(self.used))),)
        aim = Aim(means.days, 100.0 * means.series.shape[1], whole)
        sample = sample_on_host(key, process, DRAWS, aim)
        return [Curve.of(totals, sample.weights) for totals in means.weights @ sample.sums.T]

"""The direct estimate: a tail that is fitted to a quantity's own series, with no spatial model."""

import abc
import dataclasses
import functools
from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd
import scipy

from jaxpareto.coordinates.calendars import Dates
from jaxpareto.coordinates.covariates import Covariates
from jaxpareto.coordinates.seasons import whole_windows
from jaxpareto.coordinates.sites import Sites
from jaxpareto.coordinates.timing import episodes, row_numbers
from jaxpareto.margins.gev.fit import fit_laws
from jaxpareto.margins.gev.result import GEVFit
from jaxpareto.margins.gpd.fit import fit_above, quantile_threshold
from jaxpareto.margins.regression import pattern_of
from jaxpareto.margins.rounding import cell_edges, steps_of

#: The fewest peaks for a tail, and the fewest years.
MIN_PEAKS, MIN_YEARS = 20, 5

#: The threshold of sums over several days may be lowered so far.
LOWEST_QUANTILE = 0.7

#: A gap of up to so many rows may hide a part of a storm. A longer one hides whole storms.
SHORT_GAP = 14

#: How many times as rare as the threshold the levels are between which a probability is read off.
_RARER = np.geomspace(1.001, 1e10, 80)

_ONE_SITE = Sites([0.0])


class Direct(abc.ABC):
    """Each estimate comes with the lower and the upper end of its 95% interval, or is NaN."""

    series: np.ndarray

    @abc.abstractmethod
    def _curve(self) -> tuple[np.ndarray, np.ndarray]:
        """Falling probabilities (K,) for one row, and their levels (K, 3)."""

    @classmethod
    @abc.abstractmethod
    def _levels(cls, some: Sequence[Self], periods: np.ndarray) -> np.ndarray:
        """As `levels`, but raising if any series cannot be fitted."""

    @classmethod
    def levels(cls, some: Sequence[Self], periods: np.ndarray) -> np.ndarray:
        """(S, P, 3) what a year's largest value passes with the probabilities 1 / `periods`."""
        try:
            return cls._levels(some, periods)
        except ValueError:
            if len(some) == 1:
                return np.full((1, len(periods), 3), np.nan)
            return np.concatenate([cls.levels([one], periods) for one in some])

    def why_no_levels(self) -> str:
        """What keeps it from giving a level at any period; empty if nothing does."""
        try:
            self._levels([self], np.array([1000.0]))
        except ValueError as error:
            return str(error).rstrip(".")
        return ""

    def probability(self, level: float) -> np.ndarray:
        """(3,) that one row is above `level`. Below the tail it is counted."""
        try:
            probabilities, levels = self._curve()
        except ValueError:
            return np.full(3, np.nan)
        if level < levels[0, 0]:
            seen = self.series[~np.isnan(self.series)]
            test = scipy.stats.binomtest(int(np.sum(seen > level)), len(seen))
            return np.array([test.statistic, *test.proportion_ci(method="wilson")])
        logs = [
            np.interp(level, np.maximum.accumulate(own), np.log(probabilities), right=-np.inf)
            for own in levels.T
        ]
        return np.where(np.isnan(levels[0]), np.nan, np.exp(logs))


@dataclasses.dataclass(frozen=True, eq=False)
class DailyTail(Direct):
    """Generalized Pareto, above the `quantile`. Yearly levels use the peak of each run alone."""

    series: np.ndarray
    dates: Dates | None
    per_year: float | None
    quantile: float
    #: The quiet days that end a run; by default one row does.
    run: int | None
    #: The days that each of its values is the sum of.
    days: int = 1

    @functools.cached_property
    def _cut(self) -> tuple[np.ndarray, np.ndarray]:
        """(1,) each: the threshold, and the step of any rounding."""
        x = self.series[:, None]
        steps = steps_of(x, _ONE_SITE, "auto")
        return cell_edges(x, steps, quantile_threshold(x, self.quantile, steps)), steps

    @functools.cached_property
    def _in_short_gap(self) -> np.ndarray:
        """(rows,) those of missing values. The first windows of a season, which are never whole,
        are no gap."""
        is_missing = pd.Series(np.isnan(self.series))
        lengths = is_missing.groupby((~is_missing).cumsum()).transform("sum")
        follows = whole_windows(row_numbers(self.dates, len(self.series)), self.days)
        return (is_missing & (lengths <= SHORT_GAP + self.days - 1)).to_numpy() & follows

    def _runs_above(self, level: np.ndarray, is_hidden: np.ndarray) -> pd.Series:
        """The run of each row above the `level`. The rows that are hidden do not end one."""
        passes = pd.Series(1.0 * (self.series > level)).mask(is_hidden)
        runs = episodes((passes.ffill() > 0).to_numpy(), self.run or 1e-3, self.dates)
        return runs[~is_hidden[runs.index]]

    @functools.cached_property
    def _runs(self) -> pd.Series:
        return self._runs_above(self._cut[0], self._in_short_gap)

    def _share_caught(self) -> float:
        """Of the larger storms, those that show in spite of the short gaps.

        It is measured by laying the same gaps over the record again, at other times.
        """
        gaps = self._in_short_gap
        peaks = pd.Series(self.series)[self._runs.index].groupby(self._runs.to_numpy()).max()
        levels = np.quantile(peaks, [0.5, 0.65, 0.8])
        shifts = 97 * np.arange(1, 9)
        counts = [
            sum(self._runs_above(level, hidden).nunique() for level in levels)
            for hidden in (gaps, *(gaps | np.roll(gaps, shift) for shift in shifts))
        ]
        return min(float(np.mean(counts[1:])) / max(counts[0], 1), 1)

    def with_enough_peaks(self) -> "DailyTail":
        """With a lower quantile if need be, as sums over many days pass theirs in few runs."""
        lower = 1 - 1.5 * (1 - self.quantile)
        if self._runs.nunique() >= 1.5 * MIN_PEAKS or lower < LOWEST_QUANTILE:
            return self
        return dataclasses.replace(self, quantile=lower).with_enough_peaks()

    def _peaks(self) -> np.ndarray:
        """The series, in which the other exceedances of each run are lowered out of the tail."""
        values, runs = pd.Series(self.series, copy=True), self._runs
        peaks = values[runs.index].groupby(runs.to_numpy()).idxmax()
        if len(peaks) < MIN_PEAKS or values.count() < MIN_YEARS * (self.per_year or np.inf):
            raise ValueError(
                f"it has {len(peaks)} peaks in {values.count() / (self.per_year or np.inf):.2g} "
                f"years, and a tail needs {MIN_PEAKS} in {MIN_YEARS}"
            )
        values[runs.index.difference(peaks)] = values.min()
        gaps = np.flatnonzero(self._in_short_gap)
        if len(gaps):  # a long storm shows in spite of a short gap, whose rows then count as seen
            watched = round(self._share_caught() * (values.count() + len(gaps)))
            values[gaps[: max(watched - values.count(), 0)]] = values.min()
        return values.to_numpy()

    @classmethod
    def _levels(cls, some: Sequence[Self], periods: np.ndarray) -> np.ndarray:
        x = np.column_stack([one._peaks() for one in some])
        thresholds, steps = np.hstack([one._cut for one in some])
        tails = fit_above(x, Sites(np.arange(len(some))), thresholds, steps)
        assert some[0].per_year is not None
        rows = -some[0].per_year / np.log1p(-1 / periods)
        levels = np.full((len(some), len(periods), 3), np.nan)
        for i in np.flatnonzero(rows > np.max(tails.observations / tails.exceedances)):
            levels[:, i] = tails.return_levels(rows[i], days_per_year=1)
        return levels

    def _curve(self) -> tuple[np.ndarray, np.ndarray]:
        tail = fit_above(self.series[:, None], _ONE_SITE, *self._cut)
        rows = _RARER * (tail.observations / tail.exceedances)
        return 1 / rows, tail.return_levels(rows.tolist(), days_per_year=1).to_numpy()


@dataclasses.dataclass(frozen=True, eq=False)
class YearlyLaw(Direct):
    """A GEV law for a series of yearly values."""

    series: np.ndarray

    @functools.cached_property
    def _law(self) -> GEVFit:
        x, site = self.series[~np.isnan(self.series), None], _ONE_SITE
        rows = Covariates.none(len(x), None)
        law = fit_laws(
            x, site, steps_of(x, site, "auto"), rows, pattern_of(rows, False, False, False)
        )
        if law.problems:
            raise ValueError(law.problems[0])
        return law

    @classmethod
    def _levels(cls, some: Sequence[Self], periods: np.ndarray) -> np.ndarray:
        return np.array([one._law.return_levels(periods.tolist()) for one in some])

    def _curve(self) -> tuple[np.ndarray, np.ndarray]:
        # A copy of the sites asks for the delta method, as so many profiles would be slow.
        return 1 / _RARER, self._law.return_levels(
            _RARER.tolist(), sites=self._law.sites[:]
        ).to_numpy()

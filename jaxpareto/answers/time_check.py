"""Whether a fit's storms last as the record's do."""

import dataclasses

import jax
import numpy as np
import pandas as pd

from jaxpareto.answers.question import Effort, Question
from jaxpareto.answers.years import YearSampler, over_whole_years
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.checks import check_count
from jaxpareto.common.progress import progress_bar
from jaxpareto.common.types import Key
from jaxpareto.coordinates.seasons import running_sums
from jaxpareto.fitting.process import FittedProcess
from jaxpareto.inference.result import FitResult
from jaxpareto.margins.gpd.laws import TailLaws
from jaxpareto.margins.mirroring import mirrored_table

#: The lags, the lengths of spells and the days of sums that are checked.
LAGS, SPELLS, SUMS = range(1, 11), range(1, 9), (1, 2, 3, 5, 7, 10)

#: The period of the levels, and the most gauges that are looked at.
PERIOD, MAX_GAUGES = 5, 30


@dataclasses.dataclass(frozen=True)
class _Statistics:
    """Of records (years, N, D) whose days have the numbers `times`."""

    times: np.ndarray
    #: (years, N, D) the thresholds, and which values the real record has.
    thresholds: np.ndarray
    seen: np.ndarray
    #: (D,) each gauge's mean. A gap is as far from it as the other gauges are from theirs.
    offsets: np.ndarray

    def _by_lag(self, exceeds: np.ndarray) -> dict[int, float]:
        shares: dict[int, float] = {}
        for lag in LAGS:
            _, first, later = np.intersect1d(self.times + lag, self.times, return_indices=True)
            before = exceeds[:, first]
            if followed := np.count_nonzero(before & self.seen[:, later]):
                shares[lag] = float(np.count_nonzero(before & exceeds[:, later]) / followed)
        return shares

    def _spells(self, exceeds: np.ndarray) -> dict[int, float]:
        """A spell of k days or more has one more window of k days than of k + 1."""
        follows, counts, run = (np.diff(self.times, prepend=-1) == 1)[:, None], [], exceeds
        for _ in range(len(SPELLS) + 1):
            counts.append(np.count_nonzero(run))
            run = exceeds & follows & np.roll(run, 1, axis=1)
        return dict(zip(SPELLS, -np.diff(counts) / exceeds.shape[2], strict=True))

    def _levels(self, x: np.ndarray) -> dict[int, float]:
        count = self.seen.sum(axis=2)
        mean = np.sum(x - self.offsets, axis=2, where=self.seen) / np.where(count, count, np.nan)
        mean = mean[np.mean(count > 0, axis=1) >= 0.8, :, None] + self.offsets.mean()
        levels = {}
        for days in SUMS:
            tops = np.fmax.reduce(running_sums(mean, self.times, days)[..., 0], axis=1)
            if len(tops := tops[~np.isnan(tops)]) >= PERIOD:
                levels[days] = float(np.quantile(tops, 1 - 1 / PERIOD))
        return levels

    def __call__(self, x: np.ndarray) -> dict[tuple[str, int], float]:
        exceeds = self.seen & (x > self.thresholds)
        parts = {"lags": self._by_lag(exceeds), "spells": self._spells(exceeds)}
        parts["levels"] = self._levels(x)
        return {(name, k): value for name, part in parts.items() for k, value in part.items()}


def time_check(
    key: Key,
    fit: FitResult | Posterior,
    n: int = 100,
    *,
    days_per_year: float | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """How storms last in the record, beside `n` records like it that are simulated from the fit.

    The simulated records have the real one's length, covariates and gaps, at up to 30 gauges. The
    fit needs no `persistence`: without it, the check shows what independent days get wrong.

    Parameters
    ----------
    key
        A JAX random key.
    fit
        The result of `fit`, or a posterior that holds its data.
    n
        The simulated records.
    days_per_year, progress
        As in `simulate_years`.

    Returns
    -------
    DataFrame
        What was "seen", what the model has "expected", and the "lower" and "upper" ends of its 95%
        band, by "check" and "days". The check "lags" is the probability that a gauge which is past
        its threshold is past it again so many days later. "spells" is the number of runs of so
        many such days or more, at an average gauge. "levels" is the 5-year level of the mean of the
        gauges, summed over so many days.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="gaussian", likelihood="pairwise", persistence=True)
    >>> jp.time_check(key, fit).loc[("lags", 1), ["seen", "expected"]].round(1).tolist()
    [0.2, 0.2]
    """
    n, process = check_count("n", n, 20, 10_000), FittedProcess.of(fit)
    used = np.arange(0, len(process.sites), -(-len(process.sites) // MAX_GAUGES))
    question = Question.of(process.daily(), Effort(1, 0)).only(used)
    sampler = YearSampler(key, over_whole_years(question, days_per_year))
    season = sampler.season
    laws = question.laws
    assert isinstance(laws, TailLaws)
    x = np.where(season.is_own[..., None], laws.gauges.x[:, used][season.rows], np.nan)
    design = laws.covariates.design()[season.rows.ravel()]
    thresholds = laws.lowest(design).reshape(x.shape)
    statistics = _Statistics(
        season.days, thresholds, ~np.isnan(x), np.nanmean(laws.gauges.x[:, used], axis=0)
    )
    keys = progress_bar(progress, "Simulating records", n, jax.random.split(key, n))
    drawn = pd.DataFrame([statistics(sampler.on(one, season.rows)) for one in keys])
    table = pd.DataFrame({"seen": pd.Series(statistics(x))})
    drawn = drawn.reindex(columns=list(table.index))
    table["expected"] = drawn.mean().to_numpy()
    table[["lower", "upper"]] = drawn.quantile([0.025, 0.975]).to_numpy().T
    is_level = table.index.get_level_values(0) == "levels"
    table[is_level] = mirrored_table(table[is_level], process.sign, table.columns)
    table.attrs = {"units": process.data.units, "tail": "upper" if process.sign > 0 else "lower"}
    return table.rename_axis(["check", "days"])

"""Samples and years of a process, on the days of its setting, with its extremes as high values."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxpareto.common.types import Alike, Numbers
from jaxpareto.fitting.process import FittedProcess
from jaxpareto.numerics import randomness
from jaxpareto.numerics.randomness import Randomness
from jaxpareto.processes.episodes import Clustering, Episodes
from jaxpareto.processes.independent_days import IndependentDays
from jaxpareto.processes.lasting_days import LastingDays
from jaxpareto.processes.setting import Setting
from jaxpareto.processes.time import TOP, Aim, Parts, Time
from jaxpareto.processes.yearly_maxima import YearlyMaxima
from jaxpareto.runtime.arrays import namespace


class Sample(NamedTuple):
    """Weighted windows that stand for all that can happen, with many draws of the rare ones."""

    #: (n, days, places) in the data's units.
    values: Numbers
    #: (n,) whose sum over some windows is their probability.
    weights: Numbers
    #: (n,) the row of the record whose covariates each window's last day has, if those vary.
    rows: Numbers
    #: (n,) which windows are days of the record, as no place is extreme on them.
    is_quiet: Numbers

    @property
    def sums(self) -> Numbers:
        """(n, places) over the days."""
        return namespace(self.values).einsum("ndt->nt", self.values)


def time_of(setting: Setting) -> Time:
    """The law of time of a fit: the only place that asks which it has."""
    if setting.fitted.row == "year":
        return YearlyMaxima()
    if setting.fitted.fit.persistence is None:
        return IndependentDays.of(setting)
    return LastingDays.of(setting)


def has_episodes(fitted: FittedProcess) -> bool:
    """Whether a storm may fill several rows, by the model or by the record."""
    return fitted.fit.persistence is not None or fitted.data.run is not None


def top_for(setting: Setting, levels: np.ndarray) -> float:
    """The `Aim.top` for an event in which places pass their own `levels` (T,).

    Single storms need few draws beyond those. Episodes are followed at all levels.
    """
    if has_episodes(setting.fitted):
        return TOP
    rates = setting.laws.rates(setting.design, levels).mean(axis=0)
    return min(3 / rates[rates > 0].min(initial=1), TOP)


def design_of(setting: Setting, rows: Alike, days: int) -> Alike:
    """(n days, k) the covariates of each day of the windows that end on these `rows`."""
    xp = namespace(rows)
    every = xp.maximum(rows[:, None] + np.arange(1 - days, 1)[None], 0)
    return xp.asarray(setting.design)[every.ravel()]


def weighted_sample(random: Randomness, time: Time, parts: Parts, n: int, aim: Aim) -> Sample:
    """Each group of days with a model of its own gets an equal share of the `n` draws."""
    xp = randomness.namespace_of(random)
    model, margins, setting = parts
    is_whole = setting.ends_window(aim.days)
    groups = [rows[is_whole[rows]] for rows in setting.groups if is_whole[rows].any()]
    counts = np.diff(np.linspace(0, n, len(groups) + 1).astype(int))
    if not aim.is_exact:
        counts = np.maximum(counts, 2 * len(setting.sites))
    samples = []
    for rows, count, own in zip(groups, counts, randomness.split(random, len(groups)), strict=True):
        for_windows, for_rows = randomness.split(own)
        on_days = parts.ranked()._replace(
            model=setting.fitted.dependence.on(model, setting.design[rows])
        )
        values, weights, is_quiet = time.windows(for_windows, on_days, int(count), aim)
        chosen = randomness.choice(for_rows, rows, len(values))
        days = margins.on_rows(
            values.reshape(-1, values.shape[2]), design_of(setting, chosen, aim.days)
        )
        share = len(rows) / is_whole.sum()
        samples.append(Sample(days.reshape(values.shape), share * weights, chosen, is_quiet))
    return (
        samples[0]
        if len(samples) == 1
        else Sample(*map(xp.concatenate, zip(*samples, strict=True)))
    )


def shorter_windows(sample: Sample, setting: Setting, days: int) -> Sample:
    """Windows of so many `days`, cut side by side from the end of each in a sample on the host."""
    n, length, places = sample.values.shape
    if days == length:
        return sample
    count = length // days
    values = sample.values[:, length % days :].reshape(n * count, days, places)
    back = days * np.arange(count)[::-1]

    def last_rows(rows: Numbers) -> np.ndarray:
        return np.maximum(np.asarray(rows)[:, None] - back[None], 0).ravel()

    # Fewer long windows hold the days near the ends of a season, which then count for more.
    held = np.bincount(last_rows(np.flatnonzero(setting.ends_window(length))))
    rows = last_rows(sample.rows)
    factors = held.sum() / (np.count_nonzero(held) * held[rows] * count)
    weights = np.repeat(sample.weights, count) * factors
    return Sample(values, weights, rows, np.repeat(sample.is_quiet, count))


def episodes_of(
    setting: Setting,
    days: int,
    clustering: Clustering,
    sampled: Callable[[], tuple[Numbers, Sample]],
) -> Episodes:
    """The rule from rows to years for one total.

    `sampled()` gives its values in a sample, and that sample. Only margins that vary need them.
    """
    windows = 1 if setting.per_year is None else setting.windows(days)
    classes = setting.classes(days)
    if classes is None:
        return Episodes.of(windows, clustering)
    totals, sample = sampled()
    by_class = classes.probabilities(totals, sample.weights, sample.rows)
    return Episodes.of(windows, clustering, classes, by_class)


class YearDraws:
    """Draws whole years, with all that they share worked out once."""

    def __init__(self, random: Randomness, time: Time, parts: Parts) -> None:
        self._margins = parts.margins
        self._setting = setting = parts.setting
        self._group_of_row = np.zeros(len(setting.design), int)
        models = []
        for number, rows in enumerate(setting.groups):
            self._group_of_row[rows] = number
            models.append(setting.fitted.dependence.on(parts.model, setting.design[rows]))
        self._typical = time.year_drawer(random, parts.ranked(), models)

    def like(self, random: Randomness, rows: Numbers) -> Numbers:
        """(Y, N, T) years whose days are like these `rows` (Y, N) of the record."""
        xp = randomness.namespace_of(random)
        rows = xp.minimum(rows, len(self._setting.design) - 1)
        values = self._typical(random, xp.asarray(self._group_of_row)[rows])
        values = self._margins.on_rows(values, design_of(self._setting, rows.ravel(), 1))
        return values.reshape(*rows.shape, -1)

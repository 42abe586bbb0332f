"""Totals over several days, and how many windows in a row one storm holds above a level."""

import dataclasses
import functools
from typing import cast

import numpy as np
from scipy import special

from jaxpareto.answers.curves import Curves, Sample, Survival
from jaxpareto.answers.events import WeightedRows
from jaxpareto.answers.question import Question, Version, class_key
from jaxpareto.answers.totals import Total, WeightedSum
from jaxpareto.common.checks import generator_from
from jaxpareto.common.types import Key
from jaxpareto.coordinates.seasons import Season, running_sums, whole_windows
from jaxpareto.coordinates.timing import row_numbers
from jaxpareto.margins.gpd.laws import TailLaws
from jaxpareto.mixture.model import Mixture
from jaxpareto.mixture.persistence import Persistence, correlations_of
from jaxpareto.mixture.series import Series
from jaxpareto.runtime.threads import map_threads, one_blas_thread
from jaxpareto.simulation.windows import weighted_windows

#: A sample of more numbers than this counts its draws in days, and not in windows.
NUMBERS = 10**7

#: An episode is followed until the correlation has fallen so far, and for at most so many days.
FADED, MAX_REACH = 0.25, 45


def _regions(totals: dict[str, Total], places: int) -> np.ndarray:
    """(R, T) the weights that draws are aimed at: each total's own, or else equal ones."""
    each = [
        one.of_sums.weights if isinstance(one.of_sums, WeightedSum) else 1.0 * one.used(places)
        for one in totals.values()
    ]
    return np.unique([one / np.abs(one).max() for one in each], axis=0)


@one_blas_thread
def _windows(curves: Curves, version: Version, persistence: Persistence, margin: int) -> Sample:
    """Windows with a `margin` of days on both sides, and with the covariates of the record."""
    question, parts, designs = curves.question, [], []
    design, days, places = question.design, question.days, len(question.sites)
    groups, laws = question.process.dependence.groups(design), cast(TailLaws, version.laws)
    if len(design) > 1:
        whole = whole_windows(row_numbers(question.process.data.dates, len(design)), days)
        groups = [rows[whole[rows]] for rows in groups if whole[rows].any()]
    lags, regions = np.arange(1 - days - margin, margin + 1), _regions(curves.totals, places)
    n = min(version.n, max(NUMBERS // (len(lags) * places), version.n // len(lags)))
    for number, rows in enumerate(groups):
        generator = generator_from(class_key(version.key, number))
        model = cast(Mixture, question.model_on(version.model, rows))
        series, count = Series.of(model, persistence, question.sites), max(n // len(groups), 20)
        z, weights = weighted_windows(generator, series, days, regions, curves.top, count, margin)
        own = design[np.clip(generator.choice(rows, (count, 1)) + lags, 0, len(design) - 1).ravel()]
        values, share = laws.on_rows(laws.typical._from_scores(z), own), len(rows)
        parts.append((values, weights * share / sum(map(len, groups)), np.zeros(count, bool)))
        designs.append(own)
    every = WeightedRows(*map(np.concatenate, zip(*parts, strict=True)))
    return Sample(every, np.concatenate(designs))


class WindowCurves(Curves):
    """Those whose rows are windows of several days."""

    @property
    def _persistence(self) -> Persistence:
        return cast(Persistence, self.question.process.fit.persistence)

    def _sample(self, version: Version) -> Sample:
        return _windows(self, version, self._persistence, 0)

    @functools.cached_property
    def in_other_times(self) -> list[dict[str, Survival]]:
        def under(persistence: Persistence) -> dict[str, Survival]:
            return self._laws_in(_windows(self, self.small, persistence, 0))

        return list(map_threads(under, self._persistence.alternatives()))


def curves_of(key: Key, question: Question, top: float) -> Curves:
    if question.days == 1:
        return Curves(key, question, top)
    laws = dataclasses.replace(cast(TailLaws, question.laws), body_moves=True)
    return WindowCurves(key, dataclasses.replace(question, laws=laws), top)


class Episodes:
    """The model's runs of windows above a level, for the totals of some `curves`.

    A window that has K such windows around it, itself included, stands for 1 / K episodes.
    """

    def __init__(self, curves: Curves) -> None:
        question = curves.question
        persistence, self._days = cast(Persistence, question.process.fit.persistence), question.days
        lasting = correlations_of(persistence.partial, MAX_REACH).max(axis=0) > FADED
        self._reach = self._days + int(np.flatnonzero(lasting)[-1]) + 1
        rows = _windows(curves, curves.small, persistence, self._reach).rows
        values = rows.values.reshape(len(rows.weights), -1, len(question.sites))
        sums = running_sums(values, np.arange(values.shape[1]), self._days)[:, self._days - 1 :]
        sums, self._weights = sums.reshape(-1, sums.shape[-1]), rows.weights
        self._series = {
            name: total.of_sums(sums).reshape(len(values), -1)
            for name, total in curves.totals.items()
        }
        dates = question.process.data.dates
        self._breaks = 0 if dates is None else Season.of(dates).breaks

    def share(self, name: str, probability: float) -> tuple[float, float]:
        """The episodes for each window that has this `probability`, and the variance of its log."""
        series = self._series[name]
        order = np.argsort(-series[:, self._reach])
        order = order[: max(np.searchsorted(np.cumsum(self._weights[order]), probability) + 1, 50)]
        weights = self._weights[order] / self._weights[order].sum()
        each = 1 / np.sum(series[order] >= series[order[-1], self._reach], axis=1)
        share = seen = weights @ each
        for _ in range(20):  # some of the windows around belong to other episodes, by chance
            share = min(seen / special.exprel(-2 * self._reach * probability * share), 1)
        return share, float(np.sum((weights * (each / seen - 1)) ** 2))

    def at_period(self, name: str, period: float, per_year: float | None) -> tuple[float, float]:
        """The probability of a window above the level of a `period`, and its log's variance."""
        assert per_year is not None
        share, variance = 1 / self._days, 0.0
        for _ in range(4):
            # A season has fewer windows than days, but an episode may also lie across its ends.
            length = per_year + self._breaks * (1 / share - self._days)
            probability = min(-np.expm1(np.log1p(-1 / period) / max(length, 1)) / share, 1)
            share, variance = self.share(name, probability)
        return probability, variance


def episodes_of(curves: Curves) -> Episodes | None:
    """None if the fit has no persistence, or takes the episodes of single days from its record."""
    process, days = curves.question.process, curves.question.days
    if process.fit.persistence is None or (days == 1 and process.data.run is not None):
        return None
    return Episodes(curves)

"""Days of a mixture whose field carries over from one day to the next."""

import functools
from typing import Self

import equinox as eqx
import numpy as np

from jaxpareto.common.types import Numbers
from jaxpareto.coordinates.sites import Sites
from jaxpareto.fitting.dependence import Dependence
from jaxpareto.mixture.model import Mixture
from jaxpareto.mixture.persistence import Persistence, correlations_of
from jaxpareto.mixture.series import LONGEST_LAG, Series, wide_loadings
from jaxpareto.models.interface import Model
from jaxpareto.numerics import randomness
from jaxpareto.numerics.randomness import Randomness
from jaxpareto.processes.episodes import Clustering
from jaxpareto.processes.setting import Setting
from jaxpareto.processes.time import Aim, Evidence, Parts, Time, Windows, YearDrawer
from jaxpareto.runtime.arrays import replaced
from jaxpareto.simulation.windows import weighted_windows

#: A sample of more numbers than this counts its draws in days, and not in windows.
NUMBERS = 10**7

#: An episode is followed until the correlation has fallen so far, and for at most so many days.
FADED, MAX_REACH = 0.25, 90


def _persistence(setting: Setting) -> Persistence:
    persistence = setting.fitted.dependence.persistence
    assert persistence is not None
    return persistence


def day_to_day(dependence: Dependence, sites: Sites) -> np.ndarray:
    """(T,) the correlation of each place's field with the day before, which may be zero."""
    persistence = dependence.persistence
    if persistence is None:
        return np.zeros(len(sites))
    assert isinstance(dependence.model, Mixture)
    shares = np.asarray(wide_loadings(dependence.model, persistence, sites)) ** 2
    by_band = np.asarray(persistence.partial)[:, 0]
    return by_band[-1] + shares @ (by_band[persistence.bands] - by_band[-1])


def _affordable(n: int, length: int, places: int) -> int:
    return max(min(n, max(NUMBERS // (length * places), n // length)), 20)


class Stretches(Evidence):
    """Windows in a row, of which one in each stretch was aimed at."""

    weights: Numbers = eqx.field(kw_only=True)
    chosen: Numbers = eqx.field(kw_only=True)

    def clustering(self, totals: Numbers) -> Clustering:
        by_stretch = totals.reshape(len(self.weights), -1)
        return Clustering.of_stretches(by_stretch, self.weights, self.chosen)


class LastingDays(Time):
    """Those of a fit with `persistence`."""

    #: (B, LONGEST_LAG + 1) the correlations by lag of the widest pattern, and then of the others.
    by_lag: Numbers

    @classmethod
    def of(cls, setting: Setting) -> "LastingDays":
        return cls.like(_persistence(setting))

    @classmethod
    def like(cls, persistence: Persistence) -> Self:
        return cls(correlations_of(persistence.partial, LONGEST_LAG))

    def _series(self, model: Model, setting: Setting) -> Series:
        assert isinstance(model, Mixture)
        return Series.of(model, _persistence(setting), setting.sites, self.by_lag)

    def _stretches(
        self, random: Randomness, parts: Parts, aim: Aim, starts: Numbers, length: int
    ) -> tuple[Numbers, Numbers]:
        places = len(parts.setting.sites)
        regions = np.array(aim.regions) if aim.regions else np.ones((1, places))
        series = self._series(parts.model, parts.setting)
        z, weights = weighted_windows(
            random, series, aim.days, regions, aim.top, starts, length, aim.focus
        )
        return parts.margins.from_scores(z.reshape(-1, places)).reshape(z.shape), weights

    def windows(self, random: Randomness, parts: Parts, n: int, aim: Aim) -> Windows:
        if not aim.is_exact:
            n = _affordable(n, aim.days, len(parts.setting.sites))
        values, weights = self._stretches(random, parts, aim, np.zeros(n, int), aim.days)
        return Windows(values, weights, np.zeros(n, bool))

    def evidence(self, random: Randomness, parts: Parts, n: int, aim: Aim) -> Evidence:
        """A stretch lies within its season, with the chosen window as near its middle as can be."""
        xp = randomness.namespace_of(random)
        setting = parts.setting
        lasts = correlations_of(_persistence(setting).partial, MAX_REACH).max(axis=0) > FADED
        reach = aim.days + int(np.flatnonzero(lasts)[-1]) + 1
        unbroken = setting.unbroken_windows(aim.days)
        width = 2 * reach + 1 if 3 * reach < unbroken else unbroken
        width = min(width, LONGEST_LAG - aim.days)
        length = width + aim.days - 1
        n = _affordable(n, length, len(setting.sites))
        for_places, for_days = randomness.split(random)
        in_season = randomness.choice(for_places, np.arange(unbroken), n)
        chosen = in_season - xp.clip(in_season - width // 2, 0, unbroken - width)
        values, weights = self._stretches(for_days, parts.ranked(), aim, chosen, length)
        values = parts.on_worst_row(values.reshape(n * length, -1)).reshape(values.shape)
        sums = functools.reduce(xp.add, (values[:, day : day + width] for day in range(aim.days)))
        return Stretches(sums.reshape(n * width, -1), weights=weights, chosen=chosen)

    def year_drawer(self, random: Randomness, parts: Parts, models: list[Model]) -> YearDrawer:
        first, *others = (self._series(model, parts.setting) for model in models)

        def draw(random: Randomness, groups: Numbers) -> Numbers:
            noise = first.noise(random, len(groups), parts.setting.season.days)
            scores = first.days(*noise)
            for group, series in enumerate(others, 1):
                scores = replaced(scores, groups.ravel() == group, series.days, *noise)
            return parts.margins.from_scores(scores)

        return draw

    def moved_to(self, fitted: Self) -> Self:
        return self

    def alternatives(self, setting: Setting, days: int) -> list[Self]:
        others = _persistence(setting).alternatives() if days > 1 else []
        return list(map(self.like, others))

"""The draws behind the answers to one question. Shorter durations are cut from the same windows."""

import dataclasses
import functools
from collections.abc import Sequence

import jax
import numpy as np

from jaxpareto.answers.question import Question, Version
from jaxpareto.common.types import Key
from jaxpareto.models.interface import Model
from jaxpareto.processes.curves import Curve
from jaxpareto.processes.drawing import Sample, shorter_windows
from jaxpareto.processes.gaps import filled
from jaxpareto.processes.margins import ProcessMargins
from jaxpareto.processes.process import THINNING, Process, evidence_on_host, sample_on_host
from jaxpareto.processes.time import Aim, Evidence
from jaxpareto.runtime.threads import map_threads, one_blas_thread
from jaxpareto.search.space import flatten
from jaxpareto.simulation.windows import Focus

#: The fewest and the most draws in each of the simulations behind an interval, and the numbers
#: beyond which they get no more.
SMALL_DRAWS, SMALL_NUMBERS = (2000, 20_000), 250_000

#: The stretches that show how storms cluster are this many times fewer than the windows, but no
#: fewer than so many. Many places share the last number.
STRETCH_THINNING, MIN_STRETCHES, PLACE_STRETCHES = 20, 5000, 100_000

#: The curve of each total, by its name; and those of each number of days.
Curves = dict[str, Curve]
CurvesByDays = dict[int, Curves]


class SampleSource:
    """For the totals of a question, at the places that those use, and for any `shorter` durations.

    `top` is the largest value on the Pareto scale that gets many draws.
    """

    def __init__(
        self, key: Key, question: Question, top: float, shorter: Sequence[int] = ()
    ) -> None:
        assert question.regions is not None
        totals = question.regions.totals
        count = len(question.sites)
        used = np.flatnonzero(np.any([total.used(count) for total in totals.values()], axis=0))
        self.totals = {name: total.only(used) for name, total in totals.items()}
        self.question = question.only(used)
        both = [one for total in totals.values() for one in (total, total.at_gauges)]
        weights = np.array([total.weights_at(count)[used] for total in both])
        regions = np.unique(weights / np.abs(weights).max(axis=1)[:, None], axis=0)
        aimed_at = tuple(map(tuple, regions.tolist()))
        self._aim = Aim(question.days, top, aimed_at, focus=Focus(tuple(shorter)))
        self._versions = [one._replace(laws=one.laws.only(used)) for one in question.versions(key)]
        self._key = self._versions[0].key
        # All but the main sample have fewer draws, and one set of random numbers.
        n = question.effort.n
        few = min(n // THINNING, SMALL_NUMBERS // (question.days * len(used)))
        self._few = min(n, int(np.clip(few, *SMALL_DRAWS)))
        self._by_model: dict[bytes, CurvesByDays] = {}

    @functools.cached_property
    def _process(self) -> Process:
        return Process.of(self.question.setting)

    @functools.cached_property
    def _longest(self) -> Sample:
        return sample_on_host(self._key, self._process, self.question.effort.n, self._aim)

    def sample(self, days: int) -> Sample:
        return shorter_windows(self._longest, self.question.setting, days)

    @one_blas_thread
    def _curves(self, process: Process) -> CurvesByDays:
        longest = sample_on_host(self._key, process, self._few, self._aim)
        curves = {}
        for days in (*self._aim.focus.shorter, self._aim.days):
            sample = shorter_windows(longest, process.setting, days)
            sums = sample.sums
            curves[days] = {
                name: Curve.of(total(sums), sample.weights) for name, total in self.totals.items()
            }
        return curves

    def under(self, model: Model) -> CurvesByDays:
        """The curves in a smaller sample from another `model`."""
        label = flatten(model).tobytes()
        if label not in self._by_model:
            self._by_model[label] = self._curves(dataclasses.replace(self._process, model=model))
        return self._by_model[label]

    @functools.cached_property
    def in_draws(self) -> list[CurvesByDays]:
        """The same for each draw from any posterior."""

        def under(version: Version) -> CurvesByDays:
            margins = ProcessMargins.of(version.laws)
            return self._curves(
                dataclasses.replace(self._process, model=version.model, margins=margins)
            )

        is_asked = self.question.has_draws and self.question.effort.parameter_draws
        return list(map(under, self._versions)) if is_asked else []

    @functools.cached_property
    def in_other_times(self) -> list[CurvesByDays]:
        """The same under draws of the error of the law of time, if that has a say."""
        process = self._process
        times = process.time.alternatives(process.setting, self.question.days)
        return list(
            map_threads(self._curves, [dataclasses.replace(process, time=t) for t in times])
        )

    def evidence(self, days: int) -> Evidence:
        """Of how the sums over so many `days` cluster."""
        draws = self.question.effort.n
        least = min(max(draws // THINNING, SMALL_DRAWS[0]), draws, MIN_STRETCHES)
        n = max(min(least, PLACE_STRETCHES // len(self.question.sites)), draws // STRETCH_THINNING)
        key = jax.random.fold_in(self._key, 1)
        aim = self._aim._replace(days=days, focus=Focus())
        return evidence_on_host(key, self.question.setting, lambda: self._process, n, aim)

    @functools.cached_property
    def filled(self) -> np.ndarray:
        """(rows, D) the record of the gauges, with its gaps filled."""
        gauges = self.question.laws.gauges
        return filled(gauges.x, gauges.sites)

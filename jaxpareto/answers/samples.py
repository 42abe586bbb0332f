"""The weighted samples behind the answers to one question, and the curves of its totals in them."""

import dataclasses
import functools

import jax
import numpy as np

from jaxpareto.answers.question import Question, Version
from jaxpareto.answers.record import OwnRecord
from jaxpareto.common.types import Key
from jaxpareto.models.interface import Model
from jaxpareto.processes.curves import Curve
from jaxpareto.processes.drawing import Sample, episodes_of
from jaxpareto.processes.episodes import Clustering, Episodes
from jaxpareto.processes.gaps import filled
from jaxpareto.processes.margins import ProcessMargins
from jaxpareto.processes.process import THINNING, Process, evidence_on_host, sample_on_host
from jaxpareto.processes.refinement import OwnTail, Refinement, shapes_for
from jaxpareto.processes.time import TOP, Aim, Evidence
from jaxpareto.runtime.threads import map_threads, one_blas_thread
from jaxpareto.search.space import flatten

#: The fewest and the most draws in each of the simulations behind an interval.
SMALL_DRAWS = 2000, 20_000

#: The stretches that show how storms cluster are this many times fewer than the windows, but no
#: fewer than so many.
STRETCH_THINNING, MIN_STRETCHES = 20, 5000

Curves = dict[str, Curve]


class Samples:
    """For the totals of a question, at the places that those use.

    `top` is the largest value on the Pareto scale that gets many draws.
    """

    def __init__(self, key: Key, question: Question, top: float = TOP) -> None:
        assert question.regions is not None
        totals = question.regions.totals
        weights = np.array([total.weights_at(len(question.sites)) for total in totals.values()])
        used = np.flatnonzero(weights.any(axis=0))
        self.totals = {name: total.only(used) for name, total in totals.items()}
        self.question = question.only(used)
        regions = np.unique(weights[:, used] / np.abs(weights).max(axis=1)[:, None], axis=0)
        self._aim = Aim(question.days, top, tuple(map(tuple, regions.tolist())))
        self._versions = [one._replace(laws=one.laws.only(used)) for one in question.versions(key)]
        self._key = self._versions[0].key
        # All but the main sample have fewer draws, and one set of random numbers.
        n = question.effort.n
        self._few = min(n, int(np.clip(n // THINNING, *SMALL_DRAWS)))
        self._by_model: dict[bytes, Curves] = {}
        self._main_curves: Curves = {}
        self._refinements: dict[str, Refinement | None] = {}

    @functools.cached_property
    def _process(self) -> Process:
        return Process.of(self.question.setting)

    @functools.cached_property
    def sample(self) -> Sample:
        return sample_on_host(self._key, self._process, self.question.effort.n, self._aim)

    @functools.cached_property
    def sums(self) -> np.ndarray:
        return np.asarray(self.sample.sums)

    @one_blas_thread
    def _curves(self, process: Process) -> Curves:
        sample = sample_on_host(self._key, process, self._few, self._aim)
        sums = sample.sums
        return {name: Curve.of(total(sums), sample.weights) for name, total in self.totals.items()}

    def under(self, model: Model) -> Curves:
        """Each total's curve in a smaller sample from another `model`."""
        label = flatten(model).tobytes()
        if label not in self._by_model:
            self._by_model[label] = self._curves(dataclasses.replace(self._process, model=model))
        return self._by_model[label]

    @functools.cached_property
    def in_draws(self) -> list[Curves]:
        """The same for each draw from any posterior."""

        def under(version: Version) -> Curves:
            margins = ProcessMargins.of(version.laws)
            return self._curves(
                dataclasses.replace(self._process, model=version.model, margins=margins)
            )

        is_asked = self.question.has_draws and self.question.effort.parameter_draws
        return list(map(under, self._versions)) if is_asked else []

    @functools.cached_property
    def in_other_times(self) -> list[Curves]:
        """The same under draws of the error of the law of time, if that has a say."""
        process = self._process
        times = process.time.alternatives(process.setting, self.question.days)
        return list(
            map_threads(self._curves, [dataclasses.replace(process, time=t) for t in times])
        )

    @functools.cached_property
    def _evidence(self) -> Evidence:
        n = max(min(self._few, MIN_STRETCHES), self.question.effort.n // STRETCH_THINNING)
        key = jax.random.fold_in(self._key, 1)
        return evidence_on_host(key, self.question.setting, lambda: self._process, n, self._aim)

    @functools.cached_property
    def _filled(self) -> np.ndarray:
        gauges = self.question.laws.gauges
        return filled(gauges.x, gauges.sites)

    def curve(self, name: str) -> Curve:
        """The law of one total."""
        if name not in self._main_curves:
            self._main_curves[name] = Curve.of(self.totals[name](self.sums), self.sample.weights)
        return self._main_curves[name]

    def refinement(self, name: str) -> Refinement | None:
        """What the own series of one total adds to a calibrated fit, if it can add anything."""
        if name not in self._refinements:
            self._refinements[name] = self._new_refinement(name)
        return self._refinements[name]

    def _new_refinement(self, name: str) -> Refinement | None:
        calibration = self.question.fitted.dependence.calibration
        record = OwnRecord(self.question, self.totals[name])
        if calibration is None or not record.can_speak:
            return None
        tail = OwnTail.of(record.filled_series(self._filled), record.dates, self.curve(name))
        shapes = calibration.shapes(self.question.days)
        own = shapes_for(record.total, len(self.question.sites), *shapes)
        return None if tail is None else Refinement.of(tail, own)

    def episodes(self, name: str) -> Episodes:
        """The rule from rows to years for one total."""
        total = self.totals[name]
        fields = self._evidence.fields
        clustering = (
            Clustering.none() if fields is None else self._evidence.clustering(total(fields))
        )
        return episodes_of(
            self.question.setting,
            self.question.days,
            clustering,
            lambda: (total(self.sums), self.sample),
        )

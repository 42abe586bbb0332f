"""The weighted samples behind the answers to one question, and the curves of its totals in them."""

import functools
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from jaxpareto.answers.question import Question
from jaxpareto.answers.record import OwnRecord
from jaxpareto.answers.sample_source import Curves, SampleSource
from jaxpareto.common.types import Key
from jaxpareto.models.interface import Model
from jaxpareto.processes.curves import Curve
from jaxpareto.processes.drawing import Sample, episodes_of
from jaxpareto.processes.episodes import Clustering, Episodes
from jaxpareto.processes.refinement import OwnTail, Refinement, shapes_for
from jaxpareto.processes.time import TOP, Evidence


class Samples:
    """Those of a `source`, for sums over so many `days`."""

    def __init__(self, source: SampleSource, days: int) -> None:
        self.source = source
        self.totals = source.totals
        self.question = source.question.over(days)
        self._curves: Curves = {}
        self._records: dict[str, OwnRecord] = {}
        self._episodes: dict[str, Episodes] = {}
        self._refinements: dict[str, Refinement | None] = {}

    @classmethod
    def of(cls, key: Key, question: Question, top: float = TOP) -> Self:
        """`top` is the largest value on the Pareto scale that gets many draws."""
        return cls(SampleSource(key, question, top), question.days)

    @classmethod
    def each(
        cls, key: Key, question: Question, top: float = TOP, shorter: Sequence[int] = ()
    ) -> Iterator[Self]:
        """For each of the question's parts: over any `shorter` durations, and then over its own."""
        for part in question.parts():
            source = SampleSource(key, part, top, shorter)
            for days in (*shorter, question.days):
                yield cls(source, days)

    @functools.cached_property
    def sample(self) -> Sample:
        return self.source.sample(self.question.days)

    @functools.cached_property
    def sums(self) -> np.ndarray:
        return np.asarray(self.sample.sums)

    def under(self, model: Model) -> Curves:
        """Each total's curve in a smaller sample from another `model`."""
        return self.source.under(model)[self.question.days]

    @property
    def in_draws(self) -> list[Curves]:
        """The same for each draw from any posterior."""
        return [curves[self.question.days] for curves in self.source.in_draws]

    @property
    def in_other_times(self) -> list[Curves]:
        """The same under draws of the error of the law of time, which has no say on one day."""
        days = self.question.days
        return [curves[days] for curves in self.source.in_other_times] if days > 1 else []

    @functools.cached_property
    def _evidence(self) -> Evidence:
        return self.source.evidence(self.question.days)

    def curve(self, name: str) -> Curve:
        """The law of one total."""
        if name not in self._curves:
            self._curves[name] = Curve.of(self.totals[name](self.sums), self.sample.weights)
        return self._curves[name]

    def record(self, name: str) -> OwnRecord:
        """What the gauges say of one total."""
        if name not in self._records:
            total = self.totals[name]
            curves = None
            if total.at_gauges is not total:
                of_gauges = Curve.of(total.at_gauges(self.sums), self.sample.weights)
                curves = of_gauges, self.curve(name)
            self._records[name] = OwnRecord(self.question, total, curves)
        return self._records[name]

    def refinement(self, name: str) -> Refinement | None:
        """What the own series of one total adds to a calibrated fit, if it can add anything."""
        if name not in self._refinements:
            self._refinements[name] = self._new_refinement(name)
        return self._refinements[name]

    def _new_refinement(self, name: str) -> Refinement | None:
        calibration = self.question.fitted.dependence.calibration
        if calibration is None or not self.record(name).can_speak:
            return None
        record = self.record(name)
        tail = OwnTail.of(record.filled_series(self.source.filled), record.dates, self.curve(name))
        shapes = calibration.shapes(self.question.days)
        own = shapes_for(record.total, len(self.question.sites), *shapes)
        return None if tail is None else Refinement.of(tail, own)

    def episodes(self, name: str) -> Episodes:
        """The rule from rows to years for one total."""
        if name not in self._episodes:
            self._episodes[name] = self._new_episodes(name)
        return self._episodes[name]

    def _new_episodes(self, name: str) -> Episodes:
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

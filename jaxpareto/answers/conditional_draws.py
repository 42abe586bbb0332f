"""The draws behind a prediction, in the data's units."""

import numpy as np
import pandas as pd

from jaxpareto.answers.question import Question, Version, class_key
from jaxpareto.common.checks import generator_from
from jaxpareto.common.types import Key
from jaxpareto.coordinates.calendars import label
from jaxpareto.margins.gpd.laws import TailLaws
from jaxpareto.processes.subthreshold import BelowThreshold
from jaxpareto.runtime.chunks import interleaved, rewrite
from jaxpareto.simulation.conditional import simulate_signed_conditional


class ConditionalSampler:
    """Draws at the places of a `question`, given the gauges' values `x` (days, d).

    `labels` name those days in messages. Values at or below a threshold may be `censored`.
    """

    def __init__(self, question: Question, x: np.ndarray, labels: pd.Index, censored: bool) -> None:
        self.question, self.x, self.labels, self.censored = question, x, labels, censored
        process = question.fitted.daily()
        self.gauges, below = process.laws, BelowThreshold.of(process)
        self.at_gauges, self.at_places = below.at(process.sites), below.at(question.sites)

    def _typical(self, version: Version, x: np.ndarray, labels: pd.Index) -> np.ndarray:
        """(days, n, T) on the typical day."""
        assert isinstance(version.gauges, TailLaws) and isinstance(version.laws, TailLaws)
        gauges = version.gauges.typical
        places = version.laws.typical
        question, sites = self.question, self.question.fitted.sites
        if not (extreme := (x > gauges.threshold).any(axis=1)).all():
            day = labels[extreme.argmin()]
            raise ValueError(
                f"No gauge is {'above' if question.fitted.sign > 0 else 'below'} its threshold on "
                f"{f'row {day}' if isinstance(day, int | np.integer) else label(day)}. The model "
                "describes extreme events only."
            )
        y, u = np.asarray(gauges.to_pareto(x)), gauges.pareto_threshold
        sites.refuse("given", y, np.isinf, "lies beyond the end point of its fitted tail.")
        # A posterior draw must not move a value across its threshold.
        y = np.where(x > gauges.threshold, np.maximum(y, u * (1 + 1e-9)), y)
        y, level = (y, u) if self.censored else (self.at_gauges.to_model(y, u), None)
        given = sites, y, level, question.effort.joint
        signed = simulate_signed_conditional(
            version.key, version.model, question.sites, version.n, *given
        )
        return self.at_places.in_units(signed, places)

    def _on(self, key: Key, rows: np.ndarray, days: np.ndarray, design: np.ndarray) -> np.ndarray:
        """For some `days` with their `design` (days, k), and the model of the question's `rows`."""
        question, n = self.question, self.question.effort.n
        x, labels = self.gauges.to_typical(self.x[days], design), self.labels[days]
        parts = [
            self._typical(one._replace(model=question.model_on(one.model, rows)), x, labels)
            for one in question.versions(key)
        ]
        return rewrite(
            interleaved(parts, n), lambda values, at: question.laws.on_rows(values, design[at // n])
        )

    def _blank(self) -> np.ndarray:
        return np.zeros((len(self.x), self.question.effort.n, len(self.question.sites)))

    def on_own_rows(self, key: Key) -> np.ndarray:
        """(days, n, T) if the question's design has one row for each day, or one for all."""
        design = np.broadcast_to(self.question.design, (len(self.x), self.question.design.shape[1]))
        groups = self.question.fitted.dependence.groups(self.question.design)
        if len(groups) == 1:
            return self._on(key, groups[0], np.arange(len(design)), design)
        samples = self._blank()
        for number, rows in enumerate(groups):
            samples[rows] = self._on(class_key(key, number), rows, rows, design[rows])
        return samples

    def on_any_row(self, key: Key) -> np.ndarray:
        """The same for days with no date of their own. Each is in turn of every class of the
        question's rows on which its values make an event."""
        classes, n = self.question.classes, self.question.effort.n
        means = np.array([self.question.design[rows].mean(axis=0) for rows in classes])
        possible = np.any(self.x[:, None] > self.gauges.lowest(means), axis=2)
        possible[~possible.any(axis=1)] = True  # to be refused, with its row
        edges = np.cumsum(possible * list(map(len, classes)), axis=1)
        turns, samples = generator_from(key).permutation(n) + 0.5, self._blank()
        chosen = np.sum(edges[:, None] * n < (turns * edges[:, -1:])[..., None], axis=2)
        for number, rows in enumerate(classes):
            if len(days := np.flatnonzero(possible[:, number])):
                design, own = np.tile(means[number], (len(days), 1)), chosen == number
                samples[own] = self._on(class_key(key, number), rows, days, design)[own[days]]
        return samples

"""How often totals pass each level, from one sample of weighted rows for all of them."""

import functools
from typing import NamedTuple

import numpy as np

from jaxpareto.answers.events import WeightedRows, WeightedSampler
from jaxpareto.answers.question import Question, Version, class_key
from jaxpareto.answers.totals import Total
from jaxpareto.common.checks import generator_from
from jaxpareto.common.types import Key
from jaxpareto.models.interface import Model
from jaxpareto.search.space import flatten

#: The simulations behind an interval have this many times fewer draws, within these bounds.
THINNER, SMALL_DRAWS = 5, (2000, 20_000)

#: The rows near a level have up to this many times its probability, or its inverse; and are few.
WINDOW, MAX_WINDOW = 1.5, 500


class Sample(NamedTuple):
    """Weighted rows as they are on the days of a question, and the design (n, k) of each."""

    rows: WeightedRows
    design: np.ndarray

    def some(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values and the design of these rows. A row that is a window has several of each."""
        days = len(self.design) // len(self.rows.weights)
        lines = (days * numbers[:, None] + np.arange(days)).ravel()
        return self.rows.values[lines], self.design[lines]


class Survival:
    """The law of one total in a sample."""

    def __init__(self, total: Total, rows: WeightedRows) -> None:
        self.rows, self.values = rows, total(rows.values)

    @functools.cached_property
    def _sorted(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows that have a weight from the top, and the probability down to each."""
        order = np.argsort(-self.values)
        order = order[self.rows.weights[order] > 0]
        return order, np.cumsum(self.rows.weights[order])

    def probability(self, level: float) -> float:
        return float(self.rows.weights @ (self.values > level))

    def error(self, level: float) -> float:
        """The simulation error of `probability`. The quiet rows have what the others leave."""
        (_, weights, is_quiet), above = self.rows, self.values > level
        quiet = above[is_quiet].mean() if is_quiet.any() else 0
        terms = (weights * (above - quiet * 1.0))[~is_quiet]
        return float(np.sqrt(len(terms) * terms.var()))

    def is_quiet_above(self, level: float) -> bool:
        """Whether the rows that reach `level` are mostly those on which no place is extreme."""
        weights = self.rows.weights * (self.values >= level)
        return bool(weights @ self.rows.is_quiet > weights.sum() / 2)

    def _rank(self, probability: float) -> int:
        order, cumulative = self._sorted
        return min(int(np.searchsorted(cumulative, probability)), len(order) - 1)

    def level(self, probability: float) -> float:
        return float(self.values[self._sorted[0][self._rank(probability)]])

    def window(self, probability: float) -> tuple[np.ndarray, float]:
        """Some rows near the level of this probability, and how fast its log falls with the level.

        A total that moves in steps needs a wider window, to hold more than one value.
        """
        order, cumulative = self._sorted
        for factor in WINDOW ** (2.0 ** np.arange(5)):
            first, last = self._rank(probability / factor), self._rank(probability * factor)
            last = max(last, min(first + 20, len(order) - 1))
            if (gap := self.values[order[first]] - self.values[order[last]]) > 0:
                break
        rows = order[first : last + 1 : (last - first) // MAX_WINDOW + 1]
        return rows, np.log(cumulative[last] / cumulative[first]) / gap if gap else 0.0


class Curves:
    """The samples for the totals of a question, at the places that those use.

    `top` is the largest value on the Pareto scale that gets many draws.
    """

    def __init__(self, key: Key, question: Question, top: float) -> None:
        assert question.regions is not None
        totals, places = question.regions.totals, len(question.sites)
        used = np.flatnonzero(np.any([one.used(places) for one in totals.values()], axis=0))
        self.totals = {name: one.only(used) for name, one in totals.items()}
        versions = [one._replace(laws=one.laws.only(used)) for one in question.versions(key)]
        self.question, n = question.only(used), question.effort.n
        laws = self.question.laws
        self.top = top
        self._centre = versions[0]._replace(model=question.process.dependence.model, laws=laws, n=n)
        self.sample = self._sample(self._centre)
        # All else has fewer draws, and one set of random numbers.
        self.small = self._centre._replace(n=min(n, int(np.clip(n // THINNER, *SMALL_DRAWS))))
        self._draws = versions if question.has_draws and question.effort.parameter_draws else []
        self._known: dict[bytes, dict[str, Survival]] = {}

    @functools.cached_property
    def _sampler(self) -> WeightedSampler:
        return self.question.rows.weighted_sampler(self.question.sites)

    def _sample(self, version: Version) -> Sample:
        question, parts, designs = self.question, [], []
        groups = question.process.dependence.groups(question.design)
        n = max(version.n // len(groups), 2 * len(question.sites))
        for number, rows in enumerate(groups):
            key, model = class_key(version.key, number), question.model_on(version.model, rows)
            values, weights, is_quiet = self._sampler(key, model, version.laws, n, self.top)
            design = question.design[generator_from(key).choice(rows, len(values))]
            share = len(rows) / len(question.design)
            parts.append((version.laws.on_rows(values, design), share * weights, is_quiet))
            designs.append(design)
        rows_of_all = WeightedRows(*map(np.concatenate, zip(*parts, strict=True)))
        return Sample(rows_of_all, np.concatenate(designs))

    def _laws_in(self, sample: Sample) -> dict[str, Survival]:
        rows = sample.rows
        laws = {name: Survival(total, rows) for name, total in self.totals.items()}
        for law in laws.values():  # the values at the places are no longer needed
            law.rows = rows._replace(values=rows.values[:0].copy())
        return laws

    def under(self, model: Model) -> dict[str, Survival]:
        """Each total's law in a smaller sample from another `model`."""
        if (label := flatten(model).tobytes()) not in self._known:
            self._known[label] = self._laws_in(self._sample(self.small._replace(model=model)))
        return self._known[label]

    @functools.cached_property
    def in_draws(self) -> list[dict[str, Survival]]:
        """The same for each draw from any posterior."""
        each = (one._replace(key=self.small.key, n=self.small.n) for one in self._draws)
        return [self._laws_in(self._sample(one)) for one in each]

    @functools.cached_property
    def in_other_times(self) -> list[dict[str, Survival]]:
        """The same under draws of the error of the persistence, if that has a say."""
        return []

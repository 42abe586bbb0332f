"""The draws behind a prediction, in the data's units."""

import dataclasses
import functools
from collections.abc import Callable

import jax
import numpy as np
import pandas as pd

from jaxpareto.analysis.below import BelowThreshold
from jaxpareto.analysis.conditions import Condition
from jaxpareto.analysis.observing import observations_of
from jaxpareto.analysis.pieces import interleaved, rewrite
from jaxpareto.analysis.scenarios import scenarios
from jaxpareto.analysis.targets import Targets
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.checks import generator_from
from jaxpareto.common.types import Key
from jaxpareto.coordinates.calendars import as_dates, label
from jaxpareto.coordinates.sites import Sites
from jaxpareto.inference.result import FitResult
from jaxpareto.simulation.conditional import simulate_signed_conditional


def _name(row: object) -> str:
    return f"row {row}" if isinstance(row, int | np.integer) else label(row)


@dataclasses.dataclass(frozen=True)
class Drawer:
    """What the draws of one prediction share."""

    fit: FitResult | Posterior
    places: Targets
    sites: Sites
    n: int
    censored: bool
    joint: bool
    parameter_draws: int

    @functools.cached_property
    def below(self) -> BelowThreshold:
        return BelowThreshold.of(self.fit.model, self.places.gauges, observations_of(self.fit).x)

    def typical(
        self, key: Key, x: np.ndarray, dates: pd.Index | None, model_of: Callable = lambda m: m
    ) -> np.ndarray:
        """(..., n, T) given the values `x` (..., d) of days that are all alike."""
        fit, sites, n, joint, parts = self.fit, self.sites, self.n, self.joint, []
        at_gauges, at_targets = self.below.at(fit.sites), self.below.at(sites)
        for one in scenarios(key, fit, self.places, n, self.parameter_draws, joint):
            if not (extreme := np.atleast_2d(x > one.gauges.threshold).any(axis=1)).all():
                day = f"row {extreme.argmin()}" if dates is None else _name(dates[extreme.argmin()])
                raise ValueError(
                    f"No gauge is above its threshold on {day}. The model "
                    "describes extreme events only."
                )
            y, u = np.asarray(one.gauges.to_pareto(x)), one.gauges.pareto_threshold
            fit.sites.refuse("given", y, np.isinf, "lies beyond the end point of its fitted tail.")
            # A posterior draw must not move a value across its threshold.
            y = np.where(x > one.gauges.threshold, np.maximum(y, u * (1 + 1e-9)), y)
            y, level = (y, u) if self.censored else (at_gauges.to_model(y, u), None)
            signed = simulate_signed_conditional(
                one.key, model_of(one.model), sites, one.size, fit.sites, y, level, joint
            )
            parts.append(at_targets.in_units(signed, one.targets))
        return interleaved(parts, n)

    def varying(
        self, key: Key, x: np.ndarray, dates: pd.Index | None, condition: Condition
    ) -> np.ndarray:
        """The same for a fit that varies. A day with no date of its own is each of the condition's
        classes on which its values make an event."""
        tails = None if self.fit.data is None else self.fit.data.tails
        assert tails is not None
        rows, design = np.atleast_2d(x), condition.design
        samples = np.zeros((len(rows), self.n, len(self.sites)))

        def fill(number: int, days: np.ndarray, chosen: np.ndarray, own: np.ndarray) -> np.ndarray:
            given = tails.steadied(rows[chosen], own)
            labels = np.flatnonzero(chosen) if dates is None else dates[chosen]
            model_of = functools.partial(condition.model, days=days)
            drawn = self.typical(jax.random.fold_in(key, number), given, labels, model_of)
            each = np.broadcast_to(own, (len(drawn), own.shape[-1]))
            return rewrite(
                drawn, lambda values, at: self.places.on_days(values, each[at // self.n])
            )

        if as_dates(dates) is not None and len(design) == len(rows):
            for number, days in enumerate(condition.with_own_model):
                samples[days] = fill(
                    number, days, np.isin(np.arange(len(rows)), days), design[days]
                )
            return samples.reshape(*x.shape[:-1], *samples.shape[1:])
        means = np.array([design[days].mean(axis=0) for days in condition.members])
        possible = np.sum(rows[:, None] > tails.lines.at(means).threshold, axis=2) > 0
        possible[~possible.any(axis=1)] = True  # to be refused, with its row
        edges = np.cumsum(possible * np.bincount(condition.labels), axis=1)
        turns = generator_from(key).permutation(self.n) + 0.5
        classes = np.sum(edges[:, None] * self.n < (turns * edges[:, -1:])[..., None], axis=2)
        for number, days in enumerate(condition.members):
            if (chosen := possible[:, number]).any():
                own = classes == number
                samples[own] = fill(number, days, chosen, means[number])[own[chosen]]
        return samples.reshape(*x.shape[:-1], *samples.shape[1:])

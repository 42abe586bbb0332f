"""Rows that are years: each has the largest values of a Poisson number of storms."""

import numpy as np
import pandas as pd
from scipy import special

from jaxpareto.answers.direct import Direct, YearlyLaw
from jaxpareto.answers.events import Calendar, Draws, FieldSampler, Rows
from jaxpareto.common.types import Key
from jaxpareto.coordinates.calendars import Dates
from jaxpareto.coordinates.sites import Sites
from jaxpareto.margins.interface import SiteLaws
from jaxpareto.models.interface import Model
from jaxpareto.models.risks import Risk, SumRisk
from jaxpareto.runtime.chunks import rewrite
from jaxpareto.simulation.max_stable import simulate_max_stable
from jaxpareto.simulation.pareto import simulate_pareto


def _refuse(option: str) -> None:
    raise ValueError(f"{option} has no meaning for block maxima, whose rows are whole years.")


def _most_storms(rate: float) -> int:
    return int(rate + 7 * np.sqrt(rate)) + 8


class Years(Rows):
    name = "year"
    has_means = False

    def at_least(
        self, key: Key, model: Model, sites: Sites, rates: np.ndarray, count: int, n: int
    ) -> Draws:
        """Only storms in which the sum of y / level is above one can matter, and a year has a
        Poisson number of those. A draw is the probability of as many as it took. Each takes the
        storms that follow its first, so that draws near each other share some."""
        weights, total = rates / rates.max(), rates.sum()
        sizes = np.asarray(simulate_pareto(key, model, sites, n, SumRisk(weights))) * weights
        hits, values = np.packbits(sizes > 1, axis=1), np.zeros(n)
        waiting, passed = np.arange(n), np.zeros_like(hits)
        for earlier in range(_most_storms(total)):
            passed |= hits[(waiting + earlier) % n]
            done = np.bitwise_count(passed).sum(axis=1) >= count
            values[waiting[done]] = special.pdtrc(earlier, total)
            waiting, passed = waiting[~done], passed[~done]
            if not len(waiting):
                break
        last = np.argpartition(-sizes, count - 1, axis=1)[:, count - 1]
        return Draws.by_last(values, last, len(rates), earlier)

    def field_sampler(self, sites: Sites, risk: str | Risk) -> FieldSampler:
        if not isinstance(risk, str) or risk != "max":
            _refuse("risk")

        def sample(key: Key, model: Model, laws: SiteLaws, n: int) -> np.ndarray:
            z = np.array(simulate_max_stable(key, model, sites, n), float)
            return rewrite(z, lambda part, _: laws.lines.typical.level(np.log(part)))

        return sample

    def event_rate(self, key: Key, model: Model, laws: SiteLaws, risk: str | Risk, n: int) -> float:
        return 1.0

    def direct(
        self, series: np.ndarray, dates: Dates | None, per_year: float | None, days: int
    ) -> Direct:
        return YearlyLaw(series)

    def storms(self, is_high: np.ndarray, days: int) -> pd.Series:
        return pd.Series(np.arange(is_high.sum()), np.flatnonzero(is_high))

    def calendar(self, days_per_year: float | None) -> Calendar:
        if days_per_year is not None:
            _refuse("days_per_year")
        return Calendar({"years": 1})

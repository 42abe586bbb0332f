"""Rows that are years: each has the largest values of a Poisson number of storms."""

import jax
import numpy as np
from scipy import special

from jaxpareto.answers.direct import Direct, YearlyLaw
from jaxpareto.answers.events import (
    Calendar,
    Draws,
    FieldSampler,
    Rows,
    WeightedEvents,
    WeightedRows,
    WeightedSampler,
    storms,
)
from jaxpareto.answers.totals import Total
from jaxpareto.common.checks import generator_from
from jaxpareto.common.types import Key
from jaxpareto.coordinates.calendars import Dates
from jaxpareto.coordinates.sites import Sites
from jaxpareto.margins.interface import SiteLaws
from jaxpareto.models.interface import Model
from jaxpareto.models.risks import Risk, SumRisk
from jaxpareto.runtime.chunks import rewrite
from jaxpareto.simulation.importance import weighted_days
from jaxpareto.simulation.max_stable import simulate_max_stable
from jaxpareto.simulation.pareto import simulate_pareto

#: On the unit Frechet scale. All but 5 years in 100,000 have a larger one.
SMALLEST_STORM = 0.1


def _refuse(option: str) -> None:
    raise ValueError(f"{option} has no meaning for block maxima, whose rows are whole years.")


def _most_storms(rate: float) -> int:
    return int(rate + 7 * np.sqrt(rate)) + 8


class Years(Rows):
    name = "year"

    def events(
        self, key: Key, model: Model, sites: Sites, rates: np.ndarray, n: int
    ) -> WeightedEvents:
        """Years with at least one storm that passes a level. They take their storms in turn."""
        storm_key, count_key = jax.random.split(key)
        single, rate, log_variance = storms(storm_key, model, sites, rates, n)
        some = -np.expm1(-rate)
        rank, sizes = some * generator_from(count_key).random(n), single.copy()
        for later in range(1, _most_storms(rate)):
            years = np.flatnonzero(rank < special.pdtrc(later, rate))  # those with more storms
            sizes[years] = np.maximum(sizes[years], single[(years + later) % n])
        return WeightedEvents(sizes, some, log_variance)

    def at_least(
        self, key: Key, model: Model, sites: Sites, rates: np.ndarray, count: int, n: int
    ) -> Draws:
        """Only storms in which the sum of y / level is above one can matter, and a year has a
        Poisson number of those. A draw is the probability of as many as it took."""
        weights, total = rates / rates.max(), rates.sum()
        sizes = np.asarray(simulate_pareto(key, model, sites, n, SumRisk(weights))) * weights
        hits, values = np.packbits(sizes > 1, axis=1), np.zeros(n)
        waiting, passed = np.arange(n), np.zeros_like(hits)
        for earlier in range(_most_storms(total)):
            passed |= hits[(waiting + earlier) % n]
            done = np.bitwise_count(passed).sum(axis=1) >= count
            values[waiting[done]] = special.pdtrc(earlier, total)
            waiting, passed = waiting[~done], passed[~done]
        last = np.argpartition(-sizes, count - 1, axis=1)[:, count - 1]
        return Draws.by_last(values, last, len(rates))

    def field_sampler(self, sites: Sites, risk: str | Risk) -> FieldSampler:
        if not isinstance(risk, str) or risk != "max":
            _refuse("risk")

        def sample(key: Key, model: Model, laws: SiteLaws, n: int) -> np.ndarray:
            z = np.array(simulate_max_stable(key, model, sites, n), float)
            return rewrite(z, lambda part, _: laws.lines.typical.level(np.log(part)))

        return sample

    def weighted_sampler(self, sites: Sites) -> WeightedSampler:
        """A year is its largest storm, and a field of all others that must not reach as high."""

        def sample(key: Key, model: Model, laws: SiteLaws, n: int, top: float) -> WeightedRows:
            storm_key, rest_key = jax.random.split(key)
            lowest = np.full(len(sites), SMALLEST_STORM)
            storm, weights = weighted_days(storm_key, model, sites, lowest, top, n)
            rest = np.asarray(simulate_max_stable(rest_key, model, sites, n))
            values = laws.lines.typical.level(np.log(np.maximum(storm, rest)))
            is_largest = storm.max(axis=1) > rest.max(axis=1)
            return WeightedRows(values, weights * is_largest, np.zeros(n, bool))

        return sample

    def event_rate(self, key: Key, model: Model, laws: SiteLaws, risk: str | Risk, n: int) -> float:
        return 1.0

    def direct(
        self, series: np.ndarray, dates: Dates | None, per_year: float | None, days: int
    ) -> Direct:
        return YearlyLaw(series)

    def check_total(self, total: Total) -> None:
        if not total.suits_maxima:
            raise ValueError(
                f"A fit to block maxima cannot give {total.description} on a year's most extreme "
                "day, as each station's maximum may come from another storm. It can for one "
                "station, for the most extreme of all, or for a function of the year's maxima. "
                "Otherwise fit the daily values with fit."
            )

    def calendar(self, days_per_year: float | None) -> Calendar:
        if days_per_year is not None:
            _refuse("days_per_year")
        return Calendar({"years": 1})

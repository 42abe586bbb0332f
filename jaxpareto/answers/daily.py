"""Rows that are days, or hours or weeks: each is at most one storm."""

from collections.abc import Callable
from typing import cast

import jax
import numpy as np

from jaxpareto.answers.direct import DailyTail, Direct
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
from jaxpareto.answers.subthreshold import BelowThreshold
from jaxpareto.common.checks import generator_from
from jaxpareto.common.types import Key
from jaxpareto.coordinates.calendars import Dates
from jaxpareto.coordinates.sites import Sites
from jaxpareto.diagnostics.counts import count_problems
from jaxpareto.fitting.persistence import WHICH_MODELS
from jaxpareto.margins.gpd.laws import TailLaws
from jaxpareto.margins.gpd.semiparametric import Margins
from jaxpareto.margins.interface import SiteLaws
from jaxpareto.models.interface import Model
from jaxpareto.models.risks import MaxRisk, MinRisk, Risk, SumRisk
from jaxpareto.simulation.days import concrete_probabilities
from jaxpareto.simulation.importance import weighted_days
from jaxpareto.simulation.pareto import simulate_signed

#: The draws for the share of the days that are events.
RATE_DRAWS = 20_000


def _risk_at(laws: SiteLaws, risk: str | Risk) -> Risk:
    u = cast(TailLaws, laws).typical.pareto_threshold
    named = {"max": MaxRisk(u), "min": MinRisk(u), "mean": SumRisk(1 / (len(u) * u))}
    return named[risk] if isinstance(risk, str) else risk.at(laws.sites)


def nearest_record(y: np.ndarray, gauges: Sites, sites: Sites) -> np.ndarray:
    """(days, T) what the nearest gauge that reported saw, from `y` (days, D)."""
    y = y[~np.isnan(y).all(axis=1)]
    order = np.argsort(sites.distances(gauges), axis=1, kind="stable")
    filled = y[:, order[:, 0]]
    for rank in range(1, len(gauges)):
        days, places = np.nonzero(np.isnan(filled))
        if not len(days):
            break
        filled[days, places] = y[days, order[places, rank]]
    return filled


class Days(Rows):
    name = "event"

    def events(
        self, key: Key, model: Model, sites: Sites, rates: np.ndarray, n: int
    ) -> WeightedEvents:
        return storms(key, model, sites, rates, n)

    def at_least(
        self, key: Key, model: Model, sites: Sites, rates: np.ndarray, count: int, n: int
    ) -> Draws:
        values, last = concrete_probabilities(key, model, sites, n, rates, count).T
        return Draws.by_last(values, last, len(rates))

    def field_sampler(self, sites: Sites, risk: str | Risk) -> FieldSampler:
        below = BelowThreshold.of(self.process.daily()).at(sites)

        def sample(key: Key, model: Model, laws: SiteLaws, n: int) -> np.ndarray:
            assert isinstance(laws, TailLaws)
            y = simulate_signed(key, model, sites, n, _risk_at(laws, risk))
            return below.in_units(y, laws.typical)

        return sample

    def _quiet_days(self, sites: Sites) -> Callable[[Margins], np.ndarray]:
        """The model says nothing of days on which no place exceeds, so those are the record's."""
        gauges = self.process.daily().laws.typical
        y = nearest_record(np.asarray(gauges.to_pareto(self.process.data.x)), gauges.sites, sites)
        return lambda at: np.asarray(at.from_pareto(y))[np.all(y <= at.pareto_threshold, axis=1)]

    def day_sampler(self, sites: Sites) -> FieldSampler:
        """For all days, each as often as it happens."""
        events_of, quiet_days = self.field_sampler(sites, "max"), self._quiet_days(sites)

        def sample(key: Key, model: Model, laws: SiteLaws, n: int) -> np.ndarray:
            rate_key, event_key, day_key = jax.random.split(key, 3)
            quiet, generator = quiet_days(cast(TailLaws, laws).typical), generator_from(day_key)
            rate = self.event_rate(rate_key, model, laws, "max", max(RATE_DRAWS, 2 * len(sites)))
            if rate >= 1 or not len(quiet):
                raise ValueError(
                    "The model or the record has no day on which none of these places is extreme. "
                    f"Raise quantile, or fit with persistence=True and {WHICH_MODELS}."
                )
            days, is_event = generator.choice(quiet, n), generator.random(n) < rate
            count = int(is_event.sum())  # only a few sizes are compiled
            days[is_event] = events_of(event_key, model, laws, 1 << count.bit_length())[:count]
            return days

        return sample

    def weighted_sampler(self, sites: Sites) -> WeightedSampler:
        below, quiet_days = (
            BelowThreshold.of(self.process.daily()).at(sites),
            self._quiet_days(sites),
        )

        def sample(key: Key, model: Model, laws: SiteLaws, n: int, top: float) -> WeightedRows:
            margins = cast(TailLaws, laws).typical
            u = margins.pareto_threshold
            y, weights = weighted_days(key, model, sites, u, top, n)
            events = below._replace(alpha=float(model.tail_index)).in_units(y, margins)
            quiet = quiet_days(margins)
            rest = np.full(len(quiet), max(1 - weights.sum(), 0) / max(len(quiet), 1))
            is_quiet = np.arange(n + len(quiet)) >= n
            return WeightedRows(np.vstack([events, quiet]), np.append(weights, rest), is_quiet)

        return sample

    def event_rate(self, key: Key, model: Model, laws: SiteLaws, risk: str | Risk, n: int) -> float:
        risk, size = _risk_at(laws, risk), len(laws.sites)
        rates = np.asarray(risk.envelope(size), float)
        if risk.form in ("max", "min"):
            count = 1 if risk.form == "max" else size
            return float(self.at_least(key, model, laws.sites, count * rates, count, n).parts.sum())
        # A day that passes the risk has some site above its share of it.
        with np.errstate(divide="ignore"):
            lowest = 1 / (np.count_nonzero(rates) * rates)
        lowest = np.maximum(lowest, model.smallest_value)
        y, weights = weighted_days(key, model, laws.sites, lowest, 10 / rates.sum(), n)
        return float(weights @ (np.asarray(risk(np.maximum(y, 0))) >= 1))

    def direct(
        self, series: np.ndarray, dates: Dates | None, per_year: float | None, days: int
    ) -> Direct:
        data = self.process.data
        if days == 1:
            return DailyTail(series, dates, per_year, data.quantile, data.run)
        tail = DailyTail(series, dates, per_year, data.quantile, max(data.run or 0, days))
        return tail.with_enough_peaks()

    def calendar(self, days_per_year: float | None) -> Calendar:
        timing = self.process.data.timing
        if (per_year := timing.per_year(days_per_year)) is None:
            return Calendar({"days": 1 / timing.step})
        rows_in = {"days": 1 / timing.step, "years": per_year}
        return Calendar(rows_in, f"exceedance_{timing.unit}_per_year")

    def check(self, probability: float) -> None:
        if probability >= 1:
            raise ValueError(
                f"These levels are too low: the tail approximation gives a probability of "
                f"{probability:.3g}."
            )

    def remedies(self, is_wide: bool) -> list[str]:
        has_runs = self.process.data.run is not None or self.process.fit.persistence is not None
        runs = [] if has_runs else ["decluster= if extremes come in runs"]
        can_choose = is_wide and getattr(self.process.fit, "selection", None) is None
        auto = ['model="auto", which is chosen by such totals'] if can_choose else []
        return [*auto, *runs, "a higher quantile"]

    def problems(self) -> tuple[str, ...]:
        return count_problems(self.process.fit)

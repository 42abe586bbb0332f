"""Rows that are days, or hours or weeks: each is at most one storm."""

from typing import cast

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
from jaxpareto.common.types import Key
from jaxpareto.coordinates.calendars import Dates
from jaxpareto.coordinates.sites import Sites
from jaxpareto.diagnostics.counts import count_problems
from jaxpareto.margins.gpd.laws import TailLaws
from jaxpareto.margins.interface import SiteLaws
from jaxpareto.models.interface import Model
from jaxpareto.models.risks import MaxRisk, MinRisk, Risk, SumRisk
from jaxpareto.simulation.days import simulate_probabilities
from jaxpareto.simulation.importance import weighted_days
from jaxpareto.simulation.pareto import simulate_signed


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
        values, last = np.asarray(simulate_probabilities(key, model, sites, n, rates, count)).T
        return Draws.by_last(values, last, len(rates))

    def field_sampler(self, sites: Sites, risk: str | Risk) -> FieldSampler:
        below = BelowThreshold.of(self.process.daily()).at(sites)

        def sample(key: Key, model: Model, laws: SiteLaws, n: int) -> np.ndarray:
            assert isinstance(laws, TailLaws)
            y = simulate_signed(key, model, sites, n, _risk_at(laws, risk))
            return below.in_units(y, laws.typical)

        return sample

    def weighted_sampler(self, sites: Sites) -> WeightedSampler:
        """The model says nothing of days on which no place exceeds, so those are the record's."""
        process = self.process.daily()
        below, gauges = BelowThreshold.of(process).at(sites), process.laws.typical
        record = nearest_record(np.asarray(gauges.to_pareto(process.data.x)), gauges.sites, sites)

        def sample(key: Key, model: Model, laws: SiteLaws, n: int, top: float) -> WeightedRows:
            margins = cast(TailLaws, laws).typical
            u = margins.pareto_threshold
            y, weights = weighted_days(key, model, sites, u, top, n)
            events = below._replace(alpha=float(model.tail_index)).in_units(y, margins)
            quiet = np.asarray(margins.from_pareto(record))[np.all(record <= u, axis=1)]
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

    def direct(self, series: np.ndarray, dates: Dates | None, per_year: float | None) -> Direct:
        data = self.process.data
        return DailyTail(series, dates, per_year, data.quantile, data.run)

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
        runs = ["decluster= if extremes come in runs"] if self.process.data.run is None else []
        can_choose = is_wide and getattr(self.process.fit, "selection", None) is None
        auto = ['model="auto", which is chosen by such totals'] if can_choose else []
        return [*auto, *runs, "a higher quantile"]

    def problems(self) -> tuple[str, ...]:
        return count_problems(self.process.fit)

"""Rows that are days, or hours or weeks: each is at most one storm."""

import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxpareto.answers.direct import DailyTail, Direct
from jaxpareto.answers.events import Calendar, Draws, FieldSampler, Rows
from jaxpareto.common.checks import generator_from
from jaxpareto.common.types import Key
from jaxpareto.coordinates.calendars import Dates
from jaxpareto.coordinates.sites import Sites
from jaxpareto.coordinates.timing import episodes
from jaxpareto.diagnostics.counts import count_problems
from jaxpareto.margins.gpd.laws import TailLaws
from jaxpareto.margins.interface import SiteLaws
from jaxpareto.models.interface import Model
from jaxpareto.models.risks import MaxRisk, MinRisk, Risk, SumRisk
from jaxpareto.processes.drawing import has_episodes
from jaxpareto.processes.subthreshold import BelowThreshold
from jaxpareto.simulation.days import simulate_probabilities
from jaxpareto.simulation.importance import weighted_days
from jaxpareto.simulation.pareto import simulate_signed


def _risk_at(laws: SiteLaws, risk: str | Risk) -> Risk:
    assert isinstance(laws, TailLaws)
    u = laws.typical.pareto_threshold
    named = {"max": MaxRisk(u), "min": MinRisk(u), "mean": SumRisk(1 / (len(u) * u))}
    return named[risk] if isinstance(risk, str) else risk.at(laws.sites)


class Days(Rows):
    name = "event"
    has_means = True

    def at_least(
        self, key: Key, model: Model, sites: Sites, rates: np.ndarray, count: int, n: int
    ) -> Draws:
        values, last = simulate_probabilities(generator_from(key), model, sites, n, rates, count).T
        return Draws.by_last(values, last, len(rates))

    def field_sampler(self, sites: Sites, risk: str | Risk) -> FieldSampler:
        below = BelowThreshold.of(self.fitted.daily()).at(sites)

        def sample(key: Key, model: Model, laws: SiteLaws, n: int) -> np.ndarray:
            assert isinstance(laws, TailLaws)
            y = simulate_signed(generator_from(key), model, sites, n, _risk_at(laws, risk))
            return below.in_units(y, laws.typical)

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
        y, weights = weighted_days(
            generator_from(key), model, laws.sites, lowest, 10 / rates.sum(), n
        )
        return float(weights @ (np.asarray(risk(jnp.maximum(y, 0))) >= 1))

    def direct(
        self, series: np.ndarray, dates: Dates | None, per_year: float | None, days: int
    ) -> Direct:
        data = self.fitted.data
        if days == 1:
            return DailyTail(series, dates, per_year, data.quantile, data.run)
        tail = DailyTail(series, dates, per_year, data.quantile, max(data.run or 0, days), days)
        return tail.with_enough_peaks()

    def storms(self, is_high: np.ndarray, days: int) -> pd.Series:
        data = self.fitted.data
        return episodes(is_high, max(data.run or 0, days * data.timing.step), data.dates)

    def calendar(self, days_per_year: float | None) -> Calendar:
        timing = self.fitted.data.timing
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

    def remedies(self, is_wide: bool) -> dict[str, str]:
        remedies = {}
        if is_wide and getattr(self.fitted.fit, "selection", None) is None:
            remedies["model"] = 'model="auto", which is chosen by such totals'
        if not has_episodes(self.fitted):
            remedies["decluster"] = "decluster= if extremes come in runs"
        return remedies | {"quantile": "a higher quantile"}

    def problems(self) -> tuple[str, ...]:
        return count_problems(self.fitted.fit)

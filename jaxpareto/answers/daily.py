"""Rows that are days, or hours or weeks: each is at most one storm."""

import numpy as np

from jaxpareto.answers.events import Calendar, Draws, FieldSampler, Rows, WeightedEvents, storms
from jaxpareto.answers.subthreshold import BelowThreshold
from jaxpareto.common.types import Key
from jaxpareto.coordinates.sites import Sites
from jaxpareto.diagnostics.counts import count_problems
from jaxpareto.margins.gpd.laws import TailLaws
from jaxpareto.margins.interface import SiteLaws
from jaxpareto.models.interface import Model
from jaxpareto.models.risks import MaxRisk, MinRisk, Risk, SumRisk
from jaxpareto.simulation.days import simulate_probabilities
from jaxpareto.simulation.pareto import simulate_signed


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
            u = laws.typical.pareto_threshold
            named = {"max": MaxRisk(u), "min": MinRisk(u), "mean": SumRisk(1 / (len(u) * u))}
            y = simulate_signed(
                key, model, sites, n, named[risk] if isinstance(risk, str) else risk
            )
            return below.in_units(y, laws.typical)

        return sample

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

    def problems(self) -> tuple[str, ...]:
        return count_problems(self.process.fit)

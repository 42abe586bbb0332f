"""Days that the model takes as independent: its own events, and the record's quiet days."""

import equinox as eqx
import numpy as np

from jaxpareto.common.checks import is_concrete
from jaxpareto.common.problems import Problem
from jaxpareto.common.types import Numbers
from jaxpareto.coordinates.sites import Sites
from jaxpareto.coordinates.timing import row_numbers
from jaxpareto.fitting.persistence import WHICH_MODELS
from jaxpareto.margins.gpd.laws import TailLaws
from jaxpareto.models.interface import Model
from jaxpareto.models.risks import MaxRisk
from jaxpareto.numerics import randomness
from jaxpareto.numerics.randomness import Randomness
from jaxpareto.processes.episodes import Clustering
from jaxpareto.processes.setting import Setting
from jaxpareto.processes.subthreshold import BelowThreshold, to_record
from jaxpareto.processes.time import Aim, Evidence, Parts, Time, Windows, YearDrawer
from jaxpareto.runtime.arrays import namespace, replaced
from jaxpareto.simulation.days import simulate_probabilities
from jaxpareto.simulation.importance import weighted_days
from jaxpareto.simulation.pareto import simulate_signed

#: The draws for the share of the days that are events.
RATE_DRAWS = 20_000

#: The fewest days from which the length of episodes is measured.
EPISODE_DAYS = 100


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


def _run_in_rows(setting: Setting) -> int:
    data = setting.fitted.data
    return max(int(np.ceil((data.run or 0) / data.timing.step - 1e-6)), 1)


def _places_in_time(setting: Setting) -> np.ndarray:
    """Of the rows that have a value. A gap between them is cut to what ends an episode."""
    data = setting.fitted.data
    times = row_numbers(data.dates, len(data.x))[~np.isnan(data.x).all(axis=1)]
    return np.cumsum(np.minimum(np.diff(times, prepend=times[0]), _run_in_rows(setting) + 1))


class RecordedRuns(Evidence):
    """The record itself, with its episodes."""

    setting: Setting = eqx.field(static=True, kw_only=True)

    def clustering(self, totals: Numbers) -> Clustering:
        places = _places_in_time(self.setting)
        every = np.arange(places[-1] + 1)
        common = 1 - self.setting.fitted.data.quantile
        rare = min(max(EPISODE_DAYS / len(places), 0.01), common)
        on_calendar = totals[np.searchsorted(places, every)]
        run = _run_in_rows(self.setting)
        probabilities = np.geomspace(rare, common, 3)
        return Clustering.of_runs(on_calendar, np.isin(every, places), run, probabilities)


class IndependentDays(Time):
    """The model says nothing of days on which no place exceeds, so those are the record's."""

    #: (T, K) as `BelowThreshold` has them.
    depths: Numbers
    shares: Numbers
    #: (days, T) the quiet days on the Pareto scale; and all days, if episodes are counted in them.
    quiet: Numbers
    record: Numbers | None

    @classmethod
    def of(cls, setting: Setting) -> "IndependentDays":
        fitted = setting.fitted.daily()
        assert isinstance(setting.laws, TailLaws)
        below = BelowThreshold.of(fitted, setting.draws_below).at(setting.sites)
        at_gauges = fitted.laws.record_on_pareto()
        y = np.minimum(nearest_record(at_gauges, fitted.sites, setting.sites), 1e12)
        quiet = y[np.all(y <= setting.laws.typical.pareto_threshold, axis=1)]
        return cls(below.model, below.record, quiet, None if fitted.data.run is None else y)

    def _in_units(self, signed: Numbers, parts: Parts) -> Numbers:
        margins = parts.margins
        y = to_record(signed, 1 / margins.rate, parts.model.tail_index, self.depths, self.shares)
        return margins.from_pareto(y)

    def windows(self, random: Randomness, parts: Parts, n: int, aim: Aim) -> Windows:
        xp = randomness.namespace_of(random)
        model, margins, setting = parts
        quiet = self.quiet
        if aim.is_exact:
            count = min(len(quiet), n // 4)
            quiet = quiet[np.linspace(0, len(quiet) - 1, count).astype(int)]
            n -= count
        lowest = 1 / margins.rate
        y, weights = weighted_days(
            random, model, setting.sites, lowest, aim.top, n, aim.focus.places
        )
        values = xp.concatenate([self._in_units(y, parts), margins.from_pareto(quiet)])
        rest = xp.full(len(quiet), xp.maximum(1 - weights.sum(), 0) / max(len(quiet), 1))
        return Windows(
            values[:, None], xp.concatenate([weights, rest]), np.arange(len(values)) >= n
        )

    def evidence(self, random: Randomness, parts: Parts, n: int, aim: Aim) -> Evidence:
        if self.record is None:
            return Evidence()
        values = parts.on_worst_row(parts.margins.ranked().from_pareto(self.record))
        return RecordedRuns(values, setting=parts.setting)

    def problems_of_years(self) -> list[Problem]:
        text = (
            "This fit takes its days as independent, so its storms never last, and totals over "
            f"several days are too low. Fit again with persistence=True, and {WHICH_MODELS}."
        )
        return [Problem(text, "independent-days", option="persistence")]

    def _event_rate(self, random: Randomness, parts: Parts) -> Numbers:
        sites = parts.setting.sites
        n = max(RATE_DRAWS, 2 * len(sites))
        rate = simulate_probabilities(random, parts.model, sites, n, parts.margins.rate, 1)[
            :, 0
        ].mean()
        if not len(self.quiet) or (is_concrete(rate) and rate >= 1):
            raise ValueError(
                "The model or the record has no day on which none of these places is extreme. "
                f"Raise quantile, or fit with persistence=True and {WHICH_MODELS}."
            )
        return rate

    def _events(self, random: Randomness, parts: Parts, count: int) -> Numbers:
        risk = MaxRisk(1 / parts.margins.rate)
        compiled = 1 << count.bit_length() if is_concrete(random) else count  # only a few sizes
        y = simulate_signed(random, parts.model, parts.setting.sites, compiled, risk)
        return self._in_units(y[:count], parts)

    def year_drawer(self, random: Randomness, parts: Parts, models: list[Model]) -> YearDrawer:
        each = [parts._replace(model=model) for model in models]
        rates = list(map(self._event_rate, randomness.split(random, len(each)), each))
        quiet = parts.margins.from_pareto(self.quiet)

        def draw(random: Randomness, groups: Numbers) -> Numbers:
            for_quiet, for_chances, *for_events = randomness.split(random, 2 + len(each))
            groups = groups.ravel()
            days = randomness.choice(for_quiet, quiet, len(groups))
            is_event = (
                randomness.uniform(for_chances, groups.shape)
                < namespace(quiet).stack(rates)[groups]
            )
            for group, (own, random) in enumerate(zip(each, for_events, strict=True)):
                days = replaced(
                    days,
                    is_event & (groups == group),
                    lambda rows, own=own, random=random: self._events(random, own, len(rows)),
                    groups,
                )
            return days

        return draw

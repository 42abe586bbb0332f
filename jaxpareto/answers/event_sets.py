"""Simulated years, cut into events."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxpareto.answers.losses import MIN_DRAWS, YearlyLosses
from jaxpareto.answers.question import FIELD_DRAWS, levels_at
from jaxpareto.answers.yearly import checked_periods, period_index
from jaxpareto.answers.years import YearSampler
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.checks import check_count, check_probability, option_error
from jaxpareto.common.choices import Default
from jaxpareto.common.numerals import rounded
from jaxpareto.common.problems import Problem
from jaxpareto.common.reporting import Tabular, warn_of
from jaxpareto.common.types import Key, PerSite, Table
from jaxpareto.coordinates.covariates import When
from jaxpareto.coordinates.seasons import running_sums
from jaxpareto.coordinates.sites import Sites
from jaxpareto.inference.result import FitResult
from jaxpareto.io.loss_models import Catalogue
from jaxpareto.margins.mirroring import sign_of, signed
from jaxpareto.processes.process import MAX_NUMBERS
from jaxpareto.processes.regions import Of, regions_of
from jaxpareto.processes.totals import Total

#: The default level is passed on this share of the days, and is read off so many that pass it.
QUANTILE, PASSING = 0.99, 500

#: The quantiles of the footprints at which a function is tried, to see which way it moves.
RUNGS = 0.1, 0.5, 0.9, 1.0

#: The fewest years that must pass a loss, and what the name of each of its columns ends with.
MIN_YEARS_PASSING, ENDS = 2, ("", "_lower", "_upper")

#: Losses may be missed if that at the events' own levels is above this share of an event's mean.
MAX_MISSED = 0.02


class Rule(NamedTuple):
    """What makes an event, with the options of `event_set`, for values whose extremes are high."""

    levels: np.ndarray
    at_least: int
    days: int
    gap: int
    longest: int | None

    def _parts(
        self, times: np.ndarray, is_first: np.ndarray, excess: np.ndarray, longest: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The part of its event in which each sum starts, and whether it ends in that part too.

        Parts share no days. They count from the event's start, unless that would split its worst
        sum, which then starts a part.
        """
        event = np.cumsum(is_first) - 1
        since = times - times[is_first][event]
        worst = since[np.lexsort((-excess, event))[is_first]]
        is_split = worst % longest > longest - self.days
        part, offset = np.divmod(since - (worst * is_split)[event], longest)
        return part, offset <= longest - self.days

    def cut(self, values: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From years (Y, N, T) whose days have the numbers `times`: (E, 3) each event's year and
        its first and last day, as positions; and (E, T) its footprint."""
        sums = running_sums(values, times, self.days)
        year, day = np.nonzero(np.sum(sums > self.levels, axis=2) >= self.at_least)
        if not len(day):
            return np.zeros((0, 3), int), np.zeros((0, values.shape[2]))
        quiet = np.diff(times[day], prepend=0) - self.days
        is_first = (quiet >= self.gap) | (np.diff(year, prepend=-1) > 0)
        if self.longest is not None:
            excess = np.max(sums[year, day] - self.levels, axis=1)
            episode = np.cumsum(is_first)
            part, is_whole = self._parts(times[day], is_first, excess, self.longest)
            year, day, episode, part = (column[is_whole] for column in (year, day, episode, part))
            is_first = (np.diff(episode, prepend=0) > 0) | (np.diff(part, prepend=0) != 0)
        first, last = day[is_first], day[np.roll(is_first, -1)]
        ends = (year[is_first] * len(times) + np.array([first, last + 1])).T.ravel()
        sums = sums.reshape(-1, values.shape[2])
        footprints = np.fmax.reduceat(sums, ends[ends < len(sums)])[::2]
        return np.column_stack([year[is_first], first - self.days + 1, last]), footprints

    def describe(self, sign: int, level: str) -> str:
        value = "value" if self.days == 1 else f"sum over {self.days} days"
        side, most = ("above", "highest") if sign > 0 else ("below", "lowest")
        limit = "" if self.longest is None else f", and lasts at most {self.longest} days"
        return (
            f"An event goes on while the {value} at {self.at_least} or more places is {side} "
            f"{level}. It ends after {self.gap} quiet days{limit}. Its footprint is each place's "
            f"{most} {value} in it."
        )


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class EventSet(Catalogue, Tabular):
    """The result of `event_set`."""

    #: The level of each place in the `rule`. Footprints are complete only beyond it.
    levels: pd.Series
    #: (years,) the draw of the fit that each year is from, if the events carry its uncertainty.
    draws: np.ndarray | None = dataclasses.field(default=None, kw_only=True)

    def _values(self, of: Of, purpose: str) -> tuple[Total, np.ndarray]:
        """The one total that `of` stands for, and (events,) its values."""
        sign = sign_of(self.tail)
        footprints = sign * self.intensity.to_numpy()
        regions = regions_of(of, self.sites, sign, lambda: np.quantile(footprints, RUNGS, axis=0))
        _, total = regions.one(purpose)
        regions.at_given_places()
        return total, np.asarray(total(footprints))

    def _loss_problems(self, total: Total, losses: np.ndarray) -> list[Problem]:
        problems = []
        if self.draws is None or self.draws.max() + 1 < MIN_DRAWS:
            text = (
                f"These events have under {MIN_DRAWS} draws of all the errors of the fit, so the "
                "intervals hold only the error of simulation, and are too narrow. Make them with "
                "parameter_draws=20, which must be given to have that effect."
            )
            problems.append(Problem(text, "taken-as-known", option="parameter_draws"))
        # Any day short of an event is below all these levels.
        levels = sign_of(self.tail) * self.levels.to_numpy()
        mildest = np.min(sign_of(self.tail) * self.intensity.to_numpy(), axis=0)
        at_levels = total(np.where(levels < np.inf, levels, mildest)[None])
        if at_levels.item() > MAX_MISSED * losses.mean():
            text = (
                f"The loss is already {rounded(at_levels.item())} where all places are at the "
                "levels that make an event. Milder days are in no event, so the average and the "
                "yearly sums may miss their losses. Make the events with a lower quantile or "
                "levels."
            )
            problems.append(Problem(text, "missed-losses", option="quantile"))
        return problems

    def losses(self, loss: Of, periods: float | Sequence[float]) -> pd.DataFrame:
        """The loss of a year's largest "event", and the "annual" sum of all its events, that are
        passed with the probability 1 / period. That is the period of `return_level`.

        `loss` is a function from footprints (events, places) to (events,), or anything else that
        `return_level` takes as `of`. Each column has a "_lower" and an "_upper" end of a 95%
        interval. `attrs["average"]` is the mean loss of a year, and has such ends too.
        """
        wanted = checked_periods(periods)
        if wanted.max() > self.years / MIN_YEARS_PASSING:
            raise ValueError(
                f"{self.years} years give losses up to a period of "
                f"{self.years / MIN_YEARS_PASSING:g} years, not {wanted.max():g}. Simulate more."
            )
        total, losses = self._values(loss, "A loss")
        if total.side < 0 or losses.min() < 0:
            raise ValueError(
                "A loss must not be negative, and must rise as the events grow more extreme. Give "
                "it as a function of the footprints, or use exceedance_curve for other quantities."
            )
        year = self.table["year"].to_numpy() - 1
        largest = np.zeros(self.years)
        np.maximum.at(largest, year, losses)
        draws = np.zeros(self.years, int) if self.draws is None else self.draws
        curves = {
            "event": YearlyLosses(largest, draws),
            "annual": YearlyLosses(np.bincount(year, losses, self.years), draws),
        }
        rows = [[end for one in curves.values() for end in one.level(period)] for period in wanted]
        table = pd.DataFrame(rows, period_index(wanted), [n + e for n in curves for e in ENDS])
        # A year's sum is never below its largest event.
        table.iloc[:, 3:] = np.maximum(table.iloc[:, 3:], table.iloc[:, :3].to_numpy())
        problems = self._loss_problems(total, losses)
        warn_of(problems)
        average = zip(ENDS, curves["annual"].average(), strict=True)
        table.attrs = {f"average{end}": float(value) for end, value in average}
        table.attrs["problems"] = problems
        return table

    def exceedance_curve(self, of: Of, periods: Sequence[float] | None = None) -> pd.DataFrame:
        """How often an event's loss, or another quantity `of` its footprint, reaches each level.

        A row is an event, worst first, with its "level"; the "frequency" a year of events that are
        as bad; and the "probability" that a year has one. With `periods` in years, the rows are the
        levels whose frequency is 1 / period, which is how CLIMADA counts. `losses` counts as
        `return_level` does.
        """
        total, values = self._values(of, "A curve")
        order = np.argsort(-values, kind="stable")
        table = self.table.iloc[order]
        curve = table[["frequency"]].cumsum()
        curve["probability"] = np.cumsum(~table["year"].duplicated()) / self.years
        curve.insert(0, "level", signed(values[order], total.side))
        curve.attrs["tail"] = "upper" if total.side > 0 else "lower"
        if periods is None:
            return curve
        own, wanted = 1 / curve["frequency"].to_numpy()[::-1], np.atleast_1d(periods)
        for period in wanted[~((wanted >= own[0] * (1 - 1e-9)) & (wanted <= self.years))]:
            raise ValueError(
                f"These events give periods from {own[0]:.3g} to {self.years} years, not {period}."
            )
        columns = {name: np.interp(wanted, own, column[::-1]) for name, column in curve.items()}
        levels = pd.DataFrame(columns, pd.Index(wanted, name="period")).assign(frequency=1 / wanted)
        levels.attrs = curve.attrs
        return levels

    def _layout(self) -> tuple[list[str], pd.DataFrame, list[str]]:
        heading = f"{len(self.table)} events in {self.years} years at {len(self.sites)} places"
        return [heading], self.table.head(), [self.rule]


def _quantiles(key: Key, sampler: YearSampler, quantile: float, days: int) -> np.ndarray:
    """(T,) of each place's sums, from years of their own."""
    times, places = sampler.season.days, len(sampler.question.sites)
    wanted = PASSING / (1 - quantile) / (len(times) - days + 1)
    count = int(np.ceil(min(wanted, 2e7 / (places * len(times)))))
    if count * len(times) * (1 - quantile) < 10:
        raise option_error(
            f"quantile={quantile} is too rare to be simulated here. Give levels=.", "levels"
        )
    sums = running_sums(sampler.drawn(key, count), times, days).reshape(-1, places)
    return np.quantile(sums[~np.isnan(sums[:, 0])], quantile, axis=0, method="lower")


def event_set(
    key: Key,
    fit: FitResult | Posterior,
    years: int = 10_000,
    *,
    quantile: float | None = None,
    levels: PerSite | None = None,
    at_least: int = 1,
    days: int = 1,
    gap: int = 2,
    longest: int | None = None,
    sites: Sites | None = None,
    covariates: Table | None = None,
    record: Table | None = None,
    when: When = None,
    days_per_year: float | None = None,
    parameter_draws: int = FIELD_DRAWS,
    progress: bool | None = None,
) -> EventSet:
    """The years that `simulate_years` gives for this key, cut into events for a loss model.

    An event goes on while some place is above its level, and ends after `gap` quiet days or with
    its year. Its footprint is each place's largest value in it. For a fit with tail="lower", read
    "below" and "lowest".

    Parameters
    ----------
    key, fit, years
        As in `simulate_years`.
    quantile, levels
        The level of each place, as a quantile of its own values or in the data's units. By default
        it is the one that 1% of the days pass. Keep it below the least value that does harm.
    at_least
        The places that must be above their levels together.
    days
        Levels and footprints are for sums over so many days. Above 1 it needs `persistence`.
    gap
        The quiet days that end an event.
    longest
        Longer events are cut into parts of at most so many days, as an hours clause does.
    sites, covariates, record, when, days_per_year, parameter_draws, progress
        As in `simulate_years`.

    Returns
    -------
    EventSet
        Its `table` has each event's "year", first "day", "duration" and yearly "frequency", and its
        `intensity` (events, places) has the footprints. With `parameter_draws`, the table also has
        each event's "draw". It gives `losses` and an `exceedance_curve`, and writes itself
        by `to_netcdf`, `to_climada` and `to_oasis`.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="gaussian", likelihood="pairwise", persistence=True)
    >>> events = jp.event_set(key, fit, 1000)
    >>> round(events.exceedance_curve("DUB", [50])["level"].item())
    30
    """
    if quantile is not None and levels is not None:
        raise ValueError("quantile and levels both set the level of an event. Give only one.")
    check_probability("quantile", quantile := QUANTILE if quantile is None else quantile)
    check_count("gap", gap)
    where = {"sites": sites, "covariates": covariates, "record": record, "when": when}
    sampler = YearSampler.of(key, fit, years, parameter_draws, days_per_year, days=days, **where)
    question, season = sampler.question, sampler.season
    places, sign = question.sites, question.fitted.sign
    check_count("at_least", at_least, 1, len(places))
    check_count("days", days, 1, season.longest)
    if longest is not None:
        check_count("longest", longest, days)
    if levels is None:
        own = _quantiles(jax.random.fold_in(key, 1), sampler, quantile, days)
        level = f"the level that is passed there on {100 * (1 - quantile):.3g}% of the days"
    else:
        own, level = levels_at(places, levels, sign), "the level given for it"
    rule, spans, footprints = Rule(own, at_least, days, gap, longest), [], []
    for before, values in sampler.pieces(progress):
        span, footprint = rule.cut(values, season.days)
        spans.append(span + np.array([before, 0, 0]))
        footprints.append(signed(footprint, sign))
        if not before and footprint.size * years / len(values) > MAX_NUMBERS / 2:
            raise option_error(
                f"The footprints would hold more than {MAX_NUMBERS // 2} numbers. Ask for fewer "
                "years or places, or raise quantile= or at_least=.",
                "quantile",
            )
    year, first, last = np.concatenate(spans).T
    if not len(year):
        raise ValueError(f"No event came in {years} years. Ask for more, or for milder levels.")
    index, (months, dates) = pd.RangeIndex(1, len(year) + 1, name="event"), season.months_and_days
    columns = {"year": year + 1, "day": season.days[first]}
    columns |= {"duration": season.days[last] - season.days[first] + 1, "frequency": 1 / years}
    table = pd.DataFrame(columns | {"month": months[first], "day_of_month": dates[first]}, index)
    intensity = pd.DataFrame(np.concatenate(footprints), index, places.index, copy=False)
    said = rule.describe(sign, level) + (
        f" The years are {question.description}." if when is not None else ""
    )
    facts = int(years), question.fitted.data.units, "upper" if sign > 0 else "lower", said
    own_levels = pd.Series(signed(own, sign), places.index)
    draws = sampler.draw_of_year
    if draws is not None and not isinstance(parameter_draws, Default):
        table["draw"] = draws[year] + 1
    start = sampler.layout.start
    return EventSet(table, intensity, places, *facts, own_levels, start=start, draws=draws)

"""Simulated years: every day at every place, in the data's units."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any, cast

import jax
import numpy as np

from jaxpareto.answers.daily import Days
from jaxpareto.answers.events import FieldSampler
from jaxpareto.answers.question import FIELD_DRAWS, MAX_NUMBERS, Effort, Question, class_key
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.checks import check_count, generator_from
from jaxpareto.common.reporting import progress_bar, warn_of
from jaxpareto.common.types import FilePath, Key, Table
from jaxpareto.coordinates.covariates import When
from jaxpareto.coordinates.seasons import Season
from jaxpareto.coordinates.sites import Sites
from jaxpareto.fitting.persistence import WHICH_MODELS, follows_days
from jaxpareto.fitting.process import FittedProcess
from jaxpareto.inference.result import FitResult
from jaxpareto.io.simulated_dates import YearStart, check_layout
from jaxpareto.io.year_files import Layout, writer_for
from jaxpareto.margins.gpd.laws import TailLaws
from jaxpareto.margins.mirroring import signed
from jaxpareto.mixture.model import Mixture
from jaxpareto.mixture.series import Noise, Series
from jaxpareto.runtime.threads import map_threads, one_blas_thread

#: The numbers in one piece, the pieces that are drawn at a time, and the most years.
PIECE, AT_ONCE, MAX_YEARS = 10**6, 8, 10**6


def season_of(process: FittedProcess, days_per_year: float | None) -> Season:
    data = process.daily().data
    if not follows_days(data.dates):
        rows = data.timing.describe(len(data.x))
        raise ValueError(f"Years are simulated day by day, and the record has {rows}. Fit days.")
    if data.dates is not None and days_per_year is not None:
        raise ValueError("The record's dates give the days of a year. Leave days_per_year out.")
    if data.dates is not None:
        return Season.of(data.dates)
    if (length := data.timing.per_year(days_per_year)) is None:
        raise ValueError("The values have no dates, so give the rows a year as days_per_year=.")
    return Season.undated(check_count("days_per_year", round(length), 1, 366), len(data.x))


class YearSampler:
    """Draws the years of a question, whose `effort.n` is their number. They are independent."""

    def __init__(self, key: Key, question: Question, season: Season) -> None:
        version_key, self._key = jax.random.split(key)
        self.question, self.season = question, season
        self._versions = question.versions(version_key)
        self._groups = question.process.dependence.groups(question.design)
        self._group_of = np.zeros(len(question.design), int)
        for number, rows in enumerate(self._groups):
            self._group_of[rows] = number
        self._series = functools.lru_cache(len(self._groups))(self._new_series)

    @classmethod
    def of(
        cls, key: Key, fit: object, years: int, draws: int, per_year: float | None, **where: Any
    ) -> "YearSampler":
        """From the options of `simulate_years`."""
        years, process = check_count("years", years, 1, MAX_YEARS), FittedProcess.of(fit)
        season, question = (
            season_of(process, per_year),
            Question.of(process, Effort(1, draws), **where),
        )
        question = dataclasses.replace(question, effort=Effort(years, draws))
        if process.fit.persistence is None:
            problem = (
                "This fit takes its days as independent, so its storms never last, and totals over "
                f"several days are too low. Fit again with persistence=True, and {WHICH_MODELS}."
            )
            warn_of([problem])
        return cls(key, question, season)

    @property
    def layout(self) -> Layout:
        question = self.question
        data = question.process.data
        facts = {"units": data.units, "when": question.description}
        start = None if data.dates is None else YearStart.of(self.season, data.dates)
        return Layout(question.effort.n, self.season, question.sites, facts, start)

    def _model(self, version: int, group: int) -> Any:
        return self.question.model_on(self._versions[version].model, self._groups[group])

    def _new_series(self, version: int, group: int) -> Series:
        persistence, model = self.question.process.fit.persistence, self._model(version, group)
        assert persistence is not None
        return Series.of(cast(Mixture, model), persistence, self.question.sites)

    @functools.cached_property
    def _independent(self) -> FieldSampler:
        return Days(self.question.process).day_sampler(self.question.sites)

    def _typical(self, key: Key, version: int, groups: np.ndarray) -> np.ndarray:
        """(rows, T) days of whole years, with the dependence of their `groups` (rows,)."""
        laws = cast(TailLaws, self._versions[version].laws)
        values, present = np.empty((len(groups), len(laws.sites))), np.unique(groups).tolist()
        if self.question.process.fit.persistence is None:
            for group in present:
                own, model = groups == group, self._model(version, group)
                values[own] = self._independent(class_key(key, group), model, laws, int(own.sum()))
            return values
        years = len(groups) // len(self.season.days)
        noise = self._series(version, 0).noise(generator_from(key), years, self.season.days)
        for group in present:
            some, series = (
                groups == group if len(present) > 1 else slice(None),
                self._series(version, group),
            )
            part = Noise(noise.parts[some], noise.radius[some])
            values[some] = series.scores(series.field(part), part.radius)
        return laws.typical._from_scores(values)

    def drawn(self, key: Key, count: int, version: int = 0) -> np.ndarray:
        """(count, N, T) years with high extremes. Each has the covariates of one on record."""
        year_key, day_key = jax.random.split(key)
        return self.on(day_key, generator_from(year_key).choice(self.season.rows, count), version)

    @one_blas_thread
    def on(self, key: Key, years: np.ndarray, version: int = 0) -> np.ndarray:
        """(Y, N, T) the same for `years` (Y, N) that are like these rows of the record."""
        question, laws = self.question, cast(TailLaws, self._versions[version].laws)
        rows = years.ravel() if len(question.design) > 1 else np.zeros(years.size, int)
        values = self._typical(key, version, self._group_of[rows])
        if laws.covariates.names:
            values = laws.as_recorded(laws.on_rows(values, question.design[rows]))
        else:
            values = laws.as_recorded(values, np.asarray(laws.typical.threshold))
        return values.reshape(*years.shape, -1)

    def _piece(self, job: tuple[int, int, int]) -> tuple[int, np.ndarray]:
        before, count, version = job
        return before, self.drawn(jax.random.fold_in(self._key, before), count, version)

    def pieces(self, progress: bool | None) -> Iterator[tuple[int, np.ndarray]]:
        """All the years, each piece with the number of those before it."""
        years, versions = self.question.effort.n, len(self._versions)
        most = max(PIECE // (len(self.season.days) * len(self.question.sites)), 1)
        ends = np.linspace(0, years, versions + 1).round().astype(int).tolist()
        with progress_bar(progress, "Simulating years", years) as bar:
            for version, (first, last) in enumerate(itertools.pairwise(ends)):
                jobs = [(one, min(most, last - one), version) for one in range(first, last, most)]
                for start in range(0, len(jobs), AT_ONCE):
                    for before, values in map_threads(self._piece, jobs[start : start + AT_ONCE]):
                        yield before, values
                        bar.update(len(values))


def simulate_years(
    key: Key,
    fit: FitResult | Posterior,
    years: int,
    *,
    sites: Sites | None = None,
    covariates: Table | None = None,
    record: Table | None = None,
    when: When = None,
    days_per_year: float | None = None,
    parameter_draws: int = FIELD_DRAWS,
    path: FilePath | None = None,
    layout: str | None = None,
    progress: bool | None = None,
) -> Any:
    """Every day of so many `years`, in the data's units, at the gauges or at other `sites`.

    Values above the threshold follow the fitted tails. Those below it follow the record, dry days
    included. A year is the season that the record holds, with no leap day, and the years are
    independent. A fit with no `persistence` gives independent days, and a `FitWarning`.

    Parameters
    ----------
    key
        A JAX random key.
    fit
        The result of `fit`, or a posterior that holds its data.
    years
        How many.
    sites, covariates, record, parameter_draws
        As in `simulate_events`.
    when
        As in `exceedance_probability`. Each year takes the other covariates, day by day, from a
        random year of the record.
    days_per_year
        For a record with no dates.
    path
        A file that ends in .nc, .parquet, .csv or .csv.gz. The years go there piece by piece, so
        that any number of them fits in memory, and nothing is returned.
    layout
        "time" gives each day a date, from the year 1 of a calendar with no leap years. A NetCDF
        file then follows the CF conventions, and opens in CDO. By default the days go by year and
        day.
    progress
        Whether to show a progress bar; by default on a terminal and in a notebook.

    Returns
    -------
    DataFrame
        Indexed by "year" and "day", both from 1, with a column a site. Days are counted from
        `attrs["first_day"]`, such as "12-01". With layout="time" the index holds the dates.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="gaussian", likelihood="pairwise", persistence=True)
    >>> jp.simulate_years(key, fit, 100).shape
    (5900, 4)
    """
    check_layout(layout)
    write = None if path is None else writer_for(path)
    where = {"sites": sites, "covariates": covariates, "record": record, "when": when}
    sampler = YearSampler.of(key, fit, years, parameter_draws, days_per_year, **where)
    plan = sampler.layout._replace(by_time=layout == "time")
    check_layout(layout, has_dates=plan.start is not None)
    sign = sampler.question.process.sign
    pieces = ((before, signed(values, sign)) for before, values in sampler.pieces(progress))
    if write is not None and path is not None:
        return write(path, plan, pieces)
    shape = plan.years, len(plan.season.days), len(plan.sites)
    if math.prod(shape) > MAX_NUMBERS:
        raise ValueError(
            f"{years} years at {shape[2]} sites are more than the {MAX_NUMBERS} numbers that are "
            "kept in memory. Write them to a file with path=, or ask for fewer."
        )
    every = np.empty(shape)
    for before, values in pieces:
        every[before : before + len(values)] = values
    return plan.frame(every)

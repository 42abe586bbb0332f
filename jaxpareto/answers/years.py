"""Simulated years: every day at every place, in the data's units."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from jaxpareto.answers.fit_errors import FitError, fit_errors
from jaxpareto.answers.question import FIELD_DRAWS, Effort, Question
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.checks import check_count, generator_from
from jaxpareto.common.choices import Default
from jaxpareto.common.progress import progress_bar
from jaxpareto.common.reporting import warn_of
from jaxpareto.common.types import FilePath, Key, Numbers, Table
from jaxpareto.coordinates.covariates import When
from jaxpareto.coordinates.sites import Sites
from jaxpareto.fitting.process import FittedProcess
from jaxpareto.inference.result import FitResult
from jaxpareto.io.simulated_dates import YearStart, check_layout
from jaxpareto.io.year_files import Layout, writer_for
from jaxpareto.margins.mirroring import signed
from jaxpareto.processes.drawing import YearDraws
from jaxpareto.processes.margins import ProcessMargins
from jaxpareto.processes.process import MAX_NUMBERS, Process, draws_in_numpy, years_like
from jaxpareto.runtime.threads import map_threads, one_blas_thread

#: The numbers in one piece, the pieces that are drawn at a time, and the most years.
PIECE, AT_ONCE, MAX_YEARS = 10**6, 8, 10**6

#: The most draws of the fit that years are shared among.
MAX_DRAWS = 10_000


def over_whole_years(question: Question, days_per_year: float | None) -> Question:
    """The question with the length of the years that are to be simulated."""
    if question.fitted.daily().data.dates is not None and days_per_year is not None:
        raise ValueError("The record's dates give the days of a year. Leave days_per_year out.")
    return question.over_years(days_per_year)


class YearSampler:
    """Draws the years of a question, whose `effort.n` is their number. They are independent."""

    def __init__(self, key: Key, question: Question) -> None:
        version_key, self._key = jax.random.split(key)
        self.question = question
        self.season = question.setting.season
        self._versions = question.versions(version_key)
        self._centre = Process.of(question.setting)
        self._errors: list[FitError] = []
        draws = question.effort.parameter_draws
        if draws and not isinstance(draws, Default):
            error_key = jax.random.fold_in(version_key, 1)
            if not question.has_draws:
                keys = jax.random.split(error_key, min(draws, question.effort.n))
                self._versions = [self._versions[0]._replace(key=own) for own in keys]
            if not question.fitted.dependence.draws_hold_margins:
                # A posterior of the margins alone takes the days as independent, and is too sure.
                self._versions = [one._replace(laws=question.laws) for one in self._versions]
            self._errors = fit_errors(error_key, question, [one.model for one in self._versions])
        self._draws = functools.lru_cache(1)(self._new_draws)

    @classmethod
    def of(
        cls, key: Key, fit: object, years: int, draws: int, per_year: float | None, **where: Any
    ) -> "YearSampler":
        """From the options of `simulate_years`."""
        years = check_count("years", years, 1, MAX_YEARS)
        check_count("parameter_draws", draws, 0, MAX_DRAWS)
        question = Question.of(FittedProcess.of(fit).daily(), Effort(1, 0), **where)
        question = dataclasses.replace(question, effort=Effort(years, draws))
        sampler = cls(key, over_whole_years(question, per_year))
        warn_of(sampler._centre.time.problems_of_years())
        return sampler

    @property
    def layout(self) -> Layout:
        question = self.question
        data = question.fitted.data
        facts = {"units": data.units, "when": question.description}
        start = None if data.dates is None else YearStart.of(self.season, data.dates)
        return Layout(question.effort.n, self.season, question.sites, facts, start)

    @property
    def _ends(self) -> np.ndarray:
        """The years before each version, and then all."""
        return np.linspace(0, self.question.effort.n, len(self._versions) + 1).round().astype(int)

    @property
    def draw_of_year(self) -> np.ndarray | None:
        """(Y,) which draw of the fit each year is from; None unless those hold all its errors."""
        are_drawn = self.question.fitted.dependence.draws_hold_margins and len(self._versions) > 1
        if not self._errors and not are_drawn:
            return None
        return np.repeat(np.arange(len(self._versions)), np.diff(self._ends))

    def _new_draws(self, number: int | None) -> Callable[[Key, np.ndarray], Numbers]:
        """From a key and rows of the record to years like them, in one version of the fit. None is
        the first, without any error that was drawn for it."""
        version = self._versions[number or 0]
        margins = ProcessMargins.of(version.laws, is_smooth=False)
        process = dataclasses.replace(self._centre, model=version.model, margins=margins)
        if self._errors and number is not None:
            model, change = self._errors[number]
            times = process.time.alternatives(process.setting, 2) or [process.time]
            margins = margins.with_error(change, self.question.design)
            process = Process(model, margins, times[number % len(times)], process.setting)
        if not draws_in_numpy(version.key):
            return lambda key, rows: years_like(key, process, rows)
        draws = YearDraws(generator_from(version.key), process.time, process.parts)
        return lambda key, rows: draws.like(generator_from(key), rows)

    def drawn(self, key: Key, count: int, version: int | None = None) -> np.ndarray:
        """(count, N, T) years with high extremes. Each has the covariates of one on record."""
        year_key, day_key = jax.random.split(key)
        return self.on(day_key, generator_from(year_key).choice(self.season.rows, count), version)

    @one_blas_thread
    def on(self, key: Key, years: np.ndarray, version: int | None = None) -> np.ndarray:
        """(Y, N, T) the same for `years` (Y, N) that are like these rows of the record."""
        laws = self._versions[version or 0].laws
        values = np.require(self._draws(version)(key, years), float, "W")
        # Below a threshold that does not vary, the values are those on record already.
        above = None if laws.covariates.names else laws.lowest(self.question.design)[0]
        return laws.as_recorded(values, above)

    def _piece(self, job: tuple[int, int, int]) -> tuple[int, np.ndarray]:
        before, count, version = job
        return before, self.drawn(jax.random.fold_in(self._key, before), count, version)

    def pieces(self, progress: bool | None) -> Iterator[tuple[int, np.ndarray]]:
        """All the years, each piece with the number of those before it."""
        years = self.question.effort.n
        most = max(PIECE // (len(self.season.days) * len(self.question.sites)), 1)
        with progress_bar(progress, "Simulating years", years) as bar:
            for version, (first, last) in enumerate(itertools.pairwise(self._ends.tolist())):
                self._draws(version)  # once, before the threads need it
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
    sites, covariates, record
        As in `simulate_events`.
    parameter_draws
        If it is given, the years carry the uncertainty of the fit: they are shared in turn among so
        many draws of its errors. By default they come from the estimate, or from 20 draws of a
        posterior.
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
    sign = sampler.question.fitted.sign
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

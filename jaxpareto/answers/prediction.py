"""Values at new places given a day's gauges, in the data's own units."""

import dataclasses
import datetime
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxpareto.answers.conditional_draws import ConditionalSampler
from jaxpareto.answers.question import FIELD_DRAWS, Effort, Question
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.checks import check_probability, warn
from jaxpareto.common.labels import as_pandas
from jaxpareto.common.reporting import Tabular, warn_of
from jaxpareto.common.types import Key, Table
from jaxpareto.coordinates.calendars import as_dates, calendar_of, find_row, is_date, to_seconds
from jaxpareto.coordinates.covariates import When
from jaxpareto.coordinates.sites import Sites, check_sites
from jaxpareto.coordinates.timing import Timing
from jaxpareto.diagnostics.validation import interval_coverage
from jaxpareto.fitting.process import DailyProcess, FittedProcess
from jaxpareto.inference.result import FitResult
from jaxpareto.margins.ranks import dates_of


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Prediction(Tabular):
    """Conditional draws in the data's units."""

    #: (n, T), or (days, n, T) if several days were given.
    samples: np.ndarray
    sites: Sites
    #: (T,) each target's threshold in the data's units.
    threshold: np.ndarray
    #: The gauges, and their values (d,) or (days, d).
    given_sites: Sites
    given: np.ndarray
    dates: pd.Index | None = None
    units: str = ""
    #: The days that it is for, if the fit varies with covariates.
    when: str = ""

    @property
    def mean(self) -> np.ndarray:
        return self.samples.mean(axis=-2)

    @property
    def std(self) -> np.ndarray:
        return self.samples.std(axis=-2)

    def quantile(self, q: float | Sequence[float] | np.ndarray) -> np.ndarray:
        return np.quantile(self.samples, q, axis=-2)

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """For each target, and each day if several: mean, sd, median and a central interval."""
        check_probability("level", level)
        values = self.mean, self.std, *self.quantile([0.5, (1 - level) / 2, (1 + level) / 2])
        index = self.sites.index
        if self.samples.ndim == 3:
            days = (
                pd.RangeIndex(len(self.samples), name="day") if self.dates is None else self.dates
            )
            index = pd.MultiIndex.from_product([days, index])
        columns = ["mean", "sd", "median", "lower", "upper"]
        return pd.DataFrame(np.column_stack([part.ravel() for part in values]), index, columns)

    def _layout(self) -> tuple[list[str], pd.DataFrame, list[str]]:
        units = f" in {self.units}" if self.units else ""
        return (
            [f"Prediction{units} from {self.samples.shape[-2]} draws, with 95% intervals"],
            self.table(),
            [f"It is {self.when}."] if self.when else [],
        )


def _given_values(
    process: DailyProcess, given: Table | str | datetime.date
) -> tuple[np.ndarray, pd.Index | None]:
    """The gauges' values, and the rows' labels. A station that a table lacks is missing."""
    data, names = process.data, list(process.sites.names or ())
    if is_date(given):
        if data.dates is None or (row := find_row(data.dates, given)) is None:
            raise ValueError(f"The data of this fit have no day {given}.")
        return process.sign * process.laws.gauges.x[row], data.dates[[row]]
    if isinstance(given, dict):
        given = pd.Series(given).rename(str)
    given = as_pandas(given)
    if (
        names
        and isinstance(given, pd.Series | pd.DataFrame)
        and process.sites.are_named_by("given", given.axes[-1])
    ):
        given = given.set_axis(given.axes[-1].astype(str), axis=given.ndim - 1)
        given = given.reindex(given.axes[-1].union(names), axis=given.ndim - 1)
    rows = given.index if isinstance(given, pd.DataFrame) else None
    return np.asarray(process.sites.columns("given", given), float), rows


def _samples(
    key: Key,
    question: Question,
    x: np.ndarray,
    labels: pd.Index | None,
    censored: bool,
    dated: bool,
) -> np.ndarray:
    """(days, n, T) as recorded, given `x` (days, d). If `dated`, the design has a row for each."""
    gauges = question.fitted.laws
    # Whatever is asked of the places, all that the gauges saw bears on it.
    said = question.laws.problems(np.ones(len(question.sites), bool))
    warn_of([one for one in gauges.problems(~np.isnan(x).all(axis=0)) if one not in said])
    sampler = ConditionalSampler(
        question, x, pd.RangeIndex(len(x)) if labels is None else labels, censored
    )
    draw = sampler.on_own_rows if dated or len(question.design) == 1 else sampler.on_any_row
    samples = question.laws.as_recorded(draw(key))
    for place, gauge in np.argwhere(question.sites.distances(gauges.sites) == 0):
        seen = x[:, gauge, None]
        samples[..., place] = np.where(np.isnan(seen), samples[..., place], seen)
    return samples


def predict(
    key: Key,
    fit: FitResult | Posterior,
    given: Table | str | datetime.date,
    sites: Sites,
    n: int = 1000,
    *,
    covariates: Table | None = None,
    record: Table | None = None,
    when: When = None,
    censored: bool = True,
    joint: bool = True,
    parameter_draws: int = FIELD_DRAWS,
) -> Prediction:
    """Draw the values at new `sites`, given what the fit's gauges saw, in the data's units.

    Parameters
    ----------
    key
        A JAX random key.
    fit
        The result of `fit`, or a posterior that holds its data.
    given
        A date in the fit's data; or values (d,) or (days, d), by position or by station name,
        with NaN for missing. Each day needs a value above its threshold.
    sites
        The places to predict at.
    n
        The number of draws.
    covariates, record, parameter_draws
        As in `simulate_events`.
    when
        As in `exceedance_probability`. Values that have dates take their other covariates from
        those.
    censored
        Whether a value at or below its threshold counts as only that. The paper takes it as exact;
        it is then given the model's value of the same order among days with an event.
    joint
        False draws each target on its own, which is much quicker for maps of summaries.

    Returns
    -------
    Prediction
        With `samples`, `mean`, `std`, `quantile(q)` and `table()`.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise")
    >>> storm = jp.predict(key, fit, wind.values["DUB"].idxmax(), wind.sites.grid(5), joint=False)
    >>> storm.samples.shape
    (1000, 25)
    """
    check_sites(sites)
    process = FittedProcess.of(fit).daily()
    x, labels = _given_values(process, given)
    process.sites.refuse("given", x, np.isinf, "is infinite. Mark a missing value with NaN.")
    days, dates = x.reshape(-1, x.shape[-1]), as_dates(labels)
    question = Question.of(
        process,
        Effort(n, parameter_draws, joint, len(days)),
        sites=sites,
        covariates=covariates,
        record=record,
        when=when,
        dates=dates,
    )
    dated = dates is not None and len(question.design) == len(days)
    samples = _samples(key, question, process.sign * days, labels, censored, dated)
    samples *= process.sign
    return Prediction(
        samples.reshape(*x.shape[:-1], *samples.shape[1:]),
        question.sites,
        process.sign * question.laws.lowest(question.design).mean(axis=0),
        process.sites,
        x,
        labels,
        process.data.units,
        question.description,
    )


def prediction_coverage(
    key: Key,
    fit: FitResult | Posterior,
    x: Table,
    sites: Sites,
    *,
    level: float = 0.95,
    n: int = 400,
    covariates: Table | None = None,
    record: Table | None = None,
    censored: bool = True,
    parameter_draws: int = FIELD_DRAWS,
) -> pd.DataFrame:
    """How often the intervals of `predict` hold the values `x` at held-out `sites`.

    `x` has the fit's days as its rows, or is indexed by date. Days are those on which a gauge of
    the fit exceeds.

    Parameters
    ----------
    key
        A JAX random key.
    fit
        The result of `fit`, or a posterior that holds its data.
    x : (days, D)
        Values in the data's units; NaN is missing.
    sites
        The held-out places.
    level
        The coverage of the intervals.
    n
        The number of draws.
    covariates, record, parameter_draws
        As in `simulate_events`.
    censored
        As in `predict`.

    Returns
    -------
    DataFrame
        A row for each site and one for all, with "coverage", "coverage_above" (of the values above
        the threshold) and their numbers of values.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise")
    >>> other = jp.datasets.irish_wind().select(["CLO"])
    >>> table = jp.prediction_coverage(key, fit, *other, n=100)
    >>> list(table.index)
    ['CLO', 'all sites']
    """
    check_sites(sites)
    process = FittedProcess.of(fit).daily()
    data = process.data
    if (dates := dates_of(x)) is not None and data.dates is not None:
        if calendar_of(dates) != calendar_of(data.dates):
            raise ValueError("x is in another calendar than the data of the fit.")
        unit = (
            86400 if min(data.timing.step, Timing.of(dates).step) >= 1 else 1
        )  # days match at any hour
        x = pd.DataFrame(sites.columns("x", x), to_seconds(dates) // unit).reindex(
            to_seconds(data.dates) // unit
        )
    elif data.was_sorted:
        warn(
            "The rows of this fit were sorted by date, and x has no dates. Its rows are taken in "
            "the order of time. Index it by date to be sure."
        )
    values = np.asarray(sites.columns("x", x), float)
    if values.shape[:-1] != (len(data.x),):
        raise ValueError(
            f"x must have the fit's {len(data.x)} days as its rows, not shape {values.shape}."
        )
    days = (data.x > process.laws.typical.threshold).any(axis=1)
    effort = Effort(n, parameter_draws, False, days.sum())
    question = Question.of(process, effort, sites=sites, covariates=covariates, record=record)
    question = dataclasses.replace(question, design=process.covariates.design()[days])
    labels = None if data.dates is None else data.dates[days]
    samples = _samples(key, question, process.laws.gauges.x[days], labels, censored, dated=True)
    return interval_coverage(
        samples, process.sign * values[days], question.laws.lowest(question.design), sites, level
    )

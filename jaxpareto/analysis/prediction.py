"""Values at new places given a day's gauges, in the data's own units."""

import dataclasses
import datetime
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxpareto.analysis.conditional_draws import Drawer
from jaxpareto.analysis.conditions import Condition, with_site_covariates
from jaxpareto.analysis.observing import fitted_margins, observations_of
from jaxpareto.analysis.scenarios import PARAMETER_DRAWS, check_answer
from jaxpareto.analysis.targets import Targets
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.checks import check_probability, warn
from jaxpareto.common.labels import as_pandas
from jaxpareto.common.reporting import Tabular
from jaxpareto.common.types import Key, Table
from jaxpareto.coordinates.calendars import as_dates, calendar_of, find_row, to_seconds
from jaxpareto.coordinates.covariates import When
from jaxpareto.coordinates.sites import Sites, check_sites
from jaxpareto.coordinates.timing import Timing
from jaxpareto.diagnostics.validation import interval_coverage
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
            [f"It is {self.when}."] * bool(self.when),
        )


def _given_values(
    fit: FitResult | Posterior, given: Table | str | datetime.date
) -> tuple[np.ndarray, pd.Index | None]:
    """The gauges' values, and the rows' labels. A station that a table lacks is missing."""
    data, names = observations_of(fit), list(fit.sites.names or ())
    if isinstance(given, str | datetime.date | np.datetime64) or hasattr(
        given, "datetime_compatible"
    ):
        if data.dates is None or (row := find_row(data.dates, given)) is None:
            raise ValueError(f"The data of this fit have no day {given}.")
        return (fit.data or data).x[row], data.dates[[row]]
    given = pd.Series(given) if isinstance(given, dict) else as_pandas(given)
    if (
        names
        and isinstance(given, pd.Series | pd.DataFrame)
        and not isinstance(given.axes[-1], pd.RangeIndex)
    ):
        given = given.set_axis(given.axes[-1].astype(str), axis=given.ndim - 1)
        given = given.reindex(given.axes[-1].union(names), axis=given.ndim - 1)
    rows = given.index if isinstance(given, pd.DataFrame) else None
    return np.asarray(fit.sites.columns("given", given), float), rows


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
    parameter_draws: int = PARAMETER_DRAWS,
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
    sites, covariates = with_site_covariates(fit, sites, covariates)
    x, dates = _given_values(fit, given)
    fit.sites.refuse("given", x, np.isinf, "is infinite. Mark a missing value with NaN.")
    check_answer(fit, sites, n, joint, x.size // len(fit.sites))
    condition = Condition.of(fit, when, as_dates(dates))
    places = Targets.of(fit, sites, covariates, record, given=True)
    draw = Drawer(fit, places, sites, n, censored, joint, parameter_draws)
    if condition is None:
        samples, threshold = draw.typical(key, x, dates), places.targets.threshold
    else:
        samples = draw.varying(key, x, dates, condition)
        threshold = places.lines.at(condition.design.mean(axis=0)).threshold
    samples = places.as_recorded(samples)
    for target, gauge in np.argwhere(sites.distances(fit.sites) == 0):
        seen = x[..., gauge, None]
        samples[..., target] = np.where(np.isnan(seen), samples[..., target], seen)
    units, days = observations_of(fit).units, "" if condition is None else condition.description
    return Prediction(samples, sites, threshold, fit.sites, x, dates, units, days)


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
    parameter_draws: int = PARAMETER_DRAWS,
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
    data = observations_of(fit)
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
    days = (data.x > fitted_margins(fit)[0].threshold).any(axis=1)
    given, threshold = data.x[days], None
    if fit.data is not None and (tails := fit.data.tails) is not None:
        if data.dates is None:
            raise ValueError("With varying margins, prediction_coverage needs data with dates.")
        given = pd.DataFrame(tails.x[days], data.dates[days])
        threshold = tails.lines_at(sites).at(tails.covariates.design()[days]).threshold
    prediction = predict(
        key,
        fit,
        given,
        sites,
        n,
        covariates=covariates,
        record=record,
        censored=censored,
        joint=False,
        parameter_draws=parameter_draws,
    )
    threshold = prediction.threshold if threshold is None else threshold
    return interval_coverage(prediction.samples, values[days], threshold, sites, level)

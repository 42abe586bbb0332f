"""What the record itself says of a total, and whether the model agrees."""

import dataclasses
import functools

import numpy as np
import pandas as pd

from jaxpareto.answers.direct import Direct
from jaxpareto.answers.question import Question
from jaxpareto.common.problems import Problem
from jaxpareto.common.reporting import warn_of
from jaxpareto.coordinates.blocks import years_of
from jaxpareto.coordinates.calendars import Dates
from jaxpareto.coordinates.seasons import running_sums
from jaxpareto.coordinates.timing import row_numbers
from jaxpareto.processes.totals import Total

#: The share of the rows, and of a year's, on which all places of a total must have a value.
MIN_COMPLETE, MIN_OF_YEAR = 0.5, 0.8


@dataclasses.dataclass(frozen=True, eq=False)
class OwnRecord:
    """Of one `total` of a question."""

    question: Question
    total: Total

    @property
    def per_year(self) -> float | None:
        return self.question.per_year

    @property
    def description(self) -> str:
        return self.question.describe(self.total)

    @property
    def dates(self) -> Dates | None:
        return self.question.laws.covariates.dates

    @functools.cached_property
    def series(self) -> np.ndarray | None:
        """(rows,) with NaN for gaps; None if some place has no gauge, or too few rows are whole."""
        laws = self.question.laws
        used, x = self.total.used(len(laws.sites)), laws.gauges.x[:, laws.gauge_at]
        x = running_sums(x, row_numbers(self.dates, len(x)), self.question.days)
        whole = ~np.isnan(x[:, used]).any(axis=1)
        if (
            np.any(laws.gauge_at[used] < 0)
            or whole.sum() < MIN_COMPLETE * np.sum(~np.isnan(x[:, used]).all(axis=1))
            or not whole.any()
        ):
            return None
        series = np.full(len(x), np.nan)
        series[whole] = self.total(np.nan_to_num(x[whole]))
        return series

    @functools.cached_property
    def direct(self) -> Direct | None:
        """None if the record does not have the series, or not for the days that are asked about."""
        if self.series is None or not self.question.is_about_record:
            return None
        return self.question.rows.direct(self.series, self.dates, self._windows, self.question.days)

    @property
    def _windows(self) -> float | None:
        """The sums that a year has, as none lies across a gap between seasons."""
        return self.per_year and self.question.setting.windows(self.question.days)

    @property
    def years(self) -> float:
        assert self.series is not None and self._windows is not None
        return float(np.sum(~np.isnan(self.series)) / self._windows)

    def yearly_maxima(self) -> list[float]:
        """The largest value of each year that is nearly complete, in rising order."""
        if self.direct is None or self.per_year is None or self._windows is None:
            return []
        series = pd.Series(self.series)
        if self.dates is None or self.per_year == 1:
            years = np.arange(len(series)) // self.per_year
        else:
            years = years_of(self.dates)
        each = series.groupby(years)
        return sorted(each.max()[each.count() >= MIN_OF_YEAR * self._windows].tolist())

    def warn_if_unchecked(self) -> None:
        """With no direct estimate, the counts of joint exceedances are the only check."""
        if self.direct is None and self.total.used(len(self.question.sites)).sum() > 1:
            warn_of(self.question.rows.problems())

    def disagreement(self, figures: str) -> Problem:
        """That the two give these different `figures`, which to believe, and what to try."""
        span = "length" if self.per_year is None else f"{self.years:.0f} years"
        belief = (
            f"At periods up to the record's {span}, believe the direct estimate. Beyond them "
            "neither is sure, and it is safer to plan with the direct estimate's whole interval."
        )
        is_wide = self.total.used(len(self.question.sites)).sum() > 1
        remedies = self.question.rows.remedies(bool(is_wide))
        text = (
            f"The model and the record disagree about {self.description}. {figures} {belief} To "
            f"mend the model, fit again with {', or with '.join(remedies.values())}."
        )
        used = np.array(self.question.sites.labels)[self.total.used(len(self.question.sites))]
        return Problem(text, "record-disagrees", used.tolist(), next(iter(remedies)))


def distance_apart(model: np.ndarray, direct: np.ndarray, is_seen: bool) -> float:
    """The gap between two values, over the most that their errors allow. Each comes with the lower
    and the upper end of its interval.

    A direct estimate whose tail ends abruptly has no interval. If the record is long enough that
    such a value `is_seen` in it, the model's error then stands in for its own.
    """
    high, low = (model, direct) if model[0] > direct[0] else (direct, model)
    with np.errstate(invalid="ignore", divide="ignore"):
        errors = np.array([high[0] - high[1], low[2] - low[0]])
        if is_seen:
            errors = np.where(np.isnan(errors), errors[::-1], errors)
        return float(np.nan_to_num((high[0] - low[0]) / np.hypot(*errors)))

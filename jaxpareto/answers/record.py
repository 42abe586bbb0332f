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
from jaxpareto.processes.curves import LOG_ODDS, Curve
from jaxpareto.processes.gaps import due_rows, evenly_seen, mostly_reported, series_of
from jaxpareto.processes.totals import Total

#: The share of the rows, and of a year's, on which all places of a total must have a value.
MIN_COMPLETE, MIN_OF_YEAR = 0.5, 0.8

#: The share of the record that a direct estimate must rest on, to be believed before the model.
MIN_BELIEVED = 0.7

#: The log odds at which a tail starts, and how far it reaches beyond the rarest row on record.
TAIL_ODDS, BEYOND_RECORD = -2.0, 1.0


@dataclasses.dataclass(frozen=True, eq=False)
class OwnRecord:
    """Of one `total` of a question."""

    question: Question
    total: Total
    #: If another total stands for it at the gauges, the model's laws of that one and of itself.
    curves: tuple[Curve, Curve] | None = None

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
    def x(self) -> np.ndarray:
        """(rows, T) what the places' gauges recorded."""
        laws = self.question.laws
        return laws.gauges.x[:, laws.gauge_at]

    @functools.cached_property
    def _used(self) -> np.ndarray:
        return self.total.at_gauges.used(len(self.question.sites))

    @property
    def _is_gauged(self) -> bool:
        return bool(np.all(self.question.laws.gauge_at[self._used] >= 0))

    def value_of(self, sums: np.ndarray) -> np.ndarray:
        """(n,) what the gauges say of the total, from the `sums` (n, T) of all places.

        The mean of a field is taken to be as rare as the gauges' mean is.
        """
        values = np.asarray(self.total.at_gauges(sums))
        if self.curves is None:
            return values
        of_gauges, own = (np.asarray(curve.levels)[::-1] for curve in self.curves)
        # The two curves have simulation errors of their own. A line through the tail has far less.
        odds = LOG_ODDS[::-1]
        is_tail = (odds <= TAIL_ODDS) & (odds >= -np.log(len(self.x)) - BEYOND_RECORD)
        start, own_start = of_gauges[is_tail][0], own[is_tail][0]
        rises = of_gauges[is_tail] - start
        slope = rises @ (own[is_tail] - own_start) / max(rises @ rises, 1e-300)
        common = values + np.interp(values, of_gauges, own - of_gauges)
        return np.where(values < start, common, own_start + slope * (values - start))

    def _series(self, x: np.ndarray, is_known: np.ndarray) -> np.ndarray:
        """Of the values `x` on the days that are known, in years whose gaps spare no season."""
        is_due = due_rows(self.question.laws.gauges.x)
        is_known = evenly_seen(is_known, is_due, self.dates)
        return series_of(self.value_of, x, is_known, self.dates, self.question.days)

    @functools.cached_property
    def _share_complete(self) -> float:
        """Of the windows in which some place has all its days, those in which all have."""
        times = row_numbers(self.dates, len(self.x))
        is_missing = np.isnan(running_sums(self.x[:, self._used], times, self.question.days))
        return float(np.sum(~is_missing.any(axis=1)) / max(np.sum(~is_missing.all(axis=1)), 1))

    @functools.cached_property
    def series(self) -> np.ndarray | None:
        """(rows,) with NaN for gaps; None if some place has no gauge, or too few rows are whole."""
        if not self._is_gauged or self._share_complete < MIN_COMPLETE:
            return None
        series = self._series(self.x, ~np.isnan(self.x[:, self._used]).any(axis=1))
        return None if np.isnan(series).all() else series

    @property
    def can_speak(self) -> bool:
        """Whether the record is of the places and the days that are asked about."""
        return self._is_gauged and self.question.is_about_record

    def filled_series(self, filled: np.ndarray) -> np.ndarray:
        """The series where the gauges' `filled` values (rows, D) stand in for a few gaps."""
        x = filled[:, self.question.laws.gauge_at]
        return self._series(x, mostly_reported(self.total.at_gauges, self.x))

    @functools.cached_property
    def direct(self) -> Direct | None:
        """None if the record does not have the series, or not for the days that are asked about."""
        if self.series is None or not self.question.is_about_record:
            return None
        return self.question.rows.direct(self.series, self.dates, self._windows, self.question.days)

    def why_no_direct(self) -> str:
        """A sentence for an answer in which the direct estimate is missing."""
        if not self._is_gauged:
            cause = "some of its places have no gauge"
        elif not self.question.is_about_record:
            cause = "the record is of other days than those that when asks about"
        elif self._share_complete < MIN_COMPLETE:
            cause = (
                f"all its gauges report together only {self._share_complete:.0%} of the time, and "
                f"it needs {MIN_COMPLETE:.0%}"
            )
        elif self.direct is None:
            cause = "a part of the year is missing from every year of its series"
        elif failure := self.direct.why_no_levels():
            cause = f"no tail can be fitted to its series ({failure})"
        else:
            cause = "the level is below the threshold of its own tail"
        return f"There is no direct estimate of {self.description}, as {cause}."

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

    def _belief(self) -> str:
        assert self.series is not None
        is_due = due_rows(self.question.laws.gauges.x)
        seen = np.sum(~np.isnan(self.series)) / is_due.sum()
        if self._windows is not None and self.per_year is not None:
            seen *= self.per_year / self._windows
        if seen < MIN_BELIEVED:
            return (
                f"The direct estimate rests on only {seen:.0%} of the record, and may have missed "
                "its largest events. So neither is sure, and it is safer to plan with both."
            )
        if self.question.fitted.dependence.calibration is not None:
            return (
                "The model is calibrated, and seldom lies so far from the record. Look for wrong "
                "values in this series, and for floods so long that the direct fit counts them "
                "twice. Until then, plan with both intervals."
            )
        span = "length" if self.per_year is None else f"{self.years:.0f} years"
        return (
            f"At periods up to the record's {span}, believe the direct estimate. Beyond them "
            "neither is sure, and it is safer to plan with the direct estimate's whole interval."
        )

    def disagreement(self, figures: str) -> Problem:
        """That the two give these different `figures`, which to believe, and what to try."""
        belief = self._belief()
        is_wide = self.total.used(len(self.question.sites)).sum() > 1
        remedies = self.question.rows.remedies(bool(is_wide))
        text = (
            f"The model and the record disagree about {self.description}. {figures} {belief} To "
            f"mend the model, fit again with {', or with '.join(remedies.values())}."
        )
        used = np.array(self.question.sites.labels)[self._used]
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

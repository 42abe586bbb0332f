"""What a total was in the storms on record, also where some gauges were missing."""

import dataclasses
import functools

import numpy as np

from jaxpareto.answers.chances import TotalChance
from jaxpareto.answers.estimator import Estimate
from jaxpareto.answers.record import OwnRecord
from jaxpareto.answers.samples import Samples
from jaxpareto.common.types import Key
from jaxpareto.coordinates.calendars import check_date, find_row, label
from jaxpareto.coordinates.seasons import running_sums
from jaxpareto.coordinates.timing import row_numbers
from jaxpareto.processes.gaps import due_rows, refilled, series_of, share_reported
from jaxpareto.processes.regions import Regions

#: A value is given if, on each of its days, gauges with this share of its weight reported.
LEAST_REPORTED = 0.2

#: The shares of the windows above which storms are told apart. The first that gives enough counts.
STORM_SHARES = 0.05, 0.1, 0.2, 0.4, 1.0

#: The storms on which the filling of a gap is tried.
TRIALS = 30


def _record_of(key: Key, samples: Samples, name: str) -> OwnRecord:
    """What happened does not depend on the climate that the `samples` are for."""
    question = samples.question
    total = samples.totals[name]
    if question.is_about_record or total.at_gauges is total:
        return samples.record(name)
    on_record = dataclasses.replace(question.on(None), regions=Regions({name: total}))
    return Samples.of(key, on_record).record(name)


class PastValues:
    """Of the total of this `name`, as the fit holds it, in the windows that end on each row."""

    def __init__(self, key: Key, samples: Samples, name: str) -> None:
        self.samples = samples
        self.name = name
        self.key = key
        self.record = _record_of(key, samples, name)
        self.question = samples.question
        self._gauge_at = self.question.laws.gauge_at
        shares = share_reported(self.record.total.at_gauges, self.record.x)
        times = row_numbers(self.record.dates, len(shares))
        days = self.question.days
        #: (rows,) the mean share of its weight that reported, and the values with NaN for none.
        self.reported = running_sums(shares[:, None], times, days)[:, 0] / days
        x = samples.source.filled[:, self._gauge_at]
        is_known = shares >= LEAST_REPORTED
        self.values = series_of(self.record.value_of, x, is_known, self.record.dates, days)

    def _peaks_above(self, share: float) -> np.ndarray:
        is_high = self.values >= np.nanquantile(self.values, 1 - share)
        storms = self.question.rows.storms(is_high, self.question.days)
        falling = np.argsort(-self.values[storms.index], kind="stable")
        return storms.iloc[falling].drop_duplicates().index.to_numpy()

    def worst(self, count: int) -> np.ndarray:
        """The rows of the worst window of each of at most so many storms, the worst first."""
        if np.isnan(self.values).all():
            raise ValueError(
                f"The record has no value of {self.record.description}, as too few of its gauges "
                "report on enough days in a row."
            )
        most = np.zeros(0, int)
        for share in STORM_SHARES:
            most = max(most, self._peaks_above(share), key=len)
            if len(most) >= count:
                break
        return most[:count]

    def worst_with(self, date: object) -> int:
        """The row of the worst window that holds a `date`."""
        dates = self.record.dates
        if dates is not None:
            check_date(dates, date)
        try:
            row = None if dates is None else find_row(dates, date)
        except ValueError:
            raise ValueError(
                f"levels must be a number or a date such as 1966-11-05, not {date!r}."
            ) from None
        if row is None:
            raise ValueError(f"The data of this fit have no day {label(date)}.")
        values = self.values[row : row + self.question.days]
        if np.isnan(values).all():
            raise ValueError(
                f"The record has no value of {self.record.description} on {label(date)}. On each "
                f"day, gauges with {LEAST_REPORTED:.0%} of its weight must have reported."
            )
        return row + int(np.nanargmax(values))

    def _days_of(self, rows: np.ndarray) -> np.ndarray:
        return rows[:, None] + np.arange(1 - self.question.days, 1)[None]

    @functools.cached_property
    def _storms(self) -> np.ndarray:
        return self._peaks_above(STORM_SHARES[0])

    def _error_of_gaps(self, row: int) -> float:
        """How far the filling errs in other storms, when the same gauges are hidden from them."""
        gauges = self.question.laws.gauges
        is_hidden = np.isnan(gauges.x[self._days_of(np.array([row]))[0]]).any(axis=0)
        is_used = self.record.total.at_gauges.used(len(self._gauge_at))
        missed = [gauge for gauge in self._gauge_at[is_used] if is_hidden[gauge]]
        if not missed:
            return 0.0
        ordinary = np.nanmedian(self.values)
        windows = gauges.x[self._days_of(self._storms)]
        has_missed = ~np.isnan(windows[..., missed]).all(axis=2).any(axis=1)
        has_others = due_rows(windows.reshape(-1, len(is_hidden))[:, ~is_hidden])
        is_fair = has_missed & has_others.reshape(len(windows), -1).all(axis=1)
        trials = self._storms[is_fair & (self.values[self._storms] > ordinary)][:TRIALS]
        share = 1 - self.reported[row]
        if len(trials) >= 3:
            x = refilled(gauges.x, gauges.sites, self._days_of(trials).ravel(), is_hidden)
            sums = x[:, self._gauge_at].reshape(len(trials), self.question.days, -1).sum(axis=1)
            misses = self.record.value_of(sums) - self.values[trials]
            share = np.sqrt(np.mean((misses / (self.values[trials] - ordinary)) ** 2))
        return float(share * abs(self.values[row] - ordinary))

    def estimate(self, row: int) -> Estimate:
        """Of the probability of one row's value, which is unsure between gauges and in gaps."""
        chance = TotalChance(self.samples, self.name, float(self.values[row]))
        sums = chance.near.sum(axis=1)
        between = chance.near_weights @ (self.record.value_of(sums) - chance.total(sums)) ** 2
        estimate = Estimate(self.key, self.question, chance)
        estimate.error_of_level = chance.hazard * np.sqrt(between + self._error_of_gaps(row) ** 2)
        return estimate

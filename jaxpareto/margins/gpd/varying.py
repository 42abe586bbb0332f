"""Generalized Pareto tails that vary with covariates.

On a day with the covariates c, site j passes the threshold u = b_j'c with its own constant rate.
The excess is generalized Pareto with the log scale g_j'c and the shape h_j'c.
"""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxpareto.aliases import renamed
from jaxpareto.common.checks import check_probability, option_error
from jaxpareto.coordinates.covariates import When
from jaxpareto.coordinates.timing import Timing
from jaxpareto.margins.gpd.body import Body
from jaxpareto.margins.gpd.influence import in_runs, tail_bias
from jaxpareto.margins.gpd.semiparametric import Margins
from jaxpareto.margins.gpd.tails import tails_above
from jaxpareto.margins.gpd.thresholds import quantile_reason
from jaxpareto.margins.levels import level_ends
from jaxpareto.margins.linear import LinearMargins
from jaxpareto.margins.lines import DayTails


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class VaryingTails(LinearMargins):
    """Tails that vary with covariates."""

    quantile: float
    #: With quantile="auto", the candidates that it was chosen from.
    quantile_choice: pd.DataFrame | None = dataclasses.field(default=None, kw_only=True)

    first, title = "threshold", "Generalized Pareto tails"
    threshold = property(lambda self: self.lines.typical.threshold)

    def when(self, when: When = None) -> DayTails:
        """The `threshold`, `scale` and `shape` (D,) on a date, or at values of the covariates.

        Covariates that are left out take their means.
        """
        return self.lines.at(self._design(when))

    def to_stationary(self, x: np.ndarray, design: np.ndarray) -> np.ndarray:
        """Values (..., D) of the days `design`, as they would be at the covariates' means."""
        day, typical = self.lines.at(design), self.lines.typical
        ends = [np.maximum(x + side * self.resolution, day.threshold) for side in (-0.5, 0.5)]
        start, end = (np.nan_to_num(day.log_pareto(one)) for one in ends)
        # A rounded value takes the middle of its cell's probability, which is short of any end.
        above = typical.level(np.log(2) - np.logaddexp(-start, -end))
        on_typical = typical.threshold, np.eye(design.shape[-1])[0]
        below = self.body.carried(x, (day.threshold, design), on_typical)
        return np.where(x > day.threshold, above, below)

    @functools.cached_property
    def body(self) -> Body:
        """The law of the values below the thresholds."""
        design = self.covariates.design()
        return Body.of(self.x, self.lines.at(design).threshold, design, self.lines.rate)

    @functools.cached_property
    def stationary(self) -> np.ndarray:
        """(days, D) the data, `to_stationary`."""
        return self.to_stationary(self.x, self.covariates.design())

    @functools.cached_property
    def margins(self) -> Margins:
        """The margins of `stationary`."""
        threshold, scale, shape = self.lines.typical
        tails = tails_above(threshold, self.lines.rate, scale, shape)
        margins = Margins.of(self.stationary, self.sites, threshold, tails)
        return dataclasses.replace(margins, site_covariates=self.site_covariates)

    def _origin(self) -> float:
        return float(np.nanmin(self.x))

    def bias(self) -> np.ndarray:
        """(D, 3, k) the mean error of the coefficients, which only the constants have."""
        bias = np.zeros_like(self.lines.coefficients)
        bias[..., 0] = tail_bias(self.margins, self.stationary)
        return bias

    def _layout(self) -> tuple[list[str], pd.DataFrame, list[str]]:
        heading, table, notes = super()._layout()
        if self.quantile_choice is not None:
            notes.insert(0, quantile_reason(self.quantile_choice))
        return heading, table, notes

    steady, steadied = renamed("stationary"), renamed("to_stationary")

    def return_levels(
        self,
        periods: float | Sequence[float],
        *,
        when: When = None,
        days_per_year: float | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The levels exceeded once in `periods` years on average, on days such as `when` describes.

        Covariates that it leaves out are averaged over the record's days. The rest is as for tails
        that do not vary.
        """
        check_probability("level", level)
        if (per_year := Timing.of(self.covariates.dates).per_year(days_per_year)) is None:
            raise option_error(
                "The values have no dates, so give the rows a year as days_per_year=.",
                "days_per_year",
            )
        rows, description = self.covariates.rows(when)
        design, lines, tables = self.covariates.design(rows), self.lines, {}
        day, still = lines.at(design), np.zeros_like(lines.coefficients)
        floor, errors = day.threshold.max(axis=0), self.errors.reshape(*self.errors.shape[:2], -1)
        # An error in the threshold moves the log rate by itself over the scale.
        of_rate = self.errors[..., :1, 0] / self.scale[:, None]
        runs = in_runs(of_rate, np.sum(self.stationary > self.threshold, axis=0))
        bias = self.bias() * runs[:, None, None]

        def level_after(rows: float, change: np.ndarray) -> np.ndarray:
            """The level that one in so many `rows` passes."""
            change = change.reshape(still.shape)
            low, high = np.full((2, len(floor)), [[-3.0], [60.0]])
            for _ in range(45):
                value = floor + self.scale * np.sinh(middle := (low + high) / 2)
                short = lines.rates(design, value, change).mean(axis=0) * rows > 1
                low, high = np.where(short, middle, low), np.where(short, high, middle)
            return value

        for period in np.atleast_1d(periods).tolist():
            shortest = np.max(1 / (per_year * lines.rates(design, floor, still).mean(axis=0)))
            if not shortest < period < np.inf:
                raise ValueError(
                    f"A period of {period} years is not finite, or puts the level below the "
                    f"threshold on some days. The shortest is {shortest:.3g} years."
                )
            after = functools.partial(level_after, period * per_year)
            rates = lines.rates(design, value := after(still), still)
            slopes = lines.slopes(design, value, rates / (rates.sum(axis=0) + 1e-300))
            slopes, shift = slopes.reshape(len(floor), -1), bias.reshape(len(floor), -1)
            ends = level_ends(after, errors, slopes, shift, level)
            lower, upper = np.where(self.valid, ends, np.nan)
            columns = {"level": value, "lower": lower, "upper": upper}
            tables[period] = pd.DataFrame(columns, self.sites.index)
        table = pd.concat(tables, names=["period"])
        table.attrs["when"] = description
        return table

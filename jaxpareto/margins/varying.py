"""Generalized Pareto tails that vary with covariates.

On a day with the covariates c, site j passes the threshold u = b_j'c with its own constant rate.
The excess is generalized Pareto with the log scale g_j'c and the shape h_j'c.
"""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from jaxpareto.common.checks import check_probability
from jaxpareto.coordinates.covariates import When
from jaxpareto.coordinates.timing import Timing
from jaxpareto.margins.influence import tail_bias
from jaxpareto.margins.lines import DayTails, LinearMargins
from jaxpareto.margins.semiparametric import Margins
from jaxpareto.margins.tails import tails_above


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class VaryingTails(LinearMargins):
    """Tails that vary with covariates."""

    quantile: float

    first, title = "threshold", "Generalized Pareto tails"
    threshold = property(lambda self: self.lines.typical.threshold)

    def when(self, when: When = None) -> DayTails:
        """The `threshold`, `scale` and `shape` (D,) on a date, or at values of the covariates.

        Covariates that are left out take their means.
        """
        return self.lines.at(self._design(when))

    def steadied(self, x: np.ndarray, design: np.ndarray) -> np.ndarray:
        """Values (..., D) of the days `design`, as they would be at the covariates' means."""
        day, typical = self.lines.at(design), self.lines.typical
        ends = [np.maximum(x + side * self.resolution, day.threshold) for side in (-0.5, 0.5)]
        start, end = (np.nan_to_num(day.log_pareto(one)) for one in ends)
        # A rounded value takes the middle of its cell's probability, which is short of any end.
        above = typical.level(np.log(2) - np.logaddexp(-start, -end))
        return np.where(x > day.threshold, above, self.lines.carried(x, day, typical))

    @functools.cached_property
    def steady(self) -> np.ndarray:
        """(days, D) the data, `steadied`."""
        return self.steadied(self.x, self.covariates.design())

    @functools.cached_property
    def margins(self) -> Margins:
        """The margins of `steady`."""
        threshold, scale, shape = self.lines.typical
        tails = tails_above(threshold, self.lines.rate, scale, shape)
        return Margins.of(self.steady, self.sites, threshold, tails)

    def bias(self) -> np.ndarray:
        return tail_bias(self.margins, self.steady)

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
            raise ValueError("The values have no dates, so give the rows a year as days_per_year=.")
        rows, description = self.covariates.rows(when)
        design, lines, tables = self.covariates.design(rows), self.lines, {}
        day, still = lines.at(design), 0 * lines.coefficients
        floor = day.threshold.max(axis=0)
        for period in np.atleast_1d(periods).tolist():
            shortest = np.max(1 / (per_year * lines.rates(design, floor, still).mean(axis=0)))
            if not period > shortest:
                raise ValueError(
                    f"A period of {period} years puts the level below the threshold on some days. "
                    f"The shortest is {shortest:.3g} years."
                )
            low, high = floor, day.level(np.log(period * per_year * lines.rate)).max(axis=0)
            for _ in range(40):
                rates = lines.rates(design, middle := (low + high) / 2, still)
                short = rates.mean(axis=0) * period * per_year > 1
                low, high = np.where(short, middle, low), np.where(short, high, middle)
            shares = rates / rates.sum(axis=0)
            room = np.maximum(day.scale + day.shape * (middle - day.threshold), 1e-12)
            terms = np.einsum("gdmk,dmk->gd", self.errors, lines.slopes(design, middle, shares))
            excess = middle - np.sum(shares * day.threshold, axis=0)
            spread = np.linalg.norm(terms, axis=0) / np.sum(shares / room, axis=0) / excess
            half = special.ndtri((1 + level) / 2) * np.where(self.valid, spread, np.nan)
            ends = middle + excess * np.expm1(np.outer([-1, 1], half))
            columns = {"level": middle, "lower": ends[0], "upper": ends[1]}
            tables[period] = pd.DataFrame(columns, self.sites.index)
        table = pd.concat(tables, names=["period"])
        table.attrs["when"] = description
        return table

"""Fitted generalized Pareto tails, and their return levels."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxpareto.common.checks import check_probability, option_error
from jaxpareto.common.problems import Problem
from jaxpareto.common.reporting import Tabular
from jaxpareto.coordinates.blocks import cluster_sums, time_blocks
from jaxpareto.coordinates.calendars import Dates
from jaxpareto.coordinates.timing import Timing
from jaxpareto.margins.formulas import log_pareto_slopes
from jaxpareto.margins.gpd.influence import in_runs, tail_bias, tail_effects
from jaxpareto.margins.gpd.semiparametric import Margins
from jaxpareto.margins.gpd.thresholds import quantile_reason
from jaxpareto.margins.levels import level_ends
from jaxpareto.margins.lines import DayTails


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class GPDFit(Tabular):
    """Generalized Pareto laws for the excesses over a threshold. Arrays have one entry a site."""

    threshold: np.ndarray
    scale: np.ndarray
    shape: np.ndarray
    #: (D, 2, 2) of (scale, shape); NaN where `valid` is false.
    covariance: np.ndarray
    #: False where the shape is below -1/2, so that the usual standard errors do not hold.
    valid: np.ndarray
    exceedances: np.ndarray
    observations: np.ndarray
    loglik: float
    problems: tuple[Problem, ...]
    #: The semiparametric transform to and from the Pareto scale.
    margins: Margins
    timing: Timing
    #: (days, D) the data, and their dates.
    x: np.ndarray
    dates: Dates | None
    #: With quantile="auto", the candidates that it was chosen from.
    quantile_choice: pd.DataFrame | None = None

    @property
    def resolution(self) -> np.ndarray:
        """The step in which each site records, with 0 for exact values."""
        return self.margins.steps

    @property
    def own_share(self) -> np.ndarray | None:
        """With `shrink_shapes`, the share of its own deviation that each shape keeps."""
        return self.margins.own_share

    @property
    def scale_se(self) -> np.ndarray:
        return np.sqrt(self.covariance[:, 0, 0])

    @property
    def shape_se(self) -> np.ndarray:
        return np.sqrt(self.covariance[:, 1, 1])

    def table(self) -> pd.DataFrame:
        names: tuple[str, ...] = (
            "threshold",
            "exceedances",
            "scale",
            "scale_se",
            "shape",
            "shape_se",
            "valid",
        )
        names += ("resolution",) * bool(self.resolution.any())
        names += ("own_share",) * (self.own_share is not None)
        return pd.DataFrame({name: getattr(self, name) for name in names}, self.margins.sites.index)

    def _layout(self) -> tuple[list[str], pd.DataFrame, list[str]]:
        notes = [f"Warning: {problem}" for problem in self.problems]
        if self.quantile_choice is not None:
            notes.insert(0, quantile_reason(self.quantile_choice))
        return ["Generalized Pareto tails"], self.table(), notes

    def return_levels(
        self,
        periods: float | Sequence[float],
        *,
        days_per_year: float | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The levels exceeded once in `periods` years on average, with intervals.

        `days_per_year` is the number of rows that a year gives, 92 for June to August; by default
        it is taken from the dates. The levels are of the true values, before any rounding. Each
        row above a level counts, also within one storm or flood. The intervals allow for extremes
        that come in runs, which `scale_se` and `shape_se` do not.
        """
        check_probability("level", level)
        days_per_year = self.timing.per_year(days_per_year)
        if days_per_year is None:
            raise option_error(
                "The values have no dates, so give the rows a year as days_per_year=.",
                "days_per_year",
            )
        rate, tables = self.exceedances / self.observations, {}
        errors, bias, in_blocks = self._errors

        def level_after(z: np.ndarray, change: np.ndarray) -> np.ndarray:
            moved = DayTails(
                self.threshold, self.scale * np.exp(change[:, 1]), self.shape + change[:, 2]
            )
            return moved.level(z + change[:, 0])

        for period in np.atleast_1d(periods).tolist():
            if not np.isfinite(period):
                raise ValueError(f"A return period must be finite, not {period}.")
            if not np.all(period * days_per_year * rate > 1):
                raise ValueError(
                    f"A period of {period} years puts the level below the threshold. The shortest "
                    f"is {np.max(1 / (days_per_year * rate)):.3g} years."
                )
            z = np.log(period * days_per_year * rate)
            slopes = np.column_stack([np.ones_like(z), -log_pareto_slopes(z, self.shape)])
            after = functools.partial(level_after, z)
            lower, upper = np.where(
                self.valid, level_ends(after, errors, slopes, bias, level, in_blocks), np.nan
            )
            columns = {"level": after(np.zeros_like(bias)), "lower": lower, "upper": upper}
            tables[period] = pd.DataFrame(columns, self.margins.sites.index)
        return pd.concat(tables, names=["period"])

    @functools.cached_property
    def _errors(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Independent terms (G, D, 3) of the errors in log rate, log scale and shape; their mean
        (D, 3); and (D,) whether they are of blocks, which are longer for a river than for rain."""
        errors, exceeds = tail_effects(self.margins, self.x), self.x > self.threshold
        bias, in_blocks = tail_bias(self.margins, self.x), np.zeros(self.x.shape[1], bool)
        for site in range(len(bias)):
            seen = ~np.isnan(self.x[:, site])
            dates = None if self.dates is None else self.dates[seen]
            if (blocks := time_blocks(exceeds[seen, site, None], dates)) is not None:
                # A common shape is moved on the days that this site lacks too.
                codes = blocks[np.maximum(np.cumsum(seen) - 1, 0)]
                sums = cluster_sums(errors[:, site], codes)
                errors[:, site], errors[: len(sums), site], in_blocks[site] = 0, sums, True
        return errors, bias * in_runs(errors, self.exceedances)[:, None], in_blocks

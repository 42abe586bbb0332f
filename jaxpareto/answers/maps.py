"""Maps of return levels."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxpareto.answers.place_levels import place_levels
from jaxpareto.answers.question import MEAN_DRAWS, Effort, Question
from jaxpareto.answers.yearly import checked_periods, question_in_years
from jaxpareto.bayes.posterior import Posterior
from jaxpareto.common.choices import LEVEL_DRAWS
from jaxpareto.common.reporting import warn_of
from jaxpareto.common.types import FilePath, Key
from jaxpareto.coordinates.covariates import When
from jaxpareto.inference.result import FitResult
from jaxpareto.io.level_maps import level_dataset
from jaxpareto.io.regions import Geometric
from jaxpareto.io.terrain import Grid, GridSource
from jaxpareto.margins.interface import SiteLaws
from jaxpareto.margins.kriging.reach import doubts
from jaxpareto.processes.setting import check_durations

if TYPE_CHECKING:
    import xarray

#: The most cells times periods times durations.
MAX_LEVELS = 5 * 10**7


def return_level_map(
    key: Key,
    fit: FitResult | Posterior,
    periods: float | Sequence[float],
    grid: GridSource,
    *,
    days: int | Sequence[int] = 1,
    when: When = None,
    region: FilePath | Geometric | dict | None = None,
    days_per_year: float | None = None,
    n: int = LEVEL_DRAWS,
    progress: bool | None = None,
) -> "xarray.Dataset":
    """The return levels at the centre of every cell of a grid, with their 95% intervals.

    They are those that `return_level` gives for each such place. It needs the `netcdf` extra, and
    for a GeoTIFF or a projection the `maps` extra.

    Parameters
    ----------
    key
        A JAX random key.
    fit, periods, when, days_per_year, n
        As in `return_level`.
    grid
        `sites.grid(n)` or other `Sites`; or a terrain model, as an xarray object or the path of a
        GeoTIFF or NetCDF file. Its variables are the covariates of the fit, and a cell that lacks
        one is left out. It may have any projection that it states.
    days
        As in `return_level`, or a list of such durations.
    region
        Polygons, as `read_regions` takes or gives them. Cells outside all of them are left out.
    progress
        Whether to show a progress bar; by default on a terminal and in a notebook.

    Returns
    -------
    xarray.Dataset
        "level", "lower" and "upper" by period and cell, and first by duration if `days` is a list.
        Cells that are left out are NaN. "extrapolated" is 1 far from all gauges and beyond their
        covariates. It follows the CF conventions, so `to_netcdf` writes a file for other programs.

    Examples
    --------
    >>> wind = jp.datasets.irish_wind().select(["DUB", "MUL", "BIR", "KIL"], months=[1, 2])
    >>> fit = jp.fit(wind, model="brown-resnick", likelihood="pairwise")
    >>> levels = jp.return_level_map(key, fit, [10, 100], wind.sites.grid(20))
    >>> dict(levels["level"].sizes)
    {'period': 2, 'lat': 20, 'lon': 20}
    """
    wanted = np.unique(checked_periods(periods))
    question = Question.of(fit, Effort(n, MEAN_DRAWS), when=when)
    question = question_in_years(question, days_per_year)
    fitted = question.fitted
    durations = check_durations(fitted, days)
    cells = Grid.of(grid, fitted.sites, fitted.site_covariates)
    cells = cells if region is None else cells.within(region, fitted.sites)
    if cells.is_used.size * len(wanted) * len(durations) > MAX_LEVELS:
        raise ValueError(
            f"{cells.is_used.size:,} cells with these periods and days are more than the limit of "
            f"{MAX_LEVELS:,} levels. Give a coarser or a smaller grid, or ask for fewer at a time."
        )
    places = cells.sites(fitted.sites)
    fitted.dependence.model.check_sites(places[:2])
    found = doubts(fitted.laws.gauges.kriging, places)

    def laws_at(numbers: np.ndarray) -> SiteLaws:
        return fitted.laws.at(places[numbers])

    levels = place_levels(key, question, laws_at, len(places), wanted, durations, progress)
    problems = [*fitted.laws.interpolation_problems(), *(doubt.problem for doubt in found)]
    warn_of(problems)
    is_doubtful = np.any([np.zeros(len(places), bool), *(doubt.places for doubt in found)], axis=0)
    facts = {
        "units": fitted.data.units,
        "tail": "upper" if fitted.sign > 0 else "lower",
        "when": question.description,
        "problems": " ".join(problems),
    }
    result = level_dataset(cells, fitted.sites, levels, is_doubtful, wanted, durations, facts)
    return result if np.ndim(days) else result.squeeze("days")

"""`cell_return_levels`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxpareto.answers.yearly import checked_periods
from jaxpareto.cells.blocks import MIN_MAXIMA, Plan, Rows, Status, block_levels
from jaxpareto.common.checks import check_choice, check_probability, option_error, warn
from jaxpareto.common.choices import QUANTILE, UnsaidNumber
from jaxpareto.common.types import Table
from jaxpareto.coordinates.blocks import years_of
from jaxpareto.coordinates.calendars import Dates, as_dates, to_seconds
from jaxpareto.coordinates.timing import Timing, row_numbers
from jaxpareto.io.level_maps import LEVELS, file_attributes, period_coordinate
from jaxpareto.io.terrain import xarray_library
from jaxpareto.margins.mirroring import sign_of
from jaxpareto.processes.setting import NO_DATES

if TYPE_CHECKING:
    import xarray

#: The quiet days that end a storm, and the most rows with no dates that are taken for years.
GAP_DAYS, MAX_YEARS = 2, 2000


def _labelled(values: Table) -> "xarray.DataArray":
    xarray = xarray_library("cell_return_levels")
    if isinstance(values, xarray.Dataset):
        gridded = [one for one in values.data_vars.values() if one.ndim > 1]
        if len(gridded) != 1:
            raise ValueError(
                f"values has the variables {list(values.data_vars)}. Give one of them."
            )
        values = gridded[0]
    elif isinstance(values, pd.Series | pd.DataFrame):
        values = xarray.DataArray(values, dims=("time", "cell")[: values.ndim])
    elif not isinstance(values, xarray.DataArray):
        values = values if hasattr(values, "ndim") else np.asarray(values)
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        values = xarray.DataArray(values)
    if not values.ndim or not values.size or values.dtype.kind not in "fiu":
        raise ValueError("values must be numbers, with time along the first axis.")
    for name in {"_FillValue", "missing_value", "scale_factor"} & set(values.attrs):
        if not np.isnan(values.attrs[name]).all():
            raise ValueError(
                f"values still has the attribute {name}, so its numbers are not yet the data's. "
                "Open the file with mask_and_scale=True."
            )
    return values


def _time_of(values: "xarray.DataArray", dim: str | None) -> str:
    if dim is not None:
        check_choice("dim", dim, list(map(str, values.dims)))
        return dim
    dated = [name for name, index in values.indexes.items() if as_dates(index) is not None]
    named = [name for name in values.dims if str(name).lower() in ("time", "year", "years")]
    for name in (*dated, *named, "dim_0"):
        if name in values.dims:
            return str(name)
    raise option_error(f"Say which of {list(values.dims)} is time, as dim=.", "dim")


def _rows(dates: Dates | None, count: int, law: str, days_per_year: float | None) -> Rows:
    timing = Timing.of(dates)
    if dates is not None and days_per_year is not None:
        raise ValueError("days_per_year is for values with no dates. Leave it out.")
    per_year = timing.per_year(days_per_year)
    if per_year is None and (law == "gpd" or count > MAX_YEARS):
        raise option_error(NO_DATES, "days_per_year")
    if per_year is None or timing.step > 300:
        per_year = 1.0
    if law == "gpd" and per_year < 12:
        raise option_error('law="gpd" is for days. For yearly maxima, give law="gev".', "law")
    years = np.arange(count) // per_year if dates is None or per_year == 1 else years_of(dates)
    known, years = np.unique(years, return_inverse=True)
    if law == "gev" and len(known) < MIN_MAXIMA:
        raise ValueError(f"The record has {len(known)} years, and a GEV law needs {MIN_MAXIMA}.")
    months = np.zeros(count, int) if dates is None else np.asarray(dates.month) - 1
    gap = max(round(GAP_DAYS / timing.step), 1)
    return Rows(row_numbers(dates, count), per_year, years, months, gap)


def _in_order(values: "xarray.DataArray", dim: str) -> tuple["xarray.DataArray", Dates | None]:
    dates = as_dates(values.indexes.get(dim))
    if dates is None:
        return values, None
    if dates.has_duplicates:
        raise ValueError(f"The date {dates[dates.duplicated()][0]} comes twice. Keep one of them.")
    if dates.is_monotonic_increasing:
        return values, dates
    order = np.argsort(to_seconds(dates))
    return values.isel({dim: order}), dates[order]


def _warn_of_cells(status: np.ndarray) -> None:
    counts = np.bincount(status.ravel(), minlength=len(Status))
    parts = [f"{counts[one]:,} as {one.name}" for one in list(Status)[2:] if counts[one]]
    if parts:
        warn(
            f"Of {status.size:,} cells, the result's status marks {' and '.join(parts)}. They have "
            "NaN in place of their intervals, and unless the shape is the cause, of their levels."
        )


def cell_return_levels(
    values: Table,
    periods: float | Sequence[float],
    law: str = "gev",
    *,
    quantile: float = QUANTILE,
    tail: str = "upper",
    dim: str | None = None,
    days_per_year: float | None = None,
) -> "xarray.Dataset":
    """The return levels of every cell of a reanalysis or a climate model, with 95% intervals.

    Each cell is fitted on its own, by maximum likelihood. If `values` holds a Dask array, so does
    the result, and nothing is read until that is computed. It needs the `netcdf` extra.

    Parameters
    ----------
    values
        An xarray DataArray with a time dimension, or an array or a data frame with time first. NaN
        is missing. Rows with no dates are yearly maxima, unless `days_per_year` is given.
    periods
        In years, each above 1. The level is the one that a year passes with the probability
        1 / period.
    law
        "gev" fits the largest value of each year that has 90% of its rows. "gpd" fits the peak of
        each storm above the cell's `quantile`, in the years that have half of every month; two
        quiet days end a storm. A month in which a cell never has a value is outside its year.
    quantile
        For "gpd".
    tail
        "lower" for the lowest values.
    dim
        The dimension of time; by default the one with dates.
    days_per_year
        The rows that a year gives, for values with no dates.

    Returns
    -------
    xarray.Dataset
        "level", "lower" and "upper" by period and cell, and each cell's "shape" and "status". That
        is 0 for a fitted cell, 1 for one with no values, 2 for one with too few different values,
        and 3 if its fit failed; the last three have NaN. It is 4 for a shape outside -1/2 to 1,
        whose level has no interval.

    Examples
    --------
    >>> maxima = np.random.default_rng(0).gumbel(30, 8, (2000, 2, 3))
    >>> levels = jp.cell_return_levels(maxima, [10, 100])
    >>> levels["level"].shape, round(float(levels["level"].sel(period=10).mean()))
    ((2, 2, 3), 48)
    """
    check_choice("law", law, ("gev", "gpd"))
    check_probability("quantile", quantile)
    if law == "gev" and not isinstance(quantile, UnsaidNumber):
        raise option_error('quantile is for law="gpd". Give that, or leave it out.', "law")
    wanted = np.unique(checked_periods(periods))
    values = _labelled(values)
    dim = _time_of(values, dim)
    values, dates = _in_order(values, dim)
    rows = _rows(dates, values.sizes[dim], law, days_per_year)
    if law == "gpd" and rows.per_year * (1 - quantile) < -np.log1p(-1 / wanted[0]):
        raise option_error(
            f"The level of {wanted[0]:g} years is below the threshold. Lower the quantile.",
            "quantile",
        )
    is_lazy = values.chunks is not None
    if is_lazy and len(values.chunksizes[dim]) > 1:
        values = values.chunk(dict.fromkeys(values.dims, "auto") | {dim: -1})
    plan = Plan(law, wanted, rows, float(quantile), sign_of(tail))
    *levels, shape, status = xarray_library("cell_return_levels").apply_ufunc(
        block_levels,
        values,
        kwargs={"plan": plan, "serial": is_lazy},
        input_core_dims=[[dim]],
        output_core_dims=[["period"]] * 3 + [[], []],
        dask="parallelized",
        output_dtypes=[float] * 4 + [np.int8],
        dask_gufunc_kwargs={"output_sizes": {"period": len(wanted)}},
        keep_attrs="drop_conflicts",
    )
    if not is_lazy:
        _warn_of_cells(status.values)
    result = status.to_dataset(name="status").drop_vars("status")
    units = {name: values.attrs[name] for name in ("units",) if name in values.attrs}
    for (name, long_name), own in zip(LEVELS.items(), levels, strict=True):
        result[name] = own.transpose("period", ...)
        result[name].attrs = {"long_name": long_name, **units}
    result["shape"] = shape
    result["shape"].attrs = {"long_name": "shape of the tail", "units": "1"}
    result["status"] = status
    result["status"].attrs = {
        "long_name": "what became of the cell",
        "flag_values": np.array(list(Status), np.int8),
        "flag_meanings": " ".join(one.name for one in Status),
    }
    result.attrs = file_attributes("Return levels of each cell") | {"law": law, "tail": tail}
    return result.assign_coords(period=period_coordinate(wanted))

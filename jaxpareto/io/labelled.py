"""xarray objects and NetCDF files, as a table of values and a table of stations."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxpareto.io.cells import needs_extra
from jaxpareto.io.parsing import heading_key
from jaxpareto.io.stations import id_column

NETCDF_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def open_netcdf(path: Path) -> Any:
    try:
        import xarray
    except ImportError:
        raise needs_extra("Reading NetCDF", "netcdf") from None
    try:
        return xarray.load_dataset(path)
    except Exception as error:  # each engine has its own errors for a damaged file
        raise ValueError(f"{path.name} is not a readable NetCDF file: {error}") from None


def _text(values: np.ndarray) -> list:
    return [
        value.decode().strip() if isinstance(value, bytes) else value for value in values.tolist()
    ]


def from_xarray(source: Any, variable: str | None) -> tuple[pd.DataFrame, pd.DataFrame, str]:
    """Values by time and station, what is known of the stations, and the units.

    Two dimensions of space are a grid, whose empty cells are left out.
    """
    array = source
    if hasattr(source, "data_vars"):
        options = [
            name for name, one in source.data_vars.items() if one.ndim > 1 and "bnds" not in name
        ]
        if variable not in options and (variable is not None or len(options) != 1):
            raise ValueError(
                f"The variables are {options}. Choose one with variable= (--variable)."
            )
        array = source[variable or options[0]]
        beside = [name for name, one in source.data_vars.items() if set(one.dims) < set(array.dims)]
        array = array.assign_coords({name: source[name] for name in beside})
    times = [
        dim
        for dim in array.dims
        if array[dim].dtype.kind == "M" or heading_key(dim) in ("time", "date", "day")
    ]
    if len(times) != 1 or array.ndim not in (2, 3):
        raise ValueError(
            f"The values need one dimension of time and one or two of space, not {array.dims}."
        )
    array = array.transpose(times[0], ...)
    space = array.isel({times[0]: 0}, drop=True)
    known = {
        name: _text(coord.broadcast_like(space).transpose(*space.dims).values.ravel())
        for name, coord in space.coords.items()
        if coord.ndim
    }
    stations = pd.DataFrame(known, range(space.size))
    # A calendar without leap days, say, has no place in pandas; its rows stay undated.
    index = array.indexes.get(times[0])
    values = pd.DataFrame(
        array.values.reshape(len(array), -1), index if isinstance(index, pd.DatetimeIndex) else None
    )
    column = id_column(stations) if space.ndim == 1 else None
    if column is None or stations[column].dtype.kind == "f":
        column, stations["id"] = "id", range(space.size)
    values.columns = stations[column].astype(str)
    return (
        values.dropna(axis=1, how="all") if space.ndim == 2 else values,
        stations,
        array.attrs.get("units", ""),
    )

"""Design storms as NetCDF."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from jaxpareto.common.types import FilePath
from jaxpareto.coordinates.sites import Sites
from jaxpareto.io.netcdf_writing import netcdf_file


def write_storms(
    path: FilePath,
    storms: np.ndarray,
    typical: np.ndarray,
    sites: Sites,
    units: str,
    facts: Mapping[str, object],
) -> None:
    """`storms` (n, days, T) and `typical` (days, T). Their days are the first of the year 1."""
    if Path(path).suffix.lower() not in (".nc", ".nc4", ""):
        raise ValueError(f"The name of a NetCDF file must end in .nc, not {Path(path).name}.")
    with netcdf_file(path, sites, "time", {"title": "Design storms", **facts}) as output:
        days = len(typical)
        output.new_time(days, "noleap", long_name="day of the storm")[:] = np.arange(days)
        output.file.dimensions["storm"] = len(storms)
        numbers = np.arange(1, len(storms) + 1, dtype=np.int32)
        names = {"standard_name": "realization", "long_name": "number of the storm", "units": "1"}
        output.add("storm", ("storm",), numbers, **names)
        field = output.new_field("typical", ("time",), long_name="typical storm", units=units)
        field[...] = typical.reshape(field.shape)
        field = output.new_field("storms", ("time", "storm"), long_name="all storms", units=units)
        field[...] = storms.swapaxes(0, 1).reshape(field.shape)

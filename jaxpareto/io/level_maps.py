"""Return levels by cell, as a Dataset that follows the CF conventions, and as files."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxpareto import __version__
from jaxpareto.common.types import FilePath
from jaxpareto.coordinates.sites import Sites
from jaxpareto.io.hdf5_writing import hdf5_libraries
from jaxpareto.io.parsing import heading_key
from jaxpareto.io.stations import LAT, LON
from jaxpareto.io.terrain import Grid, raster_library, xarray_library
from jaxpareto.io.writing import as_csv, replacing

if TYPE_CHECKING:
    import xarray

#: The variables of levels, with their long names.
LEVELS = {
    "level": "return level",
    "lower": "lower end of the 95% interval of the return level",
    "upper": "upper end of the 95% interval of the return level",
}

SUFFIXES = (".nc", ".tif", ".tiff", ".csv")

_DEGREES = {
    LON: {"standard_name": "longitude", "units": "degrees_east"},
    LAT: {"standard_name": "latitude", "units": "degrees_north"},
}

_WGS84 = {
    "grid_mapping_name": "latitude_longitude",
    "semi_major_axis": 6378137.0,
    "inverse_flattening": 298.257223563,
    "longitude_of_prime_meridian": 0.0,
    "crs_wkt": (
        'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],'
        'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]'
    ),
}


def period_coordinate(periods: np.ndarray) -> tuple:
    return "period", np.asarray(periods, float), {"long_name": "return period", "units": "year"}


def file_attributes(title: str) -> dict[str, str]:
    source = f"jaxpareto {__version__}"
    return {"Conventions": "CF-1.8", "title": title, "source": source, "history": f"From {source}"}


def _described(name: str, coordinate: tuple, of_crs: Mapping[str, dict]) -> tuple:
    """A coordinate of a grid, with what CF asks of it."""
    dims, values, *stated = coordinate
    attrs = {"long_name": name, **of_crs.get(heading_key(name), {})}
    for keys, degrees in _DEGREES.items():
        attrs |= degrees if heading_key(name) in keys else {}
    attrs |= stated[0] if stated else {}
    return dims, values, {k: v for k, v in attrs.items() if k not in ("bounds", "_FillValue")}


def level_dataset(
    grid: Grid,
    gauges: Sites,
    levels: np.ndarray,
    is_doubtful: np.ndarray,
    periods: np.ndarray,
    durations: Sequence[int],
    facts: Mapping[str, str],
) -> "xarray.Dataset":
    """From `levels` (3, durations, periods, cells) at the cells that are used."""
    xarray = xarray_library("A map")
    whole = np.full((*levels.shape[:3], *grid.is_used.shape), np.nan)
    whole[..., grid.is_used] = levels
    units = {"units": facts["units"]} if facts["units"] else {}
    variables: dict[str, tuple] = {
        name: (("days", "period", *grid.dims), values, {"long_name": LEVELS[name], **units})
        for name, values in zip(LEVELS, whole, strict=True)
    }
    flags = np.zeros(grid.is_used.shape, np.int8)
    flags[grid.is_used] = is_doubtful
    meaning = {
        "long_name": "far from all gauges, or beyond their covariates",
        "flag_values": np.array([0, 1], np.int8),
        "flag_meanings": "no yes",
    }
    variables["extrapolated"] = grid.dims, flags, meaning

    axes = [] if grid.crs is None else grid.crs.cs_to_cf()
    of_crs = {axis["axis"].lower(): axis for axis in axes if "axis" in axis}
    coords = {name: _described(name, one, of_crs) for name, one in grid.coords.items()}
    coords["period"] = period_coordinate(periods)
    coords["days"] = "days", np.array(durations, np.int32), {"long_name": "days in a sum"}
    if grid.crs is not None or gauges.frame is not None:
        coords["crs"] = (), np.int32(0), _WGS84 if grid.crs is None else grid.crs.to_cf()
    attrs: dict[str, object] = {**file_attributes("Return levels"), **facts}
    attrs |= _gauges_on(grid, gauges)
    del attrs["units"]
    result = xarray.Dataset(variables, coords, attrs)
    for name in result.coords:
        result[name].encoding["_FillValue"] = None
    for name in result.data_vars if "crs" in coords else ():
        result[name].encoding["grid_mapping"] = "crs"
    return result


def _gauges_on(grid: Grid, gauges: Sites) -> dict[str, np.ndarray]:
    """Where they are, in the coordinates of the grid."""
    east, north = np.transpose(gauges.coords if gauges.frame is None else gauges.lonlat)
    is_in_degrees = heading_key(next(iter(grid.coords))) in LON
    if gauges.frame is not None and grid.crs is not None and not is_in_degrees:
        import pyproj

        transformer = pyproj.Transformer.from_crs("OGC:CRS84", grid.crs, always_xy=True)
        east, north = transformer.transform(east, north)
    return {"gauges_x": np.asarray(east), "gauges_y": np.asarray(north)}


def check_map_file(path: FilePath) -> str:
    """Its suffix. A name that says no format, or a format that lacks its library, is refused."""
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise ValueError(f"The name of a map must end in .nc, .tif or .csv, not {Path(path).name}.")
    if suffix == ".nc":
        hdf5_libraries("Writing NetCDF")
    elif suffix != ".csv":
        raster_library("Writing a GeoTIFF")
    return suffix


def _is_even(steps: np.ndarray) -> bool:
    return bool(len(steps) and np.allclose(steps, steps.mean(), rtol=0.01, atol=0))


def _geotiff(levels: "xarray.Dataset") -> bytes:
    """A band for each variable, duration and period, with north at the top."""
    dims = levels["extrapolated"].dims
    if len(dims) != 2 or not all(
        dim in levels.coords and _is_even(np.diff(levels[dim])) for dim in dims
    ):
        raise ValueError(
            "A GeoTIFF needs an evenly spaced grid. Write these places as .nc or .csv."
        )
    north, east = dims
    levels = levels if "days" in levels.dims else levels.expand_dims("days")
    levels = levels.sortby(east).sortby(north, ascending=False)
    bands = {
        f"{name}, {period:g} years, {days} day{'s' if days > 1 else ''}": levels[name]
        .sel(days=days, period=period)
        .values
        for name in LEVELS
        for days in levels["days"].values
        for period in levels["period"].values
    }
    bands["extrapolated"] = levels["extrapolated"].values
    raster = xarray_library("A map").DataArray(
        np.array(list(bands.values()), np.float32),
        {"band": 1 + np.arange(len(bands)), "y": levels[north].values, "x": levels[east].values},
        attrs={"long_name": tuple(bands)},
    )
    raster = raster.rio.write_nodata(np.nan)
    if "crs" in levels.coords:
        raster = raster.rio.write_crs(levels["crs"].attrs["crs_wkt"])
    tags = {"units": levels["level"].attrs.get("units", ""), "when": levels.attrs["when"]}
    content = io.BytesIO()
    raster.rio.to_raster(content, driver="GTiff", compress="deflate", tags=tags)
    return content.getvalue()


def write_map(levels: "xarray.Dataset", path: FilePath) -> None:
    """In the format that the suffix of the `path` says. It is made whole before it is written."""
    suffix = check_map_file(path)
    if suffix == ".nc":
        content = bytes(levels.to_netcdf(engine="h5netcdf"))
    elif suffix == ".csv":
        table = levels.drop_vars("crs", errors="ignore").to_dataframe()
        content = as_csv(table.dropna(subset="level")).encode()
    else:
        content = _geotiff(levels)
    with replacing(path) as file:
        file.write(content)

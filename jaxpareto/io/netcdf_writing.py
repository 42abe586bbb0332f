"""What the NetCDF files that the package writes have in common.

The default layouts have the places' names as a coordinate and no axis of time. That suits xarray,
but is not CF. The time layout is CF-1.8.
"""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxpareto import __version__
from jaxpareto.common.types import FilePath
from jaxpareto.coordinates.longitudes import unbroken
from jaxpareto.coordinates.sites import Sites
from jaxpareto.io.hdf5_writing import hdf5_libraries, replacing_hdf5
from jaxpareto.io.simulated_dates import TIME_UNITS

if TYPE_CHECKING:
    from h5netcdf import File, Variable

#: The titles by which the files are known again.
YEARS_TITLE = "Simulated years"
EVENTS_TITLE = "Event set"

#: The numbers in one chunk of a variable that runs over time.
CHUNK = 2**15

_AXES = {
    "lon": {"long_name": "longitude", "standard_name": "longitude", "units": "degrees_east"},
    "lat": {"long_name": "latitude", "standard_name": "latitude", "units": "degrees_north"},
}


def coordinates_of(sites: Sites) -> dict[str, np.ndarray]:
    """(T,) each: "lon" and "lat", or the planar axes, or nothing."""
    if sites.frame is not None:
        return dict(zip(("lon", "lat"), sites.lonlat.round(9).T, strict=True))
    return dict(zip("xyz", np.asarray(sites.coords).T, strict=False)) if sites.located else {}


def _grid_axes(sites: Sites) -> dict[str, np.ndarray] | None:
    """Its "lat" and "lon", if the places have no names of their own and fill a grid row by row."""
    if sites.frame is None or sites.labels != tuple(map(str, range(len(sites)))):
        return None
    lon = unbroken(sites.lonlat[:, 0])
    lat = sites.lonlat[:, 1]
    width = int(np.argmax(np.abs(lat - lat[0]) > 1e-7))
    if width < 2 or len(sites) % width:
        return None
    lon = lon.reshape(-1, width)
    lat = lat.reshape(-1, width)
    if np.ptp(lon, axis=0).max() > 1e-7 or np.ptp(lat, axis=1).max() > 1e-7:
        return None
    axes = {"lat": lat[:, 0].round(9), "lon": lon[0].round(9)}
    is_ordered = all(len(set(np.sign(np.diff(axis)))) == 1 for axis in axes.values())
    return axes if is_ordered else None


def _describe(target: "File | Variable", attributes: Mapping[str, object]) -> None:
    """Attributes that are empty are left out."""
    target.attrs.update({name: value for name, value in attributes.items() if value != ""})


class Output(NamedTuple):
    """An open file that has its places."""

    file: "File"
    #: The dimensions of the places, and the variables that name and locate them.
    space: tuple[str, ...]
    coordinates: str
    #: Raises if a write has failed, or the user has interrupted.
    check: Callable[[], None]

    def new(self, name: str, over: tuple[str, ...], kind: type, **attributes: str) -> "Variable":
        """A variable with no values yet."""
        chunks = None
        if over[0] == "time":
            steps, *others = (self.file.dimensions[one].size for one in over)
            chunks = (int(np.clip(CHUNK // np.prod(others), 1, steps)), *others)
        variable = self.file.create_variable(name, over, kind, chunks=chunks)
        _describe(variable, attributes)
        return variable

    def add(self, name: str, over: tuple[str, ...], values: np.ndarray, **attributes: str) -> None:
        self.new(name, over, values.dtype.type, **attributes)[...] = values

    def new_field(self, name: str, over: tuple[str, ...], **attributes: str) -> "Variable":
        """A variable that runs `over` these dimensions, and then over the places."""
        dimensions = (*over, *self.space)
        return self.new(name, dimensions, float, coordinates=self.coordinates, **attributes)

    def new_time(self, steps: int, calendar: str, **attributes: str) -> "Variable":
        """The axis of time, in `TIME_UNITS`."""
        self.file.dimensions["time"] = None  # unlimited, as tools that join files expect
        self.file.resize_dimension("time", steps)
        axis = {"standard_name": "time", "axis": "T", "units": TIME_UNITS, "calendar": calendar}
        return self.new("time", ("time",), float, **axis, **attributes)


def _with_stations(output: Output, sites: Sites) -> Output:
    output.file.dimensions["station"] = len(sites)
    axes = coordinates_of(sites)
    for name, values in axes.items():
        output.add(name, ("station",), values, **_AXES.get(name, {"long_name": name}))
    return output._replace(space=("station",), coordinates=" ".join(axes))


def _with_named_stations(output: Output, sites: Sites) -> Output:
    output = _with_stations(output, sites)
    text = hdf5_libraries("Writing NetCDF")[0].string_dtype()
    names = output.file.create_variable("station", ("station",), text)
    names[:] = np.array(sites.labels, object)
    names.attrs["long_name"] = "name of the place"
    return output


def _with_time_series(output: Output, sites: Sites) -> Output:
    output = _with_stations(output, sites)
    names = np.array([label.encode() for label in sites.labels])
    output.file.dimensions["name_length"] = names.itemsize
    letters = output.file.create_variable("station_name", ("station", "name_length"), "S1")
    letters[...] = names.view("S1").reshape(len(sites), -1)
    letters.attrs.update(long_name="name of the place", _Encoding="utf-8")
    if sites.located:  # CF's time series must have places
        output.file.attrs["featureType"] = "timeSeries"
        letters.attrs["cf_role"] = "timeseries_id"
    return output._replace(coordinates=f"{output.coordinates} station_name".strip())


def _with_grid(output: Output, axes: dict[str, np.ndarray]) -> Output:
    for name, values in axes.items():
        output.file.dimensions[name] = len(values)
        output.add(name, (name,), values, **_AXES[name], axis="X" if name == "lon" else "Y")
    return output._replace(space=tuple(axes))


@contextlib.contextmanager
def netcdf_file(
    path: FilePath, sites: Sites, layout: str | None, attributes: Mapping[str, object]
) -> Iterator[Output]:
    """A new file for values at these `sites`."""
    h5netcdf = hdf5_libraries("Writing NetCDF")[1]
    with replacing_hdf5(path) as target, h5netcdf.File(target, "w") as file:
        source = f"jaxpareto {__version__}"
        _describe(file, {"source": source, **attributes})
        output = Output(file, (), "", target.check)
        if layout is None:
            yield _with_named_stations(output, sites)
            return
        _describe(file, {"Conventions": "CF-1.8", "history": f"Simulated by {source}"})
        axes = _grid_axes(sites)
        yield _with_time_series(output, sites) if axes is None else _with_grid(output, axes)

"""What the NetCDF files that the package writes have in common, by the CF conventions."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxpareto import __version__
from jaxpareto.common.checks import needs_extra
from jaxpareto.common.types import FilePath
from jaxpareto.coordinates.sites import Sites
from jaxpareto.io.writing import replacing


def hdf5_libraries(what: str) -> tuple[Any, Any]:
    """h5py and h5netcdf."""
    try:
        import h5netcdf
        import h5py
    except ImportError:
        raise needs_extra(what, "netcdf") from None
    return h5py, h5netcdf


def coordinates_of(sites: Sites) -> dict[str, np.ndarray]:
    """(T,) each: "lon" and "lat", or the planar axes, or nothing."""
    if sites.frame is not None:
        return dict(zip(("lon", "lat"), sites.lonlat.round(9).T, strict=True))
    return dict(zip("xyz", np.asarray(sites.coords).T, strict=False)) if sites.located else {}


def add_variable(
    file: Any, name: str, over: tuple[str, ...], values: Any, **attributes: str
) -> Any:
    """`values` may be only their type. Attributes that are empty are left out."""
    given = {"dtype": values} if isinstance(values, type) else {"data": np.asarray(values)}
    variable = file.create_variable(name, over, **given)
    variable.attrs.update({label: text for label, text in attributes.items() if text})
    return variable


@contextlib.contextmanager
def station_file(path: FilePath, sites: Sites, **attributes: Any) -> Iterator[tuple[Any, str]]:
    """A new file with the dimension "station", and the names of that dimension's coordinates."""
    h5py, h5netcdf = hdf5_libraries("Writing NetCDF")
    with replacing(path) as target, h5netcdf.File(target, "w") as file:
        source = f"jaxpareto {__version__}"
        file.attrs.update(Conventions="CF-1.8", source=source)
        file.attrs.update({name: value for name, value in attributes.items() if value != ""})
        file.dimensions["station"] = len(sites)
        names = file.create_variable("station", ("station",), h5py.string_dtype())
        names[:], names.attrs["long_name"] = np.array(sites.labels, object), "name of the place"
        known = {"lon": ("longitude", "degrees_east"), "lat": ("latitude", "degrees_north")}
        for name, values in (axes := coordinates_of(sites)).items():
            standard, units = known.get(name, ("", ""))
            facts = {"long_name": standard or name, "standard_name": standard, "units": units}
            add_variable(file, name, ("station",), values, **facts)
        yield file, " ".join(axes)

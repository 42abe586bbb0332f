"""The cells of a map: a regular grid, a list of places, or a terrain model."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Self, TypeAlias

import numpy as np

from jaxpareto.common.checks import needs_extra
from jaxpareto.common.types import FilePath
from jaxpareto.coordinates.field_points import sites_at
from jaxpareto.coordinates.longitudes import unbroken
from jaxpareto.coordinates.polygons import LONLAT
from jaxpareto.coordinates.projections import over_sites
from jaxpareto.coordinates.site_covariates import NO_DATA
from jaxpareto.coordinates.sites import Sites
from jaxpareto.io.parsing import heading_key
from jaxpareto.io.regions import Geometric, read_regions
from jaxpareto.io.stations import LAT, LON, X, Y, columns_for

if TYPE_CHECKING:
    import pyproj
    import xarray

GridSource: TypeAlias = "Sites | FilePath | xarray.DataArray | xarray.Dataset"

#: The most cells of a terrain model.
MAX_CELLS = 10**7


def xarray_library(what: str) -> ModuleType:
    try:
        import xarray
    except ImportError:
        raise needs_extra(what, "netcdf") from None
    return xarray


def raster_library(what: str) -> ModuleType:
    try:
        import rioxarray
    except ImportError:
        raise needs_extra(what, "maps") from None
    return rioxarray


def _opened(path: Path) -> "xarray.Dataset":
    """A variable for each band, under its description if it has one."""
    if not path.is_file():
        raise ValueError(f"There is no file {path}.")
    with path.open("rb") as file:
        is_netcdf = file.read(4).startswith((b"CDF", b"\x89HDF"))
    try:
        if is_netcdf:
            return xarray_library("A terrain model").open_dataset(path, decode_times=False)
        raster = raster_library("A GeoTIFF").open_rasterio(path, mask_and_scale=True)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"{path.name} is damaged, or is no terrain model in NetCDF or GeoTIFF ({error})."
        ) from None
    if raster.rio.transform().is_identity:
        raise ValueError(f"{path.name} does not say where its cells are. Save it as a GeoTIFF.")
    names = np.atleast_1d(raster.attrs.get("long_name", ())).tolist()
    if len(set(names) - {None}) != raster.sizes["band"]:
        names = [f"band {number}" for number in raster["band"].values]
    return raster.assign_coords(band=names).to_dataset("band")


def _coordinate(source: "xarray.Dataset", keys: Sequence[str], standard: str) -> str | None:
    for name, variable in source.variables.items():
        is_it = heading_key(name) in keys or variable.attrs.get("standard_name") == standard
        if is_it and variable.ndim:
            return str(name)
    return None


def _stated_crs(source: "xarray.Dataset") -> "pyproj.CRS | None":
    marks = {"crs_wkt", "spatial_ref", "grid_mapping_name"}
    mappings = [one.attrs for one in source.variables.values() if marks & set(one.attrs)]
    if not mappings:
        return None
    try:
        import pyproj
    except ImportError:
        raise needs_extra("A grid that states its projection", "maps") from None
    try:
        return pyproj.CRS.from_cf(dict(mappings[0]))
    except pyproj.exceptions.CRSError as error:
        raise ValueError(f"The projection of the grid cannot be read ({error}).") from None


def _axes(source: "xarray.Dataset", gauges: Sites) -> tuple[str, str, bool]:
    """The names of its eastward and northward coordinates, and whether those say "degrees"."""
    degrees = _coordinate(source, LON, "longitude"), _coordinate(source, LAT, "latitude")
    planar = (
        _coordinate(source, X, "projection_x_coordinate"),
        _coordinate(source, Y, "projection_y_coordinate"),
    )
    for east, north in (planar, degrees) if gauges.frame is None else (degrees, planar):
        if east is not None and north is not None:
            return east, north, (east, north) == degrees
    raise ValueError(
        f"The grid needs the coordinates lon and lat, or x and y, and it has {list(source.coords)}."
    )


def _like_gauges(
    points: np.ndarray, is_in_degrees: bool, crs: "pyproj.CRS | None", gauges: Sites
) -> np.ndarray:
    """(..., 2) the `points` in the coordinates of the gauges."""
    if gauges.frame is None:
        if is_in_degrees or (crs is not None and crs.is_geographic):
            raise ValueError(
                "The grid is in degrees, and the gauges have x and y. Give the gauges by longitude "
                "and latitude, or the grid in their x and y."
            )
        return points
    if is_in_degrees:
        return points
    if crs is None:
        raise ValueError(
            "The gauges have longitude and latitude, and the grid has x and y with no projection. "
            "State it, as with rio.write_crs, or name its coordinates lon and lat."
        )
    import pyproj

    transformer = pyproj.Transformer.from_crs(crs, LONLAT, always_xy=True)
    return np.stack(transformer.transform(points[..., 0], points[..., 1]), axis=-1)


def _variables_for(names: Sequence[str], variables: Sequence[str]) -> dict[str, str]:
    """The variable of each covariate that has one. A grid of one variable needs no name for it."""
    found = columns_for(names, variables)
    if not found and len(names) == len(variables) == 1:
        return {names[0]: variables[0]}
    return found


@dataclasses.dataclass(frozen=True, eq=False)
class Grid:
    """Cells that are laid out along the `dims`."""

    dims: tuple[str, ...]
    #: The coordinates of a map's variables, as xarray takes them.
    coords: dict[str, tuple]
    #: (..., 2) longitude and latitude, or the gauges' x and y.
    points: np.ndarray
    covariates: dict[str, np.ndarray]
    is_used: np.ndarray
    #: That of the `coords`, if it is stated.
    crs: "pyproj.CRS | None" = None

    @classmethod
    def of(cls, source: GridSource, gauges: Sites, names: Sequence[str]) -> Self:
        """With those of the covariates of these `names` that the `source` has."""
        xarray = xarray_library("A map")
        if not gauges.located or (gauges.frame is None and gauges.coords.shape[1] != 2):
            raise ValueError("A map needs gauges with longitude and latitude, or with x and y.")
        if isinstance(source, Sites):
            return cls._of_sites(source.like(gauges), names)
        if isinstance(source, str | os.PathLike):
            with _opened(Path(source)) as opened:
                return cls._of_dataset(opened, gauges, names)
        if isinstance(source, xarray.DataArray):
            source = source.to_dataset(name=source.name or "values")
        if not isinstance(source, xarray.Dataset):
            raise ValueError(
                "grid must be sites.grid(n), other Sites, an xarray object or the path of a "
                f"terrain model, not this {type(source).__name__}."
            )
        return cls._of_dataset(source, gauges, names)

    @classmethod
    def _of_sites(cls, sites: Sites, names: Sequence[str]) -> Self:
        points = np.array(sites.coords if sites.frame is None else sites.lonlat)
        east, north = ("x", "y") if sites.frame is None else ("lon", "lat")
        shown = points
        if sites.frame is not None:
            shown = np.column_stack([unbroken(points[:, 0]), points[:, 1]]).round(10)
        (xs, column), (ys, row) = (np.unique(part, return_inverse=True) for part in shown.T)
        order: np.ndarray = np.arange(len(sites))
        dims: tuple[str, ...] = ("site",)
        coords = {east: (dims, shown[:, 0]), north: (dims, shown[:, 1])}
        if len(xs) * len(ys) == len(sites) and min(len(xs), len(ys)) > 1:
            order = np.lexsort([column, row]).reshape(len(ys), len(xs))
            dims = north, east
            coords = {east: ((east,), xs), north: ((north,), ys)}
        elif sites.names is not None:
            coords["name"] = (dims, np.array(sites.names))
        carried = sites.covariates or {}
        covariates = {name: np.asarray(carried[name])[order] for name in names if name in carried}
        return cls(dims, coords, points[order], covariates, np.ones(order.shape, bool))

    @classmethod
    def _of_dataset(cls, source: "xarray.Dataset", gauges: Sites, names: Sequence[str]) -> Self:
        east, north, is_in_degrees = _axes(source, gauges)
        dims = tuple(map(str, dict.fromkeys([*source[north].dims, *source[east].dims])))
        shape = tuple(source.sizes[dim] for dim in dims)
        if np.prod(shape) > MAX_CELLS:
            raise ValueError(
                f"The grid has {np.prod(shape):,} cells, and the limit is {MAX_CELLS:,}. Coarsen "
                "it, as gauges cannot resolve so fine a one, or cut it to your region."
            )

        def on_grid(name: str) -> np.ndarray:
            variable = source[name].variable
            others = {dim: 0 for dim in variable.dims if dim not in dims}
            if any(variable.sizes[dim] > 1 for dim in others):
                raise ValueError(
                    f"The grid's {name!r} has several values for each cell, along "
                    f"{', '.join(map(str, others))}. Select one."
                )
            spread = variable.isel(others).set_dims(dict(zip(dims, shape, strict=True)))
            return np.array(spread.transpose(*dims).values, float)

        def values_of(name: str) -> np.ndarray:
            values = on_grid(name)
            values[np.isin(values, [*NO_DATA, source[name].attrs.get("_FillValue", np.nan)])] = (
                np.nan
            )
            return values

        crs = _stated_crs(source)
        points = np.stack([on_grid(east), on_grid(north)], axis=-1)
        points = _like_gauges(points, is_in_degrees, crs, gauges)
        variables = [
            str(name)
            for name, one in source.data_vars.items()
            if set(dims) <= set(one.dims) and name not in (east, north)
        ]
        covariates = {
            name: values_of(own) for name, own in _variables_for(names, variables).items()
        }
        masks = list(covariates.values())
        if not masks and len(variables) == 1:  # the sea of a terrain model is still left out
            masks = [values_of(variables[0])]
        is_used = np.all(np.isfinite([*np.moveaxis(points, -1, 0), *masks]), axis=0)
        if not is_used.any():
            raise ValueError("No cell of the grid has a value.")
        coords = {
            name: (source[name].dims, source[name].values, dict(source[name].attrs))
            for name in dict.fromkeys([east, north, *dims])
            if name in source.variables
        }
        return cls(dims, coords, points, covariates, is_used, crs)

    def within(self, region: FilePath | Geometric | dict, gauges: Sites) -> Self:
        """With only the cells whose centres lie in some polygon of the `region`."""
        points = self.points[self.is_used]
        is_inside = np.zeros(len(points), bool)
        for name, given in read_regions(region).items():
            is_inside |= over_sites(given, gauges, f"region {name}").contains(points)
        if not is_inside.any():
            raise ValueError(
                "No cell of the grid has its centre in the region. Give a finer grid, and check "
                "that the region has the gauges' coordinates or states its projection."
            )
        is_used = self.is_used.copy()
        is_used[self.is_used] = is_inside
        return dataclasses.replace(self, is_used=is_used)

    def sites(self, gauges: Sites) -> Sites:
        """The cells that are used."""
        sites = sites_at(self.points[self.is_used], gauges)
        if self.covariates:
            own = {name: values[self.is_used] for name, values in self.covariates.items()}
            sites = sites.with_covariates(own)
        return sites.like(gauges)

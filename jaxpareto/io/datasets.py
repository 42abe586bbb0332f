"""Example data sets."""

import hashlib
from importlib import resources
from pathlib import Path

import pandas as pd

from jaxpareto.common.checks import needs_extra
from jaxpareto.common.types import FilePath
from jaxpareto.io.files import check_size
from jaxpareto.io.reading import read_data
from jaxpareto.io.station_data import StationData

__all__ = ["colorado_rainfall", "irish_wind"]

_COLORADO_URL = (
    "https://raw.githubusercontent.com/cran/evgam/"
    "e2d6020708ab8fc2f010f57e655f8c25a248e7ee/data/COprcp.rda"
)
_COLORADO_SHA256 = "ee17afa9eed59d5c929ac2bf7ffd4b2ef7f8518c25347bd9f613d5526f83587f"


def irish_wind() -> StationData:
    """Daily mean wind speed in knots at 12 Irish stations, 1961 to 1978 (6574 days).

    From Haslett and Raftery (1989), Applied Statistics 38, 1-50, as distributed with the R package
    gstat. The data ship with this package.

    Returns
    -------
    StationData
        With the stations' coordinates.

    Examples
    --------
    >>> jp.datasets.irish_wind()
    <6574 days at 12 stations>
    """
    folder = resources.files(__package__) / "data"
    with (folder / "irish_wind.csv.gz").open("rb") as file:
        values = pd.read_csv(file, compression="gzip", index_col="date", parse_dates=True)
    with (folder / "irish_wind_sites.csv").open("rb") as file:
        return read_data(values, pd.read_csv(file), units="knots")


def _download(cache: FilePath | None) -> Path:
    try:
        import pooch
    except ImportError:
        raise needs_extra("Downloading", "datasets") from None
    folder = pooch.os_cache("jaxpareto") if cache is None else cache
    try:
        return Path(pooch.retrieve(_COLORADO_URL, _COLORADO_SHA256, "COprcp.rda", folder))
    except OSError as error:
        raise OSError(
            f"Could not download {_COLORADO_URL} ({error}). Fetch it another way and give its path."
        ) from None


def _read_colorado(path: Path) -> StationData:
    try:
        import rdata
    except ImportError:
        raise needs_extra("Reading R data", "datasets") from None
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": lambda days, _: days}
    tables = rdata.read_rda(path, constructor_dict=classes)
    rain, stations = (tables[name].rename(columns=str) for name in ("COprcp", "COprcp_meta"))
    stations = stations.reset_index(drop=True).astype({"id": str})
    long = {
        "date": pd.to_datetime(rain["date"].to_numpy(float), unit="D"),
        "id": stations["id"].to_numpy()[rain["meta_row"].to_numpy(int) - 1],
        "value": rain["prcp"].to_numpy(float),
    }
    return read_data(pd.DataFrame(long), stations, units="mm", shift="keep")


def colorado_rainfall(
    path: FilePath | None = None, *, cache: FilePath | None = None
) -> StationData:
    """Daily rain in mm at 64 stations of Colorado's Front Range, April to October 1990 to 2019.

    From NOAA's GHCN-Daily, as compiled by Ben Youngman for the R package evgam 1.0.0. The
    stations' table has their elevations in metres, as "elev". Needs the `datasets` extra. Three
    gauges date their rain a day off from their neighbours: `read_data(data.values, data.sites)`
    names them.

    Parameters
    ----------
    path
        A copy of COprcp.rda. Without it the file (0.5 MB) is downloaded once. Either way its
        hash is checked.
    cache
        The folder to keep the download in; by default the user's cache folder.

    Returns
    -------
    StationData
        With the stations' coordinates and elevations.

    Examples
    --------
    >>> jp.datasets.colorado_rainfall("elsewhere.rda")  # with no path, it is downloaded
    Traceback (most recent call last):
    ValueError: ...elsewhere.rda...
    """
    path = _download(cache) if path is None else Path(path)
    if not path.is_file():
        raise ValueError(f"There is no file {path}.")
    check_size(path.name, path.stat().st_size)
    if hashlib.sha256(path.read_bytes()).hexdigest() != _COLORADO_SHA256:
        raise ValueError(f"{path} is not the COprcp.rda of evgam 1.0.0: its SHA-256 hash differs.")
    return _read_colorado(path)

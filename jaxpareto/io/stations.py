"""The table of stations: names, coordinates and whatever else is known of them."""

import contextlib
import os
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from jaxpareto.common.checks import check_choice
from jaxpareto.common.types import Source
from jaxpareto.coordinates.sites import Sites
from jaxpareto.io.cells import read_cells
from jaxpareto.io.parsing import find_column, heading_key, match_names, to_numbers

ID_KEYS = (
    "id",
    "stationid",
    "siteid",
    "station",
    "site",
    "code",
    "gauge",
    "stn",
    "stationname",
    "name",
)
_LON, _LAT = ("lon", "longitude", "long", "lng"), ("lat", "latitude")
_X, _Y = ("x", "easting", "east", "xkm", "xm"), ("y", "northing", "north", "ykm", "ym")


def has_coordinates(row: Iterable) -> bool:
    return any(heading_key(cell) in _LON + _X for cell in row)


def station_frame(source: Source, encoding: str | None, sheet: str | None) -> pd.DataFrame:
    """A file or data frame of stations, with any meaningful index as a column."""
    if isinstance(source, str | os.PathLike):
        return read_cells(source, has_coordinates, encoding, sheet)
    if not isinstance(source, pd.DataFrame):
        raise ValueError(
            f"sites must be a file, a data frame or a Sites, not {type(source).__name__}. For "
            "an array of planar coordinates use Sites(coords)."
        )
    if isinstance(source.index, pd.RangeIndex) or source.index.name in source.columns:
        return source
    return source.rename_axis(source.index.name or "station").reset_index()


def id_column(frame: pd.DataFrame, labels: Iterable = ()) -> Hashable | None:
    """The column that names the stations: the one in which most `labels` are found."""
    known = [column for key in ID_KEYS if (column := find_column(frame, [key])) is not None]
    coordinates = [find_column(frame, keys) for keys in (_LON, _LAT, _X, _Y)]
    others = [column for column in frame.columns if column not in known + coordinates]
    hits = {c: sum(place >= 0 for place in match_names(labels, frame[c])) for c in known + others}
    best = max(hits, key=hits.__getitem__, default=None)
    if best is not None and (hits[best] or known):
        return best
    return others[0] if others and frame.columns[0] == others[0] else None


def _looks_like_degrees(xy: np.ndarray) -> bool:
    """Within the range of degrees, and further from the origin than the sites are wide."""
    fits = np.abs(xy).max(axis=0).min() <= 90 and np.abs(xy).max() <= 360
    return bool(fits and np.abs(xy.mean(axis=0)).max() > np.ptp(xy, axis=0).max() > 0)


def locate(
    frame: pd.DataFrame, column: Hashable, coordinates: str | None, decimal: str | None
) -> tuple[Sites, pd.DataFrame]:
    """The sites in `frame`, named by `column`, and their table with numbers as numbers."""
    if coordinates is not None:
        check_choice("coordinates", coordinates, ("lonlat", "planar"))
    if frame.columns.has_duplicates:
        raise ValueError(
            f"The stations have two columns {frame.columns[frame.columns.duplicated()][0]!r}."
        )
    degrees, planar = (
        [find_column(frame, keys) for keys in pair] for pair in ((_LON, _LAT), (_X, _Y))
    )
    on_globe = None not in degrees and (coordinates != "planar" or None in planar)
    if not on_globe and None in planar:
        raise ValueError(
            "The stations need columns lon and lat, or x and y. Their columns are "
            f"{list(map(str, frame.columns))}."
        )
    xy = to_numbers(frame[degrees if on_globe else planar], decimal)
    if coordinates is None and not on_globe and _looks_like_degrees(xy):
        raise ValueError(
            f"The columns {planar[0]} and {planar[1]} look like degrees, not planar coordinates. "
            'Give coordinates="lonlat" or "planar" (--coordinates).'
        )
    names = None if column is None else [str(name).strip() for name in frame[column]]
    lonlat = coordinates == "lonlat" or (on_globe and coordinates is None)
    sites = Sites.from_lonlat(xy[:, 0], xy[:, 1], names) if lonlat else Sites(xy, names)

    table = frame.drop(columns=[] if column is None else [column])
    for name in table.columns:
        with contextlib.suppress(ValueError):  # a column of text stays text
            table[name] = to_numbers(table[[name]], decimal)[:, 0]
    return sites, table.set_axis(pd.Index(names or range(len(table)), name="station"))


def read_sites(
    source: Source,
    *,
    coordinates: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> tuple[Sites, pd.DataFrame]:
    """Places from a file or data frame, and their table. The options are those of `read_data`.

    Parameters
    ----------
    source
        A CSV or Excel file, or a data frame.
    coordinates, encoding, decimal, sheet
        As in `read_data`.

    Returns
    -------
    tuple
        The `Sites`, and the table with any further columns.

    Examples
    --------
    >>> stations = pd.DataFrame({"id": ["a", "b"], "lon": [8.5, 8.7], "lat": [47.4, 47.5]})
    >>> jp.read_sites(stations)[0].names
    ('a', 'b')
    """
    frame = station_frame(source, encoding, sheet)
    return locate(frame, id_column(frame), coordinates, decimal)

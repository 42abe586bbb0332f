"""The table of stations: names, coordinates and whatever else is known of them."""

import contextlib
import dataclasses
import re
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxpareto.common.checks import option_error, warn
from jaxpareto.common.labels import as_pandas
from jaxpareto.common.types import Source
from jaxpareto.coordinates.sites import Sites
from jaxpareto.io import services
from jaxpareto.io.cells import is_workbook, parquet_frame, text_cells, workbook_cells
from jaxpareto.io.files import File, are_paths, files_of
from jaxpareto.io.options import Options
from jaxpareto.io.parsing import (
    find_column,
    find_columns,
    heading_key,
    match_names,
    name_key,
    to_numbers,
    where,
)
from jaxpareto.io.text import text_of

_ID_KEYS = (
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
#: The headings of a column of elevations, and the names of a terrain model's variable.
ELEVATION = (
    *("elevation", "elev", "altitude", "alt", "height", "elevationm", "elevm", "altitudem"),
    *("alti", "stationshoehe", "orography", "orog", "surfacealtitude", "dem"),
)
_OTHER_IDS = (
    r"(station|site|gauge|gage|stn|sta|(monitoring)?location|wmo)s?(id|no|nr|num|number|code|name)?"
    r"|station(abbr|snummer)|.*stationnumber|climateid(entifier)?|srcid|numposte|estacaocodigo"
)


def _spellings(*words: str) -> tuple[str, ...]:
    """These headings, also as in LAT_GAGE, gauge_lat or lat_dd."""
    forms = [
        "{}",
        "{}gage",
        "{}gauge",
        "gage{}",
        "gauge{}",
        "station{}",
        "site{}",
        "dec{}",
        "{}dd",
        "{}deg",
    ]
    return tuple(form.format(word) for form in forms for word in words)


LON = (*_spellings("lon", "longitude", "long", "lng"), "geolaenge", "geogrlaenge", "declongva")
LAT = (*_spellings("lat", "latitude"), "geobreite", "geogrbreite", "declatva")
X, Y = ("x", "easting", "east", "xkm", "xm"), ("y", "northing", "north", "ykm", "ym")
COORDINATE_KEYS = LON + LAT + X + Y

_ANGLE = re.compile(
    r"([nsew]?)\s*([-+]?)(\d+(?:\.\d+)?)(?:[^\d.nsew]+(\d+(?:\.\d+)?))?"
    r"(?:[^\d.nsew]+(\d+(?:\.\d+)?))?[^\w]*([nsew]?)"
)


def has_coordinates(row: Iterable) -> bool:
    return any(heading_key(cell) in LON + X for cell in row)


def stations_in(file: File, options: Options) -> pd.DataFrame:
    """The table of stations in one file."""
    if file.mark.startswith(b"PAR1"):
        return station_frame(parquet_frame(file), options)
    if is_workbook(file):
        return workbook_cells(file, has_coordinates, options)
    text = text_of(file, options.encoding)
    listed = services.station_list(text, file.name)
    return text_cells(text, file.name, has_coordinates) if listed is None else listed


def station_frame(source: Source, options: Options) -> pd.DataFrame:
    """A file or data frame of stations, with any meaningful index as a column."""
    if are_paths(source):
        files = files_of(source)
        if len(listed := [file for file in files if file.lists_stations or len(files) == 1]) != 1:
            raise ValueError(f"sites must be one file, not {[file.name for file in files[:5]]}.")
        return stations_in(listed[0], options)
    if not isinstance(source := as_pandas(source, date_index=False), pd.DataFrame):
        raise ValueError(
            f"sites must be a file, a data frame or a Sites, not {type(source).__name__}. For "
            "an array of planar coordinates use Sites(coords)."
        )
    index = source.index
    if index.name in source.columns or (
        index.name is None and index.equals(pd.RangeIndex(len(index)))
    ):
        return source
    is_left_over = index.dtype.kind == "i" and bool(id_columns(source))  # from choosing some rows
    return source.rename_axis(index.name or ("" if is_left_over else "station")).reset_index()


def with_marked(stations: pd.DataFrame, labels: Iterable) -> pd.DataFrame:
    """`stations`, with any rows that were taken for comments but name a column of the values."""
    wanted = set(map(str, labels))
    rows = {line: row for line, row in stations.attrs.get("marked", {}).items() if row[0] in wanted}
    if not rows:
        return stations
    marked = pd.DataFrame(list(rows.values()), list(rows), stations.columns, object)
    whole = pd.concat([stations, marked]).sort_index()
    whole.attrs = stations.attrs
    return whole


def is_unheaded(column: Hashable) -> bool:
    """Whether a column is the one in which R or pandas writes the names or numbers of the rows."""
    return heading_key(column) in ("", "unnamed0")


def columns_for(names: Iterable[str], headings: Iterable[str]) -> dict[str, str]:
    """The heading of each covariate of these `names` that has one. An elevation has many."""
    known = {heading_key(heading): heading for heading in reversed(list(headings))}
    found = {}
    for name in names:
        keys = heading_key(name), *(ELEVATION if heading_key(name) in ELEVATION else ())
        matches = [known[key] for key in keys if key in known]
        if matches:
            found[name] = matches[0]
    return found


def id_columns(frame: pd.DataFrame) -> list:
    """The columns whose headings say that they name stations, the likeliest first."""
    known = [column for key in _ID_KEYS if (column := find_column(frame, [key])) is not None]
    return known + [column for column in find_columns(frame, _OTHER_IDS) if column not in known]


def id_column(frame: pd.DataFrame, labels: Iterable = ()) -> Hashable | None:
    """The column that names the stations: the one in which most `labels` are found.

    Numbers of rows count only if no other column does as well.
    """
    known, labels = id_columns(frame), list(labels)
    others = [c for c in frame.columns if c not in known and heading_key(c) not in COORDINATE_KEYS]
    order = known + sorted(others, key=is_unheaded)
    hits = {c: sum(place >= 0 for place in match_names(labels, frame[c])) for c in order if labels}
    best = max(hits, key=hits.__getitem__, default=known[0] if known else None)
    if known and best is not None and is_unheaded(best) and str(frame[best].iloc[0]).isdigit():
        warn(
            f"The values are matched to the numbers in the stations' first column, which has no "
            f"heading, as none is named like those under {known[0]!r}. If those numbers are ids, "
            "head them id."
        )
    if best is not None and (hits.get(best) or known):
        return best
    return others[0] if others and frame.columns[0] == others[0] else None


def _degrees(frame: pd.DataFrame, decimal: str | None) -> np.ndarray:
    """(D, 2) from columns of longitude and latitude, which may have minutes, seconds and a side."""
    try:
        return to_numbers(frame, decimal, None)
    except ValueError:
        if not frame.astype(str).stack().str.contains(r"(?i)[nsew]|\d[^\d.,]+\d").any():
            raise
    angles = np.empty(frame.shape)
    for (row, column), cell in np.ndenumerate(frame.to_numpy(object)):
        text = (
            name_key(str(cell).replace("\u00ba", "\u00b0")).replace(",", ".").replace("\u2212", "-")
        )
        parts = _ANGLE.fullmatch(text)
        side, sizes = (
            (parts[1] + parts[6], [float(p or 0) for p in parts.group(3, 4, 5)])
            if parts
            else ("", [])
        )
        if (
            not parts
            or side not in ("", *("ew", "ns")[column])
            or (side and parts[2] == "-")
            or max(sizes[1:]) > 60
        ):
            raise ValueError(
                f"{where(frame, row, column)} is not a {('longitude', 'latitude')[column]}. Write "
                f"it as -8.5, or as 8\u00b030'{'WS'[column]}."
            )
        sign = -1 if parts[2] == "-" or side in ("w", "s") else 1
        angles[row, column] = sign * np.dot(sizes, [1, 1 / 60, 1 / 3600])
    return angles


def _looks_like_degrees(xy: np.ndarray) -> bool:
    """Within the range of degrees, and further from the origin than the sites are wide."""
    fits = np.abs(xy).max(axis=0).min() <= 90 and np.abs(xy).max() <= 360
    return bool(fits and np.abs(xy.mean(axis=0)).max() > np.ptp(xy, axis=0).max() > 0)


def locate(frame: pd.DataFrame, column: Hashable, options: Options) -> tuple[Sites, pd.DataFrame]:
    """The sites in `frame`, named by `column`, and their table with numbers as numbers."""
    coordinates, decimal = options.coordinates, options.decimal
    if frame.columns.has_duplicates:
        raise ValueError(
            f"The stations have two columns {frame.columns[frame.columns.duplicated()][0]!r}."
        )
    degrees, planar = ([find_column(frame, keys) for keys in pair] for pair in ((LON, LAT), (X, Y)))
    on_globe = None not in degrees and (coordinates != "planar" or None in planar)
    if not on_globe and None in planar:
        raise ValueError(
            "The stations need columns lon and lat, or x and y. Their columns are "
            f"{list(map(str, frame.columns))}."
        )
    xy = _degrees(frame[degrees], decimal) if on_globe else to_numbers(frame[planar], decimal, None)
    if coordinates is None and not on_globe and _looks_like_degrees(xy):
        raise option_error(
            f"The columns {planar[0]} and {planar[1]} look like degrees, not planar coordinates. "
            'Give coordinates="lonlat" or "planar" (--coordinates).',
            "coordinates",
        )
    names = None if column is None else [str(name).strip() for name in frame[column]]
    lonlat = coordinates == "lonlat" or (on_globe and coordinates is None)
    sites = Sites.from_lonlat(xy[:, 0], xy[:, 1], names) if lonlat else Sites(xy, names)

    table = frame.drop(columns=[] if column is None else [column])
    for name in table.columns:
        with contextlib.suppress(ValueError):  # a column of text stays text
            table[name] = to_numbers(table[[name]], decimal)[:, 0]
    table[degrees if on_globe else planar] = xy
    table.attrs = {}
    return sites, table.set_axis(pd.Index(names or range(len(table)), name="station"))


class SiteTable(NamedTuple):
    """Places, and the table that they were read from."""

    sites: Sites
    table: pd.DataFrame

    @property
    def lonlat(self) -> np.ndarray:
        """(D, 2) the degrees of the `sites`."""
        return self.sites.lonlat


def read_sites(
    source: Source,
    *,
    coordinates: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> SiteTable:
    """Places from a file or data frame, and their table. The options are those of `read_data`.

    Parameters
    ----------
    source
        A CSV, Excel or Parquet file, a weather service's list of stations, or a data frame.
    coordinates, encoding, decimal, sheet
        As in `read_data`.

    Returns
    -------
    tuple
        The `sites`, and the `table` with any further columns. Its `lonlat` is that of the sites.

    Examples
    --------
    >>> stations = pd.DataFrame({"id": ["a", "b"], "lon": [8.5, 8.7], "lat": [47.4, 47.5]})
    >>> jp.read_sites(stations)[0].names
    ('a', 'b')
    """
    options = Options(coordinates=coordinates, encoding=encoding, decimal=decimal, sheet=sheet)
    frame = station_frame(source, dataclasses.replace(options, sheet_flag="--sites-sheet"))
    return SiteTable(*locate(frame, id_column(frame), options))

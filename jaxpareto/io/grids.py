"""Where the cells of a grid are, and which cells of several files are the same."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
import scipy

from jaxpareto.common.checks import warn
from jaxpareto.coordinates.sites import Sites
from jaxpareto.io.options import Record
from jaxpareto.io.parsing import find_column, heading_key
from jaxpareto.io.stations import LAT, LON, X, Y, id_columns

#: Places within so many degrees are the same, as one file may have them in float32.
SAME_DEGREES = 1e-4

#: A table of sites may round its coordinates so many times more.
ROUNDED_PLACES = 100


def _directions(lon: Any, lat: Any) -> np.ndarray:
    a, b = np.radians(lon), np.radians(lat)
    return np.stack([np.cos(b) * np.cos(a), np.cos(b) * np.sin(a), np.sin(b)], axis=-1)


def rotated_axes(source: Any, key: str) -> tuple[dict | None, dict[str, Any]]:
    """The attributes of a variable's rotated pole, if it has one, and the names of the coordinates
    that hold its rotated "lon" and "lat"."""
    array = source[key]
    named = str((array.encoding | array.attrs).get("grid_mapping", "")).replace(":", " ").split()
    poles = [
        one.attrs
        for name, one in source.variables.items()
        if one.attrs.get("grid_mapping_name") == "rotated_latitude_longitude"
        and (name in named or not named)
    ]
    axes = {}
    for side, usual in (("lon", (*LON, "rlon", "x")), ("lat", (*LAT, "rlat", "y"))):
        for name, one in source.variables.items():
            stated = str(one.attrs.get("standard_name")).startswith(f"grid_{side}")
            # On a rotated grid, a true longitude or latitude varies along both dimensions.
            implied = poles and one.dims == (name,) and heading_key(name) in usual
            if set(one.dims) <= set(array.dims) and (stated or implied):
                axes[side] = name
    return poles[0] if poles else None, axes


def true_places(pole: dict, lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The true longitude and latitude of rotated ones, by CF's `rotated_latitude_longitude`."""
    try:
        east, north = (float(pole[f"grid_north_pole_{one}"]) for one in ("longitude", "latitude"))
    except KeyError as error:
        raise ValueError(f"The grid has a rotated pole, but its mapping lacks {error}.") from None
    up, towards_north = _directions(east, north), _directions(east, north + 90)
    axes = np.array([towards_north, np.cross(up, towards_north), up])
    x, y, z = (_directions(lon - float(pole.get("north_pole_grid_longitude", 0)), lat) @ axes).T
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def _points(stations: pd.DataFrame) -> tuple[np.ndarray, float]:
    """Points whose distance tells whether two places are the same, and the distance that does."""
    for lon_keys, lat_keys in ((LON, LAT), (X, Y)):
        if None not in (columns := [find_column(stations, keys) for keys in (lon_keys, lat_keys)]):
            xy = stations[columns].to_numpy(float)
            if lon_keys is X:
                return xy, 3e-7 * np.nanmax(np.abs(xy))
            around = np.degrees(_directions(xy[:, 0], 0 * xy[:, 0])[:, :2])
            return np.column_stack([around, xy[:, 1]]), SAME_DEGREES
    return np.full((len(stations), 1), np.nan), 0.0


def _matches(points: np.ndarray, known: np.ndarray, reach: float) -> np.ndarray:
    """The position of each of the `points` among the `known` ones, or -1."""
    if points.shape == known.shape and np.array_equal(points, known, equal_nan=True):
        return np.arange(len(points))
    usable, placed = (np.flatnonzero(np.isfinite(one).all(axis=1)) for one in (known, points))
    distance, nearest = scipy.spatial.KDTree(known[usable]).query(points[placed])
    found = np.full(len(points), -1)
    found[placed[distance <= reach]] = usable[nearest[distance <= reach]]
    return found


def _refuse_swaps(record: Record, first: Record, found: np.ndarray) -> None:
    assert record.labels is not None and first.labels is not None
    there = first.labels[found]
    if (
        swapped := (found >= 0) & (there != record.labels) & record.labels.isin(first.labels)
    ).any():
        raise ValueError(
            f"The station {record.labels[swapped][0]!r} of {record.name} is where {first.name} has "
            f"{there[swapped][0]!r}. Give each station one name in all files."
        )


def _relabelled(record: Record, labels: pd.Index) -> Record:
    assert record.labels is not None and record.columns is not None and record.stations is not None
    columns = labels[record.labels.get_indexer(record.columns.astype(str))]
    stations = record.stations.drop(columns=id_columns(record.stations)).assign(id=labels)
    return dataclasses.replace(record, columns=columns, stations=stations)


def _warn_of_new_places(record: Record, first: Record, new: np.ndarray) -> None:
    """Tiles of one grid lie side by side, and share their dates."""
    if record.seconds is None or first.seconds is None:
        return
    if new.any() and not np.isin(record.seconds, first.seconds).any():
        warn(
            f"{new.sum()} of the {len(new)} places in {record.name} are not in {first.name}. They "
            "become stations of their own, with no values on its dates. If the grids differ, put "
            "the files on one grid."
        )


def matched_by_place(records: list[Record]) -> list[Record]:
    """The `records`, in which cells and stations that only have numbers get that of their place.

    The numbers are those of the first file, and further places count on from there.
    """
    placed = {i: one.labels for i, one in enumerate(records) if one.labels is not None}
    if len(placed) < 2:
        return records
    records, first = list(records), records[min(placed)]
    (known, reach), names = _points(first.stations), placed[min(placed)]
    by_name = not any(records[number].numbered for number in placed)
    for number, labels in placed.items():
        record = records[number]
        if (points := _points(record.stations)[0]).shape[1] != known.shape[1]:
            raise ValueError(
                f"{first.name} and {record.name} have different kinds of coordinates, so their "
                "places cannot be matched. Read them apart."
            )
        found = _matches(points, known, reach)
        if by_name:
            _refuse_swaps(record, first, found)
            continue
        _warn_of_new_places(record, first, new := found < 0)
        added = labels[new]
        if record.numbered or added.isin(names).any():
            start = 1 + max((int(name) for name in names if name.isdigit()), default=-1)
            added = pd.Index(np.arange(start, start + new.sum()).astype(str))
        found[new] = len(names) + np.arange(new.sum())
        known, names = np.vstack([known, points[new]]), names.append(added)
        records[number] = _relabelled(record, names[found])
    return records


def named_by_place(table: pd.DataFrame, own: pd.DataFrame, sites: Sites) -> pd.DataFrame:
    """`table`, whose columns only count its `own` stations, with the names of the `sites` there.

    Unless each of them has such a site, it is left as it is.
    """
    if sites.names is None or not sites.located or not id_columns(own):
        return table
    if sites.frame is None:
        given = pd.DataFrame(np.asarray(sites.coords)[:, :2]).rename(columns={0: "x", 1: "y"})
    else:
        given = pd.DataFrame(sites.lonlat, columns=["lon", "lat"])
    labels = pd.Index(own[id_columns(own)[0]].astype(str))
    rows = labels.get_indexer(table.columns.astype(str))
    points, reach = _points(own.iloc[rows])
    known = _points(given)[0]
    if rows.min() < 0 or points.shape[1] != known.shape[1]:
        return table
    found = _matches(points, known, ROUNDED_PLACES * reach)
    if found.min() < 0 or len(set(found)) < len(found):
        return table
    return table.set_axis([sites.names[place] for place in found], axis=1)

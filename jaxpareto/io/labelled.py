"""xarray objects and NetCDF files, by the CF conventions."""

import dataclasses
import re
from typing import Any

import numpy as np
import pandas as pd

from jaxpareto.common.checks import needs_extra, option_error
from jaxpareto.io import cf, grids, reanalyses
from jaxpareto.io.files import File, check_size
from jaxpareto.io.missing_codes import refuse_codes
from jaxpareto.io.options import Options, Record
from jaxpareto.io.parsing import find_column, heading_key, match_names, to_numbers
from jaxpareto.io.services import LacksVariable, choose
from jaxpareto.io.simulated import with_time_axis
from jaxpareto.io.stations import COORDINATE_KEYS, LAT, has_coordinates, id_columns

_NOT_SPACE = "realization|ens(emble)?(member)?|member(id)?|number|run|p?lev(el)?"
_NOT_SPACE += "|height|depth|pressure|expver|model|scenario"


def _variable(source: Any, variable: str | None, name: str) -> str:
    """The one that holds the values: no bounds, flags or coordinates, unless it is asked for."""
    links = ("bounds", "climatology", "ancillary_variables", "coordinates")
    linked = " ".join(
        str((v.encoding | v.attrs).get(key, "")) for v in source.variables.values() for key in links
    )
    numeric = {
        key: one
        for key, one in source.data_vars.items()
        if one.ndim and one.dtype.kind in "fiub" and not re.search("bnds|bounds", str(key))
    }
    if variable is not None and variable in numeric:
        return variable
    plain = {
        key: one
        for key, one in numeric.items()
        if key not in linked.split()
        and not (cf.axis_of(key, one) or cf.is_time(one) or "flag_meanings" in one.attrs)
    }
    timed = {v.dims[0] for v in source.variables.values() if cf.is_time(v)}
    plain = {key: one for key, one in plain.items() if timed & set(one.dims)} or plain
    placed = {
        dim for key, v in source.variables.items() if cf.axis_of(key, v) for dim in v.dims
    } - timed
    plain = {key: one for key, one in plain.items() if placed & set(one.dims)} or plain
    return choose(
        [key for key, one in plain.items() if one.ndim > 1] or list(plain), variable, name
    )


def _selected(source: Any, select: Any) -> Any:
    for dim, wanted in (select or {}).items():
        if dim not in source.dims:
            raise ValueError(f"select names {dim!r}, but the dimensions are {list(source.dims)}.")
        labels = _labels(source[dim].to_numpy())
        number = pd.to_numeric(str(wanted), "coerce")
        close = np.isclose(pd.to_numeric(pd.Series(labels), "coerce"), number, rtol=1e-6, atol=0)
        if len(places := np.flatnonzero(close | (np.array(labels, str) == str(wanted)))) != 1:
            raise ValueError(f"select gives {dim}={wanted}, but its values are {labels[:12]}.")
        source = source.isel({dim: places[0]})
    return source


def _labels(values: np.ndarray) -> list:
    texts = [
        one.decode(errors="replace") if isinstance(one, bytes) else one
        for one in values.ravel().tolist()
    ]
    return [one.strip("\0 ") if isinstance(one, str) else one for one in texts]


def _space(source: Any, array: Any, time: str) -> list:
    """The dimensions that run over places. Any other must have one entry."""
    dims = [dim for dim in array.dims if dim != time]
    placing = [
        v for key, v in source.variables.items() if cf.axis_of(key, v) or "cf_role" in v.attrs
    ]
    space = [dim for dim in dims if any(dim in v.dims for v in placing)]
    space = space or [dim for dim in dims if not re.fullmatch(_NOT_SPACE, heading_key(dim))]
    if len(space) > 1 and (stations := id_columns(pd.DataFrame(columns=space))):
        space = stations[:1]
    space = [dim for dim in space if array.sizes[dim] > 1] if len(space) > 2 else space
    if extra := [dim for dim in dims if dim not in space[-2:] and array.sizes[dim] > 1]:
        labels = _labels(source[extra[0]][:12].to_numpy())
        raise option_error(
            f"The values have a further dimension, {extra[0]!r}, such as the members of an "
            "ensemble "
            f"or levels: {labels}. Choose one with select={{{extra[0]!r}: {labels[0]!r}}} "
            f"(--select {extra[0]}={labels[0]}).",
            "select",
        )
    return space


def _stations(
    source: Any, variable: str, sizes: dict, known: list
) -> tuple[pd.DataFrame, str | None]:
    """All that is said of each place, and the column that names them."""
    pole, axes = grids.rotated_axes(source, variable)
    rotated = {key: f"rotated_{side}" for side, key in axes.items()}
    table, names = pd.DataFrame(index=range(int(np.prod(list(sizes.values()))))), []
    # Coordinates that say what they are come before those that are only named so.
    for key, one in sorted(
        source.variables.items(), key=lambda item: "standard_name" not in item[1].attrs
    ):
        is_name = one.attrs.get("cf_role") == "timeseries_id" or str(
            one.attrs.get("standard_name")
        ).startswith("platform_")
        axis = rotated.get(key) or cf.axis_of(key, one)
        if not set(one.dims) <= set(sizes) or not (one.ndim or axis or is_name or not sizes):
            continue
        one = one.to_base_variable().set_dims(sizes)
        is_number = one.dtype.kind == "f" or (axis and one.dtype.kind in "iu")
        heading = (
            axis
            if axis
            and axis not in table
            and heading_key(key) not in ("lon", "lat", "longitude", "latitude")
            else key
        )
        heading = rotated.get(key, heading)
        table[heading] = cf.unpacked(one, []).ravel() if is_number else _labels(one.to_numpy())
        names += [heading] * is_name
    if pole is not None and len(axes) == 2 and find_column(table, LAT) is None:
        table["lon"], table["lat"] = grids.true_places(
            pole, *table[list(rotated.values())].to_numpy().T
        )
    if len(sizes) == 2:
        return table.assign(id=table.index), "id"
    whole = [c for c in table if table[c].dtype.kind != "f" or (table[c] % 1 == 0).all()]
    counters = [c for c in whole if table[c].tolist() == list(table.index)]
    texts = [c for c in whole if table[c].dtype.kind not in "fiub" and table[c].is_unique]
    headed = [
        c
        for c in id_columns(table) + list(sizes)
        if c in whole and not cf.axis_of(c, source.variables.get(c, source))
    ]
    options = names + sorted(headed + texts, key=counters.__contains__)
    column = max(
        options,
        key=lambda c: min(match_names(table[c], known)) >= 0 and c not in counters,
        default=None,
    )
    if column is not None and table[column].dtype.kind == "f":
        table[column] = table[column].astype(int)
    return table, column


def labelled_record(source: Any, options: Options, known: list, name: str = "") -> Record:
    """The values of a data set or a data array. The empty cells of a grid are left out."""
    if not hasattr(source, "data_vars"):
        source = source.to_dataset(name=source.name or "values")
    source = _selected(with_time_axis(source), options.select)
    try:
        key = _variable(source, options.variable, name or "The data set")
    except LacksVariable as error:
        if times := [one for one in source.variables.values() if cf.is_time(one)]:
            error.seconds = cf.decode_times(times[0].to_numpy(), times[0], options)[0]
        raise
    array, record = source[key].variable, Record(np.empty(0), None, name=name, variable=str(key))
    if name:
        check_size(
            f"{key} in {name}", array.size * max(array.dtype.itemsize, 4), "Cut out a region"
        )
    dim, time = cf.time_of(source, array)
    if any(
        {"sample_dimension", "instance_dimension"} & set(v.attrs) for v in source.variables.values()
    ):
        raise ValueError(
            "The values are a ragged array. Give them the dimensions time and station."
        )
    versions = [one for one in array.dims if one == "expver" and array.sizes[one] > 1]
    space = _space(source, array.isel(dict.fromkeys(versions, 0)), dim)
    kept = *versions, dim, *space
    source = source.isel({other: 0 for other in array.dims if other not in kept})
    array = source[key].variable.transpose(*kept)
    if not array.size:
        raise ValueError(f"{key} has no values.")
    if time is not None:
        record.seconds, record.calendar = cf.decode_times(time.to_numpy(), time, options)
        bounds = source.variables.get((time.encoding | time.attrs).get("bounds"))
        if bounds is not None and np.array_equal(bounds.to_numpy()[:, -1], time.to_numpy()):
            daily = len(np.unique(record.seconds // 86400)) == len(record.seconds)
            record.seconds = (
                cf.decode_times(bounds.to_numpy()[:, 0], time, options)[0]
                if daily
                else record.seconds
            )
            record.ends_period = not daily
            record.notes += [
                "Each time ends its period, and the row is dated by the start."
            ] * daily
        elif bounds is None and (period := reanalyses.period_of(source, key)):
            record.ends_period = True
            # The daily statistics of the Climate Data Store say by how much they moved the days.
            record.accumulated = period == "accumulation" and "time_shift" not in time.attrs

    stations, column = _stations(source, key, {one: array.sizes[one] for one in space}, known)
    values = cf.unpacked(array, record.notes)
    if versions:
        values = reanalyses.merged_versions(values, _labels(source["expver"].to_numpy()))
        record.notes.append("The versions along expver do not overlap, and are merged.")
    frame = pd.DataFrame(values.reshape(len(values), -1), copy=False)
    if column is not None:
        frame.columns = stations[column].astype(str).tolist()
    if len(space) == 2 and (latitude := find_column(stations, ["lat", "latitude"])) is not None:
        poles = stations[latitude].where(stations[latitude].abs() == 90)  # each is one place
        frame.loc[:, (poles.duplicated() & poles.notna()).to_numpy()] = np.nan
    if len(space) == 2 and (empty := frame.isna().all()).any():
        frame = frame.loc[:, ~empty]
        record.notes.append(
            f"{empty.sum()} cells of the grid are empty or repeat a pole, and are left out."
        )
    record.values, record.units = (
        to_numbers(frame, na_values=options.na_values),
        str(array.attrs.get("units", "")),
    )
    if not options.keep_codes:
        refuse_codes(frame, record.values)
    places = stations[[one for one in stations if heading_key(one) in COORDINATE_KEYS]]
    if len(space) == 1 and has_coordinates(places.columns) and places.duplicated().any():
        record.notes.append(
            "Some stations have the same coordinates in the data set, so none are used."
        )
    elif has_coordinates(places.columns):
        record.stations = stations if column is not None else stations.assign(id=stations.index)
        if space:
            record.labels = pd.Index(record.stations[column or "id"].astype(str))
            counts = (np.arange(start, start + len(stations)).astype(str) for start in (0, 1))
            record.numbered = any(record.labels.tolist() == one.tolist() for one in counts)
    if column is None and not space and name:
        return dataclasses.replace(record, columns=pd.Index([key]), one_station=True, stations=None)
    return dataclasses.replace(record, columns=frame.columns)


def netcdf_record(file: File, options: Options, known: list) -> Record:
    """The values of a NetCDF file, of which nothing large is read before its size is known."""
    try:
        import xarray
    except ImportError:
        raise needs_extra("Reading NetCDF", "netcdf") from None
    raw: dict[str, Any] = dict.fromkeys(
        ("mask_and_scale", "decode_times", "decode_timedelta", "create_default_indexes"), False
    )
    content: Any = file.open() if isinstance(file.content, bytes) else file.content
    try:
        source = xarray.open_dataset(content, **raw)
    except Exception as error:  # each engine has its own errors for a damaged file
        raise ValueError(f"{file.name} is not a readable NetCDF file: {error}") from None
    with source:
        try:
            return labelled_record(source, options, known, file.name)
        except OSError as error:
            raise ValueError(f"{file.name} is not a readable NetCDF file: {error}") from None

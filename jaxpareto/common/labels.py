"""Labels: when they name stations, and how those of other libraries become those of pandas."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxpareto.common.checks import warn

_WHOLE_NUMBER = re.compile(r"\s*(\d+)(\.0*)?\s*")


class Positions(pd.RangeIndex):
    """The axis of values that came with no labels, which is never taken for names of stations."""


def _station_numbers(names: Sequence) -> list[int]:
    """Those of the `names` that are whole numbers, however they are written."""
    matches = (_WHOLE_NUMBER.fullmatch(str(name)) for name in names)
    return [int(match[1]) for match in matches if match]


def _is_default(labels: pd.Index) -> bool:
    return labels.equals(pd.RangeIndex(len(labels)))


def only_count(labels: pd.Index, names: Sequence) -> bool:
    """Whether `labels` merely count entries, and do not name the stations with these `names`.

    pandas gives a `RangeIndex` to a table with no labels, but also to one whose labels happen to be
    evenly spaced numbers. So a range holds names if each of its numbers is a station. Otherwise
    0, 1, 2, ... counts. Another range, such as a slice leaves, counts only if no station has a
    number for its name.
    """
    if isinstance(labels, Positions):
        return True
    if not isinstance(labels, pd.RangeIndex):
        return False
    numbers = _station_numbers(names)
    if numbers == list(labels) and len(numbers) == len(names):
        # The two readings agree, and only that by position suits names such as "01".
        return list(map(str, labels)) != list(names)
    if set(labels) <= set(numbers):
        return False
    return _is_default(labels) or not numbers


def goes_by_position(what: str, labels: pd.Index, names: Sequence, count: int) -> bool:
    """`only_count` for `count` stations, with a warning if the user may mean the other reading."""
    by_position = only_count(labels, names)
    is_range = isinstance(labels, pd.RangeIndex) and not isinstance(labels, Positions)
    if not is_range or not _is_default(labels) or len(labels) != count:
        return by_position
    shared = [number for number in _station_numbers(names) if number in labels]
    if shared == list(labels):
        return by_position
    if not by_position and labels.name is None:
        warn(
            f"The labels of {what} are 0, 1, ..., and the stations have those names in another "
            "order. They are matched by name. To match them by position, pass an array. To confirm "
            'that they are names, call their axis "station" with rename_axis.'
        )
    if by_position and shared and (0 in shared or labels.name is not None):
        warn(
            f"The labels of {what} are 0, 1, ..., and only some of those are names of stations. "
            "They are matched by position. Label them with the stations' names, or pass an array."
        )
    return by_position


def are_shuffled_positions(labels: pd.Index, count: int) -> bool:
    """Whether `labels` are the numbers from 0 to `count` - 1, in another order."""
    if labels.dtype.kind not in "iu" or isinstance(labels, Positions) or _is_default(labels):
        return False
    return sorted(labels) == list(range(count))


def _axis(array: Any, dim: str) -> pd.Index:
    """The labels along one dimension of an xarray object, which a coordinate of names may hold."""
    own = array.get_index(dim) if dim in array.coords else Positions(array.sizes[dim], name=dim)
    if dim in array.indexes and not own.equals(pd.RangeIndex(len(own))):
        return own
    for one in array.coords.values():
        if one.dims == (dim,) and one.dtype.kind in "USOTM":
            labels = one.to_numpy()
            labels = pd.Index(np.char.decode(labels) if labels.dtype.kind == "S" else labels)
            if labels.is_unique:
                return labels.rename(dim)
    return own


def _is_time(axis: pd.Index) -> bool:
    dated = axis.dtype.kind == "M" or (len(axis) > 0 and hasattr(axis[0], "calendar"))
    return dated or str(axis.name).lower() in ("time", "date", "day", "year")


def _without_row_labels(table: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
    return table.set_axis(Positions(len(table), name=table.index.name))


def _from_xarray(source: Any) -> Any:
    if hasattr(source, "data_vars"):
        tables = [one for one in source.data_vars.values() if one.ndim > 1]
        if len(tables) > 1:
            raise ValueError(
                f"The data set has the variables {[one.name for one in tables]}. Pass one of them."
            )
        if not tables:
            table = source.to_pandas()
            is_unlabelled = len(source.sizes) == 1 and not source.indexes
            return _without_row_labels(table) if is_unlabelled else table
        source = tables[0]
    if source.ndim == 0:
        return source.item()
    if source.ndim > 2:
        raise ValueError(
            f"The values have the dimensions {source.dims}, and a table has two. Read a grid with "
            "read_data, which makes each cell a station."
        )
    axes = [_axis(source, dim) for dim in source.dims]
    if source.ndim == 1:
        return pd.Series(source.to_numpy(), axes[0], name=source.name)
    frame = pd.DataFrame(source.to_numpy(), *axes)
    return frame.T if _is_time(axes[1]) and not _is_time(axes[0]) else frame


def as_pandas(source: Any, date_index: bool = True) -> Any:
    """An xarray, Arrow or polars object, or an array with named fields, as a frame or a series.

    Anything else is passed on. Arrow and polars have no index, so with `date_index` a table's one
    column of dates becomes that.
    """
    library = type(source).__module__.split(".")[0]
    if library == "xarray":
        return _from_xarray(source)
    if library == "polars":  # its own conversion needs pyarrow
        source = source.collect() if hasattr(source, "collect") else source
        if not hasattr(source, "columns"):
            return pd.Series(source.to_numpy(), Positions(len(source)), name=source.name or None)
        source = pd.DataFrame({name: source[name].to_numpy() for name in source.columns})
    elif library == "pyarrow" and hasattr(source, "to_pandas"):
        source = source.to_pandas(date_as_object=False)
    elif isinstance(source, np.ndarray) and source.dtype.names:
        source = pd.DataFrame(source)
    else:
        return source.to_pandas() if hasattr(source, "to_pandas") else source
    if source.index.name is None and _is_default(source.index):
        source = _without_row_labels(source)
    if date_index and isinstance(source, pd.DataFrame):
        dates = [name for name, kind in source.dtypes.items() if kind.kind == "M"]
        return source.set_index(dates[0]) if len(dates) == 1 else source
    return source


def labelled_like(given: Any, values: Any, columns: Any = None) -> Any:
    """`values` (days, D) with the labels of the table `given`, or with other `columns`.

    An xarray table gives one of its kind, any other with labels a data frame, and an array nothing.
    """
    if not isinstance(table := as_pandas(given), pd.DataFrame):
        return values
    frame = pd.DataFrame(np.asarray(values), table.index, columns or table.columns)
    if len(getattr(given, "dims", ())) != 2 or hasattr(given, "data_vars"):
        return frame
    dims = (table.index.name, table.columns.name)
    axes = zip(dims, frame.axes, strict=True)
    coords = {dim: axis.rename(dim) for dim, axis in axes if not isinstance(axis, Positions)}
    return type(given)(frame.to_numpy(), coords, dims).transpose(*given.dims)

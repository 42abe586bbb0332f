"""Tables of other libraries as pandas objects, so that their labels are matched like any others."""

from typing import Any

import numpy as np
import pandas as pd


def _axis(array: Any, dim: str) -> pd.Index:
    """The labels along one dimension of an xarray object, which a coordinate of names may hold."""
    own = array.get_index(dim)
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


def _from_xarray(source: Any) -> Any:
    if hasattr(source, "data_vars"):
        tables = [one for one in source.data_vars.values() if one.ndim > 1]
        if len(tables) > 1:
            raise ValueError(
                f"The data set has the variables {[one.name for one in tables]}. Pass one of them."
            )
        if not tables:
            return source.to_pandas()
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
            return pd.Series(source.to_numpy(), name=source.name or None)
        source = pd.DataFrame({name: source[name].to_numpy() for name in source.columns})
    elif library == "pyarrow" and hasattr(source, "to_pandas"):
        source = source.to_pandas(date_as_object=False)
    elif isinstance(source, np.ndarray) and source.dtype.names:
        source = pd.DataFrame(source)
    else:
        return source.to_pandas() if hasattr(source, "to_pandas") else source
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
    axes = zip((table.index.name, table.columns.name), frame.axes, strict=True)
    coords = [(dim, axis.rename(dim)) for dim, axis in axes]
    return type(given)(frame.to_numpy(), coords).transpose(*given.dims)

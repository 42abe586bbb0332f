"""Checking raw data, and the rank transform."""

from typing import Any

import numpy as np
import pandas as pd

from jaxpareto.common.checks import is_concrete
from jaxpareto.coordinates.sites import Sites


def raw_table(x: Any, sites: Sites | None = None) -> tuple[np.ndarray, Sites]:
    """`x` as a checked (days, D) array, and `sites`, or unlocated sites named like its columns."""
    if not is_concrete(x):
        raise ValueError("x must be concrete data. Transform it outside jit, vmap and grad.")
    if hasattr(x, "to_pandas"):
        x = x.to_pandas()
    if np.ndim(x) != 2 or 0 in np.shape(x):
        raise ValueError(f"x must have shape (days, sites), not {np.shape(x)}.")
    if isinstance(x, pd.DataFrame):
        text = [
            str(name) for name, kind in x.dtypes.items() if not pd.api.types.is_numeric_dtype(kind)
        ]
        if text:
            raise ValueError(
                f"Column {text[0]!r} of x is not numeric. Move dates to the index, or pass the "
                "table through read_data."
            )
    if sites is None:
        named = isinstance(x, pd.DataFrame) and not isinstance(x.columns, pd.RangeIndex)
        sites = Sites.unlocated(x.columns if named else np.shape(x)[1])
    values = np.array(sites.columns("x", x), dtype=float)
    sites.refuse("x", values, np.isinf, "is infinite. Mark a missing value with NaN.")
    if (empty := np.isnan(values).all(axis=0)).any():
        raise ValueError(f"The column of {sites.label(empty.argmax())} is empty. Drop that site.")
    if (constant := np.nanmax(values, axis=0) == np.nanmin(values, axis=0)).any():
        raise ValueError(
            f"The column of {sites.label(constant.argmax())} is constant. Drop that site."
        )
    return values, sites


def dates_of(x: Any) -> pd.DatetimeIndex | None:
    """The dates of the rows of `x`, if it has any."""
    index = getattr(x.to_pandas() if hasattr(x, "to_pandas") else x, "index", None)
    return index if isinstance(index, pd.DatetimeIndex) else None


def pareto_level(quantile: float) -> float:
    """A quantile on the standard Pareto scale, rounded so that 0.95 gives exactly 20."""
    return round(1 / (1 - quantile), 9)


def to_pareto(x: Any) -> Any:
    """Put each column of `x` (days, D) on the standard Pareto scale by ranks.

    The result is 1 / (1 - rank / (n + 1)), where n counts the column's observed values and tied
    ranks are averaged. NaN stays NaN, and a data frame stays a data frame. A vector is one site.
    """
    if np.ndim(x) == 1:
        return to_pareto(np.asarray(x)[:, None])[:, 0]
    frame = pd.DataFrame(raw_table(x)[0])
    after = frame.count().to_numpy() + 1
    y = after / (after - frame.rank().to_numpy())
    return pd.DataFrame(y, x.index, x.columns) if isinstance(x, pd.DataFrame) else y

"""Checking raw data, and the rank transform."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from jaxpareto.common.checks import as_float, is_concrete
from jaxpareto.common.labels import as_pandas, labelled_like
from jaxpareto.common.types import Alike, Table
from jaxpareto.coordinates.calendars import Dates, as_dates
from jaxpareto.coordinates.sites import Sites
from jaxpareto.runtime.arrays import namespace


def raw_table(x: Table, sites: Sites | None = None) -> tuple[np.ndarray, Sites]:
    """`x` as a checked (days, D) array, and `sites`, or unlocated sites named like its columns."""
    if not is_concrete(x):
        raise ValueError("x must be concrete data. Transform it outside jit, vmap and grad.")
    x = as_pandas(x)
    if len(shape := np.asarray(x).shape) != 2 or 0 in shape:
        raise ValueError(f"x must have shape (days, sites), not {shape}.")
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
        columns = x.columns if isinstance(x, pd.DataFrame) else pd.RangeIndex(shape[1])
        sites = Sites.unlocated(shape[1] if columns.equals(pd.RangeIndex(shape[1])) else columns)
    values = np.array(sites.columns("x", x), dtype=float)
    sites.refuse("x", values, np.isinf, "is infinite. Mark a missing value with NaN.")
    if (empty := np.isnan(values).all(axis=0)).any():
        raise ValueError(f"The column of {sites.label(empty.argmax())} is empty. Drop that site.")
    if (constant := np.nanmax(values, axis=0) == np.nanmin(values, axis=0)).any():
        raise ValueError(
            f"The column of {sites.label(constant.argmax())} is constant. Drop that site."
        )
    return values, sites


def as_table(x: Table) -> Table:
    """`x`, with a vector taken as one site."""
    x = as_pandas(x)
    return np.asarray(x)[:, None] if np.ndim(x) == 1 else x


def dates_of(x: Table) -> Dates | None:
    """The dates of the rows of `x`, if it has any."""
    return as_dates(getattr(as_pandas(x), "index", None))


def pareto_level(quantile: float) -> float:
    """A quantile on the standard Pareto scale, rounded so that 0.95 gives exactly 20."""
    return round(1 / (1 - quantile), 9)


def _from_ranks(ranks: Alike) -> Alike:
    xp = namespace(ranks)
    after = xp.sum(~xp.isnan(ranks), axis=0, keepdims=True) + 1
    return after / (after - ranks)


def _average_ranks(values: Array) -> Array:
    ordered = jnp.sort(values)
    below, through = (jnp.searchsorted(ordered, values, side) for side in ("left", "right"))
    return (below + 1 + through).astype(values.dtype) / 2


@jax.jit
def _traced_to_pareto(x: Array) -> Array:
    if x.ndim not in (1, 2) or 0 in x.shape:
        raise ValueError(f"x must have shape (days, sites), not {x.shape}.")
    (x,) = as_float(lax.stop_gradient(x))
    columns = jnp.where(jnp.isnan(x), jnp.inf, x).reshape(len(x), -1)
    ranks = jax.vmap(_average_ranks, 1, 1)(columns).reshape(x.shape)
    y = _from_ranks(jnp.where(jnp.isnan(x), jnp.nan, ranks))
    is_constant = jnp.nanmax(x, axis=0, keepdims=True) == jnp.nanmin(x, axis=0, keepdims=True)
    return jnp.where(jnp.isinf(x) | is_constant, jnp.inf, y)


def to_pareto(x: Table) -> Any:
    """Put each column of `x` (days, D) on the standard Pareto scale by ranks.

    The result is 1 / (1 - rank / (n + 1)), where n counts the column's observed values and tied
    ranks are averaged. NaN stays NaN, and a vector is one site. Labels are kept: an xarray table
    stays one, and a pandas, Arrow or polars table gives a pandas data frame.

    `x` may be traced. An infinite value or a constant column, which would be refused, then
    comes out as inf. That makes a likelihood -inf.

    Parameters
    ----------
    x : (days, D)
        Values in the data's units; NaN is missing.

    Returns
    -------
    Array or DataFrame
        Shaped like `x`.

    Examples
    --------
    >>> jp.to_pareto([3.0, 7.0, 5.0]).round(2).tolist()
    [1.33, 4.0, 2.0]
    """
    if not is_concrete(x):
        if isinstance(x, Mapping):
            raise ValueError("A traced x must be an array (days, sites), and not a dictionary.")
        return _traced_to_pareto(jnp.asarray(x))
    if np.ndim(table := as_pandas(x)) == 1:
        return to_pareto(as_table(table))[:, 0]
    frame = pd.DataFrame(raw_table(table)[0])
    return labelled_like(x, _from_ranks(frame.rank().to_numpy()))

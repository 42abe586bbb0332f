"""What is known of places besides their coordinates, such as their elevation."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxpareto.common.checks import option_error
from jaxpareto.common.labels import as_pandas
from jaxpareto.common.types import Table
from jaxpareto.coordinates.covariates import check_independent
from jaxpareto.coordinates.sites import Sites, covariate_frame

#: Values that stand for no data in many tables and terrain models, and that no land on Earth has.
NO_DATA = (-999, -999.9, -9999, -32767, -32768, -99999)


def refuse_no_data(sites: Sites, name: str) -> None:
    """Refuse a covariate that is a code for a missing value at some of the `sites`."""
    assert sites.covariates is not None
    problem = "is a code for a missing value. Give the true value, or leave that place out."
    values = sites.covariates[name]
    sites.refuse(f"The covariate {name!r}", values, lambda own: np.isin(own, NO_DATA), problem)


def _has_names(covariates: Table) -> bool:
    return isinstance(covariates, dict | pd.DataFrame | pd.Series)


def covariate_table(
    covariates: Table | None, sites: Sites, names: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Covariates as a (D, q) array and their names. `names` are those a fit was made with, which
    the `sites` may carry themselves."""
    wanted = [] if names is None else list(map(str, names))
    if covariates is None and not wanted:
        return np.zeros((len(sites), 0)), np.array([], str)
    if (covariates := sites.covariates if covariates is None else as_pandas(covariates)) is None:
        raise option_error(
            f"The margins were fitted with the covariates {wanted}. Give them for these sites "
            "too, as covariates=.",
            "covariates",
        )
    if names is not None and _has_names(covariates):
        frame = covariate_frame(covariates).rename(columns=str)
        if not set(wanted) <= set(frame.columns):
            raise ValueError(f"covariates must include {wanted}.")
        covariates = frame[wanted]
    table, found = sites.covariate_table(covariates)
    if names is not None and len(found) != len(wanted):
        raise ValueError(f"covariates has {len(found)} columns, but the fit has {len(wanted)}.")
    return table, found


def with_columns(sites: Sites, names: Sequence[str], table: np.ndarray) -> Sites:
    """`sites` with the covariates of a `table` (D, q)."""
    if not len(names):
        return sites
    return sites.with_covariates(dict(zip(map(str, names), np.transpose(table), strict=True)))


def with_any_of(sites: Sites, names: Sequence[str], covariates: Table | None) -> Sites:
    """`sites` with those of the `names` that the `covariates` have."""
    if covariates is None:
        return sites
    covariates = as_pandas(covariates)
    if _has_names(covariates):
        given = set(map(str, covariate_frame(covariates).columns))
        names = [name for name in names if name in given]
    if not len(names):
        return sites
    return with_columns(sites, names, covariate_table(covariates, sites, np.array(names))[0])


def are_names(covariates: object) -> bool:
    """Whether the option `covariates` of a fit names columns, and is not a table."""
    if isinstance(covariates, list | tuple):
        return all(isinstance(name, str) for name in covariates)
    return isinstance(covariates, str)


def with_given(sites: Sites, covariates: Table | None) -> tuple[Sites, tuple[str, ...]]:
    """The gauges with the `covariates` of a fit, and the names of those.

    They are a table, or the names of some that the gauges carry.
    """
    if covariates is None:
        return sites, ()
    if not sites.located:
        raise option_error(
            "covariates carry the margins to new places, which needs gauges with coordinates. Give "
            "those as sites, or leave it out.",
            "covariates",
        )
    if are_names(covariates):
        names = np.array(covariates, str).ravel()
        known = list(sites.covariates or ())
        for name in set(names.tolist()) - set(known):
            raise ValueError(f"The covariate {name!r} is not among those of the sites, {known}.")
        table = covariate_table(None, sites, names)[0]
    else:
        table, names = covariate_table(covariates, sites)
    if len(names):
        check_independent(names.tolist(), table, "gauges")
    return with_columns(sites, names.tolist(), table), tuple(names.tolist())

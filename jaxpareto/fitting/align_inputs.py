"""Keeping what has one entry a day or a site with its day or site, as reading reorders them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxpareto.common.checks import check_choice, option_error, warn
from jaxpareto.common.labels import as_pandas, only_count
from jaxpareto.common.types import Labels, Source
from jaxpareto.coordinates.calendars import label, to_seconds
from jaxpareto.fitting.settings import Settings
from jaxpareto.io.station_data import StationData
from jaxpareto.margins.ranks import dates_of
from jaxpareto.models.risks import Risk, label_axis


def _by_date(labels: pd.Series, dates: pd.DatetimeIndex) -> np.ndarray:
    given, wanted = to_seconds(labels.index), to_seconds(dates)
    if not np.isin(wanted, given).all() and len(np.unique(wanted // 86400)) == len(wanted):
        given, wanted = given // 86400, wanted // 86400  # the same days, at other hours
    groups = labels.groupby(given)
    if (distinct := groups.transform("nunique").to_numpy()).max() > 1:
        raise ValueError(
            f"cluster has more than one label for {label(labels.index[distinct.argmax()])}."
        )
    found = groups.first().reindex(wanted)
    if found.isna().any():
        raise ValueError(f"cluster has no label for {label(dates[found.isna().argmax()])}.")
    return found.to_numpy()


def cluster_labels(
    cluster: Labels | str | None,
    given: Source | StationData,
    source: StationData,
    kept: StationData,
) -> Any:
    """A label for each row of `kept`, the chosen months of `source`, which was read from `given`.

    A series goes by its dates or its index. Anything else follows the rows as they were given.
    """
    dates = dates_of(kept.values)
    if isinstance(cluster, str):
        check_choice("cluster, unless it has a label for each day,", cluster, ("year", "month"))
        if dates is None:
            raise option_error(f"cluster={cluster!r} needs values with dates.", "cluster")
        return dates.year if cluster == "year" else 12 * dates.year + dates.month
    if isinstance(cluster := as_pandas(cluster), pd.Series):
        if dates is not None and dates_of(cluster) is not None:
            return _by_date(cluster, dates)
        index = given.index if isinstance(given, pd.DataFrame) else None
        labelled = not isinstance(cluster.index, pd.RangeIndex) and cluster.index.is_unique
        if labelled and index is not None and index.isin(cluster.index).all():
            cluster = cluster.loc[index]
    if cluster is None or dates is None:
        return cluster
    as_given = None if given is source else source.given_dates
    for rows in (as_given, source.values.index):
        if rows is not None and np.shape(cluster) == (len(rows),):
            return _by_date(pd.Series(np.asarray(cluster), rows), dates)
    if as_given is not None and not as_given.is_monotonic_increasing:
        chosen = as_given[as_given.isin(dates)]
        if np.shape(cluster) == (len(chosen),):
            return _by_date(pd.Series(np.asarray(cluster), chosen), dates)
    return cluster


def dated_covariates(varying: Any, given: Source | StationData | None, source: StationData) -> Any:
    """`varying`, with the dates of the rows as they were given on each table that follows them."""
    if isinstance(varying, list | tuple):
        return [dated_covariates(part, given, source) for part in varying]
    if isinstance(varying := as_pandas(varying), Mapping):
        varying = pd.DataFrame(varying)
    if not isinstance(varying, pd.DataFrame | pd.Series) or dates_of(source.values) is None:
        return varying
    rows = source.given_dates if given is not source else None
    rows = source.values.index if rows is None else rows
    if varying.index.equals(pd.RangeIndex(len(rows))):
        return varying.set_axis(rows)[~rows.duplicated()]
    return varying


def _goes_by_position(value: Any, names: tuple[str, ...]) -> bool:
    if isinstance(value, Risk):
        labels = getattr(value, "labels", None)
        if labels:
            return only_count(label_axis(labels), names)
        vector = getattr(value, "weights", getattr(value, "threshold", 1.0))
        return hasattr(value, "index") or np.ndim(vector) > 0
    if isinstance(value := as_pandas(value), pd.Series | pd.DataFrame):
        return only_count(value.index, names)
    if isinstance(value, Mapping):
        return any(_goes_by_position(part, names) for part in value.values())
    if hasattr(value, "sites"):
        return value.sites.names is None
    if isinstance(value, list | tuple):
        return any(np.asarray(item).dtype.kind not in "UO" for item in value)
    return np.ndim(value) > 0 and np.asarray(value).dtype.kind not in "UO"


def check_site_order(source: StationData, settings: Settings) -> None:
    """Warn of settings that go by position, if reading moved or dropped stations."""
    by_site = {"covariates": settings.covariates, "resolution": settings.resolution}
    for name, value in {"margins": settings.margins, **by_site, **settings.options}.items():
        if source.stations_moved and _goes_by_position(value, source.sites.labels):
            warn(
                f"The columns of x are not the stations in their own order, and {name} has no "
                f"names. It is taken in the order {', '.join(source.sites.labels[:4])}, and so on. "
                "Label it by station to be sure."
            )

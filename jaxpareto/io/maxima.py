"""Block maxima from a daily table."""

import dataclasses
from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxpareto.common.checks import check_count, option_error, warn
from jaxpareto.common.choices import FIXED_YEARS
from jaxpareto.common.labels import as_pandas
from jaxpareto.common.types import Source
from jaxpareto.coordinates.calendars import calendar_of, day_numbers, from_seconds, to_seconds
from jaxpareto.coordinates.sites import Sites
from jaxpareto.coordinates.timing import Timing
from jaxpareto.io.peaks import are_peaks, peak_years
from jaxpareto.io.reading import as_station_data
from jaxpareto.io.selection import select_months
from jaxpareto.io.station_data import StationData, without_empty
from jaxpareto.margins.mirroring import sign_of
from jaxpareto.margins.ranks import dates_of

#: The share of a block's rows that must have a value.
MIN_SHARE = 0.9


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class BlockMaxima(StationData):
    """`StationData` with a row a year."""

    #: (years, D) the day on which each maximum first fell, counted from the start of 1970.
    days: pd.DataFrame | None = None
    #: The tail whose extremes were picked from many rows a year, if they were.
    tail: str | None = dataclasses.field(default=None, kw_only=True)


def _new_years(years: np.ndarray) -> pd.DatetimeIndex:
    return from_seconds(86400 * day_numbers(years, np.array(1), np.array(1), None), None)


def as_stations(x: Source | StationData, sites: Sites | Source | None) -> StationData:
    """Days or maxima, of which a vector is one station and whole numbers in an index are years."""
    if not isinstance(x, StationData) and len(getattr(x, "dims", ())) < 2:
        x = as_pandas(x, date_index=False)
    if isinstance(x, pd.Series) or (
        isinstance(x, np.ndarray | list) and np.ndim(x) == 1 and np.asarray(x).dtype.kind in "fi"
    ):
        x = pd.DataFrame(x)
    if isinstance(x, pd.DataFrame) and x.index.dtype.kind in "iu" and x.index.min() > 1:
        x = x.set_axis(_new_years(x.index.to_numpy()))
    return as_station_data(x, sites, daily="keep")


def _months(data: StationData, dates: pd.DatetimeIndex, months: Iterable[int] | None) -> np.ndarray:
    """Those of a block, in their order."""
    if months is None:  # a season starts after the longest run of months that have no row
        present = np.unique(dates.month)
        months = np.roll(present, -np.argmax(np.diff(present, prepend=present[-1] - 12)))
        if len(present) == 12 and data.months:  # only the order that was asked for can tell
            months = np.roll(present, 1 - data.months[0])
    order = np.array([check_count("Each of months", m, 1, 12) for m in np.ravel(list(months))])
    if np.any(np.diff((order - order[:1]) % 12) <= 0):
        raise ValueError(
            f"months must follow each other within a year, as [12, 1, 2], not {order}."
        )
    return order


def _of_peaks(
    data: StationData, dates: pd.DatetimeIndex, months: Iterable[int] | None
) -> BlockMaxima:
    """A row a year, from peaks that each have their own date."""
    months = data.months if months is None else months
    order = None if months is None else _months(data, dates, months).tolist()
    if order is not None and not np.isin(dates.month, order).all():
        raise ValueError("months chooses days, and these rows are already maxima. Leave it out.")
    years = peak_years(data.values, order)
    days = data.values.notna().mul(to_seconds(dates) // 86400, axis=0).where(data.values.notna())
    top, days = (table.groupby(years).max() for table in (data.values, days))
    top, days = (table.set_axis(_new_years(table.index.to_numpy())) for table in (top, days))
    notes = (*data.notes, "Each station has one dated value a year, which is taken as its peak.")
    return BlockMaxima(
        top, data.sites, data.stations, data.units, notes=notes, days=days, empty=data.empty
    )


def block_maxima(
    x: Source | StationData,
    sites: Sites | Source | None = None,
    *,
    months: Iterable[int] | None = None,
    min_share: float = MIN_SHARE,
    tail: str = "upper",
) -> BlockMaxima:
    """The largest value of each year, or of each year's season, at each station.

    A block with too few values is missing, since its true maximum may be among the gaps. Days that
    have no row count as gaps. Dated peaks, one a year at each station, are only put in rows.

    Parameters
    ----------
    x, sites
        Dated values and their sites, as in `fit`.
    months
        The months of a block, in their order; by default those that the data have,
        in the order in which `read_data` was given all twelve. [12, 1, 2] is
        a winter, and [10, 11, 12, 1, ..., 9] a water year. Each is named by the year of its end.
    min_share
        The share of a block's rows that must have a value.
    tail
        "lower" for the lowest values.

    Returns
    -------
    StationData
        With a row a year, dated 1 January. Its `days` say on which day each maximum fell.

    Examples
    --------
    >>> winters = jp.block_maxima(jp.datasets.irish_wind(), months=[12, 1, 2])
    >>> len(winters.values), int(winters.values.index[0].year)
    (17, 1962)
    """
    data, sign = as_stations(x, sites), sign_of(tail)
    if not 0 <= min_share <= 1:
        raise ValueError(f"min_share must lie between 0 and 1, not {min_share}.")
    if (dates := dates_of(data.values)) is None or (timing := Timing.of(dates)).step > 300:
        raise ValueError("block_maxima needs values with dates, and with many rows a year.")
    if are_peaks(data.values):
        return _of_peaks(data, dates, months)
    order = _months(data, dates, months)
    values = select_months(data.signed(sign).values, order)
    dates = dates_of(values)
    assert dates is not None
    before_new_year = (order > order[-1])[:, None]
    years = np.asarray(dates.year) + (np.asarray(dates.month) > order[-1])
    groups = pd.DataFrame(values.to_numpy(), columns=values.columns).groupby(years)
    count, calendar = (
        groups.count(),
        calendar_of(dates) if calendar_of(dates) in FIXED_YEARS else None,
    )
    year, month = np.broadcast_arrays(count.index.to_numpy() - before_new_year, order[:, None])
    starts, ends = (
        day_numbers(
            (year + (month + later - 1) // 12).ravel(),
            (month.ravel() + later - 1) % 12 + 1,
            np.array(1),
            calendar,
        )
        for later in (0, 1)
    )
    rows = np.floor((ends - starts).reshape(year.shape).sum(axis=0) / timing.step + 1e-6)
    whole = count.ge(np.maximum(min_share * rows, 1), axis=0)
    first = pd.DataFrame(np.nan_to_num(values.to_numpy(), nan=-np.inf)).groupby(years).idxmax()
    days = pd.DataFrame((to_seconds(dates) // 86400)[first.to_numpy()], count.index, count.columns)
    kept, short = whole.any(axis=1), int(((count > 0) & ~whole).to_numpy().sum())
    rule = f"fewer than {min_share:.0%} of their {timing.unit}"
    if not kept.any():
        raise option_error(
            f"All blocks have values on {rule}. Lower min_share=, or give months=.", "min_share"
        )
    notes = (f"{short} blocks at single stations have values on {rule}, and are missing.",) * bool(
        short
    )
    if short > whole.to_numpy().sum() / 3:
        warn(f"{notes[0]} Lower min_share=, or give months=.", option="min_share")
    index = _new_years(count.index[kept].to_numpy())
    top, days = (table.where(whole)[kept].set_axis(index) for table in (groups.max(), days))
    return BlockMaxima(
        top,
        data.sites,
        data.stations,
        data.units,
        notes=data.notes + notes,
        days=days,
        empty=data.empty,
        tail=tail,
    ).signed(sign)


def as_maxima(
    x: Source | StationData,
    sites: Sites | Source | None,
    months: Iterable[int] | None = None,
    min_share: float = MIN_SHARE,
    tail: str = "upper",
) -> StationData:
    """`x` if it holds maxima already, and otherwise its `block_maxima`."""
    data = as_stations(x, sites)
    if Timing.of(dates := dates_of(data.values)).step < 300 and dates is not None:
        return without_empty(block_maxima(data, months=months, min_share=min_share, tail=tail))
    if (own := getattr(data, "tail", None)) not in (None, tail):
        raise ValueError(
            f"These are the yearly extremes of the {own} tail. Give both the same tail."
        )
    if months is not None:
        raise ValueError("months chooses days, and these rows are already maxima. Leave it out.")
    return without_empty(data)

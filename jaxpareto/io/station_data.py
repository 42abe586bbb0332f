"""Values at stations, as reading gives them and the fits take them."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from jaxpareto.common.checks import warn
from jaxpareto.coordinates.calendars import Dates, calendar_of, label
from jaxpareto.coordinates.sites import Sites
from jaxpareto.coordinates.timing import Timing
from jaxpareto.io.peaks import are_peaks
from jaxpareto.io.selection import select_months
from jaxpareto.margins.ranks import dates_of


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class StationData:
    """Values at stations. It unpacks as `x, sites = data`, and `fit` takes it whole.

    Parameters
    ----------
    *fields
        Set by `read_data`. It is not built by hand.

    Returns
    -------
    StationData
        Values and sites that belong together.

    Examples
    --------
    >>> x, sites = jp.datasets.irish_wind().select(["DUB", "MUL"], months=[1])
    >>> x.shape, sites.names
    ((558, 2), ('DUB', 'MUL'))
    """

    #: (days, D), with the dates as index if there are any, and columns in the order of `sites`.
    values: pd.DataFrame
    sites: Sites
    #: The stations' coordinates and other columns, such as elevation.
    stations: pd.DataFrame
    units: str = ""
    #: The date of each row as it was given, and whether reading moved or dropped stations.
    given_dates: Dates | None = None
    stations_moved: bool = False
    #: What reading converted or left out.
    notes: tuple[str, ...] = ()
    #: The months that were chosen, in their order, and the stations left out for having no values.
    months: tuple[int, ...] | None = dataclasses.field(default=None, kw_only=True)
    empty: tuple[str, ...] = dataclasses.field(default=(), kw_only=True)

    def __iter__(self) -> Iterator[Any]:
        return iter((self.values, self.sites))

    def __repr__(self) -> str:
        rows = Timing.of(dates_of(self.values)).describe(len(self.values))
        return f"<{rows} at {len(self.sites)} stations>"

    def select(self, stations: Any = None, *, months: Iterable[int] | None = None) -> "StationData":
        """Some stations, by name, position or mask, and some months (1 to 12)."""
        sites = self.sites if stations is None else self.sites[stations]
        names = list(sites.names or ())
        months = None if months is None else tuple(np.ravel(list(months)).tolist())
        values, table = select_months(self.values, months)[names], self.stations.loc[names]
        empty = self.empty if stations is None else ()
        return StationData(
            values,
            sites,
            table,
            self.units,
            notes=self.notes,
            months=months or self.months,
            empty=empty,
        )

    def signed(self, sign: int) -> Self:
        """With the values times `sign`."""
        return self if sign > 0 else dataclasses.replace(self, values=0.0 - self.values)

    def summary(self) -> str:
        """What was read, in a few lines."""
        x, names, dates = self.values.to_numpy(), self.values.columns, dates_of(self.values)
        more = f" and {len(names) - 5} more" if len(names) > 5 else ""
        lines = [f"Read {repr(self).strip('<>')}: {', '.join(names[:5])}{more}"]
        if dates is None:
            lines.append("No dates: the rows are taken as consecutive days")
        elif are_peaks(self.values):
            lines.append(f"From {label(dates[0])} to {label(dates[-1])}, a peak a year at each")
        else:
            calendar = f", in the {calendar_of(dates)} calendar" if calendar_of(dates) else ""
            step, present = Timing.of(dates).step, Timing.of(dates).present
            every = f"{24 * step:.3g} h" if step < 1 else "day" if step == 1 else f"{step:.4g} days"
            absent = f"; {1 - present:.1%} of those rows are absent" if present < 0.999 else ""
            lines.append(
                f"From {label(dates[0])} to {label(dates[-1])}{calendar}, a row every "
                f"{every}{absent}"
            )
        lines.append(f"Units: {self.units or 'not stated'}; missing: {np.isnan(x).mean():.1%}")
        if not np.isnan(x).all():
            row, column = divmod(np.nanargmax(x), len(names))
            when = f"in row {row}" if dates is None else f"on {label(dates[row])}"
            lines.append(f"Largest value: {x[row, column]:.6g}, at {names[column]} {when}")
        more_notes = [f"And {len(self.notes) - 6} more notes."] if len(self.notes) > 6 else []
        return "\n".join([*lines, *self.notes[:6], *more_notes])


def _lacking(names: Sequence[str]) -> str:
    more = f" and {len(names) - 8} more" if len(names) > 8 else ""
    listed = ", ".join(map(repr, names[:8])) + more
    if len(names) == 1:
        return f"The station {listed} has no values, and is left out."
    return f"The stations {listed} have no values, and are left out."


Data = TypeVar("Data", bound=StationData)


def without_empty(data: Data) -> Data:
    """`data` without the stations that have no values, unless that is all of them."""
    empty = data.values.isna().all().to_numpy()
    if empty.all() or not empty.any():
        return data
    names = tuple(data.values.columns[empty])
    tables = {"values": data.values.loc[:, ~empty], "stations": data.stations[~empty]}
    if (days := getattr(data, "days", None)) is not None:
        tables["days"] = days.loc[:, ~empty]
    notes = (_lacking(names), *data.notes)
    return dataclasses.replace(
        data, sites=data.sites[~empty], notes=notes, empty=data.empty + names, **tables
    )


def warn_of_empty(data: StationData) -> tuple[str, ...]:
    """Say that a fit lacks some of the stations that it was given. Returns that as its notes."""
    notes = (_lacking(data.empty),) if data.empty else ()
    for note in notes:
        warn(note)
    return notes

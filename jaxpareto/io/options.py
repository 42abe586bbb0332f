"""The options of reading, and what reading one source gives."""

import dataclasses
import numbers
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxpareto.common.checks import check_choice, option_error
from jaxpareto.common.choices import DAILY, DRY_OR_MISSING, FIXED_YEARS, REPEATED


@dataclasses.dataclass(frozen=True)
class Options:
    """The arguments of `read_data`, which describes them."""

    variable: str | None = None
    select: Mapping[str, object] | None = None
    coordinates: str | None = None
    dayfirst: bool | None = None
    calendar: str | None = None
    decimal: str | None = None
    na_values: Sequence = ()
    keep_codes: bool = False
    trace: float | None = None
    repeated: str | None = None
    daily: str | None = None
    day_starts: float | None = None
    blanks: str | None = None
    zero_runs: str | None = None
    drop_flags: Sequence[str] | None = None
    encoding: str | None = None
    sheet: str | None = None
    #: How the caller spells that option, and its flag.
    sheet_option: str = "sheet"
    sheet_flag: str = "--sheet"

    def __post_init__(self) -> None:
        choices = {"decimal": (".", ","), "repeated": REPEATED, "daily": DAILY}
        choices |= {"coordinates": ("lonlat", "planar"), "calendar": tuple(FIXED_YEARS)}
        choices |= {"blanks": DRY_OR_MISSING, "zero_runs": DRY_OR_MISSING}
        for name, allowed in choices.items():
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), allowed)
        if self.trace is not None and not (
            isinstance(self.trace, int | float) and np.isfinite(self.trace)
        ):
            raise ValueError(
                f"trace must be the number that a trace counts as, not {self.trace!r}."
            )
        if self.day_starts is not None:
            self._check_start_of_day(self.day_starts)

    def _check_start_of_day(self, hour: float) -> None:
        if not isinstance(hour, numbers.Real) or not -24 < hour < 24:
            raise ValueError(f"day_starts must be an hour between -24 and 24, not {hour!r}.")
        if self.daily in (None, "keep"):
            raise option_error(
                'day_starts says where to cut the rows into days. Give daily="sum" or "max" '
                "(--daily) with it.",
                "daily",
            )


@dataclasses.dataclass
class Record:
    """The values of one source: wide, or long with a station for each row."""

    #: (rows, columns), with one column if it is long.
    values: np.ndarray
    #: The columns' headings; None if they have none.
    columns: pd.Index | None
    #: (rows,) as `calendars.to_seconds` gives them; None if there are no dates.
    seconds: np.ndarray | None = None
    calendar: str | None = None
    #: Whether the stamps end their periods, so that midnight belongs to the day before.
    ends_period: bool = False
    #: Whether the values are a reanalysis's accumulations.
    accumulated: bool = False
    #: (rows,) the stamps' seconds ahead of UTC, if stated; and by day, those the clock gained.
    offsets: np.ndarray | None = None
    clock_changes: dict[int, int] = dataclasses.field(default_factory=dict)
    ids: pd.Categorical | None = None
    #: What it says of its stations, and of its units.
    stations: pd.DataFrame | None = None
    units: str = ""
    #: Of a data set with coordinates: the heading of each of its stations, whether those only count
    #: them, and the variable that was read.
    labels: pd.Index | None = None
    numbered: bool = False
    variable: str = ""
    #: The file's name, and whether the columns are variables of the one station that it is about.
    name: str = ""
    one_station: bool = False
    #: Whether its values have a column of flags.
    has_flags: bool = False
    #: What was converted or left out.
    notes: list[str] = dataclasses.field(default_factory=list)

    def keep_rows(self, rows: np.ndarray) -> None:
        """Give it the times and the stations of these rows, before it gets their values."""
        self.seconds = None if self.seconds is None else self.seconds[rows]
        self.offsets = None if self.offsets is None else self.offsets[rows]
        self.ids = None if self.ids is None else self.ids[rows]

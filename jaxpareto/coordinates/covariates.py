"""What changes from day to day: the season, a trend, or series of the user's own."""

import dataclasses
import datetime
import numbers
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
import scipy

from jaxpareto.common.checks import option_error, warn
from jaxpareto.common.choices import FIXED_YEARS
from jaxpareto.common.labels import as_pandas
from jaxpareto.common.problems import Problem
from jaxpareto.coordinates.calendars import (
    Dates,
    as_dates,
    calendar_of,
    day_numbers,
    find_row,
    from_seconds,
    label,
    to_seconds,
)
from jaxpareto.coordinates.ordering import farthest_first
from jaxpareto.coordinates.timing import YEAR, Timing

#: "season", "trend", a table with a row a day, a month or a year; or a list of those.
Series: TypeAlias = str | pd.DataFrame | pd.Series | Mapping | Sequence
#: Values of covariates by name, or a date.
When: TypeAlias = Mapping | pd.Series | str | datetime.date | None

#: The waves of one, two and three cycles a year.
SEASONAL = ("cos", "sin", "cos2", "sin2", "cos3", "sin3")

BUILT_IN = {
    "season": SEASONAL[:2],
    "season2": SEASONAL[:4],
    "season3": SEASONAL,
    "trend": ("trend",),
}

MAX_CLASSES = 8

NO_USE_FOR_WHEN = Problem(
    "Nothing varies in this fit, which takes all days as alike, or all years. So it has no use for "
    "when. Fit again with varying=.",
    option="varying",
)


def _built_in(dates: Dates, first_year: int) -> dict[str, np.ndarray]:
    calendar = calendar_of(dates)
    fixed = calendar if calendar in FIXED_YEARS else None
    start = day_numbers(np.array([first_year]), np.array(1), np.array(1), fixed)[0]
    years = (to_seconds(dates) / 86400 - start) / FIXED_YEARS.get(fixed or "", YEAR)
    waves = [wave(2 * np.pi * cycles * years) for cycles in (1, 2, 3) for wave in (np.cos, np.sin)]
    return dict(zip(SEASONAL, waves, strict=True)) | {"trend": first_year + years}


def _keys(index: pd.Index, dates: Dates, name: str) -> tuple[np.ndarray, np.ndarray] | None:
    """What the rows of a table and the `dates` are matched by; None if the table has no times."""
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if pd.api.types.is_numeric_dtype(index):
        counts_rows = len(index) == len(dates) and index.min() != np.min(dates.year)
        return None if counts_rows else (np.floor(index.to_numpy(float)), np.asarray(dates.year))
    if (own := as_dates(index)) is None:
        try:
            own = pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601"))
        except (ValueError, TypeError):
            raise ValueError(f"{name} must be indexed by dates or by years.") from None
    step = Timing.of(own).step
    if step < 300 < Timing.of(dates).step:
        raise ValueError(f"{name} has many rows a year, and the data have one. Give yearly values.")
    if step > 27:
        months = 0 if step > 300 else 1
        first, second = (np.asarray(12 * one.year + months * one.month) for one in (own, dates))
        return first, second
    if calendar_of(own) != calendar_of(dates):
        raise ValueError(f"{name} is in another calendar than the data.")
    unit = 86400 if step >= 1 else 1  # days match at any hour
    return to_seconds(own) // unit, to_seconds(dates) // unit


def _matched(frame: pd.DataFrame, dates: Dates | None, needed: np.ndarray) -> dict[str, np.ndarray]:
    """The columns of `frame` on each row of the data. They may have gaps where not `needed`."""
    frame, rows = frame.rename(columns=str), len(needed)
    title = f"The covariate {', '.join(map(repr, frame.columns))}"
    for name, kind in frame.dtypes.items():
        if not pd.api.types.is_numeric_dtype(kind):
            raise ValueError(f"The covariate {name!r} is not numeric. Move any dates to the index.")
    if dates is None or (keys := _keys(frame.index, dates, title)) is None:
        if len(frame) != rows:
            raise ValueError(
                f"{title} has {len(frame)} rows for the data's {rows}, and both need dates to be "
                "matched otherwise."
            )
    else:
        if (twice := pd.Index(keys[0]).duplicated()).any():
            raise ValueError(f"{title} has two rows for {label(frame.index[twice.argmax()])}.")
        if (absent := needed & ~np.isin(keys[1], keys[0])).any():
            raise ValueError(
                f"{title} does not cover {absent.sum()} of the dates, from "
                f"{label(dates[absent][0])} to {label(dates[absent][-1])}. Extend it, or drop them."
            )
        frame = frame.set_axis(keys[0]).reindex(keys[1])
    columns = {}
    for name, values in zip(frame.columns, frame.to_numpy(float, na_value=np.nan).T, strict=True):
        if (gaps := needed & ~np.isfinite(values)).any():
            first = f"row {gaps.argmax()}" if dates is None else label(dates[gaps.argmax()])
            raise ValueError(
                f"The covariate {name!r} is missing or infinite on {gaps.sum()} days, first on "
                f"{first}. Fill it in, or drop those days."
            )
        if name in columns:
            raise ValueError(f"The covariate {name!r} is given twice.")
        columns[name] = np.where(np.isfinite(values), values, np.mean(values[needed]))
    return columns


def check_independent(
    names: Sequence[str], values: np.ndarray, over: str, remedy: str = "", option: str = ""
) -> None:
    """Refuse covariates (rows, q) whose effects cannot be told apart."""
    for name, column in zip(names, values.T, strict=True):
        if np.ptp(column) <= 1e-12 * np.abs(column).max():
            raise option_error(
                f"The covariate {name!r} is constant over the {over}. Leave it out{remedy}.", option
            )
    sizes, axes = np.linalg.eigh(np.atleast_2d(np.corrcoef(values.T)))
    if sizes[0] < 1e-6:
        involved = [repr(n) for n, part in zip(names, axes[:, 0], strict=True) if abs(part) > 0.01]
        raise option_error(
            f"The covariates {', '.join(involved)} are collinear over the {over}: one follows from "
            f"the others. Leave one out{remedy}.",
            option,
        )


def classes_of(rows: np.ndarray, most: int) -> np.ndarray:
    """(R,) a class for each of the standardised `rows`: equal ones if there are few, else alike."""
    distinct, labels = np.unique(rows, axis=0, return_inverse=True)
    if len(distinct) > most:
        centres = scipy.cluster.vq.kmeans(rows, distinct[farthest_first(distinct, most)], 1, 1e-3)[
            0
        ]
        labels = scipy.cluster.vq.vq(rows, centres)[0]
    return np.unique(labels, return_inverse=True)[1].ravel()


def members_of(design: np.ndarray) -> list[np.ndarray]:
    """The numbers of the rows in each of the few classes that an answer is averaged over."""
    labels = classes_of(design, MAX_CLASSES)
    return [np.flatnonzero(labels == number) for number in range(labels.max() + 1)]


@dataclasses.dataclass(frozen=True, eq=False)
class Covariates:
    """The covariates of a record."""

    names: tuple[str, ...]
    #: (rows, q), and the rows' dates.
    values: np.ndarray
    dates: Dates | None
    #: Those of the `names` that follow from the date.
    built_in: tuple[str, ...]

    @classmethod
    def of(cls, varying: Series, dates: Dates | None, needed: np.ndarray) -> "Covariates":
        """For rows with these `dates`, of which those that are `needed` have data."""
        columns: dict[str, np.ndarray] = {}
        built_in: tuple[str, ...] = ()
        for part in map(as_pandas, varying if isinstance(varying, list | tuple) else [varying]):
            if isinstance(part, str) and part in BUILT_IN:
                if dates is None:
                    raise option_error(f"varying={part!r} needs values with dates.", "varying")
                if part != "trend" and Timing.of(dates).step > 300:
                    raise ValueError("With one value a year there is no season. Leave it out.")
                known = _built_in(dates, int(np.min(dates.year)))
                new = {name: known[name] for name in BUILT_IN[part]}
                built_in += BUILT_IN[part]
            elif isinstance(part, pd.DataFrame | pd.Series | Mapping):
                unnamed = isinstance(part, pd.Series) and part.name is None
                new = _matched(
                    pd.DataFrame({"covariate": part} if unnamed else part), dates, needed
                )
            else:
                raise ValueError(
                    'varying must be "season", "trend", a data frame, a series, or a list of '
                    'those ("season2" and "season3" are finer seasons), '
                    f"not {part if isinstance(part, str) else type(part).__name__!r}."
                )
            if twice := sorted(set(new) & set(columns)):
                raise ValueError(f"The covariate {twice[0]!r} is given twice.")
            columns |= new
        if not columns:
            raise ValueError("varying holds no covariate. Leave it out.")
        values = np.column_stack(list(columns.values()))
        check_independent(list(columns), values[needed], "rows with data")
        return cls(tuple(columns), values, dates, built_in)

    @classmethod
    def none(cls, rows: int, dates: Dates | None) -> "Covariates":
        """For a record in which nothing varies. Its design is one constant column."""
        return cls((), np.zeros((rows, 0)), dates, ())

    @property
    def seasonal(self) -> tuple[str, ...]:
        """The names of those that are waves of the season."""
        return tuple(name for name in self.built_in if name in SEASONAL)

    def subset(self, rows: np.ndarray) -> "Covariates":
        """Those of some `rows`, which may repeat, and so have no dates."""
        return dataclasses.replace(self, values=self.values[rows], dates=None)

    def design(self, values: np.ndarray | None = None) -> np.ndarray:
        """(R, 1 + q) a constant, then the `values` or the record's, standardised by the latter."""
        values = self.values if values is None else values
        scaled = (values - self.values.mean(axis=0)) / self.values.std(axis=0)
        return np.column_stack([np.ones(len(scaled)), scaled])

    @property
    def to_own_units(self) -> np.ndarray:
        """(1 + q, 1 + q) coefficients on `design`, times this, are those on the covariates."""
        corners = self.design(np.vstack([np.zeros(len(self.names)), np.eye(len(self.names))]))
        return np.vstack([corners[0], corners[1:] - corners[0]]).T

    def _date(self, date: object) -> Dates:
        calendar = None if self.dates is None else calendar_of(self.dates)
        try:
            year, month, number = np.array(label(date)[:10].split("-"), float).reshape(3, 1)
            day = int(
                day_numbers(year, month, number, calendar if calendar in FIXED_YEARS else None)[0]
            )
        except ValueError:
            raise ValueError(
                f"when must be a date such as '2001-12-31', or a dictionary with some of "
                f"{list(self.names)}, not {date!r}."
            ) from None
        return from_seconds(np.array([86400 * day]), calendar)

    def on(self, dates: Dates) -> np.ndarray:
        """(R, q) on some dates. The user's own covariates are known only on those of the record."""
        if self.dates is None:
            raise ValueError("The fitted data have no dates, so give the covariates' values.")
        known = _built_in(dates, int(np.min(self.dates.year)))
        if own := [name for name in self.names if name not in self.built_in]:
            frame = pd.DataFrame(self.values, self.dates, list(self.names))[own]
            try:
                known |= _matched(frame, dates, np.ones(len(dates), bool))
            except ValueError as error:
                raise option_error(f"{error} Or give its value there, as when=.", "when") from None
        return np.column_stack([known[name] for name in self.names])

    def _named(self, when: Mapping) -> dict[str, float]:
        given = {str(name): value for name, value in when.items()}
        if "season" in given and "cos" in self.built_in and self.dates is not None:
            first = int(np.min(self.dates.year))
            known = _built_in(self._date(f"{first:04}-{given.pop('season')}"), first)
            given |= {name: float(known[name][0]) for name in self.seasonal}
        for name, value in given.items():
            if name not in self.names:
                raise ValueError(f"when names {name!r}, but the covariates are {list(self.names)}.")
            if not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
                raise ValueError(f"The covariate {name!r} must be a finite number, not {value!r}.")
        return given

    def rows(self, when: When, dates: Dates | None = None) -> tuple[np.ndarray, str]:
        """(R, q) the days that `when` stands for, and a description of them.

        What it leaves out takes its values on the `dates`, or else on each day of the record.
        """
        when = {} if when is None else when.to_dict() if isinstance(when, pd.Series) else when
        if not self.names and (not isinstance(when, Mapping) or when):
            raise ValueError(NO_USE_FOR_WHEN)
        if not isinstance(when, Mapping):
            row = None if self.dates is None else find_row(self.dates, label(self._date(when)[0]))
            values = self.on(self._date(when)) if row is None else self.values[[row]]
            return self.checked(values), f"on {label(when)}"
        given = self._named(when)
        if not self.names:
            return np.zeros((1, 0)), ""
        rest = [name for name in self.names if name not in given]
        if dates is not None and rest:
            kept = [self.names.index(name) for name in rest]
            others = dataclasses.replace(self, names=tuple(rest), values=self.values[:, kept])
            columns = dict(zip(rest, others.on(dates).T, strict=True))
        else:
            columns = {name: self.values[:, self.names.index(name)] for name in rest}
        each = np.broadcast_arrays(*((columns | given)[name] for name in self.names), [0])[:-1]
        words = [f"at {', '.join(f'{k} = {v}' for k, v in when.items())}"] if given else []
        if rest:
            words.append(
                f"averaged over the record's {Timing.of(self.dates).unit}"
                if dates is None
                else "on the given date"
            )
        return self.checked(np.column_stack(each).astype(float)), ", ".join(words)

    def checked(self, values: np.ndarray) -> np.ndarray:
        """`values` (R, q), with a warning of any beyond the range that the record has."""
        for name, seen, wanted in zip(self.names, self.values.T, values.T, strict=True):
            beyond = np.maximum(seen.min() - wanted, wanted - seen.max())
            if beyond.max() > 0.01 * np.ptp(seen):
                warn(
                    f"{name} = {wanted[beyond.argmax()]:.6g} is beyond the range seen, "
                    f"{seen.min():.6g} to {seen.max():.6g}. The answer extrapolates a straight "
                    "line, and its interval does not allow for that."
                )
        return values

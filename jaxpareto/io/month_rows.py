"""Tables laid out like a yearbook: a row a month with a column a day, or the other way round."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxpareto.common.checks import option_error
from jaxpareto.coordinates.calendars import day_numbers
from jaxpareto.io.date_columns import DAY, MONTH
from jaxpareto.io.dates import MONTH_NAMES, YEAR, month_numbers
from jaxpareto.io.flag_meanings import VERSIONS
from jaxpareto.io.parsing import MISSING, find_columns, heading_key, match_names, name_key, where
from jaxpareto.io.stations import COORDINATE_KEYS, id_columns

#: The headings of the column that says which variable each row holds.
ELEMENT = "element|datatype|variable|parameter|param"

#: A month as 2001-12, 200112 or 12/2001, or as the date of its first day.
_MONTH_SPELLINGS = (
    r"(?P<year>\d{4})[-/.]?(?P<month>\d\d)([-/.]?01)?",
    r"(0?1[-/.])?(?P<month>\d\d?)[-/.](?P<year>\d{4})",
    r"(?P<month>\d\d?)[-/.]0?1[-/.](?P<year>\d{4})",
)


def _day_columns(frame: pd.DataFrame) -> dict[str, list]:
    """By variable, the columns that are numbered from 1 to 30 or 31, as Rain01 or 1_flag are."""
    groups: dict[str, dict[int, Hashable]] = {}
    for column in frame.columns:
        parts = re.fullmatch(r"(\D*?)[\W_]*(\d+)(?:\.0)?(\D*)", str(column))
        if parts:
            variable = "value" if re.fullmatch(f"|d|v|x|{DAY}", heading_key(parts[1])) else parts[1]
            groups.setdefault(variable + parts[3], {})[int(parts[2])] = column
    return {
        variable: [columns[day] for day in sorted(columns)]
        for variable, columns in groups.items()
        if sorted(columns) in (list(range(1, 31)), list(range(1, 32)))
    }


def _month_columns(frame: pd.DataFrame) -> list:
    """The twelve that are headed by the names of the months, or none."""
    columns = [find_columns(frame, rf"{month}\w{{0,6}}") for month in MONTH_NAMES]
    return [found[0] for found in columns] if all(columns) else []


def _numbers(cells: pd.Series) -> np.ndarray:
    return pd.to_numeric(cells.map(month_numbers), errors="coerce").to_numpy(float, na_value=np.nan)


def _months_of_rows(frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray] | None:
    """The year and the month of each row, if it has them and no day."""
    year = find_columns(frame, YEAR)
    month = find_columns(frame, MONTH)
    if year and month:
        if find_columns(frame, DAY):
            return None
        return _numbers(frame[year[0]]), _numbers(frame[month[0]])
    for column in frame.columns.drop(id_columns(frame)):
        texts = frame[column].astype(str).str.strip()
        for spelling in _MONTH_SPELLINGS:
            parts = texts.str.extract(rf"^{spelling}(?:[ T]00:00(?::00)?)?$")
            years, months = parts["year"].astype(float), parts["month"].astype(float)
            if years.between(1600, 2400).all() and months.between(1, 12).all():
                return years.to_numpy(), months.to_numpy()
    return None


def _labels(frame: pd.DataFrame, stations: list) -> list:
    """The columns that say whose values a row holds, and not those of its totals."""
    listed = [
        *id_columns(frame),
        *find_columns(frame, "|".join([ELEMENT, VERSIONS, *COORDINATE_KEYS])),
    ]

    def names_stations(column: Hashable) -> bool:
        names = frame[column].unique()
        is_text = all(isinstance(name, str) and re.search(r"[^\W\d]{2}", name) for name in names)
        is_known = len(names) <= len(stations) and min(match_names(names, stations)) >= 0
        return (is_text or is_known) and not re.fullmatch(
            f"{YEAR}|{MONTH}|{DAY}", heading_key(column)
        )

    return [column for column in frame.columns if column in listed or names_stations(column)]


def _stacked(
    frame: pd.DataFrame, variables: dict[str, list], labels: list, parts: dict[str, np.ndarray]
) -> pd.DataFrame:
    """A row for each cell of the `variables`. The `parts` of the dates broadcast to those cells."""
    width = min(map(len, variables.values()))
    rows = np.repeat(np.arange(len(frame)), width)
    table = frame[labels].iloc[rows]
    columns = {
        name: np.broadcast_to(part, (len(frame), width)).ravel() for name, part in parts.items()
    }
    columns |= {name: frame[own[:width]].to_numpy().ravel() for name, own in variables.items()}
    table = table.assign(**columns)
    table.attrs = frame.attrs
    return table


def _real_days(table: pd.DataFrame, variable: str, calendar: str | None) -> np.ndarray | None:
    """The rows whose dates exist, or None if the others hold what look like values too."""
    year, month, day = table[["year", "month", "day"]].to_numpy().T
    has_month = (
        ~np.isnan(day_numbers(year, month, np.array(1), calendar)) & (day >= 1) & (day <= 31)
    )
    if not has_month.all():
        place = where(table[[variable]], int(has_month.argmin()), 0)
        raise ValueError(f"{place} is in a row with no proper year, month or day. Mend that row.")
    exists = ~np.isnan(day_numbers(year, month, day, calendar))
    fillers = {name_key(cell) for cell in table[variable][~exists]} - MISSING
    amounts = pd.to_numeric(
        pd.Series([one.replace(",", ".") for one in fillers], dtype=object), "coerce"
    )
    return exists if np.sum(amounts > 0) <= 1 else None


def as_daily_rows(frame: pd.DataFrame, stations: list, calendar: str | None) -> pd.DataFrame:
    """`frame` with a row a day, if it is laid out like a yearbook."""
    if not 14 <= frame.shape[1] <= 400 or isinstance(frame.columns, pd.RangeIndex):
        return frame
    unnamed = frame.iloc[:0, np.array(match_names(frame.columns, stations)) < 0]
    variables = _day_columns(unnamed)
    months = _month_columns(unnamed)
    rest = frame.drop(columns=[*months, *(one for own in variables.values() for one in own)])
    year, day = find_columns(rest, YEAR), find_columns(rest, DAY)
    found = _months_of_rows(rest) if variables else None
    if found is not None:
        days = np.arange(1, min(map(len, variables.values())) + 1)
        parts = {"year": found[0][:, None], "month": found[1][:, None], "day": days}
    elif months and year and day:
        variables = {"value": months}
        parts = {"year": _numbers(rest[year[0]])[:, None], "month": np.arange(1, 13)}
        parts["day"] = _numbers(rest[day[0]])[:, None]
    else:
        return frame
    table = _stacked(frame, variables, _labels(rest, stations), parts)
    exists = _real_days(table, next(iter(variables)), calendar)
    if exists is not None:
        return table[exists]
    if not year:  # months at 30 or 31 numbered stations
        return frame
    raise option_error(
        f"{frame.attrs.get('name', 'The table')} seems to have a column for each day of the month, "
        "or for each month, but has values on days such as 31 April. For a climate model's days "
        "give calendar= (--calendar). If the columns are stations, give their sites.",
        "calendar",
    )

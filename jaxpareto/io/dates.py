"""Reading the dates of a table, without guessing where they are ambiguous."""

import datetime
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxpareto.common.checks import option_error, warn
from jaxpareto.coordinates.calendars import calendar_of, day_numbers, to_seconds
from jaxpareto.io.options import Options
from jaxpareto.io.parsing import heading_key, to_numbers, where

DATE_KEYS: tuple[str, ...] = (
    "date",
    "datetime",
    "timestamp",
    "datum",
    "fecha",
    "messdatum",
    "yyyymmdd",
    "dates",
)
DATE_KEYS += ("obsdate", "obdate", "peakdt", "validtime", "time")

YEAR = "year|yr|yyyy|yy|jahr|jaar|ann[e\u00e9]e|an|a[n\u00f1]o|anno|\u00e5r|rok"
ORDINAL = "doy|dayofyear|yday|ddd|jday|julianday|julian|juliandate|jd|jdn|mjd"
MONTH_NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_SPELLED = rf"(?i)(\d{{1,4}}[-/. ]+\w{{1,9}}|({'|'.join(MONTH_NAMES)})\w*\.?[-/ ]\d\d?)"
_SPELLED += r"[-/., ]+\d{1,4}(?!\d)"
_DIGITS = r"(1[6-9]|2[0-3])\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d\d){0,3}(\.0)?$"
_TIME = r"(\d{1,2}):(\d\d)(?::(\d\d))?[.\d]*\s*([ap]m)?\s*(?:z|utc|[a-z]{2,3}t|[-+]\d\d:?\d*)?$"
_OFFSET = r"[t:]\d\d[.\d]*\s*([-+])(\d\d):?(\d\d)?$"
#: A day, and a time with no colon, which may stop at the hour.
_COMPACT = (
    r"^(\d{8}(?=t?\d)|\d{4}-\d\d-\d\d(?=[t ]))[t ]?(\d\d):?(\d\d)?(\d\d)?(\.0|h|z|[-+]\d\d:?\d*)?$"
)

#: A table of yearly peaks has fewer distinct dates than this.
MAX_PEAK_DATES = 9000

#: The days from where each count starts to the start of 1970.
_SPREADSHEET, _MODIFIED_JULIAN, _JULIAN = 25569, 40587, 2440587.5


class DateColumns(NamedTuple):
    """The columns that hold the dates."""

    #: One column; or year, month and day; or year and day of the year; or fewer of those.
    day: list
    kind: str = "date"
    #: The time of day, and then any minutes.
    clock: tuple = ()
    #: Those that say again what the others say.
    spare: tuple = ()

    @property
    def all(self) -> list:
        return list(dict.fromkeys([*self.day, *self.clock, *self.spare]))


def is_date(cell: object) -> bool:
    """Whether a cell is a date in some spelling that no measurement has."""
    if isinstance(cell, datetime.date) or hasattr(cell, "calendar"):
        return True
    text = str(cell).strip()
    if re.fullmatch(r"(?i)[\d.]+e[-+]\d+|\d{1,3}([ .,]\d{3})+([.,]\d+)?", text):
        return False
    return bool(re.match(_SPELLED, text) or re.match(_DIGITS, text))


def looks_like_dates(cells: pd.Series | pd.Index) -> bool:
    """Whether the first cells are all dates."""
    return len(cells) > 0 and all(map(is_date, cells[:20]))


def month_numbers(cell: object) -> object:
    """The number of a month for its name, and any other cell as it is."""
    name = str(cell)[:3].lower()
    return str(MONTH_NAMES.index(name) + 1) if name in MONTH_NAMES else cell


def _day_first(first: pd.Series, second: pd.Series, example: str) -> bool:
    if (first > 12).any() != (second > 12).any():
        return bool((first > 12).any())
    if (first == second).all() or (first > 12).any():
        return True  # no doubt, or dates that fail either way
    raise option_error(
        f"{example} could have the day or the month first. Give dayfirst=True or False "
        "(--dayfirst or --monthfirst).",
        "dayfirst",
    )


def _full_year(year: np.ndarray) -> np.ndarray:
    """A two-digit year is the latest that is not in the future."""
    now = datetime.date.today().year
    return now - (now - year) % 100


def _clock(text: pd.Series) -> np.ndarray:
    """The seconds of the time that each text ends in, or NaN."""
    time = text.str.extract(_TIME)
    hour, minute, second = (
        time[0].astype(float),
        time[1].astype(float),
        time[2].astype(float).fillna(0),
    )
    hour = hour.where(time[3].isna(), hour % 12 + 12 * (time[3] == "pm"))
    seconds = 3600 * hour + 60 * minute + second
    return seconds.where((seconds <= 86400) & (minute < 60)).to_numpy()


def _offsets(cells: pd.Series) -> np.ndarray | None:
    """The seconds by which each stamp is ahead of UTC, if all say so."""
    if isinstance(cells.dtype, pd.DatetimeTZDtype):
        stamps = pd.DatetimeIndex(cells)
        return to_seconds(stamps) - to_seconds(stamps.tz_convert(None))
    if not re.search(rf"(?i){_OFFSET}|\dz$", str(cells.iloc[0]).strip()):
        return None
    text = pd.Series([str(cell).strip().lower() for cell in cells], dtype=object)
    parts = text.str.replace(r"z$", "+00", regex=True).str.extract(_OFFSET)
    if parts[0].isna().any():
        return None
    size = 3600 * parts[1].astype(int) + 60 * parts[2].astype(float).fillna(0).astype(int)
    return np.where(parts[0] == "-", -size, size)


def _counted_days(frame: pd.DataFrame, text: pd.Series, calendar: str | None) -> np.ndarray | None:
    """Days since 1970, if the cells are some count of days."""
    if not text.str.fullmatch(r"\d{1,7}([.,]\d+)?").all():
        return None
    number, heading = (
        text.str.replace(",", ".").astype(float).to_numpy(),
        heading_key(frame.columns[0]),
    )
    five = np.all((number >= 10**4) & (number < 10**5)) and calendar is None
    if five and heading == "mjd":
        return number - _MODIFIED_JULIAN
    if five and not re.fullmatch(ORDINAL, heading):
        if number.min() - _SPREADSHEET > datetime.datetime.now().timestamp() / 86400:
            warn(
                f"{where(frame, 0, 0)} is read as a spreadsheet's count of days, which puts it in "
                "the future. If it is a modified Julian day, head the column mjd."
            )
        return number - _SPREADSHEET
    if np.all((number > 23 * 10**5) & (number < 25 * 10**5)) and calendar is None:
        return number - _JULIAN - 0.5 * np.all(number % 1 == 0)
    if np.all((number > 16 * 10**5) & (number < 23 * 10**5)):
        return _ordinal(number // 1000, number % 1000, calendar)
    raise ValueError(
        f"{where(frame, 0, 0)} is not a date. A day of the year needs a column year beside it. "
        "Or write dates as 2001-12-31."
    )


def _ordinal(year: np.ndarray, day: np.ndarray, calendar: str | None) -> np.ndarray:
    first, after = (
        day_numbers(one, np.array(1), np.array(1), calendar) for one in (year, year + 1)
    )
    return np.where((day >= 1) & (day < after - first + 1), first + day - 1, np.nan)


def _with_unknown_days(text: pd.Series) -> pd.Series:
    """Yearly peaks may have 00 for a day or a month that is not known. That becomes the first."""
    parts = text.str.extract(r"^(\d{4})(?:-(\d\d))?(?:-(\d\d))?$")
    is_vague = parts[0].notna() & (parts[2].isna() | (parts[2] == "00"))
    if not is_vague.any() or parts[0].isna().any() or parts[2].isna().all():
        return text
    month = parts[1].fillna("01").replace("00", "01")
    whole = parts[0] + "-" + month + "-" + parts[2].fillna("01").replace("00", "01")
    steps = pd.to_datetime(whole, format="%Y-%m-%d", errors="coerce").diff().dt.days.abs()
    return whole if steps.median() > 100 else text


def _spelled(frame: pd.DataFrame, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """Days since 1970, and the seconds into each."""
    text = pd.Series([str(cell).strip().lower() for cell in frame.iloc[:, 0]], dtype=object)
    if len(text) < MAX_PEAK_DATES:
        text = _with_unknown_days(text)
    if text.str.fullmatch(r"\d{4}-\d\d-\d\d").all():
        year, month, day = np.array("-".join(text).split("-"), float).reshape(-1, 3).T
        return day_numbers(year, month, day, options.calendar), np.zeros(len(text))
    if (counted := _counted_days(frame, text, options.calendar)) is not None:
        return np.floor(counted), np.round(counted % 1 * 86400)
    text = text.str.replace(_COMPACT, _with_colons, regex=True)
    clock = np.where(text.str.contains(":"), _clock(text), 0)
    text = text.str.replace(rf"[,\st]+{_TIME}", "", regex=True)
    text = text.str.replace(r"^(\d{4})(\d\d)(\d\d)(\.0)?$", r"\1-\2-\3", regex=True)
    parts = text.str.extract(r"^(\d{1,4})\W+(\d{1,2})\W+(\d{1,4})\.?$")
    numbers, written = parts.astype(float), parts[0].copy()
    year, month, day = (numbers[i].copy() for i in range(3))
    if (short := parts[0].str.len() <= 2).any():
        if (dayfirst := options.dayfirst) is None:
            example = where(frame, int((short & (numbers[0] != numbers[1])).argmax()), 0)
            dayfirst = _day_first(numbers[0][short], numbers[1][short], example)
        written[short], month[short], day[short] = (
            parts[2],
            numbers[int(dayfirst)],
            numbers[1 - dayfirst],
        )
    names = {name: number for number, name in enumerate(MONTH_NAMES, 1)}
    named = text.str.extract(rf"(?<![a-z])({'|'.join(names)})")[0].map(names)
    if (spelled := named.notna()).any():
        pair = text.str.extract(r"^\D*(\d+)\D+(\d+)\D*$")
        leads = pair[0].astype(float) > 31
        written[spelled], month[spelled] = pair[0].where(leads, pair[1]), named
        day[spelled] = pair[1].where(leads, pair[0]).astype(float)
    year = written.astype(float)
    year = year.where(written.str.len() > 2, _full_year(year))
    return day_numbers(year, month, day, options.calendar), clock


def _with_colons(stamp: re.Match) -> str:
    return f"{stamp[1]} {stamp[2]}:{stamp[3] or '00'}:{stamp[4] or '00'}"


def _from_parts(frame: pd.DataFrame, kind: str, calendar: str | None) -> np.ndarray:
    year, *rest = to_numbers(frame.map(month_numbers), na_values=None).T
    if np.nanmax(year, initial=0) < 100 and calendar is None:
        year = _full_year(year)
    if kind == "ordinal":
        return _ordinal(year, rest[0], calendar)
    month, day = [*rest, np.array(1), np.array(1)][:2]
    return day_numbers(year, month, day, calendar)


def _time_of_day(frame: pd.DataFrame) -> np.ndarray:
    """Seconds, from a column of times or of hours, and any of minutes. A blank is midnight."""
    text = pd.Series([str(cell).strip().lower() for cell in frame.iloc[:, 0]], dtype=object)
    if text.str.contains(":").any():
        return np.where(text.str.fullmatch(r"[-:]*|nan|none"), 0, _clock(text))
    hour, *minute = np.nan_to_num(to_numbers(frame, na_values=None)).T
    if hour.max() > 24:  # as 0730
        hour, *minute = np.divmod(hour, 100)
    seconds = 3600 * hour + 60 * sum(minute)
    return np.where((seconds >= 0) & (seconds <= 86400), seconds, np.nan)


def _distinct(frame: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """The first of each kind of row, and which of them each row is."""
    codes = np.zeros(len(frame), np.int64)
    for _, column in frame.items():
        own, distinct = pd.factorize(column, use_na_sentinel=False)
        codes = pd.factorize(codes * len(distinct) + own)[0] if codes.any() else own
    return frame.iloc[np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))], codes


def read_dates(
    frame: pd.DataFrame, columns: DateColumns, options: Options
) -> tuple[np.ndarray, str | None, bool, np.ndarray | None]:
    """The `seconds`, `calendar`, `ends_period` and `offsets` of a `Record`."""
    (cells, codes), calendar = _distinct(frame[columns.day]), options.calendar
    first = pd.Index(cells.iloc[:, 0])
    if first.hasnans:
        days = clock = np.where(first.isna(), np.nan, 0)
    elif isinstance(first, pd.DatetimeIndex) or calendar_of(first):
        (days, clock), calendar = np.divmod(to_seconds(first), 86400), calendar_of(first)
    elif columns.kind == "date":
        days, clock = _spelled(cells, options)
    else:
        days = _from_parts(cells, columns.kind, calendar)
        days, clock = np.floor(days), days % 1 * 86400
    if (wrong := np.isnan(days + clock)).any():
        raise option_error(
            f"{where(cells, int(wrong.argmax()), cells.shape[1] - 1)} is not a date like the "
            "others. Write dates as 2001-12-31. For a climate model's, give calendar= "
            "(--calendar).",
            "calendar",
        )
    days, clock = days[codes], clock[codes]
    if columns.clock:
        cells, codes = _distinct(frame[list(columns.clock)])
        if (wrong := np.isnan(own := _time_of_day(cells))).any():
            raise ValueError(f"{where(cells, int(wrong.argmax()), 0)} is not a time of day.")
        clock = own[codes]
    offsets = _offsets(cells.iloc[:, 0])
    at_end = clock == 86400
    clock = 0 * clock if at_end.all() else clock
    return (
        np.round(86400 * days + clock).astype(np.int64),
        calendar,
        bool(at_end.any() and not at_end.all()),
        None if offsets is None else offsets[codes],
    )

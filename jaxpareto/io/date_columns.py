"""Finding the columns of a table that hold its dates, by their headings or by their cells."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxpareto.common.checks import warn
from jaxpareto.io.dates import DATE_KEYS, ORDINAL, YEAR, DateColumns, is_date, looks_like_dates
from jaxpareto.io.parsing import find_column, find_columns, heading_key, match_names
from jaxpareto.io.stations import id_columns

MONTH = "month|mon|mo|mm|mnth|mth|monat|maand|mois|m[e\u00ea]s|mese"
DAY = "day|dy|dd|da|dom|tag|dag|jour|d[i\u00ed]a|giorno|dayofmonth"
_CLOCK = "time|hour|hr|hh|hhmm|zeit|uhrzeit|stunde|uur|tijd|heure|hora|timeutc"

#: The first rows, from which a column is judged; and the columns at each end that may count time.
HEAD, EDGE = 400, 12


def _dated_columns(frame: pd.DataFrame) -> list:
    """Those whose cells are mostly dates, the likeliest first: many days, with no gaps or times."""
    cells = frame.iloc[:20].to_numpy(object)
    stations = id_columns(frame.iloc[:0]) if frame.shape[1] < 100 else []
    samples = {}
    for place, column in enumerate(frame.columns):
        filled = [cell for cell in cells[:, place] if not pd.isna(cell) and cell != ""]
        if not any(map(is_date, filled[:2])) or column in stations:
            continue
        if sum(map(is_date, filled)) >= 0.7 * len(filled):
            samples[column] = frame[column].iloc[:: len(frame) // HEAD + 1].astype(str).fillna("")
    most = max((sample.nunique() for sample in samples.values()), default=0)

    def drawbacks(column: Hashable) -> tuple[bool, bool, bool]:
        sample = samples[column]
        has_times = sample.str.contains(r"\d:\d").any()
        return sample.nunique() < 0.9 * most, (sample == "").any(), has_times

    def are_station_numbers(sample: pd.Series) -> bool:
        return sample.nunique() < most / 2 and sample.str.isdigit().all()

    dated = [column for column, sample in samples.items() if not are_station_numbers(sample)]
    return sorted(dated, key=drawbacks)


def _outer_numbers(frame: pd.DataFrame) -> dict[Hashable, np.ndarray]:
    """The first cells of the columns near either end that are all numbers."""
    places = [place for place in range(frame.shape[1]) if not EDGE <= place < frame.shape[1] - EDGE]
    head = frame.iloc[:HEAD, places]
    numbers = {
        column: pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
        for column, cells in head.items()
        if cells.dtype.kind != "M"
    }
    return {column: own for column, own in numbers.items() if not np.isnan(own).any()}


def _counts_by_one(numbers: np.ndarray) -> bool:
    """Whether whole numbers mostly stay, or go on by one and always the same way."""
    steps = np.diff(numbers)
    steps = steps[steps != 0]
    return len(steps) >= 4 and max(np.mean(steps == 1), np.mean(steps == -1)) > 0.8


def _are_months(numbers: np.ndarray, days: np.ndarray) -> bool:
    """Whether whole numbers up to 12 stay as the `days` go on, and change as those start again."""
    changes = np.diff(numbers) != 0
    steps = np.abs(np.diff(days))
    fits = numbers.min() >= 1 and numbers.max() <= 12 and not changes[steps == 1].any()
    return bool(fits and changes[steps > 26].all())


def _parts_by_cells(frame: pd.DataFrame) -> DateColumns | None:
    """Columns of the year, and of the month and day or the day of the year, under any headings."""
    whole = {column: own for column, own in _outer_numbers(frame).items() if not np.any(own % 1)}

    def first_within(low: int, high: int, counts: bool) -> list:
        for column, own in whole.items():
            is_steady = np.mean(np.diff(own) == 0) > 0.8 if len(own) > 1 else False
            fits = _counts_by_one(own) and not is_steady if counts else is_steady
            if fits and low <= own.min() and own.max() <= high:
                return [column]
        return []

    year = first_within(1600, 2400, False)
    day = first_within(1, 31, True)
    months = [column for column in whole if day and _are_months(whole[column], whole[day[0]])]
    if year and day and months:
        return DateColumns(year + months[:1] + day, "parts")
    ordinal = first_within(1, 366, True)
    if year and ordinal and whole[ordinal[0]].max() > 31:
        return DateColumns(year + ordinal, "ordinal")
    years = first_within(1600, 2400, True)
    return DateColumns(years, "parts") if years else None


def _by_headings(frame: pd.DataFrame, dated: list) -> DateColumns | None:
    year, month, day, ordinal = (
        find_columns(frame, keys)[:1] for keys in (YEAR, MONTH, DAY, ORDINAL)
    )
    letters = [find_columns(frame, letter)[:1] for letter in "ymd"]
    if all(letters) and not year:
        year, month, day = letters
    column = find_column(frame, DATE_KEYS[:-1] if year and (day or ordinal) else DATE_KEYS)
    if column is not None:
        is_day = year and month and pd.to_numeric(frame[column][:20], "coerce").le(31).all()
        if is_day:
            return DateColumns(year + month + (day or [column]), "parts")
        is_time_only = heading_key(column) == "time" and dated and column not in dated
        return DateColumns(dated[:1] if is_time_only else [column])
    if year and month and (day or not dated):
        counted = None if day else _parts_by_cells(frame)
        return (
            counted
            if counted and len(counted.day) == 3
            else DateColumns(year + month + day, "parts")
        )
    if year and (ordinal or day):
        counted = _parts_by_cells(frame)
        is_month_found = counted is not None and len(counted.day) == 3
        return counted if is_month_found else DateColumns(year + (ordinal or day), "ordinal")
    return None


def date_columns(frame: pd.DataFrame, stations: list) -> DateColumns | None:
    """None of them is named in `stations`."""
    if isinstance(frame.columns, pd.RangeIndex) and all(kind.kind == "f" for kind in frame.dtypes):
        return None
    named = [place >= 0 for place in match_names(frame.columns, stations)]
    frame = frame.iloc[:, np.logical_not(named)] if any(named) else frame
    dated = _dated_columns(frame)
    frame = frame.iloc[:HEAD]
    found = _by_headings(frame, dated)
    if found is None and dated:
        found = DateColumns(dated[:1])
    found = found or _parts_by_cells(frame)
    if found is None:
        counts = find_columns(frame, ORDINAL) or find_columns(frame, "day")
        years = find_columns(frame, "year|(water|hydrologic(al)?)year|wy")
        if not counts and not years:
            return None
        found = DateColumns(counts[:1]) if counts else DateColumns(years[:1], "parts")
    repeats = find_columns(frame, "year|month|day|doy|dayofyear|weekday")
    found = found._replace(spare=(*found.day, *dated, *repeats))
    clock = [one for one in find_columns(frame, _CLOCK) if one not in found.day][:1]
    if clock and looks_like_dates(frame[clock[0]]):  # a whole stamp beside its date
        return found._replace(day=clock, kind="date")
    # Beside a date, a short heading such as HR may be a station's.
    clock = [one for one in clock if found.kind != "date" or len(heading_key(one)) > 2]
    clock = clock or [one for one in frame.columns[:EDGE] if _holds_times(frame[one])][:1]
    return found._replace(clock=(*clock, *find_columns(frame, "minute|min|mi")[: len(clock)]))


def _holds_times(cells: pd.Series) -> bool:
    return all(re.fullmatch(r"\d\d?:\d\d(:\d\d)?", str(cell).strip()) for cell in cells[:20])


def check_undated(frame: pd.DataFrame, stations: list, name: str) -> None:
    """Speak up if a table in which no dates were found seems to have some."""
    if isinstance(frame.columns, pd.RangeIndex):
        return
    unnamed = frame.columns[np.array(match_names(frame.columns, stations)) < 0]
    dated = [heading for heading in unnamed[:50] if is_date(heading)]
    if len(dated) > max(5, 0.7 * len(unnamed[:50])):
        raise ValueError(
            f"{name} has dates such as {str(dated[0])!r} as the headings of its columns. Turn it "
            "round, so that it has a row for each date."
        )
    for column, numbers in _outer_numbers(frame[unnamed]).items():
        steps = np.diff(numbers)
        if len(steps) < 10 or not (np.all(steps > 0) or np.all(steps < 0)):
            continue
        if np.mean(np.abs(steps / np.median(steps) - 1) < 0.15) > 0.8 and frame.shape[1] > 1:
            warn(
                f"The column {str(column)!r} of {name} counts on from {numbers[0]:.12g} like "
                "dates or row numbers, but it is read as a station, and the rows have no dates. "
                "Write its dates as 2001-12-31, or remove it."
            )
            return

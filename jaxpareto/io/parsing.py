"""Turning cells into numbers, dates and names, without guessing where they are ambiguous."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable

import numpy as np
import pandas as pd

MISSING = {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "none", "nil", "missing"}
MISSING |= {"-", "--", "---", "\u2013", "\u2014", ".", "?", "m", "nd", "n.d.", "\\n"}

#: Numbers that often stand for a missing value.
CODES: tuple[float, ...] = (-99999, -9999.9, -9999, -999.9, -999, -99.99, -99.9, -99)
CODES += (-32768, -32767, 999.9, 9999, 9999.9, 99999, 1e20)


def name_key(name: object) -> str:
    """A name without its letter case, or spaces that the eye would miss."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).split()).casefold()


def heading_key(heading: object) -> str:
    """A column heading without case, punctuation or a unit in brackets."""
    return re.sub(r"[(\[].*|[\W_]", "", name_key(heading))


def find_column(frame: pd.DataFrame, keys: Iterable[str]) -> Hashable | None:
    """The column under the first of `keys` that is there, or None."""
    found = {heading_key(column): column for column in reversed(frame.columns)}
    return next((found[key] for key in keys if key in found), None)


def match_names(labels: Iterable, names: Iterable) -> list[int]:
    """The position in `names` of each label, or -1.

    Case and spacing count only if they must. Ids that are numbers also match without their
    leading zeros, which spreadsheets drop, if that leaves no doubt.
    """

    def numeric(name: object) -> str:
        return re.sub(r"^x?0*(\d+?)(\.0)?$", r"\1", name_key(name))

    labels, names = list(labels), list(names)
    found = [-1] * len(labels)
    for key in (str, name_key, numeric):
        places: dict[str, int] = {}
        for place, name in enumerate(names):
            places[key(name)] = -1 if key(name) in places else place
        found = [
            places.get(key(a), -1) if old < 0 else old for a, old in zip(labels, found, strict=True)
        ]
    return found


def _where(frame: pd.DataFrame, row: int, column: int) -> str:
    source = frame.attrs.get("name")
    line = f"line {frame.index[row]} of {source}" if source else f"row {frame.index[row]}"
    return f"{frame.iat[row, column]!r} in {line}, column {str(frame.columns[column])!r},"


def _decimal_mark(texts: pd.Series, describe: Callable) -> str:
    """The decimal mark, from the distinct cells that hold a point or a comma."""
    grouped = texts.str.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
    several = texts.str.fullmatch(r"[-+]?\d{1,3}([.,])\d{3}(\1\d{3})+")
    last = texts.str.extract(r"([.,])[^.,]*$")[0]
    sure = last[~grouped & ~several].dropna()
    if sure.nunique() > 1:
        rare = sure.value_counts().idxmin()
        raise ValueError(
            f"{describe(sure[sure == rare].index[0])} has another decimal mark than the rest. "
            "Use one."
        )
    if len(sure):
        return sure.iloc[0]
    if (doubtful := last[grouped] == ",").any():
        raise ValueError(
            f"{describe(doubtful.idxmax())} could have a decimal comma or a thousands separator. "
            'Give decimal="," or "." (--decimal).'
        )
    return "."


def to_numbers(
    frame: pd.DataFrame, decimal: str | None = None, na_values: Iterable = ()
) -> np.ndarray:
    """The cells of `frame` as floats, with NaN for missing values."""
    absent = {name_key(value) for value in na_values}
    if all(pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes):
        values = frame.to_numpy(float, na_value=np.nan, copy=True)
    else:
        codes, distinct = pd.factorize(frame.to_numpy(object).ravel(), use_na_sentinel=False)

        def describe(code: int) -> str:
            return _where(frame, *divmod(int(np.argmax(codes == code)), frame.shape[1]))

        texts = pd.Series(
            [name_key(cell).replace("\u2212", "-") for cell in distinct], dtype=object
        )
        texts = texts[~texts.isin(MISSING | absent)].str.rstrip("\u00b0")
        texts = texts.str.replace(r"(?<=\d)[ '\u2019](?=\d{3}(\D|$))", "", regex=True)
        mark = decimal or _decimal_mark(texts, describe)
        separator = re.escape("," if mark == "." else ".")
        texts = texts.str.replace(rf"(?<=\d){separator}(?=\d{{3}}(\D|$))", "", regex=True)
        wrong = texts.str.contains(separator)
        numbers = pd.to_numeric(texts.str.replace(",", ".").mask(wrong), errors="coerce")
        if numbers.isna().any():
            raise ValueError(
                f"{describe(numbers.isna().idxmax())} is not a number. If it means missing, add it "
                "to na_values= (--na-values)."
            )
        values = numbers.reindex(range(len(distinct))).to_numpy(float)[codes].reshape(frame.shape)
    for code in pd.to_numeric(
        pd.Series([text.replace(",", ".") for text in absent], dtype=object), "coerce"
    ):
        values[np.isclose(values, code, rtol=1e-7, atol=0)] = np.nan
    return values


def refuse_codes(frame: pd.DataFrame, values: np.ndarray) -> None:
    """Stop at a number that looks like a code for missing: a usual one, far from all the rest."""
    suspect = np.isin(values.astype(np.float32), np.array(CODES, np.float32))
    suspect |= (np.abs(values) > 1e29) & np.isfinite(values)
    rest = values[~suspect & np.isfinite(values)]
    if suspect.any() and rest.size:
        low, high = rest.min(), rest.max()
        floor = 0 if low >= 0 else low - (high - low) / 2
        if (far := suspect & ((values < floor) | (values > high + (high - low)))).any():
            row, column = np.argwhere(far)[0]
            code = f"{values[row, column]:g}"
            raise ValueError(
                f"{_where(frame, row, column)} looks like a code for a missing value. If it is, "
                f"give na_values=[{code}] (--na-values={code}); if not, keep_codes=True "
                "(--keep-codes)."
            )


def _day_first(first: pd.Series, second: pd.Series, example: str) -> bool:
    if (first > 12).any() != (second > 12).any():
        return bool((first > 12).any())
    if (first == second).all() or (first > 12).any():
        return True  # no doubt, or dates that fail either way
    raise ValueError(
        f"{example} could have the day or the month first. Give dayfirst=True or False "
        "(--dayfirst or --monthfirst)."
    )


def to_dates(frame: pd.DataFrame, dayfirst: bool | None) -> pd.DatetimeIndex:
    """The dates in a frame of one column, or of three: year, month and day."""
    column = frame.iloc[:, 0]
    if frame.shape[1] == 3:
        year, month, day = to_numbers(frame).T
        dates = _compose(pd.Series(year), pd.Series(month), pd.Series(day))
    elif pd.api.types.is_datetime64_any_dtype(column):
        dates = column.dt.tz_localize(None)
    else:
        dates = _parse_dates(frame, column.astype(str).reset_index(drop=True), dayfirst)
    if dates.isna().any():
        raise ValueError(
            f"{_where(frame, int(dates.isna().argmax()), 0)} is not a date like the others. "
            "Write dates as 2001-12-31."
        )
    return pd.DatetimeIndex(dates, name="date").as_unit("s")


def _compose(year: pd.Series, month: pd.Series, day: pd.Series) -> pd.Series:
    """A two-digit year is the latest that is not in the future."""
    now = datetime.date.today().year
    year = year.where(year >= 100, now - (now - year) % 100)
    text = [f"{y:04.0f}-{m:02.0f}-{d:02.0f}" for y, m, d in zip(year, month, day, strict=True)]
    return pd.to_datetime(pd.Series(text), format="%Y-%m-%d", errors="coerce")


def _parse_dates(frame: pd.DataFrame, text: pd.Series, dayfirst: bool | None) -> pd.Series:
    if text.str.fullmatch(r"\d{5}([.,]\d+)?").all():  # a spreadsheet's count of days
        days = pd.to_timedelta(text.str.replace(",", ".").astype(float), "D")
        return pd.Timestamp("1899-12-30") + days.dt.round("s")
    clock = (
        r"(?i)[,\sT]+(\d{1,2}):(\d\d)(?::(\d\d))?[.\d]*\s*([ap]m)?\s*(?:Z|UTC|GMT|[-+]\d\d:?\d*)?$"
    )
    time, text = text.str.extract(clock), text.str.replace(clock, "", regex=True).str.lower()
    hour, minute, second = (time[i].astype(float).fillna(0) for i in range(3))
    hour = hour.where(time[3].isna(), hour % 12 + 12 * (time[3].fillna("").str.lower() == "pm"))

    text = text.str.replace(r"^(\d{4})(\d\d)(\d\d)(\.0)?$", r"\1-\2-\3", regex=True)
    parts = text.str.extract(r"^(\d{1,4})\W+(\d{1,2})\W+(\d{1,4})\.?$").astype(float)
    year, month, day = parts[0].copy(), parts[1].copy(), parts[2].copy()
    if (short := parts[0] < 100).any():
        if dayfirst is None:
            example = _where(frame, int((short & (parts[0] != parts[1])).argmax()), 0)
            dayfirst = _day_first(parts[0][short], parts[1][short], example)
        year[short], month[short], day[short] = parts[2], parts[int(dayfirst)], parts[1 - dayfirst]

    months = [f"{datetime.date(2000, number, 1).ctime()[4:7].lower()}" for number in range(1, 13)]
    named = text.str.extract(rf"\b({'|'.join(months)})")[0].map(
        {m: i + 1 for i, m in enumerate(months)}
    )
    if (spelled := named.notna()).any():
        pair = text.str.extract(r"^\D*(\d+)\D+(\d+)\D*$").astype(float)
        leads = pair[0] > 31
        year[spelled], day[spelled] = pair[0].where(leads, pair[1]), pair[1].where(leads, pair[0])
        month[spelled] = named
    return _compose(year, month, day) + pd.to_timedelta(3600 * hour + 60 * minute + second, "s")

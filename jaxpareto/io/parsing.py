"""Turning cells into numbers and names, without guessing where they are ambiguous."""

import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable

import numpy as np
import pandas as pd

from jaxpareto.common.checks import option_error, quiet_nans, warn
from jaxpareto.common.problems import Problem, as_problem

MISSING = {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "none", "nil", "missing"}
MISSING |= {"-", "--", "---", "\u2013", "\u2014", ".", "?", "m", "nd", "n.d.", "\\n"}

#: A trace of rain: too little to measure.
TRACE = re.compile(r"t|tr\.?|trace|spur|<\s*0?[.,]\d+")

#: A value below or above what the instrument measures, and a number with a letter or sign on it.
_BELOW = re.compile(r"(<|<=|\u2264)\s*([-+]?\d*[.,]?\d+)")
_ABOVE = re.compile(r"(>|>=|\u2265)\s*[-+]?\d*[.,]?\d+|\d*[.,]?\d+\+")
_MARKED = re.compile(r"[^\d]{0,2}[-+]?\d*[.,]?\d+\s*[^\d]{0,3}")

#: While blanks may yet be read as dry days, this stands for a value that is known to be missing.
NOT_DRY = -np.inf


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


def number_key(name: object) -> str:
    """`name_key`, without a leading apostrophe, or the leading zeros of an id that is a number."""
    return re.sub(r"^x?0*(\d+?)(\.0)?$", r"\1", name_key(name).lstrip("'"))


def match_names(labels: Iterable, names: Iterable) -> list[int]:
    """The position in `names` of each label, or -1.

    Case and spacing count only if they must. Ids that are numbers also match without their
    leading zeros, which spreadsheets drop, if that leaves no doubt.
    """

    labels, names = list(labels), list(names)
    found = [-1] * len(labels)
    for key in (str, name_key, number_key):
        places: dict[str, int] = {}
        for place, name in enumerate(names):
            places[key(name)] = -1 if key(name) in places else place
        found = [
            places.get(key(a), -1) if old < 0 else old for a, old in zip(labels, found, strict=True)
        ]
    return found


def where(frame: pd.DataFrame, row: int, column: int) -> str:
    """A cell and its place, to start a message with."""
    source = frame.attrs.get("name")
    line = f"line {frame.index[row]} of {source}" if source else f"row {frame.index[row]}"
    return f"{frame.iat[row, column]!r} in {line}, column {str(frame.columns[column])!r},"


def find_columns(frame: pd.DataFrame, pattern: str) -> list:
    """The columns whose `heading_key` matches `pattern` in full."""
    return [column for column in frame.columns if re.fullmatch(pattern, heading_key(column))]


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
        raise option_error(
            f"{describe(doubtful.idxmax())} could have a decimal comma or a thousands separator. "
            'Give decimal="," or "." (--decimal).',
            "decimal",
        )
    return "."


def _plain_numbers(cells: np.ndarray) -> np.ndarray | None:
    """All at once, if each cell is empty, NA, or a number with no comma in it."""
    codes, cells = pd.factorize(cells, use_na_sentinel=False)
    try:
        if "_" in "".join(cells):  # which Python would take for a separator
            return None
        return np.where((cells == "") | (cells == "NA"), "nan", cells).astype(float)[codes]
    except (ValueError, TypeError):
        return None


def _remedy(text: str) -> str:
    """For a cell that is no number. Only one that says nothing of the value may be left out."""
    if _ABOVE.fullmatch(text):
        return (
            "is above the limit of its instrument. It is among the largest values, so leaving it "
            "out would lower the return levels. Write the best estimate of it in its place."
        )
    if _MARKED.fullmatch(text):
        return (
            "is a number with a mark on it. Look up what the mark means, and take it off, or move "
            "the marks to a column headed flag."
        )
    if text in ("calm", "dry", "zero"):
        return "is a word for zero. Write 0 in its place, since it is not missing."
    remedy = "is not a number. If it means missing, add it to na_values= (--na-values)."
    return Problem(remedy, option="na_values")


def _check_low_values(
    texts: pd.Series, trace: float | None, describe: Callable[[int], str]
) -> None:
    """Of the distinct cells that are traces or below a limit, and which count as `trace`."""
    limits = texts.str.extract(_BELOW)[1].str.replace(",", ".").astype(float)
    lowest = limits.min()
    if trace is None and lowest >= 1:
        raise option_error(
            f"{describe(limits.idxmin())} is below the limit of measurement, so it is a low value "
            f"and not a missing one. Give a number up to that limit for it, as trace={lowest:g} "
            f"(--trace {lowest:g}). The choice matters for totals and for the lower tail, but not "
            "for a station's levels above the limit.",
            "trace",
        )
    if trace is None:
        raise option_error(
            f"{describe(texts.index[0])} looks like the mark of a trace. Give trace=0 (--trace 0) "
            "to count it as zero. If it means missing, add it to na_values= (--na-values).",
            "trace",
        )
    if trace > lowest:
        raise ValueError(
            f"{describe(limits.idxmin())} is below {lowest:g}, and trace is {trace:g}."
        )


def _warn_of_lost_limits(texts: pd.Series) -> None:
    """Of the distinct cells that `na_values` makes missing."""
    bounds = texts[texts.str.fullmatch(_BELOW) | texts.str.fullmatch(_ABOVE)]
    if len(bounds):
        is_low = bool(_BELOW.fullmatch(bounds.iloc[0]))
        remedy = "Give trace= (--trace) in its place." if is_low else "Write an estimate for it."
        warn(
            f"na_values leaves out {bounds.iloc[0]!r}, which is a value beyond a limit and not a "
            f"missing one. That makes the return levels too {'high' if is_low else 'low'}. "
            f"{remedy}",
            option="trace" if is_low else "",
        )


def _spelled_numbers(
    frame: pd.DataFrame, decimal: str | None, absent: set[str] | None, trace: float | None
) -> np.ndarray:
    codes, distinct = pd.factorize(frame.to_numpy(object).ravel(), use_na_sentinel=False)

    def describe(code: int) -> str:
        return where(frame, *divmod(int(np.argmax(codes == code)), frame.shape[1]))

    texts = pd.Series([name_key(cell).replace("\u2212", "-") for cell in distinct], dtype=object)
    _warn_of_lost_limits(texts[texts.isin(absent or set())])
    texts = texts[~texts.isin(MISSING | (absent or set()))].str.rstrip("\u00b0")
    traces = (texts.str.fullmatch(TRACE) | texts.str.fullmatch(_BELOW)) & (absent is not None)
    if traces.any():
        _check_low_values(texts[traces.astype(bool)], trace, describe)
    texts = texts[~traces.astype(bool)].str.replace(
        r"(?<=\d)[ '\u2019](?=\d{3}(\D|$))", "", regex=True
    )
    mark = decimal or _decimal_mark(texts[texts.str.contains("[.,]")], describe)
    separator = re.escape("," if mark == "." else ".")
    texts = texts.str.replace(rf"(?<=\d){separator}(?=\d{{3}}(\D|$))", "", regex=True)
    wrong = texts.str.contains(separator)
    numbers = pd.to_numeric(texts.str.replace(",", ".").mask(wrong), errors="coerce")
    if numbers.isna().any():
        code = numbers.isna().idxmax()
        remedy = "is not a number. Mend that cell." if absent is None else _remedy(texts[code])
        raise option_error(f"{describe(code)} {remedy}", as_problem(remedy).option)
    values = numbers.reindex(range(len(distinct))).to_numpy(float, copy=True)
    values[traces.index[traces.astype(bool)]] = trace
    return values[codes].reshape(frame.shape)


def to_numbers(
    frame: pd.DataFrame,
    decimal: str | None = None,
    na_values: Iterable | None = (),
    trace: float | None = None,
) -> np.ndarray:
    """The cells of `frame` as floats, with NaN for missing values.

    `na_values` is None for cells that no option applies to, such as coordinates.
    """
    absent = {name_key(value) for value in na_values or ()}
    if all(pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes):
        values = quiet_nans(frame.to_numpy(float, na_value=np.nan, copy=True))
    elif decimal != "," and (plain := _plain_numbers(frame.to_numpy(object).ravel())) is not None:
        values = plain.reshape(frame.shape)
    else:
        values = _spelled_numbers(frame, decimal, None if na_values is None else absent, trace)
    for code in pd.to_numeric(
        pd.Series([text.replace(",", ".") for text in absent], dtype=object), "coerce"
    ):
        values[np.isclose(values, code, rtol=1e-7, atol=0)] = np.nan
    return values


def stated_missing(frame: pd.DataFrame, values: np.ndarray) -> np.ndarray:
    """Which cells of `frame`, whose numbers are the `values`, say that their value is missing.

    That is all with no number, but for a mark that fills much of the table, or else the blank ones.
    """
    absent = np.isnan(values)
    codes, distinct = pd.factorize(frame.to_numpy(object)[absent], use_na_sentinel=False)
    keys = np.array(["" if pd.isna(cell) else name_key(cell) for cell in distinct], object)
    is_dry = np.isin(keys, list(MISSING)) & (
        np.bincount(codes, minlength=len(keys)) > 0.2 * values.size
    )
    absent[absent] = ~(is_dry if is_dry.any() else keys == "")[codes]
    return absent

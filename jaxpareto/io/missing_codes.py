"""Numbers that may stand for a missing value."""

import numpy as np
import pandas as pd

from jaxpareto.common.checks import option_error, warn
from jaxpareto.coordinates.calendars import from_seconds, label
from jaxpareto.io.options import Record
from jaxpareto.io.parsing import where

#: The usual ones.
CODES: tuple[float, ...] = (-99999, -9999.9, -9999, -999.9, -999, -99.99, -99.9, -99)
CODES += (-(2**31), -32768, -32767, 999.9, 9999, 9999.9, 99999, 1e20)

# Any run of one digit, such as 99.99 or -8888; and the ends of short integers, also in tenths.
_RUNS = [
    float(f"{digit * whole}.{digit * decimals}")
    for digit in "789"
    for whole in range(1, 8)
    for decimals in range(4)
    if whole + decimals > 1 + (digit != "9")
]
_RUNS += [end / 10**places for end in (32766, 32767, 32768, 65535) for places in range(3)]
_LIKE_CODES = np.array([*_RUNS, *np.negative(_RUNS), *CODES, -9, -1, 9998, -9998, -998], np.float32)

#: The most codes of any digits that are looked for at each end of a station's values, and the most
#: stations at which they are.
MAX_CODES, MAX_STATIONS = 3, 2000


def _written(code: float) -> str:
    """With enough digits for `na_values` to find it."""
    return f"{code:.7g}" if np.isclose(float(f"{code:.7g}"), code, 5e-8, 0) else f"{code:.10g}"


def _remedy(code: float) -> str:
    return (
        f"looks like a code for a missing value. If it is, give na_values=[{_written(code)}] "
        f"(--na-values={_written(code)}); if not, keep_codes=True (--keep-codes)."
    )


def _place(table: pd.DataFrame, column: int, rows: np.ndarray, record: Record) -> str:
    first = table.index[rows][:1]
    if record.seconds is None:
        row = f"row {first[0]}"
    else:
        row = label(from_seconds(first, record.calendar)[0])
    return f"at station {str(table.columns[column])!r} ({rows.sum()} times, first at {row})"


def refuse_codes(frame: pd.DataFrame, values: np.ndarray) -> None:
    """Stop at a usual code that is far from all the other `values` of the cells in `frame`."""
    with np.errstate(over="ignore"):
        suspect = np.isin(values.astype(np.float32), np.array(CODES, np.float32))
    suspect |= (np.abs(values) > 1e29) & np.isfinite(values)
    rest = values[~suspect & np.isfinite(values)]
    if suspect.any() and rest.size:
        low, high = rest.min(), rest.max()
        floor = 0 if low >= 0 else low - (high - low) / 2
        if (far := suspect & ((values < floor) | (values > high + (high - low)))).any():
            row, column = np.argwhere(far)[0]
            raise option_error(
                f"{where(frame, row, column)} {_remedy(values[row, column])}", "na_values"
            )


def _stands_out(
    code: float, count: int, rest: np.ndarray, ordinary: np.ndarray
) -> tuple[bool, bool]:
    """Whether a code is far from a station's `ordinary` values, and whether it is far more common
    than the `rest` are in that tail."""
    low, high = ordinary.min(), ordinary.max()
    is_amount = low == 0 and np.mean(ordinary == 0) > 0.1
    far = code > 2 * high - low or code < (0 if is_amount else 2 * low - high)
    if count < 3 or np.quantile(rest, 0.01) <= code <= np.quantile(rest, 0.99):
        return far, False
    distinct, counts = np.unique(rest, return_counts=True)
    apart = np.abs(distinct - code)
    # Years that were kept in coarser steps heap their values, and the code may be one such heap.
    near = (apart <= min(ordinary.std() / 4, 2)) | (np.isin(apart, (1, 2)) & (code % 1 == 0))
    near[np.argsort(apart)[:10]] = True
    return far, count >= 3 * counts[near].max() and count > counts[near].max() + 3


def _isolated(values: np.ndarray) -> tuple[float, float] | None:
    """One of the outermost `values`, if a gulf sets it apart; and that gulf over the others' range.

    It is repeated, or else it is far below values that are never negative.
    """
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < 10 + 2 * MAX_CODES:
        return None
    for outer in range(MAX_CODES):
        lowest, highest = distinct[outer + 1], distinct[-MAX_CODES - 1]
        gulf = (lowest - distinct[outer]) / (highest - lowest)
        is_amount = lowest == 0 and counts[outer + 1] > 0.1 * len(values)
        is_negative = distinct[outer] < 0 <= lowest
        if (gulf > 1 and (counts[outer] > 1 or is_negative)) or (is_amount and gulf > 0.01):
            return distinct[outer], gulf
    for outer in range(-1, -MAX_CODES - 1, -1):
        lowest, highest = distinct[MAX_CODES], distinct[outer - 1]
        gulf = (distinct[outer] - highest) / (highest - lowest)
        if gulf > 3 and counts[outer] > 1:
            return distinct[outer], gulf
    return None


def _check_other_units(
    table: pd.DataFrame, record: Record, trace: float | None, suspects: dict[float, str]
) -> None:
    """A code that was converted to other units has any digits, but still stands far apart."""
    values = table.to_numpy()
    for column in range(0, values.shape[1], values.shape[1] // MAX_STATIONS + 1):
        own = values[:, column]
        found = _isolated(own[np.isfinite(own) & (own != trace)])
        if found is None:
            continue
        code, gulf = found
        text = f"{_written(code)} {_place(table, column, own == code, record)} {_remedy(code)}"
        if gulf > 10 and code != 0 and np.sum(own == code) > 1:
            raise option_error(text, "na_values")
        suspects.setdefault(float(np.float32(code)), text)


def check_stations(table: pd.DataFrame, record: Record, trace: float | None) -> None:
    """Look at each station for a value like a code. One that is both repeated and far from all the
    station's others stops the reading, and one that stands out less gives a warning."""
    values = table.to_numpy()
    suspects: dict[float, str] = {}
    with np.errstate(over="ignore"):
        short = values.astype(np.float32)
    suspect = (
        pd.Series(short.ravel("F")).isin(_LIKE_CODES).to_numpy().reshape(short.shape, order="F")
    )
    for column in np.flatnonzero(suspect.any(axis=0)).tolist():
        own, seen = short[:, column], np.isfinite(short[:, column])
        if len(np.unique(ordinary := own[seen & ~suspect[:, column]])) < 3:
            continue
        inner = np.quantile(ordinary, [0.02, 0.98])
        for code, count in zip(
            *np.unique(own[suspect[:, column]], return_counts=True), strict=True
        ):
            if inner[0] <= code <= inner[1]:
                continue
            far, common = _stands_out(code, count, own[seen & (own != code)], ordinary)
            if far or common:
                text = f"{code:.7g} {_place(table, column, own == code, record)} {_remedy(code)}"
                if far and count > 1:
                    raise option_error(text, "na_values")
                suspects.setdefault(float(code), text)
    _check_other_units(table, record, trace, suspects)
    for text in list(suspects.values())[:3]:
        warn(text, option="na_values")

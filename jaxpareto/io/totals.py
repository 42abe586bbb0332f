"""The rows of totals and means that a spreadsheet has under its table."""

import re

import numpy as np
import pandas as pd

from jaxpareto.io.dates import looks_like_dates
from jaxpareto.io.parsing import name_key, to_numbers

_LABEL = re.compile(
    r"(\w+ )?(total[es]?|totaal|sum|summe|som|suma|gesamt|mean|average|avg|mittel(wert)?"
    r"|moyenne|gemiddelde|median?|max(imum)?|min(imum)?|count|std|stdev|sd)\b.{0,24}"
)

#: The most such rows.
MAX_ROWS = 10


def _is_labelled(frame: pd.DataFrame, row: int) -> bool:
    """Whether a row is headed as a summary, and is not that of a station called Max."""
    cells = frame.iloc[row, :6]
    if any(looks_like_dates(pd.Series([cell])) for cell in cells if not pd.isna(cell)):
        return False
    return any(
        isinstance(cell, str)
        and _LABEL.fullmatch(name_key(cell))
        and not (frame.iloc[:row, column] == cell).any()
        for column, cell in enumerate(cells)
    )


def _adds_up(frame: pd.DataFrame, row: int) -> bool:
    """Whether a row has no date and no label, and its last cell is the sum of those above it."""
    first = frame.iloc[[0, row], 0]
    if not looks_like_dates(first[:1]) or not (pd.isna(first.iloc[1]) or first.iloc[1] == ""):
        return False
    try:
        values = to_numbers(frame.iloc[: row + 1, -1:])[:, 0]
    except ValueError:
        return False
    return bool(np.isclose(values[-1], np.nansum(values[:-1]), rtol=1e-3))


def without_totals(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """`frame` without them, which the `notes` then say."""
    rows = len(frame)
    while rows > max(len(frame) - MAX_ROWS, 1) and frame.shape[1] > 1:
        if not (_is_labelled(frame, rows - 1) or _adds_up(frame, rows - 1)):
            break
        rows -= 1
    if rows == len(frame):
        return frame
    count = "row holds" if rows == len(frame) - 1 else f"{len(frame) - rows} rows hold"
    where = f" of {frame.attrs['name']}" if "name" in frame.attrs else ""
    notes.append(f"The last {count} totals or other summaries{where}, which are left out.")
    return frame.iloc[:rows].infer_objects() if not where else frame.iloc[:rows]

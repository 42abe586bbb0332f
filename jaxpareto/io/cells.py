"""Reading a text or Excel file as a table of text cells, whatever program saved it."""

import codecs
import collections
import csv
import io
import re
import warnings
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from jaxpareto.common.checks import DataWarning
from jaxpareto.common.types import FilePath

#: The largest data file, in bytes.
MAX_BYTES = 500 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def needs_extra(what: str, extra: str) -> ImportError:
    return ImportError(f"{what} needs the {extra} extra: in the checkout, pip install '.[{extra}]'")


def check_file(path: Path) -> bytes:
    """The first bytes of a file that exists and is not too large."""
    if not path.is_file():
        raise ValueError(f"There is no file {path}.")
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(
            f"{path.name} is larger than the limit of {MAX_BYTES // 2**20} MB. Split it, or "
            "load it yourself and pass the array."
        )
    with path.open("rb") as file:
        return file.read(8)


def _decode(raw: bytes, encoding: str | None, name: str) -> str:
    marked = next((codec for mark, codec in _MARKS if raw.startswith(mark)), None)
    if not (marked or encoding) and raw[:400].count(0) > len(raw[:400]) / 4:
        encoding = "utf-16-be" if raw[:400:2].count(0) > raw[1:400:2].count(0) else "utf-16-le"
    try:
        return raw.decode(marked or encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if marked or encoding:
            raise ValueError(f"{name} cannot be read as {marked or encoding}: {error}.") from None
    lenient = raw.decode("utf-8", errors="replace")
    if 4 * lenient.count("\ufffd") < len(re.findall(r"[\x80-\U0010ffff]", lenient)):
        line = lenient.count("\n", 0, lenient.index("\ufffd")) + 1
        raise ValueError(
            f"{name} is mostly UTF-8, but line {line} is not. Mend it, or give encoding= "
            "(--encoding)."
        )
    warnings.warn(
        f"{name} is not UTF-8, and was read as Windows-1252. If names look wrong, give "
        "encoding= (--encoding).",
        DataWarning,
        stacklevel=2,
    )
    return raw.decode("cp1252", errors="replace")


def _split(text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    """The rows with their line numbers."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    return [(reader.line_num, row) for row in reader]


def _delimiter(text: str) -> str:
    """The mark that splits most rows evenly. A comma comes after those it could be a decimal to."""
    if declared := re.match(r'"?sep=(.)"?\s*[\r\n]', text, re.IGNORECASE):
        return declared[1]
    sample = "\n".join([line for line in text[:200_000].splitlines() if line.strip()][:200])

    def evenness(delimiter: str) -> float:
        widths = collections.Counter(len(row) for _, row in _split(sample, delimiter))
        return (
            max((count for width, count in widths.items() if width > 1), default=0) / widths.total()
        )

    scores = {delimiter: evenness(delimiter) for delimiter in "\t;|, "}
    return next(
        (mark for mark, score in scores.items() if score > 0.5), max(scores, key=scores.__getitem__)
    )


def _excel_rows(path: Path, sheet: str | None) -> list[tuple[int, list[str]]]:
    try:
        sheets = pd.read_excel(path, sheet_name=None, header=None, dtype=object, na_filter=False)
    except ImportError:
        raise needs_extra("Reading Excel", "excel") from None
    except Exception as error:  # each engine has its own errors for a damaged workbook
        raise ValueError(f"{path.name} is not a readable Excel workbook: {error}") from None
    filled = [name for name, frame in sheets.items() if frame.size]
    if sheet not in filled and (sheet is not None or len(filled) != 1):
        raise ValueError(
            f"{path.name} has the sheets {filled}. Choose one with sheet= or sites_sheet= "
            "(--sheet, --sites-sheet)."
        )
    frame = sheets[sheet or filled[0]]
    return [(number + 1, [str(cell) for cell in row]) for number, row in enumerate(frame.values)]


def _clean(cell: str) -> str:
    """Trim a cell, and undo the two ways in which spreadsheets are told to keep it as text."""
    cell = cell.strip().strip("\ufeff\u200b\x1a")
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell[1:] if cell[:1] == "'" and not cell.endswith("'") else cell


def _header_position(rows: list[list[str]], is_header: Callable[[list[str]], bool]) -> int:
    """The first row that looks like a header, or else the first that fills its columns."""
    filled = [sum(map(bool, row)) + (not row[0]) for row in rows[:200]]
    typical = sorted(filled)[len(filled) // 2]
    wide = [i for i, count in enumerate(filled) if count >= max(typical, 2)]
    return next((i for i in wide if is_header(rows[i])), wide[0] if wide else 0)


def read_cells(
    path: FilePath, is_header: Callable[[list[str]], bool], encoding: str | None, sheet: str | None
) -> pd.DataFrame:
    """The table in a file as text, indexed by line number, without titles, notes or empty rows."""
    path = Path(path)
    if check_file(path).startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raw = _excel_rows(path, sheet)
    else:
        text = _decode(path.read_bytes(), encoding, path.name)
        if "\0" in text or not text.strip():
            raise ValueError(f"{path.name} is empty, or is not a CSV, Excel or NetCDF file.")
        try:
            raw = _split(text, _delimiter(text))
        except csv.Error as error:
            raise ValueError(
                f"{path.name} is not valid CSV ({error}). Is a quote left open?"
            ) from None
    cleaned = [(number, [_clean(cell) for cell in row]) for number, row in raw]
    numbered = [(number, row) for number, row in cleaned if any(row)]
    if not numbered:
        raise ValueError(f"{path.name} is empty.")
    start = _header_position([row for _, row in numbered], is_header)
    header = numbered[start][1]
    body = [(n, row) for n, row in numbered[start + 1 :] if row != header and row[0][:1] != "#"]
    while body and not any(body[-1][1][1:]) and re.search(r"[^\W\d]{4}", body[-1][1][0]):
        body.pop()  # a note under the table
    if not body:
        raise ValueError(f"{path.name} has no rows under its header.")
    if all(len(row) == len(header) + 1 for _, row in body) and any(row[-1] for _, row in body):
        header = ["", *header]  # R writes no heading over its row names
    width = max(i for i, cell in enumerate(header) if cell) + 1
    for number, row in body:
        if len(row) < width or any(row[width:]):
            raise ValueError(
                f"Line {number} of {path.name} has {len(row)} cells, but its header has {width}. "
                "Mend that line; write a missing value as an empty cell."
            )
    frame = pd.DataFrame(
        [row[:width] for _, row in body], [n for n, _ in body], header[:width], object
    )
    frame.attrs["name"] = path.name
    return frame.loc[
        :, [bool(name) or frame.iloc[:, i].any() for i, name in enumerate(frame.columns)]
    ]

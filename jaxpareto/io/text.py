"""Splitting a text file into cells, whatever program saved it."""

import codecs
import collections
import csv
import io
import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxpareto.common.checks import option_error, warn
from jaxpareto.io.files import File

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)

#: Put after each line, to tell a row that is too short from one that ends in empty cells.
END = "\x01"

#: The lines from which a file's layout is judged.
HEAD = 200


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
        raise option_error(
            f"{name} is mostly UTF-8, but line {line} is not. Mend it, or give encoding= "
            "(--encoding).",
            "encoding",
        )
    warn(
        f"{name} is not UTF-8, and was read as Windows-1252. If names look wrong, give "
        "encoding= (--encoding).",
        option="encoding",
    )
    return raw.decode("cp1252", errors="replace")


def text_of(file: File, encoding: str | None) -> str:
    """The text of a file, with every line ended by a line feed."""
    text = _decode(file.read(), encoding, file.name)
    if "\0" in text or not text or text.isspace():
        raise ValueError(f"{file.name} is empty, or is not a CSV, Excel, Parquet or NetCDF file.")
    text = text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    return text if text.endswith("\n") else text + "\n"


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r".*\n", text))


def head_rows(text: str, delimiter: str, name: str) -> list[tuple[int, list[str]]]:
    """The first rows that are not empty, each with the number of the line that it ends on."""
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = ((reader.line_num, row) for row in reader if "".join(row).strip())
        return list(itertools.islice(rows, HEAD))
    except csv.Error as error:
        raise ValueError(f"{name} is not valid CSV ({error}). Is a quote left open?") from None


def delimiter_of(text: str, name: str) -> str:
    """The mark that splits most rows evenly. A comma comes after those it could be a decimal to."""
    if declared := re.match(r'"?sep=(.)"?\s*\n', text, re.IGNORECASE):
        return declared[1]
    lines = (line for line in _lines(text) if line.strip() and not re.match(r"#\s", line))
    sample = "".join(itertools.islice(lines, HEAD))[:200_000] + "\n"

    def evenness(delimiter: str) -> float:
        try:
            widths = collections.Counter(len(row) for _, row in head_rows(sample, delimiter, name))
        except ValueError:  # one enormous cell
            return 0
        even = max((count for width, count in widths.items() if width > 1), default=0)
        return even / max(widths.total(), 1)

    scores = {delimiter: evenness(delimiter) for delimiter in "\t;|, "}
    return next(
        (mark for mark, score in scores.items() if score > 0.5), max(scores, key=scores.__getitem__)
    )


class _Marked(io.RawIOBase):
    """A text from `start` on, with `END` as a last cell in each line, made as it is read."""

    def __init__(self, text: str, start: int, delimiter: str, width: int) -> None:
        self.text, self.position, self.ending = text, start, f"{delimiter}{END}\n"
        # A first line of full width keeps pandas from judging the width by a blank one.
        self.ready = io.BytesIO(f"{delimiter * width}\n".encode())

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not (count := self.ready.readinto(buffer)) and self.position < len(self.text):
            piece = self.text[self.position : self.position + 2**18]
            self.position += len(piece)
            self.ready = io.BytesIO(piece.replace(END, "").replace("\n", self.ending).encode())
        return count


def _remove_ends(table: np.ndarray) -> np.ndarray:
    """Blank each row's `END`, and count the cells before it."""
    counts, waiting = np.zeros(len(table), np.int32), np.arange(len(table))
    for column in reversed(range(table.shape[1])):
        ends = table[waiting, column] == END
        counts[waiting[ends]], table[waiting[ends], column] = column, ""
        waiting = waiting[~ends]
    return counts


def split_body(
    text: str, delimiter: str, skip: int, width: int, headings: int, name: str
) -> tuple[np.ndarray, np.ndarray]:
    """The cells of the lines after the first `skip`, and how many each row has, up to `width`.

    Comments are blanked, but for those that could be a row under so many `headings`.
    """

    def unless_data(comment: re.Match) -> str:
        cells = next(csv.reader([comment[0]], delimiter=delimiter, skipinitialspace=True))
        fits = 0 <= len(cells) - headings <= (delimiter == " ") and comment[0].count('"') % 2 == 0
        has_number = any(re.match(r"\s*[-+]?\d", cell) for cell in cells[1:])
        return comment[0] if fits and has_number else ""

    start = sum(map(len, itertools.islice(_lines(text), skip)))
    if text.startswith("#", start) or text.find("\n#", start) >= 0:
        comment = rf"(?m)^#(?!{re.escape(delimiter)}\S)([ \t#].*)?$"
        text, start = re.sub(comment, unless_data, text[start:]), 0
    # In pieces that fit in the processor's cache, which keeps the time in step with the size.
    table = np.empty((text.count("\n", start) + 1, width), object, order="F")
    counts, done = np.zeros(len(table), np.int32), 0
    try:
        for piece in pd.read_csv(
            io.BufferedReader(_Marked(text, start, delimiter, width)),
            sep=delimiter,
            names=range(width + 1),
            index_col=False,
            dtype=object,
            na_filter=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            chunksize=max(2**19 // width, 500),
        ):
            cells, rows = piece.to_numpy(copy=True), slice(done, done + len(piece))
            counts[rows] = _remove_ends(cells)
            table[rows], done = cells[:, :width], rows.stop
    except pd.errors.ParserError as error:
        if long := re.search(r"in line (\d+), saw (\d+)", str(error)):
            raise ValueError(
                f"Line {int(long[1]) + skip - 1} of {name} has {int(long[2]) - 1} cells, which is "
                "more than its header. Mend that line."
            ) from None
        raise ValueError(f"{name} is not valid CSV ({error}). Is a quote left open?") from None
    return table[1:done, : max(counts.max(), 1)], counts[1:done]

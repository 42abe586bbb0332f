"""A text or Excel file as a table of text cells, without its titles, notes or empty rows."""

import re

import numpy as np
import pandas as pd

from jaxpareto.common.checks import needs_extra, option_error
from jaxpareto.io.dates import YEAR, looks_like_dates
from jaxpareto.io.files import ZIP_MARK, File, check_size
from jaxpareto.io.headers import IsHeader, Line, header_of
from jaxpareto.io.options import Options
from jaxpareto.io.parsing import MISSING, TRACE, heading_key, name_key
from jaxpareto.io.text import END, HEAD, delimiter_of, head_rows, split_body
from jaxpareto.io.writing import GUARDED

_UNCLEAN = " \t\n\x0b\x0c\x1a'\""
_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d")


def _clean(cell: str) -> str:
    """Trim a cell, and undo the two ways in which spreadsheets are told to keep it as text."""
    cell = re.sub(f".{END}", "", cell) if END in cell else cell  # a line ended inside its quotes
    cell = cell.strip().strip("\ufeff\u200b\x1a")
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    if cell[:1] != "'" or cell.endswith("'"):
        return cell
    # Only a formula or a number needs that guard. A name such as 't Veld has its own apostrophe.
    return cell[1:] if re.match(GUARDED, cell[1:]) or name_key(cell[1:]) in MISSING else cell


def _cleaned(cells: np.ndarray) -> np.ndarray:
    for column in cells.T:
        texts = ("".join(column[i : i + 2**16].tolist()) for i in range(0, len(column), 2**16))
        if any(not text.isascii() or any(mark in text for mark in _UNCLEAN) for text in texts):
            codes, distinct = pd.factorize(column)
            column[:] = np.array(list(map(_clean, distinct)), object)[codes]
    return cells


def _header(rows: list[tuple[int, list[str]]], is_header: IsHeader, name: str) -> Line:
    return header_of([Line(line, list(map(_clean, row))) for line, row in rows], is_header, name)


def _numbers(row: np.ndarray) -> int:
    """How many cells after the first start like a number."""
    return sum(bool(_NUMBER.match(cell)) for cell in row[1:])


def _comments(cells: np.ndarray, counts: np.ndarray, header: list[str]) -> np.ndarray:
    """Which rows start with # and are no data. A name may start with it too, and even with a space
    after it if its rows have their dates in place."""
    codes, distinct = pd.factorize(cells[:, 0])
    marked, whole = np.array([cell[:1] == "#" for cell in distinct], bool), counts >= len(header)
    if not marked.any():
        return marked[codes]
    plain, by_parts = (
        set(distinct[~marked]),
        any(re.fullmatch(YEAR, heading_key(h)) for h in header[1:]),
    )
    dates_lead = looks_like_dates(pd.Series(distinct[~marked][:1]))
    examples = dict(zip(codes[whole][::-1], np.flatnonzero(whole)[::-1], strict=True))

    def is_name(code: int) -> bool:
        cell, rest = distinct[code], distinct[code][1:].strip()
        if not rest or rest in plain or looks_like_dates(pd.Series([rest])):
            return False
        if not re.match(r"#[\s#]", cell):
            return True
        row = cells[examples[code]] if code in examples else cells[0, :0]
        dated = any(looks_like_dates(pd.Series([one])) for one in row[1:])
        return not dates_lead and (dated or (by_parts and _numbers(row) > 1))

    sure = marked.copy()
    sure[marked] = [not is_name(code) for code in np.flatnonzero(marked).tolist()]
    return sure[codes] | (marked[codes] & ~whole)


def _is_widths(row: np.ndarray) -> bool:
    """Whether a row gives the widths and kinds of the fields, as in the USGS's RDB files."""
    return all(re.fullmatch(r"\d+[sdn]", cell) for cell in row)


def _without_further_headers(
    cells: np.ndarray, rows: np.ndarray, header: list[str], line: int, name: str
) -> np.ndarray:
    """The `rows` of data of an RDB file, in which each site has a header and a row of widths.

    A site's headings start with the number of its own series.
    """
    is_widths = cells[rows, 0] == cells[rows[0], 0]
    is_header = cells[rows, 0] == header[0]
    variables = [re.sub(r"^\d+_", "", heading) for heading in header]
    for row in rows[is_header]:
        if [re.sub(r"^\d+_", "", heading) for heading in cells[row]] != variables:
            raise ValueError(
                f"The site from line {line + 1 + row} of {name} on has other variables than the "
                "first. Download one variable at a time."
            )
    return rows[~is_widths & ~is_header]


def _without_side_notes(
    header: list[str], cells: np.ndarray, counts: np.ndarray
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Without remarks that stand to the right of the first rows, beyond an empty column."""
    for gap in range(2, min(len(header) + 1, cells.shape[1] - 1)):
        if any(header[gap : gap + 1]) or any(cells[:, gap]):
            continue
        side = cells[:, gap:]
        remarks = side[side != ""]
        is_sparse = len(remarks) <= max(len(cells) / 2, 20)
        has_words = all(re.search(r"[^\W\d]{3}", remark) for remark in remarks)
        if len(remarks) and is_sparse and has_words:
            return header[:gap], cells[:, :gap], np.minimum(counts, gap)
    return header, cells, counts


def _is_units(row: np.ndarray, after: np.ndarray, heading: str) -> bool:
    """Whether a row has words where the next has numbers, and no number itself. `heading` is that
    of the first column."""
    words = [
        name_key(cell) not in MISSING
        and not TRACE.fullmatch(name_key(cell))
        and bool(_NUMBER.match(below))
        for cell, below in zip(row, after, strict=True)
    ]
    # Dashes alone are units too, in a row that lacks the date or the name that the next one has.
    is_number = re.fullmatch(r"[-+]?[\d.,]+(e.\d+)?", after[0].lower())
    is_label = name_key(after[0]) not in MISSING and (
        not is_number or bool(re.fullmatch(YEAR, heading_key(heading)))
    )
    words.append(not row[0] and is_label and set(row) <= {"", "-"})
    return any(words) and not any(_NUMBER.match(cell) and "0.1 " not in cell for cell in row)


def _framed(
    header: list[str], cells: np.ndarray, counts: np.ndarray, line: int, name: str
) -> pd.DataFrame:
    """The rows under a `header` on this `line`, of which each has so many cells."""
    header, cells, counts = _without_side_notes(header, _cleaned(cells), counts)
    width = max(i for i, cell in enumerate(header) if cell) + 1
    if cells.shape[1] < width:
        cells = np.pad(cells, [(0, 0), (0, width - cells.shape[1])], constant_values="")
    kept = ~_comments(cells[:, :width], counts, header[:width])
    struck = [row for row in np.flatnonzero(~kept & (counts >= width)) if _numbers(cells[row])]
    marked = {line + 1 + row: cells[row].copy() for row in struck[:1000]}
    for first, row in (("", ""), (header[0], np.array(header[:width], object))):
        rows = np.flatnonzero(cells[:, 0] == first)  # empty rows, and the header again
        kept[rows[(cells[rows, : width if first or np.ndim(row) else None] == row).all(axis=1)]] = (
            False
        )
    rows = np.flatnonzero(kept)
    while (
        len(rows)
        and not any(cells[rows[-1], 1:])
        and re.search(r"[^\W\d]{4}|^```$", cells[rows[-1], 0])
    ):
        rows = rows[:-1]  # a note under the table
    if not len(rows):
        raise ValueError(f"{name} has no rows under its header.")
    if np.all(counts[rows] == len(header) + 1) and any(cells[rows, len(header)]):
        header, width = ["", *header], width + 1  # R writes no heading over its row names
    units = {}
    if len(rows) > 1 and _is_widths(cells[rows[0], :width]):
        rows = _without_further_headers(cells[:, :width], rows, header[:width], line, name)
        counts = np.maximum(counts, width)  # editors strip the tabs before its empty last cells
    elif len(rows) > 1 and _is_units(cells[rows[0], :width], cells[rows[1], :width], header[0]):
        units, rows = dict(zip(header, cells[rows[0]], strict=False)), rows[1:]
    if (wrong := (counts[rows] < width) | (cells[rows, width:] != "").any(axis=1)).any():
        row = rows[wrong.argmax()]
        raise ValueError(
            f"Line {line + 1 + row} of {name} has {counts[row]} cells, but its header has {width}. "
            "Mend that line; write a missing value as an empty cell."
        )
    used = [i for i in range(width) if header[i] or any(cells[rows, i])]
    cells = cells[:, used] if len(used) < cells.shape[1] else cells
    cells = cells[rows] if len(rows) < len(cells) else cells
    frame = pd.DataFrame(cells, line + 1 + rows, [header[i] for i in used], object, False)
    notes = [f"{len(struck)} rows of {name} that start with # are left out."] if struck else []
    frame.attrs = {"name": name, "units": units, "notes": notes}
    frame.attrs["marked"] = {number: list(row[used]) for number, row in marked.items()}
    return frame


def text_cells(
    text: str, name: str, is_header: IsHeader, delimiter: str | None = None
) -> pd.DataFrame:
    """The table in a `text`, indexed by line number."""
    delimiter = delimiter or delimiter_of(text, name)
    rows = head_rows(text, delimiter, name)
    line, header = _header(rows, is_header, name)
    width = max(len(row) for number, row in rows if number >= line)
    try:
        body = split_body(text, delimiter, line, width, len(header), name)
    except ValueError:  # a later row may be a long note, or end in empty cells
        body = split_body(text, delimiter, line, width + 12, len(header), name)
    return _framed(header, *body, line, name)


def is_workbook(file: File) -> bool:
    return file.mark.startswith((ZIP_MARK, b"\xd0\xcf\x11\xe0"))


def _refuse_formulas(file: File, sheet: str) -> None:
    """A formula that no spreadsheet has worked out would read as an empty cell."""
    import openpyxl

    with file.open() as one, file.open() as other:
        written, stored = (
            openpyxl.load_workbook(content, read_only=True, data_only=only)[sheet]
            for content, only in ((one, False), (other, True))
        )
        written.reset_dimensions()
        stored.reset_dimensions()
        for rows in zip(written.rows, stored.rows, strict=True):
            for cell, result in zip(*rows, strict=True):
                if cell.data_type == "f" and result.value is None and result.data_type == "n":
                    raise ValueError(
                        f"Cell {cell.coordinate} of {file.name} holds a formula with no stored "
                        "value. Open the file in a spreadsheet and save it again."
                    )


def workbook_cells(file: File, is_header: IsHeader, options: Options) -> pd.DataFrame:
    """The table in one sheet, indexed by row number."""
    sheet = options.sheet
    try:
        with file.open() as content:
            sheets = pd.read_excel(
                content, sheet_name=None, header=None, dtype=object, na_filter=False
            )
    except ImportError:
        raise needs_extra("Reading Excel", "excel") from None
    except Exception as error:  # each engine has its own errors for a damaged workbook
        raise ValueError(f"{file.name} is not a readable Excel workbook: {error}") from None
    filled = [name for name, frame in sheets.items() if frame.size]
    if sheet not in filled and (sheet is not None or len(filled) != 1):
        raise option_error(
            f"{file.name} has the sheets {filled}. Choose one with "
            f"{options.sheet_option}= ({options.sheet_flag}).",
            options.sheet_option,
        )
    if file.mark.startswith(ZIP_MARK):
        _refuse_formulas(file, sheet or filled[0])
    cells = np.frompyfunc(str, 1, 1)(sheets[sheet or filled[0]].to_numpy())
    line, header = _header(list(enumerate(cells[:HEAD].tolist(), 1)), is_header, file.name)
    return _framed(
        header, cells[line:], np.full(len(cells) - line, cells.shape[1]), line, file.name
    )


def parquet_frame(file: File) -> pd.DataFrame:
    """The table in a Parquet file, with its own types."""
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise needs_extra("Reading Parquet with pyarrow", "parquet") from None
    try:
        with file.open() as content:
            table = parquet.ParquetFile(content)
            facts = table.metadata
            stored = sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups))
            check_size(file.name, max(stored, 8 * facts.num_rows * facts.num_columns))
            return table.read().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise ValueError(f"{file.name} is not a readable Parquet file: {error}") from None

"""Finding the header of a table among the titles, notes and small tables above it."""

import re
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from jaxpareto.io.dates import is_date, looks_like_dates

IsHeader = Callable[[list[str]], bool]


class Line(NamedTuple):
    """A row that is not empty, and its number in the file."""

    number: int
    cells: list[str]

    @property
    def filled(self) -> int:
        """Its cells that are not empty. The one over the names of the rows counts in any case."""
        return sum(map(bool, self.cells)) + (not self.cells[0])

    @property
    def is_dated(self) -> bool:
        return any(map(is_date, self.cells[:12]))


def _from_main_table(lines: list[Line]) -> list[Line]:
    """Without smaller tables, about the station say, that empty lines set apart from its days."""
    blocks: list[list[Line]] = []
    for line in lines:
        if not blocks or line.number > blocks[-1][-1].number + 1:
            blocks.append([])
        blocks[-1].append(line)
    main = max(blocks, key=lambda block: sum(line.is_dated for line in block))
    heading = main[0]
    if len(main) < 2 or heading.is_dated or not main[1].is_dated or heading.filled < 2:
        return lines
    above = [block for block in blocks if block[0].number < heading.number and len(block) > 1]
    is_continued = any(line.cells[0] == heading.cells[0] for block in above for line in block)
    has_numbers = any(re.match(r"-?\d", cell) for block in above for cell in block[-1].cells)
    return lines[lines.index(heading) :] if has_numbers and not is_continued else lines


def header_of(lines: list[Line], is_header: IsHeader, name: str) -> Line:
    """The first row that looks like a header, or else the first that fills its columns."""
    lines = [line for line in lines if any(line.cells)]
    if not lines:
        raise ValueError(f"{name} is empty.")
    lines = _from_main_table(lines)
    plain = [line for line in lines if line.cells[0][:1] != "#"] or lines
    typical = max(sorted(line.filled for line in plain)[len(plain) // 2], 2)
    wide = [line for line in lines if line.filled >= typical] or lines
    unmarked = [line for line in wide if not re.match(r"#\s", line.cells[0])]
    number, cells = next((line for line in wide if is_header(line.cells)), (unmarked or wide)[0])
    if looks_like_dates(pd.Series(cells[:1])) and not is_header(cells):
        raise ValueError(
            f"{name} has no header: line {number} starts with a date. Add the names of the columns."
        )
    return Line(number, [re.sub(r"^#\s+", "", cells[0]), *cells[1:]])

"""Tables as the sheets of an Excel workbook."""

import io
import math
from collections.abc import Mapping

import openpyxl
import pandas as pd
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from jaxpareto.coordinates.calendars import is_date, label

#: The least and the greatest width of a column, in characters.
WIDTHS = 11, 100


def _cell(value: object) -> object:
    """Dates are text, as Excel has none before 1900 and no calendar but the real one."""
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return ILLEGAL_CHARACTERS_RE.sub("", label(value)) if is_date(value) else value


def workbook_of(tables: Mapping[str, pd.DataFrame]) -> bytes:
    """A sheet for each table, with its labels as the first columns. No text becomes a formula."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, table in tables.items():
        sheet = book.create_sheet(name)
        flat = table.reset_index().to_dict("split")
        for row in [flat["columns"], *flat["data"]]:
            sheet.append([_cell(value) for value in row])
        for number, column in enumerate(sheet.columns, 1):
            column[0].font = Font(bold=True)
            texts = [cell for cell in column if isinstance(cell.value, str)]
            for cell in texts:
                cell.data_type = "s"
            longest = max((len(cell.value) + 2 for cell in texts), default=0)
            sheet.column_dimensions[get_column_letter(number)].width = sorted([*WIDTHS, longest])[1]
        sheet.freeze_panes = "A2"
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()

"""The report's tables as a workbook, with unrounded numbers and every valid segment."""

from collections.abc import Iterable
from datetime import datetime, tzinfo
from io import BytesIO
from math import isnan
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from service.report.data import ReportData
from service.report.outline import outline
from service.report.table import Cell, Figure, Table

_BOLD = Font(bold=True)


def workbook(report: ReportData) -> bytes:
    book = Workbook(write_only=True)
    for part in outline(report, all_segments=True):
        for block in part.blocks:
            if isinstance(block, Table):
                _fill(book.create_sheet(block.sheet), block, report.plan.zone)
    file = BytesIO()
    book.save(file)
    return file.getvalue()


def _fill(sheet: Any, table: Table, zone: tzinfo) -> None:
    def append(cells: Iterable[Cell | Figure], font: Font | None = None) -> None:
        cells = list(cells)
        # Units go in cells of their own, so that numbers stay numbers.
        units = [cell.unit for cell in cells if isinstance(cell, Figure) and cell.unit]
        sheet.append([_cell(sheet, cell, zone, font) for cell in (*cells, *units)])

    for number, column in enumerate(table.columns, 1):
        narrowest = 12 if column.digits is not None else 44 if number == 1 else 24
        sheet.column_dimensions[get_column_letter(number)].width = max(narrowest, len(column.heading) + 3)
    sheet.freeze_panes = "A4"
    append([table.title], _BOLD)
    append([table.note or None])
    append((column.heading for column in table.columns), _BOLD)
    for row in table.rows:
        append(row)
    append(table.foot, _BOLD)


def _cell(sheet: Any, value: Cell | Figure, zone: tzinfo, font: Font | None) -> object:
    match value:
        case Figure():
            return value.value
        case datetime():
            return value.astimezone(zone).replace(tzinfo=None)  # a workbook knows no zones
        case float() if isnan(value):
            return None
        case str():
            cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
            cell.data_type = "s"  # or text that starts with "=" would run as a formula
            if font:
                cell.font = font
            return cell
    return value

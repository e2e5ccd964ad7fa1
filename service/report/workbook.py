"""The report's tables as a workbook, with unrounded numbers and every valid segment.

The sheets are written as text (ECMA-376 part 1, clause 18), since openpyxl is too slow for the million cells of a year.
"""

import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from html import escape
from io import BytesIO
from itertools import islice, product
from math import isfinite
from string import ascii_uppercase
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np

from service.report.data import ReportData
from service.report.outline import outline
from service.report.table import Cell, Figure, Table
from service.storage.jobs import Progress, no_progress

_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN, _RELATIONS = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"', f"{_SCHEMAS}/officeDocument/2006/relationships"
_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml"
_PLAIN, _BOLD, _TIME = range(3)
_STYLES = f"""<styleSheet {_MAIN}>
<numFmts><numFmt numFmtId="164" formatCode="yyyy-mm-dd h:mm:ss"/></numFmts>
<fonts><font><sz val="11"/><name val="Calibri"/></font><font><b/><sz val="11"/><name val="Calibri"/></font></fonts>
<fills><fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill></fills>
<borders><border/></borders><cellStyleXfs><xf/></cellStyleXfs>
<cellXfs><xf xfId="0"/>
<xf xfId="0" fontId="1" applyFont="1"/><xf xfId="0" numFmtId="164" applyNumberFormat="1"/></cellXfs>
<cellStyles><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles>
</styleSheet>"""
_LETTERS = ["".join(each) for length in (1, 2) for each in product(ascii_uppercase, repeat=length)]
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LONGEST_TEXT = 32_767
_DAY_ZERO, _DAY = datetime(1899, 12, 30, tzinfo=UTC), timedelta(days=1)
_ROWS_AT_ONCE = 1000


def workbook(report: ReportData, progress: Progress = no_progress) -> bytes:
    parts = outline(report, all_segments=True)
    tables = [block for part in parts for block in part.blocks if isinstance(block, Table)]
    file, done, total = BytesIO(), 0, sum(len(table.rows) + 4 for table in tables)
    with ZipFile(file, "w", ZIP_DEFLATED, compresslevel=3) as book:
        for path, text in _index(tables).items():
            book.writestr(path, text)
        for number, table in enumerate(tables, 1):
            with book.open(f"xl/worksheets/sheet{number}.xml", "w") as sheet:
                sheet.write(f"<worksheet {_MAIN}>{_layout(table)}<sheetData>".encode())
                rows = _rows(table, report.plan.zone)
                while some := list(islice(rows, _ROWS_AT_ONCE)):
                    sheet.write("".join(some).encode())
                    done += len(some)
                    progress("Writing the tables", done / total)
                sheet.write(b"</sheetData></worksheet>")
    return file.getvalue()


def _index(tables: Sequence[Table]) -> dict[str, str]:
    """The files other than the sheets, by path."""
    parts = [(f"worksheets/sheet{number}.xml", "worksheet") for number in range(1, len(tables) + 1)]
    parts.append(("styles.xml", "styles"))
    types = "".join(
        f'<Override PartName="/xl/{path}" ContentType="{_TYPE}.{kind}+xml"/>'
        for path, kind in [("workbook.xml", "sheet.main"), *parts]
    )
    sheets = "".join(
        f'<sheet name="{escape(table.sheet)}" sheetId="{number}" r:id="rId{number}"/>'
        for number, table in enumerate(tables, 1)
    )
    return {
        "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types"><Default Extension="rels" '
        f'ContentType="application/vnd.openxmlformats-package.relationships+xml"/>{types}</Types>',
        "_rels/.rels": _relations([("xl/workbook.xml", "officeDocument")]),
        "xl/workbook.xml": f'<workbook {_MAIN} xmlns:r="{_RELATIONS}"><bookViews><workbookView/></bookViews>'
        f"<sheets>{sheets}</sheets></workbook>",
        "xl/_rels/workbook.xml.rels": _relations(parts),
        "xl/styles.xml": _STYLES,
    }


def _relations(parts: Sequence[tuple[str, str]]) -> str:
    listed = "".join(
        f'<Relationship Id="rId{number}" Type="{_RELATIONS}/{kind}" Target="{path}"/>'
        for number, (path, kind) in enumerate(parts, 1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{listed}</Relationships>'


def _layout(table: Table) -> str:
    """Frozen headings, and the columns' widths."""
    widths = ""
    for number, column in enumerate(table.columns, 1):
        narrowest = 12 if column.digits is not None else 44 if number == 1 else 24
        widths += (
            f'<col min="{number}" max="{number}" width="{max(narrowest, len(column.heading) + 3)}" customWidth="1"/>'
        )
    pane = '<pane ySplit="3" topLeftCell="A4" activePane="bottomLeft" state="frozen"/>'
    view = f'<sheetViews><sheetView workbookViewId="0">{pane}</sheetView></sheetViews>'
    return f"{view}<cols>{widths}</cols>" if widths else view


def _rows(table: Table, zone: tzinfo) -> Iterator[str]:
    def row(number: int, cells: Sequence[Cell | Figure], style: int = _PLAIN) -> str:
        # Units go in cells of their own, so that numbers stay numbers.
        units = [cell.unit for cell in cells if type(cell) is Figure and cell.unit]
        texts = [_cell(f"{_LETTERS[at]}{number}", cell, zone, style) for at, cell in enumerate((*cells, *units))]
        return f'<row r="{number}">{"".join(texts)}</row>'

    yield row(1, [table.title], _BOLD)
    yield row(2, [table.note or None])
    yield row(3, [column.heading for column in table.columns], _BOLD)
    for number, cells in enumerate(table.rows, 4):
        yield row(number, cells)
    yield row(len(table.rows) + 4, table.foot, _BOLD)


def _cell(place: str, value: Cell | Figure, zone: tzinfo, style: int) -> str:
    match value:
        case float():
            return f'<c r="{place}"><v>{value}</v></c>' if isfinite(value) else ""
        case Figure():
            return _cell(place, value.value, zone, style)
        case None:
            return ""
        case datetime():  # a workbook knows no zones
            days = (value.astimezone(zone).replace(tzinfo=UTC) - _DAY_ZERO) / _DAY
            return f'<c r="{place}" s="{_TIME}"><v>{days}</v></c>'
        case str():  # typed as text, so that none runs as a formula
            text = escape(_NOT_IN_XML.sub("\ufffd", value[:_LONGEST_TEXT]))
            return f'<c r="{place}" s="{style}" t="inlineStr"><is><t xml:space="preserve">{text}</t></is></c>'
        case bool() | np.bool_():
            return f'<c r="{place}" t="b"><v>{int(value)}</v></c>'
    return f'<c r="{place}"><v>{value}</v></c>'

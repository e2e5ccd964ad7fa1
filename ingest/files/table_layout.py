"""Where a short table stands among its titles and remarks."""

import re
from typing import NamedTuple, TypeAlias

from ingest.files.header import cells_of, is_comment
from ingest.files.names import bare_unit, is_unit
from ingest.files.numbers import NO_VALUE, is_number
from ingest.files.sheet import NotATableError, Sheet
from ingest.files.stamp_cells import is_stamp
from stream_calc.errors import InputError

Cells: TypeAlias = tuple[str, ...]
Line: TypeAlias = tuple[int, Cells]

_MAX_CELLS = 2_000_000
_DENSITY = re.compile(r"0[.,][6-9]\d*|1([.,][0-5]\d*)?")


class Layout(NamedTuple):
    delimiter: str
    remarks: list[str]
    """The lines above and below the table."""
    header: Line
    """Line 0, with empty names, if the table has none."""
    units: Cells
    rows: list[Line]


def layout_of(sheet: Sheet) -> Layout:
    lines, delimiter = _lines(sheet)
    at, body = _locate([row for _, row in lines], sheet.name)
    remarks = ["\t".join(row) for _, row in lines[: body if at is None else at]]
    header = (0, ("",) * len(lines[body][1])) if at is None else lines[at]
    between = lines[body if at is None else at + 1 : body]
    units = next((row for _, row in between if _is_units(row)), ())
    rows = [each for each in between if _is_garbled(each[1])] + [each for each in lines[body:] if each[1] != header[1]]
    while len(rows) > 1 and _is_footer(rows[-1][1], lines[body][1]):
        remarks.append("\t".join(rows.pop()[1]))
    return Layout(delimiter, remarks, header, tuple(map(bare_unit, units)), rows)


def _lines(sheet: Sheet) -> tuple[list[Line], str]:
    """The rows that hold anything, without empty columns at their left. Comments below the first value are dropped."""
    lines: list[Line] = []
    cells, delimiter, has_begun = 0, "", False
    for block in sheet.blocks():
        delimiter = block.delimiter
        cells += sum(map(len, block.rows))
        if cells > _MAX_CELLS:
            raise InputError(f"{sheet.name} is too long for this kind of table. Check that it is the right file.")
        for line, raw in zip(block.line_numbers, block.rows, strict=True):
            if any(row := cells_of(raw)) and not (is_comment(raw) and has_begun):
                lines.append((line, (" ".join(row),) if is_comment(raw) and _is_values(row) else row))
                has_begun |= _is_values(lines[-1][1])
    margin = min((next(i for i, cell in enumerate(row) if cell) for _, row in lines if _filled(row) > 1), default=0)
    return [(line, row[margin:] or row) for line, row in lines], delimiter


def _filled(row: Cells) -> int:
    return sum(map(bool, row))


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)


def _is_values(row: Cells) -> bool:
    return sum(map(_is_value, row)) > 1


def _is_units(row: Cells) -> bool:
    stated = [unit for cell in row if (unit := bare_unit(cell)).strip("-")]
    return sum(map(is_unit, stated)) > len(stated) / 2 or not stated


def _is_garbled(row: Cells) -> bool:
    """Whether a row above the first sound one is one of values too, with a slip in it."""
    return any(map(_is_value, row)) and not _names_densities(row)


def _names_densities(row: Cells) -> bool:
    values = [cell for cell in row if _is_value(cell)]
    has_a_name = any(cell.lower() not in NO_VALUE and not re.search(r"\d", cell) for cell in row)
    is_labelled = has_a_name or 1 < len(values) < len(row)
    return is_labelled and all(map(_DENSITY.fullmatch, values))


def _is_footer(row: Cells, first: Cells) -> bool:
    """A remark or a total below the table."""
    is_labelled = is_number(first[0]) and row[0][:1].isalpha() and row[0].lower() not in NO_VALUE
    is_remark = not any(map(_is_value, row)) and (_filled(row) == 1 or not any(cell[:1].isdigit() for cell in row))
    is_entry = any(map(is_stamp, first)) and _filled(row) >= _filled(first)  # whose times are in words
    return (is_remark and not is_entry) or (is_labelled and not re.search(r"\d", row[0]))


def _locate(rows: list[Cells], name: str) -> tuple[int | None, int]:
    """The index of the names, if there are any, and of the first values.

    Names may be numbers, such as densities, so the table is traced upwards from a row of values well down in it.
    """
    valued = [index for index, row in enumerate(rows) if any(map(_is_value, row)) and _filled(row) > 1]
    if not valued:
        raise NotATableError(f"{name} holds no table. It needs a line of column names, then rows of values.")
    middle = rows[valued[len(valued) * 2 // 3]]
    key = next(index for index, cell in enumerate(middle) if _is_value(cell))
    keyed = [index for index in valued if rows[index][key:] and _is_value(rows[index][key])]
    if len(keyed) > 1 and _names_densities(rows[keyed[0]]) and all(map(_is_value, middle)):
        del keyed[0]
    body = next((index for index in keyed if not rows[index][0].endswith(":")), keyed[0])
    above = [index for index in range(body) if _filled(rows[index]) > max(1, _filled(middle) / 2)]
    for is_no_header in (_is_units, _is_garbled):
        above = [index for index in above if not is_no_header(rows[index])] or above
    return (max(reversed(above), key=lambda index: min(len(rows[index]), len(middle))) if above else None), body

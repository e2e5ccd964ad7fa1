"""Lay out text and tables for a terminal."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC
from textwrap import fill

from ingest.errors import printable
from service.report.table import Table, format_cell

_WIDTH = 110


def table_blocks(tables: Iterable[Table]) -> str:
    return "\n\n".join(block(table_lines(each)) for each in tables)


def table_lines(table: Table) -> Iterator[str]:
    yield table.title
    rows = [
        [
            format_cell(cell, column.digits, UTC).replace("\N{EN DASH}", "-")
            for cell, column in zip(row, table.columns, strict=True)
        ]
        for row in filter(None, (*table.rows, table.foot))
    ]
    if table.headed:
        yield from text_table([each.heading for each in table.columns], rows)
    else:
        yield from (printable(f"{label}: {value}") for label, value in rows)
    if table.note:
        yield wrapped(table.note)


def block(lines: Iterable[str]) -> str:
    """The first line is the heading, and the others are indented under it."""
    return "\n".join(lines).replace("\n", "\n  ")


def text_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> list[str]:
    """Right-aligned columns, never wrapped or cut. Cells are `Text`, so that none is read as Rich's markup."""
    from rich import console, table, text  # slow to import, and `--json` does without

    layout = table.Table(box=None, pad_edge=False)
    for heading in header:
        layout.add_column(text.Text(heading), justify="right")
    for row in rows:
        layout.add_row(*(text.Text(printable(cell)) for cell in row))
    lines = console.Console(width=sys.maxsize, height=1).render_lines(layout, pad=False)
    return ["".join(part.text for part in line).rstrip() for line in lines]


def wrapped(text: str) -> str:
    return fill(text, _WIDTH, subsequent_indent="  ")

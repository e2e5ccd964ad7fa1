"""The report's tables as data, which the HTML page and the workbook both show."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo
from math import isnan
from operator import attrgetter
from typing import Any, NamedTuple, TypeAlias

Cell: TypeAlias = str | float | bool | datetime | None


class Column(NamedTuple):
    heading: str
    digits: int | None = None
    """The decimals that a number is shown with. A column of words or times has None."""


class Figure(NamedTuple):
    """A number in a column of mixed units."""

    value: float
    digits: int
    unit: str = ""


@dataclass(frozen=True)
class Table:
    sheet: str
    """The name of its sheet in the workbook: unique, and at most 31 characters."""
    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Cell | Figure]]
    foot: Sequence[Cell] = ()
    note: str = ""
    headed: bool = True
    """Whether the page shows the columns' headings."""


def facts(sheet: str, title: str, pairs: Iterable[tuple[str, Cell | Figure]], note: str = "") -> Table:
    """A row for each label and its value."""
    return Table(sheet, title, (Column("Item"), Column("Value")), list(pairs), note=note, headed=False)


def listing(
    sheet: str,
    title: str,
    items: Iterable[Any],
    columns: Sequence[tuple[str, str, int | None]],
    foot: Sequence[Cell] = (),
    note: str = "",
) -> Table:
    """A row for each item. A column is the item's attribute, its heading and its decimals."""
    rows = [[attrgetter(name)(item) for name, _, _ in columns] for item in items]
    return Table(sheet, title, [Column(heading, digits) for _, heading, digits in columns], rows, foot, note)


def figure(value: float | None, digits: int, unit: str = "") -> Figure | None:
    return None if value is None or isnan(value) else Figure(value, digits, unit)


def agreed(value: float | None, unit: str = "") -> Figure | str:
    """A value of the plan, with the decimals that it was written with."""
    if value is None:
        return "not stated"
    return Figure(value, len(f"{value:.9f}".rstrip("0").partition(".")[2]), unit)


def words(code: str | None) -> str | None:
    """A code as text: production_above_1_2 reads as production above 1.2."""
    return code and re.sub(r"(?<=\d)_(?=\d)", ".", code).replace("_", " ")


def format_cell(cell: Cell | Figure, digits: int | None, zone: tzinfo) -> str:
    """A cell as people read it. A `Figure` has its own decimals; another number takes `digits`."""
    match cell:
        case Figure():
            return f"{format_cell(cell.value, cell.digits, zone)} {cell.unit}".strip()
        case str():
            return cell
        case bool():
            return "yes" if cell else "no"
        case datetime():
            local = cell.astimezone(zone)
            return f"{local:%Y-%m-%d %H:%M:%S}" if local.second else f"{local:%Y-%m-%d %H:%M}"
        case int() | float() if not isnan(cell):
            return f"{cell:z,.{digits or 0}f}"
    return "\N{EN DASH}"

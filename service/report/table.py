"""A table of the report, before it is laid out as a page or as a sheet."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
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
    """A short name, unique among the tables."""
    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Cell | Figure]]
    foot: Sequence[Cell] = ()
    note: str = ""
    headed: bool = True


def facts(sheet: str, title: str, pairs: Iterable[tuple[str, Cell | Figure]], note: str = "") -> Table:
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

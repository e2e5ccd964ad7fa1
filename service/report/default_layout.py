"""Tables for a result that has no layout of its own, made from its model.

A field is labelled by its title, or else by its name. The end of its name gives the unit and the decimals, and its
description becomes a note. Single values form one table of facts; each list and each nested model forms another.
"""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple, get_args, get_origin

from pydantic import BaseModel

from service.report.table import Cell, Column, Figure, Table, facts, words
from stream_calc.standards.table import ResultEntry

_UNITS = {
    "percent_a_year": ("% a year", 2),
    "percent": ("%", 2),
    "mps": ("m/s", 2),
    "mph": ("mph", 1),
    "kw": ("kW", 2),
    "kwh": ("kWh", 1),
    "mwh": ("MWh", 1),
    "wm2": ("W/m²", 2),
    "kgm3": ("kg/m³", 3),
    "h": ("h", 1),
    "hours": ("h", 1),
    "deg": ("deg", 1),
    "m": ("m", 1),
    "c": ("°C", 1),
    "hpa": ("hPa", 1),
    "dba": ("dBA", 1),
}
"""For each ending of a field's name, the unit and the decimals."""
_RATIO_DIGITS = 4
_SHEET_NAME_LENGTH = 31


class _Field(NamedTuple):
    name: str
    label: str
    unit: str
    digits: int
    description: str | None = None
    is_code: bool = False
    """Its values are the program's own words, such as `not_met`, and not a user's text."""

    @classmethod
    def of(cls, name: str, title: str | None, description: str | None = None, annotation: Any = None) -> "_Field":
        stem = name.rstrip("_")
        ending = next((each for each in _UNITS if f"_{stem}".endswith(f"_{each}")), "")
        unit, digits = _UNITS.get(ending, ("", _RATIO_DIGITS))
        label = words(stem.removesuffix(f"_{ending}")) or ""
        is_code = any(get_origin(each) is Literal for each in (annotation, *get_args(annotation)))
        return cls(name, title or label.capitalize(), unit, digits, description, is_code)

    def cell(self, value: Any, *, with_unit: bool = True) -> Cell | Figure:
        if isinstance(value, list | tuple):
            items = ", ".join(f"{each:g}" if isinstance(each, float) else str(each) for each in value)
            return f"{items} {self.unit if with_unit else ''}".strip() if value else "none"
        if type(value) in (int, float):
            return Figure(value, self.digits if isinstance(value, float) else 0, self.unit if with_unit else "")
        cell: Cell = words(value) if self.is_code and isinstance(value, str) else value
        return cell


def default_tables(name: str, entry: ResultEntry, value: Any) -> Iterator[Table]:
    return _tables(_Field.of(name, entry.title), value, (words(name) or "").capitalize(), entry.title)


def headline_rows(entry: ResultEntry, value: Any) -> Iterator[tuple[str, Cell | Figure]]:
    """A label and a cell for each of the result's headline fields."""
    for field in _fields(value) if entry.headline else ():
        if field.name in entry.headline:
            yield f"{entry.title}: {field.label}", field.cell(getattr(value, field.name))


def _fields(model: BaseModel) -> list[_Field]:
    fields = type(model).model_fields.items()
    return [_Field.of(name, each.title, each.description, each.annotation) for name, each in fields]


def _needs_table(value: object) -> bool:
    return isinstance(value, BaseModel | dict) or (isinstance(value, list | tuple) and any(map(_needs_table, value)))


def _tables(field: _Field, value: Any, sheet: str, title: str) -> Iterator[Table]:
    short_sheet = sheet[:_SHEET_NAME_LENGTH]
    if isinstance(value, BaseModel):
        single = [each for each in _fields(value) if not _needs_table(getattr(value, each.name))]
        rows = [(each.label, each.cell(getattr(value, each.name))) for each in single]
        yield facts(short_sheet, title, rows, _note(field, single))
        for each in _fields(value):
            if each not in single:
                yield from _tables(
                    each, getattr(value, each.name), f"{sheet} {words(each.name)}", f"{title}: {each.label}"
                )
    elif isinstance(value, dict):
        yield facts(short_sheet, title, [(str(key), field.cell(each)) for key, each in value.items()], _note(field, ()))
    elif _needs_table(value):
        yield _listing(field, value, short_sheet, title)
    else:
        yield facts(short_sheet, title, [(field.label, field.cell(value))], _note(field, ()))


def _listing(field: _Field, items: Sequence[BaseModel], sheet: str, title: str) -> Table:
    """A row for each item. What would need a table within a row is left to the JSON, and the note says so."""
    values = {each: [getattr(item, each.name) for item in items] for each in _fields(items[0])}
    nested = [each for each in values if _needs_table(values[each])]
    cells = {
        each: [each.cell(value, with_unit=False) for value in values[each]] for each in values if each not in nested
    }
    columns = [
        Column(
            f"{each.label}, {each.unit}" if each.unit else each.label,
            each.digits if any(isinstance(cell, Figure) for cell in cells[each]) else None,
        )
        for each in cells
    ]
    omitted = "".join(f" The JSON also gives each row's {words(each.name)}." for each in nested)
    rows = list(zip(*cells.values(), strict=True))
    return Table(sheet, title, columns, rows, note=(_note(field, list(cells)) + omitted).strip())


def _note(own: _Field, fields: Sequence[_Field]) -> str:
    """The descriptions, worded so that none reads as a second value of its field."""
    described = (f'Note on "{each.label}": {each.description}' for each in fields if each.description)
    return " ".join(filter(None, (own.description, *described)))

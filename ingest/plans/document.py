"""A plan's tables before they are validated, and the line that each key stands on."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias, get_args, get_origin

from pydantic import BaseModel

from stream_calc.errors import InputError
from stream_calc.plan import Plan

Key: TypeAlias = tuple[str | int, ...]

_TABLE = re.compile(r"\s*(\[\[?)\s*([A-Za-z_\"][^\]\[,]*)\]\]?\s*(#.*)?")
_ASSIGNMENT = re.compile(r"\s*([\w. \"'-]+?)\s*=")


class Document:
    def __init__(self, path: Path, text: str, tables: dict[str, Any]) -> None:
        self.path = path
        self._text = text
        self.tables: dict[str, Any] = self._respelled(tables, Plan, ())

    def fault(self, key: Key, cause: str) -> InputError:
        lines = _key_lines(self._text)
        known = (tuple(str(part).lower() for part in key[:length]) for length in range(len(key), 0, -1))
        line = next((lines[each] for each in known if each in lines), None)
        line = line or self._line_that_holds(cause)
        return InputError(f"{self.path}{f', line {line}' if line else ''}: {cause}")

    def _line_that_holds(self, cause: str) -> int | None:
        """A fault between tables has no key, but it quotes the name that is wrong."""
        for name in re.findall(r'"([^"]+)"', cause.partition(";")[0])[-1:]:
            if found := re.search(rf"(?m)^[^#\n]*(?<![\w-]){re.escape(name)}(?![\w-])", self._text):
                return self._text.count("\n", 0, found.start()) + 1
        return None

    def _respelled(self, value: Any, annotation: Any, key: Key) -> Any:
        """Keys and choices in lower case, and a lone table or value as a list of one where a list is due."""
        if isinstance(value, str) and value.strip().lower() in _choices(annotation):
            return value.strip().lower()
        if isinstance(value, str) and value in (str(each) for each in get_args(annotation) if type(each) is int):
            return int(value)
        if get_origin(annotation) is tuple and get_args(annotation)[-1] is ...:
            items = value if isinstance(value, list) else [value]
            return [self._respelled(item, get_args(annotation)[0], (*key, index)) for index, item in enumerate(items)]
        if isinstance(value, bool) and _is_numeric(annotation):
            raise self.fault(key, f"{dotted(key)} must be a number, not {str(value).lower()}.")
        if not isinstance(value, dict):
            return value
        if get_origin(annotation) is dict:
            inner = get_args(annotation)[1]
            spell = str.lower if key[-1] == "channels" else str
            table = {spell(name): self._respelled(each, inner, (*key, name)) for name, each in value.items()}
        elif model := model_in(annotation):
            known = keys_of(model)
            table = {n.lower(): self._respelled(v, known.get(n.lower()), (*key, n)) for n, v in value.items()}
        else:
            return value
        if len(table) < len(value):
            raise self.fault(key, f"{dotted(key) or 'the plan'} has a key twice, in two letter cases. Delete one.")
        return table


def dotted(key: Sequence[str | int]) -> str:
    return ".".join(part for part in key if isinstance(part, str))


def keys_of(model: type[BaseModel]) -> dict[str, Any]:
    return {field.alias or name: field.annotation for name, field in model.model_fields.items()}


def model_in(annotation: Any) -> type[BaseModel] | None:
    """The table that an annotation holds, whether alone, optional or listed."""
    if get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(model_in, get_args(annotation))), None)


def _choices(annotation: Any) -> list[str]:
    return [choice for each in get_args(annotation) for choice in ([each] if isinstance(each, str) else _choices(each))]


def _is_numeric(annotation: Any) -> bool:
    return annotation in (int, float) or type(annotation) is int or any(map(_is_numeric, get_args(annotation)))


def _parts(name: str) -> list[str]:
    return [part.strip(" \"'").lower() for part in name.split(".")]


def _key_lines(text: str) -> dict[tuple[str, ...], int]:
    """The line of each table and key. tomllib keeps none, and a message needs no more than this finds."""
    lines: dict[tuple[str, ...], int] = {}
    lengths: Counter[tuple[str, ...]] = Counter()
    table: tuple[str, ...] = ()
    for number, line in enumerate(text.split("\n"), 1):
        if heading := _TABLE.fullmatch(line):
            *parents, last = _parts(heading[2])
            table = ()
            for part in parents:
                table += (part, str(lengths[*table, part] - 1)) if lengths[*table, part] else (part,)
            table += (last,)
            lines.setdefault(table, number)
            if heading[1] == "[[":
                lengths[table] += 1
                table += (str(lengths[table] - 1),)
                lines[table] = number
        elif assignment := _ASSIGNMENT.match(line):
            lines.setdefault((*table, *_parts(assignment[1])), number)
    return lines

"""A plan's TOML before validation, and error messages that name the line of each mistake."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from copy import copy
from pathlib import Path
from typing import Any, TypeAlias, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from stream_calc.errors import InputError
from stream_calc.plan import Plan
from stream_calc.plan.table import suggestion

Key: TypeAlias = tuple[str | int, ...]

_TABLE = re.compile(r"\s*(\[\[?)\s*([A-Za-z_\"][^\]\[,]*)\]\]?\s*(#.*)?")
_ASSIGNMENT = re.compile(r"\s*([\w. \"'-]+?)\s*=")

_COMMON_MISTAKES = (
    ("[\u201c\u201d\u2018\u2019\u201e]", 'Use straight quotes (") in place of curly ones.'),
    (r'"[^"]*\\', "Write paths with / in place of \\."),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point and no thousands separator, like 1234.5."),
    (r"=\s*\d+[/.]\d+[/.]\d+", "Write dates like 2026-03-14, and times like 2026-03-14T10:20:00Z."),
    (r"=\s*\d{4}-\d\d-\d\d", "Write times with their seconds, like 2026-03-14T10:20:00Z."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*-?[\d.]+\s*[^\W\d]", "Write the number alone: its unit is in the key's name."),
    (r"=\s*-?(\.\d|\d+\.(\s|$)|0\d)", "Write numbers like 0.5 or 5.0, with no leading zeros."),
    (r"=\s*[^\W\d]", 'Put text in quotes, like key = "text".'),
    (r"^[^=\[]*[,;\t].*[,;\t]", "This looks like data. Give the TOML plan first, then the data files."),
)
_WORDING = {
    "model_type": "must be a table of keys",
    "dict_type": "must be a table of keys",
    "tuple_type": "must be a list in square brackets",
    "string_type": "must be text in quotes",
    "float_parsing": "must be a number, like 1234.5",
    "float_type": "must be a number",
    "int_parsing": "must be a whole number",
    "int_from_float": "must be a whole number",
    "bool_parsing": "must be true or false",
    "missing": "needs more values",
    "string_pattern_mismatch": "must start with a letter, and have only lower-case letters, digits and _",
    "datetime_from_date_parsing": "must be a time, like 2026-03-14T10:20:00Z",
}


class PlanError(InputError):
    """A mistake in a plan. A form shows its `cause` at the field of its `key`."""

    def __init__(self, place: str, key: Key, cause: str) -> None:
        super().__init__(f"{place}: {cause}")
        self.key, self.cause = key, cause


class PlanDocument:
    def __init__(self, path: Path, text: str, tables: dict[str, Any]) -> None:
        self.path = path
        self._text = text
        self._override: Key = ()
        self.tables = self.normalised_tables(tables)

    def normalised_tables(self, tables: dict[str, Any]) -> dict[str, Any]:
        found: dict[str, Any] = self._normalised(tables, Plan, ())
        return found

    def for_turbine(self, name: str, tables: dict[str, Any]) -> "PlanDocument":
        """A farm's document as it holds for one turbine. Its errors point to that turbine's override, if any."""
        other = copy(self)
        other.tables, other._override = tables, ("farm", "overrides", name)
        return other

    def error(self, key: Key, cause: str) -> InputError:
        lines = _key_lines(self._text)
        known = (tuple(str(part).lower() for part in key[:length]) for length in range(len(key), 0, -1))
        overridden = tuple(str(part).lower() for part in (*self._override, *key) if isinstance(part, str))
        unnumbered = {
            tuple(p for at, p in enumerate(each) if at < 3 or not p.isdigit()): n for each, n in lines.items()
        }
        line = unnumbered.get(overridden) if self._override else None
        line = line or next((lines[each] for each in known if each in lines), None)
        cause = f"for {self._override[-1]}, {cause}" if self._override else cause
        line = line or self._line_of_quoted_name(cause)
        return PlanError(f"{self.path}{f', line {line}' if line else ''}", key, cause)

    def _line_of_quoted_name(self, cause: str) -> int | None:
        """An error that spans tables has no key, but its message quotes the name that is wrong."""
        for name in re.findall(r'"([^"]+)"', cause.partition(";")[0])[-1:]:
            if found := re.search(rf"(?m)^[^#\n]*(?<![\w-]){re.escape(name)}(?![\w-])", self._text):
                return self._text.count("\n", 0, found.start()) + 1
        return None

    def _normalised(self, value: Any, annotation: Any, key: Key) -> Any:
        """Keys and choices in lower case, and a lone table or value as a list of one where a list is due."""
        if (
            isinstance(value, str)
            and get_origin(annotation) is not tuple
            and value.strip().lower() in _choices(annotation)
        ):
            return value.strip().lower()
        if isinstance(value, str) and value in (str(each) for each in get_args(annotation) if type(each) is int):
            return int(value)
        if get_origin(annotation) is tuple and get_args(annotation)[-1] is ...:
            items = value if isinstance(value, list) else [value]
            return [self._normalised(item, get_args(annotation)[0], (*key, index)) for index, item in enumerate(items)]
        if isinstance(value, bool) and _is_numeric(annotation):
            raise self.error(key, f"{dotted_key(key)} must be a number, not {str(value).lower()}.")
        if not isinstance(value, dict):
            return value
        if get_origin(annotation) is dict:
            inner = get_args(annotation)[1]
            spell = str.lower if key[-1] == "channels" else str
            table = {spell(name): self._normalised(each, inner, (*key, name)) for name, each in value.items()}
        elif model := _model_in(annotation):
            known = _keys_of(model)
            table = {n.lower(): self._normalised(v, known.get(n.lower()), (*key, n)) for n, v in value.items()}
        else:
            return value
        if len(table) < len(value):
            raise self.error(key, f"{dotted_key(key) or 'the plan'} has a key twice, in two letter cases. Delete one.")
        return table


def dotted_key(key: Sequence[str | int]) -> str:
    return ".".join(part for part in key if isinstance(part, str))


def _keys_of(model: type[BaseModel]) -> dict[str, Any]:
    return {field.alias or name: field.annotation for name, field in model.model_fields.items()}


def _model_in(annotation: Any) -> type[BaseModel] | None:
    """The table that an annotation holds, whether alone, optional or listed."""
    if get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)


def _choices(annotation: Any) -> list[str]:
    return [choice for each in get_args(annotation) for choice in ([each] if isinstance(each, str) else _choices(each))]


def _is_numeric(annotation: Any) -> bool:
    return annotation in (int, float) or type(annotation) is int or any(map(_is_numeric, get_args(annotation)))


def _parts(name: str) -> list[str]:
    return [part.strip(" \"'").lower() for part in name.split(".")]


def _key_lines(text: str) -> dict[tuple[str, ...], int]:
    """The line of each table and key. tomllib keeps no positions, and tomlkit moves tables that are split up."""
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


def syntax_error(path: Path, text: str, error: Exception) -> InputError:
    found = re.fullmatch(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", str(error), re.DOTALL)
    if not found:
        return InputError(f"{path} is not a plan in TOML. `windwatch init` drafts one.")
    lines = text.rstrip().split("\n")
    number = min(int(found[2] or len(lines)), len(lines))
    line = lines[number - 1].strip()
    if re.search("overwrite|twice|mutate", found[1]):
        return InputError(f"{path}, line {number}: `{line[:80]}` is given twice. Delete one.")
    matching = (advice for pattern, advice in _COMMON_MISTAKES if re.search(pattern, line))
    advice = next(matching, "Write each line as [table] or key = value, and close every quote and bracket.")
    return InputError(f"{path}, line {number}: `{line[:80]}` is not valid TOML ({found[1].lower()}). {advice}")


def validation_error(document: PlanDocument, error: ValidationError) -> InputError:
    """Report an unknown key first: it is often a misspelling of the key that is then missing."""
    details = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    cause = _cause(details)
    return document.error(details["loc"], cause if cause.endswith((".", "?")) else cause + ".")


def _cause(details: ErrorDetails) -> str:
    key, kind = details["loc"], details["type"]
    if kind == "extra_forbidden":
        return _unknown_key(key)
    if kind == "missing" and isinstance(key[-1], str):
        return f"{'turbine.id' if key == ('turbine',) else dotted_key(key)} is missing. Add it."
    if kind == "value_error":
        return f"{dotted_key(key)}: ".removeprefix(": ") + details["msg"].removeprefix("Value error, ")
    wording = _WORDING.get(kind) or re.sub(r"^\w+ should", "must", details["msg"]).replace("'", '"')
    if kind in ("missing", "too_long", "tuple_type") and dotted_key(key).endswith("sectors_deg"):
        wording = "must be a list of pairs, like [[340, 100]]"
    given: Any = details["input"]
    shown = f'"{given[:60]}"' if isinstance(given, str) else str(given)[:60]
    return f"{dotted_key(key)} {wording.removesuffix(' after validation, not 0')}, not {shown}"


def _unknown_key(key: Key) -> str:
    name = str(key[-1])
    model: type[BaseModel] = Plan
    parts = iter(part for part in key[:-1] if isinstance(part, str))
    for part in parts:
        annotation = _keys_of(model).get(part)
        model = _model_in(annotation) or model
        if get_origin(annotation) is dict:
            next(parts, None)
    headings = [heading for heading, each in _all_keys() if each == name]
    nearest = suggestion(name, _keys_of(model))
    advice = f"it belongs under {headings[0]}" if headings and (len(headings) == 1 or "choose" in nearest) else nearest
    return f'unknown key "{name}"{f" in [{dotted_key(key[:-1])}]" if key[:-1] else ""}; {advice}'


def _all_keys() -> Iterator[tuple[str, str]]:
    """Each key, with the heading of its table."""
    for name, annotation in _keys_of(Plan).items():
        if inner := _model_in(annotation):
            heading = f"[[{name}]]" if get_origin(annotation) is tuple else f"[{name}]"
            yield from ((heading, each) for each in _keys_of(inner))

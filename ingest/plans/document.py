"""A plan's TOML before validation, and messages that name the line of each mistake."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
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


_SLIPS = (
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
    "datetime_from_date_parsing": "must be a time, like 2026-03-14T10:20:00Z",
}


def syntax_fault(path: Path, text: str, error: Exception) -> InputError:
    found = re.fullmatch(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", str(error), re.DOTALL)
    if not found:
        return InputError(f"{path} is not a plan in TOML. `windwatch init` drafts one.")
    lines = text.rstrip().split("\n")
    number = min(int(found[2] or len(lines)), len(lines))
    line = lines[number - 1].strip()
    if re.search("overwrite|twice|mutate", found[1]):
        return InputError(f"{path}, line {number}: `{line[:80]}` is given twice. Delete one.")
    mends = (mend for slip, mend in _SLIPS if re.search(slip, line))
    mend = next(mends, "Write each line as [table] or key = value, and close every quote and bracket.")
    return InputError(f"{path}, line {number}: `{line[:80]}` is not valid TOML ({found[1].lower()}). {mend}")


def validation_fault(document: Document, error: ValidationError) -> InputError:
    """An unknown key comes first: it is often a slip for the key that is then missing."""
    details = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    return document.fault(details["loc"], _sentence(_cause(details)))


def _sentence(text: str) -> str:
    return text if text.endswith((".", "?")) else text + "."


def _cause(details: ErrorDetails) -> str:
    key, kind = details["loc"], details["type"]
    if kind == "extra_forbidden":
        return _unknown_key(key)
    if kind == "missing" and isinstance(key[-1], str):
        return f"{'turbine.id' if key == ('turbine',) else dotted(key)} is missing. Add it."
    if kind == "value_error":
        return f"{dotted(key)}: ".removeprefix(": ") + details["msg"].removeprefix("Value error, ")
    wording = _WORDING.get(kind) or re.sub(r"^\w+ should", "must", details["msg"]).replace("'", '"')
    if kind in ("missing", "too_long", "tuple_type") and dotted(key).endswith("sectors_deg"):
        wording = "must be a list of pairs, like [[340, 100]]"
    given: Any = details["input"]
    shown = f'"{given[:60]}"' if isinstance(given, str) else str(given)[:60]
    return f"{dotted(key)} {wording.removesuffix(' after validation, not 0')}, not {shown}"


def _unknown_key(key: Key) -> str:
    name = str(key[-1])
    model: type[BaseModel] = Plan
    parts = iter(part for part in key[:-1] if isinstance(part, str))
    for part in parts:
        annotation = keys_of(model).get(part)
        model = model_in(annotation) or model
        if get_origin(annotation) is dict:
            next(parts, None)
    homes = [home for home, each in _all_keys(Plan, "") if each == name]
    nearest = suggestion(name, keys_of(model))
    advice = f"it belongs under {homes[0]}" if homes and (len(homes) == 1 or "choose" in nearest) else nearest
    return f'unknown key "{name}"{f" in [{dotted(key[:-1])}]" if key[:-1] else ""}; {advice}'


def _all_keys(model: type[BaseModel], path: str) -> Iterator[tuple[str, str]]:
    """Each key, with the heading of its table."""
    for name, annotation in keys_of(model).items():
        if inner := model_in(annotation):
            heading = f"[[{path}{name}]]" if get_origin(annotation) is tuple else f"[{path}{name}]"
            yield from ((heading, each) for each in keys_of(inner))

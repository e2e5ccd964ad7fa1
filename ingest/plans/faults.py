"""What is wrong with a plan, in one plain message."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from ingest.plans.document import Document, Key, dotted, keys_of, model_in
from stream_calc.errors import InputError
from stream_calc.plan import Plan
from stream_calc.plan.base import suggestion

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

"""JSON: one row or a list of rows, flat or nested."""

import re
from collections.abc import Iterator
from typing import Annotated, Any

import orjson
from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from ingest.payloads.records import MAX_NAME_LENGTH, MAX_NESTING, MAX_TEXT_LENGTH, check_value_count
from stream_calc.errors import InputError
from stream_calc.rows import Value

_FLAT_ROW: TypeAdapter[dict[str, Value]] = TypeAdapter(
    dict[str, Annotated[float | str | bool | None, Field(union_mode="left_to_right")]],
    config=ConfigDict(strict=True, allow_inf_nan=False, str_max_length=MAX_TEXT_LENGTH),
)
validate_flat = _FLAT_ROW.validator.validate_python

# A string is matched whole, and to the end if it is never closed, so that nothing in it is taken for a number.
_STRING_OR_NOT_FINITE = re.compile(
    rb'("(?:[^"\\]++|\\.?)*+"?)|(?<![\w.])[-+]?'
    rb"(?:nan|inf(?:inity)?|\d[\d.]*+e\+?(?:30[89]|3[1-9]\d|[4-9]\d\d|[1-9]\d{3,}+))\b",  # or a number beyond a float
    re.IGNORECASE | re.DOTALL,
)


def parse(payload: bytes) -> Any:
    """Strict JSON, but for two habits of loggers: `nan` or `inf` for a failed sensor, and °C in Windows-1252."""
    try:
        return orjson.loads(payload)
    except orjson.JSONDecodeError:
        mended = _STRING_OR_NOT_FINITE.sub(lambda match: match[1] or b"null", payload)
    try:
        return orjson.loads(_text_of(mended))
    except orjson.JSONDecodeError as error:
        raise InputError(f"the payload is not valid JSON: {error}") from None


def _text_of(payload: bytes) -> str:
    try:
        return payload.decode()
    except UnicodeDecodeError:
        return payload.decode("cp1252", "replace")


def flat_fields(row: Any) -> dict[str, Value]:
    """A row's validated fields. A nested one is named by its path, like `mast.cups.0`."""
    if not isinstance(row, dict):
        raise InputError('a row must be an object, like {"time": "2026-03-14T10:20:01Z", "power_kw": 941.5}')
    check_value_count(len(row))
    try:
        validate_flat(row)
    except ValidationError:
        row = _flatten(row)
    fields: dict[str, Value] = row  # not Pydantic's copy, which would round a stamp in nanoseconds to a float
    return fields


def _flatten(row: dict[str, Any]) -> dict[str, Value]:
    fields: dict[str, Value] = {}
    for name, value in _leaves(row, "", 1):
        if fields.setdefault(name, value) != value:
            raise InputError(f"two fields are both named {name!r}. Rename one.")
    check_value_count(len(fields))
    try:
        validate_flat(fields)
    except ValidationError as error:
        name = str(error.errors()[0]["loc"][0])[:MAX_NAME_LENGTH]
        raise InputError(
            f"{name!r} must be a number, true, false, null or text of up to {MAX_TEXT_LENGTH} characters"
        ) from None
    return fields


def _leaves(node: dict[str, Any] | list[Any], path: str, depth: int) -> Iterator[tuple[str, Any]]:
    if depth > MAX_NESTING:
        raise InputError(f"the row is nested more than {MAX_NESTING} levels deep")
    if len(path) > MAX_NAME_LENGTH:
        raise InputError(f"a field's name is over {MAX_NAME_LENGTH} characters")
    check_value_count(len(node))
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        if isinstance(value, dict | list):
            yield from _leaves(value, f"{path}{key}.", depth + 1)
        else:
            yield f"{path}{key}", value

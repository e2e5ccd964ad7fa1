"""Errors in users' input, and their wording."""

import re
from collections.abc import Mapping
from typing import Any

from stream_calc.errors import InputError

_PLAIN_WORDS = {
    "missing": "is missing",
    "extra_forbidden": "is not known here",
    "string_too_short": "must not be empty",
    "string_pattern_mismatch": "has a character that is not allowed",
    "int_parsing": "must be a whole number",
    "int_from_float": "must be a whole number",
    "float_parsing": "must be a number",
    "bool_parsing": "must be true or false",
}


def in_plain_words(fault: Mapping[str, Any]) -> str:
    """One of Pydantic's errors, to follow the name of its field."""
    kind, text = fault["type"], str(fault["msg"])
    if kind == "value_error":
        return text.removeprefix("Value error, ")
    if kind.startswith("datetime_") and kind.endswith(("parsing", "type")):
        return "it is not a time. Write it like 2026-03-14T10:20:00Z"
    if kind in _PLAIN_WORDS:
        return f"it {_PLAIN_WORDS[kind]}"
    return re.sub(r"^\w+ should", "it must", text)


def printable(text: str) -> str:
    """Users' text must not start a line or a mail header of its own, or send commands to a terminal."""
    return "".join(each if each.isprintable() else " " for each in text)


class NotATableError(InputError):
    """This file or sheet holds no table. Others in the same archive or workbook can still be read."""


class CellError(InputError):
    """A bad cell, at this index of its column. The caller adds the name of the file and the line."""

    def __init__(self, index: int, cause: object) -> None:
        super().__init__(str(cause))
        self.index = index

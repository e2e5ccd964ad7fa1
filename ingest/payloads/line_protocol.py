"""Parses InfluxDB line protocol, Telegraf's default: `measurement,tag=text field=1.5,other=2i 1773483600000000000`."""

import math
import re
from collections.abc import Mapping

from ingest.payloads.message import MAX_VALUES_IN_A_ROW, ON_ARRIVAL, Contents, check_row_count, too_many_values
from stream_calc.errors import InputError
from stream_calc.rows import Value

NAME_TAG = "tags.name"
"""Where Telegraf's Modbus input names the device. A source's `where` finds a `name` there too."""

_NAME = r"(?:[^\\,=\s]|\\.)++"
_VALUE = r'"(?:[^"\\]|\\.)*+"|[^\s,"]++'
_PAIR = re.compile(rf"({_NAME})=({_VALUE})")
_TAG = re.compile(rf",({_NAME})=({_NAME})")
_LINE = re.compile(
    rf"(?P<name>(?:[^\\,\s]|\\.)++)(?P<tags>(?:,{_NAME}={_NAME})*+) ++"
    rf"(?P<fields>{_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+)(?: ++(?P<stamp>-?\d{{1,19}}))?"
)
_INTEGER = re.compile(r"-?\d{1,20}[iu]")
_FLOAT = re.compile(r"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?|nan|inf)", re.IGNORECASE)
_BOOLEANS = {"t": True, "true": True, "f": False, "false": False}


def read_lines(text: str) -> Contents | None:
    """None if no line is line protocol. A bad line among good ones is reported, and the good ones are kept."""
    if "=" not in text:
        return None
    lines = text.rstrip().split("\n")
    check_row_count(lines)
    rows, stamps, first_error = [], [], None
    for number, line in enumerate(map(str.strip, lines), 1):
        if line and not line.startswith("#"):
            try:
                stamp, fields = _read_line(line)
                stamps.append(stamp)
                rows.append(fields)
            except InputError as error:
                first_error = first_error or InputError(f"line {number}: {error}")
    return Contents(rows, stamps, error=first_error) if rows else None


def _read_line(line: str) -> tuple[object, dict[str, Value]]:
    if line.count("=") > MAX_VALUES_IN_A_ROW:
        raise too_many_values()
    match = _LINE.fullmatch(line)
    if not match:
        raise InputError(f"{line[:60]!r} is not line protocol")
    tags = {_unescaped(name): _unescaped(text) for name, text in _TAG.findall(match["tags"])}
    fields = {_unescaped(name): _value(text) for name, text in _PAIR.findall(match["fields"])}
    return int(match["stamp"]) if match["stamp"] else ON_ARRIVAL, metric_row(_unescaped(match["name"]), tags, fields)


def metric_row(measurement: str, tags: Mapping[str, Value], fields: Mapping[str, Value]) -> dict[str, Value]:
    """A metric as one row, with its measurement as `name`. A tag or field whose name is taken gets a prefix."""
    row: dict[str, Value] = {"name": measurement}
    row |= {f"tags.{name}" if name == "name" or name in fields else name: text for name, text in tags.items()}
    return row | {"fields.name" if name == "name" else name: value for name, value in fields.items()}


def _unescaped(name: str) -> str:
    return re.sub(r"\\([,= ])", r"\1", name) if "\\" in name else name


def _value(text: str) -> Value:
    if text.startswith('"'):
        return re.sub(r'\\(["\\])', r"\1", text[1:-1])
    if _INTEGER.fullmatch(text):
        return int(text[:-1]) if len(text) < 19 else float(text[:-1])
    if text.lower() in _BOOLEANS:
        return _BOOLEANS[text.lower()]
    return read_number(text)


def read_number(text: str) -> float | None:
    """A decimal number; None for NaN and the infinities."""
    if not _FLOAT.fullmatch(text):
        raise InputError(f"{text[:60]!r} is not a number")
    return number if math.isfinite(number := float(text)) else None

"""JSON payloads: one row or a list, flat or nested, bare or in a maker's envelope."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, Any, NamedTuple, TypeAlias, TypeVar

import orjson
from pydantic import AliasChoices, BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from ingest.payloads.records import (
    MAX_NAME_LENGTH,
    MAX_NESTING,
    MAX_ROWS,
    MAX_TEXT_LENGTH,
    Contents,
    Record,
    Stamp,
    check_row_count,
    check_value_count,
)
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


T = TypeVar("T")
_List: TypeAlias = Annotated[list[T], Field(fail_fast=True, max_length=MAX_ROWS)]


class _CsiField(BaseModel):
    name: str
    units: str = ""


class _CsiHead(BaseModel):
    fields: _List[_CsiField]


class _CsiRecord(BaseModel):
    time: Any
    vals: list[Any]


class _CsiJson(BaseModel):
    head: _CsiHead
    data: _List[_CsiRecord]


class _GeoProperties(BaseModel):
    names: _List[str] = Field(alias="observationNames")
    observations: dict[str, list[Any]] = Field(max_length=MAX_ROWS)


class _GeoJson(BaseModel):
    properties: _GeoProperties = Field(validation_alias=AliasChoices("properties", "Properties"))  # manuals differ


class _TelegrafMetric(BaseModel):
    name: str
    tags: dict[str, Any] = {}
    fields: dict[str, Any]
    timestamp: Any


class _TelegrafBatch(BaseModel):
    metrics: _List[_TelegrafMetric]


def _named(names: Sequence[str], values: Sequence[Any]) -> dict[str, Any]:
    fields = dict(zip(names, values, strict=False))
    if not len(names) == len(values) == len(fields):
        raise InputError(f"a record has {len(values)} values for {len(set(names))} distinct field names")
    return fields


def _csijson(document: Any) -> Contents:
    table = _CsiJson.model_validate(document)
    names = [field.name for field in table.head.fields]
    units = {field.name: field.units for field in table.head.fields if field.units}
    return Contents([(record.time, _named(names, record.vals)) for record in table.data], units)


def _geojson(document: Any) -> Contents:
    table = _GeoJson.model_validate(document).properties
    return Contents([(stamp, _named(table.names, values)) for stamp, values in table.observations.items()])


def _telegraf(document: Any) -> Contents:
    batch = _TelegrafBatch.model_validate(document if "metrics" in document else {"metrics": [document]})
    return Contents([(each.timestamp, {"name": each.name} | each.tags | each.fields) for each in batch.metrics])


def _has(node: Any, *keys: str) -> bool:
    return isinstance(node, dict) and all(key in node for key in keys)


def _is_telegraf(document: dict[str, Any]) -> bool:
    metrics = document.get("metrics")
    first = metrics[0] if isinstance(metrics, list) and metrics else document
    return _has(first, "name", "fields", "timestamp")


class _Envelope(NamedTuple):
    name: str
    fits: Callable[[dict[str, Any]], bool]
    read: Callable[[Any], Contents]


_ENVELOPES = (
    _Envelope("CSIJSON", lambda each: "data" in each and _has(each.get("head"), "fields"), _csijson),
    _Envelope("GeoJSON", lambda each: _has(each.get("properties") or each.get("Properties"), "observations"), _geojson),
    _Envelope("Telegraf JSON", _is_telegraf, _telegraf),
)
_TELLTALES = frozenset({"head", "properties", "Properties", "fields", "metrics"})  # spares plain rows those tests


def plain_rows(document: Any) -> Contents:
    rows = document if isinstance(document, list) else [document]
    if not rows:
        raise InputError("the list holds no rows")
    check_row_count(rows)
    records: list[Record] = [(Stamp.IN_A_FIELD, row) for row in rows]
    return Contents(records)


def unwrap(document: Any) -> Contents:
    """The rows of a document, out of its envelope if it has one."""
    for envelope in _ENVELOPES if isinstance(document, dict) and not _TELLTALES.isdisjoint(document) else ():
        if envelope.fits(document):
            try:
                return envelope.read(document)
            except ValidationError as error:
                first = error.errors()[0]
                place = ".".join(map(str, first["loc"]))[:100]
                raise InputError(
                    f"the payload looks like {envelope.name}, but {place!r} is wrong: {first['msg']}"
                ) from None
    return plain_rows(document)

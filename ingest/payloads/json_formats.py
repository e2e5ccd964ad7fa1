"""Parses JSON payloads: plain rows, and the envelopes in which Campbell loggers and Telegraf send theirs."""

import re
from collections.abc import Callable, Sequence
from typing import Annotated, Any, NamedTuple, TypeAlias, TypeVar

import orjson
from pydantic import AliasChoices, BaseModel, Field, ValidationError

from ingest.payloads.line_protocol import metric_row
from ingest.payloads.message import MAX_ROWS, Contents, check_row_count
from stream_calc.errors import InputError

# A string is matched whole, and to the end if it is never closed, so that nothing in it is taken for a number.
_STRING_OR_NOT_FINITE = re.compile(
    rb'("(?:[^"\\]++|\\.?)*+"?)|(?<![\w.])[-+]?'
    rb"(?:nan|inf(?:inity)?|\d[\d.]*+e\+?(?:30[89]|3[1-9]\d|[4-9]\d\d|[1-9]\d{3,}+))\b",  # or a number beyond a float
    re.IGNORECASE | re.DOTALL,
)


def read_json(payload: bytes, unwrap: bool) -> Contents:
    """The payload's rows. With `unwrap`, they are taken out of a known envelope."""
    try:
        document = orjson.loads(payload)
    except orjson.JSONDecodeError:
        document = _parse_leniently(payload)
    if isinstance(document, list):
        if not document:
            raise InputError("the list holds no rows")
        check_row_count(document)
        return Contents(document)
    if unwrap and not _ENVELOPE_KEYS.isdisjoint(document):
        return _unwrap(document)
    return Contents((document,))


def _parse_leniently(payload: bytes) -> Any:
    """Allow two habits of loggers: `nan` or `inf` for a failed sensor, and °C in Windows-1252."""
    payload = _STRING_OR_NOT_FINITE.sub(lambda match: match[1] or b"null", payload)
    try:
        text = payload.decode()
    except UnicodeDecodeError:
        text = payload.decode("cp1252", "replace")
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        raise InputError(f"the payload is not valid JSON: {error}") from None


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
    rows = [_named(names, each.vals) for each in table.data]
    return Contents(rows, [each.time for each in table.data], units, true_is_minus_one=True)


def _geojson(document: Any) -> Contents:
    table = _GeoJson.model_validate(document).properties
    rows = [_named(table.names, values) for values in table.observations.values()]
    return Contents(rows, list(table.observations), true_is_minus_one=True)


def _telegraf(document: Any) -> Contents:
    batch = _TelegrafBatch.model_validate(document if "metrics" in document else {"metrics": [document]})
    rows = [metric_row(each.name, each.tags, each.fields) for each in batch.metrics]
    return Contents(rows, [each.timestamp for each in batch.metrics])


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
_ENVELOPE_KEYS = frozenset({"head", "properties", "Properties", "fields", "metrics"})
"""Every envelope has one of these, so a plain row is recognised in one quick test."""


def _unwrap(document: dict[str, Any]) -> Contents:
    for envelope in _ENVELOPES:
        if envelope.fits(document):
            try:
                return envelope.read(document)
            except ValidationError as error:
                first = error.errors()[0]
                place = ".".join(map(str, first["loc"]))[:100]
                raise InputError(
                    f"the payload looks like {envelope.name}, but {place!r} is wrong: {first['msg']}"
                ) from None
    return Contents((document,))

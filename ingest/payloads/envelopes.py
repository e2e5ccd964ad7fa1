"""The JSON that makers wrap around their rows: Campbell Scientific's CSIJSON and GeoJSON, and Telegraf's."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, NamedTuple, TypeAlias, TypeVar

from pydantic import AliasChoices, BaseModel, Field, ValidationError

from ingest.payloads.records import MAX_ROWS, Contents, Record, Stamp, check_row_count
from stream_calc.errors import InputError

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

"""Parses Sparkplug B, and remembers what each edge node has declared.

A birth message names the metrics of a node or a device. Later messages may give only their aliases, so a node whose
birth we missed is asked to send it again (a rebirth).
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from google.protobuf import descriptor_pool, message_factory
from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto
from google.protobuf.message import DecodeError

from ingest.payloads.message import MAX_NAME_LENGTH, Contents, check_row_count
from stream_calc.errors import InputError
from stream_calc.rows import Value

# The protobuf schema is declared here, since compiled code would tie us to one version of protobuf.
# Each message's fields are (number, name, type). A type in brackets is repeated.
_MESSAGES = {
    "Payload": [(1, "timestamp", "uint64"), (2, "metrics", "[Metric]"), (3, "seq", "uint64")],
    "Metric": [
        (1, "name", "bytes"),
        (2, "alias", "uint64"),
        (3, "timestamp", "uint64"),
        (4, "datatype", "uint32"),
        (7, "is_null", "bool"),
        (9, "properties", "PropertySet"),
        (10, "int_value", "uint32"),
        (11, "long_value", "uint64"),
        (12, "float_value", "float"),
        (13, "double_value", "double"),
        (14, "boolean_value", "bool"),
        (15, "string_value", "bytes"),
        (18, "template_value", "Template"),
    ],
    "Template": [(2, "metrics", "[Metric]"), (5, "is_definition", "bool")],
    "PropertySet": [(1, "keys", "[bytes]"), (2, "values", "[PropertyValue]")],
    "PropertyValue": [(3, "int_value", "uint32"), (8, "string_value", "bytes")],
}


def _payload_class() -> Any:
    file = FileDescriptorProto(name="sparkplug_b.proto", syntax="proto2")
    for message_name, fields in _MESSAGES.items():
        message = file.message_type.add(name=message_name)
        for number, name, declared in fields:
            kind = declared.strip("[]")
            field = message.field.add(name=name, number=number)
            field.label = (
                FieldDescriptorProto.LABEL_OPTIONAL if kind == declared else FieldDescriptorProto.LABEL_REPEATED
            )
            field.type = getattr(FieldDescriptorProto, "TYPE_MESSAGE" if kind in _MESSAGES else f"TYPE_{kind.upper()}")
            if kind in _MESSAGES:
                field.type_name = f".{kind}"
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


Payload = _payload_class()

PREFIX = "spBv1.0/"
REBIRTH_PAUSE_MS = 5000
UNHEARD_PAUSE_MS = 500
"""After an undelivered request: a node that has just reconnected may send its backlog before it subscribes."""
LONG_SILENCE_MS = 10_000
_MAX_NODES, _MAX_DEVICES = 50_000, 10_000
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}  # Int8 to Int64 travel as unsigned two's complement
_BOOLEAN = 11
_GOOD_QUALITY = 192
_CONTROL_METRICS = ("bdSeq", "Node Control/", "Device Control/")


def source_filter(topic: str) -> str:
    """Whichever message type a plan names, its source takes both the births and the data."""
    levels = topic.split("/")
    return "/".join([*levels[:2], "+", *levels[3:]]) if len(levels) > 3 else topic


def node_filter(topic: str) -> str:
    """Every message of the source's edge node, whose births and sequence numbers span all its devices."""
    levels = topic.split("/")
    return (
        "/".join([*levels[:2], "+", levels[3], "#"]) if len(levels) > 3 and levels[3] != "#" else source_filter(topic)
    )


class _MetricDefinition(NamedTuple):
    name: str
    datatype: int
    unit: str | None


@dataclass(slots=True)
class _Node:
    metrics: dict[str, dict[int | bytes, _MetricDefinition]] = field(default_factory=dict)
    """By device ("" for the node itself), then by both alias and name."""
    birth_number: int | None = None  # bdSeq, which pairs a death with its birth
    last_seq: int | None = None
    heard_ms: int = 0
    ask_again_ms: int = 0


class SparkplugReader:
    """`publish` sends a rebirth request, and returns False if the node cannot receive it yet."""

    def __init__(self, publish: Callable[[str, bytes], bool]) -> None:
        self._publish = publish
        self._nodes: defaultdict[tuple[str, str], _Node] = defaultdict(_Node)

    def read(self, topic: str, payload: bytes, received_ms: int) -> Contents | None:
        """None for a message that holds no readings, such as a death or a command."""
        _, group, kind, node_id, device, *_ = [*topic.split("/"), "", "", ""]
        if kind not in ("NBIRTH", "DBIRTH", "NDATA", "DDATA", "NDEATH"):
            return None
        try:
            message = Payload.FromString(payload)
        except DecodeError:
            raise InputError("the payload is not Sparkplug B's protobuf") from None
        if len(self._nodes) > _MAX_NODES:
            self._nodes.clear()
        node = self._nodes[group, node_id]
        if kind == "NDEATH":
            if _birth_number(message) == node.birth_number:  # or else it is the will of an earlier connection
                node.metrics.clear()
            return None
        in_sequence = _track_sequence(node, message, kind, received_ms)
        if kind.endswith("BIRTH"):
            if len(node.metrics) >= _MAX_DEVICES:
                node.metrics.clear()
            node.metrics[device] = _definitions(message)
        contents = _contents(message, node.metrics.get(device, {}))
        if (contents.error or not in_sequence) and received_ms >= node.ask_again_ms:
            is_sent = self._publish(f"{PREFIX}{group}/NCMD/{node_id}", _rebirth_request(received_ms))
            node.ask_again_ms = received_ms + (REBIRTH_PAUSE_MS if is_sent else UNHEARD_PAUSE_MS)
        return contents if contents.rows or contents.error else None


def _track_sequence(node: _Node, message: Any, kind: str, received_ms: int) -> bool:
    """Record the message's sequence number. False if a message of this node was missed."""
    in_sequence = kind == "NBIRTH" or node.last_seq is None or (message.seq - node.last_seq) % 256 <= 1
    if kind == "NBIRTH":
        node.metrics.clear()
        node.birth_number = _birth_number(message)
    elif not in_sequence and received_ms - node.heard_ms > LONG_SILENCE_MS:
        node.metrics.clear()  # a birth may be among what we missed, and an old alias would name the wrong metric
    node.last_seq, node.heard_ms = message.seq, received_ms
    return in_sequence


def _birth_number(message: Any) -> int | None:
    return next((each.long_value or each.int_value for each in message.metrics if each.name == b"bdSeq"), None)


def _definitions(parent: Any, prefix: bytes = b"") -> dict[int | bytes, _MetricDefinition]:
    metrics: dict[int | bytes, _MetricDefinition] = {}
    for metric in parent.metrics:
        if metric.name:
            name, unit = prefix + metric.name, _property(metric, b"engUnit")
            metrics[name] = _MetricDefinition(_text(name), metric.datatype, unit and _text(unit.string_value))
            if metric.HasField("alias"):
                metrics[metric.alias] = metrics[name]
            if metric.HasField("template_value"):
                metrics |= _definitions(metric.template_value, name[:MAX_NAME_LENGTH] + b"/")
    return metrics


def _contents(message: Any, metrics: dict[int | bytes, _MetricDefinition]) -> Contents:
    rows: defaultdict[int, dict[str, Value]] = defaultdict(dict)
    units: dict[str, str] = {}
    error = None
    for definition, metric, stamp in _readings(message, metrics, b"", message.timestamp):
        if definition is None:
            which = repr(_text(metric.name)[:60]) if metric.name else f"alias {metric.alias}"
            error = InputError(f"no birth has described the metric with {which}. The edge node is asked for a rebirth.")
        elif not definition.name.startswith(_CONTROL_METRICS):
            rows[stamp][definition.name] = _value(metric, definition.datatype)
            if definition.unit:
                units[definition.name] = definition.unit
    check_row_count(rows)
    return Contents(list(rows.values()), list(rows), units, error)


def _readings(
    parent: Any, metrics: dict[int | bytes, _MetricDefinition], prefix: bytes, stamp: int
) -> Iterator[tuple[_MetricDefinition | None, Any, int]]:
    """Each metric with its definition, and its stamp. A template's members are named `instance/member`."""
    for metric in parent.metrics:
        definition = metrics.get(prefix + metric.name if metric.name else metric.alias)
        if definition is None and metric.name and (metric.datatype or not _is_integer(metric)):
            definition = _MetricDefinition(_text(prefix + metric.name), metric.datatype, None)
        if definition is None or not metric.HasField("template_value"):
            yield definition, metric, metric.timestamp or stamp
        elif not metric.template_value.is_definition:
            instance = definition.name.encode()[:MAX_NAME_LENGTH] + b"/"
            yield from _readings(metric.template_value, metrics, instance, metric.timestamp or stamp)


def _is_integer(metric: Any) -> bool:
    return bool(metric.HasField("int_value") or metric.HasField("long_value"))


def _value(metric: Any, datatype: int) -> Value:
    quality = _property(metric, b"Quality")
    if metric.is_null or (quality is not None and quality.int_value != _GOOD_QUALITY):
        return None
    if _is_integer(metric):
        number: int = metric.int_value or metric.long_value
        half = 1 << _SIGNED_BITS[datatype] - 1 if datatype in _SIGNED_BITS else 0
        return (number + half) % (2 * half) - half if half else number
    if metric.HasField("float_value") or metric.HasField("double_value"):
        real: float = metric.double_value or float(str(np.float32(metric.float_value)))  # 8.21, not 8.210000038
        return real if math.isfinite(real) else None
    if metric.HasField("boolean_value"):
        return bool(metric.boolean_value)
    return _text(metric.string_value) if metric.HasField("string_value") else None


def _property(metric: Any, key: bytes) -> Any:
    return dict(zip(metric.properties.keys, metric.properties.values, strict=False)).get(key)


def _text(encoded: bytes) -> str:
    return encoded.decode(errors="replace")


def _rebirth_request(now_ms: int) -> bytes:
    request = Payload(timestamp=now_ms)
    request.metrics.add(name=b"Node Control/Rebirth", timestamp=now_ms, datatype=_BOOLEAN, boolean_value=True)
    return bytes(request.SerializeToString())

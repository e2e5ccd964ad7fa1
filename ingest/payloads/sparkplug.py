"""Parses Sparkplug B, and remembers what each edge node has declared.

A birth message gives the names, types and units of a node's or a device's metrics. Later messages may give only their
aliases. Where a birth may have been missed, they wait, and the node is asked to send it again (a rebirth).
"""

import math
import zlib
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import orjson
from google.protobuf import descriptor_pool, message_factory
from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto
from google.protobuf.message import DecodeError

from ingest.cells.stamps import EARLIEST_MS
from ingest.payloads.message import MAX_NAME_LENGTH, Contents, check_row_count
from stream_calc.errors import InputError
from stream_calc.rows import Value
from stream_calc.times import DAY_MS

# The protobuf schema is declared here, since compiled code would tie us to one version of protobuf.
# Each message's fields are (number, name, type). A type in brackets is repeated.
_MESSAGES = {
    "Payload": [
        (1, "timestamp", "uint64"),
        (2, "metrics", "[Metric]"),
        (3, "seq", "uint64"),
        (4, "uuid", "bytes"),
        (5, "body", "bytes"),
    ],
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
REBIRTH_WAIT_MS = 30_000
"""How long messages wait for a birth to confirm their aliases, before they are listed as refused meanwhile."""
MAX_INFLATED_BYTES = 16 * 1024 * 1024
_MAX_NODES, _MAX_DEVICES, _MAX_WAITING_BYTES = 50_000, 10_000, 16_000_000
_SEQUENCED = ("NBIRTH", "DBIRTH", "NDATA", "DDATA", "DDEATH")
_COMPRESSED = b"SPBV1.0_COMPRESSED"  # the `uuid` with which Eclipse Tahu marks a payload that is packed into `body`
_ZLIB_OR_GZIP = 32 + zlib.MAX_WBITS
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


def stream_of(topic: str) -> str:
    """The name of the messages that must be read together, in order: one topic's, or all of an edge node's."""
    return node_filter(topic) if topic.startswith(PREFIX) else topic


class _MetricDefinition(NamedTuple):
    name: str
    datatype: int
    unit: str | None


_Definitions: TypeAlias = dict[int | bytes, _MetricDefinition]
"""By both alias and name."""


class Death(NamedTuple):
    """A node or device has gone offline, so its last values hold no longer."""

    time_ms: int


@dataclass(slots=True)
class _Device:
    metrics: _Definitions = field(default_factory=dict)
    changed_ms: int = 0
    """The node's time of the last birth that gave an alias another meaning."""
    doubted_ms: int = 0
    """Since when a birth may have been missed, or 0."""
    waiting: list[bytes] = field(default_factory=list)
    """The payloads that the next birth may explain."""
    waiting_bytes: int = 0
    was_refused: bool = False
    """Whether a message that waits has been listed as refused, or found no room."""


@dataclass(slots=True)
class _Node:
    devices: dict[str, _Device] = field(default_factory=dict)
    """The node's own metrics are under ""."""
    birth_number: int | None = None  # bdSeq, which pairs a death with its birth
    last_seq: int | None = None
    sent_ms: int = 0
    """Of its last message, by its own clock."""
    heard_ms: int = 0
    ask_again_ms: int = 0


class SparkplugReader:
    """`publish` sends a rebirth request, and returns False if the node cannot receive it yet."""

    def __init__(self, publish: Callable[[str, bytes], bool]) -> None:
        self._publish = publish
        self._nodes: defaultdict[str, _Node] = defaultdict(_Node)
        self._changed: dict[str, _Node] = {}
        self._later_births: defaultdict[tuple[str, str], deque[_Definitions]] = defaultdict(deque)
        self.explained: list[tuple[str, int]] = []
        """The topics of births that came after refused messages, and since when those came. The caller clears it."""

    def look_ahead(self, topic: str, payload: bytes) -> None:
        """Before kept messages are read again, pass them all through here. Then none need wait for a later birth."""
        _, _, kind, _, device, *_ = [*topic.split("/"), "", "", ""]
        if kind in ("NBIRTH", "DBIRTH"):
            with suppress(InputError):
                births, metrics = self._later_births[stream_of(topic), device], _definitions(_parse(payload))
                births.append(births[-1] if births and births[-1] == metrics else metrics)  # most are alike

    def read(self, topic: str, payload: bytes, received_ms: int, delayed: bool) -> Contents | Death | None:
        """None for a message that holds no readings, such as a command, or one that waits for a birth."""
        _, group, kind, node_id, device, *_ = [*topic.split("/"), "", "", ""]
        if kind not in _SEQUENCED and kind != "NDEATH":
            return None
        message, key = _parse(payload), stream_of(topic)
        if len(self._nodes) > _MAX_NODES:
            self._nodes.clear()
        node = self._nodes[key]
        if kind == "NDEATH":
            if len({node.birth_number, _birth_number(message)} - {None}) > 1:
                return None  # the will of an earlier connection
            self._doubt(key, node.devices.values(), received_ms)
            # A will has no time of its own, so it takes that of its arrival, by the node's clock. If it was queued, the
            # node is known to have lived only until its last message.
            silent_ms = 1 if delayed else max(received_ms - node.heard_ms, 1)
            return _death(node.sent_ms + silent_ms, received_ms)
        sent_ms = message.timestamp or received_ms
        in_sequence = kind == "NBIRTH" or node.last_seq is None or (message.seq - node.last_seq) % 256 <= 1
        if kind == "NBIRTH" or (not in_sequence and sent_ms - node.sent_ms > LONG_SILENCE_MS):
            self._doubt(key, node.devices.values(), received_ms)
        node.last_seq, node.sent_ms, node.heard_ms = message.seq, sent_ms, received_ms
        if len(node.devices) >= _MAX_DEVICES:
            node.devices.clear()
        if device not in node.devices:
            node.devices[device] = _Device()
            self._doubt(key, [node.devices[device]], received_ms)
        own, later_births = node.devices[device], self._later_births.get((key, device))
        found: Contents | Death
        if kind == "DDEATH":
            self._doubt(key, [own], received_ms)
            found = _death(sent_ms, received_ms)
        elif kind.endswith("BIRTH"):
            node.birth_number = _birth_number(message) if kind == "NBIRTH" else node.birth_number
            self._changed[key] = node
            if later_births:
                later_births.popleft()
            if own.was_refused:
                self.explained.append((topic, own.doubted_ms))
            found = _take_birth(own, message)
        else:
            found = _take_data(own, message, payload, received_ms, later_births[0] if later_births else None)
        needs_birth = kind.endswith("DATA") and own.doubted_ms
        if (needs_birth or not in_sequence or getattr(found, "error", None)) and received_ms >= node.ask_again_ms:
            is_sent = self._publish(f"{PREFIX}{group}/NCMD/{node_id}", _rebirth_request(received_ms))
            node.ask_again_ms = received_ms + (REBIRTH_PAUSE_MS if is_sent else UNHEARD_PAUSE_MS)
        return found if isinstance(found, Death) or found.rows or found.error else None

    def take_births(self) -> dict[str, bytes]:
        """For storage: the births of each node for which they, or our trust in them, changed since the last call."""
        changed, self._changed = self._changed, {}
        return {key: _stored_births(node) for key, node in changed.items()}

    def restore(self, key: str, births: bytes, newest_first: Iterable[tuple[str, bytes, int]], now_ms: int) -> None:
        """Carry on after a restart. The node's latest messages give its sequence number, and those that wait."""
        node = self._nodes[key] = _node_of(births)
        doubted_ms = min((each.doubted_ms for each in node.devices.values() if each.doubted_ms), default=math.inf)
        for topic, payload, received_ms in newest_first:
            _, _, kind, _, device, *_ = [*topic.split("/"), "", "", ""]
            if node.last_seq is not None and received_ms < doubted_ms:
                break
            with suppress(InputError):
                if kind in _SEQUENCED and node.last_seq is None:
                    message = _parse(payload)
                    node.last_seq, node.sent_ms = message.seq, message.timestamp or received_ms
                    node.heard_ms = received_ms
                if (
                    kind in ("NDATA", "DDATA")
                    and (own := node.devices.get(device))
                    and 0 < own.doubted_ms <= received_ms
                ):
                    _take_data(own, _parse(payload), payload, received_ms)
        for own in node.devices.values():
            own.waiting.reverse()
        if node.last_seq is None:  # another worker heard it last
            self._doubt(key, node.devices.values(), now_ms)

    def _doubt(self, key: str, devices: Iterable[_Device], received_ms: int) -> None:
        for each in devices:
            each.doubted_ms = each.doubted_ms or received_ms
        self._changed[key] = self._nodes[key]


def _death(time_ms: int, received_ms: int) -> Death:
    return Death(time_ms if EARLIEST_MS <= time_ms <= received_ms + DAY_MS else received_ms)


def _parse(payload: bytes) -> Any:
    try:
        message = Payload.FromString(payload)
        if message.uuid != _COMPRESSED:
            return message
        inflater = zlib.decompressobj(_ZLIB_OR_GZIP)
        inner = inflater.decompress(message.body, MAX_INFLATED_BYTES)
        if not inflater.eof:
            raise InputError(f"the compressed payload is cut short, or holds over {MAX_INFLATED_BYTES} bytes")
        return Payload.FromString(inner)
    except DecodeError:
        raise InputError("the payload is not Sparkplug B's protobuf") from None
    except zlib.error:
        raise InputError("the payload is marked as compressed, but is neither DEFLATE nor GZIP") from None


def _take_birth(device: _Device, birth: Any) -> Contents:
    """The birth's own values, after those of the waiting messages. An alias must mean the same before and after."""
    before, after = device.metrics, _definitions(birth)
    if any(isinstance(key, int) and before.get(key, each) != each for key, each in after.items()):
        device.changed_ms = birth.timestamp
    agreed = _agreed(before, after)
    parts = [*(_contents(_parse(each), agreed) for each in device.waiting), _contents(birth, after)]
    device.metrics, device.doubted_ms, device.waiting, device.waiting_bytes = after, 0, [], 0
    device.was_refused, error = False, parts[-1].error
    if before and (lost := sum(each.error is not None for each in parts[:-1])):
        error = InputError(f"this birth changes the aliases, so those in {lost} messages before it cannot be read")
    return Contents(
        [row for each in parts for row in each.rows],
        [stamp for each in parts for stamp in each.stamps or ()],
        {name: unit for each in parts for name, unit in (each.units or {}).items()},
        error,
    )


def _agreed(before: _Definitions, after: _Definitions) -> _Definitions:
    return {key: each for key, each in after.items() if isinstance(key, bytes) or before.get(key) == each}


def _take_data(
    device: _Device, message: Any, payload: bytes, received_ms: int, next_birth: _Definitions | None = None
) -> Contents:
    has_aliases = not all(each.name for each in message.metrics)
    if has_aliases and 0 < message.timestamp < device.changed_ms:
        return Contents([], error=InputError("it is older than a birth that gave its aliases other meanings"))
    if not device.doubted_ms or (device.metrics and not has_aliases):
        return _contents(message, device.metrics)
    if next_birth is not None:
        contents = _contents(message, _agreed(device.metrics, next_birth))
        if contents.error:
            contents.error = InputError("the births before and after it do not give its aliases the same meanings")
        return contents
    has_room = device.waiting_bytes < _MAX_WAITING_BYTES
    if has_room:
        device.waiting.append(payload)
        device.waiting_bytes += len(payload)
    if device.metrics and has_room and received_ms - device.doubted_ms < REBIRTH_WAIT_MS:
        return Contents([])
    device.was_refused = True
    if device.metrics:
        reason = "a birth may have been missed. It is read once the edge node answers the rebirth request."
        return Contents([], error=InputError(reason))
    contents = _contents(message, {})
    return Contents([], error=contents.error) if contents.error else replace(contents, awaits_units=True)


def _stored_births(node: _Node) -> bytes:
    devices = {
        name: [
            each.changed_ms,
            each.doubted_ms,
            [[key if isinstance(key, int) else key.hex(), *metric] for key, metric in each.metrics.items()],
        ]
        for name, each in node.devices.items()
    }
    return orjson.dumps([node.birth_number, devices])


def _node_of(births: bytes) -> _Node:
    birth_number, devices = orjson.loads(births)
    node = _Node(birth_number=birth_number)
    for name, (changed_ms, doubted_ms, stored) in devices.items():
        metrics: _Definitions = {
            key if isinstance(key, int) else bytes.fromhex(key): _MetricDefinition(*rest) for key, *rest in stored
        }
        node.devices[name] = _Device(metrics, changed_ms, doubted_ms)
    return node


def _birth_number(message: Any) -> int | None:
    return next((each.long_value or each.int_value for each in message.metrics if each.name == b"bdSeq"), None)


def _definitions(parent: Any, prefix: bytes = b"") -> _Definitions:
    metrics: _Definitions = {}
    for metric in parent.metrics:
        if metric.name:
            name, unit = prefix + metric.name, _property(metric, b"engUnit")
            metrics[name] = _MetricDefinition(_text(name), metric.datatype, unit and _text(unit.string_value))
            if metric.HasField("alias"):
                metrics[metric.alias] = metrics[name]
            if metric.HasField("template_value"):
                metrics |= _definitions(metric.template_value, name[:MAX_NAME_LENGTH] + b"/")
    return metrics


def _contents(message: Any, metrics: _Definitions) -> Contents:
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
    parent: Any, metrics: _Definitions, prefix: bytes, stamp: int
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

"""Reads and writes the MQTT packets that the listener and the subscriber need. No I/O.

Section numbers are those of OASIS MQTT 5.0; version 3.1.1 is the same without properties and reason codes.
"""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

CONNECT, CONNACK, PUBLISH, PUBACK, PUBREC, PUBREL, PUBCOMP = 0x10, 0x20, 0x30, 0x40, 0x50, 0x62, 0x70
SUBSCRIBE, SUBACK, UNSUBSCRIBE, UNSUBACK, PINGREQ, PINGRESP, DISCONNECT = 0x82, 0x90, 0xA2, 0xB0, 0xC0, 0xD0, 0xE0

_VERSIONS = {(b"MQIsdp", 3), (b"MQTT", 4), (b"MQTT", 5)}
_USERNAME, _PASSWORD, _WILL, _CLEAN_START, _RESERVED = 0x80, 0x40, 0x04, 0x02, 0x01
SESSION_EXPIRY, _ASSIGNED_CLIENT_ID, _MAXIMUM_PACKET_SIZE = 0x11, 0x12, 0x27
_NUMBER_BYTES = {SESSION_EXPIRY: 4, 0x17: 1, 0x19: 1, 0x21: 2, 0x22: 2, _MAXIMUM_PACKET_SIZE: 4}
_TEXT_FIELDS = {0x15: 1, 0x16: 1, 0x1C: 1, 0x1F: 1, 0x26: 2}
"""With `_NUMBER_BYTES`, the properties that a CONNECT or a DISCONNECT may have (2.2.2.2)."""
NEVER_EXPIRES = 0xFFFFFFFF


DUPLICATE, RETAIN = 0x08, 0x01
"""Flags of a PUBLISH."""


class ReasonCode(IntEnum):
    """Reason codes, 2.4."""

    SUCCESS = 0x00
    MALFORMED = 0x81
    PROTOCOL_ERROR = 0x82
    UNSUPPORTED_VERSION = 0x84
    BAD_PASSWORD = 0x86
    NOT_AUTHORIZED = 0x87
    UNAVAILABLE = 0x88
    TAKEN_OVER = 0x8E
    INVALID_TOPIC = 0x90
    TOO_LARGE = 0x95
    QUOTA_EXCEEDED = 0x97


CONNACK_CODES = {
    ReasonCode.SUCCESS: 0,
    ReasonCode.UNSUPPORTED_VERSION: 1,
    ReasonCode.UNAVAILABLE: 3,
    ReasonCode.BAD_PASSWORD: 4,
}
"""The answers to a CONNECT, with their numbers before MQTT 5."""


class PeerError(Exception):
    """The other end broke the protocol or a limit, which ends its connection."""

    def __init__(self, what: str, reason: ReasonCode = ReasonCode.MALFORMED) -> None:
        super().__init__(what)
        self.reason = reason


class Connect(NamedTuple):
    version: int
    keep_alive_s: int
    client_id: bytes
    username: str | None
    password: bytes | None
    clean_start: bool
    session_expiry_s: int
    max_packet_bytes: int | None
    """The largest packet that the device accepts."""


class FieldReader:
    """Reads the fields of one packet's body in turn."""

    def __init__(self, body: bytes) -> None:
        self._body = body
        self._at = 0

    def __bool__(self) -> bool:
        return self._at < len(self._body)

    def take(self, count: int) -> bytes:
        self._at += count
        if self._at > len(self._body):
            raise PeerError("a packet ends inside a field")
        return self._body[self._at - count : self._at]

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size))

    def binary(self) -> bytes:
        return self.take(self.number(2))

    def text(self) -> str:
        return read_text(self.binary())

    def skip_properties(self) -> None:
        self._at = after_properties(self._body, self._at)

    def numeric_properties(self) -> dict[int, int]:
        """Read the properties of a CONNECT or a DISCONNECT, and give those that are numbers."""
        end, numbers = after_properties(self._body, self._at), {}
        while self.number(1) & 0x80:  # their length
            pass
        while self._at < end:
            name = self.number(1)
            if name in _NUMBER_BYTES:
                numbers[name] = self.number(_NUMBER_BYTES[name])
            elif name in _TEXT_FIELDS:
                for _ in range(_TEXT_FIELDS[name]):
                    self.binary()
            else:
                raise PeerError(f"the property {name:#04x} is out of place")
        if self._at > end:
            raise PeerError("a property runs past the end of the properties")
        return numbers


class PacketReader:
    """Cuts what a socket gives into packets. `limit` is the largest that is accepted, and may change between two."""

    def __init__(self, limit: int = 2**28) -> None:
        self.limit = limit
        self.partial = bytearray()
        self._wanted = 0  # the size of the packet that `partial` begins, where known

    def packets(self, data: bytes) -> Iterator[tuple[int, bytes]]:
        """The first byte and the body of each packet that is now whole."""
        if self.partial:
            self.partial += data
            if len(self.partial) < self._wanted:
                return
            data, self.partial = bytes(self.partial), bytearray()
        at, size, self._wanted = 0, len(data), 0
        while size - at >= 2:
            length, start = data[at + 1], at + 2
            if length >= 0x80:
                if start < size and data[start] < 0x80:  # two bytes, as for most rows
                    length, start = length & 0x7F | data[start] << 7, start + 1
                elif found := read_length(data, at + 1):
                    length, start = found
                else:
                    break
            if length > self.limit:
                raise PeerError(f"a packet of {length} bytes is over the limit of {self.limit}", ReasonCode.TOO_LARGE)
            if (end := start + length) > size:
                self._wanted = end - at
                break
            yield data[at], data[start:end]
            at = end
        self.partial += data[at:]


def read_publish(kind: int, body: bytes, version: int) -> tuple[bytes, bytes, bytes]:
    """The topic, the packet id (empty at QoS 0) and the payload."""
    qos, end = kind >> 1 & 3, len(body)
    if end < 2 or qos == 3:
        raise PeerError("a PUBLISH is malformed")
    topic_end = 2 + (body[0] << 8 | body[1])
    at = id_end = topic_end + 2 if qos else topic_end
    if at > end:
        raise PeerError("a PUBLISH ends inside its topic")
    if version == 5:
        at = at + 1 if at < end and not body[at] else after_properties(body, at)
    return body[2:topic_end], body[topic_end:id_end], body[at:]


def read_length(data: bytes, at: int) -> tuple[int, int] | None:
    """A variable byte integer (1.5.5) and the place after it; None if `data` ends first."""
    length = 0
    for index, byte in enumerate(data[at : at + 4]):
        length |= (byte & 0x7F) << 7 * index
        if byte < 0x80:
            return length, at + index + 1
    if len(data) >= at + 4:
        raise PeerError("a length runs over four bytes")
    return None


def after_properties(body: bytes, at: int) -> int:
    found = read_length(body, at)
    if found is None or sum(found) > len(body):
        raise PeerError("a packet ends inside its properties")
    return sum(found)


def read_text(encoded: bytes) -> str:
    try:
        return encoded.decode()
    except UnicodeDecodeError:
        raise PeerError("a name is not UTF-8") from None


def read_connect(body: bytes) -> Connect:
    fields = FieldReader(body)
    protocol, version = fields.binary(), fields.number(1)
    if (protocol, version) not in _VERSIONS:
        raise PeerError("it speaks neither MQTT 3.1, 3.1.1 nor 5", ReasonCode.UNSUPPORTED_VERSION)
    flags, keep_alive_s = fields.number(1), fields.number(2)
    if flags & _RESERVED:
        raise PeerError("CONNECT sets a reserved flag")
    properties = fields.numeric_properties() if version == 5 else {}
    client_id, clean_start = fields.binary(), bool(flags & _CLEAN_START)
    if flags & _WILL:  # a will is for other subscribers, and we forward nothing
        if version == 5:
            fields.skip_properties()
        fields.binary()
        fields.binary()
    username = fields.text() if flags & _USERNAME else None
    password = fields.binary() if flags & _PASSWORD else None
    expiry_s = properties.get(SESSION_EXPIRY, NEVER_EXPIRES if version < 5 and client_id and not clean_start else 0)
    return Connect(
        version,
        keep_alive_s,
        client_id,
        username,
        password,
        clean_start,
        expiry_s,
        properties.get(_MAXIMUM_PACKET_SIZE),
    )


def packet(kind: int, body: bytes = b"") -> bytes:
    """A whole packet: `kind` is its first byte, with the type and the flags."""
    header, length = bytearray([kind]), len(body)
    while length >= 0x80:
        header.append(length & 0x7F | 0x80)
        length >>= 7
    header.append(length)
    return bytes(header) + body


def binary(value: bytes) -> bytes:
    """A field with its length before it, 1.5.6."""
    return len(value).to_bytes(2) + value


def connack_refusing(version: int, reason: ReasonCode) -> bytes:
    return packet(CONNACK, bytes([0, reason, 0] if version == 5 else [0, CONNACK_CODES[reason]]))


def connack_accepting(version: int, session_present: bool, max_packet_bytes: int, assigned_id: bytes) -> bytes:
    if version < 5:
        return packet(CONNACK, bytes([session_present and version == 4, 0]))  # MQTT 3.1 has no such flag
    properties = bytes([_MAXIMUM_PACKET_SIZE]) + max_packet_bytes.to_bytes(4)
    if assigned_id:
        properties += bytes([_ASSIGNED_CLIENT_ID]) + binary(assigned_id)
    return packet(CONNACK, bytes([session_present, ReasonCode.SUCCESS, len(properties)]) + properties)

"""From a message to the rows of each source that listens on its topic. The payload is parsed once."""

import logging
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from ingest.mqtt.topics import TopicTree
from ingest.payloads import json_rows, sparkplug
from ingest.payloads.line_protocol import read_lines
from ingest.payloads.records import MAX_PAYLOAD_BYTES, Contents, Decoded, excerpt
from ingest.payloads.source_reader import SourceReader
from stream_calc.errors import InputError
from stream_calc.plan import Plan

MAX_TOPICS = 250_000
MAX_STRAY_TOPICS = 1000
_USUAL_BYTES = 4000
_JSON_STARTS = (b"{", b"[")
_PADDING = b" \t\r\n\0"  # firmware in C may send a string's closing zero
_QUOTED_JSON = re.compile(r'"\[?\{\\"')
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"

log = logging.getLogger(__name__)


@dataclass(slots=True)
class Heard:
    """A topic on which messages have come since the start, and the sources that listen on it."""

    topic: str
    readers: list[SourceReader]
    messages: int = 0
    last_ms: int = 0


class Decoder:
    def __init__(self, plans: Iterable[Plan]) -> None:
        self.publish: Callable[[str, bytes], bool] = lambda topic, payload: False
        """How to ask a Sparkplug node for a rebirth. False means that the node cannot hear it yet."""
        self._sparkplug = sparkplug.Sparkplug(lambda topic, payload: self.publish(topic, payload))
        self._heard: dict[str, Heard] = {}
        self._strays: dict[str, Heard] = {}  # apart, so that they never push a source's topic out
        self.set_plans(plans)

    def set_plans(self, plans: Iterable[Plan]) -> None:
        readers = [(plan.topic(source), SourceReader(plan, source)) for plan in plans for source in plan.sources]
        self._readers = TopicTree((_for_sparkplug(sparkplug.source_filter, topic), each) for topic, each in readers)
        self.topics = sorted({_for_sparkplug(sparkplug.node_filter, topic) for topic, _ in readers})
        """The filters to subscribe to."""
        self._nodes = TopicTree((topic, True) for topic in self.topics if topic.startswith(sparkplug.PREFIX))
        earlier = self.heard()
        self._heard, self._strays = {}, {}
        for each in earlier:
            again = self._first_heard(each.topic)
            again.messages, again.last_ms = each.messages, each.last_ms

    def heard(self) -> list[Heard]:
        return [*self._heard.values(), *self._strays.values()]

    def decode(self, topic: str, payload: bytes, received_ms: int, retained: bool = False) -> Sequence[Decoded]:
        """Never raises. A source for which the message holds nothing, good or bad, is left out."""
        heard = self._heard.get(topic) or self._strays.get(topic) or self._first_heard(topic)
        heard.messages += 1
        heard.last_ms = received_ms
        try:
            if len(heard.readers) == 1 and payload[:1] == b"{" and len(payload) < _USUAL_BYTES:
                usual = heard.readers[0].read_usual(payload, received_ms, retained)
                if usual:
                    return (usual,)
            shares = self._shares(heard, payload, received_ms, retained)
        except InputError as error:
            shares = [reader.refuse(str(error), retained) for reader in heard.readers]
        except Exception:
            log.exception("Could not decode a message on %r", topic)
            reason = "windwatch failed on this message, and its log has the details"
            shares = [reader.refuse(reason, retained) for reader in heard.readers]
        return [share for share in shares if share.rows or share.refusal]

    def _first_heard(self, topic: str) -> Heard:
        heard = Heard(topic, self._readers.matching(topic))
        known, limit = (self._heard, MAX_TOPICS) if heard.readers else (self._strays, MAX_STRAY_TOPICS)
        if len(known) >= limit:
            del known[next(iter(known))]
        known[topic] = heard
        return heard

    def _shares(self, heard: Heard, payload: bytes, received_ms: int, retained: bool) -> list[Decoded]:
        if len(payload) > MAX_PAYLOAD_BYTES:
            raise InputError(
                f"the payload has {len(payload)} bytes, and the limit is {MAX_PAYLOAD_BYTES}. Send fewer rows."
            )
        if payload[:1] not in _JSON_STARTS and heard.topic.startswith(sparkplug.PREFIX):
            contents = (
                self._sparkplug.read(heard.topic, payload, received_ms) if self._nodes.matching(heard.topic) else None
            )
            return [reader.read(contents, received_ms, retained) for reader in heard.readers] if contents else []
        if not heard.readers:
            return []
        payload = payload.removeprefix(_BYTE_ORDER_MARK).strip(_PADDING)
        if payload[:1] not in _JSON_STARTS:
            return _text_shares(heard, payload, received_ms, retained)
        document = json_rows.parse(payload)
        unwrapped = json_rows.unwrap(document)
        return [
            reader.read(
                json_rows.plain_rows(document) if reader.source.format == "json" else unwrapped, received_ms, retained
            )
            for reader in heard.readers
        ]


def _for_sparkplug(widen: Callable[[str], str], topic: str) -> str:
    return widen(topic) if topic.startswith(sparkplug.PREFIX) else topic


def _text_shares(heard: Heard, payload: bytes, received_ms: int, retained: bool) -> list[Decoded]:
    if not payload:
        raise InputError("the payload is empty")
    try:
        text = payload.decode()
    except UnicodeDecodeError:
        raise InputError("the payload is not text in UTF-8") from None
    if _QUOTED_JSON.match(text):
        raise InputError("the payload is JSON inside a JSON string, so it was encoded twice. Encode it once.")
    lines: Contents | None = read_lines(text) if "=" in text else None
    unknown = (
        f"{excerpt(payload)} is neither JSON rows nor line protocol. For one bare value on each topic, "
        'set the source\'s format to "value".'
    )
    shares = []
    for reader in heard.readers:
        contents = lines or reader.bare_value(heard.topic, text)
        shares.append(reader.read(contents, received_ms, retained) if contents else reader.refuse(unknown, retained))
    return shares

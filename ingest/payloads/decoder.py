"""Finds the sources that listen on a message's topic, recognises the payload's format, and has each source read it."""

import logging
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

from ingest.mqtt.topics import TopicTree
from ingest.payloads import sparkplug
from ingest.payloads.json_formats import read_json
from ingest.payloads.line_protocol import read_lines
from ingest.payloads.message import MAX_PAYLOAD_BYTES
from ingest.payloads.source_reader import DecodedMessage, Retraction, SourceReader
from stream_calc.errors import InputError
from stream_calc.plan import Plan, Source

MAX_TOPICS = 250_000
MAX_STRAY_TOPICS = 1000
JSON_STARTS = (b"{", b"[")
_PADDING = b" \t\r\n\0"  # firmware in C may send a string's closing zero
_QUOTED_JSON = re.compile(r'"\[?\{\\"')
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"

log = logging.getLogger(__name__)

Cause: TypeAlias = Literal["no_plan", "filtered", "refused", "partly_refused"]
NO_READINGS: Sequence[DecodedMessage] = ()
"""What `decode` gives for a message that was understood, and holds no rows."""


class Unread(NamedTuple):
    """Why a message, or a part of it, gave no rows."""

    cause: Cause
    reason: str


_NO_PLAN = Unread("no_plan", "no plan has a source with this topic")
_OTHER_DEVICE = Unread("filtered", "no source has the topic of this device of the edge node")


@dataclass(slots=True)
class TopicActivity:
    """A topic on which messages have come since the start, and the sources that listen on it."""

    topic: str
    readers: list[SourceReader]
    messages: int = 0
    last_ms: int = 0


class Decoder:
    """Decodes messages for all plans, and counts them by topic."""

    def __init__(self, plans: Iterable[Plan]) -> None:
        self.publish: Callable[[str, bytes], bool] = lambda topic, payload: False
        """How to ask a Sparkplug node for a rebirth. False means that the node cannot hear it yet."""
        self.sparkplug = sparkplug.SparkplugReader(self._ask_for_rebirth)
        self.retractions: list[Retraction] = []
        self._source_readers: dict[tuple[str, str], SourceReader] = {}
        self._heard: dict[str, TopicActivity] = {}
        self._strays: dict[str, TopicActivity] = {}
        """No source listens on these. They are kept apart so that they evict no others."""
        self.set_plans(plans)

    def set_plans(self, plans: Iterable[Plan]) -> None:
        self.set_sources((plan, source) for plan in plans for source in plan.sources)

    def set_sources(self, sources: Iterable[tuple[Plan, Source]]) -> None:
        before, self._source_readers = self._source_readers, {}
        for plan, source in sources:
            old = before.get(key := (plan.turbine.id, source.name))
            self._source_readers[key] = (
                old if old and old.plan is plan else SourceReader(plan, source, self.retractions)
            )
        readers = [(each.plan.topic(each.source), each) for each in self._source_readers.values()]
        self._readers = TopicTree((_for_sparkplug(sparkplug.source_filter, topic), each) for topic, each in readers)
        self.topics = sorted({_for_sparkplug(sparkplug.node_filter, topic) for topic, _ in readers})
        """The filters to subscribe to."""
        self._nodes = TopicTree((sparkplug.stream_of(topic), each) for topic, each in readers)
        earlier = self.heard()
        self._heard, self._strays = {}, {}
        for each in earlier:
            again = self._add_topic(each.topic)
            again.messages, again.last_ms = each.messages, each.last_ms

    def heard(self) -> list[TopicActivity]:
        return [*self._heard.values(), *self._strays.values()]

    def readers_of(self, stream: str) -> list[SourceReader]:
        """The sources that listen on a topic, or on any topic of an edge node."""
        return self._nodes.matching(stream)

    def decode(self, topic: str, payload: bytes, received_ms: int, retained: bool = False) -> Sequence[DecodedMessage]:
        """What the message holds for each source, leaving out those for which it holds nothing. Never raises.

        This runs for every message, so it makes few calls.
        """
        heard = self._heard.get(topic) or self._strays.get(topic) or self._add_topic(topic)
        heard.messages += 1
        heard.last_ms = received_ms
        try:
            if len(payload) > MAX_PAYLOAD_BYTES:
                raise InputError(
                    f"the payload has {len(payload)} bytes, and the limit is {MAX_PAYLOAD_BYTES}. Send fewer rows."
                )
            is_json, contents, unwrapped, found = payload[:1] in JSON_STARTS, None, None, []
            if not is_json and topic.startswith(sparkplug.PREFIX):
                parsed = self.sparkplug.read(topic, payload, received_ms, retained)  # births count before a plan does
                if isinstance(parsed, sparkplug.Death):
                    return (
                        list(filter(None, (each.went_offline(parsed.time_ms) for each in heard.readers))) or NO_READINGS
                    )
                if parsed is None:
                    return NO_READINGS
                contents = parsed
            elif not is_json and heard.readers:
                payload = payload.removeprefix(_BYTE_ORDER_MARK).strip(_PADDING)
                is_json = payload[:1] in JSON_STARTS
                contents = None if is_json else read_lines(_text(payload))
            for reader in heard.readers:
                if is_json and reader.unwraps is not unwrapped:  # sources that share a topic share the parsing
                    contents, unwrapped = read_json(payload.rstrip(_PADDING), reader.unwraps), reader.unwraps
                decoded = reader.read(
                    contents or reader.bare_value(topic, payload.decode()), topic, received_ms, retained
                )
                if decoded:
                    found.append(decoded)
            return found
        except InputError as error:
            refusal = InputError(str(error), error.code)  # without the traceback, which holds on to the payload
        except Exception:
            log.exception("Could not decode a message on %r", topic)
            refusal = InputError("windwatch failed on this message, and its log has the details")
        return [reader.refuse(refusal, retained) for reader in heard.readers]

    def take_corrections(self) -> list[tuple[str, str, int]]:
        """Where later messages have changed what earlier ones mean: turbine, source, and the first time of receipt."""
        found = [each[:3] for each in self.retractions]
        for topic, since_ms in self.sparkplug.explained:
            found += [(each.turbine, each.name, since_ms) for each in self.activity(topic).readers]
        self.retractions.clear()
        self.sparkplug.explained.clear()
        return found

    def activity(self, topic: str) -> TopicActivity:
        return self._heard.get(topic) or self._strays.get(topic) or self._add_topic(topic)

    def why_unread(self, topic: str, found: Sequence[DecodedMessage]) -> Unread | None:
        """For the message that `decode` has just given `found` for. None if none of it was refused or passed over."""
        if refusal := next((each.refusal for each in found if each.refusal), None):
            return Unread("partly_refused" if any(each.rows for each in found) else "refused", str(refusal))
        if found or found is NO_READINGS:
            return None
        if readers := self.activity(topic).readers:
            return Unread("filtered", readers[0].mismatch)
        return _OTHER_DEVICE if self._nodes.matching(topic) else _NO_PLAN

    def _ask_for_rebirth(self, topic: str, payload: bytes) -> bool:
        return not self._nodes.matching(topic) or self.publish(topic, payload)  # other people's nodes are left alone

    def _add_topic(self, topic: str) -> TopicActivity:
        is_node_death = topic.startswith(sparkplug.PREFIX) and "/NDEATH/" in topic  # it concerns all the node's devices
        heard = TopicActivity(topic, (self._nodes if is_node_death else self._readers).matching(topic))
        known, limit = (self._heard, MAX_TOPICS) if heard.readers else (self._strays, MAX_STRAY_TOPICS)
        if len(known) >= limit:
            del known[next(iter(known))]
        known[topic] = heard
        return heard


def _for_sparkplug(widen: Callable[[str], str], topic: str) -> str:
    return widen(topic) if topic.startswith(sparkplug.PREFIX) else topic


def _text(payload: bytes) -> str:
    if not payload:
        raise InputError("the payload is empty")
    try:
        text = payload.decode()
    except UnicodeDecodeError:
        raise InputError("the payload is not text in UTF-8") from None
    if _QUOTED_JSON.match(text):
        raise InputError("the payload is JSON inside a JSON string, so it was encoded twice. Encode it once.")
    return text

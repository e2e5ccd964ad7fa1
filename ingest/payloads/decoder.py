"""Finds the sources that listen on a message's topic, recognises the payload's format, and has each source read it."""

import logging
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from ingest.mqtt.topics import TopicTree
from ingest.payloads import sparkplug
from ingest.payloads.json_formats import read_json
from ingest.payloads.line_protocol import read_lines
from ingest.payloads.message import MAX_PAYLOAD_BYTES
from ingest.payloads.source_reader import DecodedMessage, SourceReader
from stream_calc.errors import InputError
from stream_calc.plan import Plan

MAX_TOPICS = 250_000
MAX_STRAY_TOPICS = 1000
_JSON_STARTS = (b"{", b"[")
_PADDING = b" \t\r\n\0"  # firmware in C may send a string's closing zero
_QUOTED_JSON = re.compile(r'"\[?\{\\"')
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"

log = logging.getLogger(__name__)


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
        self._sparkplug = sparkplug.SparkplugReader(lambda topic, payload: self.publish(topic, payload))
        self._heard: dict[str, TopicActivity] = {}
        self._strays: dict[
            str, TopicActivity
        ] = {}  # no source listens on these; kept apart so that they evict no others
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
            again = self._add_topic(each.topic)
            again.messages, again.last_ms = each.messages, each.last_ms

    def heard(self) -> list[TopicActivity]:
        return [*self._heard.values(), *self._strays.values()]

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
            is_json, contents, unwrapped, found = payload[:1] in _JSON_STARTS, None, None, []
            if not is_json and topic.startswith(sparkplug.PREFIX):
                contents = self._sparkplug.read(topic, payload, received_ms) if self._nodes.matching(topic) else None
                if contents is None:
                    return []
            elif not is_json and heard.readers:
                payload = payload.removeprefix(_BYTE_ORDER_MARK).strip(_PADDING)
                is_json = payload[:1] in _JSON_STARTS
                contents = None if is_json else read_lines(_text(payload))
            for reader in heard.readers:
                if is_json and reader.unwraps is not unwrapped:  # sources that share a topic share the parsing
                    contents, unwrapped = read_json(payload.rstrip(_PADDING), reader.unwraps), reader.unwraps
                decoded = reader.read(contents or reader.bare_value(topic, payload.decode()), received_ms, retained)
                if decoded:
                    found.append(decoded)
            return found
        except InputError as error:
            refusal = InputError(str(error), error.code)  # without the traceback, which holds on to the payload
        except Exception:
            log.exception("Could not decode a message on %r", topic)
            refusal = InputError("windwatch failed on this message, and its log has the details")
        return [reader.refuse(refusal, retained) for reader in heard.readers]

    def _add_topic(self, topic: str) -> TopicActivity:
        heard = TopicActivity(topic, self._readers.matching(topic))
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

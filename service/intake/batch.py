"""The messages of one commit."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import orjson

from ingest.payloads.decoded import Decoded
from service.storage.refusals import Refusal

Messages: TypeAlias = Iterable[tuple[int, Sequence[Any]]]
"""Each one's time received, and its `Decoded` or the plain list that the journal made of it."""


@dataclass(slots=True)
class Batch:
    decoded: list[Decoded] = field(default_factory=list)
    received_ms: list[int] = field(default_factory=list)
    refusals: defaultdict[str, list[Refusal]] = field(default_factory=lambda: defaultdict(list))
    acknowledgements: list[Callable[[], None]] = field(default_factory=list)
    weight_bytes: int = 0

    def messages(self) -> Messages:
        return zip(self.received_ms, self.decoded, strict=True)

    def journal_entry(self) -> bytes:
        try:
            return orjson.dumps((self.received_ms, self.decoded), default=tuple)
        except orjson.JSONEncodeError:
            self._refuse_what_json_cannot_hold()
            return orjson.dumps((self.received_ms, self.decoded), default=tuple)

    def _refuse_what_json_cannot_hold(self) -> None:
        for place, (received_ms, each) in enumerate(zip(self.received_ms, self.decoded, strict=True)):
            try:
                orjson.dumps(each, default=tuple)
            except orjson.JSONEncodeError as error:
                self.refusals[each.turbine].append(Refusal(each.source, received_ms, "", b"", f"Not storable: {error}"))
                self.decoded[place] = Decoded(each.turbine, each.source, ())


def messages_of(journal_entry: bytes) -> Messages:
    return zip(*orjson.loads(journal_entry), strict=True)

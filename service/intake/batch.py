"""The messages of one commit."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TypeAlias

from ingest.payloads.decoded import Decoded
from service.storage.refusals import Refusal

Messages: TypeAlias = Iterable[tuple[int, Decoded]]
"""Each with the time at which it was received."""

_FULL_BYTES = 1_000_000


@dataclass(slots=True)
class Batch:
    decoded: list[Decoded] = field(default_factory=list)
    received_ms: list[int] = field(default_factory=list)
    refusals: defaultdict[str, list[Refusal]] = field(default_factory=lambda: defaultdict(list))
    acknowledgements: list[Callable[[], None]] = field(default_factory=list)
    weight_bytes: int = 0

    @property
    def is_full(self) -> bool:
        return self.weight_bytes >= _FULL_BYTES

    def messages(self) -> Messages:
        return zip(self.received_ms, self.decoded, strict=True)

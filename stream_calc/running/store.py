"""What the incremental calculation stores for one turbine, and the checkpoint from which it resumes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Protocol

from pydantic import TypeAdapter

from stream_calc.alerts.model import Alert
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.running.plan_changes import Digests
from stream_calc.segments.assessing import DataProgress
from stream_calc.segments.forming import RowStore
from stream_calc.segments.rules import WholeTestFacts
from stream_calc.segments.totals import Densities
from stream_calc.times import Span


class Blobs(Protocol):
    def load(self, keys: Sequence[str]) -> dict[str, bytes]:
        """The blobs that earlier steps wrote under these keys. A key that has none is left out."""


class CalculationStore(Blobs, RowStore, Protocol):
    """The raw rows, and what was derived from them."""


class BlobBuffer:
    """Cache the blobs that a step reads, and collect those that it writes. A write of None deletes a key."""

    def __init__(self, blobs: Blobs | None) -> None:
        """With `blobs` None, the step starts from an empty store."""
        self._blobs = blobs
        self._loaded: dict[str, bytes | None] = {}
        self.writes: dict[str, bytes | None] = {}

    def load(self, keys: Iterable[str]) -> list[bytes | None]:
        """The blobs in the keys' order, with one query for all that are not cached."""
        wanted = list(keys)
        unknown = [key for key in wanted if key not in self._loaded and key not in self.writes]
        if unknown and self._blobs is not None:
            self._loaded |= dict.fromkeys(unknown) | self._blobs.load(unknown)
        return [self.writes[key] if key in self.writes else self._loaded.get(key) for key in wanted]

    def forget(self, keys: Iterable[str]) -> None:
        """Drop these keys from the cache, to free memory."""
        for key in keys:
            self._loaded.pop(key, None)

    def get(self, key: str) -> bytes | None:
        return self.load([key])[0]


LAYOUT = 5
"""The version of the stored blobs. Raise it when their form or meaning changes: every test is then recalculated."""

CHECKPOINT_KEY = "head"


@dataclass
class Checkpoint:
    """The state of a test after a step. The field names are the keys in the stored JSON."""

    digests: Digests
    logbook: str = ""
    """The digest of the logbook."""
    revision: int = 0
    as_of_ms: int = 0
    with_data: list[Span] = field(default_factory=list)
    stretches: list[Span] = field(default_factory=list)
    """The periods that have segments, gaps in the data included."""
    open_ms: int | None = None
    """The start of the segment that is still open."""
    future_ms: int | None = None
    """No stored row has a time between `as_of_ms` and this."""
    is_over: bool = False
    channels: list[str] = field(default_factory=list)
    """Which of the `DECIDING_CHANNELS` the test has."""
    facts: WholeTestFacts = field(default_factory=WholeTestFacts)
    first_unsummed_page: int = 0
    """The pages before this one are in the stored sums."""
    densities: Densities = field(default_factory=lambda: Densities(None, None))
    open_alerts: list[Alert] = field(default_factory=list)
    resolved_until_ms: int | None = None
    """No resolved alert covers a later time, so the newest segments are assessed without reading them all."""

    @property
    def extent(self) -> Span | None:
        return Span(self.stretches[0].from_ms, self.stretches[-1].to_ms) if self.stretches else None

    @property
    def progress(self) -> DataProgress:
        return DataProgress(self.stretches[-1].to_ms if self.stretches else 0, self.is_over, self.channels, self.facts)

    def to_bytes(self) -> bytes:
        return b"%d " % LAYOUT + _checkpoint_adapter().dump_json(self)

    @staticmethod
    def from_bytes(blob: bytes | None) -> "Checkpoint | None":
        """None if there is no blob, or it has another `LAYOUT`."""
        layout, _, text = (blob or b"").partition(b" ")
        return _checkpoint_adapter().validate_json(text) if layout == b"%d" % LAYOUT else None


@lru_cache(maxsize=256)
def plan_from_bytes(blob: bytes) -> Plan:
    return Plan.model_validate_json(blob)


def logbook_to_bytes(entries: Sequence[Entry]) -> bytes:
    return _logbook_adapter().dump_json(list(entries), serialize_as_any=False) if entries else b"[]"


def logbook_from_bytes(blob: bytes | None) -> list[Entry]:
    return _logbook_adapter().validate_json(blob) if blob else []


def resolved_from_bytes(blob: bytes | None) -> dict[int, list[Alert]]:
    """The resolved alerts, by the page in which they resolved."""
    return _resolved_adapter().validate_json(blob) if blob else {}


def resolved_to_bytes(by_page: dict[int, list[Alert]]) -> bytes | None:
    return _resolved_adapter().dump_json(by_page) if by_page else None


def all_alerts(checkpoint: Checkpoint, buffer: BlobBuffer) -> list[Alert]:
    resolved = (alert for each in resolved_from_bytes(buffer.get("alerts")).values() for alert in each)
    return sorted([*resolved, *checkpoint.open_alerts], key=lambda each: (each.opened, each.kind, each.channel or ""))


@cache
def _resolved_adapter() -> TypeAdapter[dict[int, list[Alert]]]:
    return TypeAdapter(dict[int, list[Alert]])


@cache
def _checkpoint_adapter() -> TypeAdapter[Checkpoint]:
    return TypeAdapter(Checkpoint)


@cache
def _logbook_adapter() -> TypeAdapter[list[Entry]]:
    return TypeAdapter(list[Entry])

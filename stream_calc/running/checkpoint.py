"""Checkpoint from which the incremental calculation resumes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from hashlib import sha256
from typing import NamedTuple

from pydantic import TypeAdapter

from stream_calc.alerts.model import Alert
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.plan.derived import per_plan
from stream_calc.segments.assessing import DataProgress
from stream_calc.segments.totals import Densities
from stream_calc.times import Span

LAYOUT = 1
"""Raise it whenever what is derived from the rows changes in form or meaning: every test is then calculated anew."""

_NO_BEARING_ON_READINGS = {"test", "reference", "duration", "uncertainty", "curve"}


class Digests(NamedTuple):
    plan: str
    readings: str
    """Of the parts of the plan that turn rows into segments."""


@dataclass
class Checkpoint:
    digests: Digests
    logbook: str = ""
    revision: int = 0
    as_of_ms: int = 0
    with_data: list[Span] = field(default_factory=list)
    stretches: list[Span] = field(default_factory=list)
    open_ms: int | None = None
    """The start of the segment that is still open."""
    future_ms: int | None = None
    """No stored row has a time between `as_of_ms` and this."""
    is_over: bool = False
    channels: list[str] = field(default_factory=list)
    settled_page: int = 0
    """The pages before this one are in the stored sums."""
    densities: Densities = field(default_factory=lambda: Densities(None, None))
    open_alerts: list[Alert] = field(default_factory=list)

    @property
    def extent(self) -> Span | None:
        return Span(self.stretches[0].from_ms, self.stretches[-1].to_ms) if self.stretches else None

    @property
    def progress(self) -> DataProgress:
        return DataProgress(self.stretches[-1].to_ms if self.stretches else 0, self.is_over, self.channels)

    def to_bytes(self) -> bytes:
        return b"%d " % LAYOUT + _head_codec().dump_json(self)

    @staticmethod
    def from_bytes(blob: bytes | None) -> "Checkpoint | None":
        layout, _, text = (blob or b"").partition(b" ")
        return _head_codec().validate_json(text) if layout == b"%d" % LAYOUT else None


@per_plan
def digests_of(plan: Plan) -> Digests:
    whole, readings = plan.model_dump_json(), plan.model_dump_json(exclude=_NO_BEARING_ON_READINGS)
    return Digests(digest(whole.encode()), digest(readings.encode()))


def digest(blob: bytes) -> str:
    return sha256(blob).hexdigest()[:32]


@lru_cache(maxsize=256)
def plan_from(blob: bytes) -> Plan:
    return Plan.model_validate_json(blob)


def logbook_to_bytes(entries: Sequence[Entry]) -> bytes:
    return _logbook_codec().dump_json(list(entries), serialize_as_any=False) if entries else b"[]"


def logbook_from(blob: bytes | None) -> list[Entry]:
    return _logbook_codec().validate_json(blob) if blob else []


@cache
def _head_codec() -> TypeAdapter[Checkpoint]:
    return TypeAdapter(Checkpoint)


@cache
def _logbook_codec() -> TypeAdapter[list[Entry]]:
    return TypeAdapter(list[Entry])

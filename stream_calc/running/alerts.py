"""Rerun the alert detectors from the first page that changed, and apply the rejections that need no agreement."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache

from pydantic import TypeAdapter

from stream_calc.alerts.model import Alert
from stream_calc.alerts.proposals import proposals
from stream_calc.alerts.segments import detectors
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.rows import Rows
from stream_calc.running.pages import detector_key
from stream_calc.running.segments import SegmentUpdate
from stream_calc.running.store import CHECKPOINT_KEY, BlobBuffer, Blobs, CalculationStore, Checkpoint
from stream_calc.times import ALL_TIME, Span


def update_alerts(update: SegmentUpdate) -> list[Alert] | None:
    """Return all the test's alerts, if any changed.

    The detectors stop at the first page after which their checkpoint is the same as the stored one.
    """
    checkpoint, buffer, pages = update.checkpoint, update.buffer, update.pages
    changed = set(update.changes)
    if update.plan_changed:
        changed.update(pages.numbers(checkpoint.stretches, ALL_TIME))
    resolved: dict[int, list[Alert]] = {}
    for number in sorted(changed):
        if not len(pages.load([number])[0]):
            buffer.writes[detector_key(number)], resolved[number] = None, []
            changed.update(filter(None, [_next_page(update, number) or _previous_page(update, number)]))
    while changed:
        number = min(changed)
        changed.remove(number)
        if len(pages.load([number])[0]) and _detect_in_page(update, number, resolved):
            changed.update(filter(None, [_next_page(update, number)]))
    if not checkpoint.stretches:
        checkpoint.open_alerts = []
    if not (resolved or update.reset or checkpoint.open_alerts != update.previous.open_alerts):
        return None
    if resolved:
        history = {number: each for number, each in (_resolved_by_page(buffer) | resolved).items() if each}
        buffer.writes["alerts"] = _resolved_adapter().dump_json(history) if history else None
    return all_alerts(checkpoint, buffer)


def all_alerts(checkpoint: Checkpoint, buffer: BlobBuffer) -> list[Alert]:
    alerts = [*(alert for each in _resolved_by_page(buffer).values() for alert in each), *checkpoint.open_alerts]
    return sorted(alerts, key=lambda each: (each.opened, each.kind, each.channel or ""))


def _detect_in_page(update: SegmentUpdate, number: int, resolved: dict[int, list[Alert]]) -> bool:
    """Run the detectors over one page, and return whether their checkpoint at its end has changed."""
    buffer, previous = update.buffer, _previous_page(update, number)
    (_, at_start), (old_listed, old_at_end) = map(_split, buffer.load([detector_key(previous), detector_key(number)]))
    at_end, alerts = detectors.advance(update.plan, at_start or None, update.pages.load([number])[0])
    ended = [alert for alert in alerts if alert.resolved]
    listed = _to_json(ended)
    if listed != old_listed:
        resolved[number] = ended
    if _next_page(update, number) is None:
        update.checkpoint.open_alerts = [alert for alert in alerts if not alert.resolved]
    if (listed, at_end) != (old_listed, old_at_end):
        buffer.writes[detector_key(number)] = listed + b"\n" + at_end
    return at_end != old_at_end


def _previous_page(update: SegmentUpdate, number: int) -> int | None:
    earlier = Span(ALL_TIME.from_ms, number * update.pages.page_ms)
    return max((each[-1] for each in update.pages.ranges(update.checkpoint.stretches, earlier)), default=None)


def _next_page(update: SegmentUpdate, number: int) -> int | None:
    later = Span((number + 1) * update.pages.page_ms, ALL_TIME.to_ms)
    return min((each[0] for each in update.pages.ranges(update.checkpoint.stretches, later)), default=None)


def _split(blob: bytes | None) -> tuple[bytes, bytes]:
    """A page's blob is a line of its resolved alerts, then the detectors' checkpoint."""
    listed, _, checkpoint = (blob or b"").partition(b"\n")
    return listed, checkpoint


def _to_json(alerts: Sequence[Alert]) -> bytes:
    return "".join(alert.model_dump_json() for alert in alerts).encode()


def _resolved_by_page(buffer: BlobBuffer) -> dict[int, list[Alert]]:
    """The resolved alerts, by the page in which they resolved."""
    return _resolved_adapter().validate_json(buffer.get("alerts") or b"{}")


@cache
def _resolved_adapter() -> TypeAdapter[dict[int, list[Alert]]]:
    return TypeAdapter(dict[int, list[Alert]])


class StoreAfterStep:
    """The store as it will be once a step is saved."""

    def __init__(self, store: CalculationStore, writes: Mapping[str, bytes | None], reset: bool) -> None:
        self._store, self._buffer = store, BlobBuffer(None if reset else store)
        self._buffer.writes.update(writes)

    def rows(self, span: Span) -> Iterable[Rows]:
        return self._store.rows(span)

    def first_stamp_ms(self, from_ms: int) -> int | None:
        return self._store.first_stamp_ms(from_ms)

    def load(self, keys: Sequence[str]) -> dict[str, bytes]:
        return {key: blob for key, blob in zip(keys, self._buffer.load(keys), strict=True) if blob is not None}


def with_rejections(plan: Plan, logbook: Sequence[Entry], blobs: Blobs) -> list[Entry]:
    """The logbook, with the entries that the stored alerts propose."""
    buffer = BlobBuffer(blobs)
    checkpoint = Checkpoint.from_bytes(buffer.get(CHECKPOINT_KEY))
    if checkpoint is None or checkpoint.extent is None:
        return list(logbook)
    return [*logbook, *proposals(plan, all_alerts(checkpoint, buffer), logbook, checkpoint.extent.to_ms)]

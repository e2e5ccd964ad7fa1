"""Rerun the alert detectors from the first page that changed, and assess anew what their alerts cover."""

from collections.abc import Iterable, Sequence

from stream_calc.alerts.model import Alert
from stream_calc.alerts.proposals import period_of
from stream_calc.alerts.segments import detectors
from stream_calc.running.pages import detector_key
from stream_calc.running.segments import SegmentUpdate
from stream_calc.running.store import all_alerts, resolved_from_bytes, resolved_to_bytes
from stream_calc.segments.proposed import PROPOSING
from stream_calc.times import ALL_TIME, Span, to_ms


def update_alerts(update: SegmentUpdate) -> list[Alert] | None:
    """Return all the test's alerts, if any changed.

    The detectors stop at the first page after which their checkpoint is the same as the stored one.
    """
    checkpoint, buffer, pages = update.checkpoint, update.buffer, update.pages
    changed = set(update.changes)
    if update.judging_changed:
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
    before = all_alerts(update.previous, buffer)
    if resolved:
        history = {
            number: each for number, each in (resolved_from_bytes(buffer.get("alerts")) | resolved).items() if each
        }
        buffer.writes["alerts"] = resolved_to_bytes(history)
    alerts = all_alerts(checkpoint, buffer)
    checkpoint.resolved_until_ms = max((to_ms(each.until) for each in alerts if each.until), default=None)
    newest_ms = checkpoint.progress.latest_end_ms
    if moved := _periods(before, newest_ms) ^ _periods(alerts, newest_ms):
        update.reassess([period for _, _, period in moved if period.from_ms < period.to_ms])  # this changes no alert
    return alerts


def _periods(alerts: Iterable[Alert], newest_ms: int) -> set[tuple[str, str | None, Span]]:
    return {(each.kind, each.channel, period_of(each, newest_ms)) for each in alerts if each.kind in PROPOSING}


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

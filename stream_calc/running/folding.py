"""The alert fold, resumed from the checkpoint before the first page that changed."""

from collections.abc import Sequence
from functools import cache

from pydantic import TypeAdapter

from stream_calc.alerts import fold
from stream_calc.alerts.model import Alert
from stream_calc.running.draft import Draft
from stream_calc.running.head import Head
from stream_calc.running.pages import fold_key
from stream_calc.running.revision import Revision
from stream_calc.times import ALL_TIME, Span


def refold(revision: Revision) -> list[Alert] | None:
    """All the test's alerts, if any changed. The fold stops once it meets a stored checkpoint unchanged."""
    head, draft, pages = revision.head, revision.draft, revision.pages
    changed = set(revision.changes)
    if revision.new_plan:
        changed.update(pages.numbers(head.stretches, ALL_TIME))
    resolved: dict[int, list[Alert]] = {}
    for number in sorted(changed):
        if not len(pages.each([number])[0]):
            draft.writes[fold_key(number)], resolved[number] = None, []
            changed.update(filter(None, [_after(revision, number) or _before(revision, number)]))
    while changed:
        number = min(changed)
        changed.remove(number)
        if len(pages.each([number])[0]) and _fold_page(revision, number, resolved):
            changed.update(filter(None, [_after(revision, number)]))
    if not head.stretches:
        head.open_alerts = []
    if not (resolved or revision.reset or head.open_alerts != revision.before.open_alerts):
        return None
    if resolved:
        history = {number: each for number, each in (_history(draft) | resolved).items() if each}
        draft.writes["alerts"] = _history_codec().dump_json(history) if history else None
    return all_alerts(head, draft)


def all_alerts(head: Head, draft: Draft) -> list[Alert]:
    alerts = [*(alert for each in _history(draft).values() for alert in each), *head.open_alerts]
    return sorted(alerts, key=lambda each: (each.opened, each.kind, each.channel or ""))


def _fold_page(revision: Revision, number: int, resolved: dict[int, list[Alert]]) -> bool:
    """Whether the page hands on another checkpoint than it did. Its blob is its resolved alerts, then that."""
    draft, previous = revision.draft, _before(revision, number)
    start, stored = (_split(blob) for blob in draft.load([fold_key(previous), fold_key(number)]))
    checkpoint, alerts = fold.advance(revision.plan, start[1] or None, revision.pages.each([number])[0])
    ended = [alert for alert in alerts if alert.resolved]
    listed = _dumped(ended)
    if listed != stored[0]:
        resolved[number] = ended
    if _after(revision, number) is None:
        revision.head.open_alerts = [alert for alert in alerts if not alert.resolved]
    if (listed, checkpoint) != stored:
        draft.writes[fold_key(number)] = listed + b"\n" + checkpoint
    return checkpoint != stored[1]


def _before(revision: Revision, number: int) -> int | None:
    earlier = Span(ALL_TIME.from_ms, number * revision.pages.page_ms)
    return max((each[-1] for each in revision.pages.ranges(revision.head.stretches, earlier)), default=None)


def _after(revision: Revision, number: int) -> int | None:
    later = Span((number + 1) * revision.pages.page_ms, ALL_TIME.to_ms)
    return min((each[0] for each in revision.pages.ranges(revision.head.stretches, later)), default=None)


def _split(blob: bytes | None) -> tuple[bytes, bytes]:
    listed, _, checkpoint = (blob or b"").partition(b"\n")
    return listed, checkpoint


def _dumped(alerts: Sequence[Alert]) -> bytes:
    return "".join(alert.model_dump_json() for alert in alerts).encode()


def _history(draft: Draft) -> dict[int, list[Alert]]:
    """The resolved alerts, by the page in which they resolved."""
    return _history_codec().validate_json(draft.get("alerts") or b"{}")


@cache
def _history_codec() -> TypeAdapter[dict[int, list[Alert]]]:
    return TypeAdapter(dict[int, list[Alert]])

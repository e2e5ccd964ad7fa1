"""Run the alert detectors from the first page that changed, and apply the rejections that hold at once."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache

from pydantic import TypeAdapter

from stream_calc.alerts.model import Alert
from stream_calc.alerts.proposals import proposals
from stream_calc.alerts.segments import detectors
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.rows import Rows
from stream_calc.running.checkpoint import Checkpoint
from stream_calc.running.pages import fold_key
from stream_calc.running.segments import Revision
from stream_calc.running.store import Blobs, CalculationStore, Draft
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


def all_alerts(head: Checkpoint, draft: Draft) -> list[Alert]:
    alerts = [*(alert for each in _history(draft).values() for alert in each), *head.open_alerts]
    return sorted(alerts, key=lambda each: (each.opened, each.kind, each.channel or ""))


def _fold_page(revision: Revision, number: int, resolved: dict[int, list[Alert]]) -> bool:
    """Whether the page hands on another checkpoint than it did. Its blob is its resolved alerts, then that."""
    draft, previous = revision.draft, _before(revision, number)
    start, stored = (_split(blob) for blob in draft.load([fold_key(previous), fold_key(number)]))
    checkpoint, alerts = detectors.advance(revision.plan, start[1] or None, revision.pages.each([number])[0])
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


class Stepped:
    """The store as it will be once a step is saved."""

    def __init__(self, store: CalculationStore, writes: Mapping[str, bytes | None], reset: bool) -> None:
        self._store, self._draft = store, Draft(None if reset else store)
        self._draft.writes.update(writes)

    def rows(self, span: Span) -> Iterable[Rows]:
        return self._store.rows(span)

    def first_stamp_ms(self, from_ms: int) -> int | None:
        return self._store.first_stamp_ms(from_ms)

    def load(self, keys: Sequence[str]) -> dict[str, bytes]:
        return {key: blob for key, blob in zip(keys, self._draft.load(keys), strict=True) if blob is not None}


def with_rejections(plan: Plan, logbook: Sequence[Entry], blobs: Blobs) -> list[Entry]:
    """The logbook, and what the stored alerts add to it."""
    draft = Draft(blobs)
    head = Checkpoint.from_bytes(draft.get("head"))
    if head is None or head.extent is None:
        return list(logbook)
    return [*logbook, *proposals(plan, all_alerts(head, draft), logbook, head.extent.to_ms)]

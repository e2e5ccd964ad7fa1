"""For a plan that rejects at once what icing and stuck sensors propose. Its alerts feed back into the logbook."""

from collections.abc import Iterable, Mapping, Sequence

from stream_calc.alerts.proposals import proposals
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.rows import Rows
from stream_calc.running.draft import Draft
from stream_calc.running.folding import all_alerts
from stream_calc.running.head import Head
from stream_calc.running.store import Blobs, Store
from stream_calc.times import Span


class Stepped:
    """The store as it will be once a step is saved."""

    def __init__(self, store: Store, writes: Mapping[str, bytes | None], reset: bool) -> None:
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
    head = Head.from_bytes(draft.get("head"))
    if head is None or head.extent is None:
        return list(logbook)
    return [*logbook, *proposals(plan, all_alerts(head, draft), logbook, head.extent.to_ms)]

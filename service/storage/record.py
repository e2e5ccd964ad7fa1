"""Adding rows to the raw record. Messages and files take the same way in."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from sqlalchemy import Connection, bindparam, select

from service.storage.arrivals import Arrivals, joined
from service.storage.database import upsert
from service.storage.ledger import Ledger
from service.storage.packing import pack, unpack
from service.storage.raw import read_arrivals
from service.storage.schema import blocks, conflict_days
from service.storage.sifting import Verdict, copies, readings_of, verdicts
from service.storage.stale import mark_stale
from stream_calc.plan import Plan

_SMALL_BLOCK_ROWS = 256  # a smaller block takes in the next few rows, so that slow sources pack as well as fast ones
_LARGEST_BLOCK_ROWS = 3600  # so that reading one segment unpacks little else

_INSERT = blocks.insert()
_UPDATE = blocks.update().where(blocks.c.id == bindparam("block"))
_SMALL = (
    select(blocks.c.id, blocks.c.packed)
    .where(*(blocks.c[name] == bindparam(name) for name in ("turbine", "day", "source", "import_id")))
    .where(blocks.c.rows < _SMALL_BLOCK_ROWS)
    .order_by(blocks.c.last_ms.desc())
    .limit(1)
)


def add_rows(connection: Connection, ledger: Ledger, plan: Plan | None, parts: Sequence[Arrivals]) -> Counter[Verdict]:
    """Store and count rows, and mark their stamps stale. Their `order` runs from 0, across all the parts."""
    tally: Counter[Verdict] = Counter()
    spans_ms = []
    for part in parts:
        for day, rows in replace(part, order=part.order + ledger.arrivals).by_day().items():
            kept, found = _sift(connection, ledger, plan, rows)
            tally += found
            count_conflicts(connection, ledger, rows.rows.source, day, found[Verdict.CONFLICTING])
            if kept:
                _write(connection, ledger.turbine, day, kept)
                source, first_ms, last_ms = kept.rows.source, *kept.extent_ms
                ledger.newest_ms[source] = max(last_ms, ledger.newest_ms.get(source, 0))
                spans_ms.append((first_ms, last_ms + 1))
    ledger.arrivals += tally.total()
    ledger.rows += tally[Verdict.NEW]
    ledger.duplicates += tally[Verdict.REPEATED]
    mark_stale(connection, ledger.turbine, spans_ms)
    return tally


def count_conflicts(connection: Connection, ledger: Ledger, source: str, day: int, more: int) -> None:
    if more:
        key = {"turbine": ledger.turbine, "day": day, "source": source}
        before = connection.scalar(select(conflict_days.c.conflicts).filter_by(**key)) or 0
        more = max(more, -before)  # a plan changed since may see other conflicts than were counted
        upsert(connection, conflict_days, [key | {"conflicts": before + more}])
        ledger.conflicts += more


def stored_with_stamps(connection: Connection, turbine: str, rows: Arrivals) -> list[Arrivals]:
    """The stored rows of the same source that share a stamp with these, which lie within one day."""
    first_ms, last_ms = rows.extent_ms
    stored = read_arrivals(connection, turbine, first_ms, last_ms + 1, rows.rows.source)
    return [sharing for each in stored if (sharing := each.take(np.isin(each.rows.time_ms, rows.rows.time_ms)))]


def _sift(
    connection: Connection, ledger: Ledger, plan: Plan | None, rows: Arrivals
) -> tuple[Arrivals, Counter[Verdict]]:
    is_newest = rows.extent_ms[0] > ledger.newest_ms.get(rows.rows.source, 0)
    earlier = [] if is_newest else stored_with_stamps(connection, ledger.turbine, rows)
    if not earlier and np.diff(np.sort(rows.rows.time_ms)).all():
        return rows, Counter({Verdict.NEW: len(rows)})
    whole = joined([*earlier, rows])
    found = np.bincount(verdicts(whole.rows.time_ms, readings_of(plan, whole.rows))[-len(rows) :], minlength=4)
    return rows.take(~copies(whole)[-len(rows) :]), Counter({each: int(found[each]) for each in Verdict})


def _write(connection: Connection, turbine: str, day: int, rows: Arrivals) -> None:
    source, import_id = rows.rows.source, int(rows.import_id[0])
    key = {"turbine": turbine, "day": day, "source": source, "import_id": import_id, "withdrawn": False}
    if len(rows) < _SMALL_BLOCK_ROWS and (small := connection.execute(_SMALL, key).first()):
        grown = joined([unpack(small.packed, source, import_id), rows])
        connection.execute(_UPDATE, _block(grown) | {"block": small.id})
    elif len(rows) <= _LARGEST_BLOCK_ROWS:
        connection.execute(_INSERT, key | _block(rows))
    else:
        pieces = np.array_split(np.argsort(rows.rows.time_ms, kind="stable"), -(-len(rows) // _LARGEST_BLOCK_ROWS))
        connection.execute(_INSERT, [key | _block(rows.take(np.sort(piece))) for piece in pieces])


def _block(rows: Arrivals) -> dict[str, object]:
    first_ms, last_ms = rows.extent_ms
    return {"first_ms": first_ms, "last_ms": last_ms, "rows": len(rows), "packed": pack(rows)}

"""Add rows to the raw record. Messages and imported files both go through `add_rows`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from sqlalchemy import Connection, bindparam, select

from service.storage.blocks import BLOCK_VALUES, Arrivals, joined, pack, unpack
from service.storage.counts import StoredCounts
from service.storage.database import upsert
from service.storage.deduplication import ClassifiedRows, RowCounts, exact_copies, overlapping_sources
from service.storage.raw import read_with_stamps
from service.storage.stale import mark_rows_stale
from service.storage.tables import blocks, conflict_days
from stream_calc.plan import Plan
from stream_calc.times import MINUTE_MS

_SMALL_BLOCK_ROWS = 256  # a smaller block takes in the next few rows, so that slow sources pack as well as fast ones
_LARGEST_BLOCK_ROWS, _SHORT_BLOCK_MS = 3600, 10 * MINUTE_MS  # so that reading one segment unpacks little else
_INSERT = blocks.insert()
_UPDATE = blocks.update().where(blocks.c.id == bindparam("block"))
_SMALL = (
    select(blocks.c.id, blocks.c.packed)
    .where(*(blocks.c[name] == bindparam(name) for name in ("turbine", "day", "source", "import_id")))
    .where(blocks.c.rows < _SMALL_BLOCK_ROWS)
    .order_by(blocks.c.last_ms.desc())
    .limit(1)
)


def add_rows(
    connection: Connection, stored_counts: StoredCounts, plan: Plan | None, parts: Sequence[Arrivals]
) -> RowCounts:
    """Store and count rows, and mark their stamps stale. Their `order` runs from 0, across all the parts."""
    row_counts, spans_ms = RowCounts(), []
    parts = [replace(part, order=part.order + stored_counts.arrivals) for part in parts]
    for number, part in enumerate(parts):
        source = part.rows.source
        for day, rows in part.by_day().items():
            is_newest = rows.extent_ms[0] > stored_counts.newest_ms.get(source, 0)
            earlier = [] if is_newest else stored_with_stamps(connection, stored_counts.turbine, rows)
            overlapping = overlapping_rows(connection, stored_counts.turbine, plan, rows, parts[number + 1 :])
            kept, found = classify_rows(plan, rows, earlier, overlapping)
            row_counts += found
            count_conflicts(connection, stored_counts, source, day, found.conflicting)
            if kept:
                write_blocks(connection, stored_counts.turbine, day, kept)
                first_ms, last_ms = kept.extent_ms
                stored_counts.newest_ms[source] = max(last_ms, stored_counts.newest_ms.get(source, 0))
                spans_ms.append((first_ms, last_ms + 1))
    stored_counts.arrivals += row_counts.total
    stored_counts.rows += row_counts.distinct
    stored_counts.duplicates += row_counts.repeated
    mark_rows_stale(connection, stored_counts.turbine, spans_ms)
    return row_counts


def classify_rows(
    plan: Plan | None, rows: Arrivals, earlier: list[Arrivals], overlapping: list[Arrivals]
) -> tuple[Arrivals, RowCounts]:
    """The rows that are not exact copies, and the counts of all. `earlier` are stored rows of the same source."""
    if not earlier and not overlapping and np.diff(np.sort(rows.rows.time_ms)).all():
        return rows, RowCounts(new=len(rows), distinct=len(rows))
    is_copy = exact_copies(joined([*earlier, rows]))[-len(rows) :]
    return rows.take(~is_copy), ClassifiedRows(plan, rows, earlier + overlapping).counts()


def stored_with_stamps(connection: Connection, turbine: str, rows: Arrivals) -> list[Arrivals]:
    """The stored rows of the same source that share a stamp with these, which lie within one day."""
    return read_with_stamps(connection, turbine, rows.rows.source, rows.rows.time_ms)


def overlapping_rows(
    connection: Connection, turbine: str, plan: Plan | None, rows: Arrivals, unstored: Sequence[Arrivals] = ()
) -> list[Arrivals]:
    """The rows of other sources that may give the same readings as these."""
    found = []
    for source, lag_ms in overlapping_sources(plan, rows.rows.source).items():
        stamps_ms = rows.rows.time_ms + lag_ms
        found += read_with_stamps(connection, turbine, source, stamps_ms)
        found += filter(None, (each.stamped(stamps_ms) for each in unstored if each.rows.source == source))
    return found


def count_conflicts(connection: Connection, stored_counts: StoredCounts, source: str, day: int, more: int) -> None:
    if more:
        key = {"turbine": stored_counts.turbine, "day": day, "source": source}
        before = connection.scalar(select(conflict_days.c.conflicts).filter_by(**key)) or 0
        more = max(more, -before)  # a plan changed since may see other conflicts than were counted
        upsert(connection, conflict_days, [key | {"conflicts": before + more}])
        stored_counts.conflicts += more


def write_blocks(connection: Connection, turbine: str, day: int, rows: Arrivals) -> None:
    source, import_id = rows.rows.source, int(rows.import_id[0])
    key = {"turbine": turbine, "day": day, "source": source, "import_id": import_id, "withdrawn": False}
    first_ms, last_ms = rows.extent_ms
    count = min(-(-len(rows) // _LARGEST_BLOCK_ROWS), (last_ms - first_ms) // _SHORT_BLOCK_MS + 1)
    count = max(count, min(round(rows.rows.size / BLOCK_VALUES), len(rows)))
    if len(rows) < _SMALL_BLOCK_ROWS and count == 1 and (small := connection.execute(_SMALL, key).first()):
        rewrite_block(connection, small.id, joined([unpack(small.packed, source, import_id), rows]))
    elif count == 1:
        connection.execute(_INSERT, key | _block(rows))
    else:
        pieces = np.array_split(np.argsort(rows.rows.time_ms, kind="stable"), count)
        connection.execute(_INSERT, [key | _block(rows.take(np.sort(piece))) for piece in pieces])


def rewrite_block(connection: Connection, block_id: int, rows: Arrivals) -> None:
    connection.execute(_UPDATE, _block(rows) | {"block": block_id})


def insert_packed(connection: Connection, turbine: str, day: int, rows: Arrivals, packed: bytes) -> None:
    """Store a block that was packed elsewhere. `rows` are what it holds."""
    key = {"turbine": turbine, "day": day, "source": rows.rows.source, "import_id": int(rows.import_id[0])}
    connection.execute(_INSERT, key | {"withdrawn": False} | _block(rows, packed))


def _block(rows: Arrivals, packed: bytes | None = None) -> dict[str, object]:
    time_ms = np.sort(rows.rows.time_ms)
    return {
        "first_ms": int(time_ms[0]),
        "last_ms": int(time_ms[-1]),
        "widest_step_ms": int(np.diff(time_ms).max(initial=0)),
        "rows": len(rows),
        "size": rows.rows.compact().size,
        "packed": packed or pack(rows),
    }

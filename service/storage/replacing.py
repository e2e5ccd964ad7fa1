"""Take rows out of the raw record, or put another reading of their messages in their place, a day at a time."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from sqlalchemy import Connection, select

from service.storage.appending import add_rows, count_conflicts, write_blocks
from service.storage.blocks import MESSAGES, Arrivals, joined, unpack
from service.storage.counts import StoredCounts, updating_counts
from service.storage.deduplication import RowCounts, exact_copies, overlapping_sources
from service.storage.raw import last_stamp_ms
from service.storage.recounting import counts_by_import, revise_import
from service.storage.stale import mark_rows_stale
from service.storage.tables import blocks
from stream_calc.arrays import Ints, Mask
from stream_calc.plan import Plan
from stream_calc.times import DAY_MS, Span

WasReadAgain: TypeAlias = Callable[[Ints], Mask]
"""For times of receipt: whether every message of that time was read again."""


@contextmanager
def removing_rows(
    connection: Connection, stored_counts: StoredCounts, plan: Plan, source: str, day: int
) -> Iterator[None]:
    """Rows that repeated or contradicted the removed ones may be the first now, so the day is counted again."""
    lags_ms = {source: 0} | overlapping_sources(plan, source)
    touched = {(name, day + (lag_ms > 0) - (lag_ms < 0)) for name, lag_ms in lags_ms.items()}
    touched |= {(name, day) for name in lags_ms}
    before = {each: counts_by_import(connection, plan, *each) for each in touched}
    yield
    for (name, other_day), old_by_import in before.items():
        new_by_import = counts_by_import(connection, plan, name, other_day)
        for number in (old_by_import.keys() & new_by_import.keys()) - {MESSAGES}:
            revise_import(connection, number, old_by_import[number], new_by_import[number])
        old, new = (sum(each.values(), RowCounts()) for each in (old_by_import, new_by_import))
        stored_counts.rows += new.distinct - old.distinct
        stored_counts.duplicates = max(0, stored_counts.duplicates + new.repeated - old.repeated)
        count_conflicts(connection, stored_counts, name, other_day, new.conflicting - old.conflicting)
    if stored_counts.newest_ms.get(source, 0) // DAY_MS == day:
        stored_counts.newest_ms.pop(source, None)
        if (last_ms := last_stamp_ms(connection, stored_counts.turbine, source)) is not None:
            stored_counts.newest_ms[source] = last_ms
    mark_rows_stale(connection, stored_counts.turbine, plan, [_span_of(day)])


def days_with_messages(connection: Connection, turbine: str, source: str) -> set[int]:
    query = select(blocks.c.day).filter_by(turbine=turbine, source=source, import_id=MESSAGES)
    return set(connection.scalars(query.distinct()))


class Difference(NamedTuple):
    """Between a day's stored rows and a new reading of their messages."""

    block_ids: list[int]
    right: Arrivals | None
    """The stored rows that stay. None if all do."""
    missing: Arrivals | None

    @property
    def removes(self) -> bool:
        return self.right is not None


def find_difference(
    connection: Connection, turbine: str, source: str, day: int, read: Arrivals | None, was_read_again: WasReadAgain
) -> Difference | None:
    """None if the stored rows are as they should be. A row that stays keeps its place in the order of arrival."""
    query = select(blocks.c.id, blocks.c.packed).filter_by(turbine=turbine, source=source, day=day, import_id=MESSAGES)
    found = connection.execute(query).all()
    parts = [unpack(row.packed, source, MESSAGES) for row in found]
    stored = joined(parts) if parts else None
    right, missing = None, read and read.take(~copies_of(stored, read))
    if stored and (is_wrong := was_read_again(stored.received_ms) & ~copies_of(read, stored)).any():
        right = stored.take(~is_wrong)
    return Difference([row.id for row in found], right, missing or None) if missing or right is not None else None


def replace_rows(
    connection: Connection, plan: Plan, source: str, day: int, read: Arrivals | None, was_read_again: WasReadAgain
) -> bool:
    """Make a day's rows those of the new reading. Doing it twice changes nothing. True if any row was removed."""
    turbine = plan.turbine.id
    with updating_counts(connection, turbine) as stored_counts:
        difference = find_difference(connection, turbine, source, day, read, was_read_again)
        if difference is None:
            return False
        if difference.removes:
            with removing_rows(connection, stored_counts, plan, source, day):
                connection.execute(blocks.delete().where(blocks.c.id.in_(difference.block_ids)))
                if difference.right:
                    write_blocks(connection, turbine, day, difference.right)
        if missing := difference.missing:
            add_rows(connection, stored_counts, plan, [replace(missing, order=np.arange(len(missing)))])
        return difference.removes


def copies_of(earlier: Arrivals | None, rows: Arrivals) -> Mask:
    """Which rows equal one of `earlier`, or one before them."""
    if not earlier:
        return exact_copies(rows)
    ahead = replace(earlier, order=np.arange(len(earlier)))
    return exact_copies(joined([ahead, replace(rows, order=np.arange(len(rows)) + len(earlier))]))[len(earlier) :]


def _span_of(day: int) -> Span:
    return Span(day * DAY_MS, (day + 1) * DAY_MS)

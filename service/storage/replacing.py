"""Take rows out of the raw record, or put another reading of their messages in their place, a window at a time."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from sqlalchemy import Connection, select

from service.storage.appending import add_rows, count_conflicts, rewrite_block
from service.storage.blocks import MESSAGES, Arrivals, joined, unpack
from service.storage.counts import StoredCounts, updating_counts
from service.storage.deduplication import RowCounts, exact_copies, overlapping_sources
from service.storage.raw import last_stamp_ms, read_arrivals
from service.storage.recounting import counts_by_import, revise_import
from service.storage.stale import mark_rows_stale
from service.storage.tables import blocks
from stream_calc.arrays import Ints, Mask
from stream_calc.plan import Plan
from stream_calc.times import DAY_MS, Span, overlap

WasReadAgain: TypeAlias = Callable[[Ints], Mask]
"""For times of receipt: whether every message of that time was read again."""


@contextmanager
def removing_rows(
    connection: Connection, stored_counts: StoredCounts, plan: Plan, source: str, span: Span, import_id: int
) -> Iterator[None]:
    """Rows that repeated or contradicted the removed ones may be the first now, so the span is counted again."""
    lags_ms = {source: 0} | overlapping_sources(plan, source)
    touched = [(name, part) for name, lag_ms in lags_ms.items() for part in _by_day(span.moved(lag_ms))]
    before = {each: counts_by_import(connection, plan, *each) for each in touched}
    yield
    for (name, part), old_by_import in before.items():
        new_by_import = counts_by_import(connection, plan, name, part)
        for number in (old_by_import.keys() & new_by_import.keys()) - {MESSAGES, import_id}:
            revise_import(connection, number, old_by_import[number], new_by_import[number])
        old, new = (sum(each.values(), RowCounts()) for each in (old_by_import, new_by_import))
        stored_counts.rows += new.distinct - old.distinct
        stored_counts.duplicates = max(0, stored_counts.duplicates + new.repeated - old.repeated)
        count_conflicts(connection, stored_counts, name, part.from_ms // DAY_MS, new.conflicting - old.conflicting)
    if span.from_ms <= stored_counts.newest_ms.get(source, 0) < span.to_ms:
        stored_counts.newest_ms.pop(source, None)
        if (last_ms := last_stamp_ms(connection, stored_counts.turbine, source)) is not None:
            stored_counts.newest_ms[source] = last_ms
    mark_rows_stale(connection, stored_counts.turbine, [span])


def days_with_messages(connection: Connection, turbine: str, source: str) -> set[int]:
    query = select(blocks.c.day).filter_by(turbine=turbine, source=source, import_id=MESSAGES)
    return set(connection.scalars(query.distinct()))


class Difference(NamedTuple):
    """How a window's stored rows differ from a new reading of their messages."""

    wrong: Ints
    """The stored rows that must go, by their places in the order of arrival."""
    missing: Arrivals | None


def find_difference(
    connection: Connection, turbine: str, source: str, span: Span, read: Arrivals | None, was_read_again: WasReadAgain
) -> Difference | None:
    """None if the stored rows are as they should be. A row that stays keeps its place in the order of arrival."""
    found = read_arrivals(connection, turbine, *span, source)
    stored = found[0].take(found[0].import_id == MESSAGES) if found else None
    missing = read and read.take(~copies_of(stored, read))
    wrong = stored.order[was_read_again(stored.received_ms) & ~copies_of(read, stored)] if stored else np.empty(0, int)
    return Difference(wrong, missing or None) if missing or len(wrong) else None


def replace_rows(
    connection: Connection, plan: Plan, source: str, span: Span, read: Arrivals | None, was_read_again: WasReadAgain
) -> bool:
    """Make a window's rows those of the new reading. Doing it twice changes nothing. True if any row was removed."""
    turbine = plan.turbine.id
    with updating_counts(connection, turbine) as stored_counts:
        difference = find_difference(connection, turbine, source, span, read, was_read_again)
        if difference is None:
            return False
        if len(difference.wrong):
            with removing_rows(connection, stored_counts, plan, source, span, MESSAGES):
                _delete_rows(connection, turbine, source, span, difference.wrong)
        if missing := difference.missing:
            add_rows(connection, stored_counts, plan, [replace(missing, order=np.arange(len(missing)))])
        return bool(len(difference.wrong))


def _delete_rows(connection: Connection, turbine: str, source: str, span: Span, orders: Ints) -> None:
    own = {"turbine": turbine, "source": source, "day": span.from_ms // DAY_MS, "import_id": MESSAGES}
    query = select(blocks.c.id, blocks.c.packed).filter_by(**own)
    for block in connection.execute(
        query.where(blocks.c.last_ms >= span.from_ms, blocks.c.first_ms < span.to_ms)
    ).all():
        stored = unpack(block.packed, source, MESSAGES)
        if (goes := np.isin(stored.order, orders)).all():
            connection.execute(blocks.delete().filter_by(id=block.id))
        elif goes.any():
            rewrite_block(connection, block.id, stored.take(~goes))


def copies_of(earlier: Arrivals | None, rows: Arrivals) -> Mask:
    """Which rows equal one of `earlier`, or one before them."""
    if not earlier:
        return exact_copies(rows)
    ahead = replace(earlier, order=np.arange(len(earlier)))
    return exact_copies(joined([ahead, replace(rows, order=np.arange(len(rows)) + len(earlier))]))[len(earlier) :]


def _by_day(span: Span) -> Iterator[Span]:
    days = range(span.from_ms // DAY_MS, (span.to_ms - 1) // DAY_MS + 1)
    return filter(None, (overlap(span, Span(day * DAY_MS, (day + 1) * DAY_MS)) for day in days))

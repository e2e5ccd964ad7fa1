"""Find what a source has not sent (gaps), and the rows that contradict a stored reading (conflicts)."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, select

from service.storage.appending import overlapping_rows
from service.storage.blocks import unpack
from service.storage.deduplication import ClassifiedRows, stamp_lag_ms
from service.storage.raw import read_arrivals, windows
from service.storage.tables import blocks, conflict_days
from stream_calc.columns import cells_of
from stream_calc.plan import Plan, Source
from stream_calc.times import DAY_MS, FOREVER_MS, MINUTE_MS, SECOND_MS, Span

_LATE_STEPS = 1.5  # a stamp may jitter by half a step before a row is called missing


class StoredGap(NamedTuple):
    source: str
    from_ms: int
    """The stamp that the first missing row would have."""
    to_ms: int
    missing_rows: int


def gaps_in(
    connection: Connection, plan: Plan, period: Span, now_ms: int, skip: int, most: int
) -> tuple[list[StoredGap], int]:
    """One page of the gaps that touch the period, oldest first; and the number on all pages."""
    table = np.concatenate([_gaps_of(connection, plan, each, period, now_ms) for each in range(len(plan.sources))])
    page = table[np.argsort(table[:, 1], kind="stable")[skip : skip + most]]
    return [StoredGap(plan.sources[number].name, *rest) for number, *rest in page.tolist()], len(table)


def _gaps_of(connection: Connection, plan: Plan, number: int, period: Span, now_ms: int) -> NDArray[np.int64]:
    """The gaps of the plan's source with this index, as rows of (index, from, to, missing rows)."""
    source, test = plan.sources[number], plan.test_span
    step_ms = plan.segment_ms if source.kind == "segments" else round(source.sample_seconds * SECOND_MS)
    widest_ms = int(max(_LATE_STEPS * step_ms, source.hold_minutes * MINUTE_MS))
    stretches = list(_stretches(connection, plan.turbine.id, source, widest_ms, period))
    lag_ms = stamp_lag_ms(plan, source.name)
    if stretches and test.from_ms > -FOREVER_MS:  # as if there were rows just outside the test
        stretches.append(np.array([[-FOREVER_MS, test.from_ms + lag_ms - step_ms]]))
    if stretches and test.to_ms <= now_ms:
        stretches.append(np.array([[test.to_ms + lag_ms, FOREVER_MS]]))
    covered = np.concatenate([np.empty((0, 2), np.int64), *stretches])
    covered = covered[np.argsort(covered[:, 0])]
    last_ms, next_ms = np.maximum.accumulate(covered[:-1, 1]), covered[1:, 0]
    wanted = (next_ms - last_ms > widest_ms) & (last_ms + step_ms < period.to_ms) & (next_ms > period.from_ms)
    from_ms, to_ms = last_ms[wanted] + step_ms, next_ms[wanted]
    return np.column_stack([np.full(len(to_ms), number), from_ms, to_ms, (to_ms - from_ms + step_ms // 2) // step_ms])


def _stretches(
    connection: Connection, turbine: str, source: Source, widest_ms: int, period: Span
) -> Iterator[NDArray[np.int64]]:
    """The first and last stamps of unbroken series of rows. Only blocks with a gap in them are unpacked."""
    own = (blocks.c.turbine == turbine) & (blocks.c.source == source.name) & ~blocks.c.withdrawn
    in_period = (blocks.c.last_ms >= period.from_ms) & (blocks.c.first_ms < period.to_ms)
    broken = (blocks.c.widest_step_ms > widest_ms) & in_period
    if whole := connection.execute(select(blocks.c.first_ms, blocks.c.last_ms).where(own, ~broken)).all():
        yield np.array(list(map(tuple, whole)), dtype=np.int64)
    for packed in connection.scalars(select(blocks.c.packed).where(own, broken).execution_options(yield_per=100)):
        time_ms = np.sort(unpack(packed, source.name, 0).rows.time_ms)
        ends = np.flatnonzero(np.diff(time_ms) > widest_ms)
        yield np.column_stack([time_ms[np.r_[0, ends + 1]], time_ms[np.r_[ends, -1]]])


class StoredConflict(NamedTuple):
    source: str
    time_ms: int
    received_ms: int
    import_id: int
    values: dict[str, tuple[float, float]]
    """By channel: the value that counts, and this row's."""


def classify_stored(connection: Connection, plan: Plan, source: str, span: Span) -> Iterator[ClassifiedRows]:
    """Classify a source's stored rows in a span again, in their order of arrival, a window at a time."""
    for window in windows(connection, plan.turbine.id, *span):
        for rows in read_arrivals(connection, plan.turbine.id, *window, source):
            yield ClassifiedRows(plan, rows, overlapping_rows(connection, plan.turbine.id, plan, rows))


def conflicts_in(
    connection: Connection, plan: Plan, period: Span, skip: int, most: int
) -> tuple[list[StoredConflict], int]:
    """One page of conflicts, by day, source and time, and the number on all pages.

    Only their number is stored, by day. They are found again in the rows of the days that the page needs.
    """
    page: list[StoredConflict] = []
    total = 0
    known = select(*conflict_days.c["day", "source", "conflicts"]).filter_by(turbine=plan.turbine.id)
    for day, source, count in sorted(connection.execute(known.where(conflict_days.c.conflicts > 0))):
        span = Span(max(day * DAY_MS, period.from_ms), min((day + 1) * DAY_MS, period.to_ms))
        if span.from_ms >= span.to_ms:
            continue
        if span.to_ms - span.from_ms < DAY_MS or (len(page) < most and total + count > skip):
            for classified in classify_stored(connection, plan, source, span):
                page += islice(_listed(plan, classified, max(skip - total, 0)), most - len(page))
                total += classified.counts().conflicting
        else:
            total += count
    return page, total


def _listed(plan: Plan, classified: ClassifiedRows, skip: int) -> Iterator[StoredConflict]:
    table, source = classified.table, classified.table.rows.source
    time_ms = table.rows.time_ms
    places = np.flatnonzero(classified.conflicts)
    for at in places[np.argsort(time_ms[places], kind="stable")][skip:]:
        rivals = table.rows.take(time_ms == time_ms[at])
        own = np.count_nonzero(time_ms[:at] == time_ms[at])
        values = {
            name: (float(cells.values[0]), float(other))
            for name, each in cells_of(rivals.fields).items()
            for cells in [each.given()]
            for other in cells.values[cells.positions == own]
        }
        yield StoredConflict(
            source,
            int(time_ms[at]) + stamp_lag_ms(plan, source),
            int(table.received_ms[at]),
            int(table.import_id[at]),
            {name: (kept, other) for name, (kept, other) in values.items() if kept != other},
        )

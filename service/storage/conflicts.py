"""Rows that give another value for a stored reading. They are found again in the days known to hold some."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, select

from service.storage.appending import rival_rows
from service.storage.deduplication import ClassifiedRows, first_given, stamp_lag_ms
from service.storage.raw import read_arrivals
from service.storage.tables import conflict_days
from stream_calc.plan import Plan
from stream_calc.times import DAY_MS, Span


class StoredConflict(NamedTuple):
    source: str
    time_ms: int
    received_ms: int
    import_id: int
    values: dict[str, tuple[float, float]]
    """By channel: the value that counts, and this row's."""


def classify_stored(connection: Connection, plan: Plan, source: str, span: Span) -> ClassifiedRows | None:
    """A source's stored rows in a span, judged as when they came."""
    for rows in read_arrivals(connection, plan.turbine.id, *span, source):
        return ClassifiedRows(plan, rows, rival_rows(connection, plan.turbine.id, plan, rows))
    return None


def conflicts_in(
    connection: Connection, plan: Plan, period: Span, skip: int, most: int
) -> tuple[list[StoredConflict], int]:
    """One page, by day, source and time; and the number on all pages. Whole days off the page are not read."""
    page: list[StoredConflict] = []
    total = 0
    known = select(*conflict_days.c["day", "source", "conflicts"]).filter_by(turbine=plan.turbine.id)
    for day, source, count in sorted(connection.execute(known.where(conflict_days.c.conflicts > 0))):
        span = Span(max(day * DAY_MS, period.from_ms), min((day + 1) * DAY_MS, period.to_ms))
        if span.from_ms >= span.to_ms:
            continue
        if span.to_ms - span.from_ms < DAY_MS or (len(page) < most and total + count > skip):
            sifted = classify_stored(connection, plan, source, span)
            count = sifted.tally().conflicting if sifted else 0
            page += islice(_listed(plan, sifted, max(skip - total, 0)), most - len(page)) if sifted else ()
        total += count
    return page, total


def _listed(plan: Plan, sifted: ClassifiedRows, skip: int) -> Iterator[StoredConflict]:
    table, source = sifted.table, sifted.table.rows.source
    time_ms = table.rows.time_ms
    pairs = {name: (values[first_given(time_ms, values)], values) for name, values in sifted.readings.items()}
    places = np.flatnonzero(sifted.conflicts)
    for at in places[np.argsort(time_ms[places], kind="stable")][skip:]:
        values = {name: (float(kept[at]), float(other[at])) for name, (kept, other) in pairs.items()}
        yield StoredConflict(
            source,
            int(time_ms[at]) + stamp_lag_ms(plan, source),
            int(table.received_ms[at]),
            int(table.import_id[at]),
            {name: (kept, other) for name, (kept, other) in values.items() if kept != other and not np.isnan(other)},
        )

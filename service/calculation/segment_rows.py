"""The raw rows behind one segment."""

from collections.abc import Sequence
from datetime import datetime
from math import isfinite
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from service.storage.raw import read_arrivals
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.readings.mapping import corrected
from stream_calc.readings.shifts import shifts_of, true_times_ms
from stream_calc.rows import Rows
from stream_calc.segments.forming import stamp_margins_ms
from stream_calc.segments.grid import start_of
from stream_calc.times import Span, to_datetime, united


class RawRow(BaseModel):
    source: str
    time: datetime = Field(description="As it was stamped, before any clock shift.")
    fields: dict[str, float | str] = Field(description="As they were sent.")
    channels: dict[str, float] = Field(description="What the plan reads in them, corrected.")


class RowPlace(NamedTuple):
    rows: Rows
    place: int


def rows_behind(connection: Connection, plan: Plan, logbook: Sequence[Entry], start_ms: int) -> list[RowPlace]:
    """In order of time. Of two with one time, the first counts."""
    shifts, sources = shifts_of(logbook), {source.name: source for source in plan.sources}
    times = Span(start_ms, start_ms + plan.segment_ms).widened(*stamp_margins_ms(plan))
    spans = united([times, *(origin for shift in shifts for origin in shift.origins(times))])
    stored = (each.rows for span in spans for each in read_arrivals(connection, plan.turbine.id, *span))
    chunks = [rows for rows in stored if rows.source in sources]
    found: list[tuple[int, RowPlace]] = []
    for rows, time_ms in zip(chunks, true_times_ms(plan, shifts, chunks), strict=True):
        source, inside_ms = sources[rows.source], time_ms
        if source.kind == "segments":  # a record belongs to the nearest edge
            inside_ms = time_ms + plan.segment_ms // 2 - (source.stamp == "end") * plan.segment_ms
        places = np.flatnonzero(start_of(plan, inside_ms) == start_ms).tolist()
        found += [(int(time_ms[place]), RowPlace(rows, place)) for place in places]
    return [each for _, each in sorted(found, key=lambda pair: pair[0])]


def raw_rows(plan: Plan, places: Sequence[RowPlace]) -> list[RawRow]:
    channels = {key: corrected(plan, rows) for key, rows in {id(rows): rows for rows, _ in places}.items()}
    return [
        RawRow(
            source=rows.source,
            time=to_datetime(rows.time_ms[place]),
            fields={name: each[place] for name, each in rows.fields.items() if _is_given(each[place])},
            channels={name: each[place] for name, each in channels[id(rows)].items() if isfinite(each[place])},
        )
        for rows, place in places
    ]


def _is_given(value: float | str | None) -> bool:
    return isinstance(value, str) or (value is not None and isfinite(value))

"""Each channel's newest reading. It is read from the raw rows, so it is the same after a restart and on any worker."""

from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from service.calculation.freshness import FreshnessLimits
from service.storage.plans import ServedTurbine
from service.storage.raw import stream_arrivals
from stream_calc.columns import cells_of
from stream_calc.plan import Plan
from stream_calc.readings.mapping import calibrated_channels
from stream_calc.segments import Segments
from stream_calc.times import MINUTE_MS, Span, merge_spans, to_datetime

_AHEAD_MS = MINUTE_MS  # a device's clock may be a little fast


class Latest(BaseModel):
    time: datetime
    value: float
    current_until: datetime | None = Field(description="After this it is an old value. Null if it is from the future.")


class _Value(NamedTuple):
    time_ms: int = 0
    value: float = 0
    source: str = ""


def last_segment_by_channel(plan: Plan, changed: Segments, before: Mapping[str, int]) -> dict[str, int]:
    """For each channel, the start of the last closed segment that had it: where its last reading is, if it stops."""
    found = dict(before)
    if len(changed):
        given = np.isfinite(changed.values)
        last_ms = np.where(given, changed.start_ms, 0).max(axis=1).tolist()
        channels = plan.known_channels
        for name, start_ms in zip(changed.names, last_ms, strict=True):
            if start_ms > found.get(name, 0) and name in channels:
                found[name] = start_ms
    return found


def latest_readings(
    connection: Connection,
    turbine: ServedTurbine,
    newest_ms: Mapping[str, int],
    heard_in_ms: Mapping[str, int],
    now_ms: int,
) -> dict[str, Latest]:
    """`newest_ms` are the sources' newest stamps. Stamps far in the future are used only if there are no others."""
    length_ms, stamps = turbine.plan.segment_ms, list(newest_ms.values())
    ends = [min(each, now_ms + _AHEAD_MS) for each in stamps]
    spans = [Span(end_ms - length_ms, end_ms + 1) for end_ms in ends]
    found = _newest_in(connection, turbine, spans)
    silent = (start_ms for name, start_ms in heard_in_ms.items() if start_ms > found.get(name, _Value()).time_ms)
    found |= _newest_in(connection, turbine, [Span(each, each + length_ms + 1) for each in silent], found)
    found = found or _newest_in(connection, turbine, [Span(each, each + 1) for each in stamps])
    limits = FreshnessLimits.of(turbine.plan)
    sent_ms = limits.believable(now_ms, newest_ms, *({each.source: each.time_ms} for each in found.values()))

    def latest(time_ms: int, value: float, source: str) -> Latest:
        until = limits.of_value(source, time_ms, sent_ms.get(source, time_ms), now_ms)
        return Latest(time=to_datetime(time_ms), value=value, current_until=until)

    return {name: latest(*found[name]) for name in turbine.plan.known_channels if name in found}


def _newest_in(
    connection: Connection,
    turbine: ServedTurbine,
    spans: list[Span],
    known: Mapping[str, _Value] | None = None,
) -> dict[str, _Value]:
    found = dict(known or {})
    for span in merge_spans(spans):
        for arrivals in stream_arrivals(connection, turbine.id, *span):
            for name, (at, values) in cells_of(calibrated_channels(turbine.plan, arrivals.rows)).items():
                time_ms = np.where(np.isfinite(values), arrivals.rows.time_ms[at], 0)
                if time_ms.max(initial=0) > found.get(name, _Value()).time_ms:
                    place = time_ms.argmax()  # of rows with one stamp, the first to arrive
                    found[name] = _Value(int(time_ms[place]), float(values[place]), arrivals.rows.source)
    return found

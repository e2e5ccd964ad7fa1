"""Each channel's newest reading. It is read from the raw rows, so it is the same after a restart and on any worker."""

from collections.abc import Iterable, Mapping
from datetime import datetime

import numpy as np
from pydantic import BaseModel
from sqlalchemy import Connection

from service.storage.plans import ServedTurbine
from service.storage.raw import read_arrivals
from stream_calc.plan import Plan
from stream_calc.readings.mapping import calibrated_channels
from stream_calc.segments import Segments
from stream_calc.times import MINUTE_MS, Span, merge_spans, to_datetime

_AHEAD_MS = MINUTE_MS  # a device's clock may be a little fast


class Latest(BaseModel):
    time: datetime
    value: float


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
    newest_ms: Iterable[int],
    heard_in_ms: Mapping[str, int],
    now_ms: int,
) -> dict[str, Latest]:
    """`newest_ms` are the sources' newest stamps. Stamps far in the future are used only if there are no others."""
    length_ms, stamps = turbine.plan.segment_ms, list(newest_ms)
    ends = [min(each, now_ms + _AHEAD_MS) for each in stamps]
    spans = [Span(end_ms - length_ms, end_ms + 1) for end_ms in ends]
    found = _newest_in(connection, turbine, spans)
    silent = (start_ms for name, start_ms in heard_in_ms.items() if start_ms > found.get(name, (0, 0))[0])
    found |= _newest_in(connection, turbine, [Span(each, each + length_ms + 1) for each in silent], found)
    found = found or _newest_in(connection, turbine, [Span(each, each + 1) for each in stamps])
    return {
        name: Latest(time=to_datetime(found[name][0]), value=found[name][1])
        for name in turbine.plan.known_channels
        if name in found
    }


def _newest_in(
    connection: Connection,
    turbine: ServedTurbine,
    spans: list[Span],
    known: Mapping[str, tuple[int, float]] | None = None,
) -> dict[str, tuple[int, float]]:
    found = dict(known or {})
    for span in merge_spans(spans):
        for arrivals in read_arrivals(connection, turbine.id, *span):
            for name, values in calibrated_channels(turbine.plan, arrivals.rows).items():
                time_ms = np.where(np.isfinite(values), arrivals.rows.time_ms, 0)
                place = time_ms.argmax()  # of rows with one stamp, the first to arrive
                if time_ms[place] > found.get(name, (0, 0))[0]:
                    found[name] = int(time_ms[place]), float(values[place])
    return found

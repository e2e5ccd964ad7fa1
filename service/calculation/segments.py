"""The models in which the API and the WebSocket give a segment, and the raw rows that it was made from."""

from collections.abc import Sequence
from datetime import datetime
from math import isfinite
from typing import Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from service.storage.raw import read_arrivals
from stream_calc.channels import STATISTICS
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.readings.clock_shifts import shifts_of, true_times_ms
from stream_calc.readings.mapping import calibrated_channels
from stream_calc.rows import Rows
from stream_calc.segments import AssessedSegments, SegmentState, TimeClass
from stream_calc.segments.forming import stamp_margins_ms
from stream_calc.segments.rules import groups_in, reasons_in
from stream_calc.segments.table import start_of
from stream_calc.times import Span, merge_spans, to_datetime

GroupName = Literal["energy", "curves", "guarantee", "astm", "degradation", "wind"]
_FIGURES = ("test_wind_speed_mps", "measured_kwh", "predicted_kwh", "shear_exponent", "veer_deg", "rews_mps")


class ChannelSummary(BaseModel):
    mean: float = Field(description="A meter's is its last reading.")
    sd: float | None
    min: float | None
    max: float | None
    count: float | None


class Segment(BaseModel):
    start: datetime
    end: datetime
    state: Literal["valid", "pending", "rejected"]
    reasons: list[str] = Field(description="Totals count the first. A pending segment's would reject it now.")
    counts_in: list[GroupName] = Field(description="The groups of results that take it.")
    time_class: Literal["operational", "non_operational", "excluded", "unknown"]
    test_wind_speed_mps: float | None
    air_density_kgm3: float | None
    measured_kwh: float | None
    predicted_kwh: float | None
    shear_exponent: float | None
    veer_deg: float | None
    rews_mps: float | None
    channels: dict[str, ChannelSummary]


def segment_models(plan: Plan, segments: AssessedSegments) -> list[Segment]:
    def column(name: str) -> list[float | None]:
        return [value if isfinite(value) else None for value in segments[name].tolist()]

    figures = {name: column(name) for name in _FIGURES}
    figures["air_density_kgm3"] = column("test_density_kgm3")
    channels = {
        name: {suffix[1:] or "mean": column(name + suffix) for suffix in ("", *STATISTICS)}
        for name in plan.known_channels
        if name in segments
    }
    columns = (segments.start_ms, segments.state, segments.reasons, segments.groups, segments.time_class)
    return [
        Segment.model_validate(
            {
                "start": to_datetime(start_ms),
                "end": to_datetime(start_ms + segments.length_ms),
                "state": SegmentState(state).name,
                "reasons": reasons_in(reasons),
                "counts_in": groups_in(groups),
                "time_class": TimeClass(time_class).name,
                **{name: values[place] for name, values in figures.items()},
                "channels": {
                    name: {statistic: values[place] for statistic, values in statistics.items()}
                    for name, statistics in channels.items()
                    if statistics["mean"][place] is not None
                },
            }
        )
        for place, (start_ms, state, reasons, groups, time_class) in enumerate(
            zip(*(each.tolist() for each in columns), strict=True)
        )
    ]


class RawRow(BaseModel):
    source: str
    time: datetime = Field(description="As it was stamped, before any clock shift.")
    fields: dict[str, float | str] = Field(description="As they were sent.")
    channels: dict[str, float] = Field(description="What the plan reads in them, corrected.")


class RowPlace(NamedTuple):
    """One row, as an index into a chunk of rows."""

    rows: Rows
    place: int


def segment_rows(connection: Connection, plan: Plan, logbook: Sequence[Entry], start_ms: int) -> list[RowPlace]:
    """The rows of one segment, in order of time. Of two with the same time, the first counts."""
    shifts, sources = shifts_of(logbook), {source.name: source for source in plan.sources}
    times = Span(start_ms, start_ms + plan.segment_ms).widened(*stamp_margins_ms(plan))
    spans = merge_spans([times, *(origin for shift in shifts for origin in shift.origins(times))])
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
    channels = {key: calibrated_channels(plan, rows) for key, rows in {id(rows): rows for rows, _ in places}.items()}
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

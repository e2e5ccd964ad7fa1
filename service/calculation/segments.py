"""The models in which the API and the WebSocket give a segment, and the raw rows that it was made from."""

from collections.abc import Sequence
from datetime import datetime
from math import isfinite
from typing import Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from service.storage.blocks import Arrivals
from service.storage.deduplication import first_with_key
from service.storage.raw import read_arrivals
from stream_calc.arrays import Floats, Ints, Mask
from stream_calc.channels import STATISTICS
from stream_calc.columns import cells_of, concatenated, row_of, take
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.readings.clock_shifts import shifts_of, true_times_ms
from stream_calc.readings.mapping import calibrated_channels, uncalibrated_channels
from stream_calc.rows import Rows
from stream_calc.segments import AssessedSegments, SegmentState, TimeClass
from stream_calc.segments.forming import place_records, stamp_margins_ms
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


class Overruled(BaseModel):
    channel: str
    other: float = Field(description="This row's value, before calibration.")
    kept: float = Field(description="The value that counts.")
    kept_source: str
    kept_import_id: int | None = Field(description="Null for a message.")
    kept_received: datetime


class RawRow(BaseModel):
    source: str
    time: datetime = Field(description="As it was stamped, before any clock shift.")
    received: datetime
    import_id: int | None = Field(description="Null for a message.")
    fields: dict[str, float | str] = Field(description="As they were sent.")
    channels: dict[str, float] = Field(description="What the plan reads in them, corrected.")
    overruled: list[Overruled] = Field(description="Its readings for which another row's value counts.")


class _Overruled(NamedTuple):
    """A channel's overruled readings, and those that count in their place, each with the index of its row."""

    at: Ints
    values: Floats
    kept_at: Ints
    kept: Floats


class SegmentRows:
    """The stored rows of one segment, whether or not the plan reads them. Of rival rows, the first counts."""

    def __init__(self, connection: Connection, plan: Plan, logbook: Sequence[Entry], start_ms: int) -> None:
        shifts = shifts_of(logbook)
        times = Span(start_ms, start_ms + plan.segment_ms).widened(*stamp_margins_ms(plan))
        spans = merge_spans([times, *(origin for shift in shifts for origin in shift.origins(times))])
        stored = [each for span in spans for each in read_arrivals(connection, plan.turbine.id, *span)]
        self._chunks: list[Arrivals] = []
        keys = [np.empty((5, 0), np.int64)]
        for chunk, time_ms in zip(stored, true_times_ms(plan, shifts, [each.rows for each in stored]), strict=True):
            reading_ms, rank, is_record = _reading_times(plan, chunk.rows, time_ms)
            inside = start_of(plan, reading_ms) == start_ms
            rivals = 2 * reading_ms + is_record  # a record and a sample are no rivals
            number, place = np.full(len(chunk), len(self._chunks)), inside.cumsum() - 1
            if inside.any():
                keys.append(np.array([number, place, chunk.order, rank, rivals])[:, inside])
                self._chunks.append(chunk.take(inside))
        table = np.concatenate(keys, axis=1)
        ranked = np.lexsort(table[2:])
        self._chunk, self._place, *_, rivals = table[:, ranked]
        self._channels = [calibrated_channels(plan, each.rows) for each in self._chunks]
        sent = [(len(each), uncalibrated_channels(plan, each.rows)) for each in self._chunks]
        self._overruled: dict[str, _Overruled] = {}
        for name, each in cells_of(take(concatenated(sent), ranked)).items():
            given = each.given()
            at, values, first = given.positions, given.values, first_with_key(rivals[given.at])
            if (differs := values != values[first]).any():
                kept = first[differs]
                self._overruled[name] = _Overruled(at[differs], values[differs], at[kept], values[kept])

    def __len__(self) -> int:
        return len(self._chunk)

    @property
    def conflicting(self) -> list[int]:
        """The indices of the rows with a reading that is overruled."""
        return sorted({at for each in self._overruled.values() for at in each.at.tolist()})

    def row(self, at: int) -> RawRow:
        chunk, place = self._chunks[self._chunk[at]], self._place[at]
        fields, channels = row_of(chunk.rows.fields, place), row_of(self._channels[self._chunk[at]], place)
        return RawRow(
            source=chunk.rows.source,
            time=to_datetime(chunk.rows.time_ms[place]),
            received=to_datetime(chunk.received_ms[place]),
            import_id=int(chunk.import_id[place]) or None,
            fields={name: each for name, each in fields.items() if _is_given(each)},
            channels={name: each for name, each in channels.items() if isfinite(each)},
            overruled=[
                self._overruling(name, number)
                for name, each in self._overruled.items()
                for number in np.flatnonzero(each.at == at).tolist()
            ],
        )

    def _overruling(self, channel: str, number: int) -> Overruled:
        found = self._overruled[channel]
        chunk, place = self._chunks[self._chunk[found.kept_at[number]]], self._place[found.kept_at[number]]
        return Overruled(
            channel=channel,
            other=found.values[number],
            kept=found.kept[number],
            kept_source=chunk.rows.source,
            kept_import_id=int(chunk.import_id[place]) or None,
            kept_received=to_datetime(chunk.received_ms[place]),
        )


def _reading_times(plan: Plan, rows: Rows, time_ms: Ints) -> tuple[Ints, Ints, Mask]:
    """The time and rank with which each row is merged, and whether it is a record on a segment's edge."""
    for source in plan.sources:
        if (source.name, source.kind) == (rows.source, "segments"):
            start_ms, rank, near = place_records(plan, source, rows, time_ms)
            return np.where(near, start_ms, time_ms), np.where(near, rank, rows.time_ms), near
    return time_ms, rows.time_ms, np.zeros(len(rows), np.bool_)


def _is_given(value: float | str | None) -> bool:
    return isinstance(value, str) or (value is not None and isfinite(value))

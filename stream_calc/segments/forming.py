"""Form segments from stored rows, a window at a time. Samples and a logger's records give the same columns."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from stream_calc.arrays import Floats, Ints, Mask
from stream_calc.channels import STATISTICS, split_statistic
from stream_calc.columns import EVERY_ROW, Cells, cells_of, columns_of
from stream_calc.pieces import BlockSize, pieces_of
from stream_calc.plan import Plan, Source
from stream_calc.readings.clock_shifts import ClockShift, true_times_ms
from stream_calc.readings.mapping import RAW, map_rows, numbers_of
from stream_calc.readings.merging import ReadingsBatch, merge_readings
from stream_calc.rows import OFFLINE, Rows
from stream_calc.segments.neighbours import as_neighbour, neighbour_columns
from stream_calc.segments.statistics import (
    ENDED,
    GUST_MS,
    RECORDED,
    Samples,
    expected_samples,
    held_by,
    held_channels,
    statistics_of,
)
from stream_calc.segments.table import Segments, on_grid, start_of
from stream_calc.times import MINUTE_MS, Span, merge_spans, overlap

_SAMPLE_ROWS, _RECORD_ROWS = "sample_rows", "record_rows"
"""Columns that count a segment's stamps of each kind. A segment with neither is part of a gap."""
_NEIGHBOUR_ROWS, _NEIGHBOUR_SAMPLES = "neighbour_rows", "neighbour_samples"
"""A segment in which only a neighbour has rows is kept too, for what the silent turbine may have lost in it."""

_EDGE_TOLERANCE_PARTS = 20  # a record's stamp may miss the edge by this part of a segment: 30 s in 10 minutes
GRACE_MS = 2 * MINUTE_MS
"""How long after its end the newest segment of samples waits for more of them."""


class RowStore(Protocol):
    def rows(self, span: Span) -> Iterable[Rows]:
        """The rows of every source that are stamped in the span. Rows with one stamp come in order of arrival."""

    def sizes(self, span: Span) -> list[BlockSize]:
        """The blocks that hold those rows, which say how much can be read at once."""

    def first_stamp_ms(self, from_ms: int) -> int | None:
        """The earliest stamp at or after that time. An answer may be too early, never too late or before `from_ms`."""

    def of_neighbour(self, turbine: str) -> "RowStore":
        """The rows of another turbine of the farm."""


def stamp_margins_ms(plan: Plan) -> tuple[int, int]:
    """How far before a segment's start, and after its end, a row that affects it may be stamped."""
    plans = [plan, *(each.plan for each in plan.neighbours)]
    records = [source for each in plans for source in each.sources if source.kind == "segments"]
    tolerance_ms = plan.segment_ms // _EDGE_TOLERANCE_PARTS if records else 0
    return max(tolerance_ms, 2 * GUST_MS), tolerance_ms + 1 if any(each.stamp == "end" for each in records) else 0


def form_segments(plan: Plan, chunks: Iterable[Rows], shifts: Sequence[ClockShift], as_of_ms: int) -> Segments:
    """Form the segments that these rows fall into. A row later than `as_of_ms` is left out."""
    sources = {source.name: source for source in plan.sources}
    known = [rows for rows in chunks if rows.source in sources and len(rows)]
    samples, records, off_grid = [], [], []
    for rows, time_ms in zip(known, true_times_ms(plan, shifts, known), strict=True):
        if not (due := time_ms <= as_of_ms).all():
            rows, time_ms = rows.take(due), time_ms[due]
        source = sources[rows.source]
        if source.kind == "samples":
            samples.append(_batch(plan, source, rows, time_ms, rows.time_ms))
        else:
            on_edge, off_edge = _record_batches(plan, source, rows, time_ms)
            records.append(on_edge)
            off_grid.append(off_edge)
    return _combine(plan, _from_samples(plan, samples), _from_records(plan, records, off_grid))


def has_data(segments: Segments) -> Mask:
    return (segments[_SAMPLE_ROWS] > 0) | (segments[_RECORD_ROWS] > 0) | (segments[_NEIGHBOUR_ROWS] > 0)


def with_data(segments: Segments, span: Span) -> Segments:
    within = segments.within(span)
    filled = has_data(within)
    return within if filled.all() else within.take(filled)


def _batch(plan: Plan, source: Source, rows: Rows, time_ms: Ints, rank: Ints) -> ReadingsBatch:
    columns = map_rows(plan, rows, time_ms) if len(rows) else {}
    if OFFLINE in rows.fields:
        cells, (at, offline) = dict(cells_of(columns)), cells_of(rows.fields)[OFFLINE]
        for name in held_by(plan, source):
            cells.setdefault(name, Cells(EVERY_ROW, np.full(len(rows), np.nan)))
            cells[name + ENDED] = Cells(at, np.where(numbers_of(offline) == 1, 1.0, np.nan))
        columns = columns_of(len(rows), cells)
    return ReadingsBatch(time_ms, rank, columns, source.sample_seconds * 1000, expected=source.channels)


def place_records(plan: Plan, source: Source, rows: Rows, time_ms: Ints) -> tuple[Ints, Ints, Mask]:
    """For each record: its segment's start, its rank among that segment's records, and whether it is on an edge."""
    edge_ms = start_of(plan, time_ms + plan.segment_ms // 2)
    near = np.abs(time_ms - edge_ms) <= plan.segment_ms // _EDGE_TOLERANCE_PARTS
    rank = (np.abs(time_ms - edge_ms) << 43) + rows.time_ms  # the nearest to the edge, then the earliest stamp
    return edge_ms - (source.stamp == "end") * plan.segment_ms, rank, near


def _record_batches(plan: Plan, source: Source, rows: Rows, time_ms: Ints) -> tuple[ReadingsBatch, ReadingsBatch]:
    """Split a logger's records into those on a segment's edge, timed by its start, and those off the grid."""
    start_ms, rank, near = place_records(plan, source, rows, time_ms)
    if near.all():
        return _batch(plan, source, rows, start_ms, rank), ReadingsBatch(time_ms[:0], rank[:0], {}, 0)
    on_edge = _batch(plan, source, rows.take(near), start_ms[near], rank[near])
    return on_edge, _batch(plan, source, rows.take(~near), time_ms[~near], rows.time_ms[~near])


def _merge_samples(plan: Plan, batches: list[ReadingsBatch]) -> tuple[Samples, dict[str, Floats]]:
    readings = merge_readings([batch for batch in batches if len(batch.time_ms)])
    samples = Samples(plan, readings)
    counts = {_SAMPLE_ROWS: np.ones(len(readings.time_ms)), "missing_values": readings.missing}
    return samples, {name: samples.sum(each) for name, each in (counts | {"conflicts": readings.conflicts}).items()}


def _from_samples(plan: Plan, batches: list[ReadingsBatch]) -> Segments:
    if not any(len(batch.time_ms) for batch in batches):
        return Segments.empty(plan.segment_ms)
    samples, counts = _merge_samples(plan, batches)
    return Segments.of(plan.segment_ms, samples.start_ms, statistics_of(plan, samples) | counts)


def _from_records(plan: Plan, batches: list[ReadingsBatch], off_grid: list[ReadingsBatch]) -> Segments:
    segments = Segments.empty(plan.segment_ms)
    if batches := [batch for batch in batches if len(batch.time_ms)]:
        records = merge_readings(batches)
        columns = {_RECORD_ROWS: np.ones(len(records.time_ms)), "missing_values": records.missing}
        columns |= {"conflicts": records.conflicts} | dict(records.columns)
        for name in records.columns.keys() & plan.known_channels.keys():
            share = np.where(np.isnan(columns[name]), np.nan, 1.0)
            if (count := records.columns.get(f"{name}_count")) is not None:
                counted = count / expected_samples(plan, records.step_ms[f"{name}_count"])
                share *= np.where(np.isnan(count), 1.0, counted)
            columns[f"{name}_share"] = share
        segments = Segments.of(plan.segment_ms, records.time_ms, dict(sorted(columns.items())))
    return _blank_off_grid(plan, segments, off_grid) if any(len(batch.time_ms) for batch in off_grid) else segments


def _blank_off_grid(plan: Plan, records: Segments, off_grid: list[ReadingsBatch]) -> Segments:
    """Blank the channels that have a record in the middle of a segment.

    Such a record shows that the logger's periods are not the plan's, so the one on the edge is no mean of the whole
    segment either.
    """
    samples, counts = _merge_samples(plan, off_grid)
    start_ms = np.union1d(records.start_ms, samples.start_ms)
    columns = Segments.laid_out(plan.segment_ms, start_ms, [records]).columns()
    places = start_ms.searchsorted(samples.start_ms)
    columns["off_grid_records"] = np.full(len(start_ms), np.nan)
    columns["off_grid_records"][places] = counts[_SAMPLE_ROWS]
    columns[_RECORD_ROWS] = np.ones(len(start_ms))
    for name in {split_statistic(name)[0] for name in samples.columns}:
        if series := samples.series(name):
            for suffix in ("", "_share", RAW, *STATISTICS):
                if name + suffix in columns:
                    columns[name + suffix][places[series.segment]] = np.nan
    return Segments.of(plan.segment_ms, start_ms, columns)


def _combine(plan: Plan, sampled: Segments, recorded: Segments) -> Segments:
    """Where both cover a channel, the samples count if they are complete, otherwise the record."""
    if not len(recorded):
        return sampled
    start_ms = np.union1d(sampled.start_ms, recorded.start_ms) if len(sampled) else recorded.start_ms
    if len(sampled):
        sampled, recorded = (Segments.laid_out(plan.segment_ms, start_ms, [each]) for each in (sampled, recorded))
    columns = recorded.columns() | sampled.columns()
    for name, channel in plan.known_channels.items():
        if name in recorded.names and (channel.kind == "meter" or name in held_channels(plan)):
            columns[name + RECORDED], columns[f"{name}{RECORDED}_share"] = recorded[name], recorded[f"{name}_share"]
        if f"{name}_count" in sampled.names:
            complete = sampled[f"{name}_share"] >= plan.rules.min_sample_share
            by_record = (np.isfinite(recorded[name]) & ~complete) | np.isnan(sampled[f"{name}_count"])
            for each in (name + suffix for suffix in ("", "_share", RAW, *STATISTICS) if name + suffix in columns):
                columns[each] = np.where(by_record, recorded[each], sampled[each])
    for name in ("missing_values", "conflicts") if len(sampled) else ():
        columns[name] = np.fmax(sampled[name] + np.fmax(recorded[name], 0), recorded[name])
    return Segments.of(plan.segment_ms, start_ms, columns)


def affected_span(plan: Plan, times: Span) -> Span:
    """The whole segments that rows with these times may affect."""
    before_ms, after_ms = stamp_margins_ms(plan)
    return on_grid(plan, times.widened(after_ms, before_ms))


def first_time_ms(store: RowStore, shifts: Sequence[ClockShift], from_ms: int) -> int | None:
    """Like `RowStore.first_stamp_ms`, but with the clock shifts applied."""
    found = [store.first_stamp_ms(from_ms)]
    for shift in shifts:
        if from_ms - shift.by_ms < shift.stamps.to_ms:
            stamp_ms = store.first_stamp_ms(max(from_ms - shift.by_ms, shift.stamps.from_ms))
            if stamp_ms is not None and stamp_ms < shift.stamps.to_ms:
                found.append(stamp_ms + shift.by_ms)
    return min((each for each in found if each is not None), default=None)


def next_row_ms(plan: Plan, store: RowStore, shifts: Sequence[ClockShift], from_ms: int) -> int | None:
    """Like `first_time_ms`, but with the neighbours' rows."""
    found = [first_time_ms(store, shifts, from_ms)]
    found += [store.of_neighbour(each.id).first_stamp_ms(from_ms) for each in plan.neighbours]
    return min((each for each in found if each is not None), default=None)


def read_segments(plan: Plan, store: RowStore, shifts: Sequence[ClockShift], span: Span, as_of_ms: int) -> Segments:
    """The segments in a span on the grid that have data. Empty periods are skipped, however long."""
    own = _own_segments(plan, store, shifts, span, as_of_ms)
    if not plan.neighbours:
        return own
    theirs = [_own_segments(each.plan, store.of_neighbour(each.id), (), span, as_of_ms) for each in plan.neighbours]
    start_ms = np.unique(np.concatenate([each.start_ms for each in (own, *theirs)]))
    own = Segments.laid_out(plan.segment_ms, start_ms, [own])
    # Whether a neighbour's clock was wrong too is not known here, so its readings are not used in such a period.
    shifted = own.overlapping_any(
        affected_span(plan, each) for shift in shifts for each in (shift.stamps, *shift.images(shift.stamps))
    )
    columns = own.columns() | {name: np.zeros(len(own)) for name in (_NEIGHBOUR_ROWS, _NEIGHBOUR_SAMPLES)}
    for number, (neighbour, found) in enumerate(zip(plan.neighbours, theirs, strict=True)):
        laid_out = Segments.laid_out(plan.segment_ms, start_ms, [found])
        columns |= as_neighbour(number, neighbour.plan, laid_out, neighbour.rated_power_kw)
        columns[neighbour_columns(number).power][shifted] = np.nan
        columns[_NEIGHBOUR_ROWS] += has_data(laid_out)
        columns[_NEIGHBOUR_SAMPLES] += laid_out[_SAMPLE_ROWS] > 0
    return Segments.of(plan.segment_ms, start_ms, columns)


def _own_segments(plan: Plan, store: RowStore, shifts: Sequence[ClockShift], span: Span, as_of_ms: int) -> Segments:
    margins_ms = stamp_margins_ms(plan)
    due = overlap(span, Span(span.from_ms, start_of(plan, as_of_ms + margins_ms[0]) + plan.segment_ms))
    sizes = sizes_around(store, shifts, due.widened(*margins_ms)) if due else []
    parts = []
    for window in pieces_of(due, sizes, to_grid=partial(start_of, plan)) if due else ():
        chunks = rows_around(store, shifts, window.widened(*margins_ms))
        parts.append(with_data(form_segments(plan, chunks, shifts, as_of_ms), window))
    return parts[0] if len(parts) == 1 else Segments.joined(plan.segment_ms, parts)


def rows_around(store: RowStore, shifts: Sequence[ClockShift], times: Span) -> list[Rows]:
    """The rows that are stamped in these times, or may be shifted into them."""
    stamps = merge_spans([times, *(each for shift in shifts for each in shift.origins(times))])
    return [rows for each in stamps for rows in store.rows(each)]


def sizes_around(store: RowStore, shifts: Sequence[ClockShift], times: Span) -> list[BlockSize]:
    """The blocks of `rows_around`, each at the times for which it is read."""
    return store.sizes(times) + [
        BlockSize(first_ms + shift.by_ms, last_ms + shift.by_ms, values)
        for shift in shifts
        for stamps in shift.origins(times)
        for first_ms, last_ms, values in store.sizes(stamps)
    ]


def is_open(newest: Segments, as_of_ms: int) -> bool:
    """Whether the last of these segments, which must be the test's newest, still waits for samples."""
    has_samples = len(newest) and (newest[_SAMPLE_ROWS][-1] > 0 or newest[_NEIGHBOUR_SAMPLES][-1] > 0)
    return bool(has_samples and newest.end_ms[-1] + GRACE_MS > as_of_ms)


def is_over(plan: Plan, as_of_ms: int) -> bool:
    return as_of_ms >= plan.test_span.to_ms + GRACE_MS

"""Rows to segments: samples and a logger's own records lead to the same columns."""

from collections.abc import Iterable, Sequence

import numpy as np

from stream_calc.channels import STATISTICS, split_statistic
from stream_calc.plan import Plan, Source
from stream_calc.readings.mapping import RAW, REFUSED, readings
from stream_calc.readings.merging import Batch, merged
from stream_calc.readings.shifts import Shift, true_times_ms
from stream_calc.rows import Rows
from stream_calc.segments.grid import start_of
from stream_calc.segments.holds import RECORDED, held_channels
from stream_calc.segments.samples import Samples
from stream_calc.segments.statistics import GUST_MS, expected_samples, statistics_of
from stream_calc.segments.table import Segments
from stream_calc.standards.binning import Floats, Ints, Mask
from stream_calc.times import Span

SAMPLED, RECORDS = "sample_rows", "record_rows"
"""Columns that count a segment's stamps of each kind. A segment with neither is part of a gap."""

_LEEWAY = 20  # a record's stamp may miss the edge by this part of a segment: 30 s in 10 minutes


def stamp_margins_ms(plan: Plan) -> tuple[int, int]:
    """How far before a segment's start, and after its end, a row that bears on it may be stamped."""
    records = [source for source in plan.sources if source.kind == "segments"]
    leeway_ms = plan.segment_ms // _LEEWAY if records else 0
    return max(leeway_ms, 2 * GUST_MS), leeway_ms + 1 if any(each.stamp == "end" for each in records) else 0


def formed(plan: Plan, chunks: Iterable[Rows], shifts: Sequence[Shift], as_of_ms: int) -> Segments:
    """The segments that these rows touch. A row whose time has not come is left out."""
    sources = {source.name: source for source in plan.sources}
    known = [rows for rows in chunks if rows.source in sources and len(rows)]
    samples, records, strays = [], [], []
    for rows, time_ms in zip(known, true_times_ms(plan, shifts, known), strict=True):
        if not (due := time_ms <= as_of_ms).all():
            rows, time_ms = rows.take(due), time_ms[due]
        source = sources[rows.source]
        if source.kind == "samples":
            samples.append(_batch(plan, source, rows, time_ms, rows.time_ms))
        else:
            on_edge, off_edge = _record_batches(plan, source, rows, time_ms)
            records.append(on_edge)
            strays.append(off_edge)
    return _combined(plan, _of_samples(plan, samples), _of_records(plan, records, strays))


def has_data(segments: Segments) -> Mask:
    return (segments[SAMPLED] > 0) | (segments[RECORDS] > 0)


def with_data(segments: Segments, span: Span) -> Segments:
    within = segments.within(span)
    filled = has_data(within)
    return within if filled.all() else within.take(filled)


def _batch(plan: Plan, source: Source, rows: Rows, time_ms: Ints, rank: Ints) -> Batch:
    columns = readings(plan, rows, time_ms) if len(rows) else {}
    for name in source.channels:  # a source that lists a channel owes it in every row
        values = columns.get(name)
        if values is None:
            columns[name] = np.full(len(rows), REFUSED)
        elif np.count_nonzero(empty := values != values):
            columns[name] = np.where(empty, REFUSED, values)
    return Batch(time_ms, rank, columns, source.sample_seconds * 1000)


def _record_batches(plan: Plan, source: Source, rows: Rows, time_ms: Ints) -> tuple[Batch, Batch]:
    """Those on a segment's edge, by its start; and the others, by their own time."""
    is_end = source.stamp == "end"
    edge_ms = start_of(plan, time_ms + plan.segment_ms // 2)
    near = np.abs(time_ms - edge_ms) <= plan.segment_ms // _LEEWAY
    rank = (np.abs(time_ms - edge_ms) << 43) + rows.time_ms  # the nearest to the edge, then the earliest stamp
    start_ms = edge_ms - is_end * plan.segment_ms
    if near.all():
        return _batch(plan, source, rows, start_ms, rank), Batch(time_ms[:0], rank[:0], {}, 0)
    on_edge = _batch(plan, source, rows.take(near), start_ms[near], rank[near])
    return on_edge, _batch(plan, source, rows.take(~near), time_ms[~near], rows.time_ms[~near])


def _samples(plan: Plan, batches: list[Batch]) -> tuple[Samples, dict[str, Floats]]:
    readings = merged([batch for batch in batches if len(batch.time_ms)])
    samples = Samples(plan, readings)
    counts = {SAMPLED: np.ones(len(readings.time_ms)), "missing_values": readings.missing}
    return samples, {name: samples.sum(each) for name, each in (counts | {"conflicts": readings.conflicts}).items()}


def _of_samples(plan: Plan, batches: list[Batch]) -> Segments:
    if not any(len(batch.time_ms) for batch in batches):
        return Segments.empty(plan.segment_ms)
    samples, counts = _samples(plan, batches)
    return Segments.of(plan.segment_ms, samples.start_ms, statistics_of(plan, samples) | counts)


def _of_records(plan: Plan, batches: list[Batch], strays: list[Batch]) -> Segments:
    segments = Segments.empty(plan.segment_ms)
    if batches := [batch for batch in batches if len(batch.time_ms)]:
        records = merged(batches)
        columns = {RECORDS: np.ones(len(records.time_ms)), "missing_values": records.missing}
        columns |= {"conflicts": records.conflicts} | records.columns
        for name in records.columns.keys() & plan.known_channels.keys():
            share = np.where(np.isnan(records.columns[name]), np.nan, 1.0)
            if (count := records.columns.get(f"{name}_count")) is not None:
                counted = count / expected_samples(plan, records.step_ms[f"{name}_count"])
                share *= np.where(np.isnan(count), 1.0, counted)
            columns[f"{name}_share"] = share
        segments = Segments.of(plan.segment_ms, records.time_ms, dict(sorted(columns.items())))
    return _less_strays(plan, segments, strays) if any(len(batch.time_ms) for batch in strays) else segments


def _less_strays(plan: Plan, records: Segments, strays: list[Batch]) -> Segments:
    """A record in the midst of a segment shows that the logger's periods are not the plan's. Then the one on the
    edge is no mean of the whole segment either, so the channel has no value there."""
    samples, counts = _samples(plan, strays)
    start_ms = np.union1d(records.start_ms, samples.start_ms)
    columns = Segments.laid_out(plan.segment_ms, start_ms, [records]).columns()
    places = start_ms.searchsorted(samples.start_ms)
    columns["off_grid_records"] = np.full(len(start_ms), np.nan)
    columns["off_grid_records"][places] = counts[SAMPLED]
    columns[RECORDS] = np.ones(len(start_ms))
    for name in {split_statistic(name)[0] for name in samples.columns}:
        if series := samples.series(name):
            for suffix in ("", "_share", RAW, *STATISTICS):
                if name + suffix in columns:
                    columns[name + suffix][places[series.segment]] = np.nan
    return Segments.of(plan.segment_ms, start_ms, columns)


def _combined(plan: Plan, sampled: Segments, recorded: Segments) -> Segments:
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

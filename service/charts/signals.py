"""Channels against time: a short span from its samples, a long one from its segments."""

from collections.abc import Sequence

import numpy as np

from service.charts.steps import Series, SeriesChart, Steps
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.readings.mapping import readings
from stream_calc.readings.merging import Batch, Merged, merged
from stream_calc.readings.shifts import shifts_of, true_times_ms
from stream_calc.segments import Segments
from stream_calc.segments.grid import start_of
from stream_calc.segments.sourcing import RowStore
from stream_calc.standards.binning import Floats, Ints
from stream_calc.times import HOUR_MS, Span, united

LONGEST_OF_SAMPLES_MS = 6 * HOUR_MS


def samples_in(store: RowStore, plan: Plan, logbook: Sequence[Entry], span: Span) -> Merged | None:
    """As the calculation reads them: corrected, at their true times, and of two with one time the first."""
    step_ms = {each.name: each.sample_seconds * 1000.0 for each in plan.sources if each.kind == "samples"}
    if not step_ms or span.to_ms - span.from_ms > LONGEST_OF_SAMPLES_MS:
        return None
    shifts = shifts_of(logbook)
    stamps = united([span, *(origin for shift in shifts for origin in shift.origins(span))])
    chunks = [rows for each in stamps for rows in store.rows(each) if rows.source in step_ms]
    batches = []
    for rows, time_ms in zip(chunks, true_times_ms(plan, shifts, chunks), strict=True):
        inside = (time_ms >= span.from_ms) & (time_ms < span.to_ms)
        if inside.any():
            columns = readings(plan, rows.take(inside), time_ms[inside])
            batches.append(Batch(time_ms[inside], rows.time_ms[inside], columns, step_ms[rows.source]))
    return merged(batches) if batches else None


def segment_chart(segments: Segments, plan: Plan, channels: Sequence[str], steps: Steps) -> SeriesChart:
    series = {
        name: _thinned(plan, name, steps, segments.start_ms, *_statistics(segments, name))
        for name in channels
        if name in segments
    }
    return SeriesChart(**dict(steps.axis), series=series)


def sample_chart(samples: Merged, segments: Segments, plan: Plan, channels: Sequence[str], span: Span) -> SeriesChart:
    """Where a segment has no samples of a channel, the logger's record stands in for them."""
    periods_ms = [np.nanmin(samples.step_ms[name], initial=np.inf) for name in channels if name in samples.columns]
    steps = Steps.over(span, max(1, round(min([*periods_ms, plan.segment_ms]))))
    series = {}
    for name in channels:
        values = samples.columns.get(name, np.full(len(samples.time_ms), np.nan))
        sampled_ms = start_of(plan, samples.time_ms[np.isfinite(values)])
        recorded = segments.take(~np.isin(segments.start_ms, sampled_ms))
        step_ms = steps.start_ms[np.isin(start_of(plan, steps.start_ms), recorded.start_ms)]
        stand_ins = recorded.take(recorded.start_ms.searchsorted(start_of(plan, step_ms)))
        if len(sampled_ms) or name in stand_ins:
            statistics = (np.concatenate([values, each]) for each in _statistics(stand_ins, name))
            series[name] = _thinned(plan, name, steps, np.concatenate([samples.time_ms, step_ms]), *statistics)
    return SeriesChart(**dict(steps.axis), made_of="samples", series=series)


def columns_of(channel: str) -> tuple[str, str, str]:
    return channel, f"{channel}_min", f"{channel}_max"


def _statistics(segments: Segments, channel: str) -> list[Floats]:
    return [segments[name] for name in columns_of(channel)]


def _thinned(plan: Plan, channel: str, steps: Steps, time_ms: Ints, *statistics: Floats) -> Series:
    if plan.known_channels[channel].kind == "direction":
        return steps.thinned_direction(time_ms, statistics[0])
    return steps.thinned(time_ms, *statistics)

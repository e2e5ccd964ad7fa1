"""Status signals that are sent only on change: each value holds until the next, for the source's `hold_minutes`."""

import numpy as np

from stream_calc.arrays import Floats, Ints, earlier
from stream_calc.plan import Plan
from stream_calc.plan.derived import per_plan
from stream_calc.segments.samples import ChannelSamples
from stream_calc.segments.table import Segments
from stream_calc.times import MINUTE_MS

RECORDED = "_recorded"
"""The suffix of a segment record's value, where the choice between it and the samples needs other segments."""


@per_plan
def held_channels(plan: Plan) -> dict[str, int]:
    """How long each such channel holds, in milliseconds."""
    channels = plan.known_channels
    holds_ms: dict[str, int] = {}
    for source in sorted(plan.sources, key=lambda each: each.hold_minutes):
        if source.kind == "samples" and source.hold_minutes:
            coded = ("turbine_available", "system_available") if source.status_codes else ()
            statuses = (name for name in (*plan.mapping(source), *coded) if channels[name].kind == "status")
            holds_ms |= dict.fromkeys(statuses, round(source.hold_minutes * MINUTE_MS))
    return holds_ms


def held_parts(plan: Plan, series: ChannelSamples, start_ms: Ints, hold_ms: int) -> dict[str, Floats | Ints]:
    """What a segment's own samples cover of it, and what they leave to later ones."""
    end_ms = np.repeat(start_ms[series.segment] + plan.segment_ms, series.size)
    until_ms = np.minimum(series.time_ms + hold_ms, end_ms)
    until_ms[:-1] = np.minimum(until_ms[:-1], series.time_ms[1:])
    covered_ms = (until_ms - series.time_ms).astype(np.float64)
    return {
        "_known_ms": series.sum(covered_ms),
        "_on_ms": series.sum(covered_ms * series.values),
        "_first_ms": series.time_ms[series.first],
        "_last": series.values[series.last],
        "_until_ms": series.time_ms[series.last] + hold_ms,
    }


def held_means(plan: Plan, segments: Segments) -> dict[str, Floats]:
    """The share of time that each such signal was on, and the share that is known."""
    columns = {}
    for name in held_channels(plan):
        value, until_ms = earlier(segments[f"{name}_last"], segments[f"{name}_until_ms"])
        changed_ms = np.fmin(segments[f"{name}_first_ms"], segments.end_ms)
        carried_ms = np.fmax(np.minimum(until_ms, changed_ms) - segments.start_ms, 0)
        known_ms = carried_ms + np.fmax(segments[f"{name}_known_ms"], 0)
        on_ms = carried_ms * np.fmax(value, 0) + np.fmax(segments[f"{name}_on_ms"], 0)
        known_ms[known_ms == 0] = np.nan
        share = known_ms / segments.length_ms
        recorded = np.isfinite(segments[name + RECORDED]) & ~(share >= plan.rules.min_sample_share)
        columns[name] = np.where(recorded, segments[name + RECORDED], on_ms / known_ms)
        columns[f"{name}_share"] = np.where(recorded, segments[f"{name}{RECORDED}_share"], share)
    return columns

"""Assess a window of segments, or the one still open: derived values, reasons for rejection and time classes."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from math import ceil
from typing import NamedTuple

import numpy as np

from stream_calc.arrays import Floats, Ints, Mask
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.plan.derived import cut_in_mps, per_plan, reference_of
from stream_calc.readings.clock_shifts import shifts_of
from stream_calc.rows import Rows
from stream_calc.segments.categories import categories, stop_edges
from stream_calc.segments.conditions import air_columns, wind_columns
from stream_calc.segments.forming import form_segments, is_open
from stream_calc.segments.meters import MeterEnergy, meter_energy
from stream_calc.segments.power_limits import cap_segments, output_kw, power_tenths
from stream_calc.segments.rules import RuleInput, WholeTestFacts, apply_rules, unexplained_flat_power
from stream_calc.segments.runs import reasons_and_states
from stream_calc.segments.statistics import held_channels, held_means
from stream_calc.segments.table import AssessedSegments, Reason, ResultGroup, Segments, SegmentState
from stream_calc.segments.time_classes import TimeClasses, time_classes
from stream_calc.times import MINUTE_MS, Span

DECIDING_CHANNELS = ("turbine_available", "auxiliary_energy_kwh", "test_density_kgm3")
"""Optional columns that, once they have a value anywhere in a test, are expected in every segment."""

_VERDICT_COLUMNS = (
    "reasons",
    "state",
    "counts_in",
    "flat_power_segments",
    "output_kw",
    *TimeClasses._fields,
    "availability_inferred",
    "availability_blind",
)
_FARM_COLUMNS = ("category", "category_stated", "stop_edge")
_NOT_YET_KNOWN = Reason.meter_fault | Reason.between_readings | Reason.short_run


class DataProgress(NamedTuple):
    """What a window needs to know of the whole test."""

    latest_end_ms: int
    is_over: bool
    channels: Collection[str] | None = None
    """Which of `DECIDING_CHANNELS` it has. None if the window is the whole test."""
    facts: WholeTestFacts | None = None
    """None likewise."""


@per_plan
def reach_ms(plan: Plan) -> tuple[int, int]:
    """How far back and how far ahead other segments can affect a segment's assessment."""
    rules = plan.rules
    meter_minutes = 4 * rules.max_meter_gap_minutes + 4 if rules.energy == "meter" else 0
    run_minutes = max(rules.min_run_minutes, cap_segments(plan) * rules.segment_minutes)
    minutes = run_minutes + rules.max_density_gap_minutes + meter_minutes
    ahead = ceil(minutes / rules.segment_minutes) + 2
    hold = ceil(max(held_channels(plan).values(), default=0) / MINUTE_MS / rules.segment_minutes)
    return (ahead + hold) * plan.segment_ms, ahead * plan.segment_ms


def assess(plan: Plan, segments: Segments, logbook: Sequence[Entry], progress: DataProgress) -> AssessedSegments:
    """Add the derived values, reasons and time classes to a window of segments, which may be assessed already.

    The result is right for each segment whose `reach_ms` lies within the window. Between productions, that is
    `idle_reach_ms` further.
    """
    if not len(segments):
        return AssessedSegments.empty(plan.segment_ms)
    if held := held_means(plan, segments):
        segments = Segments.of(segments.length_ms, segments.start_ms, segments.columns() | held)
    air, awaits_air = air_columns(plan, segments, progress.latest_end_ms)
    channels = _deciding_channels(plan, segments, air) if progress.channels is None else progress.channels
    meters = _meters(plan, segments, channels, progress.latest_end_ms)
    columns = segments.columns() | air | wind_columns(plan, segments) | _energy_columns(plan, segments, meters)
    reference = reference_of(plan)
    if reference:
        wind_mps, density = np.asarray(columns["test_wind_speed_mps"], dtype=np.float64), air["test_density_kgm3"]
        power_kw = np.where(reference.covers(density), reference.power_kw(wind_mps, density), np.nan)
        columns |= {"reference_power_kw": power_kw, "predicted_kwh": power_kw * segments.hours_each}
    else:
        columns = {name: each for name, each in columns.items() if name not in ("reference_power_kw", "predicted_kwh")}
    verdicts = dict.fromkeys(_VERDICT_COLUMNS + (_FARM_COLUMNS if plan.farm else ()), segments[""])
    result = AssessedSegments.of(segments.length_ms, segments.start_ms, columns | verdicts)
    facts = progress.facts or _facts(result.within(_whole_segments(plan)))
    inputs = RuleInput(plan, result, logbook, has_density="test_density_kgm3" in channels, facts=facts)
    _fill_verdicts(inputs, meters, awaits_air, progress, "turbine_available" not in channels)
    if plan.farm:
        result["category"][:], result["category_stated"][:] = categories(plan, result, logbook)
        result["stop_edge"][:] = stop_edges(plan, result)
    return result


def _whole_segments(plan: Plan) -> Span:
    """The times at which a segment that lies wholly in the test may start."""
    return plan.test_span.widened(0, 1 - plan.segment_ms)


def _facts(segments: Segments) -> WholeTestFacts:
    findings = np.bitwise_or.reduce(segments["meter_findings"].astype(np.int64))
    return WholeTestFacts(int(findings), int(segments["power_tenths"].max(initial=0)))


def _deciding_channels(plan: Plan, segments: Segments, air: Mapping[str, Floats]) -> list[str]:
    inside = slice(*segments.start_ms.searchsorted(_whole_segments(plan)))
    return [name for name in DECIDING_CHANNELS if np.isfinite(air.get(name, segments[name])[inside]).any()]


def _meters(plan: Plan, segments: Segments, channels: Collection[str], latest_end_ms: int) -> list[MeterEnergy]:
    """The system's meter, and then the auxiliary one."""
    if plan.rules.energy != "meter":
        return []
    meters = [meter_energy(plan, segments, "system_energy_kwh", segments["power_kw"], latest_end_ms)]
    if "auxiliary_energy_kwh" in channels:
        meters.append(meter_energy(plan, segments, "auxiliary_energy_kwh", None, latest_end_ms))
    return meters


def _energy_columns(plan: Plan, segments: Segments, meters: Sequence[MeterEnergy]) -> dict[str, Floats | Ints | Mask]:
    power_kw, hours = segments["power_kw"], segments.hours_each
    system_kwh = meters[0].energy_kwh if meters else power_kw * hours
    from_meter = np.isnan(power_kw) & np.isfinite(system_kwh)
    if meters:
        from_meter &= np.bincount(meters[0].span)[meters[0].span] == 1
        power_kw = np.where(from_meter, system_kwh / hours, power_kw)
    apparent_kva = np.hypot(power_kw, segments["reactive_power_kvar"])
    return {
        "mean_power_kw": power_kw,
        "power_tenths": power_tenths(plan, power_kw),
        "meter_findings": sum((each.findings for each in meters), np.zeros(len(segments), dtype=np.int64)),
        "power_from_meter": from_meter,
        "power_factor": np.abs(power_kw) / np.where(apparent_kva > 0, apparent_kva, np.nan),
        "system_kwh": system_kwh,
        "auxiliary_kwh": meters[1].energy_kwh if len(meters) > 1 else segments[""],
        "measured_kwh": system_kwh + meters[1].energy_kwh if len(meters) > 1 else system_kwh,
    }


def _fill_verdicts(
    inputs: RuleInput, meters: Sequence[MeterEnergy], awaits_air: Mask, progress: DataProgress, inferred: bool
) -> None:
    """Write each segment's reasons, state and time class into the `_VERDICT_COLUMNS`."""
    plan, segments = inputs.plan, inputs.segments
    segments["output_kw"][:] = output_kw(plan, segments, inputs.facts.highest_power_tenths)
    for name, column in time_classes(inputs, inferred)._asdict().items():
        segments[name][:] = column
    segments["flat_power_segments"][:] = unexplained_flat_power(inputs)
    own, kept_from = apply_rules(inputs)
    awaited = awaits_air * Reason.no_density.value
    if meters:
        may_come = np.logical_and.reduce([each.awaited | np.isfinite(each.energy_kwh) for each in meters])
        awaited |= may_come * Reason.meter_fault.value
    spans = [each.span for each in reversed(meters)]
    growing_at_ms = None if progress.is_over else progress.latest_end_ms
    reasons, state = reasons_and_states(plan, segments, own, awaited, spans, growing_at_ms)
    segments["reasons"][:], segments["state"][:] = reasons, state
    kept_from |= (state != SegmentState.valid.value) * ResultGroup.energy.value
    segments["counts_in"][:] = sum(ResultGroup) & ~kept_from
    segments["availability_inferred"][:] = inferred
    segments["availability_blind"][:] = inferred and cut_in_mps(plan) is None


def preview(plan: Plan, chunks: Iterable[Rows], logbook: Sequence[Entry], as_of_ms: int) -> AssessedSegments:
    """Assess the segment that is still open among these newest rows, if there is one.

    It is pending, and carries the reasons that would reject it if it went on as it began. Too few samples, and a
    reading that may still come, are not among them.
    """
    found = form_segments(plan, chunks, shifts_of(logbook), as_of_ms)
    if not is_open(found, as_of_ms):
        return AssessedSegments.empty(plan.segment_ms)
    found = found.take(slice(-2, None))
    columns = {name: 0 * each + 1 if name.endswith("_share") else each for name, each in found.columns().items()}
    whole = Segments.of(plan.segment_ms, found.start_ms, columns)
    newest = assess(plan, whole, logbook, DataProgress(int(found.end_ms[-1]), is_over=False)).take(slice(-1, None))
    unknown = _NOT_YET_KNOWN if "test_density_kgm3" in newest else _NOT_YET_KNOWN | Reason.no_density
    columns = newest.columns() | {name: found[name][-1:] for name in found.names if name.endswith("_share")}
    verdicts = {"reasons": newest.reasons & ~unknown.value, "state": newest.state * 0 + SegmentState.pending.value}
    return AssessedSegments.of(plan.segment_ms, newest.start_ms, columns | verdicts | {"counts_in": newest.state * 0})

"""Why a rule applies to one segment: its own values against the plan's limits, in words."""

from collections.abc import Callable, Iterator, Sequence
from math import ceil, isfinite, isnan

import numpy as np

from stream_calc.channels import label_of, split_statistic
from stream_calc.formulas.sectors import joined_arcs
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.plan.derived import anemometers, instruments_by_date, rated_power_kw, reference_of
from stream_calc.plan.sectors import invalid_sectors_deg
from stream_calc.readings.calibration import swap_times_ms
from stream_calc.segments.conditions import IMPOSSIBLE_STEPS, anemometer_limit_mps, has_spike, in_arcs
from stream_calc.segments.power_limits import MAX_PEAK_FACTOR, highest_power_kw, lowest_power_kw
from stream_calc.segments.proposed import is_from_an_alert, suspect
from stream_calc.segments.rules.agreement import covered_up_to_mps, limited_values
from stream_calc.segments.rules.measurement import incomplete_channels
from stream_calc.segments.table import AssessedSegments, Reason, TimeClass
from stream_calc.times import MINUTE_MS, Span, to_datetime

_DERIVED = {
    "test_wind_speed_mps": ("test wind speed", "m/s"),
    "turbulence_intensity": ("turbulence intensity", ""),
    "power_factor": ("power factor", ""),
    "rews_mps": ("rotor-equivalent wind speed", "m/s"),
    "shear_exponent": ("shear exponent", ""),
    "veer_deg": ("veer", "deg"),
}
_STATISTICS = {"_sd": "deviation of ", "_min": "lowest ", "_max": "highest ", "_count": "count of "}


class _Segment:
    """One segment among its neighbours."""

    def __init__(self, plan: Plan, window: AssessedSegments, logbook: Sequence[Entry], start_ms: int) -> None:
        self.plan, self.window, self.logbook = plan, window, logbook
        self.span = Span(start_ms, start_ms + plan.segment_ms)
        self.table = window.within(self.span)

    def __getitem__(self, name: str) -> float:
        return float(self.table[name][0])

    def clock(self, time_ms: int) -> str:
        return f"{to_datetime(time_ms).astimezone(self.plan.zone):%Y-%m-%d %H:%M %Z}"

    def entries(self) -> list[Entry]:
        return [each for each in self.logbook if self.table.overlapping_any([each.span])[0]]

    def label_and_unit(self, name: str) -> tuple[str, str]:
        base, statistic = split_statistic(name)
        if channel := self.plan.known_channels.get(base):
            return _STATISTICS.get(statistic, "") + label_of(base), "" if statistic == "_count" else channel.unit
        return _DERIVED.get(name, (name.replace("_", " "), ""))


def surroundings(plan: Plan, start_ms: int) -> Span:
    """The segments that `evidence` needs: as far as a run that is too short can reach."""
    reach_ms = ceil(plan.rules.min_run_minutes / plan.rules.segment_minutes) * plan.segment_ms
    return Span(start_ms - reach_ms, start_ms + reach_ms + 1)


def evidence(plan: Plan, window: AssessedSegments, logbook: Sequence[Entry], start_ms: int) -> dict[str, list[str]]:
    """For each reason of the segment with that start, some sentences. A rule that compares no values has none."""
    segment = _Segment(plan, window, logbook, start_ms)
    return {
        str(reason.name): list(explain(segment))
        for reason, explain in _EVIDENCE.items()
        if segment.table.has(reason)[0]
    }


def _format_pair(value: float, limit: float, decimals: int) -> tuple[str, str]:
    """A value and its limit as text, with more decimals if they would look equal."""
    while decimals < 6 and round(value, decimals) == round(limit, decimals):
        decimals += 1
    return f"{value:.{decimals}f}", f"{round(limit, decimals):.10g}"


def _outside_test(segment: _Segment) -> Iterator[str]:
    from_ms, to_ms = segment.plan.test_span
    is_early = segment.span.from_ms < from_ms
    yield f"The test starts at {segment.clock(from_ms)}." if is_early else f"The test ends at {segment.clock(to_ms)}."


def _incomplete(segment: _Segment) -> Iterator[str]:
    if (off_grid := segment["off_grid_records"]) > 0:
        yield f"Records stamped between the segment's edges: {off_grid:.0f}. Their channels are left empty."
    for name, lacks in incomplete_channels(segment.plan, segment.table).items():
        label = segment.label_and_unit(name)[0]
        if lacks[0] and isfinite(segment[name] + segment[f"{name}_share"]):
            share, least = _format_pair(100 * segment[f"{name}_share"], 100 * segment.plan.rules.min_sample_share, 1)
            yield f"It has {share} % of the samples of {label}, and needs {least} %."
        elif lacks[0]:
            yield f"It has no value of {label}."


def _logbook(segment: _Segment) -> Iterator[str]:
    for entry in segment.entries():
        if (entry.state, entry.action) == ("agreed", "reject"):
            yield entry.reason if is_from_an_alert(entry) else f"Entry {entry.id}: {entry.reason}"


def _instrument_swap(segment: _Segment) -> Iterator[str]:
    plan, (from_ms, to_ms) = segment.plan, segment.span
    for channel in dict.fromkeys(each.channel for each in plan.instruments):
        for time_ms, _ in instruments_by_date(plan, channel)[1:]:
            if from_ms <= time_ms < to_ms and time_ms in swap_times_ms(plan):
                yield f"The instrument for {label_of(channel)} changed at {segment.clock(time_ms)}."


def _not_online(segment: _Segment) -> Iterator[str]:
    least = segment.plan.rules.min_online_share
    signals = {"online": "The turbine was on line"}
    if isnan(segment["online"]):
        signals = {"turbine_available": "The turbine was available", "system_available": "The system was available"}
        if segment["mean_power_kw"] <= 0:
            yield f"Mean power was {segment['mean_power_kw']:.2f} kW, and must be above 0."
    for name, words in signals.items():
        if round(segment[name], 9) < least:
            share, needed = _format_pair(100 * segment[name], 100 * least, 1)
            yield f"{words} for {share} % of the time, and {needed} % is needed."


def _invalid_sector(segment: _Segment) -> Iterator[str]:
    direction_deg = segment.table["wind_direction_deg"]
    for start, end in invalid_sectors_deg(segment.plan):
        if in_arcs(direction_deg, [(start, end)])[0]:
            shown = _format_pair(direction_deg[0], end, 1)[0]
            yield f"The wind came from {shown}°, within the excluded sector from {start:.4g}° to {end:.4g}°."


def _disagreement(segment: _Segment) -> Iterator[str]:
    one, other = (segment[name] for name in anemometers(segment.plan))
    apart, limit = _format_pair(abs(one - other), float(anemometer_limit_mps(segment.plan, segment.table)[0]), 2)
    yield f"They read {one:.2f} and {other:.2f} m/s. That is {apart} m/s apart, and the limit is {limit} m/s."


def _no_density(segment: _Segment) -> Iterator[str]:
    density, reference = segment["test_density_kgm3"], reference_of(segment.plan)
    if reference and isfinite(density):
        lowest, highest = float(reference.densities_kgm3[0]), float(reference.densities_kgm3[-1])
        shown = _format_pair(density, lowest if density < lowest else highest, 3)[0]
        yield f"The air density was {shown} kg/m³, and the reference table covers {lowest:g} to {highest:g} kg/m³."
        return
    for channel in IMPOSSIBLE_STEPS:
        if has_spike(segment.table, channel)[0]:
            (label, unit), low, high = segment.label_and_unit(channel), f"{channel}_min", f"{channel}_max"
            yield f"The {label} ranged from {segment[low]:.1f} to {segment[high]:.1f} {unit}, so its mean is not used."
    columns = {"temperature": "test_temperature_c", "pressure": "test_pressure_hpa"}
    if lacking := [name for name, column in columns.items() if isnan(segment[column])]:
        gap_minutes = segment.plan.rules.max_density_gap_minutes
        yield f"It has no air {' or '.join(lacking)}. Readings may be at most {gap_minutes:g} min apart."


def _meter_fault(segment: _Segment) -> Iterator[str]:
    if isfinite(reading_kwh := segment["system_energy_kwh"]):
        yield f"The system meter's last reading in it was {reading_kwh:.10g} kWh."
    else:
        gap_minutes = segment.plan.rules.max_meter_gap_minutes
        yield f"It has no reading of the system meter. Readings may be at most {gap_minutes:g} min apart."
    if isfinite(power_kw := segment["power_kw"]):
        yield f"Mean power times time gives {power_kw * segment.table.hours_each:.2f} kWh."


def _impossible_power(segment: _Segment) -> Iterator[str]:
    highest_kw = float(highest_power_kw(segment.table.test_wind_speed_mps, segment.plan)[0])
    mean_kw, lowest_kw = segment["mean_power_kw"], lowest_power_kw(segment.plan)
    if mean_kw > highest_kw:
        power, limit = _format_pair(mean_kw, highest_kw, 1)
        yield f"Mean power was {power} kW, and the limit is {limit} kW."
    elif mean_kw < lowest_kw:
        power, limit = _format_pair(mean_kw, lowest_kw, 1)
        yield f"Mean power was {power} kW, and the lower limit is {limit} kW."
    for extreme_kw in (segment["power_kw_max"], segment["power_kw_min"]):
        if abs(extreme_kw) > (peak_kw := MAX_PEAK_FACTOR * highest_kw):
            yield f"A sample of power was {extreme_kw:.1f} kW, and the limit is {peak_kw:g} kW either way."


def _outside_limits(segment: _Segment) -> Iterator[str]:
    for limit in segment.plan.rules.limits:
        value = round(float(limited_values(segment.table, limit.channel)[0]), 6)
        label, unit = segment.label_and_unit(limit.channel)
        for bound, side, sign in ((limit.min, "lower", -1), (limit.max, "upper", 1)):
            if bound is not None and sign * (value - bound) > 0:
                shown, agreed = (f"{each} {unit}".strip() for each in (_format_pair(value, bound, 3)[0], f"{bound:g}"))
                yield f"The {label} was {shown}, and its {side} limit is {agreed}."


def _curtailed(segment: _Segment) -> Iterator[str]:
    limit_kw, rated_kw = np.fmin(segment["power_limit_kw"], segment["power_limit_kw_min"]), rated_power_kw(segment.plan)
    rated = f", against a rating of {rated_kw:g} kW" if rated_kw else ""
    yield f"The power limit was as low as {limit_kw:g} kW{rated}."


def _no_adjustment(segment: _Segment) -> Iterator[str]:
    site = segment.plan.site
    table_deg = site.wind_adjustment.sectors_deg if site.wind_adjustment else ()
    arcs_deg = [each.arc_deg for each in site.calibration.sectors] if site.calibration else table_deg
    covered = ", ".join(f"{start:.4g}° to {end:.4g}°" for start, end in joined_arcs(arcs_deg))
    yield f"The wind came from {segment['wind_direction_deg']:.1f}°, and the table covers {covered}."


def _outside_reference(segment: _Segment) -> Iterator[str]:
    wind_mps, curve = segment["test_wind_speed_mps"], segment.plan.reference.power_curve
    if curve:
        is_below = wind_mps < curve.speeds_mps[0]
        wind, edge = _format_pair(wind_mps, curve.speeds_mps[0] if is_below else covered_up_to_mps(segment.plan), 2)
        yield f"The test wind speed was {wind} m/s, and the curve {'starts' if is_below else 'ends'} at {edge} m/s."


def _short_run(segment: _Segment) -> Iterator[str]:
    window, rules = segment.window, segment.plan.rules
    short = set(window.start_ms[window.has(Reason.short_run)].tolist())
    from_ms, to_ms = segment.span
    while from_ms - window.length_ms in short:
        from_ms -= window.length_ms
    while to_ms in short:
        to_ms += window.length_ms
    yield f"Its run has {(to_ms - from_ms) / MINUTE_MS:g} min, and needs {rules.min_run_minutes:g} min."


def _suspect(segment: _Segment) -> Iterator[str]:
    return (each.reason for each in segment.entries() if suspect(segment.plan, segment.table, [each])[0])


def _power_capped(segment: _Segment) -> Iterator[str]:
    due_kw = segment["reference_power_kw"]
    due = f", where the reference curve gives {due_kw:.1f} kW" if isfinite(due_kw) else ""
    yield f"Power lay at {segment['mean_power_kw']:.1f} kW{due}."


def _not_operational(segment: _Segment) -> Iterator[str]:
    yield f"Its time is classed as {TimeClass(int(segment['time_class'])).name.replace('_', '-')}."


_EVIDENCE: dict[Reason, Callable[[_Segment], Iterator[str]]] = {
    Reason.outside_test: _outside_test,
    Reason.incomplete: _incomplete,
    Reason.logbook: _logbook,
    Reason.instrument_swap: _instrument_swap,
    Reason.not_online: _not_online,
    Reason.invalid_sector: _invalid_sector,
    Reason.anemometer_disagreement: _disagreement,
    Reason.no_density: _no_density,
    Reason.meter_fault: _meter_fault,
    Reason.impossible_power: _impossible_power,
    Reason.outside_limits: _outside_limits,
    Reason.curtailed: _curtailed,
    Reason.no_adjustment: _no_adjustment,
    Reason.outside_reference: _outside_reference,
    Reason.short_run: _short_run,
    Reason.suspect: _suspect,
    Reason.power_capped: _power_capped,
    Reason.not_operational: _not_operational,
}

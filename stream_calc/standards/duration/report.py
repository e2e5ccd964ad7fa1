"""The duration test's monthly table (the report's Table 2) and its overall figures."""

from collections.abc import Sequence

from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.standards.agreed import segment_h
from stream_calc.standards.duration.criteria import criteria, verdict
from stream_calc.standards.duration.degradation import measured_energies
from stream_calc.standards.duration.hours import (
    NO_SEGMENT,
    availability_in,
    between,
    major_failures,
    next_edge_ms,
    tested_span,
)
from stream_calc.standards.duration.results import Degradation, Duration, DurationMonth
from stream_calc.standards.months import month_at, month_name, month_start_ms
from stream_calc.standards.section import Reasons, given, ratio
from stream_calc.standards.tallies import Sums
from stream_calc.times import Span, to_datetime

_NEEDS_CLASS = "Give duration.class_wind_speed_mps in the plan, and supply power and wind speed."
_NEEDS = {
    "production_h": "Supply power for time whose class is known.",
    "production_above_1_2_h": _NEEDS_CLASS,
    "production_above_1_8_h": _NEEDS_CLASS,
    "max_gust_mps": "Supply wind speed as samples, one a second. A logger's averages hold no 3 s gust.",
    "turbulence_15_percent": "Supply wind of 14.5 to 15.5 m/s in the valid sector, with its standard deviation.",
}


def duration(
    sums: Sums, plan: Plan, logbook: Sequence[Entry], ageing: Degradation | None, reasons: Reasons
) -> Duration:
    span = given(tested_span(sums, plan), NO_SEGMENT)
    failures = [each.span for each in major_failures(logbook)]
    repairs_ms = [each.to_ms for each in failures if each.to_ms > span.from_ms and each.from_ms < span.to_ms]
    counted = Span(min(next_edge_ms(max(repairs_ms, default=span.from_ms), plan), span.to_ms), span.to_ms)
    energies = measured_energies(sums, plan)
    whole_kwh = (sum(kwh for kwh, _ in energies.values()), sum(kwh for _, kwh in energies.values()))
    overall = _row("overall", sums, span, plan, whole_kwh if energies else None)
    since = _row("counted", sums, counted, plan, None)
    hours = {  # after a restart, a test that measures power has no hours yet, not an unknown number
        name: None if getattr(overall, name) is None else getattr(since, name) or 0.0
        for name in ("production_h", "production_above_1_2_h", "production_above_1_8_h")
    }
    reasons.update({f"duration.{name}": hint for name, hint in _NEEDS.items() if getattr(overall, name) is None})
    judged = criteria(since.model_copy(update=hours), counted, plan, logbook, ageing)
    gusts = sums["gusts"]
    return Duration(
        **hours,
        counted_from=to_datetime(counted.from_ms),
        major_failures=len(repairs_ms),
        max_gust_mps=overall.max_gust_mps,
        max_gust_time=to_datetime(gusts.keys[gusts["gust_mps"].argmax()]) if len(gusts) else None,
        turbulence_15_percent=overall.turbulence_15_percent,
        turbulence_15_count=overall.turbulence_15_count,
        verdict=verdict(judged, ended=span.to_ms + plan.segment_ms > plan.test_span.to_ms),
        criteria=judged,
        overall=overall,
        months=[
            _row(month_name(month), sums, _part_in_month(span, month, plan), plan, energies.get(month))
            for month in range(month_at(span.from_ms, plan), month_at(span.to_ms - plan.segment_ms, plan) + 1)
        ],
    )


def _part_in_month(span: Span, month: int, plan: Plan) -> Span:
    from_ms, to_ms = (next_edge_ms(month_start_ms(each, plan), plan) for each in (month, month + 1))
    return Span(max(from_ms, span.from_ms), min(to_ms, span.to_ms))


def _row(name: str, sums: Sums, span: Span, plan: Plan, energies_kwh: tuple[float, float] | None) -> DurationMonth:
    pieces, gusts, time = between(sums["hours"], span), between(sums["gusts"], span), availability_in(sums, span, plan)
    classed = plan.duration.class_wind_speed_mps is not None and pieces.total("with_wind") > 0
    measured_kwh, expected_kwh = energies_kwh or (None, None)
    return DurationMonth(
        month=name,
        production_h=pieces.total("producing") * segment_h(plan) if pieces.total("with_power") else None,
        production_above_1_2_h=pieces.total("above_1_2") * segment_h(plan) if classed else None,
        production_above_1_8_h=pieces.total("above_1_8") * segment_h(plan) if classed else None,
        max_gust_mps=round(float(gusts["gust_mps"].max()), 9) if len(gusts) else None,
        turbulence_15_percent=ratio(100 * pieces.total("turbulence"), pieces.total("turbulent")),
        turbulence_15_count=int(pieces.total("turbulent")),
        total_h=time.total_h,
        unknown_h=time.unknown_h,
        non_operational_h=time.non_operational_h,
        excluded_h=time.excluded_h,
        availability_percent=time.percent,
        measured_kwh=measured_kwh,
        expected_kwh=expected_kwh,
        energy_ratio_percent=ratio(100 * (measured_kwh or 0), expected_kwh or 0),
    )

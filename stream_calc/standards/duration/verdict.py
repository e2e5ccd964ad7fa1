"""The duration test's monthly table (Table 2 of NREL's report), its pass criteria (9.4) and its verdict."""

from collections.abc import Sequence
from datetime import datetime
from math import inf
from typing import Literal, TypeAlias

from pydantic import Field

from stream_calc.errors import Unavailable, given
from stream_calc.formulas.annual_energy import YEAR_H
from stream_calc.formulas.statistics import ratio
from stream_calc.plan import Plan
from stream_calc.plan.derived import month_at, month_name, month_start_ms, months_between, reaches_test_end, segment_h
from stream_calc.standards.duration import uncertainty
from stream_calc.standards.duration.availability import (
    NO_SEGMENT,
    Availability,
    availability_in,
    between,
    elapsed_span,
    major_failures,
    meets,
    next_edge_ms,
    tested_span,
)
from stream_calc.standards.duration.degradation import (
    Degradation,
    degradation,
    measured_energies,
)
from stream_calc.standards.duration.uncertainty import Uncertainty
from stream_calc.standards.model import Inputs, ResultModel
from stream_calc.times import HOUR_MS, Span, to_datetime

Outcome: TypeAlias = Literal["in_progress", "not_met", "measured_criteria_met", "passed"]
_ATTESTED = ("wear", "dynamic_behaviour")
_DRIFTING = ("degrading", "rising")
_MIN_KNOWN_H = 7 * 24
"""The least known time from which the end is forecast."""
_MONTH_H = 365.25 * 24 / 12
_HORIZON_H = 10 * YEAR_H
_NEEDS_CLASS = "Give duration.class_wind_speed_mps in the plan, and supply power and wind speed."
_NULL_REASONS = {
    "production_h": "Supply power for time whose class is known.",
    "production_above_1_2_h": _NEEDS_CLASS,
    "production_above_1_8_h": _NEEDS_CLASS,
    "max_gust_mps": "Supply wind speed as samples, one a second. A logger's averages hold no 3 s gust.",
    "turbulence_15_percent": "Supply wind of 14.5 to 15.5 m/s in the valid sector, with its standard deviation.",
}


class DurationMonth(ResultModel):
    """A row of Table 2 of NREL's report."""

    month: str
    production_h: float | None
    production_above_1_2_h: float | None
    production_above_1_8_h: float | None
    max_gust_mps: float | None
    turbulence_15_percent: float | None
    turbulence_15_count: int
    total_h: float
    unknown_h: float
    non_operational_h: float
    excluded_h: float
    availability_percent: float | None
    measured_kwh: float | None
    expected_kwh: float | None
    energy_ratio_percent: float | None


class Criterion(ResultModel):
    """One condition of passing (9.4). `met` is null while it cannot be judged."""

    name: str
    value: float | None
    required: float | None
    unit: str
    met: bool | None
    note: str | None = None


class Duration(ResultModel):
    """Hours and criteria count from `counted_from`: the test's start, or its last major failure."""

    production_h: float | None
    production_above_1_2_h: float | None
    production_above_1_8_h: float | None
    counted_from: datetime
    major_failures: int
    max_gust_mps: float | None
    max_gust_time: datetime | None
    turbulence_15_percent: float | None
    turbulence_15_count: int
    verdict: Outcome
    expected_end: datetime | None = Field(description="When the hours, months and availability should all be met.")
    expected_end_criterion: str | None = Field(description="The criterion that should be met last.")
    criteria: list[Criterion]
    uncertainties: list[Uncertainty]
    overall: DurationMonth
    months: list[DurationMonth]


def duration(inputs: Inputs) -> Duration:
    sums, plan, logbook = inputs.sums, inputs.plan, inputs.logbook
    span, data_end_ms = inputs.require(elapsed_span), given(inputs.require(tested_span), NO_SEGMENT).to_ms
    failures = [each.span for each in major_failures(logbook)]
    repairs_ms = [each.to_ms for each in failures if each.to_ms > span.from_ms and each.from_ms < span.to_ms]
    counted = Span(min(next_edge_ms(max(repairs_ms, default=span.from_ms), plan), span.to_ms), span.to_ms)
    energies = measured_energies(sums, plan)
    whole_kwh = (sum(kwh for kwh, _ in energies.values()), sum(kwh for _, kwh in energies.values()))
    overall = _month_row("overall", inputs, span, whole_kwh if energies else None)
    figures = _month_row("counted", inputs, counted, None)
    hours = {  # after a restart, a test that measures power has no hours yet, not an unknown number
        name: None if getattr(overall, name) is None else getattr(figures, name) or 0.0
        for name in ("production_h", "production_above_1_2_h", "production_above_1_8_h")
    }
    inputs.reasons.update(
        {f"duration.{name}": hint for name, hint in _NULL_REASONS.items() if getattr(overall, name) is None}
    )
    time, months = availability_in(inputs, counted), months_between(counted.from_ms, data_end_ms, plan)
    criteria = _criteria(inputs, figures.model_copy(update=hours), time, months, counted)
    verdict = _verdict(criteria, ended=reaches_test_end(span.to_ms, plan))
    end = inputs.reasons.attempt("duration.expected_end", _expected_end, verdict, criteria, time, counted, plan)
    gusts = sums["gusts"]
    return Duration(
        **hours,
        counted_from=to_datetime(counted.from_ms),
        major_failures=len(repairs_ms),
        max_gust_mps=overall.max_gust_mps,
        max_gust_time=to_datetime(gusts.keys[gusts["gust_mps"].argmax()]) if len(gusts) else None,
        turbulence_15_percent=overall.turbulence_15_percent,
        turbulence_15_count=overall.turbulence_15_count,
        verdict=verdict,
        expected_end=to_datetime(end[0]) if end else None,
        expected_end_criterion=end[1] if end else None,
        criteria=criteria,
        uncertainties=[
            *uncertainty.of_availability(time, plan),
            *uncertainty.of_hours(between(sums["hours"], counted), time, plan),
            *uncertainty.of_gust(overall.max_gust_mps, plan),
            *uncertainty.of_monthly_ratio(inputs),
        ],
        overall=overall,
        months=[
            _month_row(month_name(month), inputs, _part_in_month(span, month, plan), energies.get(month))
            for month in range(month_at(span.from_ms, plan), month_at(span.to_ms - plan.segment_ms, plan) + 1)
            if not inputs.in_brief
        ],
    )


def _part_in_month(span: Span, month: int, plan: Plan) -> Span:
    from_ms, to_ms = (next_edge_ms(month_start_ms(each, plan), plan) for each in (month, month + 1))
    return Span(max(from_ms, span.from_ms), min(to_ms, span.to_ms))


def _month_row(name: str, inputs: Inputs, span: Span, energies_kwh: tuple[float, float] | None) -> DurationMonth:
    sums, plan = inputs.sums, inputs.plan
    stretches, gusts, time = between(sums["hours"], span), between(sums["gusts"], span), availability_in(inputs, span)
    has_class_wind = plan.duration.class_wind_speed_mps is not None and stretches.total("with_wind") > 0
    measured_kwh, expected_kwh = energies_kwh or (None, None)
    return DurationMonth(
        month=name,
        production_h=stretches.total("producing") * segment_h(plan) if stretches.total("with_power") else None,
        production_above_1_2_h=stretches.total("above_1_2") * segment_h(plan) if has_class_wind else None,
        production_above_1_8_h=stretches.total("above_1_8") * segment_h(plan) if has_class_wind else None,
        max_gust_mps=round(float(gusts["gust_mps"].max()), 9) if len(gusts) else None,
        turbulence_15_percent=ratio(100 * stretches.total("turbulence"), stretches.total("turbulent")),
        turbulence_15_count=int(stretches.total("turbulent")),
        total_h=time.total_h,
        unknown_h=time.unknown_h,
        non_operational_h=time.non_operational_h,
        excluded_h=time.excluded_h,
        availability_percent=time.percent,
        measured_kwh=measured_kwh,
        expected_kwh=expected_kwh,
        energy_ratio_percent=ratio(100 * (measured_kwh or 0), expected_kwh or 0),
    )


def _criteria(
    inputs: Inputs, figures: DurationMonth, time: Availability, months: float, counted: Span
) -> list[Criterion]:
    """The figures are those of the counted span. What was attested before it no longer holds."""
    plan, agreed, logbook = inputs.plan, inputs.plan.duration, inputs.logbook
    attested = {each.subject for each in logbook if each.state == "agreed" and each.span.to_ms >= counted.from_ms}
    return [
        _at_least("production", figures.production_h, agreed.min_production_h, "h"),
        _at_least("production_above_1_2", figures.production_above_1_2_h, agreed.min_production_above_1_2_h, "h"),
        _at_least("production_above_1_8", figures.production_above_1_8_h, agreed.min_production_above_1_8_h, "h"),
        _at_least("months", months, agreed.min_months, "months"),
        _availability_criterion(time, agreed.min_availability_percent, plan),
        _no_degradation(inputs.optional(degradation), "degradation" in attested, plan),
        *(
            Criterion(
                name=subject,
                value=None,
                required=None,
                unit="",
                met=subject in attested or None,
                note="Attested in the logbook." if subject in attested else "Attest it in the logbook.",
            )
            for subject in _ATTESTED
        ),
    ]


def _verdict(criteria: Sequence[Criterion], *, ended: bool) -> Outcome:
    """Until a test has ended, more data may still meet any criterion."""
    if all(each.met for each in criteria):
        return "passed"
    if all(each.met for each in criteria if each.name not in _ATTESTED):
        return "measured_criteria_met"
    return "not_met" if ended else "in_progress"


def _expected_end(
    verdict: Outcome, criteria: Sequence[Criterion], time: Availability, counted: Span, plan: Plan
) -> tuple[int, str]:
    """Hours go on at the rate of the known time so far. Availability recovers as if there were no further stop."""
    known_h = time.total_h - time.unknown_h
    unmet = {each.name: each for each in criteria if not each.met and each.unit}  # hours, months and availability
    if verdict == "not_met":
        raise Unavailable("The test has ended. Move test.end to go on.")
    if not unmet:
        raise Unavailable("The hours, months and availability are met, so there is nothing to forecast.")
    if known_h < _MIN_KNOWN_H:
        raise Unavailable("Cannot tell yet: supply a week of data.")
    waits_h = {}
    for name, each in unmet.items():
        if each.value is None or each.required is None:
            raise Unavailable(f'The criterion "{name}" has no value yet. Supply what it needs.')
        if name == "months":
            waits_h[name] = (each.required - each.value) * _MONTH_H
        elif name == "availability":
            waits_h[name] = _hours_to_recover(time, each.required, plan)
        else:
            waits_h[name] = (each.required / each.value - 1) * known_h if each.value else inf
    last = max(waits_h, key=waits_h.__getitem__)
    if waits_h[last] > _HORIZON_H:
        raise Unavailable(f'Cannot tell yet: at the rate so far, "{last}" would take over ten years. Supply more data.')
    return counted.to_ms + round(waits_h[last]) * HOUR_MS, last


def _hours_to_recover(time: Availability, required_percent: float, plan: Plan) -> float:
    """How many more operational hours it takes until `meets` gives True."""
    stopped_share, unknown_share = 1 - required_percent / 100, plan.duration.max_unknown_percent / 100
    if stopped_share <= 0:
        return inf
    for_stops_h = time.non_operational_h / stopped_share - (time.total_h - time.unknown_h - time.excluded_h)
    for_worst_case_h = (time.non_operational_h + time.unknown_h) / stopped_share - (time.total_h - time.excluded_h)
    for_unknown_h = time.unknown_h / unknown_share - time.total_h if unknown_share else inf
    return max(for_stops_h, min(for_worst_case_h, for_unknown_h))


def _availability_criterion(time: Availability, required_percent: float, plan: Plan) -> Criterion:
    met, note = meets(time, required_percent, plan), None
    if met is None and time.percent is not None:
        note = (
            f"{time.unknown_h:,.0f} of {time.total_h:,.0f} h are unknown, so it may be as low as"
            f" {time.worst_percent or 0:.1f} %. Supply that time's data, or give it a class in the logbook."
        )
    return Criterion(name="availability", value=time.percent, required=required_percent, unit="%", met=met, note=note)


def _at_least(name: str, value: float | None, required: float, unit: str) -> Criterion:
    met = None if value is None else round(value, 9) >= required
    return Criterion(name=name, value=value, required=required, unit=unit, met=met)


def _no_degradation(change: Degradation | None, explained: bool, plan: Plan) -> Criterion:
    """9.4.1.2. An explanation clears a drifting bin or a rise, but not a fall of the whole output."""
    drifting = [f"{each.centre_mps:g}" for each in change.bins if each.verdict in _DRIFTING] if change else []
    met: bool | None
    if change is None or change.verdict == "too_little_data":
        met, note = None, "It takes three months with enough hours."
    elif change.verdict == "degrading":
        met, note = False, "The output has fallen."
    elif change.verdict == "rising" or drifting:
        what = (
            f"Power has drifted at {', '.join(drifting)} m/s" if change.verdict == "stable" else "The output has risen"
        )
        met, note = explained, f"{what}; {'the logbook explains it' if explained else 'explain it in the logbook'}."
    else:
        met, note = True, None
    return Criterion(
        name="degradation",
        value=change.judged_ratio if change else None,
        required=1 - plan.duration.max_change_percent / 100,
        unit="",
        met=met,
        note=note,
    )

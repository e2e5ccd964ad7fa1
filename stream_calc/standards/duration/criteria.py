"""The conditions of passing a duration test (9.4), and the verdict."""

from collections.abc import Sequence

from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.standards.duration.results import Criterion, Degradation, DurationMonth, Outcome
from stream_calc.standards.months import months_between
from stream_calc.times import Span

_ATTESTED = ("wear", "dynamic_behaviour")
_DRIFTING = ("degrading", "rising")


def criteria(
    since: DurationMonth, counted: Span, plan: Plan, logbook: Sequence[Entry], ageing: Degradation | None
) -> list[Criterion]:
    """`since` holds the figures of the counted span. What was attested before it no longer holds."""
    agreed = plan.duration
    attested = {each.subject for each in logbook if each.state == "agreed" and each.span.to_ms >= counted.from_ms}
    return [
        _at_least("production", since.production_h, agreed.min_production_h, "h"),
        _at_least("production_above_1_2", since.production_above_1_2_h, agreed.min_production_above_1_2_h, "h"),
        _at_least("production_above_1_8", since.production_above_1_8_h, agreed.min_production_above_1_8_h, "h"),
        _at_least("months", months_between(*counted, plan), agreed.min_months, "months"),
        _at_least("availability", since.availability_percent, agreed.min_availability_percent, "%"),
        _no_degradation(ageing, "degradation" in attested, plan),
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


def verdict(judged: Sequence[Criterion], *, ended: bool) -> Outcome:
    """Until a test has ended, more data may still mend any criterion."""
    if all(each.met for each in judged):
        return "passed"
    if all(each.met for each in judged if each.name not in _ATTESTED):
        return "measured_criteria_met"
    return "not_met" if ended else "in_progress"


def _at_least(name: str, value: float | None, required: float, unit: str) -> Criterion:
    met = None if value is None else round(value, 9) >= required
    return Criterion(name=name, value=value, required=required, unit=unit, met=met)


def _no_degradation(ageing: Degradation | None, explained: bool, plan: Plan) -> Criterion:
    """9.4.1.2. An explanation clears a drifting bin or a rise, but not a fall of the whole output."""
    drifting = [f"{each.centre_mps:g}" for each in ageing.bins if each.verdict in _DRIFTING] if ageing else []
    met: bool | None
    if ageing is None or ageing.verdict == "too_little_data":
        met, note = None, "It takes three months with enough hours."
    elif ageing.verdict == "degrading":
        met, note = False, "The output has fallen."
    elif ageing.verdict == "rising" or drifting:
        what = (
            f"Power has drifted at {', '.join(drifting)} m/s" if ageing.verdict == "stable" else "The output has risen"
        )
        met, note = explained, f"{what}; {'the logbook explains it' if explained else 'explain it in the logbook'}."
    else:
        met, note = True, None
    return Criterion(
        name="degradation",
        value=ageing.last_over_first if ageing else None,
        required=1 - plan.duration.max_change_percent / 100,
        unit="",
        met=met,
        note=note,
    )

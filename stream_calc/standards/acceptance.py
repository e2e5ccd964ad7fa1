"""The verdict on the criteria that the parties agreed (PTC 42 3.10 a). Uncertainty is no tolerance (7.4)."""

from collections.abc import Iterator
from typing import Literal, TypeAlias

import numpy as np
from pydantic import Field

from stream_calc.errors import Unavailable
from stream_calc.formulas.sums import EMPTY, KeyedSums, with_one_or_both
from stream_calc.plan.derived import rated_power_kw, reaches_test_end, segment_h
from stream_calc.segments import AssessedSegments, SegmentState
from stream_calc.standards.duration.availability import availability, elapsed_span
from stream_calc.standards.model import Context, Inputs, ResultModel
from stream_calc.standards.ptc42.completeness import completeness
from stream_calc.standards.ptc42.curve import aer, aer_from, sum_bins
from stream_calc.standards.ptc42.ter import energy_ratio

AcceptanceVerdict: TypeAlias = Literal["in_progress", "accepted", "not_accepted"]
CriterionName: TypeAlias = Literal["ter", "aer", "availability"]

LABELS: dict[CriterionName, str] = {"ter": "the TER", "aer": "the AER", "availability": "availability"}


class AcceptanceCriterion(ResultModel):
    name: CriterionName
    value: float | None
    required: float = Field(description="The lowest value that is accepted. Availability is in percent.")
    met: bool | None = Field(description="As the data stands. Null without a value, or if pending hours could turn it.")


class Acceptance(ResultModel):
    verdict: AcceptanceVerdict
    reason: str = Field(description="What decided the verdict, or what it waits for.")
    criteria: list[AcceptanceCriterion]


def sum_pending(segments: AssessedSegments, context: Context) -> dict[str, KeyedSums]:
    """The parties may accept any of the pending segments, so those under and over each criterion are summed apart."""
    plan, agreed = context.plan, context.plan.acceptance
    if not (agreed.min_ter or agreed.min_aer):
        return {}
    pending = segments.take(segments.state == SegmentState.pending.value)
    measured_kwh, predicted_kwh, sums = pending.measured_kwh, pending.predicted_kwh, {}
    if agreed.min_ter:
        # An energy that waits for a meter or a barometer lies between nothing and rated power.
        full_kwh = (rated_power_kw(plan) or 0) * segment_h(plan)
        least_kwh = np.nan_to_num(measured_kwh) - agreed.min_ter * np.nan_to_num(predicted_kwh, nan=full_kwh)
        most_kwh = np.nan_to_num(measured_kwh, nan=full_kwh) - agreed.min_ter * np.nan_to_num(predicted_kwh)
        sums["pending_surplus"] = KeyedSums.of(
            np.zeros(len(pending), dtype=np.int64), least_kwh=least_kwh.clip(max=0), most_kwh=most_kwh.clip(min=0)
        )
    if agreed.min_aer:
        surplus_kwh = measured_kwh - agreed.min_aer * predicted_kwh
        for name, chosen in (("pending_under", surplus_kwh < 0), ("pending_over", surplus_kwh >= 0)):
            sums[name] = sum_bins(pending.take(chosen), context).get("bins", EMPTY)
    return sums


def acceptance(inputs: Inputs) -> Acceptance:
    agreed = inputs.plan.acceptance
    checks = ((_ter, agreed.min_ter), (_aer, agreed.min_aer), (_availability, agreed.min_availability_percent))
    criteria = [check(inputs, required) for check, required in checks if required is not None]
    if not criteria:
        raise Unavailable("Give min_ter, min_aer or min_availability_percent under [acceptance] in the plan.")
    unfinished, failed = list(_unfinished(inputs)), [LABELS[each.name] for each in criteria if each.met is False]
    if failed and not unfinished:
        reason = f"The test is complete, and falls short on {' and '.join(failed)}."
        return Acceptance(verdict="not_accepted", reason=reason, criteria=criteria)
    if waits := [*unfinished, *(_undecided(each) for each in criteria if each.met is None)]:
        return Acceptance(verdict="in_progress", reason=" ".join(waits), criteria=criteria)
    return Acceptance(verdict="accepted", reason="The test is complete, and meets every criterion.", criteria=criteria)


def _unfinished(inputs: Inputs) -> Iterator[str]:
    """The test is complete when it has its agreed hours and has reached its end, so far as the plan gives them."""
    plan, hours, span = inputs.plan, inputs.optional(completeness), inputs.optional(elapsed_span)
    has_ended = span is not None and reaches_test_end(span.to_ms, plan)
    if hours is None and plan.test.end is None:
        yield "The plan does not say when the test is complete. Give rules.min_hours or test.end."
    elif hours and not hours.complete:
        yield "The test lacks its agreed hours." + (" Move test.end to go on." if has_ended else "")
    elif plan.test.end and not has_ended:
        yield "The test has not reached test.end."


def _undecided(criterion: AcceptanceCriterion) -> str:
    label = LABELS[criterion.name]
    if criterion.value is None:
        return f"There is no value for {label} yet."
    if criterion.name == "availability":
        return "Unknown time could turn availability. Supply its data, or agree its time class in the logbook."
    return f"Pending hours could turn {label}. Agree or dismiss the logbook's proposals, or supply later data."


def _met(*margins: float) -> bool | None:
    """Each margin is one possible outcome less the criterion. None if some meet it and others do not."""
    outcomes = {round(margin, 9) >= 0 for margin in margins}
    return outcomes.pop() if len(outcomes) == 1 else None


def _ter(inputs: Inputs, required: float) -> AcceptanceCriterion:
    ter, pending, met = inputs.optional(energy_ratio), inputs.sums["pending_surplus"], None
    if ter:
        met = _met(
            *(ter.value - required + pending.total(end) / ter.predicted_kwh for end in ("least_kwh", "most_kwh"))
        )
    return AcceptanceCriterion(name="ter", value=ter.value if ter else None, required=required, met=met)


def _aer(inputs: Inputs, required: float) -> AcceptanceCriterion:
    """The AER is no plain sum, so it is calculated again with the poor pending segments, the good ones, and both."""
    found, sums, met = inputs.optional(aer), inputs.sums, None
    if found:
        possible = with_one_or_both(sums["bins"], sums["pending_under"], sums["pending_over"])
        values = [found.value, *(aer_from(bins, inputs).value for bins in possible)]
        met = _met(*(value - required for value in values))
    return AcceptanceCriterion(name="aer", value=found.value if found else None, required=required, met=met)


def _availability(inputs: Inputs, required: float) -> AcceptanceCriterion:
    """Unknown time may prove to have been stopped, or operational."""
    time, met = inputs.optional(availability), None
    if time and time.percent is not None:
        judged_h = time.total_h - time.excluded_h
        stopped_h = (time.non_operational_h, time.non_operational_h + time.unknown_h)
        met = _met(*(100 * (1 - each / judged_h) - required for each in stopped_h))
    return AcceptanceCriterion(name="availability", value=time.percent if time else None, required=required, met=met)

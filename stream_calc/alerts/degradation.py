"""Raise alerts for a degradation verdict and for steps. They concern the whole test, so they come from the results."""

from datetime import datetime

import numpy as np

from stream_calc.alerts.model import Alert, Finding
from stream_calc.plan import Plan
from stream_calc.standards.duration.degradation import (
    MIN_MONTHS,
    Degradation,
    DegradationMonth,
    DegradationVerdict,
    judge_months,
)
from stream_calc.standards.farm.neighbours import Neighbours
from stream_calc.times import to_ms

FROM_RESULTS = ("degradation", "output_step")
_CAUSES = {"degrading": "falling_output", "rising": "suspect_anemometer"}


def is_alarming(plan: Plan, verdict: DegradationVerdict) -> bool:
    return verdict in _CAUSES and "degradation" not in plan.alerts.off


def degradation_alerts(plan: Plan, degradation: Degradation | None) -> list[Alert]:
    """The alert dates from the first month judged, and opens in the month that the output passed its limit."""
    if degradation is None or not is_alarming(plan, degradation.verdict):
        return []
    months = [each for each in degradation.months if each.fitted_ratio is not None]
    count = len(months)
    while count > MIN_MONTHS and _verdict_after(plan, months[: count - 1]) in _CAUSES:
        count -= 1
    found = degradation.finding()
    evidence = f"{found[0].upper()}{found[1:]}. {_past_limit(degradation, months)}"
    since_ms, opened_ms = (plan.time_ms(datetime.fromisoformat(f"{months[at].month}-01")) for at in (0, count - 1))
    finding = Finding("degradation", None, _CAUSES[degradation.verdict], evidence, since_ms, opened_ms)
    return [finding.alert(plan.turbine.id)]


def step_alerts(plan: Plan, neighbours: Neighbours | None) -> list[Alert]:
    """One for each step. A later step that takes back over half of it resolves it, and raises none of its own."""
    if neighbours is None or "output_step" in plan.alerts.off:
        return []
    findings: list[Finding] = []
    open_percent = 0.0
    for step in neighbours.steps:
        time_ms = to_ms(step.time)
        if open_percent and -1.5 < step.percent / open_percent < -0.5:
            findings[-1], open_percent = findings[-1]._replace(until_ms=time_ms, resolved_ms=time_ms), 0
            continue
        evidence = (
            f"Output changed by {step.percent:+.1f} % (95 % interval {step.low_percent:+z.1f} to"
            f" {step.high_percent:+z.1f}) on {step.time:%Y-%m-%d}, against {', '.join(neighbours.turbines)}."
        )
        cause, open_percent = "stepped_down" if step.percent < 0 else "stepped_up", step.percent
        findings.append(Finding("output_step", None, cause, evidence, time_ms, time_ms))
    return [each.alert(plan.turbine.id) for each in findings]


def _verdict_after(plan: Plan, months: list[DegradationMonth]) -> DegradationVerdict:
    numbers = np.array([each.month for each in months], dtype="datetime64[M]").astype(np.int64)
    ratios = np.array([each.normalised_ratio or each.ratio or 0.0 for each in months])
    return judge_months(numbers, ratios, np.array([each.expected_kwh for each in months]), plan).verdict


def _past_limit(degradation: Degradation, months: list[DegradationMonth]) -> str:
    change = degradation.judged_ratio
    moved = "has risen from nothing" if change is None else f"has moved to {100 * change:.1f} % of where it began"
    return f"From {months[0].month} to {months[-1].month}, the monthly energy ratio {moved}."

"""Raise an alert for a degradation verdict. That concerns the whole test, so it comes from the results."""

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

_CAUSES = {"degrading": "falling_output", "rising": "suspect_anemometer"}


def degradation_alerts(plan: Plan, degradation: Degradation | None) -> list[Alert]:
    """The alert dates from the first month judged, and opens in the month that the output passed its limit."""
    if degradation is None or degradation.verdict not in _CAUSES or "degradation" in plan.alerts.off:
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


def _verdict_after(plan: Plan, months: list[DegradationMonth]) -> DegradationVerdict:
    numbers = np.array([each.month for each in months], dtype="datetime64[M]").astype(np.int64)
    ratios = np.array([each.normalised_ratio or each.ratio or 0.0 for each in months])
    return judge_months(numbers, ratios, np.array([each.expected_kwh for each in months]), plan).verdict


def _past_limit(degradation: Degradation, months: list[DegradationMonth]) -> str:
    change = degradation.judged_ratio
    moved = "has risen from nothing" if change is None else f"has moved to {100 * change:.1f} % of where it began"
    return f"From {months[0].month} to {months[-1].month}, the monthly energy ratio {moved}."

"""Raise an alert for a degradation verdict. That concerns the whole test, so it comes from the results."""

from datetime import datetime

import numpy as np

from stream_calc.alerts.model import Alert, Finding
from stream_calc.formulas.statistics import fit_line
from stream_calc.plan import Plan
from stream_calc.standards.duration.degradation import Degradation, DegradationMonth

_CAUSES = {"degrading": "falling_output", "rising": "suspect_anemometer"}
_MIN_MONTHS = 3


def degradation_alerts(plan: Plan, degradation: Degradation | None) -> list[Alert]:
    """The alert dates from the first month judged, and opens in the month that the trend passed its limit."""
    if degradation is None or degradation.verdict not in _CAUSES or "degradation" in plan.alerts.off:
        return []
    months = [each for each in degradation.months if each.fitted_ratio is not None]
    count = len(months)
    while count > _MIN_MONTHS and _is_past_limit(plan, months[: count - 1]):
        count -= 1
    change = degradation.last_over_first
    moved = "has risen from nothing" if change is None else f"has moved to {100 * change:.1f} % of where it began"
    evidence = f"From {months[0].month} to {months[-1].month}, the line through the monthly energy ratios {moved}."
    since_ms, opened_ms = (plan.time_ms(datetime.fromisoformat(f"{months[at].month}-01")) for at in (0, count - 1))
    finding = Finding("degradation", None, _CAUSES[degradation.verdict], evidence, since_ms, opened_ms)
    return [finding.alert(plan.turbine.id)]


def _is_past_limit(plan: Plan, months: list[DegradationMonth]) -> bool:
    numbers = np.array([each.month for each in months], dtype="datetime64[M]").astype(np.float64)
    ratios = np.array([each.normalised_ratio or each.ratio or 0.0 for each in months])
    line = fit_line(numbers, ratios, np.array([each.hours for each in months]))
    first, last = line.at(numbers[0]), line.at(numbers[-1])
    return 100 * abs(last - first) > plan.duration.max_change_percent * abs(first)

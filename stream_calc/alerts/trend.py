"""The alert for a degradation verdict. It is a statement about the whole test, so it comes from the results."""

from datetime import datetime

from stream_calc.alerts.model import Alert, Finding
from stream_calc.plan import Plan
from stream_calc.standards.duration.results import Degradation

_CAUSES = {"degrading": "falling_output", "rising": "suspect_anemometer"}


def degradation_alerts(plan: Plan, degradation: Degradation | None) -> list[Alert]:
    """It dates from the verdict's first month, and opens with its latest."""
    if degradation is None or degradation.verdict not in _CAUSES or "degradation" in plan.alerts.off:
        return []
    months = [each.month for each in degradation.months if each.fitted_ratio is not None]
    first, last = months[0], months[-1]
    evidence = (
        f"From {first} to {last}, the line through the monthly energy ratios has moved to "
        f"{degradation.last_over_first or 0:.1%} of where it began."
    )
    since_ms, opened_ms = (plan.time_ms(datetime.fromisoformat(f"{month}-01")) for month in (first, last))
    finding = Finding("degradation", None, _CAUSES[degradation.verdict], evidence, since_ms, opened_ms)
    return [finding.alert(plan.turbine.id)]

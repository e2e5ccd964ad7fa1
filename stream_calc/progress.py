"""The duration test's progress report (10.1 of NREL's test plan): its hours, results, expected end and problems."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta

from pydantic import BaseModel, Field

from stream_calc.plan import Plan
from stream_calc.results import Results
from stream_calc.standards.duration.verdict import Criterion, Outcome
from stream_calc.times import to_datetime

_MOST_PROBLEMS = 10
_OUTCOMES = {True: "met", False: "not met", None: "not judged"}


class ProgressReport(BaseModel):
    turbine: str
    period: date = Field(description="The first day of the day, week or month in which it is sent, at the site.")
    as_of: datetime
    verdict: Outcome
    criteria: list[Criterion]
    expected_end: datetime | None
    open_alerts: int
    lines: list[str] = Field(description="The report as people read it.")


def period_due(plan: Plan, now_ms: int) -> date | None:
    """The period whose report is due. The last is the first period that begins after the test's end."""
    if plan.duration.progress_report is None:
        return None
    period = _period_of(plan, to_datetime(now_ms).astimezone(plan.zone).date())
    before = datetime.combine(_period_of(plan, period - timedelta(days=1)), datetime.min.time())
    return period if plan.time_ms(before) < plan.test_span.to_ms else None


def _period_of(plan: Plan, day: date) -> date:
    days_into = {"weekly": day.weekday(), "monthly": day.day - 1}
    return day - timedelta(days=days_into.get(str(plan.duration.progress_report), 0))


def progress_report(plan: Plan, results: Results, period: date) -> ProgressReport | None:
    """None before the test has any data."""
    if (test := results.duration) is None:
        return None
    end = results.unavailable.get("duration.expected_end")
    if test.expected_end:
        end = f"{test.expected_end.astimezone(plan.zone):%Y-%m-%d}, at the rates so far"
    counted_from = test.counted_from.astimezone(plan.zone)
    lines = [
        f"Duration test: {test.verdict.replace('_', ' ')}, counted from {counted_from:%Y-%m-%d}",
        *map(_criterion_line, test.criteria),
        *_result_lines(results),
        f"Expected end: {end}",
        *_problem_lines(plan, results, _period_of(plan, period - timedelta(days=1))),
    ]
    return ProgressReport(
        turbine=results.turbine,
        period=period,
        as_of=results.as_of,
        verdict=test.verdict,
        criteria=test.criteria,
        expected_end=test.expected_end,
        open_alerts=sum(each.resolved is None for each in results.alerts),
        lines=lines,
    )


def _criterion_line(criterion: Criterion) -> str:
    name = criterion.name.replace("_1_", " 1.").replace("_", " ").capitalize()
    if criterion.value is None or criterion.required is None:
        return f"{name}: {_OUTCOMES[criterion.met]}"
    figures = f"{criterion.value:,.{1 if criterion.unit else 3}f} of {criterion.required:,g} {criterion.unit}"
    return f"{name}: {figures.strip()}, {_OUTCOMES[criterion.met]}"


def _result_lines(results: Results) -> Iterator[str]:
    if time := results.availability:
        yield f"Hours: {time.total_h:,.0f}; {time.non_operational_h:,.0f} stopped, {time.unknown_h:,.0f} unknown"
    if results.degradation:
        yield f"Output over time: {results.degradation.finding()}"
    if ter := results.ter:
        yield f"Test Energy Ratio: {ter.value:.4f} from {ter.hours:,.1f} h; {results.segments.pending_h:,.1f} h pending"


def _problem_lines(plan: Plan, results: Results, since: date) -> Iterator[str]:
    """The open alerts, and those that were resolved since the last period began."""
    problems = [
        f"Open since {each.since.astimezone(plan.zone):%Y-%m-%d}: {each.title}"
        if each.resolved is None
        else f"Resolved on {each.resolved.astimezone(plan.zone):%Y-%m-%d}: {each.title}"
        for each in sorted(results.alerts, key=lambda each: each.resolved is not None)
        if each.resolved is None or each.resolved.astimezone(plan.zone).date() >= since
    ]
    yield from problems[:_MOST_PROBLEMS] or ["No alert is open, and none was resolved in the last period."]
    if len(problems) > _MOST_PROBLEMS:
        yield f"and {len(problems) - _MOST_PROBLEMS} more alerts"
    if waiting := sum(each.state == "proposed" for each in results.logbook):
        yield f"Logbook entries that wait for the parties: {waiting}"

"""A test's results: those of the standards, with the segment counts, the alerts and the logbook."""

from collections.abc import Sequence
from datetime import datetime

from pydantic import Field

from stream_calc.alerts.degradation import degradation_alerts, step_alerts
from stream_calc.alerts.model import Alert
from stream_calc.alerts.proposals import proposals
from stream_calc.formulas.sums import Sums
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.segments.causes import why_none_counts
from stream_calc.segments.totals import ReadingCounts, SegmentCounts, Totals
from stream_calc.standards.model import Now
from stream_calc.standards.own_reference import reference_label
from stream_calc.standards.table import TABLE, StandardResults, standard_results
from stream_calc.times import SECOND_MS, Span, to_datetime


class Results(StandardResults):
    turbine: str
    as_of: datetime = Field(description="Readings stamped later than this do not count yet.")
    first_segment: datetime | None = Field(description="The start of the first segment, in the test or not.")
    last_segment: datetime | None = Field(description="The start of the latest closed segment.")
    own_reference: str | None = Field(description="Says so, if the reference curve is the turbine's own.")
    segments: SegmentCounts
    readings: ReadingCounts
    alerts: list[Alert]
    logbook: list[Entry] = Field(description="With the rejections that alerts propose.")


def results_of(
    plan: Plan,
    totals: Totals,
    sums: Sums,
    alerts: Sequence[Alert],
    logbook: Sequence[Entry],
    extent: Span | None,
    now: Now,
    *,
    in_brief: bool = False,
) -> Results:
    standards = standard_results(sums, plan, totals.densities(plan), logbook, now, in_brief=in_brief)
    unavailable = standards.unavailable
    causes = {  # by message, which a result passes on to those that are built on it
        unavailable[name]: f"{cause} {unavailable[name]}"
        for name, each in TABLE.items()
        if each.group and name in unavailable and (cause := why_none_counts(each.group, plan, totals, sums))
    }
    return Results(
        **dict(standards) | {"unavailable": {name: causes.get(text, text) for name, text in unavailable.items()}},
        turbine=plan.turbine.id,
        as_of=to_datetime(now.time_ms - now.time_ms % SECOND_MS),
        first_segment=to_datetime(extent.from_ms) if extent else None,
        last_segment=to_datetime(extent.to_ms - plan.segment_ms) if extent else None,
        own_reference=reference_label(plan),
        segments=totals.segments,
        readings=totals.readings,
        alerts=[*alerts, *degradation_alerts(plan, standards.degradation), *step_alerts(plan, standards.neighbours)],
        logbook=[*logbook, *(proposals(plan, alerts, logbook, extent.to_ms) if extent else ())],
    )

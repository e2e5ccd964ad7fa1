"""Show what a logbook entry does, or would do if agreed, to a test's main figures."""

from collections.abc import Callable, Sequence

from pydantic import BaseModel, Field

from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.plan.derived import segment_h
from stream_calc.segments import AssessedSegments
from stream_calc.segments.assessing import DataProgress, assess, reach_ms
from stream_calc.segments.forming import is_over
from stream_calc.segments.table import on_grid
from stream_calc.segments.time_classes import idle_reach_ms
from stream_calc.segments.totals import Totals
from stream_calc.times import ALL_TIME, Span


class Figures(BaseModel):
    valid_hours: float
    ter: float | None
    availability_percent: float | None


class Effect(BaseModel):
    with_entry: Figures = Field(description="If the entry is agreed, and the rest of the logbook stands.")
    without_entry: Figures


class DurationFigures(Figures):
    production_h: float | None = Field(description="The hours that the duration test counts.")


class DurationEffect(BaseModel):
    """Of a major failure, which starts the duration test again."""

    with_entry: DurationFigures
    without_entry: DurationFigures


def effect_of(
    plan: Plan, logbook: Sequence[Entry], entry: Entry, totals_under: Callable[[Sequence[Entry]], Totals]
) -> Effect | None:
    """Compare the totals with and without the entry, which need not be in the logbook.

    None for an action that changes none of these figures.
    """
    if entry.action not in ("reject", "time_class", "clock_shift"):
        return None
    in_force = {each.id: each for each in logbook} | {entry.id: entry.model_copy(update={"state": "agreed"})}
    withdrawn = in_force | {entry.id: entry.model_copy(update={"state": "withdrawn"})}
    return Effect(
        with_entry=_figures(plan, totals_under(list(in_force.values()))),
        without_entry=_figures(plan, totals_under(list(withdrawn.values()))),
    )


def effect_from_segments(
    plan: Plan, segments: AssessedSegments, logbook: Sequence[Entry], entry: Entry, as_of_ms: int
) -> Effect | None:
    """`effect_of`, from a whole test's segments as assessed under `logbook`.

    None for a clock shift, which needs the rows.
    """
    if entry.action == "clock_shift" or not len(segments):
        return None
    behind_ms, ahead_ms = reach_ms(plan)
    reached = on_grid(plan, entry.span).widened(ahead_ms, behind_ms)
    window = segments.within(reached.widened(behind_ms + idle_reach_ms(plan), ahead_ms + idle_reach_ms(plan)))
    outside = (Span(ALL_TIME.from_ms, reached.from_ms), Span(reached.to_ms, ALL_TIME.to_ms))
    rest = sum((Totals.of(segments.within(span)) for span in outside), Totals())
    whole = rest + Totals.of(segments.within(reached))
    progress = DataProgress(int(segments.end_ms[-1]), is_over(plan, as_of_ms), whole.channels, whole.facts)
    return effect_of(
        plan, logbook, entry, lambda other: rest + Totals.of(assess(plan, window, other, progress).within(reached))
    )


def _figures(plan: Plan, totals: Totals) -> Figures:
    hours = totals.segments.valid * segment_h(plan)
    return Figures(valid_hours=hours, ter=totals.ter, availability_percent=totals.availability_percent)

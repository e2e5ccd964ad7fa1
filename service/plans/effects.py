"""Compare the results before and after a change of plan. Both use the same rows, so only the plan differs."""

from collections.abc import Sequence

from pydantic import BaseModel, Field

from stream_calc.logbook import Entry
from stream_calc.results import Results
from stream_calc.running.step import Step, advance
from stream_calc.running.store import Blobs, CalculationStore
from stream_calc.running.view import CalculationView
from stream_calc.segments.totals import SegmentCounts
from stream_calc.standards.duration.degradation import DegradationVerdict
from stream_calc.times import Span


class HeadlineFigures(BaseModel):
    ter: float | None
    aer: float | None
    valid_hours: float | None
    measured_kwh: float | None
    predicted_kwh: float | None
    availability_percent: float | None
    production_h: float | None
    degradation: DegradationVerdict | None
    segments: SegmentCounts

    @classmethod
    def of(cls, results: Results) -> "HeadlineFigures":
        ter = results.ter
        return cls(
            ter=ter and ter.value,
            aer=results.aer and results.aer.value,
            valid_hours=ter and ter.hours,
            measured_kwh=ter and ter.measured_kwh,
            predicted_kwh=ter and ter.predicted_kwh,
            availability_percent=results.availability and results.availability.percent,
            production_h=results.duration and results.duration.production_h,
            degradation=results.degradation and results.degradation.verdict,
            segments=results.segments,
        )


class PlanEffect(BaseModel):
    compared_with: int = Field(description="The version that was calculated last before this one.")
    before: HeadlineFigures
    after: HeadlineFigures


class _BlobsAfterStep:
    """The stored blobs as a step would leave them."""

    def __init__(self, stored: Blobs, step: Step) -> None:
        self._stored, self._step = stored, step

    def load(self, keys: Sequence[str]) -> dict[str, bytes]:
        writes = self._step.writes
        kept = {} if self._step.reset else self._stored.load([key for key in keys if key not in writes])
        return kept | {key: blob for key in keys if (blob := writes.get(key)) is not None}


def plan_change_effect(
    old_version: int,
    rebuilt: Step,
    logbook: Sequence[Entry],
    store: CalculationStore,
    stale: Sequence[Span],
    as_of_ms: int,
) -> PlanEffect | None:
    """`rebuilt` is the unsaved step under the new plan. The old plan's side first takes in the same stale rows."""
    old = CalculationView.of(store)
    if old is None:
        return None
    steps = advance(old.plan, logbook, store, stale, as_of_ms), rebuilt
    before, after = (CalculationView.of(_BlobsAfterStep(store, step)) for step in steps)
    if before is None or after is None:
        return None
    figures = [HeadlineFigures.of(view.results(as_of_ms)) for view in (before, after)]
    return PlanEffect(compared_with=old_version, before=figures[0], after=figures[1])

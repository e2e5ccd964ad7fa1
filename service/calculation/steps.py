"""Run steps of the incremental calculation: read one snapshot, calculate, and commit a batch of turbines together."""

import logging
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

from sqlalchemy import Connection

from service.calculation.latest import last_segment_by_channel
from service.calculation.segments import segment_models
from service.clock import now_ms
from service.decisions.effects import PlanEffect, plan_change_effect
from service.live import LiveHub
from service.storage.alerts import record_alerts
from service.storage.database import DATABASE_ERRORS, Database
from service.storage.derived import CalculationState, TurbineStore, calculation_states, save_calculation_state
from service.storage.history import entries
from service.storage.jobs import Job
from service.storage.plans import ServedTurbine, record_plan_effect, stored_plan
from service.storage.raw import extent, sizes
from service.storage.recounting import Recount, reads_rows_alike
from service.storage.stale import StaleMark, clear_marks, stale_marks, stale_turbines
from stream_calc.errors import InputError
from stream_calc.rows import Rows
from stream_calc.running.step import Step, advance
from stream_calc.running.store import LAYOUT
from stream_calc.times import DAY_MS, HOUR_MS, Span, merge_spans

log = logging.getLogger(__name__)

_BATCH_S = 0.1
_LARGE_MS, _LARGE_VALUES = 2 * DAY_MS, 2_000_000
_RETRY_S = 30
_LIVE_SEGMENTS = 144  # the most sent to viewers after one step; the status tells them of a longer back-fill


class Outcome(NamedTuple):
    """What the scheduler needs to know after a step: when the next is due, why it failed, or that it is too large."""

    due_ms: int | None = None
    problem: str | None = None
    has_large_work: bool = False

    @classmethod
    def failed(cls, problem: str, retry_s: int = _RETRY_S) -> Self:
        return cls(now_ms() + retry_s * 1000, problem)


class ServiceStopping(BaseException):
    """The service is stopping. The stale marks stay, so the work is done after the next start."""


@dataclass
class _PendingStep:
    """A step that is calculated but not yet saved."""

    turbine: ServedTurbine
    state: CalculationState | None
    marks: list[StaleMark]
    step: Step
    plan_effect: PlanEffect | None
    recount: Recount | None


class StepRunner:
    def __init__(self, database: Database, live: LiveHub) -> None:
        self.stopping = False
        self.taken, self.seconds = 0, 0.0
        self.logged_faults: dict[str, str] = {}
        self._database, self._live = database, live

    def stale_turbine_ids(self) -> list[str]:
        with self._database.reading() as connection:
            return stale_turbines(connection)

    def take(self, turbines: Sequence[ServedTurbine], large: bool) -> dict[str, Outcome]:
        """Take a step for as many of the turbines as there is time for, and give their outcomes."""
        outcomes: dict[str, Outcome] = {}
        taken: list[_PendingStep] = []
        began_s = time.monotonic()
        with self._database.reading() as connection:
            state_by_turbine = calculation_states(connection, [turbine.id for turbine in turbines])
            for turbine in turbines:
                try:
                    result = self._calculate(connection, turbine, state_by_turbine.get(turbine.id), large)
                except DATABASE_ERRORS:
                    raise
                except Exception as error:
                    result = self._failed(turbine, error)
                if isinstance(result, Outcome):
                    outcomes[turbine.id] = result
                else:
                    taken.append(result)
                if time.monotonic() - began_s > _BATCH_S:
                    break
        outcomes |= self._commit(taken) if taken else {}
        self.seconds += time.monotonic() - began_s
        return outcomes

    def _calculate(
        self, connection: Connection, turbine: ServedTurbine, state: CalculationState | None, large: bool
    ) -> Outcome | _PendingStep:
        as_of_ms, marks = now_ms(), stale_marks(connection, turbine.id)
        is_rebuild = state is not None and (state.plan_version, state.layout) != (turbine.version, LAYOUT)
        if state and not (marks or is_rebuild) and (state.due_ms is None or state.due_ms > as_of_ms):
            return Outcome(state.due_ms)
        stale = [Span(mark.from_ms, mark.to_ms) for mark in marks]
        if not large and (is_rebuild or _is_large(connection, turbine.id, stale)):
            return Outcome(has_large_work=True)
        logbook, plan_effect, recount = entries(connection, turbine.id), None, None
        old_version = state.plan_version if state and state.plan_version != turbine.version else None
        with Job(self._database, turbine.id, "calculation") as job:
            period = _period_to_read(connection, turbine.id, [] if is_rebuild else stale) if large else None
            reached = partial(self._reached, job, period)
            store = _ReportingStore(connection, turbine.id, partial(reached, "Reading the rows"))
            step = advance(turbine.plan, logbook, store, stale, as_of_ms)
            if old_version and not reads_rows_alike(stored_plan(connection, turbine.id, old_version), turbine.plan):
                recount = Recount.of(connection, turbine.plan, partial(reached, "Counting conflicts"))
            try:
                if old_version:
                    plan_effect = plan_change_effect(old_version, step, logbook, store, stale, as_of_ms)
            except DATABASE_ERRORS:
                raise
            except Exception:  # the new plan may be the fix for what fails under the old one
                log.exception("The plans of %s cannot be compared", turbine.id, extra={"turbine": turbine.id})
        return _PendingStep(turbine, state, marks, step, plan_effect, recount)

    def _reached(self, job: Job, period: Span | None, step: str, window: Span) -> None:
        """Show a long step's progress, and end it early when the service stops."""
        if self.stopping:
            raise ServiceStopping
        if period:
            job.progress(step, min(max((window.from_ms - period.from_ms) / (period.to_ms - period.from_ms), 0), 1))

    def _commit(self, taken: list[_PendingStep]) -> dict[str, Outcome]:
        try:
            with self._database.writing() as connection:
                saved = [_save(connection, each) for each in taken]
        except DATABASE_ERRORS:
            raise
        except Exception as error:
            if len(taken) == 1:
                return {taken[0].turbine.id: self._failed(taken[0].turbine, error)}
            return {turbine: outcome for each in taken for turbine, outcome in self._commit([each]).items()}
        self.taken += len(taken)
        return {
            each.turbine.id: self._publish(each) if is_saved else Outcome.failed("Another process calculated it.", 1)
            for each, is_saved in zip(taken, saved, strict=True)
        }

    def _publish(self, taken: _PendingStep) -> Outcome:
        turbine, step = taken.turbine, taken.step
        if self._live.is_watched(turbine.id):
            for segment in segment_models(turbine.plan, step.segments.take(slice(-_LIVE_SEGMENTS, None))):
                self._live.publish(turbine.id, "segment", segment)
            if taken.state is None or step.revision != taken.state.revision:
                self._live.status_changed(turbine.id)
        return Outcome(step.due_ms)

    def _failed(self, turbine: ServedTurbine, error: Exception) -> Outcome:
        is_ours = not isinstance(error, InputError)
        if self.logged_faults.get(turbine.id) != repr(error):
            log.error("%s cannot be calculated: %r", turbine.id, error, exc_info=is_ours, extra={"turbine": turbine.id})
        self.logged_faults[turbine.id] = repr(error)
        return Outcome.failed("A fault in windwatch. The service's log has the details." if is_ours else str(error))


class _ReportingStore(TurbineStore):
    """Calls `reached` with each span before reading it."""

    def __init__(self, connection: Connection, turbine: str, reached: Callable[[Span], None]) -> None:
        super().__init__(connection, turbine)
        self._reached = reached

    def rows(self, span: Span) -> Iterable[Rows]:
        self._reached(span)
        return super().rows(span)


def _period_to_read(connection: Connection, turbine: str, stale: list[Span]) -> Span | None:
    """From the first stale row to the last; without any, the whole record."""
    if stale:
        return Span(min(each.from_ms for each in stale), max(each.to_ms for each in stale))
    stamps = extent(connection, turbine)
    return stamps and Span(stamps.first_ms, stamps.last_ms + 1)


def _is_large(connection: Connection, turbine: str, stale: list[Span]) -> bool:
    """An hour is never large, which spares the usual step a query."""
    length_ms = sum(span.to_ms - span.from_ms for span in stale)
    if not HOUR_MS < length_ms <= _LARGE_MS:
        return length_ms > _LARGE_MS
    return sum(size.values for span in merge_spans(stale) for size in sizes(connection, turbine, *span)) > _LARGE_VALUES


def _save(connection: Connection, taken: _PendingStep) -> bool:
    """False if another process saved a step meanwhile, as one that has just lost the worker's lock may."""
    turbine, state, step = taken.turbine, taken.state, taken.step
    heard_in_ms = state.heard_in_ms if state and not step.reset else {}
    new_state = CalculationState(
        turbine=turbine.id,
        steps=state.steps + 1 if state else 1,
        plan_version=turbine.version,
        layout=LAYOUT,
        revision=step.revision,
        due_ms=step.due_ms,
        ter=step.totals.ter,
        valid_hours=step.totals["valid"] * turbine.plan.segment_ms / HOUR_MS,
        availability_percent=step.totals.availability_percent,
        heard_in_ms=last_segment_by_channel(turbine.plan, step.segments, heard_in_ms),
    )
    if not save_calculation_state(connection, new_state):
        return False
    if taken.recount:
        taken.recount.save(connection)
    TurbineStore(connection, turbine.id).save(step.writes, reset=step.reset)
    clear_marks(connection, taken.marks)
    if step.alerts is not None:
        record_alerts(connection, turbine.id, step.alerts)
    if taken.plan_effect:
        record_plan_effect(connection, turbine.id, turbine.version, taken.plan_effect.model_dump(mode="json"))
    return True

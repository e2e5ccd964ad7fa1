"""Takes steps of the running calculation: read one snapshot, calculate, and commit a batch of turbines together."""

import logging
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from sqlalchemy import Connection, Row, bindparam, select

from service.calculation.latest import heard_in
from service.calculation.segments import described
from service.clock import now_ms
from service.live import Hub
from service.plans.effects import PlanEffect, compared, record_moved
from service.storage.alerts import record_alerts
from service.storage.database import DATABASE_ERRORS, Database, upsert
from service.storage.derived import TurbineStore
from service.storage.logbook import entries
from service.storage.plans import ServedTurbine
from service.storage.stale import StaleMark, clear_marks, stale_marks, stale_turbines
from service.storage.tables import calculations
from stream_calc.errors import InputError
from stream_calc.rows import Rows
from stream_calc.running.checkpoint import LAYOUT
from stream_calc.running.step import Step, advance
from stream_calc.times import DAY_MS, HOUR_MS, Span

log = logging.getLogger(__name__)

_BATCH_S = 0.1
_LARGE_MS = 2 * DAY_MS
_RETRY_S = 30
_LIVE_SEGMENTS = 144  # of one step: a viewer learns of a long back-fill from the status

_STANDINGS = select(calculations).where(calculations.c.turbine.in_(bindparam("turbines", expanding=True)))
_NEXT_STEP = calculations.update().filter_by(turbine=bindparam("whose"), steps=bindparam("steps_before"))


class Outcome(NamedTuple):
    due_ms: int | None = None
    problem: str | None = None
    has_large_work: bool = False

    @classmethod
    def failed(cls, problem: str, retry_s: int = _RETRY_S) -> Self:
        return cls(now_ms() + retry_s * 1000, problem)


class Stopped(BaseException):
    """The service is stopping. The stale marks stay, so the work is done after the next start."""


@dataclass
class _Taken:
    turbine: ServedTurbine
    standing: Row[Any] | None
    marks: list[StaleMark]
    step: Step
    moved: PlanEffect | None


class Steps:
    def __init__(self, store: Database, live: Hub) -> None:
        self.stopping = False
        self.taken, self.seconds = 0, 0.0
        self.logged_faults: dict[str, str] = {}
        self._store, self._live = store, live

    def marked_turbines(self) -> list[str]:
        with self._store.reading() as connection:
            return stale_turbines(connection)

    def take(self, turbines: Sequence[ServedTurbine], large: bool) -> dict[str, Outcome]:
        """The outcomes of as many as there was time for."""
        outcomes: dict[str, Outcome] = {}
        taken: list[_Taken] = []
        began_s = time.monotonic()
        with self._store.reading() as connection:
            standings = connection.execute(_STANDINGS, {"turbines": [turbine.id for turbine in turbines]})
            standing_of = {row.turbine: row for row in standings}
            for turbine in turbines:
                try:
                    result = self._calculate(connection, turbine, standing_of.get(turbine.id), large)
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
        self, connection: Connection, turbine: ServedTurbine, standing: Row[Any] | None, large: bool
    ) -> Outcome | _Taken:
        as_of_ms, marks = now_ms(), stale_marks(connection, turbine.id)
        is_rebuild = standing is not None and (standing.plan_version, standing.layout) != (turbine.version, LAYOUT)
        if standing and not (marks or is_rebuild) and (standing.due_ms is None or standing.due_ms > as_of_ms):
            return Outcome(standing.due_ms)
        stale = [Span(mark.from_ms, mark.to_ms) for mark in marks]
        if not large and (is_rebuild or _is_large(stale)):
            return Outcome(has_large_work=True)
        store, logbook = _Interruptible(connection, turbine.id, self), entries(connection, turbine.id)
        step, moved = advance(turbine.plan, logbook, store, stale, as_of_ms), None
        if standing and standing.plan_version != turbine.version:
            try:
                moved = compared(standing.plan_version, step, logbook, store, stale, as_of_ms)
            except DATABASE_ERRORS:
                raise
            except Exception:  # the new plan may be the very mend for what fails under the old one
                log.exception("The plans of %s cannot be compared", turbine.id, extra={"turbine": turbine.id})
        return _Taken(turbine, standing, marks, step, moved)

    def _commit(self, taken: list[_Taken]) -> dict[str, Outcome]:
        try:
            with self._store.writing() as connection:
                saved = [_save(connection, each) for each in taken]
        except DATABASE_ERRORS:
            raise
        except Exception as error:
            if len(taken) == 1:
                return {taken[0].turbine.id: self._failed(taken[0].turbine, error)}
            return {turbine: outcome for each in taken for turbine, outcome in self._commit([each]).items()}
        self.taken += len(taken)
        return {
            each.turbine.id: self._announce(each) if is_saved else Outcome.failed("Another process calculated it.", 1)
            for each, is_saved in zip(taken, saved, strict=True)
        }

    def _announce(self, taken: _Taken) -> Outcome:
        turbine, step = taken.turbine, taken.step
        if self._live.is_watched(turbine.id):
            for segment in described(turbine.plan, step.segments.take(slice(-_LIVE_SEGMENTS, None))):
                self._live.publish(turbine.id, "segment", segment)
            if taken.standing is None or step.revision != taken.standing.revision:
                self._live.status_changed(turbine.id)
        return Outcome(step.due_ms)

    def _failed(self, turbine: ServedTurbine, error: Exception) -> Outcome:
        is_ours = not isinstance(error, InputError)
        if self.logged_faults.get(turbine.id) != repr(error):
            log.error("%s cannot be calculated: %r", turbine.id, error, exc_info=is_ours, extra={"turbine": turbine.id})
        self.logged_faults[turbine.id] = repr(error)
        return Outcome.failed("A fault in windwatch. The service's log has the details." if is_ours else str(error))


class _Interruptible(TurbineStore):
    def __init__(self, connection: Connection, turbine: str, steps: Steps) -> None:
        super().__init__(connection, turbine)
        self._steps = steps

    def rows(self, span: Span) -> Iterable[Rows]:
        if self._steps.stopping:
            raise Stopped
        return super().rows(span)


def _is_large(stale: list[Span]) -> bool:
    return sum(span.to_ms - span.from_ms for span in stale) > _LARGE_MS


def _save(connection: Connection, taken: _Taken) -> bool:
    """False if another process took a step meanwhile, as a worker that has just been deposed may."""
    turbine, standing, step = taken.turbine, taken.standing, taken.step
    if standing is None:
        upsert(connection, calculations, [{"turbine": turbine.id}])
    steps = standing.steps if standing else 0
    values = {
        "steps": steps + 1,
        "plan_version": turbine.version,
        "layout": LAYOUT,
        "revision": step.revision,
        "due_ms": step.due_ms,
        "ter": step.totals.ter,
        "valid_hours": step.totals["valid"] * turbine.plan.segment_ms / HOUR_MS,
        "availability_percent": step.totals.availability_percent,
        "heard_in_ms": heard_in(
            turbine.plan, step.segments, standing.heard_in_ms if standing and not step.reset else {}
        ),
    }
    if not connection.execute(_NEXT_STEP, values | {"whose": turbine.id, "steps_before": steps}).rowcount:
        return False
    TurbineStore(connection, turbine.id).save(step.writes, reset=step.reset)
    clear_marks(connection, taken.marks)
    if step.alerts is not None:
        record_alerts(connection, turbine.id, step.alerts)
    if taken.moved:
        record_moved(connection, turbine.id, turbine.version, taken.moved)
    return True

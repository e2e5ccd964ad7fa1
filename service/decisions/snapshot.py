"""A test's plan, logbook and history as one transaction sees them."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

from sqlalchemy import Connection

from service.clock import now_ms
from service.decisions.effects import ResultChange, Scenario
from service.storage import history
from service.storage.database import DATABASE_ERRORS
from service.storage.derived import TurbineStore
from service.storage.history import Event, Kind
from service.storage.imports import Import, imports_of
from service.storage.plans import current_plan, turbine_overview
from service.storage.stale import stale_marks
from stream_calc.alerts.proposals import proposals
from stream_calc.logbook import Entry
from stream_calc.running.view import CalculationView
from stream_calc.times import SECOND_MS, Span

log = logging.getLogger(__name__)


class Snapshot:
    """One turbine's test. Its plan is read from the database, since a worker may lag behind a newly agreed one."""

    def __init__(self, connection: Connection, turbine_id: str) -> None:
        self.connection, self.turbine_id, self.now_ms = connection, turbine_id, now_ms()
        self.plan = current_plan(connection, turbine_id)
        self.parties = self.plan.test.parties
        overview = turbine_overview(connection, turbine_id)
        self.version: int = overview.version
        self.proposed_version: int | None = overview.proposed_version
        self.is_plan_agreed: bool = overview.plan_agreed
        self.store = TurbineStore(connection, turbine_id)

    @classmethod
    def locked(cls, connection: Connection, turbine_id: str) -> "Snapshot":
        """A snapshot that keeps other decisions about this test waiting until the transaction ends."""
        history.lock_history(connection, turbine_id)
        return cls(connection, turbine_id)

    @property
    def event_time_ms(self) -> int:
        """Now, in whole seconds."""
        return self.now_ms // SECOND_MS * SECOND_MS

    @cached_property
    def events(self) -> list[Event]:
        """The history's events, without their effects."""
        return history.events(self.connection, self.turbine_id, with_effects=False)

    @cached_property
    def imports(self) -> dict[str, Import]:
        """The test's imports, by number."""
        return {str(each.id): each for each in imports_of(self.connection, self.turbine_id)}

    def events_of(self, subject_id: str, *kinds: Kind) -> list[Event]:
        return [each for each in self._events_by_subject[subject_id] if each.kind in kinds]

    @cached_property
    def _events_by_subject(self) -> dict[str, list[Event]]:
        found = defaultdict(list)
        for each in self.events:
            found[each.subject].append(each)
        return found

    @cached_property
    def view(self) -> CalculationView | None:
        return CalculationView.of(self.store)

    @cached_property
    def stored_entries(self) -> list[Entry]:
        return history.entries(self.connection, self.turbine_id)

    @cached_property
    def entries(self) -> dict[str, Entry]:
        """By id: the stored ones, and then those that sensors propose."""
        view, stored = self.view, self.stored_entries
        proposed = proposals(self.plan, view.alerts, stored, view.extent.to_ms) if view and view.extent else []
        return {each.id: each for each in (*stored, *proposed)}

    @cached_property
    def current(self) -> Scenario:
        """The test as it stands."""
        stale = [Span(mark.from_ms, mark.to_ms) for mark in stale_marks(self.connection, self.turbine_id)]
        return Scenario(self.plan, self.stored_entries, self.store, stale)

    def effect_of(self, scenario: Scenario) -> ResultChange | None:
        """How the results would change. None if a calculation fails, so that a decision that mends it can go ahead."""
        try:
            return ResultChange.between(self.current.figures(self.now_ms), scenario.figures(self.now_ms))
        except DATABASE_ERRORS:
            raise
        except Exception:
            log.exception("An effect on %s cannot be calculated", self.turbine_id, extra={"turbine": self.turbine_id})
            return None

    def append(self, new: Sequence[Event]) -> None:
        history.append(self.connection, self.turbine_id, new)

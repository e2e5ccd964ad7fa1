"""The logbook in the service: propose, agree and withdraw entries, and list them with their history and effect."""

import csv
from collections.abc import Iterable, Sequence
from functools import cached_property
from io import StringIO

from pydantic import Field
from sqlalchemy import Connection

from ingest.files.logbook_table import escape_formula
from service.storage.derived import TurbineStore
from service.storage.logbook import EventKind, LogbookEvent, append, entries, histories, lock_logbook
from stream_calc.alerts.proposals import proposals
from stream_calc.effects import Effect, effect_of
from stream_calc.logbook import Entry, Proposal
from stream_calc.plan import Plan
from stream_calc.running.step import totals_under
from stream_calc.running.view import CalculationView
from stream_calc.segments.totals import Totals
from stream_calc.times import SECOND_MS, to_datetime

_COLUMNS = (
    *("id", "from", "to", "action", "state", "reason", "author"),
    *("time_class", "source", "shift_seconds", "subject", "agreed_by"),
)


class LogbookEditor:
    """Changes one turbine's logbook, which it locks for the transaction. Nothing is stored before `save`."""

    def __init__(self, connection: Connection, turbine_id: str, parties: Sequence[str], now_ms: int) -> None:
        self._connection, self._turbine_id, self._parties = connection, turbine_id, parties
        self._now = to_datetime(now_ms - now_ms % SECOND_MS)
        lock_logbook(connection, turbine_id)
        self.entries = {entry.id: entry for entry in entries(connection, turbine_id)}
        self._numbered = sum(map(str.isdigit, self.entries))
        self._contents = set(map(_content, self.entries.values()))
        self._events: list[tuple[LogbookEvent, Entry]] = []

    def propose(self, entry: Entry, by: str) -> Entry:
        """Add the entry under the next number. Where the plan names parties, it cannot start as agreed."""
        self._numbered += 1
        result = self.adopt(entry.model_copy(update={"id": str(self._numbered)}), by)
        if entry.state == "withdrawn":
            return self.withdraw(result, by, None)
        return self.agree(result, by, None, None) if entry.state == "agreed" and not self._parties else result

    def has_equivalent(self, entry: Entry) -> bool:
        """Whether an entry has the same action, period and reason, whatever its author and state."""
        return _content(entry) in self._contents

    def adopt(self, entry: Entry, by: str) -> Entry:
        """Add a proposal under the id that it already has, such as one that a sensor's alert proposes."""
        return self._record("proposed", entry.model_copy(update={"state": "proposed", "agreed_by": ()}), by)

    def agree(self, entry: Entry, by: str | None, party: str | None, reason: str | None) -> Entry:
        """Record an agreement. The entry is agreed once every party has agreed. Agreeing twice changes nothing."""
        agreed_by = tuple(dict.fromkeys(filter(None, (*entry.agreed_by, party or by))))
        state = "agreed" if set(self._parties) <= set(agreed_by) else "proposed"
        if entry.state == "agreed" or (state, agreed_by) == (entry.state, entry.agreed_by):
            return entry
        return self._record(
            "agreed", entry.model_copy(update={"state": state, "agreed_by": agreed_by}), by, party, reason
        )

    def withdraw(self, entry: Entry, by: str | None, reason: str | None) -> Entry:
        if entry.state == "withdrawn":
            return entry
        return self._record("withdrawn", entry.model_copy(update={"state": "withdrawn"}), by, None, reason)

    def save(self) -> None:
        append(self._connection, self._turbine_id, self._events)

    def _record(
        self, kind: EventKind, entry: Entry, by: str | None, party: str | None = None, reason: str | None = None
    ) -> Entry:
        self._events.append((LogbookEvent(event=kind, time=self._now, author=by, party=party, reason=reason), entry))
        self.entries[entry.id] = entry
        self._contents.add(_content(entry))
        return entry


def _content(entry: Entry) -> tuple[object, ...]:
    return (*(getattr(entry, name) for name in Proposal.model_fields), *entry.reason.split())


class ShownEntry(Entry):
    awaiting: list[str] = Field(description="The parties that have yet to agree.")
    history: list[LogbookEvent] = Field(description="Empty for a sensor's proposal on which nobody has acted.")
    effect: Effect | None = Field(description="Null for an action that moves none of these figures.")


class LogbookView:
    """Reads one turbine's logbook, with the proposals that come from alerts, on one snapshot of the database."""

    def __init__(self, connection: Connection, plan: Plan) -> None:
        self._connection, self._plan = connection, plan
        self._store = TurbineStore(connection, plan.turbine.id)
        self._view = CalculationView.of(self._store)
        self._stored = entries(connection, plan.turbine.id)
        self._totals: dict[tuple[Entry, ...], Totals] = {}

    @cached_property
    def entries(self) -> list[Entry]:
        view = self._view
        if view is None or view.extent is None:
            return self._stored
        return [*self._stored, *proposals(self._plan, view.alerts, self._stored, view.extent.to_ms)]

    def find(self, entry_id: str) -> Entry | None:
        return next((each for each in self.entries if each.id == entry_id), None)

    def shown(self, entry: Entry) -> ShownEntry:
        parties = self._plan.test.parties if entry.state == "proposed" else ()
        return ShownEntry(
            **dict(entry),
            awaiting=[party for party in parties if party not in entry.agreed_by],
            history=self._histories.get(entry.id, []),
            effect=self.effect(entry),
        )

    def effect(self, entry: Entry) -> Effect | None:
        """How the entry changes the results. None before the first calculation, or if it can change no figure."""
        return effect_of(self._view.plan, self._stored, entry, self._totals_under) if self._view else None

    @cached_property
    def _histories(self) -> dict[str, list[LogbookEvent]]:
        return histories(self._connection, self._plan.turbine.id)

    def _totals_under(self, logbook: Sequence[Entry]) -> Totals:
        """Cached, because every entry's effect is measured against the same current logbook."""
        agreed = tuple(each for each in logbook if each.state == "agreed")
        if agreed not in self._totals:
            self._totals[agreed] = totals_under(self._view.plan if self._view else self._plan, agreed, self._store)
        return self._totals[agreed]


def logbook_csv(entries: Iterable[Entry]) -> str:
    text = StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(_COLUMNS)
    for entry in entries:
        fields = entry.model_dump(mode="json") | {"agreed_by": "; ".join(entry.agreed_by)}
        writer.writerow(escape_formula(cell) if isinstance(cell, str) else cell for cell in map(fields.get, _COLUMNS))
    return text.getvalue()

"""The logbook as it is listed and exported, with the sensors' proposals and each entry's history and effect."""

import csv
from collections.abc import Iterable, Sequence
from functools import cached_property
from io import StringIO

from pydantic import Field
from sqlalchemy import Connection

from ingest.files.logbook_table import guarded
from service.storage.derived import TurbineStore
from service.storage.logbook import LogbookEvent, entries, histories
from stream_calc.alerts.proposals import proposals
from stream_calc.effects import Effect, effect_of
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.running.step import totals_under
from stream_calc.running.view import View
from stream_calc.segments.totals import Totals


class ShownEntry(Entry):
    awaiting: list[str] = Field(description="The parties that have yet to agree.")
    history: list[LogbookEvent] = Field(description="Empty for a sensor's proposal on which nobody has acted.")
    effect: Effect | None = Field(description="Null for an action that moves none of these figures.")


class Showing:
    """One turbine's logbook, on one snapshot of the database."""

    def __init__(self, connection: Connection, plan: Plan) -> None:
        self._connection, self._plan = connection, plan
        self._store = TurbineStore(connection, plan.turbine.id)
        self._view = View.of(self._store)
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
        """None, too, before the turbine's first calculation."""
        return effect_of(self._view.plan, self._stored, entry, self._totals_under) if self._view else None

    @cached_property
    def _histories(self) -> dict[str, list[LogbookEvent]]:
        return histories(self._connection, self._plan.turbine.id)

    def _totals_under(self, logbook: Sequence[Entry]) -> Totals:
        """One side of every entry's effect is the logbook as it stands."""
        agreed = tuple(each for each in logbook if each.state == "agreed")
        if agreed not in self._totals:
            self._totals[agreed] = totals_under(self._view.plan if self._view else self._plan, agreed, self._store)
        return self._totals[agreed]


_COLUMNS = (
    *("id", "from", "to", "action", "state", "reason", "author"),
    *("time_class", "source", "shift_seconds", "subject", "agreed_by"),
)


def logbook_csv(entries: Iterable[Entry]) -> str:
    text = StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(_COLUMNS)
    for entry in entries:
        fields = entry.model_dump(mode="json") | {"agreed_by": "; ".join(entry.agreed_by)}
        writer.writerow(guarded(cell) if isinstance(cell, str) else cell for cell in map(fields.get, _COLUMNS))
    return text.getvalue()

"""The logbook in the service: add entries, and list them with their history and effect."""

import csv
from collections.abc import Collection, Iterable, Sequence
from datetime import datetime
from functools import cached_property
from io import StringIO

from pydantic import BaseModel, Field

from ingest.files.logbook_table import escape_formula
from service.decisions.snapshot import Snapshot
from service.decisions.subjects import EntryDecision, EntryWithdrawal, entry_terms
from service.storage.history import Event, Kind, Step
from stream_calc.effects import DurationEffect, DurationFigures, Effect, effect_of
from stream_calc.logbook import NEEDS_A_PERIOD, OPEN_END, Entry, Proposal
from stream_calc.plan import Plan
from stream_calc.running.step import totals_under
from stream_calc.segments.proposed import is_from_an_alert
from stream_calc.segments.totals import Totals
from stream_calc.times import overlap, to_datetime

_COLUMNS = (
    *("id", "from", "to", "action", "state", "reason", "author"),
    *("time_class", "source", "shift_seconds", "subject", "agreed_by"),
)


def with_next_ids(test: Snapshot, rows: Iterable[Entry]) -> list[Entry]:
    """The rows under the logbook's next numbers. Where the plan names parties, none starts as agreed."""
    last = sum(each.id.isdigit() for each in test.stored_entries)
    return [
        row.model_copy(
            update={
                "id": str(number),
                "state": "proposed" if test.parties and row.state == "agreed" else row.state,
                "agreed_by": (),
            }
        )
        for number, row in enumerate(rows, last + 1)
    ]


def proposal_events(test: Snapshot, entries: Iterable[Entry], by: str) -> list[Event]:
    """The events that bring each of these new entries to its state."""

    def event(kind: Kind, step: Step, entry: Entry) -> Event:
        terms, holds, json = entry_terms(entry), step != "proposed", entry.model_dump_json()
        return Event(kind, entry.id, step, test.event_time_ms, by, holds=holds, terms=terms, entry=json)

    found = []
    for each in entries:
        found.append(event("entry", "proposed", each.model_copy(update={"state": "proposed"})))
        if each.state == "agreed":
            found.append(event("entry", "agreed", each.model_copy(update={"agreed_by": (by,)})))
        elif each.state == "withdrawn":
            found.append(event("entry_withdrawal", "done", each))
    return found


def not_in_logbook(test: Snapshot, rows: Iterable[Entry]) -> list[Entry]:
    """The rows whose action, period and reason no entry has, whatever its author and state."""
    known, new = set(map(_content, test.stored_entries)), []
    for row in rows:
        if _content(row) not in known:
            known.add(_content(row))
            new.append(row)
    return new


def repeated_by(test: Snapshot, new: Entry) -> Entry | None:
    """The stored entry that `new` duplicates, as after a retry. None if a later entry has overridden that one."""
    for each in reversed(test.stored_entries):
        if each.state != "withdrawn" and each.action == new.action:
            if (_content(each), each.author) == (_content(new), new.author):
                return each
            if each.action in ("time_class", "clock_shift") and overlap(each.span, new.span):
                break
    return None


def _content(entry: Entry) -> tuple[object, ...]:
    return (*(getattr(entry, name) for name in Proposal.model_fields), *entry.reason.split())


class LogbookEvent(BaseModel):
    event: str = Field(
        description="`proposed`, `agreed`, `declined`, `remarked` or `withdrawn`. On the way to a withdrawal: "
        "`withdrawal_proposed`, `withdrawal_agreed` or `withdrawal_declined`."
    )
    time: datetime
    author: str | None = None
    party: str | None = Field(default=None, description="The party for which the author acted.")
    reason: str | None = None

    @classmethod
    def of(cls, event: Event) -> "LogbookEvent":
        name: str = event.step
        if event.kind == "entry_withdrawal" and event.step != "remarked":
            name = "withdrawn" if event.holds else f"withdrawal_{event.step}"
        return cls(
            event=name, time=to_datetime(event.time_ms), author=event.author, party=event.party, reason=event.reason
        )


class ShownEntry(Entry):
    awaiting: list[str] = Field(description="The parties that have yet to consent: to its withdrawal, if one waits.")
    withdrawing: bool = Field(description="Its withdrawal has been asked for, and waits.")
    history: list[LogbookEvent] = Field(description="Empty for a sensor's proposal on which nobody has acted.")
    effect: DurationEffect | Effect | None = Field(description="Null for an action that moves none of these figures.")


class LogbookView:
    """Shows one turbine's entries, with those that sensors propose."""

    def __init__(self, test: Snapshot) -> None:
        self._test = test
        self._totals: dict[tuple[Entry, ...], Totals] = {}

    def shown(self, entry_id: str) -> ShownEntry:
        decision, withdrawal = EntryDecision(self._test, entry_id), EntryWithdrawal(self._test, entry_id)
        return ShownEntry(
            **dict(decision.entry) | ({} if decision.is_stored else {"agreed_by": tuple(decision.agreed_by)}),
            awaiting=(withdrawal if withdrawal.is_waiting else decision).awaiting,
            withdrawing=withdrawal.is_waiting,
            history=[LogbookEvent.of(each) for each in self._test.events_of(entry_id, "entry", "entry_withdrawal")],
            effect=self.effect(decision.entry),
        )

    def effect(self, entry: Entry) -> DurationEffect | Effect | None:
        """How the entry changes the results. None before the first calculation, or if it can change no figure."""
        test = self._test
        if test.view is None:
            return None
        if entry.action != "major_failure":
            found = effect_of(test.view.plan, test.stored_entries, entry, self._totals_under)
            if found and self._is_ter_withheld:
                # Only the whole results tell whether the entry ends the mismatch.
                found.with_entry.ter = self._figures_if(entry, "agreed").ter
                found.without_entry.ter = self._figures_if(entry, "withdrawn").ter
            return found
        return DurationEffect(
            with_entry=self._figures_if(entry, "agreed"), without_entry=self._figures_if(entry, "withdrawn")
        )

    @cached_property
    def _is_ter_withheld(self) -> bool:
        return bool(self._test.view and self._test.view.results(self._test.now_ms).mismatches)

    def _figures_if(self, entry: Entry, state: str) -> DurationFigures:
        figures = self._test.current.with_entries([entry.model_copy(update={"state": state})]).figures(
            self._test.now_ms
        )
        return DurationFigures(**dict(figures) | {"valid_hours": figures.valid_hours or 0})

    def _totals_under(self, logbook: Sequence[Entry]) -> Totals:
        """Cached, because every entry's effect is measured against the same current logbook."""
        view = self._test.view
        counted = tuple(each for each in logbook if each.state == "agreed" or is_from_an_alert(each))
        if counted not in self._totals:
            self._totals[counted] = totals_under(view.plan if view else self._test.plan, counted, self._test.store)
        return self._totals[counted]


def logbook_csv(entries: Collection[Entry], plan: Plan) -> str:
    """In a farm each row names its turbine, since `analyse` applies a row that names none to all of them."""
    text = StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    columns = (*_COLUMNS, "category", "turbine") if plan.farm or any(each.category for each in entries) else _COLUMNS
    writer.writerow(columns)
    for entry in entries:
        fields = entry.model_dump(mode="json") | {"agreed_by": "; ".join(entry.agreed_by), "turbine": plan.turbine.id}
        if entry.to == OPEN_END and entry.action in NEEDS_A_PERIOD:
            fields["to"] = ""
        writer.writerow(escape_formula(cell) if isinstance(cell, str) else cell for cell in map(fields.get, columns))
    return text.getvalue()

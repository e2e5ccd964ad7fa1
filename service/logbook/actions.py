"""Propose, agree and withdraw logbook entries, for the party that the caller speaks for."""

from collections.abc import Collection, Sequence

from sqlalchemy import Connection

from service.access.credentials import Caller
from service.access.policy import spelling
from service.errors import Problem
from service.storage.logbook import EventKind, LogbookEvent, append, entries, take_turn
from stream_calc.logbook import Entry, Proposal
from stream_calc.times import SECOND_MS, to_datetime


def party_of(parties: Sequence[str], caller: Caller, claimed: str | None, token_names: Collection[str]) -> str:
    """A named token speaks for the party of that name alone, and no other token speaks for that party."""
    by_name = {spelling(party): party for party in parties}
    listed = " or ".join(f'"{party}"' for party in parties)
    if caller.name:
        party = by_name.get(spelling(caller.name))
        if party is None:
            raise Problem(403, f'The token "{caller.name}" is no party to this test. Only {listed} can agree.')
        if claimed and by_name.get(spelling(claimed), party) != party:
            raise Problem(403, f'The token "{caller.name}" cannot agree for "{claimed}".')
        return party
    party = by_name.get(spelling(claimed or ""))
    if party is None:
        raise Problem(422, f"The plan names parties, so say which one agrees: give `party` as {listed}.")
    if spelling(party) in map(spelling, token_names):
        raise Problem(403, f'"{party}" has a token of its own, and agrees only with that.')
    return party


class Book:
    """One turbine's logbook. Nothing is stored before `save`."""

    def __init__(self, connection: Connection, turbine_id: str, parties: Sequence[str], now_ms: int) -> None:
        self._connection, self._turbine_id, self._parties = connection, turbine_id, parties
        self._now = to_datetime(now_ms - now_ms % SECOND_MS)
        take_turn(connection, turbine_id)
        self.entries = {entry.id: entry for entry in entries(connection, turbine_id)}
        self._numbered = sum(map(str.isdigit, self.entries))
        self._gists = set(map(_gist, self.entries.values()))
        self._events: list[tuple[LogbookEvent, Entry]] = []

    def propose(self, entry: Entry, by: str) -> Entry:
        """It gets the next number. Where the plan names parties, it cannot come already agreed."""
        self._numbered += 1
        result = self.adopt(entry.model_copy(update={"id": str(self._numbered)}), by)
        if entry.state == "withdrawn":
            return self.withdraw(result, by, None)
        return self.agree(result, by, None, None) if entry.state == "agreed" and not self._parties else result

    def holds_the_like(self, entry: Entry) -> bool:
        """Whether some entry says the same for the same reason, whoever wrote it and whatever became of it."""
        return _gist(entry) in self._gists

    def adopt(self, entry: Entry, by: str) -> Entry:
        """Store a proposal under the id that it has."""
        return self._record("proposed", entry.model_copy(update={"state": "proposed", "agreed_by": ()}), by)

    def agree(self, entry: Entry, by: str | None, party: str | None, reason: str | None) -> Entry:
        """It is agreed once each of the parties has said so. Saying so twice changes nothing."""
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
        self._gists.add(_gist(entry))
        return entry


def _gist(entry: Entry) -> tuple[object, ...]:
    return (*(getattr(entry, name) for name in Proposal.model_fields), *entry.reason.split())

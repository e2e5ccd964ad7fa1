"""Record the parties' consent to a decision, or their refusal. It holds once each party has consented."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from pydantic import BaseModel, Field

from service.access.policy import Access, Caller, author_of, normalised_name, party_of
from service.decisions.effects import ResultChange, fingerprint
from service.decisions.history import Describer
from service.decisions.plan_changes import CurveChange
from service.decisions.snapshot import Snapshot
from service.decisions.subjects import SUBJECTS, DecisionState, Subject
from service.errors import Problem
from service.storage.database import Database
from service.storage.history import DecisionKind, Event, Step
from service.storage.plans import lock_turbines
from stream_calc.logbook import Entry
from stream_calc.times import to_datetime


@dataclass(frozen=True)
class Requester:
    """The caller, with the name and the party that the request claims."""

    access: Access
    caller: Caller
    author: str | None = None
    party: str | None = None

    @property
    def name(self) -> str | None:
        return author_of(self.access, self.caller, self.author or self.party)

    def party_among(self, parties: Sequence[str]) -> str:
        return party_of(parties, self.caller, self.party or self.author, self.access.operator_names)

    def party_if_any(self, parties: Sequence[str]) -> str | None:
        """None for somebody who is no party and does not claim to be one."""
        is_named = normalised_name(self.caller.name or self.author or "") in map(normalised_name, parties)
        return self.party_among(parties) if parties and (self.party or is_named) else None

    def check_may_decline(self, subject: Subject) -> None:
        """Raise unless the requester is a party or the proposer. The shared token may, if no party has its own."""
        parties, with_tokens = subject.parties, set(map(normalised_name, self.access.operator_names))
        is_trusted = self.caller.name is None and with_tokens.isdisjoint(map(normalised_name, parties))
        is_proposer = normalised_name(self.name or "") == normalised_name(subject.proposer or "")
        if parties and not (self.party_if_any(parties) or is_trusted or (is_proposer and self.name)):
            raise Problem(403, "Only a party, or whoever proposed it, can turn this down.")


class Remark(BaseModel):
    time: datetime
    author: str | None
    reason: str


class Decision(BaseModel):
    kind: DecisionKind
    id: str = Field(description="The entry's id, or the number of the import, plan version or retirement.")
    state: DecisionState = Field(description="`void` can no longer be agreed.")
    title: str
    details: list[str] = Field(description="An entry's period and reason, a file's rows, or a plan's changes.")
    proposed_by: str | None
    agreed_by: list[str]
    awaiting: list[str] = Field(description="The parties that have yet to consent.")
    remarks: list[Remark]

    @classmethod
    def of(cls, subject: Subject, describer: Describer | None = None) -> "Decision":
        words = (describer or Describer(subject.test)).of(subject.kind, subject.id, subject.terms)
        return cls(
            kind=subject.kind,
            id=subject.id,
            state=subject.state,
            title=words.title,
            details=[*words.details, *subject.cautions],
            proposed_by=subject.proposer,
            agreed_by=subject.agreed_by,
            awaiting=subject.awaiting,
            remarks=[
                Remark(time=to_datetime(each.time_ms), author=each.author, reason=each.reason)
                for each in subject.events
                if each.reason
            ],
        )


class DecisionWithEffect(Decision):
    effect: ResultChange | None = Field(description="Null if it is not open, or no figure can be given.")
    curves: list[CurveChange]
    shown: str = Field(description="Send this with a consent, and it is refused if the terms or the effect have moved.")

    @classmethod
    def of(cls, subject: Subject, describer: Describer | None = None) -> "DecisionWithEffect":
        describer, effect = describer or Describer(subject.test), _effect_of(subject)
        curves = describer.of(subject.kind, subject.id, subject.terms).curves
        return cls(
            **dict(Decision.of(subject, describer)),
            effect=effect,
            curves=curves,
            shown=_fingerprint_of(subject, effect),
        )


def _effect_of(subject: Subject) -> ResultChange | None:
    scenario = subject.scenario_if_agreed() if subject.state == "open" else None
    return subject.test.effect_of(scenario) if scenario else None


def _fingerprint_of(subject: Subject, effect: ResultChange | None) -> str:
    """A hash of what a party is shown, so that a consent can be refused if that has changed."""
    return fingerprint([subject.kind, subject.id, subject.terms, effect and effect.model_dump(mode="json")])


def _decisions_in_force(test: Snapshot) -> int:
    return sum(each.holds for each in test.events)


def consent(
    database: Database,
    turbine_id: str,
    kind: DecisionKind,
    subject_id: str,
    requester: Requester,
    reason: str | None = None,
    shown: str | None = None,
) -> bool:
    """Record the requester's consent, and say whether that made the decision hold.

    Somebody who is no party can only ask for a withdrawal. A repeat changes nothing, but a new remark is kept.
    """
    with database.reading() as connection:  # the effect may take long, so it is calculated before the lock
        unlocked = SUBJECTS[kind](Snapshot(connection, turbine_id), subject_id)
        is_new = _step_of(unlocked, requester)[0] != "remarked"
        effect = _effect_of(unlocked) if is_new else None
        in_force = _decisions_in_force(unlocked.test)
    with database.writing() as connection:
        if kind == "retirement":  # before the turbine's own lock, as a worker takes them
            lock_turbines(connection)
        subject = SUBJECTS[kind](Snapshot.locked(connection, turbine_id), subject_id)
        step, party = _step_of(subject, requester)
        event = _event(subject, step, requester, party, reason)
        if step == "remarked":
            _record_remark(subject, event)
            return False
        if shown and (shown != _fingerprint_of(subject, effect) or in_force != _decisions_in_force(subject.test)):
            raise Problem(409, "The figures have moved since they were shown, so nothing was recorded. Look again.")
        holds = step == "done" or (step == "agreed" and set(subject.awaiting) <= {party})
        if not (holds and subject.is_withdrawal):
            _take_back_contrary_consent(subject, requester, party)
        signer = party if subject.parties else event.author
        entry = subject.apply(list(dict.fromkeys([*subject.agreed_by, *([signer] if signer else [])])), holds)
        figures = effect.model_dump(mode="json") if effect else None
        subject.test.append([event._replace(holds=holds, effect=figures, entry=_entry_json(entry))])
        return holds


def _record_remark(subject: Subject, event: Event) -> None:
    """Keep the event only if it has a reason that its author has not given before."""
    given = {(each.author, each.reason) for each in subject.test.events_of(subject.id, subject.kind)}
    if event.reason and (event.author, event.reason) not in given:
        subject.test.append([event])


def _take_back_contrary_consent(subject: Subject, requester: Requester, party: str | None) -> None:
    """A party cannot agree both to a proposal and to its withdrawal, so the earlier of the two is declined."""
    contrary = subject.contrary_decision
    if contrary and contrary.state == "open" and party in contrary.agreed_by:
        contrary.test.append([_declined(contrary, requester, party, None)])


def _step_of(subject: Subject, requester: Requester) -> tuple[Step, str | None]:
    """What the requester's consent amounts to, and for which party. Raises `Problem` if it cannot be given."""
    parties = subject.parties
    if subject.is_withdrawal:
        party = requester.party_if_any(parties or subject.test.parties)
    else:
        party = requester.party_among(parties) if parties else None
    name = requester.name
    if subject.state == "void":
        raise Problem(409, subject.void_reason)
    if subject.state == "holds":
        return "remarked", party
    if subject.may_decide_alone(name, requester.caller.name):
        if subject.is_withdrawal and subject.contrary_decision and subject.contrary_decision.state == "open":
            requester.check_may_decline(subject.contrary_decision)
        return "done" if subject.is_withdrawal else "agreed", party
    if party is None:
        return "remarked" if subject.is_waiting else "proposed", None
    # If the list of parties has shrunk, all may have consented already. Then a repeat makes it hold.
    return "remarked" if subject.awaiting and party not in subject.awaiting else "agreed", party


def decline(
    database: Database,
    turbine_id: str,
    kind: DecisionKind,
    subject_id: str,
    requester: Requester,
    reason: str | None = None,
) -> None:
    """Turn a proposal down. An entry or an upload is thereby withdrawn; anything else loses its consents."""
    with database.writing() as connection:
        subject = SUBJECTS[kind](Snapshot.locked(connection, turbine_id), subject_id)
        if subject.state == "holds":
            raise Problem(409, "It already holds, so it can no longer be declined.")
        requester.check_may_decline(subject)
        party, withdrawal = requester.party_if_any(subject.parties), subject.withdrawal_if_declined
        if subject.is_waiting and withdrawal:
            entry = withdrawal.apply([], True)
            event = _event(withdrawal, "done", requester, party, reason)
            subject.test.append([event._replace(holds=True, entry=_entry_json(entry))])
        elif subject.is_waiting:
            subject.test.append([_declined(subject, requester, party, reason)])


def _declined(subject: Subject, requester: Requester, party: str | None, reason: str | None) -> Event:
    entry = subject.apply([], False) if subject.agreed_by else None
    return _event(subject, "declined", requester, party, reason)._replace(entry=_entry_json(entry))


def _event(subject: Subject, step: Step, requester: Requester, party: str | None, reason: str | None) -> Event:
    time_ms = subject.test.event_time_ms
    return Event(subject.kind, subject.id, step, time_ms, requester.name, party, reason, terms=subject.terms)


def _entry_json(entry: Entry | None) -> str | None:
    return entry.model_dump_json() if entry else None

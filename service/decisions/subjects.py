"""The things that people decide: for each, whose consent it needs, what it would change, and how it comes to hold."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, ClassVar, Literal, TypeAlias

from service.access.policy import normalised_name
from service.decisions.effects import Scenario, StoreWithoutImport, StoreWithUpload
from service.decisions.snapshot import Snapshot
from service.errors import Problem
from service.intake.trial_reading import StoreAfterRereading, sources_read_again
from service.storage.alerts import resolve_all
from service.storage.history import DecisionKind, Event
from service.storage.imports import Import, set_import_state
from service.storage.plans import can_retire, put_into_force, retire, stored_plan
from stream_calc.logbook import Entry
from stream_calc.plan import Plan
from stream_calc.segments.proposed import is_from_an_alert

DecisionState: TypeAlias = Literal["open", "holds", "void"]
"""`open` can still be agreed, `holds` is in force, and `void` can no longer be agreed."""
_OUTCOME_FIELDS = {"state", "agreed_by"}


def entry_terms(entry: Entry) -> dict[str, Any]:
    return entry.model_dump(mode="json", exclude=_OUTCOME_FIELDS)


def import_terms(upload: Import) -> dict[str, Any]:
    terms = {name: getattr(upload, name) for name in ("name", "source", "author", "total", "first_ms", "last_ms")}
    return terms | ({"replaces": upload.replaces} if upload.replaces else {})


class Subject(ABC):
    """One thing to decide, as a snapshot shows it."""

    kind: ClassVar[DecisionKind]
    is_withdrawal: ClassVar[bool] = False
    void_reason: ClassVar[str] = ""
    """Why it can no longer be agreed."""

    def __init__(self, test: Snapshot, subject_id: str) -> None:
        self.test, self.id = test, subject_id

    @property
    @abstractmethod
    def state(self) -> DecisionState: ...

    @property
    @abstractmethod
    def terms(self) -> dict[str, Any]:
        """The decision's content. A consent counts only while the terms are those that it was given to."""

    @abstractmethod
    def scenario_if_agreed(self) -> Scenario | None:
        """The test as it would be if this held. None if no figure can move."""

    @abstractmethod
    def apply(self, agreed_by: Sequence[str], holds: bool) -> Entry | None:
        """Act on these consents. A changed logbook entry is returned, for the caller to store with its event."""

    @property
    def parties(self) -> Sequence[str]:
        """The parties whose consent it needs."""
        return self.test.parties

    @property
    def cautions(self) -> list[str]:
        """What a party must know besides the effect."""
        return []

    def may_decide_alone(self, name: str | None, token_name: str | None) -> bool:
        """Whether this person may do it without the parties."""
        return not self.parties

    @property
    def contrary_decision(self) -> "Subject | None":
        """Its opposite: an entry's withdrawal, say. Consenting to one takes back a consent to the other."""
        return None

    @property
    def withdrawal_if_declined(self) -> "Subject | None":
        """The withdrawal that declining it carries out. None if it only loses the consents given so far."""
        return None

    @cached_property
    def events(self) -> list[Event]:
        """Its events since it was last declined, on its present terms."""
        every = self.test.events_of(self.id, self.kind)
        start = max((place + 1 for place, each in enumerate(every) if each.step == "declined"), default=0)
        return [each for each in every[start:] if self._has_the_same_terms(each)]

    def _has_the_same_terms(self, event: Event) -> bool:
        return True

    @property
    def agreed_by(self) -> list[str]:
        return list(dict.fromkeys(each.party for each in self.events if each.step == "agreed" and each.party))

    @property
    def awaiting(self) -> list[str]:
        agreed = set(map(normalised_name, self.agreed_by))
        return [party for party in self.parties if normalised_name(party) not in agreed] if self.state == "open" else []

    @property
    def is_waiting(self) -> bool:
        """Anything can be withdrawn, so a withdrawal waits only once somebody has asked for it."""
        return self.state == "open" and (bool(self.events) or not self.is_withdrawal)

    @property
    def proposer(self) -> str | None:
        return self.events[0].author if self.events else None


class _EntrySubject(Subject, ABC):
    def __init__(self, test: Snapshot, subject_id: str) -> None:
        super().__init__(test, subject_id)
        if subject_id not in test.entries:
            raise Problem(404, f'The logbook of {test.turbine_id} has no entry "{subject_id[:80]}".')
        self.entry = test.entries[subject_id]
        self.is_from_sensor = is_from_an_alert(self.entry)
        self.is_stored = any(each.entry for each in test.events_of(subject_id, "entry", "entry_withdrawal"))
        # A sensor's proposal grows with its alert. The parties decide on the period that the first of them saw.
        if not self.is_stored and (earlier := test.events_of(subject_id, self.kind)):
            last = earlier[-1]
            seen = Entry.model_validate((last.terms or {}) | {"state": self.entry.state})
            if last.step != "declined" and seen.to <= self.entry.to:
                self.entry = seen

    def _has_the_same_terms(self, event: Event) -> bool:
        return event.terms is None or event.terms["to"] == self.terms["to"]

    @cached_property
    def terms(self) -> dict[str, Any]:
        return entry_terms(self.entry)

    def _scenario_in_state(self, state: str) -> Scenario | None:
        changed = self.entry.model_copy(update={"state": state})
        return None if changed.action == "note" else self.test.current.with_entries([changed])


class EntryDecision(_EntrySubject):
    kind = "entry"
    void_reason = "It was withdrawn, and stays so. Propose it again as a new entry."

    @property
    def state(self) -> DecisionState:
        return "open" if self.entry.state == "proposed" else "holds" if self.entry.state == "agreed" else "void"

    def scenario_if_agreed(self) -> Scenario | None:
        return self._scenario_in_state("agreed")

    def apply(self, agreed_by: Sequence[str], holds: bool) -> Entry | None:
        # A sensor's proposal is stored only once it holds, or it would outlive an alert that is retracted.
        if not (holds or self.is_stored):
            return None
        return self.entry.model_copy(update={"state": "agreed" if holds else "proposed", "agreed_by": tuple(agreed_by)})

    @property
    def contrary_decision(self) -> Subject:
        return EntryWithdrawal(self.test, self.id)

    @property
    def withdrawal_if_declined(self) -> Subject | None:
        return None if self.is_from_sensor else self.contrary_decision


class EntryWithdrawal(_EntrySubject):
    """Withdrawing an entry, or dismissing a sensor's proposal."""

    kind = "entry_withdrawal"
    is_withdrawal = True

    @property
    def state(self) -> DecisionState:
        return "holds" if self.entry.state == "withdrawn" else "open"

    @property
    def _affects_results(self) -> bool:
        """A person's proposal moves no result until it is agreed. A sensor's keeps its period pending."""
        return self.is_from_sensor or self.entry.state == "agreed"

    @property
    def parties(self) -> Sequence[str]:
        return self.test.parties if self._affects_results else ()

    def scenario_if_agreed(self) -> Scenario | None:
        return self._scenario_in_state("withdrawn") if self._affects_results else None

    def apply(self, agreed_by: Sequence[str], holds: bool) -> Entry | None:
        return self.entry.model_copy(update={"state": "withdrawn"}) if holds else None

    @property
    def contrary_decision(self) -> Subject:
        return EntryDecision(self.test, self.id)


class _ImportSubject(Subject, ABC):
    def __init__(self, test: Snapshot, subject_id: str) -> None:
        super().__init__(test, subject_id)
        if subject_id not in test.imports:
            raise Problem(404, f"{test.turbine_id} has no import {subject_id[:80]}.")
        self.upload = test.imports[subject_id]

    @property
    def terms(self) -> dict[str, Any]:
        return import_terms(self.upload)


class ImportDecision(_ImportSubject):
    """Letting an upload count. The import that it replaces, if any, is withdrawn in the same step."""

    kind = "import"
    void_reason = "It was withdrawn, or did not arrive whole. Upload the file again."

    @property
    def state(self) -> DecisionState:
        if self.upload.state == "proposed":
            return "open"
        is_incomplete = self.upload.state == "failed" and not any(each.holds for each in self.events)
        return "void" if is_incomplete or self.upload.state in ("withdrawing", "withdrawn") else "holds"

    def scenario_if_agreed(self) -> Scenario:
        return self.test.current.with_rows(StoreWithUpload(self.test.connection, self.upload))

    def apply(self, agreed_by: Sequence[str], holds: bool) -> None:
        if holds:
            set_import_state(self.test.connection, self.upload, "storing")
            if self.replaced and self.replaced.state == "open":
                self.replaced.apply(agreed_by, holds)

    @property
    def replaced(self) -> "ImportWithdrawal | None":
        return ImportWithdrawal(self.test, str(self.upload.replaces)) if self.upload.replaces else None

    @property
    def contrary_decision(self) -> Subject:
        return ImportWithdrawal(self.test, self.id)

    @property
    def withdrawal_if_declined(self) -> Subject:
        return self.contrary_decision


class ImportWithdrawal(_ImportSubject):
    kind = "import_withdrawal"
    is_withdrawal = True

    @property
    def state(self) -> DecisionState:
        return "holds" if self.upload.state in ("withdrawing", "withdrawn") else "open"

    @property
    def parties(self) -> Sequence[str]:
        return () if self.upload.state == "proposed" else self.test.parties

    def may_decide_alone(self, name: str | None, token_name: str | None) -> bool:
        """Until the plan is agreed, people may withdraw their own imports. One with no author is the shared token's."""
        author = self.upload.author
        is_own = normalised_name(author) == normalised_name(name or "") if author else token_name is None
        return not self.parties or (is_own and not self.test.is_plan_agreed)

    def scenario_if_agreed(self) -> Scenario | None:
        if self.upload.state == "proposed":
            return None
        return self.test.current.with_rows(StoreWithoutImport(self.test.connection, self.upload))

    def apply(self, agreed_by: Sequence[str], holds: bool) -> None:
        if holds:
            set_import_state(self.test.connection, self.upload, "withdrawing")

    @property
    def contrary_decision(self) -> Subject:
        return ImportDecision(self.test, self.id)


class PlanDecision(Subject):
    """Agreeing the version in force for the first time, or a later version that waits."""

    kind = "plan"
    void_reason = "The plan's file has changed since. Look at its newest version."

    def __init__(self, test: Snapshot, subject_id: str) -> None:
        super().__init__(test, subject_id)
        if not test.events_of(subject_id, "plan"):
            raise Problem(404, f"The plan of {test.turbine_id} has no version {subject_id[:80]}.")
        self.version = int(subject_id)

    @cached_property
    def plan(self) -> Plan:
        return stored_plan(self.test.connection, self.test.turbine_id, self.version)

    @property
    def state(self) -> DecisionState:
        test = self.test
        if self.version == test.version:
            return "holds" if test.is_plan_agreed or not test.parties else "open"
        return "open" if self.version == test.proposed_version else "void"

    @property
    def terms(self) -> dict[str, Any]:
        return {"version": self.version}

    @property
    def parties(self) -> Sequence[str]:
        """Those of both versions, since joining the parties or leaving them needs consent too."""
        both = (*self.test.parties, *self.plan.test.parties)
        return list({normalised_name(party): party for party in both}.values())

    @property
    def cautions(self) -> list[str]:
        sources = sources_read_again(self.test.plan, self.plan) if self.state == "open" else []
        return [f"Earlier messages of the source {name} will be read again." for name in sources]

    def scenario_if_agreed(self) -> Scenario:
        scenario = self.test.current._replace(plan=self.plan)
        if not (sources := sources_read_again(self.test.plan, self.plan)):
            return scenario
        store = StoreAfterRereading(self.test.connection, self.plan, sources, self.test.now_ms)
        return scenario._replace(store=store, stale=[*scenario.stale, *store.spans])

    def apply(self, agreed_by: Sequence[str], holds: bool) -> None:
        if holds:
            put_into_force(self.test.connection, self.plan, self.version)


class Retirement(Subject):
    """Retiring the turbine. It needs consent because messages are ignored meanwhile, which could hide poor periods.

    A turbine returns when its plan does, so its retirements are numbered.
    """

    kind = "retirement"
    is_withdrawal = True
    void_reason = "A plan file still has this turbine's id. Remove that file first."

    def __init__(self, test: Snapshot, subject_id: str) -> None:
        super().__init__(test, subject_id)
        if subject_id != self.next_id(test) and not test.events_of(subject_id, self.kind):
            raise Problem(404, f"{test.turbine_id} has no retirement {subject_id[:80]}.")

    @classmethod
    def next_id(cls, test: Snapshot) -> str:
        return str(1 + sum(each.kind == cls.kind and each.holds for each in test.events))

    @property
    def state(self) -> DecisionState:
        """If the file returns meanwhile, a request stays open, so that a party can still take its consent back."""
        if self.id != self.next_id(self.test):
            return "holds"
        return "open" if self.events or can_retire(self.test.connection, self.test.turbine_id) else "void"

    @property
    def terms(self) -> dict[str, Any]:
        return {}

    @property
    def parties(self) -> Sequence[str]:
        return self.test.parties if self.test.is_plan_agreed else ()

    def scenario_if_agreed(self) -> None:
        return None

    def apply(self, agreed_by: Sequence[str], holds: bool) -> None:
        if holds:
            if not can_retire(self.test.connection, self.test.turbine_id):
                raise Problem(409, self.void_reason)
            retire(self.test.connection, self.test.turbine_id)
            resolve_all(self.test.connection, self.test.turbine_id)


SUBJECTS: dict[DecisionKind, type[Subject]] = {
    "entry": EntryDecision,
    "entry_withdrawal": EntryWithdrawal,
    "import": ImportDecision,
    "import_withdrawal": ImportWithdrawal,
    "plan": PlanDecision,
    "retirement": Retirement,
}


def waiting(test: Snapshot) -> Iterator[Subject]:
    """Everything that is proposed and does not hold yet."""
    asked = dict.fromkeys((each.kind, each.subject) for each in test.events)
    candidates: list[Subject] = [PlanDecision(test, str(test.proposed_version or test.version))]
    candidates += [Retirement(test, number) for kind, number in asked if kind == "retirement"]
    candidates += [ImportDecision(test, number) for number, each in test.imports.items() if each.state == "proposed"]
    candidates += [ImportWithdrawal(test, number) for kind, number in asked if kind == "import_withdrawal"]
    candidates += [EntryWithdrawal(test, each) for each in test.entries if ("entry_withdrawal", each) in asked]
    candidates += [EntryDecision(test, each) for each in test.entries]
    return (each for each in candidates if each.is_waiting)

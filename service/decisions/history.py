"""A test's history in words: who did what, when and why, and with what effect."""

from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple

from pydantic import BaseModel, Field

from service.decisions.effects import ResultChange
from service.decisions.plan_changes import CurveChange, changes_in_words, curve_changes
from service.decisions.snapshot import Snapshot
from service.storage.history import Event, Kind, Step, events
from service.storage.plans import PlanChange, PlanVersion, stored_plan_json, stored_versions
from stream_calc.logbook import OPEN_END, Entry
from stream_calc.times import SECOND_MS, to_datetime

_VERBS: dict[Step, str] = {
    "proposed": "proposed",
    "agreed": "agreed to",
    "declined": "declined",
    "remarked": "remarked on",
}


class Description(NamedTuple):
    title: str
    details: list[str]
    curves: list[CurveChange]


class Describer:
    """Puts one test's decisions into words. Times are in its site's zone."""

    def __init__(self, test: Snapshot) -> None:
        self._test = test
        self._by_version: dict[int, Description] = {}

    def of(self, kind: Kind, subject_id: str, terms: dict[str, Any]) -> Description:
        match kind:
            case "entry" | "entry_withdrawal":
                return self._of_entry(subject_id, terms, is_withdrawal=kind == "entry_withdrawal")
            case "import" | "import_withdrawal":
                return self._of_import(subject_id, terms, is_withdrawal=kind == "import_withdrawal")
            case "plan":
                return self.of_version(int(subject_id))
            case "retirement":
                details = ["A retired turbine shows no results, and takes no messages."]
                return Description("retiring the turbine", details, [])
            case "logbook_file":
                return Description(f"the logbook file {terms['name']}", [f"Entries added: {terms['added']:,}"], [])
            case "result":
                return Description(f"result {subject_id}", [f"TER {terms['ter']:.4f}"] if terms.get("ter") else [], [])

    def _of_entry(self, entry_id: str, terms: dict[str, Any], *, is_withdrawal: bool) -> Description:
        entry = Entry.model_validate(terms | {"state": "proposed"})
        if entry_id.isdigit():
            title = f"withdrawing entry {entry_id}" if is_withdrawal else f"entry {entry_id}"
        else:
            title = "dismissing a sensor's proposal" if is_withdrawal else "a sensor's proposal"
        return Description(title, [f"{entry.title}, {self._period(*entry.span)}: {entry.reason}"], [])

    def _of_import(self, number: str, terms: dict[str, Any], *, is_withdrawal: bool) -> Description:
        title = f"import {number}"
        if is_withdrawal:
            title = f"withdrawing {title}"
        elif replaced := terms.get("replaces"):
            title += f" in place of import {replaced}"
        period = f", {self._period(terms['first_ms'], terms['last_ms'])}" if terms["first_ms"] else ""
        by = f", uploaded by {terms['author']}" if terms["author"] else ""
        return Description(title, [f"{terms['name']}: {terms['total']:,} rows of {terms['source']}{period}{by}"], [])

    @cached_property
    def versions(self) -> dict[int, PlanVersion]:
        return {each.version: each for each in stored_versions(self._test.connection, self._test.turbine_id)}

    def of_version(self, version: int) -> Description:
        if version not in self._by_version:
            row, test = self.versions[version], self._test
            words = Description(f"version {version} of the plan", [], [])
            if row.based_on:
                old, new = (
                    stored_plan_json(test.connection, test.turbine_id, each) for each in (row.based_on, version)
                )
                changes = [PlanChange(**each) for each in row.changes]
                words = Description(words.title, changes_in_words(changes, old, new), curve_changes(changes, old, new))
            self._by_version[version] = words
        return self._by_version[version]

    def _period(self, from_ms: int, to_ms: int) -> str:
        start, end = (to_datetime(each).astimezone(self._test.plan.zone) for each in (from_ms, to_ms))
        clock = "%H:%M:%S" if start.second or end.second else "%H:%M"
        if end == OPEN_END:
            return f"from {start:%Y-%m-%d {clock}} until further notice"
        end_format = clock if start.date() == end.date() else f"%Y-%m-%d {clock}"
        return f"{start:%Y-%m-%d {clock}} to {end:{end_format}}"


class HistoryItem(BaseModel):
    number: int
    time: datetime
    kind: Kind
    subject: str = Field(description="The entry's id, or the number of the import, plan version or issued result.")
    step: Step
    author: str | None
    party: str | None = Field(description="The party for which the author acted.")
    reason: str | None
    holds: bool = Field(description="This put the decision into force.")
    text: str = Field(description="What was done, in words.")
    details: list[str]
    curves: list[CurveChange] = Field(description="The power curves that a version of the plan changed.")
    effect: ResultChange | None = Field(description="What it did, or for a consent, what was shown to the party.")


class PlanAgreement(BaseModel):
    version: int = Field(description="The version in force.")
    agreed: bool | None = Field(description="Whether every party has agreed it. Null if the plan names none.")
    proposed_version: int | None = Field(description="A later version, which waits for the parties' consent.")

    @classmethod
    def of(cls, test: Snapshot) -> "PlanAgreement":
        agreed = test.is_plan_agreed if test.parties else None
        return cls(version=test.version, agreed=agreed, proposed_version=test.proposed_version)

    @property
    def text(self) -> str:
        state = {None: "", True: ", agreed by the parties", False: ", not agreed by the parties"}[self.agreed]
        waiting = f". Version {self.proposed_version} waits for their consent" if self.proposed_version else ""
        return f"version {self.version}{state}{waiting}"


class History(BaseModel):
    """As a report and a bundle hold it."""

    plan: PlanAgreement
    items: list[HistoryItem]

    @classmethod
    def of(cls, test: Snapshot) -> "History":
        describer, every = Describer(test), events(test.connection, test.turbine_id, with_effects=True)
        return cls(
            plan=PlanAgreement.of(test),
            items=[_item(number, each, describer) for number, each in enumerate(every, 1)],
        )


def _item(number: int, event: Event, describer: Describer) -> HistoryItem:
    words = describer.of(event.kind, event.subject, event.terms or {})
    effect = event.effect
    if event.kind == "plan" and event.step == "done":  # it took effect at once, and was measured afterwards
        effect = describer.versions[int(event.subject)].moved
    # A version's changes are listed once, with the event that brought it.
    is_repeated = event.kind == "plan" and event.step not in ("proposed", "done")
    return HistoryItem(
        **{name: getattr(event, name) for name in ("kind", "subject", "step", "author", "party", "reason", "holds")},
        number=number,
        time=to_datetime(event.time_ms // SECOND_MS * SECOND_MS),
        text=_sentence(event, words.title),
        details=[] if is_repeated else words.details,
        curves=[] if is_repeated else words.curves,
        effect=effect,
    )


def _sentence(event: Event, title: str) -> str:
    who = event.author or "Somebody"
    if event.party and event.party.casefold() != who.casefold():
        who += f", for {event.party},"
    match event.kind, event.step:
        case "plan", "proposed" | "done" | "dropped" if event.author:
            outcome = {"proposed": "waits for consent", "done": "took effect", "dropped": "no longer waits"}
            return f"{who} saved the plan in the dashboard, and {title} {outcome[event.step]}."
        case "plan", "proposed":
            return f"The plan's file was changed. That proposed {title}."
        case "plan", "done":
            return f"The plan's file was {'read' if event.subject == '1' else 'changed'}, and {title} took effect."
        case "plan", "dropped":
            return f"The plan's file was changed back, and {title} no longer waits."
        case "import", "stored":
            return f"The rows of {title} were stored."
        case "entry", "proposed" if event.terms and event.terms["author"] != event.author:
            return f"{who} imported {title}, which bears the name of {event.terms['author']}."
        case "entry", "proposed" if not event.subject.isdigit():
            return "A sensor's alert proposed a rejection."
        case "retirement", "done":
            return f"{who} retired the turbine."
        case kind, "done":
            done = {"import": f"uploaded {title}", "logbook_file": f"imported {title}", "result": f"issued {title}"}
            undone = title.replace("withdrawing", "withdrew").replace("dismissing", "dismissed")
            return f"{who} {done.get(kind, undone)}."
    return f"{who} {_VERBS[event.step]} {title}." + (" It holds." if event.holds else "")

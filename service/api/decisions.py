"""Routes for what waits for the parties' consent, and for the history. Every consent goes through `Decider`."""

import asyncio
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from typing import Annotated

from fastapi import APIRouter, BackgroundTasks, Depends, Path, Query
from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import Connection

from service.access.policy import normalised_name
from service.api.dependencies import CallerDep, HealthDep, Page, PagingDep, ServiceDep, TurbineDep
from service.decisions.consent import Decision, DecisionWithEffect, Requester, consent, decline
from service.decisions.history import Describer, History, HistoryItem
from service.decisions.snapshot import Snapshot
from service.decisions.subjects import SUBJECTS, waiting
from service.health import fetch_health
from service.intake.uploads import store_upload
from service.state import Service
from service.storage.history import DecisionKind
from service.storage.imports import Import, StagedRows, imports_of, withdraw_import
from service.storage.plans import ServedTurbine, turbine_overview
from service.storage.proposed_rows import drop_proposed_rows, stage_proposed_rows
from stream_calc.logbook import Person, Text

router = APIRouter(prefix="/turbines/{id}", tags=["decisions"])

SubjectId = Annotated[str, Path(description="The entry's id, or the number of the import, plan version or retirement.")]

_WORKER_WAIT_S = 15
_POLL_S = 0.1


class DecisionRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    author: Person | None = Field(default=None, description="A named token's name is used instead.")
    reason: Text | None = None
    party: Person | None = Field(default=None, description="One of the plan's parties. By default the author.")
    shown: Person | None = Field(default=None, description="The decision's `shown`, to consent to exactly that.")


def announce(service: Service, turbine_id: str) -> None:
    """Have the results calculated, and open dashboards refreshed."""
    service.calculator.wake([turbine_id])
    service.live.status_changed(turbine_id)


async def pack_on_other_worker(service: Service, turbine_id: str) -> None:
    """The turbine's worker may have acknowledged rows that are only in its journal. Asking for health packs them."""
    if service.ask_other_worker and turbine_id not in service.turbines.own:
        turbine = await asyncio.to_thread(service.turbines.get, turbine_id)
        if turbine:
            await fetch_health(service, turbine, _WORKER_WAIT_S)


async def store_staged(
    service: Service, turbine: ServedTurbine, entry: Import, staged: StagedRows, resources: ExitStack
) -> None:
    pack = partial(pack_on_other_worker, service, turbine.id)
    await store_upload(service.database, service.intake, pack, turbine.plan, entry, staged, resources)


async def store_agreed(service: Service, turbine: ServedTurbine, entry: Import) -> None:
    """Move an agreed upload's rows into the raw record. Two processes may do so at once: each row is stored once."""
    with ExitStack() as held:
        staged = held.enter_context(StagedRows(entry.source))
        await asyncio.to_thread(stage_proposed_rows, service.database, entry, staged)
        await store_staged(service, turbine, entry, staged, held.pop_all())
    await asyncio.to_thread(drop_proposed_rows, service.database, entry)


@dataclass
class Decider:
    """Records the caller's consent or refusal, and carries out what then holds."""

    service: ServiceDep
    turbine: TurbineDep
    caller: CallerDep
    background_tasks: BackgroundTasks
    health: HealthDep

    async def agree(self, kind: DecisionKind, subject: str, body: DecisionRequest | None) -> None:
        given, database = body or DecisionRequest(), self.service.database
        holds = await asyncio.to_thread(
            consent, database, self.turbine.id, kind, subject, self._requester(given), given.reason, given.shown
        )
        if kind == "import" and holds:
            self.background_tasks.add_task(store_agreed, self.service, self.turbine, await self._import(subject))
        elif kind == "import_withdrawal":
            await self._finish_withdrawal(subject)
        elif kind == "plan" and holds:
            await self._wait_for_worker(int(subject))
        elif kind == "retirement" and holds:
            if self.turbine.id in (own := self.service.turbines.own):  # another worker notices within a second
                self.service.serve({name: each for name, each in own.items() if name != self.turbine.id})
            return
        announce(self.service, self.turbine.id)

    async def decline(self, kind: DecisionKind, subject: str, body: DecisionRequest | None) -> None:
        given, database = body or DecisionRequest(), self.service.database
        await asyncio.to_thread(decline, database, self.turbine.id, kind, subject, self._requester(given), given.reason)
        if kind == "import":
            await self._finish_withdrawal(subject)
        announce(self.service, self.turbine.id)

    async def decision(self, kind: DecisionKind, subject: str) -> Decision:
        return await self.service.read(
            lambda connection: Decision.of(SUBJECTS[kind](Snapshot(connection, self.turbine.id), subject))
        )

    def _requester(self, given: DecisionRequest) -> Requester:
        return Requester(self.service.access, self.caller, given.author, given.party)

    async def _import(self, number: str) -> Import:
        return await self.service.read(lambda connection: imports_of(connection, self.turbine.id, id=int(number))[0])

    async def _finish_withdrawal(self, number: str) -> None:
        entry = await self._import(number)
        if entry.state == "withdrawing":
            await asyncio.to_thread(withdraw_import, self.service.database, self.turbine.plan, entry)

    async def _wait_for_worker(self, version: int) -> None:
        """So that results which are asked for after the answer follow the agreed version."""

        def is_followed(connection: Connection) -> bool:
            own = self.service.turbines.own.get(self.turbine.id)
            return version == (own.version if own else turbine_overview(connection, self.turbine.id).plan_version)

        with suppress(TimeoutError):
            async with asyncio.timeout(_WORKER_WAIT_S):
                while not await self.service.read(is_followed):
                    await asyncio.sleep(_POLL_S)


DeciderDep = Annotated[Decider, Depends()]


@router.get("/decisions")
def list_waiting(
    service: ServiceDep,
    turbine: TurbineDep,
    paging: PagingDep,
    _: HealthDep,
    party: Annotated[Person | None, Query(description="Only what waits for this party.")] = None,
) -> Page[Decision]:
    """What is proposed and does not hold yet: the plan, uploads, withdrawals and logbook entries."""
    with service.database.reading() as connection:
        test = Snapshot(connection, turbine.id)
        found = [
            each for each in waiting(test) if not party or normalised_name(party) in map(normalised_name, each.awaiting)
        ]
        describer = Describer(test)
        return paging.page([Decision.of(each, describer) for each in paging.cut(found)], len(found))


@router.get("/decisions/{kind}/{subject}")
def show_a_decision(
    kind: DecisionKind, subject: SubjectId, service: ServiceDep, turbine: TurbineDep, _: HealthDep
) -> DecisionWithEffect:
    """What it would do to the results, whether or not anybody has asked for it yet. Nothing is stored."""
    with service.database.reading() as connection:
        return DecisionWithEffect.of(SUBJECTS[kind](Snapshot(connection, turbine.id), subject))


@router.post("/decisions/{kind}/{subject}/agree")
async def agree_a_decision(
    kind: DecisionKind, subject: SubjectId, decider: DeciderDep, body: DecisionRequest | None = None
) -> Decision:
    """Add the caller's consent. The last party's makes it hold."""
    await decider.agree(kind, subject, body)
    return await decider.decision(kind, subject)


@router.post("/decisions/{kind}/{subject}/decline")
async def decline_a_decision(
    kind: DecisionKind, subject: SubjectId, decider: DeciderDep, body: DecisionRequest | None = None
) -> Decision:
    """Turn it down. The consents given so far lapse, and no result moves."""
    await decider.decline(kind, subject, body)
    return await decider.decision(kind, subject)


@router.get("/history")
def history(service: ServiceDep, turbine: TurbineDep, paging: PagingDep, _: HealthDep) -> Page[HistoryItem]:
    """Who did what, when and why, and with what effect. Oldest first."""
    with service.database.reading() as connection:
        items = History.of(Snapshot(connection, turbine.id)).items
    return paging.page(paging.cut(items), len(items))

"""Routes for a turbine's plan and its earlier versions."""

from datetime import datetime
from typing import Annotated, Literal

from fastapi import APIRouter, Path
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from service.api.decisions import DeciderDep, DecisionRequest
from service.api.dependencies import Page, PagingDep, ServiceDep, TurbineDep
from service.decisions.effects import PlanEffect
from service.decisions.history import Describer
from service.decisions.plan_changes import CurveChange
from service.decisions.snapshot import Snapshot
from service.decisions.subjects import PlanDecision
from service.errors import Problem
from service.storage.plans import PlanChange, stored_plan
from stream_calc.plan import Plan
from stream_calc.times import to_datetime

router = APIRouter(prefix="/turbines/{id}/plan", tags=["plan"])


class Version(BaseModel):
    version: int
    stored: datetime
    state: Literal["in_force", "proposed", "replaced", "dropped"] = Field(description="`dropped` never was in force.")
    agreed_by: list[str]
    awaiting: list[str] = Field(description="The parties that have yet to agree it.")
    changes: list[PlanChange] = Field(description="From the version that was in force when this one was stored.")
    changes_in_words: list[str]
    curves: list[CurveChange] = Field(description="The power curves that differ.")
    moved: PlanEffect | None = Field(description="Null for the first version, and until the results have been rebuilt.")


class VersionInFull(Version):
    plan: Plan = Field(description="With every default, and the contents of the files that it names.")


class PlanDecisionRequest(DecisionRequest):
    version: int | None = Field(default=None, ge=1, le=10**8, description="Required once the plan has been edited.")


@router.get("")
def current_plan(service: ServiceDep, turbine: TurbineDep) -> VersionInFull:
    """The version in force."""
    return plan_version(service, turbine, turbine.version)


@router.get("/versions")
def plan_history(service: ServiceDep, turbine: TurbineDep, paging: PagingDep) -> Page[Version]:
    """Newest first."""
    with service.database.reading() as connection:
        test = Snapshot(connection, turbine.id)
        describer = Describer(test)
        numbers = list(describer.versions)
        return paging.page([_version(test, describer, each) for each in paging.cut(numbers)], len(numbers))


@router.get("/versions/{version}")
def plan_version(
    service: ServiceDep, turbine: TurbineDep, version: Annotated[int, Path(ge=1, le=10**9)]
) -> VersionInFull:
    with service.database.reading() as connection:
        test = Snapshot(connection, turbine.id)
        describer = Describer(test)
        if version not in describer.versions:
            raise Problem(
                404, f"The plan of {turbine.id} has no version {version}. Its newest is {max(describer.versions)}."
            )
        return VersionInFull(
            **dict(_version(test, describer, version)), plan=stored_plan(connection, turbine.id, version)
        )


@router.post("/agree")
async def agree_the_plan(decider: DeciderDep, body: PlanDecisionRequest | None = None) -> Version:
    """Add the caller's consent to a version. Once each party has agreed one, later edits and uploads need them too."""

    def meant(connection: Connection) -> int:
        test = Snapshot(connection, decider.turbine.id)
        if not test.parties:
            raise Problem(409, "The plan names no parties, so nobody has to agree it. List them in `test.parties`.")
        if body and body.version:
            return body.version
        if (newest := test.proposed_version or test.version) > 1:  # the file may have changed since it was looked at
            raise Problem(422, f"version: say which version of the plan you agree to. The newest is {newest}.")
        return newest

    def afterwards(connection: Connection) -> Version:
        test = Snapshot(connection, decider.turbine.id)
        return _version(test, Describer(test), version)

    version = await decider.service.read(meant)
    await decider.agree("plan", str(version), body)
    return await decider.service.read(afterwards)


def _version(test: Snapshot, describer: Describer, version: int) -> Version:
    row, words, decision = describer.versions[version], describer.of_version(version), PlanDecision(test, str(version))
    past = "replaced" if any(each.holds for each in test.events_of(str(version), "plan")) else "dropped"
    return Version(
        **row._asdict(),
        stored=to_datetime(row.stored_ms),
        state={test.version: "in_force", test.proposed_version: "proposed"}.get(version, past),
        agreed_by=decision.agreed_by,
        awaiting=decision.awaiting,
        changes_in_words=words.details,
        curves=words.curves,
    )

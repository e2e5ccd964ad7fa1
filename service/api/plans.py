"""Routes for a turbine's plan and its earlier versions."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Path
from pydantic import BaseModel, Field

from service.api.dependencies import Page, PagingDep, ServiceDep, TurbineDep
from service.errors import Problem
from service.plans.effects import PlanEffect
from service.storage.plans import PlanChange, PlanVersion, stored_plan, stored_versions
from stream_calc.plan import Plan
from stream_calc.times import to_datetime

router = APIRouter(prefix="/turbines/{id}/plan", tags=["plan"])


class Version(BaseModel):
    version: int
    stored: datetime
    changes: list[PlanChange] = Field(description="From the version before.")
    moved: PlanEffect | None = Field(description="Null for the first version, and until the results have been rebuilt.")


class VersionInFull(Version):
    plan: Plan = Field(description="With every default, and the contents of the files that it names.")


@router.get("")
def current_plan(service: ServiceDep, turbine: TurbineDep) -> VersionInFull:
    return plan_version(service, turbine, turbine.version)


@router.get("/versions")
def plan_history(service: ServiceDep, turbine: TurbineDep, paging: PagingDep) -> Page[Version]:
    """Newest first."""
    with service.database.reading() as connection:
        rows = stored_versions(connection, turbine.id)
    return paging.page([_version(row) for row in paging.cut(rows)], len(rows))


@router.get("/versions/{version}")
def plan_version(
    service: ServiceDep, turbine: TurbineDep, version: Annotated[int, Path(ge=1, le=10**9)]
) -> VersionInFull:
    with service.database.reading() as connection:
        for row in stored_versions(connection, turbine.id, version=version):
            return VersionInFull(**dict(_version(row)), plan=stored_plan(connection, turbine.id, version))
    raise Problem(404, f"The plan of {turbine.id} has no version {version}. Its newest is {turbine.version}.")


def _version(row: PlanVersion) -> Version:
    return Version(**row._asdict(), stored=to_datetime(row.stored_ms))

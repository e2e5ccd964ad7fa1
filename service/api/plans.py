"""A turbine's plan, and its versions."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Path
from pydantic import BaseModel, Field
from sqlalchemy import Row, select

from service.api.dependencies import Page, PagingDep, ServiceDep, TurbineDep
from service.errors import Problem
from service.plans.effects import PlanEffect
from service.storage.plans import PlanChange
from service.storage.tables import plan_versions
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
    query = select(*plan_versions.c["version", "stored_ms", "changes", "moved"]).filter_by(turbine=turbine.id)
    with service.store.reading() as connection:
        rows = connection.execute(query.order_by(plan_versions.c.version.desc())).all()
    return paging.page([_version(row) for row in paging.cut(rows)], len(rows))


@router.get("/versions/{version}")
def plan_version(
    service: ServiceDep, turbine: TurbineDep, version: Annotated[int, Path(ge=1, le=10**9)]
) -> VersionInFull:
    with service.store.reading() as connection:
        row = connection.execute(select(plan_versions).filter_by(turbine=turbine.id, version=version)).first()
    if row is None:
        raise Problem(404, f"The plan of {turbine.id} has no version {version}. Its newest is {turbine.version}.")
    return VersionInFull(**dict(_version(row)), plan=Plan.model_validate_json(row.plan))


def _version(row: Row[Any]) -> Version:
    return Version(version=row.version, stored=to_datetime(row.stored_ms), changes=row.changes, moved=row.moved)

"""Routes for a whole farm: its totals, and one upload for all its turbines."""

import asyncio
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Annotated

from fastapi import APIRouter, BackgroundTasks, Depends, Path, Request, Response
from pydantic import BaseModel, Field
from sqlalchemy import Connection

from service.access.policy import author_of
from service.api.backfill import FileName, Upload, UploadAuthor, UploadPreview, UploadSource, upload_of
from service.api.decisions import announce, pack_on_other_worker, store_staged
from service.api.dependencies import CAUGHT_UP, FILE_AS_BODY, CallerDep, ServiceDep
from service.decisions.uploads import record_upload
from service.errors import Problem
from service.health import fetch_health
from service.intake.uploads import receive, stage_for_farm, upload_slot
from service.state import Service
from service.storage.derived import calculation_revisions
from service.storage.imports import Import, StagedRows, begin_import, preview_import
from service.storage.plans import ServedTurbine, fleet_overview
from stream_calc.errors import ErrorCode, InputError
from stream_calc.standards.farm.totals import FarmTotals, farm_totals

router = APIRouter(prefix="/farms/{farm}", tags=["farms"])

_WAIT_S = 15
_BUILDING_S = 5


class TurbineUpload(Upload):
    turbine: str


class FarmUpload(BaseModel):
    items: list[TurbineUpload] = Field(description="An import for each turbine that the file has rows of.")
    notes: list[str] = Field(description="What to know of how the file was read.")


def _members(
    service: ServiceDep, farm: Annotated[str, Path(description="The `turbine.id` of the farm's plan.")]
) -> list[ServedTurbine]:
    with service.database.reading() as connection:
        ids = sorted(fleet_overview(connection))
    served = filter(None, map(service.turbines.get, ids))
    if members := [each for each in served if each.plan.farm_id == farm]:
        return members
    raise Problem(404, f'There is no farm "{farm[:80]}". GET /api/v1/turbines gives each turbine\'s.')


MembersDep = Annotated[list[ServedTurbine], Depends(_members)]


@router.get("")
async def totals_of_a_farm(service: ServiceDep, members: MembersDep, farm: str, response: Response) -> FarmTotals:
    """What `windwatch analyse --json` prints as `farm`. The header Windwatch-Caught-Up says whether it is current."""

    def totals(connection: Connection) -> tuple[FarmTotals, bool]:
        stored = calculation_revisions(connection)
        revisions = {each.id: stored[each.id] for each in members if each.id in stored}
        figures = service.results.annual_figures(connection, revisions, _BUILDING_S)
        losses = {each.id: figures[each.id].losses if each.id in figures else None for each in members}
        return farm_totals(farm, losses), all(figures[each].revision == revisions[each] for each in revisions)

    await asyncio.gather(*(service.intake.pack_now(each.id) for each in members))  # each one's rows reach the others
    healths = await asyncio.gather(*(fetch_health(service, each, _WAIT_S) for each in members))
    found, is_built = await service.read(totals)
    response.headers[CAUGHT_UP] = str(is_built and all(each.caught_up for each in healths)).lower()
    return found


@router.get("/turbines")
def turbines_of_a_farm(members: MembersDep) -> list[str]:
    return [each.id for each in members]


@router.post(
    "/imports",
    status_code=202,
    responses={200: {"model": FarmUpload, "description": "A preview."}},
    openapi_extra=FILE_AS_BODY,
)
async def upload_a_farms_file(
    request: Request,
    response: Response,
    background_tasks: BackgroundTasks,
    service: ServiceDep,
    members: MembersDep,
    caller: CallerDep,
    name: FileName = "upload",
    source: UploadSource = None,
    author: UploadAuthor = None,
    preview: UploadPreview = False,
) -> FarmUpload:
    """The file, long or wide, is read once. Each turbine gets an import of its own, to follow, agree or withdraw."""
    by, plans = author_of(service.access, caller, author), [each.plan for each in members]
    if not any(source in (None, each.name) for plan in plans for each in plan.sources):
        raise InputError(f'source: The farm\'s plan has no source "{source}".', ErrorCode.UNKNOWN_SOURCE)
    staged: dict[str, StagedRows] = {}
    notes: list[str] = []
    items, to_store = [], []
    with ExitStack() as held:
        held.enter_context(upload_slot())
        await receive(request, lambda path: stage_for_farm(path, plans, source, name, staged, notes, held))
        for turbine in (each for each in members if each.id in staged):
            rows = staged[turbine.id]
            await service.intake.pack_now(turbine.id)  # messages that came before the file count as the first
            if preview:
                response.status_code = 200
                await pack_on_other_worker(service, turbine.id)
                found = Upload.of(await asyncio.to_thread(preview_import, service.database, turbine.plan, rows, name))
            else:
                entry = await asyncio.to_thread(begin_import, service.database, turbine.plan, rows, name, by)
                if await asyncio.to_thread(record_upload, service.database, entry, rows):
                    to_store.append((turbine, entry, rows))
                announce(service, turbine.id)
                found = await service.read(upload_of, turbine.id, entry.id)
            items.append(TurbineUpload(**dict(found), turbine=turbine.id))
        background_tasks.add_task(_store, service, to_store, held.pop_all())
    return FarmUpload(items=items, notes=notes)


async def _store(
    service: Service, imports: Sequence[tuple[ServedTurbine, Import, StagedRows]], resources: ExitStack
) -> None:
    """Side by side, since an import that waits for long counts as abandoned."""
    with resources:
        await asyncio.gather(*(store_staged(service, *each, ExitStack()) for each in imports))

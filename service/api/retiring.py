"""The route that retires a turbine."""

import asyncio

from fastapi import APIRouter

from service.api.dependencies import ServiceDep, TurbineDep
from service.errors import Problem
from service.storage.alerts import resolve_all
from service.storage.plans import retire

router = APIRouter(tags=["plan"])


@router.post("/turbines/{id}/retire", status_code=204)
async def retire_turbine(service: ServiceDep, turbine: TurbineDep) -> None:
    """Stop serving a turbine whose plan is missing, and resolve its alerts. Its data stay, and return with its plan."""

    def store() -> None:
        with service.database.writing() as connection:
            if not retire(connection, turbine.id):
                raise Problem(409, f"A plan file still has the id {turbine.id}. Remove that file first.")
            resolve_all(connection, turbine.id)

    await asyncio.to_thread(store)
    if turbine.id in service.turbines.own:  # another worker notices within a second
        service.serve({name: each for name, each in service.turbines.own.items() if name != turbine.id})

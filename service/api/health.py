"""Whether the service is doing its job."""

import asyncio
from typing import Literal

from fastapi import APIRouter, Response
from pydantic import BaseModel, Field

from service.api.dependencies import ServiceDep
from service.storage.database import DATABASE_ERRORS, cause_of
from service.storage.ledger import total_rows

_PATIENCE_S = 15
_PATIENCE_IN_TROUBLE_S = 1

router = APIRouter(tags=["service"])


class Health(BaseModel):
    status: Literal["ok", "standby", "unavailable"]
    rows: int | None = Field(description="Stored for all turbines. Null while the database does not answer.")
    problem: str | None = Field(description="Why it is unavailable.")


@router.head("/health", include_in_schema=False)
@router.get("/health", responses={503: {"model": Health, "description": "Storage or subscriptions are not ready."}})
async def health(service: ServiceDep, response: Response) -> Health:
    """It needs no token."""
    rows, problem = None, None
    try:
        async with asyncio.timeout(_PATIENCE_IN_TROUBLE_S if service.intake.problem else _PATIENCE_S):
            await service.intake.settle()
            rows = await service.read(total_rows)
    except (*DATABASE_ERRORS, TimeoutError) as error:
        problem = f"The database does not answer: {cause_of(error)}"
    if problem := service.problem or problem:
        response.status_code = 503
        return Health(status="unavailable", rows=rows, problem=problem)
    return Health(status="standby" if service.standing_by else "ok", rows=rows, problem=None)

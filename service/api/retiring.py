"""The route that retires a turbine."""

from fastapi import APIRouter, Response

from service.api.decisions import DeciderDep, DecisionRequest
from service.decisions.consent import Decision
from service.decisions.snapshot import Snapshot
from service.decisions.subjects import Retirement

router = APIRouter(tags=["plan"])


@router.post(
    "/turbines/{id}/retire",
    status_code=204,
    responses={202: {"model": Decision, "description": "It waits for the parties' consent."}},
)
async def retire_turbine(decider: DeciderDep, body: DecisionRequest | None = None) -> Response:
    """Stop serving a turbine whose plan is missing, and resolve its alerts. Its data stay, and return with its plan.

    Once the parties have agreed the plan, each must call this.
    """
    number = await decider.service.read(lambda connection: Retirement.next_id(Snapshot(connection, decider.turbine.id)))
    await decider.agree("retirement", number, body)
    decision = await decider.decision("retirement", number)
    if decision.state == "holds":
        return Response(status_code=204)
    return Response(decision.model_dump_json(), 202, media_type="application/json")

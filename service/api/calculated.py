"""For routes that give results: wait until those include every acknowledged row, or say that they do not."""

from collections.abc import AsyncIterator, Iterator
from typing import Annotated

from fastapi import Depends, Request
from sqlalchemy import Connection
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.api.dependencies import ServiceDep, TurbineDep
from service.api.problems import Problem
from service.calculation.views import view_of, view_of_nothing
from service.plans.versions import current_plan
from service.pulse import Pulse, take_pulse
from stream_calc.results import Results
from stream_calc.running.view import View

CAUGHT_UP = "Windwatch-Caught-Up"
_WAIT_S = 15


async def pulse_of(service: ServiceDep, turbine: TurbineDep, request: Request) -> Pulse:
    pulse = await take_pulse(service, turbine, _WAIT_S)
    request.scope["state"][CAUGHT_UP] = pulse.caught_up
    return pulse


PulseDep = Annotated[Pulse, Depends(pulse_of)]


def calculated_view(connection: Connection, turbine_id: str, pulse: Pulse) -> View:
    """Until the first calculation is done it is that of no rows, and `pulse` has said that it is behind."""
    view = view_of(connection, turbine_id)
    if view is None and pulse.caught_up:
        raise Problem(503, f"The database has lost the results of {turbine_id}. Restart the service.")
    return view or view_of_nothing(current_plan(connection, turbine_id))


async def _turn(service: ServiceDep, pulse: PulseDep) -> AsyncIterator[None]:
    """A view holds its connection while its route waits for a thread. Unless few do, they can block each other."""
    async with service.turns_to_view:
        yield


def _view(
    service: ServiceDep, turbine: TurbineDep, pulse: PulseDep, turn: Annotated[None, Depends(_turn, scope="function")]
) -> Iterator[View]:
    with service.store.reading() as connection:
        yield calculated_view(connection, turbine.id, pulse)


ViewDep = Annotated[View, Depends(_view, scope="function")]
"""On one snapshot, which ends when the route returns. It reads the database, so the route is a plain `def`."""


def _results(service: ServiceDep, turbine: TurbineDep, pulse: PulseDep) -> Results:
    with service.store.reading() as connection:
        return service.results.results(connection, turbine.id, calculated_view(connection, turbine.id, pulse))


ResultsDep = Annotated[Results, Depends(_results)]


class SayIfCaughtUp:
    """Sets the header here, since FastAPI drops a dependency's headers when a route makes its own response."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_header(message: Message) -> None:
            if message["type"] == "http.response.start" and CAUGHT_UP in scope["state"]:
                MutableHeaders(scope=message)[CAUGHT_UP] = "true" if scope["state"][CAUGHT_UP] else "false"
            await send(message)

        scope.setdefault("state", {})
        await self._app(scope, receive, send_with_header)

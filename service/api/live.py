"""The WebSocket route. Each viewer has its own queue and sending task, so a slow one delays no other."""

import asyncio
import logging
from contextlib import AbstractAsyncContextManager, nullcontext, suppress

from fastapi import APIRouter, WebSocket, WebSocketDisconnect
from starlette.status import WS_1013_TRY_AGAIN_LATER

from service.api.dependencies import ServiceDep, find_turbine
from service.api.status import status_of
from service.errors import Problem, problem_response
from service.health import fetch_health
from service.live import MOST_VIEWERS, Viewer, ViewerDisconnected, message_of
from service.state import Service
from service.storage.database import DATABASE_ERRORS

log = logging.getLogger(__name__)

_STATUS_EVERY_S = 4  # the dashboard calls itself stale after 12 s without one
_STATUS_AT_MOST_EVERY_S = 1
_STATUS_WAIT_S = 1

router = APIRouter()
_status_tasks: dict[asyncio.Event, asyncio.Task[None]] = {}


@router.websocket("/live")
async def live(socket: WebSocket, service: ServiceDep, turbine: str = "") -> None:
    try:
        await asyncio.to_thread(find_turbine, service, turbine)
        if service.live.viewer_count >= MOST_VIEWERS:
            raise Problem(503, f"This process already has {MOST_VIEWERS} viewers. Try again later.")
        with service.live.watching(turbine) as viewer:  # first, so that nothing is missed while the status is made
            first = await _status_message(service, turbine, nullcontext())
            await socket.accept()
            _start_status_updates(service, turbine)
            await _serve(socket, viewer, first)
    except Problem as problem:
        await socket.send_denial_response(problem_response(problem.status_code, problem.detail))
    except DATABASE_ERRORS:
        await socket.send_denial_response(problem_response(503, "The database does not answer. Try again shortly."))


async def _serve(socket: WebSocket, viewer: Viewer, first: str) -> None:
    sender = asyncio.create_task(_send(socket, viewer, first))
    try:
        while (await socket.receive())["type"] != "websocket.disconnect":
            pass
    finally:
        sender.cancel()


async def _send(socket: WebSocket, viewer: Viewer, first: str) -> None:
    with suppress(WebSocketDisconnect, RuntimeError):  # either means that the viewer has gone
        await socket.send_text(first)
        try:
            while True:
                await socket.send_text(await viewer.next())
        except ViewerDisconnected as reason:
            await socket.close(WS_1013_TRY_AGAIN_LATER, str(reason))


def _start_status_updates(service: Service, turbine: str) -> None:
    """Start the one task that builds this turbine's status for all its viewers, unless it is running."""
    changed = service.live.changed[turbine]
    if changed not in _status_tasks:
        _status_tasks[changed] = asyncio.create_task(_send_status_updates(service, turbine, changed))
        _status_tasks[changed].add_done_callback(lambda _: _status_tasks.pop(changed))


async def _send_status_updates(service: Service, turbine: str, changed: asyncio.Event) -> None:
    while True:
        with suppress(TimeoutError):
            await asyncio.wait_for(changed.wait(), _STATUS_EVERY_S)
        if service.live.changed.get(turbine) is not changed:
            return
        changed.clear()
        try:
            service.live.deliver(turbine, "status", await _status_message(service, turbine, service.status_lock))
        except (Problem, *DATABASE_ERRORS):
            service.live.disconnect(turbine, "The turbine's status cannot be read.")
        except Exception:
            log.exception("The status of %s could not be made", turbine, extra={"turbine": turbine})
            service.live.disconnect(turbine, "A fault in windwatch.")
        await asyncio.sleep(_STATUS_AT_MOST_EVERY_S)


async def _status_message(service: Service, turbine_id: str, lock: AbstractAsyncContextManager[None]) -> str:
    turbine = await asyncio.to_thread(find_turbine, service, turbine_id)
    health = await fetch_health(service, turbine, _STATUS_WAIT_S)
    async with lock:
        return message_of(turbine_id, "status", await service.read(status_of, service, turbine, health))

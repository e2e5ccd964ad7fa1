"""The dashboard's log-in: a token is exchanged for a cookie, which downloads and the WebSocket then carry."""

import asyncio

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from service.access.gate import cookie_name, login_cookie, not_logged_in, token_caller
from service.access.logins import LOGIN_MS
from service.access.policy import Caller, Role
from service.api.dependencies import CallerDep, ServiceDep

router = APIRouter(tags=["access"])


class LogIn(BaseModel):
    token: str = Field(repr=False)


class Session(BaseModel):
    role: Role
    name: str | None = Field(description="The name of a named token.")
    login_required: bool


@router.get("/session")
async def who_is_calling(service: ServiceDep, caller: CallerDep) -> Session:
    return Session(role=caller.role, name=caller.name, login_required=service.access.login_required)


@router.post("/session")
async def log_in(service: ServiceDep, body: LogIn, request: Request, response: Response) -> Session:
    """Start a session, whose cookie stands for the token for 30 days."""
    if not service.access.login_required:
        return await who_is_calling(service, Caller("operator"))
    caller = await token_caller(service.access, body.token, request)
    if caller is None:
        raise not_logged_in("That token is not known here.")
    await asyncio.to_thread(service.logins.end, login_cookie(request))  # no later log-out could end it
    cookie = await asyncio.to_thread(service.logins.start, body.token.strip())
    secure = request.url.scheme == "https" or request.headers.get("origin", "").startswith("https:")
    response.set_cookie(cookie_name(request), cookie, LOGIN_MS // 1000, httponly=True, secure=secure, samesite="lax")
    return await who_is_calling(service, caller)


@router.delete("/session", status_code=204)
async def log_out(service: ServiceDep, request: Request, response: Response) -> None:
    """End the cookie's session at every worker, and close its WebSockets."""
    await asyncio.to_thread(service.logins.end, login_cookie(request))
    response.delete_cookie(cookie_name(request), httponly=True)

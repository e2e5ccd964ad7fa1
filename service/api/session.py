"""The dashboard's log-in: a token is exchanged for a cookie, which downloads and the WebSocket then carry."""

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from service.access.gate import cookie_name, not_logged_in
from service.access.policy import Caller, Role
from service.api.dependencies import CallerDep, ServiceDep
from service.clock import now_ms

SESSION_S = 30 * 24 * 3600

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
    """Set a cookie that stands for the token for 30 days."""
    if not service.access.login_required:
        return await who_is_calling(service, Caller("operator"))
    token = body.token.strip()
    caller = service.access.caller(token)
    if caller is None:
        raise not_logged_in("That token is not known here.")
    session = service.access.new_session(token, now_ms() // 1000 + SESSION_S)
    secure = request.url.scheme == "https" or request.headers.get("origin", "").startswith("https:")
    response.set_cookie(cookie_name(request), session, SESSION_S, httponly=True, secure=secure, samesite="lax")
    return await who_is_calling(service, caller)


@router.delete("/session", status_code=204)
async def log_out(request: Request, response: Response) -> None:
    response.delete_cookie(cookie_name(request), httponly=True)

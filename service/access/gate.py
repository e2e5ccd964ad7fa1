"""Middleware that checks host, origin and token for every route and WebSocket. Only the listed paths are open."""

import asyncio
from contextlib import suppress
from typing import Any

from fastapi import FastAPI
from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.status import WS_1008_POLICY_VIOLATION
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.access.logins import Logins
from service.access.policy import Access, Caller, host_name
from service.errors import Problem, problem_response
from service.storage.database import DATABASE_ERRORS

SESSION_PATH = "/api/v1/session"
_OPEN_PATHS = ("/", "/api/v1/health", "/docs", "/openapi.json", "/favicon.ico")
_OPEN_FOLDERS = ("/static/", "/docs/")  # the program's own files, which hold no data
_READ_METHODS = ("GET", "HEAD", "OPTIONS")
_MAX_LOGIN_BYTES = 4096

_HEADERS = {
    "content-security-policy": (  # Plotly sets styles inline and exports charts through blobs
        "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; object-src 'none'; "
        "base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    ),
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
}


class AccessMiddleware:
    def __init__(self, app: ASGIApp, access: Access, logins: Logins) -> None:
        self._app, self._access, self._logins = app, access, logins

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
                if "login_cookie" in scope:  # or the browser would keep the data after a log-out
                    headers["cache-control"] = "no-store"
            await send(message)

        try:
            if scope["type"] != "lifespan":
                await self._check(HTTPConnection(scope))
        except Problem as problem:
            if scope["type"] == "websocket":
                await send({"type": "websocket.close", "code": WS_1008_POLICY_VIOLATION})  # the handshake gets 403
            else:
                refusal = problem_response(problem.status_code, problem.detail, problem.headers)
                await refusal(scope, receive, send_with_headers)
        else:
            if scope["type"] == "websocket" and "login_cookie" in scope:
                await self._serve_until_logged_out(scope, receive, send)
            else:
                await self._app(scope, receive, send_with_headers)

    async def _serve_until_logged_out(self, scope: Scope, receive: Receive, send: Send) -> None:
        serving = asyncio.ensure_future(self._app(scope, receive, send))
        ended = asyncio.create_task(self._logins.wait_for_end(scope["login_cookie"]))
        try:
            done, _ = await asyncio.wait([serving, ended], return_when=asyncio.FIRST_COMPLETED)
        finally:
            serving.cancel()
            ended.cancel()
        if serving in done:
            serving.result()  # raises what the route raised
            return
        await asyncio.wait([serving])
        with suppress(OSError, RuntimeError):  # the viewer has just gone
            await send(
                {"type": "websocket.close", "code": WS_1008_POLICY_VIOLATION, "reason": "The session has ended."}
            )

    async def _check(self, connection: HTTPConnection) -> None:
        self._check_site(connection.headers.get("host", ""), connection.headers.get("origin"))
        path, reading = connection.scope["path"], connection.scope.get("method", "GET") in _READ_METHODS
        if path == SESSION_PATH and not reading:
            _check_login_size(connection)
            return
        if reading and (path in _OPEN_PATHS or path.startswith(_OPEN_FOLDERS)):
            return
        caller = await self._identify(connection)
        if caller is None:
            raise not_logged_in("Send a valid token as `Authorization: Bearer TOKEN`, or log in to the dashboard.")
        if not reading and caller.role != "operator":
            raise Problem(403, "This token may only read. A change needs an operator's token.")
        connection.scope["caller"] = caller

    def _check_site(self, host: str, origin: str | None) -> None:
        if not self._access.serves_host(host_name(host)):
            raise Problem(
                403, "This service does not answer to that host name. If it should, add it with --allow-host."
            )
        if origin is None or origin.lower() in (f"http://{host.lower()}", f"https://{host.lower()}"):
            return
        if host_name(origin) not in self._access.allowed_hosts:  # a proxy may have rewritten Host
            raise Problem(403, "Pages from other sites may not use this service. Behind a proxy, add --allow-host.")

    async def _identify(self, connection: HTTPConnection) -> Caller | None:
        if not self._access.login_required:
            return Caller("operator")
        scheme, _, token = connection.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return await token_caller(self._access, token, connection)
        cookie = connection.scope["login_cookie"] = login_cookie(connection)
        try:
            return await self._logins.caller(cookie)
        except DATABASE_ERRORS:
            raise Problem(503, "The database does not answer. Try again shortly.", {"Retry-After": "5"}) from None


async def token_caller(access: Access, token: str, connection: HTTPConnection) -> Caller | None:
    """A right token is answered at once, whatever else has come from its address. A wrong one may have to wait."""
    caller = access.caller(token.strip())
    if caller is None:
        address = connection.client.host if connection.client else "an unknown address"
        await asyncio.sleep(access.wrong_tokens.note(address))
    return caller


def declare_tokens(app: FastAPI) -> None:
    """Say in the OpenAPI document that a token is needed, which gives /docs its Authorize button."""
    plain = app.openapi

    def with_security() -> dict[str, Any]:
        document = plain()
        document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        document["security"] = [{"token": []}]
        for path, method in (("/api/v1/health", "get"), (SESSION_PATH, "post"), (SESSION_PATH, "delete")):
            document["paths"][path][method]["security"] = []
        return document

    app.openapi = with_security  # type: ignore[method-assign]


def not_logged_in(detail: str) -> Problem:
    return Problem(401, detail, {"WWW-Authenticate": "Bearer"})


def cookie_name(connection: HTTPConnection) -> str:
    """Browsers share a host's cookies among its ports, so two services there need different names."""
    port = connection.headers.get("host", "").rpartition(":")[2]
    return f"windwatch{port}" if port.isascii() and port.isdigit() else "windwatch"


def login_cookie(connection: HTTPConnection) -> str:
    return connection.cookies.get(cookie_name(connection), "")


def _check_login_size(connection: HTTPConnection) -> None:
    """The log-in is the only body that is read without a token, so its size is limited."""
    if "transfer-encoding" in connection.headers or int(connection.headers.get("content-length", 0)) > _MAX_LOGIN_BYTES:
        raise Problem(413, f"A log-in states its length, which is at most {_MAX_LOGIN_BYTES} bytes.")

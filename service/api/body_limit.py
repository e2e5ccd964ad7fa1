"""Refuses a request whose body would be too large to hold. Files have a larger limit of their own."""

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.api.problems import Problem

MOST_BODY_BYTES = 2**20
_TAKING_FILES = ("/imports",)


class BodyLimit:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["path"].endswith(_TAKING_FILES):
            return await self._app(scope, receive, send)
        stated, received = int(Headers(scope=scope).get("content-length", 0)), 0

        async def receive_within_limit() -> Message:
            nonlocal received
            if max(stated, received) <= MOST_BODY_BYTES:
                message = await receive()
                received += len(message.get("body", b""))
                if received <= MOST_BODY_BYTES:
                    return message
            raise Problem(413, f"The body of this request may have at most {MOST_BODY_BYTES} bytes.")

        return await self._app(scope, receive_within_limit, send)

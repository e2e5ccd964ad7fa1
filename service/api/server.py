"""The HTTP server (uvicorn) and its listening socket."""

import asyncio
import socket
import ssl
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from stream_calc.errors import InputError

MOST_CONNECTIONS = 2000
FIRST_REQUEST_S = 60.0
_UNANSWERED_MS = 60_000
_LOOPBACK_FOR_WILDCARD = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def url_of(scheme: str, host: str, port: int, *, secure: bool) -> str:
    host = _LOOPBACK_FOR_WILDCARD.get(host, host)
    return f"{scheme}{'s' if secure else ''}://{f'[{host}]' if ':' in host else host}:{port}"


def listening_socket(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, UnicodeError, TypeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise InputError(f"cannot serve HTTP on {host}:{port}: {cause}. Choose another --port or --host.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit both options
    if hasattr(socket, "TCP_USER_TIMEOUT"):  # a client that has stopped reading would keep its connection for ever
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNANSWERED_MS)
    return listener


class _Connection(HttpToolsProtocol):
    """Closes a connection that sends no request. Uvicorn would keep it, and many would lock everyone out."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._first_request_due = self.loop.call_later(FIRST_REQUEST_S, transport.abort)

    def on_headers_complete(self) -> None:
        self._first_request_due.cancel()
        super().on_headers_complete()

    def connection_lost(self, error: Exception | None) -> None:
        self._first_request_due.cancel()
        super().connection_lost(error)


class HttpServer(uvicorn.Server):
    def __init__(self, app: ASGIApp, tls: ssl.SSLContext | None) -> None:
        config = uvicorn.Config(
            app,
            http=_Connection,
            lifespan="off",
            log_config=None,
            access_log=False,
            server_header=False,
            limit_concurrency=MOST_CONNECTIONS,
            timeout_graceful_shutdown=3,
            ws_max_size=4096,  # viewers send no messages
            ws_per_message_deflate=False,  # it would compress each message once for every viewer
        )
        config.load()
        config.ssl = tls
        super().__init__(config)

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Leave signals to the worker, which must commit the messages that it holds before it stops."""
        yield

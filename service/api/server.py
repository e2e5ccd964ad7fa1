"""The HTTP server and its socket."""

import socket
import ssl
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from starlette.types import ASGIApp

from stream_calc.errors import InputError

MOST_CONNECTIONS = 2000
_UNANSWERED_MS = 60_000
_REACHED_AT = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def url_of(scheme: str, host: str, port: int, *, secure: bool) -> str:
    host = _REACHED_AT.get(host, host)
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


class HttpServer(uvicorn.Server):
    def __init__(self, app: ASGIApp, tls: ssl.SSLContext | None) -> None:
        config = uvicorn.Config(
            app,
            lifespan="off",
            log_config=None,
            access_log=False,
            server_header=False,
            limit_concurrency=MOST_CONNECTIONS,
            timeout_graceful_shutdown=3,
            ws_max_size=4096,  # viewers have nothing to say
            ws_per_message_deflate=False,  # it would compress each message once for every viewer
        )
        config.load()
        config.ssl = tls
        super().__init__(config)

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """The service handles them, since messages must be drained first."""
        yield

"""The limits of the HTTP server, at sizes made small."""

import asyncio
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest
from fastapi import FastAPI
from starlette.responses import Response
from websockets.asyncio.client import connect
from websockets.exceptions import InvalidStatus

from service.api import live, server
from service.api.app import MOST_BODY_BYTES


@asynccontextmanager
async def serving(app):
    http = server.HttpServer(app, None)
    with server.listening_socket("127.0.0.1", 0) as listener:
        task = asyncio.create_task(http.serve([listener]))
        try:
            async with asyncio.timeout(120):
                yield http, listener.getsockname()[1]
        finally:
            http.should_exit = True
            await task


async def status_of_a_request(port):
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    writer.write(b"GET / HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n")
    answer = await reader.read()
    writer.close()
    return int(answer.split()[1])


async def until_connections(http, count):
    while len(http.server_state.connections) != count:
        await asyncio.sleep(0.01)


def test_a_connection_past_the_limit_is_refused_until_others_have_gone(monkeypatch):
    async def check():
        async with serving(Response()) as (http, port):
            idle = [await asyncio.open_connection("127.0.0.1", port) for _ in range(3)]
            await until_connections(http, 3)
            assert await status_of_a_request(port) == 503
            for _, writer in idle:
                writer.close()
            await until_connections(http, 0)
            assert await status_of_a_request(port) == 200

    monkeypatch.setattr(server, "MOST_CONNECTIONS", 3)
    asyncio.run(check())


def test_a_connection_that_sends_no_request_is_closed(monkeypatch):
    async def check():
        async with serving(Response()) as (_, port):
            reader, writer = await asyncio.open_connection("127.0.0.1", port)
            assert await reader.read() == b""
            writer.close()

    monkeypatch.setattr(server, "FIRST_REQUEST_S", 0.01)
    asyncio.run(check())


def test_a_viewer_past_the_limit_is_refused():
    async def check():
        async with serving(app) as (_, port):
            with pytest.raises(InvalidStatus) as refusal:
                await connect(f"ws://127.0.0.1:{port}/live?turbine=t1", proxy=None, open_timeout=None)
        assert refusal.value.response.status_code == 503

    app = FastAPI()
    app.include_router(live.router)
    app.state.service = SimpleNamespace(turbines={"t1": "known"}, live=SimpleNamespace(viewer_count=live.MOST_VIEWERS))
    asyncio.run(check())


@pytest.mark.parametrize("wrap", [bytes, lambda body: iter([body])], ids=["stated length", "chunked"])
def test_a_body_past_the_limit_is_refused(core, wrap):
    headers = {"Content-Type": "application/json", "Connection": "keep-alive"}
    answer = core.http.post("/turbines/empty/logbook", content=wrap(b" " * (MOST_BODY_BYTES + 1)), headers=headers)
    assert answer.status_code == 413
    assert str(MOST_BODY_BYTES) in answer.json()["detail"]

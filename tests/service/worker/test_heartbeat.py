"""The heartbeat against a real watchdog. Each of its pauses moves the test on, so no time has to pass."""

import asyncio
from types import SimpleNamespace

import pytest

from service.settings import Settings
from service.worker import alerts
from tests.support.receivers import WebReceiver


def test_it_stops_while_the_service_is_unhealthy_or_a_notice_is_stuck(monkeypatch):
    states = iter([("The broker is away.", False), (None, False), (None, True), (None, False)])
    beats = []

    async def read(*_):
        return service.is_stuck

    async def pause(_):
        beats.append(len(watchdog.requests))
        if (state := next(states, None)) is None:
            raise asyncio.CancelledError
        service.problem, service.is_stuck = state

    monkeypatch.setattr(alerts, "asyncio", SimpleNamespace(sleep=pause))
    with WebReceiver() as watchdog:
        service = SimpleNamespace(settings=Settings(heartbeat=watchdog.url), problem=None, is_stuck=False, read=read)
        with pytest.raises(asyncio.CancelledError):
            asyncio.run(alerts.send_heartbeats(service))
    assert beats == [1, 1, 2, 2, 3]

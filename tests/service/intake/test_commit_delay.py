"""How long batches wait, on a clock that the test keeps."""

import asyncio
from types import SimpleNamespace

import pytest

from service.intake.batch import Batch, CommitDelay


@pytest.mark.parametrize(
    ("at_once", "a_second", "waits_ms"),
    [(1, 100, [40] * 4), (20, 0, [40, 40, 2, 2]), (1, 0, [40, 40, 0, 0])],
    ids=["a steady trickle", "twenty in flight", "one in flight"],
)
def test_only_a_sender_that_is_not_held_up_is_kept_waiting(monkeypatch, at_once, a_second, waits_ms):
    waiter, waited_s = CommitDelay(), []

    async def sleep(seconds):
        waited_s[-1] += seconds
        batch.size_bytes += int(seconds * a_second)

    monkeypatch.setattr("service.intake.batch.asyncio", SimpleNamespace(sleep=sleep))
    monkeypatch.setattr("service.intake.batch.time", SimpleNamespace(monotonic=lambda: sum(waited_s)))
    for _ in waits_ms:
        batch = Batch(originals=[None] * at_once, size_bytes=at_once)
        waited_s.append(0)
        asyncio.run(waiter.wait(batch))
    assert [round(each * 1000) for each in waited_s] == waits_ms


@pytest.mark.parametrize(("a_second", "waits_ms"), [(1000, [40] * 4), (0, [40, 40, 2, 2])], ids=["steady", "held up"])
def test_a_socket_that_is_left_unread_does_not_make_its_sender_look_steady(monkeypatch, a_second, waits_ms):
    waiter, waited_s = CommitDelay(), []
    socket = SimpleNamespace(unread=0, is_read=True)

    async def sleep(seconds):
        waited_s[-1] += seconds
        socket.unread += int(seconds * a_second)
        if socket.is_read and socket.unread:
            batch.size_bytes, socket.unread = batch.size_bytes + socket.unread, 0
            socket.is_read = not waiter.defer_reading(lambda: setattr(socket, "is_read", True))

    monkeypatch.setattr("service.intake.batch.asyncio", SimpleNamespace(sleep=sleep))
    monkeypatch.setattr("service.intake.batch.time", SimpleNamespace(monotonic=lambda: sum(waited_s)))
    for _ in waits_ms:
        batch = Batch(originals=[None] * 20, size_bytes=20)
        socket.unread = 0 if len(waited_s) > 1 and not a_second else 5
        waited_s.append(0)
        asyncio.run(waiter.wait(batch))
        assert (socket.is_read, socket.unread) == (True, 0)
    assert [round(each * 1000) for each in waited_s] == waits_ms

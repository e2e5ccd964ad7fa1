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

import asyncio
import json

import pytest

from service.live import OTHERS_BEHIND, READINGS_BEHIND, LiveHub, Viewer, ViewerDisconnected


def test_a_viewer_that_is_behind_misses_only_its_oldest_readings():
    async def sent():
        viewer = Viewer()
        viewer.offer("reading", "missed")
        viewer.offer("alert", "alert")
        for number in range(READINGS_BEHIND):
            viewer.offer("reading", str(number))
        viewer.offer("status", "status")
        return [await viewer.next() for _ in range(READINGS_BEHIND + 2)]

    assert asyncio.run(sent()) == ["alert", *map(str, range(READINGS_BEHIND)), "status"]


def test_a_viewer_that_would_miss_anything_else_is_disconnected():
    viewer = Viewer()
    for _ in range(OTHERS_BEHIND + 1):
        viewer.offer("segment", "segment")
    with pytest.raises(ViewerDisconnected, match="too far behind"):
        asyncio.run(viewer.next())


def test_any_thread_may_publish_and_a_viewer_that_leaves_is_forgotten():
    async def watch():
        hub = LiveHub()
        with hub.watching("t1") as viewer:
            await asyncio.to_thread(hub.publish, "t2", "alert", {"id": "b"})
            await asyncio.to_thread(hub.publish, "t1", "alert", {"id": "a"})
            assert json.loads(await viewer.next()) == {"type": "alert", "turbine": "t1", "data": {"id": "a"}}
        assert not hub.is_watched("t1")

    asyncio.run(watch())

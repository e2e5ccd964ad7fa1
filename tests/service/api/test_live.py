"""The WebSocket."""

import json
import socket

import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from stream_calc.times import to_iso
from tests.support.service import receive
from tests.support.simulated import START_MS
from tests.support.waiting import eventually


def test_a_viewer_gets_a_status_and_then_what_happens_to_its_turbine(core):
    with core.live("watched") as viewer:
        first = json.loads(viewer.recv(timeout=120))
        assert (first["type"], first["turbine"], first["data"]["ingest"]["rows"]) == ("status", "watched", 0)

        core.publish("wind/other/samples", {"time": "2025-03-14T10:20:00Z", "power_kw": 1})
        core.publish("wind/watched/samples", {"time": "2025-03-14T10:20:01Z", "wind_speed_1_mps": 8, "power_kw": -9999})
        reading = receive(viewer, "reading")
        assert reading == {"time": "2025-03-14T10:20:01Z", "wind_speed_1_mps": pytest.approx(8.26), "power_kw": None}
        assert receive(viewer, "segment")["start"] == "2025-03-14T10:20:00Z"
        receive(viewer, "status", lambda status: status["segments"]["rejected"] == {"incomplete": 1})


def test_a_viewer_of_an_unknown_turbine_is_told_so(core):
    with pytest.raises(InvalidStatus) as refusal, core.live("nobody"):
        pass
    assert refusal.value.response.status_code == 404
    assert b"no turbine" in refusal.value.response.body


def test_a_viewer_that_reads_nothing_delays_nobody(core):
    narrow = socket.socket()
    narrow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
    narrow.connect(("127.0.0.1", core.port))
    url = f"ws://127.0.0.1:{core.port}/api/v1/live?turbine=flooded"
    channels = ("wind_speed_1_mps", "wind_speed_2_mps", "wind_direction_deg", "power_kw", "reactive_power_kvar")
    values = dict.fromkeys((*channels, "air_temperature_c", "rotor_speed_rpm", "shaft_torque_nm"), 10 / 3)
    stuck = connect(url, sock=narrow, max_queue=1, ping_interval=None, open_timeout=120, close_timeout=0)
    with stuck, core.live("flooded") as viewer:
        for burst in range(15):  # 6 MB, which is more than the sockets' buffers hold
            times = [to_iso(START_MS + 1000 * (1000 * burst + second)) for second in range(1000)]
            core.publish("wind/flooded/samples", [{"time": each} | values for each in times])
            assert [receive(viewer, "reading")["time"] for _ in times] == times
    eventually(lambda: "windwatch_viewers 0.0" in core.http.get(f"{core.url}/metrics").text)

import re
import signal
import socket

import httpx
import pytest

from tests.support.command import start, windwatch
from tests.support.waiting import eventually


def test_the_demo_finds_its_planted_truth_streams_and_avoids_taken_ports(tmp_path):
    log = tmp_path / "log"
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        demo = start("demo", "--port", port, "--mqtt-port", port, stdout=log, stderr=log, cwd=tmp_path)
        try:
            url = eventually(lambda: re.search(r"Open (http://\S+)", log.read_text()), timeout_s=180)[1]

            def get(path):
                response = httpx.get(f"{url}/api/v1{path}", timeout=120, trust_env=False)
                assert response.status_code == 200, response.text
                return response.json()

            def calculated():
                results = get("/turbines/demo-1/results")
                assert results["ter"]
                assert results["availability"]["total_h"] > 399 * 24
                return results

            results = eventually(calculated, timeout_s=180)
            rows = eventually(lambda: get("/health")["rows"])
            eventually(lambda: get("/health")["rows"] >= rows + 4)
            assert get("/turbines")["notice"] == "Simulated data"
            stepped = eventually(lambda: get("/turbines/ridge-3/results")["neighbours"])
            assert [round(each["percent"]) for each in stepped["steps"]] == [pytest.approx(-5, abs=1)]
            assert len(get("/farms/ridge")["lost_kwh"]) >= 4
            demo.send_signal(signal.SIGINT)
            assert demo.wait(120) == 0, log.read_text()
        finally:
            demo.kill()
            demo.wait()

    assert log.read_text().count(f"Port {port} is taken") == 2
    assert "Traceback" not in log.read_text()
    assert [each.name for each in tmp_path.iterdir()] == ["log"]
    # Planted: 3 % a year for 400 days, and a second cup that reads low from day 210.
    assert results["ter"]["value"] == pytest.approx(1 - 0.03 * 200 / 365, abs=0.005)
    assert results["degradation"]["trend"]["percent_a_year"] == pytest.approx(-3, abs=1)
    assert ("anemometer_disagreement", "wind_speed_2_mps") in [(a["kind"], a["channel"]) for a in results["alerts"]]


def test_the_demo_refuses_an_open_address():
    done = windwatch("demo", "--host", "0.0.0.0")
    assert done.returncode == 2
    assert "--token" in done.stderr

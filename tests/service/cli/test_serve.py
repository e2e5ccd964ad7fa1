"""`windwatch serve` as a process."""

import json
import signal
import socket

from tests.support.command import windwatch
from tests.support.service import Service, write_plan


def test_options_come_from_the_environment_and_a_stop_is_clean(tmp_path):
    variables = {"WINDWATCH_LOG_FORMAT": "json", "WINDWATCH_WORKER": "north", "WINDWATCH_TOKEN": "a-secret"}
    with Service(tmp_path, write_plan(tmp_path, "t1"), fresh=True, **variables) as service:
        assert service.http.get("/turbines").status_code == 401
        listed = service.http.get("/turbines", headers={"Authorization": "Bearer a-secret"}).json()
        assert [(each["id"], each["worker"]) for each in listed["items"]] == [("t1", "north")]
        service.publish("wind/t1/samples", {"time": "2025-03-14T10:20:00Z", "power_kw": 5})
        assert service.get("/health") == {"status": "ok", "rows": 1, "problem": None}
        service.process.send_signal(signal.SIGTERM)
        assert service.process.wait(120) == 0
    lines = [json.loads(line) for line in service.log.read_text().splitlines()]
    assert {line["worker"] for line in lines} == {"north"}
    assert lines[-1]["message"] == "Stopped"
    assert "a-secret" not in service.log.read_text()


def test_with_no_plan_it_serves_the_current_folder_and_keeps_what_it_hears(tmp_path):
    with Service(tmp_path) as service:
        assert service.get("/turbines")["total"] == 0
        service.publish("wind/t1/samples", {"time": "2025-03-14T10:20:00Z", "power_kw": 5})
        write_plan(tmp_path, "t1")
        service.calculated("t1", rows=1)


def test_a_port_that_is_taken_gets_one_plain_message(tmp_path):
    plan = write_plan(tmp_path, "t1")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for option, other in (("--port", "--mqtt-port"), ("--mqtt-port", "--port")):
            done = windwatch("serve", plan, option, taken.getsockname()[1], other, 0, cwd=tmp_path)
            assert done.returncode == 1
            assert f"{option} " in done.stderr.splitlines()[-1]


def test_a_wrong_option_is_a_wrong_call(tmp_path):
    done = windwatch("serve", write_plan(tmp_path, "t1"), cwd=tmp_path, WINDWATCH_PORT="70000")
    assert done.returncode == 2
    assert "--port" in done.stderr

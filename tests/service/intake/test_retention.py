"""The quota for unread messages."""

import sqlite3
import subprocess
from contextlib import closing

from stream_calc.times import DAY_MS
from tests.support.needs import program
from tests.support.service import Service, write_plan
from tests.support.waiting import eventually

NOW_MS = 1_773_483_600_000


def test_past_the_quota_a_message_is_refused_until_its_alert_is_a_day_old(tmp_path):
    def publish(version):
        command = [program("mosquitto_pub", "mosquitto-clients"), "-h", "127.0.0.1", "-p", str(service.mqtt_port)]
        command += ["-V", version, "-q", "1", "-t", "stray", "-m", "x" * 900]
        return subprocess.run(command, capture_output=True, text=True, timeout=60)

    def unread():
        return {each["topic"]: each["messages"] for each in service.get("/turbines/t1/commissioning")["unread"]}

    with Service(tmp_path, write_plan(tmp_path, "t1"), "--unread-quota-gb", 10_000e-9) as service:
        service.publish("small", b"x" * 900)
        service.publish("stray", *[b"x" * 900] * 9)
        eventually(lambda: service.get("/alerts", kind="unread_quota")["items"])
        assert "Quota exceeded" in publish("5").stderr
        assert publish("311").returncode != 0
        service.publish("wind/t1/samples", {"time": NOW_MS, "power_kw": 1})
        service.calculated("t1", rows=1)
        assert unread() == {"small": 1, "stray": 9}
        service.stop()
        with closing(sqlite3.connect(tmp_path / "windwatch.db")) as connection, connection:
            connection.execute("UPDATE alerts SET opened_ms = opened_ms - ?", [DAY_MS])
        service.start()
        eventually(lambda: unread() == {"small": 1})
        eventually(lambda: not publish("5").stderr)
    assert "discarded the oldest 9 of 'stray'" in service.log.read_text()

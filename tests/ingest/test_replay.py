import asyncio
import json
import time

from ingest.mqtt.broker import Broker
from ingest.mqtt.listener import Listener
from ingest.payloads.decoder import Decoder
from ingest.plans import load_plan
from ingest.replay import replay
from stream_calc.rows import Row
from tests.support.command import windwatch_here
from tests.support.mqtt import ManualInbox, running
from tests.support.ports import free_port
from tests.support.service import write_plan

MARCH_14_MS = 1_773_446_400_000
SOURCES = """
[[sources]]
name = "first"

[[sources]]
name = "mast"
topic = "site/+/mast/#"
time_column = "Zeit"
time_zone = "Europe/Berlin"
where = { Anlage = "7" }
channels = { wind_speed_1_mps = "Wind" }
"""


def test_the_source_reads_back_the_rows_of_its_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan = write_plan(tmp_path, "t1", SOURCES)
    header = "Zeit;Anlage;Wind;Notiz\n"
    (tmp_path / "a.csv").write_text(header + "14.03.2026 01:00:00;7;8,21;Eis\n14.03.2026 01:00:00;8;1,5;Eis\n")
    (tmp_path / "b.csv").write_text(header + "14.03.2026 01:00:01;7;;Eis\n")
    inbox = ManualInbox(automatic=True)
    listener = Listener(inbox, "127.0.0.1", 0)
    with running(listener):
        url = f"mqtt://127.0.0.1:{listener.port}"
        done = windwatch_here("replay", plan, "a.csv", "b.csv", "--broker", url, WINDWATCH_SOURCE="mast")
    assert done.stdout == f"Published 2 rows to site/replay/mast/replay at {url}.\n"
    ((topic, payload, _),) = inbox.taken
    (decoded,) = Decoder([load_plan(plan)]).decode(topic, payload, MARCH_14_MS)
    assert decoded.rows == [
        Row(MARCH_14_MS, {"Wind": 8.21, "Anlage": "7", "Notiz": "Eis"}),
        Row(MARCH_14_MS + 1000, {"Wind": None, "Anlage": "7", "Notiz": "Eis"}),
    ]


def test_at_a_speed_no_row_comes_before_its_time():
    came_s = {}

    class Timing(ManualInbox):
        def take(self, topic, payload, retained):
            rows = json.loads(payload)
            came_s.update(dict.fromkeys(rows if isinstance(rows, list) else [rows], time.monotonic()))
            return True

    listener = Listener(Timing(automatic=True), "127.0.0.1", 0)
    with running(listener):
        began_s = time.monotonic()
        rows = [(MARCH_14_MS + 60_000 * minute, b"%d" % minute) for minute in range(4)]
        assert asyncio.run(replay(Broker("127.0.0.1", listener.port), "t", rows, speed=600)) == 4
    assert list(came_s) == [0, 1, 2, 3]
    assert all(came_s[minute] - began_s > 0.099 * minute for minute in came_s)  # a slow machine only adds to it


def test_a_missing_file_is_found_before_anything_is_sent_and_an_absent_broker_is_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan, url = write_plan(tmp_path, "t1"), f"mqtt://me:hunter2@127.0.0.1:{free_port()}"
    (tmp_path / "a.csv").write_text("time,power_kw\n2026-03-14T10:20:00Z,941.5\n")
    no_file = windwatch_here("replay", plan, "a.csv", "b.csv", "--broker", url)
    no_broker = windwatch_here("replay", plan, "a.csv", WINDWATCH_BROKER=url)
    assert (no_file.returncode, no_broker.returncode) == (1, 1)
    assert "b.csv" in no_file.stderr
    assert "nothing listens there" in no_broker.stderr
    assert "hunter2" not in no_broker.stderr

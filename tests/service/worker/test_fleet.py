"""Two workers and a standby on one PostgreSQL database."""

import time

import pytest

from ingest.simulator import CupFault
from tests.support.command import analyse_json
from tests.support.mosquitto import Mosquitto
from tests.support.ports import free_port
from tests.support.results import assert_same_results
from tests.support.service import Service, receive, write_plan
from tests.support.simulated import simulated_plan, simulated_records, write_csv
from tests.support.waiting import eventually


def listed(service):
    return {item["id"]: item["worker"] for item in service.get("/turbines")["items"]}


def health(service):
    return service.http.get("/health").json()


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path / "broker", "log_type subscribe") as server:
        yield server


@pytest.fixture
def fleet(tmp_path, postgres, broker):
    db, nothing = postgres.new_database(), f"mqtt://127.0.0.1:{free_port()}"
    simulated_plan(tmp_path / "north-plans", "n1")
    simulated_plan(tmp_path / "south-plans", "s1")

    def process(name, worker, *options, first_node=broker.url):
        plans = tmp_path / f"{worker}-plans"
        return Service(tmp_path / name, plans, "--worker", worker, *options, db=db, broker=first_node)

    with (  # the standby starts last, so it is the one that stands by
        process("north", "north") as north,
        process("south", "south", "--broker-topic", "wind/#") as south,
        process("standby", "north", "--broker-fallback", broker.url, first_node=nothing) as standby,
    ):
        yield north, south, standby
    for each in (north, south, standby):
        assert "Traceback" not in each.log.read_text()


def assert_messages_count_before_a_later_file(worker, turbine, uploaded_to):
    """The second message is of an open segment, so its worker holds it unpacked until it is asked."""
    stamp, route = int(time.time()) // 600 * 600 + 3720, f"/turbines/{turbine}"
    eventually(lambda: worker.status(turbine)["ingest"]["connected"])
    worker.publish(f"wind/{turbine}/samples", {"time": stamp, "power_kw": 4})
    worker.calculated(turbine, rows=1)
    rows = eventually(lambda: health(worker)["rows"])
    worker.publish(f"wind/{turbine}/samples", {"time": stamp + 1, "power_kw": 5})
    eventually(lambda: health(worker)["rows"] == rows + 1)
    assert uploaded_to.http.post(f"{route}/imports", content=f"time,power_kw\n{stamp + 1},7\n").status_code == 202
    eventually(lambda: uploaded_to.get(f"{route}/imports")["items"][0]["state"] == "done")
    worker.calculated(turbine, rows=2)
    (conflict,) = worker.get(f"{route}/conflicts")["items"]
    assert conflict["readings"] == [{"channel": "power_kw", "kept": 5, "other": 7}]


def test_any_process_answers_for_the_fleet_and_the_standby_takes_over(fleet, broker, tmp_path):
    north, south, standby = fleet
    records = simulated_records(2, faults=(CupFault(1.5),))
    eventually(lambda: health(standby)["status"] == "standby")
    eventually(lambda: "wind/#" in broker.log.read_text())
    assert "wind/s1/" not in broker.log.read_text()
    for each in fleet:
        eventually(lambda each=each: listed(each) == {"n1": "north", "s1": "south"})

    north.publish("wind/n1/segments", *records[:100])
    north.publish("wind/s1/segments", records)
    for each in fleet:
        assert each.calculated("n1", rows=100)["last_segment"] == records[99]["time"]
        assert each.calculated("s1", rows=len(records))["last_segment"] == records[-1]["time"]
        eventually(lambda each=each: health(each)["rows"] == 100 + len(records))

    with south.live("n1") as viewer:
        # A worker's answer follows the news of the viewer over one link, so it now knows of the viewer.
        receive(viewer, "status", lambda status: status["ingest"]["connected"])
        north.publish("wind/n1/segments", records[100])
        assert receive(viewer, "reading")["time"] == records[100]["time"]
        receive(viewer, "segment", lambda segment: segment["start"] == records[100]["time"])

        north.kill()
        south.publish("wind/n1/segments", *records[101:])
        eventually(lambda: health(standby)["status"] == "ok")
        receive(viewer, "status", lambda status: status["last_segment"] == records[-1]["time"])

    file = write_csv(tmp_path / "records.csv", records)
    expected = analyse_json(tmp_path / "north-plans/n1.toml", file, "--source", "segments")
    for each in (south, standby):
        assert_same_results(each.calculated("n1", rows=len(records)), expected)

    simulated_plan(tmp_path / "south-plans", "n1")
    write_plan(tmp_path / "south-plans", "s2")
    eventually(lambda: 'The worker "north" already serves n1' in south.log.read_text())
    eventually(lambda: listed(standby) == {"n1": "north", "s1": "south", "s2": "south"})

    assert_messages_count_before_a_later_file(south, "s2", uploaded_to=standby)

    standby.stop()
    eventually(lambda: listed(south)["n1"] == "south")
    assert_same_results(south.calculated("n1", rows=len(records)), expected)

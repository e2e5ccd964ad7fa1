"""Sparkplug through a real broker and service: births outlast a crash, and a death ends a held value."""

import gzip

import pytest

from ingest.mqtt.publisher import publish_all
from ingest.payloads.sparkplug import Payload
from tests.support.service import Service, write_plan
from tests.support.waiting import eventually

START_MS = 1_773_483_600_000  # the edge of a segment
DOUBLE, BOOLEAN = 10, 11
WATTS = {"keys": [b"engUnit"], "values": [{"string_value": b"W"}]}
PLAN = """
[[sources]]
name = "mast"
topic = "spBv1.0/site/DDATA/%s/mast"
hold_minutes = 60
channels = { power_kw = "P", turbine_available = "Run" }
"""


class Node:
    def __init__(self, url, name):
        self.url, self.name, self.seq = url, name, -1

    def send(self, kind, second, *metrics, compressed=False):
        self.seq = 0 if kind == "NBIRTH" else self.seq + 1
        payload = Payload(timestamp=START_MS + second * 1000, seq=self.seq, metrics=metrics).SerializeToString()
        if compressed:
            payload = Payload(uuid=b"SPBV1.0_COMPRESSED", body=gzip.compress(payload)).SerializeToString()
        publish_all(self.url, [(f"spBv1.0/site/{kind}/{self.name}" + "/mast" * (kind[0] == "D"), payload)])

    def be_born(self, second):
        self.send("NBIRTH", second, {"name": b"bdSeq", "long_value": 1})
        power = {"name": b"P", "alias": 1, "datatype": DOUBLE, "double_value": 900_000, "properties": WATTS}
        self.send("DBIRTH", second, power, {"name": b"Run", "alias": 2, "datatype": BOOLEAN, "boolean_value": True})


def first_segment(service, turbine, rows):
    service.calculated(turbine, rows)
    return service.get(f"/turbines/{turbine}/segments")["items"][0]["channels"]


def test_aliases_and_units_outlast_crashes_and_what_was_queued_is_read(tmp_path, mosquitto):
    node = Node(mosquitto.url, "gw")
    with Service(tmp_path, write_plan(tmp_path, "t1", PLAN % "gw"), broker=mosquitto.url) as service:
        node.be_born(0)
        service.calculated("t1", 1)
        service.kill()
        node.send("DDATA", 60, {"alias": 1, "double_value": 800_000})
        node.send("DDATA", 61, {"alias": 1, "double_value": 700_000}, compressed=True)
        node.send("DDATA", 62, {"name": b"P", "double_value": 600_000})
        node.seq += 5  # these were lost, so the next must wait for a birth
        node.send("DDATA", 120, {"alias": 1, "double_value": 300_000})
        service.start()
        path = "/turbines/t1/commissioning"
        eventually(lambda: any(each["messages"] >= 4 for each in service.get(path)["topics"]))
        service.calculated("t1", 4)
        service.restart()
        node.be_born(180)
        assert first_segment(service, "t1", 6)["power_kw"]["mean"] == pytest.approx(
            (900 + 800 + 700 + 600 + 300 + 900) / 6
        )
        assert service.status("t1")["ingest"]["refused"] == 0


def test_a_death_ends_a_held_value_even_if_the_plan_comes_later(tmp_path):
    with Service(tmp_path, write_plan(tmp_path / "plans", "lives", PLAN % "lives").parent) as service:
        for name in ("lives", "DDEATH", "NDEATH"):
            node = Node(service.mqtt_url, name)
            node.be_born(0)
            node.send("DDATA", 300, {"alias": 1, "double_value": 1})
            if name != "lives":
                node.send(name, 300 + 1)
                write_plan(tmp_path / "plans", name.lower(), PLAN % name)
            node.send("NBIRTH", 1800)
            node.send("DBIRTH", 1800, {"name": b"P", "alias": 1, "datatype": DOUBLE, "double_value": 1})
        classes = {}
        for turbine in ("lives", "ddeath", "ndeath"):
            eventually(lambda path=f"/turbines/{turbine}/status": service.http.get(path).is_success)
            service.calculated(turbine)
            segments = service.get(f"/turbines/{turbine}/segments")["items"]
            classes[turbine] = {each["time_class"] for each in segments if each["start"] > "2026-03-14T10:25"}
    assert classes == {"lives": {"operational"}, "ddeath": {"unknown"}, "ndeath": {"unknown"}}


def test_data_before_the_first_birth_is_read_once_and_leaves_the_refused(tmp_path):
    with Service(tmp_path, write_plan(tmp_path, "t1", PLAN % "gw")) as service:
        node = Node(service.mqtt_url, "gw")
        node.send("DDATA", 0, {"name": b"P", "double_value": 300_000})
        node.send("DDATA", 1, {"name": b"P", "double_value": 600_000})
        assert service.status("t1")["ingest"].items() >= {"rows": 0, "refused": 2}.items()
        service.kill()
        service.start()
        node.be_born(2)
        power = first_segment(service, "t1", 3)["power_kw"]
        assert power["mean"] == pytest.approx(600)
        assert service.status("t1")["ingest"].items() >= {"refused": 0, "duplicates": 0, "conflicts": 0}.items()
        assert service.get("/turbines/t1/commissioning")["unread"] == []

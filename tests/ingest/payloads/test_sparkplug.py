import gzip
import zlib
from pathlib import Path

import pytest

from ingest.payloads.sparkplug import (
    LONG_SILENCE_MS,
    MAX_INFLATED_BYTES,
    REBIRTH_PAUSE_MS,
    REBIRTH_WAIT_MS,
    UNHEARD_PAUSE_MS,
    Payload,
)
from tests.support.decoding import NOW_MS, T0_MS, Hearing
from tests.support.needs import shared

INT8, INT16, INT32, INT64, UINT32, FLOAT, DOUBLE, BOOLEAN, STRING = 1, 2, 3, 4, 7, 9, 10, 11, 12


class Node(Hearing):
    def __init__(self, topic="spBv1.0/site/DDATA/gw1/mast", **source):
        super().__init__(topic=topic, **source)
        self.seq, self.now_ms, self.sent_ms = 0, NOW_MS, T0_MS

    def send(self, kind, *metrics, device="mast"):
        self.seq = 0 if kind == "NBIRTH" else (self.seq + 1) % 256
        payload = Payload(timestamp=self.sent_ms, seq=self.seq, metrics=metrics).SerializeToString()
        return self.read(payload, f"spBv1.0/site/{kind}/gw1" + (f"/{device}" if kind[0] == "D" else ""), self.now_ms)

    def be_born(self, *names, number=1):
        self.send("NBIRTH", {"name": b"bdSeq", "datatype": INT64, "long_value": number})
        declared = [{"name": name, "alias": alias, "datatype": FLOAT} for alias, name in enumerate(names, 1)]
        self.send("DBIRTH", *declared)
        return self

    def report(self):
        return self.send("DDATA", {"alias": 1, "float_value": 8.21})


def test_the_sample_births_and_data_are_read():
    node = Node()

    def rows(kind, device=""):
        payload = shared(f"formats/constructed/sparkplug_{kind}.bin").read_bytes()
        return node.rows(payload, f"spBv1.0/site/{kind}/gw1{device}")

    assert rows("NBIRTH") == []
    assert rows("DBIRTH", "/mast") == [(0, {"WS_A": 8.25, "WS_B": 8.5, "Energy_kWh": 182340.5})]
    assert rows("DDATA", "/mast") == [(1000, {"WS_A": 8.75, "WS_B": None})]
    assert not node.published


def test_a_source_subscribes_to_all_of_its_node_but_reads_only_its_device():
    node = Node().be_born(b"ws")
    assert node.decoder.topics == ["spBv1.0/site/+/gw1/#"]
    assert node.send("DBIRTH", {"name": b"kw", "alias": 9, "double_value": 1}, device="meter") == ([], None)
    assert node.report() == ([(0, {"ws": 8.21})], None)
    assert not node.published


def test_a_nodes_own_metrics_are_read_without_its_housekeeping():
    node = Node("spBv1.0/site/NDATA/gw1")
    control = [{"name": b"bdSeq", "long_value": 1}, {"name": b"Node Control/Rebirth", "boolean_value": False}]
    assert node.send("NBIRTH", *control, {"name": b"ws", "alias": 4, "double_value": 1.5}) == ([(0, {"ws": 1.5})], None)
    assert node.send("NDATA", {"alias": 4, "double_value": 2.5}) == ([(0, {"ws": 2.5})], None)


@pytest.mark.parametrize(
    ("datatype", "sent", "value"),
    [
        (INT8, {"int_value": 0xFF}, -1),
        (INT16, {"int_value": 0xFFFF_FFFB}, -5),
        (INT32, {"int_value": 0xFFFF_FFFB}, -5),
        (INT64, {"long_value": 2**64 - 5}, -5),
        (UINT32, {"int_value": 0xFFFF_FFFB}, 4_294_967_291),
        (UINT32, {"long_value": 7}, 7),
        (INT32, {"int_value": 0}, 0),
        (DOUBLE, {"double_value": float("nan")}, None),
        (BOOLEAN, {"boolean_value": False}, False),
        (STRING, {"string_value": b"run"}, "run"),
        (FLOAT, {"is_null": True}, None),
        (FLOAT, {"float_value": 1, "properties": {"keys": [b"Quality"], "values": [{"int_value": 500}]}}, None),
        (FLOAT, {"float_value": 1, "properties": {"keys": [b"Quality"], "values": [{"int_value": 192}]}}, 1),
    ],
)
def test_a_value_has_the_type_that_its_birth_gave(datatype, sent, value):
    node = Node()
    node.send("DBIRTH", {"name": b"x", "alias": 1, "datatype": datatype})
    assert node.send("DDATA", {"alias": 1} | sent) == ([(0, {"x": value})], None)


def test_the_unit_of_the_birth_stays_with_the_field():
    node = Node(channels={"power_kw": "P"})
    unit = {"keys": [b"engUnit"], "values": [{"string_value": b"W"}]}
    node.send("DBIRTH", {"name": b"P", "alias": 1, "datatype": FLOAT, "properties": unit})
    assert node.report() == ([(0, {"P [W]": 8.21})], None)


def test_the_members_of_a_template_are_named_after_its_instance():
    node, members = Node(), [{"name": b"deg C", "datatype": INT16, "int_value": 4}]
    definition = {"name": b"Probe", "template_value": {"is_definition": True, "metrics": members}}
    instance = {"name": b"Top", "alias": 1, "template_value": {"metrics": members}}
    assert node.send("DBIRTH", definition, instance) == ([(0, {"Top/deg C": 4})], None)
    change = {"alias": 1, "template_value": {"metrics": [{"name": b"deg C", "int_value": 0xFFFF}]}}
    assert node.send("DDATA", change) == ([(0, {"Top/deg C": -1})], None)


def test_buffered_metrics_keep_their_own_times():
    history = [{"alias": 1, "timestamp": T0_MS - back_ms, "float_value": back_ms} for back_ms in (2000, 1000)]
    assert Node().be_born(b"ws").send("DDATA", *history) == ([(-2000, {"ws": 2000}), (-1000, {"ws": 1000})], None)


def test_an_unknown_alias_is_refused_and_asks_for_a_rebirth_but_not_too_often():
    node = Node()
    for _ in range(3):
        rows, refusal = node.report()
        assert not rows and "alias 1" in refusal
    ((topic, payload),) = node.published
    (metric,) = Payload.FromString(payload).metrics
    assert topic == "spBv1.0/site/NCMD/gw1"
    assert (metric.name, metric.datatype, metric.boolean_value) == (b"Node Control/Rebirth", BOOLEAN, True)
    node.now_ms += REBIRTH_PAUSE_MS
    node.report()
    assert len(node.published) == 2
    assert node.be_born(b"ws").report() == ([(0, {"ws": 8.21})], None)


def test_a_node_that_could_not_hear_the_request_is_soon_asked_again():
    node = Node()
    node.is_heard = False
    node.report()
    node.now_ms += UNHEARD_PAUSE_MS
    node.report()
    assert len(node.published) == 2


def test_a_new_birth_gives_the_aliases_new_meanings():
    assert Node().be_born(b"a", b"b").be_born(b"b", b"a").report() == ([(0, {"b": 8.21})], None)


def test_only_the_death_that_belongs_to_the_birth_ends_it():
    node = Node().be_born(b"ws", number=2)
    for number, alive in ((1, True), (2, False)):
        death = Payload(metrics=[{"name": b"bdSeq", "long_value": number}]).SerializeToString()
        assert node.rows(death, "spBv1.0/site/NDEATH/gw1") == []
        assert bool(node.report()[0]) == alive


def test_sequence_numbers_wrap_and_a_missed_one_asks_for_a_rebirth():
    node = Node().be_born(b"ws")
    assert all(node.report()[0] for _ in range(300))
    assert not node.published
    node.seq += 1
    assert node.report()[0]
    assert node.published


def after_a_gap(node):
    node.seq += 20
    node.sent_ms += LONG_SILENCE_MS + 1
    return node


def test_after_a_gap_that_may_hide_a_birth_data_waits_until_a_birth_confirms_its_aliases():
    node = after_a_gap(Node().be_born(b"ws"))
    assert node.report() == ([], None)
    assert node.published
    node.now_ms += REBIRTH_WAIT_MS
    assert "rebirth" in node.report()[1]
    node.send("NBIRTH")
    rows, refusal = node.send("DBIRTH", {"name": b"ws", "alias": 1, "datatype": FLOAT, "float_value": 9})
    assert ([fields["ws"] for _, fields in rows], refusal) == ([8.21, 8.21, 9], None)


def test_data_that_waited_is_not_read_under_aliases_that_have_changed():
    node = after_a_gap(Node().be_born(b"ws"))
    node.report()
    rows, refusal = node.send("DBIRTH", {"name": b"kw", "alias": 1, "datatype": FLOAT, "float_value": 9})
    assert [fields for _, fields in rows] == [{"kw": 9}]
    assert "changes the aliases" in refusal
    node.sent_ms -= 1
    assert "older than a birth" in node.report()[1]


def test_named_data_waits_for_the_birth_that_gives_its_unit():
    node = Node(channels={"power_kw": "P"})
    assert node.send("DDATA", {"name": b"P", "double_value": 900_000})[0] == []
    unit = {"keys": [b"engUnit"], "values": [{"string_value": b"W"}]}
    rows, _ = node.send("DBIRTH", {"name": b"P", "datatype": DOUBLE, "properties": unit})
    assert rows[0] == (0, {"P [W]": 900_000})


def test_a_devices_death_takes_a_sequence_number():
    node = Node().be_born(b"ws")
    assert node.send("DDEATH", device="meter") == ([], None)
    assert node.report() == ([(0, {"ws": 8.21})], None)
    assert not node.published


@pytest.mark.parametrize("compress", [zlib.compress, gzip.compress])
def test_a_compressed_payload_is_read_up_to_a_limit(compress):
    def packed(inner):
        return Payload(uuid=b"SPBV1.0_COMPRESSED", body=compress(inner, 1)).SerializeToString()

    node, topic = Node().be_born(b"ws"), "spBv1.0/site/DDATA/gw1/mast"
    inner = Payload(timestamp=T0_MS, seq=2, metrics=[{"alias": 1, "float_value": 8.21}]).SerializeToString()
    assert node.rows(packed(inner), topic) == [(0, {"ws": 8.21})]
    assert "holds over" in node.refusal(packed(bytes(MAX_INFLATED_BYTES + 1)), topic)


def test_what_eclipse_tahus_client_sends_compressed_is_read():
    """The file holds what sparkplug-client 3.2.4 sent for these values: a topic and a payload in hex on each line."""
    channels = {"power_kw": "P", "turbine_available": "Run"}
    node, rows = Node("spBv1.0/site/DDATA/gw/mast", channels=channels, hold_minutes=60), []
    for topic, payload in map(str.split, Path(__file__).with_name("tahu_compressed.txt").read_text().splitlines()):
        rows += node.rows(bytes.fromhex(payload), topic)
    assert rows == [
        (0, {"P [W]": 900_000, "Run": True}),
        (1000, {"P [W]": 800_000}),
        (2000, {"P [W]": 700_000}),
        (3000, {"device_offline": True}),  # the DDEATH
        (3001, {"device_offline": True}),  # the NDEATH
    ]
    assert not node.published


def test_what_is_not_protobuf_is_refused():
    assert "not Sparkplug B" in Node().refusal(b"\x12\xff", "spBv1.0/site/DDATA/gw1/mast")


@pytest.mark.parametrize(("name", "channel"), [("P", {"column": "P", "unit": "W"}), ("power_kw", "power_kw")])
def test_named_data_needs_no_birth_if_the_plan_or_the_name_gives_its_unit(name, channel):
    node = Node(channels={"power_kw": channel})
    assert node.send("DDATA", {"name": name.encode(), "double_value": 900}) == ([(0, {name: 900})], None)


def test_a_message_that_is_read_again_need_not_wait_for_a_later_birth():
    node = Node(channels={"power_kw": "P"})
    unit = {"keys": [b"engUnit"], "values": [{"string_value": b"W"}]}
    birth = Payload(metrics=[{"name": b"P", "alias": 1, "datatype": DOUBLE, "properties": unit}])
    node.decoder.sparkplug.look_ahead("spBv1.0/site/DBIRTH/gw1/mast", birth.SerializeToString())
    assert node.send("DDATA", {"name": b"P", "double_value": 900_000}) == ([(0, {"P [W]": 900_000})], None)
    assert node.report()[0] == []

"""Campbell Scientific's and Telegraf's payloads, and bare values."""

import json

import pytest

from tests.support.decoding import Hearing
from tests.support.needs import shared

ARRIVED = {"stamped_on_arrival": True}
TELEGRAF = {"name": "mast", "host": "gw1"}
SAMPLES = {
    "campbell_csijson": [(0, {"WS(1)": 8.21, "WS(2)": 8.26}), (1000, {"WS(1)": 8.4, "WS(2)": "NAN"})],
    "campbell_geojson": [
        (0, {"WS_A": 8.21, "WS_B": 8.26, "WD": 271.4}),
        (1000, {"WS_A": 8.4, "WS_B": 8.37, "WD": 272}),
    ],
    "telegraf_json": [(0, TELEGRAF | {"ws_a": 8.21, "ws_b": 8.26, "wd": 271.4})],
    "telegraf_json_batch": [(0, TELEGRAF | {"ws_a": 8.21, "ws_b": 8.26}), (1000, TELEGRAF | {"ws_a": 8.4})],
    "telegraf_line_protocol": [
        (0, {"name": "meter", "host": "gw1", "power_kw": 941.5, "energy_wh": 182340500, "online": True})
    ],
    "telegraf_field_layout": [(5000, ARRIVED | {"ws_a": 8.21})],
    "node_red_object": [(0, {"ws_a": 8.21, "ws_b": None})],
    "node_red_scalar": [(5000, ARRIVED | {"ws_a": 8.21})],
}


@pytest.mark.parametrize("name", SAMPLES)
def test_each_sample_payload_is_recognised_unaided(name):
    samples = json.loads(shared("formats/constructed/mqtt-payloads.json").read_text())
    sample = next(each for each in samples if each["name"] == name)
    hearing = Hearing(topic=sample["topic"], channels={"wind_speed_1_mps": "ws_a"})
    assert hearing.rows(sample.get("payload") or sample["payload_text"], sample["topic"]) == SAMPLES[name]


def csijson(units, *values):
    head = {"fields": [{"name": name, "units": unit} for name, unit in units.items()]}
    return {"head": head, "data": [{"time": "2026-03-14T10:20:00", "vals": values}]}


def test_a_stated_unit_stays_with_its_field_unless_the_plan_gives_the_scale():
    channels = {
        "wind_speed_1_mps": "A",
        "wind_speed_2_mps": "B",
        "power_kw": {"column": "P", "slope": -1},
        "air_pressure_hpa": {"column": "BP", "unit": "kPa"},
    }
    payload = csijson({"A": "meters/second", "B": "mph", "P": "W", "BP": "Pa", "spare": "knots"}, 1, 2, 3, 4, 5)
    assert Hearing(channels=channels).rows(payload) == [
        (0, {"A": 1, "B [mph]": 2, "P [W]": 3, "BP": 4, "spare [knots]": 5})
    ]


def test_geojson_is_read_under_either_spelling():
    table = {"observationNames": ["t", "hot", "text"], "observations": {"2026-03-14T10:20:00Z": [75, False, "warm"]}}
    for key in ("properties", "Properties"):
        assert Hearing().rows({"type": "Feature", key: table}) == [(0, {"t": 75, "hot": False, "text": "warm"})]


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (csijson({"A": "", "B": ""}, 1), "1 values for 2"),
        ({"head": {"fields": [{}]}, "data": []}, "looks like CSIJSON, but 'head.fields.0.name' is wrong"),
        ({"head": {"fields": []}, "data": [0] * 1_000_001}, "looks like CSIJSON, but 'data"),
        ({"properties": {"observations": {}}}, "looks like GeoJSON"),
        ({"name": "m", "fields": 3, "timestamp": 1773483600}, "looks like Telegraf JSON"),
    ],
)
def test_a_broken_envelope_is_never_half_read(payload, reason):
    assert reason in Hearing().refusal(payload)


def test_the_format_json_turns_the_recognition_off():
    payload = {"name": "m", "fields": {"a": 1}, "timestamp": 1773483600}
    assert Hearing(format="json").rows(payload) == [(0, {"name": "m", "fields.a": 1})]


def test_telegrafs_other_measurements_are_left_out_by_where():
    lines = "cpu,host=gw1 idle=97.5 1773483600000000000\nmast,host=gw1 ws=8.21 1773483600000000000\n"
    assert Hearing(where={"name": "mast"}).rows(lines) == [(0, TELEGRAF | {"ws": 8.21})]


@pytest.mark.parametrize("where", [{"name": "meter"}, {"name": "PM5560"}, {"tags.name": "PM5560"}])
def test_the_modbus_inputs_name_tag_hides_no_measurement(where):
    tags = {"name": "PM5560", "slave_id": "1", "type": "holding_register"}
    lines = "meter,name=PM5560,slave_id=1,type=holding_register power_w=941500 1773483600000000000\n"
    lines += "cabinet,name=PLC,slave_id=2,type=coil door=0u 1773483600000000000\n"
    metric = {"fields": {"power_w": 941500}, "name": "meter", "tags": tags, "timestamp": 1773483600}
    row = {"name": "meter", "tags.name": "PM5560", "slave_id": "1", "type": "holding_register", "power_w": 941500}
    assert Hearing(where=where).rows(lines) == Hearing(where=where).rows(metric) == [(0, row)]


def test_no_tag_or_field_of_a_metric_hides_another():
    row = {"name": "m", "tags.a": "tag", "a": 1, "fields.name": "field"}
    assert Hearing().rows('m,a=tag a=1,name="field" 1773483600') == [(0, row)]


def test_line_protocol_has_escapes_and_five_types():
    line = r'my\ mast,at\=site=a\,b f\ 1=-1.5e3,i=-2i,u=3u,yes=T,no=false,s="say \"a b\", c=d" 1773483600001000000'
    fields = {"name": "my mast", "at=site": "a,b", "f 1": -1500, "i": -2, "u": 3, "yes": True, "no": False}
    assert Hearing().rows(line) == [(1, fields | {"s": 'say "a b", c=d'})]


def test_a_bad_line_is_named_and_the_others_stand():
    rows, refusal = Hearing().read("# comment\nm a=1 1773483600\nm a=oops 1773483601\nm a=3\n")
    assert rows == [(0, {"name": "m", "a": 1}), (5000, ARRIVED | {"name": "m", "a": 3})]
    assert refusal == "line 3: 'oops' is not a number"


@pytest.mark.parametrize(
    ("text", "value"), [("8.21", 8.21), ("-3", -3), ('"8.21"', 8.21), ("ON", True), ("false", False), ("NaN", None)]
)
def test_a_bare_value_is_named_by_its_topic_and_labelled_as_stamped_on_arrival(text, value):
    assert Hearing(topic="site/+").rows(text, "site/ws_a") == [(5000, ARRIVED | {"ws_a": value})]


def test_a_channel_may_name_several_levels_of_the_topic():
    hearing = Hearing(topic="site/#", channels={"wind_speed_1_mps": "north/speed", "wind_speed_2_mps": "south/speed"})
    assert hearing.rows("8.2", "site/south/speed") == [(5000, ARRIVED | {"south/speed": 8.2})]


def test_bare_text_needs_the_format_value():
    assert "format" in Hearing(topic="site/+").refusal("running", "site/state")
    assert Hearing(topic="site/+", format="value").rows("running", "site/state") == [
        (5000, ARRIVED | {"state": "running"})
    ]


def test_the_time_of_arrival_stamps_neither_an_old_value_nor_a_segment_record():
    assert "kept from earlier" in Hearing(format="value").refusal("8.21", retained=True)
    assert "needs a time of its own" in Hearing(format="value", kind="segments").refusal("8.21")

import json

import pytest

from ingest.payloads.decoder import MAX_STRAY_TOPICS, Decoder
from ingest.payloads.message import MAX_PAYLOAD_BYTES, MAX_ROWS
from ingest.payloads.source_reader import MAX_FIELDS
from stream_calc.plan import Plan
from stream_calc.rows import Row
from tests.support.decoding import NOW_MS, T0_MS, Hearing, plan_with

AT = {"time": "2026-03-14T10:20:00Z"}


def test_a_plan_without_sources_hears_samples_and_segments():
    decoder = Decoder([Plan.model_validate({"turbine": {"id": "t1"}})])
    assert decoder.topics == ["wind/t1/samples", "wind/t1/segments"]
    (share,) = decoder.decode("wind/t1/segments", b'{"time": "2026-03-14T10:20:00Z", "power_kw": 941.5}', NOW_MS)
    assert share == ("t1", "segments", [Row(T0_MS, {"power_kw": 941.5})], None, False)


@pytest.mark.parametrize(
    "stamp",
    [
        {"time": "2026-03-14T10:20:00.250Z"},
        {"time": "2026-03-14T11:20:00.25+01:00"},
        {"time": "2026-03-14 10:20:00.25"},
        {"time": 1773483600.25},
        {"ts": 1773483600250},
        {"Timestamp": "1773483600250000"},
        {"DateTime": 1773483600250000000},
    ],
)
def test_the_time_may_be_iso_8601_or_unix_in_any_unit(stamp):
    assert Hearing().rows(stamp | {"a": 1}) == [(250, {"a": 1})]


def test_the_source_says_how_to_read_its_stamps():
    hearing = Hearing(time_column="meta.at", time_zone="Europe/Berlin", date_order="dmy")
    assert hearing.rows({"meta": {"at": "14/03/2026 11:20:00"}, "a": 1}) == [(0, {"a": 1})]


def test_nested_fields_are_named_by_their_path():
    row = AT | {"mast": {"cups": [8.21, 8.26], "vane": {"deg": 271.4}}, "ok": True, "note": "ice"}
    fields = {"mast.cups.0": 8.21, "mast.cups.1": 8.26, "mast.vane.deg": 271.4, "ok": True, "note": "ice"}
    assert Hearing().rows(row) == [(0, fields)]


@pytest.mark.parametrize("spelling", ["nan", "NaN", "NAN", "-nan", "inf", "-Infinity", "1e999", "null"])
def test_a_failed_sensor_costs_only_its_own_value(spelling):
    payload = f'{{"ts": 1773483600000, "ws_a": 8.2, "ws_b": {spelling}, "note": "a nan \\" inf"}}'
    assert Hearing().rows(payload) == [(0, {"ws_a": 8.2, "ws_b": None, "note": 'a nan " inf'})]


def test_a_byte_order_mark_and_a_closing_zero_do_no_harm():
    assert Hearing().rows(b'\xef\xbb\xbf {"ts": 1773483600, "a": 1}\r\n\0') == [(0, {"a": 1})]


def test_a_bad_row_in_a_list_is_named_and_the_others_stand():
    rows, refusal = Hearing().read([AT | {"a": 1}, {"time": "noon", "a": 2}, 7, {"ts": 1773483601, "a": 3}])
    assert rows == [(0, {"a": 1}), (1000, {"a": 3})]
    assert refusal.startswith("row 2: 'noon' is not a date and time")


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"", "empty"),
        (b"\xff\xfe", "not text in UTF-8"),
        (b'{"time": ', "not valid JSON"),
        (b"hello", "neither JSON rows nor line protocol"),
        (b"8.21", 'format to "value"'),
        (b"[]", "no rows"),
        (b"[1]", "a row must be an object"),
        ({"a": 1}, 'no field "time"'),
        ({"data": AT | {"a": 1}}, "seems to be in 'data.time'. Name that in the source's time_column"),
        ({"rows": [AT | {"a": 1}]}, "'rows.0.time' is in a list within the payload"),
        (json.dumps(json.dumps(AT | {"a": 1})).encode(), "encoded twice"),
        (
            {"ts": 1773483600, "timestamp": 1773483601, "a": 1},
            "could each be the time. Name one in the source's time_column",
        ),
        (AT, "no values"),
        ({"time": None, "a": 1}, "not a date and time"),
        ({"time": True, "a": 1}, "not a date and time"),
        ({"time": "03/04/2026 10:00", "a": 1}, "date_order"),
        ({"time": 0, "a": 1}, "Check the logger's clock"),
        ({"time": "2099-01-01T00:00:00Z", "a": 1}, "over a day ahead"),
        (AT | {"a.b": 1, "a": {"b": 2}}, "both named 'a.b'"),
        (AT | {"a": "x" * 4001}, "up to 4000 characters"),
        (b'{"time": 1773483600, "a": ' + b"[" * 9 + b"]" * 9 + b"}", "more than 8 levels"),
        (AT | {"a": [1] * 10_001}, "over 10000 values"),
        (b"[" * 100_000, "not valid JSON"),
        pytest.param(b"[" + b"0," * MAX_ROWS + b"0]", "the limit is 1000000", id="rows"),
        pytest.param(bytes(MAX_PAYLOAD_BYTES + 1), "the limit is 67108864", id="bytes"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_cannot_be_read_is_refused_with_its_reason_and_stops_nothing(payload, reason):
    hearing = Hearing()
    hearing.rows(AT | {"a": 1})
    assert reason in hearing.refusal(payload)
    assert hearing.rows(AT | {"a": 1}) == [(0, {"a": 1})]


def test_a_degree_sign_in_windows_1252_costs_no_row():
    payload = '{"time": 1773483600, "T °C": 11.5, "b": nan}'.encode("cp1252")
    assert Hearing().rows(payload) == [(0, {"T °C": 11.5, "b": None})]


def test_a_bare_value_that_is_no_number_is_told_so():
    assert "'941,5' is not a number" in Hearing(topic="site/+").refusal("941,5", "site/power_kw")


def test_a_sender_that_invents_field_names_is_not_followed_but_its_channels_still_are():
    hearing = Hearing()
    hearing.rows(AT | {f"field {number}": 1 for number in range(MAX_FIELDS)})
    rows, refusal = hearing.read(AT | {"one more": 1, "power_kw": 5})
    assert rows == [(0, {"power_kw": 5})]
    assert "'one more' was left out" in refusal


@pytest.mark.parametrize("topic", ["", "a/#/b", "a+", "a/b#", "a\0b", "a" * 251, "$share/group/a"])
def test_a_plan_may_not_have_a_topic_that_a_broker_would_refuse_or_divide(topic):
    with pytest.raises(ValueError, match="topic"):
        plan_with(topic=topic)


def test_two_turbines_share_a_topic_and_each_keeps_its_own_rows():
    decoder = Decoder([plan_with("t1", where={"id": "1"}), plan_with("t2", where={"id": "2"}), plan_with("all")])
    payload = json.dumps([AT | {"id": 1, "a": 10}, AT | {"id": "2", "a": 20}, AT | {"id": 3, "a": 30}]).encode()
    shares = decoder.decode("site/mast", payload, NOW_MS)
    assert {each.turbine: [row.fields["a"] for row in each.rows] for each in shares} == {
        "t1": [10],
        "t2": [20],
        "all": [10, 20, 30],
    }
    assert not any(each.refusal for each in shares)


def test_stray_topics_are_remembered_within_a_bound_and_a_new_plan_may_take_one_up():
    hearing = Hearing()
    hearing.rows(AT | {"a": 1})
    for number in range(2 * MAX_STRAY_TOPICS):
        assert hearing.read(b"?", f"stray/{number}") == ([], None)
    assert len(hearing.decoder.heard()) == MAX_STRAY_TOPICS + 1
    hearing.decoder.set_plans([plan_with(topic="stray/+")])
    assert hearing.rows(AT | {"a": 1}, "stray/1999") == [(0, {"a": 1})]
    assert {each.topic: each.messages for each in hearing.decoder.heard()}["stray/1999"] == 2

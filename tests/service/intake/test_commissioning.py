import jsonschema_rs
import pytest

from tests.support.waiting import eventually

T0_S = 1_773_483_600


def commissioning(site, turbine_id):
    return site.get(f"/turbines/{turbine_id}/commissioning")


def source_with_rows(site, turbine_id, rows):
    site.calculated(turbine_id, rows=rows)
    return commissioning(site, turbine_id)["sources"][0]


def test_before_any_message_it_says_where_it_listens(site):
    found = commissioning(site, "silent")
    assert [(each["topic"], each["newest"], each["channels"], each["hints"]) for each in found["sources"]] == [
        ("wind/silent/samples", None, [], []),
        ("wind/silent/segments", None, [], []),
    ]
    assert found["refused"] == []


def test_raw_values_stand_beside_scaled_ones_with_hints_on_what_is_wrong(site):
    rows = [
        {"ts": T0_S + second, "Hz": 100 + second, "ws_b": 8.2, "BP": 101_325, "door": "shut"} for second in range(61)
    ]
    rows[0]["T"] = 11.5
    site.publish("wind/wired/mast", rows[::-1])
    source = source_with_rows(site, "wired", 61)
    read = {each["channel"]: (each["column"], each["time"], each["raw"], each["value"]) for each in source["channels"]}
    assert read == {
        "wind_speed_1_mps": ("Hz", "2026-03-14T10:21:00Z", 160, pytest.approx((160 * 0.05 + 0.25) * 1.02)),
        "wind_speed_2_mps": ("WS_B", None, None, None),
        "air_pressure_hpa": ("BP", "2026-03-14T10:21:00Z", 101_325, None),
        "air_temperature_c": ("T", "2026-03-14T10:20:00Z", 11.5, 11.5),
    }
    assert [(each["field"], each["raw"]) for each in source["unmapped"]] == [("ws_b", 8.2), ("door", "shut")]
    hints = {each["channel"]: each["text"] for each in source["hints"]}
    assert 'Did you mean "ws_b"?' in hints["wind_speed_2_mps"]
    assert '"Pa"' in hints["air_pressure_hpa"]


def test_rows_that_feed_no_channel_get_a_hint(site):
    site.publish("wind/unnamed/samples", {"ts": T0_S, "speed": 8.2})
    (hint,) = source_with_rows(site, "unnamed", 1)["hints"]
    assert "[sources.channels]" in hint["text"]


def test_a_field_that_nearly_has_a_channels_name_gets_a_hint(site):
    site.publish("wind/misspelt/samples", {"ts": T0_S, "online": 1, "Power_kW": 5, "wind_speed_mps": 8.2, "door": 1})
    hints = sorted(each["text"] for each in source_with_rows(site, "misspelt", 1)["hints"])
    assert [text.split(",")[0] for text in hints] == [
        'The field "Power_kW" feeds no channel. If it is power_kw',
        'The field "wind_speed_mps" feeds no channel. If it is wind_speed_1_mps or wind_speed_2_mps',
    ]


def test_a_misspelt_field_is_not_taken_for_the_other_cup(site):
    site.publish("wind/respelt/samples", {"ts": T0_S, "wind_speed_1_mps": 8}, {"ts": T0_S + 1, "Wind_Speed_1_mps": 8})
    hints = [each["text"] for each in source_with_rows(site, "respelt", 2)["hints"] if "feeds no" in each["text"]]
    assert [text.split(",")[0] for text in hints] == [
        'The field "Wind_Speed_1_mps" feeds no channel. If it is wind_speed_1_mps'
    ]


def test_topics_and_refused_messages_are_listed(site):
    site.publish("wind/refusing/samples", b"\xff\x00", {"power_kw": 1})
    site.publish("wind/refusing/sample", {"ts": T0_S, "power_kw": 1})
    found = commissioning(site, "refusing")
    topics = {each["topic"]: (each["messages"], each["sources"]) for each in found["topics"]}
    assert topics["wind/refusing/samples"] == (2, ["samples"])
    assert topics["wind/refusing/sample"] == (1, [])
    assert "wind/refusing/samples" not in [each["topic"] for each in commissioning(site, "silent")["topics"]]

    eventually(lambda: len(commissioning(site, "refusing")["refused"]) == 2)
    newer, older = commissioning(site, "refusing")["refused"]
    assert (newer["payload"], older["payload"]) == ('{"power_kw": 1}', "\\xff\0")
    assert 'no field "time"' in newer["reason"]
    assert (older["topic"], older["source"]) == ("wind/refusing/samples", "samples")


def test_a_bare_value_is_labelled_as_stamped_on_arrival(site):
    site.publish("bare/power_kw", b"941.5")
    source = source_with_rows(site, "bare", 1)
    assert source["stamped_on_arrival"]
    assert [(each["channel"], each["value"]) for each in source["channels"]] == [("power_kw", 941.5)]
    assert source["unmapped"] == []


def test_the_units_that_a_message_states_are_converted(site):
    fields = [{"name": "P", "units": "W"}, {"name": "BP", "units": "kPa"}]
    site.publish("wind/units/mast", {"head": {"fields": fields}, "data": [{"time": T0_S, "vals": [2500, 101.3]}]})
    channels = source_with_rows(site, "units", 1)["channels"]
    assert [(each["column"], each["value"]) for each in channels] == [("P [W]", 2.5), ("BP [kPa]", pytest.approx(1013))]


def test_the_schema_of_a_message_is_published(site):
    schema = jsonschema_rs.validator_for(site.get("/message-schema"))
    assert schema.is_valid({"time": T0_S, "power_kw": 941.5})
    assert not schema.is_valid({"power_kw": 941.5, "wind_speed_1_mps": 8.21})

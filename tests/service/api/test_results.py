"""Turbines, status, results and segments."""

import csv
import io
import statistics
import time
from unittest.mock import ANY

import pytest

from stream_calc.times import HOUR_MS, to_iso
from tests.support.command import analyse_json
from tests.support.results import assert_same_results
from tests.support.simulated import START_MS, write_csv
from tests.support.waiting import eventually


def test_results_are_those_of_analyse(core, history, tmp_path):
    file = write_csv(tmp_path / "records.csv", history)
    expected = analyse_json(core.folder / "plans/t1.toml", file, "--source", "segments")
    assert_same_results(core.calculated("t1"), expected)
    assert expected["ter"]["value"] == pytest.approx(0.95, abs=0.02)  # planted; the rest is the simulator's noise


def test_results_include_what_was_acknowledged_or_say_that_they_do_not(core, history):
    for count in (100, 101, 400):
        core.publish("wind/hasty/segments", history[:count])
        answer = core.http.get("/turbines/hasty/results")
        if answer.headers["Windwatch-Caught-Up"] == "true":
            segments = answer.json()["segments"]
            assert segments["valid"] + segments["pending"] + sum(segments["rejected"].values()) == count
    eventually(lambda: core.http.get("/turbines/hasty/segments.csv").headers["Windwatch-Caught-Up"] == "true")


def test_status_is_the_results_without_their_lists(core):
    def without_lists(value):
        if not isinstance(value, dict):
            return value
        return {name: without_lists(each) for name, each in value.items() if not isinstance(each, list)}

    results, status = core.calculated("t1"), core.status("t1")
    expected = without_lists(results | {"corrections": []})  # a list that is null here
    assert_same_results({name: status[name] for name in expected}, expected)
    assert "bins" not in status
    assert "anemometer_disagreement" in [alert["kind"] for alert in status["open_alerts"]]


def test_the_list_of_turbines_has_their_headline_figures(core, history):
    results = core.calculated("t1")

    def listed():
        items = {item["id"]: item for item in core.get("/turbines")["items"]}
        return items["t1"]["caught_up"] and items["empty"]["caught_up"] and items

    items = eventually(listed)
    assert items["t1"]["ter"] == pytest.approx(results["ter"]["value"])
    assert items["t1"]["aer"] == results["aer"]["value"]
    assert items["t1"]["valid_hours"] == pytest.approx(results["ter"]["hours"])
    assert items["t1"]["availability_percent"] == pytest.approx(results["availability"]["percent"])
    assert items["t1"]["newest_reading"] == history[-1]["time"]
    assert items["t1"]["open_alerts"] > 0
    assert (items["empty"]["ter"], items["empty"]["newest_reading"]) == (None, None)


def test_a_turbine_without_data_has_unknown_results_with_reasons(core):
    results, status = core.calculated("empty"), core.status("empty")
    assert results["ter"] is None
    assert results["unavailable"]["ter"]
    assert (status["latest"], status["open_segment"]) == ({}, None)
    assert (status["ingest"]["connected"], status["ingest"]["receiving"]) == (True, False)
    assert core.get("/turbines/empty/segments") == {"items": [], "total": 0, "next": None}


def test_status_counts_rows_repeats_conflicts_and_refusals(core):
    row = {"time": "2025-03-14T10:20:00Z", "power_kw": 5}
    core.publish("wind/counted/samples", row, row, row | {"power_kw": 6}, row | {"time": "2025-03-14T10:20:01Z"}, b"{")
    core.calculated("counted", rows=2)
    ingest = core.status("counted")["ingest"]
    assert [ingest[name] for name in ("rows", "duplicates", "conflicts", "refused")] == [2, 1, 1, 1]
    assert ingest["last_message"]


def test_latest_is_each_channels_newest_corrected_reading(core):
    core.publish(
        "wind/latest/samples",
        {"time": "2025-03-14T10:20:05Z", "wind_speed_1_mps": 8.0, "power_kw": -9999},
        {"time": "2025-03-14T10:20:04Z", "wind_speed_1_mps": 7.0, "power_kw": 900},
        {"time": "2025-03-01T00:00:01Z", "air_temperature_c": 3.5},
        {"time": to_iso(time.time_ns() // 10**6 + 20 * HOUR_MS), "power_kw": 1},
    )
    core.calculated("latest", rows=4)
    latest = core.status("latest")["latest"]
    assert {name: {"time": each["time"], "value": each["value"]} for name, each in latest.items()} == {
        "wind_speed_1_mps": {"time": "2025-03-14T10:20:05Z", "value": pytest.approx(8.26)},
        "power_kw": {"time": "2025-03-14T10:20:04Z", "value": 900},
        "air_temperature_c": {"time": "2025-03-01T00:00:01Z", "value": 3.5},
    }


def test_the_open_segment_is_shown_and_in_no_total(core):
    def shown():
        core.publish("wind/open/samples", {"time": to_iso(time.time_ns() // 10**6 - 1000), "power_kw": 700})
        return core.status("open")["open_segment"]

    segment = eventually(shown)
    assert (segment["state"], segment["channels"]["power_kw"]["mean"]) == ("pending", 700)
    assert core.status("open")["segments"]["valid"] == 0


def test_pages_of_segments_follow_one_another(core, history):
    starts, path = [], "/api/v1/turbines/t1/segments?limit=500"
    while path:
        page = core.get(path.removeprefix("/api/v1"))
        starts, path = starts + [item["start"] for item in page["items"]], page["next"]
        assert page["total"] == len(history)
    assert starts == [row["time"] for row in history]


def test_from_is_included_and_to_is_not(core, history):
    page = core.get("/turbines/t1/segments", **{"from": "2025-01-02T01:00:00+01:00", "to": "2025-01-02T00:20:00Z"})
    assert [item["start"] for item in page["items"]] == ["2025-01-02T00:00:00Z", "2025-01-02T00:10:00Z"]
    assert page["items"][0]["channels"]["power_kw"]["mean"] == history[144]["power_kw"]
    assert core.get("/turbines/t1/segments", **{"from": "2025-01-08T23:40:01Z"})["total"] == 1


def test_the_valid_rows_of_the_csv_sum_to_the_ter(core):
    answer = core.http.get("/turbines/t1/segments.csv")
    valid = [row for row in csv.DictReader(io.StringIO(answer.text)) if row["state"] == "valid"]
    ter = sum(float(row["measured_kwh"]) for row in valid) / sum(float(row["predicted_kwh"]) for row in valid)
    assert answer.headers["content-type"].startswith("text/csv")
    assert ter == pytest.approx(core.calculated("t1")["ter"]["value"], rel=1e-6)


def test_one_segment_says_why_it_does_not_count_and_gives_its_samples(core):
    winds = [7 + second % 3 for second in range(602)]
    rows = [
        {
            "time": to_iso(START_MS + 1000 * second),
            "wind_speed_1_mps": wind,
            "wind_speed_2_mps": 4,
            "power_kw": 0,
            "x": "y",
        }
        for second, wind in enumerate(winds)
    ]
    core.publish("wind/sampled/samples", rows)
    core.calculated("sampled", rows=602)
    segment = core.get("/turbines/sampled/segments/2025-01-01T00:03:00Z", limit=2, offset=1)
    applying = [rule["reason"] for rule in segment["rules"] if rule["applies"]]
    assert applying == segment["reasons"] == ["not_online", "anemometer_disagreement", "no_density", "suspect"]
    assert segment["counts_in"] == []
    assert segment["channels"]["wind_speed_1_mps"]["sd"] == pytest.approx(1.02 * statistics.stdev(winds[:600]))
    assert segment["rows"]["total"] == 600
    assert segment["rows"]["items"][0] == {
        "source": "samples",
        "time": "2025-01-01T00:00:01Z",
        "received": ANY,
        "import_id": None,
        "overruled": [],
        "fields": {"wind_speed_1_mps": 8, "wind_speed_2_mps": 4, "power_kw": 0, "x": "y"},
        "channels": {"wind_speed_1_mps": pytest.approx(8.26), "wind_speed_2_mps": 4, "power_kw": 0},
    }


def test_a_segment_of_a_logger_gives_its_one_record(core, history):
    rows = core.get("/turbines/t1/segments/2025-01-01T00:10:00Z")["rows"]["items"]
    assert [(row["time"], row["fields"]["power_kw"]) for row in rows] == [(history[1]["time"], history[1]["power_kw"])]

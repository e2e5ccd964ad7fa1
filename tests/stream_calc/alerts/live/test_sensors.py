import pytest

from ingest.simulator import Scenario, samples
from stream_calc.alerts.live.sensors import SensorDetector
from stream_calc.alerts.model import Fault, OpenFaults, Recovery
from stream_calc.analysis import analyse
from stream_calc.rows import Row, Rows
from stream_calc.times import HOUR_MS
from tests.support.mast import CUP_1, CUP_2, LATER_MS, START_MS, VANE, plan_with, sample_messages

START_S = START_MS // 1000
FAULT_S = START_S + 90


def rows_of(messages):
    return [Row(each["time"] * 1000, {name: each[name] for name in each if name != "time"}) for each in messages]


def reported(rows, **tables):
    plan, found = plan_with(**tables), []
    SensorDetector(plan, plan.source(), OpenFaults(found.append, plan.alerts.off)).take(rows)
    return found


def failing(seconds=60, from_s=FAULT_S, wind_mps=8.0, **fault):
    before = sample_messages(START_S, from_s - START_S, wind_mps)
    return rows_of(before + sample_messages(from_s, seconds, wind_mps, **fault))


@pytest.mark.parametrize("late_s", range(0, 36, 3))
@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ({CUP_2: 0}, ("stuck_sensor", CUP_2, "dead_sensor")),
        ({CUP_1: 0.215}, ("stuck_sensor", CUP_1, "dead_sensor")),
        ({CUP_2: 0.76}, ("stuck_sensor", CUP_2, "dead_sensor")),
        ({CUP_2: 8.135}, ("stuck_sensor", CUP_2, "flat_line")),
        ({VANE: 275.2}, ("stuck_sensor", VANE, "flat_line")),
        ({VANE: 0}, ("stuck_sensor", VANE, "flat_line")),
        ({CUP_2: None}, ("dead_sensor", CUP_2, "no_values")),
        ({VANE: -9999}, ("dead_sensor", VANE, "no_values")),
        ({CUP_1: None, CUP_2: None, VANE: None}, ("dead_sensor", None, "no_values")),
    ],
)
def test_a_dead_or_frozen_sensor_alerts_within_a_minute_and_recovers(fault, expected, late_s):
    from_s = FAULT_S + late_s
    finding, recovery = reported(failing(56, from_s, **fault) + rows_of(sample_messages(from_s + 56, 30)))
    assert (finding.kind, finding.channel, finding.cause) == expected
    assert from_s * 1000 <= finding.since_ms < finding.opened_ms < (from_s + 56) * 1000 <= recovery.time_ms
    assert recovery.fault == Fault(*expected[:2])


@pytest.mark.parametrize(
    "rows",
    [
        pytest.param(failing(600, **{CUP_1: 0.215, CUP_2: 0.094, VANE: 31, "power_kw": -4}), id="calm"),
        pytest.param(failing(600, wind_mps=1.2, **{CUP_2: 0.094, VANE: 31}), id="a breath that starts one cup"),
        pytest.param(failing(30, **{CUP_2: 0}) + rows_of(sample_messages(FAULT_S + 30, 60)), id="half a minute"),
        pytest.param(failing(30, **{CUP_2: 0}) + rows_of(sample_messages(FAULT_S + 90, 30, **{CUP_2: 0})), id="gap"),
        pytest.param([Row(START_MS + 1000 * n, {CUP_1: 8, CUP_2: 8, VANE: 270}) for n in range(600)], id="steady"),
        pytest.param([Row(START_MS + 1000 * n, {CUP_1: 8 + n % 3, CUP_2: 8 + n % 5}) for n in range(600)], id="rhythm"),
        pytest.param([Row(START_MS + 1000 * n, {CUP_1: 6 + n % 2, CUP_2: 6}) for n in range(600)], id="coarse cups"),
        pytest.param([Row(START_MS + 1000 * n, {"power_kw": 900 + n % 7}) for n in range(600)], id="another device"),
    ],
)
def test_no_alert_without_proof(rows):
    assert reported(rows) == []


def test_a_sensor_that_fails_right_after_the_start_is_found_too():
    assert [each.channel for each in reported(failing(from_s=START_S, **{CUP_2: 0}))] == [CUP_2]
    assert [each.channel for each in reported(failing(from_s=START_S, **{CUP_2: None}))] == [CUP_2]
    assert [each.channel for each in reported(failing(from_s=START_S, **{CUP_2: 8.135}))] == [CUP_2]
    assert [each.channel for each in reported(failing(from_s=START_S + 15, **{VANE: 33}))] == [VANE]


def test_a_vane_may_rest_in_its_gap_at_north():
    rows = failing(120, **{VANE: 0})
    for time_ms, fields in rows[:90]:
        fields[VANE] = 354 + time_ms // 1000 % 7 / 2
    assert reported(rows) == []


def test_a_single_cup_is_judged_by_the_turbine():
    single = {"site": {"anemometers": 1}}
    assert "the turbine gave" in reported(failing(**{CUP_1: 0.2}), **single)[0].evidence
    assert reported(failing(**{CUP_1: 8.135}), **single)[0].cause == "flat_line"
    assert reported(failing(**{CUP_1: 0.2, CUP_2: 0.2, "power_kw": 0}), **single) == []


def test_it_reads_values_as_the_plan_does():
    channels = {CUP_1: {"column": "a", "unit": "km/h"}, CUP_2: {"column": "b", "slope": 0.5}}
    tables = {"sources": [{"name": "s", "channels": channels}], "instruments": [{"channel": CUP_2, "offset": 0.25}]}
    (finding,) = reported([Row(START_MS + 1000 * n, {"a": 36, "b": 0.2}) for n in range(60)], **tables)
    assert "wind speed 2 stood at 0.35 m/s while wind speed 1 read 10.00 m/s" in finding.evidence
    (finding,) = reported([Row(START_MS + 1000 * n, {f"{CUP_1} [km/h]": 36, CUP_2: 0}) for n in range(60)])
    assert "read 10.00 m/s" in finding.evidence


def test_a_cup_that_sends_its_numbers_in_quotes_is_read_as_numbers():
    def quoted(rows):
        return [Row(time_ms, fields | {CUP_2: str(fields[CUP_2])}) for time_ms, fields in rows]

    assert reported(quoted(failing(300))) == []
    (finding,) = reported(quoted(failing(**{CUP_2: 8.21})))
    assert finding.cause == "flat_line"
    assert "stayed at 8.21 m/s" in finding.evidence


def test_a_cup_that_rests_in_a_calm_with_a_negative_offset_is_not_dead():
    calm = failing(300, **{CUP_1: 0.2, CUP_2: 0, VANE: 31, "power_kw": -4})
    assert reported(calm, instruments=[{"channel": CUP_2, "offset": -0.15}]) == []


@pytest.mark.parametrize("apart_ms", [0, 130])
def test_channels_may_come_one_by_one(apart_ms):
    rows = [
        Row(time_ms + place * apart_ms, {name: value})
        for time_ms, fields in failing(**{CUP_2: 0})
        for place, (name, value) in enumerate(fields.items())
    ]
    assert [(each.kind, each.channel) for each in reported(rows)] == [("stuck_sensor", CUP_2)]


def test_a_replay_neither_repeats_nor_resolves_it():
    rows = failing(**{CUP_2: 0})
    assert [isinstance(each, Recovery) for each in reported(rows + rows)] == [False]


def test_the_plan_sets_the_time_and_the_end():
    assert reported(failing(**{CUP_2: 0}), alerts={"stuck_seconds": 120}) == []
    assert reported(failing(**{CUP_2: 0}), test={"end": "2020-01-01T00:01:00Z"}) == []


def test_a_whole_segment_of_it_is_in_the_results_too():
    rows = Rows.of("samples", failing(1200, **{CUP_2: 0.2}))
    (alert,) = analyse(plan_with(), lambda: [rows], [], LATER_MS).results.alerts
    assert (alert.kind, alert.channel) == ("stuck_sensor", CUP_2)


def test_hours_of_simulated_samples_open_nothing():
    scenario = Scenario()
    for hour in range(0, 720, 90):
        block = samples(scenario, scenario.start_ms + hour * HOUR_MS, scenario.start_ms + (hour + 1) * HOUR_MS)
        columns = zip(*(values.tolist() for values in block.fields.values()), strict=True)
        rows = map(Row, block.time_ms.tolist(), (dict(zip(block.fields, each, strict=True)) for each in columns))
        assert reported(rows) == []

import numpy as np
import pytest

from ingest.plans.loading import load_plan
from ingest.simulator import CupFault, Scenario, records, write_plan
from stream_calc.analysis import analyse
from stream_calc.times import DAY_MS, to_ms
from tests.support.mast import CUP_1, CUP_2, VANE, alerts_in, edge, healthy, plant, still

FROST = {"air_temperature_c": -2 + np.arange(24) / 100}
STILL_VANE = {VANE: 275.2, f"{VANE}_sd": 0}
CALM = still(CUP_1, 0.215) | still(CUP_2, 0.094) | STILL_VANE | {"power_kw": -4}
FOUR_HOURS = slice(12, 36)


def named(alerts):
    return {(each.kind, each.channel) for each in alerts if each.kind != "anemometer_disagreement"}


@pytest.mark.parametrize(
    ("planted", "expected"),
    [
        ({}, set()),
        (CALM, set()),
        (CALM | FROST, set()),
        (CALM | FROST | {"relative_humidity_percent": 70}, set()),
        (CALM | FROST | {"relative_humidity_percent": 99}, {("icing", None)}),
        (CALM | FROST | {"relative_humidity_percent": 99, f"{VANE}_sd": 6}, {("icing", None)}),
        (CALM | FROST | {f"{VANE}_sd": 6}, set()),
        (FROST | {"relative_humidity_percent": 99}, set()),
        (STILL_VANE, {("stuck_sensor", VANE)}),
        (STILL_VANE | FROST, {("stuck_sensor", VANE), ("icing", None)}),
        ({f"{VANE}_sd": 0.3} | FROST, {("icing", None)}),
        ({CUP_2: np.linspace(5, 6, 24)} | FROST, {("icing", None)}),
        (still(CUP_2, 0.094), {("stuck_sensor", CUP_2)}),
        (still(CUP_2, 8.0), {("stuck_sensor", CUP_2)}),
        (still(CUP_1, 0.215) | still(CUP_2, 0.094), {("stuck_sensor", CUP_1), ("stuck_sensor", CUP_2)}),
        (still(CUP_1, 8) | still(CUP_2, 8) | STILL_VANE | {"power_kw": 700}, {("stuck_sensor", None)}),
        ({CUP_2: np.nan}, {("dead_sensor", CUP_2)}),
        ({"air_pressure_hpa": -9999}, {("dead_sensor", "air_pressure_hpa")}),
        (dict.fromkeys(healthy(1), np.nan), set()),
        (dict.fromkeys(set(healthy(1)) - {"power_kw"}, np.nan), {("dead_sensor", None)}),
        ({f"{CUP_1}_max": 40}, {("spikes", CUP_1)}),
        ({f"{CUP_1}_max": 20, f"{CUP_2}_max": 20}, set()),
        ({"air_pressure_hpa": [1005] * 11 + [592] + [1005] * 12}, {("spikes", "air_pressure_hpa")}),
        (
            {CUP_1: np.linspace(14, 14.4, 24), CUP_2: np.linspace(14, 14.4, 24), f"{CUP_1}_max": 15},
            {("clipping", CUP_1)},
        ),
        ({"logger_battery_v": 11.3}, {("low_battery", "logger_battery_v")}),
    ],
)
def test_each_fault_opens_its_own_alert_and_its_end_resolves_it(planted, expected):
    alerts = alerts_in(plant(healthy(120), FOUR_HOURS, **planted))
    assert named(alerts) == expected
    assert all(12 <= edge(each.since) < edge(each.opened) <= 36 and each.state == "resolved" for each in alerts)


def test_a_vane_that_stuck_in_warm_air_is_not_iced_by_the_next_frost():
    columns = plant(plant(healthy(60), slice(6, None), **STILL_VANE), slice(36, None), **FROST)
    assert named(alerts_in(columns)) == {("stuck_sensor", VANE)}


def test_a_broken_cup_does_not_hide_ice_on_the_other():
    columns = plant(healthy(60), slice(6, None), **still(CUP_2, 0))
    assert ("icing", None) in named(alerts_in(plant(columns, slice(36, None), **FROST, **still(CUP_1, 0.215))))


@pytest.mark.parametrize(
    ("hours", "cups", "power_kw", "channels"),
    [(47, 2, -4, set()), (49, 2, -4, {None}), (49, 1, -4, {CUP_1}), (49, 2, 1900, {CUP_1, CUP_2})],
)
def test_cups_that_stand_for_two_days_need_no_witness(hours, cups, power_kw, channels):
    dead = still(CUP_1, 0.215) | still(CUP_2, 0.094) | {"power_kw": power_kw}
    alerts = alerts_in(plant(healthy(320), slice(6, 6 + 6 * hours), **dead), site={"anemometers": cups})
    assert named(alerts) == {("stuck_sensor", channel) for channel in channels}


def test_ice_in_the_first_weeks_is_no_baseline_even_without_a_hygrometer():
    columns = healthy(24 * 144)
    iced = slice(0, 3 * 144)
    plant(
        columns, iced, air_temperature_c=columns["air_temperature_c"][iced] - 14, **{CUP_1: 0.9 * columns[CUP_1][iced]}
    )
    assert named(alerts_in(columns)) == {("icing", None)}


def test_a_flat_thermometer_is_stuck_only_after_a_day():
    assert not alerts_in(plant(healthy(200), slice(10, 140), air_temperature_c=12))
    assert named(alerts_in(plant(healthy(200), slice(10, 160), air_temperature_c=12))) == {
        ("stuck_sensor", "air_temperature_c")
    }


@pytest.mark.parametrize(("gain", "causes"), [(1, []), (0.98, []), (0.85, ["meter_low"]), (1.2, ["meter_high"])])
def test_the_meter_is_held_against_the_power(gain, causes):
    columns = healthy(36)
    columns["system_energy_kwh"] = np.round(5000 + gain * np.cumsum(columns["power_kw"] / 6))
    assert [each.cause for each in alerts_in(columns, rules={"energy": "meter"})] == causes


@pytest.mark.parametrize(("stopped_days", "limit_percent", "count"), [(0.5, 90, 0), (2, 90, 1), (2, 70, 0)])
def test_availability_under_the_plans_limit(stopped_days, limit_percent, count):
    columns = plant(healthy(10 * 144), slice(None), turbine_available=1)
    plant(columns, slice(6 * 144, int((6 + stopped_days) * 144)), turbine_available=0)
    alerts = alerts_in(columns, duration={"min_availability_percent": limit_percent})
    assert [each.kind for each in alerts] == ["low_availability"] * count


def simulated_alerts(folder, scenario, days, more=""):
    rows = records(scenario, scenario.start_ms, scenario.start_ms + days * DAY_MS)
    plan = load_plan(write_plan(scenario, folder, more))
    return analyse(plan, lambda: [rows], [], scenario.start_ms + 1000 * DAY_MS).results.alerts


@pytest.mark.parametrize("seed", range(1, 7))
def test_a_healthy_month_opens_no_alert(tmp_path, seed):
    scenario = Scenario(seed=seed, start_ms=Scenario().start_ms + 61 * (seed - 1) * DAY_MS, stops_a_month=1)
    assert simulated_alerts(tmp_path, scenario, 31) == []


@pytest.mark.parametrize(("from_day", "gain", "low_cup"), [(8, 0.98, CUP_2), (21, 0.98, CUP_2), (30, 1.02, CUP_1)])
def test_a_drift_of_two_percent_is_found_within_two_weeks(tmp_path, from_day, gain, low_cup):
    scenario = Scenario(seed=from_day, faults=(CupFault(from_day, gain=gain),))
    (alert,) = [each for each in simulated_alerts(tmp_path, scenario, from_day + 30) if each.kind == "anemometer_drift"]
    assert (alert.channel, alert.state) == (low_cup, "open")
    assert from_day < (to_ms(alert.opened) - scenario.start_ms) / DAY_MS <= from_day + 14


def test_a_cup_that_recovers_in_the_first_days_is_not_held_to_its_fault(tmp_path):
    alerts = simulated_alerts(tmp_path, Scenario(faults=(CupFault(0, 1, gain=0.95),)), 20)
    assert [each for each in alerts if each.kind == "biased_sensor" and each.state == "open"] == []


def test_half_a_percent_is_no_drift_and_nor_is_a_new_cup(tmp_path):
    assert simulated_alerts(tmp_path, Scenario(faults=(CupFault(21, gain=0.995),)), 45) == []
    swap = f'[[instruments]]\nchannel = "{CUP_2}"\nfrom = 2025-01-22\n'
    assert simulated_alerts(tmp_path, Scenario(faults=(CupFault(21, gain=0.98),)), 45, swap) == []


def test_degradation_past_its_limit_keeps_its_id_as_months_are_added(tmp_path):
    """Its power is flat below rated in strong wind, yet it is worn and not capped."""
    found = [simulated_alerts(tmp_path, Scenario(loss_percent_a_year=45), days) for days in (60, 212, 273)]
    assert [[(each.kind, each.cause) for each in alerts] for alerts in found] == [
        [],
        *[[("degradation", "falling_output")]] * 2,
    ]
    assert found[1][0].id == found[2][0].id

"""Which segments count, and their time classes."""

from math import nan

import pytest
from numpy.testing import assert_allclose

from stream_calc.plan import Plan
from stream_calc.segments import Reason
from stream_calc.segments.rules import RULES
from stream_calc.times import HOUR_MS
from tests.support.cases import NOON_MS, analysed, classes, entry, plan_of, records, samples, verdicts

SECTORS = {"site": {"invalid_sectors_deg": [[340, 20], [90, 100]]}}
TWO_COLUMNS = {"speeds_mps": [3, 13], "densities_kgm3": [1.1, 1.3], "power_kw": [[0, 0], [900, 1100]]}
LIMITS = [{"channel": "power_factor", "min": 0.9}, {"channel": "turbulence_intensity", "max": 0.2}]
IN_PERCENT = {"name": "wind_turbulence_intensity", "unit": "%"}


def alone(tables, **fields):
    plan = plan_of(**tables | {"rules": {"min_run_minutes": 0} | tables.get("rules", {})})
    return analysed(plan, records(1, **fields)).segments


@pytest.mark.parametrize(
    ("tables", "fields", "verdict"),
    [
        ({}, {"wind_speed_2_mps": None}, "incomplete"),
        ({"site": {"anemometers": 1}}, {"wind_speed_2_mps": 2}, "valid"),
        ({}, {"power_kw": None}, "incomplete"),
        (SECTORS, {}, "incomplete"),
        ({}, {"power_kw": 0}, "not_online"),
        ({}, {"online": 0.989}, "not_online"),
        ({}, {"online": 0.99, "power_kw": -5}, "valid"),
        (SECTORS, {"wind_direction_deg": 340}, "invalid_sector"),
        (SECTORS, {"wind_direction_deg": 360}, "invalid_sector"),
        (SECTORS, {"wind_direction_deg": 20}, "valid"),
        (SECTORS, {"wind_direction_deg": 455}, "invalid_sector"),
        ({}, {"wind_speed_1_mps": 8.3, "wind_speed_2_mps": 7.8}, "valid"),
        ({}, {"wind_speed_2_mps": 7.49}, "anemometer_disagreement"),
        ({}, {"wind_speed_1_mps": 19.4, "wind_speed_2_mps": 20}, "valid"),
        ({}, {"wind_speed_1_mps": 19.39, "wind_speed_2_mps": 20}, "anemometer_disagreement"),
        ({"rules": {"anemometer_disagreement": "flag"}}, {"wind_speed_2_mps": 7}, "valid"),
        ({}, {"air_density_kgm3": None}, "no_density"),
        ({"reference": {"power_curve": TWO_COLUMNS}}, {"air_density_kgm3": 1.3}, "valid"),
        ({"reference": {"power_curve": TWO_COLUMNS}}, {"air_density_kgm3": 1.31}, "no_density"),
        ({"rules": {"energy": "meter"}}, {}, "meter_fault"),
        ({"rules": {"limits": LIMITS}}, {"reactive_power_kvar": -300, "wind_speed_1_mps_sd": 1.6}, "outside_limits"),
        ({"rules": {"limits": LIMITS}}, {"reactive_power_kvar": 0, "wind_speed_1_mps_sd": 1.7}, "outside_limits"),
        ({"rules": {"limits": LIMITS}}, {"reactive_power_kvar": 0}, "incomplete"),
        ({"rules": {"limits": LIMITS}}, {"wind_speed_1_mps_sd": 1.6}, "incomplete"),
        ({"rules": {"limits": LIMITS[1:]}}, {"wind_turbulence_intensity": 0.12}, "valid"),
        ({"rules": {"limits": LIMITS[1:]}, "channels": [IN_PERCENT]}, {"wind_turbulence_intensity": 12}, "incomplete"),
        ({}, {"power_kw": 1300}, "valid"),
        ({}, {"power_kw": 1301}, "impossible_power"),
        ({}, {"turbine_available": 0.9}, "not_online"),
        ({}, {"power_limit_kw": 650}, "curtailed"),
        ({}, {"power_limit_kw": 700}, "valid"),
        ({}, {"power_limit_kw": 700, "wind_speed_1_mps_sd": 1.6}, "curtailed"),
        ({}, {"power_limit_kw": 950, "power_limit_kw_min": 300}, "curtailed"),
        ({}, {"power_limit_kw": 1000, "power_kw": 1000}, "valid"),
        ({"rules": {"limits": LIMITS}}, {"reactive_power_kvar": 280, "wind_speed_1_mps_sd": 1.6}, "valid"),
        ({"test": {"start": "2026-03-14T12:05:00Z"}}, {}, "outside_test"),
        ({"test": {"end": "2026-03-14T12:10:00Z"}}, {}, "valid"),
    ],
)
def test_each_rule_at_its_edge(tables, fields, verdict):
    assert verdicts(alone(tables, **fields)) == [verdict]


def test_a_segment_carries_every_reason_and_is_counted_under_the_first():
    analysis = analysed(plan_of(**SECTORS), records(1, power_kw=0, wind_direction_deg=0, wind_speed_2_mps=5))
    assert verdicts(analysis.segments) == ["not_online invalid_sector anemometer_disagreement"]
    assert analysis.results.segments.rejected == {"not_online": 1}
    assert [rule.reason for rule in RULES] == [reason.name for reason in Reason]


def test_only_an_agreed_entry_rejects_and_only_what_it_overlaps():
    logbook = [entry(19, 30), entry(40, 50, 2, state="proposed"), entry(40, 50, 3, state="withdrawn")]
    segments = analysed(plan_of(rules={"min_run_minutes": 0}), records(5), logbook=logbook).segments
    assert verdicts(segments) == ["valid", "logbook", "logbook", "valid", "valid"]


def test_a_run_needs_an_hour_and_is_pending_while_it_grows():
    power_kw = [600] * 5 + [0] + [600] * 6 + [0] + [600] * 5
    expected = ["short_run"] * 5 + ["not_online"] + ["valid"] * 6 + ["not_online"]
    assert verdicts(analysed(plan_of(), records(18, power_kw=power_kw)).segments) == expected + ["pending"] * 5

    ending = plan_of(test={"end": "2026-03-14T16:00:00Z"})
    for hours, last in ((3.5, "pending"), (5, "short_run")):
        analysis = analysed(ending, records(18, power_kw=power_kw), as_of_ms=NOON_MS + int(hours * HOUR_MS))
        assert verdicts(analysis.segments) == expected + [last] * 5
        assert analysis.results.ter.hours == 1


def test_readings_outside_the_test_are_shown_and_count_in_no_result():
    plan = plan_of(test={"start": "2026-03-14T12:30:00Z", "end": "2026-03-14T13:30:00Z"})
    analysis = analysed(plan, records(12, power_kw=[100] * 3 + [600] * 6 + [0] * 3))
    assert (len(analysis.segments), analysis.results.segments.rejected) == (12, {})
    assert analysis.results.ter.value == pytest.approx(1.2)
    assert (analysis.results.availability.total_h, analysis.results.availability.percent) == (1, 100)


@pytest.mark.parametrize(
    ("wind", "direction", "expected"), [(6.95, 10, 7.05), (7, 10, 7.3), (7, 180, 6.8), (7, 300, 7), (4, 10, 4)]
)
def test_the_wind_adjustment_is_a_step_look_up(wind, direction, expected):
    table = {
        "from_speeds_mps": [5, 7],
        "sectors_deg": [[350, 180], [180, 270]],
        "adjustment_mps": [[0.1, 0], [0.3, -0.2]],
    }
    cups = {"wind_speed_1_mps": wind - 0.1, "wind_speed_2_mps": wind + 0.1}
    segments = alone({"site": {"wind_adjustment": table}}, wind_direction_deg=direction, **cups)
    assert segments.test_wind_speed_mps[0] == pytest.approx(expected)


def test_air_is_interpolated_over_an_hour_and_awaited_for_as_long():
    air_c = [10, *[None] * 5, 16, *[None] * 6, 10, *[None] * 5]
    rows = records(19, air_density_kgm3=None, air_pressure_hpa=1000, air_temperature_c=air_c)
    segments = analysed(plan_of(rules={"min_run_minutes": 0}), rows).segments
    assert verdicts(segments) == ["valid"] * 7 + ["no_density"] * 6 + ["valid"] + ["pending"] * 5
    assert_allclose(segments.test_density_kgm3[[3, 7]], [0.3485 * 1000 / 286, nan])


def test_the_ter_takes_the_air_as_dry():
    air = {"air_temperature_c": 30, "air_pressure_hpa": 1013.25, "relative_humidity_percent": 80}
    assert alone({"iec": {"humidity": True}}, air_density_kgm3=None, **air).test_density_kgm3[0] == pytest.approx(
        1.165, abs=5e-4
    )


@pytest.mark.parametrize(
    ("site", "hpa"), [({"pressure": "elevation", "elevation_m": 900}, 898.75), ({"barometer_height_m": 0}, 1001.29)]
)
def test_pressure_is_brought_to_hub_height_by_the_standard_atmosphere(site, hpa):
    tables = {"site": site, "turbine": {"hub_height_m": 100}}  # the atmosphere's table gives these at 1000 m and 100 m
    assert alone(tables, air_pressure_hpa=1013.25, air_temperature_c=15).test_pressure_hpa[0] == pytest.approx(
        hpa, abs=0.01
    )


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"turbine_available": 0.99, "power_kw": None}, "operational"),
        ({"turbine_available": 0.98, "system_available": 0}, "non_operational"),
        ({"turbine_available": 1, "system_available": 0.98}, "excluded"),
        ({"turbine_available": 0, "logger_battery_v": 11}, "unknown"),
        ({"turbine_available": 1, "air_temperature_c": -41}, "unknown"),
        ({"turbine_available": 1, "turbine_available_count": 595}, "unknown"),
        ({"turbine_available": 1, "turbine_available_count": 596}, "operational"),
        ({"power_kw": None}, "unknown"),
        ({"power_kw": 0, "wind_speed_1_mps": 4, "wind_speed_2_mps": 4}, "non_operational"),
        ({"power_kw": 0, "wind_speed_1_mps": 3.9, "wind_speed_2_mps": 4}, "operational"),
        ({"power_kw": 0, "wind_speed_1_mps": 25, "wind_speed_2_mps": 25}, "operational"),
    ],
)
def test_the_first_time_class_that_matches(fields, expected):
    assert classes(alone({}, **fields)) == [expected]


def test_once_a_test_has_a_status_signal_nothing_is_inferred():
    segments = analysed(plan_of(), records(1), samples(600, first=600, turbine_available=1)).segments
    assert classes(segments) == ["unknown", "operational"]


def test_without_a_cut_in_speed_no_availability_is_inferred():
    results = analysed(Plan(turbine={"id": "bare"}), records(6, power_kw=[600, 0] * 3)).results
    assert results.availability.percent is None
    assert any("cut_in_mps" in reason for reason in results.unavailable.values())


def test_an_agreed_entry_overrides_the_time_class_and_a_later_one_an_earlier():
    logbook = [
        entry(10, 40, action="time_class", time_class="excluded"),
        entry(30, 40, 2, action="time_class", time_class="operational"),
    ]
    segments = analysed(plan_of(), records(5, power_kw=0), logbook=logbook).segments
    assert classes(segments) == ["non_operational", "excluded", "excluded", "operational", "non_operational"]

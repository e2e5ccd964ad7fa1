"""From a source's fields to readings."""

from math import nan

import numpy as np
import pytest
from numpy.testing import assert_allclose

from stream_calc.readings.mapping import uncalibrated_channels
from tests.support.cases import NOON_MS, analysed, plan_of, records, rows_of, samples


def read(channel, values, source=None, field="x", **scale):
    plan = plan_of(sources=[{"name": "s", "channels": {channel: {"column": "x"} | scale}} | (source or {})])
    return uncalibrated_channels(plan, rows_of("s", NOON_MS + np.arange(len(values)), **{field: values}))[channel]


@pytest.mark.parametrize(
    ("channel", "given", "expected"),
    [
        ("wind_speed_1_mps", [0, 90, 90.1, -0.1, None, nan], [0, 90, nan, nan, nan, nan]),
        ("wind_speed_1_mps", ["8.2", "NAN", "", "broken", 7], [8.2, nan, nan, nan, 7]),
        ("power_kw", [-12, -9999, -7999, 3.4e38, -3.4e38], [-12, nan, nan, nan, nan]),
        ("air_temperature_c", [-90, 91], [-90, nan]),
        ("air_pressure_hpa", [499, 500, 1100, 101325], [nan, 500, 1100, nan]),
        ("air_density_kgm3", [0.59, 0.6, 1.6, 1.61], [nan, 0.6, 1.6, nan]),
        ("wind_direction_deg", [0, 360, 450, 540, 541, -1], [0, 0, 90, 180, nan, nan]),
        ("online", [True, False, "on", "OFF", 2], [1, 0, 1, 0, nan]),
        ("online", [-1, "-1", 0, -0.7, -2, -2147483648], [nan, nan, 0, nan, nan, nan]),  # a SCADA's "unknown"
        ("system_energy_kwh", [5, -2147483648, "-2.147484E+09"], [5, nan, nan]),  # CRBasic's NAN in a Long
    ],
)
def test_what_cannot_be_a_reading_is_missing(channel, given, expected):
    assert_allclose(read(channel, given), expected)


def test_minus_one_is_true_only_where_the_plan_gives_it_no_other_meaning():
    assert_allclose(read("online", [-1, 1], {"missing": [-1]}), [nan, 1])
    assert_allclose(read("online", [-1, 0, 1], slope=-1), [1, 0, nan])


def test_a_sentinel_is_no_status_code():
    plan = plan_of(
        sources=[{"name": "s", "status_codes": {"column": "x", "operational": [1], "otherwise": "excluded"}}]
    )
    found = uncalibrated_channels(plan, rows_of("s", NOON_MS + np.arange(3), x=[1, 2, -2147483648]))
    assert_allclose(found["system_available"], [1, 0, nan])


def test_a_value_is_judged_after_scaling_and_a_sentinel_before():
    assert_allclose(read("air_pressure_hpa", [101325, 1013], unit="Pa"), [1013.25, nan])
    assert_allclose(read("power_kw", [-9999, -99.99, 5000], {"missing": [-99.99]}, unit="W"), [nan, nan, 5])
    assert_allclose(read("wind_speed_1_mps", [200], slope=0.046, offset=0.2), [9.4])
    assert_allclose(read("air_temperature_c", [500], unit="deg F", slope=0.1), [10])


def test_the_unit_of_a_files_header_is_converted():
    assert_allclose(read("wind_speed_1_mps", [10], field="x [mph]"), [4.4704])


def test_a_vanes_offset_wraps():
    assert_allclose(read("wind_direction_deg", [5, 535, 600], offset=-10), [355, 165, nan])
    assert_allclose(read("wind_direction_deg", [-170, 170], offset=180), [10, 350])


def test_status_codes_give_the_two_availability_signals():
    codes = {"column": "x", "operational": [0, "Run"], "non_operational": [7], "excluded": ["grid"]}
    plan = plan_of(sources=[{"name": "s", "status_codes": codes}])
    found = uncalibrated_channels(plan, rows_of("s", NOON_MS + np.arange(6), x=[0, "RUN", "07", "Grid", 99, None]))
    assert_allclose(found["turbine_available"], [1, 1, 0, 1, nan, nan])
    assert_allclose(found["system_available"], [1, 1, 1, 0, nan, nan])


def test_a_bad_value_makes_one_channel_missing_and_is_counted_once():
    bad = records(2, wind_speed_1_mps=[8, -9999])
    analysis = analysed(plan_of(), bad, bad)
    assert_allclose(analysis.segments["wind_speed_1_mps"], [8, nan])
    assert_allclose(analysis.segments["wind_speed_2_mps"], [8, 8])
    assert analysis.results.readings.missing == 1


def test_the_first_value_wins_a_missing_one_is_filled_and_a_conflict_is_counted():
    first, second = records(3, power_kw=[600, None, 600]), records(3, power_kw=[700, 700, 600])
    analysis = analysed(plan_of(), first, second, second)
    assert analysis.segments["power_kw"].tolist() == [600, 700, 600]
    assert analysis.results.readings.conflicts == 1
    assert analysed(plan_of(), second, first).segments["power_kw"].tolist() == [700, 700, 600]


def test_devices_that_send_different_channels_merge():
    plan = plan_of(sources=[{"name": "mast"}, {"name": "scada", "sample_seconds": 10}], rules={"min_run_minutes": 0})
    scada = rows_of("scada", NOON_MS + 500 + np.arange(60) * 10_000, power_kw=550)
    results = analysed(plan, samples(600, source="mast", power_kw=None), scada).results
    assert (results.segments.valid, results.ter.value) == (1, pytest.approx(1.1))

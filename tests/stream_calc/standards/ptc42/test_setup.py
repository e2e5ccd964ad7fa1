"""The checks of a set-up against section 4."""

import pytest

from stream_calc.formulas.sums import Sums
from stream_calc.standards.model import Inputs
from stream_calc.standards.ptc42.setup import setup
from tests.support.planted import plan_of, ptc_plan, records, results

ROTOR = {"rotor_diameter_m": 100, "hub_height_m": 80}
NEAR = {"mast_distance_m": 250, "anemometer_height_m": 80, "mast_ground_offset_m": 0}
TABLE = {"from_speeds_mps": [0], "sectors_deg": [[0, 360]], "adjustment_mps": [[0.1]]}


def states(plan):
    return {each.check: each.state for each in results(plan, records("2025-06-01T00:00Z", count=288, wind=8)).setup}


def test_the_sample_test_of_table_5_1_is_laid_out_as_required():
    found = states(ptc_plan(site={"mast_distance_m": 303, "mast_bearing_deg": 221, "anemometer_height_m": 59.4}))
    checks = ("segment length", "mast distance", "correlation test", "valid sector", "energy meter", "barometer")
    assert {found[check] for check in checks} == {"met"}


@pytest.mark.parametrize(
    ("site", "check", "state"),
    [
        ({}, "duplicate anemometers", "not_met"),
        ({"anemometers": 2}, "duplicate anemometers", "met"),
        ({}, "mast distance", "unknown"),
        ({"mast_distance_m": 199}, "mast distance", "not_met"),
        ({"mast_distance_m": 600}, "mast distance", "met"),
        ({"mast_distance_m": 601}, "mast distance", "not_met"),
        (NEAR, "correlation test", "met"),
        ({"mast_distance_m": 250}, "correlation test", "unknown"),
        (NEAR | {"mast_distance_m": 400}, "correlation test", "not_met"),
        (NEAR | {"mast_distance_m": 400, "wind_adjustment": TABLE}, "correlation test", "met"),
        (NEAR | {"mast_ground_offset_m": -20}, "correlation test", "not_met"),
        (NEAR | {"anemometer_height_m": 74}, "correlation test", "not_met"),
        ({}, "valid sector", "not_met"),
        ({"invalid_sectors_deg": [[315, 45]]}, "valid sector", "unknown"),
        ({"invalid_sectors_deg": [[315, 45]], "mast_bearing_deg": 180}, "valid sector", "met"),
        ({"invalid_sectors_deg": [[315, 0], [0, 45]], "mast_bearing_deg": 180}, "valid sector", "met"),
        ({"invalid_sectors_deg": [[315, 45]], "mast_bearing_deg": 181}, "valid sector", "not_met"),
        ({"invalid_sectors_deg": [[315, 45]], "mast_bearing_deg": 0}, "valid sector", "not_met"),
        ({"pressure": "elevation", "elevation_m": 100}, "barometer", "not_met"),
        ({"wind_adjustment": TABLE}, "wind adjustment", "met"),
        ({"wind_adjustment": TABLE | {"sectors_deg": [[0, 350]]}}, "wind adjustment", "not_met"),
        ({}, "energy meter", "not_met"),
        ({}, "sampling", "met"),
        ({}, "wind_speed_1_mps", "unknown"),
    ],
)
def test_the_layout(site, check, state):
    assert states(plan_of(turbine=ROTOR, site=site))[check] == state


def test_a_plan_that_maps_no_pressure_has_no_known_barometer():
    source = {"name": "export", "kind": "segments", "stamp": "start", "channels": {"air_density_kgm3": {}}}
    found = setup(Inputs(plan_of(sources=[source]), sums=Sums()))
    assert {each.check: each.state for each in found}["barometer"] == "unknown"


@pytest.mark.parametrize(
    ("certificate", "check", "state"),
    [
        ({}, "accuracy", "unknown"),
        ({"accuracy": 0.2}, "accuracy", "met"),
        ({"accuracy": 0.25}, "accuracy", "not_met"),
        ({}, "calibration", "unknown"),
        ({"calibrated": "2025-03-01T00:00Z"}, "calibration", "met"),
        ({"calibrated": "2025-02-26T00:00Z"}, "calibration", "not_met"),
        ({"calibrated": "2025-06-02T00:00Z"}, "calibration", "not_met"),
        ({"calibrated": "2025-05-01T00:00Z", "due": "2025-06-01T00:00Z"}, "calibration", "not_met"),
        ({}, "calibration after the test", "unknown"),
        ({"post_test": {"calibrated": "2025-07-02T00:00Z"}}, "calibration after the test", "met"),
        ({"post_test": {"calibrated": "2025-07-06T00:00Z"}}, "calibration after the test", "not_met"),
        ({"post_test": {"calibrated": "2025-05-30T00:00Z"}}, "calibration after the test", "not_met"),
    ],
)
def test_an_anemometers_certificate(certificate, check, state):
    plan = plan_of(instruments=[{"channel": "wind_speed_1_mps", "serial": "A1", **certificate}])
    assert states(plan)[f"wind_speed_1_mps (A1): {check}"] == state


def test_a_replacement_is_judged_from_its_own_date():
    cup = {"channel": "wind_speed_1_mps", "calibrated": "2025-06-01T12:00Z"}
    found = states(plan_of(instruments=[cup | {"serial": "old"}, cup | {"serial": "new", "from": "2025-06-02T00:00Z"}]))
    assert (found["wind_speed_1_mps (old): calibration"], found["wind_speed_1_mps (new): calibration"]) == (
        "not_met",
        "met",
    )

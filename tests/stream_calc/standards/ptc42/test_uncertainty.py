"""The uncertainty of the TER, against derivatives and formulas worked on paper."""

import math

import numpy as np
from pytest import approx
from scipy import stats

from tests.support.planted import plan_of, records, results

STALL = {"regulation": "stall"}
AIR = {"air_temperature_c": 27, "air_pressure_hpa": 1000}


def parts(found):
    return {part.source: part.percent for part in found.ter.uncertainty.parts}


def test_each_bias_moves_the_ratio_by_its_sensitivity():
    found = results(plan_of(turbine=STALL), records(count=6, wind=8, **AIR))
    expected = {"wind speed": 100 * 20 / 500, "air temperature": 100 / 300, "air pressure": 0.5, "energy": 1}
    assert parts(found) == approx(expected)
    assert found.ter.uncertainty.bias_percent == approx(math.hypot(*expected.values()))


def test_at_rated_power_only_the_meter_matters_even_next_to_cut_out():
    found = results(plan_of(), records(count=6, wind=24.9, **AIR))
    assert found.ter.uncertainty.bias_percent == approx(1)


def test_certificates_replace_the_defaults_from_their_dates_and_the_parties_add_terms():
    instruments = [
        {"channel": "wind_speed_1_mps", "accuracy": 0.1},
        {"channel": "wind_speed_1_mps", "accuracy": 0.05, "from": "2025-01-02T00:00Z"},
        {"channel": "air_density_kgm3", "accuracy": 0.01225},
        {"channel": "power_kw", "accuracy": 0.25},
    ]
    added = [{"name": "terrain", "wind_speed_percent": 2}, {"name": "blades", "energy_percent": 0.5}]
    plan = plan_of(turbine=STALL, instruments=instruments, uncertainty={"added": added})
    found = results(plan, records(count=6, wind=8), records("2025-01-03T00:00Z", count=6, wind=8))
    assert parts(found) == approx({"wind speed": 1.5, "air density": 1, "energy": 0.25, "terrain": 3.2, "blades": 0.5})


def test_one_run_gives_no_precision_and_says_so():
    found = results(plan_of(), records(count=600, wind=[7, 8, 9]))
    assert (found.ter.uncertainty.precision_percent, found.ter.uncertainty.total_percent) == (None, None)
    assert "second run" in found.unavailable["ter.uncertainty.total_percent"]


def test_equal_runs_give_students_interval_of_their_ratios():
    ratios = np.array([0.97, 1.02, 0.99, 1.04, 0.95])
    runs = [records(f"2025-01-0{day}T00:00Z", count=6, wind=8, power_kw=500 * r) for day, r in enumerate(ratios, 1)]
    spread = results(plan_of(), *runs).ter.uncertainty
    assert spread.degrees_of_freedom == approx(4)
    assert spread.precision_percent == approx(100 * stats.t.ppf(0.975, 4) * stats.sem(ratios) / ratios.mean())
    assert spread.total_percent == approx(math.hypot(spread.bias_percent, spread.precision_percent))


def test_a_run_that_dwarfs_the_others_leaves_few_degrees_of_freedom():
    short = [records(f"2025-01-0{day}T00:00Z", count=6, wind=8, power_kw=490 + day) for day in range(1, 9)]
    found = results(plan_of(), *short, records("2025-02-01T00:00Z", count=600, wind=8))
    assert found.ter.runs == 9
    assert found.ter.uncertainty.degrees_of_freedom < 2


def test_a_pressure_from_the_elevation_is_as_uncertain_as_the_weather():
    plan = plan_of(site={"pressure": "elevation", "elevation_m": 0})
    parts = results(plan, records(count=6, wind=8, air_temperature_c=15)).ter.uncertainty.parts
    assert {each.source: each.bias for each in parts}["air pressure"] == approx((5**2 + 15**2) ** 0.5)

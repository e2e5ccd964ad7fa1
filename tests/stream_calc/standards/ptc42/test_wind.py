"""Shear and the correlation test, from planted wind."""

import numpy as np
from pytest import approx

from tests.support.planted import column, entry, plan_of, records, results

HEIGHTS_M = {"wind_speed_1_mps": 102, "middle_mps": 60, "low_mps": 30}
SHEAR = {"shear": {"heights_m": HEIGHTS_M}, "channels": [{"name": "middle_mps"}, {"name": "low_mps"}]}


def test_shear_finds_the_planted_exponent_and_the_high_rotor_of_table_a_1():
    hub_mps, direction_deg = np.array([6, 9, 12, 3.2, 8]), [200, 200, 200, 200, 20]
    exponent = np.array([0.14, 0.14, 0.14, 0.6, 0])  # the last two are too calm, and in the wake
    speeds = {name: hub_mps * (height_m / 102) ** exponent for name, height_m in HEIGHTS_M.items()}
    plan = plan_of(
        turbine={"rotor_diameter_m": 100, "hub_height_m": 102}, site={"invalid_sectors_deg": [[0, 90]]}, **SHEAR
    )
    found = results(plan, records(wind_direction_deg=direction_deg, power_kw=None, **speeds)).shear
    assert (found.exponent, found.hours) == approx((0.14, 0.5))
    assert found.energy_ratio == approx(0.994, abs=0.001)


def test_shear_says_what_it_lacks():
    assert "heights_m" in results(plan_of(**SHEAR), records(wind=8)).unavailable["shear"]
    found = results(plan_of(**SHEAR), records(wind=8, middle_mps=7, low_mps=6))
    assert found.shear.energy_ratio is None
    assert "hub_height_m" in found.unavailable["shear.energy_ratio"]


def test_the_correlation_test_finds_rows_of_table_5_2_in_its_sectors():
    mast_mps = np.repeat([6.5, 10.5, 6.5, 10.5, 8.5, 8.5], 3)
    direction_deg = np.repeat([120, 120, 200, 200, 20, 120], 3)
    planted_mps = np.repeat([0.1, 0.4, 0.2, 0.5, 3, 3], 3)  # the last two are in the wake, and rejected
    data = records(
        wind=mast_mps, wind_direction_deg=direction_deg, turbine_wind_speed_mps=mast_mps + planted_mps, power_kw=None
    )
    plan = plan_of(site={"invalid_sectors_deg": [[340.5, 100.5]]}, correlation={"sector_deg": 60})
    found = results(plan, data, logbook=[entry("reject", "2025-01-01T02:30Z", "2025-01-01T03:00Z")]).correlation
    first, second, *unseen = found.sectors
    assert [(each.from_deg, each.to_deg) for each in (first, second)] == [(100.5, 160.5), (160.5, 220.5)]
    assert column(first.cells, "adjustment_mps")[[6, 10]] == approx([0.1, 0.4])
    assert column(second.cells, "adjustment_mps")[[6, 10]] == approx([0.2, 0.5])
    assert [cell.from_mps for cell in first.cells if cell.measured] == [6, 10]
    assert first.cells[8].adjustment_mps == approx(8.5 * 0.5 / 17)
    assert [(each.speed_ratio, each.cells) for each in unseen] == [(None, [])] * 4


def test_a_correlation_test_without_concurrent_wind_says_so():
    found = results(plan_of(correlation={}), records(count=12, wind=8, wind_direction_deg=100))
    assert "turbine_wind_speed_mps" in found.unavailable["correlation"]

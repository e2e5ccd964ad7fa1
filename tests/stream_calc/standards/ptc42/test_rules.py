"""Agreed limits, and meters that roll over or fail, as they reach the TER."""

import numpy as np
import pytest
from pytest import approx

from tests.support.planted import plan_of, records, results


@pytest.mark.parametrize(
    ("limit", "readings"),
    [
        ({"channel": "power_factor", "min": 0.95}, {"reactive_power_kvar": [164, -165]}),  # 0.9502 and 0.9496
        ({"channel": "turbulence_intensity", "max": 0.15}, {"wind_speed_1_mps_sd": [1.2, 1.21]}),
        ({"channel": "rain", "max": 0}, {"rain": [0, 0.2]}),
        ({"channel": "power_kw_max", "max": 900}, {"power_kw_max": [900, 901]}),
    ],
)
def test_a_segment_outside_a_limit_leaves_the_ratio(limit, readings):
    plan = plan_of(rules={"limits": [limit]}, channels=[{"name": "rain"}])
    found = results(plan, records(wind=8, **{name: np.repeat(each, [6, 2]) for name, each in readings.items()}))
    assert found.segments.rejected == {"outside_limits": 2}
    assert found.ter.hours == 1


def metered(readings_kwh, **rules):
    plan = plan_of(rules={"energy": "meter", "min_run_minutes": 0, **rules})
    return results(plan, records(wind=9, system_energy_kwh=readings_kwh))


def test_a_rollover_that_the_plan_explains_loses_no_energy():
    found = metered([9850, 9950, 50, 150], meter_rollover_kwh=10_000)
    assert (found.ter.measured_kwh, found.ter.runs) == (approx(300), 1)


@pytest.mark.parametrize("readings_kwh", [[9850, 9950, 50, 150], [0, 100, 352, 452], [0, 100, 5000, 5100]])
def test_a_step_that_the_turbine_cannot_make_is_a_fault(readings_kwh):
    found = metered(readings_kwh)
    assert found.segments.rejected == {"meter_fault": 2}  # the first segment has no reading at its start
    assert (found.ter.measured_kwh, found.ter.runs) == (approx(200), 2)


def test_a_meter_may_run_back_a_little_while_the_turbine_motors():
    plan = plan_of(rules={"energy": "meter", "min_run_minutes": 0})
    found = results(plan, records(wind=9, online=1, power_kw=[600, 600, -12, 600], system_energy_kwh=[0, 100, 98, 198]))
    assert found.ter.measured_kwh == approx(198)

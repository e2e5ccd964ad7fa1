"""Two periods, or two turbines, in the same wind."""

import numpy as np
import pytest
from pytest import approx

from stream_calc.errors import InputError
from stream_calc.standards.ptc42.comparison import ComparisonSide, compare
from tests.support.planted import analysed, curve_kw, plan_of, records


def side(start="2025-01-01T00:00Z", gain=1, mean_mps=8, density_kgm3=1.225, days=4, **tables):
    wind_mps = np.random.default_rng(days).normal(mean_mps, 1.5, 144 * days).clip(4, 12)
    power_kw = gain * curve_kw(wind_mps * np.cbrt(density_kgm3 / 1.225))
    plan = plan_of(**tables)
    data = records(start, wind=wind_mps, power_kw=power_kw, air_density_kgm3=density_kgm3)
    return ComparisonSide.of(plan, [analysed(plan, data).segments])


def test_a_planted_gain_is_found_in_spite_of_other_wind_and_air():
    found = compare(side(), side("2025-07-01T00:00Z", gain=1.03, mean_mps=9.5, density_kgm3=1.13, days=5))
    assert found.difference.percent == approx(3, abs=0.01)
    assert (found.difference.low_percent, found.difference.high_percent) == approx((3, 3), abs=0.05)
    assert found.difference.bias_percent == 0
    assert (found.first.ter, found.second.ter, found.second.hours) == approx((1, 1.03, 120))


def test_instruments_that_differ_add_their_bias():
    other_turbine = compare(side(), side(turbine={"id": "other"})).difference
    cup_percent = 100 * 0.2 / (8 - 3)
    assert other_turbine.percent == approx(0, abs=1e-9)
    assert other_turbine.bias_percent == approx(np.hypot(cup_percent, 1) * 2**0.5, rel=0.03)
    swap = {"instruments": [{"channel": "wind_speed_1_mps", "from": "2025-03-01T00:00Z"}]}
    new_cup = compare(side(**swap), side("2025-07-01T00:00Z", **swap)).difference
    assert new_cup.bias_percent == approx(cup_percent * 2**0.5, rel=0.03)


def test_an_instrument_is_known_by_its_serial_in_whichever_plan():
    def cup(serial):
        return [{"channel": "wind_speed_1_mps", "serial": serial}]

    new_plan = compare(side(instruments=cup("A")), side("2025-07-01T00:00Z", instruments=cup("B"))).difference
    assert new_plan.bias_percent == approx(100 * 0.2 / (8 - 3) * 2**0.5, rel=0.03)
    shared_mast = compare(side(instruments=cup("A")), side(turbine={"id": "other"}, instruments=cup("A"))).difference
    assert shared_mast.bias_percent == approx(2**0.5)  # the two meters alone


def test_too_little_is_said_to_be_so():
    short = compare(side(), side("2025-07-01T00:00Z", days=2))
    assert short.difference.low_percent is None
    assert "3 days" in short.unavailable["difference.low_percent"]
    apart = compare(side(mean_mps=-9), side("2025-07-01T00:00Z", mean_mps=30))
    assert apart.difference is None
    assert "each side" in apart.unavailable["difference"]
    assert "second side" in compare(side(), side(gain=0)).unavailable["difference"]


def test_a_period_is_not_compared_with_itself():
    with pytest.raises(InputError, match="overlap"):
        compare(side(), side("2025-01-03T00:00Z"))

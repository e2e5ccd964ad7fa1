"""Planted changes, which the changed turbine's anemometer hides. benchmarks/farm.py tries many more."""

import numpy as np
import pytest

from ingest.simulator.farm import Change, SimulatedFarm
from stream_calc.times import DAY_MS, to_ms
from tests.support.farms import analysed, plans_of, rows_of


def results_of(farm, folder, days):
    return {name: each.results for name, each in analysed(plans_of(farm, folder), rows_of(farm, days)).items()}


@pytest.mark.parametrize("turbines", [3, 4])
def test_a_step_is_dated_and_alerts_for_its_turbine_alone(tmp_path, turbines):
    farm = SimulatedFarm(turbines=turbines, changes={2: Change(step_day=120, step_percent=-3)})
    results = results_of(farm, tmp_path, 240)
    stepped = results.pop("farm-2")
    [step] = stepped.neighbours.steps
    assert (to_ms(step.time) - farm.start_ms) / DAY_MS == pytest.approx(120, abs=7)
    assert step.low_percent < -3 < step.high_percent
    assert stepped.degradation.steps == []
    assert [each.cause for each in stepped.alerts if each.kind == "output_step"] == ["stepped_down"]
    for other in results.values():
        assert (other.neighbours.steps, other.neighbours.set_aside) == ([], ["farm-2"])
        assert other.neighbours.trend.finding == "none_shown"


def test_a_trend_shows_in_its_turbine_alone(tmp_path):
    results = results_of(SimulatedFarm(changes={1: Change(percent_a_year=-4)}), tmp_path, 500)
    trend = results.pop("farm-1").neighbours.trend
    assert trend.finding == "falling"
    assert trend.low_percent_a_year < -4 < trend.high_percent_a_year
    assert {each.neighbours.trend.finding for each in results.values()} == {"none_shown"}


def test_of_two_turbines_neither_is_blamed(tmp_path):
    results = results_of(SimulatedFarm(turbines=2, changes={2: Change(30, -10)}), tmp_path, 60)
    for each in results.values():
        assert each.neighbours is None
        assert "two neighbours" in each.unavailable["neighbours"]


def neighbours_with(gain, farm, folder, days):
    """Of the second turbine, whose power is scaled by `gain(day, direction_deg)`."""
    rows = rows_of(farm, days)
    fields = rows["farm-2"].fields
    fields["power_kw"] *= gain(np.arange(144 * days) / 144, fields["wind_direction_deg"])
    return analysed(plans_of(farm, folder), rows)["farm-2"].results.neighbours


def test_a_step_keeps_its_size_where_powers_scatter_widely(tmp_path):
    """As on real sites: by about 25 %, and this turbine gives a fifth less than the others."""
    farm = SimulatedFarm(turbines=3, scatter_percent=6)
    [step] = neighbours_with(lambda day, _: np.where(day < 90, 0.8, 0.72), farm, tmp_path, 180).steps
    assert step.percent == pytest.approx(-10, abs=1.5)


@pytest.mark.parametrize(
    "gain",
    [
        lambda day, direction_deg: 1 - 0.1 * ((day > 80) & (direction_deg > 270)),
        lambda day, _: 1 - 0.1 * ((day > 80) & (day % 1 < 0.5)),
    ],
    ids=["in some directions", "at night"],
)
def test_a_change_of_the_wind_over_the_site_is_no_step(tmp_path, gain):
    found = neighbours_with(gain, SimulatedFarm(turbines=3), tmp_path, 160)
    assert (found.steps, found.trend.finding) == ([], "none_shown")

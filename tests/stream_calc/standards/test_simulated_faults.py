"""Each headline figure is near the simulator's truth, or is withheld. `benchmarks.faults` tries many more seeds."""

from dataclasses import replace

import pytest

from benchmarks.faults import FAULTS, TURBINES, analysed, drawn, plan_of, withheld, wrong_figures
from ingest.simulator import records
from ingest.simulator.faults import WrongUnit
from stream_calc.times import DAY_MS
from tests.support.faults import Records, results_both_ways

SEEDS_THAT_WERE_WRONG = {
    "swapped cup, 5 % fast": 1100,
    "frozen power": 1703,
    "power reads 0": 2100,
    "power reads -32768": 2403,
    "power has the wrong sign": 2504,
    "power in MW": 2605,
    "temperature in deg F": 3001,
    "pressure in mmHg": 3201,
    "frozen meter": 3302,
    "frozen cups": 168,
}


def on(turbine, trial):
    return trial._replace(scenario=replace(trial.scenario, turbine=turbine))


@pytest.mark.parametrize(("seed", "name"), list(enumerate(FAULTS)))
def test_one_fault_gives_no_wrong_figure(seed, name):
    trial = drawn(SEEDS_THAT_WERE_WRONG.get(name, seed), (name,), days=40)
    assert wrong_figures(trial, analysed(trial)) == []


@pytest.mark.parametrize("seed", [*range(1, 20, 2), 51, 131, 447, 1037, 1255, 1439, 6141, 8209, 8319])
def test_a_pair_of_faults_gives_no_wrong_figure(seed):
    trial = drawn(seed)
    assert len(trial.names) == 2
    assert wrong_figures(trial, analysed(trial)) == []


@pytest.mark.parametrize(("seed", "name"), list(enumerate(["icing", "frozen power", "power reads -32768", "cap"])))
def test_a_fault_in_samples_gives_no_wrong_figure(seed, name):
    trial = drawn(seed, (name,), days=15, sampled=True)
    assert wrong_figures(trial, analysed(trial)) == []


@pytest.mark.parametrize("seed", [159, 2037, 2059, 3216, 3397, 3412, 3415, 3453, 7099, 7126, 9276])
def test_faults_in_samples_leave_right_figures(seed):
    trial = drawn(seed, days=15, sampled=True)
    analysis = analysed(trial)
    assert analysis.results.ter
    assert analysis.results.availability.percent
    assert wrong_figures(trial, analysis) == []


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize(("seed", "turbine"), list(enumerate(TURBINES)))
def test_a_healthy_test_has_nothing_withheld(seed, turbine, sampled):
    trial = on(turbine, drawn(seed, (), days=15 if sampled else 100, sampled=sampled))
    analysis = analysed(trial)
    assert wrong_figures(trial, analysis) + withheld(analysis.results) == []


def both_ways(trial, **site):
    scenario, plan = trial.scenario, plan_of(trial)
    rows = records(scenario, scenario.start_ms, scenario.start_ms + trial.days * DAY_MS)
    plan = plan.model_copy(update={"site": plan.site.model_copy(update=site)})
    return results_both_ways(plan, Records(rows.time_ms, rows.fields["wind_speed_1_mps"], dict(rows.fields)))


@pytest.mark.parametrize("name", SEEDS_THAT_WERE_WRONG)
def test_the_running_calculation_agrees_in_any_order(name):
    assert both_ways(drawn(SEEDS_THAT_WERE_WRONG[name], (name,), days=24)).ter


@pytest.mark.parametrize("seed", [26, 46, 86, 106])
def test_a_cup_that_goes_wrong_in_the_first_days_leaves_the_planted_ter(seed):
    trial = drawn(seed, ("swapped cup, 5 % fast",), days=15)
    assert both_ways(trial).ter.value == pytest.approx(trial.scenario.energy_ratio, abs=0.015)


@pytest.mark.parametrize(
    "wrong", [WrongUnit(factor=0.75), WrongUnit(channel="air_temperature_c", factor=1.8, offset=32)]
)
def test_air_in_a_wrong_unit_throughout_is_named(wrong):
    summer = drawn(5, (), days=5)
    found = both_ways(summer._replace(scenario=replace(summer.scenario, faults=(wrong,))), elevation_m=50)
    assert found.ter is None
    assert wrong.channel in found.unavailable["ter"]
    assert wrong.channel in found.unavailable["degradation"]

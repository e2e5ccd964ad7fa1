"""Short, seeded runs of benchmarks/coverage.py. Each bound lies well within what chance allows the nominal share."""

from functools import partial

import numpy as np
import pytest

from benchmarks import coverage
from stream_calc.standards.ptc42.ter import precision


def held(trials):
    return np.mean([trial.holds for trial in trials])


def width(trials):
    return np.median([trial.high - trial.low for trial in trials])


@pytest.mark.parametrize("cups", [1, 2])
def test_the_trends_interval_holds_with_drifting_cups_seasons_steps_and_stops(cups):
    trials = coverage.trials(partial(coverage.trend, cups=cups), days=425, seeds=20)
    assert len(trials) == 20
    assert held(trials) >= 0.85
    assert width(trials) < {1: 12, 2: 9}[cups]  # one cup's assumed drift alone spans nearly 6 % a year


def test_a_healthy_turbine_is_stable_from_any_season_to_its_opposite():
    assert held(coverage.trials(coverage.healthy, days=183, seeds=10)) == 1


def test_the_precision_covers_the_true_ratio_about_19_times_in_20():
    trials = coverage.trials(coverage.precision, days=14, seeds=100)
    assert held(trials) >= 0.89
    assert width(trials) < 0.5


@pytest.mark.parametrize("runs", [4, 10, 40])
def test_with_independent_scatter_in_unequal_runs_it_covers_no_more_and_no_less(runs):
    random, covered = np.random.default_rng(runs), []
    for _ in range(1000):
        predicted_kwh = random.lognormal(8, 0.7, runs)
        measured_kwh = random.normal(0.96 * predicted_kwh, 2 * np.sqrt(predicted_kwh))
        ratio, scatter = measured_kwh.sum() / predicted_kwh.sum(), precision(measured_kwh, predicted_kwh)
        covered.append(100 * abs(1 - 0.96 / ratio) <= scatter.student_t * scatter.standard_error_percent)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.025)


def test_the_comparisons_interval_holds_a_planted_gain():
    trials = coverage.trials(coverage.comparison, days=14, seeds=30)
    assert held(trials) >= 0.85
    assert width(trials) < 2


def test_the_forecasts_range_holds_the_real_end_of_most_tests():
    trials = coverage.trials(coverage.forecast, days=7, seeds=25)
    assert len(trials) >= 20
    assert held(trials) >= 0.75

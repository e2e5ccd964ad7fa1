"""Short, seeded runs of benchmarks/coverage.py. Each bound lies well within what chance allows the nominal share."""

import numpy as np

from benchmarks import coverage


def held(trials):
    return np.mean([trial.holds for trial in trials])


def width(trials):
    return np.median([trial.high - trial.low for trial in trials])


def test_the_trends_interval_holds_a_planted_loss_and_tells_it_from_none():
    trials = coverage.trials(coverage.trend, days=425, seeds=20)
    assert held(trials) >= 0.85
    assert all(trial.high < 0 for trial in trials)


def test_a_healthy_turbine_is_stable_from_any_season_to_its_opposite():
    assert held(coverage.trials(coverage.healthy, days=183, seeds=10)) == 1


def test_the_precision_covers_the_true_ratio_about_19_times_in_20():
    trials = coverage.trials(coverage.precision, days=14, seeds=100)
    assert 0.89 <= held(trials) < 1
    assert width(trials) < 2


def test_the_comparisons_interval_holds_a_planted_gain():
    trials = coverage.trials(coverage.comparison, days=14, seeds=30)
    assert held(trials) >= 0.85
    assert width(trials) < 2


def test_the_forecasts_range_holds_the_real_end_of_most_tests():
    trials = coverage.trials(coverage.forecast, days=7, seeds=25)
    assert len(trials) >= 20
    assert held(trials) >= 0.75

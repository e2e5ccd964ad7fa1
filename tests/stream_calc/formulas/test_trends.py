"""Trends and steps in planted daily series."""

import numpy as np
import pytest
from pytest import approx

from stream_calc.formulas.trends import fit_change

DAYS = np.arange(730.0)


def fitted(seed, planted, days=DAYS):
    """With a season of 1 %, and 1.2 % of scatter that lasts some days and is larger on days of little energy."""
    random = np.random.default_rng(seed)
    weights = random.gamma(2, 0.5, len(days))
    scatter = np.convolve(random.normal(0, 0.007, len(days) + 2), np.ones(3), "valid") / np.sqrt(weights)
    ratios = planted + scatter + 0.01 * np.sin(2 * np.pi * days / 365.25 + seed)
    return fit_change(days, ratios, weights, season_percent=2, min_step_percent=2)


def test_a_step_of_3_percent_is_dated_within_a_week():
    found = [(day, fitted(day, np.where(day <= DAYS, 0.97, 1)).steps) for day in range(60, 660, 20)]
    assert sum(len(steps) == 1 and abs(steps[0].day - day) <= 7 for day, steps in found) >= 27


def test_a_steady_loss_has_no_steps_and_lies_in_its_interval():
    found = [fitted(seed, 1 - 0.05 * DAYS / 365.25) for seed in range(40)]
    assert not any(each.steps for each in found)
    assert sum(abs(each.percent_a_year + 5) <= each.margin_percent_a_year < 1 for each in found) >= 37


def test_a_fault_and_its_repair_are_two_steps_and_no_trend():
    found = fitted(1, np.where((DAYS >= 200) & (DAYS < 290), 0.8, 1))
    assert [(each.day, each.percent) for each in found.steps] == [(200, approx(-20, abs=1)), (290, approx(25, abs=1.5))]
    assert abs(found.percent_a_year) < found.margin_percent_a_year < 1


def test_three_bad_days_at_the_end_are_no_step():
    assert not fitted(1, np.where(DAYS >= 727, 0.5, 1)).steps


@pytest.mark.parametrize("count", [3, 4, 13, 14, 15])
def test_a_few_days_claim_no_trend(count):
    found = fitted(count, 1, DAYS[:count])
    assert abs(found.percent_a_year) < found.margin_percent_a_year


def test_too_few_days_or_no_output_give_nothing():
    assert fitted(1, 1, DAYS[:2]) is None
    assert fitted(1, -1) is None

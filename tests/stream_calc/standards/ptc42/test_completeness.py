"""The agreed hours, and the forecast of the test's end."""

from datetime import timedelta

import pytest
from pytest import approx

from tests.support.planted import plan_of, records, results

RANGES = [{"from_mps": 0, "hours": 8}, {"from_mps": 8, "hours": 8}, {"from_mps": 14, "hours": 4}]
TABLE_5_1 = {"min_hours": 20, "min_hours_by_wind": RANGES}


def test_each_range_counts_its_own_hours():
    found = results(plan_of(rules=TABLE_5_1), records(wind=[7.9] * 48 + [8] * 51 + [14] * 23)).completeness
    assert [(each.name, each.met) for each in found.criteria] == [
        ("total", True),
        ("0 to 8 m/s", True),
        ("8 to 14 m/s", True),
        ("14 m/s and above", False),
    ]
    assert [each.hours for each in found.criteria] == approx([122 / 6, 8, 8.5, 23 / 6])
    assert not found.complete


def test_the_forecast_follows_the_rate_of_the_criterion_that_binds():
    day = [6] * 69 + [10] * 69 + [15] * 6  # an hour of strong wind a day
    ranges = [*RANGES[:2], {"from_mps": 14, "hours": 100}]
    found = results(plan_of(rules={"min_hours": 1000, "min_hours_by_wind": ranges}), records(count=30 * 144, wind=day))
    said, now = found.forecast, found.runs[-1].end
    assert said.binding == "14 m/s and above"
    assert (said.expected - now) / timedelta(days=1) == approx(70, rel=0.05)
    assert now + timedelta(hours=70) <= said.earliest < said.expected < said.latest


def test_a_calm_start_does_not_rule_out_an_early_end():
    plan = plan_of(rules={"min_hours_by_wind": [{"from_mps": 14, "hours": 40}]})
    found = results(plan, records(wind=[15] * 6 + [6] * 1434))  # one hour in ten days
    at_two_hours_a_day = found.runs[-1].end + timedelta(days=19.5)
    assert found.forecast.earliest < at_two_hours_a_day < found.forecast.expected


def test_the_wind_distribution_speaks_for_a_range_not_yet_seen():
    data = records(count=288, wind=[6, 10])
    assert "Cannot tell yet" in results(plan_of(rules=TABLE_5_1), data).unavailable["forecast"]
    calm, windy = (
        results(plan_of(rules=TABLE_5_1, reference={"weibull_scale_mps": scale, "weibull_shape": 2}), data).forecast
        for scale in (6, 12)
    )
    assert windy.expected < calm.expected


@pytest.mark.parametrize(
    ("tables", "count", "reason"),
    [
        ({}, 300, "rules.min_hours"),
        ({"rules": {"min_hours": 100}}, 100, "Cannot tell yet"),
        ({"rules": {"min_hours": 10}}, 300, "nothing to forecast"),
        ({"rules": {"min_hours": 100}, "test": {"end": "2025-01-03"}}, 300, "ended"),
    ],
)
def test_no_forecast_comes_with_its_reason(tables, count, reason):
    found = results(plan_of(**tables), records(count=count, wind=8))
    assert found.forecast is None
    assert reason in found.unavailable["forecast"]

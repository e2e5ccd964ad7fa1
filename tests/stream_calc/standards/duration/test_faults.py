"""Ordinary events that must not reverse availability or degradation. The running calculation must agree on each."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from pytest import approx

from stream_calc.analysis import analyse
from stream_calc.times import DAY_MS
from tests.support import faults
from tests.support.planted import entry

START = datetime(2025, 1, 1, tzinfo=UTC)


def criterion(results, name="availability"):
    return next(each for each in results.duration.criteria if each.name == name)


def case_stopped_for_the_last_month():
    records = faults.healthy(days=212)
    records["power_kw"][records.day >= 181] = 0
    return faults.plan_of(), records


def test_a_months_stop_is_lost_availability_and_no_degradation():
    found = faults.results_both_ways(*case_stopped_for_the_last_month())
    assert (found.degradation.verdict, found.degradation.last_over_first) == ("stable", approx(1, abs=0.005))
    assert (found.degradation.trend, found.degradation.steps) == (None, [])
    assert found.availability.percent == approx(100 * 181 / 212, abs=0.1)


def case_stopped_while_one_cup_is_dead():
    records = faults.healthy(days=200)
    stop = (records.day >= 100) & (records.day < 132)
    records["power_kw"][stop], records["wind_speed_2_mps"][stop] = 0, np.nan
    return faults.plan_of(), records


def test_a_stop_while_one_cup_is_dead_counts():
    found = faults.results_both_ways(*case_stopped_while_one_cup_is_dead())
    assert (found.availability.percent, criterion(found).met) == (approx(84, abs=0.1), False)


def case_power_is_missing_for_a_month():
    plan, records = case_stopped_while_one_cup_is_dead()
    records["power_kw"][np.isnan(records["wind_speed_2_mps"])] = np.nan
    return plan, records


def test_unknown_time_that_could_hide_a_failure_leaves_availability_unjudged():
    found = faults.results_both_ways(*case_power_is_missing_for_a_month())
    assert (found.availability.percent, found.availability.worst_percent) == approx((100, 84))
    assert (criterion(found).met, found.duration.verdict) == (None, "in_progress")
    assert "84.0 %" in criterion(found).note


def case_a_loss_of_6_percent_a_year():
    records = faults.healthy(days=540)
    records["power_kw"] *= 1 - 0.06 * records.day / 365.25
    return faults.plan_of(), records


def test_a_steady_loss_is_falling_before_it_reaches_the_criterion():
    found = faults.results_both_ways(*case_a_loss_of_6_percent_a_year()).degradation
    assert (found.trend.finding, found.trend.percent_a_year) == ("falling", approx(-6, abs=0.1))
    assert (found.verdict, found.steps) == ("stable", [])
    assert found.finding().startswith("falling, -6.0 % a year (95 % interval")


def case_a_step_in_the_twelfth_month():
    records = faults.healthy(days=365)
    records["power_kw"][records.day >= 334] *= 0.85
    return faults.plan_of(), records


def test_a_late_step_is_degrading_and_dated():
    found = faults.results_both_ways(*case_a_step_in_the_twelfth_month())
    (step,), (alert,) = found.degradation.steps, [each for each in found.alerts if each.kind == "degradation"]
    assert (found.degradation.verdict, found.degradation.latest_over_first) == ("degrading", approx(0.85, abs=0.005))
    assert (step.time, step.percent) == (START + timedelta(days=334), approx(-15, abs=0.3))
    assert (criterion(found, "degradation").value, criterion(found, "degradation").met) == (
        approx(0.85, abs=0.005),
        False,
    )
    assert (alert.opened, alert.evidence[:12]) == (step.time, "A step of -1")


def case_data_stops_before_the_end():
    return faults.plan_of(test={"end": "2025-01-31T00:00Z"}), faults.healthy(days=20)


@pytest.mark.parametrize(("as_of_day", "unknown_h"), [(400, 240), (30, 240), (22.002, 48)])
def test_unknown_time_runs_on_to_the_tests_end_as_it_passes(as_of_day, unknown_h):
    as_of_ms = faults.START_MS + int(as_of_day * DAY_MS)
    found = faults.results_both_ways(*case_data_stops_before_the_end(), as_of_ms=as_of_ms)
    assert (found.availability.unknown_h, found.duration.months[0].unknown_h) == approx((unknown_h, unknown_h))
    assert found.duration.verdict == ("in_progress" if as_of_day < 30 else "not_met")


@pytest.mark.parametrize(
    ("test", "is_watching", "silent_days", "unknown_days"),
    [({}, False, 10, 0), ({}, True, 10, 10), ({}, True, 100, 0), ({"start": START}, True, 100, 100)],
    ids=["a file", "the service", "an archive in the service", "a test that has begun"],
)
def test_without_an_end_it_runs_on_only_in_the_service(test, is_watching, silent_days, unknown_days):
    rows, as_of_ms = faults.healthy(days=2).rows(), faults.START_MS + int((2.002 + silent_days) * DAY_MS)
    found = analyse(faults.plan_of(test=test), lambda: [rows], [], as_of_ms, is_watching=is_watching).results
    assert found.availability.unknown_h == approx(24 * unknown_days)


def test_the_logbook_can_class_the_time_after_the_last_data():
    stop = entry("time_class", "2025-01-26T00:00Z", "2025-03-01T00:00Z", time_class="non_operational")
    found = faults.results_both_ways(*case_data_stops_before_the_end(), [stop], faults.START_MS + 99 * DAY_MS)
    assert (found.availability.unknown_h, found.availability.percent) == approx((120, 80))


def case_available_through_a_stop():
    records = faults.healthy(days=30)
    records["turbine_available"] = 1
    records["power_kw"][(records.day >= 10) & (records.day < 20)] = 0
    return faults.plan_of(), records


def test_a_status_that_stays_available_through_a_stop_is_unknown_time():
    found = faults.results_both_ways(*case_available_through_a_stop())
    (alert,) = [each for each in found.alerts if each.kind == "status_disagreement"]
    assert (found.availability.unknown_h, criterion(found).met) == (approx(240, abs=2), None)
    assert (alert.since - START, alert.until - START) == approx(
        (timedelta(days=10), timedelta(days=20)), abs=timedelta(hours=2)
    )

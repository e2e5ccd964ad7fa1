"""Energy from cumulative meters (PTC 42 5.4). A record's reading holds at its end, so the first only begins a span."""

from math import nan

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.cases import NOON_MS, analysed, plan_of, records, rows_of, samples, verdicts
from tests.support.running import Running, assert_same_analysis


def hourly(*readings):
    return [each for reading in readings for each in (reading, *[None] * 5)][:-5]


def metered(readings, rules=None, **fields):
    plan = plan_of(rules={"energy": "meter"} | (rules or {}))
    return analysed(plan, records(len(readings), system_energy_kwh=readings, **fields)).segments.take(slice(1, None))


def test_system_energy_is_shared_by_power_and_auxiliary_energy_by_time():
    segments = metered(
        hourly(1000, 1420), power_kw=[1, 100, 200, 300, 400, 500, 600], auxiliary_energy_kwh=hourly(5, 11)
    )
    assert_allclose(segments.measured_kwh, [21, 41, 61, 81, 101, 121])
    assert verdicts(segments) == ["valid"] * 6


def test_where_power_has_no_positive_sum_time_shares_the_energy():
    assert_allclose(metered(hourly(1000, 994), power_kw=[1, -9, -9, 6, -9, -9, -6]).measured_kwh, [-1] * 6)


def test_a_meter_read_in_every_segment_stands_in_for_power():
    segments = metered([100 * n for n in range(7)], power_kw=None)
    assert (verdicts(segments), segments.mean_power_kw.tolist()) == (["valid"] * 6, [600] * 6)
    assert verdicts(metered(hourly(0, 600), power_kw=None)) == ["incomplete"] * 6


@pytest.mark.parametrize(
    ("readings", "rollover", "expected"),
    [
        ([0, 251], None, 251),
        ([0, 251.1], None, nan),
        ([500, 498], None, -2),
        ([99_950, 50], None, nan),
        ([99_950, 50], 100_000, 100),
        ([1, 99_999], 100_000, -2),
        ([50_000, 50], 100_000, nan),
    ],
)
def test_a_step_beyond_150_percent_of_rated_power_is_a_rollover_or_a_fault(readings, rollover, expected):
    power_kw = -12 if expected < 0 else 600
    assert_allclose(metered(readings, {"meter_rollover_kwh": rollover}, power_kw=power_kw).measured_kwh, [expected])


def test_a_replaced_meter_costs_one_span():
    assert verdicts(metered(hourly(9000, 9600, 3, 603))) == ["valid"] * 6 + ["meter_fault"] * 6 + ["valid"] * 6


def test_a_run_starts_and_ends_on_a_reading():
    segments = metered(hourly(0, 500, 1100), power_kw=[600, 600, 0] + [600] * 10)
    assert verdicts(segments) == ["between_readings", "not_online"] + ["between_readings"] * 4 + ["valid"] * 6


@pytest.mark.parametrize(("more", "verdict"), [(5, "pending"), (6, "meter_fault")])
def test_segments_wait_for_the_next_reading_until_it_is_over_an_hour_late(more, verdict):
    assert verdicts(metered(hourly(0, 600) + [None] * more)) == ["valid"] * 6 + [verdict] * more


def test_the_steps_in_which_a_meter_froze_and_went_on_do_not_count():
    def counted(*readings):
        return metered(readings, {"min_run_minutes": 0}, power_kw=600).measured_kwh

    assert_allclose(counted(0, 100, 140, 140, 140, 210, 310), [100, nan, nan, nan, nan, 100])
    assert_allclose(counted(0, 100, 200, 200, 200, 300, 360), [100, 100, nan, nan, 100, 60])


def test_readings_over_an_hour_apart_do_not_count():
    assert verdicts(metered([0, *[None] * 6, 700])) == ["meter_fault"] * 7


def test_once_a_test_has_an_auxiliary_meter_a_span_without_it_has_no_energy():
    segments = metered(hourly(0, 600, 1200), auxiliary_energy_kwh=hourly(0, 6, None))
    assert verdicts(segments) == ["valid"] * 6 + ["meter_fault"] * 6


@pytest.mark.parametrize("off_s", [0, 20, -45])
def test_samples_within_a_minute_of_an_edge_are_interpolated_to_it(off_s):
    seconds = np.array([-3600, 0, 3600, 7200]) + off_s
    readings = rows_of("samples", NOON_MS + seconds * 1000, system_energy_kwh=5000 + seconds / 6)
    analysis = analysed(plan_of(rules={"energy": "meter"}), records(6), readings)
    assert (analysis.results.segments.valid, analysis.results.ter.measured_kwh) == (6, pytest.approx(600))


def test_a_reading_in_the_open_segment_ends_the_hour_before_it_at_once():
    plan, seconds = plan_of(rules={"energy": "meter"}), np.array([0, 3620])
    readings = rows_of("samples", NOON_MS + seconds * 1000, system_energy_kwh=5000 + seconds / 6)
    running = Running(plan)
    assert running.add(records(6), readings, as_of_ms=NOON_MS + 3_610_000).totals.segments.pending == 6
    for as_of_ms in (NOON_MS + 3_630_000, NOON_MS + 7_200_000):
        totals = running.step(as_of_ms).totals
        assert (totals.segments.valid, totals["measured_kwh"]) == (6, pytest.approx(600))
        assert_same_analysis(running, analysed(plan, records(6), readings, as_of_ms=as_of_ms), as_of_ms)


def test_samples_far_from_every_edge_give_no_energy():
    seconds = np.array([-61, 3539, 7139])
    readings = rows_of("samples", NOON_MS + seconds * 1000, system_energy_kwh=5000 + seconds / 6)
    assert analysed(plan_of(rules={"energy": "meter"}), records(6), readings).results.segments.valid == 0


def test_a_meter_sampled_every_second_loses_nothing_at_a_rollover_or_at_the_files_end():
    plan = plan_of(rules={"energy": "meter", "meter_rollover_kwh": 1000})
    segments = analysed(plan, samples(3600, system_energy_kwh=(800.1 + np.arange(3600) / 6) % 1000)).segments
    assert_allclose(segments.measured_kwh, [100] * 6)

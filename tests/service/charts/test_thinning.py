"""Thinning keeps what a reader must see."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from service.charts import segments as segment_charts
from service.charts import time_series
from service.charts.time_series import MOST_STEPS, TimeSteps, running_ter
from stream_calc.segments import AssessedSegments, Reason, SegmentState
from stream_calc.times import HOUR_MS, MINUTE_MS, Span
from tests.support.cases import NOON_MS, SEGMENT_MS, analysed, entry, plan_of, records, samples
from tests.support.running import Running

TWO_YEARS = 105_120


def steps_over(segments):
    return TimeSteps.over(Span(int(segments.start_ms[0]), int(segments.end_ms[-1])), SEGMENT_MS)


def sample_chart(channel, span, *chunks, logbook=()):
    plan = plan_of()
    stored = Running(plan)
    stored.chunks += chunks
    found = partial(time_series.samples_in, stored, plan, logbook, span)
    return time_series.sample_chart(found, analysed(plan, *chunks).segments, plan, [channel], span)


@given(st.integers(0, 2**41), st.integers(0, 2**38), st.sampled_from([1, 1000, SEGMENT_MS]), st.integers(0, 999))
def test_steps_cover_any_span_and_are_few(from_ms, length_ms, unit_ms, offset_ms):
    steps = TimeSteps.over(Span(from_ms, from_ms + length_ms), unit_ms, offset_ms)
    assert steps.span.from_ms <= from_ms <= from_ms + length_ms <= steps.span.to_ms
    assert 1 <= steps.size <= MOST_STEPS + 1
    assert (steps.from_ms - offset_ms) % unit_ms == steps.step_ms % unit_ms == 0


def test_one_gust_and_one_dip_in_two_years_are_still_drawn():
    mean, highest = np.full((2, TWO_YEARS), 8.0)
    highest[54_321], mean[777], mean[10_000:20_000] = 41.5, 0.5, np.nan
    start_ms = NOON_MS + SEGMENT_MS * np.arange(TWO_YEARS)
    segments = AssessedSegments.of(SEGMENT_MS, start_ms, {"wind_speed_1_mps": mean, "wind_speed_1_mps_max": highest})

    chart = time_series.segment_chart(segments, plan_of(), ["wind_speed_1_mps", "power_kw"], steps_over(segments))

    [series] = chart.series.values()
    assert (min(filter(None, series.low)), max(filter(None, series.high))) == (0.5, 41.5)
    assert series.mean[100] is None
    assert sum(series.count) == TWO_YEARS - 10_000


def test_a_direction_is_averaged_across_north():
    thinning = time_series.Thinning(TimeSteps(0, 10, 1), is_direction=True)
    thinning.add(np.array([1]), np.array([350.0]))
    thinning.add(np.array([2]), np.array([20.0]))
    assert thinning.series().mean == [5]


def test_a_crowd_of_points_thins_and_a_lone_one_stays():
    random = np.random.default_rng(1)
    wind_mps = random.uniform(3, 13, TWO_YEARS)
    power_kw = 100 * (wind_mps - 3) + random.normal(0, 20, TWO_YEARS)
    wind_mps[500], power_kw[500] = 12, 50
    state, reasons = np.zeros((2, TWO_YEARS))
    state[600], reasons[600] = SegmentState.rejected, Reason.invalid_sector | Reason.no_density
    columns = {"test_wind_speed_mps": wind_mps, "mean_power_kw": power_kw, "state": state, "reasons": reasons}

    valid, rejected = segment_charts.scatter(
        AssessedSegments.of(SEGMENT_MS, SEGMENT_MS * np.arange(TWO_YEARS), columns)
    ).groups

    assert valid.count == TWO_YEARS - 1
    assert segment_charts.MOST_POINTS / 3 < len(valid.start) < segment_charts.MOST_POINTS
    assert (12, 50) in zip(valid.wind_speed_mps, valid.power_kw, strict=True)
    assert (rejected.name, len(rejected.start)) == ("invalid_sector", 1)


def test_one_stopped_segment_shows_on_a_long_timeline():
    available = np.ones(6000)
    available[4000] = 0
    segments = analysed(plan_of(), records(6000, turbine_available=available)).segments

    lanes = {lane.name: lane for lane in segment_charts.timeline(segments, steps_over(segments)).time_classes}

    assert lanes["non_operational"].hours == pytest.approx(1 / 6)
    assert np.count_nonzero(lanes["non_operational"].share) == 1


def test_the_running_ratio_counts_all_that_came_before_its_first_step():
    plan = plan_of()
    segments = analysed(plan, records(12, power_kw=600), records(12, first=24, power_kw=400)).segments
    later = TimeSteps.over(Span(NOON_MS + 3 * HOUR_MS, NOON_MS + 6 * HOUR_MS), HOUR_MS)

    series = running_ter([segments.take(slice(30)), segments.take(slice(30, None))], plan, later)

    assert series.mean == pytest.approx([1.2, (12 * 600 + 6 * 400) / (18 * 500), 1.0], abs=1e-6)
    assert series.low[0] is None, "one run has no precision"
    assert series.low[2] < 1 < series.high[2]


def test_samples_are_drawn_as_they_count():
    """The first of two values, no impossible one, and a record where there are no samples."""
    chunks = samples(600, wind_speed_1_mps=[7] * 599 + [-9999]), samples(1, wind_speed_1_mps=30), records(2)
    chart = sample_chart("wind_speed_1_mps", Span(NOON_MS, NOON_MS + 12 * MINUTE_MS), *chunks)
    assert chart.series["wind_speed_1_mps"].high == [7] * 599 + [None] + [8] * 120


def test_samples_are_drawn_where_an_agreed_clock_shift_puts_them():
    shift = entry(60, 61, action="clock_shift", source="samples", shift_seconds=-3600)
    chart = sample_chart("power_kw", Span(NOON_MS, NOON_MS + 3000), samples(2, first=3600), logbook=[shift])
    assert chart.series["power_kw"].mean == [600, 600, None]


def test_a_mast_shadow_shows_in_its_sector_alone():
    plan = plan_of(site={"invalid_sectors_deg": [[170, 190]]})
    rows = records(4, wind_direction_deg=[359, 1, 180, 90], wind_speed_2_mps=[8, 8, 6.4, 1])
    segments = analysed(plan, rows).segments

    found = segment_charts.wind(segments, plan, steps_over(segments))

    ratios = dict(zip(found.ratio_by_direction.direction_deg, found.ratio_by_direction.median, strict=True))
    assert {direction: ratio for direction, ratio in ratios.items() if ratio} == {0: 1, 180: 1.25}
    assert found.cups.series["difference_mps"].mean == [0, 0, None, 7]
    assert [sum(petals.percent) for petals in found.rose] == [0, 50, 50, 0, 0]
    assert found.rose[2].percent[0] == 50

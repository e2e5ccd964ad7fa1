"""From samples and records to segments."""

import statistics
from math import nan

import numpy as np
import pytest
from numpy.testing import assert_allclose

from stream_calc.segments.assessing import preview
from stream_calc.segments.rules import reasons_in
from stream_calc.times import DAY_MS, MINUTE_MS
from tests.support.cases import (
    NOON_MS,
    SEGMENT_MS,
    SOUND,
    analysed,
    classes,
    plan_of,
    records,
    rows_of,
    samples,
    verdicts,
)

NO_RUNS = {"min_run_minutes": 0}


def test_a_segment_holds_its_start_and_not_its_end():
    wind = np.random.default_rng(1).uniform(4, 12, 601).tolist()
    segments = analysed(plan_of(), samples(601, wind_speed_1_mps=wind)).segments
    found = [segments[f"wind_speed_1_mps{suffix}"][0] for suffix in ("", "_sd", "_min", "_max", "_count")]
    own = wind[:600]
    assert found == pytest.approx([statistics.mean(own), statistics.stdev(own), min(own), max(own), 600])
    assert_allclose([segments["wind_speed_1_mps"][1], segments["wind_speed_1_mps_sd"][1]], [wind[600], nan])


@pytest.mark.parametrize(
    ("bearings", "mean", "deviation"),
    [
        ([350, 10], 0, 10.008),
        ([350, 370], 0, 10.008),
        ([80, 460], 90, 10.008),
        ([90, 90], 90, 0),
        ([0, 180], nan, 103.92),
    ],
)
def test_direction_is_the_mean_of_unit_vectors_with_yamartinos_deviation(bearings, mean, deviation):
    segments = analysed(plan_of(), samples(600, wind_direction_deg=bearings * 300)).segments
    assert_allclose(
        [segments["wind_direction_deg"][0], segments["wind_direction_deg_sd"][0]], [mean, deviation], atol=5e-3
    )


def test_a_gust_is_three_consecutive_seconds_even_across_an_edge():
    wind = np.full(1200, 8.0)
    wind[100], wind[599:602], wind[900:904] = 20, [14, 15, 16], [25, nan, 25, nan]
    segments = analysed(plan_of(), samples(1200, wind_speed_2_mps=wind, wind_speed_1_mps=np.minimum(wind, 8))).segments
    assert segments.gust_mps.tolist() == [12, 15]
    assert segments.gust_time_ms[1] == NOON_MS + 599_000


@pytest.mark.parametrize(("count", "verdict"), [(594, "valid"), (593, "incomplete")])
def test_a_segment_needs_99_percent_of_its_samples(count, verdict):
    assert verdicts(analysed(plan_of(rules=NO_RUNS), samples(count)).segments) == [verdict]
    assert verdicts(analysed(plan_of(rules=NO_RUNS), records(1, power_kw_count=count)).segments) == [verdict]


def test_complete_samples_count_and_otherwise_the_record():
    recorded = records(2, power_kw=700, power_kw_sd=5, air_temperature_c=4)
    segments = analysed(plan_of(rules=NO_RUNS), samples(900), recorded).segments
    assert [segments[name].tolist() for name in ("power_kw", "power_kw_sd")] == [[600, 700], [0, 5]]
    assert segments["air_temperature_c"].tolist() == [4, 4]
    assert verdicts(segments) == ["valid", "valid"]


def test_a_record_may_be_stamped_at_its_end_and_a_few_seconds_off():
    plan = plan_of(sources=[{"name": "s", "kind": "segments", "stamp": "end"}], rules={"segment_offset_minutes": 5})
    rows = rows_of("s", NOON_MS + np.array([299_000, 902_000]), power_kw=[1, 2])
    segments = analysed(plan, rows).segments
    assert (segments.start_ms - NOON_MS).tolist() == [-300_000, 300_000]
    assert segments["power_kw"].tolist() == [1, 2]


def test_records_of_shorter_periods_are_never_taken_for_the_whole_segment():
    results = analysed(
        plan_of(rules=NO_RUNS), rows_of("segments", NOON_MS + np.arange(20) * MINUTE_MS, **SOUND)
    ).results
    assert (results.segments.rejected, results.readings.off_grid, results.ter) == ({"incomplete": 2}, 18, None)


def test_a_status_sent_on_change_holds_for_the_sources_minutes():
    plan = plan_of(sources=[{"name": "segments", "kind": "segments"}, {"name": "events", "hold_minutes": 25}])
    events = rows_of("events", NOON_MS + np.array([-5, 12, 17]) * MINUTE_MS, turbine_available=[1, 0, 1])
    segments = analysed(plan, records(6), events).segments.take(slice(1, None))
    assert_allclose(segments["turbine_available"], [1, 0.5, 1, 1, 1, nan])
    assert_allclose(segments["turbine_available_share"], [1, 1, 1, 1, 0.2, nan])
    assert classes(segments) == ["operational", "non_operational", "operational", "operational", "unknown", "unknown"]


@pytest.mark.parametrize(
    ("seconds", "as_of_s", "closed"), [(600, 719, 0), (600, 720, 1), (601, 601, 1), (601, 599, 0), (1800, 1200, 2)]
)
def test_the_newest_segment_is_open_until_a_later_reading_or_two_minutes_past_its_end(seconds, as_of_s, closed):
    assert len(analysed(plan_of(), samples(seconds), as_of_ms=NOON_MS + as_of_s * 1000).segments) == closed


def test_the_open_segment_shows_what_would_reject_it_but_not_that_it_is_unfinished():
    plan = plan_of(site={"invalid_sectors_deg": [[80, 100]]}, rules={"energy": "meter"})
    for direction, expected in ((270, []), (90, ["invalid_sector"])):
        newest = preview(plan, [samples(700, wind_direction_deg=direction)], [], NOON_MS + 700_000)
        assert (newest.start_ms.tolist(), verdicts(newest)) == ([NOON_MS + SEGMENT_MS], ["pending"])
        assert (newest["power_kw_count"][0], reasons_in(newest.reasons[0])) == (100, expected)
    assert not len(preview(plan, [samples(700)], [], NOON_MS + DAY_MS))


def test_a_gap_is_a_series_of_incomplete_segments_from_the_tests_start():
    plan = plan_of(test={"start": "2026-03-14T11:40:00Z"}, rules=NO_RUNS)
    results = analysed(plan, records(1), records(1, first=4)).results
    assert (results.segments.valid, results.segments.rejected) == (2, {"incomplete": 5})
    assert results.availability.unknown_h == pytest.approx(5 / 6)


@pytest.mark.parametrize("stamp_ms", [0, 946_684_800_000, 4_070_908_800_000], ids=["1970", "2000", "2099"])
@pytest.mark.parametrize("source", ["samples", "segments"])
def test_a_stamp_that_is_decades_off_lays_out_no_gap_and_spoils_no_figure(stamp_ms, source):
    clean = analysed(plan_of(), records(12)).results
    analysis = analysed(plan_of(), records(12), rows_of(source, [stamp_ms], power_kw=5))
    assert len(analysis.segments) <= 13
    assert (analysis.results.ter, analysis.results.iec) == (clean.ter, clean.iec)
    assert analysis.results.availability.percent == 100
    assert analysis.results.availability.unknown_h <= 1 / 6
    assert analysis.results.duration.criteria == clean.duration.criteria

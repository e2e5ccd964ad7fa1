"""What one step reads, reports and asks for."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_calc.effects import effect_from_segments, effect_of
from stream_calc.running.step import totals_under
from stream_calc.times import DAY_MS, MINUTE_MS, Span
from tests.support.cases import LATER_MS, NOON_MS, SEGMENT_MS, analysed, entry, plan_of, records, rows_of, samples
from tests.support.running import Running, assert_same_analysis

DAYS = 200
SEGMENTS = DAYS * 144
LEFT_OUT = np.arange(20 * 144, SEGMENTS, 31)


def weather(count, first=0):
    wind = 8 + 3 * np.sin((first + np.arange(count)) / 7)
    return records(count, first, wind_speed_1_mps=wind, wind_speed_2_mps=wind + 0.01, power_kw=100 * (wind - 3))


@pytest.fixture(scope="module")
def long_test():
    """Two hundred days, which lack a segment here and there."""
    running = Running(plan_of())
    running.add(weather(SEGMENTS).take(np.delete(np.arange(SEGMENTS), LEFT_OUT)), as_of_ms=LATER_MS)
    return running


def copy_of(running):
    twin = Running(running.plan)
    twin.chunks, twin.blobs = list(running.chunks), dict(running.blobs)
    return twin


def days_read(running):
    return sum(key.startswith("segments/") for key in running.keys_read)


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(number=st.one_of(st.sampled_from(LEFT_OUT.tolist()), st.integers(SEGMENTS, SEGMENTS + 20)))
def test_one_new_or_late_segment_reads_a_bounded_number_of_others(long_test, number):
    running = copy_of(long_test)
    step = running.add(weather(1, number), as_of_ms=LATER_MS)
    assert NOON_MS + number * SEGMENT_MS in step.segments.start_ms
    assert running.rows_read <= 3
    assert days_read(running) <= 35  # the alerts remember a month, and no more
    assert len(running.keys_read) < 150


def test_a_new_segment_and_a_query_read_the_last_days_alone(long_test):
    running = copy_of(long_test)
    running.add(weather(1, SEGMENTS), as_of_ms=LATER_MS)
    assert days_read(running) <= 2
    assert len(running.keys_read) <= 8
    running.keys_read = []
    running.view.results(LATER_MS)
    assert days_read(running) <= 2
    assert len(running.keys_read) <= 8


def test_an_entry_reads_no_rows_and_only_the_days_that_it_touches(long_test):
    running, rejection = copy_of(long_test), entry(100 * 1440, 100 * 1440 + 125)
    effect = effect_of(running.plan, [], rejection, lambda logbook: totals_under(running.plan, logbook, running))
    running.logbook = [rejection]
    running.step(LATER_MS)
    assert running.rows_read == 0
    assert days_read(running) <= 4
    expected = analysed(running.plan, *running.chunks, logbook=[rejection])
    assert_same_analysis(running, expected, LATER_MS)
    assert effect.with_entry.valid_hours == pytest.approx(expected.results.ter.hours)
    assert effect.without_entry.valid_hours == pytest.approx(long_test.view.results(LATER_MS).ter.hours)
    among = effect_from_segments(running.plan, expected.segments, [rejection], rejection, LATER_MS)
    for side in ("with_entry", "without_entry"):
        assert dict(getattr(among, side)) == pytest.approx(dict(getattr(effect, side)))


def test_every_day_is_summed_again_when_the_reference_density_moves():
    running, seen = Running(plan_of()), []
    for day, density in enumerate([1.1, 1.1, 1.1, 1.3, 1.3]):
        running.add(records(144, day * 144, air_density_kgm3=density), as_of_ms=LATER_MS)
        seen.append(running.view.results(LATER_MS).reference_density_kgm3)
    assert seen == [1.1, 1.1, 1.1, 1.15, 1.18]
    assert_same_analysis(running, analysed(running.plan, *running.chunks), LATER_MS)


def test_a_new_reference_curve_needs_no_rows_and_a_new_calibration_does():
    running = Running(plan_of())
    running.add(records(12), as_of_ms=LATER_MS)
    running.plan = plan_of(reference={"power_curve": {"speeds_mps": [3, 13], "power_kw": [[0], [1200]]}})
    assert (running.step(LATER_MS).totals.ter, running.rows_read) == (pytest.approx(1), 0)
    running.plan = plan_of(instruments=[{"channel": "power_kw", "slope": 0.5}])
    assert (running.step(LATER_MS).totals.ter, running.rows_read) == (pytest.approx(0.6), 12)


def test_a_step_says_when_the_clock_alone_will_change_something():
    running = Running(plan_of(test={"end": "2026-03-14T14:00:00Z"}))
    running.chunks.append(records(1, first=3))
    step = running.add(samples(600), as_of_ms=NOON_MS + 10 * MINUTE_MS)
    seen = []
    while step.due_ms is not None:
        due_ms, step = step.due_ms, running.step(step.due_ms)
        seen.append(((due_ms - NOON_MS) / MINUTE_MS, len(running.view.segments()), step.totals.segments.pending))
    assert seen == [(12, 1, 1), (30, 4, 1), (122, 4, 0)]


def test_repeats_and_rows_of_the_open_segment_leave_the_revision_alone():
    running, now_ms = Running(plan_of()), NOON_MS + 15 * MINUTE_MS
    revision = running.add(samples(700), as_of_ms=now_ms).revision
    step = running.add(samples(900), as_of_ms=now_ms)
    assert (step.revision, len(step.segments), step.alerts, list(step.writes)) == (revision, 0, None, ["head"])


def test_stamps_that_are_decades_off_store_a_page_each_and_leave_none_when_withdrawn():
    running = Running(plan_of())
    running.add(records(12), as_of_ms=LATER_MS)
    clean, keys = running.view.results(LATER_MS), set(running.blobs)
    stray = rows_of("samples", [0, 946_684_800_000, 4_070_908_800_000], power_kw=5)
    running.add(stray, as_of_ms=LATER_MS)
    assert sum(key.startswith("segments/") for key in running.blobs) == 3
    assert running.view.results(LATER_MS).ter == clean.ter
    running.withdraw(stray, LATER_MS)
    assert (running.view.results(LATER_MS), set(running.blobs)) == (clean, keys)


def test_a_view_gives_the_segments_that_start_in_a_span(long_test):
    view, span = long_test.view, Span(NOON_MS + 1, NOON_MS + 70 * DAY_MS + 1)
    expected = list(range(NOON_MS + SEGMENT_MS, span.to_ms, SEGMENT_MS))
    assert view.starts(span).tolist() == view.segments(span).start_ms.tolist() == expected
    assert np.concatenate([batch.start_ms for batch in view.batches(span)]).tolist() == expected

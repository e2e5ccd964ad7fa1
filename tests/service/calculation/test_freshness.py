"""Until when data counts as current, with the time passed in."""

from service.calculation.freshness import FreshnessLimits
from stream_calc.plan import Plan
from stream_calc.times import HOUR_MS, MINUTE_MS, to_ms

END_MS = 1_700_000_400_000
LIMITS = FreshnessLimits.of(Plan.model_validate({"turbine": {"id": "t1"}}))


def current_for_s(stored_ms, now_ms=END_MS):
    return (to_ms(LIMITS.of_turbine(stored_ms, {}, now_ms).current_until) - END_MS) / 1000


def test_samples_and_records_each_have_their_limit():
    assert (current_for_s({"samples": END_MS}), current_for_s({"segments": END_MS})) == (62, 22 * 60)


def test_a_loggers_last_record_does_not_hide_that_its_samples_have_stopped():
    assert current_for_s({"samples": END_MS - 1000, "segments": END_MS}) == 61


def test_a_source_that_ended_long_ago_does_not_make_the_others_late():
    assert current_for_s({"samples": END_MS, "segments": END_MS - 5 * HOUR_MS}) == 62


def test_a_stamp_from_the_future_makes_nothing_current():
    ahead = {"samples": END_MS + HOUR_MS}
    alone = LIMITS.of_turbine(ahead, {}, END_MS)
    assert (alone.newest_reading, alone.current_until, to_ms(alone.stamped_ahead)) == (None, None, END_MS + HOUR_MS)
    stray = LIMITS.of_turbine(ahead, {"samples": END_MS - 5 * MINUTE_MS}, END_MS)
    assert to_ms(stray.current_until) < END_MS
    assert LIMITS.of_value("samples", END_MS + HOUR_MS, END_MS, END_MS) is None


def test_a_value_is_old_once_its_source_has_gone_on_without_it():
    assert to_ms(LIMITS.of_value("samples", END_MS - 2000, END_MS, END_MS)) > END_MS
    assert to_ms(LIMITS.of_value("samples", END_MS - 6000, END_MS, END_MS)) < END_MS
    assert to_ms(LIMITS.of_value("segments", END_MS - 10 * MINUTE_MS, END_MS, END_MS)) < END_MS

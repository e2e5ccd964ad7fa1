import pytest

from stream_calc.alerts.live.devices import ClockDetector, check_calibrations
from stream_calc.alerts.model import OpenFaults
from stream_calc.times import DAY_MS, HOUR_MS, MINUTE_MS
from tests.support.mast import CUP_1, RECORD_MS, START_MS, plan_with


def clock_changes(lags_ms, source="samples", every_ms=1000):
    plan, found = plan_with(), []
    clock = ClockDetector(plan, plan.source(source), OpenFaults(found.append))
    for number, lag_ms in enumerate(lags_ms):
        clock.take(START_MS + number * every_ms - lag_ms, START_MS + number * every_ms)
    return [getattr(each, "cause", "resolved") for each in found]


@pytest.mark.parametrize(
    ("lags_ms", "expected"),
    [
        pytest.param([300, -90_000, 100_000] * 50, [], id="within two minutes"),
        pytest.param([0] * 5 + [-HOUR_MS] * 5 + [0] * 5, ["clock_ahead", "resolved"], id="an hour ahead and back"),
        pytest.param([HOUR_MS] * 70 + [0] * 5, ["clock_behind", "resolved"], id="an hour behind"),
        pytest.param(range(HOUR_MS, 0, -5000), [], id="a backlog that catches up"),
        pytest.param([0, DAY_MS] * 100, [], id="a back-fill beside live rows"),
        pytest.param(([0] * 9 + [-HOUR_MS]) * 50, ["clock_ahead", "resolved", "clock_ahead"], id="one of two devices"),
    ],
)
def test_a_wrong_clock_is_told_from_late_data(lags_ms, expected):
    assert clock_changes(lags_ms) == expected


def test_a_record_may_come_some_time_after_its_segment():
    assert clock_changes([25 * MINUTE_MS] * 9, "segments", RECORD_MS) == []
    assert clock_changes([70 * MINUTE_MS] * 3, "segments", RECORD_MS) == ["clock_behind"]


def test_a_calibration_falls_due_and_a_new_instrument_ends_it():
    old, new = {"serial": "A1", "due": "2020-03-01T00:00"}, {"from": "2020-03-10T00:00", "due": "2021-03-01T00:00"}
    plan, found = plan_with(instruments=[{"channel": CUP_1} | each for each in (new, old)]), []
    faults = OpenFaults(found.append)
    for day in range(200):
        check_calibrations(plan, faults, START_MS + day * DAY_MS)
    finding, recovery = found
    assert (finding.opened_ms, recovery.time_ms) == (START_MS + 30 * DAY_MS, START_MS + 69 * DAY_MS)
    assert "(serial A1) is due on 2020-03-01" in finding.evidence


def test_a_calibration_that_outlasts_the_test_is_not_due():
    plan = plan_with(instruments=[{"channel": CUP_1, "due": "2020-01-20T00:00"}], test={"end": "2020-01-15T00:00"})
    check_calibrations(plan, faults := OpenFaults(print), START_MS)
    assert not faults.opened_ms

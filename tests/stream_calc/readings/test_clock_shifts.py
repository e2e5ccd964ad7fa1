"""A logger's clock goes wrong for a time, and a logged shift repairs it."""

import numpy as np
import pytest

from tests.support.cases import NOON_MS, SEGMENT_MS, analysed, entry, plan_of, records, rows_of, samples

TRUE_POWER_KW = list(range(400, 430))


def shift(from_minutes, to_minutes, seconds, source="segments", **more):
    return entry(from_minutes, to_minutes, action="clock_shift", source=source, shift_seconds=seconds, **more)


def logged(wrong_by_segments):
    """Five hours, of which the second to the fourth are stamped by a wrong clock."""
    number = np.arange(30)
    stamped = number + wrong_by_segments * ((number >= 6) & (number < 24))
    return rows_of("segments", NOON_MS + stamped * SEGMENT_MS, power_kw=TRUE_POWER_KW, online=1)


@pytest.mark.parametrize(("wrong_by", "repair"), [(6, shift(120, 300, -3600)), (-6, shift(0, 180, 3600))])
def test_of_the_doubled_hour_only_the_wrong_pass_is_moved(wrong_by, repair):
    rows = logged(wrong_by)
    assert analysed(plan_of(), rows).results.readings.conflicts == 6
    repaired = analysed(plan_of(), rows, rows, logbook=[repair])
    assert repaired.segments["power_kw"].tolist() == TRUE_POWER_KW
    assert repaired.segments["online"].tolist() == [1] * 30
    assert repaired.results.readings.conflicts == 0


@pytest.mark.parametrize("state", ["proposed", "withdrawn"])
def test_a_shift_that_is_not_agreed_moves_nothing(state):
    assert analysed(plan_of(), records(3), logbook=[shift(0, 30, 3600, state=state)]).segments.start_ms[0] == NOON_MS


def test_a_clock_that_was_wrong_from_the_start_is_moved_whole_and_other_sources_stay():
    late = samples(1200, first=-20 * 365 * 86400, power_kw=None)
    minutes = -20 * 365 * 1440
    repair = shift(minutes, minutes + 20, -60 * minutes, "samples")
    segments = analysed(plan_of(), late, records(2, wind_speed_1_mps=None), logbook=[repair]).segments
    assert segments.start_ms.tolist() == [NOON_MS, NOON_MS + SEGMENT_MS]
    assert segments["wind_speed_1_mps_count"].tolist() == segments["power_kw"].tolist() == [600, 600]

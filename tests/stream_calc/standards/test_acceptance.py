"""The verdict waits until the test is complete, and until no pending hours could turn it."""

import numpy as np
import pytest
from pytest import approx

from tests.support import faults


def judged(records, hours=48, **tables):
    return faults.results_both_ways(faults.plan_of(rules={"min_hours": hours}, **tables), records)


def delivering(share, days=8):
    records = faults.healthy(days)
    records["power_kw"] = share * records["power_kw"]
    return records


@pytest.mark.parametrize(("share", "verdict"), [(0.95, "accepted"), (0.949, "not_accepted")])
def test_uncertainty_is_no_tolerance(share, verdict):
    found = judged(delivering(share), acceptance={"min_ter": 0.95, "min_availability_percent": 97})
    assert found.ter.uncertainty.total_percent > 1
    assert found.acceptance.verdict == verdict
    assert [tuple(dict(each).values()) for each in found.acceptance.criteria] == [
        ("ter", approx(share), 0.95, verdict == "accepted"),
        ("availability", 100, 97, True),
    ]


@pytest.mark.parametrize("share", [0.5, 1])
@pytest.mark.parametrize(
    ("hours", "test", "reason"),
    [
        (500, {}, "lacks its agreed hours"),
        (500, {"end": "2025-01-03"}, "Move test.end"),
        (24, {"end": "2025-02-01"}, "not reached test.end"),
        (None, {}, "Give rules.min_hours or test.end"),
    ],
)
def test_an_unfinished_test_has_no_verdict(share, hours, test, reason):
    found = judged(delivering(share, days=3), hours, test=test, acceptance={"min_ter": 0.95}).acceptance
    assert found.verdict == "in_progress"
    assert reason in found.reason


def test_an_end_alone_completes_a_test():
    found = judged(delivering(1, days=3), None, test={"end": "2025-01-03"}, acceptance={"min_ter": 0.95})
    assert found.acceptance.verdict == "accepted"


def test_a_withheld_figure_accepts_nothing():
    found = judged(delivering(1.7), acceptance={"min_ter": 0.95}).acceptance
    assert (found.verdict, found.criteria[0].value, found.criteria[0].met) == ("in_progress", None, None)


@pytest.mark.parametrize(("required", "verdict"), [(60, "accepted"), (80, "in_progress"), (90, "not_accepted")])
def test_unknown_time_holds_the_verdict_only_if_it_could_turn_it(required, verdict):
    """Of eight days, one is stopped and one unknown: availability lies between 75 and 87.5 %."""
    records = faults.healthy(days=8)
    records["turbine_available"] = np.floor(records.day) != 2
    records["power_kw"] = records["power_kw"] * records["turbine_available"]
    found = judged(records.only(np.floor(records.day) != 5), acceptance={"min_availability_percent": required})
    assert found.acceptance.verdict == verdict


def test_a_percentage_in_place_of_a_ratio_is_refused():
    with pytest.raises(ValueError, match="min_ter"):
        faults.plan_of(acceptance={"min_ter": 95})


def iced(share):
    """Both cups read 30 % low, and the vane stands still, for 4 of 20 days. Those segments seem far over the curve."""
    records = delivering(share, days=20)
    icy = (records.day >= 8) & (records.day < 12)
    for cup in faults.CUPS:
        records[cup][icy] *= 0.7
    records["wind_direction_deg_sd"] = np.where(icy, 0, 6)
    records["wind_direction_deg"][icy], records["air_temperature_c"][icy] = 200, -3
    return records


@pytest.mark.parametrize("name", ["min_ter", "min_aer"])
@pytest.mark.parametrize(("share", "verdict"), [(0.93, "in_progress"), (1, "accepted"), (0.5, "not_accepted")])
def test_pending_hours_hold_the_verdict_only_if_they_could_turn_it(name, share, verdict):
    found = judged(iced(share), acceptance={name: 0.95})
    assert found.segments.suspect_h > 80  # of 96: the calm ones are rejected anyway
    assert found.acceptance.verdict == verdict
    assert ("Pending hours could turn" in found.acceptance.reason) == (verdict == "in_progress")


def test_a_test_ends_at_its_end_though_its_data_stops_sooner():
    plan = faults.plan_of(test={"end": "2025-01-05"}, acceptance={"min_ter": 0.95})
    found = faults.results_both_ways(plan, delivering(1, days=3), as_of_ms=faults.START_MS + 1000 * faults.SEGMENT_MS)
    assert found.acceptance.verdict == "accepted"

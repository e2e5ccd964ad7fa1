import numpy as np
import pytest

from stream_calc.alerts.model import Finding
from tests.support.mast import CUP_1, CUP_2, VANE, alerts_in, edge, healthy, plant, still


def disagreements(columns, **tables):
    return [each for each in alerts_in(columns, **tables) if each.kind == "anemometer_disagreement"]


def spelt(pattern):
    """A record for each letter: `.` agrees, `1` and `2` name the low cup; the others have cup 2 low, but in calm
    (`c`), from the invalid sector (`w`) or with a sample in ten missing (`m`)."""
    columns = healthy(len(pattern))
    plant(columns, slice(None), **{f"{CUP_2}_count": 600})
    letters = {
        "1": {CUP_1: 7, CUP_2: 8},
        "2": {CUP_1: 8, CUP_2: 7},
        "c": {CUP_1: 2.9, CUP_2: 1.9},
        "w": {CUP_1: 8, CUP_2: 7, VANE: 90},
        "m": {CUP_1: 8, CUP_2: 7, f"{CUP_2}_count": 540},
    }
    for number, letter in enumerate(pattern):
        plant(columns, number, **letters.get(letter, {}))
    return columns


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("22.......", []),
        ("222.....", [(CUP_2, 3, None)]),
        ("222......", [(CUP_2, 3, 9)]),
        ("1.1..1", [(CUP_1, 6, None)]),
        ("1.1...1", []),
        ("1212", []),
        ("222111", [(CUP_2, 3, None)]),
        ("222.....2......", [(CUP_2, 3, 15)]),
        ("222......111", [(CUP_2, 3, 9), (CUP_1, 12, None)]),
        ("cccwwwmmm", []),
        ("2ccwwmm22...cwm...", [(CUP_2, 9, 18)]),
    ],
)
def test_three_of_six_open_it_and_six_in_a_row_resolve_it(pattern, expected):
    found = disagreements(spelt(pattern), site={"invalid_sectors_deg": [[60, 120]]})
    assert [(each.channel, edge(each.opened), edge(each.resolved)) for each in found] == expected


def test_thresholds_come_from_the_plan():
    (alert,) = disagreements(spelt("2.."), alerts={"disagreeing_segments": 1, "compared_segments": 2})
    assert (edge(alert.opened), edge(alert.resolved)) == (1, 3)
    assert not disagreements(spelt("222"), rules={"anemometer_limit_mps": 1.5})
    assert not disagreements(spelt("222"), alerts={"off": ["anemometer_disagreement"]})
    assert not disagreements(spelt("222"), site={"anemometers": 1})
    assert disagreements(spelt("222"), rules={"anemometer_disagreement": "flag"})


@pytest.mark.parametrize(
    ("planted", "cause", "evidence"),
    [
        ({CUP_2: 7, "air_temperature_c": -1.5}, "icing", "-1.5 deg C"),
        ({CUP_2: 7, VANE: 5}, "mast_shadow", "from 5 deg"),
        ({CUP_2: 7}, "drift", "7.00 m/s against 8.00 m/s"),
        (still(CUP_2, 0.21), "dead_sensor", "0.21 m/s against 8.00 m/s"),
    ],
)
def test_it_names_the_cause_with_its_evidence(planted, cause, evidence):
    (alert,) = disagreements(plant(healthy(64), slice(60, None), **{CUP_1: 8}, **planted))
    assert alert.cause == cause
    assert evidence in alert.evidence
    assert edge(alert.since) == 60


def test_a_cup_that_stays_low_when_the_wind_turns_is_not_in_the_shadow():
    columns = plant(healthy(72), slice(60, None), **{CUP_1: 8, CUP_2: 7, VANE: np.repeat([5, 90], 6)})
    assert [each.cause for each in disagreements(columns)] == ["drift"]


@pytest.mark.parametrize(
    ("cause", "advised"),
    [("icing", "heating"), ("mast_shadow", "invalid sector"), ("dead_sensor", "cable"), ("drift", "wind speed 2")],
)
def test_the_advice_follows_the_cause(cause, advised):
    advice = Finding("anemometer_disagreement", "wind_speed_2_mps", cause, "", 0, 0).alert("t1").advice
    assert (advised in advice, "mast" in advice) == (True, cause == "mast_shadow")

"""Time classes that depend on other anemometers and on neighbouring segments."""

import numpy as np
import pytest

from stream_calc.segments import ResultGroup, TimeClass
from stream_calc.times import DAY_MS
from tests.support import faults
from tests.support.planted import analysed, plan_of, records
from tests.support.running import Running, assert_same_analysis

LETTERS = {TimeClass.operational: "o", TimeClass.non_operational: "N", TimeClass.excluded: "E", TimeClass.unknown: "?"}
TWINS = plan_of(site={"anemometers": 2})
NAN = np.nan


def classes(plan=None, **columns):
    return "".join(LETTERS[each] for each in analysed(plan or plan_of(), records(**columns)).segments.time_class)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"wind": NAN, "wind_speed_2_mps": [7, 7.5]}, "NN"),
        ({"wind": 0, "wind_speed_2_mps": [7, 7.5]}, "NN"),
        ({"wind": 9, "wind_speed_1_mps_sd": 0, "wind_speed_2_mps": [2, 2.5]}, "oo"),
        ({"wind": NAN, "wind_speed_2_mps": 0, "turbine_wind_speed_mps": [7, 7.5]}, "NN"),
        ({"wind": [NAN, NAN]}, "??"),
    ],
    ids=["one missing", "one at rest", "one stuck high in a calm", "only the nacelle's", "none"],
)
def test_a_stop_is_inferred_from_any_anemometer_that_works(columns, expected):
    assert classes(TWINS, power_kw=0, **columns) == expected


def test_calm_between_stops_is_stopped_unless_the_turbine_produced():
    wind = [2, 8, 2, NAN, 2, 8, 2, 3.5, 2, 8, 2]
    assert classes(wind=wind, power_kw=[0, 0, 0, 0, NAN, 0, 0, 50, 0, 0, 0]) == "oNNN?NoooNo"


@pytest.mark.parametrize(("calm", "letter"), [(288, "N"), (289, "o")])
def test_that_calm_may_last_two_days(calm, letter):
    assert classes(wind=[8, *[2] * calm, 8], power_kw=0) == f"N{letter * calm}N"


def test_the_calm_of_a_long_stop_is_no_point_of_the_curve():
    for count, kept in ((100, 49), (200, 0)):
        segments = analysed(plan_of(), records(wind=[8, 3.5], count=count - 1, power_kw=0)).segments
        assert segments.counts_in(ResultGroup.curves).sum() == kept


def test_a_day_in_which_no_anemometer_turns_is_no_calm():
    assert classes(wind=0, count=143, power_kw=0) == "o" * 143
    assert classes(wind=0, count=144, power_kw=0) == "?" * 144


def test_a_status_of_available_is_not_believed_through_such_a_day():
    assert classes(wind=0, count=143, power_kw=0, turbine_available=1) == "o" * 143
    assert classes(wind=0, count=144, power_kw=0, turbine_available=1) == "?" * 144
    assert classes(wind=0, count=144, power_kw=500, turbine_available=1) == "o" * 144
    assert classes(wind=0, count=144, power_kw=0, turbine_available=0) == "N" * 144


def test_an_error_code_among_the_samples_shows_neither_production_nor_a_stop():
    extremes = {"power_kw_min": [0, 400, -32768, -32768], "power_kw_max": [32767, 32767, 500, 500]}
    assert classes(wind=8, power_kw=[100, 550, -50, 300], **extremes) == "?o?o"


def test_a_record_with_an_error_code_does_not_end_a_stop():
    assert classes(wind=[8, 2, 2, 2, 8], power_kw=[0, 0, 9999, 0, 0]) == "NN?NN"
    assert classes(wind=8, power_kw=[0, 500_000, 510_000, 0]) == "NooN"  # in watts


def test_a_stop_that_the_grid_or_a_limit_of_zero_explains_is_excluded():
    stop = {"wind": 8, "power_kw": 0, "system_available": [0, 1, 1], "power_limit_kw": [1000, 0, 1000]}
    assert classes(**stop) == "EEN"
    assert classes(**stop | {"system_available": 1, "power_limit_kw": 0}, count=20, turbine_available=1) == "E" * 20


def test_a_curve_that_ends_early_does_not_make_a_stop_a_storm():
    short = {"power_curve": {"speeds_mps": [3, 10], "power_kw": [[0], [700]]}}
    assert classes(plan_of(turbine={"cut_out_mps": None}, reference=short), wind=[14, 26], power_kw=0) == "No"


def test_available_without_power_is_unknown_from_two_hours_of_good_wind():
    assert classes(wind=[*[8] * 6, 2, *[8] * 5], power_kw=0, turbine_available=1) == "o" * 12
    assert classes(wind=[2, *[8] * 6, 2, *[8] * 6, 2], power_kw=0, turbine_available=1) == f"o{'?' * 13}o"
    assert classes(wind=22, count=20, power_kw=0, turbine_available=1) == "o" * 20  # it waits after a storm


def test_where_power_is_missing_the_on_line_signal_checks_the_status():
    blind = {"wind": 8, "power_kw": NAN, "turbine_available": 1}
    assert classes(**blind, online=[1, *[0] * 12, 1]) == f"o{'?' * 12}o"
    assert classes(**blind, online=[*[0] * 6, 1, *[0] * 6]) == "o" * 13
    assert classes(**blind, count=14) == "o" * 14


@pytest.mark.parametrize("seed", range(8))
def test_long_calms_and_stops_get_the_same_classes_in_any_order(seed):
    random, data = np.random.default_rng(seed), faults.healthy(days=12, seed=seed)
    spell = np.cumsum(random.random(len(data.day)) < 1 / 150)
    calm, at_rest, running, lost = (random.random(spell[-1] + 1)[spell] < share for share in (0.5, 0.2, 0.2, 0.1))
    for cup in faults.CUPS:
        data[cup] = np.where(at_rest, 0, np.where(calm, data[cup] / 8, data[cup]))
    data["power_kw"] = np.where(lost, NAN, data["power_kw"] * running)
    if seed % 2:
        data["turbine_available"] = 1
    if seed in (0, 2, 3):
        data["power_kw"] = np.where(random.random(len(spell)) < 0.03, 9999, data["power_kw"])
    if seed > 4:
        data["online"], data["power_kw"] = running, np.where(spell % 2, NAN, data["power_kw"])
    rows, as_of_ms = data.rows(), faults.START_MS + 13 * DAY_MS
    batches, live = np.array_split(np.arange(len(rows)), 40), Running(faults.plan_of())
    for number in range(40) if seed < 2 else random.permutation(40):
        live.add(rows.take(batches[number]), as_of_ms=as_of_ms)
    assert_same_analysis(live, analysed(live.plan, rows), as_of_ms)

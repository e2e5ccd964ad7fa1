"""Each planted slip gets its hint, and sound data gets none."""

import numpy as np
import pytest

from ingest.files import read_rows
from ingest.plans import load_plan
from ingest.setup.hints import hints, with_hints
from stream_calc.plan import Plan
from stream_calc.rows import Row, Rows
from stream_calc.times import MINUTE_MS
from tests.support.files import plan_with
from tests.support.needs import shared

SUNDAY_OF_A_CLOCK_CHANGE_MS = 1_761_436_800_000  # 2025-10-26
TIME_MS = SUNDAY_OF_A_CLOCK_CHANGE_MS + np.arange(200) * 10 * MINUTE_MS
WIND = 8 + 3 * np.sin(np.arange(200) / 7)
POWER = 1.2 * WIND**3
SOUND = {
    "wind_speed_1_mps": WIND,
    "wind_speed_2_mps": WIND * 1.01,
    "wind_direction_deg": WIND * 30,
    "power_kw": POWER,
    "air_pressure_hpa": 990 + WIND,
    "relative_humidity_percent": WIND * 8,
    "system_energy_kwh": np.cumsum(POWER / 6),
    "online": np.ones(200),
}
TABLES = {"turbine": {"id": "t1", "rated_power_kw": 2000}}


def said(time_ms=TIME_MS, fields=None, tables=None, **source):
    plan = plan_with(TABLES | (tables or {}), **source)
    return [hint.text for hint in hints(plan, plan.source(), Rows("logger", time_ms, SOUND | (fields or {})))]


def test_sound_rows_and_no_rows_get_no_hint():
    plan = plan_with()
    assert said() == hints(plan, plan.source(), Rows.of("logger", [])) == []


@pytest.mark.parametrize(
    ("channel", "values", "words"),
    [
        ("air_pressure_hpa", (990 + WIND) * 100, "look like Pa"),
        ("air_pressure_hpa", WIND * 300, "are impossible"),
        ("power_kw", -POWER, "wrong sign"),
        ("power_kw", POWER * 1000, "look like W"),
        ("power_kw", POWER * 3, "rated_power_kw is 2000"),
        ("power_kw", np.where(WIND > 10, -99.99, POWER), "missing = [-99.99]"),
        ("power_kw", np.full(200, np.nan), "holds no value"),
        ("wind_direction_deg", WIND / 2, "look like rad"),
        ("wind_direction_deg", np.full(200, 275.2), "275.2 throughout"),
        ("wind_speed_2_mps", WIND, "two sensors"),
        ("wind_speed_2_mps", WIND / 0.44704, "2.24 times"),
        ("wind_speed_2_mps", WIND * 21, "Hz"),
        ("relative_humidity_percent", WIND / 12, "look like fraction"),
        ("system_energy_kwh", POWER / 6, "cumulative"),
        ("online", np.full(200, 600.0), "0 to 1"),
    ],
)
def test_a_slip_in_one_channel_gets_one_hint(channel, values, words):
    [text] = said(fields={channel: values})
    assert text.startswith(channel) and words in text


def test_a_slip_that_the_plan_mends_gets_none():
    channels = {"power_kw": {"slope": -1, "unit": "W"}, "wind_speed_1_mps": {}}
    assert said(fields={"power_kw": -1000 * POWER}, channels=channels) == []


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"kind": "samples"}, 'kind = "segments"'),
        ({"kind": "samples", "time_ms": TIME_MS // 120}, "sample_seconds = 5"),
        ({"time_ms": TIME_MS // 600}, 'kind = "samples"'),
        ({"time_ms": TIME_MS // 2}, "segment_minutes = 5"),
        ({"time_ms": TIME_MS + 5 * MINUTE_MS}, "segment_offset_minutes = 5"),
        ({"tables": {"test": {"start": "2026-01-01T00:00:00Z"}}}, "outside the test"),
        ({"time_ms": np.append(TIME_MS[:18], TIME_MS[12:-6])}, "time_zone"),
        ({"time_ms": np.repeat(TIME_MS[:100], 2)}, "more than once"),
        ({"time_ms": np.tile(TIME_MS[:100], 2), "fields": {"id": np.repeat([7.0, 8.0], 100)}}, '{ "id" = "7" }'),
    ],
)
def test_a_slip_in_the_times(arguments, words):
    assert words in said(**arguments)[0]


@pytest.mark.parametrize(
    "name", ["pcwg-1", "pcwg-4", "twin-cup-mast", "one-hertz-mast", "la-haute-borne", "hill-of-towie"]
)
def test_real_data_under_its_plan_gets_no_hint_and_no_note(name):
    plan, told = load_plan(shared(f"real-data/{name}/plan.toml")), []
    blocks = read_rows(min(shared(f"real-data/{name}").glob("*.gz")), plan.source(), plan=plan, note=told.append)
    assert sum(map(len, with_hints(plan, plan.source(), blocks, told.append))) > 1000
    assert told == []


def test_signals_with_their_own_stamps_are_not_taken_for_a_faster_logger():
    plan = Plan.model_validate({"turbine": {"id": "t1"}})
    names = ("power_kw", "wind_speed_1_mps", "wind_speed_2_mps", "air_temperature_c")
    rows = Rows.of("samples", [Row(1_773_483_600_000 + 250 * n, {names[n % 4]: 8 + n / 100}) for n in range(80)])
    assert not [each.text for each in hints(plan, plan.source(), rows) if "sample_seconds" in each.text]

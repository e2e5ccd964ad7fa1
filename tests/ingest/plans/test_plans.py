"""A plan loads whole, or gets one message with its file, its line and the mend."""

import pytest

from ingest.plans import load_plan, load_plans
from ingest.setup.check import plan_warnings
from stream_calc.errors import InputError
from stream_calc.plan import Plan
from tests.support.files import write
from tests.support.needs import shared

TURBINE = '[turbine]\nid = "t1"\n'
SOURCE = TURBINE + '[[sources]]\nname = "a"\n'


def test_every_published_plan_loads_and_needs_no_file_afterwards():
    paths = [*shared("real-data").glob("*/plan.toml"), *shared("worked-examples").glob("*/plan.toml")]
    assert len(paths) >= 7
    for plan in map(load_plan, paths):
        assert Plan.model_validate_json(plan.model_dump_json()) == plan


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("", None, "turbine.id is missing"),
        (TURBINE + "rated_power = 2000", 3, 'did you mean "rated_power_kw"?'),
        (TURBINE + "anemometers = 1", 3, "it belongs under [site]"),
        (TURBINE + "[rule]\nenergy = 'meter'", 3, 'did you mean "rules"?'),
        (TURBINE + "rated_power_kw = -5", 3, "must be greater than 0"),
        (TURBINE + "rated_power_kw = true", 3, "must be a number"),
        (TURBINE + "rated_power_kw = nan", 3, "finite"),
        (TURBINE + "rated_power_kw = 2000 kW", 3, "its unit is in the key's name"),
        (TURBINE + "cut_in_mps = 3,5", 3, "decimal point"),
        (TURBINE + 'cut_in_mps = "3,5"', 3, "must be a number"),
        (TURBINE + "regulation = pitch", 3, "Put text in quotes"),
        (TURBINE + "regulation = “pitch”", 3, "straight quotes"),
        (TURBINE + 'regulation = "active"', 3, '"pitch" or "stall"'),
        (TURBINE + 'id = "t2"', 3, "given twice"),
        (TURBINE + "[test]\nstart = 03/04/2026", 4, "like 2026-03-14"),
        (TURBINE + '[test]\nstart = "03/04/2026"', 4, "like 2026-03-14"),
        (TURBINE + "[site]\ninvalid_sectors_deg = [340, 100]", 4, "[[340, 100]]"),
        (TURBINE + '[site]\ntime_zone = "Paris"', 4, "Europe/Paris"),
        (TURBINE + '[reference]\npower_curve = "none.csv"', 4, "there is no file"),
        (TURBINE + '[reference]\npower_curve = "C:\\Users\\curve.csv"', 4, "Write paths with /"),
        (SOURCE + '[[sources]]\nname = "b"\nstmp = "end"', 7, 'did you mean "stamp"?'),
        (SOURCE + '[sources.channels]\npower_kw = { colum = "P" }', 6, 'did you mean "column"?'),
        (SOURCE + '[sources.channels]\nwind_speed_mps = "WS"', 6, 'did you mean "wind_speed_'),
        (SOURCE + '[sources.channels]\npower_kw = { unit = "hp" }', 6, "is no unit of power_kw"),
        ("time,power_kw,online\n2026-03-14,5,1\n", 1, "Give the TOML plan first"),
    ],
)
def test_a_slip_gets_its_line_and_its_mend(tmp_path, text, line, words):
    path = write(tmp_path / "plan.toml", text)
    with pytest.raises(InputError) as caught:
        load_plan(path)
    message = str(caught.value)
    assert message.startswith(f"{path}, line {line}: " if line else f"{path}: ")
    assert words in message and "\n" not in message


@pytest.mark.parametrize(("values", "is_doubted"), [("1.01,0.99", True), ("0.1,1", False)])
def test_factors_in_place_of_adjustments_are_remarked_on(tmp_path, values, is_doubted):
    write(tmp_path / "table.csv", f"speed,0-180,180-360\n0,{values}\n5,{values}\n")
    plan = load_plan(write(tmp_path / "plan.toml", TURBINE + '[site]\nwind_adjustment = "table.csv"'))
    assert any("factors" in line for line in plan_warnings(plan, ())) == is_doubted


def test_a_folder_stands_for_its_plans(tmp_path):
    with pytest.raises(InputError, match="holds no"):
        load_plans([tmp_path])
    for name in ("b", "a"):
        write(tmp_path / f"{name}.toml", TURBINE.replace("t1", name))
    assert [plan.turbine.id for plan in load_plans([tmp_path, tmp_path / "a.toml"])] == ["a", "b"]
    write(tmp_path / "c.toml", TURBINE.replace("t1", "a"))
    with pytest.raises(InputError, match=r'a.toml and .*c.toml both have turbine.id "a"'):
        load_plans([tmp_path])


def test_the_line_of_a_mistake_is_right_where_tables_are_split_up(tmp_path):
    text = '[[sources]]\nname = "a"\n[turbine]\nid = "t1"\n[[sources]]\nname = "b"\nkind = "x"\n'
    (tmp_path / "plan.toml").write_text(text)
    with pytest.raises(InputError, match="line 7"):
        load_plan(tmp_path / "plan.toml")


@pytest.mark.parametrize("name", ["power_limit_kw", "wind_turbulence_intensity"])
def test_a_plan_of_0_1_0_may_declare_a_channel_that_is_built_in_now(name):
    plan = Plan.model_validate({"turbine": {"id": "t"}, "channels": [{"name": name, "max": 3000}]})
    assert [each.name for each in plan.channels] == [name]

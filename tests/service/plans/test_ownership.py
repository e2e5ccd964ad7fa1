"""Which file gives a turbine its plan. Each step is a new start on the same database."""

import asyncio

import pytest

from service.plans.files import PlanFile, PlanFiles
from service.plans.ownership import assign_turbines
from service.plans.updating import PlanUpdater, starting_plans
from service.storage.database import Database
from service.storage.plans import PlanOwner, Turbines, fleet_overview
from stream_calc.errors import InputError
from stream_calc.plan import Plan
from tests.support.service import write_plan

BROKEN = None


@pytest.fixture
def database(tmp_path):
    with Database.open(f"sqlite:///{tmp_path / 'windwatch.db'}") as opened:
        yield opened


def start(database, folder, files):
    """`files` gives each file's turbine and rated power. The result gives each turbine's rated power and state."""
    folder.mkdir(exist_ok=True)
    for path in folder.iterdir():
        path.unlink()
    for name, plan in files.items():
        text = '[turbine]\nid = "{}"\nrated_power_kw = {}'.format(*plan) if plan else "[turbine"
        (folder / f"{name}.toml").write_text(text)
    own, found = {}, PlanFiles([folder])
    starting_plans(database, "main", found)
    asyncio.run(PlanUpdater(database, "main", found, Turbines(database), own.update, lambda _: None).begin())
    with database.reading() as connection:
        rows = fleet_overview(connection)
    states = {
        name: "missing" if row.plan_missing else "refused" if row.plan_problem else "" for name, row in rows.items()
    }
    return {name: f"{each.plan.turbine.rated_power_kw:g} {states[name]}".strip() for name, each in own.items()}


T2, T3 = {"t2": ("t2", 2)}, {"t3": ("t3", 3)}
COPY = {"t2 - Copy": ("t2", 9)}
STORIES = {
    "broken": [({"t2": BROKEN} | T3, "2 refused", "3"), ({"t2": ("t2", 5)} | T3, "5", "3")],
    "all broken": [({"t2": BROKEN, "t3": BROKEN}, "2 refused", "3 refused")],
    "emptied": [({}, "2 missing", "3 missing"), (T2 | T3, "2", "3")],
    "renamed": [({"a": ("t2", 2)} | T3, "2", "3"), ({"b": ("t2", 5)} | T3, "5", "3")],
    "set aside, and back under another name": [(T3, "2 missing", "3"), ({"a": ("t2", 5)} | T3, "5", "3")],
    "names swapped": [({"t3": ("t2", 2), "t2": ("t3", 3)}, "2", "3")],
    "ids swapped": [({"t3": ("t2", 3), "t2": ("t3", 2)}, "2 refused", "3 refused")],
    "a copy outlives the original": [
        (COPY | T2 | T3, "2 refused", "3"),
        (COPY | {"t2": BROKEN} | T3, "2 refused", "3"),
        ({"t2 - Copy": BROKEN} | T3, "2 missing", "3"),
        (COPY | T3, "2 missing", "3"),
        ({"t2": ("t2", 9)} | T3, "9", "3"),
    ],
    "another turbine's id": [
        ({"t2": ("t3", 2)} | T3, "2 refused", "3 refused"),
        ({"t2": ("t3", 2)}, "2 refused", "3 missing"),
        (T2 | T3, "2", "3"),
    ],
    "a vanished turbine's id": [({"t2": ("t3", 2)}, "2 refused", "3 missing")],
}


@pytest.mark.parametrize("story", STORIES)
def test_a_turbine_stays_with_its_file(database, tmp_path, story):
    start(database, tmp_path / "plans", T2 | T3)
    for files, t2, t3 in STORIES[story]:
        assert start(database, tmp_path / "plans", files) == {"t2": t2, "t3": t3}, files


def test_a_new_id_is_a_new_turbine_and_the_old_one_stays(database, tmp_path):
    start(database, tmp_path / "plans", T3)
    assert start(database, tmp_path / "plans", {"t3": ("T3", 3)}) == {"t3": "3 missing", "T3": "3"}


def test_at_the_first_start_the_original_is_preferred_to_its_copy(database, tmp_path):
    files = {"a": ("t2", 9), "site - Copy": ("t1", 9), "site": ("t1", 1), "new": BROKEN} | T2
    assert start(database, tmp_path / "plans", files) == {"t1": "1 refused", "t2": "2 refused"}


def test_the_files_are_recognised_in_another_folder(database, tmp_path):
    start(database, tmp_path / "plans", COPY | T2)
    assert start(database, tmp_path / "moved", COPY | {"t2": BROKEN}) == {"t2": "2 refused"}


def test_a_start_with_nothing_to_serve_is_an_error(database, tmp_path):
    with pytest.raises(InputError, match="rated_power_kw"):
        starting_plans(database, "main", PlanFiles([write_plan(tmp_path, "t1", "rated_power_k = 5")]))
    start(database, tmp_path / "plans", T2)
    with pytest.raises(InputError, match=r"absent\.toml"):
        starting_plans(database, "main", PlanFiles([tmp_path / "absent.toml"]))


def test_a_file_of_several_turbines_gets_those_that_no_other_file_has():
    plans = {name: Plan.model_validate({"turbine": {"id": name}}) for name in ("t1", "t2", "t3")}
    files = {"farm.toml": PlanFile(plans=plans), "own.toml": PlanFile(plans={"t2": plans["t2"]})}
    paths = {"t1": "farm.toml", "t2": "own.toml", "t4": "farm.toml"}
    owners = {name: PlanOwner("main", True, True, path, False, "") for name, path in paths.items()}
    assigned = assign_turbines(files, owners, ()).assigned
    assert {name: each.path for name, each in assigned.items()} == paths | {"t3": "farm.toml"}
    assert [name for name, each in assigned.items() if each.is_missing] == ["t4"]

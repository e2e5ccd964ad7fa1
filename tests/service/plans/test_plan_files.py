"""Following plan files. A change is read at the second look that finds it."""

import os

import pytest

from service.plans.files import PlanFiles
from service.storage.plans import changes_between
from stream_calc.errors import InputError
from stream_calc.plan import Plan
from tests.support.service import write_plan
from tests.support.simulated import simulated_plan


def has_changed(files):
    assert not files.poll()
    return files.poll()


def test_a_bad_plan_at_the_start_is_an_error(tmp_path):
    with pytest.raises(InputError, match="rated_power_kw"):
        PlanFiles([write_plan(tmp_path, "t1", "rated_power_k = 5")])


def test_a_missing_plan_at_the_start_is_an_error(tmp_path):
    with pytest.raises(InputError, match=r"absent\.toml"):
        PlanFiles([tmp_path / "absent.toml"])


def test_a_file_that_is_still_being_written_is_not_read(tmp_path):
    files = PlanFiles([write_plan(tmp_path, "t1")])
    for rated_kw in (2, 20, 200, 2000):
        write_plan(tmp_path, "t1", f"rated_power_kw = {rated_kw}")
        assert not files.poll()
    assert files.poll()
    assert files.plans["t1"].turbine.rated_power_kw == 2000


def test_a_comment_is_no_change(tmp_path):
    files = PlanFiles([write_plan(tmp_path, "t1")])
    write_plan(tmp_path, "t1", "# agreed")
    assert not has_changed(files)


def test_a_broken_or_deleted_file_keeps_its_plan_until_it_is_mended(tmp_path):
    path = write_plan(tmp_path, "t1", "rated_power_kw = 5")
    files = PlanFiles([path])
    for spoil in (lambda: path.write_text("[turbine"), path.unlink):
        spoil()
        assert has_changed(files)
        assert files.plans["t1"].turbine.rated_power_kw == 5
        assert "t1.toml" in files.problem_by_turbine["t1"]
    write_plan(tmp_path, "t1", "rated_power_kw = 60")
    assert has_changed(files)
    assert (files.plans["t1"].turbine.rated_power_kw, files.problems) == (60, [])


def test_a_changed_curve_changes_the_plan(tmp_path):
    files = PlanFiles([simulated_plan(tmp_path, "t1")])
    before = files.plans["t1"]
    (tmp_path / "simulated-curve.csv").write_text("wind_speed_mps,power_kw\n3,0\n12,1900\n25,1900\n")
    assert has_changed(files)
    assert all(change.key.startswith("reference.power_curve") for change in changes_between(before, files.plans["t1"]))


def test_a_folder_gains_and_loses_turbines_but_is_never_emptied(tmp_path):
    first = write_plan(tmp_path, "t1")
    os.utime(tmp_path, (0, 0))  # a file system's clock may be too coarse to show the next change
    files = PlanFiles([tmp_path])
    second = write_plan(tmp_path, "t2")
    assert has_changed(files)
    assert set(files.plans) == {"t1", "t2"}
    first.unlink()
    assert has_changed(files)
    assert (set(files.plans), files.problems) == ({"t2"}, [])
    second.unlink()
    assert has_changed(files)
    assert set(files.plans) == {"t2"}
    assert "holds no *.toml file" in files.problems[0]


def test_a_copy_of_a_plan_does_not_take_its_turbine(tmp_path):
    write_plan(tmp_path, "t1", "rated_power_kw = 5")
    os.utime(tmp_path, (0, 0))
    files = PlanFiles([tmp_path])
    (tmp_path / "a copy.toml").write_text('[turbine]\nid = "t1"\nrated_power_kw = 6')
    assert has_changed(files)
    assert files.plans["t1"].turbine.rated_power_kw == 5
    assert "both have turbine.id" in files.problem_by_turbine["t1"]


def test_changes_name_each_key_with_its_old_and_new_value():
    cup = {"channel": "wind_speed_1_mps", "slope": 1.01}
    before = Plan.model_validate({"turbine": {"id": "t1"}, "instruments": [cup]})
    after = Plan.model_validate(
        {"turbine": {"id": "t1"}, "site": {"invalid_sectors_deg": [[10, 20]]}, "instruments": [cup | {"slope": 1.02}]}
    )
    assert [(each.key, each.before, each.after) for each in changes_between(before, after)] == [
        ("site.invalid_sectors_deg", [], [[10, 20]]),
        ("instruments.1.slope", 1.01, 1.02),
    ]

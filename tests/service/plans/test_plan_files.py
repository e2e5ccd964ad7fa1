"""Following plan files. A change is read at the second look that finds it."""

import os

from service.plans.files import PlanFiles
from service.storage.plans import changes_between
from stream_calc.plan import Plan
from tests.support.service import write_plan
from tests.support.simulated import simulated_plan


def has_changed(files):
    assert not files.poll()
    return files.poll()


def plan_of(files, turbine):
    return next(file.plans[turbine] for file in files.files.values() if turbine in file.plans)


def test_a_file_that_is_still_being_written_is_not_read(tmp_path):
    files = PlanFiles([write_plan(tmp_path, "t1")])
    for rated_kw in (2, 20, 200, 2000):
        write_plan(tmp_path, "t1", f"rated_power_kw = {rated_kw}")
        assert not files.poll()
    assert files.poll()
    assert plan_of(files, "t1").turbine.rated_power_kw == 2000


def test_a_comment_is_no_change(tmp_path):
    files = PlanFiles([write_plan(tmp_path, "t1")])
    write_plan(tmp_path, "t1", "# agreed")
    assert not has_changed(files)


def test_a_changed_curve_changes_the_plan(tmp_path):
    files = PlanFiles([simulated_plan(tmp_path, "t1")])
    before = plan_of(files, "t1")
    (tmp_path / "simulated-curve.csv").write_text("wind_speed_mps,power_kw\n3,0\n12,1900\n25,1900\n")
    assert has_changed(files)
    assert all(
        change.key.startswith("reference.power_curve") for change in changes_between(before, plan_of(files, "t1"))
    )


def test_a_folder_gains_and_loses_files(tmp_path):
    first = write_plan(tmp_path, "t1")
    os.utime(tmp_path, (0, 0))  # a file system's clock may be too coarse to show the next change
    files = PlanFiles([tmp_path])
    second = write_plan(tmp_path, "t2")
    assert has_changed(files)
    assert files.turbine_ids == {"t1", "t2"}
    first.unlink()
    second.unlink()
    assert has_changed(files)
    assert (files.turbine_ids, files.problems) == (set(), [])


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

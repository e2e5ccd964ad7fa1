"""A plan that changes under a running service."""

import pytest

from tests.support.command import analyse_json
from tests.support.results import assert_same_results
from tests.support.service import Service, write_plan
from tests.support.simulated import simulated_plan, simulated_records, write_csv
from tests.support.waiting import eventually

CALIBRATION = '\n[[instruments]]\nchannel = "power_kw"\nslope = 1.1\n'


def rewrite(path, text):
    draft = path.with_suffix(".draft")
    draft.write_text(text)
    draft.replace(path)


def test_a_plan_changes_breaks_and_outlives_a_restart(tmp_path):
    plan, records = simulated_plan(tmp_path / "plans", "t1"), simulated_records(4)
    first_text = plan.read_text()
    with Service(tmp_path, plan.parent) as service:
        service.publish("wind/t1/segments", records[:400])
        service.calculated("t1", rows=400)

        rewrite(plan, first_text + CALIBRATION)
        for record in records[400:410]:
            service.publish("wind/t1/segments", record)
        version = eventually(lambda: (found := service.get("/turbines/t1/plan"))["moved"] and found)
        before, after = version["moved"]["before"], version["moved"]["after"]
        assert (version["version"], version["moved"]["compared_with"]) == (2, 1)
        assert [change["key"] for change in version["changes"]] == ["instruments.1"]
        assert after["ter"] == pytest.approx(1.1 * before["ter"], rel=1e-9)  # exact only if both saw the same rows
        assert service.get("/turbines/t1/plan/versions/1")["plan"]["instruments"] == []

        rewrite(plan, first_text + "\n[rules]\nmin_run_minute = 30\n")
        assert "min_run_minutes" in eventually(lambda: service.status("t1")["plan"]["problem"])
        eventually(lambda: "A plan is not in effect" in service.log.read_text())
        service.publish("wind/t1/segments", records[410:500])
        service.calculated("t1", rows=500)
        assert service.status("t1")["plan"]["version"] == 2

        rewrite(plan, first_text + CALIBRATION)
        eventually(
            lambda: service.status("t1")["plan"].items() >= {"version": 2, "problem": None, "missing": False}.items()
        )

        write_plan(plan.parent, "t2")
        eventually(lambda: service.status("t2")["ingest"]["connected"])
        service.publish("wind/t2/segments", records[0])
        service.calculated("t2", rows=1)

        service.restart()
        service.publish("wind/t1/segments", records[500:])
        results = service.calculated("t1", rows=len(records))
        assert [each["version"] for each in service.get("/turbines/t1/plan/versions")["items"]] == [2, 1]
    assert_same_results(results, analyse_json(plan, write_csv(tmp_path / "all.csv", records), "--source", "segments"))


def test_slips_with_plan_files_stop_no_turbine_and_a_vanished_one_stays_until_it_is_retired(tmp_path):
    folder, record = tmp_path / "plans", simulated_records(1)[0]
    texts = {name: write_plan(folder, name, "rated_power_kw = 5").read_text() for name in ("t1", "t2", "t3", "t4")}

    def alerts():
        return {(each["turbine"], each["kind"]) for each in service.get("/alerts", state="open")["items"]}

    with Service(tmp_path, folder) as service:
        service.stop()
        rewrite(folder / "t1.toml", "[turbine")
        rewrite(folder / "a copy of t1.toml", texts["t1"].replace("5", "6"))
        rewrite(folder / "t2.toml", texts["t3"].replace("5", "7"))
        rewrite(folder / "new.toml", "rated_power_kw = ")
        (folder / "t4.toml").unlink()
        service.start()
        for name in texts:
            service.publish(f"wind/{name}/segments", record)
            service.calculated(name, rows=1)
            assert service.get(f"/turbines/{name}/plan")["plan"]["turbine"]["rated_power_kw"] == 5
        assert alerts() == {(name, "plan_refused") for name in ("t1", "t2", "t3")} | {("t4", "plan_missing")}
        assert "t1.toml" in service.status("t1")["plan"]["problem"]

        assert service.http.post("/turbines/t1/retire").status_code == 409
        assert service.http.post("/turbines/t4/retire").status_code == 204
        assert [each["id"] for each in service.get("/turbines")["items"]] == ["t1", "t2", "t3"]

        for name in ("t1", "t2"):
            rewrite(folder / f"{name}.toml", texts[name])
        (folder / "a copy of t1.toml").unlink()
        (folder / "t3.toml").rename(folder / "north.toml")
        eventually(lambda: alerts() == set())
        assert service.http.get("/turbines/t4/status").status_code == 404

        rewrite(folder / "t4.toml", texts["t4"])
        service.calculated("t4", rows=1)
        assert [service.status(name)["plan"]["version"] for name in texts] == [1, 1, 1, 1]

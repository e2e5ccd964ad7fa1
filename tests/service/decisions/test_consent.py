"""Each kind of decision through a running service. `tests.support.parties` works out the figures."""

import json
from io import BytesIO
from zipfile import ZipFile

import pytest
from openpyxl import load_workbook

from service.report.verification import verify_bundle
from tests.support.parties import (
    SECOND_HOUR,
    STUCK_VANE,
    act,
    both,
    edit_plan,
    hour_of,
    serve_parties,
    stored,
    ter,
    upload,
    write_agreement,
)
from tests.support.waiting import eventually

CRANE = SECOND_HOUR | {"reason": "A crane stood upwind"}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    turbines = ("entries", "shown", "sensor", "growing", "files", "plans", "sources", "parties", "issuing")
    turbines += ("retiring", "moved", "other")
    with serve_parties(tmp_path_factory.mktemp("consent"), *turbines) as started:
        yield started


def history(service, turbine):
    return service.get(f"/turbines/{turbine}/history")["items"]


def test_an_agreed_entry_is_withdrawn_only_by_both_and_a_refusal_ends_the_request(service):
    act(service, "fitter", "entries", "logbook", CRANE)
    both(service, "entries", "logbook/1/agree")
    asked = act(service, "fitter", "entries", "logbook/1/withdraw").json()
    assert (asked["state"], asked["withdrawing"], asked["awaiting"]) == ("agreed", True, ["Buyer", "Maker"])
    assert act(service, "maker", "entries", "logbook/1/withdraw").json()["awaiting"] == ["Buyer"]
    waiting = service.get("/turbines/entries/decisions", party="buyer")["items"]
    assert [each["title"] for each in waiting] == ["version 1 of the plan", "withdrawing entry 1"]

    assert act(service, "lender", "entries", "decisions/entry_withdrawal/1/decline").status_code == 403
    act(service, "buyer", "entries", "decisions/entry_withdrawal/1/decline", {"reason": "I saw it"})
    assert act(service, "buyer", "entries", "logbook/1/withdraw").json()["awaiting"] == ["Maker"]
    assert ter(service, "entries") == pytest.approx(1.2)
    assert act(service, "maker", "entries", "logbook/1/withdraw").json()["state"] == "withdrawn"
    assert ter(service, "entries") == pytest.approx(1)

    for _ in range(2):
        act(service, "maker", "entries", "logbook/1/withdraw", {"reason": "For the minutes"})
    *_, held, remark = history(service, "entries")
    assert (held["text"], held["effect"]["lines"][0]) == (
        "maker agreed to withdrawing entry 1. It holds.",
        "TER 1.2000 → 1.0000",
    )
    assert (remark["step"], remark["reason"]) == ("remarked", "For the minutes")
    assert "agreed by" not in service.http.get("/turbines/entries/report").text.partition("Logbook (PTC")[2]


def test_consent_is_refused_once_the_effect_is_not_the_one_shown(service):
    act(service, "maker", "shown", "logbook", CRANE)
    seen = service.get("/turbines/shown/decisions/entry/1")
    assert seen["effect"]["after"]["ter"] == pytest.approx(1.2)
    upload(service, "maker", "shown", hour_of(2, 800))
    assert act(service, "buyer", "shown", "logbook/1/agree", {"shown": seen["shown"]}).status_code == 409
    seen = service.get("/turbines/shown/decisions/entry/1")
    assert (seen["agreed_by"], seen["effect"]["after"]["ter"]) == ([], pytest.approx(1.4))
    for _ in range(2):  # the second is a retry after a lost answer
        assert both(service, "shown", "logbook/1/agree", {"shown": seen["shown"]})["state"] == "agreed"
    assert ter(service, "shown") == pytest.approx(1.4)


def test_dismissing_a_sensors_proposal_needs_both_and_a_change_of_mind_counts(service):
    service.publish("wind/sensor/segments", hour_of(2, 300, **STUCK_VANE) + hour_of(3, 300, **STUCK_VANE))
    (proposal,) = service.calculated("sensor", rows=24)["logbook"]
    route = f"logbook/{proposal['id']}"
    assert act(service, "maker", "sensor", f"{route}/withdraw").json()["awaiting"] == ["Buyer"]
    assert both(service, "sensor", f"{route}/agree")["state"] == "agreed"
    assert act(service, "buyer", "sensor", f"{route}/withdraw").json()["awaiting"] == ["Maker"]
    assert ter(service, "sensor") == pytest.approx(1)
    act(service, "maker", "sensor", f"{route}/withdraw")
    assert ter(service, "sensor") == pytest.approx(0.8)


def test_one_consent_neither_outlasts_a_sensors_alert_nor_stretches_with_it(service):
    stuck = upload(service, "buyer", "growing", hour_of(2, 300, **STUCK_VANE) + hour_of(3, 300, **STUCK_VANE))
    (proposal,) = service.calculated("growing")["logbook"]
    assert act(service, "maker", "growing", f"logbook/{proposal['id']}/agree").json()["agreed_by"] == ["Maker"]
    later = upload(service, "buyer", "growing", hour_of(4, 300, **STUCK_VANE))
    assert service.calculated("growing")["logbook"][0]["to"] == "2026-03-14T17:00:00Z"
    waiting = service.get(f"/turbines/growing/logbook/{proposal['id']}")
    assert (waiting["to"], waiting["awaiting"]) == ("2026-03-14T16:00:00Z", ["Buyer"])
    for each in (stuck, later):
        act(service, "buyer", "growing", f"imports/{each['id']}/withdraw")
    assert service.calculated("growing")["logbook"] == []


def test_files_are_quick_during_set_up_and_need_both_once_the_plan_is_agreed(service):
    first, second = (upload(service, "buyer", "files", hour_of(hour, 200))["id"] for hour in (2, 3))
    assert act(service, "buyer", "files", f"imports/{second}/withdraw").json()["state"] == "withdrawn"
    asked = act(service, "maker", "files", f"imports/{first}/withdraw").json()
    assert (asked["state"], asked["awaiting"]) == ("done", ["Buyer"])
    assert ter(service, "files") == pytest.approx(0.8)
    effect = service.get(f"/turbines/files/decisions/import_withdrawal/{first}")["effect"]
    assert effect["lines"][0] == "TER 0.8000 → 1.0000"

    both(service, "files", "plan/agree")
    waiting = upload(service, "maker", "files", hour_of(0, 9000) + hour_of(30, 1200))  # the first hour conflicts
    assert (waiting["state"], waiting["awaiting"]) == ("proposed", ["Buyer", "Maker"])
    assert ter(service, "files") == pytest.approx(0.8)
    assert service.http.get(f"/turbines/files/imports/{waiting['id']}/proposed.csv").text.count(",1225") == 3
    shown = service.get(f"/turbines/files/decisions/import/{waiting['id']}")["effect"]["after"]
    both(service, "files", f"imports/{waiting['id']}/agree")
    assert stored(service, "files", waiting["id"])["state"] == "done"
    assert ter(service, "files") == pytest.approx(1.2) == shown["ter"]
    assert service.calculated("files")["segments"] == shown["segments"]
    assert act(service, "maker", "files", f"imports/{waiting['id']}/withdraw").json()["state"] == "done"

    declined = upload(service, "maker", "files", hour_of(5, 1200))["id"]
    act(service, "buyer", "files", f"decisions/import/{declined}/decline")
    assert act(service, "maker", "files", f"imports/{declined}/agree").status_code == 409
    assert (stored(service, "files", declined)["state"], ter(service, "files")) == ("withdrawn", pytest.approx(1.2))


def test_an_edit_of_an_agreed_plan_waits_shows_its_effect_and_voids_consent_to_an_earlier_edit(service):
    assert service.calculated("plans")["plan_agreed"] is False
    assert "The plan is not agreed" in service.http.get("/turbines/plans/report").text
    both(service, "plans", "plan/agree")
    assert service.calculated("plans")["plan_agreed"] is True

    edit_plan(service, "plans", more="end = 2026-01-01T00:00:00Z")
    blanked = service.get("/turbines/plans/decisions/plan/2")["effect"]["blanked"]
    assert blanked["Test Energy Ratio"]
    act(service, "buyer", "plans", "plan/agree", {"version": 2})
    edit_plan(service, "plans", curve_kw=800, slope=1.02)
    assert act(service, "buyer", "plans", "plan/agree").status_code == 422  # it may have seen only version 2
    assert act(service, "buyer", "plans", "plan/agree", {"version": 2}).status_code == 409
    version = act(service, "maker", "plans", "plan/agree", {"version": 3}).json()
    assert (version["version"], version["state"], version["awaiting"]) == (3, "proposed", ["Buyer"])
    assert sorted(version["changes_in_words"]) == [
        "power curve: at 13 m/s, 1000 to 800 kW; at 25 m/s, 1000 to 800 kW",
        "slope of A-1041: 1 to 1.02",
    ]
    assert ter(service, "plans") == pytest.approx(1)
    assert service.get("/turbines/plans/decisions/plan/3")["effect"]["after"]["ter"] == pytest.approx(1.02 / 0.8)

    act(service, "buyer", "plans", "plan/agree", {"version": 3})
    assert service.get("/turbines/plans/results")["ter"]["value"] == pytest.approx(1.02 / 0.8)
    report = service.http.get("/turbines/plans/report").text
    assert all(each in report for each in ("version 3, agreed by", "Version 3 of the plan: power curve"))
    states = [each["state"] for each in service.get("/turbines/plans/plan/versions")["items"]]
    assert states == ["in_force", "dropped", "replaced"]


def source_on(topic, more=""):
    return f'[[sources]]\nname = "segments"\nkind = "segments"\ntopic = "{topic}"\n{more}'


def agree_as_shown(service, turbine, version):
    """The TER that was shown. All that was shown must be what then holds."""
    decision = service.get(f"/turbines/{turbine}/decisions/plan/{version}")
    both(service, turbine, "plan/agree", {"version": version, "shown": decision["shown"]})
    shown, results = decision["effect"]["after"], service.calculated(turbine)
    assert results["ter"], (results["unavailable"]["ter"], shown)
    assert (results["segments"], results["ter"]["value"]) == (shown["segments"], pytest.approx(shown["ter"]))
    return shown["ter"]


def test_an_edit_that_reads_messages_again_shows_its_effect_and_reads_none_while_it_waits(service):
    both(service, "sources", "plan/agree")
    edit_plan(service, "sources", more=source_on("elsewhere"))
    service.publish("elsewhere", hour_of(3, 800))
    service.publish("wind/sources/segments", hour_of(2, 200))
    assert ter(service, "sources") == pytest.approx(0.8)
    assert "will be read again" in service.get("/turbines/sources/decisions/plan/2")["details"][-1]
    assert agree_as_shown(service, "sources", 2) == pytest.approx(1)

    local = [row | {"time": row["time"].removesuffix("Z")} for row in hour_of(4, 1000)]
    service.publish("elsewhere", local)
    end = "end = 2026-03-14T18:00:00Z\n"
    edit_plan(service, "sources", more=end + source_on("elsewhere", 'time_zone = "UTC"'))
    assert agree_as_shown(service, "sources", 3) == pytest.approx(1.2)
    edit_plan(service, "sources", more=end + source_on("elsewhere", 'time_zone = "America/Chicago"'))
    assert agree_as_shown(service, "sources", 4) == pytest.approx(1)  # that hour now lies after the test's end


def test_another_turbines_plan_cannot_take_an_agreed_tests_former_topic_away(service):
    """Most of the topic's rows came before the plan had it. A second reader would mark it as another logger's."""
    service.publish("mast/old", hour_of(2, 200))
    edit_plan(service, "moved", more=source_on("mast/old"))
    eventually(lambda: ter(service, "moved") == pytest.approx(0.8))
    edit_plan(service, "moved", more=source_on("mast/new"))
    service.publish("mast/new", hour_of(3, 200))
    eventually(lambda: ter(service, "moved") == pytest.approx(0.7))
    both(service, "moved", "plan/agree", {"version": 3})
    edit_plan(service, "other", more=source_on("mast/old"))
    eventually(lambda: ter(service, "other") == pytest.approx(0.8))
    assert ter(service, "moved") == pytest.approx(0.7)


def test_leaving_and_joining_parties_both_consent_to_a_new_list(service):
    both(service, "parties", "plan/agree")
    edit_plan(service, "parties", parties=["Maker", "Lender"])
    assert act(service, "maker", "parties", "plan/agree", {"version": 2}).json()["awaiting"] == ["Buyer", "Lender"]
    assert act(service, "lender", "parties", "plan/agree", {"version": 2}).json()["state"] == "proposed"
    assert act(service, "buyer", "parties", "plan/agree", {"version": 2}).json()["state"] == "in_force"
    assert act(service, "maker", "parties", "logbook", CRANE).json()["awaiting"] == ["Maker", "Lender"]


def test_an_agreed_test_is_retired_only_by_both_and_returns_under_its_agreed_plan(service):
    both(service, "retiring", "plan/agree")
    assert act(service, "maker", "retiring", "retire").status_code == 409
    (service.folder / "retiring.toml").unlink()
    eventually(lambda: act(service, "fitter", "retiring", "retire").status_code == 202)
    assert act(service, "maker", "retiring", "retire").json()["awaiting"] == ["Buyer"]
    service.publish("wind/retiring/segments", hour_of(2, 200))
    assert ter(service, "retiring") == pytest.approx(0.8)
    (waiting,) = service.get("/turbines/retiring/decisions", party="Buyer")["items"]
    assert waiting["title"] == "retiring the turbine"
    assert act(service, "buyer", "retiring", "retire").status_code == 204
    assert service.http.get("/turbines/retiring/results").status_code == 404

    write_agreement(service.folder, "retiring", slope=2, parties=["Maker"])
    eventually(lambda: service.http.get("/turbines/retiring/results").is_success)
    assert ter(service, "retiring") == pytest.approx(0.8)
    assert "buyer agreed to retiring the turbine. It holds." in [each["text"] for each in history(service, "retiring")]
    assert [each["title"] for each in service.get("/turbines/retiring/decisions")["items"]] == ["version 2 of the plan"]


def test_a_result_is_issued_as_shown_with_its_history_and_is_marked_once_overtaken(service, tmp_path):
    seen = service.get("/turbines/issuing/issued/next")
    rows = f"from,to,reason,author\n{SECOND_HOUR['from']},{SECOND_HOUR['to']},=A crane,buyer"
    act(service, "maker", "issuing", "logbook/import?name=log.csv", content=rows)
    both(service, "issuing", "logbook/1/agree")
    assert act(service, "maker", "issuing", "issued", {"shown": seen["shown"]}).status_code == 409
    seen = service.get("/turbines/issuing/issued/next")
    assert act(service, "maker", "issuing", "issued", {"shown": seen["shown"]}).json()["ter"] == pytest.approx(1.2)
    assert act(service, "maker", "issuing", "issued", {"shown": seen["shown"]}).status_code == 409

    (tmp_path / "1.zip").write_bytes(service.http.get("/turbines/issuing/issued/1/bundle").content)
    bundle, told = ZipFile(tmp_path / "1.zip"), "maker imported entry 1, which bears the name of buyer."
    assert json.loads(bundle.read("history.json"))["items"] == history(service, "issuing")[:-1]
    assert told in bundle.read("report.html").decode()
    assert verify_bundle(tmp_path / "1.zip").faults == []
    sheet = load_workbook(BytesIO(service.http.get("/turbines/issuing/tables.xlsx").content))["History"]
    assert any(str(cell.value).startswith(told) for cell in sheet["C"])

    assert service.get("/turbines/issuing/issued/1")["overtaken"] is None
    upload(service, "maker", "issuing", hour_of(2, 800))
    assert "moved" in service.get("/turbines/issuing/issued/1")["overtaken"]
    effect = eventually(lambda: history(service, "issuing")[-1]["effect"])
    assert effect["lines"][0] == "TER 1.2000 → 1.4000"
    act(service, "buyer", "issuing", "issued", {})
    overtaken = [each["overtaken"] for each in service.get("/turbines/issuing/issued")["items"]]
    assert overtaken == [None, "Result 2 was issued after it."]


def test_what_waits_outlasts_a_restart_on_postgresql(postgres, tmp_path):
    with serve_parties(tmp_path, "t1", db=postgres.new_database()) as service:
        both(service, "t1", "plan/agree")
        number = upload(service, "buyer", "t1", hour_of(2, 200))["id"]
        edit_plan(service, "t1", slope=2)
        act(service, "maker", "t1", "plan/agree", {"version": 2})
        before = history(service, "t1")
        service.restart()
        assert (ter(service, "t1"), history(service, "t1")) == (pytest.approx(1), before)
        act(service, "buyer", "t1", "plan/agree", {"version": 2})
        both(service, "t1", f"imports/{number}/agree")
        stored(service, "t1", number)
        assert ter(service, "t1") == pytest.approx(1.6)

"""The logbook through a running service."""

import csv
from concurrent.futures import ThreadPoolExecutor
from io import StringIO

import pytest

from service.storage.database import Database
from service.storage.history import entries
from stream_calc.times import to_iso
from tests.support.cases import NOON_MS, SEGMENT_MS
from tests.support.command import analyse_json
from tests.support.results import assert_same_results
from tests.support.service import Service, write_plan
from tests.support.simulated import write_csv

TURBINE = """cut_in_mps = 3
[reference]
power_curve = "curve.csv"
[rules]
min_run_minutes = 0
"""
ACCESS = "".join(
    f'[[tokens]]\nname = "{name}"\nrole = "{role}"\ntoken = "{name}-0123456789abcdef"\n'
    for name, role in (("buyer", "operator"), ("maker", "operator"), ("fitter", "operator"), ("bank", "viewer"))
)
SECOND_HOUR = {"from": "2026-03-14T13:00:00Z", "to": "2026-03-14T14:00:00Z"}
REJECTION = SECOND_HOUR | {"action": "reject", "reason": "A crane stood upwind", "author": "site office"}


def two_hours(**more):
    """The curve gives 500 kW: the TER is 1.2 in the first hour, 0.8 in the second, and 1 in all."""
    steady = {"wind_speed_1_mps": 8, "wind_speed_2_mps": 8, "air_density_kgm3": 1.225}
    return [
        {"time": to_iso(NOON_MS + n * SEGMENT_MS), "power_kw": 600 if n < 6 else 400} | steady | more for n in range(12)
    ]


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("logbook")
    (folder / "curve.csv").write_text("wind_speed_mps,power_kw\n3,0\n13,1000\n25,1000\n")
    (folder / "access.txt").write_text(ACCESS)
    parties = {"named": '["Buyer", "Maker"]', "unnamed": '["North", "South"]'}
    plain = ("plain", "preview", "imported", "refusing", "shifted", "signed", "stuck")
    for name in (*plain, *parties):
        write_plan(folder, name, TURBINE + (f"[test]\nparties = {parties[name]}" if name in parties else ""))
    with Service(folder, folder, "--access", folder / "access.txt", token="shared-0123456789abcdef") as started:
        yield started


def filled(service, turbine, rows=None):
    service.publish(f"wind/{turbine}/segments", rows or two_hours())
    service.calculated(turbine, rows=len(rows or two_hours()))
    return f"/turbines/{turbine}/logbook"


def ter(service, turbine):
    return service.calculated(turbine)["ter"]["value"]


def post_as(service, name, path, body=None):
    return service.http.post(path, json=body, headers={"Authorization": f"Bearer {name}-0123456789abcdef"})


def test_agreeing_a_rejection_gives_what_analyse_gives_and_withdrawing_it_restores_the_figure(service, tmp_path):
    logbook = filled(service, "plain")
    before = service.calculated("plain")
    proposed = service.post(logbook, REJECTION)
    assert (proposed["id"], proposed["state"]) == ("1", "proposed")
    assert ter(service, "plain") == pytest.approx(1)
    assert proposed["effect"] == {
        "with_entry": {"valid_hours": 1, "ter": pytest.approx(1.2), "availability_percent": 100},
        "without_entry": {"valid_hours": 2, "ter": pytest.approx(1), "availability_percent": 100},
    }

    assert service.post(f"{logbook}/1/agree")["state"] == "agreed"
    live = service.calculated("plain")
    assert live["ter"]["value"] == pytest.approx(1.2)
    assert live["segments"]["rejected"] == {"logbook": 6}
    assert service.get(f"{logbook}/1")["effect"] == proposed["effect"]
    (tmp_path / "logbook.csv").write_text(service.http.get(f"{logbook}.csv").text)
    data = write_csv(tmp_path / "data.csv", two_hours())
    plan = service.folder / "plain.toml"
    assert_same_results(live, analyse_json(plan, data, "--source", "segments", "--logbook", tmp_path / "logbook.csv"))

    withdrawn = service.post(f"{logbook}/1/withdraw", {"author": "site office", "reason": "It stood downwind"})
    assert_same_results(service.calculated("plain"), before, ignoring=("as_of", "logbook"))
    assert [(each["event"], each["author"], each["reason"]) for each in withdrawn["history"]] == [
        ("proposed", "site office", None),
        ("agreed", None, None),
        ("withdrawn", "site office", "It stood downwind"),
    ]
    assert service.http.post(f"{logbook}/1/agree").status_code == 409
    assert service.post(f"{logbook}/1/withdraw") == withdrawn
    assert service.get(logbook)["items"] == [withdrawn]


def test_each_party_agrees_with_its_own_token(service):
    logbook = filled(service, "named")
    entry = post_as(service, "maker", logbook, REJECTION | {"state": "agreed"}).json()
    assert (entry["state"], entry["author"], entry["awaiting"]) == ("proposed", "maker", ["Buyer", "Maker"])
    agree = f"{logbook}/{entry['id']}/agree"
    for _ in range(2):
        entry = post_as(service, "maker", agree).json()
        assert (entry["state"], entry["awaiting"], len(entry["history"])) == ("proposed", ["Buyer"], 2)
    for name in ("maker", "fitter", "bank", "shared"):
        assert post_as(service, name, agree, {"party": "Buyer"}).status_code == 403
    assert ter(service, "named") == pytest.approx(1)

    entry = post_as(service, "buyer", agree).json()
    assert (entry["state"], entry["agreed_by"], entry["awaiting"]) == ("agreed", ["Maker", "Buyer"], [])
    assert ter(service, "named") == pytest.approx(1.2)


def test_the_shared_token_cannot_sign_with_a_named_tokens_name(service):
    logbook = "/turbines/signed/logbook"
    service.post(logbook, REJECTION)
    as_buyer = {"author": "Buyer"}
    for path, body in (
        (logbook, REJECTION | as_buyer),
        (f"{logbook}/1/agree", as_buyer),
        (f"{logbook}/1/withdraw", as_buyer),
        (f"{logbook}/1/withdraw", {"party": "buyer"}),
        (f"{logbook}/import?author=buyer", None),
        ("/turbines/signed/issued", as_buyer),
        ("/alerts/any/acknowledge", as_buyer),
        ("/silences", {"turbine": "signed", "to": "2199-01-01", "reason": "A visit"} | as_buyer),
    ):
        assert post_as(service, "shared", path, body).status_code == 403, path
    assert [len(each["history"]) for each in service.get(logbook)["items"]] == [1]


def test_parties_without_tokens_say_who_they_are(service):
    agree = f"{filled(service, 'unnamed')}/1/agree"
    service.post("/turbines/unnamed/logbook", REJECTION)
    for body in (None, {"party": "East"}):
        refused = service.http.post(agree, json=body)
        assert (refused.status_code, '"North" or "South"' in refused.json()["detail"]) == (422, True)
    assert service.post(agree, {"party": "north", "author": "its engineer"})["awaiting"] == ["South"]
    assert service.post(agree, {"author": "South"})["state"] == "agreed"


def test_a_preview_shows_the_effect_and_stores_nothing(service):
    logbook = filled(service, "preview")
    stopped = SECOND_HOUR | {"action": "time_class", "time_class": "non_operational"}
    effect = service.post(f"{logbook}/preview", stopped)
    assert [effect[side]["availability_percent"] for side in ("with_entry", "without_entry")] == [50, 100]
    assert service.post(f"{logbook}/preview", SECOND_HOUR | {"action": "note"}) is None
    assert service.get(logbook)["items"] == []
    assert service.calculated("preview")["availability"]["percent"] == 100


def test_an_import_is_whole_or_nothing_and_harmless_twice(service):
    logbook = filled(service, "imported")
    text = 'Start,Stop,Reason\n03/04/2026 10:00,03/04/2026 11:00,"=1+1, said the ""sign"""\n'

    def send(content, **query):
        return service.http.post(f"{logbook}/import", content=content, params={"name": "log.csv"} | query)

    assert "date_order" in send(text).json()["detail"]
    assert "log.csv, line 3" in send(text + "04/04/2026 11:00,04/04/2026 10:00,x\n", date_order="dmy").json()["detail"]
    assert service.http.post(f"{logbook}/import?date_order=dmy", files={"file": text}).status_code == 415
    assert service.get(logbook)["total"] == 0

    (added,) = send(text, date_order="dmy", author="site office").json()["added"]
    assert (added["from"], added["state"], added["author"]) == ("2026-04-03T10:00:00Z", "proposed", "site office")
    exported = service.http.get(f"{logbook}.csv").text
    assert next(csv.DictReader(StringIO(exported)))["reason"] == '\'=1+1, said the "sign"'
    for again in (send(text, date_order="dmy").json(), send(exported).json()):
        assert (again["added"], again["repeated"]) == ([], 1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"to": "2026-03-14T12:00:00Z"}, "`to` must be after `from`"),
        ({"reason": " "}, "reason"),
        ({"author": None}, "author"),
        ({"action": "time_class"}, "needs `time_class`"),
        ({"action": "clock_shift", "source": "sample", "shift_seconds": 60}, 'did you mean "samples"'),
        ({"from": "0001-01-01T00:00:00+01:00"}, "between 1970 and 2200"),
        ({"from": "20260314", "to": "20260315"}, "from: 20260314 could be a date"),
    ],
)
def test_a_faulty_entry_is_refused_with_its_cause(service, change, cause):
    refused = service.http.post("/turbines/refusing/logbook", json=REJECTION | change)
    assert (refused.status_code, cause in refused.json()["detail"]) == (422, True), refused.text
    assert service.http.post("/turbines/refusing/logbook/1/agree").status_code == 404


def test_an_entry_sent_as_a_form_is_told_which_header_it_lacks(service):
    refused = service.http.post("/turbines/refusing/logbook", data=REJECTION)
    assert (refused.status_code, "Content-Type: application/json" in refused.json()["detail"]) == (422, True)


def test_a_logged_shift_repairs_a_clock_that_ran_an_hour_ahead(service):
    true = [
        row | {"time": to_iso(NOON_MS + n * SEGMENT_MS), "power_kw": 400 + n} for n, row in enumerate(two_hours() * 2)
    ]
    ahead = [row | {"time": true[n + 6]["time"]} if 6 <= n < 18 else row for n, row in enumerate(true)]
    service.publish("wind/shifted/segments", *ahead)
    assert service.calculated("shifted", rows=18)["segments"]["rejected"] == {"incomplete": 6}
    assert service.status("shifted")["ingest"]["conflicts"] == 6

    shift = {"from": "2026-03-14T14:00:00Z", "to": "2026-03-14T16:00:00Z", "source": "segments", "shift_seconds": -3600}
    entry = service.post("/turbines/shifted/logbook", REJECTION | shift | {"action": "clock_shift", "state": "agreed"})
    assert [entry["effect"][side]["valid_hours"] for side in ("with_entry", "without_entry")] == [4, 3]
    assert service.calculated("shifted")["readings"]["conflicts"] == 0
    table = csv.DictReader(StringIO(service.http.get("/turbines/shifted/segments.csv").text))
    assert [(row["start"], float(row["power_kw"])) for row in table] == [(r["time"], r["power_kw"]) for r in true]


def test_a_stuck_sensor_proposes_a_rejection_that_a_person_agrees(service):
    lively = {"wind_speed_1_mps_sd": 1, "wind_speed_2_mps_sd": 1}
    logbook = filled(service, "stuck", two_hours(wind_direction_deg=275.2, wind_direction_deg_sd=0, **lively))
    (proposal,) = service.get(logbook)["items"]
    assert (proposal["state"], proposal["author"], proposal["history"]) == ("proposed", "windwatch", [])
    assert proposal["effect"]["with_entry"]["valid_hours"] == 0
    assert service.calculated("stuck")["segments"]["valid"] == 12

    service.post(f"{logbook}/{proposal['id']}/agree", {"author": "site office"})
    results = service.calculated("stuck")
    assert results["segments"]["rejected"] == {"logbook": 12}
    assert [(each["id"], each["state"]) for each in results["logbook"]] == [(proposal["id"], "agreed")]


def test_entries_made_at_once_on_postgresql_each_get_a_number_and_outlast_the_service(postgres, tmp_path):
    logbook = "/turbines/t1/logbook"
    with Service(tmp_path, write_plan(tmp_path, "t1"), db=postgres.new_database()) as service:
        with ThreadPoolExecutor(8) as pool:
            made = pool.map(lambda n: service.post(logbook, REJECTION | {"reason": f"no. {n}"}), range(24))
            reasons = {entry["id"]: entry["reason"] for entry in made}
        assert sorted(map(int, reasons)) == list(range(1, 25))
    with Database.open(service.db) as database, database.reading() as connection:
        assert {each.id: each.reason for each in entries(connection, "t1")} == reasons

"""Who may write a plan through the API, where, and what it can make the service read."""

import httpx
import pytest

from ingest.plans.loading import load_plan
from service.setup.draft import Draft as PlanDraft
from tests.support.mosquitto import Mosquitto
from tests.support.needs import ROOT
from tests.support.service import Service, write_plan
from tests.support.waiting import eventually

CURVE = (ROOT / "examples/tutorial/curve.csv").read_bytes()
FILE_KEYS = ["reference.power_curve", "reference.wind_histogram", "site.layout", "site.calibration", "Site.Layout"]


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drafts")
    (folder / "outside.csv").write_bytes(CURVE)
    write_plan(folder / "plans", "old", '[reference]\npower_curve = "../outside.csv"')
    (folder / "plans/linked.toml").symlink_to(write_plan(folder, "linked"))
    with Service(folder, "plans", "--viewer-token", "reader", token="operator") as started:
        yield started


class Draft:
    """As a client sees it."""

    def __init__(self, service, **asked):
        self.service, state = service, service.post("/drafts", asked)
        self.path, self.tables = f"/drafts/{state['id']}", state["tables"]

    def send(self, content, **query):
        return self.service.http.post(f"{self.path}/files", params=query, content=content)

    def preview(self, **tables):
        return self.service.post(f"{self.path}/preview", {"tables": self.tables | tables})

    def save(self, **tables):
        return self.service.http.post(f"{self.path}/save", json={"tables": self.tables | tables})


def test_a_viewer_can_use_no_draft(service):
    draft = Draft(service)
    for path in ("/drafts", *(f"{draft.path}/{step}" for step in ("files", "preview", "save"))):
        assert service.http.post(path, json={}, headers={"Authorization": "Bearer reader"}).status_code == 403
        assert httpx.post(f"{service.url}/api/v1{path}", json={}, trust_env=False).status_code == 401


@pytest.mark.parametrize("key", FILE_KEYS)
def test_a_plan_names_only_files_that_were_sent(service, key):
    table, name = key.split(".")
    draft, answers = Draft(service), set()
    for path in ("../outside.csv", "..\\outside.csv", str(service.folder / "outside.csv"), "../absent.csv", "old.toml"):
        tables = {"turbine": {"id": "new"}, table: {name: path}}
        answers.add(draft.preview(**tables)["mistake"]["message"])
        assert draft.save(**tables).status_code == 422
    assert len(answers) == 1  # so it does not even tell which files exist
    assert answers.pop().endswith("must be a file that you have sent. Choose it.")


def test_a_farms_table_of_turbines_cannot_be_named_either(service):
    assert Draft(service).save(turbine={"id": "new"}, farm={"turbines": "../outside.csv"}).status_code == 422


def test_a_path_that_was_written_by_hand_stays(service):
    saved = Draft(service, turbine="old").save(turbine={"id": "old", "hub_height_m": 80})
    assert saved.json() == {"turbine": "old", "file": "old.toml", "state": "in_force", "not_imported": []}
    plan = service.get("/turbines/old/plan")["plan"]
    assert (plan["turbine"]["hub_height_m"], bool(plan["reference"]["power_curve"])) == (80, True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_plan_that_was_saved_on_windows_keeps_its_comments_and_line_ends(tmp_path, encoding):
    path, text = tmp_path / "plan.toml", '[turbine]\r\nid = "t1"  # Gelände Süd\r\ncut_in_mps = 3\r\n'
    path.write_bytes(text.encode(encoding))
    draft = PlanDraft(tmp_path, path, "t1")
    draft.save(draft.prepare({"turbine": {"id": "t1", "cut_in_mps": 4}}))
    assert path.read_bytes().decode() == text.replace("= 3", "= 4")


def test_sent_files_land_beside_the_plan_and_replace_nothing(service):
    (service.folder / "plans/taken.csv").write_text("another turbine's")
    for number, (sent, kept) in enumerate([("../taken.csv", "taken-2.csv"), ("old.toml", "old.toml.txt")]):
        draft = Draft(service)
        assert draft.send(CURVE, name=sent, key="reference.power_curve").json()["value"] == kept
        assert draft.save(turbine={"id": f"t{number}"}, reference={"power_curve": kept}).is_success
        assert (service.folder / "plans" / kept).read_bytes() == CURVE
    assert (service.folder / "plans/taken.csv").read_text() == "another turbine's"
    assert not (service.folder / "taken.csv").exists()


def test_a_link_to_a_plan_elsewhere_is_not_written(service):
    before = (service.folder / "linked.toml").read_text()
    assert Draft(service, turbine="linked").save(rules={"min_hours": 5}).status_code == 409
    assert (service.folder / "plans/linked.toml").read_text() == before


def test_a_turbine_is_neither_replaced_nor_renamed(service):
    assert Draft(service).save(turbine={"id": "old"}).status_code == 422
    assert Draft(service, turbine="old").save(turbine={"id": "other"}).status_code == 422


def test_a_new_test_does_not_take_over_a_retired_turbines_record(service):
    assert Draft(service).save(turbine={"id": "gone"}).is_success
    (service.folder / "plans/gone.toml").unlink()
    eventually(lambda: service.http.post("/turbines/gone/retire").is_success)
    assert 'retired turbine "gone"' in Draft(service).preview(turbine={"id": "gone"})["mistake"]["message"]


def test_pasted_text_is_previewed_as_the_saved_file_is_read(tmp_path):
    draft = PlanDraft(tmp_path)
    proposal = draft.prepare({"turbine": {"id": "t1"}, "test": {"parties": ["Su\u0308d\xa0AG", "Maker"]}})
    assert proposal.plan.test.parties == load_plan(draft.save(proposal)).test.parties == ("Süd AG", "Maker")


def test_a_value_that_was_edited_by_hand_meanwhile_can_be_set_back(tmp_path):
    path = write_plan(tmp_path, "t1", "cut_in_mps = 3")
    draft = PlanDraft(tmp_path, path, "t1")
    write_plan(tmp_path, "t1", "cut_in_mps = 4")
    assert draft.prepare(draft.tables).plan.turbine.cut_in_mps == 4
    assert draft.prepare(draft.tables, {"turbine": {"id": "t1", "cut_in_mps": 4}}).plan.turbine.cut_in_mps == 3


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"turbine": {}}, "Turbine name is missing. Add it."),
        ({"turbine": {"id": "x", "rated_power_kw": -5}}, "Rated power (kW) must be greater than 0, not -5."),
        (
            {"turbine": {"id": "x", "cut_in_mps": 30, "cut_out_mps": 25}},
            "Turbine: “Cut-in (m/s)” must be below “Cut-out (m/s)”.",
        ),
    ],
)
def test_a_mistake_is_worded_by_the_forms_labels(service, tables, message):
    assert Draft(service).preview(**tables)["mistake"]["message"] == message


def test_with_a_broker_a_topic_is_heard_before_any_plan_has_it(tmp_path):
    with (
        Mosquitto(tmp_path / "broker") as broker,
        Service(tmp_path, "--broker-topic", "site/#", broker=broker.url) as own,
    ):
        own.publish("site/t9/Power", b"900")
        eventually(lambda: own.get("/topics")["total"])
        [source] = eventually(lambda: Draft(own, topic="site/t9/Power")).tables["sources"]
        assert (source["topic"], source["format"]) == ("site/t9/Power", "value")


def test_a_file_that_cannot_be_read_is_named_as_the_user_knows_it(service):
    refused = Draft(service).send(b"Dear colleague,\nthe data follows.\n", name="letter.txt")
    assert refused.status_code == 422
    assert refused.json()["detail"].startswith("letter.txt")


@pytest.mark.parametrize(
    ("topic", "payload", "keys"),
    [
        ("json", '{{"meta": {{"at": "2025-03-14T10:20:{:02}Z"}}, "WindSpeed": 8.1}}', {"time_column": "meta.at"}),
        ("lines", "mast WindSpeed=8.1 17419476{:02}000000000", {}),
    ],
)
def test_a_topic_is_drafted_whatever_its_format(service, topic, payload, keys):
    service.publish(topic, *(payload.format(second).encode() for second in range(30)))
    draft = Draft(service, topic=topic)
    assert draft.tables["sources"][0].items() >= ({"topic": topic, "kind": "samples"} | keys).items()
    assert draft.preview()["outcome"]["sources"][0]["channels"]["wind_speed_1_mps"]["usable"] == 30

import csv
import hashlib
import json
from io import BytesIO, StringIO
from types import SimpleNamespace
from zipfile import ZipFile

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from openpyxl import load_workbook

from service.api.reports import report_data_of
from service.calculation.views import empty_view
from service.report.data import ReportData
from service.report.issuing import changes_since, issue_summary
from service.report.page import report_html
from service.report.signing import signer_of
from service.report.verification import verify_bundle
from stream_calc.analysis import analyse
from stream_calc.errors import InputError
from tests.support.command import windwatch
from tests.support.mast import LATER_MS, plan_with
from tests.support.needs import ROOT
from tests.support.results import assert_same_results
from tests.support.service import Service

PTC = ROOT / "examples/ptc42"
TURBINE = "/turbines/ptc42-sample"
TOPIC = "wind/ptc42-sample/table-5-4"
READINGS = "readings/1982-07-01_1_table-5-4.csv"
OTHER_KEY = Ed25519PrivateKey.generate()


def sample_run():
    with (PTC / "run-1.csv").open() as file:
        return [
            {name: cell if name == "time" else float(cell) for name, cell in row.items() if cell}
            for row in csv.DictReader(file)
        ]


def test_an_issued_result_stays_as_it_was_and_tells_what_has_changed(tmp_path, database_url):
    with Service(tmp_path, PTC / "plan.toml", db=database_url) as service:
        service.calculated("ptc42-sample", rows=0)
        assert service.http.post(f"{TURBINE}/issued", json={"author": "QA"}).status_code == 409
        service.publish(TOPIC, sample_run())
        results = service.calculated("ptc42-sample", rows=19)
        issued = service.post(f"{TURBINE}/issued", {"author": "QA", "note": "<b>first</b>"})
        assert (issued["number"], issued["ter"]) == (1, pytest.approx(1.0761, abs=5e-5))
        bundle = service.http.get(f"{TURBINE}/issued/1/bundle").content
        assert hashlib.sha256(bundle).hexdigest() == issued["sha256"]
        assert_same_results(json.loads(ZipFile(BytesIO(bundle)).read("results.json")), results)
        assert not service.get(f"{TURBINE}/issued/1")["changed_since"]["changed"]

        period = {"from": "1982-07-01T16:10:00Z", "to": "1982-07-01T17:10:00Z"}
        entry = service.post(f"{TURBINE}/logbook", period | {"reason": "ice", "author": "QA", "state": "agreed"})
        service.publish(TOPIC, {"time": "1982-07-02T10:00:00Z", "power_kw": 1})
        later = service.calculated("ptc42-sample", rows=20)
        changes = service.get(f"{TURBINE}/issued/1")["changed_since"]
        assert (changes["rows"], changes["revised_days"], changes["plan"]) == (1, ["1982-07-01"], [])
        assert {"place": entry["id"], "issued": None, "now": "agreed"} in changes["logbook"]
        assert {"place": "ter.value", "issued": issued["ter"], "now": later["ter"]["value"]} in changes["results"]
        assert service.http.get(f"{TURBINE}/issued/1/bundle").content == bundle

        second = service.post(f"{TURBINE}/issued", {"author": "QA"})
        assert second["ter"] == pytest.approx(later["ter"]["value"])
        assert [each["number"] for each in service.get(f"{TURBINE}/issued")["items"]] == [2, 1]
        assert "3.00 → 2.00 h TER 1.0761 → " in " ".join(service.http.get(f"{TURBINE}/issued/2/report").text.split())
        report = service.http.get(f"{TURBINE}/issued/1/report").text
        assert "Issued result no. 1" in report
        assert "&lt;b&gt;first" in report
        assert "reliminary" not in report
        assert service.http.get(f"{TURBINE}/issued/3").status_code == 404


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("record"), PTC / "plan.toml") as service:
        service.publish(TOPIC, sample_run(), {"time": "1982-07-01T16:20:00Z", "power_kw": 5, "remark": "=1+1"})
        service.calculated("ptc42-sample", rows=19)
        yield service


@pytest.fixture(scope="module")
def bundle(service):
    number = service.post(f"{TURBINE}/issued", {"author": "QA"})["number"]
    return service.http.get(f"{TURBINE}/issued/{number}/bundle").content


def altered(bundle, path, name, old, new, *, mend_hash=False):
    """With `mend_hash`, a signed bundle is also signed again, with another key."""
    with ZipFile(BytesIO(bundle)) as original:
        files = {each: original.read(each) for each in original.namelist()}
    assert old in files[name]
    before, files[name] = files[name], files[name].replace(old, new, 1)
    if mend_hash:
        hashes = (hashlib.sha256(content).hexdigest().encode() for content in (before, files[name]))
        files["manifest.json"] = files["manifest.json"].replace(*hashes)
    if mend_hash and "manifest.sig" in files:
        signer = json.loads(files["manifest.json"])["signer"].encode()
        files["manifest.json"] = files["manifest.json"].replace(signer, signer_of(OTHER_KEY.public_key()).encode())
        files["manifest.sig"] = OTHER_KEY.sign(files["manifest.json"])
    with ZipFile(path, "w") as copy:
        for each, content in files.items():
            copy.writestr(each, content)
    return path


def test_verify_passes_on_the_zip_and_on_its_unpacked_folder(bundle, tmp_path):
    (tmp_path / "b.zip").write_bytes(bundle)
    done = windwatch("verify", tmp_path / "b.zip")
    assert done.returncode == 0, done.stderr
    assert hashlib.sha256(bundle).hexdigest() in done.stdout
    assert "TER 1.076" in done.stdout
    ZipFile(BytesIO(bundle)).extractall(tmp_path / "unpacked")
    assert verify_bundle(tmp_path / "unpacked").faults == []


def test_verify_names_the_place_of_an_altered_reading(bundle, tmp_path):
    done = windwatch("verify", altered(bundle, tmp_path / "b.zip", READINGS, b",6.1,", b",6.4,"))
    assert done.returncode == 1
    assert f"{READINGS}: it was altered" in done.stderr
    assert "1982-07-01T16:20:00Z.wind_speed_1_mps is 6.1, but the readings give 6.4" in done.stderr


@pytest.mark.parametrize(
    ("name", "old", "new", "place"),
    [
        ("results.json", b'"value": 1.076', b'"value": 1.086', "results.json: ter.value is 1.086"),
        ("segments.csv", b",valid,", b",rejected,", "segments.csv: 1982-07-01T16:10:00Z.state"),
        ("segments.csv", b"measured_kwh,predicted_kwh", b"predicted_kwh,measured_kwh", "segments.csv: 1982-07-01T16"),
        ("plan.json", b'"density_kgm3": 1.15', b'"density_kgm3": 1.17', "results.json: reference_density_kgm3"),
        (READINGS, b",6.1,", b",6.4,", "segments.csv: 1982-07-01T16:20:00Z"),
        (READINGS, b",6.1,", b",six,", f"{READINGS}: it is no table of readings, at line 4"),
        ("logbook.json", b"[", b"{", "logbook.json: Invalid JSON"),
        ("results.json", b'"ter": {', b'"as_of": {', "results.json: ter is null"),
        ("report.html", b"1.0761", b"1.0861", "report.html: line"),
        ("manifest.json", b'"author": "QA"', b'"author": "Maker"', "report.html: line"),
        ("manifest.json", b'"number": 1', b'"number": 2', "report.html: line"),
        ("manifest.json", b'"ptc42-sample"', b'"other"', "manifest.json: turbine is other"),
        ("manifest.json", b'"rows": 20', b'"rows": 200', f"{READINGS}: it has 20 rows"),
    ],
)
def test_a_mended_hash_does_not_hide_a_change(bundle, tmp_path, name, old, new, place):
    faults = verify_bundle(altered(bundle, tmp_path / "b.zip", name, old, new, mend_hash=True)).faults
    assert any(fault.startswith(place) for fault in faults), faults


@pytest.mark.parametrize("slash", "/\\")
def test_a_bundle_that_a_file_manager_has_zipped_again_verifies(bundle, tmp_path, slash):
    with ZipFile(BytesIO(bundle)) as original, ZipFile(tmp_path / "b.zip", "w") as copy:
        files = {f"result/{name}": original.read(name) for name in original.namelist()}
        for name, content in (files | {"result/.DS_Store": b"", "__MACOSX/result/._manifest.json": b""}).items():
            copy.writestr(name.replace("/", slash), content)
    assert verify_bundle(tmp_path / "b.zip").faults == []


def test_a_later_release_may_add_results_and_word_its_report_otherwise(bundle, tmp_path):
    path = tmp_path / "b.zip"
    segments = ZipFile(BytesIO(bundle)).read("segments.csv")
    for name, old, new in [
        ("segments.csv", segments, b"\n".join(line.rpartition(b",")[0] for line in segments.split(b"\n"))),
        ("results.json", b'"iec": {', b'"noise": {'),
        ("report.html", b"Report of test", b"Test report"),
        ("manifest.json", b'"software": "windwatch ', b'"software": "windwatch 0.0.'),
    ]:
        bundle = altered(bundle, path, name, old, new, mend_hash=True).read_bytes()
    assert windwatch("verify", path).returncode == 0


@pytest.mark.parametrize("caught_up", [True, False])
def test_a_report_that_is_behind_says_so(caught_up):
    record = report_data_of(SimpleNamespace(notice=None), empty_view(plan_with()), caught_up, None)
    assert ("had not caught up" in report_html(record)) != caught_up


def test_a_channel_that_the_plan_has_gained_is_a_change():
    def record(**channels):
        plan = plan_with(sources=[{"name": "segments", "kind": "segments", "stamp": "start", "channels": channels}])
        analysis = analyse(plan, list, [], LATER_MS)
        return ReportData(plan, analysis.results, analysis.segments)

    changes = changes_since(issue_summary(record(power_kw="P"), 0), record(power_kw="P", air_temperature_c="T"), 0)
    assert [each.place for each in changes.plan] == ["sources[0].channels.air_temperature_c"]


def test_a_cut_or_newer_bundle_is_refused_plainly(bundle, tmp_path):
    (tmp_path / "cut.zip").write_bytes(bundle[:-100])
    with pytest.raises(InputError, match="cut short"):
        verify_bundle(tmp_path / "cut.zip")
    with pytest.raises(InputError, match="needs a newer windwatch"):
        verify_bundle(altered(bundle, tmp_path / "b.zip", "manifest.json", b'"format": 2', b'"format": 3'))


def test_the_readings_export_has_every_row_as_it_came(service):
    period = {"from": "1982-07-01T16:20:00Z", "to": "1982-07-01T16:40:00Z"}
    rows = list(csv.DictReader(StringIO(service.http.get(f"{TURBINE}/readings.csv", params=period).text)))
    assert [(row["time"], row["power_kw"], row["remark"]) for row in rows] == [
        ("1982-07-01T16:20:00Z", "427.0", ""),
        ("1982-07-01T16:20:00Z", "5.0", "'=1+1"),
        ("1982-07-01T16:30:00Z", "633.0", ""),
    ]
    assert service.http.get(f"{TURBINE}/readings.csv", params={"source": "other"}).status_code == 422


def test_the_service_gives_the_report_and_its_workbook(service):
    report = service.http.get(f"{TURBINE}/report")
    assert "= 1.0761" in report.text
    assert report.headers["content-security-policy"].startswith("default-src 'none'")
    assert "5.9 Annual energy" in load_workbook(BytesIO(service.http.get(f"{TURBINE}/tables.xlsx").content))

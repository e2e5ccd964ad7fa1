"""Back-fill and backup through a real service, by API and by command."""

import gzip
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from ingest.simulator import CupFault
from tests.support.command import analyse_json, windwatch
from tests.support.results import assert_same_results
from tests.support.service import Service
from tests.support.simulated import simulated_plan, simulated_records, write_csv
from tests.support.waiting import eventually

TOKEN = "the-token-of-an-operator"
TURBINES = ("filled", "counted", "refused", "command", "busy", "waiting")
RECORDS = simulated_records(4, faults=(CupFault(1, 2),))


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("backfill")
    for turbine in TURBINES:
        simulated_plan(folder, turbine)
    with Service(folder, folder, token=TOKEN) as service:
        yield service


def table(*lines):
    return b"time,power_kw,RECORD\n" + "".join(f"2025-01-01T00:00:{line}\n" for line in lines).encode()


def send(service, turbine, body, **query):
    return service.http.post(f"/turbines/{turbine}/imports", params=query, content=body)


def stored(service, turbine, body, **query):
    response = send(service, turbine, body, **query)
    assert response.status_code == 202, response.text
    path = response.headers["location"].removeprefix("/api/v1")
    return eventually(lambda: (entry := service.get(path))["state"] == "done" and entry)


def tally(entry):
    return [entry[name] for name in ("total", "new", "merged", "repeated", "conflicting")]


def test_a_file_fills_a_gap_and_its_withdrawal_brings_the_old_results_back(service, tmp_path):
    live = RECORDS[:100] + RECORDS[400:]
    service.publish("wind/filled/segments", live)
    before = service.calculated("filled", len(live))
    gap = {"source": "segments", "from": RECORDS[100]["time"], "to": RECORDS[400]["time"], "missing_rows": 300}
    assert service.get("/turbines/filled/gaps")["items"] == [gap]

    file = write_csv(tmp_path / "card.csv", RECORDS)
    entry = stored(service, "filled", gzip.compress(file.read_bytes()), source="segments", name="card.csv.gz")
    assert (tally(entry), entry["stored"], entry["last"]) == ([576, 300, 0, 276, 0], 576, RECORDS[-1]["time"])
    assert service.get("/turbines/filled/gaps")["items"] == []
    expected = analyse_json(service.folder / "filled.toml", file, "--source", "segments")
    assert_same_results(service.calculated("filled", 576), expected)

    assert service.post(f"/turbines/filled/imports/{entry['id']}/withdraw")["state"] == "withdrawn"
    assert_same_results(service.calculated("filled", len(live)), before)
    assert service.get("/turbines/filled/gaps")["items"] == [gap]


def test_only_readings_conflict_and_the_first_to_arrive_counts(service):
    messages = [
        {"time": f"2025-01-01T00:00:0{at}Z", "power_kw": kw, "RECORD": 1} for at, kw in enumerate([5, 6, -9999])
    ]
    service.publish("wind/counted/samples", *messages)
    body = table("00,5,70", "01,66,71", "02,7,72", "03,8,73") + b"2099-01-01T00:00:00,9,74\n"
    preview = send(service, "counted", body, preview=True)
    assert (preview.status_code, preview.json()["id"], tally(preview.json())) == (200, None, [4, 1, 1, 1, 1])
    assert "1 of the rows are stamped over a day ahead" in preview.json()["notes"][-1]
    assert service.get("/turbines/counted/imports")["items"] == []

    entry = stored(service, "counted", body)
    assert tally(entry) == [4, 1, 1, 1, 1]
    assert service.get("/turbines/counted/imports")["items"] == [entry]
    (conflict,) = service.get("/turbines/counted/conflicts")["items"]
    assert (conflict["time"], conflict["import_id"]) == ("2025-01-01T00:00:01Z", entry["id"])
    assert conflict["readings"] == [{"channel": "power_kw", "kept": 6, "other": 66}]
    assert service.http.post(f"/turbines/refused/imports/{entry['id']}/withdraw").status_code == 404


@pytest.mark.parametrize(
    ("body", "query", "words"),
    [
        (b"", {}, "The body is empty"),
        (bytes(range(256)), {"name": "photo.jpg"}, "photo.jpg is neither text nor"),
        (gzip.compress(table(*["00,5,1"] * 90_000), mtime=0)[:-9], {}, "cut short"),
        (b"time,power_kw\n2099-01-01T00:00:00,9\n", {}, "over a day ahead"),
        (table("00,5,1"), {"source": "sample"}, '"samples"'),
    ],
    ids=["empty", "no table", "damaged at its end", "future", "unknown source"],
)
def test_a_bad_file_is_explained_and_stores_nothing(service, body, query, words):
    response = send(service, "refused", body, **query)
    assert (response.status_code, words in response.json()["detail"]) == (422, True), response.text
    assert service.get("/turbines/refused/imports")["total"] == service.status("refused")["ingest"]["rows"] == 0


def test_a_form_is_told_what_to_send_instead(service):
    response = service.http.post("/turbines/refused/imports", files={"file": table("00,5,1")})
    assert (response.status_code, "--data-binary" in response.json()["detail"]) == (415, True)


def begin_upload(service, size):
    client = socket.create_connection(("127.0.0.1", service.port), timeout=120)
    head = f"Host: 127.0.0.1\r\nAuthorization: Bearer {TOKEN}\r\nContent-Length: {size}\r\nExpect: 100-continue"
    client.sendall(f"POST /api/v1/turbines/waiting/imports HTTP/1.1\r\n{head}\r\n\r\n".encode())
    with client.makefile("rb") as answer:
        return client, int(answer.readline().split()[1])


def test_uploads_past_the_limits_are_refused_before_their_first_byte(service):
    def status_of(size, held):
        client, status = begin_upload(service, size)
        held.enter_context(client)
        return status

    with ExitStack() as held:
        assert status_of(3 * 10**9, held) == 413
        for _ in range(4):
            eventually(lambda: status_of(100, held) == 100)
        assert status_of(100, held) == 429
    eventually(lambda: send(service, "waiting", table("00,5,1"), preview=True).status_code == 200)
    assert "Traceback" not in service.log.read_text()


def test_the_command_uploads_and_explains_a_refusal(service, tmp_path):
    (tmp_path / "a.csv").write_bytes(table("00,5,1", "01,6,2", "01,6,2"))
    done = windwatch("upload", "command", "a.csv", "b.csv", "--url", service.url, cwd=tmp_path, WINDWATCH_TOKEN=TOKEN)
    assert "2 new, 0 merged, 1 repeated, 0 conflicting. Stored as import" in done.stdout
    assert (done.returncode, "b.csv: there is no such file" in done.stderr) == (1, True)
    done = windwatch("upload", "command", tmp_path / "a.csv", "--url", service.url)
    assert (done.returncode, "--token" in done.stderr) == (1, True)
    done = windwatch("upload", "command", tmp_path / "a.csv", "--url", service.url, "--token", TOKEN, "--source", "x")
    assert (done.returncode, 'no source "x"' in done.stderr) == (2, True)


def test_a_backup_under_load_holds_every_acknowledged_row_and_gives_the_same_results(service, tmp_path, postgres):
    service.publish("wind/busy/segments", *RECORDS[:300])
    backed_up = threading.Event()

    def keep_sending():
        while not backed_up.wait(0.05):
            service.publish("wind/busy/segments", *RECORDS[300:320])

    with ThreadPoolExecutor(1) as pool:
        service.publish("wind/busy/segments", *RECORDS[300:])
        sending = pool.submit(keep_sending)
        try:
            assert windwatch("backup", tmp_path / "backup", "--db", service.db).returncode == 0
        finally:
            backed_up.set()
        sending.result()
    db = postgres.new_database()
    assert windwatch("restore", tmp_path / "backup", WINDWATCH_DB=db).returncode == 0
    with Service(tmp_path, service.folder / "busy.toml", db=db) as restored:
        assert_same_results(restored.calculated("busy", 576), service.calculated("busy", 576))

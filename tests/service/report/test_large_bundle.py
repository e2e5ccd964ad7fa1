"""A bundle with so many readings that it holds them as blocks."""

import csv
import json
import re
from io import BytesIO
from itertools import islice
from zipfile import ZipFile

import pytest

from examples.read_bundle import read_bundle
from service.report.bundle_readings import MOST_CSV_ROWS
from service.report.verification import verify_bundle
from tests.service.report.test_issuing import altered
from tests.support.command import windwatch_here
from tests.support.service import Service, write_plan
from tests.support.waiting import eventually

TURBINE = "/turbines/t1"
START_MS = 1_735_689_600_000  # 2025-01-01
ROWS = MOST_CSV_ROWS + 1
UPLOADED = "readings/2025-01-01_2_samples.blocks"
LATE = {"time": START_MS, "power_kw": 900, "remark": "=late"}


def power_kw(row):
    return row % 3 + 0.25


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    """It is downloaded again once its upload is withdrawn and its message's block has grown."""
    folder = tmp_path_factory.mktemp("large")
    plan = write_plan(folder, "t1", '[[sources]]\nname = "samples"\nsample_seconds = 0.02')
    text = "time,power_kw\n" + "".join(f"{START_MS + 20 * row},{power_kw(row)}\n" for row in range(ROWS))
    with Service(folder, plan) as service:
        number = service.http.post(f"{TURBINE}/imports", content=text).raise_for_status().json()["id"]
        service.calculated("t1", ROWS)
        service.publish("wind/t1/samples", LATE)
        eventually(lambda: service.get(f"{TURBINE}/conflicts")["total"])
        service.calculated("t1")
        service.post(f"{TURBINE}/issued", {"author": "QA"})
        content = service.http.get(f"{TURBINE}/issued/1/bundle").content
        service.post(f"{TURBINE}/imports/{number}/withdraw")
        service.publish("wind/t1/samples", {"time": START_MS + 1, "power_kw": 1})
        service.calculated("t1", rows=2)
        assert service.http.get(f"{TURBINE}/issued/1/bundle").content == content
        assert service.get(f"{TURBINE}/jobs")["items"] == []
    return content


def test_the_first_row_to_arrive_counts_whichever_file_holds_it(bundle):
    files = ZipFile(BytesIO(bundle))
    assert [each["rows"] for each in json.loads(files.read("manifest.json"))["readings"]] == [1, ROWS]
    first = next(csv.DictReader(files.read("segments.csv").decode().splitlines()))
    assert (float(first["power_kw"]), float(first["power_kw_max"])) == (1.25, 2.25)


def test_it_verifies_and_gives_its_readings_as_csv(bundle, tmp_path):
    (tmp_path / "b.zip").write_bytes(bundle)
    done = windwatch_here("verify", tmp_path / "b.zip", "--readings", tmp_path / "readings")
    assert (done.returncode, f"{ROWS + 1:,} rows" in done.stdout) == (0, True), done.stderr
    rows = [row for path in sorted((tmp_path / "readings").iterdir()) for row in csv.reader(path.read_text().split())]
    assert [float(row[1]) for row in rows if row[0] != "time"] == [*map(power_kw, range(ROWS)), 900]
    assert rows[2][0] == "2025-01-01T00:00:00.020Z"
    assert rows[-1][1:] == ["900.0", "'=late"]
    assert "exists already" in windwatch_here("verify", tmp_path / "b.zip", "--readings", tmp_path).stderr


def test_the_auditors_script_reads_it(bundle):
    late, *uploaded = islice(read_bundle(BytesIO(bundle)), 4)
    assert (late["fields"], late["order"]) == ({"power_kw": 900, "remark": "=late"}, ROWS)
    assert [(row["time_ms"] - START_MS, row["fields"]["power_kw"]) for row in uploaded] == [
        (0, 0.25),
        (20, 1.25),
        (40, 2.25),
    ]


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda content: content[:-1], "it holds something that is no block"),
        (lambda content: content + b"\0", "it holds something that is no block"),
        (lambda content: content[4 + int.from_bytes(content[:4]) :], rf"it has [\d,]+ rows, but .* {ROWS:,}$"),
    ],
)
def test_altered_blocks_are_found_despite_a_mended_hash(bundle, tmp_path, change, fault):
    content = ZipFile(BytesIO(bundle)).read(UPLOADED)
    forged = altered(bundle, tmp_path / "b.zip", UPLOADED, content, change(content), mend_hash=True)
    assert any(re.match(f"{UPLOADED}: {fault}", each) for each in verify_bundle(forged).faults)

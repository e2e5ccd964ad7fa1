"""Archives and plans past their limits are refused by every way in, with a message that names the limit."""

import gzip
from functools import cache
from io import BytesIO
from zipfile import ZIP_DEFLATED, ZipFile

import pytest

from tests.support.command import windwatch_here
from tests.support.service import Service, write_plan
from tests.support.waiting import eventually

# Parsing would stop at the quote with another message, so the refusal shows that no row was parsed first.
HEAD, MEGABYTE = b'time,power_kw\n"never closed\n', b"1,2\n" * 2**18
PADDING = f"# {'-' * 1021}\n" * 1023


@cache
def bloated_gzip():
    """200 MB in 200 kB."""
    return gzip.compress(HEAD) + gzip.compress(MEGABYTE) * 200


def zipped(members, declared_bytes=None):
    packed = BytesIO()
    with ZipFile(packed, "w", ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
        archive.getinfo(name).file_size = declared_bytes or len(content)
    return packed.getvalue()


ARCHIVES = {
    "gzip": bloated_gzip,
    "gzip in zip": lambda: zipped({"a.csv.gz": bloated_gzip()}),
    "zip": lambda: zipped({"a.csv": HEAD}, 2**30),
    "xlsx": lambda: zipped({"xl/workbook.xml": b"<", "xl/worksheets/sheet1.xml": b"<"}, 2**30),
}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("oversized")
    write_plan(folder / "plans", "t1")
    write_plan(folder / "plans", "grown")
    write_plan(folder / "plans", "full", PADDING)
    with Service(folder, "plans") as started:
        yield started


@pytest.mark.parametrize("kind", ARCHIVES)
def test_an_archive_is_refused_before_it_is_parsed(service, tmp_path, kind):
    (path := tmp_path / "data").write_bytes(ARCHIVES[kind]())
    done = windwatch_here("analyse", service.folder / "plans/t1.toml", path)
    answer = service.http.post("/turbines/t1/imports", content=path.read_bytes())
    assert (done.returncode, answer.status_code) == (1, 422)
    limit = f"unpacks to over {128 + 200 * path.stat().st_size // 2**20} MB"
    assert limit in done.stderr
    assert limit in answer.json()["detail"]


def test_a_plans_file_names_the_limit(service):
    path = write_plan(service.folder / "plans", "grown", 2 * PADDING)
    assert "over the limit of 1 MB for a plan" in windwatch_here("check", path).stderr
    assert "over the limit of 1 MB for a plan" in eventually(lambda: service.status("grown")["plan"]["problem"])


def test_a_draft_that_would_pass_the_limit_is_not_saved(service):
    before = (service.folder / "plans/full.toml").read_bytes()
    state = service.post("/drafts", {"turbine": "full"})
    path, filled = f"/drafts/{state['id']}", {"tables": state["tables"] | {"test": {"name": "x" * 2000}}}
    assert "over the limit of 1 MB for a plan" in service.http.post(f"{path}/save", json=filled).json()["detail"]
    assert (service.folder / "plans/full.toml").read_bytes() == before


def test_a_draft_too_large_to_send_names_the_limit(service):
    path = f"/drafts/{service.post('/drafts', {})['id']}/preview"
    answer = service.http.post(
        path, json={"tables": {"test": {"name": 2 * PADDING}}}, headers={"Connection": "keep-alive"}
    )
    assert "at most 1 MB" in answer.json()["detail"]

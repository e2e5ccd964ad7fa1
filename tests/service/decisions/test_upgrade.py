"""A logbook with parties, as windwatch 0.1.0 stored it. `entries.json` is what 0.1.0 itself listed."""

import gzip
import json

import pytest

from service.storage.backups import restore_backup
from tests.support.needs import ROOT
from tests.support.parties import act, ter, token_of, write_access, write_agreement
from tests.support.service import Service

FOLDER = ROOT / "tests/data/logbook-0.1.0"


def test_it_opens_with_its_states_unchanged_and_carries_on(tmp_path, database_url):
    (tmp_path / "backup").write_bytes(gzip.decompress((FOLDER / "backup.db.gz").read_bytes()))
    restore_backup(tmp_path / "backup", database_url)
    plan, access = write_agreement(tmp_path, "t1", slope=1.02), write_access(tmp_path)
    listed = json.loads((FOLDER / "entries.json").read_text())
    with Service(tmp_path, plan, "--access", access, db=database_url, token=token_of("shared")) as service:
        assert ter(service, "t1") == pytest.approx(1.2 * 1.02)
        now = service.get("/turbines/t1/logbook")["items"]
        assert [{key: each[key] for key in listed[0]} for each in now] == listed
        history = service.get("/turbines/t1/history")["items"]
        assert {
            "maker withdrew entry 2.",
            "Somebody withdrew import 2.",
            "maker imported entry 5, which bears the name of buyer.",
            "buyer issued result 1.",
        } <= {each["text"] for each in history}
        (edit,) = (each for each in history if (each["kind"], each["subject"]) == ("plan", "2"))
        assert (edit["details"], edit["effect"]["lines"]) == (["slope of A-1041: 1 to 1.02"], ["TER 1.2000 → 1.2240"])
        assert act(service, "buyer", "t1", "logbook/3/agree").json()["agreed_by"] == ["Maker", "Buyer"]
        assert act(service, "buyer", "t1", "logbook/1/withdraw").json()["awaiting"] == ["Maker"]

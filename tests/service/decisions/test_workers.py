"""Consent that is given at different workers, and decisions that a kill cuts short."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from service.access.policy import Access, Caller
from service.decisions.consent import Requester, consent
from service.settings import Settings
from service.storage.database import Database
from service.storage.imports import StagedRows, imports_of, store_import
from service.storage.plans import current_plan
from service.storage.proposed_rows import stage_proposed_rows
from tests.support.parties import (
    SECOND_HOUR,
    act,
    both,
    edit_plan,
    hour_of,
    serve_parties,
    stored,
    ter,
    upload,
)
from tests.support.waiting import eventually


def test_parties_that_consent_at_once_at_two_workers_make_each_decision_hold_once(postgres, tmp_path):
    db = postgres.new_database()
    with (
        serve_parties(tmp_path / "north", "t1", db=db, WINDWATCH_WORKER="north") as north,
        serve_parties(tmp_path / "south", "t2", db=db, WINDWATCH_WORKER="south") as south,
        ThreadPoolExecutor(4) as pool,
    ):

        def agree_at_once(decision):
            """Each party at each worker, as when an answer is slow and the party tries the other."""
            body = {"shown": south.get(f"/turbines/t1/decisions/{decision}")["shown"]}
            calls = [(worker, name) for worker in (north, south) for name in ("buyer", "maker")]
            answers = pool.map(lambda call: act(*call, "t1", f"decisions/{decision}/agree", body), calls)
            assert [each.status_code for each in answers] == [200] * 4

        agree_at_once("plan/1")
        number = upload(south, "buyer", "t1", hour_of(2, 200))["id"]
        assert ter(south, "t1") == pytest.approx(1)
        agree_at_once(f"import/{number}")
        assert (stored(south, "t1", number)["new"], ter(south, "t1")) == (6, pytest.approx(0.8))
        edit_plan(north, "t1", slope=2)
        agree_at_once("plan/2")
        assert ter(south, "t1") == pytest.approx(1.6)
        act(south, "fitter", "t1", "logbook", SECOND_HOUR | {"reason": "A crane"})
        agree_at_once("entry/1")
        agree_at_once(f"import_withdrawal/{number}")
        assert ter(north, "t1") == ter(south, "t1") == pytest.approx(2.4)

        history = south.get("/turbines/t1/history")["items"]
        consents = [(each["kind"], each["holds"]) for each in history if each["step"] == "agreed"]
        kinds = ("plan", "import", "plan", "entry", "import_withdrawal")
        assert consents == [(kind, holds) for kind in kinds for holds in (False, True)]
        assert north.get("/signer") == south.get("/signer")


def test_an_agreed_upload_and_its_withdrawal_are_finished_after_a_kill(tmp_path):
    """The last consent, and the first of the upload's transactions, are made here as the killed process made them."""
    maker = Requester(Access(Settings()), Caller("operator", "maker"))
    with serve_parties(tmp_path, "t1") as service:
        both(service, "t1", "plan/agree")
        rows = [row for day in range(1, 31) for row in hour_of(24 * day, 500 if day <= 25 else 180)]
        number = upload(service, "buyer", "t1", rows)["id"]
        path = f"/turbines/t1/imports/{number}"

        act(service, "buyer", "t1", f"imports/{number}/agree")
        service.kill()
        with Database.open(service.db) as database, StagedRows("segments") as staged:
            assert consent(database, "t1", "import", str(number), maker)
            with database.reading() as connection:
                (entry,), plan = imports_of(connection, "t1"), current_plan(connection, "t1")
            stage_proposed_rows(database, entry, staged)
            next(store_import(database, plan, entry, staged))
        service.start()
        eventually(lambda: service.get(path)["state"] == "done", timeout_s=30)
        assert (service.get(path)["new"], ter(service, "t1")) == (180, pytest.approx(0.9))  # (27 + 5 * 0.36) / 32

        act(service, "buyer", "t1", f"imports/{number}/withdraw")
        service.kill()
        with Database.open(service.db) as database:
            assert consent(database, "t1", "import_withdrawal", str(number), maker)
        service.start()
        eventually(lambda: service.get(path)["state"] == "withdrawn", timeout_s=30)
        assert act(service, "maker", "t1", "issued", {}).json()["ter"] == pytest.approx(1)

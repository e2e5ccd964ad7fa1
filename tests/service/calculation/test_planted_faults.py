"""A real service gives the planted faults the results of `analyse`, also from a database that 0.1.0 calculated."""

import csv
import gzip
from datetime import datetime

import pytest

from ingest.plans import load_plan
from stream_calc.analysis import analyse
from stream_calc.times import to_ms
from tests.stream_calc.segments import test_planted_faults as left_out
from tests.stream_calc.standards import test_withheld as withheld
from tests.stream_calc.standards.duration import test_faults as duration
from tests.support import faults
from tests.support.needs import ROOT
from tests.support.results import assert_same_results
from tests.support.service import Service

CASES = {
    name.removeprefix("case_"): case
    for module in (left_out, withheld, duration)
    for name, case in vars(module).items()
    if name.startswith("case_")
}


def test_the_service_and_analyse_agree_on_every_case(tmp_path):
    assert len(CASES) >= 20
    planted = {f"t{number}": (name, *case()) for number, (name, case) in enumerate(CASES.items())}
    paths = {turbine: faults.write_plan(tmp_path, turbine, plan) for turbine, (_, plan, _) in planted.items()}
    with Service(tmp_path, *paths.values()) as service:
        for turbine, (_, _, records) in planted.items():
            body = faults.as_csv(records)
            service.http.post(f"/turbines/{turbine}/imports?source=segments", content=body).raise_for_status()
        for turbine, (name, _, records) in planted.items():
            found = service.calculated(turbine, rows=len(records.time_ms))
            as_of_ms = to_ms(datetime.fromisoformat(found["as_of"]))
            expected = analyse(load_plan(paths[turbine]), [records.rows()].copy, [], as_of_ms).results
            assert_same_results({name: found}, {name: expected.model_dump(mode="json")})


def test_a_test_that_0_1_0_calculated_is_calculated_anew_and_its_iced_days_wait(tmp_path):
    """The file holds days 6 to 14 of the iced case, as 0.1.0 left them, with 959 valid segments and a TER of 1.62."""
    stored = tmp_path / "old.db"
    stored.write_bytes(gzip.decompress((ROOT / "tests/data/calculated/iced-0.1.0.db.gz").read_bytes()))
    with Service(tmp_path, faults.write_plan(tmp_path, "iced", faults.plan_of()), db=f"sqlite:///{stored}") as service:
        found = service.calculated("iced", rows=8 * 144)
        assert found["ter"]["value"] == pytest.approx(1, abs=0.001)
        assert found["segments"]["suspect_h"] == pytest.approx(96, rel=0.15)
        assert service.get("/turbines")["items"][0]["ter"] == pytest.approx(found["ter"]["value"])
        rows = list(csv.DictReader(service.http.get("/turbines/iced/segments.csv").text.splitlines()))
        assert {row["counts_in"] for row in rows if "suspect" in row["reasons"]} == {""}
        assert {row["counts_in"].split(";")[0] for row in rows if row["state"] == "valid"} == {"energy"}

        for entry in found["logbook"]:
            shown = service.get(f"/turbines/iced/logbook/{entry['id']}")
            assert shown["effect"]["with_entry"]["ter"] == pytest.approx(1, abs=0.001)
            service.post(f"/turbines/iced/logbook/{entry['id']}/withdraw", {"author": "Buyer", "reason": "No ice"})
        dismissed = service.calculated("iced")
        assert (dismissed["segments"]["valid"], dismissed["segments"]["suspect_h"]) == (959, 0)

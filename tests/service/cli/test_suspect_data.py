"""`analyse` holds iced days back, says so in its report, and takes the parties' decision from a logbook file."""

import pytest

from tests.stream_calc.segments.test_planted_faults import case_iced_cups
from tests.support import faults
from tests.support.command import analyse_json


def test_iced_days_wait_until_a_logbook_file_decides_them(tmp_path):
    plan, records = case_iced_cups()
    (data := tmp_path / "data.csv").write_bytes(faults.as_csv(records))
    arguments = (faults.write_plan(tmp_path, "t1", plan), f"segments={data}")
    waiting = analyse_json(*arguments, "--report", tmp_path / "report.html")
    assert waiting["segments"]["suspect_h"] == pytest.approx(96, rel=0.15)
    report = (tmp_path / "report.html").read_text()
    for said in ("Pending time, in none of these figures", "Suspect sensor: 95.", "Counts in"):
        assert said in report

    for state in ("agreed", "withdrawn"):
        rows = [f"{each['id']},{each['from']},{each['to']},Decided,{state}" for each in waiting["logbook"]]
        (logbook := tmp_path / "logbook.csv").write_text("\n".join(["id,from,to,reason,state", *rows]))
        counts = analyse_json(*arguments, "--logbook", logbook)["segments"]
        assert (counts["suspect_h"], "logbook" in counts["rejected"]) == (0, state == "agreed")

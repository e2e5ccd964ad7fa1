"""A status of -1 is true only where a Campbell logger wrote it."""

import pytest

from ingest.files.reader import read_rows
from tests.support.decoding import Hearing, plan_with

STAMP = "2026-03-14T10:20:00"
CHANNELS = {"online": "Run", "air_temperature_c": "T"}


def csijson(run):
    return {"head": {"fields": [{"name": "Run"}, {"name": "T"}]}, "data": [{"time": STAMP, "vals": [run, -1]}]}


@pytest.mark.parametrize(
    ("payload", "source", "run"),
    [
        (csijson(-1), {}, 1),
        (csijson(-0.7), {}, 0.7),
        (csijson(-1), {"missing": [-1]}, -1),
        (csijson(-1), {"channels": {"online": {"column": "Run", "slope": -1}}}, -1),
        ({"properties": {"observationNames": ["Run", "T"], "observations": {STAMP: [-1, -1]}}}, {}, 1),
        ({"time": STAMP, "Run": -1, "T": -1}, {}, -1),
    ],
)
def test_in_messages(payload, source, run):
    assert Hearing(**{"channels": CHANNELS} | source).rows(payload) == [(0, {"Run": run, "T": -1})]


@pytest.mark.parametrize(
    ("header", "runs"),
    [
        ('"TOA5","mast","CR6","1","OS","P","1","Sec"\n"TIMESTAMP","Run","T"\n"TS","",""\n"","Smp","Smp"', [1, 0]),
        ("time,Run,T", [-1, 0]),
    ],
)
def test_in_files(tmp_path, header, runs):
    (path := tmp_path / "mast.dat").write_text(f'{header}\n"2026-03-14 10:20:00",-1,-1\n"2026-03-14 10:20:01",0,-1\n')
    plan = plan_with(channels=CHANNELS)
    (rows,) = read_rows(path, plan.sources[0], plan=plan)
    assert (rows.fields["Run"].tolist(), rows.fields["T"].tolist()) == (runs, [-1, -1])

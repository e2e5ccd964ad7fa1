"""A status of -1 is true only where a Campbell logger wrote it."""

import pytest

from tests.support.decoding import Hearing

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

"""The tutorial's commands work, print what it quotes, and lead to the ratio that was planted in its data."""

import json
import re
import zipfile

import pytest

from tests.support.needs import ROOT
from tests.support.tutorial import STEPS, TEXT, Terminal


def test_the_tutorial_leads_to_a_verified_result_with_the_planted_ratio(tmp_path):
    with Terminal(tmp_path) as terminal:
        for commands, quoted in STEPS:
            printed = " ".join(terminal.run(commands).split())
            for excerpt in quoted.split("..."):
                assert " ".join(excerpt.split()) in printed

    assert STEPS[-1][0] == "windwatch verify result-1.zip\n"
    with zipfile.ZipFile(terminal.folder / "result-1.zip") as bundle:
        results = json.loads(bundle.read("results.json"))
    # examples/tutorial/simulate.py plants 0.98, with 5 % of scatter on each of some 800 records.
    assert results["ter"]["value"] == pytest.approx(0.98, abs=0.005)
    assert f"The TER is now {results['ter']['value']:.4f}" in TEXT
    assert results["acceptance"]["verdict"] == "accepted"
    assert [entry["state"] for entry in results["logbook"]] == ["agreed", "agreed"]


def test_the_quoted_lines_are_in_the_tutorials_plan():
    [excerpt] = re.findall(r"```toml\n(.*?)```", TEXT, re.DOTALL)
    assert set(excerpt.splitlines()) <= set((ROOT / "examples/tutorial/plan.toml").read_text().splitlines())

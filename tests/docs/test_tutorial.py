"""The tutorial's commands work, print what it quotes, and lead to the ratio that was planted in its data."""

import json
import zipfile

import pytest

from ingest.plans import load_plan
from service.storage.plans import changes_between
from tests.support.browser import Tab, chromium
from tests.support.needs import ROOT
from tests.support.tutorial import SERVE, STEPS, TEXT, Terminal, fill_in_the_new_test, save_the_new_test


def test_the_tutorial_leads_to_a_verified_result_with_the_planted_ratio(tmp_path):
    with Terminal(tmp_path) as terminal:
        for commands, quoted in STEPS:
            printed = " ".join(terminal.run(commands).split())
            for excerpt in quoted.split("..."):
                assert " ".join(excerpt.split()) in printed
            if commands == SERVE:
                with chromium() as browser, Tab(browser, terminal.service.url) as tab:
                    fill_in_the_new_test(tab)
                    save_the_new_test(tab, terminal.service)

    assert "windwatch verify result-1.zip\n" in dict(STEPS)
    with zipfile.ZipFile(terminal.folder / "result-1.zip") as bundle:
        results = json.loads(bundle.read("results.json"))
    # examples/tutorial/simulate.py plants 0.98, with 5 % of scatter on each of some 800 records.
    assert results["ter"]["value"] == pytest.approx(0.98, abs=0.005)
    assert f"The TER is now {results['ter']['value']:.4f}" in TEXT
    assert results["acceptance"]["verdict"] == "accepted"
    assert [entry["state"] for entry in results["logbook"]] == ["agreed", "agreed"]

    saved, by_hand = (load_plan(path) for path in (terminal.folder / "t1.toml", ROOT / "examples/tutorial/plan.toml"))
    assert [change.key for change in changes_between(saved, by_hand)] == ["test.title"]

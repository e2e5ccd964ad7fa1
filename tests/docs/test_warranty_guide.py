"""The warranty guide's commands work, print what it quotes, and lead to the ratio that was planted in its data."""

import re
import shlex
import shutil

import pytest

from tests.support.command import analyse_json, windwatch_here
from tests.support.needs import ROOT

TEXT = (ROOT / "docs/guides/warranty.md").read_text(encoding="utf-8")
EXAMPLE = ROOT / "examples/warranty"


def test_the_guide_leads_to_the_planted_ratio(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(EXAMPLE, tmp_path / "warranty", ignore=shutil.ignore_patterns("calibration.csv")))
    steps = re.findall(r"```sh\nwindwatch (.*?)```\s*```text\n(.*?)```", TEXT, re.DOTALL)
    assert len(steps) == 4
    for command, quoted in steps:
        printed = " ".join(windwatch_here(*shlex.split(command)).stdout.split())
        for excerpt in quoted.split("..."):
            assert " ".join(excerpt.split()) in printed
    assert analyse_json("plan.toml", "mast.csv")["warranty"]["ratio"] == pytest.approx(0.97, abs=0.003)

    report = (tmp_path / "warranty/warranty.html").read_text(encoding="utf-8")
    for text in ("Warranty: passed.", "Power coefficient", "Certificate of A-1042", "Barn", "no conformity"):
        assert text in report
    assert "Test Energy Ratio" not in report


def test_calibrate_takes_a_plan_that_names_the_table_which_it_is_to_write(tmp_path):
    plan = (EXAMPLE / "calibration.toml").read_text().replace("[site]", '[site]\ncalibration = "new.csv"')
    (tmp_path / "plan.toml").write_text(plan)
    done = windwatch_here("calibrate", tmp_path / "plan.toml", EXAMPLE / "two-masts.csv", "--out", tmp_path / "new.csv")
    assert done.returncode == 0, done.stderr
    assert "Site calibration: 6 sectors." in windwatch_here("check", tmp_path / "plan.toml").stdout


def test_the_quoted_lines_are_in_the_examples_plan():
    excerpts = "".join(re.findall(r"```toml\n(.*?)```", TEXT, re.DOTALL))
    assert set(excerpts.splitlines()) <= set((EXAMPLE / "plan.toml").read_text().splitlines())

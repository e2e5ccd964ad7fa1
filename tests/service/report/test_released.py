"""A bundle that release 0.1.0 issued (see `make_released.py`), and forgeries of it."""

import pytest

from service.report.verification import verify_bundle
from tests.service.report.test_issuing import altered
from tests.support.command import windwatch
from tests.support.needs import ROOT

BUNDLE = ROOT / "tests/data/bundles/0.1.0.zip"


def test_verify_says_that_it_is_whole_what_moves_and_which_release_repeats_it():
    before, done = BUNDLE.read_bytes(), windwatch("verify", BUNDLE)
    assert (done.returncode, done.stderr, BUNDLE.read_bytes()) == (3, "", before)
    assert "Its files are whole" in done.stdout
    assert "aer: issued 0.95, now null" in done.stdout
    assert "verify the bundle with windwatch 0.1.0, build" in done.stdout
    assert "Verified" not in done.stdout
    assert "ter." not in done.stdout


@pytest.mark.parametrize(
    ("name", "old", "new", "fault"),
    [
        ("results.json", b'"value": 0.9', b'"value": 1.9', "but segments.csv sums to 0.9"),
        ("results.json", b'"ter": {', b'"was": {', "it lacks a result"),
        ("segments.csv", b",valid,", b",valid,,", "but segments.csv sums to"),
        ("report.html", b">0.9500<", b">0.9900<", "does not state ter.value"),
        ("report.html", b">100.000 %<", b">90.000 %<", "does not state availability.percent"),
        ("manifest.json", b'"Test lab"', b'"Maker"', "number and author"),
    ],
)
def test_a_forgery_with_mended_hashes_is_found(tmp_path, name, old, new, fault):
    forged = altered(BUNDLE.read_bytes(), tmp_path / "b.zip", name, old, new, mend_hash=True)
    assert fault in " ".join(verify_bundle(forged).faults)


def test_an_altered_reading_is_not_put_down_to_the_method(tmp_path):
    reading = "readings/2025-01-01_1_records.csv"
    done = windwatch("verify", altered(BUNDLE.read_bytes(), tmp_path / "b.zip", reading, b",95.0", b",99.0"))
    assert (done.returncode, "whole" in done.stdout) == (1, False)
    assert f"{reading}: it was altered" in done.stderr

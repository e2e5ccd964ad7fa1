"""Seeded damage to sound files. Each is read or refused with a message; nothing else may happen.

WINDWATCH_FUZZ_ROUNDS lengthens the run.
"""

import gzip
import io
import os
import random
import re
import shutil
import zipfile
from contextlib import suppress

import pytest

from ingest.plans import load_plan
from ingest.setup.check import inspect_file
from ingest.setup.drafting.draft import draft_plan
from stream_calc.errors import InputError
from tests.support.files import plan_with, workbook, write, zipped
from tests.support.needs import ROOT, shared

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ROUNDS = int(os.environ.get("WINDWATCH_FUZZ_ROUNDS", "25"))
PIECES = [
    *(each.encode() for each in ',;\t"\n\r\0#=[]{}.-:/ é²٣'),
    *b"nan 1e999 1e308 -0 99999999999999999999 null true [] {}".split(),
    *b"0000-00-00 2099-12-31 31/12/99 24:00 +99:99 (W) \xff\xfe".split(),
    b"",
]
RUN = (ROOT / "examples/ptc42/run-1.csv").read_bytes()


def damaged(content, seed):
    rng = random.Random(seed)
    for _ in range(rng.choice((1, 1, 2, 5))):
        words = list(re.finditer(rb"[\w.]+|$", content))
        lines = list(re.finditer(rb"[^\n]*\n|$", content))
        at = rng.randrange(len(content) + 1)
        start, end = rng.choice(
            [rng.choice(words).span()] * 4 + [rng.choice(lines).span(), (at, at), (at, at + 1), (at, at + 10**6)]
        )
        content = content[:start] + rng.choice([*PIECES, rng.choice(lines)[0], rng.choice(words)[0]]) + content[end:]
    return content


def read_and_draft(path):
    """How many of the two attempts passed."""
    plan, passed = plan_with(time_zone="Europe/Paris"), 0
    with suppress(InputError):
        passed += bool(inspect_file(path, plan, plan.source()).rows)
    with suppress(InputError):
        draft = write(path.with_name("plan.toml"), draft_plan([path]))
        passed += 1
        plan = load_plan(draft)
        inspect_file(path, plan, plan.source())
    return passed


OWN = {
    "text": RUN,
    "German": re.sub(
        rb"1982-07-01T(\S{5}):00Z", rb"01,07,1982 \1", RUN.replace(b",", b";").replace(b".", b",")
    ).replace(b"01,07,", b"01.07."),
    "gzip": gzip.compress(RUN, mtime=0),
    "zip": zipped({"a.csv": RUN, "b.gz": gzip.compress(RUN, mtime=0)}),
}
PUBLISHED = [
    "constructed/toa5_quoted.dat",
    "constructed/ammonit_meteo40.csv",
    "constructed/greenbyte_turbine_data.csv",
    "real/greenbyte_status_kelmarsh2_sample.csv",
    "real/pcwg_reference_curve.xml",
    "real/iec61400-16_generic-120-3.json",
    "real/iea43_anemometer_calibration_certificate.json",
    "real/iea43_wra_data_model.json",
]


@pytest.mark.parametrize("name", [*OWN, *PUBLISHED])
def test_a_damaged_file(tmp_path, name):
    content = OWN.get(name) or shared(f"formats/{name}").read_bytes()
    assert read_and_draft(write(tmp_path / "data", content))
    for seed in range(ROUNDS):
        read_and_draft(write(tmp_path / "data", damaged(content, seed)))


def test_a_workbook_with_a_damaged_sheet(tmp_path):
    with zipfile.ZipFile(io.BytesIO(workbook(Data=[line.split(",") for line in RUN.decode().splitlines()]))) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    assert read_and_draft(write(tmp_path / "data", zipped(parts)))
    sheet = "xl/worksheets/sheet1.xml"
    for seed in range(ROUNDS // 2):
        read_and_draft(write(tmp_path / "data", zipped(parts | {sheet: damaged(parts[sheet], seed)})))


@pytest.mark.parametrize("name", ["plan.toml", "reference-curve.csv", "wind-adjustment.csv"])
def test_a_damaged_plan_or_table(tmp_path, name):
    folder = shutil.copytree(ROOT / "examples/ptc42", tmp_path / "ptc42")
    content, refused = (folder / name).read_bytes(), 0
    for seed in range(ROUNDS):
        write(folder / name, damaged(content, seed))
        try:
            load_plan(folder / "plan.toml")
        except InputError as error:
            refused += 1
            assert str(folder) in str(error)
    assert refused

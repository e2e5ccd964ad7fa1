"""`windwatch analyse` as a user calls it."""

import csv
import json
import tracemalloc
from tempfile import TemporaryFile

import pytest

from service.report.segments_csv import csv_lines
from stream_calc.analysis import analyse
from stream_calc.rows import Rows
from stream_calc.times import HOUR_MS, to_iso
from tests.support.cases import LATER_MS, NOON_MS, SEGMENT_MS, analysed, entry, plan_of, records, samples
from tests.support.command import windwatch

PLAN = """
[turbine]
id = "t1"
[site]
anemometers = 1
time_zone = "Europe/Paris"
[reference]
power_curve = "curve.csv"
[rules]
min_run_minutes = 0
[[sources]]
name = "mast"
kind = "segments"
[[sources]]
name = "scada"
kind = "segments"
stamp = "end"
channels = { power_kw = "P" }
"""


@pytest.fixture
def folder(tmp_path):
    """The curve gives 500 kW: the TER is 1.2 in the first hour, 0.8 in the second, and 1 in all."""
    stamps = [to_iso(NOON_MS + n * SEGMENT_MS) for n in range(13)]
    mast = [f"{stamp},8,1.225\n" for stamp in stamps[:12]]
    files = {
        "plan.toml": PLAN,
        "curve.csv": "wind_speed_mps,power_kw\n3,0\n13,1000\n",
        "early.csv": "time,wind_speed_1_mps,air_density_kgm3\n" + "".join(mast[:7]),
        "late.csv": "time,wind_speed_1_mps,air_density_kgm3\n" + "".join(mast[5:]),
        "scada.csv": "time,P\n" + "".join(f"{stamp},{600 if n < 6 else 400}\n" for n, stamp in enumerate(stamps[1:])),
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def run(folder, *options):
    return windwatch("analyse", "plan.toml", "late.csv", "early.csv", "scada=scada.csv", *options, cwd=folder)


def test_files_of_several_sources_give_one_readable_summary(folder):
    done = run(folder)
    assert (done.returncode, done.stderr) == (0, "")
    assert "12 valid, 0 pending, 0 rejected" in done.stdout
    assert "Test Energy Ratio (PTC 42): 1.0000" in done.stdout


def test_the_summary_says_what_is_lacking_and_what_an_entry_does(folder):
    (folder / "log.csv").write_text("from,to,reason\n2026-03-14 14:00,2026-03-14 15:00,Crane\n")
    text = windwatch(
        "analyse", "plan.toml", "early.csv", "scada=scada.csv", "--logbook", "log.csv", "--full", cwd=folder
    ).stdout
    assert "5  incomplete: 5 lack wind_speed_1_mps" in text
    assert "with it 1.00 valid hours, TER 1.2000" in text
    assert "without it 1.17 valid hours, TER 1.1429" in text


def test_as_of_gives_the_results_as_they_stood(folder):
    done = run(folder, "--json", "--as-of", "2026-03-14T14:00")
    results = json.loads(done.stdout)
    assert (results["as_of"], results["ter"]["value"]) == ("2026-03-14T13:00:00Z", pytest.approx(1.2))
    assert "do not count yet" in done.stderr


def test_a_logbook_whose_dates_could_be_read_two_ways_is_refused_until_the_order_is_given(folder):
    (folder / "log.csv").write_text("From;To;Reason\n03/04/2026 10:00;03/04/2026 11:00;Crane\n")
    refused = run(folder, "--logbook", "log.csv")
    assert (refused.returncode, refused.stdout) == (1, "")
    assert "log.csv" in refused.stderr
    assert "--date-order" in refused.stderr
    results = json.loads(run(folder, "--logbook", "log.csv", "--date-order", "dmy", "--json").stdout)
    assert [(each["from"], each["state"]) for each in results["logbook"]] == [("2026-04-03T08:00:00Z", "agreed")]


def test_a_row_stamped_2099_spoils_nothing_and_is_mentioned(folder):
    with (folder / "scada.csv").open("a") as file:
        file.write("2099-01-01T00:00:00Z,5\n")
    done = run(folder, "--json")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["segments"] == {
        "valid": 12,
        "pending": 0,
        "pending_h": 0,
        "suspect_h": 0,
        "rejected": {},
    }
    assert "do not count yet" in done.stderr


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        (["--source", "masts"], 2, 'did you mean "mast"'),
        (["absent.csv"], 1, "absent.csv"),
        (["--segments", "late.csv"], 2, "would be overwritten"),
        (["--segments", "out", "--report", "./out"], 2, "Give each its own"),
        (["scada=lost.csv"], 1, "windwatch: lost.csv: there is no such file"),
        (["--segments", "no/such/folder.csv"], 1, "cannot be written"),
        (["--as-of", "yesterday"], 2, "--as-of"),
    ],
)
def test_a_mistake_gets_one_plain_message(folder, options, status, cause):
    done = run(folder, *options)
    assert (done.returncode, done.stdout, cause in done.stderr) == (status, "", True), done.stderr


def test_the_segment_table_keeps_raw_value_and_correction_apart_and_users_text_as_text():
    plan = plan_of(instruments=[{"channel": "wind_speed_1_mps", "slope": 1.02, "offset": 0.1}])
    logbook = [entry(0, 10, reason='=HYPERLINK("x"),\nsaid the sign')]
    segments = analysed(plan, records(2, power_kw=[0, 600]), logbook=logbook).segments
    first, second = csv.DictReader("".join(csv_lines(plan, [segments], logbook)).splitlines())
    assert [first[f"wind_speed_1_mps{part}"] for part in ("_raw", "_correction", "")] == ["8", "0.26", "8.26"]
    assert (first["start"], first["state"], first["reasons"]) == (
        "2026-03-14T12:00:00Z",
        "rejected",
        "logbook;not_online",
    )
    assert first["logbook"] == 'reject: =HYPERLINK("x"), said the sign'
    assert (second["state"], second["measured_kwh"], second["logbook"], second["online"]) == ("pending", "100", "", "")


def test_samples_are_read_once_and_no_more_than_a_window_of_them_is_held():
    hour = samples(3600)

    def peak_bytes(days):
        hours = (Rows("samples", hour.time_ms + n * HOUR_MS, hour.fields) for n in reversed(range(days * 24)))
        with TemporaryFile() as scratch:
            tracemalloc.start()
            results = analyse(plan_of(), lambda: hours, [], LATER_MS, scratch).results
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert results.segments.valid == days * 144
        return peak

    assert peak_bytes(12) < 1.3 * peak_bytes(3)

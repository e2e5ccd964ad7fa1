import csv
import re
from html.parser import HTMLParser

import pytest
from openpyxl import load_workbook

from tests.support.command import windwatch
from tests.support.needs import ROOT, shared

PTC = ROOT / "examples/ptc42"
PRINTED = ROOT / "tests/data/printed/ptc42"
HOSTILE = '=HYPERLINK("x")<script>alert(1)</script>'


class Report(HTMLParser):
    """The tables of a report, as rows of text under their titles."""

    def __init__(self, html):
        super().__init__()
        self.html, self.tables, self.tags, self._open, self._rows = html, {}, set(), None, None
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self._open = tag
        if tag == "tr":
            self._rows.append([])
        elif tag in ("td", "th"):
            self._rows[-1].append("")

    def handle_endtag(self, tag):
        self._open = None

    def handle_data(self, text):
        if self._open == "h3":
            self._rows = self.tables.setdefault(text, [])
        elif self._open in ("td", "th"):
            self._rows[-1][-1] += text

    def table(self, start):
        return next(rows for title, rows in self.tables.items() if title.startswith(start))

    def result(self, name):
        return next(row[1] for row in self.table("Results (") if row[0] == name)


def write_report(folder, plan, *arguments):
    outputs = ("--report", folder / "r.html", "--tables", folder / "t.xlsx", "--segments", folder / "s.csv")
    done = windwatch("analyse", plan, *arguments, *outputs)
    assert done.returncode == 0, done.stderr
    return Report((folder / "r.html").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("report")


@pytest.fixture(scope="module")
def report(folder):
    return write_report(folder, PTC / "plan.toml", PTC / "run-1.csv")


def test_the_sample_run_gives_the_printed_totals(report):
    assert report.result("Test Energy Ratio (TER)") == "1.0761"
    assert report.table("Table 5.6")[-1] == ["Total", "", "3.00", "1,050.1", "1,109.0", "21.0", "1,130.0"]
    assert "1,107.0 kWh (system) and 20.0 kWh (auxiliary)" in report.html


def test_table_5_5_has_the_printed_wind_speeds(report):
    with (PRINTED / "run-1-printed.csv").open() as file:
        printed = [float(row["test_wind_speed_mps"]) for row in csv.DictReader(file)]
    printed[11], printed[15:] = 7.3, [7.1] * 3  # Table 5.5 misprints these as 7.2; they follow from Table 5.2
    heading, *rows, _total = report.table("Table 5.5")
    assert [float(row[heading.index("Test wind, m/s")]) for row in rows] == printed


def test_it_has_every_part_and_form_and_is_preliminary(report):
    assert re.findall(r"<h2>Part (\w+)\.", report.html) == ["I", "II", "III", "IV", "V", "VI"]
    assert all(report.table(f"Table 5.{number}.") for number in range(1, 9))
    assert report.table("Table 5.9.") == []  # one run of light wind gives no AER
    assert "Supply valid data at 6.5 to 22 m/s." in report.result("Annual Energy Ratio (AER)")
    assert "303 m from the rotor, 3.3 diameters" in report.html
    assert "<strong>Preliminary." in report.html


def test_it_fetches_nothing(report):
    assert not report.tags & {"script", "img", "iframe"}
    assert all(link.startswith(("#", "data:")) for link in re.findall(r'(?:href|src)="([^"]*)"', report.html))
    assert "url(" not in report.html


def test_the_workbook_holds_numbers(report, folder):
    sheet = load_workbook(folder / "t.xlsx")["5.6 Test Energy Ratio"]
    total = [cell.value for cell in sheet[sheet.max_row]]
    assert total == pytest.approx(["Total", None, 3, 1050.1, 1109, 21, 1130], abs=0.05)


def test_the_valid_rows_of_the_segment_csv_sum_to_the_reports_ter(tmp_path):
    data = shared("real-data/pcwg-1")
    report = write_report(tmp_path, data / "plan.toml", data / "data.dat.gz")
    with (tmp_path / "s.csv").open() as file:
        valid = [row for row in csv.DictReader(file) if row["state"] == "valid"]
    measured, predicted = (sum(float(row[name]) for row in valid) for name in ("measured_kwh", "predicted_kwh"))
    assert report.result("Test Energy Ratio (TER)") == f"{measured / predicted:.4f}" == "0.9715"
    assert len(report.table("Table 5.6")) == 1 + 143 + 1

    book = load_workbook(tmp_path / "t.xlsx", read_only=True)
    *segments, _total = book["5.7 Bin data"].iter_rows(min_row=4, values_only=True)
    points = [row for row in book["5.8 Test power"].iter_rows(min_row=4, values_only=True) if row]
    assert len(segments) == 3862
    for number, point in enumerate(points, 1):
        assert sum(row[-1] for row in segments if row[3] == number) == pytest.approx(point[5])


def test_users_text_stays_text_and_both_instruments_of_a_swap_are_listed(tmp_path):
    (tmp_path / "plan.toml").write_text(f"""
        turbine.id = "t1"
        test = {{ title = '{HOSTILE}', location = '{HOSTILE}', deviations = "bell \\u0007" }}
        sources = [{{ name = "mast", kind = "segments" }}]
        instruments = [
            {{ channel = "wind_speed_1_mps", serial = "A-1", calibrated = 2025-11-03 }},
            {{ channel = "wind_speed_1_mps", serial = "B-2\\u0007", from = 2026-03-14T12:00:00Z, slope = 1.02 }},
        ]""")
    (tmp_path / "mast.csv").write_text("time,wind_speed_1_mps\n2026-03-14T11:50Z,8\n2026-03-14T12:10Z,8\n")
    report = write_report(tmp_path, tmp_path / "plan.toml", tmp_path / "mast.csv")
    assert "script" not in report.tags
    assert ["Location", HOSTILE] in report.table("General information")
    assert [(row[2][:3], row[3], row[5]) for row in report.table("Instruments")[1:]] == [
        ("A-1", "the start", "none"),
        ("B-2", "2026-03-14 12:00", "1.02 \N{MULTIPLICATION SIGN} raw"),
    ]
    assert report.result("Test Energy Ratio (TER)").startswith("None. ")
    cells = [cell for row in load_workbook(tmp_path / "t.xlsx")["General"] for cell in row if cell.value == HOSTILE]
    assert [cell.data_type for cell in cells] == ["s"]

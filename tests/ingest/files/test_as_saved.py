"""The PTC's run 1, its curve, its adjustments and its plan give the printed result however they are saved."""

import gzip
import re
import shutil
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from ingest.files import read_rows
from ingest.plans import load_plan
from ingest.setup.hints import with_hints
from stream_calc.analysis import analyse
from stream_calc.errors import InputError
from stream_calc.times import to_ms
from tests.support.files import workbook, write, zipped
from tests.support.needs import ROOT

RUN, CURVE, ADJUSTMENT, PLAN = "run-1.csv", "reference-curve.csv", "wind-adjustment.csv", "plan.toml"


def cells(text):
    return [line.split(",") for line in text.splitlines()]


def lines(rows, delimiter=","):
    return "".join(delimiter.join(row) + "\n" for row in rows)


def german(text):
    return text.replace(",", ";").replace(".", ",")


def grouped(text):
    return re.sub(r"(?<=,)(\d)(\d{3})(?=[,\n])", r"\1_\2", text)


def typed(cell):
    if cell.endswith("Z"):
        return datetime.fromisoformat(cell[:-1])
    return float(cell) if re.fullmatch(r"[\d.]+", cell) else cell or None


AS_TEXT = {
    "unchanged": lambda text: text,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-le"),
    "Windows-1252": lambda text: f"# Prüfstand, 20 °C\n{text}".encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "empty lines": lambda text: "\n" + text.replace("\n", "\n\n"),
}
AS_TABLE = AS_TEXT | {
    "tabs": lambda text: text.replace(",", "\t"),
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": german,
    "decimal commas in quotes": lambda text: lines([f'"{c.replace(".", ",")}"' for c in row] for row in cells(text)),
    "thousands commas": lambda text: re.sub(r"(\d)_(\d{3})", r'"\1,\2"', grouped(text)),
    "thousands points": lambda text: re.sub(r"(\d)_(\d{3})", r"\1.\2", german(grouped(text))),
    "thousands spaces": lambda text: re.sub(r"(\d)_(\d{3})", "\\1\u202f\\2", german(grouped(text))),
    "sep line": lambda text: "sep=;\n" + german(text),
    "titles": lambda text: "Performance test,,\nPrepared:,14/03/2026\n,,\n" + text,
    "footer": lambda text: text + ",,\nExported by the site office\n",
    "upper case": str.upper,
    "padded": lambda text: text.replace(",", " , "),
    "empty columns": lambda text: lines(["", *row, "", ""] for row in cells(text)),
    "no trailing cells": lambda text: re.sub(",+\n", "\n", text),
    "remarks": lambda text: lines([*row, "ok" if n else "Remarks"] for n, row in enumerate(cells(text))),
    "columns reversed": lambda text: lines(row[::-1] for row in cells(text)),
    "rows reversed": lambda text: lines([cells(text)[0], *cells(text)[:0:-1]]),
    "header again": lambda text: lines([*cells(text)[:9], cells(text)[0], *cells(text)[9:]]),
    "gzip": lambda text: gzip.compress(text.encode()),
    "zip": lambda text: zipped({"a/table.csv": text, "__MACOSX/._table.csv": "\0\5", "readme.txt": "Run 1\n"}),
    "workbook": lambda text: workbook(Notes=[["Run 1"]], Data=[list(map(typed, row)) for row in cells(text)]),
}
AS_PLAN = AS_TEXT | {
    "keys in upper case": lambda text: re.sub(r"(?m)^(\w+ =|\[+\w+\]+)", lambda key: key[0].upper(), text),
    "choices capitalised": lambda text: text.replace('"pitch"', '"Pitch"').replace('"end"', '"END"'),
    "numbers in quotes": lambda text: re.sub(r"(?m)= ([\d.]+)( |$)", r'= "\1"\2', text),
    "no-break spaces": lambda text: text.replace(" = ", "\xa0=\xa0"),
    "Windows path": lambda text: text.replace('"reference-curve.csv"', "'.\\reference-curve.csv'"),
    "one source, one bracket": lambda text: text.replace("[[sources]]", "[sources]"),
}


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(ROOT / "examples/ptc42", tmp_path / "ptc42")


def resave(path, change):
    write(path, change(path.read_text()))


def outcome(folder):
    plan, said = load_plan(folder / PLAN), []
    blocks = read_rows(folder / RUN, plan.source(), plan=plan, note=said.append)
    rows = list(with_hints(plan, plan.source(), blocks, lambda hint: said.append(hint.text)))
    ter = analyse(plan, lambda: rows, [], to_ms(datetime(2000, 1, 1, tzinfo=UTC))).results.ter
    return ter, int(min(each.time_ms.min() for each in rows)), " ".join(said)


def assert_printed(folder):
    ter, first_ms, _ = outcome(folder)
    assert first_ms == to_ms(datetime(1982, 7, 1, 16, 10, tzinfo=UTC))
    assert (ter.measured_kwh, ter.predicted_kwh) == pytest.approx((1130, 1050.1), abs=0.05)
    assert ter.value == pytest.approx(1.0761, abs=0.00005)


@pytest.mark.parametrize("way", AS_TABLE)
@pytest.mark.parametrize("name", [RUN, CURVE, ADJUSTMENT])
def test_a_table_however_it_is_saved(folder, name, way):
    resave(folder / name, AS_TABLE[way])
    assert_printed(folder)


@pytest.mark.parametrize("way", AS_PLAN)
def test_the_plan_however_it_is_saved(folder, way):
    resave(folder / PLAN, AS_PLAN[way])
    assert_printed(folder)


def respell(folder, spell):
    resave(folder / RUN, lambda text: re.sub(r"\S+Z", lambda old: spell(datetime.fromisoformat(old[0])), text))


@pytest.mark.parametrize(
    "spell",
    [
        lambda at: f"{at:%Y-%m-%d %H:%M}",
        lambda at: f"{at:%Y/%m/%d %H:%M:%S}.000",
        lambda at: f"{at:%d.%m.%Y %H:%M}",
        lambda at: f"{at:%d-%b-%y %H:%M}",
        lambda at: f'"{at:%A, %B %d, %Y %I:%M %p}"',
        lambda at: f"{at:%Y%m%d%H%M}",
        lambda at: f"{at:%Y-%m-%d %H:%M:%S} UTC",
        lambda at: at.astimezone(ZoneInfo("America/Denver")).isoformat(),
        lambda at: f"{at.timestamp():.0f}",
        lambda at: f"{at.timestamp() * 1000:.0f}",
        lambda at: f"{(at - datetime(1899, 12, 30, tzinfo=UTC)) / timedelta(days=1):.5f}",
    ],
)
def test_other_spellings_of_the_time(folder, spell):
    respell(folder, spell)
    assert_printed(folder)


@pytest.mark.parametrize(("pattern", "order"), [("%d/%m/%Y %H:%M", "dmy"), ("%m/%d/%y %I:%M %p", "mdy")])
def test_an_open_date_order_is_refused_until_the_plan_gives_it(folder, pattern, order):
    respell(folder, lambda at: at.strftime(pattern))
    with pytest.raises(InputError, match=r"run-1.csv, line 2.*date_order"):
        outcome(folder)
    resave(folder / PLAN, lambda text: f'{text}date_order = "{order}"\n')
    assert_printed(folder)


UNITS = [
    ("wind_speed_1_mps", "mph", lambda mps: mps / 0.44704),
    ("wind_speed_1_mps", "knots", lambda mps: mps * 3600 / 1852),
    ("wind_speed_1_mps", "km/h", lambda mps: mps * 3.6),
    ("power_kw", "W", lambda kw: kw * 1000),
    ("power_kw", "MW", lambda kw: kw / 1000),
    ("system_energy_kwh", "Wh", lambda kwh: kwh * 1000),
    ("system_energy_kwh", "MWh", lambda kwh: kwh / 1000),
    ("air_temperature_c", "deg F", lambda c: c * 1.8 + 32),
    ("air_temperature_c", "K", lambda c: c + 273.15),
    ("air_pressure_hpa", "Pa", lambda hpa: hpa * 100),
    ("air_pressure_hpa", "kPa", lambda hpa: hpa / 10),
    ("air_pressure_hpa", "inHg", lambda hpa: hpa / 33.863886),
]


def convert(path, column, change, name=None, unit=None):
    names, *rows = cells(path.read_text())
    at = names.index(column)
    for row in rows:
        row[at] = row[at] and repr(change(float(row[at])))
    units = [[unit if each == column else "" for each in names]] if unit else []
    names[at] = name or column
    write(path, lines([names, *units, *rows]))


@pytest.mark.parametrize("place", ["name", "suffix", "row of units", "plan"])
@pytest.mark.parametrize(("channel", "unit", "change"), UNITS)
def test_a_stated_unit_is_converted(folder, channel, unit, change, place):
    stem = channel.rpartition("_")[0]
    name = {"name": f"{stem} ({unit})", "suffix": f"{stem}_{unit.replace(' ', '')}"}.get(place)
    convert(folder / RUN, channel, change, name, unit if place == "row of units" else None)
    if place == "plan":
        mapping = (
            f"{each} = {{ {f'unit = {unit!r}' * (each == channel)} }}\n"
            for each in cells((folder / RUN).read_text())[0][1:]
        )
        resave(folder / PLAN, lambda text: f"{text}[sources.channels]\n{''.join(mapping)}")
    assert_printed(folder)


@pytest.mark.parametrize(("channel", "unit", "change"), UNITS)
def test_a_unit_that_is_not_stated_gets_a_hint(folder, channel, unit, change):
    convert(folder / RUN, channel, change)
    said = outcome(folder)[2]
    assert channel in said and "unit" in said
    assert channel.startswith("wind") or f'unit = "{unit}"' in said


def test_the_clean_run_gets_no_remark(folder):
    assert outcome(folder)[2] == ""


def test_a_curve_in_mph(folder):
    convert(folder / CURVE, "wind_speed_mps", lambda mps: mps / 0.44704, "Wind speed [mph]")
    assert_printed(folder)

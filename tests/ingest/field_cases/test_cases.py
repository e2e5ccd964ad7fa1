"""Small made-up files in the layouts that users bring. Their powers were planted, so the truth is known."""

import json
import shutil
import tomllib
from pathlib import Path

import pytest

from ingest.files.logbook_table import read_logbook
from ingest.plans import load_plan
from ingest.plans.curves import read_curve
from stream_calc.times import to_iso
from tests.support.command import windwatch_here
from tests.support.files import plan_with, read_file
from tests.support.needs import ROOT

FILES = Path(__file__).parent / "files"
ON_THE_CURVE = (18, 3150, 3150)  # 200, 300 ... 1900 kW for ten minutes each


@pytest.fixture
def case(tmp_path, monkeypatch):
    return lambda name: monkeypatch.chdir(shutil.copytree(FILES / name, tmp_path / name))


def analysed(*arguments):
    """The valid segments, the measured and the predicted kWh; and the notes."""
    done = windwatch_here("analyse", *arguments, "--json")
    assert done.returncode == 0, done.stderr
    results = json.loads(done.stdout)
    figures = results["segments"]["valid"], results["ter"]["measured_kwh"], results["ter"]["predicted_kwh"]
    return pytest.approx(figures, abs=0.1), done.stderr


def drafted(*files):
    done = windwatch_here("init", *files)
    assert done.returncode == 0, done.stderr
    Path("draft.toml").write_text(done.stdout, "utf-8")
    return tomllib.loads(done.stdout)


def edit(name, old, new):
    text = Path(name).read_text("utf-8")
    assert old in text
    Path(name).write_text(text.replace(old, new), "utf-8")


@pytest.mark.parametrize(
    ("name", "files", "expected"),
    [
        ("curve-in-watts", "data.csv", ON_THE_CURVE),
        ("curve-normalised", "data.csv", ON_THE_CURVE),
        ("farm-from-midnight", "farm.csv", (8, 1140, 1266.7)),
        ("nrg-explorer-mph", "scada.csv wind=mast.csv", (12, 1705.76, 1705.76)),
        ("power-above-rating", "data.csv", (12, 2000, 2000)),
        ("wasp-wtg-curve", "data.csv", ON_THE_CURVE),
        ("weekday-stamp", "middle.csv", ON_THE_CURVE),
        ("weekday-stamp", "last.csv", ON_THE_CURVE),
        ("weekday-stamp", "german.csv", ON_THE_CURVE),
        ("windcube-end-stamps", "scada.csv wind=lidar.sta", ON_THE_CURVE),
        ("windpro-offset", "scada.csv wind=wind.txt", ON_THE_CURVE),
        ("zephir-zone", "scada.csv wind=lidar.csv", ON_THE_CURVE),
    ],
)
def test_the_planted_energy_is_found(case, name, files, expected):
    case(name)
    assert analysed("plan.toml", *files.split())[0] == expected


@pytest.mark.parametrize(
    ("name", "files"),
    [
        ("curve-in-watts", "data.csv curve.csv"),
        ("hpa-labelled-pa", "data.csv curve.csv"),
        ("wasp-wtg-curve", "data.csv curve.wtg"),
        *(
            ("libreoffice", f"data{end} curve.ods")
            for end in (".ods", ".xlsx", "-en-US.csv", "-de-DE.csv", "-fr-FR.csv")
        ),
    ],
)
def test_a_draft_finds_it_too(case, name, files):
    case(name)
    assert drafted(*files.split())["turbine"]["rated_power_kw"] == 2000
    assert analysed("draft.toml", files.split()[0])[0] == ON_THE_CURVE


@pytest.mark.parametrize("name", sorted(each.name for each in (FILES / "libreoffice").glob("data*")))
def test_files_saved_by_libreoffice_read_alike(case, name):
    """LibreOffice 7.4 saved these in three locales: formulas, a merged title, an error and a hidden sheet."""
    case("libreoffice")
    drafted(name)
    found = read_file(Path(name), load_plan(Path("draft.toml")))
    assert found.times == [f"2026-03-14T{10 + n // 6}:{n % 6}0:00Z" for n in range(18)]
    assert found.channels["power_kw"] == list(range(200, 2000, 100))
    assert found.channels["relative_humidity_percent"] == [80] * 5 + [None] + [80] * 12


@pytest.mark.parametrize("name", ["logbook.ods", "logbook.xlsx", "logbook-en-US.csv", "logbook-de-DE.csv"])
def test_logbooks_saved_by_libreoffice_read_alike(name):
    plan, path = plan_with(channels={"wind_speed_1_mps": "Wind speed"}), FILES / "libreoffice" / name
    entries = read_logbook(path, plan, name=name, author="us", state="agreed", date_order=None, setting="order")
    assert [(*map(to_iso, each.span), each.reason, each.author) for each in entries] == [
        ("2026-03-14T23:20:00Z", "2026-03-14T23:40:00Z", "Icing, both cups", "Jörg"),
        ("2026-03-15T00:00:00Z", "2026-03-15T00:10:00Z", "Work on the mast", "Ann"),
    ]


@pytest.mark.parametrize("name", ["guaranteed.xlsx", "guaranteed-de-DE.csv"])
def test_a_curve_saved_by_libreoffice_is_the_original(name):
    assert read_curve(FILES / "libreoffice" / name) == read_curve(ROOT / "examples/warranty/guaranteed-curve.csv")


def test_chinese_names_are_read_once_they_are_saved_as_advised(case):
    case("gbk-header")
    done = windwatch_here("analyse", "plan.toml", "data.csv")
    assert done.returncode == 1 and "Save the file as UTF-8" in done.stderr
    Path("data.csv").write_text(Path("data.csv").read_text("gbk"), "utf-8")
    drafted("data.csv", "curve.csv")
    assert analysed("plan.toml", "data.csv")[0] == ON_THE_CURVE
    assert analysed("draft.toml", "data.csv")[0] == ON_THE_CURVE


@pytest.mark.parametrize(
    ("name", "logbook", "measured_kwh", "note"),
    [
        ("logbook-blank-end", "logbook.csv", 500 + 900, "until further notice"),
        ("logbook-sensor-column", "cleaning.csv", 900 + 1000, "Dir28m"),
    ],
)
def test_a_cleaning_log(case, name, logbook, measured_kwh, note):
    case(name)
    figures, notes = analysed("plan.toml", "mast.csv", "--logbook", logbook)
    assert figures == (12, measured_kwh, 2000) and note in notes


def test_production_beyond_the_curve_is_named(case):
    case("curve-ends-early")
    figures, notes = analysed("plan.toml", "data.csv")
    assert figures == (6, 2000, 2000) and "cut_out_mps" in notes
    edit("plan.toml", "[turbine]", "[turbine]\ncut_out_mps = 25")
    assert analysed("plan.toml", "data.csv") == ((12, 4000, 4000), "")


def test_a_draft_does_not_take_shares_for_kilowatts(case):
    case("curve-normalised")
    assert "rated_power_kw" not in drafted("data.csv", "curve.csv")["turbine"]
    assert "Set turbine.rated_power_kw" in windwatch_here("analyse", "draft.toml", "data.csv").stderr


def test_a_hint_on_a_mislabelled_column_leads_to_the_result(case):
    case("hpa-labelled-pa")
    notes = windwatch_here("analyse", "plan.toml", "data.csv").stderr
    assert "1012.3" in notes and 'unit = "hPa"' in notes
    edit("plan.toml", '"Pressure (Pa)"', '{ column = "Pressure (Pa)", unit = "hPa" }')
    assert analysed("plan.toml", "data.csv")[0] == ON_THE_CURVE


@pytest.mark.parametrize(
    ("name", "file", "key", "value"),
    [
        ("farm-from-midnight", "farm.csv", "where", {"StationId": "{id}"}),
        ("init-ammonit-stamp", "mast.csv", "stamp", "start"),
        ("windcube-end-stamps", "lidar.sta", "stamp", "end"),
        ("windpro-offset", "wind.txt", "time_zone", "UTC+01:00"),
        ("zephir-zone", "lidar.csv", "time_zone", "UTC+01:00"),
    ],
)
def test_a_drafted_source(case, name, file, key, value):
    case(name)
    assert drafted(file)["sources"][0][key] == value


@pytest.mark.parametrize(
    ("name", "file", "first_row"),
    [
        ("init-heights-as-twins", "mast.csv", {"wind_direction_deg": 250}),
        ("init-lidar-ground-station", "lidar.csv", {"wind_direction_deg": 250, "relative_humidity_percent": 80}),
        ("init-rain-as-cup", "mast.txt", {"wind_speed_1_mps_sd": 0.4}),
        ("init-repeated-names", "weather.csv", {"air_temperature_c": 7.65, "air_pressure_hpa": 990}),
        ("windcube-end-stamps", "lidar.sta", {"wind_speed_1_mps_sd": 0.4, "air_temperature_c": 8}),
        ("windpro-offset", "wind.txt", {"wind_direction_deg": 250}),
        ("nrg-explorer-mph", "mast.csv", {"wind_speed_1_mps": 4.4704, "wind_speed_1_mps_sd": 0.44704}),
    ],
)
def test_a_draft_takes_the_one_highest_wind(case, name, file, first_row):
    case(name)
    assert drafted(file)["site"]["anemometers"] == 1
    found = read_file(Path(file), load_plan(Path("draft.toml")))
    assert {key: each[0] for key, each in found.channels.items()}.items() >= (
        {"wind_speed_1_mps": 4} | first_row
    ).items()


def test_an_alarm_log_is_not_drafted_as_averages(case):
    case("init-event-list")
    done = windwatch_here("init", "alarms.csv")
    assert (done.returncode, done.stdout) == (1, "")
    assert "list of events" in done.stderr and '"Timestamp start"' in done.stderr


@pytest.mark.parametrize(
    ("name", "channel", "value"),
    [("task43-sonic", "wind_speed_1_mps", 8.13), ("task43-vane", "wind_direction_deg", 270)],
)
def test_a_mast_descriptions_calibrations(case, name, channel, value):
    case(name)
    drafted("data.csv", "mast.json")
    assert read_file(Path("data.csv"), load_plan(Path("draft.toml"))).channels[channel][0] == value

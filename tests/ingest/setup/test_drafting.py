"""`init` drafts a plan that loads and reads its file, and `check` says how."""

import json
import tomllib
from datetime import UTC, datetime

import pytest

from ingest.plans import load_plan
from ingest.setup.check import inspect_file
from ingest.setup.drafting.draft import draft_plan
from stream_calc.errors import InputError
from tests.support.command import windwatch
from tests.support.files import read_file, write
from tests.support.needs import ROOT, shared

MAST, CERTIFICATE = (
    "formats/real/iea43_wra_data_model.json",
    "formats/real/iea43_anemometer_calibration_certificate.json",
)


@pytest.fixture
def drafted(tmp_path):
    return lambda *paths: load_plan(write(tmp_path / "plan.toml", draft_plan(paths)))


def columns(plan):
    return {name: each.column for name, each in plan.source().channels.items()}


def test_init_on_pcwg_1_gives_a_plan_that_check_accepts(tmp_path):
    data = shared("real-data/pcwg-1/data.dat.gz")
    draft = windwatch("init", data)
    assert draft.returncode == 0 and "GUESS" in draft.stdout
    source = tomllib.loads(draft.stdout)["sources"][0]
    assert (source["kind"], source["date_order"], source["missing"]) == ("segments", "dmy", [-99.99])
    assert source["channels"]["power_kw"] == "Turbine Power"
    checked = windwatch("check", write(tmp_path / "plan.toml", draft.stdout), data)
    assert (checked.returncode, checked.stderr) == (0, "")
    assert "Rows: 10,652 from 2011-10-07T12:50:00Z" in checked.stdout and "gaps: 817" in checked.stdout
    assert "3,519" in next(line for line in checked.stdout.splitlines() if "Turbine Power" in line)
    assert "Hint" not in checked.stdout


def test_check_fails_where_a_channel_gets_no_value(tmp_path):
    plan = (
        '[turbine]\nid = "t"\n[[sources]]\nname = "a"\n[sources.channels]\nair_pressure_hpa = "Drück"\npower_kw = "P"'
    )
    data = write(tmp_path / "data.csv", "time,Drück,P\n2026-03-14 10:20:00,99800,5\n")
    checked = windwatch("check", write(tmp_path / "plan.toml", plan), data, PYTHONIOENCODING="ascii")
    assert checked.returncode == 1 and "no usable value for air_pressure_hpa" in checked.stderr
    assert 'set its unit = "Pa"' in checked.stdout and "site.anemometers = 1" in checked.stdout


def test_check_of_a_plan_alone(tmp_path):
    checked = windwatch("check", ROOT / "examples/ptc42/plan.toml")
    assert checked.returncode == 0 and "33 points, 6.2 to 22 m/s, up to 2500 kW" in checked.stdout
    refused = windwatch("check", write(tmp_path / "plan.toml", "[turbine]\nid = 't'\nrated_power = 5"))
    assert refused.returncode == 1 and "line 3" in refused.stderr


@pytest.mark.parametrize("folder", ["formats/real", "formats/constructed"])
def test_every_sample_file_gives_a_plan_that_reads_it(drafted, folder):
    paths = [path for path in sorted(shared(folder).iterdir()) if not path.name.startswith(("sparkplug", "mqtt"))]
    assert len(paths) >= 3
    for path in paths:
        plan = drafted(path)
        if "curve" in path.name or "61400" in path.name:
            assert plan.reference.power_curve, path
        elif "iea43" in path.name:
            assert plan.instruments, path
        else:
            found = inspect_file(path, plan, plan.source())
            assert found.notes == [] and found.channels.keys() == columns(plan).keys(), path
            assert all(each.usable.count for each in found.channels.values()), path


@pytest.mark.parametrize("name", ["twin-cup-mast", "la-haute-borne", "pcwg-4"])
def test_the_guesses_agree_with_the_published_plan(drafted, name):
    plan, published = (
        drafted(*shared(f"real-data/{name}").glob("*.gz")),
        load_plan(shared(f"real-data/{name}/plan.toml")),
    )
    assert columns(plan).items() >= columns(published).items()
    assert plan.site.anemometers == published.site.anemometers
    assert plan.segment_offset_ms == published.segment_offset_ms


def test_a_file_of_two_turbines_gets_a_where(drafted):
    assert drafted(shared("real-data/hill-of-towie/2024-07.csv.gz")).source().where == {"StationId": "2304510"}


@pytest.mark.parametrize(
    "names",
    [
        "Velocidad viento;Dirección viento;Potencia activa;Presión",
        "Velocità vento;Direzione vento;Potenza;Pressione",
        "Wind Ø;Windrichtung Ø;Leistung Ø;Luftdruck Ø",
        "WMET.HorWdSpd;WMET.HorWdDir;WTUR.W;WMET.EnvPres",
    ],
)
def test_other_names_and_a_power_in_watts(drafted, tmp_path, names):
    path = write(tmp_path / "data.csv", f"time;{names}\n2026-03-14 10:20;8,2;270;940000;998\n")
    assert read_file(path, drafted(path)).channels == {
        "wind_speed_1_mps": [8.2],
        "wind_direction_deg": [270],
        "power_kw": [940],
        "air_pressure_hpa": [998],
    }


def test_names_in_german_and_units_by_their_values(drafted, tmp_path):
    text = (
        "Zeit;Windgeschwindigkeit;Windrichtung;Leistung [kW];Blindleistung;Luftdruck;Getriebe Temperatur;Temperatur\n"
    )
    text += "".join(f"14.03.2026 10:20:0{n};8,{n};27{n};94{n};1{n};9980{n};6{n};28{n},5\n" for n in (0, 2, 4))
    path = write(tmp_path / 'Anlage "7".csv', text)
    plan = drafted(path)
    assert (plan.turbine.id, plan.source().kind, plan.source().sample_seconds) == ("anlage-7", "samples", 2)
    assert {name: values[0] for name, values in read_file(path, plan).channels.items()} == {
        "wind_speed_1_mps": 8,
        "wind_direction_deg": 270,
        "power_kw": 940,
        "reactive_power_kvar": 10,
        "air_pressure_hpa": 998,
        "air_temperature_c": 7.35,
    }


def test_what_a_file_leaves_open_is_a_marked_guess(tmp_path):
    text = (
        "Time zone: Mountain\nsent,logged,P\n03/04/2026 10:20,03/04/2026 10:19,5\n03/05/2026 10:30,03/05/2026 10:29,9\n"
    )
    lines = draft_plan([write(tmp_path / "data.csv", text)]).splitlines()
    for start in ('date_order = "mdy"', 'time_column = "sent"', 'time_zone = "UTC"'):
        assert "GUESS" in next(line for line in lines if line.startswith(start))


def test_an_iec_curve_describes_the_turbine(drafted):
    turbine = drafted(shared("formats/real/iec61400-16_generic-120-3.json")).turbine
    assert (turbine.rated_power_kw, turbine.cut_in_mps, turbine.cut_out_mps, turbine.rotor_diameter_m) == (
        3450,
        3,
        25,
        120,
    )


def test_a_mast_description_gives_columns_clock_and_corrections(drafted, tmp_path):
    rows = "".join(f"2020-04-{day} 10:{minute}0,8,8,5\n" for day in (14, 19) for minute in (0, 1))
    data = write(tmp_path / "data.csv", "Timestamp,CH1Avg,CH2Avg,CH3Avg\n" + rows)
    plan = drafted(data, shared(MAST))
    found = read_file(data, plan)
    assert found.times[0] == "2020-04-14T15:00:00Z"
    # From the 15th the logger added 0.2491 where the calibration says 0.2419.
    assert found.channels == {"wind_speed_1_mps": [8, 8, 7.9928, 7.9928], "wind_speed_2_mps": [8] * 4}
    swap = plan.instruments[-1]
    assert (swap.serial, swap.from_) == ("09183023", datetime(2020, 4, 18, 5, tzinfo=UTC))


def test_a_certificate_scales_a_signal_but_never_a_speed(drafted, tmp_path):
    [alone] = drafted(shared(CERTIFICATE)).instruments
    assert (alone.slope, alone.offset, alone.serial) == (0.04587, 0.24453, "Example Serial Number")
    [beside_speeds] = drafted(shared("formats/constructed/toa5_quoted.dat"), shared(CERTIFICATE)).instruments
    assert (beside_speeds.correction, beside_speeds.calibrated.year) == ((1, 0), 2021)
    signal = write(tmp_path / "data.csv", "time,Cup (Hz)\n2026-03-14 10:20:00,127.6\n2026-03-14 10:20:01,127.6\n")
    found = read_file(signal, drafted(signal, shared(CERTIFICATE)))
    assert found.channels["wind_speed_1_mps"][0] == pytest.approx(6.088 + 0.01, abs=0.001)  # its second point


def test_a_certificate_finds_its_cup_by_serial_number(drafted, tmp_path):
    document = json.loads(shared(CERTIFICATE).read_text())
    document["test_item"]["serial_number"] = "09183023"
    plan = drafted(write(tmp_path / "cup.json", json.dumps(document)), shared(MAST))
    [cup] = [each for each in plan.instruments if each.accuracy]
    assert (cup.channel, cup.serial) == ("wind_speed_2_mps", "09183023")
    assert cup.slope == pytest.approx(0.04587 / 0.04575)  # the certificate's slope over the logger's


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("{", "not valid JSON"),
        ("{}", "neither"),
        ('{"measurement_location": [{}]}', "schema"),
        ("hello", "column names"),
    ],
)
def test_a_file_that_tells_nothing_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        draft_plan([write(tmp_path / "file", text)])

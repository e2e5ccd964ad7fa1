"""Reference curves in each of their formats."""

import json

import pytest

from ingest.plans import load_plan
from ingest.plans.curves import read_curve
from stream_calc.errors import InputError
from tests.support.files import write
from tests.support.needs import shared


def test_the_pcwg_curve_equals_its_copy_as_csv():
    curve = read_curve(shared("formats/real/pcwg_reference_curve.xml"))
    assert curve[:2] == (read_curve(shared("real-data/pcwg-1/reference-curve.csv")).table, 1.225)
    assert len(curve.table.speeds_mps) == 23


@pytest.mark.parametrize(
    ("name", "first", "density"),
    [
        ("nrel_curve_BergeyExcel10_8.9kW_7.csv", (0.5, -0.012), None),
        ("nrel_curve_Skystream3.7_2.1kW_3.7.csv", (0.56, -0.018), None),
        ("iec61400-16_generic-120-3.json", (3, 22), 1.225),
    ],
)
def test_a_published_curve(name, first, density):
    table, stated, *_ = read_curve(shared(f"formats/real/{name}"))
    assert (table.speeds_mps[0], *table.power_kw[0], stated) == (*first, density)


@pytest.mark.parametrize(
    ("text", "density"),
    [
        ("4,100\n5,250\n6,450\n", None),
        ("v [m/s];P [W];Ct [-]\n4;100000;0,8\n5;250000;0,8\n6;450000;0,7\n", None),
        ("Wind,Cp,Power\nm/s,-,MW\n4,0.3,0.1\n5,0.4,0.25\n6,0.4,0.45\n", None),
        ("Power curve in W\nspeed,output\n4,100000\n5,250000\n6,450000\n", None),
        ("Air density,1.15\nRated power,450\nspeed,power\n4,100\n5,250\n6,450\n", 1.15),
        ("speed,1.15\n4,100\n5,250\n6,450\nSource: the maker, 2026\n", 1.15),
        ("Bin,Wind speed (m/s),Power (kW)\n1,4,100\n2,5,250\n3,6,450\n", None),
        ("Nr;Wiatr;Moc\n-;m/s;kW\n1;4;100\n2;5;250\n3;6;450\n", None),
        ("Speeds in km/h\nv,Power (MW) net\n14.4,0.1\n18,0.25\n21.6,0.45\n", None),
        ("Rated power [MW],0.45\nspeed,power\n4,100\n5,250\n6,450\n", None),
        ("speed,Power GE 1.5sle\n4,100\n5,250\n6,450\n", None),
        ("speed,Power 1.15\n4,100\n5,250\n6,450\n", 1.15),
        ("Luftdichte [kg/m3];1,15\nv;P\n4;100\n5;250\n6;450\n", 1.15),
        ("speed,power\n4,100\n5,250\n6,450\nValid for 1.15 kg/m3\n", 1.15),
        ("speed,power\n4,100\n5,250\n6,450\nCorrect it for a density from 0.95 to 1.3 kg/m3\n", None),
        ("speed,power,density\n4,100,1.15\n5,250,1.15\n6,450,1.15\n", 1.15),
    ],
)
def test_layouts_of_one_curve(tmp_path, text, density):
    table, stated, *_ = read_curve(write(tmp_path / "curve.csv", text))
    assert (table.speeds_mps, table.power_kw, stated) == ((4, 5, 6), ((100,), (250,), (450,)), density)


@pytest.mark.parametrize("rows", ["8\t450\n12\t2.000", "8;450\n12;2,000"])
def test_a_coarse_curve_with_thousands_marks(tmp_path, rows):
    assert read_curve(write(tmp_path / "curve.csv", rows)).table.power_kw == ((450,), (2000,))


@pytest.mark.parametrize("text", ["Nr;Wiatr;Moc [kW]\n1;4;100\n2;5;250\n", "Moc [kW];Wiatr\n1;4\n3;5\n"])
def test_a_first_column_of_something_else_is_not_taken_for_the_speed(tmp_path, text):
    with pytest.raises(InputError, match="line 1: no column is named as the wind speed"):
        read_curve(write(tmp_path / "curve.csv", text))


def iec(power, **more):
    parameters = [{"label": "wind-speed", "axis": 1, "values": [4, 5, 6]}, {"axis": 0, "values": [1.2, 1.1]} | more]
    modes = [{"label": "quiet"}, {"label": "full", "parameters": parameters, "power": power}]
    return json.dumps({"power_curves": {"default_operating_mode_label": "full", "operating_modes": modes}})


WATTS = [[120e3, 240e3, 480e3], [110e3, 220e3, 440e3]]


@pytest.mark.parametrize(
    "text",
    [
        iec(WATTS, label="air-density"),
        "Wind speed,Air density (kg/m3)\n,1.2,1.1\n4,120,110\n5,240,220\n6,480,440\n",
        "Wind at 80 m;P at 1,2 kg/m³ (kW);P at 1,1 kg/m³ (kW)\n4;120;110\n5;240;220\n6;480;440\n",
    ],
)
def test_a_column_for_each_density(tmp_path, text):
    table = read_curve(write(tmp_path / "curve", text)).table
    assert (table.densities_kgm3, table.power_kw) == ((1.1, 1.2), ((110, 120), (220, 240), (440, 480)))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("speed,power\nabout 3,0\n4,100\n5,250\n", "line 2"),
        ("speed,power\n#REF!,0\n4,100\n5,250\n", "line 2"),
        ("speed,power\n3,0\n4,100\nover 5,250\n", "line 4"),
        ("speed,power\n3,0\n4,\n5,250\n", "line 3"),
        ("speed,power\n3,0\n5,100\n4,250\n6,300\n", "must rise"),
        ("speed,1.1,n/a\n3,0,0\n4,100,110\n", "its own density"),
        ("speed,mode 0,mode 1\n3,0,0\n4,100,90\n", "one power column"),
        ("speed,power\n10,0\n90,100\n", "Name their unit"),
        ("speed,power\n3,0\n4,2\n", 'like "power (MW)"'),
        ("speed,power\n3,0\n4,1\n", "shares of the rating"),
        ("speed,power (kW)\n3,0\n4,2000000\n", 'like "power (W)"'),
        ("Density: 1.1\nspeed,power\n3,0\n4,2000\n", "curve_density_kgm3 differs"),
        (iec(WATTS, label="turbulence-intensity"), "depends on turbulence-intensity"),
        ('{"turbine": {}}', "lacks 'power_curves'"),
        ('<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "document type"),
        ("<PowerCurve><Name>", "not a PCWG power curve"),
    ],
)
def test_a_curve_that_could_be_misread_is_refused(tmp_path, text, words):
    write(tmp_path / "curve.csv", text)
    plan = (
        '[turbine]\nid = "t"\nrated_power_kw = 2000\n[reference]\npower_curve = "curve.csv"\ncurve_density_kgm3 = 1.2'
    )
    with pytest.raises(InputError, match=r"curve\.csv") as caught:
        load_plan(write(tmp_path / "plan.toml", plan))
    assert words in str(caught.value)

"""A plan's layout and its calibration table."""

import numpy as np
import pytest

from ingest.plans import load_plan
from stream_calc.errors import InputError
from stream_calc.plan import Plan
from stream_calc.plan.sectors import invalid_sectors_deg, wakes
from stream_calc.segments.conditions import in_arcs
from tests.support.needs import shared

LAYOUT = """name,kind,latitude,longitude,rotor_diameter_m,height_m,width_m
T1,turbine,0,0,100,,
T2,turbine,0,0.0045,100,,
Barn,,-0.0009,0,,10,40
Mast,mast,0.00226,0,,,
"""


def load(folder, table, key="layout", turbine='id = "t1"', site=""):
    (folder / "table.csv").write_text(table)
    (folder / "plan.toml").write_text(f'[turbine]\n{turbine}\n[site]\n{key} = "table.csv"\n{site}')
    return load_plan(folder / "plan.toml")


@pytest.mark.parametrize("name", ["R80711", "R80721", "R80736", "R80790"])
def test_la_haute_bornes_waked_degrees_are_wind_ups(tmp_path, name):
    plan = load(tmp_path, shared("iec/farm/assets.csv").read_text(), turbine=f'id = "{name}"')
    expected = set()
    for line in shared("iec/sectors/la-haute-borne-waked.csv").read_text().splitlines():
        turbine, first, last, *_ = line.split(",")
        if turbine == name:
            expected |= {(int(first) + step) % 360 for step in range((int(last) - int(first)) % 360 + 1)}
    assert set(np.flatnonzero(in_arcs(np.arange(360.0), invalid_sectors_deg(plan)))) == expected


def test_wakes_are_seen_from_the_turbine_and_from_the_mast(tmp_path):
    plan = load(tmp_path, LAYOUT)
    assert (plan.site.mast_distance_m, plan.site.mast_bearing_deg) == pytest.approx((250, 0), abs=0.2)
    found = {(each.structure.name, each.seen_from): round(each.sector.bearing_deg) for each in wakes(plan)}
    # The barn is like a rotor of 16 m, and the mast is 22 of those away.
    assert found == {("T2", "turbine"): 90, ("Barn", "turbine"): 180, ("t1", "mast"): 180, ("T2", "mast"): 117}
    assert Plan.model_validate_json(plan.model_dump_json()) == plan


def test_a_layout_may_have_a_row_of_units(tmp_path):
    with_units = load(tmp_path, LAYOUT.replace("\n", "\n-,-,deg,deg,m,m,m\n", 1))
    assert with_units == load(tmp_path, LAYOUT)


@pytest.mark.parametrize("kind", ["Met tower", "met_mast", "SoDAR"])
def test_a_mast_with_its_size_is_no_obstacle(tmp_path, kind):
    plan = load(tmp_path, LAYOUT.replace("mast,0.00226,0,,,", f"{kind},0.00226,0,,80,1"))
    assert plan.site.mast_distance_m == pytest.approx(250, abs=0.2)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("T3,turbine,9.003,54,90,,", "order of latitude and longitude"),
        ("M,mast,-54.002,9,,,", "Check the signs"),
        ("T3,turbine,54.0001,9,90,,", "T1 and T3 stand in one place"),
        ("Barn,obstacle,54.00,9.00,,10,40", "T1 and Barn stand in one place"),
        ("Mast 1,,54.002,9,,80,1", 'the kind "mast"'),
    ],
)
def test_a_slip_that_would_lose_a_wake_is_refused(tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        load(
            tmp_path,
            f"{LAYOUT.splitlines()[0]}\nT1,turbine,54,9,90,,\nT2,turbine,54.01,9.01,90,,\nFar,turbine,50,7,90,,\n{row}\n",
        )


def test_a_row_under_the_rotor_is_the_turbine_itself(tmp_path):
    plan = load(tmp_path, LAYOUT, turbine='id = "a"\nlatitude_deg = 0.0001\nlongitude_deg = 0\nrotor_diameter_m = 100')
    assert "T1" not in {each.structure.name for each in wakes(plan)}


@pytest.mark.parametrize(
    ("table", "turbine", "message"),
    [
        (LAYOUT, 'id = "t9"', "no row named t9"),
        (LAYOUT, 'id = "t1"\nlatitude_deg = 1\nlongitude_deg = 0', "T1 is not a turbine at"),
        (LAYOUT + "M2,mast,0.003,0,,,\n", 'id = "t1"', "2 masts"),
        (LAYOUT + "T3,turbine,0.003,0,,,\n", 'id = "t1"', "line 6: a turbine needs rotor_diameter_m"),
        (LAYOUT + "T3,turbine,98,0,80,,\n", 'id = "t1"', "line 6: latitude_deg"),
        (LAYOUT + "t2,turbine,0.1,0,80,,\n", 'id = "t1"', 'two rows are named "t2"'),
        (LAYOUT.replace("\n", "\ntext,text,WGS84,WGS84,m,m,m\n", 1), 'id = "t1"', "line 2: this row's units are not"),
        ("name,easting,northing,diameter\nT1,500000,5400000,80\n", 'id = "t1"', "WGS84"),
    ],
)
def test_a_bad_layout_is_refused_with_its_cause(tmp_path, table, turbine, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, table, turbine=turbine)


def test_only_the_complete_sectors_of_a_calibration_are_used(tmp_path):
    plan = load(tmp_path, shared("iec/calibration/pcwg-1-regression.csv").read_text(), "calibration")
    assert [each.sector_deg for each in plan.site.calibration.sectors] == [*range(140, 210, 10), *range(270, 330, 10)]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("sector_deg,slope\n0,1.01\n30,1.02\n60,1.0\n", "width_deg"),
        ("sector_deg,slope\n0,1.01\n360,1.02\n", "overlap"),
        ("sector_deg,factor\n0,101\n10,102\n", "line 2: slope"),
        ("sector_deg,slope,complete\n0,1.01,false\n10,1.02,false\n", "no sector is complete"),
    ],
)
def test_a_bad_calibration_is_refused_with_its_cause(tmp_path, table, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, table, "calibration")


@pytest.mark.parametrize(
    "names", [("1", "2", "Barn"), ("Barn", "1", "2"), ("T1", "Total", "WTG 3"), ("1", "Barn", "Shed")], ids="-".join
)
def test_no_row_of_a_layout_is_taken_for_a_title_or_a_total(tmp_path, names):
    positions = ("54,9", "54.004,9.002", "53.996,9.012")
    rows = "".join(f"{name},{position},90\n" for name, position in zip(names, positions, strict=True))
    structures = load(tmp_path, "name,lat,lon,diameter\n" + rows, turbine=f'id = "{names[0]}"').site.layout.structures
    assert [(each.name, each.latitude_deg) for each in structures] == list(
        zip(names, (54, 54.004, 53.996), strict=True)
    )


def test_factors_with_three_decimals_are_not_thousands(tmp_path):
    plan = load(tmp_path, "sector_deg,factor\n0,1.012\n10,1\n20,1.008\n", "calibration")
    assert [each.slope for each in plan.site.calibration.sectors] == [1.012, 1, 1.008]


def test_one_standard_needs_no_brackets(tmp_path):
    assert load(tmp_path, LAYOUT, site='[test]\nstandards = "IEC"').test.standards == ("iec",)


def test_sizes_may_have_their_unit_and_the_table_a_total(tmp_path):
    typed = LAYOUT.replace(",100,", ",100 m,") + "Total,,,,200 m,10,40\n"
    assert load(tmp_path, typed).site.layout == load(tmp_path, LAYOUT).site.layout

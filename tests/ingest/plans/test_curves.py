"""Reference curves in other programs' formats, and in other units."""

import pytest

from ingest.plans import load_plan
from stream_calc.errors import InputError
from tests.support.files import workbook, write


@pytest.fixture
def load(tmp_path):
    def plan(curve, turbine="rated_power_kw = 2000"):
        write(tmp_path / "curve", curve)
        return load_plan(
            write(tmp_path / "plan.toml", f'[turbine]\nid = "t"\n{turbine}\n[reference]\npower_curve = "curve"')
        )

    return plan


def wtg(*tables):
    text = '<?xml version="1.0" encoding="UTF-8"?>\n<WindTurbineGenerator RotorDiameter="90">'
    for density, points in tables:
        rows = "".join(f'<DataPoint WindSpeed="{speed}" PowerOutput="{power}"/>' for speed, power in points.items())
        text += f'<PerformanceTable AirDensity="{density}"><StartStopStrategy HighSpeedCutOut="22"/>'
        text += f"<DataTable>{rows}</DataTable></PerformanceTable>"
    return text + "</WindTurbineGenerator>"


WATTS = {3: 0, 8: 1e6, 13: 2e6}


@pytest.mark.parametrize(
    "text",
    [
        "v,P\n3,0\n8,1000000\n13,2000000\n",
        "v;Leistung [%]\n3;0\n8;50\n13;100\n",
        "v,Power (% of rated)\n3,0\n8,50\n13,100\n",
        "v,P/Pn\n3,0\n8,0.5\n13,1\n",
        "v,Power,Ct\nm/s,-,-\n3,0,0.8\n8,0.5,0.7\n13,1,0.3\n",
        "v,Power (p.u.),Power (kW)\n3,0,0\n8,0.5,1000\n13,1,2000\n",
        "Power unit: MW\nv,P\n3,0\n8,1\n13,2\n",
        "Type 90\nWind speed (m/s);3;8;13\nPower (MW);0;1,0;2,0\nCt;0,8;0,7;0,3\n",
        wtg((1.225, WATTS)),
        "km/h,MW\n10.8,0\n28.8,1\n46.8,2\n",
        "All speeds are km/h\nv,P\n10.8,0\n28.8,1000\n46.8,2000\n",
        "v,P\n3,0%\n8,50%\n13,100%\n",
        "v,m/s,3,8,13\nP,MW,0,1,2\n",
        "turbine_type,3,8,13\nE-82,0,1000000,2000000\n",
        "Bin centre (m/s),Mean wind speed (m/s),Power\n3.2,3,0\n8.2,8,1000\n13.2,13,2000\n",
        "Wind at 10 m,Wind at hub height,Power\n2,3,0\n6,8,1000\n9,13,2000\n",
        "v (mph),v (m/s),Power\n7,3,0\n18,8,1000\n29,13,2000\n",
        "v,Aerodynamic power (kW),Electrical\n3,0,0\n8,1060,1000\n13,2120,2000\n",
    ],
)
def test_one_curve_in_many_forms(load, text):
    curve = load(text).reference.power_curve
    assert (curve.speeds_mps, curve.power_kw) == ((3, 8, 13), ((0,), (1000,), (2000,)))


def test_a_farms_curve_in_kilowatts_is_not_taken_for_watts(load):
    assert load("v,P\n3,0\n13,60000\n", "rated_power_kw = 60000").reference.power_curve.power_kw[1] == (60000,)


def test_a_wtg_file_gives_densities_and_the_cut_out(load):
    text = wtg((1.225, WATTS), (1.1, {3: 0, 13: 1.8e6}))
    plan = load(text)
    assert (plan.reference.power_curve.densities_kgm3, plan.turbine.cut_out_mps) == ((1.1, 1.225), 22)
    assert plan.reference.power_curve.power_kw[1] == (900, 1000)
    assert load(text, "cut_out_mps = 20").turbine.cut_out_mps == 20
    assert load(wtg((1.1, WATTS))).reference.curve_density_kgm3 == 1.1


def test_a_pow_file(load):
    lines = ["Type 90", 90, 0, 6, 3, 0, 0, 50, 800, 2000, 2000, 0, 0, "From the brochure"]
    plan = load("".join(f'"{each}"\r\n' for each in lines))
    assert plan.reference.power_curve.power_kw == ((0,), (0,), (50,), (800,), (2000,), (2000,))
    assert (plan.reference.power_curve.speeds_mps[-1], plan.turbine.cut_out_mps) == (6, 6)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (wtg((1.225, WATTS), (1.225, WATTS)), "several tables for one air density"),
        (wtg((1.225, WATTS), (1.1, {4: 0, 13: 1e6})), "different wind speeds"),
        (wtg(), "lacks a PerformanceTable"),
        (wtg((1.225, {3: "x"})), "not a WAsP power curve"),
    ],
    ids=range(4),
)
def test_what_is_unclear_is_refused(load, text, words):
    with pytest.raises(InputError, match=words):
        load(text)


def test_an_oversized_plan_is_told_the_limit(load):
    with pytest.raises(InputError, match="limit of 1 MB"):
        load("", "#" * 2**20)


POINTS = "3,0\n8,1000\n13,2000\n"


@pytest.mark.parametrize(
    "head",
    [
        "v,P\n,1.15 kg/m3",
        "v,2000 kW at 1.15 kg/m3",
        "Air density: 1150 g/m3\nv,P",
        "Reference air density of the 1.5 MW turbine at 100 m: 1.15\nv,P",
        "Model,Air density,Rotor\nX,1.15,90\n\nv,P",
    ],
)
def test_a_stated_density_is_found(load, head):
    assert load(f"{head}\n{POINTS}").reference.curve_density_kgm3 == 1.15


def test_a_cover_sheet_states_the_density(load):
    book = workbook(Info=[["Air density", 1.15]], Curve=[["v", "P"], [3, 0], [13, 2000]])
    assert load(book).reference.curve_density_kgm3 == 1.15


def in_a_sheet(title, *above):
    return workbook(**{title: [*above, ["v", "P"], [3, 0], [13, 2000]]})


@pytest.mark.parametrize("title", ["1.15", "1,150 kg_m3", "PC 1.15kgm-3", "rho_1150", "AD1.15", "V90 Luftdichte 1,15"])
def test_a_sheets_name_states_the_density(load, title):
    assert load(in_a_sheet(title)).reference.curve_density_kgm3 == 1.15


def test_a_figure_in_a_sheets_name_is_not_always_the_density(load):
    for title in ("GE 1.5sle", "Sheet1", "1.25 MW", "Type 1150"):
        assert load(in_a_sheet(title)).reference.curve_density_kgm3 == 1.225
    assert load(in_a_sheet("Rev 1.02", ["Air density: 1.15"])).reference.curve_density_kgm3 == 1.15
    for book in (in_a_sheet("PC 1.15"), in_a_sheet("rho 1.15", ["Air density: 1.225"])):
        with pytest.raises(InputError, match=r"1\.15.*Set reference.curve_density_kgm3"):
            load(book)


def test_a_curve_that_wraps_is_read_to_its_end(load):
    curve = load("v,3,8,10\nP,0,1000,1400\n\nv,13,25\nP,2000,2000\n").reference.power_curve
    assert (curve.speeds_mps, curve.power_kw[-1]) == ((3, 8, 10, 13, 25), (2000,))


def test_a_line_for_each_density(load):
    curve = load("Density,3,8,13\n1.1,0,900,1800\n1.225,0,1000,2000\n").reference.power_curve
    assert (curve.densities_kgm3, curve.power_kw[1]) == ((1.1, 1.225), (900, 1000))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"Site density 1.15 kg/m3 (standard: 1.225 kg/m3)\nv,P\n{POINTS}", "Set reference.curve_density_kgm3"),
        ("Speed from,Speed to,Power\n2.75,3.25,0\n12.75,13.25,1500\n", "could each be the wind speed"),
        ("Speed,Power\n7,0\n18,700\n29,1500\n", "mph"),
        ("v,P\n3,0\n8,50\n13,100\n", "shares of the rating"),
    ],
)
def test_a_curve_that_leaves_a_doubt_is_refused(load, text, cause):
    with pytest.raises(InputError, match=cause):
        load(text, "rated_power_kw = 1500")

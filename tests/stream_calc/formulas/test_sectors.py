"""Disturbed sectors, against wind-up's own tests and its results for La Haute Borne."""

import csv
import json

import pytest

from stream_calc.formulas.sectors import (
    Position,
    distance_and_bearing,
    disturbed_sector,
    disturbed_width_deg,
    equivalent_diameter_m,
    joined_arcs,
    position_at,
)
from tests.support.needs import shared


def rows(name):
    return list(csv.DictReader(shared(name).read_text().splitlines()))


def test_wind_ups_published_cases():
    published = json.loads(shared("iec/sectors/wind-up-cases.json").read_text())
    at = {name: Position(*each) for name, each in published["latitude_longitude"].items()}
    assert distance_and_bearing(at["HMR_T01"], at["HMR_T02"]) == pytest.approx(
        tuple(published["T01_to_T02"].values()), abs=0.01
    )
    for case in published["cases"]:
        own = at[case["turbine"]]
        sectors = {name: disturbed_sector(own, each, published["rotor_diameter_m"]) for name, each in at.items()}
        del sectors[case["turbine"]]
        upwind = [
            name
            for name, each in sectors.items()
            if (case["wind_direction_deg"] - each.arc_deg[0]) % 360 < each.width_deg
        ]
        assert upwind == case["upwind"]


def test_each_pair_of_la_haute_borne():
    at = {
        row["Wind_turbine_name"]: Position(float(row["Latitude"]), float(row["Longitude"]))
        for row in rows("iec/farm/assets.csv")
    }
    for row in rows("iec/sectors/la-haute-borne-pairs.csv"):
        expected = [float(row[name]) for name in ("distance_m", "bearing_deg", "width_deg")]
        assert disturbed_sector(at[row["turbine"]], at[row["neighbour"]], 82) == pytest.approx(expected, abs=0.01)


def test_an_obstacle_counts_as_a_rotor():
    diameter_m = equivalent_diameter_m(height_m=10, width_m=200)
    assert diameter_m == pytest.approx(19.048, abs=0.001)
    assert disturbed_width_deg(diameter_m=diameter_m, distance_m=80) == pytest.approx(57.70, abs=0.01)


@pytest.mark.parametrize(("distance_m", "width_deg"), [(199, 180), (2001, 0)])
def test_the_formula_holds_from_2_to_20_diameters(distance_m, width_deg):
    assert disturbed_width_deg(diameter_m=100, distance_m=distance_m) == width_deg


def test_a_sector_may_cross_north_and_the_date_line():
    own = Position(-16.8, 179.9999)
    first, last = disturbed_sector(own, position_at(own, distance_m=400, bearing_deg=5), 80).arc_deg
    assert (first, last) == pytest.approx((5 - 26.465 + 360, 5 + 26.465), abs=0.01)  # atan(0.65) is 33.024 degrees


@pytest.mark.parametrize(
    ("arcs", "joined"),
    [
        ([(10, 40), (30, 60), (100, 110), (60, 70)], [(10, 70), (100, 110)]),
        ([(350, 20), (10, 30), (200, 210)], [(200, 210), (350, 30)]),
        ([(340, 0), (90, 100)], [(90, 100), (340, 360)]),
        ([(0, 200), (190, 5)], [(0, 360)]),
    ],
)
def test_overlapping_arcs_are_joined(arcs, joined):
    assert joined_arcs(arcs) == joined

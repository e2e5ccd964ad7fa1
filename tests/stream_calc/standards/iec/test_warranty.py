"""The warranty's verdict and its uncertainty: constructed annual energies, and planted turbines."""

import csv
from datetime import timedelta

import numpy as np
import pytest

from ingest.plans import load_plan
from service.report.segments_csv import csv_lines
from stream_calc.analysis import analyse
from stream_calc.plan import Plan
from stream_calc.rows import Rows
from stream_calc.standards.iec.uncertainty import budget
from stream_calc.standards.table import shown_results
from tests.stream_calc.standards.test_acceptance import iced
from tests.support import faults, pcwg
from tests.support.needs import shared


def warranty_of(records, **tables):
    plan = faults.plan_of(**{"warranty": {"mean_wind_speed_mps": 7.5}} | tables)
    return analyse(plan, lambda: [records.rows()], (), int(records.time_ms[-1]) + faults.SEGMENT_MS).results.warranty


def delivering(share, days=20):
    records = faults.healthy(days)
    records["power_kw"] = share * records["power_kw"]
    return records


@pytest.mark.parametrize(("share", "verdict"), [(1, "passed"), (0.97, "passed"), (0.85, "failed"), (0.5, "failed")])
def test_a_planted_turbine_gets_its_ratio_and_its_verdict(share, verdict):
    found = faults.results_both_ways(faults.plan_of(warranty={}), delivering(share)).warranty
    assert (found.verdict, found.missing, found.shortfall) == (verdict, [], None)
    assert found.ratio == pytest.approx(share, abs=0.002)
    assert found.threshold == pytest.approx(1 - found.uncertainty_percent / 100)


@pytest.mark.parametrize(("level_percent", "verdict"), [(96, "passed"), (98, "failed")])
def test_a_level_without_the_uncertainty(level_percent, verdict):
    found = warranty_of(delivering(0.97), warranty={"level_percent": level_percent, "less_uncertainty": False})
    assert (found.verdict, found.threshold) == (verdict, level_percent / 100)


def test_a_histogram_gives_the_energy_of_the_distribution_that_it_tabulates():
    speeds_mps = np.arange(0.25, 30, 0.5)
    hours = 8760 * -np.diff(np.exp(-np.pi / 4 * (np.arange(0, 30.5, 0.5) / 7.5) ** 2))
    histogram = {"wind_histogram": {"speeds_mps": speeds_mps.tolist(), "hours": hours.tolist()}}
    tabulated, rayleigh = warranty_of(delivering(1), warranty={}, reference=histogram), warranty_of(delivering(1))
    assert tabulated.measured_mwh == pytest.approx(rayleigh.measured_mwh, rel=0.002)


def test_the_energy_is_at_the_density_of_the_guaranteed_curve():
    records = delivering(1)
    records["air_density_kgm3"] = 1.05
    thin, usual = warranty_of(records, reference={"curve_density_kgm3": 1.05}), warranty_of(delivering(1))
    assert (thin.density_kgm3, thin.measured_mwh) == (1.05, pytest.approx(usual.measured_mwh))


@pytest.mark.parametrize("density_kgm3", [0.9, 1.38])
def test_storm_stops_in_thin_or_dense_air_do_not_move_the_ratio(density_kgm3):
    records = faults.healthy(days=20, scale_mps=16, highest_mps=40)
    records["air_density_kgm3"] = density_kgm3
    normalised_mps = np.minimum(records.wind_mps * np.cbrt(density_kgm3 / 1.225), 24)
    records["power_kw"] = faults.curve_kw(normalised_mps) * (records.wind_mps < 25)
    assert warranty_of(records, warranty={"mean_wind_speed_mps": 11}).ratio == pytest.approx(1, abs=0.002)


def test_it_is_incomplete_until_the_data_base_is_complete_and_says_what_lacks():
    records = delivering(0.85, days=4)
    found = warranty_of(records.only(records.wind_mps < 10.25))
    assert (found.verdict, found.ratio) == ("incomplete", pytest.approx(0.85, abs=0.005))
    total, *bins = found.missing
    assert (total.name, total.hours, total.required_hours) == ("total", pytest.approx(found.hours), 180)
    assert [each.centre_mps for each in bins][:3] == [10.5, 11, 11.5]
    assert found.expected == max(each.expected for each in found.missing)


def test_the_hours_are_expected_when_they_come():
    found = warranty_of(delivering(1, days=3))
    start = found.missing[0].expected - timedelta(hours=180)
    assert abs(start.timestamp() * 1000 - faults.START_MS) <= 2 * 3_600_000


def test_a_guaranteed_curve_that_ends_early_gives_no_verdict():
    found = warranty_of(delivering(0.85), reference={"power_curve": faults.reference_curve(up_to_mps=10)})
    assert (found.verdict, found.ratio) == ("incomplete", pytest.approx(0.85, abs=0.005))
    assert "ends at 10 m/s" in found.shortfall


def test_inputs_that_do_not_belong_together_give_no_verdict():
    assert warranty_of(delivering(1), turbine={"rotor_diameter_m": 45}) is None


def test_each_filter_has_its_hours_and_idling_in_calm_is_none():
    records = delivering(1, days=2)
    records["wind_speed_1_mps"][:] = records["wind_speed_2_mps"][:] = 8 + np.sin(np.arange(288))
    records["power_kw"] = faults.curve_kw(records["wind_speed_1_mps"])
    records["wind_direction_deg"] = 200 + np.sin(np.arange(288))
    records["power_kw"][:12] = 0
    records["wind_direction_deg"][6:36] -= 100
    for name, value in (("wind_speed_1_mps", 2), ("wind_speed_2_mps", 2), ("power_kw", 0)):
        records[name][30:42] = value
    found = warranty_of(records, site={"invalid_sectors_deg": [[90, 110]]})
    hours = [(each.reason, each.hours, each.remaining_hours) for each in found.filters]
    assert hours == [("not_online", 2, 46), ("invalid_sector", 4, 42)]
    assert found.hours == 42


def test_a_certificate_replaces_a_default_and_the_plan_replaces_both():
    def line(**tables):
        found = warranty_of(delivering(1, days=3), **tables)
        [row] = (each for each in found.budget if each.name == "anemometer_calibration")
        return row.constant / row.divisor, row.uncertainty_mwh, found.uncertainty_mwh

    certificate = [{"channel": "wind_speed_1_mps", "accuracy": 0.4}]
    agreed = {"budget": [{"name": "anemometer_calibration", "constant": 0.01}]}
    usual, certified, edited = line(), line(instruments=certificate), line(instruments=certificate, iec=agreed)
    assert [each[0] for each in (usual, certified, edited)] == [0.05, 0.2, 0.01]
    assert certified[1] == pytest.approx(4 * usual[1])
    assert edited[2] < usual[2] < certified[2]


def test_a_certified_density_channel_replaces_even_a_certified_thermometer_and_an_assumed_pressure():
    instruments = [{"channel": "air_density_kgm3", "accuracy": 0.01}, {"channel": "air_temperature_c", "accuracy": 1}]
    plan = faults.plan_of(instruments=instruments, site={"pressure": "elevation", "elevation_m": 0})
    assert {each.name for each in budget(plan)} & {"temperature", "pressure", "density"} == {"density"}


def test_the_certificate_of_a_cup_that_served_outside_the_test_does_not_count():
    cups = [("2024-01-01", 0.9), ("2024-12-01", 0.1), ("2026-01-01", 0.8)]
    instruments = [{"channel": "wind_speed_1_mps", "from": day, "accuracy": each} for day, each in cups]
    found = warranty_of(
        delivering(1, days=1), instruments=instruments, test={"start": "2024-12-01", "end": "2026-01-01"}
    )
    assert [each.constant for each in found.budget if each.name == "anemometer_calibration"] == [0.1]


@pytest.mark.parametrize(("share", "verdict"), [(0.92, "incomplete"), (1, "passed"), (0.5, "failed")])
def test_pending_hours_hold_the_verdict_only_if_they_could_turn_it(share, verdict):
    plan = faults.plan_of(warranty={})
    results = faults.results_both_ways(plan, iced(share))
    assert (results.warranty.verdict, results.warranty.ratio) == (verdict, pytest.approx(share, abs=0.003))
    assert results.warranty.pending_h == pytest.approx(96, abs=3)
    if verdict == "incomplete":
        assert "pending hours could turn" in results.warranty.shortfall
        for state, decided in (("agreed", "failed"), ("withdrawn", "passed")):
            logbook = [each.model_copy(update={"state": state}) for each in results.logbook]
            assert faults.results_both_ways(plan, iced(share), logbook).warranty.verdict == decided


def test_the_segment_table_rebuilds_the_curve():
    records = delivering(0.9, days=3)
    records["air_density_kgm3"] = 1.15
    records["wind_speed_1_mps_sd"] = 0.16 * records.wind_mps
    records["power_kw"][100:130] = 0
    plan = faults.plan_of(reference={"turbulence": 0.1}, iec={"normalise_turbulence": True})
    results, segments = faults.analysed_both_ways(plan, records)
    bins = {}
    for row in csv.DictReader("".join(csv_lines(plan, [segments])).splitlines()):
        point = float(row["iec_wind_speed_mps"]), float(row["iec_power_kw"])
        if "curves" in row["counts_in"].split(";"):
            bins.setdefault(int(2 * point[0] + 0.5), []).append(point)
    rebuilt = [np.mean(bins[key], axis=0) for key in sorted(bins)]
    np.testing.assert_allclose(rebuilt, [(each.wind_speed_mps, each.power_kw) for each in results.iec.bins], atol=1e-6)


PCWG_COLUMNS = {
    "pcwg-1": ("Turbine Wind Speed Mean", "Turbine Density", "Turbine Power"),
    "pcwg-4": ("Hub Wind Speed", "Hub Density", "Actual Power"),
}


@pytest.mark.parametrize(("name", "verdict"), [("pcwg-1", "passed"), ("pcwg-4", "incomplete")])
def test_the_constructed_annual_energies(name, verdict):
    """They were constructed with stops dropped from 5 m/s, and so the plan's margin over cut-in is set to that."""
    own = load_plan(shared(f"real-data/{name}/plan.toml"))
    tables = own.model_dump(include={"turbine", "reference", "site"})
    tables |= {"warranty": {"mean_wind_speed_mps": 7}, "duration": {"cut_in_margin_mps": 5 - own.turbine.cut_in_mps}}
    tables["site"]["invalid_sectors_deg"] = ()
    lines = pcwg.lines(f"real-data/{name}/data.dat.gz")
    values = np.array(
        [
            [row[each] or "nan" for each in PCWG_COLUMNS[name]]
            for row in csv.DictReader(lines, delimiter="\t" if "\t" in lines[0] else ",")
        ],
        dtype=float,
    )
    channels = dict(
        zip(
            ("wind_speed_1_mps", "air_density_kgm3", "power_kw"),
            np.where(values == -99.99, np.nan, values).T,
            strict=True,
        )
    )
    rows = Rows("segments", faults.START_MS + faults.SEGMENT_MS * np.arange(len(values)), channels)
    results = analyse(Plan.model_validate(tables), lambda: [rows], (), 2 * 10**12).results
    assert results.warranty.verdict == verdict
    names = ("measured_mwh", "extrapolated_mwh", "category_a_mwh", "category_b_mwh", "uncertainty_mwh")
    expected = [row for row in pcwg.table("iec/warranty/constructed-aep.csv") if row["data"] == name]
    for ours, guaranteed, theirs in zip(
        results.iec.annual_energy, results.warranty.annual_energy, expected, strict=True
    ):
        assert [getattr(ours, each) for each in names] == pytest.approx(
            [float(theirs[each]) for each in names], abs=1e-4
        )
        assert guaranteed.guaranteed_mwh == pytest.approx(float(theirs["guaranteed_mwh"]), abs=1e-4)
    assert results.warranty.threshold == pytest.approx(float(expected[3]["threshold"]), abs=1e-4)


@pytest.mark.parametrize(
    ("tables", "standards"),
    [
        ({}, ["ptc42", "duration", "iec", "guarantee"]),
        ({"astm": {"min_period_minutes": 5}}, ["ptc42", "duration", "iec", "astm", "guarantee"]),
        ({"warranty": {}}, ["iec", "ptc42", "duration", "guarantee"]),
        ({"test": {"standards": ["duration"]}, "warranty": {}}, ["duration", "iec"]),
        ({"test": {"standards": ["iec"]}, "acceptance": {"min_ter": 0.9}}, ["iec", "ptc42"]),
    ],
)
def test_the_plans_standards_are_shown_and_the_json_has_all(tables, standards):
    plan, records = faults.plan_of(**tables), delivering(1, days=1)
    results = analyse(plan, lambda: [records.rows()], (), 2 * 10**12).results
    assert results.standards == standards
    assert {entry.standard.name for _, entry, _ in shown_results(results)} <= set(standards)
    assert results.ter.value == pytest.approx(1)


def test_an_empty_curve_names_the_filter_that_empties_it():
    found = warranty_of(delivering(1, days=1), reference={"turbulence": 0.1}, iec={"normalise_turbulence": True})
    assert (found.verdict, found.ratio) == ("incomplete", None)
    assert "no rotor or turbulence correction" in found.shortfall

"""The rotor-equivalent wind speed and turbulence: PCWG's benchmarks, and planted turbines."""

import csv
import json

import numpy as np
import pytest

from service.report.segments_csv import csv_lines
from stream_calc.segments import Reason, ResultGroup
from tests.support import faults, pcwg
from tests.support.command import analyse_json
from tests.support.needs import shared


def pcwg_analysis(number, with_veer=False):
    if number == 1:
        data = pcwg.set_1()
        hub_mps, turbulence = data["Mast - 96.0m Wind Speed Mean"], data["Mast - 96.0m Turbulence Intensity"]
        speeds = {each: data[f"LiDAR - {each}m Wind Speed Mean"] for each in pcwg.SET_1_HEIGHTS_M}
    else:
        data = pcwg.columns("iec/rotor/pcwg-2.dat.gz")
        hub_mps, turbulence = data["Mast_WindSpeed_96m_Mean"], data["Mast_WindSpeed_96m_Turbulence_Intensity"]
        speeds = {each: data[f"Lidar_WindSpeed_{each}m_Mean"] for each in pcwg.SET_2_HEIGHTS_M}
    cups = {f"speed_{int(each)}": each for each in speeds}
    vanes = {f"vane_{int(each)}": each for each in speeds if with_veer}
    channels = {"wind_speed_1_mps": hub_mps, "wind_speed_1_mps_sd": hub_mps * turbulence}
    channels |= {name: speeds[each] for name, each in cups.items()}
    channels |= {name: data[f"LiDAR - {each}m Windvane Mean"] for name, each in vanes.items()}
    return pcwg.analysed(
        data,
        channels,
        reference={"turbulence": 0.1},
        shear={"heights_m": cups, "direction_heights_m": vanes},
        channels=[{"name": name, "kind": "direction" if name in vanes else "scalar"} for name in cups | vanes],
    )


@pytest.mark.parametrize(("number", "with_veer"), [(1, False), (1, True), (2, False)])
def test_pcwgs_rows_and_deltas(number, with_veer):
    analysis, plan = pcwg_analysis(number, with_veer)
    benchmark = json.loads(shared("iec/rotor/deltas.json").read_text())[f"pcwg-{number}"]
    deltas = {each.name: each.delta for each in analysis.results.corrections}
    deltas["combined"] = deltas["rews_turbulence"]
    for name, expected in benchmark["rerun_deltas"].items():
        if with_veer or name != "rews_veer":
            assert deltas[name] == pytest.approx(expected, abs=1e-6), name
            # PCWG's own code misses its published figure for set 1's combined delta, and allows itself 1e-4.
            tolerance = 1e-4 if (number, name) == (1, "combined") else 5e-6
            assert deltas[name] == pytest.approx(benchmark["published_deltas"][name], abs=tolerance), name

    expected = pcwg.table(f"iec/rotor/pcwg-{number}-expected.csv")
    wanted = np.isin(analysis.segments.start_ms, [pcwg.time_ms(row["TimeStamp"]) for row in expected])
    written = csv.DictReader("".join(csv_lines(plan, [analysis.segments.take(wanted)])).splitlines())
    for ours, theirs in zip(written, expected, strict=True):
        rews_mps = float(theirs["rews_veer_mps" if with_veer else "rews_mps"])
        assert float(ours["rews_mps"]) == pytest.approx(rews_mps, abs=1e-5)
        assert float(ours["turbulence_power_kw"]) == pytest.approx(float(theirs["turbulence_power_kw"]), abs=0.05)


def test_the_command_gives_set_2s_deltas_from_its_file_as_it_is(tmp_path):
    """The file has the turbulence intensity, and neither the wind's deviation nor power."""
    heights = pcwg.SET_2_HEIGHTS_M
    (tmp_path / "plan.toml").write_text(
        f"""
        turbine = {{ id = "t", rotor_diameter_m = 90, hub_height_m = 96 }}
        site.anemometers = 1
        reference = {{ power_curve = "{shared("real-data/pcwg-1/reference-curve.csv")}", turbulence = 0.1 }}
        shear.heights_m = {{ {", ".join(f"at_{each} = {each}" for each in heights)} }}
        channels = [{", ".join(f'{{ name = "at_{each}" }}' for each in heights)}]
        [[sources]]
        name = "file"
        kind = "segments"
        time_column = "TimeStamp"
        missing = [-99.99]
        channels.wind_speed_1_mps = "Mast_WindSpeed_96m_Mean"
        channels.wind_turbulence_intensity = "Mast_WindSpeed_96m_Turbulence_Intensity"
        """
        + "".join(f'channels.at_{each} = "Lidar_WindSpeed_{each}m_Mean"\n' for each in heights)
    )
    found = analyse_json(tmp_path / "plan.toml", shared("iec/rotor/pcwg-2.dat.gz"))["corrections"]
    published = json.loads(shared("iec/rotor/deltas.json").read_text())["pcwg-2"]["published_deltas"]
    assert [each["delta"] for each in found] == pytest.approx(list(published.values()), abs=5e-6)


HEIGHTS_M = {f"at_{each}": each for each in range(40, 130, 10)}
VANES_M = {"wind_direction_deg": 40, "top_deg": 120}


def lidar_plan(**tables):
    channels = [*({"name": name} for name in HEIGHTS_M), {"name": "top_deg", "kind": "direction"}]
    shear = {"heights_m": HEIGHTS_M, "direction_heights_m": VANES_M}
    return faults.plan_of(turbine={"hub_height_m": 80}, channels=channels, shear=shear, warranty={}, **tables)


def sheared(days, exponent, veer_deg=0):
    """A turbine that delivers its curve at the mean cube of the wind over its disc."""
    records, across = faults.healthy(days), np.linspace(-1, 1, 2001)
    along = (1 + across * 45 / 80) ** exponent * np.cos(np.radians(veer_deg * across * 45 / 80))
    records["power_kw"] = faults.curve_kw(
        records.wind_mps * np.cbrt(np.average(along**3, weights=np.sqrt(1 - across**2)))
    )
    for name, height_m in HEIGHTS_M.items():
        records[name] = 1.03 * records.wind_mps * (height_m / 80) ** exponent  # a lidar that reads 3 % high
    records["top_deg"] = (records["wind_direction_deg"] + veer_deg) % 360
    return records


def test_the_rotor_equivalent_wind_gives_back_the_curve_that_veer_hides():
    records = sheared(days=12, exponent=0.2, veer_deg=40)
    at_hub, over_rotor = (faults.results_both_ways(lidar_plan(iec={"wind": each}), records) for each in ("hub", "rews"))
    assert at_hub.warranty.ratio < 0.97
    assert over_rotor.warranty.ratio == pytest.approx(1, abs=0.002)
    [applied] = (each for each in over_rotor.corrections if each.applied)
    assert (applied.name, applied.corrected.bins) == ("rews_veer", over_rotor.iec.bins)
    assert applied.uncorrected.bins == at_hub.iec.bins


def test_shear_and_veer_are_limits_and_a_missing_height_has_its_reason():
    records = sheared(days=1, exponent=0.2, veer_deg=-6)
    records["at_120"][:10] *= 1.3
    records["top_deg"][10:20] = (records["wind_direction_deg"][10:20] + 15) % 360
    limits = [{"channel": "shear_exponent", "max": 0.25}, {"channel": "veer_deg", "min": -10, "max": 10}]
    segments = faults.analysed_both_ways(lidar_plan(rules={"limits": limits}), records).segments
    assert np.flatnonzero(segments.has(Reason.outside_limits)).tolist() == list(range(20))
    assert (segments["shear_exponent"][30], segments["veer_deg"][30]) == pytest.approx((0.2, -6))

    records["at_60"][40] = np.nan
    segments = faults.analysed_both_ways(lidar_plan(iec={"wind": "rews"}), records).segments
    assert np.flatnonzero(segments.has(Reason.no_correction)).tolist() == [40]
    assert not segments.counts_in(ResultGroup.curves)[40]


@pytest.mark.parametrize(
    ("channel", "value"), [("at_120", 4), ("at_80", 14), ("top_deg", 10), ("at_40", 0), ("at_40", -1), ("at_90", 9999)]
)
def test_a_height_that_is_frozen_or_reads_a_fill_value_does_not_bend_the_ratio(channel, value):
    records = sheared(days=3, exponent=0.2)
    records[channel][100:300] = value
    results, segments = faults.analysed_both_ways(lidar_plan(iec={"wind": "rews"}), records)
    assert np.flatnonzero(segments.has(Reason.no_correction)).tolist() == list(range(100, 300))
    assert results.warranty.ratio == pytest.approx(1, abs=0.003)
    assert results.shear.exponent == pytest.approx(0.2)


def test_a_height_needs_its_samples_and_some_movement_and_may_repeat_by_chance():
    records = sheared(days=1, exponent=0.2)
    records["wind_speed_1_mps_sd"], records["at_120_sd"], records["top_deg_count"] = 1, 1, 600
    records["at_120_sd"][10], records["top_deg_count"][20] = 0, 50
    records["at_40"][30:33] = records["at_40"][30]
    records["at_120"][40:46], records["at_120_sd"][40:46] = records["at_120"][40], np.linspace(0.8, 1.2, 6)
    segments = faults.analysed_both_ways(lidar_plan(iec={"wind": "rews"}), records).segments
    assert np.flatnonzero(segments.has(Reason.no_correction)).tolist() == [10, 20]


def test_turbulence_normalisation_gives_back_the_curve_of_the_reference_turbulence():
    """The turbine follows an ideal curve from instant to instant. Its guarantee is for 8 %, and the site has 18 %."""
    gusts = np.linspace(-4, 4, 161)

    def mean_kw(wind_mps, turbulence):
        instant_mps = wind_mps[:, None] * (1 + turbulence * gusts)
        instant_kw = np.where(instant_mps > 3, np.minimum(1.7 * instant_mps**3, 2000), 0)
        return np.average(instant_kw, axis=1, weights=np.exp(-(gusts**2) / 2))

    records = faults.healthy(days=12)
    records["air_density_kgm3"] = 1.1
    records["power_kw"] = mean_kw(records.wind_mps * np.cbrt(1.1 / 1.225), 0.18)
    records["wind_speed_1_mps_sd"] = 0.18 * records.wind_mps
    curve = {"speeds_mps": faults.SPEEDS_MPS.tolist(), "power_kw": mean_kw(faults.SPEEDS_MPS, 0.08)[:, None].tolist()}

    def worst_miss_kw(normalise):
        reference, options = {"power_curve": curve, "turbulence": 0.08}, {"normalise_turbulence": normalise}
        bins = faults.results_both_ways(
            faults.plan_of(reference=reference, iec=options, warranty={}), records
        ).warranty.bins
        return max(abs(each.power_kw - each.guaranteed_kw) for each in bins if each.centre_mps > 5)

    assert worst_miss_kw(False) > 150
    assert worst_miss_kw(True) < 10

"""`windwatch analyse` against a printed sample, published results and a logger's own statistics."""

import csv

import pytest

from tests.support.command import analyse_json
from tests.support.needs import ROOT, shared


def table(path, skip=0, **dialect):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()[skip:], **dialect))


def real(name, *options):
    folder = shared(f"real-data/{name}")
    return analyse_json(folder / "plan.toml", *sorted(folder.glob("*.gz")), *options)


def test_the_sample_run_of_ptc_42(tmp_path):
    sample = ROOT / "examples/ptc42"
    results = analyse_json(sample / "plan.toml", sample / "run-1.csv", "--segments", tmp_path / "out.csv")
    assert (results["segments"]["valid"], results["ter"]["runs"]) == (18, 1)
    assert results["ter"]["measured_kwh"] == pytest.approx(1130)
    assert results["ter"]["predicted_kwh"] == pytest.approx(1050.1, abs=0.1)
    assert results["ter"]["value"] == pytest.approx(1.0761, abs=5e-5)

    valid = [row for row in table(tmp_path / "out.csv") if row["state"] == "valid"]
    by_table_5_2 = {"12": 7.3, "16": 7.1, "17": 7.1, "18": 7.1}  # Table 5.5 misprints these as 7.2
    for row, printed in zip(valid, table(ROOT / "tests/data/printed/ptc42/run-1-printed.csv"), strict=True):
        assert float(row["measured_kwh"]) == pytest.approx(float(printed["measured_energy_kwh"]), abs=1.2)
        assert float(row["air_density_kgm3"]) == pytest.approx(float(printed["air_density_kgm3"]), abs=0.008)
        expected_mps = by_table_5_2.get(printed["segment"], float(printed["test_wind_speed_mps"]))
        assert float(row["test_wind_speed_mps"]) == pytest.approx(expected_mps)


def test_pcwg_1_and_its_valid_rows_sum_to_the_ter(tmp_path):
    results = real("pcwg-1", "--segments", tmp_path / "out.csv")
    assert (results["segments"]["valid"], results["ter"]["runs"]) == (3862, 143)
    assert results["ter"]["value"] == pytest.approx(0.97152, abs=5e-6)
    assert results["aer"]["value"] == pytest.approx(0.9683, abs=5e-5)

    valid = [row for row in table(tmp_path / "out.csv") if row["state"] == "valid"]
    measured, predicted = (sum(float(row[name]) for row in valid) for name in ("measured_kwh", "predicted_kwh"))
    assert measured / predicted == pytest.approx(results["ter"]["value"], rel=1e-11)


def test_pcwg_4_reproduces_its_published_bins():
    published = table(shared("real-data/pcwg-4/published-bins.csv"))
    found = [each for each in real("pcwg-4")["iec"]["bins"] if each["count"] >= 6]
    assert len(published) == 15
    for own, printed in zip(found, published, strict=True):
        expected = [float(printed[name]) for name in ("bin_centre_mps", "wind_speed_mps", "power_kw")]
        assert [own["centre_mps"], own["wind_speed_mps"], own["power_kw"]] == pytest.approx(expected, abs=5.1e-5)


def test_one_hertz_samples_reproduce_the_loggers_own_minutes(tmp_path):
    real("one-hertz-mast", "--segments", tmp_path / "out.csv")
    logged = table(shared("real-data/one-hertz-mast/logger-statistics.dat"), skip=262, delimiter="\t")
    channels = {
        "wind_speed_1_mps": "Ch401_{}_m/s",
        "wind_speed_2_mps": "Ch402_{}_m/s",
        "wind_direction_deg": "Ch12_{}_Deg",
        "air_temperature_c": "Ch14_{}_deg_C",
        "air_pressure_hpa": "Ch13_{}_hPa",
    }
    assert len(logged) == 39
    beyond_mps = []
    for own, minute in zip(table(tmp_path / "out.csv")[:39], logged, strict=True):
        assert own["start"] == minute["Timestamp"]
        for channel, column in channels.items():
            extremes = {} if channel == "wind_direction_deg" else {"_min": "Min", "_max": "Max"}
            for suffix, word in ({"": "Avg", "_sd": "SD"} | extremes).items():
                assert float(own[channel + suffix]) == pytest.approx(float(minute[column.format(word)]), abs=2e-4)
        beyond_mps.append(float(own["gust_mps"]) - max(float(minute[f"Ch{n}_Gust_m/s"]) for n in (401, 402)))
    # The logger misses a gust that straddles two minutes, so ours is now and then higher, and never lower.
    assert (min(beyond_mps), sorted(beyond_mps)[30]) == pytest.approx((0, 0), abs=2e-4)


def test_la_haute_borne_has_availability_and_no_degradation():
    results = real("la-haute-borne")
    # 98.845 % counts power of 0 or less. Five more records have under 0.25 % of rated in good wind: 0.0048 points.
    assert results["availability"]["percent"] == pytest.approx(98.845 - 0.0048, abs=6e-4)
    assert results["degradation"]["verdict"] == "stable"
    assert (results["ter"], "power_curve" in results["unavailable"]["ter"]) == (None, True)


def test_hill_of_towie_has_availability_from_its_timers_in_two_files():
    assert real("hill-of-towie")["availability"]["percent"] == pytest.approx(99.091, abs=5e-4)

"""Invalid sectors from a layout, and the site calibration against PCWG's."""

import numpy as np
import pytest

from ingest.plans.site_tables import read_calibration, read_layout
from stream_calc.formulas.sums import Sums
from stream_calc.plan.iec import CalibrationOptions
from stream_calc.segments import Reason
from stream_calc.segments.totals import Densities
from stream_calc.standards.iec.site import steps_ok
from stream_calc.standards.table import result_sums
from tests.support import faults, pcwg
from tests.support.needs import shared


def test_the_layouts_sectors_add_to_the_plans():
    site = {"layout": read_layout(shared("iec/farm/assets.csv")), "invalid_sectors_deg": [[10, 20]]}
    records = faults.healthy(days=2.5)
    records["wind_direction_deg"] = np.arange(360)
    analysis = faults.analysed_both_ways(faults.plan_of(turbine={"id": "R80736"}, site=site), records)
    invalid = np.flatnonzero(analysis.segments.has(Reason.invalid_sector))
    assert invalid.tolist() == [*range(10, 20), *range(292, 355)]  # wind-up's 292 to 354
    causes = [each.cause.partition(",")[0] for each in analysis.results.sectors]
    assert causes == ["Listed in the plan", "R80721", "R80790", "R80711"]


def test_the_regression_is_pcwgs():
    data = pcwg.set_1()
    channels = {
        "wind_speed_1_mps": data["Mast - 96.0m Wind Speed Mean"],
        "wind_direction_deg": data["Mast - 92.1m Wind Direction Mean"],
        "turbine_wind_speed_mps": data["LiDAR - 97.5m Wind Speed Mean"],
    }
    found = pcwg.analysed(data, channels, calibration={})[0].results.calibration
    for ours, theirs in zip(found.sectors, pcwg.table("iec/calibration/pcwg-1-regression.csv"), strict=True):
        assert str(ours.complete) == theirs.pop("complete")
        expected = {name: float(text) if text else None for name, text in theirs.items()}
        assert ours.model_dump(include=set(expected)) == pytest.approx(expected, abs=1e-6)


def test_the_steps_between_sectors_are_pcwgs_published_ones():
    rows = pcwg.table("iec/calibration/published-sectors.csv")
    found = steps_ok({key: float(row["ratio_at_10_mps"]) for key, row in enumerate(rows)}, CalibrationOptions())
    assert [str(each) for each in found.values()] == [row["step_ok"] for row in rows]


def test_applied_factors_give_pcwgs_wind_at_the_turbine():
    data = pcwg.set_1()
    channels = {
        "wind_speed_1_mps": data["Mast - 96.0m Wind Speed Mean"],
        "wind_direction_deg": data["Mast - 92.1m Wind Direction Mean"],
    }
    site = {"calibration": read_calibration(shared("iec/calibration/pcwg-1-applied-factors.csv"))}
    segments = pcwg.analysed(data, channels, site=site)[0].segments
    segments = segments.take(np.isin(segments.start_ms, data["TimeStamp"]))
    published_mps, calibrated = data["Turbine Wind Speed Mean"], ~segments.has(Reason.no_adjustment)
    given = np.isfinite(published_mps)
    assert calibrated[given].all()
    assert not calibrated.all()
    assert segments.test_wind_speed_mps[given] == pytest.approx(published_mps[given], abs=1e-4)


def test_a_running_calibration_finds_a_planted_line_and_its_sums_stop_growing():
    plan, records = faults.plan_of(calibration={"sector_deg": 180}), faults.healthy(days=30)
    records["turbine_wind_speed_mps"] = 1.04 * records.wind_mps - 0.1
    analysis = faults.analysed_both_ways(plan, records)
    for sector in analysis.results.calibration.sectors:
        assert (sector.slope, sector.offset_mps) == pytest.approx((1.04, -0.1))
        assert (sector.complete, sector.step_ok, sector.converged) == (True, True, True)
    halves = [
        result_sums(analysis.segments.take(each), plan, Densities(None, None)) for each in (np.s_[:2160], np.s_[2160:])
    ]
    sizes = [
        sum(len(each) for name, each in sums.by_name.items() if "calibration" in name)
        for sums in (halves[0], Sums.merged(halves))
    ]
    assert sizes == [2 + 2 * 144] * 2


@pytest.mark.parametrize("stuck_mps", [0.2, 7])
def test_a_dead_or_frozen_second_mast_does_not_bend_the_regression(stuck_mps):
    records = faults.healthy(days=4)
    records["turbine_wind_speed_mps"] = 1.05 * records.wind_mps + 0.1
    records["turbine_wind_speed_mps"][100:300] = stuck_mps
    [sector] = faults.results_both_ways(faults.plan_of(calibration={"sector_deg": 360}), records).calibration.sectors
    assert (sector.slope, sector.offset_mps) == pytest.approx((1.05, 0.1), abs=0.003)

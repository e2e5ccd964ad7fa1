"""Dated calibrations (PTC 42 3.17)."""

import numpy as np
import pytest

from tests.support.cases import analysed, plan_of, records, samples, verdicts

CUP = "wind_speed_1_mps"
CERTIFICATE = {"slope": 1.02, "offset": 0.1}
STATISTICS = {CUP: 8, f"{CUP}_sd": 1, f"{CUP}_min": 6, f"{CUP}_max": 10}
SWAP = [
    {"channel": CUP, "serial": "old"},
    {"channel": CUP, "serial": "new", "from": "2026-03-14T12:00:00Z", "slope": 1.02},
]


def listed(**scale):
    channels = {name: name for name in STATISTICS} | {CUP: {"column": CUP} | scale}
    return [{"name": "segments", "kind": "segments", "channels": channels}]


@pytest.mark.parametrize(
    "tables", [{"instruments": [{"channel": CUP} | CERTIFICATE]}, {"sources": listed(**CERTIFICATE)}]
)
def test_a_deviation_takes_the_slope_only_and_the_record_is_unchanged(tables):
    record = records(1, **STATISTICS)
    segments = analysed(plan_of(**tables), record).segments
    assert [segments[name][0] for name in STATISTICS] == pytest.approx([8.26, 1.02, 6.22, 10.3])
    assert [record.fields[name][0] for name in STATISTICS] == [8, 1, 6, 10]


def test_a_negative_slope_exchanges_the_extremes():
    segments = analysed(plan_of(sources=listed(slope=-1, offset=20)), records(1, **STATISTICS)).segments
    assert [segments[name][0] for name in STATISTICS] == [12, 1, 10, 14]


@pytest.mark.parametrize("rows", [records(3, first=-1), samples(1800, first=-600)], ids=["records", "samples"])
def test_a_swap_leaves_earlier_readings_alone_and_its_segment_is_rejected(rows):
    segments = analysed(plan_of(instruments=SWAP, rules={"min_run_minutes": 0}), rows).segments
    assert segments[CUP].tolist() == pytest.approx([8, 8.16, 8.16])
    assert segments[f"{CUP}_raw"].tolist() == [8, 8, 8]
    assert verdicts(segments) == ["valid", "instrument_swap", "valid"]


def test_a_record_stamped_at_the_moment_of_a_swap_that_ends_its_period_is_the_old_instruments():
    plan = plan_of(instruments=SWAP, sources=[{"name": "segments", "kind": "segments", "stamp": "end"}])
    assert analysed(plan, records(2)).segments[CUP].tolist() == [8, 8.16]


@pytest.mark.parametrize("instruments", [SWAP[1:], [SWAP[0] | {"serial": "new"}, SWAP[1]]])
def test_a_first_instrument_or_a_new_calibration_of_the_same_one_is_no_swap(instruments):
    segments = analysed(plan_of(instruments=instruments), records(6, first=-1)).segments
    assert verdicts(segments) == ["valid"] * 6
    assert segments[CUP][:2].tolist() == [8, 8.16]


@pytest.mark.parametrize(("use", "expected"), [("pre", 8.26), ("post", 8.62), ("mean", 8.44)])
def test_the_plan_says_whether_the_post_test_calibration_corrects_the_readings(use, expected):
    instrument = {"channel": CUP, "post_test": {"slope": 1.04, "offset": 0.3, "use": use}} | CERTIFICATE
    assert analysed(plan_of(instruments=[instrument]), records(1)).segments[CUP][0] == pytest.approx(expected)


def test_a_calm_stays_a_reading_under_a_negative_offset():
    plan = plan_of(instruments=[{"channel": CUP, "offset": -0.1}])
    np.testing.assert_allclose(analysed(plan, records(2, **{CUP: [0, -1]})).segments[CUP], [0, np.nan])


def test_a_meters_calibration_scales_its_steps_and_leaves_its_rollover_alone():
    meter = {"channel": "system_energy_kwh", "slope": 1.01}
    plan = plan_of(instruments=[meter], rules={"energy": "meter", "meter_rollover_kwh": 1000})
    segments = analysed(plan, records(3, system_energy_kwh=[850, 950, 50])).segments
    assert segments.measured_kwh[1:].tolist() == pytest.approx([101, 101])

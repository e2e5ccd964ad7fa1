"""Neither the size of the pieces nor a sparse table changes a result."""

import numpy as np
import pytest

from stream_calc.columns import SparseColumns, cells_held
from stream_calc.pieces import BlockSize, daily_pieces_of, pieces_of
from stream_calc.rows import Rows, concatenate_rows
from stream_calc.times import ALL_TIME, DAY_MS, Span
from tests.support.cases import LATER_MS, NOON_MS, analysed, entry, plan_of, records, rows_of, samples
from tests.support.running import Running, assert_same_analysis

SIGNALS = [f"signal_{number}" for number in range(20)]


def test_pieces_follow_the_values_and_not_the_time():
    slow, burst = BlockSize(0, DAY_MS - 1, 100), BlockSize(DAY_MS, DAY_MS + 999, 300)
    cuts_ms = [each.to_ms for each in pieces_of(ALL_TIME, [slow, burst], 160)]
    assert cuts_ms == pytest.approx([DAY_MS + 200, DAY_MS + 733, ALL_TIME.to_ms], abs=1)
    assert daily_pieces_of(ALL_TIME, [slow, burst]) == [Span(0, DAY_MS), Span(DAY_MS, 2 * DAY_MS)]
    assert pieces_of(ALL_TIME, []) == []


def stamped_apart(name, offset_ms, values):
    return rows_of("samples", NOON_MS + offset_ms + 1000 * np.arange(len(values)), **{name: values})


def test_signals_with_their_own_stamps_hold_one_cell_each_in_any_order():
    rows = concatenate_rows([stamped_apart(name, at, [at, "off", None]) for at, name in enumerate(SIGNALS)])
    assert cells_held(rows.fields) == 60
    ranked = rows.take(rows.time_ms.argsort()).take(slice(19, 41))
    assert ranked.fields["signal_19"].tolist() == [19, *[None] * 19, "off", None]
    assert cells_held(Rows("samples", rows.time_ms, dict(rows.fields)).compact().fields) == 40


@pytest.mark.parametrize("is_listed", [False, True])
def test_sparse_signals_give_each_its_own_statistics(is_listed):
    source = {"name": "samples", "channels": {name: name for name in SIGNALS} if is_listed else {}}
    plan = plan_of(channels=[{"name": name} for name in SIGNALS], sources=[source])
    parts = [stamped_apart(name, at, at + np.arange(600) % 2) for at, name in enumerate(SIGNALS)]
    rows = concatenate_rows([*parts, stamped_apart("signal_3", 3, [99, 4]), stamped_apart("signal_4", 500, [-9999])])
    assert isinstance(rows.fields, SparseColumns)
    segments = analysed(plan, rows).segments
    assert [segments[name].item() for name in SIGNALS] == [at + 0.5 for at in range(20)]
    assert segments["signal_3_count"].item() == 600
    assert segments["conflicts"].item() == 1
    assert segments["missing_values"].item() == (12_000 * 19 + 20 if is_listed else 1)


def test_a_segment_at_a_time_gives_the_results_of_all_at_once():
    class Overstating(Running):
        def sizes(self, span):
            return [each._replace(values=1000 * each.values) for each in super().sizes(span)]

        def rows(self, span):
            spans.append(span)
            return super().rows(span)

    spans, wind_mps = [], np.random.default_rng(1).normal(8, 1, 3600)
    shift = entry(10, 25, action="clock_shift", source="samples", shift_seconds=7200)
    running = Overstating(plan_of(), [shift])
    running.add(samples(3600, wind_speed_1_mps=wind_mps, wind_speed_2_mps=wind_mps), as_of_ms=LATER_MS)
    assert len(spans) > 6
    assert_same_analysis(running, analysed(running.plan, *running.chunks, logbook=[shift]), LATER_MS)


def test_status_codes_count_beside_rows_that_give_the_signal_itself():
    codes = {"column": "state", "operational": ["Run"], "non_operational": ["Fault"]}
    plan = plan_of(sources=[{"name": "segments", "kind": "segments", "status_codes": codes}])
    older, newer = records(2, state=["Run", "Fault"]), records(2, first=2, turbine_available=[0, 1], state="Run")
    segments = analysed(plan, concatenate_rows([older, newer])).segments
    assert segments["turbine_available"].tolist() == [1, 0, 0, 1]


def test_a_refused_value_is_counted_beside_rows_that_give_its_channel_in_another_unit():
    in_watts = records(1, first=1, power_kw=None, **{"power_kw [W]": 5e5})
    segments = analysed(plan_of(), concatenate_rows([records(1, power_kw=-9999), in_watts])).segments
    assert segments["missing_values"].tolist() == [1, 0]


def test_a_share_is_not_rounded_because_another_segment_has_two_rates():
    plan = plan_of(sources=[{"name": "samples"}, {"name": "slow", "sample_seconds": 2}])
    slow = samples(300, first=900, source="slow").take(slice(None, None, 2))
    segments = analysed(plan, samples(200), samples(300, first=600), slow).segments
    assert segments["power_kw_share"].tolist() == [1 / 3, 1]
